"""The data that the dashboard is sent: small enough for a phone, however many sensors the site has.

These shapes are private to the dashboard.
"""

import math
from collections import Counter
from typing import Any

from obewatch.core.alarm_kinds import AlarmKind
from obewatch.core.messages import EventDocument, Health, SensorResult
from obewatch.core.settings.site import Config, SensorSettings
from obewatch.criteria.limits import limits_for
from obewatch.criteria.rules import RULES, TESTS
from obewatch.version import __version__

MAX_HEALTH_ROWS = 40
MAX_REASONS = 6

View = dict[str, Any]

_NOT_DRAWN = {"components": {"__all__": {"fourier"}}}
_NO_SPECTRA = {"components": {"__all__": {"fourier", "spectrum"}}}


def site(config: Config) -> View:
    return {
        "version": __version__,
        "alarm_titles": {kind: kind.titles for kind in AlarmKind},
        "rule": config.obe.rule,
        "rule_labels": {name: rule.label._asdict() for name, rule in RULES.items()},
        "test_labels": {test.name: test.measure.label._asdict() for test in TESTS},
        "votes_needed": config.obe.votes_needed,
        "deadline_h": config.obe.decision_deadline_h,
        "trigger_g": config.events.trigger_g,
        "sensors": [{"id": sensor.id, "role": sensor.role} for sensor in config.sensors],
    }


def limits(config: Config, sensor: SensorSettings) -> View:
    """The limits of the rule that decides."""
    rule, view = RULES[config.obe.rule], View()
    for direction in ("vertical", "horizontal"):
        own = limits_for(config.obe, sensor, vertical=direction == "vertical")
        view["cav_gs"], limit_g = float(own.by_test[rule.cav_test]), own.by_test[rule.spectrum_test]
        points = zip(own.frequency_hz.tolist(), limit_g.tolist(), strict=True)
        view[direction] = [point for point in points if math.isfinite(point[1])]
    return view


def health(whole: Health, total: int) -> View:
    """The counts, and the sensors that most need attention."""
    ranked = sorted(whole.sensors, key=lambda sensor: (sensor.usable, not sensor.problems))
    return {
        "total": total,
        "usable": sum(sensor.usable for sensor in ranked),
        "sensors": ranked[:MAX_HEALTH_ROWS],
    }


def deciding_sensor(document: EventDocument) -> SensorResult | None:
    """The first voting sensor that agrees with the verdict."""
    voters = [sensor for sensor in document.sensors if sensor.role == "free-field"]
    return min(voters, key=lambda sensor: sensor.verdict != document.verdict, default=None)


def event(
    document: EventDocument | None, sensor_id: str, drawn: EventDocument | None = None
) -> View | None:
    """`drawn` has the sensor's spectra, which the revisions of an open event lack."""
    if document is None:
        return None
    shown = next((sensor for sensor in (drawn or document).sensors if sensor.id == sensor_id), None)
    first = deciding_sensor(document)
    return document.model_dump(
        include={"event_id", "drill", "open", "rule", "rules", "verdict", "triggered_at", "start"}
    ) | {
        "reasons": document.reasons[:MAX_REASONS],
        "votes": Counter(s.verdict for s in document.sensors if s.role == "free-field"),
        "witness": first and first.model_dump(exclude=_NO_SPECTRA),
        "sensor": shown and shown.model_dump(exclude=_NOT_DRAWN),
    }
