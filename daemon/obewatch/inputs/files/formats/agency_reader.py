"""Reads the agencies' formats through gmprocess, which is the optional extra `formats`."""

import importlib
import logging
import math
import re
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from obewatch.core.notes import Note
from obewatch.core.packet import Packet
from obewatch.core.text import as_text, cause_of, quoted
from obewatch.core.times import to_ns
from obewatch.core.units import GAL_PER_G
from obewatch.errors import InputError
from obewatch.inputs.files.component import Instrument, ReadOptions, RecordedComponent
from obewatch.inputs.files.directions import of_channel, split_direction
from obewatch.inputs.files.formats import agencies, columns
from obewatch.inputs.files.formats.agencies import AgencyFormat, Piece
from obewatch.inputs.unit_names import g_per, integrations

_INSTALL = "in obewatch's source folder, run `pip install -c constraints.txt '.[formats]'`"


class _Unparsed(InputError):
    """gmprocess cannot make sense of the file, which may be whole all the same."""


def has_extra() -> bool:
    return find_spec("gmprocess") is not None


def needs_extra(path: Path, name: str) -> InputError:
    return _Unparsed(f"{path}: this is in the {name} format, which needs gmprocess; {_INSTALL}")


def read(data: bytes, path: Path, options: ReadOptions) -> list[RecordedComponent]:
    text = as_text(data, path, "latin-1")
    agency = agencies.recognise(text)
    assert agency is not None
    try:
        if not has_extra():
            raise needs_extra(path, agency.name)
        return _through_gmprocess(text, path, agency)
    except _Unparsed as error:
        if not agency.is_table:
            raise
        try:
            components = columns.read(text.encode(), path, options)
        except InputError:
            raise error from None
        for component in components if agency.table_unit else ():
            component.unit = component.unit or agency.table_unit
        if not (options.states_scale or all(g_per(component.unit) for component in components)):
            raise
        note = f"{error}. It was read as a plain table, without its station or time"
        components[0].notes.append(Note(note, "plain table", path.name))
        return components


def _through_gmprocess(text: str, path: Path, agency: AgencyFormat) -> list[RecordedComponent]:
    # The readers open files in the locale's encoding, and count on the place of each character.
    lines = text.encode("ascii", "replace").decode().strip("\n").split("\n")
    components = []
    with _quietly(path, agency), tempfile.TemporaryDirectory(prefix="obewatch-") as folder:
        module = importlib.import_module(f"gmprocess.io.{agency.module}.core")
        reader, copy = getattr(module, f"read_{agency.module}"), Path(folder, "record")
        for piece in agency.pieces(lines):
            copy.write_text("\n".join(piece.lines) + "\n", "ascii")
            (stream,) = reader(str(copy), _config(), **dict.fromkeys(agency.arguments, True))
            traces = list(stream)[: len(piece.labels) or None]
            if not traces:
                raise EOFError("a channel has no samples")
            for at, trace in enumerate(traces):
                components.append(_component(trace, piece, at, agency, path))
    if not components:
        raise InputError(f"{path}: it holds no acceleration; give the record that does")
    return components


@cache
def _config() -> Any:
    """gmprocess's built-in settings. It looks for no project, so it never asks for one."""
    return importlib.import_module("gmprocess.utils.config").get_config()


@contextmanager
def _quietly(path: Path, agency: AgencyFormat) -> Iterator[None]:
    """Keep gmprocess's logging to itself, and report what it raises, even a BaseException."""
    root, handler = logging.getLogger(), logging.NullHandler()
    root.addHandler(handler)  # with no handler, logging would set up one that prints
    try:
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            yield
    except (KeyboardInterrupt, SystemExit, InputError):
        raise
    except ImportError as error:
        raise _Unparsed(
            f"{path}: gmprocess does not load ({cause_of(error)}); {_INSTALL}"
        ) from None
    except BaseException as error:
        cause = re.sub(r"\S*obewatch-\w+/record", "the file", cause_of(error))
        cut_short = isinstance(error, EOFError | StopIteration) or "Number of points" in cause
        raise (InputError if cut_short else _Unparsed)(
            f"{path}: this {agency.name} file is damaged, or of a kind that gmprocess does not "
            f"read ({'it is cut short' if isinstance(error, StopIteration) else cause}); "
            "copy it again, or get the record in another format"
        ) from None
    finally:
        root.removeHandler(handler)


