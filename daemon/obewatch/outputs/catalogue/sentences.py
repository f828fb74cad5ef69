"""Recognises a finished English sentence by its pattern, and words it in another language.

A pattern is the sentence with a slot for each part that varies:

    {channel}       a word or a figure, or several with commas between them
    {file:name}     a name, which may have spaces in it, but no punctuation before a space
    {sensors:list}  such names with commas between them, which may end with "and 3 more"
    {error:clause}  anything up to the next semicolon or full stop
    {reason:any}    anything at all, such as what an operator typed
    {cause:text}    more of the daemon's words, which are translated in their turn

Only the last kind is ever changed. Letter case is ignored.
"""

import re
import string
from collections.abc import Iterator, Mapping
from typing import NamedTuple

SLOT = re.compile(r"\{(\w+)(?::(\w+))?\}")
# A text may quote a server, so the work on it is bounded. What is left over stays English.
MAX_STEPS, MAX_DEPTH = 1000, 40

_ANYTHING = re.compile(r".+", re.DOTALL)
_FITS = {
    None: re.compile(r"[^\s;,]+(?:, [^\s;,]+)*"),
    "name": re.compile(r"(?:(?![;:.,] ).)+", re.DOTALL),
    "list": re.compile(r"(?:(?![;:.] ).)+", re.DOTALL),
    "clause": re.compile(r"(?:(?![;.] ).)+", re.DOTALL),
    "any": _ANYTHING,
    "text": _ANYTHING,
}
_MORE = re.compile(r" and \d+ more$")
_LOWER_CASE = str.maketrans(string.ascii_uppercase, string.ascii_lowercase)


def folded(text: str) -> str:
    """In lower case, with every character still in its place."""
    return text.translate(_LOWER_CASE)


class Translation(NamedTuple):
    text: str
    unknown: tuple[str, ...] = ()  # the parts that are still English


class _Pattern:
    def __init__(self, english: str, wording: str) -> None:
        parts = SLOT.split(english)
        self.fixed = [folded(part) for part in parts[::3]]
        self.slots: list[tuple[str, str | None]] = list(zip(parts[1::3], parts[2::3], strict=True))
        self.longest, self.wording = max(self.fixed, key=len), wording
        self.open_start = not self.fixed[0] and self.slots[0][1] in ("clause", "any", "text")


class Sentences:
    def __init__(self, wordings: Mapping[str, str]) -> None:
        patterns = [_Pattern(english, wording) for english, wording in wordings.items()]
        # A text is read from its start, so that nothing is looked for inside what a user typed.
        # Among the patterns that do so, the one that says most is tried first.
        self._patterns = sorted(patterns, key=lambda p: (p.open_start, -sum(map(len, p.fixed))))

    def translate(self, english: str) -> Translation:
        lower = folded(english)
        return _Search([each for each in self._patterns if each.longest in lower]).best(english)


class _Search:
    """Finds the first reading of a text that is complete, or else the one with least English."""

    def __init__(self, patterns: list[_Pattern]) -> None:
        self._patterns, self._steps, self._depth = patterns, 0, 0
        self._known: dict[str, Translation] = {}

    def best(self, text: str) -> Translation:
        if text not in self._known:
            best = Translation(text, (text,))
            self._depth += 1
            for reading in self._readings(text) if self._depth <= MAX_DEPTH else ():
                best = min(best, reading, key=lambda each: sum(map(len, each.unknown)))
                if not best.unknown:
                    break
            self._depth -= 1
            self._known[text] = best
        return self._known[text]

    def _readings(self, text: str) -> Iterator[Translation]:
        lower = folded(text)
        for pattern in self._patterns:
            first, last = pattern.fixed[0], pattern.fixed[-1]
            if lower.startswith(first) and lower.endswith(last):
                for values in self._values(pattern, 0, text, lower, len(first)):
                    yield self._worded(pattern, values)

    def _values(
        self, pattern: _Pattern, slot: int, text: str, lower: str, start: int
    ) -> Iterator[tuple[str, ...]]:
        """Each way in which the text from `start` fills the slots from `slot` on."""
        if slot == len(pattern.slots):
            if start == len(text):
                yield ()
            return
        fits, after = _FITS[pattern.slots[slot][1]], pattern.fixed[slot + 1]
        stop = len(text) - len(after) if slot + 1 == len(pattern.slots) else start + 1
        while (stop := lower.find(after, stop)) > start and self._steps < MAX_STEPS:
            self._steps += 1 + len(text) // 200
            if fits.fullmatch(text, start, stop):
                for rest in self._values(pattern, slot + 1, text, lower, stop + len(after)):
                    yield text[start:stop], *rest
            stop += 1

    def _worded(self, pattern: _Pattern, values: tuple[str, ...]) -> Translation:
        parts = {}
        for (name, kind), value in zip(pattern.slots, values, strict=True):
            parts[name] = self.best(value) if kind == "text" else Translation(value)
            if kind == "list" and (more := _MORE.search(value)):
                parts[name] = Translation(value[: more.start()] + self.best(more[0]).text)
        text = pattern.wording.format_map({name: part.text for name, part in parts.items()})
        return Translation(text, tuple(each for part in parts.values() for each in part.unknown))
