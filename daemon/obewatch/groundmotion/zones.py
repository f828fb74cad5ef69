"""Seismic source zones, read from GeoJSON as a GIS or a person saves it."""

import json
import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from obewatch.core.text import quoted, read_text
from obewatch.errors import InputError, located
from obewatch.groundmotion.attenuation import require_between
from obewatch.groundmotion.polygons import Place, Polygon, Ring, geometry_error

MAX_FILE_MB = 20
MAX_ZONES = 200
MAX_CORNERS = 20_000
MAX_RINGS = 500
_MAX_RATE_PER_YEAR = 10_000
_KEYS_THAT_MATTER = {"features", "coordinates", "a", "b", "mmin", "mmax", "depthkm", "rateperyear"}


@dataclass(frozen=True)
class Zone:
    """An area with earthquakes spread evenly over it, by a truncated Gutenberg-Richter law."""

    name: str
    polygons: list[Polygon]
    rate_per_year: float  # from m_min to m_max, in the whole zone
    b: float
    m_min: float
    m_max: float
    depth_km: float


@dataclass(frozen=True)
class Zoning:
    zones: list[Zone]
    site: Place


def read_zones(path: Path, site: Place | None = None) -> Zoning:
    """The file's polygons are the zones. Its one point is the site, unless `site` is given."""
    text = read_text(path, MAX_FILE_MB, "a GeoJSON file of zones")
    zones: list[Zone] = []
    points: list[Place] = []
    with located(path):
        features = _features(text)
        rings: list[Ring] = []
        for number, feature in enumerate(features, 1):
            properties = _properties(feature)
            name = str(properties.get("name", "")).strip()
            with located(f"feature {number} {quoted(name)}" if name else f"feature {number}"):
                kind, coordinates = _geometry(feature)
                if kind == "point":
                    longitude, latitude = _position(coordinates)
                    points.append(Place(latitude, longitude))
                    continue
                parts = [coordinates] if kind == "polygon" else _items(coordinates)
                polygons: list[Polygon] = [[_ring(ring) for ring in _items(part)] for part in parts]
                rings += [ring for polygon in polygons for ring in polygon]
                if len(rings) > MAX_RINGS or sum(map(len, rings)) > MAX_CORNERS:
                    raise InputError(
                        f"over the file's limit of {MAX_RINGS} rings and {MAX_CORNERS} corners; "
                        "simplify the outlines"
                    )
                if problem := geometry_error(polygons):
                    raise InputError(problem)
                zones.append(_zone(name or f"zone {len(zones) + 1}", polygons, properties))
        if not 1 <= len(zones) <= MAX_ZONES:
            raise InputError(f"{len(zones)} zones; give 1 to {MAX_ZONES} Polygon features")
        if site is None and len(points) != 1:
            raise InputError(
                f"{len(points)} Point features; mark the site with exactly one, "
                "or give --latitude and --longitude"
            )
    return Zoning(zones, site or points[0])


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Ignore case and spacing in keys, because a GIS rewrites them: m_max, MMAX, "M max"."""
    found: dict[str, Any] = {}
    for key, value in pairs:
        if value is None or value == "":
            continue
        name = _normalized(key)
        if name in _KEYS_THAT_MATTER and name in found and found[name] != value:
            raise InputError(f"{quoted(key)} is given twice, with different values; keep one")
        found.setdefault(name, value)
    return found


def _normalized(key: str) -> str:
    return re.sub(r"[\s_-]", "", key).lower()


def _features(text: str) -> list[Any]:
    if not text.strip():
        raise InputError("the file is empty; export the zones again")
    try:
        document = json.loads(text, object_pairs_hook=_object)
    except json.JSONDecodeError as error:
        found = quoted(text[error.pos :], 20) if error.pos < len(text) else "the end"
        raise InputError(
            f"line {error.lineno}, column {error.colno}: not JSON at {found}; "
            "look for a comment, or a stray or missing comma, quote or bracket"
        ) from None
    except (ValueError, RecursionError):
        raise InputError("not JSON that can be read; export it as GeoJSON") from None
    if isinstance(document, dict):
        features = [document] if "geometry" in document else document.get("features")
        if isinstance(features, list):
            return features
    raise InputError("not a GeoJSON FeatureCollection; export the zones with their properties")


def _properties(feature: Any) -> dict[str, Any]:
    found = feature.get("properties") if isinstance(feature, dict) else None
    return found if isinstance(found, dict) else {}


def _geometry(feature: Any) -> tuple[str, Any]:
    geometry = feature.get("geometry") if isinstance(feature, dict) else None
    if not isinstance(geometry, dict):
        raise InputError("it has no geometry; give it an outline or remove it")
    kind = str(geometry.get("type", ""))
    if _normalized(kind) not in ("point", "polygon", "multipolygon"):
        raise InputError(
            f"its geometry is {quoted(kind)}; "
            "a zone is a Polygon or MultiPolygon, and the site a Point"
        )
    return _normalized(kind), geometry.get("coordinates")


def _number(value: Any) -> float | None:
    """The value as a number, or None. A GIS often exports numbers as text."""
    try:
        return float(str(value))
    except ValueError:
        return None


def _position(value: Any) -> tuple[float, float]:
    pair = [_number(part) for part in value[:2]] if isinstance(value, list) else []
    longitude, latitude = pair if len(pair) == 2 and len(value) <= 4 else (None, None)
    if longitude is None or latitude is None or not math.isfinite(longitude + latitude):
        raise InputError(
            f"{quoted(json.dumps(value))} is not [longitude, latitude]; "
            "check the numbers and the depth of the brackets"
        )
    if not (-180 <= longitude <= 360 and abs(latitude) <= 90):
        swapped = abs(longitude) <= 90 and abs(latitude) <= 180
        hint = "put the longitude first" if swapped else "export it in degrees (WGS 84, EPSG:4326)"
        raise InputError(f"[{longitude:.10g}, {latitude:.10g}] is not on the globe; {hint}")
    return longitude, latitude


def _items(value: Any) -> list[Any]:
    if not isinstance(value, list) or not value:
        raise InputError("a Polygon's coordinates are [[[longitude, latitude], …]]; add brackets")
    return value


def _ring(value: Any) -> Ring:
    corners = np.array([_position(corner) for corner in _items(value)])
    # Drops a corner that was clicked twice, and the closing one, which people often leave out.
    corners = corners[(np.abs(corners - np.roll(corners, -1, axis=0)) > 1e-9).any(axis=1)]
    if len(corners) < 3:
        raise InputError("an outline has fewer than 3 corners; add some")
    return np.vstack([corners, corners[0]])


def _zone(name: str, polygons: list[Polygon], properties: dict[str, Any]) -> Zone:
    def read(key: str, low: float, high: float) -> float:
        if _normalized(key) not in properties:
            raise InputError(f"{key}: missing; add it to the feature's properties")
        written = properties[_normalized(key)]
        value = _number(written)
        if value is None:
            raise InputError(
                f"{key}: {quoted(str(written))} is not a number; "
                "write it alone, with a decimal point"
            )
        require_between(key, value, low, high)
        return value

    b, m_min, m_max = read("b", 0.1, 3), read("m_min", 2, 9), read("m_max", 2, 9.5)
    if m_max <= m_min:
        raise InputError(f"m_max: must be above m_min ({m_min:g}), not {m_max:g}")
    if ("a" in properties) == (_normalized("rate_per_year") in properties):
        raise InputError("give either a (as in log₁₀ N = a − b M) or rate_per_year")
    if "a" in properties:
        a = read("a", -10, 12)
        rate = math.pow(10, a - b * m_min) - math.pow(10, a - b * m_max)
        if rate > _MAX_RATE_PER_YEAR:
            raise InputError(f"a: {a:g} means {rate:.3g} earthquakes a year; give it to base 10")
    else:
        rate = read("rate_per_year", 0, _MAX_RATE_PER_YEAR)
    return Zone(name, polygons, rate, b, m_min, m_max, read("depth_km", 1, 300))
