"""An ObsPy Stream and Inventory to packets and their calibration."""

import math
import re
from collections.abc import Sequence
from typing import Any

from obewatch.core.calibration import Calibration
from obewatch.errors import InputError
from obewatch.inputs.files.component import RecordedComponent
from obewatch.inputs.files.formats import knet, sac
from obewatch.inputs.files.formats.traces import component_of
from obewatch.inputs.files.recording import Recording, assemble, checked_options
from obewatch.inputs.metadata import ChannelMetadata, by_channel, entries_of


def recording_from_obspy(
    stream: Any,
    inventory: Any = None,
    *,
    units: str | None = None,
    vertical: str | None = None,
    known: Calibration | None = None,
) -> Recording:
    """Neither is changed. Without an inventory, `units` is the unit of the samples."""
    options = checked_options(units, None, vertical)
    traces = [stream] if hasattr(stream, "stats") else stream
    if not (hasattr(traces, "__len__") and all(hasattr(trace, "stats") for trace in traces)):
        raise InputError(f"the stream must be an ObsPy Stream, not {type(stream).__name__}")
    if inventory is not None and not hasattr(inventory, "networks"):
        raise InputError(
            f"the inventory must be an ObsPy Inventory, not {type(inventory).__name__}"
        )
    channels = by_channel(entries_of(inventory or (), "the inventory"))
    components = [_component(trace, channels) for trace in traces if len(trace.data)]

    def lookup(channel: str, _start_ns: int, _end_ns: int) -> Sequence[ChannelMetadata]:
        return channels.get(channel, ())

    return assemble(components, options, None if inventory is None else lookup, known or {})


def _component(trace: Any, channels: dict[str, list[ChannelMetadata]]) -> RecordedComponent:
    if "knet" in trace.stats:
        return _knet(trace)
    one = sac.component(trace, None) if "sac" in trace.stats else component_of(trace, None)
    steps = " ".join(trace.stats.get("processing", ()))
    removed = re.search(
        r"remove_response\(.*?output='(\w+)'|remove_sensitivity\(", steps, re.DOTALL
    )
    transformed = re.search(r"\b(integrate|differentiate|simulate)\(", steps)
    if not (removed or transformed):
        return one
    # The samples are no longer counts, so the inventory's sensitivity must not be applied again.
    entry = next((e for e in channels.get(one.seed_id, ()) if e.covers(*one.span_ns)), None)
    if entry and entry.dip_deg is not None:
        one.orient(vertical=entry.vertical)
    one.unit, one.unit_is_nominal, one.other_quantity, one.in_counts = "", False, "", False
    if removed and not transformed:
        output = (removed[1] or "DEF").upper()
        one.unit = {"ACC": "m/s2", "DEF": entry.unit if entry else ""}.get(output, "")
        one.other_quantity = {"VEL": "velocity", "DISP": "displacement"}.get(output, "")
    return one


def _knet(trace: Any) -> RecordedComponent:
    """ObsPy leaves the samples in counts, and users often scale them without resetting `calib`."""
    one = knet.component(trace, None)
    stated_gal = trace.stats.knet.accmax
    if one.is_whole() and trace.stats.calib != 1:
        return one
    for gal_per_count in (one.scale, 100.0, 1.0):  # counts less their mean, m/s², gal
        if math.isclose(one.peak() * gal_per_count, stated_gal, rel_tol=0.5):
            one.scale = gal_per_count
            return one
    one.unit, one.scale = "", 1.0
    return one
