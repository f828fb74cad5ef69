"""Everything but an earthquake that can happen to a sensor. Each `@kind` takes a `Trouble`."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy import signal

from tests.scenarios.motions import real_bursts_g
from tests.scenarios.recorder import Recorder, between, white

KINDS = {}
ONE, ALL, ANY = (1,), (3,), (1, 1, 2, 3, 3)
ALWAYS = 2  # as a share that is `lasting`: even half of it is all of them


@dataclass(frozen=True)
class Kind:
    """`effect` says what the kind does to the evidence, and so what can still be known.

    machine, knock: real motion, and no fault.   harmless: no information is lost or added.
    mutes: less motion, in sound-looking data.   blanks: data that are plainly missing or unusable.
    imitates: a signal that no ground makes.     mimics: a signal that the ground could make.
    retimes: samples fall in other seconds.      damages: any other fault.
    """

    name: str
    apply: Callable
    effect: str
    length_s: tuple[float, float]
    axes: tuple[int, ...]  # how many axes it may strike
    lasting: float  # the share that never end; half that share were there from the start
    site_wide: float  # the share that strike every sensor
    on_voters: float  # the share that are aimed at a free-field sensor
    lead_s: float  # further quiet before it
    clearance: float  # how far the truth must stay from a limit, if further than usual


def kind(effect, length_s, axes=ALL, *, lasting=0, site_wide=0, on_voters=0.75, lead_s=0,
         clearance=0):  # fmt: skip
    def register(apply):
        name = apply.__name__.replace("_", "-")
        KINDS[name] = Kind(
            name, apply, effect, length_s, axes, lasting, site_wide, on_voters, lead_s, clearance
        )
        return apply

    return register


@dataclass
class Trouble:
    """One kind, on one recorder. Troubles that strike a whole site share their `seed`."""

    kind: Kind
    recorder: Recorder
    start_s: float
    stop_s: float
    axes: list[int]
    seed: int
    drawn: dict = field(default_factory=dict)

    def apply(self):
        self.random = np.random.default_rng(self.seed)
        self.rate_hz = self.recorder.rate_hz
        first = round(self.start_s * self.rate_hz)
        self.span = slice(first, max(first + 1, round(self.stop_s * self.rate_hz)))
        self.time_s = np.arange(self.span.stop - first) / self.rate_hz
        self.kind.apply(self)

    def __str__(self):
        axes = "".join("ENZ"[axis] for axis in self.axes)
        drawn = "".join(f", {name} {value:.4g}" for name, value in self.drawn.items())
        return (
            f"{self.kind.name} on {self.recorder.id}[{axes}] "
            f"from {self.start_s:.2f} to {self.stop_s:.2f} s{drawn}"
        )

    def draw(self, name, low, high, signed=False):
        sign = self.random.choice([-1, 1]) if signed else 1
        self.drawn[name] = sign * between(self.random, low, high)
        return self.drawn[name]

    def choose(self, name, options):
        self.drawn[name] = self.random.choice(options).item()
        return self.drawn[name]

    def noise(self):
        """Independent on each axis."""
        return white(self.random, len(self.axes) * len(self.time_s)).reshape(len(self.axes), -1)

    def shares(self, least=0.2):
        """A signed weight for each axis, of which the largest is 1."""
        weights = self.random.uniform(least, 1, (len(self.axes), 1))
        return weights / weights.max() * self.random.choice([-1, 1], weights.shape)

    def sine(self, cycles):
        """With a phase of its own on each axis."""
        return np.sin(2 * np.pi * (cycles + self.random.random((len(self.axes), 1))))

    def add(self, signal_g):
        self.recorder.samples_g[self.axes, self.span] += signal_g

    def overwrite(self, signal_g):
        """The ground's motion is lost, and the digitiser's level and noise remain."""
        resting_g = self.recorder.resting_g[self.axes, self.span]
        self.recorder.samples_g[self.axes, self.span] = resting_g + signal_g

    def corrupt(self, signal_g):
        (self.overwrite if self.choose("overwrites", [0, 1]) else self.add)(signal_g)

    def edit(self, change, overlapping=False):
        """Put a list of packets in the place of each that starts in this span, or overlaps it."""
        letters = ["ENZ"[axis] for axis in self.axes]
        packet_s = self.recorder.packet_samples / self.rate_hz
        start_s = self.start_s - (packet_s if overlapping else 0)

        def struck(sent):
            return start_s <= sent.taken_s < self.stop_s and sent.packet.channel[-1] in letters

        self.recorder.edits.append(
            lambda every: [new for old in every for new in (change(old) if struck(old) else [old])]
        )

    def flag(self, name):
        self.edit(lambda sent: [_with(sent, **{name: True})], overlapping=True)

    def shift(self, by_s):
        self.edit(lambda sent: [_shifted(sent, by_s)])


def _with(sent, **fields):
    return sent._replace(packet=replace(sent.packet, **fields))


def _shifted(sent, by_s):
    return _with(sent, start_ns=sent.packet.start_ns + round(by_s * 1e9))


def _delayed(sent, by_s):
    return sent._replace(arrival_s=sent.arrival_s + by_s)


# Machinery and knocks

_MACHINE = {"lasting": 0.7, "site_wide": 0.2, "on_voters": 0.4, "lead_s": 15}


def _run_machine(t, wave):
    """It starts and stops over a ramp, and its load varies a little."""
    size_g = t.draw("size_g", 0.003, 0.05) * (1 if t.recorder.votes else 2)
    ramp_s, length_s = t.draw("ramp_s", 0.05, 5), t.time_s[-1]
    envelope = 1 + t.draw("load_swing", 0.005, 0.15) * np.sin(t.time_s * t.random.uniform(0.2, 2))
    if t.span.start:
        envelope *= np.minimum(t.time_s / ramp_s, 1)
    if t.span.stop < t.recorder.samples_g.shape[1]:
        envelope *= np.minimum((length_s - t.time_s) / ramp_s, 1)
    t.add(size_g * envelope * t.shares() * wave)


@kind("machine", (5, 110), (1, 3, 3, 3), **_MACHINE)
def machine_tone(t):
    frequency_hz = t.draw("frequency_hz", 8, min(90, 0.45 * t.rate_hz))
    run_up_s = t.choose("run_up_s", [0, 0, 2, 6]) if t.span.start else 0
    speed = np.minimum(t.time_s / run_up_s, 1) if run_up_s else np.ones_like(t.time_s)
    _run_machine(t, t.sine(frequency_hz * speed.cumsum() / t.rate_hz))


@kind("machine", (5, 110), **_MACHINE)
def machine_harmonics(t):
    """A shaft's harmonics, and a second machine at nearly its speed, which beats with it."""
    shaft_hz = t.draw("frequency_hz", 8, 30)
    tones_hz = shaft_hz * np.array([1, 1 + t.draw("slip", 0.002, 0.05), 2, 3, 4])
    tones_hz = tones_hz[tones_hz < 0.47 * t.rate_hz]
    weights = t.random.dirichlet(np.ones(len(tones_hz)))
    _run_machine(t, sum(w * t.sine(f * t.time_s) for w, f in zip(weights, tones_hz, strict=True)))


