"""PEER's AT2: a title, a description, the unit, the count and interval, then one component."""

import re
from pathlib import Path

import numpy as np

from obewatch.core.packet import Packet
from obewatch.core.text import as_text, quoted
from obewatch.errors import InputError
from obewatch.inputs.files.component import Instrument, ReadOptions, RecordedComponent
from obewatch.inputs.files.directions import split_direction
from obewatch.inputs.unit_names import split_unit

_VALUES_PER_ROW = 5
_REAL = r"(?:\d+\.?\d*|\.\d+)(?:[ED][-+]?\d+)?"
_NPTS_LINE = re.compile(
    rf"^[ \t]*(?:NPTS *= *(\d{{1,9}})[ ,;\t]+DT *= *({_REAL})"  # NPTS=  4000, DT=   .0050 SEC
    rf"|(\d{{1,9}})[ ,\t]+({_REAL})[ \t]+NPTS\W+DT).*",  # 4000    0.0050    NPTS, DT
    re.IGNORECASE | re.MULTILINE,
)
# Fortran's fixed width leaves no space before a minus sign in a full field.
_SAMPLE = re.compile(rf"(?:[-+]|(?<![\w.]))(?:{_REAL}|NAN)", re.IGNORECASE)
_DATE = re.compile(r"\d\d?/\d\d?/\d\d")


def _npts_line(text: str) -> re.Match[str] | None:
    return _NPTS_LINE.search(text[:2000])


def recognise(text: str) -> bool:
    """A plain table may have an NPTS line too, so PEER's wording above that line is required."""
    size = _npts_line(text)
    return bool(size and re.search(r"(?i)\bPEER\b|units of|acceleration", text[: size.start()]))


def _samples(text: str, first_line: int, path: Path) -> list[float]:
    samples: list[float] = []
    for number, line in enumerate(text.split("\n"), first_line):
        if _SAMPLE.sub("", line).strip(" \t,;") or re.search(r"\d,\d+(\s|E|$)", line):
            if re.fullmatch(r"\W*end\b.*", line, re.IGNORECASE):
                break
            raise InputError(
                f"{path}, line {number}: {quoted(line.strip(), 80)} is not a row of numbers "
                "with decimal points; correct it"
            )
        samples += map(float, _SAMPLE.findall(line.upper().replace("D", "E")))
    return samples


def _split_description(description: str) -> tuple[str, str, str]:
    """The earthquake, the station and the component. Names may have commas of their own."""
    fields = [part.strip() for part in re.sub(r"\([^()]*\)\W*$", "", description).split(",")]
    if len(fields) < 3:
        return "", description, ""
    dated = next((at for at, part in enumerate(fields[:-2]) if _DATE.search(part)), 0)
    return ", ".join(fields[: dated + 1]), ", ".join(fields[dated + 1 : -1]), fields[-1]


def read(data: bytes, path: Path, _options: ReadOptions) -> list[RecordedComponent]:
    text = as_text(data, path)
    size = _npts_line(text)
    assert size is not None
    above = text[: size.start()].split("\n")
    count = int(size[1] or size[3])
    step_s = float((size[2] or size[4]).upper().replace("D", "E"))
    if not count or not 1e-6 < step_s < 1e6:
        raise InputError(f"{path}, line {len(above)}: NPTS and DT must be above 0; correct them")
    samples = _samples(text[size.end() :], len(above), path)
    # Some files pad their last row, so a few values more than NPTS are allowed.
    if len(samples) < count or len(samples) >= count + _VALUES_PER_ROW:
        raise InputError(
            f"{path}, line {len(above)}: NPTS is {count}, but {len(samples)} values follow; "
            "copy the file again"
        )
    *_, description, quantity = ["", ""] + [
        " ".join(line.split()).strip(",;") for line in above if line.strip(" \t,;")
    ]
    stated = re.search(r"(?i)units of +([^\s,;]+)", quantity)
    other = re.match(r"(?i)velocity|displacement", quantity)
    earthquake, station, label = _split_description(description)
    direction = split_direction(label.zfill(3) if label.isdigit() else label)[0]
    from_name, word, rest = split_direction(path.stem)
    if not label:
        direction, label, station = from_name, word or path.stem, rest
    serial = re.match(r"(?i)RSN(\d+)_", path.name)
    identity = serial[1] if serial else f"{earthquake}, {station}".casefold()
    component = RecordedComponent(
        path,
        Instrument("XX", serial[1] if serial else station, identity=identity),
        label,
        from_name if direction == "?" and not word.isdigit() else direction,
        [Packet("", 0, float(f"{1 / step_s:.12g}"), np.array(samples[:count]))],
        unit=stated[1].rstrip(".") if stated else split_unit(quantity)[1],
        other_quantity=other[0].lower() if other else "",
        dated=False,
        earthquake=earthquake.title(),
    )
    return [component]
