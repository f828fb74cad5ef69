"""Many earthquakes, a row for each."""

from collections.abc import Iterable
from dataclasses import dataclass

from obewatch.core.messages import EventDocument
from obewatch.outputs.event_csv import Cell, to_csv

_EVENT = ("verdict", "rule", "event_id", "drill", "triggered_at", "exceeded_at", "borderline")
PEAKS = ("pga_g", "cav_std_gs", "spectrum_ratio", "sa_avg_g", "jma_a0_gal", "jma_intensity")
_COLUMNS = ("input", *_EVENT, "sensors", *PEAKS, "reasons", "notes", "error")


@dataclass(frozen=True)
class AnalysisResult:
    """One input's document, or why it has none."""

    name: str
    document: EventDocument | None = None
    error: str | None = None


def peaks(document: EventDocument) -> dict[str, float | None]:
    """The largest of each measure among the deciding sensors."""
    voters = document.deciders
    components = [component for sensor in voters for component in sensor.components]
    values = {key: [getattr(each, key) for each in components] for key in PEAKS[:4]}
    values["jma_a0_gal"] = [sensor.jma.a0_gal for sensor in voters]
    values["jma_intensity"] = [sensor.jma.intensity for sensor in voters]
    return {key: max((v for v in values[key] if v is not None), default=None) for key in PEAKS}


def summary_csv(outcomes: Iterable[AnalysisResult]) -> str:
    return to_csv(_COLUMNS, map(_row, outcomes))


def _row(outcome: AnalysisResult) -> dict[str, Cell]:
    if (document := outcome.document) is None:
        return {"input": outcome.name, "error": outcome.error}
    return {
        "input": outcome.name,
        **{key: getattr(document, key) for key in _EVENT},
        "sensors": len(document.sensors),
        **peaks(document),
        "reasons": "; ".join(document.reasons),
        "notes": "; ".join(document.notes),
    }
