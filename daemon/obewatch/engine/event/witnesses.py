"""What one sensor can say about the ground at another: that it shook, or that it was still."""

from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from obewatch.core.settings.site import Config, Role, SensorSettings
from obewatch.core.units import NS
from obewatch.criteria.limits import limits_for
from obewatch.criteria.rules import FALLBACK, RULES, Criterion
from obewatch.engine.channel.state import NEVER, PGA, PSA, STUCK
from obewatch.engine.event.axes import (
    MAX_GROWTH,
    SuspectSignal,
    growth,
    suspect_signals,
)
from obewatch.engine.event.remeasure import without
from obewatch.engine.event.totals import ComponentResult


class Standing(NamedTuple):
    weight: float  # of its word, and of its motion as a measure of the ground's
    times_louder: float  # it can move up to this many times as much as a sound free-field sensor
    blow_growth: float  # motion that grows faster than this is a blow; see `axes.growth`


# A structure amplifies the ground's motion, and has motion of its own. A foundation moves about as
# much as the free field, or less. Two sensors in the ground may stand on rock and on soil.
STANDING: Mapping[Role, Standing] = {
    "free-field": Standing(1.0, 20.0, 2 * MAX_GROWTH),
    "foundation": Standing(1.0, 5.0, 2 * MAX_GROWTH),
    "structure": Standing(0.5, 10.0, MAX_GROWTH),
}
MAX_NAMED = 3


@dataclass(frozen=True, eq=False)
class SensorRecord:
    """One sensor's share of an event, as its channels measured it."""

    settings: SensorSettings
    components: Sequence[ComponentResult]
    config: Config

    @property
    def standing(self) -> Standing:
        return STANDING[self.settings.role]

    @property
    def trigger_g(self) -> float:
        return trigger_of(self.settings, self.config)

    @property
    def criterion(self) -> Criterion:
        """What this sensor's OBE verdict is by."""
        return FALLBACK if self.config.falls_back_on(self.settings) else RULES[self.config.obe.rule]

    def reaches(self, time_ns: int) -> bool:
        """Whether three components have data up to this time."""
        ends_ns = (c.rows["end_ns"][-1] for c in self.components if c.rows is not None)
        return bool(sum(end_ns > time_ns for end_ns in ends_ns) >= 3)

    @property
    def onset_unseen(self) -> bool:
        """Whether a channel's data began, or came back after a gap, already loud."""
        for each in self.components:
            if each.rows is not None and each.rate_hz:
                loud = each.rows[each.rows["loud_ns"] != NEVER][:1]
                if (loud["first"] - loud["run_first"] < each.rate_hz).any():
                    return True
        return False

    @cached_property
    def loud_s(self) -> Mapping[str, set[int]]:
        """The seconds in which each channel passed the trigger."""
        return {
            each.id: set(rows["second"][rows["loud_ns"] != NEVER].tolist())
            for each in self.components
            if (rows := each.rows) is not None
        }

    @cached_property
    def signals(self) -> Sequence[SuspectSignal]:
        if not (loud_s := set().union(*self.loud_s.values())):
            return []
        return [
            signal
            for signal in suspect_signals(self.components, self.trigger_g)
            if not loud_s.isdisjoint(signal.seconds)
            # A structure can ring along one line, in one of its modes.
            and not (signal.built_up and self.settings.role == "structure")
        ]

    @cached_property
    def suspect_s(self) -> Mapping[str, set[int]]:
        return seconds_by_channel(self.signals)

    @cached_property
    def sound(self) -> Sequence[ComponentResult]:
        """The components without their suspect signals."""
        return self.without(self.suspect_s)

    def without(self, seconds: Mapping[str, set[int]]) -> Sequence[ComponentResult]:
        return [without(c, seconds.get(c.id, ()), self.config) for c in self.components]

    @cached_property
    def shaking_g(self) -> Mapping[int, float]:
        """The ground's RMS motion, as this sensor has it, in each second of sound shaking."""
        squares: dict[int, float] = defaultdict(float)
        shaken_s, weight = set(), self.standing.weight
        for each in self.components:
            if (rows := each.rows) is not None and each.rate_hz:
                rows = rows[~np.isin(rows["second"], list(self.suspect_s.get(each.id, ())))]
                loud = (rows["loud_ns"] != NEVER) & (weight * rows["peak_g"] > self.trigger_g)
                shaken_s.update(rows["second"][loud].tolist())
                for second, sum_g2 in rows[["second", "sum_g2"]].tolist():
                    squares[second] += sum_g2 / each.rate_hz
        return {second: weight * squares[second] ** 0.5 for second in shaken_s}

    @cached_property
    def watched_s(self) -> set[int]:
        """The seconds of which it has three whole, live and sound components."""
        watched = []
        for each in self.components:
            if (rows := each.rows) is not None and each.rate_hz:
                live = (rows["flags"] & STUCK == 0) & (rows["summed"] >= each.rate_hz - 1)
                seconds = set(rows["second"][live].tolist()) if np.ptp(rows["high_g"]) else set()
                watched.append(seconds - self.suspect_s.get(each.id, set()))
        return set.intersection(*watched) if len(watched) >= 3 else set()

    def struck(self, components: Sequence[ComponentResult], seconds: Collection[int]) -> bool:
        """Whether these components' motion in these seconds began at full size, as from a blow.

        An earthquake builds up, and a structure's response to one does so more slowly still.
        """
        found = [(0.0, 0.0)]  # each component's peak, and how fast it grew to that
        for motion in (each.motion for each in components if each.motion):
            samples_g, rate_hz = motion.acceleration_g, motion.rate_hz
            times_s = np.array([min(seconds) - 1, max(seconds) + 1]) - motion.start_ns / NS
            first, stop = np.clip(times_s * rate_hz, 0, len(samples_g)).astype(int).tolist()
            peak_g = np.abs(np.nan_to_num(samples_g[first:stop])).max(initial=0)
            found.append((peak_g, growth(samples_g, first, stop, rate_hz)))
        return max(found)[1] > self.standing.blow_growth

    def would_exceed(self, voter: SensorSettings, rule: Criterion, gain: float) -> bool:
        """Whether the voter would exceed the rule, had it moved `gain` times as much as this."""
        obe, gain, failed = self.config.obe, gain * self.standing.weight, []
        for each in self.sound:
            rows, total = each.rows, each.total
            if rows is None or total is None or not each.limits or not each.rate_hz:
                continue
            limits = limits_for(obe, voter, self.config.sse, vertical=each.vertical)
            counted = gain * rows["peak_g"] > obe.cav_gate_g
            counted &= np.isin(
                rows["second"], list(self.near_shaking_s - self.suspect_s.get(each.id, set()))
            )
            cav_gs = gain * rows["sum_g"][counted].sum() / each.rate_hz
            known_hz, known_g = each.limits.frequency_hz, total[PSA:]
            order = known_hz.argsort()
            psa_g = gain * np.interp(limits.frequency_hz, known_hz[order], known_g[order], 0, 0)
            failed.append(dict.fromkeys(limits.failed_tests(gain * total[PGA], cav_gs, psa_g), 0))
        return rule.proven_at(failed) is not None

    def bears_out(self, voter: SensorSettings, rule: Criterion) -> bool:
        """No fault is making a weak earthquake strong if this sensor has it strong too.

        A structure cannot say so, as it may be ringing.
        """
        return self.settings.role != "structure" and self.would_exceed(voter, rule, 1.0)

    @cached_property
    def near_shaking_s(self) -> set[int]:
        """Waves take up to a second to cross a site."""
        return {second + step for second in self.shaking_g for step in (-1, 0, 1)}


