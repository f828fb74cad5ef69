"""How long an event waits for data that have not come. Only this depends on the engine's clock."""

from collections.abc import Sequence

from obewatch.core.units import NS
from obewatch.engine.channel.ring import ALLOWANCE_NS
from obewatch.engine.event.event import Event
from obewatch.engine.event.snapshot import Snapshot
from obewatch.engine.sensor import Sensor

NAMING_WAIT_S = 1.0  # for other channels, which may show an earlier trigger
BACKFILL_WAIT_S = 2.0  # before closing on incomplete data
LATE_WAIT_S = 60.0  # for a late sensor, when there is no verdict without it


def can_be_named(event: Event, sensors: Sequence[Sensor], now_s: float) -> bool:
    waited = now_s - event.noticed_s >= NAMING_WAIT_S
    return waited or _all_past(event, sensors, event.trigger_s * NS, now_s)


def closing_snapshot(
    event: Event, sensors: Sequence[Sensor], now_s: float, *, ticking: bool
) -> Snapshot | None:
    """The event as it ends, if it has waited long enough. Slow looks are left to the ticks."""
    stop_ns, config = event.stop_s * NS - ALLOWANCE_NS, event.config
    if _all_past(event, sensors, stop_ns, now_s):
        if now_s - event.touched_s >= BACKFILL_WAIT_S:
            return event.snapshot(sensors, closing=True)
        if event.looked_s is None or (ticking and event.looked_s < event.touched_s):
            event.looked_s, snapshot = now_s, event.snapshot(sensors, closing=True)
            heard = [s for s in snapshot.sensors if any(part.samples for part in s.parts)]
            if heard and all(sensor.complete for sensor in heard):
                return snapshot
    elif ticking and any(_has_passed(sensor, stop_ns) for sensor in sensors):
        if event.first_done_s is None:
            event.first_done_s = event.looked_s = now_s
        if now_s - event.first_done_s >= LATE_WAIT_S:
            return event.snapshot(sensors, closing=True)
        if not event.revising and now_s - (event.looked_s or 0) >= config.health.stale_after_s:
            event.looked_s, snapshot = now_s, event.snapshot(sensors, closing=True)
            if snapshot.verdict(config.obe.rule) != "indeterminate":
                return snapshot
    return None


def _all_past(event: Event, sensors: Sequence[Sensor], time_ns: int, now_s: float) -> bool:
    """Whether every channel has passed this time, or has fallen silent."""
    silent_s = now_s - event.config.health.stale_after_s
    for step in range(len(sensors)):
        # Begin with the sensor that was waited for last time, as it most likely still is.
        sensor = sensors[(event.laggard + step) % len(sensors)]
        lacking = len(sensor.channels) < 3 and sensor.waiting_since_s > silent_s
        if lacking or any(
            channel.summed_ns < time_ns and channel.heard_s > silent_s
            for channel in sensor.channels.values()
        ):
            event.laggard += step
            return False
    return True


def _has_passed(sensor: Sensor, time_ns: int) -> bool:
    return sum(channel.summed_ns >= time_ns for channel in sensor.channels.values()) >= 3
