"""The real records, read and judged by obewatch."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from obewatch.core.calibration import epoch_at
from obewatch.core.messages import Component, SensorResult
from obewatch.core.settings.site import SensorSettings
from obewatch.core.times import to_ns
from obewatch.core.units import NS
from obewatch.criteria.limits import Limits, limits_for
from obewatch.engine.analysis import ReplayState, analyze
from obewatch.engine.evidence import Evidence, aligned
from obewatch.inputs.files.reading import read_recording
from obewatch.inputs.files.recording import Recording
from verification.reference import Floats

TRIGGER_G = 0.01
# A small CAV is not compared: one window more or less changes all of it, but no verdict.
TELLING_CAV_GS = 0.08


@dataclass(frozen=True, eq=False)
class Trace:
    result: Component
    limits: Limits
    rate_hz: float
    start_ns: int
    raw_g: Floats
    motion_g: Floats  # as the engine judged it
    tracked_g: Floats  # the same, with the baseline that the daemon would have tracked

    @property
    def start_s(self) -> float:
        return self.start_ns % NS / NS


@dataclass(frozen=True, eq=False)
class Sensor:
    result: SensorResult
    key: dict[str, Any]
    traces: list[Trace]
    rows_g: Floats  # its components on one time grid

    @property
    def triggered(self) -> bool:
        return bool(np.abs(self.rows_g).max() > TRIGGER_G)


def keyed_sensors(folder: Path) -> list[Sensor]:
    """Every sensor of the records that come with an answer key."""
    sensors = []
    for path in sorted(folder.glob("*/expected.json")):
        recording = read_recording([path.parent])
        held = analyze(recording.packets, recording.calibration)
        tracked = _tracked(recording, held)
        results = {result.id: result for result in held.document.sensors}
        for name, key in json.loads(path.read_text("utf-8")).items():
            components = results[name].components
            traces = [_trace(each, recording, held, tracked) for each in components]
            rows_g, _ = aligned([held.motions[each.id] for each in components])
            sensors.append(Sensor(results[name], key, traces, rows_g.astype(float)))
    return sensors


def _tracked(recording: Recording, held: Evidence) -> Evidence:
    """Replaying with no filter states acts like a daemon that started with the record."""
    document = held.document
    settings = [SensorSettings.model_construct(id=sensor.id) for sensor in document.sensors]
    start_ns, stop_ns = to_ns(document.start), to_ns(document.end)
    replica = ReplayState(document.event_id, start_ns // NS, stop_ns // NS, start_ns, False, {})
    config = held.config.model_copy(update={"sensors": settings})
    return analyze(recording.packets, recording.calibration, config, replica)


def _trace(result: Component, recording: Recording, held: Evidence, tracked: Evidence) -> Trace:
    motion = held.motions[result.id]
    epoch = epoch_at(recording.calibration[result.id], motion.start_ns)
    assert epoch is not None
    counts = np.concatenate([packet.counts for packet in recording.packets[result.id]])
    return Trace(
        result,
        limits_for(held.config.obe, vertical=result.vertical),
        motion.rate_hz,
        motion.start_ns,
        counts * np.float64(epoch.g_per_count),
        motion.acceleration_g.astype(float),
        tracked.motions[result.id].acceleration_g.astype(float),
    )
