from itertools import product
from typing import get_args

import pytest

from obewatch.core.settings.obe import ObeSettings
from obewatch.core.settings.site import Config, Site
from obewatch.engine.event.event import Event
from obewatch.engine.event.lifecycle import OPEN, TRANSITIONS, EventState, EventStep

CONFIG = Config(site=Site(name="plant"), obe=ObeSettings(design_pga_g=0.1))
STATES, STEPS = get_args(EventState), get_args(EventStep)


def paths_from(start):
    """The shortest list of steps to each state that can be reached."""
    paths = {start: []}
    for _, ((state, step), after) in product(STATES, TRANSITIONS.items()):
        if state in paths:
            paths.setdefault(after, [*paths[state], step])
    return paths


def event_in(state):
    event = Event(CONFIG, 100 * 10**9, 131)
    for step in paths_from("open")[state]:
        event.step(step)
    return event


@pytest.mark.parametrize(("state", "step"), list(product(STATES, STEPS)))
def test_an_event_takes_the_steps_in_the_table_and_refuses_all_others(state, step):
    event = event_in(state)
    if (state, step) in TRANSITIONS:
        event.step(step)
    else:
        with pytest.raises(RuntimeError, match=f"'{state}' cannot take the step '{step}'"):
            event.step(step)
    assert event.state == TRANSITIONS.get((state, step), state)
    assert event.open == event.state.startswith(("open", "revising"))
    assert event.revising == event.state.startswith("revising")


def test_every_open_event_can_close():
    assert all(TRANSITIONS[state, "close"].startswith("closed") for state in OPEN)


@pytest.mark.parametrize("state", [state for state in STATES if state.endswith("_needs_journal")])
def test_the_need_for_the_journal_is_never_forgotten(state):
    assert set(paths_from(state)) <= {state, "closed_needs_journal", "merged"}


@pytest.mark.parametrize("name", ["state", "open", "revising"])
def test_the_state_cannot_be_assigned(name):
    with pytest.raises(AttributeError):
        setattr(event_in("open"), name, False)


def test_the_first_exceedance_stands():
    event = event_in("open")
    assert [event.prove(time_ns) for time_ns in (None, 7, 5)] == [False, True, False]
    assert event.exceeded_ns == 7
