"""The OBE state, which follows from the alarms and the open events, and who hears of it."""

from collections.abc import Callable
from datetime import datetime, timedelta

from obewatch.core.messages import Alarm, EventDocument, Health, Obe, ObeStateName, Origin, SelfTest
from obewatch.core.times import now
from obewatch.monitor.alarms import Alarms
from obewatch.monitor.listeners import tell

News = Obe | Alarm | EventDocument | Health | SelfTest

_NEWSWORTHY = ("state", "event_id", "exceeded_at", "blind")


class ObeState:
    def __init__(self, origin: Origin, alarms: Alarms, deadline_h: float) -> None:
        self.origin, self.alarms = origin, alarms
        self.listeners: list[Callable[[News], None]] = []
        self._deadline = timedelta(hours=deadline_h)
        self._pending: dict[str, datetime] = {}  # when each open event was triggered
        self.obe = self._derive()
        alarms.listeners.insert(0, self._alarm_changed)

    def tell(self, news: News) -> None:
        tell(self.listeners, news)

    def set_pending(self, event_id: str, triggered_at: datetime | None) -> None:
        if triggered_at:
            self._pending[event_id] = triggered_at
        else:
            self._pending.pop(event_id, None)
        self._refresh()

    def _alarm_changed(self, alarm: Alarm) -> None:
        if alarm.severity == "critical":
            self._refresh()
        self.tell(alarm)

    def _refresh(self) -> None:
        obe, old = self._derive(), self.obe
        if any(getattr(obe, name) != getattr(old, name) for name in _NEWSWORTHY):
            self.obe = obe
            self.tell(obe)

    def _derive(self) -> Obe:
        blind = bool((alarm := self.alarms.get("blind")) and alarm.active)
        state: ObeStateName = "blind" if blind else "pending" if self._pending else "normal"
        event_id, triggered_at = next(reversed(self._pending.items()), (None, None))
        exceeded_at = deadline = None
        if latched := self.alarms.active("obe_exceeded") or self.alarms.active("obe_indeterminate"):
            first = min(latched, key=lambda alarm: alarm.raised_at)
            state = "exceeded" if first.kind == "obe_exceeded" else "indeterminate"
            event_id, triggered_at, exceeded_at = (
                first.event_id,
                first.triggered_at,
                first.exceeded_at,
            )
            deadline = triggered_at and triggered_at + self._deadline
        return Obe(
            **self.origin,
            time=now(),
            state=state,
            event_id=event_id,
            triggered_at=triggered_at,
            exceeded_at=exceeded_at,
            deadline=deadline,
            blind=blind,
        )