@kind("machine", (5, 110), **_MACHINE)
def machine_broadband(t):
    low_hz = t.draw("low_hz", 5, 30)
    high_hz = min(low_hz * t.draw("width", 1.3, 6), 0.45 * t.rate_hz)
    wave = signal.lfilter(*signal.butter(2, [low_hz, high_hz], "band", fs=t.rate_hz), t.noise())
    _run_machine(t, wave / (3 * wave.std()))


@kind("machine", (5, 110), (1, 1, 3), lasting=0.8, lead_s=15)
def mains_hum(t):
    frequency_hz = t.choose("frequency_hz", [50, 60]) + t.random.normal(0, 0.02)
    t.add(t.draw("size_g", 0.003, 0.05) * t.shares() * np.sin(2 * np.pi * frequency_hz * t.time_s))


def _ring(t, size_g, low_hz):
    cycles = t.draw("frequency_hz", low_hz, 40) * t.time_s
    wave = np.sin(2 * np.pi * cycles * t.random.uniform(0.8, 1.1, (3, 1)))
    t.add(size_g * t.shares(0.05) * wave * np.exp(-7 * t.time_s / t.time_s[-1]))


@kind("knock", (0.1, 1.5), on_voters=0.5)
def knock(t):
    _ring(t, t.draw("size_g", 0.015, 0.08), 12)


@kind("knock", (0.5, 10), on_voters=0)
def dropped_load(t):
    _ring(t, t.draw("size_g", 0.1, 2), 3)


# Sensors that say too little


@kind("mutes", (10, 60), lasting=0.85)
def unplugged(t):
    t.overwrite(0)


@kind("damages", (10, 60), (1, 2), lasting=0.85)
def dead_axes(t):
    t.overwrite(0)


@kind("mutes", (10, 60), lasting=1)
def low_gain(t):
    t.overwrite(t.recorder.shaking_g[:, t.span] / t.draw("divisor", 20, 1000))


