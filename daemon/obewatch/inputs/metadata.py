"""Reads each channel's metadata from StationXML or dataless SEED. `inventory` checks them."""

import hashlib
import io
import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

from obewatch.core.calibration import BEGINNING_NS, FOREVER_NS
from obewatch.core.text import as_text, decode, read_bytes, reporting_damage, unreadable
from obewatch.errors import InputError
from obewatch.inputs.stages import Stages, response_slope, whole_chain

MAX_INVENTORY_MB = 200

_VERTICAL_DIP_DEG = 45


@dataclass(frozen=True, slots=True)
class ChannelMetadata:
    """One epoch of one channel, as an inventory states it."""

    channel: str
    source: str
    start_ns: int
    end_ns: int
    sensitivity: float | None
    unit: str
    frequency_hz: float | None  # where the sensitivity was measured
    slope: int | None  # n, if the response rises as f**n all through the band of interest
    dip_deg: float | None
    rate_hz: float | None
    output_unit: str = ""  # of the sensitivity
    stages: Stages | None = None

    @property
    def vertical(self) -> bool:
        if self.dip_deg is None:
            return self.channel.endswith("Z")
        return abs(self.dip_deg) > _VERTICAL_DIP_DEG

    def covers(self, start_ns: int, end_ns: int) -> bool:
        """Whether this epoch overlaps that span of time."""
        return self.start_ns < end_ns and start_ns < self.end_ns


@dataclass(frozen=True)
class Inventory:
    channels: dict[str, list[ChannelMetadata]]  # each channel's epochs, in order of time
    sha256: str


def inventory_format(head: bytes) -> str | None:
    """ObsPy's name for the kind of inventory that starts with these bytes."""
    if re.match(rb"\d{6}V[ *]0(05|08|1[012])", head):
        return "SEED"
    text = (decode(head[:8192], whole=False) or "").lstrip()
    is_xml = text.startswith("<") and re.search(r"<(\w+:)?FDSNStationXML\b", text)
    return "STATIONXML" if is_xml else None


def _plain_xml(data: bytes, path: Path) -> bytes:
    """The XML as UTF-8. A DOCTYPE is refused, as its entities could include other files."""
    declared = re.match(rb"<\?xml[^>]*encoding=.(ISO-8859-1|EUC-KR|Shift_JIS)", data, re.IGNORECASE)
    text = as_text(data, path, declared[1].decode() if declared else None)
    if "<!DOCTYPE" in text:
        raise InputError(f"{path}: StationXML takes no DOCTYPE or entities; remove them")
    return re.sub(r"\A\s*<\?xml[^>]*\?>", "", text).encode()


def read_inventory(path: Path) -> Inventory:
    """The inventory is cached until its file changes, as many sensors may share it."""
    try:
        status = path.stat()
    except (OSError, ValueError) as error:
        raise unreadable(path, error) from None
    return _read_cached(path, status.st_ino, status.st_mtime_ns, status.st_size)


@lru_cache(maxsize=4096)
def _read_cached(path: Path, *_version: int) -> Inventory:
    data = read_bytes(path, MAX_INVENTORY_MB, "an inventory")
    return Inventory(by_channel(_parse(data, path)), hashlib.sha256(data).hexdigest())


def by_channel(entries: Iterable[ChannelMetadata]) -> dict[str, list[ChannelMetadata]]:
    channels: dict[str, list[ChannelMetadata]] = {}
    for entry in sorted(entries, key=lambda entry: entry.start_ns):
        channels.setdefault(entry.channel, []).append(entry)
    return channels


def _parse(data: bytes, path: Path) -> list[ChannelMetadata]:
    kind = inventory_format(data)
    if kind is None:
        raise InputError(
            f"{path}: this is not StationXML or dataless SEED; export the station's metadata "
            "as StationXML, at the response level"
        )
    import obspy

    # ObsPy would treat a file name as a glob pattern or a URL, so it is given the bytes.
    content = io.BytesIO(_plain_xml(data, path) if kind == "STATIONXML" else data)
    with reporting_damage(path, "this inventory", "export it again"):
        inventory = obspy.read_inventory(content, format=kind)
    return list(entries_of(inventory, path.name))


def entries_of(inventory: Any, source: str) -> Iterator[ChannelMetadata]:
    """The channel epochs of an ObsPy Inventory."""
    for network in inventory:
        for station in network:
            for channel in station:
                location = channel.location_code.strip().replace("--", "")
                name = f"{network.code}.{station.code}.{location}.{channel.code}"
                yield _entry(name, channel, source)


def _entry(name: str, channel: Any, source: str) -> ChannelMetadata:
    overall = getattr(channel.response, "instrument_sensitivity", None)
    listed_stages = getattr(channel.response, "response_stages", [])
    sensitivity = _number(overall and overall.value) or None
    unit = ((overall and overall.input_units) or "").strip()
    frequency_hz = _number(overall and overall.frequency) or None
    stages = whole_chain(listed_stages, frequency_hz)
    if stages and sensitivity is None:
        unit, frequency_hz = stages.unit, stages.frequency_hz
    return ChannelMetadata(
        channel=name,
        source=source,
        start_ns=_time_ns(channel.start_date, BEGINNING_NS),
        end_ns=_time_ns(channel.end_date, FOREVER_NS),
        sensitivity=sensitivity,
        unit=unit,
        frequency_hz=frequency_hz,
        slope=response_slope(listed_stages),
        dip_deg=_number(channel.dip),
        rate_hz=_number(channel.sample_rate) or None,
        output_unit=((overall and overall.output_units) or "").strip(),
        stages=stages,
    )


def _time_ns(time: Any, default_ns: int) -> int:
    # Open epochs often end in the year 2599 or 3000, which 64 bits of nanoseconds do not reach.
    return default_ns if time is None else max(BEGINNING_NS, min(FOREVER_NS, int(time.ns)))


def _number(value: Any) -> float | None:
    return float(value) if value is not None and math.isfinite(value) else None
