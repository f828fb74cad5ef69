"""From the proving packet's last byte to `exceeded` at a subscriber."""

import asyncio
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import suppress

import aiohttp
import numpy as np

from benchmarks.figures import Figure
from benchmarks.load import COUNTS_PER_G, records, sensor_ids
from benchmarks.plant import Plant, Wire, plant
from obewatch.inputs.miniseed import decode
from tests.support.rig import Rig

SENSORS, EVENTS, SIZE_G = 6, 200, 0.3
QUIET_S, SHAKING_S = 8, 8
STEP_S = 0.04  # a second of data: 25 times real speed
SETTINGS = {"pre_event_s": 5, "post_event_s": 5}


def _sizes_g() -> list[float]:
    return [0] * QUIET_S + [SIZE_G] * SHAKING_S


def _proofs(events: int) -> set[tuple[int, int]]:
    """The step and component of the first sensor's packet that proves each event."""
    rig, proofs = (
        Rig([{"id": sensor_ids(1)[0], "counts_per_g": COUNTS_PER_G}], events=SETTINGS),
        set(),
    )
    for step, size_g in enumerate(_sizes_g() * events):
        for component, record in enumerate(records(0, step, size_g)):
            rig.proving, rig.changes = None, []
            if rig.feed([decode(record)]).proving:
                proofs.add((step, component))
    assert len(proofs) == events
    return proofs


def _watch_dashboard(url: str) -> None:
    async def watch() -> None:
        async with aiohttp.ClientSession() as http, http.ws_connect(f"{url}/ui/push") as push:
            await push.send_str("")
            async for _ in push:
                await push.send_str("")

    with suppress(aiohttp.ClientError, ConnectionError):
        asyncio.run(watch())


def _delay_ms(running: Plant, wire: Wire, frame: bytes, state: str) -> float:
    heard, before = running.heard.heard, len(running.heard.heard)
    sent_s = wire.send(frame)
    for _ in range(1000):
        time.sleep(0.01)
        for message in heard[before:]:
            if message.body["state"] == state:
                return float(message.at_s - sent_s) * 1e3
    raise AssertionError(f"no {state} came")


def run(events: int = EVENTS) -> Iterator[Figure]:
    proofs, ours_ms, bare_ms, bare = _proofs(events), [], [], Wire()
    with plant(SENSORS, events=SETTINGS) as running:
        ports = str(bare.port), str(running.broker.port)
        relay = subprocess.Popen([sys.executable, "-m", "benchmarks.relay", *ports])
        bare.accept(handshake=False)
        threading.Thread(target=_watch_dashboard, args=[running.site.url], daemon=True).start()
        try:
            for step, size_g in enumerate(_sizes_g() * events):
                if step % len(_sizes_g()) == QUIET_S - 1 and ours_ms:
                    assert running.site.act("reset") == 200
                for sensor in range(SENSORS):
                    for component, record in enumerate(records(sensor, step, size_g)):
                        frame = running.wire.frames([record])
                        if sensor == 0 and (step, component) in proofs:
                            time.sleep(STEP_S / 4)
                            bare_ms.append(_delay_ms(running, bare, frame, "relayed"))
                            ours_ms.append(_delay_ms(running, running.wire, frame, "exceeded"))
                        else:
                            running.wire.send(frame)
                time.sleep(STEP_S)
            reports = len(list(running.site.data.glob("events/*/report.html")))
        finally:
            bare.close()
            relay.wait()
    for name, share in (("median", 50), ("p99", 99)):
        ours, theirs = (float(np.percentile(each, share)) for each in (ours_ms, bare_ms))
        yield Figure(
            f"proving packet to `exceeded`, {name} of {events} ({reports} reports made meanwhile)",
            f"{ours:.2f} ms",
            f"a bare relay: {theirs:.2f} ms",
            f"{ours / theirs:.1f}× as long",
        )
