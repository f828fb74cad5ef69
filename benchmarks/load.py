"""Records for any number of sensors and any length of time, made quickly by restamping a few."""

import struct
import time
from functools import cache

import numpy as np

from obewatch.core.packet import Packet
from obewatch.groundmotion.simulation import simulate
from obewatch.inputs.miniseed import encode

RATE_HZ, COUNTS_PER_G, START_S = 200, 2**21, 1_735_689_600
_LOOP_S = 8


def sensor_ids(count: int) -> list[str]:
    return [f"XX.S{number:04}..HN" for number in range(count)]


@cache
def _templates(size_g: float, samples: int) -> list[list[bytes]]:
    """For each component, a loop of records: noise, and the strongest part of an earthquake."""
    motion_g = np.array(simulate(7, 15, seed=1, rate_hz=RATE_HZ))[:, 8 * RATE_HZ :][
        :, : _LOOP_S * RATE_HZ
    ]
    motion_g -= motion_g.mean(axis=1, keepdims=True)
    motion_g *= size_g / np.abs(motion_g).max()
    motion_g += np.random.default_rng(0).normal(0, 2e-5, motion_g.shape)
    counts = np.rint(motion_g * COUNTS_PER_G).astype(np.int32)
    length = 512 if samples <= 100 or not size_g else 1024
    loops = []
    for letter, row in zip("ENZ", counts, strict=True):
        packets = Packet(f"XX.S0000..HN{letter}", 0, RATE_HZ, row).split(samples)
        loops.append([record for packet in packets for record in encode(packet, length=length)])
        assert len(loops[-1]) == len(packets)
    return loops


def records(sensor: int, step: int, size_g: float, samples: int = RATE_HZ) -> list[bytes]:
    """A sensor's three records for this step of `samples`."""
    second, rest = divmod(step * samples, RATE_HZ)
    at = time.gmtime(START_S + second)
    ticks = rest * 10_000 // RATE_HZ
    stamp = struct.pack(">HHBBBxH", at.tm_year, at.tm_yday, at.tm_hour, at.tm_min, at.tm_sec, ticks)
    made = (loop[step % len(loop)] for loop in _templates(size_g, samples))
    return [b"%sS%04d%s%s%s" % (r[:8], sensor, r[13:20], stamp, r[30:]) for r in made]
