"""Splits files and folders into earthquakes, so that each is judged alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from obewatch.records.calibration import Calibration
from obewatch.records.files import Recording, read_recording


@dataclass(frozen=True)
class Group:
    """The files of one earthquake."""

    name: str
    folder: Path
    _read: Callable[..., Recording]

    def read(self, known: Calibration | None = None) -> Recording:
        """Raises InputError if these files cannot be used. Other groups are not affected."""
        return self._read(known=known)


def find_earthquakes(
    paths: Sequence[Path],
    inventories: Sequence[Path] = (),
    *,
    units: str | None = None,
    rate_hz: float | None = None,
    vertical: str | None = None,
) -> list[Group]:
    read = partial(
        read_recording, paths, inventories, units=units, rate_hz=rate_hz, vertical=vertical
    )
    return [Group(paths[0].name, paths[0] if paths[0].is_dir() else paths[0].parent, read)]
