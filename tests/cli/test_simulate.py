import json

import numpy as np
import obspy
import pytest

from tests.support.needs import obewatch


def simulate(out, *arguments):
    return obewatch("simulate", "--magnitude", 6, "--distance-km", 20, "--out", out, *arguments)


def test_obspy_reads_back_the_motion_that_was_reported(tmp_path):
    found = json.loads(simulate(tmp_path, "--rate", 100, "--json").stdout)
    stream = obspy.read(tmp_path / "*.mseed")
    stream.remove_sensitivity(obspy.read_inventory(found["files"][-1])).detrend("demean")
    assert [trace.stats.sampling_rate for trace in stream] == [100] * 3
    peaks_g = {trace.id: np.abs(trace.data).max() / 9.80665 for trace in stream}
    assert peaks_g == pytest.approx({c["id"]: c["pga_g"] for c in found["components"]}, rel=1e-3)


def test_the_seed_and_the_parameters_decide_the_record(tmp_path):
    def east(name, *arguments):
        assert "XX.SIM..HNE" in simulate(tmp_path / name, *arguments).stdout
        return (tmp_path / name / "XX.SIM..HNE.mseed").read_bytes()

    (tmp_path / "own.toml").write_text("stress_drop_bar = 200")
    first = east("first", "--seed", 1, "--plot", tmp_path / "record.png")
    assert first == east("again", "--seed", 1)
    assert first != east("other", "--seed", 2)
    assert first != east("own", "--seed", 1, "--parameters", tmp_path / "own.toml")
    assert (tmp_path / "record.png").read_bytes().startswith(b"\x89PNG")


def test_a_file_in_the_folders_place_is_left_alone(tmp_path):
    (tmp_path / "taken").write_text("mine")
    done = simulate(tmp_path / "taken")
    assert (done.returncode, (tmp_path / "taken").read_text()) == (2, "mine")
    assert "choose another folder" in done.stderr


def test_an_impossible_earthquake_writes_nothing(tmp_path):
    done = obewatch("simulate", "--magnitude", 12, "--distance-km", 20, "--out", tmp_path / "out")
    assert (done.returncode, list(tmp_path.iterdir())) == (2, [])
    assert "from 2 to 8.5" in done.stderr
