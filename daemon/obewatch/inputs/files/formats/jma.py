"""The Japan Meteorological Agency's CSV: six lines of `KEY= value`, then NS, EW and UD."""

import re
import unicodedata
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np

from obewatch.core.notes import Note
from obewatch.core.packet import Packet
from obewatch.core.text import as_text, quoted
from obewatch.core.times import JST, to_ns
from obewatch.errors import InputError
from obewatch.inputs.files.component import Instrument, ReadOptions, RecordedComponent
from obewatch.inputs.files.directions import split_direction
from obewatch.inputs.files.formats.time_column import names_time
from obewatch.inputs.files.tables import find_layout, read_table
from obewatch.inputs.unit_names import integrations

_SPECTRUM = re.compile(r"(?i)spectr|fourier|period|freq|damping|スペクトル|周期|周波数|振動数|減衰")


def recognise(text: str) -> bool:
    return bool(re.search(r'(?im)^[ \t"]*site code *=', text[:2000]))


def companion(text: str) -> str | None:
    """JMA's spectra have a record's header, but periods or frequencies down their first column."""
    if not recognise(text):
        return None
    header = re.sub(r'(?im)^[ \t"]*(site code|sampling \w+) *=.*', "", text[:2000])
    if _SPECTRUM.search(unicodedata.normalize("NFKC", header)):
        return "a spectrum"
    layout = find_layout(text)
    if layout is None or layout.headings[0].upper() in ("NS", "EW", "UD"):
        return None
    steps = [after - before for before, after in pairwise(layout.first_column)]
    steady = len(steps) >= max(5, layout.rows_seen - 2) and min(steps) * max(steps) > 0
    return "a spectrum" if steady and not names_time(layout.headings[0]) else None


def _value(text: str, key: str) -> str:
    match = re.search(rf'(?im)^[ \t"]*{key} *=[ \t]*([^,;\t"\n]*)', text[:4000])
    return unicodedata.normalize("NFKC", match[1]).strip() if match else ""


def jst_ns(stated: str) -> int | None:
    """A time in Japan, from the year down to the second."""
    match = re.fullmatch(r"((?:19|20)\d\d)" + r"\D+(\d\d?)" * 4 + r"\D+(\d\d?(?:[.,]\d+)?)", stated)
    if match is None:
        return None
    year, month, day, hour, minute = map(int, match.groups()[:5])
    try:
        moment = datetime(year, month, day, hour, minute, tzinfo=JST)
    except ValueError:
        return None
    return to_ns(moment + timedelta(seconds=float(match[6].replace(",", "."))))


def read(data: bytes, path: Path, options: ReadOptions) -> list[RecordedComponent]:
    text = as_text(data, path, "cp932")
    stated = re.fullmatch(r"(\d+\.?\d*) *(hz)?", _value(text, r"sampling \w+"), re.IGNORECASE)
    rate_hz = (stated and float(stated[1])) or options.rate_hz
    if not rate_hz:
        raise InputError(f"{path}: no SAMPLING RATE= line gives a rate; restore it, or give --rate")
    site, unit, time = (_value(text, key) for key in ("site code", "unit", "initial time"))
    start_ns = jst_ns(time)
    code = re.match(r"[A-Z0-9]*", site.upper())
    instrument = Instrument("JP", code[0] if code else "", identity=site)
    table = read_table(text, path)
    if not all(column.heading for column in table.columns):
        raise table.error_at(0, "the line NS,EW,UD and then the samples must follow the header")
    notes: list[str] = [Note(f"{path.name} is from the site {quoted(site)}", "site", path.name)]
    if start_ns is None:
        text = f"{path.name}: its INITIAL TIME, {quoted(time)}, is not a time"
        notes.append(Note(text, "initial time", path.name))
    return [
        RecordedComponent(
            path,
            instrument,
            column.heading,
            split_direction(column.heading)[0],
            [Packet("", start_ns or 0, rate_hz, np.array(table.numbers(column)))],
            unit=unit,
            other_quantity=f"motion in {quoted(unit)}" if integrations(unit) else "",
            dated=start_ns is not None,
            notes=notes,
        )
        for column in table.columns
        if not (column.holds_times or names_time(column.heading))
    ]