@kind("blanks", (1, 40), ANY, lasting=0.4)
def stuck(t):
    samples_g = t.recorder.samples_g
    held_g = samples_g[t.axes, t.span.start][:, None]
    samples_g[t.axes, t.span] = [held_g, 0, 2][t.choose("at_last_zero_or_rail", [0, 0, 1, 2])]


def _clip_level(t):
    peak_g = np.abs(t.recorder.shaking_g).max() or 1
    return max(0.015, peak_g * t.draw("share_of_peak", 0.15, 0.9))


@kind("damages", (1, 1), lasting=ALWAYS)
def clipped(t):
    """Flat tops. A sensor that rests near 0 g may have its full scale in the site file."""
    recorder, level_g = t.recorder, _clip_level(t)
    rest_g = recorder.resting_g.mean(axis=1, keepdims=True)
    if t.choose("full_scale_stated", [0, 1]):
        recorder.samples_g -= rest_g
        recorder.resting_g -= rest_g
        recorder.settings["full_scale_g"], rest_g = level_g, 0
    recorder.samples_g = np.clip(recorder.samples_g, rest_g - level_g, rest_g + level_g)


@kind("damages", (1, 1), lasting=ALWAYS)
def flagged_overload(t):
    """An amplifier saturates softly, so only the recorder's flag shows it."""
    recorder, level_g = t.recorder, _clip_level(t)
    recorder.samples_g += level_g * np.tanh(recorder.shaking_g / level_g) - recorder.shaking_g
    overloaded = np.abs(recorder.shaking_g) > level_g / 3

    def change(sent):
        first, axis = round(sent.taken_s * t.rate_hz), "ENZ".index(sent.packet.channel[-1])
        flagged = overloaded[axis, first : first + len(sent.packet.counts)].any()
        return [_with(sent, clipped=True) if flagged else sent]

    t.edit(change)


# Sensors that say too much


@kind("imitates", (0.5, 30), (1, 1, 1, 2), lasting=0.1)
def noisy_axes(t):
    t.corrupt(t.draw("rms_g", 0.02, 1) * t.noise())


@kind("mimics", (0.5, 30))
def noisy_sensor(t):
    t.corrupt(t.draw("rms_g", 0.02, 1) * t.noise())


def _random_bits(t):
    flips = t.random.random(len(t.time_s)) < t.draw("flips_per_s", 2, 40) / t.rate_hz
    return flips.cumsum() % 2


@kind("imitates", (1, 20), ONE)
def jumps(t):
    t.corrupt(t.draw("size_g", 0.05, 2, signed=True) * _random_bits(t))


@kind("imitates", (1, 20), ONE)
def oscillating_axis(t):
    wave = t.sine(t.draw("frequency_hz", 0.7, 25) * t.time_s)
    t.corrupt(
        t.draw("size_g", 0.05, 2) * (np.sign(wave) if t.choose("square", [0, 1, 1]) else wave)
    )


@kind("imitates", (0.05, 3), ONE)
def random_samples(t):
    t.overwrite(t.draw("size_g", 0.2, 4) * t.random.uniform(-1, 1, len(t.time_s)))


def _test_signal_g(t):
    size_g, form = t.draw("size_g", 0.05, 1), t.choose("sine_square_or_bits", [0, 0, 1, 2, 2])
    if form == 2:
        return size_g * (2 * _random_bits(t) - 1)
    wave = np.sin(2 * np.pi * t.draw("frequency_hz", 0.5, 15) * t.time_s)
    return size_g * (np.sign(wave) if form else wave)


@kind("imitates", (3, 30))
def same_on_all_axes(t):
    t.corrupt(_test_signal_g(t) * (t.shares(0.9) if t.choose("unequal", [0, 0, 1]) else 1))


@kind("blanks", (3, 30))
def flagged_calibration(t):
    t.corrupt(_test_signal_g(t))
    t.flag("calibrating")


@kind("damages", (8, 8), ONE)
def real_bursts(t):
    bursts_g = real_bursts_g(t.rate_hz)[: len(t.time_s)]
    bursts_g = np.pad(bursts_g, (0, len(t.time_s) - len(bursts_g)))
    t.add(t.draw("factor", 0.3, 2, signed=True) * bursts_g)


@kind("damages", (0.1, 10), ANY)
def spikes(t):
    train = np.zeros(len(t.time_s))
    train[t.random.integers(len(train), size=t.choose("count", [1, 1, 1, 2, 5]))] = 1
    train = np.convolve(train, np.ones(t.choose("samples", [1, 1, 2, 3])), "same")
    t.add(t.draw("size_g", 0.03, 4) * t.shares() * train)


