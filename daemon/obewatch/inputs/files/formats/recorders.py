"""The files that recorders write, through ObsPy's readers.

Only Kinemetrics EVT carries a calibration to acceleration. The `calib` of GSE and SEG-2 is to
displacement or to millivolts, and is not used.
"""

import glob
import io
import re
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from obewatch.core.notes import Note
from obewatch.core.text import as_text, decode, quoted, reporting_damage
from obewatch.errors import InputError
from obewatch.inputs.files.component import Instrument, ReadOptions, RecordedComponent
from obewatch.inputs.files.directions import split_direction
from obewatch.inputs.files.formats.traces import component_of
from obewatch.inputs.unit_names import g_per, integrations

# By ObsPy's name for each format.
_SIGNATURES = {
    "KINEMETRICS_EVT": rb"K[\0\1].{14}KMI",
    "SEG2": rb"\x55\x3a\x01\0|\x3a\x55\0\x01",
    "REFTEK130": rb"(?:(?:AD|CD|DS|DT|EH|ET|FD|OM|SC|SH)[\0-\x99]{2}.{1020}){2}",
    "SEISAN": rb"(P\0{3}|\0{3}P|P\0{7}|\0{7}P).{80}\1\1|KP.{80}PP",
}
_HEADERS = {
    "GSE2": r"^WID2 \d{4}/",
    "GSE1": r"^WID1 +\d{5}",
    "SLIST": r"\A\s*TIMESERIES .*SLIST",
    "TSPAIR": r"\A\s*TIMESERIES .*TSPAIR",
    "SH_ASC": r"\ADELTA: .*\nLENGTH: ",
}
_NAMES = {"KINEMETRICS_EVT": "Kinemetrics EVT", "REFTEK130": "Reftek 130", "SEG2": "SEG-2"}
_HEAD_BYTES = 1 << 16
_BLOCK_BYTES = 1024  # of GCF and of Reftek 130
_SLOWEST_HZ = 10  # under this, a channel is the recorder's state of health
_SEISMOMETER_HZ = 10  # an accelerometer's natural frequency is far above this


def by_signature(head: bytes) -> str | None:
    found = (name for name, magic in _SIGNATURES.items() if re.match(magic, head, re.DOTALL))
    return next(found, None) if b"\0" in head[:2048] or head.startswith(b"KP") else None


def by_header(text: str) -> str | None:
    found = (name for name, line in _HEADERS.items() if re.search(line, text[:4000], re.MULTILINE))
    return next(found, None)


def by_structure(head: bytes) -> str | None:
    """WIN and GCF have no signature."""
    first_block = int.from_bytes(head[:4])
    whole = first_block <= len(head) or len(head) >= _HEAD_BYTES
    if whole and _win_second(head, 0) is not None:
        return "WIN"
    if len(head) % _BLOCK_BYTES or decode(head, whole=False) is not None:
        return None
    from obspy.io.gcf.core import _is_gcf

    return "GCF" if any(head[:16]) and _is_gcf(io.BytesIO(head)) else None


def _win_second(data: bytes, at: int) -> int | None:
    """The second of the day of the WIN block at `at`, which starts with a length and a BCD time."""
    time = re.fullmatch(
        r"000\w{5}\d\d(?:0[1-9]|1[012])[0-3]\d([012]\d)([0-5]\d)([0-6]\d)", data[at : at + 10].hex()
    )
    if time is None or int.from_bytes(data[at : at + 4]) < 18:
        return None
    return int(time[1]) * 3600 + int(time[2]) * 60 + int(time[3])


def _win_runs(data: bytes) -> Iterator[bytes]:
    """Runs of consecutive seconds. ObsPy would close up a gap, and shift what follows."""
    start = at = 0
    expected = None
    while (second := _win_second(data, at)) is not None:
        if expected not in (None, second):
            yield data[start:at]
            start = at
        at, expected = at + int.from_bytes(data[at : at + 4]), (second + 1) % 86_400
    if at > len(data) or any(data[at:]):
        raise EOFError(f"a block is cut short or wrong, by byte {min(at, len(data))}")
    yield data[start:at]


def read(data: bytes, path: Path, _options: ReadOptions) -> list[RecordedComponent]:
    import obspy

    head = data[:_HEAD_BYTES]
    kind = by_signature(head) or by_header(decode(head, whole=False) or "") or by_structure(head)
    assert kind is not None
    if kind in _HEADERS:
        data = as_text(data, path).lstrip().encode("ascii", "replace")
    if kind == "REFTEK130" and len(data) % _BLOCK_BYTES:  # ObsPy would read what there is
        raise InputError(f"{path}: this Reftek 130 file is cut short; copy it again")
    traces = []
    with (
        reporting_damage(path, f"this {_NAMES.get(kind, kind)} file", "copy it again"),
        tempfile.TemporaryDirectory(prefix="obewatch-") as folder,
    ):
        copy = Path(folder, "record")  # several of the readers take only a file's name
        for part in _win_runs(data) if kind == "WIN" else [data]:
            copy.write_bytes(part)
            traces += obspy.read(glob.escape(str(copy)), format=kind, check_compression=False)
    if kind in ("SLIST", "TSPAIR"):
        stated = sum(map(int, re.findall(rb"(?m)^TIMESERIES \S+ (\d+) samples", data)))
        if (found := sum(len(trace.data) for trace in traces)) != stated:
            raise InputError(f"{path}: it holds {found} of {stated} samples; copy it again")
    components = []
    for place, trace in enumerate(traces, 1):
        if len(trace.data):
            component = component_of(trace, path)
            component.from_recorder = component.may_lack_vertical = True
            _DETAILS.get(kind, _coded)(component, trace.stats, place)
            if (rate_hz := component.packets[0].rate_hz) < _SLOWEST_HZ:
                component.other_quantity = f"a slow channel, at {rate_hz:g} samples a second"
            components.append(component)
    if not components:
        raise InputError(f"{path}: it holds no samples; give a waveform")
    return components


