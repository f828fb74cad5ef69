"""The plots of Kim's study, and the OBE map."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from obewatch.core.units import GAL_PER_G
from obewatch.groundmotion import kim_tables
from obewatch.groundmotion.attenuation import MODELS, kim_terms
from obewatch.groundmotion.obe_map import DISTANCES_KM, MAGNITUDES, ObeMap
from obewatch.groundmotion.plots.canvas import COLOURS, label_axes, new_figure, save
from obewatch.groundmotion.study import Join, Study, paper_line


def save_plots(study: Study, chances: ObeMap, folder: Path) -> None:
    save(_regressions(study), folder / "regressions.png")
    save(_clusters(study), folder / "clusters.png")
    save(_attenuation(study), folder / "attenuation.png")
    save(_obe_map(chances), folder / "obe-map.png")


def _label(measure: str) -> str:
    return f"{kim_tables.NAMES[measure]}, {kim_tables.UNITS[measure]}"


def _regressions(study: Study) -> Figure:
    """The paper's Figures 3 to 5, and a0 against PGA."""
    figure = new_figure("Relations between the measures", 10, 8)
    pairs = (("a0", "cav"), ("a0", "pga"), ("a0", "si"), ("arias", "cav"))
    for axes, (y, x) in zip(figure.subplots(2, 2).flat, pairs, strict=True):
        kept = study.measures[x] > 0
        xs, ys = study.measures[x][kept], study.measures[y][kept]
        axes.plot(xs, ys, ".", color="0.6", markersize=4, label=f"{len(xs)} records")
        if line := study.regressions[y, x]:
            ends = np.array([xs.min(), xs.max()])
            paper = paper_line(y, x).at(ends)
            axes.plot(ends, line.at(ends), color=COLOURS[0], label="fitted here")
            axes.plot(ends, paper, "--", color=COLOURS[1], label="the paper's Table 3")
        if x == "cav":
            axes.axvline(kim_tables.CAV_LIMIT_GS, color="0.3", linestyle=":", label="0.16 g·s")
        label_axes(axes, _label(x), _label(y), log=bool(kept.any()))
        axes.legend(frameon=False, loc="lower right")
    return figure


def _clusters(study: Study) -> Figure:
    """The paper's Figure 6."""
    figure = new_figure(f"Clusters. The paper pairs {kim_tables.PAIRS_IN_WORDS}", 10, 4)
    plain, logs = figure.subplots(1, 2)
    _draw_tree(plain, study.tree, "Correlation of the values")
    _draw_tree(logs, study.tree_of_logs, "Correlation of the logarithms")
    return figure


def _draw_tree(axes: Axes, tree: Sequence[Join], label: str) -> None:
    leaves = tree[-1].first + tree[-1].second if tree else ()
    tips: dict[tuple[str, ...], tuple[float, float]] = {
        (name,): (1, row) for row, name in enumerate(leaves)
    }
    for join in tree:
        (x1, y1), (x2, y2), x = tips[join.first], tips[join.second], join.correlation
        axes.plot([x1, x, x, x2], [y1, y1, y2, y2], color=COLOURS[0])
        tips[join.first + join.second] = x, (y1 + y2) / 2
    axes.set_yticks(range(len(leaves)), [kim_tables.NAMES[name] for name in leaves])
    label_axes(axes, label, "")
    axes.set_xlim(1, axes.get_xlim()[0])


def _attenuation(study: Study) -> Figure:
    """The paper's Figures 7 to 10."""
    figure = new_figure(
        "Attenuation: records (dots), eq. 8 fitted here (solid) and the paper's Table 4 (dashed)",
        12,
        4.8,
    )
    for axes, (name, fitted) in zip(figure.subplots(1, 3), study.attenuation.items(), strict=True):
        scale = GAL_PER_G if name == "a0" else 1
        for magnitude, colour in zip((7, 6, 5), COLOURS, strict=False):
            kept = (study.magnitude == magnitude) & (study.measures[name] > 0)
            reached_km = study.distance_km[kept]
            axes.plot(
                reached_km, study.measures[name][kept], ".", color=colour, label=f"M{magnitude}"
            )
            span_km = np.geomspace(1, reached_km.max(initial=2), 100)
            paper = MODELS[f"kim-{name}"].median(magnitude, span_km)
            axes.plot(span_km, scale * paper, "--", color=colour)
            if fitted is not None:
                here = np.exp(kim_terms(np.array(magnitude), span_km) @ fitted)
                axes.plot(span_km, scale * here, color=colour)
        label_axes(axes, "Hypocentral distance, km", _label(name), log=True)
        axes.legend(frameon=False, loc="lower left")
    return figure


def _obe_map(found: ObeMap) -> Figure:
    figure = new_figure(found.title, 11, 8.5)
    for axes, (title, grid) in zip(figure.subplots(2, 2).flat, found.panels.items(), strict=True):
        shades = "Blues" if grid is found.cleared_by_cav else "Oranges"
        axes.imshow(grid, cmap=shades, vmin=0, vmax=1.2, origin="lower", aspect="auto")
        for (row, column), chance in np.ndenumerate(grid):
            if chance > 0:
                ink = "white" if chance > 0.75 else "black"
                axes.text(column, row, f"{100 * chance:.0f}", color=ink, ha="center", va="center")
        axes.set_xticks(range(len(DISTANCES_KM)), map(str, DISTANCES_KM))
        axes.set_yticks(range(len(MAGNITUDES)), map(str, MAGNITUDES))
        axes.set(title=title, xlabel="Hypocentral distance, km", ylabel="Moment magnitude")
    return figure
