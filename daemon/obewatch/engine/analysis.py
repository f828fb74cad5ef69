"""Judges whole records as one event, with the same channels and totals as live data."""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from obewatch.core.calibration import Calibration, Epoch, epoch_at
from obewatch.core.messages import Bypass, EventDocument
from obewatch.core.notes import Note
from obewatch.core.packet import Packet, sensor_of
from obewatch.core.settings.obe import ObeSettings
from obewatch.core.settings.site import Config, SensorSettings, Site
from obewatch.core.units import NS
from obewatch.engine.bypass import SensorBypasses
from obewatch.engine.channel.buffer import BufferSize
from obewatch.engine.channel.filter_state import OSCILLATOR_KEYS, FilterState
from obewatch.engine.channel.ring import ALLOWANCE_NS, MAX_SEGMENT_S
from obewatch.engine.channel.segment import MAX_RATE_HZ, MIN_RATE_HZ, RATE_WOBBLE
from obewatch.engine.channel.state import NEVER
from obewatch.engine.event.cross_check import Mode
from obewatch.engine.event.document import describe
from obewatch.engine.event.event import Event, event_id
from obewatch.engine.event.snapshot import Snapshot
from obewatch.engine.evidence import Evidence
from obewatch.engine.sensor import Sensor
from obewatch.errors import InputError

LEAD_IN_S = 5
MAX_SPAN_H = 24
THREADS = 3  # that measure sensors at once; more would only wait for the interpreter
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
    seeds: dict[str, dict[str, float | list[float]]]  # filter states; the name is a stored key
    cross_checked: bool = False  # The first release had no cross-checks, and did not store this.

    @classmethod
    def of(cls, snapshot: Snapshot) -> "ReplayState":
        window, results = snapshot.window, [c for s in snapshot.sensors for c in s.components]
        states = {each.id: dict(each.filter_state) for each in results if each.filter_state}
        trigger_ns = snapshot.trigger_ns or window.start_s * NS
        return cls(
            snapshot.event_id,
            window.start_s,
            window.stop_s,
            trigger_ns,
            snapshot.cut_short,
            states,
            cross_checked=True,
        )

    def at_rest(self) -> "ReplayState":
        """Drop the oscillators' state, for settings that may have other frequencies."""
        states = {
            channel: {name: value for name, value in state.items() if name not in OSCILLATOR_KEYS}
            for channel, state in self.seeds.items()
        }
        return replace(self, seeds=states, cross_checked=True)


def analyze(
    packets: Mapping[str, Sequence[Packet]],
    calibration: Calibration,
    config: Config | None = None,
    replay: ReplayState | None = None,
    document: EventDocument | None = None,
    bypasses: Sequence[Bypass] = (),
) -> Evidence:
    """Pass the `document`, if it is already made, when only the motion is wanted."""
    notes = [] if config else [DEFAULT_NOTE]
    config = config or Config(
        site=Site(name="analysis"), obe=ObeSettings(design_pga_g=DEFAULT_PGA_G)
    )
    packets = _measurable(packets, notes) if replay is None else packets
    present = sorted({sensor_of(channel) for channel in packets})
    settings = config.sensors if replay else _choose(config, present, notes)

    everything = [packet for each in packets.values() for packet in each]
    start_s = replay.start_s if replay else min(p.start_ns for p in everything) // NS
    stop_s = replay.stop_s if replay else max(p.end_ns - 1 for p in everything) // NS + 1
    if stop_s - start_s > MAX_SPAN_H * 3600:
        raise InputError(
            f"the records span {(stop_s - start_s) / 3600:.0f} hours, and one event may span "
            f"{MAX_SPAN_H}; give one earthquake at a time"
        )
    sensors = [_run(each, packets, calibration, config, replay, bypasses) for each in settings]

    event = Event(config, replay.trigger_ns if replay else NEVER, stop_s)
    event.begin_at(start_s)
    if replay and replay.cut_short:
        event.cut_at(stop_s)
    mode: Mode = "on" if settings[0] in config.sensors else "notes"
    mode = "off" if replay and not replay.cross_checked else mode
    snapshot = event.snapshot(sensors, closing=True, whole_input=not replay, cross_checks=mode)
    name_s = start_s if snapshot.trigger_ns is None else (snapshot.trigger_ns + ALLOWANCE_NS) // NS
    name = replay.event_id if replay else event_id(config.site.name, name_s)
    if document is None:
        with ThreadPoolExecutor(THREADS) as threads:
            document = describe(replace(snapshot, event_id=name), map_sensors=threads.map)
        doubts = [f"{s.id}: {text}" for s in document.sensors for text in s.suspicions]
        document.notes = notes + document.notes + (doubts if mode == "notes" else [])
    motions = {c.id: c.motion for s in snapshot.sensors for c in s.components if c.motion}
    recorded = {
        measured.id: motion
        for sensor in snapshot.sensors
        for measured in sensor.measured
        if (motion := measured.recorded or measured.motion)
        and motion is not motions.get(measured.id)
    }
    return Evidence(document, motions, config, calibration, recorded=recorded)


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
    notes += [Note(f"{refusal}: skipped", "rate", refusal.split()[0]) for refusal in refusals]
    return kept


