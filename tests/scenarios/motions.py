"""Clean earthquakes: short, starting and ending at rest, and of any size, as they are scaled."""

from dataclasses import dataclass
from functools import cache
from zlib import crc32

import numpy as np
from scipy import fft, signal

from obewatch.groundmotion.simulation import simulate
from obewatch.inputs.files.reading import read_recording
from tests.support.needs import shared
from tests.support.quakes import COUNTS_PER_G

RATE_HZ = 200
LONGEST_S = 40
SIMULATIONS = 24
FAULTY_SENSOR = ".D3."  # of the Anchorage array


@dataclass(frozen=True)
class Motion:
    """`source` is a path under ../shared or a simulation's number.

    Each `place` but 0 is a spot nearby, where the ground moved slightly differently.
    """

    source: str | int
    sensor: str = ""
    place: int = 0

    def __str__(self):
        return f"{self.source} {self.sensor}" if self.sensor else f"simulation {self.source}"


def draw_motion(random, real):
    if not real:
        return Motion(int(random.integers(SIMULATIONS)))
    source = str(random.choice(_sources()))
    sound = [name for name in _sensors(source) if FAULTY_SENSOR not in name]
    return Motion(source, str(random.choice(sound)))


@cache
def rows_g(motion, rate_hz=RATE_HZ):
    """Two horizontals and the vertical, a whole number of seconds long."""
    if rate_hz != RATE_HZ:
        return signal.resample_poly(rows_g(motion), rate_hz, RATE_HZ, axis=1)
    if motion.place:
        return _nearby(rows_g(Motion(motion.source, motion.sensor)), crc32(repr(motion).encode()))
    if motion.sensor:
        return _trimmed(_sensors(motion.source)[motion.sensor])
    random = np.random.default_rng(motion.source)
    magnitude, distance_km = random.uniform(4, 7.3), random.uniform(5, 60)
    return _trimmed(np.array(simulate(magnitude, distance_km, seed=motion.source, rate_hz=RATE_HZ)))


@cache
def real_bursts_g(rate_hz):
    """The bursts of the faulty Anchorage channel, without the earthquake between them."""
    sensors = _sensors("shaking/anchorage-2018-8040.mseed")
    east_g = next(rows[0] for name, rows in sensors.items() if FAULTY_SENSOR in name)
    near_burst = np.convolve(np.abs(east_g) > 0.25, np.ones(RATE_HZ // 10), "same") > 0
    return signal.resample_poly(np.trim_zeros(east_g * near_burst), rate_hz, RATE_HZ)


@cache
def _sources():
    keyed = [key.parent for key in shared("records").glob("*/expected.json")]
    paths = [*keyed, *shared("shaking").glob("*.mseed")]
    return sorted(f"{path.parent.name}/{path.name}" for path in paths)


@cache
def _sensors(source):
    recording = read_recording([shared(source)], calibrate=source.startswith("records"))
    found = {}
    for channel, packets in sorted(recording.packets.items()):
        epochs = recording.calibration.get(channel)
        samples_g = np.concatenate([packet.counts for packet in packets]).astype(float)
        samples_g *= epochs[-1].g_per_count if epochs else 1 / COUNTS_PER_G
        samples_g -= np.median(samples_g)
        samples_g = signal.resample_poly(samples_g, RATE_HZ, round(packets[0].rate_hz))
        vertical = epochs[-1].vertical if epochs else channel.endswith("Z")
        first = round(packets[0].start_ns * RATE_HZ / 1e9)
        found.setdefault(channel[:-1], []).append((vertical, channel, first, samples_g))
    return {name: _aligned(sorted(components)) for name, components in found.items()}


def _aligned(components):
    start = max(first for *_, first, _ in components)
    rows = [samples[start - first :] for *_, first, samples in components]
    return np.array([row[: min(map(len, rows))] for row in rows])


def _trimmed(rows):
    """The strongest part, with its onset if that fits, and without any tilt."""
    highpass = signal.butter(2, 0.1, "highpass", fs=RATE_HZ, output="sos")
    rows = signal.sosfiltfilt(highpass, rows, padtype="even")
    energy = np.cumsum(np.square(rows).sum(axis=0))
    onset, middle, end = np.searchsorted(energy / energy[-1], [0.001, 0.5, 0.995])
    first = max(0, onset - 2 * RATE_HZ, middle - LONGEST_S * RATE_HZ * 6 // 10)
    seconds = min(LONGEST_S, (end - first) // RATE_HZ + 4, (len(energy) - first) // RATE_HZ)
    time_s = np.arange(seconds * RATE_HZ) / RATE_HZ
    fade = np.minimum(time_s, 1) * np.minimum((seconds - time_s) / 3, 1)
    return np.pad(rows[:, first : first + len(time_s)] * fade, ((0, 0), (0, RATE_HZ)))


def _nearby(rows, seed):
    """Gain and phase wander with frequency, and by more at high frequencies."""
    random = np.random.default_rng(seed)
    frequency_hz = fft.rfftfreq(rows.shape[1], 1 / RATE_HZ)
    knots_hz = np.array([0, 1, 2, 4, 7, 11, 17, 25, 50, 100])
    spread = np.minimum(knots_hz / 10, 1) ** 0.5
    knots = spread * (random.normal(0, 0.15, (3, 10)) + 1j * random.normal(0, 0.5, (3, 10)))
    transfer = np.exp([np.interp(frequency_hz, knots_hz, each) for each in knots])
    return fft.irfft(fft.rfft(rows) * transfer, rows.shape[1])


def turned(rows, degrees):
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([cos * rows[0] + sin * rows[1], cos * rows[1] - sin * rows[0], rows[2]])
