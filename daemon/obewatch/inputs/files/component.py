"""What every file reader gives: one component, as its file states it."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from obewatch.core.packet import Packet


@dataclass(frozen=True)
class Options:
    """What the user says where the files do not."""

    units: str | None = None
    rate_hz: float | None = None
    vertical: str | None = None


@dataclass(frozen=True)
class Instrument:
    """Components with an equal instrument make one sensor. The codes are wishes, not yet ids."""

    network: str
    station: str
    location: str = ""
    kind: str = "HN"
    identity: str = ""  # tells apart two whose codes are alike


@dataclass
class RecordedComponent:
    path: Path | None  # None for a trace in memory
    instrument: Instrument
    label: str  # what the file calls it
    direction: str  # see `directions`
    packets: list[Packet]  # their channel is named later
    seed_id: str = ""  # under which an inventory would list it
    in_counts: bool = True  # False once it is known that no sensitivity applies any more
    unit: str = ""  # empty for raw counts, or if the file does not say
    scale: float = 1.0  # how many of `unit` make one count
    unit_is_nominal: bool = False  # the format defines it, but files often depart from that
    other_quantity: str = ""  # "velocity", say, if it is certainly not acceleration
    column: int | None = None
    dated: bool = True
    earthquake: str = ""  # if the file names it
    notes: list[str] = field(default_factory=list)

    @property
    def name(self) -> str:
        """For messages: `quake.csv: NS`."""
        return f"{self.path}: {self.label}" if self.path else self.label

    @property
    def span_ns(self) -> tuple[int, int]:
        return min(p.start_ns for p in self.packets), max(p.end_ns for p in self.packets)

    def orient(self, *, vertical: bool) -> None:
        """What metadata say comes before what the name suggests."""
        level = self.direction if self.direction in ("N", "E") else "H"
        self.direction = "Z" if vertical else level

    def peak(self) -> float:
        """The largest departure from the mean, in counts."""
        counts = np.concatenate([packet.counts for packet in self.packets], dtype=np.float64)
        counts = counts[np.isfinite(counts)]
        with np.errstate(all="ignore"):
            return float(np.abs(counts - counts.mean()).max()) if counts.size else 0.0

    def is_whole(self) -> bool:
        """Whether the samples are whole numbers, as a digitiser's counts are."""
        return all(
            p.counts.dtype.kind != "f"
            or np.array_equal(p.counts, np.rint(p.counts), equal_nan=True)
            for p in self.packets
        )
