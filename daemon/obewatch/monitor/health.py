"""The rounds that notice what has not happened: silent sensors, lost links, a failing disk."""

import asyncio
import shutil
import time
from collections.abc import Callable, Sequence
from typing import NoReturn

from obewatch.core.messages import AlarmKind, Health
from obewatch.core.times import now
from obewatch.engine import health
from obewatch.engine.engine import Engine
from obewatch.engine.health import Condition
from obewatch.inputs.seedlink.client import SeedLinkClient
from obewatch.monitor.obe_state import ObeState
from obewatch.outputs.mqtt.publisher import Publisher

HEALTH_EVERY_S = 10.0
DISK_EVERY_S = 5.0


class HealthMonitor:
    def __init__(
        self,
        engine: Engine,
        board: ObeState,
        clients: Sequence[SeedLinkClient],
        publisher: Publisher | None,
        storage_errors: Callable[[], Sequence[str | None]],
    ) -> None:
        self.blind_s = 0.0
        self.blind_reason: str | None = None  # a cause other than the sensors
        self.conditions: dict[str, Condition] = {}
        self._engine, self._config = engine, engine.config
        self._board, self._alarms = board, board.alarms
        self._clients, self._publisher, self._storage_errors = clients, publisher, storage_errors
        self._up_at_s: dict[tuple[AlarmKind, str | None], float] = {}
        self._examined_s = self._told_s = -HEALTH_EVERY_S
        self._alarmed: dict[str, Condition] = {}
        self._causes: dict[str, set[str]] = {}  # by sensor, since its alarm was raised
        self._every_s = min(engine.config.health.stale_after_s / 12, 1)
        self._low_space: str | None = None

    def round(self, now_s: float) -> None:
        self._alarms.expire(now())
        if now_s - self._examined_s >= self._every_s:
            self._sensors(now_s)
        for client in self._clients:
            source = client.source
            text = f"No link to the SeedLink server {source.address}"
            self._link("source_down", source.name, None if client.connected else text, now_s)
        if self._publisher:
            self._link("broker_down", None, self._publisher.trouble, now_s)
        errors = [error for error in self._storage_errors() if error]
        text = f"The data folder cannot be written ({errors[0]})" if errors else ""
        self._alarms.set("storage", None, text or None)
        self._alarms.set("storage", "space", self._low_space)

    def heard_enough(self) -> bool:
        """Whether enough free-field sensors have been usable since the start."""
        heard = sum(s.votes and s.usable_at_s > 0 for s in self._engine.sensors.values())
        return heard >= self._config.obe.votes_needed

    def health(self) -> Health:
        wall_ns, sensors = time.time_ns(), self._engine.sensors
        described = [
            health.describe_health(sensors[name], condition, wall_ns)
            for name, condition in self.conditions.items()
        ]
        return Health(**self._board.origin, time=now(), sensors=described)

    async def watch_disk(self) -> NoReturn:
        folder, least_mb = self._config.site.data_dir, self._config.storage.min_free_mb
        while True:
            try:
                low = (await asyncio.to_thread(shutil.disk_usage, folder)).free < least_mb * 2**20
                self._low_space = f"The data disk has under {least_mb} MB free" if low else None
            except OSError as error:
                self._low_space = f"The data folder cannot be reached: {error.strerror}"
            await asyncio.sleep(DISK_EVERY_S)

    def _sensors(self, now_s: float) -> None:
        config, sensors, wall_ns = self._config, self._engine.sensors, time.time_ns()
        conditions = {
            name: health.examine(s, config, now_s, wall_ns) for name, s in sensors.items()
        }
        needed = config.obe.votes_needed
        if self.blind_reason:
            self._alarms.set("blind", None, self.blind_reason)
        elif health.usable_voters(sensors.values(), config, now_s) < needed:
            self._alarms.set("blind", None, _blind_text(needed))
        elif self.heard_enough():
            self._alarms.set("blind", None, None)
        if self._board.obe.blind:
            self.blind_s += now_s - max(self._examined_s, 0)

        for name, condition in conditions.items():
            # Until a sensor has had time to be heard, its alarm stays as it was before the start.
            heard = sensors[name].usable_at_s > 0 or now_s >= config.health.stale_after_s
            if heard and condition != self._alarmed.get(name):
                self._alarmed[name] = condition
                self._alarm_for(name, condition)
        changed = conditions != self.conditions
        self.conditions, self._examined_s = conditions, now_s
        if changed or now_s - self._told_s >= HEALTH_EVERY_S:
            self._told_s = now_s
            self._board.tell(self.health())

    def _alarm_for(self, name: str, condition: Condition) -> None:
        problems = "; ".join(condition.problems(leaving_out="low_rate"))
        causes: set[str] = {fault for faults in condition.faults.values() for fault in faults}
        causes |= {"stale"} if condition.lacks else set()
        known = self._causes.pop(name, causes)
        if problems:
            self._causes[name] = known | causes
            alarm = self._alarms.worsen if causes - known else self._alarms.set
            alarm("sensor_fault", name, f"{name}: {problems}")
        else:
            self._alarms.set("sensor_fault", name, None)

    def _link(self, kind: AlarmKind, subject: str | None, text: str | None, now_s: float) -> None:
        """A link that comes straight back is no alarm."""
        if text is None:
            self._up_at_s[kind, subject] = now_s
            self._alarms.set(kind, subject, None)
        elif (
            now_s - self._up_at_s.setdefault((kind, subject), now_s)
            >= self._config.health.stale_after_s
        ):
            self._alarms.set(kind, subject, text)

    def forget_removed(self) -> None:
        """Clear the stored alarms of things that the site file no longer has."""
        present: dict[AlarmKind, set[str | None]] = {
            "sensor_fault": set(self._engine.sensors),
            "source_down": {client.source.name for client in self._clients},
            "broker_down": {None} if self._publisher else set(),
        }
        for kind, subjects in present.items():
            for alarm in self._alarms.active(kind):
                if alarm.subject not in subjects:
                    self._alarms.set(kind, alarm.subject, None)


def _blind_text(needed: int) -> str:
    lack = (
        "No free-field sensor is" if needed == 1 else f"Fewer than {needed} free-field sensors are"
    )
    return f"{lack} usable: an earthquake now could not be judged"
