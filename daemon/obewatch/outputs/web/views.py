"""The data that the dashboard is sent: a few words for each sensor, and one sensor in full.

These shapes are private to the dashboard.
"""

import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

from obewatch.core.alarm_kinds import AlarmKind
from obewatch.core.language import LANGUAGES
from obewatch.core.messages import Alarm, EventDocument, Health, SensorHealth, SensorResult
from obewatch.core.settings.obe import AnyTestName
from obewatch.core.settings.site import Config, SensorSettings
from obewatch.criteria.limits import limits_for
from obewatch.criteria.rules import FALLBACK, FOUNDATION, RULES, TESTS, Criterion, Rule
from obewatch.outputs.catalogue import catalogue, in_every_language
from obewatch.version import __version__

MAX_ALARM_ROWS = 100  # as in panels/alarms.js
MAX_HEALTH_ROWS = 40
MAX_REASONS = 6

View = dict[str, Any]
Shares = list[int | None]  # percent of the limit, for each check of the rule that decides

_NOT_DRAWN = {"components": {"__all__": {"fourier"}}}


def catalogue_script(config: Config) -> str:
    """The words that the page needs before it has heard from the daemon."""
    terms = {
        language: {english.lower(): text for english, text in catalogue(language).terms.items()}
        for language in LANGUAGES
    }
    # A site that names no language leaves the choice to each browser.
    chosen = config.site.language if "language" in config.site.model_fields_set else None
    constants = {"TERMS": terms, "SITE_LANGUAGE": chosen}
    return "".join(
        f"export const {name} = {json.dumps(each)};\n" for name, each in constants.items()
    )


def alarms(listed: Iterable[Alarm]) -> list[View]:
    """In the page's order. Only the rows that it shows are translated, so a flood costs little."""
    ranked = sorted(listed, key=_rank)
    return [
        dict(alarm, text=in_every_language(alarm.text) if at < MAX_ALARM_ROWS else None)
        for at, alarm in enumerate(ranked)
    ]


def _rank(alarm: Alarm) -> int:
    if alarm.kind.latches:
        return 0
    return 3 if alarm.state == "shelved" else 1 if alarm.active else 2


def site(config: Config) -> View:
    return {
        "version": __version__,
        "alarm_titles": {kind: kind.titles for kind in AlarmKind},
        "rule": config.obe.rule,
        "rule_labels": {name: rule.label._asdict() for name, rule in RULES.items()},
        "test_labels": {test.name: test.measure.label._asdict() for test in TESTS},
        "checks": {name: [check[0].name for check in rule.checks] for name, rule in RULES.items()},
        "procedure_url": config.site.procedure_url,
        "votes_needed": config.obe.votes_needed,
        "deadline_h": config.obe.decision_deadline_h,
        "trigger_g": config.events.trigger_g,
        "sensors": [
            {"id": sensor.id, "role": sensor.role}
            | ({"checks": [FOUNDATION.name]} if config.falls_back_on(sensor) else {})
            for sensor in config.sensors
        ],
    }


def limits(config: Config, sensor: SensorSettings) -> View:
    """The limits of the rule that decides."""
    rule, view = RULES[config.obe.rule], View()
    for direction in ("vertical", "horizontal"):
        own = limits_for(config.obe, sensor, vertical=direction == "vertical")
        view["cav_gs"] = float(own.by_test[rule.cav_test])
        limit_g = own.by_test[FOUNDATION if config.falls_back_on(sensor) else rule.spectrum_test]
        points = zip(own.frequency_hz.tolist(), limit_g.tolist(), strict=True)
        view[direction] = [point for point in points if math.isfinite(point[1])]
    return view


def health(whole: Health, total: int) -> View:
    """The counts, and the sensors that most need attention."""
    ranked = sorted(
        whole.sensors, key=lambda sensor: (not sensor.bypass, sensor.usable, not sensor.problems)
    )
    return {
        "total": total,
        "usable": sum(sensor.usable for sensor in ranked),
        "sensors": [
            dict(sensor, problems=list(map(in_every_language, sensor.problems)))
            for sensor in ranked[:MAX_HEALTH_ROWS]
        ],
        "bypasses": {sensor.id: sensor.bypass for sensor in whole.sensors if sensor.bypass},
        "conditions": {sensor.id: _condition(sensor) for sensor in whole.sensors},
    }


def _condition(sensor: SensorHealth) -> list[str]:
    """A word for its state, then its faults."""
    faults = dict.fromkeys(fault for channel in sensor.channels for fault in channel.faults)
    if sensor.bypass:
        return ["bypassed", *faults]
    if not sensor.usable:
        if not sensor.problems:
            return ["waiting"]
        return ["unusable", *(faults if sensor.channels else ["stale"])]
    return ["degraded" if faults else "good", *faults]


def shares(rule: Criterion, ratios: Mapping[AnyTestName, float]) -> Shares:
    """Any test can fail a check, so a check's share is that of its worst test."""
    found = ([ratios[test.name] for test in check if test.name in ratios] for check in rule.checks)
    return [_whole_percent(max(each)) if each else None for each in found]


def _whole_percent(ratio: float) -> int:
    """Over 100 exactly when the limit is passed."""
    return max(round(100 * ratio), 101) if ratio > 1 else round(100 * ratio)


def _result(sensor: SensorResult, rule: Rule) -> tuple[str, Shares]:
    compared = (sensor.fallback or sensor.rules[rule.name]).comparisons
    ratios = {c.test: c.value / c.limit for c in compared if c.value is not None and c.limit}
    return sensor.verdict, shares(FALLBACK if sensor.fallback else rule, ratios)


def live_shares(whole: Health, by_sensor: Mapping[str, Shares]) -> View:
    """A sensor that has fallen silent has no present value."""
    heard = (s.id for s in whole.sensors if any("stale" not in c.faults for c in s.channels))
    return {name: by_sensor[name] for name in heard if name in by_sensor}


def deciding_sensor(document: EventDocument) -> SensorResult | None:
    """The first voting sensor that agrees with the verdict."""
    voters = document.deciders
    return min(voters, key=lambda sensor: sensor.verdict != document.verdict, default=None)


def event(
    document: EventDocument | None, sensor_id: str, drawn: EventDocument | None = None
) -> View | None:
    """`drawn` has the sensor's spectra, which the revisions of an open event lack."""
    if document is None:
        return None
    shown = next((sensor for sensor in (drawn or document).sensors if sensor.id == sensor_id), None)
    return document.model_dump(
        include={"event_id", "drill", "open", "rule", "rules", "verdict", "triggered_at", "start"}
    ) | {
        "verdict_as_recorded": document.verdict_as_recorded,
        "reasons": list(map(in_every_language, document.reasons[:MAX_REASONS])),
        "sse": document.sse
        and {
            "verdict": document.sse.verdict,
            "bands": list(map(in_every_language, document.sse.bands)),
        },
        "results": {s.id: _result(s, RULES[document.rule]) for s in document.sensors},
        "sensor": shown and shown.model_dump(exclude=_NOT_DRAWN),
    }
