"""What the dashboard is told: little enough for a phone, however many sensors the site has.

These shapes are private to the dashboard.
"""

import math
from collections import Counter
from typing import Any

from obewatch.core.messages import EventDocument, Health, SensorResult
from obewatch.core.settings.site import Config, SensorSettings
from obewatch.criteria.limits import limits_for
from obewatch.version import __version__

MAX_HEALTH_ROWS = 40
MAX_REASONS = 6

View = dict[str, Any]

_NOT_DRAWN = {"components": {"__all__": {"fourier"}}}
_NO_SPECTRA = {"components": {"__all__": {"fourier", "spectrum"}}}


def site(config: Config) -> View:
    return {
        "version": __version__,
        "rule": config.obe.rule,
        "votes_needed": config.obe.votes_needed,
        "deadline_h": config.obe.decision_deadline_h,
        "trigger_g": config.events.trigger_g,
        "sensors": [{"id": sensor.id, "role": sensor.role} for sensor in config.sensors],
    }


def limits(config: Config, sensor: SensorSettings) -> View:
    """Those of the rule that decides. The rule without a CAV check shows the default one."""
    obe = config.obe
    view: View = {"cav_gs": (obe.epri if obe.rule == "epri" else obe.rg1166).cav_limit_gs}
    for direction in ("horizontal", "vertical"):
        own = limits_for(obe, sensor, vertical=direction == "vertical")
        limit_g = own.rg1166_g if obe.rule == "rg1.166" else own.design_g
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


def witness(document: EventDocument) -> SensorResult | None:
    """The first voter that bears the verdict out."""
    voters = [sensor for sensor in document.sensors if sensor.role == "free-field"]
    return min(voters, key=lambda sensor: sensor.verdict != document.verdict, default=None)


def event(
    document: EventDocument | None, sensor_id: str, drawn: EventDocument | None = None
) -> View | None:
    """`drawn` has the sensor's spectra, which the revisions of an open event lack."""
    if document is None:
        return None
    shown = next((sensor for sensor in (drawn or document).sensors if sensor.id == sensor_id), None)
    first = witness(document)
    return document.model_dump(
        include={"event_id", "drill", "open", "rule", "rules", "verdict", "triggered_at", "start"}
    ) | {
        "reasons": document.reasons[:MAX_REASONS],
        "votes": Counter(s.verdict for s in document.sensors if s.role == "free-field"),
        "witness": first and first.model_dump(exclude=_NO_SPECTRA),
        "sensor": shown and shown.model_dump(exclude=_NOT_DRAWN),
    }
