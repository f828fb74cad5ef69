"""The ISA-18.2 states, and the OBE state that follows from them."""

from datetime import timedelta
from types import SimpleNamespace

import pytest

from obewatch.core.alarm_kinds import AlarmKind
from obewatch.core.clock import now
from obewatch.core.messages import Action, Alarm, Obe
from obewatch.core.times import to_ns
from obewatch.monitor.alarms import MAX_SHELVE_MINUTES, Refused
from obewatch.monitor.monitor import Monitor
from obewatch.store.folder import open_stores
from tests.support.rig import settings


@pytest.fixture
async def monitor(tmp_path):
    async with open_stores(tmp_path) as stores:
        monitor = Monitor(settings([]), {}, stores, drill=False)
        monitor.ready.set()
        monitor.heard = []
        monitor.dispatcher.add(monitor.heard.append)
        yield monitor


@pytest.fixture
def alarms(monitor):
    monitor.alarms.dispatcher = monitor.dispatcher  # for `play` to listen on
    return monitor.alarms


def act(alarms, action, target="all", minutes=None):
    return alarms.act(Action(action=action, target=target, by="a", reason="", time=now()), minutes)


def play(alarms, kind, steps):
    """The states announced."""
    states = []
    alarms.dispatcher.add(lambda news: isinstance(news, Alarm) and states.append(news.state))
    for step in steps.split():
        if step in ("raise", "clear"):
            alarms.set(AlarmKind(kind), "x", "cause" if step == "raise" else None)
        elif step == "expire":
            alarms.expire(now() + timedelta(minutes=5))
        else:
            act(alarms, step, f"{kind}:x", 5)
    return " ".join(states)


@pytest.mark.parametrize(
    ("steps", "states"),
    [
        ("raise raise ack raise clear", "unacknowledged acknowledged normal"),
        ("raise clear clear ack", "unacknowledged returned normal"),
        ("raise clear raise", "unacknowledged returned unacknowledged"),
        ("raise ack shelve expire", "unacknowledged acknowledged shelved unacknowledged"),
        ("raise shelve clear expire", "unacknowledged shelved shelved normal"),
        ("raise shelve unshelve", "unacknowledged shelved unacknowledged"),
        ("clear", ""),
    ],
)
def test_the_states_of_a_warning(alarms, steps, states):
    assert play(alarms, "sensor_fault", steps) == states


@pytest.mark.parametrize("kind", ["obe_exceeded", "obe_indeterminate"])
@pytest.mark.parametrize(
    ("steps", "states"),
    [
        ("raise clear ack reset", "latched_unacknowledged latched_acknowledged normal"),
        ("raise ack clear reset", "acknowledged latched_acknowledged normal"),
        ("raise clear reset", "latched_unacknowledged normal"),
    ],
)
def test_a_verdict_latches_until_it_is_reset(alarms, kind, steps, states):
    assert play(alarms, kind, steps) == f"unacknowledged {states}"


@pytest.mark.parametrize(
    ("kind", "steps", "words"),
    [
        ("obe_exceeded", "raise reset", "still open"),
        ("obe_exceeded", "raise clear shelve", "cannot be shelved"),
        ("blind", "raise reset", "nothing to reset"),
        ("blind", "raise ack ack", "nothing to acknowledge"),
        ("blind", "ack", "no alarm"),
    ],
)
def test_what_a_state_does_not_allow_is_refused(alarms, kind, steps, words):
    with pytest.raises(Refused, match=words):
        play(alarms, kind, steps)


@pytest.mark.parametrize("minutes", [None, 0, MAX_SHELVE_MINUTES + 1])
def test_shelving_always_expires(alarms, minutes):
    alarms.set(AlarmKind.BLIND, None, "cause")
    with pytest.raises(Refused, match="at most"):
        act(alarms, "shelve", "blind", minutes)


def test_a_failing_output_keeps_no_other_from_hearing(alarms, caplog):
    alarms.dispatcher.add(lambda _: 1 / 0)
    assert play(alarms, "blind", "raise") == "unacknowledged"
    assert "an output failed" in caplog.text


def test_the_gravest_state_is_shown_and_a_reset_passes_through_no_other(monitor, alarms):
    trigger = now()
    monitor.events.open(SimpleNamespace(id="one", trigger_ns=to_ns(trigger)))
    alarms.set(AlarmKind.BLIND, None, "cause")
    for kind, event in (("obe_indeterminate", "one"), ("obe_exceeded", "two")):
        alarms.notify(AlarmKind(kind), event, "cause", event_id=event, triggered_at=trigger)
    monitor.events.end("one")
    assert monitor.obe.deadline == trigger + timedelta(hours=4)
    alarms.set(AlarmKind.BLIND, None, None)
    act(alarms, "reset")
    assert [(news.state, news.blind) for news in monitor.heard if isinstance(news, Obe)] == [
        ("pending", False),
        ("blind", True),
        ("indeterminate", True),
        ("exceeded", True),
        ("exceeded", False),
        ("normal", False),
    ]


def test_shelving_the_blind_alarm_does_not_hide_the_state(monitor, alarms):
    alarms.set(AlarmKind.BLIND, None, "cause")
    act(alarms, "shelve", "blind", 5)
    assert monitor.obe.state == "blind"
