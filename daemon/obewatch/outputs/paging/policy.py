"""Who is paged, and when. It has no clock and no I/O, and what it remembers can be stored."""

from collections.abc import Iterable
from datetime import datetime, timedelta

from pydantic import BaseModel

from obewatch.core.messages import Alarm, AlarmState
from obewatch.core.settings.paging import AppriseRoute, RouteSettings

QUIET = timedelta(minutes=5)  # between pages for one alarm that comes and goes
UNANSWERED: frozenset[AlarmState] = frozenset(
    {"unacknowledged", "returned", "latched_unacknowledged"}
)


def escalation_delay(route: RouteSettings) -> timedelta | None:
    minutes = route.escalate_after_min if isinstance(route, AppriseRoute) else None
    return timedelta(minutes=minutes) if minutes else None


def concerns(route: RouteSettings, alarm: Alarm) -> bool:
    """Whether the alarm, in its present state, should be paged over this route."""
    return (
        alarm.severity in route.severities
        and alarm.state != "shelved"
        and (alarm.kind, alarm.subject) != ("paging_failed", route.name)
        and (alarm.state in UNANSWERED or escalation_delay(route) is None)
    )


class _Page(BaseModel):
    raised_at: datetime
    queued_at: datetime


class _Case(BaseModel):
    """One alarm, from when it is first raised until an operator has dealt with it."""

    since: datetime
    pages: dict[str, _Page] = {}


class Policy(BaseModel):
    cases: dict[str, _Case] = {}

    def close(self, alarm_id: str) -> None:
        self.cases.pop(alarm_id, None)

    def take_due(
        self, route: RouteSettings, listed: Iterable[Alarm], time: datetime
    ) -> list[Alarm]:
        """The alarms that the route should be paged about now. They count as paged."""
        due = []
        for alarm in listed:
            if concerns(route, alarm):
                if alarm.id not in self.cases:
                    self.cases[alarm.id] = _Case(since=alarm.raised_at)
                case = self.cases[alarm.id]
                if _is_due(route, alarm, case, time):
                    case.pages[route.name] = _Page(raised_at=alarm.raised_at, queued_at=time)
                    due.append(alarm)
        return due


def _is_due(route: RouteSettings, alarm: Alarm, case: _Case, time: datetime) -> bool:
    last = case.pages.get(route.name)
    # Distances in time are absolute, so that a clock set back cannot hold a page.
    if last is None:
        return abs(time - case.since) >= (escalation_delay(route) or timedelta())
    if last.raised_at == alarm.raised_at or alarm.state not in UNANSWERED:
        return False
    return abs((time if alarm.active else alarm.raised_at) - last.queued_at) >= QUIET
