"""One sensor's word, weighed against that of the rest of its site.

A suspect signal (see `axes`) proves nothing alone, and what becomes of it depends on the others:

    the other sensors    the signal                          the sensor
    shook as it did      counts after all                    can exceed, but not clear
    shook otherwise      is a fault on top of the shaking    can exceed on the rest, but not clear
    were still           is a fault                          is judged on the rest
    cannot tell          stays in doubt                      cannot clear if the signal would exceed

A fault's seconds are left out of the measures. A signal in doubt is measured, but proves nothing.

And a sensor, or one of its axes, cannot clear an event if it stayed far too quiet. Nothing here
holds back a signal that is not suspect.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from obewatch.core.messages import Fault
from obewatch.core.packet import code_of
from obewatch.core.times import clock
from obewatch.core.units import NS
from obewatch.criteria.rules import DESIGN_PGA, RULES, SSE, Criterion
from obewatch.engine.channel.state import CLIPPED, FROZEN, NEVER, PGA, SPIKE, STEP, STUCK
from obewatch.engine.event.axes import SignalFault, SuspectSignal
from obewatch.engine.event.completeness import DataProblem
from obewatch.engine.event.remeasure import remeasured
from obewatch.engine.event.totals import ComponentResult
from obewatch.engine.event.witnesses import (
    STANDING,
    SensorRecord,
    proof_ns,
    seconds_by_channel,
    spectral_level_g,
    witnesses_of,
)

# A suspect signal is the earthquake itself if the sensor shows less than this share of a witness's
# shaking apart from the signal. A fault that is added to the shaking leaves all of it to be seen.
UNSEEN_SHARE = 0.1
# The signal may then be this many times that shaking. One live axis may stand on soil above a deep
# witness, but a test signal that replaces all three must not pass for a weak earthquake.
TIMES_WITNESS: Mapping[SignalFault, float] = {"one_axis": 20.0, "same_signal": 2.0, "abrupt": 2.0}
MATTERS_GAIN = 3.0  # shaking matters if this many times as much would exceed the rule
DEAD_SHARE = 0.03  # an axis with less than this share of the strongest one's peak is dead
FIRST_DEAD_SHARE = 0.01  # the share by which event folders without cross-checks were judged
MAX_NAMED = 3

# "notes" reports suspect signals, but leaves the verdict to the rule. "off" does not look for them.
Mode = Literal["on", "notes", "off"]

_SAMPLE_FAULTS = CLIPPED | FROZEN | STUCK | SPIKE | STEP


class Suspicion(NamedTuple):
    channels: Sequence[str]
    problem: DataProblem


@dataclass(frozen=True)
class Finding:
    """How one sensor is to be judged."""

    components: Sequence[ComponentResult]
    trusted: Sequence[ComponentResult]  # the same, less any signal that stays in doubt
    suspicions: Sequence[Suspicion] = ()
    excused_s: frozenset[int] = frozenset()  # seconds of a fault in which the ground was still
    altered: bool = False  # whether any of what it measured is disregarded
    glitches_harmless: bool = False  # whether its steps and spikes are known to hide nothing
    trusted_for_sse: Sequence[ComponentResult] = ()


def cross_check(site: Sequence[SensorRecord], mode: Mode, *, closing: bool) -> list[Finding]:
    findings = [
        replace(_weigh_signals(each, site, mode), trusted_for_sse=_for_sse(each, site, mode))
        for each in site
    ]
    if not closing:
        return findings
    least_ratio = min(standing.times_louder for standing in STANDING.values())
    quiet_g = max((spectral_level_g(each.components) for each in site), default=0) / least_ratio
    for n, (record, finding) in enumerate(zip(site, findings, strict=True)):
        found, too_quiet = [*_dead_axes(record, finding, site, mode)], None
        if mode == "on" and record.config.may_decide(record.settings) and record.loud_s:
            level_g = spectral_level_g(finding.components)
            too_quiet = _too_quiet(record, level_g, site) if level_g < quiet_g else None
        found = [*finding.suspicions, *found, *filter(None, [too_quiet])]
        findings[n] = replace(
            finding,
            suspicions=found,
            altered=finding.altered or bool(too_quiet),
            glitches_harmless=mode != "off" and _glitches_harmless(record, finding, site, mode),
        )
    return findings


def checked_proof_ns(
    record: SensorRecord, witnesses: Sequence[SensorRecord], criterion: Criterion
) -> int | None:
    """When the sensor exceeded the criterion, on what may be believed of its data so far."""
    believed = _believed(record, record.signals, witnesses, criterion)
    if not believed and not record.shaking_g:  # A fault may go on for hours, so this must be cheap.
        return None
    return proof_ns(_judged(record, record.signals, believed, criterion)[0], criterion)


def _for_sse(
    record: SensorRecord, site: Sequence[SensorRecord], mode: Mode
) -> Sequence[ComponentResult]:
    """The SSE's signals are weighed apart, so that nothing about it can reach the OBE verdict."""
    if mode != "on" or proof_ns(record.components, SSE) is None:
        return record.components
    believed = _believed(record, record.signals, witnesses_of(record, site), SSE)
    return _judged(record, record.signals, believed, SSE)[0]


