"""One sensor and its digitiser: what it samples, and the packets that it sends."""

from dataclasses import dataclass, field
from functools import cache
from typing import NamedTuple

import numpy as np

from obewatch.core.packet import Packet
from tests.support.quakes import COUNTS_PER_G, at


class Sent(NamedTuple):
    """`taken_s` is when the packet's first sample was truly taken, whatever its stamp says."""

    arrival_s: float
    taken_s: float
    packet: Packet


@cache
def _noise():
    return np.random.default_rng(0).standard_normal(2**21)


def white(random, samples):
    """Unit noise, cut from one long run because drawing it afresh is slow."""
    first = random.integers(len(_noise()) - samples)
    return _noise()[first : first + samples]


def between(random, low, high):
    """Spread evenly on a logarithmic scale."""
    return float(low * (high / low) ** random.random())


@dataclass
class Recorder:
    id: str
    role: str
    rate_hz: int
    packet_samples: int
    delay_s: float
    noise_g: float
    amplification: float
    settings: dict = field(default_factory=dict)  # further keys for the site file
    edits: list = field(default_factory=list)  # each takes a list of `Sent`, and returns another
    calibrated_until_s: float | None = None
    shaking_g: np.ndarray | None = None  # the earthquake alone
    resting_g: np.ndarray | None = None  # the resting level and the digitiser's noise
    samples_g: np.ndarray | None = None  # everything

    @property
    def votes(self):
        return self.role == "free-field"

    def record(self, random, length_s, shaking_g, from_s):
        samples = length_s * self.rate_hz
        level_g = random.normal(0, 0.02, (3, 1))
        level_g[2] += random.choice([0, 0, 1, -1])
        self.resting_g = level_g + self.noise_g * white(random, 3 * samples).reshape(3, -1)
        self.shaking_g = np.zeros((3, samples))
        if shaking_g is not None:
            first = round(from_s * self.rate_hz)
            self.shaking_g[:, first : first + shaking_g.shape[1]] = shaking_g
        self.samples_g = self.resting_g + self.shaking_g

    def send(self):
        counts = np.rint(self.samples_g * COUNTS_PER_G)
        if not np.isnan(counts).any():
            counts = counts.astype(np.int32)
        rate_hz, size, samples = float(self.rate_hz), self.packet_samples, counts.shape[1]
        sent = []
        for letter, row in zip("ENZ", counts, strict=True):
            channel = self.id + letter
            for first in range(0, samples, size):
                start_ns = at(0) + first * 10**9 // self.rate_hz
                packet = Packet(channel, start_ns, rate_hz, row[first : first + size])
                arrival_s = min(first + size, samples) / rate_hz + self.delay_s
                sent.append(Sent(arrival_s, first / rate_hz, packet))
        for edit in self.edits:
            sent = edit(sent)
        return sent
