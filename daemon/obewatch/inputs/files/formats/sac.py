"""SAC, binary in either byte order or alphanumeric."""

import io
import re
import struct
from dataclasses import replace
from pathlib import Path
from typing import Any

from obewatch.core.notes import Note
from obewatch.core.text import as_text, reporting_damage
from obewatch.errors import InputError
from obewatch.inputs.files.component import ReadOptions, RecordedComponent
from obewatch.inputs.files.directions import split_direction
from obewatch.inputs.files.formats.traces import component_of

_HEADER_BYTES = 632
_UNSET = -12345
_TIME_SERIES = 1
_ACCELERATION = 8
_OTHER_QUANTITIES = {6: "displacement", 7: "velocity"}


def recognise(head: bytes) -> bool:
    if len(head) < _HEADER_BYTES:
        return False
    for order in "<>":
        version, evenly_spaced = struct.unpack_from(f"{order}304xi112xi", head)
        if version in (6, 7) and evenly_spaced in (0, 1, _UNSET):
            return True
    return False


def recognise_text(text: str) -> bool:
    lines = text.split("\n", 30)
    versioned = len(lines) > 30 and lines[15].split()[1:2] in (["6"], ["7"])
    return versioned and str(_UNSET) in "".join(lines[:14]) and len(lines[0].split()) == 5


def read(data: bytes, path: Path, _options: ReadOptions) -> list[RecordedComponent]:
    from obspy.io.sac import SACTrace

    binary = recognise(data)
    content = io.BytesIO(data if binary else as_text(data, path).encode("ascii", "replace"))
    with reporting_damage(path, "this SAC file", "copy it again"):
        sac = SACTrace.read(content, ascii=not binary)
        trace = sac.to_obspy_trace(round_sampling_interval=False)
    header = trace.stats.sac
    if header.get("iftype", _TIME_SERIES) != _TIME_SERIES or header.get("leven") == 0:
        raise InputError(f"{path}: this SAC file is not an evenly sampled time series")
    # The interval has single precision: 0.01 s is stored as 0.0099999998.
    trace.stats.sampling_rate = float(f"{1 / float(header.delta):.6g}")
    return [from_trace(trace, path)]


def from_trace(trace: Any, path: Path | None) -> RecordedComponent:
    found, header = component_of(trace, path), trace.stats.sac
    code = trace.stats.channel
    if not re.fullmatch(r"(?!NS|EW|UD|DWN)[A-Z]{2}[A-Z0-9]", code):
        # Not a SEED code: the direction is in words, here or in the file's name.
        found.direction, word, rest = split_direction(code or (path.name if path else ""))
        identity = "" if trace.stats.station else rest
        location = found.instrument.location or (f"0{code[2]}" if code[2:].isdigit() else "")
        found.instrument = replace(
            found.instrument, location=location, kind="HN", identity=identity
        )
        found.label = code or word or (path.name if path else found.label)
    if "cmpinc" in header:
        found.orient(vertical=abs(abs(header.cmpinc) - 90) > 45)  # measured from the vertical
    found.dated = "nzyear" in header
    found.other_quantity = _OTHER_QUANTITIES.get(header.get("idep"), "")
    if header.get("idep") == _ACCELERATION:
        found.unit, found.unit_is_nominal = "nm/s2", True
    if header.get("scale", 1) not in (0, 1):
        text = f"{found.label}: SAC's SCALE of {header.scale:g} was not applied"
        found.notes.append(Note(text, "SCALE", found.label))
    return found
