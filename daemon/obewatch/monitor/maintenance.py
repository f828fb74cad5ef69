"""Begins and ends bypasses, which operators time by our clock and the engine by the sensor's.

A sensor's clock may be wrong, and that is a common reason to work on it. So a bypass covers the
time stamps from the sensor's newest sample on, for as long as it lasts.
"""

from collections.abc import Iterable
from datetime import datetime, timedelta

from obewatch.core.alarm_kinds import AlarmKind
from obewatch.core.clock import now
from obewatch.core.messages import Action, Alarm, Bypass
from obewatch.core.packet import Packet, sensor_of
from obewatch.core.text import quoted
from obewatch.core.times import to_datetime, to_ns
from obewatch.core.units import NS
from obewatch.engine.bypass import bypass_text
from obewatch.engine.channel.channel import TIME_JUMP_NS
from obewatch.engine.channel.ring import ALLOWANCE_NS
from obewatch.engine.engine import Engine
from obewatch.engine.sensor import Sensor
from obewatch.monitor.alarms import Alarms, Refused
from obewatch.monitor.clock import Clock
from obewatch.store.folder import Stores

MAX_MINUTES = 7 * 24 * 60
MAX_BACKLOG_NS = 30 * 86400 * NS  # An older time stamp comes from a wrong clock.
IN_FLIGHT_NS = 10 * NS  # A sensor this little behind keeps our time; its samples are on their way.


