import pytest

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
