"""Prepares a recording for replay: gives each sensor one gain, and shifts it to the present."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from obewatch.core.calibration import Calibration, epoch_at
from obewatch.core.packet import Packet, sensor_of
from obewatch.core.times import iso
from obewatch.core.units import NS
from obewatch.errors import InputError
from obewatch.rehearsal.replay.server import LONGEST_SILENCE_S


@dataclass(frozen=True)
class Served:
    """One sensor's packets, and the settings that a site file needs for them."""

    id: str
    packets: list[Packet]
    counts_per_g: float | None  # None if the files name no unit
    vertical: str | None  # the last letter of its channel, if the files say


def playlist(packets: Mapping[str, Sequence[Packet]], calibration: Calibration) -> list[Served]:
    sensors: dict[str, list[Packet]] = {}
    for channel in sorted(packets):
        sensors.setdefault(sensor_of(channel), []).extend(packets[channel])
    return [_served(name, its_packets, calibration) for name, its_packets in sensors.items()]


def _served(sensor_id: str, packets: list[Packet], calibration: Calibration) -> Served:
    found = [epoch_at(calibration.get(p.channel, ()), p.start_ns) for p in packets]
    counts_per_g = vertical = None
    if all(found):
        pairs = list(zip(packets, filter(None, found), strict=True))
        vertical = next((packet.channel[-1] for packet, epoch in pairs if epoch.vertical), None)
        scales = {epoch.g_per_count for _, epoch in pairs}
        if len(scales) == 1:
            counts_per_g = 1 / scales.pop()
        else:  # a site file has one counts_per_g for all three components
            counts_per_g = 1.0
            packets = [replace(p, counts=p.counts * epoch.g_per_count) for p, epoch in pairs]
    return Served(sensor_id, packets, counts_per_g, vertical)


def unbroken_span_ns(packets: Sequence[Packet]) -> tuple[int, int]:
    """The start and end times. Raises InputError at a long gap, which one shift cannot bridge."""
    ordered = sorted(packets, key=lambda packet: packet.start_ns)
    first_ns = last_ns = ordered[0].start_ns
    for packet in ordered:
        if packet.start_ns > last_ns + LONGEST_SILENCE_S * NS:
            raise InputError(
                f"--now: the records stop at {iso(last_ns)} and go on at {iso(packet.start_ns)}; "
                "play one earthquake at a time, or leave out --now"
            )
        last_ns = max(last_ns, packet.end_ns)
    return first_ns, last_ns


def shift_to_present_ns(first_ns: int, last_ns: int, speed: float) -> int:
    """A shift of whole seconds. A fast replay starts in the past, so as to end at the present."""
    gained = max(1 - 1 / speed, 0) if speed else 1
    return (time.time_ns() - first_ns - round((last_ns - first_ns) * gained)) // NS * NS
