"""Sensors and axes that stayed too quiet to clear an event.

An input that is unplugged or has lost its gain still sends its digitiser's noise, so its data look
complete. Only the shaking that the other axes and sensors recorded shows what it missed.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from math import inf

import numpy as np

from obewatch.core.messages import Fault
from obewatch.core.packet import code_of
from obewatch.core.times import clock
from obewatch.core.units import NS
from obewatch.engine.channel.state import NEVER, PGA
from obewatch.engine.event.completeness import DataProblem, Suspicion
from obewatch.engine.event.remeasure import without
from obewatch.engine.event.totals import ComponentResult, peaks_by_second_g
from obewatch.engine.event.witnesses import (
    STANDING,
    SensorRecord,
    names_of,
    spectral_level_g,
    still_s,
    witnesses_of,
)

MATTERS_GAIN = 3.0  # shaking matters if this many times as much would exceed the rule
DEAD_SHARE = 0.01  # an axis with less than this share of another one's peak is dead
DEAF_SHARE = 0.05  # and so is a quiet one with less than this share of its mean response
KNOCK_S = 2  # a knock begins at full size, and is loud in no more seconds than this
SECOND_MARGIN = 3.0  # two sensors may differ this much more in one second than over an event
RINGING_SHARE = 1 / 4  # a structure may ring on at this share of its peak when the ground is still
MISSED_SHARE = 1 / 5  # of a witness's response; what gives less may be a machine beside it
MAX_RATIO_RANGE = 20.0  # through one earthquake, two sensors' ratio varies by less than this
EDGES = 2  # seconds in which a connection broke or came back, and which that ratio leaves out
_LEAST_TIMES_LOUDER = min(standing.times_louder for standing in STANDING.values())


def _swings_g(components: Iterable[ComponentResult]) -> dict[int, float]:
    """The most that the ground can have moved them, in each second or those beside it."""
    found: dict[int, float] = {}
    for rows in (each.rows for each in components if each.rows is not None):
        sizes_g = (rows["high_g"] - rows["low_g"]) / 2
        for second, size_g in zip(rows["second"].tolist(), sizes_g.tolist(), strict=True):
            for near in (second - 1, second, second + 1):
                found[near] = max(found.get(near, 0.0), size_g)
    return found


def dead_axes(
    record: SensorRecord,
    components: Sequence[ComponentResult],
    site: Sequence[SensorRecord] | None,
    *,
    by_response: bool,
) -> Iterator[Suspicion]:
    """Without a `site`, only whole events are compared, and only among the sensor's own axes."""
    peaks_g = {c.id: c.total[PGA] for c in components if c.total is not None}
    moved = [name for name, peak_g in peaks_g.items() if peak_g > record.trigger_g]
    floor_g = min(DEAD_SHARE * max((peaks_g[name] for name in moved), default=0), record.trigger_g)
    top_level_g = spectral_level_g(components)
    for axis in (each for each in components if moved and each.id in peaks_g):
        name = code_of(axis.id)
        # An open input's noise or hum can have large peaks, but has little from 1 to 10 Hz.
        deaf = by_response and spectral_level_g([axis]) < DEAF_SHARE * top_level_g
        deaf &= not record.loud_s[axis.id]
        if peaks_g[axis.id] > 0 and (peaks_g[axis.id] < floor_g or deaf):
            missed_s = {other: record.loud_s[other] for other in moved if record.loud_s[other]}
            dead = _was_shaking(record, missed_s, site)
            fault: Fault | None = "stuck" if dead else None
            text = f"{name} shows none of the shaking, and may be dead"
            yield Suspicion([axis.id], DataProblem(fault, text, incomplete=dead))
        elif site is not None and _was_shaking(record, missed_s := _missed(axis, components), site):
            seconds = set().union(*missed_s.values())
            text = (
                f"{name} shows none of the shaking in {len(seconds)} s from "
                f"{clock(min(seconds) * NS)}, and may have a loose connection"
            )
            yield Suspicion([axis.id], DataProblem("stuck", text))


def _missed(axis: ComponentResult, components: Sequence[ComponentResult]) -> dict[str, set[int]]:
    """For each other axis, the seconds in which it was loud and this one all but still."""
    own_g, found = _swings_g([axis]), dict[str, set[int]]()
    for other in components:
        if other is not axis and (rows := other.rows) is not None:
            loud = rows[rows["loud_ns"] != NEVER][["second", "peak_g", "vibration_peak_g"]]
            for second, peak_g, vibration_g in loud.tolist():
                if 0 < own_g.get(second, 0) < DEAD_SHARE * (peak_g - vibration_g):
                    found.setdefault(other.id, set()).add(second)
    return found


def _was_shaking(
    record: SensorRecord, loud_s: Mapping[str, set[int]], site: Sequence[SensorRecord] | None
) -> bool:
    """Whether these axes' loud seconds were the ground's, and not a knock or a test signal."""
    if site is None or not loud_s:
        return len(loud_s) > 1
    seconds, witnesses = set().union(*loud_s.values()), witnesses_of(record, site)
    if any(not seconds.isdisjoint(witness.shaking_g) for witness in witnesses):
        return True
    if len(loud_s) > 1:
        if record.signals and still_s(witnesses) >= seconds:
            return False
        return len(seconds) > KNOCK_S or not record.struck(record.components, seconds)
    [live] = (each for each in record.components if each.id in loud_s)
    if live.cav_bound_gs is not None or still_s(witnesses) >= seconds:  # a machine, or a fault
        return False
    faint = live.total is None or live.total[PGA] <= record.config.obe.cav_gate_g
    return not (faint or record.struck([live], seconds))


