"""The one catalogue from which the dashboard, the report and the pages take their words.

The English text is the key. The engine and the monitor write and store only English, and an
output translates it when it shows it. So no verdict waits for a translation, and what an earlier
release stored is translated too.
"""

import re
import tomllib
from collections.abc import Iterator, Mapping
from functools import cache, lru_cache
from pathlib import Path

from obewatch.core.alarm_kinds import ALARM_TEXTS, AlarmKind
from obewatch.core.language import LANGUAGES, Label, Language
from obewatch.criteria.rules import RULES, TESTS, Measure
from obewatch.outputs.catalogue.sentences import Sentences, Translation, folded

_CACHED_SENTENCES = 4096


class Catalogue:
    """One language's words. What it has no entry for stays English."""

    def __init__(self, language: Language) -> None:
        self.language = language
        self.terms = dict(entries(language, "terms"))
        named = [*self.terms.items(), *entries(language, "phrases")]
        self._phrases = {folded(english): wording for english, wording in named}
        sentences = Sentences(self.terms | dict(entries(language, "sentences")))
        self._translate = lru_cache(_CACHED_SENTENCES)(sentences.translate)

    def phrase(self, english: str) -> str:
        """An output's own words. The caller fills the slots, so their values stay as they are."""
        english = re.sub(r"\s*\n\s*", " ", english)
        return self._phrases.get(folded(english), english)

    def sentence(self, english: str) -> str:
        """A finished text of the daemon's: a reason, a problem, a note or an alarm's text."""
        return english if self.language == "en" else self.translation(english).text

    def translation(self, english: str) -> Translation:
        return self._translate(english)


@cache
def catalogue(language: Language) -> Catalogue:
    """The first call reads files, so an output makes it as it starts."""
    return Catalogue(language)


def in_every_language(english: str) -> Mapping[Language, str]:
    return {language: catalogue(language).sentence(english) for language in LANGUAGES}


def entries(language: Language, table: str) -> Iterator[tuple[str, str]]:
    """Each English text with its wording, from the "terms", "phrases" or "sentences"."""
    if language == "en":
        return
    for tables in _files(language):
        yield from tables.get(table, {}).items()
    labels = {"terms": _labels(), "sentences": ALARM_TEXTS}.get(table, ())
    yield from ((label.en, getattr(label, language)) for label in labels)


@cache
def _files(language: Language) -> list[dict[str, dict[str, str]]]:
    paths = sorted(Path(__file__).with_name(language).glob("*.toml"))
    return [tomllib.loads(path.read_text(encoding="utf-8")) for path in paths]


def _labels() -> Iterator[Label]:
    yield from (measure.label for measure in Measure)
    yield from (test.title for test in TESTS)
    for rule in RULES.values():
        yield from (rule.label, rule.exceeded_when)
    for kind in AlarmKind:
        yield from (Label(**kind.titles), Label(**kind.titles | {"en": kind.headline}))
