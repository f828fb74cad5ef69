"""What the daemon does by itself from time to time."""

import asyncio
import threading
import time

import psutil

from obewatch.core.alarm_kinds import AlarmKind
from obewatch.core.clock import now
from obewatch.core.messages import SelfTest
from obewatch.store.archive import write_archive
from tests.outputs.paging.rig import until
from tests.support import quakes
from tests.support.site import records_of


async def test_the_self_test_runs_at_start_daily_and_after_an_event_and_alarms(
    daemon, start, feed, monkeypatch
):
    results = []

    def second_fails():
        results.append(SelfTest(time=now(), passed=len(results) != 1, checks=[], error="wrong"))
        return results[-1]

    monkeypatch.setattr("obewatch.monitor.selftest.self_test", second_fails)
    await start()
    assert (len(results), daemon.monitor.alarms.get("self_test")) == (1, None)
    feed.send(quakes.weak())
    assert (
        "no result can be trusted"
        in (await until(lambda: daemon.monitor.alarms.get("self_test"))).text
    )

    monkeypatch.setattr("obewatch.monitor.selftest.EVERY_S", 0.01)
    daily = asyncio.create_task(daemon.monitor.self_tester.run())
    await until(lambda: daemon.monitor.alarms.get("self_test").state == "returned")
    daily.cancel()


async def test_retention_removes_only_events_that_were_always_cleared(
    daemon, start, feed, tmp_path, monkeypatch
):
    monkeypatch.setattr("obewatch.monitor.archivist.RETENTION_EVERY_S", 0.02)
    monkeypatch.setattr("obewatch.monitor.archivist.draw_report", lambda _: asyncio.sleep(0))
    await start()
    settled = records_of(quakes.weak(120))
    lost = settled.pop(3 * 37)
    feed.send_records(records_of(quakes.weak()) + settled + records_of(quakes.strong(240)))
    await until(lambda: daemon.monitor.alarms.active("obe_indeterminate"), timeout_s=90)
    feed.send_records([lost])
    summaries, final = daemon.monitor.events.summaries, ["not_exceeded", "not_exceeded", "exceeded"]
    await until(lambda: [event.verdict for event in sorted(summaries())] == final)
    await until(lambda: len(list(tmp_path.glob("events/*/manifest.json"))) == 3, timeout_s=90)
    _, *kept = sorted(event.id for event in summaries())

    daemon.monitor.stores.ledger.write("UPDATE events SET stored_at = datetime('now', '-366 days')")
    await until(lambda: len(summaries()) == 2)
    assert sorted(path.name for path in tmp_path.glob("events/*")) == kept
    assert [event.id for event in await daemon.monitor.stores.ledger.summaries()] == kept


async def test_a_daemon_that_is_stopped_while_it_writes_a_folder_finishes_first(
    daemon, feed, tmp_path, monkeypatch
):
    writing, stop = threading.Event(), asyncio.Event()

    def on_a_slow_disk(*arguments):
        writing.set()
        time.sleep(1)
        write_archive(*arguments)

    monkeypatch.setattr("obewatch.monitor.archivist.write_archive", on_a_slow_disk)
    running = asyncio.create_task(daemon.run(stop))
    feed.send(quakes.weak())
    await until(writing.is_set, timeout_s=90)
    stop.set()
    await running
    assert len(list(tmp_path.glob("events/*/manifest.json"))) == 1


async def test_a_daemon_that_is_stopped_while_it_draws_a_report_leaves_no_process(daemon, feed):
    stop, before = asyncio.Event(), set(psutil.Process().children())
    running = asyncio.create_task(daemon.run(stop))
    feed.send(quakes.weak())
    await until(lambda: set(psutil.Process().children()) - before, timeout_s=90)
    stop.set()
    await running
    assert set(psutil.Process().children()) <= before


async def test_an_alarm_says_beforehand_that_the_longest_event_would_not_fit(
    daemon, feed, start, monkeypatch
):
    free_mb = [5.0]
    monkeypatch.setattr("obewatch.monitor.health.available_mb", lambda: free_mb[0])
    monkeypatch.setattr("obewatch.monitor.health.MEMORY_EVERY_S", 0.05)
    await start()
    feed.send(quakes.quiet(200))
    engine, alarms = daemon.monitor.engine, daemon.monitor.alarms
    await until(lambda: set(engine.ends_ns().values()) == {quakes.at(200)})
    assert 5.5 < engine.unfilled_mb() < 6.5  # three channels of 2.2 MB, that hold about 90 s of 720
    await until(lambda: (alarm := alarms.get(AlarmKind.STORAGE, "memory")) and alarm.active)
    free_mb[0] = 7.0
    await until(lambda: not alarms.get(AlarmKind.STORAGE, "memory").active)
