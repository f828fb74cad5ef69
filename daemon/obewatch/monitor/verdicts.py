"""From the engine's news to the alarms, and so to `obe`. This is the alarm path."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from obewatch.core.event_summary import EventSummary
from obewatch.core.messages import EventDocument, Obe, Verdict
from obewatch.core.settings.site import Config
from obewatch.core.times import clock, to_datetime, to_ns
from obewatch.engine.event.snapshot import Snapshot
from obewatch.monitor.alarms import LATCHING
from obewatch.monitor.obe_state import ObeState

MAX_PROBLEMS_QUOTED = 3


@dataclass
class Standing:
    """What has been said of an event."""

    verdict: Verdict
    exceeded_ns: int | None = None
    closed_samples: int | None = None  # None while it is open


class Verdicts:
    def __init__(self, config: Config, board: ObeState, stored: Iterable[EventSummary]) -> None:
        self._config, self._board, self._alarms = config, board, board.alarms
        self._known: dict[str, Standing] = {}
        self._advised: set[str] = set()
        self.learn(stored)

    def learn(self, stored: Iterable[EventSummary]) -> None:
        for event in stored:
            samples = None if event.open else event.samples
            self._known.setdefault(event.id, Standing(event.verdict, event.exceeded_ns, samples))

    def announced_ns(self, event_id: str) -> int | None:
        return self._known[event_id].exceeded_ns if event_id in self._known else None

    def opened(self, event_id: str, trigger_ns: int) -> bool:
        """Whether this is news. It is not if an old event's data are sent again."""
        if news := self._standing(event_id).closed_samples is None:
            self._board.set_pending(event_id, to_datetime(trigger_ns))
        return news

    def exceeded(self, event_id: str, trigger_ns: int, exceeded_ns: int) -> bool:
        """Whether this is news."""
        standing = self._standing(event_id)
        if standing.verdict == "exceeded":
            return False
        self._known[event_id] = Standing("exceeded", exceeded_ns)
        proof = _proof(trigger_ns, exceeded_ns)
        self._alarms.set("obe_exceeded", event_id, event_id=event_id, **proof)
        return True

    def closed(self, snapshot: Snapshot) -> bool:
        """Whether this is news. A second closing is, only if it rests on more data."""
        event_id, rule = snapshot.event_id, self._config.obe.rule
        trigger_ns = snapshot.trigger_ns or 0
        if (exceeded_ns := snapshot.exceeded_ns(rule)) is not None:
            self.exceeded(event_id, trigger_ns, exceeded_ns)
        before, verdict = self._standing(event_id), snapshot.verdict(rule)
        if before.closed_samples is not None and snapshot.samples <= before.closed_samples:
            return False
        self._known[event_id] = Standing(verdict, exceeded_ns, snapshot.samples)

        alarms, at = self._alarms, {"event_id": event_id, "triggered_at": to_datetime(trigger_ns)}
        if exceeded_ns is not None:  # a packet that came after the first proof may hold an earlier
            alarms.amend("obe_exceeded", event_id, **_proof(trigger_ns, exceeded_ns))
        if verdict == "indeterminate" and before.verdict != verdict:
            alarms.set("obe_indeterminate", event_id, _why_unknown(snapshot), **at)
        elif verdict != "indeterminate" and alarms.get("obe_indeterminate", event_id):
            settled = "was exceeded" if verdict == "exceeded" else "was not exceeded"
            alarms.set("obe_indeterminate", event_id, f"Late data show that the OBE {settled}")
        self.ended(event_id)
        return True

    def ended(self, event_id: str) -> None:
        """From now on its alarms can be reset."""
        for kind in LATCHING:
            self._alarms.set(kind, event_id, None)
        self._board.set_pending(event_id, None)

    def documented(self, document: EventDocument) -> None:
        """The lesser alarms, which need the whole document."""
        event_id, alarms = document.event_id, self._alarms
        if document.sensors_disagree and not alarms.get("sensors_disagree", event_id):
            over = [s.id for s in document.sensors if s.role == "free-field" and s.exceeded_at]
            text = f"Free-field sensors disagree: {', '.join(over[:5])} exceeded, others did not"
            alarms.notify("sensors_disagree", event_id, text, event_id=event_id)
        self.advise(event_id, document.advisories)

    def advise(self, event_id: str, advisories: list[str]) -> None:
        if advisories and self._config.advisory.alarm and event_id not in self._advised:
            self._advised.add(event_id)
            self._alarms.notify("advisory", event_id, advisories[0], event_id=event_id)

    def adopt(self, obe: Obe) -> None:
        """A verdict that reached the broker just before a crash, but not the disk."""
        standing = self._known.get(obe.event_id or "")
        if not obe.event_id or (standing and standing.verdict in (obe.state, "exceeded")):
            return
        trigger_ns = to_ns(obe.triggered_at or obe.time)
        if obe.state == "exceeded":
            self.exceeded(obe.event_id, trigger_ns, to_ns(obe.exceeded_at or obe.time))
        elif obe.state == "indeterminate" and not (standing and standing.closed_samples):
            text = "The OBE could not be decided, and the reasons were lost in a crash"
            at = {"event_id": obe.event_id, "triggered_at": obe.triggered_at}
            self._alarms.set("obe_indeterminate", obe.event_id, text, **at)

    def _standing(self, event_id: str) -> Standing:
        return self._known.setdefault(event_id, Standing("pending"))


def _proof(trigger_ns: int, exceeded_ns: int) -> dict[str, Any]:
    return {
        "text": f"The OBE was exceeded at {clock(exceeded_ns)}",
        "triggered_at": to_datetime(trigger_ns),
        "exceeded_at": to_datetime(exceeded_ns),
    }


def _why_unknown(snapshot: Snapshot) -> str:
    causes = ["the shaking outlasted the longest event"] if snapshot.cut_short else []
    causes += [
        f"{sensor.settings.id}: {problem.text}"
        for sensor in snapshot.voters
        for problems in sensor.problems.values()
        for problem in problems
        if problem.incomplete
    ]
    causes = causes or ["too few sensors agree"]
    more = "; and more" if len(causes) > MAX_PROBLEMS_QUOTED else ""
    return (
        f"Cannot tell whether the OBE was exceeded: {'; '.join(causes[:MAX_PROBLEMS_QUOTED])}{more}"
    )
