"""Components, from files or from memory, to what the engine takes."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from obewatch.core.calibration import Calibration, Epoch
from obewatch.core.packet import Packet, sensor_of
from obewatch.core.settings.site import MAX_SENSORS
from obewatch.core.text import listed
from obewatch.errors import InputError
from obewatch.inputs.files.component import Options, RecordedComponent
from obewatch.inputs.files.scaling import (
    Lookup,
    Scaling,
    Skip,
    Uncalibrated,
    not_named_accelerometer,
)
from obewatch.inputs.files.sensors import (
    FileChannel,
    find_vertical,
    gather,
    last_letters,
    sensor_id,
)
from obewatch.inputs.unit_names import require_g_per

_RATE_TOLERANCE = 1e-3


@dataclass
class Recording:
    packets: dict[str, list[Packet]] = field(default_factory=dict)
    calibration: dict[str, list[Epoch]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    files: list[tuple[Path, str]] = field(default_factory=list)  # each with its SHA-256


def checked_options(units: str | None, rate_hz: float | None, vertical: str | None) -> Options:
    if units is not None:
        require_g_per(units, "--units")
    if rate_hz is not None and not 1 <= rate_hz <= 1e6:
        raise InputError(f"--rate: give the samples per second, as in 100, not {rate_hz:g}")
    return Options(units, rate_hz, vertical)


def assemble(
    components: Sequence[RecordedComponent],
    options: Options,
    lookup: Lookup | None,
    known: Calibration,
    *,
    calibrate: bool = True,
) -> Recording:
    """Without `calibrate`, every channel is kept, with a calibration only if that is plain."""
    recording = Recording(notes=[note for one in components for note in one.notes])
    sensors = gather(one for one in components if not one.other_quantity)
    if len(sensors) > MAX_SENSORS:
        raise InputError(f"over the limit of {MAX_SENSORS} sensors; give fewer records at a time")
    # With --units alone, a seismometer's name is believed if there is an accelerometer beside it.
    mixed = not lookup and not all(map(not_named_accelerometer, components))
    others = (one for one in components if one.other_quantity)
    skipped = [f"{one.name} is {one.other_quantity}, not acceleration" for one in others]
    for instrument, channels in sensors.items():
        name = sensor_id(instrument, {sensor_of(channel) for channel in recording.packets})
        unasked = mixed and not_named_accelerometer(channels[0].whole)
        scaling = Scaling(None if unasked else options.units, known, lookup, recording.notes)
        if kept := _scaled(name, channels, scaling, skipped, calibrate):
            _add(recording, name, kept, options, insist=calibrate and not known)
    if not recording.packets:
        cause = skipped[0] if skipped else "there are no samples"
        raise InputError(f"{cause}; give the records of an accelerometer")
    notes = [*recording.notes, *(f"{reason}: skipped" for reason in skipped)]
    recording.notes = list(dict.fromkeys(notes))
    return recording


def _scaled(
    name: str,
    channels: Sequence[FileChannel],
    scaling: Scaling,
    skipped: list[str],
    calibrate: bool,
) -> list[FileChannel]:
    kept = []
    upright = next((channel for channel in channels if channel.whole.direction == "Z"), None)
    for channel, letter in zip(channels, last_letters(channels, upright), strict=True):
        one = channel.whole
        try:
            channel.epochs = scaling.epochs(one, name + letter)
        except Skip as reason:
            if calibrate:
                skipped.append(str(reason))
                continue
        except Uncalibrated:
            if calibrate and not scaling.known:
                raise
            if calibrate:
                skipped.append(f"{one.name} has no calibration in the site file or elsewhere")
                continue
        kept.append(channel)
    return kept


def _add(
    recording: Recording,
    name: str,
    channels: Sequence[FileChannel],
    options: Options,
    *,
    insist: bool,
) -> None:
    if len(channels) > 3 and insist:
        names = listed(channel.whole.name for channel in channels)
        raise InputError(f"{name} has over three components ({names}); leave out the others")
    try:
        vertical = find_vertical(channels, options.vertical, recording.notes)
    except InputError:
        if insist or not all(channel.whole.seed_id or not channel.epochs for channel in channels):
            raise
        vertical = None
    renamed = []
    for channel, letter in zip(channels, last_letters(channels, vertical), strict=True):
        one, channel_id = channel.whole, name + letter
        _check(one, options)
        packets = sorted(one.packets, key=lambda packet: packet.start_ns)
        recording.packets[channel_id] = [replace(p, channel=channel_id) for p in packets]
        if channel.epochs:
            upright = channel is vertical
            recording.calibration[channel_id] = [
                replace(e, vertical=upright) for e in channel.epochs
            ]
        if one.label != channel_id:
            renamed.append(f"{channel_id[-3:]} is {one.label}")
    if renamed:
        files = dict.fromkeys(c.whole.path.name for c in channels if c.whole.path)
        recording.notes.append(
            f"{name} is {listed(files, 3) or 'the stream'}: {', '.join(renamed)}"
        )
    if not channels[0].whole.dated:
        recording.notes.append(f"{name} has no date: its times count from 1970-01-01")


def _check(one: RecordedComponent, options: Options) -> None:
    rate_hz = one.packets[0].rate_hz
    if options.rate_hz and not math.isclose(rate_hz, options.rate_hz, rel_tol=_RATE_TOLERANCE):
        raise InputError(
            f"{one.name} has {rate_hz:g} samples a second, but --rate says {options.rate_hz:g}; "
            "leave out --rate, or correct the file"
        )
    if not any(np.isfinite(packet.counts).any() for packet in one.packets):
        raise InputError(f"{one.name} has no values, only gaps; leave it out")
