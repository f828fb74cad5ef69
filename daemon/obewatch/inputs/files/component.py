"""What every file reader takes and returns: the user's options, and the file's components."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from obewatch.core.calibration import Calibration, Epoch
from obewatch.core.packet import Packet
from obewatch.errors import InputError
from obewatch.inputs.metadata import ChannelMetadata
from obewatch.inputs.unit_names import require_g_per


@dataclass(frozen=True)
class ReadOptions:
    """What the user gives besides the records. `read_recording` explains the calibration."""

    units: str | None = None
    rate_hz: float | None = None
    vertical: str | None = None
    inventories: Sequence[Path] = ()
    known: Calibration = field(default_factory=dict)
    calibrate: bool = True
    counts_per_g: float | None = None

    def __post_init__(self) -> None:
        if self.units is not None:
            require_g_per(self.units, "--units")
        if (rate_hz := self.rate_hz) is not None and not 1 <= rate_hz <= 1e6:
            raise InputError(f"--rate: give the samples per second, as in 100, not {rate_hz:g}")
        if (gain := self.counts_per_g) is not None:
            if not 0 < abs(gain) < math.inf:
                raise InputError(
                    f"--counts-per-g: take it from the calibration sheet, not {gain:g}"
                )
            if self.units or self.inventories:
                raise InputError("--counts-per-g replaces --units and --inventory; give only one")

    @property
    def states_scale(self) -> bool:
        return bool(self.units or self.counts_per_g)


@dataclass(frozen=True)
class Instrument:
    """Components with equal instruments form one sensor. `sensor_id` makes these codes an id."""

    network: str
    station: str
    location: str = ""
    kind: str = "HN"  # SEED's band and instrument codes
    identity: str = ""  # tells apart two instruments that have the same codes


@dataclass
class RecordedComponent:
    path: Path | None  # None for a trace in memory
    instrument: Instrument
    label: str  # the component's name in the file
    direction: str  # Z, N, E, H (another horizontal) or ? (unknown)
    packets: list[Packet]  # their channel ids are filled in when the recording is assembled
    seed_id: str = ""  # the channel id to look up in an inventory
    in_counts: bool = True  # False if the sensitivity has already been removed
    unit: str = ""  # empty for raw counts, or if the file does not say
    scale: float = 1.0  # how many of `unit` make one count
    unit_is_nominal: bool = False  # the format defines the unit, but many files use another
    other_quantity: str = ""  # "velocity", say, if it is certainly not acceleration
    column: int | None = None  # its column in a table, counted from 1
    number: int | None = None  # its recorder's channel, if the file does not say of which sensor
    from_recorder: bool = False  # its format holds counts, and leaves some of SEED's codes out
    may_lack_vertical: bool = False  # an unknown vertical leaves its sensor incomplete, unrefused
    preference: int = 0  # of two files with this channel, such as V1 and V2, the higher is read
    own_inventory: Sequence[ChannelMetadata] = ()  # if its file holds one
    dated: bool = True  # False if the file gives no date, so that times count from 1970
    earthquake: str = ""  # the earthquake's name or origin time, if the file gives it
    notes: list[str] = field(default_factory=list)
    epochs: list[Epoch] = field(default_factory=list)  # set by `assemble`, not by a file's reader

    @property
    def name(self) -> str:
        """For messages: `quake.csv: NS`."""
        return f"{self.path}: {self.label}" if self.path else self.label

    @property
    def file(self) -> str:
        return self.path.name if self.path else "the stream"

    @property
    def span_ns(self) -> tuple[int, int]:
        return min(p.start_ns for p in self.packets), max(p.end_ns for p in self.packets)

    def orient(self, *, vertical: bool) -> None:
        """Set the direction from metadata, which overrule the component's name."""
        horizontal = self.direction if self.direction in ("N", "E") else "H"
        self.direction = "Z" if vertical else horizontal

    def peak(self, *, lasting_s: float = 0) -> float:
        """The largest departure from the mean, in counts, of those reached for so long in all."""
        counts = np.concatenate([packet.counts for packet in self.packets], dtype=np.float64)
        counts = counts[np.isfinite(counts)]
        if not counts.size:
            return 0.0
        place = -1 - min(int(lasting_s * self.packets[0].rate_hz), counts.size // 2)
        with np.errstate(all="ignore"):
            sizes = np.abs(counts - counts.mean())
        return float(sizes.max() if place == -1 else np.partition(sizes, place)[place])

    def has_integer_samples(self) -> bool:
        """Whether the samples are whole numbers, as a digitiser's counts are."""
        return all(
            p.counts.dtype.kind != "f"
            or np.array_equal(p.counts, np.rint(p.counts), equal_nan=True)
            for p in self.packets
        )