@kind("damages", (0.3, 20), ANY, lasting=0.7)
def step(t):
    """In shaking, this is a tilt."""
    ringing = t.choose("ringing", [0, 0.3]) * (-0.6) ** np.minimum(np.arange(len(t.time_s)), 50)
    t.add(t.draw("size_g", 0.005, 1) * t.shares() * (1 + ringing))


@kind("damages", (1, 20))
def power_cycle(t):
    t.add(t.draw("size_g", 0.05, 2) * t.shares() * np.exp(-8 * t.time_s / t.time_s[-1]))


@kind("damages", (20, 60), ANY, lasting=1)
def drift(t):
    t.add(t.draw("g_per_s", 1e-5, 1e-3) * t.shares() * t.time_s)


# Data that are lost, late or mislabelled


@kind("blanks", (0.2, 30), ANY, lasting=0.25, site_wide=0.15)
def gap(t):
    t.edit(lambda sent: [], overlapping=True)


@kind("blanks", (0.01, 10), ANY)
def not_numbers(t):
    t.add(np.nan)


@kind("blanks", (1, 1), lasting=1)
def expired_calibration(t):
    t.recorder.calibrated_until_s = t.start_s


@kind("damages", (1, 30), ANY, site_wide=0.3)
def backfill(t):
    """What a broken link held back comes later, in any order."""
    resent_s, shuffled = t.stop_s + t.draw("wait_s", 1, 100), t.choose("shuffled", [0, 1])
    t.edit(lambda sent: [sent._replace(arrival_s=resent_s + shuffled * t.random.random())])


@kind("damages", (1, 1), lasting=ALWAYS)
def late_sensor(t):
    by_s = t.draw("by_s", 2, 120)
    t.edit(lambda sent: [_delayed(sent, by_s)])


@kind("harmless", (2, 40), lasting=0.5, site_wide=0.5)
def duplicates(t):
    t.edit(lambda sent: [sent, _delayed(sent, t.random.uniform(0, 5))])


@kind("harmless", (2, 40), lasting=0.5, site_wide=0.5)
def reordered(t):
    t.edit(lambda sent: [_delayed(sent, t.random.uniform(0, 1.5))])


@kind("harmless", (1, 1), lasting=ALWAYS)
def jitter(t):
    """Stamps are off by a tenth of a sample, and the stated rate by 0.02 %."""

    def change(sent):
        stamp, rate = t.random.uniform(-1, 1, 2)
        sent = _shifted(sent, 0.1 * stamp / t.rate_hz)
        return [_with(sent, rate_hz=t.rate_hz * (1 + 2e-4 * rate))]

    t.edit(change)


@kind("damages", (1, 1), lasting=ALWAYS)
def wrong_rate(t):
    t.recorder.settings["sample_rate_hz"] = t.rate_hz * t.choose("stated_factor", [0.5, 2])


@kind("damages", (5, 40), lasting=0.7, clearance=0.1)
def rate_change(t):
    def change(sent):
        doubled = np.repeat(sent.packet.counts, 2)
        doubled[1:-1:2] = (doubled[:-2:2] + doubled[2::2]) / 2
        return [_with(sent, rate_hz=2.0 * t.rate_hz, counts=doubled)]

    t.edit(change)


# Clocks


@kind("retimes", (5, 40), lasting=0.8, site_wide=0.4)
def clock_step(t):
    """A GPS relock or a leap second."""
    t.shift(t.draw("by_s", 0.02, 3, signed=True))


@kind("retimes", (20, 60), lasting=0.9, site_wide=0.6, lead_s=190)
def clock_set_back(t):
    """Mostly onto seconds that have been recorded already."""
    t.shift(-t.draw("by_s", *[(5, 60), (60, 200), (60, 200), (200, 1e6)][t.random.integers(4)]))


@kind("retimes", (5, 40), lasting=0.8, site_wide=0.5)
def clock_set_forward(t):
    t.shift(t.draw("by_s", 5, t.choose("at_most_s", [100, 1e6])))


@kind("damages", (1, 1), ANY)
def packet_from_the_future(t):
    t.stop_s = t.start_s + t.recorder.packet_samples / t.rate_hz
    t.shift(t.draw("by_s", 60, 1e8))


@kind("damages", (2, 40), lasting=0.5, site_wide=0.3)
def flagged_time(t):
    t.flag("time_questionable")
