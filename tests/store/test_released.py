"""What a release has stored must open in every later one.

`released/N` is a data folder of format N, and is never made again. Its daemon had no broker. It
saw one earthquake exceed, which was acknowledged, and was killed during a second.
"""

import json
import shutil
from pathlib import Path

import pytest

from obewatch.store.ledger import stored_events
from tests.support import quakes
from tests.support.needs import ROOT, obewatch

FOLDERS = sorted((ROOT / "tests/store/released").iterdir())
SETTINGS = {"events": {"pre_event_s": 5, "post_event_s": 5}}
PACKETS = quakes.in_order(
    [packet.cut(30 * 200, 70 * 200) for packet in quakes.strong() + quakes.weak(40)]
)
KILLED_AT = 3 * 47

each_format = pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)


@each_format
def test_an_event_folder_gives_its_document_again(folder):
    (event,) = folder.glob("events/*")
    stored = json.loads((event / "event.json").read_text())
    again = json.loads(obewatch("analyze", event, "--json").stdout)
    for key in ("event_id", "verdict", "exceeded_at", "samples"):
        assert again[key] == stored[key]
    for ours, theirs in zip(*(d["sensors"][0]["components"] for d in (again, stored)), strict=True):
        for key in ("pga_g", "cav_std_gs", "spectrum_ratio"):
            assert ours[key] == pytest.approx(theirs[key], rel=1e-4)  # on another processor


@each_format
def test_a_daemon_carries_on_from_it(folder, site, heard):
    shutil.copytree(folder, site.data)
    (exceeded,) = (path.name for path in folder.glob("events/*"))
    site.settings |= SETTINGS
    site.start().feed.send(PACKETS[KILLED_AT:])

    resumed = heard.wait("event", open=False, verdict="not_exceeded")
    assert [(e["event_id"], e["revision"]) for e in heard.all("event")] == [
        *[(exceeded, revision) for revision in (1, 2, 3)],
        *[(resumed["event_id"], revision) for revision in (1, 2)],
    ]
    assert heard.states() == ["exceeded"]
    latch, *_ = json.loads(site.get("/api/v1/alarms")[1])
    assert (latch["event_id"], latch["state"]) == (exceeded, "latched_acknowledged")
    (action,) = json.loads(site.get("/api/v1/actions")[1])
    assert (action["action"], action["verified"], action["address"]) == ("ack", False, None)


@each_format
def test_listing_events_leaves_the_file_fit_for_the_daemon_that_made_it(folder, tmp_path):
    ledger = Path(shutil.copy(folder / "obewatch.db", tmp_path))
    assert len(stored_events(tmp_path, None, None)) == 2
    assert ledger.read_bytes() == (folder / "obewatch.db").read_bytes()
