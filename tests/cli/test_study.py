import json

import numpy as np
import pytest

from obewatch.cli._study_output import print_study, study_document
from obewatch.core.settings.obe import ObeSettings
from obewatch.groundmotion.obe_map import obe_map
from obewatch.groundmotion.parameters import Parameters
from obewatch.groundmotion.plots.study import save_plots
from obewatch.groundmotion.study import run_study
from tests.support.needs import obewatch


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("study")


@pytest.fixture(scope="module")
def study(folder):
    site = '[site]\nname = "x"\n[obe]\ndesign_pga_g = 0.1\n[obe.epri]\ncav_limit_gs = 1000\n'
    (folder / "site.toml").write_text(site)
    options = "--trials", 2, "--config", folder / "site.toml", "--plots", folder / "plots"
    done = obewatch("study", *options, "--json")
    assert done.stderr == ""
    return json.loads(done.stdout)


def test_what_reproduces_from_the_paper(study):
    assert len(study["records"]["pga"]) == 315
    assert len(study["regressions"]) == 30
    line = next(
        found for found in study["regressions"] if (found["y"], found["x"]) == ("a0", "pga")
    )
    assert line["fitted"] == pytest.approx(line["paper"], abs=0.05)
    # At this seed. The three closest measures change partners at some others.
    pairs = [{*join["first"], *join["second"]} for join in study["clusters"]["values"]]
    assert all(set(pair) in pairs for pair in study["clusters"]["paper_pairs"])


def test_the_advisory_a0_does_not(study):
    found = study["a0_at_cav_limit"]
    assert found["one_component_gal"] < found["three_components_gal"] < 0.8 * found["paper_gal"]


def test_the_map_runs_from_sure_to_never(study):
    exceeded = np.array(study["obe_map"]["exceeded"]["rg1.166"])
    cleared = np.array(study["obe_map"]["cleared_by_cav"])
    assert (exceeded[-1, 0], exceeded[0, -1]) == (1, 0)
    assert cleared[study["obe_map"]["magnitude"].index(5), 0] == 1
    assert (exceeded + cleared <= 1).all()


def test_the_map_takes_the_sites_limits(study):
    assert not np.any(study["obe_map"]["exceeded"]["epri"])


@pytest.mark.usefixtures("study")
def test_the_plots(folder):
    names = sorted(path.stem for path in (folder / "plots").glob("*.png"))
    assert names == ["attenuation", "clusters", "obe-map", "regressions"]


def test_a_site_too_quiet_for_cav_still_gets_its_tables(capsys, tmp_path, monkeypatch):
    monkeypatch.setattr("obewatch.groundmotion.study.MAGNITUDES", [4.0, 4.25, 4.5, 4.75])
    monkeypatch.setattr("obewatch.groundmotion.study._CHECK_TRIALS", 1)
    quiet = run_study(parameters=Parameters(stress_drop_bar=1, kappa_s=0.2), log_distances=True)
    chances = obe_map(ObeSettings(design_pga_g=0.1), trials=1)
    print_study(quiet, chances)
    rows = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert {"stress_drop_bar 1 100", "three components -", "the paper 62.6"} <= set(rows)
    assert "a0 CAV - 0.775 - 2.413 - 0.969" in rows
    json.dumps(study_document(quiet, chances), allow_nan=False)
    save_plots(quiet, chances, tmp_path)


def test_a_bad_folder_for_plots_is_refused(tmp_path):
    (tmp_path / "taken").touch()
    done = obewatch("study", "--plots", tmp_path / "taken")
    assert done.returncode == 2
    assert "choose another folder" in done.stderr
