"""Compares what the engine said with the truth."""

from typing import NamedTuple

import numpy as np

from tests.scenarios.delivery import play
from tests.scenarios.plant import TRIGGER_G, Scenario

FALSE_EXCEEDED, FALSE_CLEAR, MISSED = "false `exceeded`", "false `not_exceeded`", "missed"
NEEDLESS, DISAGREE, BROKEN = "needless page", "paced ≠ backlog", "error or never closed"
FAILURES = (FALSE_EXCEEDED, FALSE_CLEAR, MISSED, NEEDLESS, DISAGREE, BROKEN)
AVOIDABLE = "avoidable page"

CORNERS = {
    "unwitnessed": "Every sensor that shook was unplugged or had lost its gain, so the data show "
    "a quiet site",
    "unrecorded": "No sensor delivered any of the shaking, so no event can open. Only `blind` or "
    "`sensor_fault` can tell, and those are not modelled",
    "outvoted": "Enough sound free-field sensors were truly under the limit, and the vote lets "
    "them clear the event",
    "witnessed": "A free-field sensor gave a false signal while the other sensors truly shook, so "
    "the rule applies to what it recorded",
    "lifelike": "A free-field sensor gave independent signals on all three axes, which no other "
    "sensor may veto",
    "knocked": "A knock truly moved a free-field sensor, in an earthquake over 0.6 of its limit",
}


class Score(NamedTuple):
    seed: int
    kind: str
    exceeded: bool  # the truth
    faulty: bool
    both_ways: bool
    indeterminate: bool
    findings: frozenset[str]
    corner: str | None  # why a wrong result was beyond the engine's reach, and is no finding


def run(seed):
    scenario = Scenario(seed)
    try:
        outcomes = play(scenario)
    except Exception:  # One seed must not end a long run. `--seed` shows the traceback.
        return score(scenario, {})._replace(findings=frozenset([BROKEN]))
    return score(scenario, outcomes)


def score(scenario, outcomes):
    faults = _faults(scenario)
    verdicts = {outcome.verdict for outcome in outcomes.values()}
    paged = [outcome.paged for outcome in outcomes.values()]
    if scenario.exceeded:
        wrong = {FALSE_CLEAR: "not_exceeded" in verdicts, MISSED: not all(paged)}
    else:
        wrong = {FALSE_EXCEEDED: "exceeded" in verdicts}
    corner = _corner(scenario, faults, verdicts) if any(wrong.values()) else None
    found = {} if corner else wrong
    if any(paged) and not scenario.exceeded and not corner:
        found |= {NEEDLESS: not faults, AVOIDABLE: faults and _could_be_settled(scenario, faults)}
    found |= {DISAGREE: len(verdicts) > 1, BROKEN: "pending" in verdicts}
    return Score(
        scenario.seed,
        scenario.kind,
        scenario.exceeded,
        faulty=bool(faults),
        both_ways=len(scenario.deliveries) > 1,
        indeterminate="indeterminate" in verdicts,
        findings=frozenset(name for name, holds in found.items() if holds),
        corner=corner,
    )


def _faults(scenario):
    """A machine is no fault, unless it masks an earthquake at a free-field sensor."""
    return [
        each
        for each in scenario.troubles
        if each.kind.effect not in ("machine", "knock", "harmless")
        or (each.kind.effect == "machine" and each.recorder.votes and scenario.motion)
    ]


def _sound(recorders, faults):
    struck = {fault.recorder.id for fault in faults}
    return [each for each in recorders if each.id not in struck]


def _could_be_settled(scenario, faults):
    """Whether enough voters were sound, or a sound sensor could see that the ground was still."""
    if not scenario.motion and _sound(scenario.recorders, faults):
        return True
    return len(_sound(scenario.voters, faults)) == len(scenario.voters)


def _corner(scenario, faults, verdicts):
    if scenario.exceeded:
        hidden = [_how_hidden(each, faults) for each in scenario.recorders if _shook(each)]
        if all(hidden) and ("mutes" in hidden or "not_exceeded" not in verdicts):
            return "unwitnessed" if "mutes" in hidden else "unrecorded"
        sound = _sound(scenario.voters, faults)
        under = sum(scenario.limit_shares[each.id] < 1 for each in sound)
        outvoted = under >= scenario.votes_needed and not scenario.exceeded_at(sound)
        return "outvoted" if outvoted else None
    for trouble in scenario.troubles:
        recorder, effect = trouble.recorder, trouble.kind.effect
        if not recorder.votes:
            continue
        others = [each for each in scenario.recorders if each is not recorder]
        if effect == "mimics":
            return "lifelike"
        if effect == "imitates" and any(_shook(each) for each in others):
            return "witnessed"
        if effect == "knock" and scenario.limit_shares.get(recorder.id, 0) > 0.6:
            return "knocked"
    return None


def _loud_s(recorder):
    loud = np.abs(recorder.shaking_g).max(axis=0) > 1.2 * TRIGGER_G
    return np.flatnonzero(loud) / recorder.rate_hz


def _shook(recorder):
    return len(_loud_s(recorder)) > 0


def _how_hidden(recorder, faults):
    """The effect that hid this sensor's shaking, if one did."""
    first_s, last_s = _loud_s(recorder)[[0, -1]]
    packet_s = recorder.packet_samples / recorder.rate_hz  # whole packets are lost or flagged
    for fault in faults:
        if fault.recorder is not recorder or len(fault.axes) < 3:
            continue
        effect, start_s, stop_s = fault.kind.effect, fault.start_s, fault.stop_s
        if effect == "mutes" and start_s < last_s and first_s < stop_s:
            return effect
        if effect == "blanks" and start_s - packet_s <= first_s and last_s <= stop_s + packet_s:
            return effect
    return None
