"""Calibration from an inventory, or from the site file's `counts_per_g`."""

import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations
from pathlib import Path

from obewatch.core.calibration import BEGINNING_NS, Calibration, Epoch
from obewatch.core.packet import sensor_of
from obewatch.core.settings.site import SensorSettings
from obewatch.core.text import listed, quoted
from obewatch.core.times import iso
from obewatch.errors import InputError
from obewatch.inputs.metadata import ChannelMetadata, read_inventory
from obewatch.inputs.stages import is_volts
from obewatch.inputs.unit_names import g_per, integrations

_UNITS_FLAG = "--units m/s2"
_UNITS_SETTING = 'units = "m/s2" under [[sensors]]'
_ORIENTATIONS = "ENZ123"


def named_as_accelerometer(channel: str) -> bool:
    """Whether the SEED instrument code is N, or the G that Korean networks use."""
    return channel[-2:-1] in ("N", "G")


def is_accelerometer(entry: ChannelMetadata) -> bool:
    """Whether the unit is acceleration or, as units can be wrong, the channel code says so."""
    return g_per(entry.unit) is not None or named_as_accelerometer(entry.channel)


def epoch_of(entry: ChannelMetadata, units: str | None = None, advice: str = _UNITS_FLAG) -> Epoch:
    """The calibration that an entry gives, with `units` standing in for its own unit."""
    where = f"{entry.source}: {entry.channel}"
    stated_gain, warning = _sensitivity(entry, where)
    sensitivity, unit, remark = stated_gain, units or entry.unit, ""
    factor = g_per(unit)
    if factor is None:
        stated = f"is per {quoted(unit)}, which is not acceleration" if unit else "has no unit"
        raise InputError(
            f"{where}: the sensitivity {stated}; if this is an accelerometer, correct the "
            f"inventory or override the unit with {advice}"
        )
    if factor != g_per(entry.unit):
        remark = f", which says {quoted(entry.unit)}"
    if (order := integrations(entry.unit)) and order == entry.slope:
        # The inventory gives this accelerometer's response to displacement or velocity.
        # Swapping the unit's name alone would be wrong by (2πf)ⁿ: a thousand times at 5 Hz.
        if entry.frequency_hz is None:
            raise InputError(f"{where}: the sensitivity has no frequency; correct the inventory")
        unit = entry.unit.lower() + "/s" * order
        factor = g_per(unit) or factor  # keep the inventory's unit of length, not the override's
        sensitivity /= (math.tau * entry.frequency_hz) ** order
        remark = (
            f", converted from its {stated_gain:.9g} per {quoted(entry.unit)} at "
            f"{entry.frequency_hz:g} Hz because its response is flat to acceleration"
        )
    source = entry.source if entry.sensitivity else f"the stages in {entry.source}"
    return Epoch(
        g_per_count=factor / sensitivity,
        vertical=entry.vertical,
        rate_hz=entry.rate_hz,
        start_ns=entry.start_ns,
        end_ns=entry.end_ns,
        origin=f"{sensitivity:.9g} counts per {unit.lower()}, from {source}{remark}",
        warning=warning and f"in {entry.source}, {warning}",
    )


def _sensitivity(entry: ChannelMetadata, where: str) -> tuple[float, str]:
    """Counts per unit, and any reason to doubt it. Without an overall value, the stages give it."""
    stages = entry.stages
    if entry.sensitivity is None:
        if stages is None:
            raise InputError(
                f"{where} has no overall sensitivity, and no stages that lead to counts; export "
                "the inventory at the response level, with the sensor and the digitiser"
            )
        return stages.product, ""
    warning = stages.disagreement(entry.sensitivity, entry.unit) if stages else ""
    # If it equals the product of stages that end in counts, only the unit's name is wrong.
    if is_volts(entry.output_unit) and (warning or not stages):
        raise InputError(
            f"{where}: the sensitivity gives {quoted(entry.output_unit)}, not counts, so it "
            "leaves out the digitiser; multiply it by the digitiser's counts per volt, and set "
            "its output unit to COUNTS"
        )
    return entry.sensitivity, warning


