"""A recorder's clock that is set back is followed by sample times, however the packets arrive."""

import numpy as np
import pytest

from obewatch.core.units import NS
from obewatch.engine.analysis import ReplayState
from obewatch.engine.changes import Closed, Late
from obewatch.engine.event.document import describe
from obewatch.inputs.inventory import sensor_calibration
from obewatch.inputs.miniseed import decode, encode
from obewatch.monitor.reviser import judge
from obewatch.store.archive import analyze_archive, write_archive
from obewatch.store.journal import JournalRecord
from tests.support import quakes
from tests.support.quakes import SENSOR, at, in_order
from tests.support.rig import Rig


def set_back(back_s, quake=quakes.strong, packet_s=1.0):
    return in_order(quakes.quiet(200, seed=5), packet_s) + in_order(quake(200 - back_s), packet_s)


def journalled(packets):
    records = [record for packet in packets for record in encode(packet)]
    return [JournalRecord((p := decode(r)).start_ns, p.end_ns, r) for r in records]


def from_journal(packets):
    config = Rig().config
    calibration = {SENSOR: sensor_calibration(config.sensors[0])}
    return [describe(each) for each in judge(config, calibration, journalled(packets))]


@pytest.mark.parametrize("seed", range(5))
def test_a_backlog_and_the_journal_give_what_paced_packets_give(seed):
    random = np.random.default_rng(seed)
    back_s, packet_s = (150, 1) if seed == 0 else (random.integers(8, 190), random.uniform(0.5, 4))
    packets = set_back(int(back_s), packet_s=packet_s)
    paced = Rig()
    for packet in packets:
        paced.feed([packet]).wait(packet_s / 3)
    (clean,) = Rig().feed(in_order(quakes.strong(200 - int(back_s)))).documents
    backlog = Rig().feed(packets).wait(15)
    for documents in (paced.wait(15).documents, backlog.documents, from_journal(packets)):
        assert [(d.verdict, d.exceeded_at) for d in documents] == [("exceeded", clean.exceeded_at)]


@pytest.mark.parametrize(("back_s", "followed"), [(5, False), (6, True)])
def test_a_step_back_of_more_than_five_seconds_is_followed(back_s, followed):
    rig = Rig().feed(set_back(back_s)[:660])
    assert rig.faults() == ({"overlap", "bad_time"} if followed else {"overlap"})


def test_the_event_s_folder_gives_the_same_verdict(tmp_path):
    packets = set_back(150)
    rig = Rig().feed(packets).wait(15)
    (document,), replay = rig.documents, ReplayState.of(rig.of(Closed)[0].snapshot)
    entries = [e for e in journalled(packets) if e.start_ns < replay.stop_s * NS]
    calibration = sensor_calibration(rig.config.sensors[0])
    write_archive(tmp_path, document, replay, entries, rig.config, calibration, None)
    assert analyze_archive(tmp_path).document.exceeded_at == document.exceeded_at


def test_a_clock_set_back_past_the_buffers_is_judged_from_the_journal():
    packets = set_back(5000)
    assert Rig().feed(packets).of(Late)
    assert [document.verdict for document in from_journal(packets)] == ["exceeded"]


def test_backfill_after_a_small_step_back_is_still_put_in_its_place():
    before = in_order(quakes.quiet(20, -20)) + in_order(quakes.quiet(2, -2))
    packets = before + in_order(quakes.quiet(400, 120)) + in_order(quakes.weak())
    assert [document.verdict for document in from_journal(packets)] == ["not_exceeded"]


def test_slow_backfill_with_no_live_data_is_not_taken_for_a_clock_set_back():
    packets = in_order(quakes.weak())
    lost = [packet for packet in packets if at(30) <= packet.start_ns < at(55)]
    rig = Rig().feed([packet for packet in packets if not at(30) <= packet.start_ns < at(55)])
    for packet in lost:
        rig.feed([packet]).wait(1 / 3)
    assert rig.wait(3).verdicts[-1] == "not_exceeded"
    assert "bad_time" not in rig.seen
