"""Each channel's faults as of now, and whether the site can still see an earthquake."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from obewatch.core.calibration import calibration_warnings
from obewatch.core.messages import ChannelHealth, Fault, SensorHealth
from obewatch.core.packet import code_of
from obewatch.core.settings.site import Config
from obewatch.core.units import NS
from obewatch.engine.bypass import bypass_text
from obewatch.engine.channel.channel import Channel
from obewatch.engine.channel.segment import ADVISED_RATE_HZ
from obewatch.engine.sensor import Sensor

SHOWN_DATA_S = 30  # a fault that has passed is still shown for this much of the channel's data
SHOWN_S = 2.0  # and for at least this much of our time, so that a backlog's faults are seen too

_TEXTS: dict[Fault, str] = {
    "stale": "no new data",
    "late": "data arrive late",
    "gap": "a gap in the data",
    "overlap": "two different sets of samples for the same time",
    "clipped": "clipped",
    "stuck": "stuck at one value",
    "spike": "a spike",
    "step": "a step in the resting level",
    "drift": "the resting level drifts",
    "bad_time": "doubtful or jumping time stamps",
    "future_time": "time stamps in the future",
    "wrong_rate": "a wrong or changed sample rate",
    "low_rate": "under 100 samples a second, so peaks may read low",
    "uncalibrated": "no calibration for the present date",
    "one_axis": "moves while the other axes do not, unlike the ground",
    "same_signal": "carry one and the same signal, unlike the ground",
    "abrupt": "a signal began at full size, unlike an earthquake",
    "too_quiet": "far quieter than the rest of the site",
    "calibrating": "the recorder is sending a calibration signal",
    "noisy": "steady vibration or hum above the trigger level, which can hide weak shaking",
}


class Condition(NamedTuple):
    """A sensor's health without its figures, which is cheap to make and to compare."""

    faults: dict[str, tuple[Fault, ...]]  # by channel
    unusable: tuple[str, ...]  # channels
    lacks: str | None  # what is wrong with its set of components, in words for the operator

    @property
    def usable(self) -> bool:
        return not self.unusable and not self.lacks and len(self.faults) >= 3

    def problems(self, *, leaving_out: Fault | None = None) -> list[str]:
        names: dict[Fault, list[str]] = {}
        for channel, faults in self.faults.items():
            for fault in faults:
                names.setdefault(fault, []).append(code_of(channel))
        texts = [f"{', '.join(names[f])}: {_TEXTS[f]}" for f in names if f != leaving_out]
        return [self.lacks, *texts] if self.lacks else texts


def examine(sensor: Sensor, config: Config, now_s: float, wall_ns: int) -> Condition:
    """The sensor's condition now. This also forgets old faults and sets `usable_at_s`."""
    silent_s = now_s - config.health.stale_after_s
    channels = list(sensor.channels.values())
    if len(flowing := [channel for channel in channels if channel.heard_s > silent_s]) >= 3:
        channels = flowing  # the silent ones are codes that the sensor no longer uses
    faults = {c.id: tuple(_faults(c, config, now_s, wall_ns)) for c in channels}
    unusable = [c.id for c in channels if c.refusal or {"stale", "stuck"} & {*faults[c.id]}]

    lacks = None
    if len(channels) < 3 and sensor.waiting_since_s <= silent_s:
        lacks = f"only {len(channels)} of 3 components send data" if channels else "no data"
        for name in sensor.missing(wall_ns):
            faults[name] = ("stale",)
            unusable.append(name)
    elif len(channels) >= 3 and not any(channel.epoch.vertical for channel in channels):
        lacks = "no component is known to be the vertical; name it in the site file"
    condition = Condition(faults, tuple(unusable), lacks)
    if condition.usable:
        sensor.usable_at_s = min(channel.heard_s for channel in channels)
    return condition


def usable_voters(sensors: Iterable[Sensor], config: Config, now_s: float) -> int:
    """Free-field sensors that have been usable within `stale_after_s`, and are not bypassed."""
    silent_s = now_s - config.health.stale_after_s
    return sum(s.votes and s.usable_at_s > silent_s and not s.bypasses.running for s in sensors)


def fallback_is_usable(sensors: Iterable[Sensor], config: Config, now_s: float) -> bool:
    """It takes every foundation sensor to clear an event, so it takes them all not to be blind."""
    silent_s = now_s - config.health.stale_after_s
    usable = [s.usable_at_s > silent_s and not s.bypasses.running for s in sensors if s.falls_back]
    return bool(usable) and all(usable)


def describe_health(sensor: Sensor, condition: Condition, wall_ns: int) -> SensorHealth:
    channels = []
    for name, faults in sorted(condition.faults.items()):
        buffer = sensor.channels[name].buffer if name in sensor.channels else None
        channels.append(
            ChannelHealth(
                id=name,
                usable=name not in condition.unusable,
                faults=list(faults),
                rate_hz=buffer.rate_hz if buffer else None,
                background_g=buffer.background_g if buffer else None,
                baseline_g=buffer.baseline_g if buffer else None,
                data_age_s=round((wall_ns - buffer.end_ns) / NS, 3) if buffer else None,
            )
        )
    warnings = calibration_warnings((c.id, c.epoch) for c in sensor.channels.values())
    bypass = sensor.bypasses.running
    return SensorHealth(
        id=sensor.id,
        role=sensor.settings.role,
        usable=condition.usable and not bypass,
        bypass=bypass,
        problems=([bypass_text(bypass)] if bypass else []) + condition.problems() + warnings,
        channels=channels,
    )


def _faults(channel: Channel, config: Config, now_s: float, wall_ns: int) -> Iterator[Fault]:
    buffer, settings = channel.buffer, config.health
    present: list[Fault] = [channel.refusal] if channel.refusal else []
    if channel.heard_s <= now_s - settings.stale_after_s:
        present += [] if channel.refusal else ["stale"]
    elif buffer:
        age_s = (wall_ns - buffer.end_ns) / NS - (now_s - channel.heard_s)
        if age_s > settings.late_after_s:
            present.append("late")
        elif age_s < -settings.future_after_s:
            present.append("future_time")
    if buffer and buffer.stuck:
        present.append("stuck")
    if buffer and buffer.rate_hz < ADVISED_RATE_HZ:
        present.append("low_rate")
    yield from present

    for fault, (seen_s, seen_ns) in list(channel.faults.recent.items()):
        passed = buffer is not None and abs(buffer.end_ns - seen_ns) >= SHOWN_DATA_S * NS
        if now_s - seen_s >= (SHOWN_S if passed or fault == "stuck" else SHOWN_DATA_S):
            del channel.faults.recent[fault]
        elif fault not in present:
            yield fault