class _Belief(NamedTuple):
    seconds: int  # how many of the signal's first seconds count
    witness: str


def _believed(
    record: SensorRecord,
    signals: Sequence[SuspectSignal],
    witnesses: Sequence[SensorRecord],
    rule: Criterion,
) -> dict[SuspectSignal, _Belief]:
    """The signals that a witness bears out, in whole or in part."""
    believed = dict[SuspectSignal, _Belief]()
    for signal in signals:
        for witness in witnesses:
            shaking_g = np.cumsum([witness.shaking_g.get(s, 0) for s in signal.seconds])
            if not shaking_g[-1]:
                continue
            fits = signal.across_g.cumsum() < UNSEEN_SHARE * shaking_g
            fits &= signal.along_g.cumsum() < TIMES_WITNESS[signal.fault] * shaking_g
            # No fault is making a weak earthquake strong if the witness has it strong too. A
            # structure cannot say so, as it may be ringing.
            if not fits[-1] and witness.settings.role != "structure":
                fits[-1] = witness.would_exceed(record.settings, rule, 1.0)
            seconds = int(np.flatnonzero(fits).max(initial=-1)) + 1
            if seconds > believed.get(signal, _Belief(0, "")).seconds:
                believed[signal] = _Belief(seconds, witness.settings.id)
            if fits[-1]:
                break
    return believed


def _judged(
    record: SensorRecord,
    signals: Sequence[SuspectSignal],
    believed: Mapping[SuspectSignal, _Belief],
    criterion: Criterion,
) -> tuple[Sequence[ComponentResult], Mapping[SuspectSignal, _Belief]]:
    """The components to judge, and the beliefs behind them. A proof that needs none has none."""
    sound = _without(record, signals, {})
    if not believed or proof_ns(sound, criterion) is not None:
        return sound, {}
    return _without(record, signals, believed), believed


def _without(
    record: SensorRecord,
    signals: Sequence[SuspectSignal],
    believed: Mapping[SuspectSignal, _Belief],
) -> Sequence[ComponentResult]:
    left_out = seconds_by_channel(signals)
    for signal, belief in believed.items():
        for channel in signal.channels:
            left_out[channel] -= set(signal.seconds[: belief.seconds])
    return record.sound if left_out == record.suspect_s else record.without(left_out)


def _telling(record: SensorRecord) -> Sequence[SuspectSignal]:
    """The suspect signals that could mislead. A knock is left alone, as is a faint P wave."""
    measured, obe = record.components, record.config.obe
    flagged = {
        c.id for c in measured if c.rows is not None and (c.rows["flags"] & _SAMPLE_FAULTS).any()
    }
    failed = any(each.failed.keys() - SSE.tests for each in measured)
    if not (flagged or failed) or not record.signals:
        return []
    for rule in (*RULES.values(), record.criterion):
        if len({rule.proven_at(c.failed for c in each) for each in (measured, record.sound)}) > 1:
            return record.signals
    pga_g = min(float(each.limits.by_test[DESIGN_PGA]) for each in measured if each.limits)
    return [
        signal
        for signal in record.signals
        if signal.peak_g > pga_g
        or (signal.peak_g > obe.cav_gate_g and signal.along_g.sum() > obe.rg1166.cav_limit_gs)
        or not flagged.isdisjoint(signal.channels)
    ]


