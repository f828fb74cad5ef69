"""The plot of a site's hazard: its zones, its curves and its scenario earthquakes."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogFormatterSciNotation

from obewatch.groundmotion.hazard import LEVELS_G, Hazard, Scenario
from obewatch.groundmotion.plots.canvas import COLOURS, fonts_for_names, label_axes, new_figure

_LEAST_CHANCE = 1e-7


def hazard_plot(hazard: Hazard, chosen: Scenario, levels_g: Mapping[str, float]) -> Figure:
    scatter = f"scatter σ = {hazard.sigma_ln:g}" if hazard.sigma_ln else "no scatter"
    figure = new_figure(f"Seismic hazard by {hazard.model.name}, {scatter}", 12, 8.5)
    (place, curves), (magnitudes, distances) = figure.subplots(2, 2, height_ratios=(3, 2))
    zones = hazard.zoning.zones
    # The zones that matter most to the scenario get a colour, and the rest are pale.
    ranked = np.argsort(-hazard.rates(chosen.pga_g)[:, 0], kind="stable")
    named = dict(zip(sorted(ranked[: len(COLOURS)]), COLOURS, strict=False))
    colours = [named.get(number, "0.8") for number in range(len(zones))]
    _draw_zones(place, hazard, colours)
    _draw_curves(curves, hazard, colours, chosen, levels_g)
    _draw_scenarios(magnitudes, distances, hazard, chosen)
    legend = figure.legend(
        [Patch(color=colour) for colour in ("black", *named.values())],
        ["all zones", *(zones[number].name[:24] for number in named)],
        loc="outside lower center",
        ncols=4,
        frameon=False,
        prop={"family": fonts_for_names()},
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def _draw_zones(axes: Axes, hazard: Hazard, colours: list[str]) -> None:
    for zone, colour in zip(hazard.zoning.zones, colours, strict=True):
        for polygon in zone.polygons:
            for ring in polygon:
                axes.plot(*ring.T, color=colour)
    site = hazard.zoning.site
    axes.plot(site.longitude, site.latitude, "k^")
    axes.annotate(
        "site", (site.longitude, site.latitude), (0, 7), textcoords="offset points", ha="center"
    )
    axes.set_aspect(1 / max(math.cos(math.radians(site.latitude)), 0.1), adjustable="datalim")
    label_axes(axes, "Longitude, °", "Latitude, °")


def _draw_curves(
    axes: Axes, hazard: Hazard, colours: list[str], chosen: Scenario, levels_g: Mapping[str, float]
) -> None:
    for rates, colour in zip(hazard.rates(LEVELS_G), colours, strict=True):
        axes.plot(LEVELS_G, -np.expm1(-rates), color=colour, linewidth=1)
    chances, reference = hazard.chances(LEVELS_G), hazard.chances(chosen.pga_g)[0]
    axes.plot(LEVELS_G, chances, "k", linewidth=2)
    axes.plot(chosen.pga_g, reference, "ko")
    for name, level_g in levels_g.items():
        axes.axvline(level_g, color="0.4", linestyle="--", linewidth=0.8)
        axes.annotate(
            name,
            (level_g, 0.99),
            xycoords=axes.get_xaxis_transform(),
            rotation=90,
            ha="right",
            va="top",
            family=fonts_for_names(),
            parse_math=False,
        )
    label_axes(axes, "PGA, g", "Yearly chance of exceedance", log=True)
    axes.yaxis.set_major_formatter(LogFormatterSciNotation())
    axes.set(xlim=LEVELS_G[[0, -1]], ylim=(min(_LEAST_CHANCE, reference / 10), 1))


def _draw_scenarios(magnitudes: Axes, distances: Axes, hazard: Hazard, chosen: Scenario) -> None:
    """Choi's Figures 9 to 12."""
    found = [s for s in map(hazard.scenario, LEVELS_G) if s and s.rate_per_year > _LEAST_CHANCE]
    for axes, field, label in (
        (magnitudes, "magnitude", "Scenario magnitude"),
        (distances, "epicentral_km", "Scenario epicentral distance, km"),
    ):
        for scenarios, style in ((found, "k"), ([chosen], "ko")):
            chances = [-math.expm1(-scenario.rate_per_year) for scenario in scenarios]
            axes.semilogx(chances, [getattr(scenario, field) for scenario in scenarios], style)
        label_axes(axes, "Yearly chance of exceedance", label)
        axes.invert_xaxis()
