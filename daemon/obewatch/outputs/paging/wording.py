"""What a page says. The first words must be enough, because a pager may show no more."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime

from obewatch.core.clock import now
from obewatch.core.messages import Alarm, AlarmState, Origin

MAX_LISTED = 5
MAX_TEXT = 600

_SINCE: Mapping[AlarmState, str] = {
    "returned": "Its cause has gone.",
    "normal": "An operator has dealt with it.",
    "acknowledged": "It has been acknowledged.",
    "latched_acknowledged": "It has been acknowledged.",
}


def title(alarm: Alarm) -> str:
    return f"{'DRILL: ' if alarm.drill else ''}{alarm.kind.headline} at {alarm.site}"


def body(alarms: Sequence[Alarm]) -> str:
    first = alarms[0]
    lines = ["DRILL, not a real alarm."] if first.drill else []
    lines += map(_line, alarms[:MAX_LISTED])
    if len(alarms) > MAX_LISTED:
        lines.append(f"And {len(alarms) - MAX_LISTED} more.")
    lines.append(f"Raised {_when(first.raised_at)} by instance {first.instance}.")
    return "\n".join(lines)


def test_title(origin: Origin) -> str:
    return f"TEST: seismic paging at {origin['site']}"


def test_body(origin: Origin) -> str:
    return f"Only a test; nothing is wrong. Sent {_when(now())} by instance {origin['instance']}."


def _line(alarm: Alarm) -> str:
    text = " ".join(alarm.text.split())
    text = f"{text[:MAX_TEXT]}…" if len(text) > MAX_TEXT else f"{text.rstrip('.')}."
    if alarm.subject and alarm.subject not in text and not alarm.event_id:
        text = f"{alarm.subject}: {text}"
    if alarm.triggered_at:
        text += f" Shaking began {_when(alarm.triggered_at)}."
    return f"{text} {_SINCE.get(alarm.state, '')}".rstrip()


def _when(time: datetime) -> str:
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"
