"""A task that dies is restarted, or takes the process down."""

import asyncio

import pytest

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
    daemon.archivist.archive = failing(daemon.archivist.archive, 3)
    await start()
    feed.send(quakes.strong())
    assert await until(lambda: list(tmp_path.glob("events/*/manifest.json")), timeout_s=90)


async def test_an_output_that_keeps_dying_stops_the_daemon(daemon):
    daemon.pager.run = failing(daemon.pager.run, supervise.MAX_FAILURES)
    with pytest.raises(TaskDied, match=r"paging failed .*broken"):
        await daemon.run(asyncio.Event())


async def test_a_core_task_that_dies_stops_the_daemon_and_every_other_task(daemon):
    before = asyncio.all_tasks()
    daemon.book.run = failing(daemon.book.run, 1)
    with pytest.raises(TaskDied, match="the event book failed"):
        await daemon.run(asyncio.Event())
    assert asyncio.all_tasks() == before


async def test_an_error_in_the_engine_alarms_and_the_next_packet_is_judged(daemon, monkeypatch):
    first, *rest = records_of(quakes.strong())
    with monkeypatch.context() as patch:
        patch.setattr(daemon.engine, "feed", lambda *_: 1 / 0)
        daemon.intake.take("main", first)
    assert daemon.alarms.get("self_test", "engine").severity == "critical"
    for record in rest:
        daemon.intake.take("main", record)
    assert daemon.board.obe.state == "exceeded"
