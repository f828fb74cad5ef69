"""Plots of attenuation curves and of a simulated record."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

from obewatch.groundmotion.attenuation import Estimate, Floats, a0_from_kim_pga_g
from obewatch.groundmotion.plots.canvas import COLOURS, label_axes, new_figure


def attenuation_curves(
    estimates: Sequence[Estimate], magnitude: float, distance_km: float
) -> Figure:
    """A panel for each measure, with the distance that was asked about marked."""
    measures = list(dict.fromkeys(estimate.model.measure for estimate in estimates))
    size = min(len(measures), 2)
    figure = new_figure(
        f"Median ground motion at magnitude {magnitude:g} (dotted outside a model's range)",
        4 + 3.5 * size,
        1.5 + 3.5 * size,
    )
    span_km = np.geomspace(min(1, distance_km or 1), max(400, distance_km), 300)
    for number, measure in enumerate(measures, 1):
        axes = figure.add_subplot(size, size, number)
        models = [found.model for found in estimates if found.model.measure == measure]
        for model, colour in zip(models, COLOURS, strict=False):
            curve = model.median(magnitude, span_km) / model.units_per_g
            inside = np.where(model.covers(magnitude, span_km), curve, np.nan)
            label = ", ".join(filter(None, [model.name, model.distance_type, model.site]))
            axes.plot(span_km, curve, ":", color=colour)
            axes.plot(span_km, inside, color=colour, label=label)
            marked = model.median(magnitude, distance_km) / model.units_per_g
            axes.plot(distance_km, marked, "o", color=colour)
        if measure == "a0":
            other_g = [a0_from_kim_pga_g(magnitude, each_km) for each_km in span_km]
            axes.plot(span_km, other_g, "--", color=COLOURS[1], label="Table 3 applied to kim-pga")
        unit = "g" if measure == "pga" else models[0].unit
        label_axes(axes, "Distance, km", f"{models[0].gives}, {unit}", log=True)
        axes.legend(frameon=False, loc="lower left")
    return figure


def time_histories(title: str, channels_g: Mapping[str, Floats], rate_hz: float) -> Figure:
    figure = new_figure(title, 9, 6)
    panels = figure.subplots(len(channels_g), sharex=True, sharey=True)
    for axes, (name, motion_g) in zip(panels, channels_g.items(), strict=True):
        axes.plot(np.arange(len(motion_g)) / rate_hz, motion_g, color=COLOURS[0], linewidth=0.5)
        label_axes(axes, "Time from the start of the record, s", f"{name[-3:]}, g")
        axes.label_outer()
        axes.margins(x=0)
    return figure