class Maintenance:
    def __init__(self, engine: Engine, alarms: Alarms, stores: Stores, clock: Clock) -> None:
        self._engine, self._alarms, self._stores, self._clock = engine, alarms, stores, clock
        self._running: dict[str, Bypass] = {}  # by sensor
        self._reached_ns: dict[str, int] = {}  # the end of each one's newest sample

    def running(self) -> list[Bypass]:
        return list(self._running.values())

    def act(self, action: Action, minutes: float | None) -> list[Alarm]:
        """Begin, renew or end a bypass, and return its alarm. Raises Refused."""
        if (sensor := self._engine.sensors.get(action.target)) is None:
            example = next(iter(self._engine.sensors))
            raise Refused(
                f"the site has no sensor {quoted(action.target)}; "
                f"give an id from the site file, such as {example}"
            )
        self.expire()
        running = self._running.get(sensor.id)
        if action.action == "unbypass":
            if running is None:
                raise Refused(f"{sensor.id} is not bypassed")
            return self._end(running, action.time, action)
        if minutes is None or not 0 < minutes <= MAX_MINUTES:
            raise Refused(f"bypass for more than 0 and at most {MAX_MINUTES} minutes")
        bypass = Bypass(
            sensor=sensor.id,
            by=action.by,
            reason=action.reason,
            since=running.since if running else action.time,
            until=action.time + timedelta(minutes=minutes),
            data_from=running.data_from if running else self._sensor_time(sensor, action.time),
        )
        self._keep(bypass)
        return self._raise(bypass, last_action=action)

    def expire(self) -> None:
        for bypass in self.running():
            if bypass.until <= now():
                self._end(bypass, bypass.until, None)

    def is_stray(self, packet: Packet) -> bool:
        """Whether this comes from a bypassed sensor, stamped where the bypass cannot cover it.

        A recorder that restarts without GPS sends such packets. They must be neither judged nor
        journalled, and covering their times would hide the real samples of those times.
        """
        if not self._running:
            return False
        self.expire()  # A backlog can come before the next tick.
        bypass = self._running.get(sensor_of(packet.channel))
        if bypass is None or self.cover(packet):
            return False
        before_ns = to_ns(min(bypass.since, bypass.data_from))
        earlier = before_ns - MAX_BACKLOG_NS < packet.start_ns < before_ns
        return not (earlier and _is_awaited(self._engine.sensors[bypass.sensor], packet))

    def cover(self, packet: Packet) -> bool:
        """Make a running bypass last past this packet, if it follows on from the sensor's clock."""
        if (bypass := self._running.get(sensor_of(packet.channel))) is None:
            return False
        from_ns, reached_ns = to_ns(bypass.data_from), self._reached_ns.get(bypass.sensor, 0)
        expected_ns = max(from_ns + to_ns(now()) - to_ns(bypass.since), reached_ns)
        if follows := from_ns <= packet.end_ns and packet.start_ns < expected_ns + TIME_JUMP_NS:
            self._reached_ns[bypass.sensor] = max(reached_ns, packet.end_ns)
        return follows

    def load(self, stored: Iterable[Bypass]) -> None:
        """Take in stored bypasses. What has been done since the start stands."""
        for bypass in stored:
            if sensor := self._engine.sensors.get(bypass.sensor):
                known = {each.since for each in sensor.bypasses.all()}
                if bypass.since in known:
                    continue
                if bypass.data_until is None and (newer := sensor.bypasses.running):
                    until = min(bypass.until, newer.since)
                    self._keep(self._ended(bypass, until))
                else:
                    self._set(bypass)

    def reconcile(self) -> None:
        """After the journal's replay: end what ran out meanwhile, and make the alarms agree."""
        self.expire()
        for alarm in self._alarms.active(AlarmKind.SENSOR_BYPASSED):
            if alarm.subject not in self._running:
                self._alarms.set(alarm.kind, alarm.subject, None)
        for bypass in self.running():
            self._raise(bypass)

    def _sensor_time(self, sensor: Sensor, time: datetime) -> datetime:
        """The first whole second that the sensor has not sent, or by now would not have sent."""
        now_ns, channels = to_ns(time), [c for c in sensor.channels.values() if c.buffer]
        if not channels:
            return to_datetime(now_ns // NS * NS)
        sensor_ns = max(c.buffer.end_ns for c in channels if c.buffer)
        heard_s = max(channel.heard_s for channel in channels)
        silent_s = self._clock.now_s() - heard_s
        # What a silent sensor has recorded meanwhile may yet come, and must be judged.
        if silent_s > self._engine.config.health.stale_after_s or heard_s <= 0:
            on_time = heard_s <= 0 and now_ns - sensor_ns < MAX_BACKLOG_NS  # last heard in a replay
            sensor_ns = max(sensor_ns, now_ns) if on_time else sensor_ns + round(silent_s * NS)
        return to_datetime(_next_second_ns(sensor_ns))

    def _ended(self, bypass: Bypass, time: datetime) -> Bypass:
        behind_ns = to_ns(bypass.since) - to_ns(bypass.data_from)
        stop_ns = to_ns(time) - (0 if 0 <= behind_ns <= IN_FLIGHT_NS else behind_ns)
        stop_ns = _next_second_ns(max(stop_ns, self._reached_ns.get(bypass.sensor, 0)))
        data_until = max(to_datetime(stop_ns), bypass.data_from)
        return bypass.model_copy(update={"until": time, "data_until": data_until})

    def _end(self, bypass: Bypass, time: datetime, action: Action | None) -> list[Alarm]:
        self._keep(self._ended(bypass, time))
        self._reached_ns.pop(bypass.sensor, None)
        how = f"was ended by {action.by}" if action else "ran out"
        text = f"{bypass.sensor}: The bypass {how}, and the sensor is judged again"
        last = {"last_action": action} if action else {}
        return self._alarms.clear(AlarmKind.SENSOR_BYPASSED, bypass.sensor, text=text, **last)

    def _raise(self, bypass: Bypass, **details: Action) -> list[Alarm]:
        kind, text = AlarmKind.SENSOR_BYPASSED, f"{bypass.sensor}: {bypass_text(bypass)}"
        self._alarms.set(kind, bypass.sensor, text, **details)
        return [alarm for alarm in self._alarms.active(kind) if alarm.subject == bypass.sensor]

    def _set(self, bypass: Bypass) -> None:
        bypasses = self._engine.sensors[bypass.sensor].bypasses
        bypasses.set(bypass)
        if bypasses.running:
            self._running[bypass.sensor] = bypasses.running
        else:
            self._running.pop(bypass.sensor, None)

    def _keep(self, bypass: Bypass) -> None:
        self._set(bypass)
        self._stores.ledger.add_bypass(bypass)
        self._stores.journal.keep_bypasses(self._engine.bypasses())


def _is_awaited(sensor: Sensor, packet: Packet) -> bool:
    """Whether it is a backlog. Samples for a time that we hold come from a clock set back."""
    if (channel := sensor.channels.get(packet.channel)) is None or channel.buffer is None:
        return bool(sensor.channels)  # With nothing ever heard, a backlog looks like a test.
    known_ns = channel.buffer.known_ns(packet.start_ns, packet.end_ns)
    return packet.end_ns - packet.start_ns - known_ns > NS / packet.rate_hz / 2


def _next_second_ns(time_ns: int) -> int:
    return -((ALLOWANCE_NS - time_ns) // NS) * NS
