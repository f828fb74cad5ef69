"""One sensor's word, weighed against that of the rest of its site.

A suspect signal (see `axes`) proves nothing alone, and what becomes of it depends on the others:

    the other sensors    the signal                          the sensor
    shook as it did      counts after all                    can exceed, but not clear
    shook otherwise      is a fault on top of the shaking    can exceed on the rest, but not clear
    were still           is a fault                          is judged on the rest
    cannot tell          stays in doubt                      cannot clear if the signal would exceed

A fault's seconds are left out of the measures. A signal in doubt is measured, but proves nothing.

So it is with what a known fault may have left under the shaking (see `remnants`).

And a sensor, or one of its axes, cannot clear an event if it stayed far too quiet (see `quiet`).
Nothing here holds back a signal that is not suspect.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from obewatch.core.packet import code_of
from obewatch.core.times import clock
from obewatch.core.units import NS
from obewatch.criteria.rules import DESIGN_PGA, RULES, SSE, Criterion
from obewatch.engine.channel.state import CLIPPED, FROZEN, NEVER, SPIKE, STEP, STUCK
from obewatch.engine.event.axes import SignalFault, SuspectSignal
from obewatch.engine.event.completeness import DataProblem, Suspicion
from obewatch.engine.event.quiet import SiteShaking, dead_axes
from obewatch.engine.event.remeasure import remeasured, without
from obewatch.engine.event.remnants import remnant_s
from obewatch.engine.event.totals import ComponentResult
from obewatch.engine.event.witnesses import (
    SensorRecord,
    names_of,
    proof_ns,
    seconds_by_channel,
    still_s,
    witnesses_of,
)

# A suspect signal is the earthquake itself if the sensor shows less than this share of a witness's
# shaking apart from the signal. A fault that is added to the shaking leaves all of it to be seen.
UNSEEN_SHARE = 0.1
# The signal may then be this many times that shaking. One live axis may stand on soil above a deep
# witness, but a test signal that replaces all three must not pass for a weak earthquake.
TIMES_WITNESS: Mapping[SignalFault, float] = {"one_axis": 20.0, "same_signal": 2.0, "abrupt": 2.0}

# "notes" reports suspect signals, but leaves the verdict to the rule. "off" does not look for them.
Mode = Literal["on", "notes", "off"]

_SAMPLE_FAULTS = CLIPPED | FROZEN | STUCK | SPIKE | STEP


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
    findings = [_weigh(each, site, mode) for each in site]
    if not closing:
        return findings
    shaking, heard = SiteShaking(site), site if mode == "on" else None
    for n, (record, finding) in enumerate(zip(site, findings, strict=True)):
        dead = dead_axes(record, finding.components, heard, by_response=mode != "off")
        too_quiet = None
        if mode == "on" and record.config.may_decide(record.settings) and record.loud_s:
            too_quiet = shaking.too_quiet(record, finding.components)
        found = [*finding.suspicions, *dead, *filter(None, [too_quiet])]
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
    # A fault may go on for hours, so this must be cheap.
    if not record.shaking_g and not _believed(record, record.signals, witnesses, criterion):
        return None
    return proof_ns(_proving(record, witnesses, criterion), criterion)


def _weigh(record: SensorRecord, site: Sequence[SensorRecord], mode: Mode) -> Finding:
    finding = _weigh_signals(record, site, mode)
    if mode != "on" or not any(each.failed for each in record.components):
        return replace(finding, trusted_for_sse=record.components)
    if found := remnant_s(record.components, record.signals):
        witnesses = witnesses_of(record, site)
        finding = _with_remnants_excused(record, finding, found, still_s(witnesses))
        if proof_ns(finding.trusted, record.criterion) is not None:
            finding = replace(finding, trusted=_proving(record, witnesses, record.criterion))
    # The SSE's signals are weighed apart, so that nothing about it can reach the OBE verdict.
    if proof_ns(record.components, SSE) is None:
        return replace(finding, trusted_for_sse=record.components)
    return replace(finding, trusted_for_sse=_proving(record, witnesses_of(record, site), SSE))


def _with_remnants_excused(
    record: SensorRecord, finding: Finding, found: Mapping[str, set[int]], calm_s: set[int]
) -> Finding:
    """While the ground was still, a remnant is no shaking."""
    if not (excused := {name: s & calm_s for name, s in found.items() if s & calm_s}):
        return finding
    components = [
        _excused(without(c, excused[c.id], record.config), excused[c.id], calm_s)
        if c.id in excused
        else c
        for c in finding.components
    ]
    excused_s = finding.excused_s.union(*excused.values())
    return replace(finding, components=components, excused_s=excused_s, altered=True)


def _proving(
    record: SensorRecord, witnesses: Sequence[SensorRecord], criterion: Criterion
) -> Sequence[ComponentResult]:
    """The components without the faults and remnants that no witness bears out."""
    beliefs = _believed(record, record.signals, witnesses, criterion)
    judged, believed = _judged(record, record.signals, beliefs, criterion)
    faults = [signal for signal in record.signals if signal not in believed]
    if proof_ns(judged, criterion) is None or not (found := remnant_s(record.components, faults)):
        return judged
    rest = [without(each, found.get(each.id, ()), record.config) for each in judged]
    needed = proof_ns(rest, criterion) is None
    borne_out = needed and any(each.bears_out(record.settings, criterion) for each in witnesses)
    return judged if borne_out else rest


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
            fits[-1] = fits[-1] or witness.bears_out(record.settings, rule)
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
    calm_s = still_s(witnesses)
    outcomes: dict[SuspectSignal, tuple[str, bool]] = {}
    excused, in_doubt = [], []
    for signal in signals:
        if signal in believed:
            outcomes[signal] = f"It is counted, since {believed[signal].witness} shook too", True
        elif calm_s.issuperset(signal.seconds):
            still = names_of([w for w in witnesses if not w.watched_s.isdisjoint(signal.seconds)])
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
        [_excused(c, excused_s[c.id], calm_s) if c.id in excused_s else c for c in shown],
        trusted,
        _suspicions(outcomes),
        frozenset().union(*excused_s.values()),
        altered=any(a is not b for a, b in zip(trusted, measured, strict=True)),
    )


def _glitches_harmless(
    record: SensorRecord, finding: Finding, site: Sequence[SensorRecord], mode: Mode
) -> bool:
    """What was removed hides nothing if the ground was still, or if it was only a knock."""
    glitch_s = {second for each in finding.components for second in each.glitch_s}
    if not glitch_s:
        return False
    calm = mode == "on" and not any(each.failed for each in finding.components)
    if calm and still_s(witnesses_of(record, site)) >= glitch_s:
        return True
    recorded = [
        remeasured(c, c.recorded, record.config) if c.recorded else c for c in record.components
    ]
    if proof_ns(recorded, record.criterion) is not None:
        return False
    if not any((c.rows["flags"] & STEP).any() for c in recorded if c.rows is not None):
        others_s = set().union(*record.loud_s.values()) - glitch_s  # a knock lasts no longer
        recorded = [without(each, others_s, record.config) for each in recorded]
    return not any(DESIGN_PGA in each.failed for each in recorded)


def _excused(component: ComponentResult, fault_s: set[int], calm_s: set[int]) -> ComponentResult:
    """A fault is no shaking, and the clipping and steps that come with it hide nothing."""
    assert component.rows is not None
    rows = component.rows.copy()
    rows["loud_ns"][np.isin(rows["second"], list(fault_s))] = NEVER
    rows["flags"][np.isin(rows["second"], list(calm_s))] &= ~_SAMPLE_FAULTS
    first_s, last_s = rows["second"][[0, -1]].tolist()
    spans = [
        span
        for span in component.fault_spans
        if span.fault != "clipped"
        or not calm_s.issuperset(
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
        share = f"{100 * np.min(largest.across_g / largest.along_g):.2g} %"
        alone = "each moved alone" if len(channels) > 1 else "moved alone"
        what = {
            "one_axis": f"{alone}, with {share} as much on the other axes",
            "same_signal": f"carried the same signal, with other motion at {share} of it",
            "abrupt": "began at full size, with another axis still or missing",
        }[fault]
        text = (
            f"{', '.join(map(code_of, channels))} {what}, which ground motion does not do: up to "
            f"{largest.peak_g:.3g} g, in {sum(len(each.seconds) for each in signals)} s from "
            f"{clock(signals[0].start_s * NS)}. {outcome_text}"
        )
        suspicions.append(Suspicion(channels, DataProblem(fault, text, incomplete)))
    return suspicions
