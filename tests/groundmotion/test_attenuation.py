import math
import re

import numpy as np
import pytest

from obewatch.core.units import GAL_PER_G
from obewatch.errors import InputError
from obewatch.groundmotion import kim_tables
from obewatch.groundmotion.attenuation import MODELS, SITE_CLASSES, all_models, find_model, predict
from tests.support.needs import shared


@pytest.mark.parametrize(
    ("name", "magnitude", "distance_km", "expected"),
    [
        ("lee-cho", 6, 50, 0.0515),
        ("kim-pga", 6, 10, 0.254),
        ("kim-cav", 6, 10, 0.239),
        ("kim-a0", 6, 10, 18.9 / GAL_PER_G),
        ("toro", 7.2, 116, 60.9),
        # At these distances the equations collapse to something that can be read off the page.
        ("baag", 6, 0, math.exp(7.6 - 0.094) / 10**0.76),
        ("china", 5, 2, math.exp(5.0244 + 2.721) / 10**1.002),
        ("yun-pgv", 6, 0, math.exp(30.731 - 8.694 - 3.139 * 5.38) * 50**0.145 / 9.8**1.248),
        ("kanno-pgv", 6.25, 99.78, 10 ** (4.375 - 2 - 0.0898 - 1.93 + 1.77) / 1100**0.71),
    ],
)
def test_known_values(name, magnitude, distance_km, expected):
    assert predict(MODELS[name], magnitude, distance_km).value == pytest.approx(expected, rel=1e-3)


def test_kims_tables_are_the_papers():
    text = shared("papers", "kim-jma-intensity-in-korea.txt").read_text(encoding="utf-8")
    table_4 = np.array(re.findall(r"-?0\.\d{7}E[-+]\d\d", text), float).reshape(9, 3)
    np.testing.assert_allclose(list(kim_tables.ATTENUATION.values()), table_4.T, rtol=1e-12)
    rows = [row.split() for row in re.findall(r"\t[ab]((?:\t-?\d\.\d{4}){6})", text)]
    table_3 = np.array(rows, float).reshape(6, 2, 6).swapaxes(1, 2)
    ours = [[kim_tables.regression(y, x) for x in kim_tables.MEASURES] for y in kim_tables.MEASURES]
    np.testing.assert_array_equal(ours, table_3)


def test_table_3_turns_the_cav_limit_into_the_advisory_a0():
    assert kim_tables.convert(0.16, "cav", to="a0") == pytest.approx(62.6, abs=0.05)


def test_kim_a0_comes_with_the_papers_other_answer():
    assert predict(MODELS["kim-a0"], 6, 10).from_kim_pga * GAL_PER_G == pytest.approx(88, abs=0.6)


def test_within_range_only_the_misprinted_models_warn():
    warned = {name for name, model in MODELS.items() if predict(model, 6, 50).warnings}
    assert warned == {"kim-a0", "toro", "kanno-pgv"}


@pytest.mark.parametrize("model", MODELS.values(), ids=MODELS)
@pytest.mark.parametrize(("magnitude", "distance_km"), [(1, 50), (6, 450), (10, 2000), (1, 0.1)])
def test_outside_its_range_a_model_warns(model, magnitude, distance_km):
    found = predict(model, magnitude, distance_km)
    assert math.isfinite(found.value)
    assert "extrapolated" in found.warnings[-1]


@pytest.mark.parametrize("letter", "BCDE")
def test_both_pgv_models_amplify_a_class_alike(letter):
    """Table 1's Vs30 was derived from its ratios by eq. 1, so the two must agree."""
    for name in ("yun-pgv", "kanno-pgv"):
        ratio = find_model(name, letter).median(6, 30) / MODELS[name].median(6, 30)
        assert ratio == pytest.approx(SITE_CLASSES[letter][0], rel=0.01)


def test_every_model_takes_what_it_can_of_the_site():
    sites = {model.name: model.site for model in all_models("d", 400) if model.site}
    assert sites == {"yun-pgv": "class D", "kanno-pgv": "Vs30 400 m/s"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["kim"], "choose from lee-cho, kim-pga"),
        (["baag", "D"], "no site term"),
        (["yun-pgv", "F"], "A, B, C, D or E"),
        (["yun-pgv", None, 500], "only kanno-pgv"),
        (["kanno-pgv", "A", 500], "either"),
        (["kanno-pgv", None, 0.5], "from 100 to 4000"),
    ],
)
def test_a_wrong_model_or_site_is_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        find_model(*arguments)


@pytest.mark.parametrize(("m", "r"), [(math.nan, 10), (60, 10), (6, 0), (6, -1), (6, math.inf)])
def test_an_impossible_earthquake_is_refused(m, r):
    with pytest.raises(InputError, match="must be from"):
        predict(MODELS["lee-cho"], m, r)
