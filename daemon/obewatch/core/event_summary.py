"""The few facts about an event that are kept at hand, for all events."""

from typing import NamedTuple

from obewatch.core.messages import EventDocument, Verdict
from obewatch.core.times import to_ns
from obewatch.core.units import NS


class EventSummary(NamedTuple):
    id: str
    revision: int
    verdict: Verdict
    open: bool
    merged: bool
    start_s: int
    stop_s: int
    trigger_ns: int
    exceeded_ns: int | None
    samples: int
    sse_exceeded_ns: int | None = None

    @classmethod
    def of(cls, document: EventDocument) -> "EventSummary":
        return cls(
            document.event_id,
            document.revision,
            document.verdict,
            document.open,
            document.merged_into is not None,
            to_ns(document.start) // NS,
            to_ns(document.end) // NS,
            to_ns(document.triggered_at or document.start),
            to_ns(document.exceeded_at) if document.exceeded_at else None,
            document.samples,
            to_ns(sse.exceeded_at) if (sse := document.sse) and sse.exceeded_at else None,
        )