def _component(
    trace: Any, piece: Piece, at: int, agency: AgencyFormat, path: Path
) -> RecordedComponent:
    stats, samples = trace.stats, np.array(trace.data, np.float64)
    rate_hz = float(f"{stats.sampling_rate:.9g}")
    if abs(rate_hz - round(rate_hz)) < 1.5 * rate_hz / len(samples):
        rate_hz = float(round(rate_hz))  # some readers divide a duration by one sample too few
    if not np.isfinite(samples).all() or len(samples) / rate_hz <= piece.least_s - 1:
        raise EOFError("samples are missing, or are not numbers")
    label = (piece.labels[at] if piece.labels else "") or _label(stats)
    start_ns, dated = _start_ns(stats, piece)
    location = stats.location if piece.location is None else piece.location
    network = stats.network.strip("-") or "CE" * (agency.module == "dmg")
    identity = piece.place.casefold() + ("" if dated else f" {path.parent / _stem(path, agency)}")
    component = RecordedComponent(
        path,
        Instrument(network, stats.station, location.strip("-"), piece.kind, identity),
        label,
        _direction(label),
        [Packet("", start_ns, rate_hz, samples)],
        number=None if piece.number is None else piece.number + at,
        dated=dated,
        preference=100 * piece.stage - agencies.FORMATS.index(agency),
    )
    _set_unit(component, stats, piece)
    if piece.place:
        text = f"{stats.station} has sensors in a structure or an array, not all in the free field"
        component.notes.append(Note(text, "structure", stats.station))
    if piece.remark:
        component.notes.append(Note(f"{path.name}: {piece.remark}", piece.remark, path.name))
    return component


def _stem(path: Path, agency: AgencyFormat) -> str:
    """Tells one undated record from another, if the format keeps a record's channels together."""
    return path.stem if agency.module in ("bhrc", "renadic") else ""


def _label(stats: Any) -> str:
    azimuth_deg = stats.standard.horizontal_orientation
    if stats.channel.endswith("Z"):
        return "UP"
    return f"{azimuth_deg:03.0f}" if 0 <= azimuth_deg <= 360 else f"H{stats.channel[-1]}"


def _direction(label: str) -> str:
    compass = {"N00E": "N", "N00W": "N", "N90E": "E", "S90E": "E"}.get(label)
    direction = compass or split_direction(label)[0]
    if direction == "?" and re.fullmatch(r"[A-Z][GLN]\w", label):
        return "Z" if label[-1] in "UV" else "H" if label[-1] == "L" else of_channel(label)
    return direction


def _start_ns(stats: Any, piece: Piece) -> tuple[int, bool]:
    if not piece.dated or stats.starttime.ns == 0:
        return 0, False
    start = stats.starttime.datetime.replace(tzinfo=UTC) + piece.to_utc
    if start.year > datetime.now(UTC).year + 1:  # a year of two digits, such as 52
        start = start.replace(year=start.year - 100)
    return to_ns(start), True


def _set_unit(component: RecordedComponent, stats: Any, piece: Piece) -> None:
    component.unit = piece.unit or "gal"
    cosmos_unit = stats.get("format_specific", {}).get("physical_units")
    if cosmos_unit and cosmos_unit != "counts" and not g_per(str(cosmos_unit)):
        component.other_quantity = f"in {quoted(str(cosmos_unit))}"
    elif integrations(component.unit):
        component.other_quantity = f"in {quoted(component.unit)}"
    elif cosmos_unit == "counts":
        counts_per_ms2 = stats.standard.instrument_sensitivity
        known = math.isfinite(counts_per_ms2) and counts_per_ms2
        component.unit, component.scale = ("m/s2", 1 / counts_per_ms2) if known else ("counts", 1)
    elif cosmos_unit and (factor := g_per(cosmos_unit)):
        # gmprocess 2.7 converts mg to a hundredth of its value in gal, so its factor is undone.
        theirs = importlib.import_module("gmprocess.utils.constants").UNIT_CONVERSIONS[cosmos_unit]
        if not math.isclose(ratio := factor * GAL_PER_G / theirs, 1):
            component.packets = [replace(p, counts=p.counts * ratio) for p in component.packets]