def _weigh_signals(record: SensorRecord, site: Sequence[SensorRecord], mode: Mode) -> Finding:
    measured = record.components
    if mode == "off" or not (signals := _telling(record)):
        return Finding(measured, measured)
    if mode == "notes":
        outcome = "It is counted all the same, since no site file names a sensor to check it"
        return Finding(measured, measured, _suspicions(dict.fromkeys(signals, (outcome, False))))

    witnesses, criterion = witnesses_of(record, site), record.criterion
    borne_out = _believed(record, signals, witnesses, criterion)
    trusted, believed = _judged(record, signals, borne_out, criterion)
    shaken_s = set().union(*(each.near_shaking_s for each in witnesses))
    still_s = _still_s(witnesses)
    outcomes: dict[SuspectSignal, tuple[str, bool]] = {}
    excused, in_doubt = [], []
    for signal in signals:
        if signal in believed:
            outcomes[signal] = f"It is counted, since {believed[signal].witness} shook too", True
        elif still_s.issuperset(signal.seconds):
            still = _names([w for w in witnesses if not w.watched_s.isdisjoint(signal.seconds)])
            outcomes[signal] = f"It is disregarded, since the ground was still at {still}", False
            excused.append(signal)
        elif not (shaken_s | record.shaking_g.keys()).isdisjoint(signal.seconds):
            outcomes[signal] = "It is disregarded, and hides the shaking of that time", True
        else:
            # One axis that builds up alone may be all that is left of an earthquake.
            serious = signal.built_up or proof_ns(measured, criterion) is not None
            outcomes[signal] = "No other sensor can tell whether the ground moved", serious
            in_doubt.append(signal)
    shown = trusted
    if in_doubt:
        shown = _without(record, [each for each in signals if each not in in_doubt], believed)
    excused_s = seconds_by_channel(excused)
    return Finding(
        [_excused(c, excused_s[c.id], still_s) if c.id in excused_s else c for c in shown],
        trusted,
        _suspicions(outcomes),
        frozenset().union(*excused_s.values()),
        altered=any(a is not b for a, b in zip(trusted, measured, strict=True)),
    )


def _still_s(witnesses: Sequence[SensorRecord]) -> set[int]:
    """The seconds in which some witness was watching, and none shook."""
    shaken_s = set().union(*(each.near_shaking_s for each in witnesses))
    return set().union(*(each.watched_s for each in witnesses)) - shaken_s


def _glitches_harmless(
    record: SensorRecord, finding: Finding, site: Sequence[SensorRecord], mode: Mode
) -> bool:
    """What was removed hides nothing if the ground was still, or if it was only a knock."""
    glitch_s = {
        second
        for each in finding.components
        if each.rows is not None
        for second in each.rows["second"][each.rows["flags"] & (SPIKE | STEP) > 0].tolist()
    }
    if not glitch_s:
        return False
    calm = mode == "on" and not any(each.failed for each in finding.components)
    if calm and _still_s(witnesses_of(record, site)) >= glitch_s:
        return True
    recorded = [
        remeasured(c, c.recorded, record.config) if c.recorded else c for c in record.components
    ]
    return proof_ns(recorded, record.criterion) is None and not any(
        DESIGN_PGA in each.failed for each in recorded
    )


