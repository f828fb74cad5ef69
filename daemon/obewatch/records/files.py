"""Record files and folders to packets and their calibration."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from obewatch.errors import InputError
from obewatch.records import miniseed
from obewatch.records.calibration import Calibration, Epoch
from obewatch.records.inventory import epoch_of, in_order, is_accelerometer
from obewatch.records.metadata import Entry, inventory_format, parse_entries
from obewatch.records.packet import Packet
from obewatch.text import read_bytes


@dataclass
class Recording:
    packets: dict[str, list[Packet]] = field(default_factory=dict)
    calibration: dict[str, list[Epoch]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    files: list[tuple[Path, str]] = field(default_factory=list)


def read_recording(
    paths: Sequence[Path],
    inventories: Sequence[Path] = (),
    *,
    units: str | None = None,
    rate_hz: float | None = None,
    vertical: str | None = None,
    calibrate: bool = True,
    known: Calibration | None = None,
) -> Recording:
    recording = Recording()
    entries: list[Entry] = []
    for given in [*paths, *inventories]:
        for path in sorted(given.iterdir()) if given.is_dir() else [given]:
            data = read_bytes(path, 500, "a record")
            if inventory_format(data[:8192]):
                entries += parse_entries(data, path) if calibrate else []
            else:
                try:
                    packets = [miniseed.decode(r) for r in miniseed.split_records(data)]
                except miniseed.CorruptRecord as error:
                    if path == given:
                        raise InputError(f"{path}: {error}") from None
                    continue
                for packet in packets:
                    recording.packets.setdefault(packet.channel, []).append(packet)
            recording.files.append((path, hashlib.sha256(data).hexdigest()))
    for channel, packets in list(recording.packets.items()):
        packets.sort(key=lambda packet: packet.start_ns)
        mine = [entry for entry in entries if entry.channel == channel]
        if known and channel in known:
            recording.calibration[channel] = list(known[channel])
        elif calibrate and not mine:
            raise InputError(f"{channel} has no calibration; name its StationXML with --inventory")
        elif calibrate and any(map(is_accelerometer, mine)):
            recording.calibration[channel] = in_order(channel, [epoch_of(e, units) for e in mine])
        elif calibrate:
            del recording.packets[channel]
            recording.notes.append(f"{channel} is not an accelerometer, and was skipped")
    if not recording.packets:
        raise InputError(f"{paths[0]}: no accelerometer records were found")
    return recording
