"""Fails any test in which the engine gives a reason that the catalogue cannot put into Korean."""

import sys

import pytest

from obewatch.core.messages import EventDocument
from obewatch.outputs.catalogue import catalogue


def untranslated(texts):
    return [part for text in texts for part in catalogue("ko").translation(text).unknown]


def sentences_of(document):
    yield from (*document.reasons, *document.advisories, *document.notes)
    for sensor in document.sensors:
        yield from (*sensor.reasons, *sensor.advisories)


@pytest.fixture(autouse=True)
def every_reason_has_its_korean():
    said, construct = set(), EventDocument.__init__

    def listening(document, /, **fields):
        construct(document, **fields)
        if sys._getframe(1).f_globals["__name__"].startswith("obewatch."):
            said.update(sentences_of(document))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(EventDocument, "__init__", listening)
        yield
    assert not untranslated(said), "add these to outputs/catalogue/ko/reasons.toml"
