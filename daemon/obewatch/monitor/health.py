"""Raises the alarms for silent or faulty sensors, lost links, a failing disk and short memory."""

import asyncio
import shutil
import time
from collections.abc import Callable, Mapping
from datetime import timedelta
from typing import NoReturn, Protocol

from obewatch.core.alarm_kinds import AlarmKind
from obewatch.core.clock import now
from obewatch.core.memory import available_mb
from obewatch.core.messages import Health, Origin
from obewatch.engine import health
from obewatch.engine.engine import Engine
from obewatch.engine.health import Condition
from obewatch.monitor.alarms import Alarms
from obewatch.monitor.dispatcher import Dispatcher
from obewatch.store.folder import REPORT_ROUTE, Stores

HEALTH_EVERY_S = 10.0
DISK_EVERY_S, MEMORY_EVERY_S = 5.0, 30.0
MAX_NAMED = 5


class Link(Protocol):
    """A connection that the daemon keeps up, to a SeedLink server or to the broker."""

    connections: int  # made since the start

    @property
    def connected(self) -> bool: ...

    @property
    def trouble(self) -> str | None:
        """What an operator should be told if this lasts, or None while the link works."""


class HealthMonitor:
    def __init__(
        self, origin: Origin, engine: Engine, alarms: Alarms, stores: Stores, dispatcher: Dispatcher
    ) -> None:
        self.blind_s = 0.0
        self.blind_reason: str | None = None  # a cause other than the sensors
        self.conditions: dict[str, Condition] = {}
        self.links: dict[tuple[AlarmKind, str | None], Link] = {}  # by their alarm
        self.refusals: Callable[[], Mapping[str, str]] = dict  # why a sensor's data are not used
        self._origin, self._engine, self._config = origin, engine, engine.config
        self._alarms, self._stores, self._dispatcher = alarms, stores, dispatcher
        self._worked_at_s: dict[Link, float] = {}
        self._examined_s = self._sent_s = -HEALTH_EVERY_S
        self._alarmed: dict[str, Condition] = {}
        self._causes: dict[str, set[str]] = {}  # by sensor, since its alarm was raised
        self._every_s = min(engine.config.health.stale_after_s / 12, 1)
        self._bypassed: Mapping[str, object] = {}  # as last reported
        self._low_space: str | None = None

    def check(self, now_s: float, archive_error: str | None) -> None:
        self._alarms.expire(now())
        if now_s - self._examined_s >= self._every_s:
            self.check_sensors(now_s)
        for alarm, link in self.links.items():
            if (trouble := link.trouble) is None:
                self._worked_at_s[link] = now_s
            down_s = now_s - self._worked_at_s.setdefault(link, now_s)
            # A link that comes straight back raises no alarm.
            if trouble is None or down_s >= self._config.health.stale_after_s:
                self._alarms.set(*alarm, trouble)
        error = self._stores.ledger.error or self._stores.journal.error or archive_error
        text = f"The data folder cannot be written ({error})" if error else None
        self._alarms.set(AlarmKind.STORAGE, None, text)
        self._alarms.set(AlarmKind.STORAGE, "space", self._low_space)

    def hold_blind(self, reason: str | None) -> None:
        """Keep the site blind whatever its sensors do, or with None stop doing so."""
        self.blind_reason = reason
        if reason:
            self._alarms.set(AlarmKind.BLIND, None, reason)

    def report_downtime(self, seconds: float, how: str) -> None:
        self.blind_s += seconds
        since = f"{now() - timedelta(seconds=seconds):%Y-%m-%d %H:%M:%S} UTC"
        text = f"The monitor {how}: blind for {_duration_text(seconds)} from {since}"
        self._alarms.notify(AlarmKind.DOWNTIME, None, text)

    def clear_removed(self) -> None:
        """Clear the stored alarms of sensors and links that the site file no longer has."""
        sensors = {(AlarmKind.SENSOR_FAULT, name) for name in self._engine.sensors}
        for kind in (AlarmKind.SENSOR_FAULT, AlarmKind.SOURCE_DOWN, AlarmKind.BROKER_DOWN):
            for alarm in self._alarms.active(kind):
                if (kind, alarm.subject) not in {*sensors, *self.links}:
                    self._alarms.set(kind, alarm.subject, None)

    def enough_voters_heard(self) -> bool:
        """Whether enough sensors to decide have been usable at some time since the start."""
        foundations = [s.usable_at_s > 0 for s in self._engine.sensors.values() if s.falls_back]
        return self._free_field_heard() or (bool(foundations) and all(foundations))

    def report(self) -> Health:
        wall_ns = time.time_ns()
        described = [
            health.describe_health(self._engine.shown(name), condition, wall_ns)
            for name, condition in self.conditions.items()
        ]
        return Health(**self._origin, time=now(), sensors=described)

    async def check_disk_space(self) -> NoReturn:
        folder, least_mb = self._config.site.data_dir, self._config.storage.min_free_mb
        while True:
            try:
                low = (await asyncio.to_thread(shutil.disk_usage, folder)).free < least_mb * 2**20
                self._low_space = f"The data disk has under {least_mb} MB free" if low else None
            except OSError as error:
                self._low_space = f"The data folder cannot be reached: {error.strerror}"
            await asyncio.sleep(DISK_EVERY_S)

    async def check_memory(self) -> NoReturn:
        """The buffers grow in an earthquake, so say beforehand if they could not."""
        text = "Too little memory is free for the longest event; free some, or lower max_event_s"
        while True:
            await asyncio.sleep(MEMORY_EVERY_S)
            short = await asyncio.to_thread(available_mb) < self._engine.unfilled_mb()
            if not (short and self._stores.outbox.depths().get(REPORT_ROUTE)):  # it would give way
                self._alarms.set(AlarmKind.STORAGE, "memory", text if short else None)

    def check_sensors(self, now_s: float) -> None:
        config, sensors, wall_ns = self._config, self._engine.sensors, time.time_ns()
        conditions = {
            name: health.examine(self._engine.shown(name), config, now_s, wall_ns)
            for name in sensors
        }
        for name, reason in self.refusals().items():
            conditions[name] = _explained(conditions[name], reason)
        self._check_blindness(now_s)
        if self._alarms.active(AlarmKind.BLIND):
            self.blind_s += now_s - max(self._examined_s, 0)

        bypassed = {s.id: s.bypasses.running for s in sensors.values() if s.bypasses.running}
        for name, condition in conditions.items():
            # Until a sensor has had time to be heard, its alarm stays as it was before the start.
            heard = sensors[name].usable_at_s > 0 or now_s >= config.health.stale_after_s
            # The faults that a technician's test leaves behind raise no alarm.
            if name in bypassed or (self._engine.shown(name).stands_in and condition.usable):
                self._alarmed.pop(name, None)
                self._causes.pop(name, None)
                self._alarms.set(AlarmKind.SENSOR_FAULT, name, None)
            elif heard and condition != self._alarmed.get(name):
                self._alarmed[name] = condition
                self._alarm_for(name, condition)
        changed = (conditions, bypassed) != (self.conditions, self._bypassed)
        self.conditions, self._bypassed, self._examined_s = conditions, bypassed, now_s
        if changed or now_s - self._sent_s >= HEALTH_EVERY_S:
            self._sent_s = now_s
            self._dispatcher.send(self.report())

    def _check_blindness(self, now_s: float) -> None:
        config, sensors = self._config, self._engine.sensors.values()
        lacking = health.usable_voters(sensors, config, now_s) < config.obe.votes_needed
        on_fallback = lacking and health.fallback_is_usable(sensors, config, now_s)
        if self.blind_reason or (lacking and not on_fallback):
            self._alarms.set(AlarmKind.BLIND, None, self.blind_reason or self._why_blind())
        elif self.enough_voters_heard():
            self._alarms.set(AlarmKind.BLIND, None, None)
        if on_fallback and any(sensor.votes for sensor in sensors):
            text = "Too few free-field sensors are usable, so the foundation sensors would decide"
            self._alarms.set(AlarmKind.ON_FALLBACK, None, text)
        elif lacking or self._free_field_heard():
            self._alarms.set(AlarmKind.ON_FALLBACK, None, None)

    def _why_blind(self) -> str:
        needed, sensors = self._config.obe.votes_needed, self._engine.sensors.values()
        many = f"Fewer than {needed} free-field sensors are"
        lack = "No free-field sensor is" if needed == 1 else many
        text = f"{lack} usable: an earthquake now could not be judged"
        if self._config.obe.foundation_fallback:
            too = "Not every foundation sensor is usable: an earthquake now could not be cleared"
            text = f"{text}. {too}" if any(sensor.votes for sensor in sensors) else too
        if names := [s.id for s in sensors if (s.votes or s.falls_back) and s.bypasses.running]:
            text += f". Bypassed: {', '.join(names[:MAX_NAMED])}{', …' * (len(names) > MAX_NAMED)}"
        return text

    def _free_field_heard(self) -> bool:
        heard = sum(s.votes and s.usable_at_s > 0 for s in self._engine.sensors.values())
        return heard >= self._config.obe.votes_needed

    def _alarm_for(self, name: str, condition: Condition) -> None:
        problems = "; ".join(condition.problems(leaving_out="low_rate"))
        causes: set[str] = {fault for faults in condition.faults.values() for fault in faults}
        causes |= {"stale"} if condition.lacks else set()
        known = self._causes.pop(name, causes)
        if problems:
            self._causes[name] = known | causes
            alarm = self._alarms.worsen if causes - known else self._alarms.set
            alarm(AlarmKind.SENSOR_FAULT, name, f"{name}: {problems}")
        else:
            self._alarms.set(AlarmKind.SENSOR_FAULT, name, None)


def _explained(condition: Condition, refusal: str) -> Condition:
    """If data are missing, say that they were refused, or an operator would look at the sensor."""
    if condition.lacks and condition.lacks != "no data":
        return condition._replace(lacks=f"{condition.lacks}; {refusal}")
    if condition.lacks or any("stale" in faults for faults in condition.faults.values()):
        return condition._replace(lacks=refusal)
    return condition


def _duration_text(seconds: float) -> str:
    for unit, size_s in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * size_s:
            return f"{seconds / size_s:.1f} {unit}"
    return f"{seconds:.0f} s"
