import json

import numpy as np
import pytest

from obewatch.errors import InputError
from obewatch.groundmotion.polygons import Place
from obewatch.groundmotion.zones import read_zones

RATES = {"name": "양산", "a": 3.0, "b": 1.0, "m_min": 5, "m_max": 7, "depth_km": 10}
SITE = {"type": "Feature", "geometry": {"type": "Point", "coordinates": [1.5, 0.5]}}


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


SQUARE = box(0, 0, 4, 4)


def collection(coordinates=(SQUARE,), kind="Polygon", properties=RATES, sites=1):
    geometry = {"type": kind, "coordinates": coordinates}
    zone = {"type": "Feature", "properties": properties, "geometry": geometry}
    features = [zone, *[SITE] * sites]
    return json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False)


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8", site=None):
        (tmp_path / "zones.geojson").write_bytes(text.encode(encoding))
        return read_zones(tmp_path / "zones.geojson", site)

    return read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp949"])
def test_a_zone_and_its_site(read, encoding):
    zoning = read(collection(), encoding)
    (zone,) = zoning.zones
    assert zoning.site == Place(latitude=0.5, longitude=1.5)
    assert (zone.name, zone.rate_per_year) == ("양산", pytest.approx(0.01 - 0.0001))


def test_properties_as_a_gis_exports_them(read):
    exported = {
        "FID": 7,
        "fid": 8,
        "A": None,
        "RATE_PER_YEAR": "0.02",
        "B": " 1.0",
        "Mmin": 5,
        "M max": 7,
    }
    (zone,) = read(collection(properties={**exported, "Depth_km": 10, "fill": "#555"})).zones
    assert (zone.name, zone.rate_per_year, zone.b, zone.m_max) == ("zone 1", 0.02, 1, 7)


@pytest.mark.parametrize(
    "ring", [SQUARE[:-1], [SQUARE[0], *SQUARE], [[*corner, 0.0] for corner in SQUARE]]
)
def test_an_open_ring_a_doubled_corner_or_a_height_changes_nothing(read, ring):
    np.testing.assert_array_equal(read(collection([ring])).zones[0].polygons, [[SQUARE]])


@pytest.mark.parametrize(
    "polygons",
    [
        [[SQUARE], [box(4, 0, 6, 4)]],
        [[SQUARE, box(1, 1, 3, 3)], [box(1.5, 1.5, 2, 2)]],
        [[[[0, 0], [1, 0], [2, 0], [3, 0], [3, 3], [1, 1], [0, 3]]]],
    ],
    ids=["side by side", "an island in a hole", "concave, with corners in line"],
)
def test_sound_shapes_are_taken(read, polygons):
    assert len(read(collection(polygons, "MultiPolygon")).zones[0].polygons) == len(polygons)


@pytest.mark.parametrize(
    ("kind", "coordinates", "message"),
    [
        ("Polygon", [[[0, 0], [4, 4], [4, 0], [0, 3]]], r"edge from \[0, 0\] meets another"),
        ("Polygon", [[[0, 0], [2, 2], [5, 5], [5, 0], [2, 2], [0, 4]]], "meets another"),
        ("Polygon", [SQUARE, box(3, 1, 5, 2)], "meets another"),
        ("Polygon", [[[0, 0], [1, 1], [2, 2]]], "no area"),
        ("Polygon", [[[0, 0], [1, 1], [0, 0]]], "fewer than 3"),
        ("Polygon", [SQUARE, box(5, 5, 6, 6)], "hole lies outside"),
        ("Polygon", [SQUARE, box(1, 1, 3, 3), box(2, 2, 2.5, 2.5)], "in another hole"),
        ("Polygon", [SQUARE, SQUARE], "lies on another"),
        ("MultiPolygon", [[SQUARE], [box(1, 1, 2, 2)]], "lies on another"),
        ("MultiPolygon", [[SQUARE], [SQUARE]], "lies on another"),
        ("MultiPolygon", [[SQUARE], [box(3, 0, 7, 4)]], "lies on another"),
        ("Polygon", [box(35, 128, 36, 129)], "longitude first"),
        ("Polygon", [box(1e6, 2e6, 1.1e6, 2.1e6)], "EPSG:4326"),
        ("Polygon", [box(179, 0, -179, 1)], "180th meridian"),
        ("Polygon", [box(0, 0, float("nan"), 1)], "check the numbers"),
        ("Polygon", SQUARE, "depth of the brackets"),
        ("Polygon", [[SQUARE]], "depth of the brackets"),
        ("Polygon", [], "add brackets"),
        ("LineString", SQUARE, "a zone is a Polygon"),
    ],
)
def test_a_bad_outline_is_refused(read, kind, coordinates, message):
    with pytest.raises(InputError, match=f'zones.geojson: feature 1 "양산": .*{message}'):
        read(collection(coordinates, kind))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"b": -1.0}, "b: must be from 0.1 to 3, not -1"),
        ({"b": "0,9"}, 'b: "0,9" is not a number'),
        ({"b": True}, "b: .* is not a number"),
        ({"m_max": 5}, "m_max: must be above m_min"),
        ({"depth_km": None}, "depth_km: missing"),
        ({"depth_km": 10_000}, "depth_km: must be from 1 to 300"),
        ({"a": None}, "either a .* or rate_per_year"),
        ({"rate_per_year": 0.1}, "either a .* or rate_per_year"),
        ({"a": None, "rate_per_year": -0.1}, "rate_per_year: must be from 0"),
        ({"a": float("nan")}, "a: must be from"),
        ({"a": 11}, "earthquakes a year"),
        ({"MMAX": 6}, '"MMAX" is given twice'),
    ],
)
def test_a_bad_rate_is_refused(read, change, message):
    with pytest.raises(InputError, match=message):
        read(collection(properties=RATES | change))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('{\n"features": [,]}', "line 2, column 14: not JSON"),
        ("[" * 100_000, "not JSON"),
        ("\n", "the file is empty"),
        ("[1, 2]", "not a GeoJSON FeatureCollection"),
        ('{"features": []}', "0 zones"),
        ('{"features": [3]}', "feature 1: it has no geometry"),
        (collection(sites=0), "0 Point features; .* --latitude"),
        (collection(sites=2), "2 Point features"),
        (collection([[SQUARE]] * 501, "MultiPolygon"), "limit of 500 rings"),
    ],
    ids=range(9),
)
def test_a_bad_file_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_site_that_is_given_takes_the_place_of_the_files(read):
    assert read(collection(sites=2), site=Place(1, 2)).site == Place(1, 2)
