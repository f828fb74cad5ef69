"""The report gives way, with an alarm, and the verdicts go on."""

import asyncio
import errno
import resource
from pathlib import Path

import psutil
import pytest

from obewatch.monitor import archivist, report_process
from obewatch.monitor.report_process import SHORT_OF_MEMORY, draw_report
from tests.outputs.paging.rig import until
from tests.support import quakes


async def drawing():
    """The report's process, once it has offered itself as the first to be killed."""

    def offered():
        for child in psutil.Process().children():
            if child.status() != "zombie" and "obewatch.report" in child.cmdline():
                return Path(f"/proc/{child.pid}/oom_score_adj").read_text() == "1000\n" and child
        return None

    return await until(offered, timeout_s=90)


async def test_a_killed_report_alarms_and_is_made_later_and_the_next_verdict_is_given(
    daemon, start, feed, tmp_path, monkeypatch
):
    monkeypatch.setattr(archivist, "MEMORY_RETRY_S", 0.1)
    alarms = daemon.monitor.alarms
    await start()
    feed.send(quakes.weak())
    (await drawing()).kill()
    assert "Memory is short" in (await until(lambda: alarms.get("storage:report"))).text
    await until(lambda: list(tmp_path.glob("events/*/report.html")), timeout_s=90)

    monkeypatch.setattr(report_process, "RESERVE_MB", 1e9)
    feed.send(quakes.strong(120))
    await until(lambda: "could not be made: memory ran short" in alarms.get("storage:report").text)
    assert daemon.monitor.obe.state == "exceeded"
    await until(lambda: len(list(tmp_path.glob("events/*/manifest.json"))) == 2)


async def test_a_folder_that_memory_does_not_allow_is_written_later(
    daemon, start, feed, tmp_path, monkeypatch
):
    await start()
    with monkeypatch.context() as short:
        short.setattr(archivist, "write_archive", lambda *_: bytes(2**62))
        feed.send(quakes.strong())
        (alarm,) = await until(lambda: daemon.monitor.alarms.active("storage"), timeout_s=90)
    assert SHORT_OF_MEMORY in alarm.text
    assert daemon.monitor.obe.state == "exceeded"
    await until(lambda: list(tmp_path.glob("events/*/manifest.json")))


async def test_a_report_is_stopped_before_it_takes_the_last_of_the_memory(tmp_path, monkeypatch):
    report = asyncio.create_task(draw_report(tmp_path))
    process = await drawing()
    monkeypatch.setattr(report_process, "available_mb", lambda: 10)
    assert await report == SHORT_OF_MEMORY
    assert not process.is_running()


async def test_a_report_whose_allocations_fail_gives_a_cause(tmp_path):
    report = asyncio.create_task(draw_report(tmp_path))
    (await drawing()).rlimit(resource.RLIMIT_DATA, (1, 1))
    assert "manifest.json" not in await report  # which it would have missed, had it come so far


@pytest.mark.parametrize(
    ("code", "cause"), [(errno.ENOMEM, SHORT_OF_MEMORY), (errno.EAGAIN, "[Errno 11] refused")]
)
async def test_a_process_that_cannot_be_started_gives_a_cause(code, cause, tmp_path, monkeypatch):
    def refuse(*_, **__):
        raise OSError(code, "refused")

    monkeypatch.setattr("subprocess._fork_exec", refuse)
    assert await draw_report(tmp_path) == cause
