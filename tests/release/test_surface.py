"""A program written against release 9f8c996 keeps working.

The files in `9f8c996/` were recorded from that commit, and are never edited. Each test leaves the
present surface in its temporary folder, in the same form, from which a later release is pinned.
"""

import json
from pathlib import Path

import pytest

from tests.release import running, surface
from tests.support.needs import obewatch

RELEASE = Path(__file__).parent / "9f8c996"


def released(part):
    return json.loads((RELEASE / f"{part}.json").read_text(encoding="utf-8"))


def assert_kept(parts, folder):
    for part, items in parts.items():
        (folder / f"{part}.json").write_text(surface.as_text(items), encoding="utf-8")
    broken = [line for part in parts for line in surface.breaks(released(part), parts[part])]
    assert not broken, "\n".join(broken)


@pytest.mark.parametrize("part", ["commands", "settings", "library"])
def test_what_a_user_writes_is_still_accepted(part, tmp_path):
    assert_kept({part: getattr(surface, part)()}, tmp_path)


def test_messages_keep_their_schemas(tmp_path):
    assert obewatch("schemas", "--out", tmp_path / "written").returncode == 0
    assert_kept({"schemas": surface.schemas(tmp_path / "written")}, tmp_path)


def test_a_daemon_keeps_its_topics_metrics_routes_and_stored_keys(site, broker, tmp_path):
    assert_kept(running.observe(site, broker), tmp_path)


@pytest.mark.parametrize(
    ("old", "compatible", "incompatible"),
    [
        ({"includes": ["a"]}, {"includes": ["a", "b"]}, {"includes": ["b"]}),
        ({"values": ["a", "b"]}, {"values": ["a", "b", "c"]}, {"values": ["a"]}),
        ({"only": ["a"]}, {"only": []}, {"only": ["a", "b"]}),
        ({"order": ["a", "b"]}, {"order": ["a", "b", "c"]}, {"order": ["a", "c", "b"]}),
        ({"minimum": 1}, {"minimum": 0}, {"minimum": 2}),
        ({"maximum": 1}, {}, {"maximum": 0}),
        ({"default": 1}, {"default": 1, "includes": ["a"]}, {"default": 2}),
        ({}, {"default": 1}, {"maxLength": 9}),
        ({}, {}, None),
    ],
)
def test_only_an_incompatible_change_is_a_break(old, compatible, incompatible):
    assert not surface.breaks({"item": old}, {"item": compatible, "added": {}})
    assert len(surface.breaks({"item": old}, {"item": incompatible})) == 1
