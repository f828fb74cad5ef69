"""The OBE state, which follows from the alarms and the open events."""

from collections.abc import Mapping
from datetime import datetime, timedelta

from obewatch.core.alarm_kinds import AlarmKind
from obewatch.core.clock import now
from obewatch.core.messages import Obe, ObeStateName, Origin
from obewatch.monitor.alarms import Alarms


def derive_obe(
    origin: Origin, alarms: Alarms, open_events: Mapping[str, datetime], deadline_h: float
) -> Obe:
    """The gravest state that holds. `open_events` gives the trigger time of each, oldest first."""
    blind = bool(alarms.active(AlarmKind.BLIND))
    state: ObeStateName = "blind" if blind else "pending" if open_events else "normal"
    event_id, triggered_at = next(reversed([*open_events.items()]), (None, None))
    exceeded_at = deadline = None
    exceeded = alarms.active(AlarmKind.OBE_EXCEEDED)
    if latched := exceeded or alarms.active(AlarmKind.OBE_INDETERMINATE):
        first = min(latched, key=lambda alarm: alarm.raised_at)
        state = "exceeded" if exceeded else "indeterminate"
        event_id, triggered_at, exceeded_at = first.event_id, first.triggered_at, first.exceeded_at
        deadline = triggered_at and triggered_at + timedelta(hours=deadline_h)
    return Obe(
        **origin,
        time=now(),
        state=state,
        event_id=event_id,
        triggered_at=triggered_at,
        exceeded_at=exceeded_at,
        deadline=deadline,
        blind=blind,
    )
