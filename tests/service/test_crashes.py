"""Nothing is lost to a kill, a restart, a bad disk or a dead task."""

import json
import os
import resource
import signal
import sqlite3
import stat
import subprocess
from contextlib import closing

import pytest

from obewatch.store import journal
from obewatch.store.database import query
from tests.support import quakes
from tests.support.broker import Subscriber
from tests.support.needs import obewatch, program, wait_for
from tests.support.rig import Rig
from tests.support.site import records_of


def wait_for_journal(site, records):
    sql = "SELECT sum(length(entries)) FROM batches"
    size = sum(len(record) + 20 for record in records)
    path = site.data / journal.FILE_NAME
    wait_for(lambda: (query(path, journal.FORMAT, sql)[0][0] or 0) >= size, "the journal")


def measures(document):
    return [
        component[name]
        for component in document["sensors"][0]["components"]
        for name in ("pga_g", "cav_std_gs", "spectrum_ratio", "arias_ms")
    ]


@pytest.mark.parametrize(
    ("quake", "cut_s", "verdict"), [("strong", 42, "exceeded"), ("weak", 37, "not_exceeded")]
)
def test_an_open_event_is_resumed_from_disk_after_a_kill(site, heard, quake, cut_s, verdict):
    packets = quakes.in_order(getattr(quakes, quake)())
    before, rest = records_of(packets[: 3 * cut_s]), packets[3 * cut_s :]
    site.start().feed.send_records(before)
    opening = heard.wait("event", verdict="pending")
    wait_for_journal(site, before)
    site.kill()
    heard.wait("status", online=False)  # the will
    site.feed.forget()
    site.feed.send(rest)
    site.start()

    last = heard.wait("event", open=False)
    assert (last["event_id"], last["verdict"]) == (opening["event_id"], verdict)
    uninterrupted = Rig().feed(packets).documents[0].model_dump()
    assert measures(last) == pytest.approx(measures(uninterrupted), rel=1e-3)
    assert heard.states()[:2] == ["normal", "pending"]
    assert len(heard.states()) == 3
    assert "had crashed: blind for" in heard.wait("alarm", kind="downtime")["text"]
    assert site.metric("blind_seconds_total") > 0


def test_the_latch_outlives_events_and_restarts_until_it_is_reset(site, heard):
    site.start().feed.send(quakes.strong() + quakes.weak(120))
    first = heard.wait("event", open=False)
    heard.wait("event", count=2, open=False)
    assert site.stop() == 0
    site.start()
    heard.wait_for_connections(2)
    assert heard.states() == ["normal", "pending", "exceeded"]
    assert heard.all("obe")[-1]["event_id"] == first["event_id"]
    assert len(heard.all("event", open=False)) == 2  # resuming has said nothing twice
    assert stat.S_IMODE((site.data / "token").stat().st_mode) == 0o600

    result = obewatch("reset", "--config", site.file, "--by", "shift lead", "--reason", "inspected")
    assert result.returncode == 0, result.stderr
    action = heard.wait("alarm", kind="obe_exceeded", state="normal")["last_action"]
    assert (action["by"], action["reason"]) == ("shift lead", "inspected")
    site.kill()  # at once: a reset that has been answered is on disk
    site.start()
    heard.wait_for_connections(3)
    assert heard.states()[3:] == ["normal"]


def test_an_event_whose_records_are_lost_closes_as_indeterminate(site, heard):
    site.start().feed.send(quakes.in_order(quakes.weak())[:120])
    opening = heard.wait("event")
    site.stop()
    for path in site.data.glob("journal.db*"):
        path.unlink()
    site.feed.forget()
    site.settings["health"]["stale_after_s"] = 0.5
    site.start()
    last = heard.wait("event", open=False)
    assert (last["event_id"], last["verdict"]) == (opening["event_id"], "indeterminate")
    wait_for((site.data / "events" / opening["event_id"] / "report.html").exists, "the report")


def fill_disk(site, full=True):
    """No file of the daemon's can take another byte."""
    size = 0 if full else resource.RLIM_INFINITY
    resource.prlimit(site.process.pid, resource.RLIMIT_FSIZE, (size, resource.RLIM_INFINITY))


def test_a_full_disk_alarms_delays_no_verdict_and_loses_nothing(site, heard):
    site.start()
    fill_disk(site)
    site.feed.send(quakes.strong())
    document = heard.wait("event", open=False)
    assert heard.states()[-1] == "exceeded"
    assert heard.wait("alarm", kind="storage")["active"]
    assert site.metric("storage_ok") == 0

    fill_disk(site, False)
    heard.wait("alarm", kind="storage", active=False)
    folder = site.data / "events" / document["event_id"]
    wait_for((folder / "manifest.json").exists, "the archive")
    assert measures(json.loads(obewatch("analyze", folder, "--json").stdout)) == measures(document)
    assert "exceeded" in obewatch("events", "--config", site.file).stdout


def test_a_verdict_that_never_reached_the_disk_is_taken_back_from_the_broker(site, heard):
    site.start()
    wait_for(lambda: (site.data / "obewatch.db").stat().st_size and heard.all("health"))
    assert site.stop() == 0
    site.start()
    heard.wait("alarm", kind="downtime", state="returned")
    fill_disk(site)
    site.feed.send(quakes.strong())
    event_id = heard.wait("obe", state="exceeded")["event_id"]
    site.kill()
    site.feed.forget()
    site.start()
    heard.wait_for_connections(3)
    assert heard.states() == ["normal", "pending", "exceeded"]
    assert site.metric("alarm_active", subject=event_id) == 1


