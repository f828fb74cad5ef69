"""The order in which to inspect a site: by how far each building passed its design spectrum."""

from typing import NamedTuple

import numpy as np

from obewatch.core.messages import EventDocument, SensorResult
from obewatch.core.settings.site import Config
from obewatch.criteria.limits import limits_for
from obewatch.criteria.voting import votes


class Demand(NamedTuple):
    """Where a sensor's spectrum stands highest against its design spectrum, from 1 to 10 Hz."""

    ratio: float
    component: str
    frequency_hz: float
    psa_g: float
    design_g: float


class Place(NamedTuple):
    sensor: SensorResult
    demand: Demand | None  # None if nothing was measured
    has_own_design: bool  # Otherwise it is compared with the site's.


def ranking(document: EventDocument, config: Config) -> list[Place]:
    """Those over design come first, then those that cannot be cleared, and then the rest."""
    settings, places = {sensor.id: sensor for sensor in config.sensors}, []
    for sensor in document.sensors:
        if votes(sensor.role) or (own := settings.get(sensor.id)) is None:
            continue
        demands = []
        for component in sensor.components:
            if spectrum := component.spectrum:
                limits = limits_for(config.obe, own, vertical=component.vertical)
                psa_g = np.interp(limits.frequency_hz, spectrum.frequency_hz, spectrum.psa_g)
                design_g = limits.design.at(limits.frequency_hz)
                at = (ratios := psa_g / design_g).argmax()
                figures = (float(each[at]) for each in (limits.frequency_hz, psa_g, design_g))
                demands.append(Demand(float(ratios[at]), component.id, *figures))
        has_own = bool(own.design_pga_g or own.design_spectrum)
        places.append(Place(sensor, max(demands, default=None), has_own))
    return sorted(places, key=_urgency, reverse=True)


def _urgency(place: Place) -> tuple[bool, bool, float]:
    ratio = place.demand.ratio if place.demand else 0.0
    return ratio > 1, ratio <= 1 and not place.sensor.complete, ratio
