"""Gives each of a site's sensors its motion for a drill."""

from collections.abc import Mapping

import numpy as np

from obewatch.core.settings.site import Config
from obewatch.core.units import NS
from obewatch.engine.evidence import Evidence
from obewatch.groundmotion.attenuation import Floats
from obewatch.groundmotion.simulation import simulate
from obewatch.rehearsal.runner import ChannelMotion

LEAD_S = 10
RATE_HZ = 200

Components = dict[str, ChannelMotion]  # by the last letter of the channel code


def east_north_up(motion_g: Floats) -> Components:
    rows = zip("ENZ", motion_g, strict=True)
    return {letter: ChannelMotion(RATE_HZ, letter == "Z", row) for letter, row in rows}


def simulated(
    config: Config, magnitude: float, distance_km: float, seed: int
) -> dict[str, ChannelMotion]:
    motion_g = simulate(magnitude, distance_km, seed=seed, rate_hz=RATE_HZ)
    return _assign(config, {"": east_north_up(np.pad(motion_g, ((0, 0), (LEAD_S * RATE_HZ, 0))))})


def recorded(config: Config, evidence: Evidence) -> dict[str, ChannelMotion]:
    start_ns = min(motion.start_ns for motion in evidence.motions.values())
    by_sensor: dict[str, Components] = {}
    for sensor in evidence.document.sensors:
        for component in sensor.components:
            if motion := evidence.motions.get(component.id):
                lead = round((LEAD_S + (motion.start_ns - start_ns) / NS) * motion.rate_hz)
                samples_g = np.pad(motion.acceleration_g, (lead, 0))
                played = ChannelMotion(motion.rate_hz, component.vertical, samples_g)
                by_sensor.setdefault(sensor.id, {})[component.id[-1]] = played
    return _assign(config, by_sensor)


def _assign(config: Config, by_sensor: Mapping[str, Components]) -> dict[str, ChannelMotion]:
    """Give each of the site's sensors its own record if there is one, and otherwise the first."""
    first = next(iter(by_sensor.values()))
    return {
        sensor.id + letter: motion
        for sensor in config.sensors
        for letter, motion in by_sensor.get(sensor.id, first).items()
    }
