"""Turns an ObsPy Stream and Inventory into packets and their calibration."""

import math
import re
from collections.abc import Sequence
from typing import Any

from obewatch.core.calibration import Calibration
from obewatch.errors import InputError
from obewatch.inputs.files.component import ReadOptions, RecordedComponent
from obewatch.inputs.files.formats import knet, recorders, sac
from obewatch.inputs.files.formats.traces import component_of
from obewatch.inputs.files.recording import Recording, assemble
from obewatch.inputs.metadata import ChannelMetadata, by_channel, entries_of


def recording_from_obspy(
    stream: Any,
    inventory: Any = None,
    *,
    units: str | None = None,
    vertical: str | None = None,
    known: Calibration | None = None,
) -> Recording:
    """The stream is left unchanged. Without an inventory, `units` is the unit of the samples."""
    options = ReadOptions(units, vertical=vertical, known=known or {})
    traces = [stream] if hasattr(stream, "stats") else stream
    if not (hasattr(traces, "__len__") and all(hasattr(trace, "stats") for trace in traces)):
        raise InputError(f"the stream must be an ObsPy Stream, not {type(stream).__name__}")
    if inventory is not None and not hasattr(inventory, "networks"):
        raise InputError(
            f"the inventory must be an ObsPy Inventory, not {type(inventory).__name__}"
        )
    channels = by_channel(entries_of(inventory or (), "the inventory"))
    components = [_component(trace, channels) for trace in traces if len(trace.data)]
    if inventory is None and units is None:
        _calibrate_kinemetrics(components, [t.stats for t in traces if len(t.data)], options.known)

    def lookup(channel: str, _start_ns: int, _end_ns: int) -> Sequence[ChannelMetadata]:
        return channels.get(channel, ())

    return assemble(components, options, None if inventory is None else lookup)


def _component(trace: Any, channels: dict[str, list[ChannelMetadata]]) -> RecordedComponent:
    if "knet" in trace.stats:
        return _knet(trace)
    component = sac.from_trace(trace, None) if "sac" in trace.stats else component_of(trace, None)
    steps = " ".join(trace.stats.get("processing", ()))
    removed = re.search(
        r"remove_response\(.*?output='(\w+)'|remove_sensitivity\(", steps, re.DOTALL
    )
    transformed = re.search(r"\b(integrate|differentiate|simulate)\(", steps)
    if not (removed or transformed):
        return component
    # The samples are no longer counts, so the inventory's sensitivity must not be applied again.
    entry = next(
        (e for e in channels.get(component.seed_id, ()) if e.covers(*component.span_ns)), None
    )
    if entry and entry.dip_deg is not None:
        component.orient(vertical=entry.vertical)
    component.unit = component.other_quantity = ""
    component.unit_is_nominal = component.in_counts = False
    if removed and not transformed:
        output = (removed[1] or "DEF").upper()
        component.unit = {"ACC": "m/s2", "DEF": entry.unit if entry else ""}.get(output, "")
        component.other_quantity = {"VEL": "velocity", "DISP": "displacement"}.get(output, "")
    return component


def _calibrate_kinemetrics(
    components: Sequence[RecordedComponent], headers: Sequence[Any], known: Calibration
) -> None:
    """Use an EVT file's own calibration, if its samples are plainly still counts."""
    for component, stats in zip(components, headers, strict=True):
        raw = component.in_counts and stats.calib != 1 and component.has_integer_samples()
        if "kinemetrics_evt" in stats and raw and component.seed_id not in known:
            if stats.channel.isdigit():  # ObsPy's count from 0, which the user has not renamed
                recorders.kinemetrics(component, stats, int(stats.channel) + 1)
            else:
                recorders.calibrate_kinemetrics(component, stats.kinemetrics_evt)
            component.may_lack_vertical = True


def _knet(trace: Any) -> RecordedComponent:
    """ObsPy leaves the samples in counts, and users often scale them without resetting `calib`."""
    component = knet.from_trace(trace, None)
    stated_gal = trace.stats.knet.accmax
    if component.has_integer_samples() and trace.stats.calib != 1:
        return component
    for gal_per_count in (component.scale, 100.0, 1.0):  # demeaned counts, m/s², gal
        if math.isclose(component.peak() * gal_per_count, stated_gal, rel_tol=0.5):
            component.scale = gal_per_count
            return component
    component.unit, component.scale = "", 1.0
    return component
