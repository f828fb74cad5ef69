"""NIED's CSV of a K-NET or KiK-net record: lines that start with #, then times in JST and gal."""

import re
from pathlib import Path

import numpy as np

from obewatch.core.packet import Packet
from obewatch.core.text import as_text, quoted
from obewatch.core.times import iso
from obewatch.errors import InputError
from obewatch.inputs.files.component import ReadOptions, RecordedComponent
from obewatch.inputs.files.directions import split_direction
from obewatch.inputs.files.formats import jma, knet, time_column
from obewatch.inputs.files.tables import read_table
from obewatch.inputs.unit_names import split_unit

_HEADINGS = re.compile(r'(?im)^[ "]*#time\b.*relative ?time')
# KiK-net's columns are numbered, from the borehole's three to the surface's three.
_KIK_NET = ("NS1", "EW1", "UD1", "NS2", "EW2", "UD2")


def recognise(text: str) -> bool:
    head = text[:4000]
    return bool(
        re.search(r'(?im)^[ "]*#(k-net|kik-net|origin ?time)', head) and _HEADINGS.search(head)
    )


def _value(header: str, key: str) -> str:
    """The first value on the line under `#key`."""
    match = re.search(rf'(?im)^[ "]*#{key}.*\n[\s,;]*[ "]*#([^,;\t"\n]*)', header)
    return match[1].strip() if match else ""


def read(data: bytes, path: Path, _options: ReadOptions) -> list[RecordedComponent]:
    text = as_text(data, path, "cp932")
    headings = _HEADINGS.search(text)
    assert headings is not None
    header = text[: headings.start()]
    table = read_table("\n" * header.count("\n") + text[headings.start() :], path)
    times = [column for column in table.columns if time_column.names_time(column.heading)]
    columns = [column for column in table.columns if column not in times]
    if not times or len(columns) not in (3, 6):
        raise table.error_at(0, "times and three or six components must follow; copy it again")
    # A spreadsheet cuts the first column down to minutes and seconds, but leaves the second whole.
    timing = time_column.timing(table, times[-1], lambda: None)
    start_ns, origin_ns = jma.jst_ns(times[0].cells[0]), jma.jst_ns(_value(header, "origin ?time"))
    length_s, stated_s = len(table.lines) / timing.rate_hz, _value(header, "duration ?time")
    if stated_s.isdecimal() and len(timing.runs) == 1 and length_s <= int(stated_s) - 1:
        raise InputError(
            f"{path}: it holds {length_s:g} s of the {stated_s} s in its header; copy it again"
        )
    shift_ns = (start_ns or 0) - timing.runs[0][1]
    components = []
    for at, column in enumerate(columns):
        name, unit = split_unit(column.heading)
        name = name.upper().replace("-", "")
        if name in tuple("123456"):
            name = _KIK_NET[int(name) - 1]
        elif len(columns) == 6 and len(name) == 2:
            name += "12"[at // 3]
        if name not in (*_KIK_NET, "NS", "EW", "UD"):
            raise table.error_at(0, f"{quoted(column.heading)} is not one of NIED's headings")
        samples = np.array(table.numbers(column))
        instrument = knet.instrument(_value(header, "code"), name)
        components.append(
            RecordedComponent(
                path,
                instrument,
                name,
                split_direction(name)[0],
                [
                    Packet("", ns + shift_ns, timing.rate_hz, samples[rows])
                    for rows, ns in timing.runs
                ],
                unit=unit,
                dated=start_ns is not None,
                earthquake=iso(origin_ns)[:19] + "Z" if origin_ns else "",
                notes=knet.borehole_notes(instrument, name),
                preference=-1,  # the ASCII files have the same samples, unrounded
            )
        )
    return components
