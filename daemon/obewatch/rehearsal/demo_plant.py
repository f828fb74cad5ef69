"""The demo's plant, and what happens to it."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from obewatch.core.settings.connections import Modbus, Mqtt
from obewatch.core.settings.http import Http
from obewatch.core.settings.obe import Advisory, Events, ObeSettings, SseSettings
from obewatch.core.settings.site import Config, Role, SensorSettings, Site, Storage
from obewatch.groundmotion.attenuation import Floats
from obewatch.groundmotion.simulation import simulate
from obewatch.groundmotion.synthetic import COUNTS_PER_G
from obewatch.rehearsal.drill_inputs import RATE_HZ
from obewatch.rehearsal.runner import LOOPBACK, ChannelMotion, Hum, free_port

QUIET_S = 10  # a third of the default, to keep the demo short
EARTHQUAKES = ((4.5, 5.0), (6.8, 15.0))  # magnitude, and distance in km
EVENTS = 1 + len(EARTHQUAKES)  # the amplifier's failure opens one too
OBE_G, SSE_G = 0.1, 0.4
DASHBOARD_PORT, MODBUS_PORT = 9464, 5020


class Station(NamedTuple):
    id: str
    role: Role
    place: str
    gain: float  # its motion, as a share of the free field's
    design_pga_g: float | None = None
    hum: Hum | None = None


STATIONS = (
    Station("XX.YARD..HN", "free-field", "in the yard", 1.0),
    Station("XX.RB..HN", "foundation", "under the reactor building", 0.45, 0.18),
    Station("XX.AUX..HN", "foundation", "under the auxiliary building", 0.6, 0.12),
    # A turbine at 1,800 rpm, which shakes its floor by twice the trigger level.
    Station("XX.TURB..HN", "structure", "on the humming turbine floor", 1.3, 0.6, Hum(30, 0.02)),
)


def motions() -> dict[str, ChannelMotion]:
    rest = np.zeros((3, QUIET_S * RATE_HZ))
    small_g, large_g = (simulate(m, km, seed=1, rate_hz=RATE_HZ) for m, km in EARTHQUAKES)
    played = {}
    for station in STATIONS:
        fault_g = _failing_amplifier_g() * (station.role == "free-field")
        quakes_g = station.gain * np.hstack([small_g, rest, rest, large_g])
        for letter, row in zip(
            "ENZ", np.hstack([rest, fault_g, rest, rest, quakes_g]), strict=True
        ):
            played[station.id + letter] = ChannelMotion(RATE_HZ, letter == "Z", row, station.hum)
    return played


def _failing_amplifier_g() -> Floats:
    """One axis oscillates for 3 s, by enough to fail both checks of the OBE."""
    time_s = np.arange(3 * RATE_HZ) / RATE_HZ
    return np.outer([1, 0, 0], 0.3 * np.sin(2 * np.pi * 4 * time_s))


def config(folder: Path, broker_port: int) -> Config:
    return Config(
        site=Site(name="demo", data_dir=folder),
        obe=ObeSettings(design_pga_g=OBE_G, foundation_fallback=True),
        sse=SseSettings(design_pga_g=SSE_G),
        advisory=Advisory(pga_g={"OBE": OBE_G, "SSE": SSE_G}),
        events=Events(pre_event_s=QUIET_S, post_event_s=QUIET_S),
        storage=Storage(min_free_mb=10),
        sensors=[
            SensorSettings(
                id=s.id, role=s.role, design_pga_g=s.design_pga_g, counts_per_g=COUNTS_PER_G
            )
            for s in STATIONS
        ],
        mqtt=Mqtt(host=LOOPBACK, port=broker_port, protocol=3),
        http=Http(listen=f"{LOOPBACK}:{free_port(DASHBOARD_PORT)}"),
        modbus=Modbus(listen=f"{LOOPBACK}:{free_port(MODBUS_PORT)}"),
    )
