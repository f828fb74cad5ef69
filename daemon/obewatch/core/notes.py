"""Notes for the reader of an event, kept to one line for each kind."""

from collections.abc import Iterable
from typing import Self

from obewatch.core.text import listed

_MOST_IN_FULL = 3


class Note(str):
    """A note that others may resemble. Any plain string is a note of its own kind."""

    kind: str
    subjects: tuple[str, ...]  # the files or sensors that it is about

    def __new__(cls, text: str, kind: str = "", *subjects: object) -> Self:
        note = super().__new__(cls, text)
        note.kind, note.subjects = kind or text, tuple(map(str, subjects))
        return note


def reworded(note: str, text: str) -> Note:
    """Other words for a note, which keep its kind."""
    return Note(text, note.kind, *note.subjects) if isinstance(note, Note) else Note(text)


def by_kind(notes: Iterable[str]) -> list[list[Note]]:
    kinds: dict[str, list[Note]] = {}
    for note in (reworded(each, each) for each in dict.fromkeys(notes)):
        kinds.setdefault(note.kind, []).append(note)
    return list(kinds.values())


def condensed(notes: Iterable[str]) -> list[str]:
    """A line for each kind. A few notes are given in full; of many, the first stands for all."""
    lines: list[str] = []
    for first, *rest in by_kind(notes):
        others = list(dict.fromkeys(subject for note in rest for subject in note.subjects))
        if len(rest) < _MOST_IN_FULL:
            text = "; ".join([first, *rest])
        else:
            text = f"{first}. Likewise {len(rest)} more, for {listed(others)}"
        lines.append(Note(text, first.kind, *first.subjects, *others))
    return lines
