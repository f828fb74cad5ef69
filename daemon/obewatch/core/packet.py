"""The unit of data that the engine takes."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from obewatch.core.units import NS

if TYPE_CHECKING:  # checking a site file should not wait for numpy to load
    from numpy.typing import NDArray


@dataclass(slots=True)
class Packet:
    """Evenly spaced samples of one channel (`NET.STA.LOC.CHA`), before calibration."""

    channel: str
    start_ns: int
    rate_hz: float
    counts: "NDArray[Any]"
    # The recorder's own flags, each of which covers the whole packet.
    time_questionable: bool = False
    calibrating: bool = False  # a calibration signal is present
    clipped: bool = False  # the amplifier saturated, or the digitiser clipped

    def time_ns(self, index: int) -> int:
        return self.start_ns + round(index * (NS / self.rate_hz))

    @property
    def end_ns(self) -> int:
        """When the sample after the last one is due."""
        return self.start_ns + round(len(self.counts) * (NS / self.rate_hz))

    def cut(self, first: int, stop: int | None = None) -> "Packet":
        return replace(self, start_ns=self.time_ns(first), counts=self.counts[first:stop])

    def split(self, samples: int) -> list["Packet"]:
        return [self.cut(first, first + samples) for first in range(0, len(self.counts), samples)]


def sensor_of(channel: str) -> str:
    """`CI.CCC..HNE` belongs to the sensor `CI.CCC..HN`."""
    return channel[:-1]


def code_of(channel: str) -> str:
    """`HNE` for `CI.CCC..HNE`."""
    return channel.rpartition(".")[2]
