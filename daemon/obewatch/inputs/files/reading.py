"""Record files and folders to packets and their calibration."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

from obewatch.core.calibration import Calibration
from obewatch.core.text import read_bytes
from obewatch.errors import InputError
from obewatch.inputs.files.component import Options, RecordedComponent
from obewatch.inputs.files.folders import RecordFile, inventories_for, nothing_found, shelves
from obewatch.inputs.files.recording import Recording, assemble, checked_options
from obewatch.inputs.metadata import ChannelMetadata, read_inventory

__all__ = ["Recording", "read_components", "read_files", "read_recording"]

MAX_SAMPLES = 200_000_000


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
    """Everything in `paths` as one recording. Sub-folders count only if it has no records itself.

    Raw counts take their calibration from `known`, then `inventories`, then any found in the
    folders. Without `calibrate` no inventory is read, and raw counts stay uncalibrated.
    """
    options = checked_options(units, rate_hz, vertical)
    named, below = shelves(paths, options)
    used = [shelf for shelf in named if shelf.records or shelf.faults] or below
    for fault in (fault for shelf in used for fault in shelf.faults.values()):
        raise fault
    records = [record for shelf in used for record in shelf.records]
    if not records:
        raise nothing_found(paths, named + below)
    tiers = [inventories, *inventories_for({shelf.folder for shelf in used}, named + below)]
    recording = read_files(records, tiers, options, known, calibrate=calibrate)
    recording.notes += [note for shelf in used for note in shelf.notes]
    return recording


def read_components(record: RecordFile, options: Options) -> tuple[list[RecordedComponent], str]:
    """What one file holds, and its SHA-256."""
    data = read_bytes(record.path, record.format.limit_mb, "a record of this format")
    return record.format.read(data, record.path, options), hashlib.sha256(data).hexdigest()


def read_files(
    records: Sequence[RecordFile],
    tiers: Sequence[Sequence[Path]],
    options: Options,
    known: Calibration | None,
    *,
    calibrate: bool = True,
) -> Recording:
    """`tiers` are the inventories that the user named, and then those that were found."""
    components: list[RecordedComponent] = []
    checksums: dict[Path, str] = {}
    samples = 0
    for record in records:
        found, checksums[record.path] = read_components(record, options)
        components += found
        samples += sum(len(packet.counts) for one in found for packet in one.packets)
        if samples > MAX_SAMPLES:
            raise InputError(
                f"{record.path}: over the limit of {MAX_SAMPLES:,} samples at a time; "
                "cut the records down to the earthquake"
            )
    if not components:
        raise InputError(f"{records[0].path}: it holds only logs, and no samples; give a waveform")
    for path in tiers[0] if calibrate else ():
        read_inventory(path)  # a mistake in naming one should not pass unseen

    def lookup(channel: str, start_ns: int, end_ns: int) -> Sequence[ChannelMetadata]:
        return _search(tiers, channel, start_ns, end_ns, checksums) if calibrate else ()

    recording = assemble(
        components, options, lookup if any(tiers) else None, known or {}, calibrate=calibrate
    )
    recording.files = list(checksums.items())
    return recording


def _search(
    tiers: Sequence[Sequence[Path]],
    channel: str,
    start_ns: int,
    end_ns: int,
    checksums: dict[Path, str],
) -> list[ChannelMetadata]:
    """The channel's epochs in the first tier that covers the time. Fills in `checksums`."""
    other_times: list[ChannelMetadata] = []
    damaged: InputError | None = None  # matters only if no sound inventory has the channel
    for tier in tiers:
        entries: list[ChannelMetadata] = []
        for path in tier:
            try:
                inventory = read_inventory(path)
            except InputError as error:
                damaged = damaged or error
                continue
            if channel in inventory.channels:
                entries += inventory.channels[channel]
                checksums[path] = inventory.sha256
        if any(entry.covers(start_ns, end_ns) for entry in entries):
            return entries
        other_times += entries
    if damaged:
        raise damaged
    return other_times