def _choose(config: Config, present: Sequence[str], notes: list[str]) -> list[SensorSettings]:
    listed = {sensor.id for sensor in config.sensors}
    if listed.isdisjoint(present):
        if listed:
            notes.append("None of these sensors is in the site file: all are taken as free-field")
        return [SensorSettings.model_construct(id=name) for name in present]
    notes += [
        Note(f"{name} is not in the site file: skipped", "unlisted", name)
        for name in present
        if name not in listed
    ]
    # A deciding sensor without a record is an unknown vote, as it would be live.
    return [s for s in config.sensors if s.id in present or config.may_decide(s)]


def _run(
    settings: SensorSettings,
    packets: Mapping[str, Sequence[Packet]],
    calibration: Calibration,
    config: Config,
    replay: ReplayState | None,
    bypasses: Sequence[Bypass],
) -> Sensor:
    """Make a sensor whose buffers can hold all its packets, and feed them to it."""
    own_packets = {name: each for name, each in packets.items() if sensor_of(name) == settings.id}
    own_calibration = {
        name: each for name, each in calibration.items() if sensor_of(name) == settings.id
    }
    length_s = max(
        (sum(p.end_ns - p.start_ns for p in each) / NS for each in own_packets.values()), default=0
    )
    breaks = max((sum(map(_breaks, each)) for each in own_packets.values()), default=0)
    seconds = math.ceil(length_s * (1 + 2 * RATE_WOBBLE)) + 3 * MAX_SEGMENT_S
    size = BufferSize(config, seconds, 2 * breaks, tracks_baseline=replay is not None)

    ordered = {  # An event's folder holds its records in the order in which they are to be judged.
        name: each if replay else sorted(each, key=lambda packet: packet.start_ns)
        for name, each in own_packets.items()
    }
    trigger_g = config.events.trigger_g
    states: Mapping[str, FilterState]
    if replay:
        states = replay.seeds
    else:
        states = {n: _initial_state(e, own_calibration[n], trigger_g) for n, e in ordered.items()}
    sensor = Sensor(settings, own_calibration, size, 0.0, states)
    sensor.bypasses = SensorBypasses(each for each in bypasses if each.sensor == sensor.id)
    for name, each in ordered.items():
        channel = sensor.add_channel(name, 0.0)
        for packet in chain.from_iterable(map(sensor.bypasses.judged, each)):
            for segment in channel.segments(packet, 0.0):
                channel.add(segment, in_event=True)
        channel.flush()
    return sensor


def _breaks(packet: Packet) -> int:
    return 1 + int(np.count_nonzero(np.diff(np.isfinite(packet.counts))))


def _initial_state(
    packets: Sequence[Packet], epochs: Sequence[Epoch], trigger_g: float
) -> FilterState:
    """The baseline is the mean of the lead-in if that is quiet, and else of the whole record."""
    found = [(packet, epoch_at(epochs, packet.start_ns)) for packet in packets]
    values_g = np.concatenate([[], *(p.counts * np.float64(e.g_per_count) for p, e in found if e)])
    if not len(values_g := values_g[np.isfinite(values_g)]):
        return {}
    lead_g = values_g[: round(LEAD_IN_S * packets[0].rate_hz)]
    quiet = np.abs(lead_g - lead_g.mean()).max() <= trigger_g
    baseline_g = float(lead_g.mean() if quiet else values_g.mean())
    return {"baseline": baseline_g, "anchor": baseline_g, "weight": LEAD_IN_S, "rested": 1}