class SiteShaking:
    """What a site's sensors recorded of one event, with which each voter is compared."""

    def __init__(self, site: Sequence[SensorRecord]) -> None:
        self._site = site

    @cached_property
    def _top_level_g(self) -> float:
        return max(spectral_level_g(each.components) for each in self._site)

    @cached_property
    def _top_peaks_g(self) -> Mapping[int, float]:
        channels = (c.rows for each in self._site for c in each.components if c.rows is not None)
        return peaks_by_second_g(rows[rows["loud_ns"] != NEVER] for rows in channels)

    def too_quiet(
        self, voter: SensorRecord, components: Sequence[ComponentResult]
    ) -> Suspicion | None:
        """The site is at least evenly split against the voter, and shook enough to matter."""
        level_g, own_g = spectral_level_g(components), _swings_g(components)
        # Nearly every voter is cleared here, which spares a large site from comparing all pairs.
        if _LEAST_TIMES_LOUDER * level_g >= self._top_level_g and not any(
            peak_g > _LEAST_TIMES_LOUDER * own_g.get(second, inf)
            for second, peak_g in self._top_peaks_g.items()
        ):
            return None

        witnesses = witnesses_of(voter, self._site)
        levels_g = {each: spectral_level_g(each.sound) for each in witnesses if each.shaking_g}
        louder = [w for w in levels_g if levels_g[w] > w.standing.times_louder * level_g]
        if _outweighed(voter, own_g, {w: w.shaking_g.keys() for w in louder}, witnesses):
            text = (
                "It stayed far quieter than the rest of the site: its mean response from 1 to 10 "
                f"Hz was {level_g:.2g} g, against {min(levels_g[w] for w in louder):.2g} g or more "
                f"at {names_of(louder)}. Check its cable, power and gain"
            )
            return Suspicion([each.id for each in components], DataProblem("too_quiet", text))
        missed_s = {w: seconds for w in levels_g if (seconds := _shook_alone_s(w, own_g))}
        if _outweighed(voter, own_g, missed_s, witnesses):
            seconds = set().union(*missed_s.values())
            text = (
                f"It showed next to nothing in {len(seconds)} s from {clock(min(seconds) * NS)}, "
                f"while the ground shook at {names_of([*missed_s])}. Check its cable and power"
            )
            return Suspicion([each.id for each in components], DataProblem("too_quiet", text))
        return None


def _far_louder_g(witness: SensorRecord, own_g: float) -> float:
    """In a second in which a sound voter moves this far, the witness's shaking stays under this."""
    return SECOND_MARGIN * witness.standing.times_louder * own_g


def _shook_alone_s(witness: SensorRecord, own_g: Mapping[int, float]) -> set[int]:
    """The seconds in which the witness shook, from 1 to 10 Hz, and the voter all but did not."""
    shaking_g = witness.shaking_g

    def alone_s(lag_s: int) -> set[int]:
        return {
            second
            for second, size_g in shaking_g.items()
            if size_g > _far_louder_g(witness, own_g.get(second + lag_s, inf))
        }

    least_g = RINGING_SHARE * max(shaking_g.values()) if witness.settings.role == "structure" else 0
    driven_s = {second for second, size_g in shaking_g.items() if size_g > least_g}
    silent_s = alone_s(0)
    if not (seconds := driven_s & silent_s):
        return seconds
    # If the two records agree once they are lined up, only their clocks differ.
    if driven_s.isdisjoint(alone_s(round(_middle_s(own_g) - _middle_s(shaking_g)))):
        return set()
    # A loose connection is all or nothing, so the voter must follow the rest of that shaking.
    its_g, shared_s = _swings_g(witness.components), own_g.keys() & (shaking_g.keys() - silent_s)
    ratios = sorted(own_g[s] / its_g[s] for s in shared_s if its_g[s])[EDGES:]
    adjoining = not shared_s.isdisjoint(s + step for s in seconds for step in (-2, -1, 1, 2))
    if not (adjoining and ratios) or ratios[-1] > MAX_RATIO_RANGE * ratios[0]:
        return set()
    others_s = own_g.keys() - seconds
    level_g = spectral_level_g([without(c, others_s, witness.config) for c in witness.sound])
    return seconds if level_g > MISSED_SHARE * spectral_level_g(witness.sound) else set()


def _middle_s(sizes_g: Mapping[int, float]) -> float:
    """The mean time of the energy."""
    return float(np.average([*sizes_g], weights=np.square([*sizes_g.values()]) + 1e-30))


def _outweighed(
    voter: SensorRecord,
    own_g: Mapping[int, float],
    louder_s: Mapping[SensorRecord, Collection[int]],
    witnesses: Sequence[SensorRecord],
) -> bool:
    """Whether the voter must yield to these witnesses, each far louder in the given seconds."""
    for witness, seconds in louder_s.items():
        # A blow is felt only nearby, though several sensors of one structure may feel it.
        local = len(louder_s) == 1 or witness.settings.role == "structure"
        if local and witness.struck(witness.sound, seconds):
            continue
        if witness.would_exceed(voter.settings, voter.criterion, MATTERS_GAIN):
            second = max(seconds, key=witness.shaking_g.__getitem__)
            agreeing = [
                each
                for each in witnesses
                if each not in louder_s
                and second in each.watched_s
                and each.shaking_g.get(second, 0) <= _far_louder_g(each, own_g.get(second, inf))
            ]
            return _weight(louder_s) >= _weight(agreeing)
    return False


def _weight(records: Collection[SensorRecord]) -> float:
    return sum(each.standing.weight for each in records)
