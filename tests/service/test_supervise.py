"""A task that dies is restarted, or takes the process down."""

import asyncio

import pytest

from obewatch.outputs.paging.pager import Pager
from obewatch.service import supervise
from obewatch.service.supervise import TaskDied
from tests.outputs.paging.rig import until
from tests.support import quakes
from tests.support.site import records_of


def failing(job, times):
    failures = []

    async def flaky(*arguments):
        if len(failures) < times:
            failures.append(True)
            raise RuntimeError("broken")
        await job(*arguments)

    return flaky


async def test_an_output_that_dies_is_restarted(daemon, start, feed, tmp_path):
    daemon.monitor.archivist.archive = failing(daemon.monitor.archivist.archive, 3)
    await start()
    feed.send(quakes.strong())
    assert await until(lambda: list(tmp_path.glob("events/*/manifest.json")), timeout_s=90)


async def test_an_output_that_keeps_dying_stops_the_daemon(daemon):
    daemon.output(Pager).run = failing(daemon.output(Pager).run, supervise.MAX_FAILURES)
    with pytest.raises(TaskDied, match=r"paging failed .*broken"):
        await daemon.run(asyncio.Event())


async def test_a_core_task_that_dies_stops_the_daemon_and_every_other_task(daemon):
    before = asyncio.all_tasks()
    daemon.monitor.documents.run = failing(daemon.monitor.documents.run, 1)
    with pytest.raises(TaskDied, match="the event log failed"):
        await daemon.run(asyncio.Event())
    assert asyncio.all_tasks() == before


async def test_an_error_in_the_engine_alarms_and_the_next_packet_is_judged(daemon, monkeypatch):
    first, *rest = records_of(quakes.strong())
    with monkeypatch.context() as patch:
        patch.setattr(daemon.monitor.engine, "feed", lambda *_: 1 / 0)
        daemon.monitor.intake.take("main", first)
    assert daemon.monitor.alarms.get("self_test", "engine").severity == "critical"
    daemon.monitor.ready.set()
    for record in rest:
        daemon.monitor.intake.take("main", record)
    assert daemon.monitor.obe.state == "exceeded"
