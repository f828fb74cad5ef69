"""The alarms that an event raises, and their words. Most have the event's id as their subject."""

from datetime import datetime
from typing import Any

from obewatch.core.alarm_kinds import AlarmKind
from obewatch.core.messages import EventDocument, Verdict
from obewatch.core.times import clock, to_datetime
from obewatch.criteria.rules import FALLBACK
from obewatch.criteria.voting import votes
from obewatch.engine.event.reasons import interruption
from obewatch.engine.event.snapshot import Snapshot
from obewatch.monitor.alarms import Alarms

MAX_PROBLEMS_QUOTED = 3
_EVIDENCE = ". In event "


def exceeded(alarms: Alarms, event_id: str, trigger_ns: int, exceeded_ns: int) -> None:
    proof = _proof(trigger_ns, exceeded_ns)
    alarms.set(AlarmKind.OBE_EXCEEDED, event_id, event_id=event_id, **proof)


def sse_exceeded(alarms: Alarms, event_id: str, trigger_ns: int, exceeded_ns: int) -> None:
    proof = _sse_proof(trigger_ns, exceeded_ns)
    alarms.set(AlarmKind.SSE_EXCEEDED, event_id, event_id=event_id, **proof)


def indeterminate(alarms: Alarms, event_id: str, triggered_at: datetime | None, text: str) -> None:
    kind = AlarmKind.OBE_INDETERMINATE
    alarms.set(kind, event_id, text, event_id=event_id, triggered_at=triggered_at)


def closed(alarms: Alarms, snapshot: Snapshot, earlier_verdict: Verdict) -> None:
    event_id, rule = snapshot.event_id, snapshot.config.obe.rule
    verdict, trigger_ns = snapshot.verdict(rule), snapshot.trigger_ns or 0
    # A packet that came after the first proof may have held an earlier one.
    if (exceeded_ns := snapshot.exceeded_ns(rule)) is not None:
        proof = _proof(trigger_ns, exceeded_ns)
        proof["text"] += ". The foundation sensors decided" * (snapshot.obe.by == "foundation")
        alarms.amend(AlarmKind.OBE_EXCEEDED, event_id, **proof)
    if (sse_ns := snapshot.sse.exceeded_ns) is not None:
        proof, bands = _sse_proof(trigger_ns, sse_ns), snapshot.sse_bands
        proof["text"] += f". Bands: {'; '.join(bands)}" * bool(bands)
        alarms.amend(AlarmKind.SSE_EXCEEDED, event_id, **proof)
    if verdict == "indeterminate" and earlier_verdict != verdict:
        indeterminate(alarms, event_id, to_datetime(trigger_ns), _why_unknown(snapshot))
    elif verdict != "indeterminate" and alarms.get(AlarmKind.OBE_INDETERMINATE, event_id):
        settled = "was exceeded" if verdict == "exceeded" else "was not exceeded"
        alarms.set(AlarmKind.OBE_INDETERMINATE, event_id, f"Late data show that the OBE {settled}")


def suspect_sensors(alarms: Alarms, snapshot: Snapshot) -> None:
    """The subject is the sensor. An alarm that its health keeps up only gains the evidence."""
    for sensor in (each for each in snapshot.sensors if each.suspicions and not each.bypasses):
        kind, name = AlarmKind.SENSOR_FAULT, sensor.settings.id
        evidence = "; ".join(sensor.suspicions[:MAX_PROBLEMS_QUOTED])
        if not (alarm := alarms.get(kind, name)) or not alarm.active:
            alarms.notify(kind, name, f"{name}: {evidence}")
        else:
            present = alarm.text.partition(_EVIDENCE)[0]
            alarms.worsen(kind, name, f"{present}{_EVIDENCE}{snapshot.event_id}: {evidence}")


def disagreement(alarms: Alarms, document: EventDocument) -> None:
    kind, event_id = AlarmKind.SENSORS_DISAGREE, document.event_id
    if document.sensors_disagree and not alarms.get(kind, event_id):
        over = [s.id for s in document.sensors if votes(s.role) and s.exceeded_at]
        text = f"Free-field sensors disagree: {', '.join(over[:5])} exceeded, others did not"
        alarms.notify(kind, event_id, text, event_id=event_id)


def _proof(trigger_ns: int, exceeded_ns: int) -> dict[str, Any]:
    return {
        "text": f"The OBE was exceeded at {clock(exceeded_ns)}",
        "triggered_at": to_datetime(trigger_ns),
        "exceeded_at": to_datetime(exceeded_ns),
    }


def _sse_proof(trigger_ns: int, exceeded_ns: int) -> dict[str, Any]:
    text = f"The SSE was exceeded at {clock(exceeded_ns)}"
    return _proof(trigger_ns, exceeded_ns) | {"text": text}


def _why_unknown(snapshot: Snapshot) -> str:
    causes = ["the shaking outlasted the longest event"] if snapshot.cut_short else []
    causes += map(interruption, snapshot.interrupted)
    causes += [
        f"{sensor.settings.id}: {problem.text}"
        for sensor in snapshot.voters + snapshot.foundations
        for problem in sensor.all_problems
        if problem.incomplete
    ]
    in_doubt = [s for s in snapshot.foundations if s.verdict(FALLBACK) == "indeterminate"]
    vibration = "steady vibration or a suspect signal may account for its spectrum"
    causes += [f"{sensor.settings.id}: {vibration}" for sensor in in_doubt if sensor.complete]
    causes = causes or ["too few sensors agree"]
    more = "; and more" if len(causes) > MAX_PROBLEMS_QUOTED else ""
    return (
        f"Cannot tell whether the OBE was exceeded: {'; '.join(causes[:MAX_PROBLEMS_QUOTED])}{more}"
    )
