"""Gives each of a site's sensors its motion for a drill."""

from collections.abc import Mapping

import numpy as np

from obewatch.core.settings.site import Config
from obewatch.core.units import NS
from obewatch.engine.evidence import Evidence
from obewatch.groundmotion.simulation import simulate
from obewatch.rehearsal.runner import Track

LEAD_S = 10
RATE_HZ = 200


def simulated(config: Config, magnitude: float, distance_km: float, seed: int) -> dict[str, Track]:
    motion_g = np.pad(
        simulate(magnitude, distance_km, seed=seed, rate_hz=RATE_HZ),
        ((0, 0), (LEAD_S * RATE_HZ, 0)),
    )
    tracks = {c: Track(RATE_HZ, c == "Z", row) for c, row in zip("ENZ", motion_g, strict=True)}
    return _cast(config, {"": tracks})


def recorded(config: Config, evidence: Evidence) -> dict[str, Track]:
    start_ns = min(motion.start_ns for motion in evidence.motions.values())
    parts: dict[str, dict[str, Track]] = {}
    for sensor in evidence.document.sensors:
        for component in sensor.components:
            if motion := evidence.motions.get(component.id):
                lead = round((LEAD_S + (motion.start_ns - start_ns) / NS) * motion.rate_hz)
                samples_g = np.pad(motion.acceleration_g, (lead, 0))
                track = Track(motion.rate_hz, component.vertical, samples_g)
                parts.setdefault(sensor.id, {})[component.id[-1]] = track
    return _cast(config, parts)


def _cast(config: Config, parts: Mapping[str, Mapping[str, Track]]) -> dict[str, Track]:
    """A sensor plays its own record if there is one, and otherwise the first."""
    first = next(iter(parts.values()))
    return {
        sensor.id + letter: track
        for sensor in config.sensors
        for letter, track in parts.get(sensor.id, first).items()
    }