def ordered_epochs(channel: str, epochs: Iterable[Epoch]) -> list[Epoch]:
    """The epochs by time, each once. Two that disagree about the same moment are an error."""
    distinct = {replace(epoch, origin=""): epoch for epoch in epochs}.values()
    ordered = sorted(distinct, key=lambda epoch: epoch.start_ns)
    for first, second in combinations(ordered, 2):
        alike = math.isclose(first.g_per_count, second.g_per_count, rel_tol=1e-4)
        if second.start_ns < first.end_ns and not (alike and first.vertical == second.vertical):
            since = "" if second.start_ns == BEGINNING_NS else f" from {iso(second.start_ns)}"
            raise InputError(
                f"{channel} has two calibrations{since} ({first.origin}; {second.origin}); "
                "remove one, or end the earlier epoch"
            )
    return ordered


def _calibration(
    channels: Mapping[str, Sequence[ChannelMetadata]], units: str | None
) -> Calibration:
    calibration = {}
    for channel, (*earlier, latest) in channels.items():
        epochs = []
        for entry in earlier:
            # A flaw in a past epoch leaves that time uncalibrated; it need not stop today's work.
            with suppress(InputError):
                epochs.append(epoch_of(entry, units))
        epochs.append(epoch_of(latest, units, _UNITS_SETTING))
        calibration[channel] = ordered_epochs(channel, epochs)
    return calibration


def accelerometer_ids(path: Path) -> list[str]:
    """The sensor ids of an inventory's accelerometers."""
    entries = (entry for each in read_inventory(path).channels.values() for entry in each)
    return sorted({sensor_of(entry.channel) for entry in entries if is_accelerometer(entry)})


def sensor_calibration(sensor: SensorSettings) -> Calibration:
    """The calibration of one sensor of the site file."""
    try:
        if sensor.counts_per_g is not None:
            calibration = _from_counts(sensor, sensor.counts_per_g)
        else:
            assert sensor.inventory is not None
            calibration = _from_inventory(sensor, sensor.inventory)
        return _with_settings(sensor, calibration)
    except InputError as error:
        raise InputError(f"sensor {sensor.id}: {error}") from None


def _from_counts(sensor: SensorSettings, counts_per_g: float) -> Calibration:
    origin = f"{counts_per_g:.9g} counts per g, from the site file"
    letters = _ORIENTATIONS + (sensor.vertical or "Z")[-1]
    return {
        sensor.id + letter: [Epoch(1 / counts_per_g, letter == "Z", origin=origin)]
        for letter in letters
    }


def _from_inventory(sensor: SensorSettings, path: Path) -> Calibration:
    channels = read_inventory(path).channels
    of_sensor = {name: epochs for name, epochs in channels.items() if sensor_of(name) == sensor.id}
    entries = [entry for each in of_sensor.values() for entry in each]
    if not entries:
        ids = accelerometer_ids(path)
        advice = f"set id to one of {listed(ids)}" if ids else "export it at the response level"
        raise InputError(f"inventory: {path} has no such sensor; {advice}")
    if not any(map(is_accelerometer, entries)) and integrations(entries[-1].unit):
        raise InputError(
            f"{path.name} describes a seismometer, per {quoted(entries[-1].unit)}; "
            "set id to an accelerometer"
        )
    calibration = _calibration(of_sensor, sensor.units)
    verticals = [channel for channel, epochs in calibration.items() if epochs[-1].vertical]
    last_ns = max(epochs[-1].end_ns for epochs in calibration.values())
    current = [channel for channel, epochs in calibration.items() if epochs[-1].end_ns == last_ns]
    if sensor.vertical is None and len(current) >= 3 and len(set(verticals) & set(current)) != 1:
        raise InputError(
            f"{path.name} does not single out the vertical among {', '.join(current)}; "
            f'correct the dips, or set vertical = "{current[-1][-3:]}" to the right one'
        )
    return calibration


def _with_settings(sensor: SensorSettings, calibration: Calibration) -> Calibration:
    """Override the inventory's vertical and sample rate with those of the site file."""
    named = sensor.vertical
    if named and not any(channel.endswith(named) for channel in calibration):
        codes = ", ".join(channel[-3:] for channel in calibration)
        raise InputError(f'vertical: "{named}" is none of its channels; use one of {codes}')
    return {
        channel: [
            replace(
                epoch,
                vertical=channel.endswith(named) if named else epoch.vertical,
                rate_hz=sensor.sample_rate_hz or epoch.rate_hz,
            )
            for epoch in epochs
        ]
        for channel, epochs in calibration.items()
    }


def site_calibration(sensors: Iterable[SensorSettings]) -> Calibration:
    """The calibration of every channel of these sensors."""
    return {name: each for sensor in sensors for name, each in sensor_calibration(sensor).items()}
