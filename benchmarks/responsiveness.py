"""How soon the quick commands answer, and whether a backlog starves anything."""

import subprocess
import sys
import threading
import time
from collections.abc import Iterator

import numpy as np

from benchmarks.figures import Figure
from benchmarks.plant import plant
from tests.support.needs import ROOT

SENSORS, BACKLOG_S = 6, 3600


def _wall_ms(*arguments: str) -> float:
    times_s = []
    for _ in range(7):
        began_s = time.perf_counter()
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True)
        times_s.append(time.perf_counter() - began_s)
    return min(times_s) * 1e3


def commands() -> Iterator[Figure]:
    bare = f"Python doing nothing: {_wall_ms('-c', 'pass'):.0f} ms"
    yield Figure("`obewatch --help`", f"{_wall_ms('-m', 'obewatch', '--help'):.0f} ms", bare)
    checking = "-m", "obewatch", "check-config", str(ROOT / "config" / "minimal.toml")
    yield Figure("`obewatch check-config`", f"{_wall_ms(*checking):.0f} ms", bare)


def backlog() -> Iterator[Figure]:
    with plant(SENSORS) as running:

        def answer_ms() -> float:
            time.sleep(0.01)
            began_s = time.perf_counter()
            assert running.site.get("/healthz")[0] == 200
            return (time.perf_counter() - began_s) * 1e3

        idle_ms = max(answer_ms() for _ in range(100))
        frames = b"".join(each for _ in range(BACKLOG_S) for each in running.next_step(0))
        sender, busy_ms = threading.Thread(target=running.wire.send, args=[frames]), []
        began_s = time.perf_counter()
        sender.start()
        while sender.is_alive():
            busy_ms.append(answer_ms())
        running.site.wait_for_records(BACKLOG_S * SENSORS * 3)
        took_s = time.perf_counter() - began_s
    yield Figure(
        f"/healthz while an hour of 18 channels is caught up, in {took_s:.1f} s",
        f"median {np.median(busy_ms):.0f} ms, worst {max(busy_ms):.0f} ms",
        f"when idle: worst {idle_ms:.0f} ms",
    )
