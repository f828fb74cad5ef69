"""The scenario runner itself: its truth, its repeatability and its scoring."""

import json
from itertools import count

import numpy as np
import pytest

from tests.scenarios import motions, scoring, truth
from tests.scenarios.delivery import Outcome, play
from tests.scenarios.plant import CLEARANCE, RECIPES, TURNS, Scenario, kind_of
from tests.scenarios.table import markdown
from tests.support import quakes
from tests.support.needs import shared
from verification import reference

EXCEEDED, UNKNOWN = Outcome("exceeded", True), Outcome("indeterminate", True)
CLEARED, NOTHING = Outcome("not_exceeded", False), Outcome("no event", False)


def first(kind, wanted):
    scenarios = (Scenario(seed) for seed in count() if kind_of(seed) == kind)
    return next(filter(wanted, scenarios))


def findings(scenario, *outcomes):
    return scoring.score(scenario, dict(enumerate(outcomes))).findings


def test_the_truth_of_a_sine_is_its_closed_form():
    rows_g = np.outer([1, 0, 0], reference.sine(0.1, 2.5, 10, 200))
    seconds = truth.by_second(rows_g, 200)
    assert truth.cav_scale(*seconds, 0.30) == pytest.approx(0.30 / 0.6366, rel=0.001)
    assert truth.cav_scale(*seconds, 0.01) == pytest.approx(0.025 / 0.1)  # the gate decides
    psa_g = truth.Spectra(rows_g, 200).psa_g(0)
    scales = [truth.limit_scale(r, psa_g, *seconds) for r in ("rg1.166", "epri", "pga-or-spectrum")]
    assert scales == pytest.approx([0.313, 0.30 / 0.6366, 0.313], rel=0.002)


@pytest.mark.parametrize("name", ["pleasant-hill-2019-1691", "pleasant-hill-2019-1847"])
def test_the_truth_of_a_real_record_is_its_answer_key(name):
    ((sensor, key),) = json.loads(shared("records", name, "expected.json").read_text()).items()
    rows_g = motions.rows_g(motions.Motion(f"records/{name}", sensor))
    psa_g = truth.Spectra(rows_g, 200).psa_g(0)
    averages_g = [each["sa_avg_g"] for each in key["components"].values()]
    assert psa_g[:, truth.AVERAGED].mean(axis=1) == pytest.approx(averages_g, rel=0.01)
    skipped = round(quakes.real(name).packets[sensor + "E"][0].start_ns % 10**9 * 200 / 1e9)
    scale = truth.limit_scale("rg1.166", psa_g, *truth.by_second(rows_g, 200, skipped))
    assert (scale < 1) == (key["verdict"] == "exceeded")


def test_the_spectra_of_a_turned_sensor_are_those_of_the_turned_motion():
    rows_g = motions.rows_g(motions.Motion(0))
    direct_g = truth.Spectra(motions.turned(rows_g, 217), 200).psa_g(0)
    assert truth.Spectra(rows_g, 200).psa_g(217) == pytest.approx(direct_g)


def test_a_seed_fixes_every_kind_of_scenario_and_its_truth_is_clear_of_the_limit():
    def sent(scenario):
        every = (each for recorder in scenario.recorders for each in recorder.send())
        return [(s.arrival_s, s.packet.start_ns, s.packet.counts.tobytes()) for s in every]

    for seed in map(TURNS.index, RECIPES):
        scenario, again = Scenario(seed), Scenario(seed)
        assert (str(scenario), sent(scenario)) == (str(again), sent(again))
        if scenario.motion:
            deciding = sorted(scenario.limit_shares.values())[-scenario.votes_needed]
            assert max(deciding, 1 / deciding) >= 1 + CLEARANCE


def test_each_wrong_verdict_is_caught_and_no_right_one():
    over = first("clean", lambda each: each.exceeded)
    under = first("clean", lambda each: not each.exceeded)
    assert not findings(over, EXCEEDED) | findings(under, CLEARED) | findings(under, NOTHING)
    assert findings(over, CLEARED) == {scoring.FALSE_CLEAR, scoring.MISSED}
    assert findings(over, NOTHING) == {scoring.MISSED}
    assert findings(over, EXCEEDED, UNKNOWN) == {scoring.DISAGREE}
    assert findings(under, EXCEEDED) == {scoring.FALSE_EXCEEDED, scoring.NEEDLESS}
    assert findings(under, UNKNOWN) == {scoring.NEEDLESS}


@pytest.mark.parametrize(("exceeded", "gain"), [(True, 0.1), (False, 20)])
def test_an_engine_that_measures_wrongly_is_caught_and_its_seed_is_listed(exceeded, gain):
    scenario = first("clean", lambda each: each.motion and each.exceeded == exceeded)
    assert not scoring.score(scenario, play(scenario)).findings
    for recorder in scenario.recorders:
        recorder.samples_g *= gain
    result = scoring.score(scenario, play(scenario))
    failure = scoring.MISSED if exceeded else scoring.FALSE_EXCEEDED
    assert f"{failure}: {scenario.seed}" in markdown([result])


def test_an_unplugged_sensor_is_undecidable_only_without_a_witness():
    def unplugged(scenario, sensors):
        trouble = scenario.troubles[0]
        whole = trouble.recorder.votes and trouble.start_s == 0 and len(scenario.voters) == 1
        return whole and scenario.exceeded and len(scenario.recorders) in sensors

    alone = scoring.score(first("unplugged", lambda each: unplugged(each, [1])), {0: NOTHING})
    assert (alone.corner, alone.findings) == ("unwitnessed", set())
    at_a_site = first("unplugged", lambda each: unplugged(each, [3, 4, 5, 6]))
    assert scoring.FALSE_CLEAR in findings(at_a_site, CLEARED)
