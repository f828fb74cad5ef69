"""One sensor's plots."""

import gc
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from functools import partial

import numpy as np
from markupsafe import Markup
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from numpy.typing import ArrayLike

from obewatch.core.messages import Component, SensorResult
from obewatch.core.packet import code_of
from obewatch.core.times import clock, to_ns
from obewatch.core.units import NS
from obewatch.criteria.design import DesignSpectrum
from obewatch.criteria.limits import limits_for
from obewatch.criteria.rules import FOUNDATION, RULES
from obewatch.engine.evidence import Evidence, Motion
from obewatch.outputs.catalogue import Catalogue
from obewatch.outputs.report import curves
from obewatch.outputs.report.curves import Span
from obewatch.outputs.report.svg import render, with_room
from obewatch.outputs.report.wording import number

_PANEL_IN = (3.5, 1.98)
_PANEL_AXES = (0.145, 0.155, 0.81, 0.75)
# Okabe and Ito's colours, each with its own dashes for a printer without colour.
_PENS = (
    ("#0072b2", "-"),
    ("#d55e00", (0, (4, 1))),
    ("#009e73", (0, (1.2, 0.8))),
    ("#cc79a7", (0, (4, 1, 1, 1))),
    ("#e69f00", (0, (7, 1))),
    ("#56b4e9", (0, (2, 2))),
)
_FREQUENCIES_HZ = (0.2, 0.5, 1, 2, 5, 10, 20, 50)


@dataclass(frozen=True)
class _Trace:
    component: Component
    motion: Motion | None
    pen: int

    def plot(self, axes: Axes, x: ArrayLike, y: ArrayLike) -> None:
        colour, dashes = _PENS[self.pen]
        axes.plot(x, y, color=colour, linestyle=dashes, label=code_of(self.component.id))


