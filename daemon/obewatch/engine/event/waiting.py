"""How long an event waits for data that have not come. Only this depends on the engine's clock."""

from collections.abc import Callable, Sequence

from obewatch.core.settings.site import Config
from obewatch.engine.channel.state import NEVER
from obewatch.engine.event.snapshot import Snapshot
from obewatch.engine.sensor import Sensor

NAMING_WAIT_S = 1.0  # for other channels, which may show an earlier trigger
BACKFILL_WAIT_S = 2.0  # before closing on incomplete data
LATE_WAIT_S = 60.0  # for a late sensor, when there is no verdict without it


class EventTimers:
    """Decides when one event may be named, and when it may close."""

    def __init__(self, config: Config, now_s: float) -> None:
        self._config = config
        self._created_s = self._last_data_s = now_s
        self._last_snapshot_s: float | None = None
        self._first_sensor_done_s: float | None = None
        self._slowest_sensor = 0

    def data_arrived(self, now_s: float) -> None:
        self._last_data_s = now_s

    def extended(self) -> None:
        self._first_sensor_done_s = None

    def reopened(self) -> None:
        self._last_snapshot_s = self._first_sensor_done_s = None

    def can_be_named(self, sensors: Sequence[Sensor], trigger_ns: int, now_s: float) -> bool:
        waited = now_s - self._created_s >= NAMING_WAIT_S
        return waited or self._all_past(sensors, trigger_ns, now_s)

    def closing_snapshot(
        self,
        take_snapshot: Callable[[], Snapshot],
        sensors: Sequence[Sensor],
        start_ns: int,
        stop_ns: int,
        now_s: float,
        *,
        on_tick: bool,
        revising: bool,
    ) -> Snapshot | None:
        """The event as it ends, or None while it should wait.

        A snapshot is slow, so a packet causes at most one trial, and the ticks make the others.
        """
        config, last_s = self._config, self._last_snapshot_s
        if self._all_past(sensors, stop_ns, now_s, start_ns):
            if now_s - self._last_data_s >= BACKFILL_WAIT_S:
                return take_snapshot()
            if last_s is None or (on_tick and last_s < self._last_data_s):
                self._last_snapshot_s, snapshot = now_s, take_snapshot()
                heard = [s for s in snapshot.sensors if any(each.samples for each in s.components)]
                if heard and all(sensor.complete for sensor in heard):
                    return snapshot
        elif on_tick and any(_has_passed(sensor, stop_ns) for sensor in sensors):
            if self._first_sensor_done_s is None:
                self._first_sensor_done_s = self._last_snapshot_s = last_s = now_s
            if now_s - self._first_sensor_done_s >= LATE_WAIT_S:
                return take_snapshot()
            if not revising and now_s - (last_s or 0) >= config.health.stale_after_s:
                self._last_snapshot_s, snapshot = now_s, take_snapshot()
                # The foundations must not decide for a free-field sensor that is only late.
                voters = [sensor for sensor in sensors if sensor.votes]
                awaited = snapshot.falls_back and not self._all_past(voters, stop_ns, now_s)
                if snapshot.verdict(config.obe.rule) != "indeterminate" and not awaited:
                    return snapshot
        return None

    def _all_past(
        self, sensors: Sequence[Sensor], time_ns: int, now_s: float, start_ns: int = -NEVER
    ) -> bool:
        """Whether every channel has passed this time, has fallen silent, or is bypassed then.

        Nor is one waited for whose clock was set back to before `start_ns`, as that may take days.
        """
        silent_s = now_s - self._config.health.stale_after_s
        for step in range(len(sensors)):
            # Begin with the sensor that was slowest last time, as it most likely still is.
            sensor = sensors[(self._slowest_sensor + step) % len(sensors)]
            awaited = sensor.awaited_s > silent_s
            lacking = len(sensor.channels) < 3 and (awaited or sensor.waiting_since_s > silent_s)
            behind = lacking or any(
                channel.summed_ns < time_ns
                and (awaited or channel.heard_s > silent_s)
                and not channel.was_set_back_before(start_ns)
                for channel in sensor.channels.values()
            )
            if behind and not sensor.bypasses.covers(time_ns):
                self._slowest_sensor += step
                return False
        return True


def _has_passed(sensor: Sensor, time_ns: int) -> bool:
    return sum(channel.summed_ns >= time_ns for channel in sensor.channels.values()) >= 3
