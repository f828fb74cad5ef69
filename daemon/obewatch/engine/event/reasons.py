"""Verdicts in words that an operator can read."""

from collections.abc import Iterator, Sequence

from obewatch.core.messages import Comparison, DecidingRole, Jma, Measures, SensorResult, Verdict
from obewatch.core.packet import code_of
from obewatch.core.settings.obe import Advisory, RuleName
from obewatch.criteria.rules import FALLBACK, RULES, SSE, Criterion, Test
from obewatch.criteria.voting import vote, votes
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
    if comparison.result == "unknown" and comparison.value > comparison.limit:
        text = f"{subject} {value} {comparison.unit} {place} is above {limit}"
        text += "; steady vibration or a suspect signal may account for that"
    return text[0].upper() + text[1:]


def rule_reasons(rule: Criterion, comparisons: Sequence[Comparison]) -> Iterator[str]:
    """For each check, describe the tests that failed, or all its tests if none did."""
    by_test = {comparison.test: comparison for comparison in comparisons}
    for check in rule.checks:
        tests = [test for test in check if test.name in by_test]
        failed = [test for test in tests if by_test[test.name].result == "exceeded"]
        yield from filter(None, (sentence(test, by_test[test.name]) for test in failed or tests))


def own_checks(sensor: SensorResult, rule: RuleName) -> Iterator[str]:
    """The comparisons behind the sensor's own verdict."""
    if sensor.fallback:
        return rule_reasons(FALLBACK, sensor.fallback.comparisons)
    return rule_reasons(RULES[rule], sensor.rules[rule].comparisons)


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
    verdict: Verdict,
    sensors: Sequence[SensorResult],
    needed: int,
    cut_short: bool,
    decided_by: DecidingRole = "free-field",
) -> Iterator[str]:
    voters = [sensor for sensor in sensors if sensor.role == decided_by]
    if decided_by == "foundation":
        yield _why_fallback([s.verdict for s in sensors if votes(s.role)], needed)
        needed = 1
    verdicts = [sensor.verdict for sensor in voters]
    exceeded, cleared = verdicts.count("exceeded"), verdicts.count("not_exceeded")
    if verdict == "exceeded" and exceeded < needed:
        yield "The exceedance was proven by data that this revision does not include"
    if cut_short:
        yield "The shaking outlasted the longest event, so this is only a part of it"
    if len(voters) != 1:
        count = f"Of {len(voters)} free-field sensors, {exceeded} exceeded the OBE"
        takes = f"It takes {needed} to decide"
        if decided_by == "foundation":
            count = f"Of {len(voters)} foundation sensors, {exceeded} exceeded the OBE"
            takes = "Any one can exceed it, and it takes them all to clear"
        if cleared:
            count += f" and {cleared} did not"
        if unknown := verdicts.count("indeterminate"):
            count += f"; {unknown} cannot tell"
        yield f"{count}. {takes}"
    # Quote first the sensors that agree with the verdict.
    voters.sort(key=lambda sensor: sensor.verdict != verdict)
    for sensor in voters[:MAX_SENSORS_QUOTED]:
        yield from (f"{sensor.id}: {reason}" for reason in sensor.reasons)
    if (more := len(voters) - MAX_SENSORS_QUOTED) > 0:
        yield f"{more} more sensors have their reasons under their own entries"
    for sensor in (each for each in sensors if each.role != decided_by):
        # A free-field sensor's reasons say why it has lost its vote.
        texts = sensor.reasons if votes(sensor.role) else sensor.suspicions
        bypasses = set(map(bypass_text, sensor.bypasses))
        yield from (
            f"{sensor.id} ({sensor.role}, no vote): {t}" for t in texts if t not in bypasses
        )
        if sensor.verdict == "exceeded":
            yield f"{sensor.id} ({sensor.role}, no vote) exceeded its own limits"
    quoted = [sensor.id for sensor in voters[:MAX_SENSORS_QUOTED]]
    for sensor in (each for each in sensors if each.id not in quoted):
        yield from (f"{sensor.id}: {bypass_text(bypass)}" for bypass in sensor.bypasses)


def _why_fallback(free_field: Sequence[Verdict], needed: int) -> str:
    if not free_field:
        return "The foundation sensors decide, since the site has no free-field sensor"
    if vote(free_field, needed) == "not_exceeded":
        return (
            "The foundation sensors decided while the free-field data were missing. Those came "
            "later and do not exceed, but an announced exceedance is never withdrawn"
        )
    return "The foundation sensors decide, since the free-field sensors cannot"


def sse_reasons(verdict: Verdict, sensors: Sequence[SensorResult]) -> Iterator[str]:
    """Of the deciding sensors, those that agree with the verdict."""
    agreeing = [(s.id, s.sse) for s in sensors if s.sse and s.sse.verdict == verdict]
    if verdict == "exceeded" and not agreeing:
        yield "The exceedance was proven by data that this revision does not include"
    for name, result in agreeing[:MAX_SENSORS_QUOTED]:
        yield from (f"{name}: {text}" for text in rule_reasons(SSE, result.comparisons))
