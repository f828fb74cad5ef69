"""The register map: what stands at each address, and how a value is written there.

Control systems are wired to these addresses. Use reserved ones, and never move or rescale one.
No register ever holds 0, which is what many control systems show for a dead link.
"""

import math
import zlib
from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

from obewatch.core.messages import ObeStateName
from obewatch.core.settings.site import Config
from obewatch.outputs.event_csv import Row, to_csv

VERSION = 1
FIRST_SENSOR, PER_SENSOR = 100, 20
INPUT_COUNT = 100

MAX_VALUE = 30_000  # the same number whether a client reads it as signed or unsigned
NOT_MEASURED = 0x8000  # far from zero either way, where 0xFFFF would be -1

OBE_STATES: dict[ObeStateName, int] = {
    "normal": 1,
    "pending": 2,
    "exceeded": 3,
    "indeterminate": 4,
    "blind": 5,
}


class SensorState(IntEnum):
    SOUND = 1
    FAULTY = 2  # but still usable
    UNUSABLE = 3
    BYPASSED = 4
    UNKNOWN = 5  # the engine is starting, or has stalled


class Point(NamedTuple):
    """A register or a discrete input. Its place in its table is its address."""

    name: str
    meaning: str
    counts_per_unit: int | None = None  # only for a measure
    unit: str = ""

    def encode(self, value: float | None) -> int:
        if value is None or math.isnan(value):
            return NOT_MEASURED
        # A measure is rounded up, so that it is above a limit here whenever it truly is.
        counts = round(value * (self.counts_per_unit or 1), 9)
        return math.ceil(min(max(counts, 1), MAX_VALUE))


SITE_REGISTERS = (
    Point("map_version", f"Always {VERSION}"),
    Point("heartbeat", f"Counts each second of the engine's progress, 1 to {MAX_VALUE} and again"),
    Point("obe_state", ", ".join(f"{code} {name}" for name, code in OBE_STATES.items())),
    Point("sensor_count", "The number of sensors in the site file"),
)
SENSOR_REGISTERS = (
    Point("state", ", ".join(f"{state.value} {state.name.lower()}" for state in SensorState)),
    Point("pga", "Peak acceleration in the last 60 s", 1000, "g"),
    Point("cav", "Standardized CAV in the last 60 s", 1000, "g*s"),
    Point("spectrum_ratio", "Largest ratio of the spectrum to its limit in the last 60 s", 1000),
    Point("jma_intensity", "JMA instrumental intensity in the last 60 s", 10),
    Point("id_code", "A checksum of the sensor's id, which shows whose registers these are"),
)
DISCRETE_INPUTS = (
    Point("healthy", "The engine runs, the self-test passed, and the site is not blind"),
    Point("event_open", "An event is open"),
    Point("obe_exceeded", "The OBE state is exceeded"),
    Point("obe_indeterminate", "The OBE state is indeterminate"),
    Point("blind", "The site is blind, even under a latched verdict"),
    Point("sse_exceeded", "The SSE is exceeded"),
    Point("bypassed", "A sensor is bypassed for maintenance"),
)

_COLUMNS = (
    *("site", "table", "address", "reference", "name", "sensor", "role"),
    *("scale", "unit", "saturates_at", "not_measured", "constant", "meaning"),
)


def id_code(sensor_id: str) -> int:
    return zlib.crc32(sensor_id.encode()) % MAX_VALUE + 1


def map_csv(config: Config) -> str:
    """A row for each address in use at this site."""
    return to_csv(_COLUMNS, ({"site": config.site.name, **row} for row in _rows(config)))


def _rows(config: Config) -> Iterator[Row]:
    for address, point in enumerate(DISCRETE_INPUTS):
        yield _row("discrete input", 100_001, address, point, {})
    constants = {"map_version": VERSION, "sensor_count": len(config.sensors)}
    for address, point in enumerate(SITE_REGISTERS):
        yield _row("register", 300_001, address, point, constants)
    for index, sensor in enumerate(config.sensors):
        for address, point in enumerate(SENSOR_REGISTERS, FIRST_SENSOR + PER_SENSOR * index):
            row = _row("register", 300_001, address, point, {"id_code": id_code(sensor.id)})
            yield {**row, "sensor": sensor.id, "role": sensor.role}


def _row(table: str, first: int, address: int, point: Point, constants: dict[str, int]) -> Row:
    """`first` is the Modicon reference of the table's address 0."""
    row: Row = {
        "table": table,
        "address": address,
        "reference": first + address,
        "name": point.name,
        "constant": constants.get(point.name),
        "meaning": point.meaning,
    }
    if point.counts_per_unit is None:
        return row
    scaling: Row = {"scale": 1 / point.counts_per_unit, "unit": point.unit}
    return {**row, **scaling, "saturates_at": MAX_VALUE, "not_measured": NOT_MEASURED}
