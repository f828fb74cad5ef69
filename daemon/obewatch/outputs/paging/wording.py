"""What a page says. The first words must be enough, because a pager may show no more."""

from collections.abc import Mapping, Sequence
from datetime import UTC, datetime

from obewatch.core.clock import now
from obewatch.core.language import Language
from obewatch.core.messages import Alarm, AlarmState, Origin
from obewatch.outputs.catalogue import catalogue

MAX_LISTED = 5
MAX_TEXT = 600

_SINCE: Mapping[AlarmState, str] = {
    "returned": "Its cause has gone.",
    "normal": "An operator has dealt with it.",
    "acknowledged": "It has been acknowledged.",
    "latched_acknowledged": "It has been acknowledged.",
}


class PageWords:
    def __init__(self, language: Language) -> None:
        self._words = catalogue(language)

    def title(self, alarm: Alarm) -> str:
        headline = self._say(alarm.kind.headline)
        title = self._say("{headline} at {site}", headline=headline, site=alarm.site)
        return f"{self._say('DRILL')}: {title}" if alarm.drill else title

    def body(self, alarms: Sequence[Alarm]) -> str:
        first = alarms[0]
        lines = [self._say("DRILL, not a real alarm.")] if first.drill else []
        lines += map(self._line, alarms[:MAX_LISTED])
        if len(alarms) > MAX_LISTED:
            lines.append(self._say("And {count} more.", count=len(alarms) - MAX_LISTED))
        raised = "Raised {time} by instance {instance}."
        lines.append(self._say(raised, time=_when(first.raised_at), instance=first.instance))
        return "\n".join(lines)

    def escalated(self, minutes: float) -> str:
        text = "Escalated: not acknowledged within {minutes} min."
        return self._say(text, minutes=f"{minutes:g}")

    def test_title(self, origin: Origin) -> str:
        return self._say("TEST: seismic paging at {site}", site=origin["site"])

    def test_body(self, origin: Origin) -> str:
        text = "Only a test; nothing is wrong. Sent {time} by instance {instance}."
        return self._say(text, time=_when(now()), instance=origin["instance"])

    def _line(self, alarm: Alarm) -> str:
        text = " ".join(self._words.sentence(alarm.text).split())
        text = f"{text[:MAX_TEXT]}…" if len(text) > MAX_TEXT else f"{text.rstrip('.')}."
        if alarm.subject and alarm.subject not in text and not alarm.event_id:
            text = f"{alarm.subject}: {text}"
        if alarm.triggered_at:
            text += " " + self._say("Shaking began {time}.", time=_when(alarm.triggered_at))
        return f"{text} {self._say(_SINCE.get(alarm.state, ''))}".rstrip()

    def _say(self, english: str, **values: object) -> str:
        return self._words.phrase(english).format_map(values)


def _when(time: datetime) -> str:
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC"
