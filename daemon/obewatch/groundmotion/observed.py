"""What the attenuation models predict for an earthquake, beside what the sensors measured."""

import math

from obewatch.core.messages import EventDocument, Prediction, SensorResult
from obewatch.core.units import GAL_PER_G
from obewatch.groundmotion.attenuation import MODELS, AttenuationModel, predict

_FIELDS = {"pga": "pga_g", "pgv": "pgv_cms", "cav": "cav_std_gs"}


def predictions(document: EventDocument, magnitude: float, distance_km: float) -> list[Prediction]:
    """A prediction from each model. The magnitude and distance are used without conversion."""
    found = []
    for model in MODELS.values():
        estimate = predict(model, magnitude, distance_km)
        found.append(
            Prediction(
                model=model.name,
                measure=model.gives,
                value=estimate.value,
                unit=model.unit,
                magnitude=magnitude,
                distance_km=distance_km,
                distance_type=model.distance_type,
                components=model.components,
                site=model.site,
                from_kim_pga=estimate.from_kim_pga,
                observed={sensor.id: _observed(model, sensor) for sensor in document.sensors},
                warnings=estimate.warnings,
            )
        )
    return found


def _observed(model: AttenuationModel, sensor: SensorResult) -> float | None:
    """The sensor's value in the model's terms, if it has the components that those need."""
    if model.measure == "a0":
        a0_gal = sensor.jma.a0_gal
        return None if a0_gal is None or sensor.jma.components < 3 else a0_gal / GAL_PER_G
    pair: list[float] = [
        getattr(component, _FIELDS[model.measure])
        for component in sensor.components
        if not component.vertical
    ]
    if len(pair) != 2 or None in pair:
        return None
    value = max(pair) if model.components == "larger horizontal" else math.sqrt(math.prod(pair))
    return value * model.units_per_g
