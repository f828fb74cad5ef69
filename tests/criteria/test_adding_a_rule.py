"""A rule with limits of its own takes two files, and every output then agrees on it."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.criteria.fourth_rule import EDITS


def run_with_edits_to(*modules):
    command = [sys.executable, "-m", "tests.criteria.fourth_rule", *modules]
    return subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)


@pytest.fixture(scope="module")
def outputs():
    result = run_with_edits_to(*EDITS)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


@pytest.mark.parametrize(
    ("record", "verdict", "relation"),
    [("weak", "not_exceeded", "is within"), ("strong", "exceeded", "is above")],
)
def test_the_document_uses_the_rules_own_limits(outputs, record, verdict, relation):
    document = outputs[record]["document"]
    [sensor] = document["sensors"]
    assert document["verdict"] == document["rules"]["pga-and-cav"] == sensor["cav_check"] == verdict
    comparisons = sensor["rules"]["pga-and-cav"]["comparisons"]
    assert [(c["test"], c["limit"], c["unit"], c["result"]) for c in comparisons] == [
        ("own_pga", 0.15, "g", verdict),
        ("own_cav", 0.9, "g·s", verdict),
    ]
    assert sensor["exceeded_at"] == comparisons[1]["exceeded_at"]
    assert sensor["reasons"][0].endswith(f"g on HNE {relation} 0.15")
    assert sensor["reasons"][1].endswith(f"g·s on HNE {relation} 0.9")
    # Even the weak record is above the limits of the other rules, so those would show here.
    assert document["rules"]["rg1.166"] == document["rules"]["pga-or-spectrum"] == "exceeded"


def test_the_dashboard_gets_the_rules_limit_and_labels(outputs):
    site, limits = outputs["weak"]["site"], outputs["weak"]["limits"]
    assert limits["cav_gs"] == 0.9
    assert site["rule_labels"]["pga-and-cav"] == {"en": "PGA and CAV", "ko": "PGA 및 CAV"}
    assert site["test_labels"]["own_cav"] == {"en": "CAV", "ko": "CAV"}


def test_the_report_names_the_rule_and_draws_its_limit(outputs):
    report = outputs["weak"]["report"]
    assert "pga-and-cav: exceeded when PGA and CAV are both above their own limits." in report
    for text in ("Own CAV", "<td>0.9 g·s</td>", "<td>0.15 g</td>", "has no spectrum test"):
        assert text in report
    assert "has no CAV check" not in report
    assert outputs["weak"]["plotted_cav_limits_gs"] == [0.9, 0.9]


def test_the_korean_report_takes_the_rules_words_from_it(outputs):
    for text in ("둘 다 넘을 때 초과로 판정합니다", "자체 CAV", "g(HNE): 기준 0.15 g 이내"):
        assert text in outputs["weak"]["korean_report"]


@pytest.mark.parametrize("module", EDITS)
def test_a_rule_in_only_one_of_the_two_files_fails_at_import(module):
    error = run_with_edits_to(module).stderr.splitlines()[-1]
    assert error.startswith("ImportError: criteria/rules.py defines")
    assert "pga-and-cav" in error
