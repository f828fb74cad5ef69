"""Whole records as one event, through the same channels and tallies as live data."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from obewatch.core.calibration import Calibration, Epoch, epoch_at
from obewatch.core.messages import EventDocument
from obewatch.core.packet import Packet, sensor_of
from obewatch.core.settings.obe import ObeSettings
from obewatch.core.settings.site import Config, SensorSettings, Site
from obewatch.core.units import NS
from obewatch.engine.channel.buffer import BufferSize
from obewatch.engine.channel.filter_state import OSCILLATOR_KEYS, FilterState
from obewatch.engine.channel.ring import MAX_SEGMENT_S
from obewatch.engine.channel.segment import MAX_RATE_HZ, MIN_RATE_HZ, RATE_WOBBLE
from obewatch.engine.channel.state import NEVER
from obewatch.engine.event.document import describe
from obewatch.engine.event.event import Event, event_id
from obewatch.engine.event.snapshot import Snapshot
from obewatch.engine.evidence import Evidence
from obewatch.engine.sensor import Sensor
from obewatch.errors import InputError

LEAD_IN_S = 5
MAX_SPAN_H = 24
DEFAULT_PGA_G = 0.1
DEFAULT_NOTE = (
    "No site file was given: every accelerometer is taken as free-field, "
    f"against RG 1.60 at {DEFAULT_PGA_G} g"
)


@dataclass(frozen=True)
class ReplayState:
    """How the daemon saw an event, so that its archive can be judged in the same way."""

    event_id: str
    start_s: int
    stop_s: int
    trigger_ns: int
    cut_short: bool
    seeds: dict[str, dict[str, float | list[float]]]

    @classmethod
    def of(cls, snapshot: Snapshot) -> "ReplayState":
        window, parts = snapshot.window, [p for sensor in snapshot.sensors for p in sensor.parts]
        seeds = {part.id: dict(part.seed) for part in parts if part.seed}
        trigger_ns = snapshot.trigger_ns or window.start_s * NS
        return cls(
            snapshot.event_id, window.start_s, window.stop_s, trigger_ns, snapshot.cut_short, seeds
        )

    def at_rest(self) -> "ReplayState":
        """For other settings, whose oscillators may have other frequencies."""
        seeds = {
            channel: {name: value for name, value in seed.items() if name not in OSCILLATOR_KEYS}
            for channel, seed in self.seeds.items()
        }
        return replace(self, seeds=seeds)


def analyze(
    packets: Mapping[str, Sequence[Packet]],
    calibration: Calibration,
    config: Config | None = None,
    replica: ReplayState | None = None,
    document: EventDocument | None = None,
) -> Evidence:
    """A `document` that is already at hand saves making one, when only the motion is wanted."""
    notes = [] if config else [DEFAULT_NOTE]
    config = config or Config(
        site=Site(name="analysis"), obe=ObeSettings(design_pga_g=DEFAULT_PGA_G)
    )
    packets = _measurable(packets, notes) if replica is None else packets
    present = sorted({sensor_of(channel) for channel in packets})
    settings = config.sensors if replica else _choose(config, present, notes)

    everything = [packet for each in packets.values() for packet in each]
    start_s = replica.start_s if replica else min(p.start_ns for p in everything) // NS
    stop_s = replica.stop_s if replica else max(p.end_ns - 1 for p in everything) // NS + 1
    if stop_s - start_s > MAX_SPAN_H * 3600:
        raise InputError(
            f"the records span {(stop_s - start_s) / 3600:.0f} hours, and one event may span "
            f"{MAX_SPAN_H}; give one earthquake at a time"
        )
    sensors = [_run(each, packets, calibration, config, replica) for each in settings]

    event = Event(config, replica.trigger_ns if replica else NEVER, stop_s)
    event.begin_at(start_s)
    if replica and replica.cut_short:
        event.cut_at(stop_s)
    snapshot = event.snapshot(sensors, closing=True, whole_input=replica is None)
    name_s = start_s if snapshot.trigger_ns is None else int(snapshot.window.loud_s[0])
    name = replica.event_id if replica else event_id(config.site.name, name_s)
    if document is None:
        document = describe(replace(snapshot, event_id=name))
        document.notes = notes
    parts = [part for sensor in snapshot.sensors for part in sensor.parts]
    return Evidence(document, {p.id: p.motion for p in parts if p.motion}, config, calibration)


def _measurable(
    packets: Mapping[str, Sequence[Packet]], notes: list[str]
) -> Mapping[str, Sequence[Packet]]:
    kept, refusals = {}, []
    for channel, each in packets.items():
        rates_hz = [packet.rate_hz for packet in each if len(packet.counts)]
        if any(MIN_RATE_HZ * (1 - RATE_WOBBLE) <= rate_hz <= MAX_RATE_HZ for rate_hz in rates_hz):
            kept[channel] = each
        elif rates_hz:
            refusals.append(
                f"{channel} has {rates_hz[0]:g} samples a second, and the checks need "
                f"{MIN_RATE_HZ:g} to {MAX_RATE_HZ:g}"
            )
    if not kept:
        raise InputError(refusals[0] if refusals else "there are no samples to analyze")
    notes += [f"{refusal}: skipped" for refusal in refusals]
    return kept


def _choose(config: Config, present: Sequence[str], notes: list[str]) -> list[SensorSettings]:
    listed = {sensor.id for sensor in config.sensors}
    if listed.isdisjoint(present):
        if listed:
            notes.append("None of these sensors is in the site file: all are taken as free-field")
        return [SensorSettings.model_construct(id=name) for name in present]
    notes += [f"{name} is not in the site file: skipped" for name in present if name not in listed]
    # A free-field sensor without a record is an unknown vote, as it would be live.
    return [s for s in config.sensors if s.id in present or s.role == "free-field"]


def _run(
    settings: SensorSettings,
    packets: Mapping[str, Sequence[Packet]],
    calibration: Calibration,
    config: Config,
    replica: ReplayState | None,
) -> Sensor:
    """One sensor, with rings large enough for all its packets and all of them fed."""
    mine = {name: each for name, each in packets.items() if sensor_of(name) == settings.id}
    ours = {name: each for name, each in calibration.items() if sensor_of(name) == settings.id}
    length_s = max(
        (sum(p.end_ns - p.start_ns for p in each) / NS for each in mine.values()), default=0
    )
    breaks = max((sum(map(_breaks, each)) for each in mine.values()), default=0)
    seconds = math.ceil(length_s * (1 + 2 * RATE_WOBBLE)) + 3 * MAX_SEGMENT_S
    size = BufferSize(config, seconds, 2 * breaks, tracks_baseline=replica is not None)

    ordered = {name: sorted(each, key=lambda p: p.start_ns) for name, each in mine.items()}
    trigger_g = config.events.trigger_g
    seeds = (
        replica.seeds if replica else {n: _seed(e, ours[n], trigger_g) for n, e in ordered.items()}
    )
    sensor = Sensor(settings, ours, size, 0.0, seeds)
    for name, each in ordered.items():
        channel = sensor.add_channel(name, 0.0)
        for packet in each:
            for segment in channel.segments(packet, 0.0):
                channel.add(segment, in_event=True)
        channel.flush()
    return sensor


def _breaks(packet: Packet) -> int:
    return 1 + int(np.count_nonzero(np.diff(np.isfinite(packet.counts))))


def _seed(packets: Sequence[Packet], epochs: Sequence[Epoch], trigger_g: float) -> FilterState:
    """The baseline is the mean of the lead-in if that is quiet, and else of the whole record."""
    found = [(packet, epoch_at(epochs, packet.start_ns)) for packet in packets]
    values_g = np.concatenate([[], *(p.counts * np.float64(e.g_per_count) for p, e in found if e)])
    if not len(values_g := values_g[np.isfinite(values_g)]):
        return {}
    lead_g = values_g[: round(LEAD_IN_S * packets[0].rate_hz)]
    quiet = np.abs(lead_g - lead_g.mean()).max() <= trigger_g
    baseline_g = float(lead_g.mean() if quiet else values_g.mean())
    return {"baseline": baseline_g, "anchor": baseline_g, "weight": LEAD_IN_S, "rested": 1}
