"""Nobody can add a reason, a fault, a note, an alarm's text or a caption without its Korean."""

import ast
import re
from typing import get_args

import pytest

from obewatch.core.messages import Check, Fault, Prediction, Verdict
from obewatch.core.settings.site import Role
from obewatch.groundmotion.attenuation import MODELS
from obewatch.outputs.catalogue import catalogue, entries
from obewatch.outputs.catalogue.sentences import SLOT, folded
from obewatch.outputs.report.wording import words
from tests.outputs.catalogue import source_texts as source
from tests.support.korean import untranslated

TABLES = ("terms", "phrases", "sentences")
ENTRIES = [entry for table in TABLES for entry in entries("ko", table)]
HANGUL = re.compile("[가-힣]")
# Texts that look like words for an operator, but need no entry.
NOT_SHOWN = {
    "cli/_probe.py": ["Still listening"],
    "inputs/files/formats/agencies.py": ["component *="],
    "inputs/files/formats/columns.py": ["the channel"],  # a label, shown as users' labels are
    "inputs/files/formats/jma.py": ["site code"],
    "inputs/files/formats/nied_csv.py": ["origin ?time"],
    "inputs/files/sensors.py": ["--vertical {} is not one"],
    "monitor/checkpoint.py": ["[null", "positions"],
    "monitor/monitor.py": ["the ", "Waiting for data"],  # tasks in the log, and /readyz
    "outputs/paging/alertmanager.py": ["Basic", "Bearer"],
    "outputs/paging/apprise_service.py": ["key usage", "Exception"],
    "outputs/report/plots.py": ["lower right"],
    "outputs/report/svg.py": ["Glyph"],
}


def lacking_korean(texts):
    known = "\n".join(source.slotless(english).lower() for english, _ in ENTRIES)
    return [
        f"{name}: {text}"
        for name, text in texts
        if not text.startswith(tuple(NOT_SHOWN.get(name, ())))
        and any(clause not in known for clause in source.clauses(text))
    ]


def test_each_text_in_the_source_has_its_korean():
    missing = lacking_korean(source.python_texts())
    assert not missing, "see 'A sentence' in docs/architecture.md:\n" + "\n".join(missing)


@pytest.mark.parametrize(
    "statement",
    [
        'alarms.set(kind, name, f"{name} is on fire")',
        'text = f"{name} is on fire"; notes.append(Note(text, "a kind"))',
    ],
)
def test_a_new_text_is_found(statement):
    found = source.texts_in(ast.parse(f"def new():\n  {statement}"), speaking=False)
    assert lacking_korean(("new.py", text) for text in found) == ["new.py: {} is on fire"]


def test_the_report_asks_for_all_its_words_and_they_are_there():
    asked, bare = source.template_texts()
    assert not bare, 'write these as {{ _("…") }}'
    assert len(asked) > 100
    assert [text for text in asked if not HANGUL.search(catalogue("ko").phrase(text))] == []


def test_each_name_that_is_shown_has_its_korean():
    names = [words(name) for kind in (Fault, Role, Verdict, Check) for name in get_args(kind)]
    names += get_args(Prediction.model_fields["distance_type"].annotation)
    for model in MODELS.values():
        names += filter(None, [model.components, model.misprint, model.site])
    assert untranslated(names) == []


def test_an_entry_keeps_every_slot_and_has_one_wording():
    wordings = {}
    for english, korean in ENTRIES:
        slots = [name for name, _ in SLOT.findall(english)]
        assert len(slots) == len(set(slots)), english
        assert set(slots) == {name for name, _ in SLOT.findall(korean)}, english
        assert wordings.setdefault(folded(english), korean) == korean


def test_no_entry_is_hidden_by_another():
    fillers = {"": "X1", "name": "my file.csv", "list": "A, B", "text": "no data"}
    fillers |= {"clause": "a: b", "any": "a; b"}
    for english, korean in entries("ko", "sentences"):
        values = {name: fillers[kind] for name, kind in SLOT.findall(english)}
        said = SLOT.sub(lambda slot, values=values: values[slot[1]], english)
        expected = korean.format_map(values).replace("no data", "데이터 없음")
        assert catalogue("ko").translation(said) == (expected, ())
