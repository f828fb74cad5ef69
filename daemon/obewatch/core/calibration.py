"""How a sensor's counts become g, and which way is up."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from obewatch.core.notes import Note
from obewatch.core.packet import code_of, sensor_of

BEGINNING_NS = -(2**63)
FOREVER_NS = 2**63 - 1


@dataclass(frozen=True, slots=True)
class Epoch:
    """One channel's calibration from `start_ns` up to, but not including, `end_ns`."""

    g_per_count: float  # negative for a reversed channel
    vertical: bool
    rate_hz: float | None = None  # the nominal sample rate, if the metadata give one
    start_ns: int = BEGINNING_NS
    end_ns: int = FOREVER_NS
    origin: str = ""  # for the report: "213979 counts per m/s**2, from CI.CCC.xml"
    warning: str = ""  # a reason to doubt the gain, which is used all the same


Calibration = Mapping[str, Sequence[Epoch]]
"""Epochs by channel id. A channel that is not listed is not monitored."""


def epoch_at(epochs: Sequence[Epoch], time_ns: int) -> Epoch | None:
    return next((epoch for epoch in epochs if epoch.start_ns <= time_ns < epoch.end_ns), None)


def calibration_warnings(channels: Iterable[tuple[str, Epoch | None]]) -> list[str]:
    """The warnings of these channels' epochs. A sensor's channels share a line if they can."""
    codes: dict[tuple[str, str], list[str]] = {}
    for channel, epoch in channels:
        if epoch and epoch.warning:
            codes.setdefault((sensor_of(channel), epoch.warning), []).append(code_of(channel))
    return [
        Note(f"{sensor} ({', '.join(each)}): {text}", "doubtful gain", sensor)
        for (sensor, text), each in codes.items()
    ]