def _numbered(component: RecordedComponent, number: int, name: str = "", group: str = "") -> None:
    """Describe a channel that has a number in its recorder, and perhaps a name, but no code."""
    codes = component.instrument
    component.instrument = Instrument(codes.network, codes.station, codes.location, identity=group)
    component.number, component.direction = number, split_direction(name)[0]
    component.label = name if component.direction != "?" else f"channel {number}"


def kinemetrics(component: RecordedComponent, stats: Any, place: int) -> None:
    header = stats.kinemetrics_evt
    _numbered(component, place, header.chan_id, f"{header.serialnumber} {(place - 1) // 3}")
    if abs(header.chan_altitude) == 90:
        component.orient(vertical=True)
    calibrate_kinemetrics(component, header)


def calibrate_kinemetrics(component: RecordedComponent, header: Any) -> None:
    component.unit = "g"  # the full scale is in volts, and the sensitivity in volts per g
    component.scale = header.chan_fullscale / 2**23 / header.chan_sensitivity
    if 0 < header.chan_natfreq < _SEISMOMETER_HZ:
        component.other_quantity = f"from a {header.chan_natfreq:g} Hz seismometer"
    if header.chan_gain > 1:
        text = f"{component.name} has a gain of {header.chan_gain}, which was not applied"
        component.notes.append(Note(text, "gain", component.name))


def _guralp(component: RecordedComponent, stats: Any, _place: int) -> None:
    """A stream's id is the unit's serial, a component and a tap. ObsPy makes up the band code."""
    stream, letter = stats.gcf.stream_id, stats.channel[-1]
    component.label, component.seed_id = stream, f".{stats.station}..{letter}"
    component.instrument = Instrument("", stats.station, identity=stream[-1])
    if letter not in "ZNE":
        component.other_quantity = "an auxiliary stream"


def _reftek(component: RecordedComponent, stats: Any, _place: int) -> None:
    """Without a code, ObsPy joins the stream's name and the channel's number from 0."""
    stream, index = stats.reftek130.stream_name.strip(), int(stats.reftek130.channel_number)
    if stats.channel == f"{stream}{index}":
        _numbered(component, index + 1, group=f"{stream} {index // 3}")


def _win(component: RecordedComponent, stats: Any, _place: int) -> None:
    _numbered(component, int(stats.channel, 16))
    component.label = stats.channel
    component.notes.append("WIN files name no time zone: their times are shown as UTC")


def _seg2(component: RecordedComponent, stats: Any, place: int) -> None:
    import obspy

    header = stats.seg2
    component.instrument = Instrument("", str(header.get("STATION_CODE", "")))
    number = str(header.get("CHANNEL_NUMBER", ""))
    name = str(header.get("REGISTRATION_DIRECTION", ""))
    _numbered(component, int(number) if number.isdecimal() else place, name)
    component.seed_id, component.dated = "", stats.starttime != 0
    if integrations(unit := str(header.get("SCALE_UNIT", ""))):
        component.other_quantity = f"motion in {quoted(unit)}"
    try:
        stated = f"{header.ACQUISITION_DATE_UTC} {header.ACQUISITION_TIME_UTC}"
        start_ns = obspy.UTCDateTime.strptime(stated, "%d/%b/%Y %H:%M:%S").ns
        component.packets = [replace(component.packets[0], start_ns=start_ns)]
    except (AttributeError, ValueError):
        component.notes.append("A SEG-2 file names no time zone: its times are shown as UTC")


def _coded(component: RecordedComponent, stats: Any, _place: int) -> None:
    """SEISAN, GSE and the ASCII forms have SEED's codes, or older ones such as `S Z`."""
    code = stats.channel.strip().upper()
    if not re.fullmatch(r"(?!NS|EW|UD|DWN|A)[A-Z][A-Z0-9 ][A-Z0-9]", code):
        component.label = code or component.label
        if (direction := split_direction(code)[0]) != "?" and " " not in code:
            component.direction = direction
            component.instrument = replace(component.instrument, kind="HN")
    if (from_vertical_deg := stats.get("gse2", {}).get("vang", -1)) > 0:  # 0 is often a blank
        component.orient(vertical=abs(from_vertical_deg - 90) > 45)
    unit = stats.get("ascii", {}).get("unit", "")
    if g_per(unit):
        component.unit = unit
    elif integrations(unit):
        component.other_quantity = f"motion in {quoted(unit)}"


_DETAILS: dict[str, Callable[[RecordedComponent, Any, int], None]] = {
    "KINEMETRICS_EVT": kinemetrics,
    "GCF": _guralp,
    "REFTEK130": _reftek,
    "WIN": _win,
    "SEG2": _seg2,
}
