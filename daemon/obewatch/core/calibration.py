"""How a sensor's counts become g, and which way is up."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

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


Calibration = Mapping[str, Sequence[Epoch]]
"""Epochs by channel id. A channel that is not listed is not monitored."""


def epoch_at(epochs: Sequence[Epoch], time_ns: int) -> Epoch | None:
    return next((epoch for epoch in epochs if epoch.start_ns <= time_ns < epoch.end_ns), None)
