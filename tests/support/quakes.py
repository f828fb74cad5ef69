"""Earthquakes and quiet, as packets."""

from dataclasses import replace
from functools import cache

import numpy as np

from obewatch.core.packet import Packet
from obewatch.core.units import NS
from obewatch.groundmotion.synthetic import COUNTS_PER_G, SENSOR, synthetic_record
from obewatch.inputs.files.reading import read_recording
from tests.support.needs import shared

START_S = 1_735_689_600  # 2025-01-01
OFFSETS_G = (0.012, -0.03, 1.0)
RATE_HZ = 200


def at(second):
    return round((START_S + second) * NS)


def quiet(seconds, start_s=0, sensor=SENSOR, rate_hz=RATE_HZ, noise_g=2e-5, seed=0):
    noise = np.random.default_rng([seed, abs(int(start_s))]).normal(
        0, noise_g, (3, seconds * rate_hz)
    )
    counts = np.rint((noise + np.reshape(OFFSETS_G, (3, 1))) * COUNTS_PER_G).astype(np.int32)
    return [
        Packet(sensor + c, at(start_s), rate_hz, row) for c, row in zip("ENZ", counts, strict=True)
    ]


def _simulated(magnitude, distance_km, start_s, sensor, seed):
    """120 s, in which the shaking begins after 35."""
    record = synthetic_record(
        magnitude, distance_km, seed=seed, start_ns=at(start_s), sensor=sensor,
        offsets_g=OFFSETS_G, tail_s=85,
    )  # fmt: skip
    return [packet.cut(0, 120 * RATE_HZ) for packet in record]


def strong(start_s=0, sensor=SENSOR, seed=1):
    """Exceeds by all three rules."""
    return _simulated(6.8, 15, start_s, sensor, seed)


def weak(start_s=0, sensor=SENSOR, seed=1):
    """Passes 0.1 g, but has little CAV."""
    return _simulated(4.5, 5, start_s, sensor, seed)


@cache
def real(name):
    return read_recording([shared("records", name)])


def joined(recording):
    """One packet for each channel of a real record without gaps."""
    return [
        replace(each[0], counts=np.concatenate([packet.counts for packet in each]))
        for each in recording.packets.values()
    ]


def changed(packets, change_g, channels="ENZ123", counts_per_g=COUNTS_PER_G):
    """Add a function of the time since each packet's start."""

    def add(packet):
        extra = change_g(np.arange(len(packet.counts)) / packet.rate_hz) * counts_per_g
        return replace(packet, counts=packet.counts + np.rint(extra).astype(np.int32))

    return [add(packet) if packet.channel[-1] in channels else packet for packet in packets]


def swaying(packets, wave_g, channel="E"):
    """Add a motion on one axis, and a little on the others, as the ground never keeps to a line.

    `wave_g` takes the time and a phase, which puts the other axes a quarter of a cycle ahead.
    """
    packets = changed(packets, lambda t: wave_g(t, 0), channel)
    return changed(packets, lambda t: 0.15 * wave_g(t, np.pi / 2), set("ENZ") - {channel})


def tremor(t, frequency_hz=5, phase=0):
    """Weak shaking of unit peak that goes on, but swells and wanders as no machine does."""
    wander = 3 * np.sin(2 * np.pi * 0.37 * t) + np.sin(2 * np.pi * 1.3 * t)
    swell = 0.9 + 0.1 * np.cos(2 * np.pi * t / 7.3)
    return (
        swell * np.sin(2 * np.pi * frequency_hz * t + wander + phase) * (1 - 0.42 * (t // 20 % 2))
    )


def in_order(packets, seconds=1.0):
    """Cut up, in the order that a server would send them."""
    pieces = [piece for p in packets for piece in p.split(max(1, round(seconds * p.rate_hz)))]
    return sorted(pieces, key=lambda piece: piece.end_ns)
