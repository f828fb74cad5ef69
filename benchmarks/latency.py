"""From the proving packet's last byte to `exceeded` at a subscriber."""

import asyncio
import socket
import struct
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache

import aiohttp
import numpy as np

from benchmarks.figures import Figure, compared
from benchmarks.load import COUNTS_PER_G, records, sensor_ids
from benchmarks.plant import Plant, Wire, plant
from benchmarks.versions import CURRENT, Version, versions
from obewatch.inputs.miniseed import decode
from tests.support.needs import free_port, wait_for
from tests.support.rig import Rig

SENSORS, EVENTS, ROUNDS, SIZE_G = 6, 200, 4, 0.3
QUIET_S, SHAKING_S = 8, 8
STEP_S = 0.04  # a second of data: 25 times real speed
SETTINGS = {"pre_event_s": 5, "post_event_s": 5}
POLL_S, POLLED_REGISTERS = 0.1, 32


@dataclass
class Delays:
    ours_ms: list[float] = field(default_factory=list)
    bare_ms: list[float] = field(default_factory=list)
    reports: int = 0


def _sizes_g() -> list[float]:
    return [0] * QUIET_S + [SIZE_G] * SHAKING_S


@cache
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


def _catch_up(running: Plant) -> None:
    """Wait out any backlog, which the fast replay makes and a feed in real time would not."""
    for _ in range(100):
        before_s = running.cpu_s()
        time.sleep(STEP_S / 4)
        if running.cpu_s() - before_s < STEP_S / 20:
            return


def _poll_modbus(port: int) -> None:
    """Read the site's registers as a control system would, until the daemon stops."""
    request = struct.pack(">HHHBBHH", 1, 0, 6, 1, 4, 0, POLLED_REGISTERS)
    with suppress(OSError), socket.create_connection(("127.0.0.1", port)) as link:
        while True:
            link.sendall(request)
            if not link.recv(1024):
                return
            time.sleep(POLL_S)


def _round(version: Version, events: int, found: Delays) -> None:
    proofs, bare, port = _proofs(events), Wire(), free_port()
    # The release has no Modbus, and no cross-checks.
    modbus = {"modbus": {"listen": f"127.0.0.1:{port}"}} if version is CURRENT else {}
    with plant(SENSORS, version=version, events=SETTINGS, **modbus) as running:
        ports = str(bare.port), str(running.broker.port)
        relay = subprocess.Popen([sys.executable, "-m", "benchmarks.relay", *ports])
        bare.accept(handshake=False)
        threading.Thread(target=_watch_dashboard, args=[running.site.url], daemon=True).start()
        if modbus:
            threading.Thread(target=_poll_modbus, args=[port], daemon=True).start()
        try:
            for step, size_g in enumerate(_sizes_g() * events):
                if step % len(_sizes_g()) == QUIET_S - 1 and step > QUIET_S:
                    wait_for(lambda: running.site.act("reset") == 200, "the event to close")
                for sensor in range(SENSORS):
                    for component, record in enumerate(records(sensor, step, size_g)):
                        frame = running.wire.frames([record])
                        if sensor == 0 and (step, component) in proofs:
                            _catch_up(running)
                            found.bare_ms.append(_delay_ms(running, bare, frame, "relayed"))
                            found.ours_ms.append(
                                _delay_ms(running, running.wire, frame, "exceeded")
                            )
                        else:
                            running.wire.send(frame)
                time.sleep(STEP_S)
            found.reports += len(list(running.site.data.glob("events/*/report.html")))
        finally:
            bare.close()
            relay.wait()


def run(events: int = EVENTS) -> Iterator[Figure]:
    """The versions take turns, because a virtual machine's speed drifts."""
    found = [Delays() for _ in versions()]
    for _ in range(ROUNDS):
        for version, delays in zip(versions(), found, strict=True):
            _round(version, events // ROUNDS, delays)
    for name, share in (("median", 50), ("p99", 99)):
        pairs_ms = [np.percentile([each.ours_ms, each.bare_ms], share, axis=1) for each in found]
        yield compared(
            f"proving packet to `exceeded`, {name} of {events}, with Modbus and cross-checks on "
            f"({found[0].reports} reports made meanwhile)",
            [f"{ours:.2f} ms ({ours / bare:.2f}× its relay)" for ours, bare in pairs_ms],
            f"a bare relay: {pairs_ms[0][1]:.2f} ms",
            f"{pairs_ms[0][0] / pairs_ms[0][1]:.1f}× as long",
        )
