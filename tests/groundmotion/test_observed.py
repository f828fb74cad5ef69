import pytest

from obewatch.core.messages import Component, EventDocument, Jma, SensorResult
from obewatch.core.units import GAL_PER_G
from obewatch.groundmotion.observed import predictions

EAST = Component(id="E", pga_g=0.04, pgv_cms=1.0, cav_std_gs=0.2)
NORTH = Component(id="N", pga_g=0.09, pgv_cms=4.0, cav_std_gs=0.8)
UP = Component(id="Z", vertical=True, pga_g=1.0, pgv_cms=50.0, cav_std_gs=5.0)


def predicted(*components):
    jma = Jma(a0_gal=50, components=len(components))
    sensor = SensorResult.model_construct(id="S", jma=jma, components=list(components))
    found = predictions(EventDocument.model_construct(sensors=[sensor]), 6, 10)
    return {prediction.model: prediction for prediction in found}


def observed(*components):
    return {name: found.observed["S"] for name, found in predicted(*components).items()}


def test_each_model_is_met_in_its_own_unit_and_components():
    assert observed(UP, EAST, NORTH) == pytest.approx(
        {
            "lee-cho": 0.09,
            "kim-pga": 0.06,
            "kim-a0": 50 / GAL_PER_G,
            "kim-cav": 0.4,
            "baag": 0.06 * GAL_PER_G,
            "toro": 0.06 * GAL_PER_G,
            "china": 0.06 * GAL_PER_G,
            "yun-pgv": 2.0,
            "kanno-pgv": 4.0,
        }
    )


def test_a_prediction_says_what_it_is():
    found = predicted(EAST, NORTH, UP)
    assert found["kim-pga"].value == pytest.approx(0.254, abs=5e-4)
    assert (found["toro"].unit, found["toro"].distance_type) == ("cm/s²", "epicentral")
    assert "misprinted" in found["toro"].warnings[0]


def test_a_missing_horizontal_leaves_nothing_to_compare():
    assert set(observed(EAST, UP).values()) == {None}


def test_what_was_not_measured_is_none():
    found = observed(EAST, NORTH.model_copy(update={"pgv_cms": None}), UP)
    assert [name for name, value in found.items() if value is None] == ["yun-pgv", "kanno-pgv"]
