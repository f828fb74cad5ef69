"""Alarm states, after ISA-18.2."""

import random
from collections.abc import Callable, Iterable, Mapping
from datetime import datetime, timedelta
from typing import Any, Literal

from obewatch.core.alarm_kinds import AlarmKind
from obewatch.core.clock import now
from obewatch.core.messages import Action, Alarm, AlarmState, Origin
from obewatch.errors import InputError

MAX_SHELVE_MINUTES = 7 * 24 * 60

Step = Literal["raise", "worsen", "clear", "latch", "ack", "reset"]

_STEPS: Mapping[tuple[AlarmState, Step], AlarmState] = {
    ("normal", "raise"): "unacknowledged",
    ("returned", "raise"): "unacknowledged",
    ("acknowledged", "worsen"): "unacknowledged",
    ("unacknowledged", "clear"): "returned",
    ("acknowledged", "clear"): "normal",
    ("unacknowledged", "latch"): "latched_unacknowledged",
    ("acknowledged", "latch"): "latched_acknowledged",
    ("unacknowledged", "ack"): "acknowledged",
    ("returned", "ack"): "normal",
    ("latched_unacknowledged", "ack"): "latched_acknowledged",
    ("latched_unacknowledged", "reset"): "normal",
    ("latched_acknowledged", "reset"): "normal",
}

# Seeded once by the system. To ask it for each id would let another thread in ahead of a verdict.
_RANDOM = random.Random()


class Refused(InputError):
    """An operator asked for something that the alarm's state does not allow."""


def _message_id() -> str:
    return _RANDOM.randbytes(12).hex()


def alarm_id(kind: AlarmKind, subject: str | None) -> str:
    return kind if subject is None else f"{kind}:{subject}"


