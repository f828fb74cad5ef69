"""NIED's K-NET and KiK-net ASCII: seventeen header lines, then one component's counts."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from obewatch.core.notes import Note
from obewatch.core.text import as_text, quoted, reporting_damage
from obewatch.core.times import iso
from obewatch.errors import InputError
from obewatch.inputs.files.component import Instrument, ReadOptions, RecordedComponent
from obewatch.inputs.files.directions import split_direction
from obewatch.inputs.files.formats.traces import component_of

_DATE_TIME = r"\d{4}/\d\d?/\d\d? +\d\d?:\d\d:\d\d"
# Each header line: ObsPy's spelling of its label, the spellings in files, and its value's pattern.
_HEADER = (
    ("Origin Time", r"origin time", _DATE_TIME),
    ("Lat.", r"lat\.?", None),
    ("Long.", r"long?\.?", None),
    ("Depth. (km)", r"depth\.? *\(km\)", None),
    ("Mag.", r"mag\.?", None),
    ("Station Code", r"station code", r"\w{1,7}"),
    ("Station Lat.", r"station lat\.?", None),
    ("Station Long.", r"station long?\.?", None),
    ("Station Height(m)", r"station height *\(m\)", None),
    ("Record Time", r"record time", _DATE_TIME),
    ("Sampling Freq(Hz)", r"sampling freq *\(hz\)", r"[1-9]\d{0,4} *(hz)?"),
    ("Duration Time(s)", r"duration time *\(s\)", r"\d+(\.\d*)?"),
    ("Dir.", r"dir\.?", r"[1-6]|n-?s[12]?|e-?w[12]?|u-?d[12]?"),
    ("Scale Factor", r"scale factor", r"\d+(\.\d*)?\(gal\)/[1-9]\d*(\.\d*)?"),
    ("Max. Acc. (gal)", r"max\.? acc\.? *\(gal\)", r"\d+(\.\d*)?"),
    ("Last Correction", r"last correction", None),
    ("Memo.", r"memo\.?", None),
)
_ROUNDING_GAL = 0.002


def recognise(text: str) -> bool:
    return all(re.search(rf"(?im)^\s*{word}\s", text[:2000]) for word in ("origin time", r"dir\.?"))


def _header(lines: list[tuple[int, str]], path: Path) -> dict[str, str]:
    values = {}
    for (number, line), (label, spelling, form) in zip(lines, _HEADER, strict=False):
        match = re.fullmatch(rf"{spelling}\s*({form or '.*'})", line, re.IGNORECASE)
        if match is None:
            raise InputError(
                f'{path}, line {number}: expected K-NET\'s "{label}" and its value, not '
                f"{quoted(line, 60)}; restore the header"
            )
        values[label] = match[1].upper() if form else "0"
    if len(lines) <= len(_HEADER):
        raise InputError(f"{path}: the file ends before its samples; copy it again")
    return values | {"Last Correction": values["Record Time"]}


def read(data: bytes, path: Path, _options: ReadOptions) -> list[RecordedComponent]:
    import obspy

    numbered = enumerate(as_text(data, path, "cp932").split("\n"), 1)
    lines = [(number, text) for number, line in numbered if (text := line.strip(" \t,;"))]
    while not lines[0][1].lower().startswith("origin time"):
        del lines[0]
    header, body = _header(lines, path), lines[len(_HEADER) :]
    for number, line in body:
        if not re.fullmatch(r"[-+]?\d{1,9}(\s+[-+]?\d{1,9})*", line):
            raise InputError(f"{path}, line {number}: {quoted(line)} is not a row of counts")
    # ObsPy's reader accepts only one spelling and encoding, so it is given a normalised copy.
    copy = [f"{label} {value}" for label, value in header.items()] + [line for _, line in body]
    with reporting_damage(path, "the header", "restore it"):
        (trace,) = obspy.read(io.BytesIO("\n".join(copy).encode()), format="KNET")
    trace.data = trace.data.astype(np.int32)
    component = from_trace(trace, path)
    gal, counts = header["Scale Factor"].split("(GAL)/")
    component.scale = float(gal) / float(counts)  # ObsPy drops a numerator's decimals
    _check_against_header(component, trace.stats, path)
    return [component]


def from_trace(trace: Any, path: Path | None) -> RecordedComponent:
    component, stats = component_of(trace, path), trace.stats
    component.instrument = instrument(stats.station, stats.channel, stats.location)
    component.label, component.seed_id = stats.channel, ""
    component.direction = split_direction(stats.channel)[0]
    component.unit, component.scale = "gal", stats.calib * 100
    component.earthquake = iso(stats.knet.evot.ns)[:19] + "Z"
    component.notes += borehole_notes(component.instrument, stats.channel)
    return component


def instrument(station: str, channel: str, location: str = "") -> Instrument:
    """KiK-net's `NS1` is down the borehole and `NS2` at the surface. A user may rename them."""
    if level := re.fullmatch(r"(?:NS|EW|UD)([12])", channel):
        return Instrument("BO", station, f"0{level[1]}")
    coded = re.fullmatch(r"[A-Z][GLN][ZNE123]", channel)
    return Instrument("BO", station, location, channel[:2] if coded else "HN")


def borehole_notes(sensor: Instrument, channel: str) -> list[str]:
    name = f"BO.{sensor.station}.01.HN"
    note = Note(f"{name} is down a borehole, not in the free field", "borehole", name)
    return [note] if channel in ("NS1", "EW1", "UD1") else []


def _check_against_header(component: RecordedComponent, stats: Any, path: Path) -> None:
    """Compare the samples with the duration and the peak acceleration that the header states."""
    if stats.npts <= (stats.knet.duration - 1) * stats.sampling_rate:
        raise InputError(
            f"{path}: it holds {stats.npts / stats.sampling_rate:g} s of the "
            f"{stats.knet.duration:g} s in its header; copy the file again"
        )
    peak_gal, stated_gal = component.peak() * component.scale, stats.knet.accmax
    error_gal = abs(peak_gal - stated_gal) - _ROUNDING_GAL
    remark = f"its samples peak at {peak_gal:.3f} gal, but its Max. Acc. is {stated_gal:g}"
    if error_gal > 0.1 * stated_gal or not component.scale:
        raise InputError(f"{path}: {remark}; check the Scale Factor, or copy the file again")
    if error_gal > 0.01 * stated_gal:
        component.notes.append(Note(f"{path.name}: {remark}", "Max. Acc.", path.name))
