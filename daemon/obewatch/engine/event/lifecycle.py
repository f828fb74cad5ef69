"""The states of an event, and every transition between them.

An event is open from its trigger until the quiet after the shaking has been measured, and then it
closes with a verdict. Late data can reopen it for a revision, after which it closes again. If late
data show that two open events are one earthquake, one of them is merged into the other.

    open ──close──▶ closed ──reopen──▶ revising ──close──▶ closed

The engine measures an event from the channels' ring buffers, which hold only the recent past. When
some of an event's data are not in them, only a replay of the journal can judge all of it. Each of
the three states therefore has a twin whose name ends in `_needs_journal`, and there is no way back
from a twin. An open twin is still judged on what the buffers hold, so that an exceedance is
announced at once, and asks for the replay when it closes. A closed twin never reopens.

The verdict is not a state. An event can be proven exceeded in any open state, and stays exceeded.
"""

from collections.abc import Mapping
from typing import Literal

EventState = Literal[
    "open",
    "open_needs_journal",
    "revising",
    "revising_needs_journal",
    "closed",
    "closed_needs_journal",
    "merged",
]
EventStep = Literal["close", "reopen", "refer_to_journal", "merge"]

REVISING: frozenset[EventState] = frozenset({"revising", "revising_needs_journal"})
OPEN: frozenset[EventState] = REVISING | {"open", "open_needs_journal"}
NEEDS_JOURNAL: frozenset[EventState] = frozenset({"open_needs_journal", "revising_needs_journal"})

TRANSITIONS: Mapping[tuple[EventState, EventStep], EventState] = {
    ("open", "close"): "closed",
    ("open", "refer_to_journal"): "open_needs_journal",
    ("open", "merge"): "merged",
    ("open_needs_journal", "close"): "closed_needs_journal",
    ("open_needs_journal", "refer_to_journal"): "open_needs_journal",
    ("open_needs_journal", "merge"): "merged",
    ("revising", "close"): "closed",
    ("revising", "refer_to_journal"): "revising_needs_journal",
    ("revising", "merge"): "merged",
    ("revising_needs_journal", "close"): "closed_needs_journal",
    ("revising_needs_journal", "refer_to_journal"): "revising_needs_journal",
    ("revising_needs_journal", "merge"): "merged",
    ("closed", "reopen"): "revising",
    ("closed", "refer_to_journal"): "closed_needs_journal",
    ("closed_needs_journal", "refer_to_journal"): "closed_needs_journal",
}


def next_state(state: EventState, step: EventStep) -> EventState:
    """A step that the table does not allow is a bug in the engine, and raises RuntimeError."""
    if (state, step) not in TRANSITIONS:
        raise RuntimeError(f"an event in the state {state!r} cannot take the step {step!r}")
    return TRANSITIONS[state, step]