class Alarms:
    """Every alarm that is not normal. `on_change` is called with each change as it happens."""

    def __init__(self, origin: Origin, on_change: Callable[[Alarm], None]) -> None:
        self._origin, self._on_change = origin, on_change
        self._alarms: dict[str, Alarm] = {}

    def all(self) -> list[Alarm]:
        """The critical ones first, then the newest first."""
        by_age = sorted(self._alarms.values(), key=lambda alarm: alarm.raised_at, reverse=True)
        return sorted(by_age, key=lambda alarm: alarm.severity != "critical")

    def get(self, kind: AlarmKind, subject: str | None = None) -> Alarm | None:
        return self._alarms.get(alarm_id(kind, subject))

    def active(self, kind: AlarmKind) -> list[Alarm]:
        return [alarm for alarm in self._alarms.values() if alarm.kind == kind and alarm.active]

    def verdicts(self) -> list[Alarm]:
        """The verdicts that have not been reset."""
        return [alarm for alarm in self._alarms.values() if alarm.kind.latches]

    def set(self, kind: AlarmKind, subject: str | None, text: str | None, **details: Any) -> None:
        """Say that a cause is present, with its text, or with None that it has gone."""
        alarm = self.get(kind, subject)
        if text is None:
            if alarm and alarm.active:
                latches = alarm.kind.latches
                self._step(alarm, "latch" if latches else "clear", active=latches)
        elif alarm is None:
            time = now()
            alarm = Alarm(
                **self._origin,
                time=time,
                message_id=_message_id(),
                id=alarm_id(kind, subject),
                kind=kind,
                subject=subject,
                severity=kind.severity,
                state="unacknowledged",
                active=True,
                text=text,
                raised_at=time,
                **details,
            )
            self._announce(alarm)
        elif alarm.active:
            self._step(alarm, "raise", text=text, **details)
        else:
            self._step(alarm, "raise", text=text, active=True, raised_at=now(), **details)

    def worsen(self, kind: AlarmKind, subject: str | None, text: str) -> None:
        """Raise the alarm again for a further cause, which its acknowledgement did not cover."""
        if (alarm := self.get(kind, subject)) and alarm.state == "acknowledged":
            self._step(alarm, "worsen", text=text, raised_at=now())
        else:
            self.set(kind, subject, text)

    def clear(self, kind: AlarmKind, subject: str | None, **fields: Any) -> list[Alarm]:
        """Say that a cause has gone, and how. Returns the alarm, if it was active."""
        alarm = self.get(kind, subject)
        return (
            [self._step(alarm, "clear", active=False, **fields)] if alarm and alarm.active else []
        )

    def amend(self, kind: AlarmKind, subject: str | None, **fields: Any) -> None:
        if alarm := self.get(kind, subject):
            self._change(alarm, **fields)

    def load(self, stored: Iterable[Alarm]) -> list[Alarm]:
        """Take in and return the stored alarms that have not been raised again since the start."""
        loaded = [alarm for alarm in stored if alarm.id not in self._alarms]
        self._alarms |= {alarm.id: alarm for alarm in loaded}
        return loaded

    def notify(self, kind: AlarmKind, subject: str | None, text: str, **details: Any) -> None:
        """Report something that is already over. It stays listed until it is acknowledged."""
        self.set(kind, subject, text, **details)
        self.set(kind, subject, None)

    def act(self, action: Action, minutes: float | None = None) -> list[Alarm]:
        """Apply an operator's action to the alarm it names, or to `all` that it suits."""
        if action.target != "all":
            if action.target not in self._alarms:
                raise Refused(f'there is no alarm "{action.target}"')
            chosen = [self._alarms[action.target]]
        elif action.action in ("ack", "reset"):
            chosen = self.all()
        else:
            raise Refused(f"name the alarm to {action.action}")
        match action.action:
            case "ack":
                suited = [alarm for alarm in chosen if (alarm.state, "ack") in _STEPS]
                changed = [self._step(alarm, "ack", last_action=action) for alarm in suited]
            case "reset":
                changed = self._reset([a for a in chosen if a.kind.latches], action)
            case "shelve":
                changed = [self._shelve(chosen[0], action, minutes)]
            case _:
                changed = [self._unshelve(a, action) for a in chosen if a.state == "shelved"]
        if not changed:
            raise Refused(f"there is nothing to {action.action.replace('ack', 'acknowledge')}")
        return changed

    def expire(self, time: datetime) -> None:
        for alarm in list(self._alarms.values()):
            if alarm.shelved_until and alarm.shelved_until <= time:
                self._unshelve(alarm, alarm.last_action)

    def _reset(self, alarms: list[Alarm], action: Action) -> list[Alarm]:
        for alarm in alarms:
            if (alarm.state, "reset") not in _STEPS:
                raise Refused(f"event {alarm.event_id} is still open; reset when it has closed")
        # The gravest last, so that `obe` never passes through a milder state on its way.
        alarms.sort(key=lambda alarm: (alarm.kind == "obe_exceeded", -alarm.raised_at.timestamp()))
        return [self._step(alarm, "reset", active=False, last_action=action) for alarm in alarms]

    def _shelve(self, alarm: Alarm, action: Action, minutes: float | None) -> Alarm:
        if alarm.kind.latches:
            level = "SSE" if alarm.kind == AlarmKind.SSE_EXCEEDED else "OBE"
            raise Refused(f"an {level} verdict cannot be shelved; acknowledge it, then reset it")
        if alarm.kind == AlarmKind.SENSOR_BYPASSED:
            raise Refused("a bypass must stay in sight, so it cannot be shelved; acknowledge it")
        if minutes is None or not 0 < minutes <= MAX_SHELVE_MINUTES:
            raise Refused(f"shelve for more than 0 and at most {MAX_SHELVE_MINUTES} minutes")
        until = action.time + timedelta(minutes=minutes)
        return self._change(alarm, state="shelved", shelved_until=until, last_action=action)

    def _unshelve(self, alarm: Alarm, action: Action | None) -> Alarm:
        state, raised_at = (
            ("unacknowledged", now()) if alarm.active else ("normal", alarm.raised_at)
        )
        return self._change(
            alarm, state=state, raised_at=raised_at, shelved_until=None, last_action=action
        )

    def _step(self, alarm: Alarm, step: Step, **fields: Any) -> Alarm:
        return self._change(alarm, state=_STEPS.get((alarm.state, step), alarm.state), **fields)

    def _change(self, alarm: Alarm, **fields: Any) -> Alarm:
        if any(getattr(alarm, name) != value for name, value in fields.items()):
            stamp = {"time": now(), "message_id": _message_id()}
            self._announce(alarm := alarm.model_copy(update=fields | stamp))
        return alarm

    def _announce(self, alarm: Alarm) -> None:
        self._alarms[alarm.id] = alarm
        if alarm.state == "normal":
            del self._alarms[alarm.id]
        self._on_change(alarm)
