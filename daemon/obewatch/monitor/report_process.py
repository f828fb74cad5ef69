"""Plotting takes seconds and much memory, so it has a process of its own, which gives way first."""

import asyncio
import errno
import signal
import sys
from contextlib import suppress
from pathlib import Path

from obewatch.core.memory import available_mb

LIMIT_S = 600
# With less than this left, Linux would begin to evict the daemon's own code, and so stall it.
RESERVE_MB, CHECK_EVERY_S = 64, 0.1
SHORT_OF_MEMORY = "memory ran short"


async def draw_report(folder: Path) -> str | None:
    """None if it worked, or else the cause."""
    if available_mb() < RESERVE_MB:
        return SHORT_OF_MEMORY
    try:
        process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-m", "obewatch.report", folder),
            stdin=asyncio.subprocess.DEVNULL,
            stdout=asyncio.subprocess.DEVNULL,
            stderr=asyncio.subprocess.PIPE,
        )
    except OSError as error:
        return SHORT_OF_MEMORY if error.errno == errno.ENOMEM else str(error)
    ending = asyncio.create_task(process.communicate())
    try:
        async with asyncio.timeout(LIMIT_S):
            while not ending.done() and available_mb() >= RESERVE_MB:
                await asyncio.wait([ending], timeout=CHECK_EVERY_S)
    except TimeoutError:
        return f"it took more than {LIMIT_S} s"
    finally:
        with suppress(ProcessLookupError):
            process.kill()
        _, stderr = await ending
    if process.returncode == 0:
        return None
    lines = stderr.decode(errors="replace").strip().splitlines() or [f"exit {process.returncode}"]
    # SIGKILL is how the system ends a process for memory, too.
    short = process.returncode == -signal.SIGKILL or "MemoryError" in lines[-1]
    return SHORT_OF_MEMORY if short else lines[-1]
