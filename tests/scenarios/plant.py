"""Draws one scenario from its seed: a site, an earthquake or none, troubles, and the truth."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
from scipy import signal

from tests.scenarios import motions, truth
from tests.scenarios.recorder import Recorder, between
from tests.scenarios.troubles import KINDS, Trouble

CLEARANCE = 0.02  # no earthquake is scaled to within this share of the site's limit
TRIGGER_G = 0.01
DEFAULT_SETTINGS, BOTH_WAYS = 0.1, 0.2  # shares of the scenarios

MACHINES = [name for name, kind in KINDS.items() if kind.effect == "machine"]
FAULTS = [name for name, kind in KINDS.items() if kind.effect not in ("machine", "knock")]
# Each scenario's kind, and the lists from which its troubles are drawn.
RECIPES = {
    "clean": [],
    **{name: [[name]] for name in KINDS},
    "machine-and-fault": [MACHINES, FAULTS],
    "two-faults": [FAULTS, FAULTS],
}
# Seeds take these in turn.
TURNS = [*RECIPES, *["clean"] * 7, *MACHINES, "machine-and-fault", "two-faults"]


def kind_of(seed):
    return TURNS[seed % len(TURNS)]


@cache
def _spectra(motion):
    return truth.Spectra(motions.rows_g(motion), motions.RATE_HZ)


class Scenario:
    """Times are in seconds from the first sample."""

    def __init__(self, seed):
        self.seed, self.kind = seed, kind_of(seed)
        self._random = random = np.random.default_rng(seed)
        kinds = [KINDS[random.choice(names)] for names in RECIPES[self.kind]]
        self.rule = str(random.choice(["rg1.166", "epri", "pga-or-spectrum"], p=[0.8, 0.1, 0.1]))
        self.default_settings = random.random() < DEFAULT_SETTINGS
        ways = ["paced", "backlog"]
        self.deliveries = ways if random.random() < BOTH_WAYS else [ways[random.integers(2)]]
        if any(kind.effect == "retimes" for kind in kinds):  # where the pace is likeliest to tell
            self.deliveries = ways
        self.backlog_by_sensor = random.random() < 0.4
        self._draw_site(needs_structure=any(kind.on_voters == 0 for kind in kinds))

        self.motion, self.limit_shares, self._shaking_g = None, {}, {}
        self._fraction_s = random.integers(50) / 50  # a whole number of samples at every rate
        if random.random() < (0.75 if kinds else 0.97):
            self._draw_earthquake(kinds)
        self._draw_timeline(kinds)

    @property
    def voters(self):
        return [each for each in self.recorders if each.votes]

    @property
    def exceeded(self):
        return self.exceeded_at(self.voters)

    def exceeded_at(self, voters):
        return sum(self.limit_shares.get(each.id, 0) > 1 for each in voters) >= self.votes_needed

    def _draw_site(self, needs_structure):
        random = self._random
        count = max(1 + needs_structure, random.choice([1, 1, 1, 2, 2, 3, 3, 4, 4, 5, 6]))
        voters = min(count - needs_structure, random.choice([1, 1, 1, 1, 2, 3]))
        self.votes_needed = 2 if voters == 3 and random.random() < 0.5 else 1
        roles = ["free-field"] * voters
        roles += random.choice(["foundation", "structure"], count - voters).tolist()
        gains = {"free-field": (0.8, 1.25), "foundation": (0.4, 1.1), "structure": (0.8, 2.5)}
        self.recorders = []
        for number, role in enumerate(roles):
            rate_hz = int(random.choice([100, 200, 250, 500], p=[0.35, 0.5, 0.1, 0.05]))
            packet_s = random.choice([0.1, 0.5, 1, between(random, 1, 4)], p=[0.02, 0.08, 0.3, 0.6])
            self.recorders.append(
                Recorder(
                    f"XX.S{number}..HN",
                    role,
                    rate_hz,
                    packet_samples=round(packet_s * rate_hz),
                    delay_s=between(random, 0.02, 1),
                    noise_g=between(random, 2e-6, 1e-4),
                    amplification=between(random, *gains[role]),
                )
            )

    def _draw_earthquake(self, kinds):
        random = self._random
        self.motion = motions.draw_motion(random, real=random.random() < 0.7)
        # A clock fault moves CAV's windows, so the truth must hold wherever they fall.
        shifts_s = np.arange(10) / 10 if any(kind.effect == "retimes" for kind in kinds) else [0]
        scales = {}
        for number, recorder in enumerate(self.recorders):
            motion, rate_hz = replace(self.motion, place=number % 3), recorder.rate_hz
            degrees = int(random.integers(360))
            rows_g = motions.turned(motions.rows_g(motion, rate_hz), degrees)
            rows_g *= recorder.amplification * random.choice([-1, 1], (3, 1))
            if recorder.votes:
                psa_g = recorder.amplification * _spectra(motion).psa_g(degrees)
                skips = [round((self._fraction_s + shift_s) * rate_hz) for shift_s in shifts_s]
                scales[recorder.id] = [
                    truth.limit_scale(self.rule, psa_g, *truth.by_second(rows_g, rate_hz, skipped))
                    for skipped in skips
                ]
            else:
                rows_g = self._through_building(rows_g, recorder)
            self._shaking_g[recorder.id] = rows_g

        deciding = self.votes_needed - 1
        least, most = (sorted(map(pick, scales.values()))[deciding] for pick in (min, max))
        near = 1 + max([CLEARANCE, *(kind.clearance for kind in kinds)])
        far = random.random() < 0.5
        if random.random() < 0.5:
            scale = most * between(random, *((1.3, 6) if far else (near, 1.3)))
        else:
            scale = least / between(random, *((1.3, 15) if far else (near, 1.3)))
        self.limit_shares = {name: scale / each[0] for name, each in scales.items()}
        for rows_g in self._shaking_g.values():
            rows_g *= scale

    def _through_building(self, rows_g, recorder):
        """A foundation is a well damped oscillator on its soil, and a structure rings."""
        ranges = [(8, 25), (0.4, 0.7)] if recorder.role == "foundation" else [(3, 15), (0.05, 0.2)]
        frequency_hz, damping = (between(self._random, *each) for each in ranges)
        rows_g = np.pad(rows_g, ((0, 0), (0, 2 * recorder.rate_hz)))
        for row, stiffer in zip(rows_g, (1, 1.15, 1.8), strict=True):
            # The oscillator's poles, with a gain of 1 for slow motion.
            turn = 2 * np.pi * stiffer * frequency_hz / recorder.rate_hz
            radius = np.exp(-damping * turn)
            poles = [1, -2 * radius * np.cos(turn * np.sqrt(1 - damping**2)), radius**2]
            row[:] = signal.lfilter([sum(poles)], poles, row)
        return rows_g

    def _draw_timeline(self, kinds):
        """Place the troubles around the earthquake, and put quiet before and after them all."""
        random = self._random
        shaking_s, strong_s, lull_s = self._shaking_times()
        self.events = {}
        if not self.default_settings:  # still long enough to keep the earthquake as one event
            self.events = {"pre_event_s": 10, "post_event_s": max(8, lull_s + 3)}
        quiet_s = self.events.get("post_event_s", 30)

        self.troubles = [each for kind in kinds for each in self._place(kind, strong_s, shaking_s)]
        times_s = [0, shaking_s, *(s for t in self.troubles for s in (t.start_s, t.stop_s))]
        times_s = [time_s for time_s in times_s if math.isfinite(time_s)]
        lead_s = self.events.get("pre_event_s", 30) + random.integers(3, 8)
        lead_s += max([0, *(kind.lead_s for kind in kinds)])
        self.onset_s = math.ceil(lead_s - min(times_s)) + self._fraction_s
        # An event that is still open when the data end is indeterminate, so allow time to settle.
        tail_s = quiet_s + (25 if kinds else 6)
        self.length_s = math.ceil(self.onset_s + max(times_s) + tail_s)
        if self.events:
            self.events["max_event_s"] = max(60, self.length_s)

        for recorder in self.recorders:
            recorder.record(random, self.length_s, self._shaking_g.get(recorder.id), self.onset_s)
        for trouble in self.troubles:
            trouble.start_s = max(0, self.onset_s + trouble.start_s)
            trouble.stop_s = min(self.length_s, self.onset_s + trouble.stop_s)
            trouble.apply()

    def _shaking_times(self):
        """The earthquake's length, its strong seconds, and its longest lull."""
        if not self.motion:
            return 0, [0], 0
        peaks_g = [
            truth.by_second(self._shaking_g[each.id], each.rate_hz)[0].max(axis=0)
            for each in self.voters
        ]
        lulls_s = [np.diff(np.flatnonzero(each > 1.2 * TRIGGER_G)) for each in peaks_g]
        strong_s = np.flatnonzero(peaks_g[0] > peaks_g[0].max() / 4)
        return len(peaks_g[0]) + 2, strong_s, int(np.concatenate(lulls_s).max(initial=0))

    def _place(self, kind, strong_s, shaking_s):
        """Times are from the earthquake's onset here."""
        random = self._random
        length_s = between(random, *kind.length_s)
        during_s = random.choice(strong_s) + random.random() - length_s * random.random() ** 2
        before_s, after_s = -random.uniform(0, 15), shaking_s + random.uniform(-3, 5)
        start_s = random.choice([during_s, before_s, after_s], p=[0.6, 0.3, 0.1])
        stop_s = start_s + length_s
        if (chance := random.random()) < kind.lasting:
            start_s, stop_s = -math.inf if chance < kind.lasting / 2 else start_s, math.inf

        others = [each for each in self.recorders if not each.votes]
        group = self.voters if random.random() < kind.on_voters or not others else others
        struck = [group[random.integers(len(group))]]
        if random.random() < kind.site_wide:
            struck = self.recorders
        axes = sorted(random.permutation(3)[: random.choice(kind.axes)].tolist())
        seed = int(random.integers(2**32))
        return [Trouble(kind, each, float(start_s), float(stop_s), axes, seed) for each in struck]

    def __str__(self):
        lines = [
            f"seed {self.seed}: {self.kind}, {self.length_s} s, {self.rule}, "
            f"{self.votes_needed} vote(s) needed, events {self.events or 'as by default'}",
            f"earthquake: {self.motion}, from {self.onset_s:g} s"
            if self.motion
            else "no earthquake",
        ]
        for each in self.recorders:
            share = self.limit_shares.get(each.id)
            lines.append(
                f"{each.id} {each.role}: {each.rate_hz} sps, {each.packet_samples} a packet, noise "
                f"{each.noise_g:.1g} g, clean PGA {np.abs(each.shaking_g).max():.3f} g"
                + (f", {share:.3f} of its limit" if share else "")
            )
        truth_line = f"truth: {'exceeded' if self.exceeded else 'not exceeded'}"
        return "\n".join([*lines, *map(str, self.troubles), truth_line])
