from datetime import timedelta

import pytest

from obewatch.core.alarm_kinds import AlarmKind
from obewatch.core.clock import now
from obewatch.core.messages import Origin
from obewatch.core.settings import paging
from obewatch.monitor.alarms import Alarms
from obewatch.outputs.paging.alertmanager import labels_of
from obewatch.outputs.paging.occurrences import MEMORY_S, Occurrences
from obewatch.outputs.paging.policy import Policy
from obewatch.outputs.paging.wording import PageWords

START = now()
SHIFT = paging.AppriseRoute(name="shift", url_env="X")
MANAGER = paging.AppriseRoute(name="manager", url_env="X", escalate_after_min=10)


def alarm(kind="blind", subject=None, raised_min=0, **fields):
    alarms = Alarms(Origin(site="plant", instance="a", drill=False), lambda _: None)
    alarms.set(AlarmKind(kind), subject, "text")
    raised_at = START + timedelta(minutes=raised_min)
    return alarms.all()[0].model_copy(update={"raised_at": raised_at, **fields})


def paged_at(route, story):
    """The minutes at which the route is paged, given the alarm as it stands at each."""
    policy = Policy()
    return [
        minute
        for minute, listed in story.items()
        if policy.take_due(route, [listed], START + timedelta(minutes=minute))
    ]


def test_an_alarm_that_comes_back_soon_pages_after_the_quiet_time():
    again = alarm(raised_min=1)
    assert paged_at(SHIFT, {0: alarm(), 1: again, 4: again, 5: again, 60: again}) == [0, 5]


def test_a_blip_within_the_quiet_time_is_not_paged_but_a_later_one_is():
    early, late = (alarm(raised_min=minute, state="returned", active=False) for minute in (1, 7))
    assert paged_at(SHIFT, {0: alarm(), 1: early, 6: early, 7: late}) == [0, 7]


def test_coming_and_going_does_not_put_off_the_escalation():
    story = {minute: alarm(raised_min=minute) for minute in range(0, 13, 2)}
    assert paged_at(MANAGER, story) == [10]


def test_a_clock_set_back_does_not_hold_a_page():
    assert paged_at(SHIFT, {-60: alarm()}) == [-60]
    assert paged_at(MANAGER, {0: alarm(), -60: alarm()}) == [-60]


def test_the_count_of_earthquakes_begins_again_only_after_a_quiet_hour(monkeypatch):
    occurrences, clock = Occurrences(), [1e9]
    monkeypatch.setattr("time.time", lambda: clock[0])
    first, second, third = (alarm("obe_exceeded", name, event_id=name) for name in "abc")
    occurrences.follow([first])
    clock[0] += 100 * MEMORY_S  # latched through a long outage
    occurrences.follow([first, second])
    assert [occurrences.number(first), occurrences.number(second)] == [1, 2]
    clock[0] += MEMORY_S + 1
    occurrences.follow([third])
    assert occurrences.number(third) == 1


@pytest.mark.parametrize("kind", AlarmKind)
def test_every_kind_has_words_and_labels_that_two_daemons_share(kind):
    a, b = (alarm(kind, f"{id}:SSE", event_id=id, instance=id) for id in ("e-59", "e-00"))
    assert labels_of(a, Occurrences()) == labels_of(b, Occurrences())
    assert PageWords("en").title(a).endswith(" at plant")
