import math
import subprocess
import sys

import pytest

from obewatch.measures import cav
from tests.support.needs import ROOT, shared
from verification import alternatives, conventions, libraries, published, signals
from verification.__main__ import main
from verification.records import keyed_sensors
from verification.report import Section, agreement, markdown, worst_error

PAGE = ROOT / "docs" / "verification.md"


@pytest.fixture(scope="module")
def sensors(records):
    return keyed_sensors(records)


@pytest.fixture(scope="module")
def nearly_cleared(sensors):
    return [sensor for sensor in sensors if sensor.result.id == "CI.MPM..HN"]


def assert_holds_and_is_in_the_manual(section):
    assert section.rows
    assert not section.broken
    page = PAGE.read_text("utf-8")
    assert [row[0] for row in section.rows if f"| {row[0]} |" not in page] == []


def test_the_worst_error_keeps_its_sign_and_place():
    cases = [("a", 1.01, 1), ("b", [2, 1.96], 2)]
    check = worst_error("x", cases, 0.03)
    assert (check.worst, check.where, check.passed) == ("−2.00 %", "b", True)
    assert not worst_error("x", cases, 0.015).passed


@pytest.mark.parametrize("tolerance", [0.01, None])
@pytest.mark.parametrize("found", [None, math.nan, math.inf])
def test_a_missing_value_never_passes(found, tolerance):
    assert not worst_error("x", [("a", 1, 1), ("b", found, 1), ("c", 1, 1)], tolerance).passed


def test_agreement_needs_every_case_and_at_least_one():
    assert agreement("x", [("a", True)]).passed
    assert not agreement("x", []).passed
    check = agreement("x", [("a", True), ("b", False)])
    assert (check.worst, check.where, check.passed) == ("1 of 2 agree", "b", False)


def test_a_cell_stays_in_its_column():
    section = Section("T", "", ["h"], [["∫|a|\nb"]])
    assert markdown(section, 2) == "## T\n\n| h |\n| --- |\n| ∫\\|a\\|<br>b |"


def test_without_records_it_runs_the_closed_forms_and_says_what_is_left_out(tmp_path):
    command = [sys.executable, "-m", "verification", "--records", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=280)
    assert done.returncode == 0, done.stderr
    assert "PSA at resonance" in done.stdout
    assert "Left out: PEER's spectra" in done.stdout


def test_a_wrong_measure_fails_the_run(tmp_path, monkeypatch, capsys):
    right = cav.standardized_cav_gs
    monkeypatch.setattr(cav, "standardized_cav_gs", lambda *a, **k: 1.002 * right(*a, **k))
    assert main(["--markdown", "--records", str(tmp_path)]) == 1
    printed = capsys.readouterr()
    assert printed.out.count("BROKEN") == 1
    assert printed.err.startswith("Broken: Closed forms: Standardized CAV")


def test_the_manuals_page_is_from_a_whole_run_that_passed():
    page = PAGE.read_text("utf-8")
    assert "## Conventions" in page
    assert "Left out" not in page
    assert "BROKEN" not in page


def test_peers_published_spectra(records):
    assert_holds_and_is_in_the_manual(published.peer(records / "peer-rsn8883"))


def test_published_cav_and_jma_intensity():
    assert_holds_and_is_in_the_manual(published.cav_and_jma(shared("files")))


def test_the_signal_tests_page_has_every_threshold_and_none_is_crossed():
    page = (ROOT / "docs" / "signal-tests.md").read_text("utf-8")
    for _, thresholds, _ in signals.TABLES:
        for each in thresholds:
            assert f"| {each.test} | {each.reason} | {each.fault_when} {each.limit:g}" in page
    assert "BROKEN" not in page


def test_a_real_record_that_crosses_a_signal_threshold_fails_the_run(monkeypatch):
    crossed = signals.Threshold("x", "", "under", 0.1, lambda _: iter([(0.3, "a"), (0.09, "b")]))
    monkeypatch.setattr(signals, "TABLES", [("Axes", [crossed], ())])
    _, table, _ = signals.sections([])
    assert (table.rows[0][3:], table.broken) == (("0.09, b", "BROKEN"), ["Axes: x"])


def test_the_answer_key(sensors):
    assert_holds_and_is_in_the_manual(published.key(sensors))


def test_other_libraries_on_one_sensor(nearly_cleared):
    pytest.importorskip("eqsig")
    assert_holds_and_is_in_the_manual(libraries.section(nearly_cleared))


def test_conventions_on_one_sensor(nearly_cleared):
    section = conventions.section(nearly_cleared)
    assert_holds_and_is_in_the_manual(section)
    assert not any("nan" in change for _, _, change, _ in section.rows)


@pytest.mark.parametrize(
    ("factor", "expected"), [(1, ("CAV 0.000 %", "none")), (0.5, ("CAV −50 %", "CI.MPM..HN"))]
)
def test_a_convention_that_changes_a_verdict_is_named(nearly_cleared, factor, expected):
    def scaled(trace):
        ours_gs = trace.result.cav_std_gs
        yield alternatives.Change(alternatives.CAV, ours_gs, factor * ours_gs)

    assert conventions.effect(nearly_cleared, alternatives.each(scaled)) == expected