def test_a_read_only_disk_keeps_the_latch_and_the_watch(site, heard):
    site.start().feed.send(quakes.strong())
    heard.wait("event", open=False)
    site.stop()
    mount = f'mount -o bind,ro {site.data} {site.data} && exec "$@"'
    private = [program("unshare"), "--map-root-user", "--mount", "sh", "-c", mount, "sh"]
    if subprocess.run([*private, "true"], capture_output=True).returncode:
        pytest.skip("this user cannot make a read-only mount")
    site.start(before=private).feed.send(quakes.strong(120))
    heard.wait("alarm", kind="storage", active=True)
    wait_for(lambda: site.metric("alarm_active", kind="obe_exceeded") == 2, "the second verdict")
    assert heard.states() == ["normal", "pending", "exceeded"]


def test_a_locked_database_delays_no_verdict(site, heard):
    site.start()
    wait_for(lambda: (site.data / "obewatch.db").stat().st_size)
    with closing(sqlite3.connect(site.data / "obewatch.db", timeout=30)) as other:
        other.execute("BEGIN EXCLUSIVE")
        site.feed.send(quakes.strong())
        assert heard.wait("event", open=False)["verdict"] == "exceeded"
    wait_for(lambda: "exceeded" in obewatch("events", "--config", site.file).stdout)


def test_a_latch_that_cannot_be_read_is_blind_and_then_comes_back(site, heard, broker, tmp_path):
    site.start().feed.send(quakes.strong())
    event_id = heard.wait("event", open=False)["event_id"]
    site.stop()
    site.feed.forget()
    for path in site.data.glob("journal.db*"):  # or its records would prove it again
        path.unlink()
    broker.stop()
    (tmp_path / "mosquitto.db").unlink()
    newcomer = Subscriber(broker.start().port)
    with closing(sqlite3.connect(site.data / "obewatch.db", timeout=30)) as other:
        other.execute("BEGIN EXCLUSIVE")
        site.start()
        assert "cannot be read" in newcomer.wait("alarm", kind="blind")["text"]
    assert newcomer.wait("obe", state="exceeded")["event_id"] == event_id
    assert newcomer.states() == ["blind", "exceeded"]
    assert site.metric("events", verdict="exceeded") == 1
    newcomer.close()


def test_an_event_proved_again_while_the_ledger_is_unread_overwrites_nothing(site, heard):
    def api(path):
        return json.loads(site.get(f"/api/v1/events/{event_id}{path}")[1])

    site.start().feed.send(quakes.strong())
    event_id = heard.wait("event", open=False)["event_id"]
    before = api("/revisions")
    site.stop()
    with closing(sqlite3.connect(site.data / "obewatch.db", timeout=30)) as other:
        other.execute("BEGIN EXCLUSIVE")
        site.start()
        heard.wait("event", count=2, open=False)
    wait_for(lambda: api("")["revision"] > len(before), "the ledger to be read")
    after = api("/revisions")
    assert after[: len(before)] == before
    assert [document["revision"] for document in after] == list(range(1, len(after) + 1))
    assert api("") == after[-1]


def test_records_that_cannot_be_read_at_the_start_are_judged_when_they_can(site, heard):
    packets = quakes.in_order(quakes.strong())
    site.start().feed.send(packets[: 3 * 60])
    heard.wait("event", verdict="exceeded")
    site.wait_for_records(3 * 60)
    site.stop()
    site.feed.forget()
    with closing(sqlite3.connect(site.data / journal.FILE_NAME, timeout=30)) as other:
        other.executescript("PRAGMA locking_mode = EXCLUSIVE; BEGIN EXCLUSIVE")
        site.start().feed.send(packets[3 * 60 :])
        assert not heard.wait("event", open=False)["sensors"][0]["complete"]
    whole = heard.wait("event", count=2, open=False)
    assert measures(whole) == measures(Rig().feed(packets).documents[0].model_dump())

    def archived():
        result = obewatch("analyze", site.data / "events" / whole["event_id"], "--json")
        return result.returncode == 0 and measures(json.loads(result.stdout)) == measures(whole)

    wait_for(archived, "the folder")


def test_a_damaged_database_is_set_aside(site, heard):
    site.data.mkdir()
    (site.data / "obewatch.db").write_bytes(b"not a database" * 100)
    site.start().feed.send(quakes.strong())
    heard.wait("obe", state="exceeded")
    (aside,) = site.data.glob("obewatch.damaged-*.db")
    assert aside.name in heard.wait("alarm", id="storage:obewatch.db")["text"]
    assert aside.read_bytes().startswith(b"not a database")


def test_a_second_daemon_on_one_folder_is_refused(site):
    site.start()
    result = obewatch("run", "--config", site.file)
    assert result.returncode == 2
    assert "another obewatch is using" in result.stderr
    assert site.get("/healthz")[0] == 200


def test_a_freeze_is_time_blind_and_no_sensor_s_fault(site, heard):
    site.settings["health"]["stale_after_s"] = 5.0
    packets = quakes.in_order(quakes.weak())
    site.start().feed.send(packets[:120])
    heard.wait("obe", state="pending")
    os.kill(site.process.pid, signal.SIGSTOP)
    site.feed.send(packets[120:])
    with pytest.raises(subprocess.TimeoutExpired):
        site.process.wait(5.5)  # the freeze itself
    os.kill(site.process.pid, signal.SIGCONT)
    assert heard.wait("event", open=False)["verdict"] == "not_exceeded"
    assert "was frozen" in heard.wait("alarm", kind="downtime")["text"]
