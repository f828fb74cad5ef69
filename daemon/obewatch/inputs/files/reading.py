"""Reads record files and folders into packets and their calibration."""

from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from obewatch.core.calibration import Calibration
from obewatch.core.notes import condensed
from obewatch.errors import InputError
from obewatch.inputs.files.codes import complete_codes
from obewatch.inputs.files.component import ReadOptions, RecordedComponent
from obewatch.inputs.files.folders import FileScan, RecordFile
from obewatch.inputs.files.recording import Recording, assemble
from obewatch.inputs.metadata import ChannelMetadata, read_inventory

MAX_SAMPLES = 200_000_000


def read_recording(
    paths: Sequence[Path],
    inventories: Sequence[Path] = (),
    *,
    units: str | None = None,
    rate_hz: float | None = None,
    vertical: str | None = None,
    counts_per_g: float | None = None,
    calibrate: bool = True,
    known: Calibration | None = None,
) -> Recording:
    """Read `paths` as one recording. Sub-folders are read only if `paths` hold no records.

    Raw counts take their calibration from `counts_per_g`, then `known`, then `inventories`,
    then any found in the folders. Without `calibrate` no inventory is read, and raw counts stay
    uncalibrated.
    """
    options = ReadOptions(
        units, rate_hz, vertical, inventories, known or {}, calibrate, counts_per_g
    )
    return read_paths(paths, options)


def read_paths(paths: Sequence[Path], options: ReadOptions) -> Recording:
    scan = FileScan(paths, options)
    used = [each for each in scan.named if each.records or each.errors] or scan.below
    if errors := [error for contents in used for error in contents.errors.values()]:
        raise errors[0]
    records = [record for contents in used for record in contents.records]
    if not records:
        raise scan.no_records_error()
    recording = read_files(records, scan.inventories_for({each.folder for each in used}), options)
    recording.notes += condensed(note for contents in used for note in contents.notes)
    return recording


def read_files(
    records: Sequence[RecordFile], found_inventories: list[list[Path]], options: ReadOptions
) -> Recording:
    """`found_inventories` are in groups, in order of preference. The user's own come before all."""
    components: list[RecordedComponent] = []
    checksums: dict[Path, str] = {}
    samples = 0
    for record in records:
        found, checksums[record.path] = record.read(options)
        components += found
        samples += sum(len(packet.counts) for component in found for packet in component.packets)
        if samples > MAX_SAMPLES:
            raise InputError(
                f"{record.path}: over the limit of {MAX_SAMPLES:,} samples at a time; "
                "cut the records down to the earthquake"
            )
    if not components:
        raise InputError(f"{records[0].path}: it holds only logs, and no samples; give a waveform")
    for path in options.inventories if options.calibrate else ():
        read_inventory(path)  # report a bad --inventory even if no channel needs it
    groups = [list(options.inventories), *found_inventories]
    if options.calibrate and not options.counts_per_g and any(c.from_recorder for c in components):
        complete_codes(components, _listed_rates(groups, options.known))
    lookup = partial(_find_epochs, groups if options.calibrate else [], checksums)
    recording = assemble(components, options, lookup if any(groups) else None)
    recording.files = list(checksums.items())
    return recording


def _listed_rates(groups: list[list[Path]], known: Calibration) -> dict[str, set[float | None]]:
    """Every channel that has a calibration, with its sample rates."""
    rates = {channel: {epoch.rate_hz for epoch in epochs} for channel, epochs in known.items()}
    for path in (path for group in groups for path in group):
        with suppress(InputError):  # it is reported if a channel is then found nowhere
            for channel, entries in read_inventory(path).channels.items():
                rates.setdefault(channel, set()).update(entry.rate_hz for entry in entries)
    return rates


def _find_epochs(
    groups: list[list[Path]], checksums: dict[Path, str], channel: str, start_ns: int, end_ns: int
) -> list[ChannelMetadata]:
    """The channel's epochs in the first group that covers the time. Adds to `checksums`."""
    other_times: list[ChannelMetadata] = []
    damaged: InputError | None = None  # matters only if no readable inventory has the channel
    for group in groups:
        entries: list[ChannelMetadata] = []
        for path in group:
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