class SensorPlots:
    """At least one of the sensor's components must have samples."""

    def __init__(self, evidence: Evidence, sensor: SensorResult, words: Catalogue) -> None:
        document, config = evidence.document, evidence.config
        self._say = words.phrase
        self._sensor, self._obe, self._rule = sensor, config.obe, RULES[config.obe.rule]
        self._sse = config.sse if sensor.sse else None
        self._settings = next((each for each in config.sensors if each.id == sensor.id), None)
        ordered = sorted(sensor.components, key=lambda c: c.id not in evidence.motions)
        self._traces = [
            _Trace(component, evidence.motions.get(component.id), pen)
            for pen, component in enumerate(
                sorted(ordered[: len(_PENS)], key=lambda c: (c.vertical, c.id))
            )
        ]
        self._recorded = [(trace, trace.motion) for trace in self._traces if trace.motion]
        self._unaltered = {
            c.id: evidence.recorded[c.id] for c in sensor.components if c.id in evidence.recorded
        }
        self._zero_ns = to_ns(document.triggered_at or document.start) // NS * NS
        self._whole = self._seconds(document.start), self._seconds(document.end)
        self._time_label = self._say("seconds after {time}").format(time=clock(self._zero_ns))

    def draw(self) -> dict[str, Markup]:
        panels: dict[str, Callable[[Axes], None]] = {
            "horizontal": partial(self._spectra, vertical=False),
            "vertical": partial(self._spectra, vertical=True),
            "cav": self._cav,
            "fourier": self._fourier,
            "gate": self._gate,
            "low_pass": self._low_pass,
        }
        size_in = 2 * _PANEL_IN[0] + 0.1, 2.5
        plots = {"histories": render(self._histories, size_in, self._sensor.id)}
        for name, panel in panels.items():
            plots[name] = render(partial(_panel, panel), _PANEL_IN, self._sensor.id + name)
        gc.collect()  # or the figures, which refer to themselves, pile up from sensor to sensor
        return plots

    def _seconds(self, moment: datetime) -> float:
        return (to_ns(moment) - self._zero_ns) / NS

    def _padded(self, first_s: float, last_s: float) -> Span:
        """Widen a span to take in the time of exceedance, with a margin on both sides."""
        if self._sensor.exceeded_at:
            proof_s = self._seconds(self._sensor.exceeded_at)
            first_s, last_s = min(first_s, proof_s), max(last_s, proof_s)
        room_s = max(2, (last_s - first_s) / 10)
        return max(first_s - room_s, self._whole[0]), min(last_s + room_s, self._whole[1])

    def _histories(self, figure: Figure) -> None:
        motions = [*(motion for _, motion in self._recorded), *self._unaltered.values()]
        strong = self._padded(*curves.strong_span(motions, self._zero_ns))
        zoomed = 0 < strong[1] - strong[0] < 0.6 * (self._whole[1] - self._whole[0])
        views = {self._say("strong shaking"): (strong, 700)} if zoomed else {}
        views[self._say("whole event")] = self._whole, 250 if zoomed else 900
        grid = figure.subplots(
            len(self._traces),
            len(views),
            sharex="col",
            sharey=True,
            squeeze=False,
            width_ratios=[steps for _, steps in views.values()],
        )
        figure.subplots_adjust(0.09, 0.125, 0.98, 0.935, wspace=0.05, hspace=0.12)
        reach_g = 1.15 * max(float(np.nanmax(np.abs(m.acceleration_g))) for m in motions) or 1e-3
        for column, (title, (span, steps)) in zip(grid.T, views.items(), strict=True):
            for axes, trace in zip(column, self._traces, strict=True):
                self._history(axes, trace, span, steps)
            column[0].set(title=title, xlim=span, ylim=(-reach_g, reach_g))
        grid[0, 0].yaxis.set_major_locator(MaxNLocator(3, symmetric=True, steps=[1, 2, 5, 10]))
        grid[0, 0].yaxis.set_major_formatter(_plain())
        grid[-1, 0].set_xlabel(self._time_label)
        for axes, trace in zip(grid[:, 0], self._traces, strict=True):
            component = trace.component
            peak = f"PGA {number(component.pga_g)} g" if trace.motion else self._say("no data")
            direction = f", {self._say('vertical')}" * component.vertical
            label = f"{code_of(component.id)}{direction}: {peak}"
            axes.set_ylabel("g")
            axes.text(0.995, 0.97, label, transform=axes.transAxes, ha="right", va="top")

    def _history(self, axes: Axes, trace: _Trace, span: Span, steps: int) -> None:
        gaps = [span]
        if unaltered := self._unaltered.get(trace.component.id):
            time_s = curves.times_s(unaltered, self._zero_ns)
            points = curves.thinned(time_s, unaltered.acceleration_g, span, steps)
            axes.plot(*points, color="black", linewidth=0.3)
        if motion := trace.motion:
            time_s = curves.times_s(motion, self._zero_ns)
            points = curves.thinned(time_s, motion.acceleration_g, span, steps)
            axes.plot(*points, color=_PENS[trace.pen][0], linewidth=0.45)
            gaps = curves.gaps(motion, self._zero_ns, self._whole, (span[1] - span[0]) / 100)
        bars = [(a, b - a) for a, b in gaps if a < span[1] and b > span[0]]
        if bars:
            axes.broken_barh(
                bars, (0, 1), transform=axes.get_xaxis_transform(), color="0.8", linewidth=0.8
            )
        self._mark_proof(axes)

    def _mark_proof(self, axes: Axes) -> None:
        if self._sensor.exceeded_at:
            proof_s = self._seconds(self._sensor.exceeded_at)
            axes.axvline(proof_s, color="black", linewidth=0.7, linestyle=(0, (3, 2)))

    def _spectra(self, axes: Axes, *, vertical: bool) -> None:
        for trace, _ in self._recorded:
            if trace.component.vertical == vertical and (spectrum := trace.component.spectrum):
                trace.plot(axes, spectrum.frequency_hz, spectrum.psa_g)
        if not axes.lines:
            axes.text(0.5, 0.15, self._say("no data"), transform=axes.transAxes, ha="center")
        self._spectral_limits(axes, vertical=vertical)

    def _spectral_limits(self, axes: Axes, *, vertical: bool) -> None:
        limits = limits_for(self._obe, self._settings, vertical=vertical)
        corners_hz = limits.design.corners_hz
        axes.plot(
            corners_hz, limits.design.psa_g, color="0.55", linewidth=0.8, label=self._say("design")
        )
        if self._sse:
            sse = DesignSpectrum.of_sse(self._sse, vertical=vertical)
            axes.plot(
                sse.corners_hz, sse.psa_g, color="black", linewidth=0.7, dashes=(5, 2), label="SSE"
            )
        deciding_g = limits.by_test[
            FOUNDATION if self._sensor.fallback else self._rule.spectrum_test
        ]
        axes.plot(
            limits.frequency_hz, deciding_g, color="black", linewidth=1.5, label=self._say("limit")
        )
        axes.axvspan(1, 10, color="#f3efdc", linewidth=0, zorder=0)
        axes.text(10**0.5, 0.02, "1–10 Hz", transform=axes.get_xaxis_transform(), ha="center")
        _log_axes(axes, self._say("frequency, Hz"), "PSA, g", floor=min(limits.design.psa_g) / 10)

    def _cav(self, axes: Axes) -> None:
        growth_s, lines = [], []
        for trace, motion in self._recorded:
            time_s = curves.times_s(motion, self._zero_ns)
            cav_gs = curves.cav_history_gs(motion, self._obe.cav_gate_g)
            lines.append((trace, time_s, cav_gs))
            if len(growing := np.flatnonzero(np.diff(cav_gs) > 1e-12)):
                growth_s += [time_s[growing[0]], time_s[growing[-1]]]
        span = self._padded(min(growth_s), max(growth_s)) if growth_s else self._whole
        for trace, time_s, cav_gs in lines:
            trace.plot(axes, *curves.thinned(time_s, cav_gs, span, 200))
        self._mark_proof(axes)
        self._cav_limit(axes)
        axes.set(xlim=span, xlabel=self._time_label)

    def _gate(self, axes: Axes) -> None:
        for trace, motion in self._recorded:
            trace.plot(axes, curves.GATES_G, curves.cav_by_gate_gs(motion))
        axes.axvline(self._obe.cav_gate_g, color="0.55", linewidth=0.8, label=self._say("gate"))
        self._cav_limit(axes)
        axes.set(xlim=curves.GATES_G[[0, -1]], xlabel=self._say("gate level, g"))

    def _cav_limit(self, axes: Axes) -> None:
        limits = limits_for(self._obe, self._settings, vertical=False)
        limit_gs = float(limits.by_test[self._rule.cav_test])
        axes.axhline(limit_gs, color="black", linewidth=1.5, label=self._say("limit"))
        top_gs = 1.08 * max(limit_gs, axes.dataLim.y1)
        axes.set(ylim=(-top_gs / 50, top_gs), ylabel="CAV, g·s")

    def _fourier(self, axes: Axes) -> None:
        for trace, _ in self._recorded:
            if fourier := trace.component.fourier:
                trace.plot(axes, fourier.frequency_hz, fourier.amplitude_cms)
        _log_axes(axes, self._say("frequency, Hz"), self._say("amplitude, cm/s"), floor=1e-6)

    def _low_pass(self, axes: Axes) -> None:
        trace, motion = max(self._recorded, key=lambda pair: pair[0].component.spectrum_ratio or 0)
        if spectrum := trace.component.spectrum:
            trace.plot(axes, spectrum.frequency_hz, spectrum.psa_g)
            filtered_g = curves.low_passed_psa_g(motion, spectrum.frequency_hz)
            axes.plot(
                spectrum.frequency_hz,
                filtered_g,
                color="#7b3294",
                linewidth=0.8,
                label=self._say("filtered"),
            )
        self._spectral_limits(axes, vertical=trace.component.vertical)


