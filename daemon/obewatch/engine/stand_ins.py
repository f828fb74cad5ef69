"""Measures a bypassed sensor's samples apart from all others, so that a test can be read."""

from collections.abc import Mapping

from obewatch.core.packet import Packet
from obewatch.core.settings.site import Config
from obewatch.engine.channel.buffer import BufferSize
from obewatch.engine.intensity import WINDOW_S
from obewatch.engine.sensor import Sensor

KEPT_S = 2 * WINDOW_S


class StandIns:
    """A second `Sensor` for each bypassed one. Displays read it, and no event does."""

    def __init__(self, config: Config, sensors: Mapping[str, Sensor]) -> None:
        self._size = BufferSize(config, KEPT_S, spare_rows=KEPT_S // 4)
        self._sensors = sensors
        self._stand_ins: dict[str, Sensor] = {}
        self._bypassed_s: dict[str, float] = {}  # when each was last seen to be bypassed

    def shown(self, sensor_id: str) -> Sensor:
        return self._stand_ins.get(sensor_id) or self._sensors[sensor_id]

    def feed(self, sensor: Sensor, packet: Packet, now_s: float) -> Sensor:
        if (stand_in := self._stand_ins.get(sensor.id)) is None:
            states = {n: c.buffer.filter_state() for n, c in sensor.channels.items() if c.buffer}
            stand_in = Sensor(sensor.settings, sensor.calibration, self._size, now_s, states)
            stand_in.stands_in, stand_in.votes, stand_in.bypasses = True, False, sensor.bypasses
            self._stand_ins[sensor.id], self._bypassed_s[sensor.id] = stand_in, now_s
        name = packet.channel
        channel = stand_in.channels.get(name) or stand_in.add_channel(name, now_s)
        for segment in channel.segments(packet, now_s):
            channel.add(segment, in_event=False)
        channel.unplaced_spans.clear()
        return stand_in

    def tick(self, now_s: float) -> None:
        """After a bypass, drop its stand-in once the sensor is heard again, or should have been."""
        for name, stand_in in list(self._stand_ins.items()):
            sensor, bypassed_s = self._sensors[name], self._bypassed_s[name]
            if sensor.bypasses.running:
                self._bypassed_s[name] = now_s
                continue
            sensor.usable_at_s = max(sensor.usable_at_s, stand_in.usable_at_s)
            resumed = [c for c in sensor.channels.values() if c.heard_s >= bypassed_s]
            if len(resumed) >= 3 or now_s - bypassed_s >= self._size.config.health.stale_after_s:
                del self._stand_ins[name]
                for channel in resumed:
                    channel.faults.recent.pop("gap", None)  # The bypass itself made this gap.
