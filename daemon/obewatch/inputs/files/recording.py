"""Assembles components, from files or from memory, into packets and calibration for the engine."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from obewatch.core.calibration import Epoch
from obewatch.core.notes import Note, condensed, reworded
from obewatch.core.packet import Packet, sensor_of
from obewatch.core.settings.site import MAX_SENSORS
from obewatch.core.text import listed
from obewatch.errors import InputError
from obewatch.inputs.files import scaling, sensors
from obewatch.inputs.files.component import ReadOptions, RecordedComponent
from obewatch.inputs.files.scaling import Calibrator, InventoryLookup, not_named_accelerometer
from obewatch.inputs.files.sensors import Components

_RATE_TOLERANCE = 1e-3


@dataclass
class Recording:
    packets: dict[str, list[Packet]] = field(default_factory=dict)
    calibration: dict[str, list[Epoch]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    files: list[tuple[Path, str]] = field(default_factory=list)  # each with its SHA-256


def assemble(
    components: Sequence[RecordedComponent], options: ReadOptions, lookup: InventoryLookup | None
) -> Recording:
    """Group the components into sensors, and calibrate them."""
    recording = Recording()
    notes = [note for component in components for note in component.notes]
    motion = sensors.preferred([c for c in components if not c.other_quantity], notes)
    by_sensor = sensors.group_by_sensor(motion)
    if len(by_sensor) > MAX_SENSORS:
        raise InputError(f"over the limit of {MAX_SENSORS} sensors; give fewer records at a time")
    # Without an inventory, a flag skips channels coded as seismometers, unless all are coded so.
    trust_codes = (options.counts_per_g or not lookup) and not all(
        map(not_named_accelerometer, components)
    )
    skipped: list[str] = [
        Note(f"{c.name} is {c.other_quantity}, not acceleration", "other quantity", _subject(c))
        for c in components
        if c.other_quantity
    ]
    for sensor in by_sensor:
        taken = {sensor_of(channel) for channel in recording.packets}
        name = sensors.sensor_id(sensor[0].instrument, taken)
        calibrator = Calibrator(options.units, options.counts_per_g, options.known, lookup, notes)
        if trust_codes and not_named_accelerometer(sensor[0]):
            calibrator = replace(calibrator, units=None, counts_per_g=None)
        if kept := _calibrate_sensor(name, sensor, calibrator, skipped, options):
            _add_sensor(recording, name, kept, options)
    if not recording.packets:
        cause = skipped[0] if skipped else "there are no samples"
        raise InputError(f"{cause}; give the records of an accelerometer")
    notes += [*recording.notes, *(reworded(reason, f"{reason}: skipped") for reason in skipped)]
    recording.notes = condensed(notes)
    return recording


def _subject(component: RecordedComponent) -> str:
    return component.seed_id or f"{component.label} of {component.file}"


def _calibrate_sensor(
    name: str, sensor: Components, calibrator: Calibrator, skipped: list[str], options: ReadOptions
) -> Components:
    """Set each component's epochs. Returns those to keep, and explains the rest in `skipped`."""
    vertical = next((component for component in sensor if component.direction == "Z"), None)
    reasons: list[str] = []
    for component, letter in zip(sensor, sensors.orientation_codes(sensor, vertical), strict=True):
        try:
            component.epochs = calibrator.epochs(component, name + letter)
        except scaling.SkipComponent as reason:
            reasons.append(Note(str(reason), "no accelerometer", _subject(component)))
        except scaling.Uncalibrated:
            if options.calibrate and not options.known:
                raise
            text = f"{component.name} has no calibration in the site file or elsewhere"
            reasons.append(Note(text, "uncalibrated", _subject(component)))
    if not options.calibrate:
        return sensor
    skipped += reasons
    return [component for component in sensor if component.epochs]


def _add_sensor(recording: Recording, name: str, sensor: Components, options: ReadOptions) -> None:
    strict = options.calibrate and not options.known
    if len(sensor) > 3 and strict:
        names = listed(component.name for component in sensor)
        raise InputError(f"{name} has over three components ({names}); leave out the others")
    try:
        vertical = sensors.find_vertical(sensor, options.vertical, recording.notes)
    except InputError:
        if strict or any(component.epochs and not component.seed_id for component in sensor):
            raise
        vertical = None
    renamed = []
    for component, letter in zip(sensor, sensors.orientation_codes(sensor, vertical), strict=True):
        channel = name + letter
        _check_samples(component, options)
        packets = sorted(component.packets, key=lambda packet: packet.start_ns)
        recording.packets[channel] = [replace(packet, channel=channel) for packet in packets]
        if epochs := [replace(epoch, vertical=component is vertical) for epoch in component.epochs]:
            recording.calibration[channel] = epochs
        if component.label not in (channel, channel[-3:], channel.removeprefix("XX")):
            renamed.append(f"{channel[-3:]} is {component.label}")
    if renamed:
        files = listed(dict.fromkeys(component.file for component in sensor), 3)
        text = f"{name} is {files}: {', '.join(renamed)}"
        recording.notes.append(Note(text, "channel names", name))
    if not sensor[0].dated:
        text = f"{name} has no date: its times count from 1970-01-01"
        recording.notes.append(Note(text, "no date", name))


def _check_samples(component: RecordedComponent, options: ReadOptions) -> None:
    rate_hz = component.packets[0].rate_hz
    if options.rate_hz and not math.isclose(rate_hz, options.rate_hz, rel_tol=_RATE_TOLERANCE):
        raise InputError(
            f"{component.name} has {rate_hz:g} samples a second, but --rate says "
            f"{options.rate_hz:g}; leave out --rate, or correct the file"
        )
    if not any(np.isfinite(packet.counts).any() for packet in component.packets):
        raise InputError(f"{component.name} has no values, only gaps; leave it out")
