"""The site's present state, as the numbers of the register map."""

from collections.abc import Iterable, Mapping, Sequence

from obewatch.core.alarm_kinds import AlarmKind
from obewatch.core.messages import Live, ObeStateName
from obewatch.monitor.monitor import Monitor
from obewatch.outputs.modbus import layout
from obewatch.outputs.modbus.layout import FIRST_SENSOR, PER_SENSOR, Point, SensorState

Values = Mapping[str, float | None]  # by a point's name; one that is absent is not measured


class Readings:
    """Each read is worked out when it is asked for, so a stalled engine leaves no old answer."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._sensor_ids = [sensor.id for sensor in monitor.config.sensors]
        self._windows: dict[str, tuple[Live, float]] = {}  # and when each was made

    def note(self, windows: Iterable[Live]) -> None:
        now_s = self._monitor.clock.now_s()
        self._windows.update((window.sensor, (window, now_s)) for window in windows)

    def discrete_inputs(self, address: int, count: int) -> list[bool] | None:
        """None if any of them is beyond the map."""
        if address + count > layout.INPUT_COUNT:
            return None
        monitor, state = self._monitor, self._obe_state()
        values = {
            "healthy": not monitor.not_ready(),
            "event_open": bool(monitor.events.open_events),
            "obe_exceeded": state == "exceeded",
            "obe_indeterminate": state == "indeterminate",
            "blind": monitor.obe.blind or not monitor.alive(),
            "sse_exceeded": bool(monitor.alarms.active(AlarmKind.SSE_EXCEEDED)),
            "bypassed": bool(monitor.maintenance.running()),
        }
        bits = [values[point.name] for point in layout.DISCRETE_INPUTS]
        return (bits + [False] * layout.INPUT_COUNT)[address : address + count]

    def registers(self, address: int, count: int) -> list[int] | None:
        """None if any of them is beyond the last sensor's block."""
        stop = address + count
        if stop > FIRST_SENSOR + PER_SENSOR * len(self._sensor_ids):
            return None
        held = _encode(layout.SITE_REGISTERS, 0, self._site())
        first = max(address - FIRST_SENSOR, 0) // PER_SENSOR
        for start in range(FIRST_SENSOR + PER_SENSOR * first, stop, PER_SENSOR):
            sensor_id = self._sensor_ids[(start - FIRST_SENSOR) // PER_SENSOR]
            held |= _encode(layout.SENSOR_REGISTERS, start, self._sensor(sensor_id))
        return [held.get(at, layout.NOT_MEASURED) for at in range(address, stop)]

    def _obe_state(self) -> ObeStateName:
        state = self._monitor.obe.state
        return "blind" if state in ("normal", "pending") and not self._monitor.alive() else state

    def _site(self) -> Values:
        return {
            "map_version": layout.VERSION,
            "heartbeat": int(self._monitor.clock.now_s()) % layout.MAX_VALUE + 1,
            "obe_state": layout.OBE_STATES[self._obe_state()],
            "sensor_count": len(self._sensor_ids),
        }

    def _sensor(self, sensor_id: str) -> Values:
        monitor, measures = self._monitor, dict[str, float | None]()
        condition = monitor.health.conditions.get(sensor_id)
        if condition is None or not monitor.alive():
            state = SensorState.UNKNOWN
        elif monitor.engine.sensors[sensor_id].bypasses.running:
            state = SensorState.BYPASSED
            measures.update(self._measures(sensor_id))
        elif not condition.usable:
            state = SensorState.UNUSABLE  # what its other components measure could read as calm
        else:
            faulty = condition.problems(leaving_out="low_rate")
            state = SensorState.FAULTY if faulty else SensorState.SOUND
            measures.update(self._measures(sensor_id))
        return {"state": state, "id_code": layout.id_code(sensor_id), **measures}

    def _measures(self, sensor_id: str) -> Values:
        window, made_s = self._windows.get(sensor_id, (None, 0.0))
        # A window is made for each whole second, so it may be that much older than the data.
        oldest_s = self._monitor.clock.now_s() - self._monitor.config.health.stale_after_s - 1
        if window is None or made_s < oldest_s:
            return {}
        if window.bypassed and not self._monitor.engine.sensors[sensor_id].bypasses.running:
            return {}  # A test's values must not outlast the state that marks them.
        return {
            "pga": _largest(part.pga_g for part in window.components),
            "cav": _largest(part.cav_std_gs for part in window.components),
            "spectrum_ratio": _largest(part.spectrum_ratio for part in window.components),
            "jma_intensity": window.jma.intensity if window.jma.components >= 3 else None,
        }


def _largest(values: Iterable[float | None]) -> float | None:
    """None unless three components were measured."""
    measured = [value for value in values if value is not None]
    return max(measured) if len(measured) >= 3 else None


def _encode(points: Sequence[Point], start: int, values: Values) -> dict[int, int]:
    return {at: point.encode(values.get(point.name)) for at, point in enumerate(points, start)}
