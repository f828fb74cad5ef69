"""From a snapshot to the event document. This touches no live state, so any thread may do it."""

from collections.abc import Collection, Sequence
from datetime import datetime
from typing import Any

import numpy as np

from obewatch.core.messages import (
    Check,
    Comparison,
    Component,
    EventDocument,
    Jma,
    RuleResult,
    SensorResult,
    Spectrum,
    rounded,
)
from obewatch.core.settings.site import Config
from obewatch.core.times import to_datetime
from obewatch.core.units import NS
from obewatch.criteria.limits import Limits
from obewatch.criteria.rules import EPRI_AVERAGE, RG1166_SPECTRUM, RULES, TESTS, Test
from obewatch.engine.channel.seconds import Total
from obewatch.engine.channel.state import CAV, ENERGY, PGA, PSA
from obewatch.engine.event import closing, reasons
from obewatch.engine.event.snapshot import SensorSnapshot, Snapshot
from obewatch.engine.event.totals import ComponentResult
from obewatch.measures.jma import jma_class, jma_intensity, mmi_from_a0
from obewatch.measures.motion import ARIAS_MS_PER_G2S


def describe(snapshot: Snapshot, spectra_of: Collection[str] = ()) -> EventDocument:
    """While the event is open, only the sensors in `spectra_of` have their spectra."""
    config, window, rule = snapshot.config, snapshot.window, snapshot.config.obe.rule
    sensors = [_sensor(s, config, s.settings.id in spectra_of) for s in snapshot.sensors]
    voters = [sensor for sensor in sensors if sensor.role == "free-field"]
    verdict, needed = snapshot.verdict(rule), config.obe.votes_needed
    return EventDocument(
        site=config.site.name,
        event_id=snapshot.event_id,
        revision=1,
        open=window.open,
        rule=rule,
        verdict=verdict,
        exceeded_at=_moment(snapshot.exceeded_ns(rule)),
        reasons=[*reasons.event_reasons(verdict, sensors, needed, snapshot.cut_short)],
        rules={each: snapshot.verdict(each) for each in RULES},
        borderline=any(sensor.borderline for sensor in voters),
        sensors_disagree={"exceeded", "not_exceeded"} <= {sensor.verdict for sensor in voters},
        advisories=[f"{sensor.id}: {text}" for sensor in voters for text in sensor.advisories],
        triggered_at=_moment(snapshot.trigger_ns),
        shaking_until=_moment((window.loud_s[-1] + 1) * NS if len(window.loud_s) else None),
        start=to_datetime(window.start_s * NS),
        end=to_datetime(window.stop_s * NS),
        samples=snapshot.samples,
        sensors=sensors,
    )


def live_measures(limits: Limits, total: Total, *, with_spectrum: bool) -> dict[str, Any]:
    """Fields of a Measures."""
    measured = float(total[PGA]), float(total[CAV]), total[PSA:]
    worst_g, limit_g, _ = limits.compare(RG1166_SPECTRUM, *measured)
    measures: dict[str, Any] = {
        "pga_g": float(total[PGA]),
        "cav_std_gs": float(total[CAV]),
        "sa_avg_g": limits.compare(EPRI_AVERAGE, *measured)[0],
        "spectrum_ratio": worst_g / limit_g,
        "arias_ms": ARIAS_MS_PER_G2S * float(total[ENERGY]),
    }
    if with_spectrum:
        frequency_hz, psa_g = rounded(limits.frequency_hz), rounded(total[PSA:])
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
    rule, parts, settings = config.obe.rule, sensor.parts, sensor.settings
    components = [_component(sensor, part, config, with_spectra) for part in parts]
    comparisons = {test: _comparison(test, parts, sensor.complete) for test in TESTS}
    rules = {
        name: RuleResult(
            verdict=sensor.verdict(name),
            exceeded_at=_moment(sensor.exceeded_ns(name)),
            comparisons=[comparisons[test] for test in each.tests],
        )
        for name, each in RULES.items()
    }
    if sensor.window.open:
        jma = describe_jma(sensor.a0_gal, sum(bool(part.samples) for part in parts))
        fourier = None
    else:
        jma = describe_jma(*closing.whole_a0_gal(parts))
        fourier = closing.spectral_intensity(parts, settings.site_amplification)

    cav = comparisons[RULES[rule].cav_test]
    spectral = [comparisons[test].result for test in RULES[rule].spectrum_check]
    ranges = [component.cav_range_gs for component in components if component.cav_range_gs]
    low_gs, high_gs = np.max(ranges, axis=0) if ranges else (0, 0)
    borderline = bool(cav.limit and low_gs <= cav.limit < high_gs)

    problems = [problem for each in sensor.problems.values() for problem in each]
    texts = [problem.text for problem in problems if problem.spoils]
    measured = [*reasons.rule_reasons(rule, rules[rule].comparisons)]
    texts = texts + measured if rules[rule].verdict == "indeterminate" else measured + texts
    if borderline:
        texts.append(f"Borderline: CAV is {low_gs:.3g} to {high_gs:.3g} g·s as its windows shift")
    return SensorResult(
        id=settings.id,
        role=settings.role,
        verdict=rules[rule].verdict,
        exceeded_at=rules[rule].exceeded_at,
        spectrum_check="exceeded" if "exceeded" in spectral else spectral[0],
        cav_check=cav.result,
        complete=sensor.complete,
        borderline=borderline,
        reasons=texts + [problem.text for problem in problems if not problem.spoils],
        advisories=[*reasons.advisories(config.advisory, jma, components)],
        rules=rules,
        jma=jma,
        fourier_intensity=fourier,
        components=components,
    )


def _component(
    sensor: SensorSnapshot, part: ComponentResult, config: Config, spectrum: bool
) -> Component:
    problems, measures = sensor.problems[part.id], {}
    if part.limits and part.total is not None:
        measures = live_measures(part.limits, part.total, with_spectrum=spectrum)
        if part.motion and not sensor.window.open:
            judged_g, gate_g = part.total[PSA:], config.obe.cav_gate_g
            measures |= closing.closing_measures(part.motion, part.limits, judged_g, gate_g)
    return Component(
        id=part.id,
        vertical=part.vertical,
        rate_hz=part.rate_hz,
        baseline_g=part.seed["baseline"] if part.seed else None,
        complete=not sensor.window.open and not any(problem.spoils for problem in problems),
        faults=list(dict.fromkeys(problem.fault for problem in problems if problem.fault)),
        **measures,
    )


def _comparison(test: Test, parts: Sequence[ComponentResult], complete: bool) -> Comparison:
    """The test on the component that does worst in it."""
    failed_ns = min((part.failed[test] for part in parts if test in part.failed), default=None)
    result: Check = "not_exceeded" if complete else "unknown"
    comparison = Comparison(
        test=test.name,
        result=result if failed_ns is None else "exceeded",
        unit=test.measure.unit,
        exceeded_at=_moment(failed_ns),
    )
    worst = -1.0
    for part in parts:
        if (limits := part.limits) is None or (total := part.total) is None:
            continue
        value, limit, frequency_hz = limits.compare(test, total[PGA], total[CAV], total[PSA:])
        if value / limit > worst:
            worst, comparison.component = value / limit, part.id
            comparison.value, comparison.limit, comparison.frequency_hz = value, limit, frequency_hz
    return comparison