def trigger_of(sensor: SensorSettings, config: Config) -> float:
    return sensor.trigger_g or config.events.trigger_g


def witnesses_of(record: SensorRecord, site: Iterable[SensorRecord]) -> list[SensorRecord]:
    """Every other sensor of the site that has data is a witness, whether or not it votes."""
    return [each for each in site if each.settings.id != record.settings.id and each.loud_s]


def still_s(witnesses: Sequence[SensorRecord]) -> set[int]:
    """The seconds in which some witness was watching, and none shook."""
    shaken_s = set().union(*(each.near_shaking_s for each in witnesses))
    return set().union(*(each.watched_s for each in witnesses)) - shaken_s


def names_of(records: Sequence[SensorRecord]) -> str:
    names = ", ".join(each.settings.id for each in records[:MAX_NAMED])
    return names + (f" and {more} more" if (more := len(records) - MAX_NAMED) > 0 else "")


def seconds_by_channel(signals: Iterable[SuspectSignal]) -> dict[str, set[int]]:
    seconds: dict[str, set[int]] = {}
    for signal in signals:
        for channel in signal.channels:
            seconds.setdefault(channel, set()).update(signal.seconds)
    return seconds


def spectral_level_g(components: Sequence[ComponentResult]) -> float:
    """The strongest component's mean response from 1 to 10 Hz, which hum and machinery miss."""
    spectra = (c.total[PSA:][c.limits.grid] for c in components if c.limits and c.total is not None)
    return max((float(psa_g.mean()) for psa_g in spectra), default=0)


def proof_ns(components: Sequence[ComponentResult], criterion: Criterion) -> int | None:
    return criterion.proven_at(each.failed for each in components)