def _panel(draw: Callable[[Axes], None], figure: Figure) -> None:
    axes = figure.add_axes(_PANEL_AXES)
    draw(axes)
    lines, labels = axes.get_legend_handles_labels()
    if lines:
        labels = list(map(with_room, labels))
        axes.legend(lines, labels, loc="lower right", bbox_to_anchor=(1, 1.01), ncols=len(lines))


def _plain() -> FuncFormatter:
    return FuncFormatter(lambda value, _: f"{round(value, 12):g}".replace("-", "−"))


def _log_axes(axes: Axes, x_label: str, y_label: str, floor: float) -> None:
    """Show each line's peak and the decade under it, and the rest down to the floor."""
    ordinates = [np.asarray(line.get_ydata(), float) for line in axes.lines]
    shown = [kept for y in ordinates if len(kept := y[np.isfinite(y) & (y > 0)])] or [np.ones(1)]
    top = 1.5 * max(y.max() for y in shown)
    bottom = min(max(min(y.min() for y in shown), floor), min(y.max() for y in shown) / 10)
    axes.set(xlim=(0.2, 50), ylim=(max(bottom, top / 1e6), top))
    axes.set(xscale="log", yscale="log", xlabel=x_label, ylabel=y_label)
    axes.set_xticks(_FREQUENCIES_HZ)
    axes.yaxis.set_major_locator(
        LogLocator(subs=(1, 2, 5) if top < 400 * bottom else (1,), numticks=12)
    )
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(_plain())
        axis.set_minor_locator(NullLocator())
