"""NIED's K-NET and KiK-net ASCII: seventeen header lines, then one component's counts."""

import io
import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime
from itertools import dropwhile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from obewatch.core.notes import Note
from obewatch.core.packet import Packet
from obewatch.core.text import as_text, quoted, reporting_damage
from obewatch.core.times import iso, to_ns
from obewatch.core.units import NS
from obewatch.errors import InputError
from obewatch.inputs.files.component import Instrument, ReadOptions, RecordedComponent
from obewatch.inputs.files.directions import split_direction
from obewatch.inputs.files.formats.traces import component_of

_DATE_TIME = r"\d{4}/\d\d?/\d\d? +\d\d?:\d\d:\d\d"
# Each header line: its label, the spellings in files, and its value's pattern.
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
_KIKNET_CHANNELS = {"1": "NS1", "2": "EW1", "3": "UD1", "4": "NS2", "5": "EW2", "6": "UD2"}
_LEAD_S = 15  # the first sample is this long before the Record Time
_COUNT_LIMIT = 10**9
_ROUNDING_GAL = 0.002


def recognise(text: str) -> bool:
    return all(re.search(rf"(?im)^\s*{word}\s", text[:2000]) for word in ("origin time", r"dir\.?"))


def _header(lines: Iterator[tuple[int, str]], path: Path) -> dict[str, str]:
    values = {}
    for (label, spelling, form), (number, line) in zip(_HEADER, lines, strict=False):
        match = re.fullmatch(rf"{spelling}\s*({form or '.*'})", line, re.IGNORECASE)
        if match is None:
            raise InputError(
                f'{path}, line {number}: expected K-NET\'s "{label}" and its value, not '
                f"{quoted(line, 60)}; restore the header"
            )
        values[label] = match[1].upper()
    return values


def _lines(text: Iterable[str], first: int = 1) -> Iterator[tuple[int, str]]:
    """Those that are not blank, with their numbers, less the separators that a spreadsheet adds."""
    return ((n, kept) for n, line in enumerate(text, first) if (kept := line.strip(" \t,;\n")))


def _counts(body: str, first_line: int, path: Path) -> NDArray[np.int32]:
    """NumPy reads a file as NIED wrote it. Any other is gone through a line at a time."""
    if body.strip() and not body.encode().translate(None, b"0123456789+- \n"):
        with suppress(ValueError):
            counts = np.loadtxt([body.replace("\n", " ")], np.int64, ndmin=1)
            if counts.min() > -_COUNT_LIMIT and counts.max() < _COUNT_LIMIT:
                return counts.astype(np.int32)
    cells = []
    for number, line in _lines(body.split("\n"), first_line):
        if not re.fullmatch(r"[-+]?\d{1,9}(\s+[-+]?\d{1,9})*", line, re.ASCII):
            raise InputError(f"{path}, line {number}: {quoted(line)} is not a row of counts")
        cells += line.split()
    if not cells:
        raise InputError(f"{path}: the file ends before its samples; copy it again")
    return np.array(cells, np.int32)


def _time_ns(stated: str) -> int:
    return to_ns(datetime.strptime(f"{stated}+0900", "%Y/%m/%d %H:%M:%S%z"))


def read(data: bytes, path: Path, _options: ReadOptions) -> list[RecordedComponent]:
    whole = as_text(data, path, "cp932")
    text = io.StringIO(whole)
    lines = dropwhile(lambda line: not line[1].lower().startswith("origin time"), _lines(text))
    header = _header(lines, path)
    counts = _counts(whole[text.tell() :], whole.count("\n", 0, text.tell()) + 1, path)
    with reporting_damage(path, "the header", "restore it"):
        origin_ns = _time_ns(header["Origin Time"])
        start_ns = _time_ns(header["Record Time"]) - _LEAD_S * NS
    if abs(start_ns) >= 2**62:
        raise InputError(f"{path}: its start time is impossible; correct it")
    rate_hz = float(header["Sampling Freq(Hz)"].removesuffix("HZ"))
    channel = _KIKNET_CHANNELS.get(header["Dir."], header["Dir."].replace("-", ""))
    gal, full_scale = header["Scale Factor"].split("(GAL)/")
    component = _component(
        path,
        instrument(header["Station Code"], channel),
        channel,
        [Packet("", start_ns, rate_hz, counts)],
        float(gal) / float(full_scale),
        origin_ns,
    )
    _check_against_header(component, header, path)
    return [component]


def from_trace(trace: Any, path: Path | None) -> RecordedComponent:
    packets, stats = component_of(trace, path).packets, trace.stats
    sensor = instrument(stats.station, stats.channel, stats.location)
    return _component(path, sensor, stats.channel, packets, stats.calib * 100, stats.knet.evot.ns)


def _component(
    path: Path | None,
    sensor: Instrument,
    channel: str,
    packets: list[Packet],
    gal_per_count: float,
    origin_ns: int,
) -> RecordedComponent:
    return RecordedComponent(
        path,
        sensor,
        channel,
        split_direction(channel)[0],
        packets,
        unit="gal",
        scale=gal_per_count,
        earthquake=iso(origin_ns)[:19] + "Z",
        notes=borehole_notes(sensor, channel),
    )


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


def _check_against_header(component: RecordedComponent, header: dict[str, str], path: Path) -> None:
    """Compare the samples with the duration and the peak acceleration that the header states."""
    (packet,), stated_s = component.packets, float(header["Duration Time(s)"])
    if len(packet.counts) <= (stated_s - 1) * packet.rate_hz:
        raise InputError(
            f"{path}: it holds {len(packet.counts) / packet.rate_hz:g} s of the "
            f"{stated_s:g} s in its header; copy the file again"
        )
    peak_gal, stated_gal = component.peak() * component.scale, float(header["Max. Acc. (gal)"])
    error_gal = abs(peak_gal - stated_gal) - _ROUNDING_GAL
    remark = f"its samples peak at {peak_gal:.3f} gal, but its Max. Acc. is {stated_gal:g}"
    if error_gal > 0.1 * stated_gal or not component.scale:
        raise InputError(f"{path}: {remark}; check the Scale Factor, or copy the file again")
    if error_gal > 0.01 * stated_gal:
        component.notes.append(Note(f"{path.name}: {remark}", "Max. Acc.", path.name))
