import json

import pytest

from obewatch.groundmotion.hazard import scenario_earthquake
from tests.support.needs import ROOT, obewatch

EXAMPLE = ROOT / "config" / "hazard-zones.example.geojson"


def test_the_example_with_a_sites_own_levels(tmp_path):
    (tmp_path / "site.toml").write_text('[site]\nname = "x"\n[obe]\ndesign_pga_g = 0.15\n')
    options = "--sigma-ln", 0.6, "--probability", 1e-4, "--config", tmp_path / "site.toml"
    found = json.loads(obewatch("hazard", EXAMPLE, *options, "--json").stdout)
    chances = {level["name"]: level["chance_per_year"] for level in found["levels"]}
    curve = dict(zip(*found["curve"].values(), strict=True))
    assert curve[0.1] == pytest.approx(chances["OBE"])
    assert chances["OBE"] > chances["design PGA"] > chances["SSE"] > 1e-4
    assert sum(zone["share"] for zone in found["zones"]) == pytest.approx(1)
    expected = scenario_earthquake(EXAMPLE, 1e-4, sigma_ln=0.6)
    assert found["scenario"]["magnitude"] == pytest.approx(expected.magnitude)
    assert found["warnings"] == []


def test_a_zones_name_stays_text_in_the_table_and_the_plot(tmp_path):
    zones = tmp_path / "zones.json"
    text = EXAMPLE.read_text().replace("example near belt", r"_[/b] $\\x{$ 양산\u001b[2J")
    zones.write_text(text, encoding="utf-8")
    done = obewatch("hazard", zones, "--plot", tmp_path / "hazard.png")
    assert r"_[/b] $\x{$ 양산 [2J" in done.stdout
    assert done.stderr.splitlines() == [
        "warning: with no scatter, the hazard is understated; give --sigma-ln"
    ]
    assert (tmp_path / "hazard.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--model", "yun-pgv"], "choose from lee-cho, kim-pga, baag, toro, china"),
        (["--latitude", 36], "both --latitude and --longitude"),
        (["--latitude", 128, "--longitude", 36], "--latitude: must be from -90 to 90"),
        (["--probability", 1000], "--probability: must be from"),
    ],
)
def test_bad_input_exits_2_with_one_line(arguments, message):
    done = obewatch("hazard", EXAMPLE, *arguments)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr
