"""Polygons on the globe: whether one is valid, and how much of it lies within each distance."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from obewatch.groundmotion.attenuation import Floats

Ring = Floats
"""Corners as (longitude, latitude) rows, the last the same as the first."""
Polygon = Sequence[Ring]
"""The outer ring, then any holes."""

EARTH_RADIUS_KM = 6371.0
# GeoJSON edges are straight in degrees, so long ones bend when projected.
_LONGEST_EDGE_DEG = 0.1
_POINTS_PER_RING = 8


@dataclass(frozen=True, slots=True)
class Place:
    latitude: float
    longitude: float


def _cross(a: Floats, b: Floats) -> Floats:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _angle(a: Floats, b: Floats) -> Floats:
    """The angle from a to b, seen from the origin."""
    return np.asarray(np.arctan2(_cross(a, b), (a * b).sum(axis=1)))


def _edges(rings: Sequence[Ring]) -> tuple[Floats, Floats]:
    return np.vstack([ring[:-1] for ring in rings]), np.vstack([ring[1:] for ring in rings])


def _signed_area(ring: Floats) -> float:
    return float(_cross(ring[:-1] - ring[0], ring[1:] - ring[0]).sum() / 2)


def _intersection(rings: Sequence[Ring]) -> Floats | None:
    """The start of an edge that intersects another. Separate rings may touch, but not cross."""
    starts, ends = _edges(rings)
    owner = np.concatenate([np.full(len(ring) - 1, n) for n, ring in enumerate(rings)])
    (west, south), (east, north) = np.minimum(starts, ends).T, np.maximum(starts, ends).T
    for n, (a, b) in enumerate(zip(starts, ends, strict=True)):
        near = (west <= east[n]) & (east >= west[n]) & (south <= north[n]) & (north >= south[n])
        others = n + 1 + np.flatnonzero(near[n + 1 :])
        c, d = starts[others], ends[others]
        # Negative if each edge has the other's ends on opposite sides, and 0 if they touch.
        sides = np.maximum(
            _cross(b - a, c - a) * _cross(b - a, d - a), _cross(d - c, a - c) * _cross(d - c, b - c)
        )
        same_ring = owner[others] == owner[n]
        apart = (others - n > 1) & (others - n < len(rings[owner[n]]) - 2)
        if np.where(same_ring, apart & (sides <= 0), sides < 0).any():
            return np.asarray(a)
    return None


def _inner_points(ring: Ring) -> Floats:
    """Points just inside a few of the ring's edges."""
    edges = np.unique(np.linspace(0, len(ring) - 2, _POINTS_PER_RING).astype(int))
    steps = ring[edges + 1] - ring[edges]
    inward = np.sign(_signed_area(ring)) * 1e-6 * steps[:, ::-1] * [-1, 1]
    return np.asarray(ring[edges] + steps / 2 + inward)


def _winding_numbers(polygons: Sequence[Polygon]) -> set[int]:
    """For points inside each ring, the number of outer rings around it less that of holes."""
    rings = [
        ring if (_signed_area(ring) > 0) == (number == 0) else ring[::-1]
        for polygon in polygons
        for number, ring in enumerate(polygon)
    ]
    starts, ends = _edges(rings)
    return {
        round(_angle(starts - point, ends - point).sum() / (2 * np.pi))
        for ring in rings
        for point in _inner_points(ring)
    }


def geometry_error(polygons: Sequence[Polygon]) -> str | None:
    """Why these polygons are not one zone with a definite area, and how to correct them."""
    rings = [ring for polygon in polygons for ring in polygon]
    if any(np.abs(np.diff(ring[:, 0])).max() > 180 for ring in rings):
        return "an edge spans over 180° of longitude; cut the outline at the 180th meridian"
    if (corner := _intersection(rings)) is not None:
        return (
            f"the edge from [{corner[0]:g}, {corner[1]:g}] meets another; "
            "list the corners in order round the outline"
        )
    if any(abs(_signed_area(ring)) < 1e-8 for ring in rings):
        return "an outline encloses no area; give corners that are not in one line"
    windings = _winding_numbers(polygons)
    if min(windings) < 0:
        return "a hole lies outside its polygon or in another hole; use a MultiPolygon for parts"
    if max(windings) != 1:
        return "one ring lies on another; merge them, or make them separate zones"
    return None


def _radius_km(distance_km: Floats) -> Floats:
    """Where a distance over the ground falls on the equal-area map."""
    return 2 * EARTH_RADIUS_KM * np.sin(distance_km / (2 * EARTH_RADIUS_KM))


def _bearings(ring: Ring, site: Place) -> tuple[Floats, Floats]:
    """Each point's distance in km from the site, and its azimuth."""
    longitude, latitude = np.radians(ring - [site.longitude, 0]).T
    sine, cosine = np.sin(np.radians(site.latitude)), np.cos(np.radians(site.latitude))
    east = np.cos(latitude) * np.sin(longitude)
    north = cosine * np.sin(latitude) - sine * np.cos(latitude) * np.cos(longitude)
    up = sine * np.sin(latitude) + cosine * np.cos(latitude) * np.cos(longitude)
    return EARTH_RADIUS_KM * np.arctan2(np.hypot(east, north), up), np.arctan2(east, north)


def farthest_km(polygons: Sequence[Polygon], site: Place) -> float:
    return max(float(_bearings(polygon[0], site)[0].max()) for polygon in polygons)


def _projected(ring: Ring, site: Place) -> Floats:
    """Lambert's azimuthal map in km: it keeps areas, and circles round the site stay circles."""
    pieces = np.ceil(np.abs(np.diff(ring, axis=0)).max(axis=1) / _LONGEST_EDGE_DEG)
    corners = np.append(0, np.cumsum(pieces))
    fine = np.column_stack([np.interp(np.arange(corners[-1] + 1), corners, x) for x in ring.T])
    distance_km, azimuth = _bearings(fine, site)
    return np.column_stack([np.sin(azimuth), np.cos(azimuth)]) * _radius_km(distance_km)[:, None]


def _area_in_circle(ring: Floats, radius: float) -> float:
    """The exact overlap: each edge adds a triangle inside the circle, and sectors outside."""
    a, b = ring[:-1], ring[1:]
    step = b - a
    length2 = (step**2).sum(axis=1)
    nearest = -(a * step).sum(axis=1) / length2
    half_chord = np.sqrt((nearest**2 + (radius**2 - (a**2).sum(axis=1)) / length2).clip(min=0))
    enters = a + (nearest - half_chord).clip(0, 1)[:, None] * step
    leaves = b - (1 - nearest - half_chord).clip(0, 1)[:, None] * step
    angle = _angle(a, enters) + _angle(leaves, b)
    return abs(float((radius**2 * angle + _cross(enters, leaves)).sum())) / 2


def share_within(polygons: Sequence[Polygon], site: Place, distance_km: Floats) -> Floats:
    """The fraction of the area that is no farther from the site than each distance."""
    within_km2, whole_km2 = np.zeros(len(distance_km)), 0.0
    for polygon in polygons:
        for number, ring in enumerate(polygon):
            sign, flat = -1 if number else 1, _projected(ring, site)
            whole_km2 += sign * abs(_signed_area(flat))
            within_km2 += [sign * _area_in_circle(flat, r) for r in _radius_km(distance_km)]
    return within_km2 / whole_km2
