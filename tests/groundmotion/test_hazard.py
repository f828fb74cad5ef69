import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from obewatch.core.units import GAL_PER_G
from obewatch.errors import InputError
from obewatch.groundmotion.attenuation import MODELS
from obewatch.groundmotion.hazard import Hazard, scenario_earthquake
from obewatch.groundmotion.polygons import Place, share_within
from obewatch.groundmotion.zones import Zone, Zoning, read_zones
from tests.support.needs import ROOT

EXAMPLE = ROOT / "config" / "hazard-zones.example.geojson"
SITE = Place(38, -122)
# PEER's hazard verification, Set 1 Case 10: PGA in g, and the yearly chance of passing it.
PEER = {
    0.001: 3.87e-2,
    0.01: 2.19e-2,
    0.05: 2.97e-3,
    0.1: 9.22e-4,
    0.15: 3.59e-4,
    0.2: 1.31e-4,
    0.25: 4.76e-5,
    0.3: 1.72e-5,
    0.35: 5.38e-6,
    0.4: 1.18e-6,
}
SADIGH = replace(
    MODELS["lee-cho"], ln_median=lambda m, r: -0.624 + m - 2.1 * np.log(r + np.exp(1.29649 + m / 4))
)


def circle(radius_km, centre=SITE):
    azimuth, arc = np.radians(np.arange(361) % 360), radius_km / 6371
    sine, cosine = np.sin(np.radians(centre.latitude)), np.cos(np.radians(centre.latitude))
    up = sine * np.cos(arc) + cosine * np.sin(arc) * np.cos(azimuth)
    turn = np.arctan2(np.sin(azimuth) * np.sin(arc) * cosine, np.cos(arc) - sine * up)
    return np.column_stack([centre.longitude + np.degrees(turn), np.degrees(np.arcsin(up))])


def peer_zoning(site=SITE):
    return Zoning([Zone("area", [[circle(100)]], 0.0395, 0.9, 5, 6.5, 5)], site)


def test_peer_set_1_case_10():
    chances = Hazard(peer_zoning(), SADIGH).chances(list(PEER))
    np.testing.assert_allclose(chances, list(PEER.values()), rtol=0.05)


@pytest.mark.parametrize("turn", [1, -1])
def test_a_ring_of_land_has_the_area_of_its_circles(turn):
    shares = share_within([[circle(100)[::turn], circle(50)]], SITE, np.array([0, 49, 75, 101]))
    assert shares == pytest.approx([0, 0, (75**2 - 50**2) / (100**2 - 50**2), 1], abs=1e-4)


def test_a_site_on_a_corner_sees_a_quarter_circle():
    square = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]], float)
    share = share_within([[square]], Place(0, 0), np.array([0, 50]))
    assert share == pytest.approx([0, math.pi * 50**2 / 4 / 111.195**2], abs=1e-4)


@pytest.mark.parametrize("name", ["baag", "kim-pga"])
def test_a_catalogue_drawn_at_random_gives_the_same_curve_and_scenario(name):
    """The example's three boxes again, by Monte Carlo and the haversine formula."""
    zoning, model, random = read_zones(EXAMPLE), MODELS[name], np.random.default_rng(0)
    hazard = Hazard(zoning, model, sigma_ln=0.6)
    for number, zone in enumerate(zoning.zones):
        outer, *holes = zone.polygons[0]
        longitude = random.uniform(outer[:, 0].min(), outer[:, 0].max(), 400_000)
        sines = np.sin(np.radians(outer[:, 1]))
        latitude = np.degrees(np.arcsin(random.uniform(sines.min(), sines.max(), 400_000)))
        points = np.column_stack([longitude, latitude])
        for hole in holes:
            points = points[~((points > hole.min(0)) & (points < hole.max(0))).all(axis=1)]
        (x, y), (x0, y0) = np.radians(points.T), np.radians([128, 36])
        haversine = np.sin((y - y0) / 2) ** 2 + np.cos(y) * np.cos(y0) * np.sin((x - x0) / 2) ** 2
        epicentral_km = 2 * 6371 * np.arcsin(np.sqrt(haversine))
        hypocentral_km = np.hypot(epicentral_km, zone.depth_km)
        least = 10 ** (-zone.b * (zone.m_max - zone.m_min))
        magnitude = zone.m_min - np.log10(random.uniform(least, 1, len(x))) / zone.b
        if name == "baag":
            median_g = model.median(magnitude, epicentral_km) / GAL_PER_G
        else:
            median_g = model.median(magnitude, hypocentral_km)
        passing = norm.cdf(np.log(median_g / 0.03) / 0.6)

        found = hazard.scenario(0.03, number)
        assert found.rate_per_year == pytest.approx(zone.rate_per_year * passing.mean(), rel=0.02)
        means = np.average([magnitude, epicentral_km, hypocentral_km], axis=1, weights=passing)
        assert [found.magnitude, found.epicentral_km, found.hypocentral_km] == pytest.approx(
            means, rel=0.005
        )


@pytest.mark.parametrize("sigma_ln", [0, 0.6])
def test_the_overall_scenario_weighs_the_zones_by_their_rates(sigma_ln):
    hazard = Hazard(read_zones(EXAMPLE), MODELS["baag"], sigma_ln)
    whole = scenario_earthquake(EXAMPLE, 1e-3, sigma_ln=sigma_ln)
    parts = [part for zone in range(3) if (part := hazard.scenario(whole.pga_g, zone))]
    rates = [part.rate_per_year for part in parts]
    assert -math.expm1(-sum(rates)) == pytest.approx(1e-3)
    assert whole.magnitude == pytest.approx(np.average([p.magnitude for p in parts], weights=rates))


def test_without_scatter_nothing_passes_the_largest_median():
    hazard = Hazard(peer_zoning(), SADIGH)
    assert hazard.chances(0.5) == 0
    assert hazard.scenario(0.5) is None


def test_the_share_outside_the_models_range_is_known():
    hazard = Hazard(peer_zoning(), replace(SADIGH, distances_km=(0, math.hypot(50, 5))))
    assert hazard.scenario(1e-4).extrapolated == pytest.approx(0.75, abs=0.01)


def test_a_probability_that_the_curve_never_reaches_is_refused():
    with pytest.raises(InputError, match=r"from 0\.0387 down to 0 a year"):
        Hazard(peer_zoning(), SADIGH).scenario_at(0.1)


@pytest.mark.parametrize(
    ("site", "message"), [(Place(-38, 58), "check the signs"), (Place(50, -122), "within 1000 km")]
)
def test_a_misplaced_site_is_refused(site, message):
    with pytest.raises(InputError, match=message):
        Hazard(peer_zoning(site), SADIGH)
