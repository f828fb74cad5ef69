import numpy as np
import pytest

from obewatch.groundmotion.synthetic import COUNTS_PER_G
from obewatch.inputs.miniseed import encode
from tests.inputs.seedlink.rig import damaged
from tests.support import quakes
from tests.support.needs import ROOT, free_port, obewatch
from tests.support.site import Site, records_of


@pytest.mark.parametrize("name", ["minimal.toml", "plant.toml"])
def test_the_examples_are_sound(name):
    result = obewatch("check-config", ROOT / "config" / name)
    assert (result.returncode, result.stderr) == (0, "")
    assert f"{name} is sound" in result.stdout


@pytest.mark.parametrize("command", [["check-config"], ["run", "--config"]])
def test_a_mistake_exits_2_with_one_line(command, site):
    site.settings["obe"] = {"design_pga": 0.1}
    result = obewatch(*command, site.write())
    assert (result.returncode, result.stdout) == (2, "")
    (line,) = result.stderr.splitlines()
    assert all(words in line for words in (str(site.file), "obe.design_pga", "design_pga_g"))


def test_the_probe_shows_rate_resting_level_and_age(site):
    site.feed.send(quakes.quiet(3))
    result = obewatch("check-config", site.write(), "--probe")
    assert result.returncode == 0, result.stdout
    (vertical,) = (line for line in result.stdout.splitlines() if "HNZ" in line)
    assert "200 sps  rests at +1.0000 g  data age" in vertical
    assert "records of 1.0 s  background 0.0000" in vertical
    assert "WARNING" not in result.stdout
    assert result.stdout.endswith(": connected\n")
    assert not site.data.exists()


def test_the_probe_explains_long_and_refused_records(tmp_path, feed):
    site = Site(tmp_path, feed)
    site.settings["health"]["stale_after_s"] = 1.0
    site.settings["sensors"].append({"id": "XX.BAD..HN", "counts_per_g": 1})
    feed.send_records([r for packet in quakes.quiet(42) for r in encode(packet, length=16384)])
    feed.send_records([*map(damaged, records_of(quakes.quiet(1, sensor="XX.BAD..HN")))])
    result = obewatch("check-config", site.write(), "--probe")
    bad, long = (line for line in result.stdout.splitlines() if "PROBLEM" in line)
    assert "XX.BAD..HN  PROBLEM: its records are skipped: a corrupt record" in bad
    assert "42.0 s long" in long
    assert "set stale_after_s = 65 in [health]" in long


def test_the_probe_warns_of_a_high_background(tmp_path, feed):
    site = Site(tmp_path, feed)
    cases = {
        "CALM": (0.0045, {}, None),
        "HUM": (0.0055, {}, "set trigger_g = 0.012 for"),
        "LOUD": (0.02, {}, "trigger_g cannot be over 0.025"),
        "PUMP": (0.02, {"role": "structure"}, "set trigger_g = 0.042 for"),
        "SET": (0.02, {"role": "structure", "trigger_g": 0.042}, None),
    }
    site.settings["sensors"] = []
    for station, (size_g, settings, _) in cases.items():
        sensor = f"XX.{station}..HN"
        site.settings["sensors"].append({"id": sensor, "counts_per_g": COUNTS_PER_G} | settings)
        quiet = quakes.quiet(4, sensor=sensor)
        feed.send(quakes.changed(quiet, lambda t, g=size_g: g * np.sin(2 * np.pi * 50 * t), "E"))
    result = obewatch("check-config", site.write(), "--probe")
    assert result.returncode == 0, result.stdout
    warnings = [line for line in result.stdout.splitlines() if "WARNING" in line]
    expected = [(station, words) for station, (*_, words) in cases.items() if words]
    for line, (station, words) in zip(warnings, expected, strict=True):
        assert station in line
        assert words in line


def test_the_probe_names_each_problem(tmp_path, feed):
    site = Site(tmp_path, feed)
    site.settings["health"]["stale_after_s"] = 1.0
    site.settings["sensors"][0]["counts_per_g"] /= 10
    site.settings["sensors"].append({"id": "XX.GONE..HN", "counts_per_g": 1})
    site.settings["mqtt"] = {"host": "127.0.0.1", "port": free_port()}
    feed.send(quakes.quiet(3))
    result = obewatch("check-config", site.write(), "--probe")
    level, silent, broker = (line for line in result.stdout.splitlines() if "PROBLEM" in line)
    assert result.returncode == 1
    assert "HNZ" in level
    assert "check the calibration" in level
    assert "XX.GONE..HN  PROBLEM: no data" in silent
    assert broker.startswith("broker at")
