"""A site with a free-field sensor and two foundations, and earthquakes for it."""

from dataclasses import replace

import numpy as np

from obewatch.groundmotion.synthetic import COUNTS_PER_G
from tests.support import quakes

FIELD, REACTOR, AUXILIARY = "XX.FF..HN", "XX.RB..HN", "XX.AB..HN"
FOUNDATIONS = [
    {"id": REACTOR, "role": "foundation", "design_pga_g": 0.1},
    {"id": AUXILIARY, "role": "foundation", "design_pga_g": 0.4},
]
FALLBACK = {"foundation_fallback": True}


def scaled(packets, gain):
    def scale(packet):
        rest = round(packet.counts[:1000].mean())
        return replace(packet, counts=rest + np.rint(gain * (packet.counts - rest)).astype("i4"))

    return [scale(packet) for packet in packets]


def shaken(quake, *sensors, gain=1.0, start_s=0):
    return [packet for name in sensors for packet in scaled(quake(start_s, name), gain)]


def tone(sensor, frequency_hz, peak_g):
    """An elliptical sway that builds up from 35 s, holds for a dozen cycles or more, and dies."""
    length_s = max(12 / frequency_hz, 2.0)

    def wave_g(time_s, phase):
        envelope = np.sin(np.pi * np.clip((time_s - 35) / (2 * length_s), 0, 1)) ** 2
        # A fast tone alone would be taken for a machine.
        slow_g = 0.03 * np.sin(2 * np.pi * 3 * time_s + phase) * (frequency_hz > 10)
        return envelope * (peak_g * np.sin(2 * np.pi * frequency_hz * time_s + phase) + slow_g)

    return quakes.swaying(quakes.quiet(120, sensor=sensor), wave_g)


def clipped(packets, level_g):
    def clip(packet):
        rest, level = round(packet.counts[:1000].mean()), round(level_g * COUNTS_PER_G)
        return replace(packet, counts=packet.counts.clip(rest - level, rest + level))

    return [clip(packet) for packet in packets]
