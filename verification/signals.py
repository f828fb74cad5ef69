"""How near sound, real records come to each test that calls a signal a fault.

A row is a `Threshold`. It imports its limit from the engine, so the page cannot fall behind.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import obspy
from scipy.ndimage import maximum_filter1d

from obewatch.core.calibration import Calibration, Epoch
from obewatch.core.messages import SensorResult
from obewatch.core.packet import Packet
from obewatch.core.settings.site import Config
from obewatch.core.times import to_ns
from obewatch.core.units import NS
from obewatch.criteria.limits import limits_for
from obewatch.engine.analysis import analyze
from obewatch.engine.channel import glitches, repair, vibration
from obewatch.engine.channel.buffer import BufferSize, ChannelBuffer
from obewatch.engine.channel.segment import Segment
from obewatch.engine.channel.state import Records, Samples
from obewatch.engine.event import axes, cross_check, quiet, remnants, witnesses
from obewatch.engine.evidence import aligned
from obewatch.inputs.files.reading import read_recording
from verification import machinery
from verification.records import TRIGGER_G
from verification.report import Section

COUNTS_PER_G = 2**21  # of the files in `shaking`
FAULTY_SENSORS = ("XX.8040.D3.HN",)
STEPS = 10  # to a second: the alignments that are tried, and the looks at the glitch detector


class Window(NamedTuple):
    """One loud second of a sensor."""

    first: int  # the number of its first sample
    steep: bool  # as was the second before it, if that was loud
    spread: float
    change_spread: float
    weakest_share: float


@dataclass(frozen=True, eq=False)
class RealSensor:
    name: str
    result: SensorResult
    config: Config
    rows_g: Samples  # the motion of its three components
    rate_hz: float
    start_ns: int

    @cached_property
    def windows(self) -> list[Window]:
        found, count, sideways = [], int(self.rate_hz), set()
        vertical = [each.vertical for each in self.result.components].index(True)
        for first in range(0, self.rows_g.shape[1] - count, count // STEPS):
            products, changes, peak_g, _ = axes.moments(self.rows_g, first, first + count)
            if peak_g.max() > TRIGGER_G and changes.diagonal().all():  # some files have padding
                line, along_g, across_g = axes.fit_line(products)
                _, along_change_g, across_change_g = axes.fit_line(changes)
                spreads = across_g / along_g, across_change_g / along_change_g
                share = min(axes.weakest_share(products), axes.weakest_share(changes))
                if abs(line[vertical]) <= axes.STEEP:
                    sideways.add(first)
                steep = sideways.isdisjoint({first, first - count})
                found.append(Window(first, steep, *spreads, share))
        return found

    @cached_property
    def detector(self) -> Records:
        """The glitch detector's state at each step through the shaking, with times in seconds."""
        loud = np.flatnonzero(np.abs(self.rows_g).max(axis=0) > TRIGGER_G)
        step, looks = int(self.rate_hz) // STEPS, [(0.0, 0.0, 0.0)]
        size = BufferSize(self.config, int(self.rows_g.shape[1] / self.rate_hz) + 30, 0)
        limits = limits_for(self.config.obe, vertical=False)
        for row_g in self.rows_g.astype(float) if len(loud) else ():
            buffer = ChannelBuffer(size, limits, self.rate_hz, {"baseline": 0.0, "weight": 5.0})
            det, first = buffer.arrays.detector[0], 0
            for stop in range(loud[0] + 1, min(loud[-1] + 50 * step, len(row_g)), step):
                start_ns = round(first * NS / self.rate_hz)
                buffer.append(Segment(row_g[first:stop], 1.0, start_ns, NS / self.rate_hz))
                held = (stop - det.held_from) * det.unconfirmed
                excursion = (stop - det.excursion_from) * (det.excursion_from >= 0)
                looks.append((held, excursion, det.offset_count))
                first = stop
        names = "held_s", "excursion_s", "offset_s"
        return np.rec.fromarrays(np.transpose(looks) / self.rate_hz, names=names)

    def growth_at_proof(self) -> Iterator[float]:
        """Of the component that completes the proof by rg1.166."""
        if proof := self.result.exceeded_at:
            [last, *_] = (
                c for c in self.result.rules["rg1.166"].comparisons if c.exceeded_at == proof
            )
            row_g = self.rows_g[
                [each.id for each in self.result.components].index(last.component or "")
            ]
            stop = round((to_ns(proof) - self.start_ns) / NS * self.rate_hz) + 1
            yield axes.growth(row_g, 0, stop, self.rate_hz)

    @cached_property
    def seconds_g(self) -> Samples:
        """The motion by axis, whole UTC second and sample."""
        count = int(self.rate_hz)
        rows_g = self.rows_g[:, round(-self.start_ns % NS * self.rate_hz / NS) :]
        return rows_g[:, : rows_g.shape[1] // count * count].reshape(3, -1, count)

    @cached_property
    def swings_g(self) -> Samples:
        """By axis and second: half the range, or that of a second beside it if that is more."""
        return np.asarray(maximum_filter1d(np.ptp(self.seconds_g, axis=2) / 2, 3))

    @property
    def level_g(self) -> float:
        return max(self.levels_g)

    @cached_property
    def levels_g(self) -> list[float]:
        spectra = [each.spectrum for each in self.result.components if each.spectrum]
        grid_hz = limits_for(self.config.obe, vertical=False).frequency_hz
        return [float(np.interp(grid_hz, s.frequency_hz, s.psa_g).mean()) for s in spectra]


Found = Iterator[tuple[float, str]]  # each value, and where it was measured
Measure = Callable[[Sequence[RealSensor]], Found]


class Threshold(NamedTuple):
    test: str
    reason: str
    fault_when: Literal["under", "over"]
    limit: float
    measure: Measure
    unit: str = ""


def each_sensor(values: Callable[[RealSensor], Iterator[float] | Sequence[float]]) -> Measure:
    return lambda sensors: ((value, s.name) for s in sensors for value in values(s))


def _spreads(*, steep: bool) -> Measure:
    return each_sensor(
        lambda sensor: [
            min(w.spread, w.change_spread) if w.spread < axes.JAGGED_SPREAD else w.spread
            for w in sensor.windows
            if w.steep == steep
        ]
    )


def _jagged(sensor: RealSensor) -> list[float]:
    return [w.spread for w in sensor.windows if not w.steep and w.change_spread < axes.MIN_SPREAD]


def _lasting_change_spreads(sensor: RealSensor) -> list[float]:
    by_first = {window.first: window.change_spread for window in sensor.windows}
    steps = np.arange(axes.JAGGED_S) * int(sensor.rate_hz)
    return [max(by_first.get(first + step, np.inf) for step in steps) for first in by_first]


def _weakest_swings(sensor: RealSensor) -> list[float]:
    peaks_g, least_g = np.abs(sensor.seconds_g).max(axis=(0, 2)), sensor.swings_g.min(axis=0)
    return list((least_g / np.maximum(peaks_g, TRIGGER_G))[(peaks_g > TRIGGER_G) & (least_g > 0)])


def _whole_growth(sensor: RealSensor) -> list[float]:
    row_g = sensor.rows_g[np.abs(sensor.rows_g).max(axis=1).argmax()]
    return [axes.growth(row_g, 0, len(row_g), sensor.rate_hz)]


def _over_the_event(louder: RealSensor, other: RealSensor) -> float:
    return louder.level_g / other.level_g


def _in_one_second(louder: RealSensor, other: RealSensor) -> float:
    """The records of one array begin together."""
    count = min(louder.seconds_g.shape[1], other.seconds_g.shape[1])
    seconds_g, swings_g = louder.seconds_g[:, :count], other.swings_g[:, :count].max(axis=0)
    rms_g = np.sqrt(np.square(seconds_g).mean(axis=2).sum(axis=0))
    loud = np.abs(seconds_g).max(axis=(0, 2)) > TRIGGER_G
    return float((rms_g[loud] / swings_g[loud]).max(initial=0))


def _ratio_range(witness: RealSensor, voter: RealSensor) -> float:
    count = min(witness.seconds_g.shape[1], voter.seconds_g.shape[1])
    loud = np.abs(witness.seconds_g[:, :count]).max(axis=(0, 2)) > TRIGGER_G
    own_g, its_g = (each.swings_g[:, :count].max(axis=0)[loud] for each in (voter, witness))
    ratios = np.sort(own_g / its_g)[quiet.EDGES :]
    return float(ratios[-1] / ratios[0]) if len(ratios) else 1.0


def _weakest_peak(sensor: RealSensor) -> list[float]:
    peaks_g = np.abs(sensor.rows_g).max(axis=1)
    return [peaks_g.min() / peaks_g.max()] if peaks_g.max() > TRIGGER_G else []


def _boreholes(ratio: Callable[[RealSensor, RealSensor], float], *, of_surface: bool) -> Measure:
    """In a KiK-net pair the surface sensor is 02, and in the Anchorage array it is D0."""

    def measure(sensors: Sequence[RealSensor]) -> Found:
        for surface in sensors:
            station, _, location = surface.result.id.removesuffix(".HN").rpartition(".")
            for deep in sensors if location in ("02", "D0") else ():
                if deep is not surface and deep.result.id.startswith(f"{station}."):
                    yield ratio(surface, deep) if of_surface else ratio(deep, surface), deep.name

    return measure


def _detector(field: str) -> Measure:
    return each_sensor(lambda sensor: [sensor.detector[field].max()])


AXES = [
    Threshold(
        "spread",
        "Scattering gives ground motion a share in every direction. An electrical fault is on one "
        "axis, or is one signal on several, and so lies along a line. The spread is a second's RMS "
        "across its best line, over that along it",
        "under", axes.MIN_SPREAD, _spreads(steep=False),
    ),
    Threshold(
        "spread of a steep line",
        "P waves come up within 18° of the vertical, and lie nearer to a line. They come first, "
        "so this limit does not hold straight after other shaking. It does when one axis is dead "
        "or missing",
        "under", axes.MIN_STEEP_SPREAD, _spreads(steep=True),
    ),
    Threshold(
        "spread of a jagged signal",
        "During an earthquake, noise and jumps stand out best in the changes between samples. If "
        "those fail the limits above, the samples need only be under this one, or under "
        f"{axes.OUTGROWN_SHARE:g} straight after a suspect second",
        "under", axes.JAGGED_SPREAD, each_sensor(_jagged),
    ),
    Threshold(
        "spread of lasting changes",
        "Noise can be smaller than the shaking that it rides on. This is the greatest spread of "
        f"the changes in {axes.JAGGED_S} s running. It counts if their RMS is above the trigger",
        "under", axes.MIN_SPREAD, each_sensor(_lasting_change_spreads),
    ),
    Threshold(
        "still axis",
        "A second in which the weakest axis has less than this share of the next one's RMS has "
        "only two live axes. It must pass the test of growth",
        "under", axes.STILL_AXIS_SHARE, each_sensor(lambda s: [w.weakest_share for w in s.windows]),
    ),
    Threshold(
        "growth",
        "An earthquake builds up, and a fault starts at full size. While an axis is still, late or "
        "missing, a peak is compared with that of the second before it rose. Measured at the proof",
        "over", axes.MAX_GROWTH, each_sensor(RealSensor.growth_at_proof),
    ),
    Threshold(
        "dead axis",
        "Shaking reaches every axis. This is the weakest axis's peak over the strongest one's",
        "under", quiet.DEAD_SHARE, each_sensor(_weakest_peak),
    ),
    Threshold(
        "dead axis with noise",
        "The same by the mean response from 1 to 10 Hz, which an open input's noise and hum miss",
        "under", quiet.DEAF_SHARE, each_sensor(lambda s: [min(s.levels_g) / s.level_g]),
    ),
    Threshold(
        "dead axis for a second",
        "The same for a loose connection: half an axis's range in a second or one beside it, over "
        "another's peak",
        "under", quiet.DEAD_SHARE, each_sensor(_weakest_swings),
    ),
]  # fmt: skip
SENSORS = [
    Threshold(
        "quieter than a foundation",
        "The surface moves more than the ground under it. This is a deep sensor's mean response "
        "from 1 to 10 Hz over that of the surface sensor above it",
        "over", witnesses.STANDING["foundation"].times_louder,
        _boreholes(_over_the_event, of_surface=False),
    ),
    Threshold(
        "quieter than another free-field sensor",
        "One may stand on rock and the other on soil. This is the surface over the deep sensor",
        "over", witnesses.STANDING["free-field"].times_louder,
        _boreholes(_over_the_event, of_surface=True),
    ),
    Threshold(
        "quieter than a foundation for a second",
        "A sensor can be unplugged for a part of the shaking. This is the deep sensor's RMS in a "
        "second, over half the surface sensor's range in that second or one beside it",
        "over", quiet.SECOND_MARGIN * witnesses.STANDING["foundation"].times_louder,
        _boreholes(_in_one_second, of_surface=False),
    ),
    Threshold(
        "quieter than another free-field sensor for a second",
        "The same, for the surface over the deep sensor",
        "over", quiet.SECOND_MARGIN * witnesses.STANDING["free-field"].times_louder,
        _boreholes(_in_one_second, of_surface=True),
    ),
    Threshold(
        "following a witness",
        "A loose connection is all or nothing. So single seconds count only if the two sensors' "
        "ratio in the others varies by less than this. Otherwise whole events decide",
        "over", quiet.MAX_RATIO_RANGE, _boreholes(_ratio_range, of_surface=False),
    ),
    Threshold(
        "blow",
        "A dropped load begins at full size, and casts no doubt on a quiet sensor. This is the "
        "growth to a record's peak. On a structure the limit is "
        f"{witnesses.STANDING['structure'].blow_growth:g}",
        "over", witnesses.STANDING["foundation"].blow_growth, each_sensor(_whole_growth),
    ),
]  # fmt: skip
GLITCHES = [
    Threshold(
        "unconfirmed peak",
        "Shaking swings again and again, so half-cycles soon confirm a peak. One that is held for "
        "this long is removed, unless it is a blip, a smooth pulse or a short burst",
        "over", glitches.LOOK_BACK_S, _detector("held_s"), " s",
    ),
    Threshold(
        "velocity excursion",
        "The ground's velocity comes back, and a step's does not. This is the time that a velocity "
        "of over 49 cm/s takes to halve",
        "over", glitches.RETURN_S, _detector("excursion_s"), " s",
    ),
    Threshold(
        "steady offset",
        "A small tilt keeps the velocity above 22 cm/s for longer than shaking does",
        "over", glitches.OFFSET_FAULT_S, _detector("offset_s"), " s",
    ),
]  # fmt: skip


def _steady(block_s: int, limit: float) -> Threshold:
    return Threshold(
        f"level for {vibration.BLOCKS * block_s} s",
        "An earthquake builds and decays. This is the greatest RMS over the least, in "
        f"{vibration.BLOCKS} blocks of {block_s} s",
        "under",
        limit,
        each_sensor(lambda s: machinery.spreads(s.rows_g, s.rate_hz, block_s)),
    )


MACHINERY = [
    Threshold(
        "above the band",
        "An earthquake has motion in the band where the OBE is judged. This is the share of the "
        "amplitude that is under 10 Hz, in the last 0.4 s or the last second",
        "under", vibration.MAX_BAND_SHARE,
        each_sensor(lambda s: machinery.band_shares(s.rows_g, s.rate_hz)),
    ),
    Threshold(
        "one sine",
        "An earthquake is broadband. In a sine, the sum of two samples is a fixed multiple of the "
        "one midway between them. This is the RMS by which that fails, over the signal's",
        "under", vibration.MAX_IMPURITY,
        each_sensor(lambda s: machinery.impurities(s.rows_g, s.rate_hz)),
    ),
    Threshold(
        "spectral line",
        "A machine's line shows even through shaking. This is the power of a second at a frequency "
        "above 10 Hz, over the mean from 3 to 6 Hz away on its louder side",
        "over", vibration.MIN_PROMINENCE,
        each_sensor(lambda s: machinery.prominences(s.rows_g, s.rate_hz, 1)),
    ),
    Threshold(
        "lasting line",
        "The same in two seconds, and from 1.5 to 3 Hz away. The engine tries it where the figure "
        f"above is over {vibration.HINT_PROMINENCE:g}",
        "over", vibration.MIN_PROMINENCE / 2,
        each_sensor(lambda s: machinery.prominences(s.rows_g, s.rate_hz, 2)),
    ),
    Threshold(
        "no slow motion",
        "Shaking that lasts comes from a large earthquake, and so has slow motion in it. This is "
        f"the greatest share under {vibration.SLOW_HZ:g} Hz in {vibration.BLOCKS} s whose RMS "
        f"agree within a factor of {vibration.MAX_QUICK_SPREAD:g}",
        "under", vibration.MAX_SLOW_SHARE,
        each_sensor(lambda s: machinery.slow_shares(s.rows_g, s.rate_hz)),
    ),
    *map(_steady, vibration.BLOCKS_S, vibration.MAX_SPREADS),
]  # fmt: skip

_MACHINERY_NOTES = [
    f"Every second that passes half the trigger is tried, at {machinery.STEPS} alignments. No "
    "record here is long enough to try the longest test of level.",
    f"On a free-field sensor, an amplitude above {vibration.MAX_FREE_FIELD_G:g} g is never taken "
    "for machinery.",
    "The codas of great earthquakes are nearly level, so those margins are thin. One that passed "
    "would end its event sooner, but only after the CAV of that level stretch had been counted.",
]
_SENSOR_NOTES = [
    "No record here is from a structure. One counts as far louder at "
    f"{witnesses.STANDING['structure'].times_louder:g} times the free field, and its motion and "
    "its word count half.",
    f"A quiet sensor is suspect only if {quiet.MATTERS_GAIN:g} times a louder one's shaking "
    "would exceed the rule, and the louder sensors weigh at least as much as the others.",
    "Single seconds count only if they remain once the two records are lined up in time, and if "
    f"they give over {quiet.MISSED_SHARE:g} of the witness's mean response from 1 to 10 Hz. A "
    "structure's count only above "
    f"{quiet.RINGING_SHARE:g} of its strongest, since it rings on.",
    "A witness in the ground bears out a suspect signal if it exceeds the rule. Any does if the "
    f"suspect sensor shows under {cross_check.UNSEEN_SHARE:g} of the witness's shaking apart from "
    f"the signal, and the signal is under {cross_check.TIMES_WITNESS['one_axis']:g} times that "
    f"shaking for one axis alone, or {cross_check.TIMES_WITNESS['same_signal']:g} times otherwise.",
]
_GLITCH_NOTES = [
    f"What is removed still opens an event if it is chatter: {repair.CHATTER_JUMPS} or more jumps "
    f"of a third of its range, at over {repair.CHATTER_PER_S:g} a second, with a mean size above "
    f"{repair.CHATTER_BUSY_SHARE:g} of its peak and over {2 * glitches.EXCURSION_GS:g} g·s in all.",
]
_AXES_NOTES = [
    f"One second of a slow swing is nearly straight. Under {axes.SLOW_HZ:g} Hz, the engine fits "
    f"the line to {axes.LEAD_S + 1} s. The figures above do without that allowance.",
    f"A fault that has begun goes on while the signal keeps {axes.LASTING_SHARE:g} of its size, "
    f"and the motion across its line stays under {axes.OUTGROWN_SHARE:g} of it.",
    f"Until {remnants.AFTER_GLITCH_S} s after a step or a spike, a second may hold a remnant of it "
    f"if its Σa is above {remnants.MAX_LOPSIDED:g} of its Σ|a|. So may those after a fault that "
    f"began at full size and lasted {remnants.MIN_FAULT_S} s, while the channel keeps "
    f"{axes.LASTING_SHARE:g} of its size and has under {remnants.DROWNED_TIMES:g} times that.",
    "A signal that began on two axes is judged by its start for as long as the changes on the "
    f"third stay under {axes.OUTGROWN_SHARE:g} of theirs.",
]
TABLES: list[tuple[str, Sequence[Threshold], Sequence[str]]] = [
    ("A sensor's axes", AXES, _AXES_NOTES),
    ("A site's sensors", SENSORS, _SENSOR_NOTES),
    ("The glitch detector", GLITCHES, _GLITCH_NOTES),
    ("Steady vibration", MACHINERY, _MACHINERY_NOTES),
]


def shaking_file(path: Path) -> tuple[dict[str, list[Packet]], Calibration]:
    packets: dict[str, list[Packet]] = {}
    for trace in obspy.read(path):
        packet = Packet(trace.id, trace.stats.starttime.ns, trace.stats.sampling_rate, trace.data)
        packets.setdefault(trace.id, []).append(packet)
    return packets, {name: [Epoch(1 / COUNTS_PER_G, name.endswith("Z"))] for name in packets}


def sound_sensors(records: Path, shaking: Path) -> list[RealSensor]:
    inputs = {path.stem: shaking_file(path) for path in sorted(shaking.glob("*.mseed"))}
    for key in sorted(records.glob("*/expected.json")):
        if key.parent.name not in inputs:
            recording = read_recording([key.parent])
            inputs[key.parent.name] = dict(recording.packets), recording.calibration
    sensors = []
    for name, (packets, calibration) in inputs.items():
        evidence = analyze(packets, calibration)
        results = evidence.document.sensors
        for result in (each for each in results if each.id not in FAULTY_SENSORS):
            motions = [evidence.motions[each.id] for each in result.components]
            label = f"{name} {result.id.split('.')[2]}" if len(results) > 1 else name
            start_ns = min(motion.start_ns for motion in motions)
            sensors.append(RealSensor(label, result, evidence.config, *aligned(motions), start_ns))
    return sensors


def sections(sensors: Sequence[RealSensor]) -> Iterator[Section]:
    yield Section(
        "Signal tests",
        "These tests tell a fault from an earthquake. [Methods](methods.md#cross-checks) says what "
        "follows when one fails. Each row gives the nearest that any of "
        f"{len(sensors)} sound, real sensors comes to the threshold, as recorded, and the "
        f"margin as a factor. Seconds above the trigger are tried at {STEPS} alignments.\n\n"
        "`make verify` prints these figures, and fails if a sound record crosses a threshold. "
        "`python -m verification --signal-tests --markdown > docs/signal-tests.md` writes this "
        "page. It needs `../shared/records` and `../shared/shaking`, which are not part of the "
        "repository. The thresholds were chosen with these records in view, so other records may "
        "come nearer.",
    )
    header = "Test", "Reason", "Suspect when", "Nearest real record", "Margin"
    for title, thresholds, notes in TABLES:
        rows, broken = [], []
        for each in thresholds:
            under = each.fault_when == "under"
            value, where = (min if under else max)(each.measure(sensors), default=(0.0, ""))
            margin = (value / each.limit if under else each.limit / value) if value else np.inf
            nearest = f"{value:.3g}{each.unit}, {where}" if value else "none comes near"
            factor = "BROKEN" if margin <= 1 else f"{margin:.1f}" if value else ""
            limit = f"{each.fault_when} {each.limit:g}{each.unit}"
            rows.append((each.test, each.reason, limit, nearest, factor))
            broken += [f"{title}: {each.test}"] if margin <= 1 else []
        yield Section(title, "", header, rows, notes, broken)
    yield Section(
        "The data",
        "Besides the networks that [Verification](verification.md#the-data) credits, the records "
        "are by NIED (KiK-net), GeoNet, Taiwan's Central Weather Administration, the University of "
        "Southern California and UNAM. The KiK-net pairs are as distributed with "
        "Seismic-Intensity-Measure, and the rest with USGS gmprocess.",
    )
