import numpy as np
import pytest

from obewatch.core.settings.obe import ObeSettings, Rg1166, SpectrumTable
from obewatch.core.settings.site import SensorSettings
from obewatch.criteria.limits import limits_for
from obewatch.criteria.rules import DESIGN_PGA, DESIGN_SPECTRUM, RG1166_SPECTRUM


def flat(horizontal_g, vertical_g):
    return SpectrumTable(
        frequency_hz=[1.0, 10.0], horizontal_g=[horizontal_g] * 2, vertical_g=[vertical_g] * 2
    )


def sensor(**settings):
    return SensorSettings(id="XX.A..HN", counts_per_g=1.0, **settings)


def test_floors_hold_where_the_design_is_lower():
    limits = limits_for(ObeSettings(design_pga_g=0.02), vertical=False)
    high = limits.frequency_hz > 2
    assert limits.by_test[RG1166_SPECTRUM][high] == pytest.approx(0.2)
    velocity_cms = (
        limits.by_test[RG1166_SPECTRUM][~high] * 980.665 / (2 * np.pi * limits.frequency_hz[~high])
    )
    assert velocity_cms == pytest.approx(15.24)


def test_the_design_holds_where_it_is_higher():
    limits = limits_for(ObeSettings(design_pga_g=0.3), vertical=True)
    assert limits.by_test[RG1166_SPECTRUM] == pytest.approx(limits.design.at(limits.frequency_hz))


@pytest.mark.parametrize(("psa_floor_g", "expected_g"), [(0.2, 0.195287), (0.1, 0.1)])
def test_two_hertz_is_in_both_bands_so_the_lower_floor_holds(psa_floor_g, expected_g):
    obe = ObeSettings(design_pga_g=0.02, rg1166=Rg1166(psa_floor_g=psa_floor_g))
    limits = limits_for(obe, vertical=False)
    assert limits.by_test[RG1166_SPECTRUM][limits.frequency_hz == 2] == pytest.approx(
        [expected_g], rel=1e-5
    )


def test_the_design_alone_is_tested_from_two_hertz_up():
    limits = limits_for(ObeSettings(design_pga_g=0.1), vertical=False)
    assert np.array_equal(np.isfinite(limits.by_test[DESIGN_SPECTRUM]), limits.frequency_hz >= 2)


def test_the_average_takes_41_frequencies_and_no_corner():
    limits = limits_for(ObeSettings(design_pga_g=0.1), vertical=False)
    used = limits.average_weights > 0
    assert limits.frequency_hz[used] == pytest.approx(np.geomspace(2, 10, 41))
    assert limits.average_weights[used] == pytest.approx(1 / 41)


@pytest.mark.parametrize(
    ("site_table", "own", "at_9_hz_g", "pga_g"),
    [
        (None, None, 0.261, 0.1),
        (None, sensor(), 0.261, 0.1),
        (flat(0.5, 0.4), sensor(), 0.5, 0.1),
        (None, sensor(design_pga_g=0.2), 0.522, 0.2),
        (flat(0.5, 0.4), sensor(design_pga_g=0.2), 0.522, 0.2),
        (flat(0.5, 0.4), sensor(design_spectrum=flat(0.9, 0.8)), 0.9, 0.1),
        (None, sensor(design_pga_g=0.3, design_spectrum=flat(0.9, 0.8)), 0.9, 0.3),
    ],
)
def test_a_sensors_own_design_comes_before_the_sites(site_table, own, at_9_hz_g, pga_g):
    limits = limits_for(
        ObeSettings(design_pga_g=0.1, design_spectrum=site_table), own, vertical=False
    )
    assert (limits.design.at(9), float(limits.by_test[DESIGN_PGA])) == pytest.approx(
        (at_9_hz_g, pga_g)
    )


def test_the_vertical_has_its_own_column():
    limits = limits_for(
        ObeSettings(design_pga_g=0.1, design_spectrum=flat(0.5, 0.4)), vertical=True
    )
    assert limits.by_test[RG1166_SPECTRUM] == pytest.approx(0.4)
