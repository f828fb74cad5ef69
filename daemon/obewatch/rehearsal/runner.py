"""Plays motion to a daemon as its sensors would, and then sends noise so that none goes stale."""

import asyncio
import math
import socket
import time
from collections.abc import AsyncIterator, Mapping
from contextlib import asynccontextmanager
from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from obewatch.core.calibration import Calibration, Epoch
from obewatch.core.packet import Packet, sensor_of
from obewatch.core.settings.connections import Source
from obewatch.core.settings.site import Config
from obewatch.core.units import NS
from obewatch.engine.channel.segment import runs_of
from obewatch.groundmotion.synthetic import COUNTS_PER_G, NOISE_G
from obewatch.inputs.miniseed import encode
from obewatch.rehearsal.replay.server import ReplayServer
from obewatch.service.daemon import Daemon, open_daemon

LOOPBACK = "127.0.0.1"


class Hum(NamedTuple):
    frequency_hz: float
    amplitude_g: float


@dataclass(frozen=True)
class ChannelMotion:
    """One channel's acceleration, from the start of playback. NaN is a gap."""

    rate_hz: float
    vertical: bool
    acceleration_g: NDArray[np.floating]
    hum: Hum | None = None  # a machine, which runs on after the motion has ended


class DrillRunner:
    def __init__(self, motions: Mapping[str, ChannelMotion], speed: float, after_s: float) -> None:
        """Play the motions and `after_s` of quiet at `speed`, stamped to end at the present."""
        self.finished = asyncio.Event()
        self._motions, self._speed = motions, speed
        longest_s = max(len(motion.acceleration_g) / motion.rate_hz for motion in motions.values())
        self._length_s = math.ceil(longest_s + after_s)
        self._noise = np.random.default_rng(0)
        self._began_s, self._start_s = 0.0, 0

    @asynccontextmanager
    async def daemon(self, config: Config, *, drill: bool) -> AsyncIterator[Daemon]:
        """Start a daemon whose only source is this runner, and wait until it is ready."""
        calibration: dict[str, Calibration] = {
            sensor.id: {
                name: [Epoch(1 / COUNTS_PER_G, motion.vertical, origin="played by obewatch")]
                for name, motion in self._motions.items()
                if sensor_of(name) == sensor.id
            }
            for sensor in config.sensors
        }
        stop = asyncio.Event()
        async with ReplayServer(speed=0) as self._server:
            source = Source(name="stage", address=f"{LOOPBACK}:{self._server.port}")
            late_s = config.health.late_after_s + self._length_s
            update = {
                "sources": [source],
                "sensors": [s.model_copy(update={"source": None}) for s in config.sensors],
                "health": config.health.model_copy(update={"late_after_s": late_s}),
            }
            async with open_daemon(
                config.model_copy(update=update), calibration, drill=drill
            ) as daemon:
                task = asyncio.create_task(daemon.run(stop))
                # If the daemon fails, cancel the task that is waiting for it.
                caller = asyncio.current_task()
                task.add_done_callback(lambda _: stop.is_set() or (caller and caller.cancel()))
                try:
                    await daemon.monitor.ready.wait()
                    yield daemon
                finally:
                    stop.set()
                    await task

    async def play(self) -> None:
        """Send a second of data at a time, until this task is cancelled."""
        self._began_s = time.time()
        self._start_s = math.floor(self._began_s + self._length_s / self._speed) - self._length_s
        for second in count():
            await asyncio.sleep(self._due_s(second + 1) - time.time())
            if second > self._length_s + 60 and second % 60 == 0:
                self._server.forget()
            for name, motion in self._motions.items():
                for packet in self._packets(name, motion, second):
                    for record in encode(packet, version=3):
                        self._server.append(record)
            if second + 1 == self._length_s:
                self.finished.set()

    def played_at_s(self, sample_s: float) -> float:
        """The wall-clock time at which the sample with this time stamp was played."""
        return self._due_s(sample_s - self._start_s)

    def _due_s(self, position_s: float) -> float:
        sped_up_s = min(position_s, self._length_s)
        return self._began_s + sped_up_s / self._speed + position_s - sped_up_s

    def _packets(self, name: str, motion: ChannelMotion, second: int) -> list[Packet]:
        first, stop = (math.ceil(edge * motion.rate_hz) for edge in (second, second + 1))
        samples_g = self._noise.normal(0, NOISE_G, stop - first)
        shaking_g = motion.acceleration_g[first:stop]
        samples_g[: len(shaking_g)] += shaking_g
        if hum := motion.hum:
            cycles = hum.frequency_hz * np.arange(first, stop) / motion.rate_hz
            samples_g += hum.amplitude_g * np.sin(2 * np.pi * cycles + ord(name[-1]))  # by its axis
        counts = np.rint(np.nan_to_num(samples_g) * COUNTS_PER_G).astype(np.int32)
        start_ns = self._start_s * NS + round(first * NS / motion.rate_hz)
        packet = Packet(name, start_ns, motion.rate_hz, counts)
        return [packet.cut(*run) for run in runs_of(np.isfinite(samples_g))]


def free_port(wanted: int = 0) -> int:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((LOOPBACK, wanted))
        except OSError:
            probe.bind((LOOPBACK, 0))
        return int(probe.getsockname()[1])
