import csv
import json
import shutil

import pytest

from tests.support.needs import ROOT, obewatch

EXCEEDED, OPEN = "plant-20250101T000039Z", "plant-20250101T000115Z"


@pytest.fixture
def events(tmp_path):
    shutil.copytree(ROOT / "tests/store/released/1", tmp_path / "data")
    shutil.copy(ROOT / "config/minimal.toml", tmp_path / "site.toml")

    def run(*arguments, code=0):
        result = obewatch("events", "--config", "site.toml", *arguments, cwd=tmp_path)
        assert result.returncode == code, result.stderr
        return result.stderr if code else result.stdout

    return run


def test_the_list(events):
    _, first, second = map(str.split, events().splitlines())
    assert first[:2] == [EXCEEDED, "exceeded"]
    assert (second[:2], second[-1]) == ([OPEN, "pending"], "open")
    assert [document["event_id"] for document in json.loads(events("--json"))] == [EXCEEDED, OPEN]


def test_one_event_now_and_as_it_was(events):
    assert "is above 0.16" in events(EXCEEDED)
    assert json.loads(events(EXCEEDED, "--json", "--revision", 1))["verdict"] == "pending"
    rows = csv.DictReader(events(EXCEEDED, "--csv").splitlines())
    assert [row["event_id"] for row in rows] == [EXCEEDED] * 3


def test_an_export_can_be_judged_again(events, tmp_path):
    events("--export", "out")
    assert (
        json.loads(obewatch("analyze", tmp_path / "out" / EXCEEDED, "--json").stdout)["exceeded_at"]
        == json.loads(events(EXCEEDED, "--json"))["exceeded_at"]
    )
    assert json.loads((tmp_path / "out" / OPEN / "event.json").read_text())["open"]


def test_mistakes(events, tmp_path):
    assert 'no event "../x"' in events("../x", code=2)
    assert "no revision 9 of" in events(EXCEEDED, "--revision", 9, code=2)
    assert "--export: cannot write" in events("--export", "site.toml", code=2)
    shutil.rmtree(tmp_path / "data")
    assert "has the daemon run" in events(code=2)
