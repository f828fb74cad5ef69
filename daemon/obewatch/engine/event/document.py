"""From a snapshot to the event document. This touches no live state, so any thread may do it."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from datetime import datetime
from typing import Any, cast

import numpy as np

from obewatch.core.calibration import calibration_warnings
from obewatch.core.messages import (
    AsRecorded,
    Check,
    Comparison,
    Component,
    EventDocument,
    Jma,
    Measures,
    RuleResult,
    SensorResult,
    Spectrum,
    SseBand,
    SseResult,
    Verdict,
    rounded,
)
from obewatch.core.settings.site import Config
from obewatch.core.times import to_datetime
from obewatch.core.units import NS
from obewatch.criteria.limits import Limits
from obewatch.criteria.rules import (
    FALLBACK,
    RULE_TESTS,
    RULES,
    SSE,
    SSE_HIGH,
    Criterion,
    Test,
)
from obewatch.criteria.voting import foundations_vote, vote, votes
from obewatch.engine.channel.seconds import Total
from obewatch.engine.channel.state import CAV, ENERGY, PGA, PSA
from obewatch.engine.event import closing, reasons
from obewatch.engine.event.completeness import Window
from obewatch.engine.event.remeasure import remeasured
from obewatch.engine.event.snapshot import SensorSnapshot, Snapshot
from obewatch.engine.event.totals import ComponentResult
from obewatch.measures.jma import jma_class, jma_intensity, mmi_from_a0
from obewatch.measures.motion import ARIAS_MS_PER_G2S

# The faults that are our reading of the samples, and not a lack of them.
_JUDGEMENTS = ("spike", "step", "one_axis", "same_signal", "abrupt", "too_quiet")
_LEFT_OUT = ("calibrating", "gap", "stale")  # what a span that is flagged as a calibration causes


def describe(
    snapshot: Snapshot,
    spectra_of: Collection[str] = (),
    map_sensors: Callable[..., Iterable[SensorResult]] = map,
) -> EventDocument:
    """While the event is open, only the sensors in `spectra_of` have their spectra.

    Give an executor's `map` to measure several sensors at once.
    """
    config, window, rule = snapshot.config, snapshot.window, snapshot.config.obe.rule
    sensors = list(
        map_sensors(lambda s: _sensor(s, config, s.settings.id in spectra_of), snapshot.sensors)
    )
    voters = [sensor for sensor in sensors if votes(sensor.role)]
    (verdict, exceeded_ns, decided_by), needed = snapshot.obe, config.obe.votes_needed
    deciders = [sensor for sensor in sensors if sensor.role == decided_by]
    return EventDocument(
        site=config.site.name,
        event_id=snapshot.event_id,
        revision=1,
        open=window.open,
        rule=rule,
        verdict=verdict,
        exceeded_at=_moment(exceeded_ns),
        reasons=[
            *(
                map(reasons.interruption, snapshot.interrupted)
                if verdict == "indeterminate"
                else ()
            ),
            *reasons.event_reasons(verdict, sensors, needed, snapshot.cut_short, decided_by),
        ],
        rules={each: snapshot.verdict(each) for each in RULES},
        decided_by=decided_by,
        sse=_sse(snapshot, sensors) if config.sse else None,
        borderline=any(sensor.borderline for sensor in voters),
        sensors_disagree={"exceeded", "not_exceeded"} <= {sensor.verdict for sensor in voters},
        advisories=[f"{sensor.id}: {text}" for sensor in deciders for text in sensor.advisories],
        triggered_at=_moment(snapshot.trigger_ns),
        shaking_until=_moment(
            (shaking_s[-1] + 1) * NS if len(shaking_s := window.shaking_s) else None
        ),
        start=to_datetime(window.start_s * NS),
        end=to_datetime(window.stop_s * NS),
        samples=snapshot.samples,
        verdict_as_recorded=_verdict_as_recorded(sensors, needed),
        sensors=sensors,
        notes=calibration_warnings((c.id, c.epoch) for s in snapshot.sensors for c in s.components),
    )


def live_measures(limits: Limits, total: Total, *, with_spectrum: bool) -> dict[str, Any]:
    """The measures that are kept up live, as fields of a `Measures` message."""
    sums, (average_g, ratio) = total[:PSA].tolist(), limits.average_and_ratio(total[PSA:])
    measures: dict[str, Any] = {
        "pga_g": sums[PGA],
        "cav_std_gs": sums[CAV],
        "sa_avg_g": average_g,
        "spectrum_ratio": ratio,
        "arias_ms": ARIAS_MS_PER_G2S * sums[ENERGY],
    }
    if with_spectrum:
        frequency_hz, psa_g = (rounded(a[limits.grid]) for a in (limits.frequency_hz, total[PSA:]))
        measures["spectrum"] = Spectrum(frequency_hz=frequency_hz, psa_g=psa_g)
    return measures


def describe_jma(a0_gal: float | None, components: int) -> Jma:
    if not a0_gal:  # no motion at all has no logarithm
        return Jma(a0_gal=a0_gal, components=components)
    intensity = jma_intensity(a0_gal)
    return Jma(
        a0_gal=a0_gal,
        intensity=intensity,
        intensity_class=jma_class(intensity),
        mmi=mmi_from_a0(a0_gal),
        components=components,
    )


def _moment(time_ns: int | None) -> datetime | None:
    return None if time_ns is None else to_datetime(time_ns)


def _sensor(sensor: SensorSnapshot, config: Config, with_spectra: bool) -> SensorResult:
    rule, components, settings = config.obe.rule, sensor.components, sensor.settings
    described = [_component(sensor, each, config, with_spectra) for each in components]
    comparisons = {test: _comparison(test, components, sensor.complete) for test in RULE_TESTS}
    rules = {
        name: RuleResult(
            verdict=sensor.verdict(each),
            exceeded_at=_moment(sensor.exceeded_ns(each)),
            comparisons=[comparisons[test] for test in each.tests],
        )
        for name, each in RULES.items()
    }
    fallback = _spectrum_only(sensor, FALLBACK) if config.falls_back_on(settings) else None
    own = fallback or rules[rule]
    if sensor.window.open:
        jma = describe_jma(sensor.a0_gal, sum(bool(each.samples) for each in components))
        fourier = None
    else:
        jma = describe_jma(*closing.whole_a0_gal(components))
        fourier = closing.spectral_intensity(components, settings.site_amplification)

    cav = comparisons[RULES[rule].cav_test]
    spectral = [comparisons[test].result for test in RULES[rule].spectrum_check]
    spectral = [each.result for each in fallback.comparisons] if fallback else spectral
    # The range is of all the motion, so it says nothing where steady vibration was left out.
    exact = [c for c, own in zip(described, components, strict=True) if own.cav_bound_gs is None]
    ranges = [each.cav_range_gs for each in exact if each.cav_range_gs]
    low_gs, high_gs = np.max(ranges, axis=0) if ranges else (0, 0)
    borderline = bool(not fallback and cav.limit and low_gs <= cav.limit < high_gs)

    problems = sensor.all_problems
    texts = [each.text for each in problems if each.incomplete]
    measured = [*reasons.rule_reasons(FALLBACK if fallback else RULES[rule], own.comparisons)]
    texts = texts + measured if own.verdict == "indeterminate" else measured + texts
    if borderline:
        texts.append(f"Borderline: CAV is {low_gs:.3g} to {high_gs:.3g} g·s as its windows shift")
    return SensorResult(
        id=settings.id,
        role=settings.role,
        verdict=own.verdict,
        exceeded_at=own.exceeded_at,
        spectrum_check="exceeded" if "exceeded" in spectral else spectral[0],
        cav_check=cav.result,
        complete=sensor.complete,
        borderline=borderline,
        reasons=texts + [each.text for each in problems if not each.incomplete],
        advisories=[*reasons.advisories(config.advisory, jma, described)],
        rules=rules,
        fallback=fallback,
        sse=_spectrum_only(sensor, SSE) if config.sse and config.may_decide(settings) else None,
        jma=jma,
        fourier_intensity=fourier,
        bypasses=[span.bypass for span in sensor.bypasses],
        components=described,
        suspicions=sensor.suspicions,
        as_recorded=_as_recorded(sensor, config),
    )


def _spectrum_only(sensor: SensorSnapshot, criterion: Criterion) -> RuleResult:
    """A band is exceeded only where that is proven, and is left out if it has no limit."""
    comparisons, limits = [], [each.limits for each in sensor.components if each.limits]
    for test in (t for t in criterion.tests if all(each.applies(t) for each in limits)):
        comparison = _comparison(test, sensor.trusted(criterion), complete=False)
        if comparison.result != "exceeded":
            complete = sensor.complete and not (test is SSE_HIGH and sensor.too_slow_for_sse)
            comparison = _comparison(test, sensor.components, complete)
            if comparison.result == "exceeded":
                comparison.result, comparison.exceeded_at = "unknown", None
        comparisons.append(comparison)
    return RuleResult(
        verdict=sensor.verdict(criterion),
        exceeded_at=_moment(sensor.exceeded_ns(criterion)),
        comparisons=comparisons,
    )


def _sse(snapshot: Snapshot, sensors: Sequence[SensorResult]) -> SseResult:
    verdict, exceeded_ns, decided_by = snapshot.sse
    texts = [*reasons.sse_reasons(verdict, [s for s in sensors if s.role == decided_by])]
    if verdict == "indeterminate":
        texts = [*_sse_lacks(snapshot)][: reasons.MAX_SENSORS_QUOTED] + texts
    return SseResult(
        verdict=verdict,
        exceeded_at=_moment(exceeded_ns),
        bands=[cast(SseBand, band) for band in snapshot.sse_bands],
        decided_by=decided_by,
        reasons=texts,
    )


def _sse_lacks(snapshot: Snapshot) -> Iterator[str]:
    if snapshot.cut_short:
        yield "The shaking outlasted the longest event"
    yield from map(reasons.interruption, snapshot.interrupted)
    for sensor in snapshot.voters + snapshot.foundations:
        name = sensor.settings.id
        yield from (f"{name}: {each.text}" for each in sensor.all_problems if each.incomplete)
        if slow := sensor.too_slow_for_sse:
            yield f"{name}: {slow[0].rate_hz:g} samples a second are too few to clear the SSE"


def _as_recorded(sensor: SensorSnapshot, config: Config) -> AsRecorded | None:
    """So that an engineer can overrule the glitch detector, the cross-checks and the flags."""
    altered = sensor.finding.altered or any(each.recorded for each in sensor.measured)
    if sensor.window.open or not altered:
        return None
    components = [remeasured(c, c.recorded, config) if c.recorded else c for c in sensor.measured]
    criterion = FALLBACK if config.falls_back_on(sensor.settings) else RULES[config.obe.rule]
    exceeded_ns = criterion.proven_at(each.failed for each in components)
    restored = [c.id for c in sensor.measured if _whole_as_recorded(c, sensor.window)]
    made_good = [p for name in restored for p in sensor.problems[name] if p.fault in _LEFT_OUT]
    lacking = any(
        each.incomplete and each.fault not in _JUDGEMENTS and each not in made_good
        for each in sensor.all_problems
    )
    unproven: Verdict = "indeterminate" if lacking else "not_exceeded"
    return AsRecorded(
        verdict=unproven if exceeded_ns is None else "exceeded",
        exceeded_at=_moment(exceeded_ns),
        components=[
            Measures(
                id=c.id,
                vertical=c.vertical,
                **live_measures(c.limits, c.total, with_spectrum=False),
            )
            for c in components
            if c.limits and c.total is not None
        ],
    )


def _whole_as_recorded(component: ComponentResult, window: Window) -> bool:
    """Whether it lacks samples only where they were flagged as a calibration."""
    if not (motion := component.recorded) or np.isnan(motion.acceleration_g).any():
        return False
    flagged = any(span.fault == "calibrating" for span in component.fault_spans)
    missing_s = window.stop_s - window.start_s - len(motion.acceleration_g) / motion.rate_hz
    return flagged and missing_s < (2 if window.whole_input else 2 / motion.rate_hz)


def _verdict_as_recorded(sensors: Sequence[SensorResult], needed: int) -> Verdict | None:
    if not any(sensor.as_recorded for sensor in sensors):
        return None
    verdict = vote([(s.as_recorded or s).verdict for s in sensors if votes(s.role)], needed)
    if verdict != "indeterminate":
        return verdict
    return foundations_vote([(s.as_recorded or s).verdict for s in sensors if s.fallback])


def _component(
    sensor: SensorSnapshot, component: ComponentResult, config: Config, spectrum: bool
) -> Component:
    problems, measures = sensor.problems_of(component.id), {}
    if (limits := component.limits) and (total := component.total) is not None:
        measures = live_measures(limits, total, with_spectrum=spectrum)
        if (motion := component.motion) and not sensor.window.open:
            measures |= closing.closing_measures(motion, limits, total[PSA:], config.obe.cav_gate_g)
    return Component(
        id=component.id,
        vertical=component.vertical,
        rate_hz=component.rate_hz,
        baseline_g=component.filter_state["baseline"] if component.filter_state else None,
        complete=bool(component.samples)
        and not sensor.window.open
        and not any(each.incomplete for each in problems),
        faults=list(dict.fromkeys(problem.fault for problem in problems if problem.fault)),
        **measures,
    )


def _comparison(test: Test, components: Sequence[ComponentResult], complete: bool) -> Comparison:
    """Compare the component that does worst in this test with its limit."""
    failed_ns = min((c.failed[test] for c in components if test in c.failed), default=None)
    in_doubt = any(test in each.may_have_failed for each in components)
    result: Check = "not_exceeded" if complete and not in_doubt else "unknown"
    comparison = Comparison(
        test=test.name,
        result=result if failed_ns is None else "exceeded",
        unit=test.measure.unit,
        exceeded_at=_moment(failed_ns),
    )
    worst = -1.0
    for component in components:
        if (limits := component.limits) is None or (total := component.total) is None:
            continue
        value, limit, frequency_hz = limits.compare(test, total[PGA], total[CAV], total[PSA:])
        if value / limit > worst:
            worst, comparison.component = value / limit, component.id
            comparison.value, comparison.limit, comparison.frequency_hz = value, limit, frequency_hz
    return comparison
