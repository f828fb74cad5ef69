"""Verdicts in words that an operator can read."""

from collections.abc import Iterator, Sequence

from obewatch.core.messages import Comparison, Jma, Measures, SensorResult, Verdict
from obewatch.core.packet import code_of
from obewatch.core.settings.obe import Advisory, RuleName
from obewatch.criteria.rules import RULES, Test
from obewatch.criteria.voting import votes
from obewatch.engine.bypass import bypass_text

MAX_SENSORS_QUOTED = 12


def figures(value: float, limit: float) -> tuple[str, str]:
    """Both to three digits, or to as many more as it takes to tell them apart."""
    digits = next((n for n in range(3, 9) if f"{value:.{n}g}" != f"{limit:.{n}g}"), 3)
    return f"{value:.{digits}g}", f"{limit:.{digits}g}"


def sentence(test: Test, comparison: Comparison) -> str | None:
    if comparison.value is None or comparison.limit is None or comparison.component is None:
        return None
    value, limit = figures(comparison.value, comparison.limit)
    place = f"on {code_of(comparison.component)}"
    if comparison.frequency_hz:
        place = f"at {comparison.frequency_hz:.3g} Hz {place}"
    relation = {"exceeded": "is above", "not_exceeded": "is within", "unknown": "is so far within"}
    subject = test.measure.label.en
    text = f"{subject} {value} {comparison.unit} {place} {relation[comparison.result]} {limit}"
    return text[0].upper() + text[1:]


def rule_reasons(rule: RuleName, comparisons: Sequence[Comparison]) -> Iterator[str]:
    """For each check, describe the tests that failed, or all its tests if none did."""
    by_test = {comparison.test: comparison for comparison in comparisons}
    for check in RULES[rule].checks:
        failed = [test for test in check if by_test[test.name].result == "exceeded"]
        yield from filter(None, (sentence(test, by_test[test.name]) for test in failed or check))


def advisories(settings: Advisory, jma: Jma, components: Sequence[Measures]) -> Iterator[str]:
    if jma.a0_gal is not None and jma.a0_gal > settings.jma_a0_gal:
        yield "JMA a0 {} gal is above {}".format(*figures(jma.a0_gal, settings.jma_a0_gal))
    if not components:
        return
    top = max(components, key=lambda component: component.sa_avg_g or 0)
    if top.sa_avg_g and top.sa_avg_g > settings.sa_avg_g:
        value, limit = figures(top.sa_avg_g, settings.sa_avg_g)
        yield f"The 2–10 Hz average {value} g on {code_of(top.id)} is above {limit}"
    top = max(components, key=lambda component: component.pga_g or 0)
    for name, level_g in settings.pga_g.items():
        if top.pga_g and top.pga_g > level_g:
            value, limit = figures(top.pga_g, level_g)
            yield f"PGA {value} g on {code_of(top.id)} is above the {name} level of {limit}"


def interruption(sensor_id: str) -> str:
    return f"{sensor_id} was bypassed during the event, and might have gone on to exceed"


def event_reasons(
    verdict: Verdict, sensors: Sequence[SensorResult], needed: int, cut_short: bool
) -> Iterator[str]:
    voters = [sensor for sensor in sensors if votes(sensor.role)]
    verdicts = [sensor.verdict for sensor in voters]
    exceeded, cleared = verdicts.count("exceeded"), verdicts.count("not_exceeded")
    if verdict == "exceeded" and exceeded < needed:
        yield "The exceedance was proven by data that this revision does not include"
    if cut_short:
        yield "The shaking outlasted the longest event, so this is only a part of it"
    if len(voters) != 1:
        count = f"Of {len(voters)} free-field sensors, {exceeded} exceeded the OBE"
        if cleared:
            count += f" and {cleared} did not"
        if unknown := verdicts.count("indeterminate"):
            count += f"; {unknown} cannot tell"
        yield f"{count}. It takes {needed} to decide"
    # Quote first the sensors that agree with the verdict.
    voters.sort(key=lambda sensor: sensor.verdict != verdict)
    for sensor in voters[:MAX_SENSORS_QUOTED]:
        yield from (f"{sensor.id}: {reason}" for reason in sensor.reasons)
    if (more := len(voters) - MAX_SENSORS_QUOTED) > 0:
        yield f"{more} more sensors have their reasons under their own entries"
    for sensor in (each for each in sensors if not votes(each.role)):
        yield from (f"{sensor.id} ({sensor.role}, no vote): {text}" for text in sensor.suspicions)
        if sensor.verdict == "exceeded":
            yield f"{sensor.id} ({sensor.role}, no vote) exceeded its own limits"
    quoted = [sensor.id for sensor in voters[:MAX_SENSORS_QUOTED]]
    for sensor in (each for each in sensors if each.id not in quoted):
        yield from (f"{sensor.id}: {bypass_text(bypass)}" for bypass in sensor.bypasses)