def _excused(component: ComponentResult, fault_s: set[int], still_s: set[int]) -> ComponentResult:
    """A fault is no shaking, and the clipping and steps that come with it hide nothing."""
    assert component.rows is not None
    rows = component.rows.copy()
    rows["loud_ns"][np.isin(rows["second"], list(fault_s))] = NEVER
    rows["flags"][np.isin(rows["second"], list(still_s))] &= ~_SAMPLE_FAULTS
    first_s, last_s = rows["second"][[0, -1]].tolist()
    spans = [
        span
        for span in component.fault_spans
        if span.fault != "clipped"
        or not still_s.issuperset(
            range(max(span.start_ns // NS, first_s), min((span.end_ns - 1) // NS, last_s) + 1)
        )
    ]
    return replace(component, rows=rows, fault_spans=spans)


def _suspicions(outcomes: Mapping[SuspectSignal, tuple[str, bool]]) -> list[Suspicion]:
    """Signals of one kind, on the same channels and with the same outcome, share their words."""
    groups: dict[tuple[SignalFault, tuple[str, ...], str, bool], list[SuspectSignal]] = {}
    for signal, outcome in outcomes.items():
        groups.setdefault((signal.fault, signal.channels, *outcome), []).append(signal)
    suspicions = []
    for (fault, channels, outcome_text, incomplete), signals in groups.items():
        largest = max(signals, key=lambda signal: signal.peak_g)
        share = f"{100 * np.min(largest.across_g / largest.along_g):.2g} % as much"
        what = {
            "one_axis": f"moved alone, with {share} on the other axes",
            "same_signal": f"carried the same signal, with {share} of any other",
            "abrupt": "began at full size, with another axis still or missing",
        }[fault]
        text = (
            f"{', '.join(map(code_of, channels))} {what}, which ground motion does not do: up to "
            f"{largest.peak_g:.3g} g, in {sum(len(each.seconds) for each in signals)} s from "
            f"{clock(signals[0].start_s * NS)}. {outcome_text}"
        )
        suspicions.append(Suspicion(channels, DataProblem(fault, text, incomplete)))
    return suspicions


def _dead_axes(
    record: SensorRecord, finding: Finding, site: Sequence[SensorRecord], mode: Mode
) -> Iterator[Suspicion]:
    """A dead component may still send its digitiser's noise."""
    peaks_g = {c.id: c.total[PGA] for c in finding.components if c.total is not None}
    moved = [name for name, peak_g in peaks_g.items() if peak_g > record.trigger_g]
    share = FIRST_DEAD_SHARE if mode == "off" else DEAD_SHARE
    floor_g = min(share * max((peaks_g[name] for name in moved), default=0), record.trigger_g)
    for name in [name for name, peak_g in peaks_g.items() if 0 < peak_g < floor_g]:
        # One axis moving alone is a knock or a test signal, unless another sensor shook with it.
        dead = len(moved) > 1 or (
            mode == "on"
            and any(
                not record.loud_s[moved[0]].isdisjoint(witness.shaking_g)
                for witness in witnesses_of(record, site)
            )
        )
        fault: Fault | None = "stuck" if dead else None
        text = f"{code_of(name)} shows none of the shaking, and may be dead"
        yield Suspicion([name], DataProblem(fault, text, incomplete=dead))


def _too_quiet(
    record: SensorRecord, level_g: float, site: Sequence[SensorRecord]
) -> Suspicion | None:
    """The site is at least evenly split against the voter, and shook enough to matter."""
    witnesses, rule = witnesses_of(record, site), record.criterion
    levels_g = {each: spectral_level_g(each.sound) for each in witnesses}
    louder = [w for w in witnesses if levels_g[w] > w.standing.times_louder * level_g]
    strong = [
        w for w in louder if not w.struck and w.would_exceed(record.settings, rule, MATTERS_GAIN)
    ]
    if not strong or not (shaking_g := strong[0].shaking_g):
        return None
    # A load dropped beside one sensor leaves the others as quiet as the voter.
    strongest_s = max(shaking_g, key=shaking_g.__getitem__)
    agreeing = [w for w in witnesses if w not in louder and strongest_s in w.watched_s]
    if sum(w.standing.weight for w in louder) < sum(w.standing.weight for w in agreeing):
        return None
    text = (
        f"It stayed far quieter than the rest of the site: its mean response from 1 to 10 Hz was "
        f"{level_g:.2g} g, against {min(levels_g[w] for w in louder):.2g} g or more at "
        f"{_names(louder)}. Check its cable, power and gain"
    )
    return Suspicion([each.id for each in record.components], DataProblem("too_quiet", text))


def _names(records: Sequence[SensorRecord]) -> str:
    names = ", ".join(each.settings.id for each in records[:MAX_NAMED])
    return names + (f" and {more} more" if (more := len(records) - MAX_NAMED) > 0 else "")
