"""Splits files and folders into earthquakes, so that each is judged alone."""

import os
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from pathlib import Path

from obewatch.core.calibration import Calibration
from obewatch.core.text import listed
from obewatch.core.times import iso
from obewatch.core.units import NS
from obewatch.errors import InputError
from obewatch.inputs.files.component import Instrument, Options
from obewatch.inputs.files.folders import RecordFile, Shelf, inventories_for, nothing_found, shelves
from obewatch.inputs.files.reading import Recording, read_components, read_files, read_recording
from obewatch.inputs.files.recording import checked_options

SAME_EARTHQUAKE_S = 120  # files with less than this between them belong together


@dataclass(frozen=True)
class Group:
    """The files of one earthquake, or one file that cannot be read."""

    name: str
    folder: Path
    _read: Callable[..., Recording]

    def read(self, known: Calibration | None = None) -> Recording:
        """Raises InputError if these files cannot be used. Other groups are not affected."""
        return self._read(known=known)


@dataclass(frozen=True)
class _Outline:
    """As much of a file as grouping needs; its samples are not kept."""

    record: RecordFile
    start_ns: int = 0
    end_ns: int = 0
    dated: bool = False
    earthquake: str = ""
    instrument: Instrument | None = None
    channels: frozenset[tuple[Instrument, str]] = frozenset()


def find_earthquakes(
    paths: Sequence[Path],
    inventories: Sequence[Path] = (),
    *,
    units: str | None = None,
    rate_hz: float | None = None,
    vertical: str | None = None,
) -> list[Group]:
    """At least one group. What `paths` name is split by time; so is each sub-folder, alone."""
    options = checked_options(units, rate_hz, vertical)
    named, below = shelves(paths, options)
    archives = [shelf.folder for shelf in named + below if shelf.is_archive]

    def free(shelf: Shelf) -> bool:
        return not any(shelf.folder.is_relative_to(archive) for archive in archives)

    def read(records: list[RecordFile], bad: list[Path], known: Calibration | None) -> Recording:
        folders = {record.path.parent for record in records}
        tiers = [inventories, *inventories_for(folders, named + below)]
        recording = read_files(records, tiers, options, known)
        recording.notes += [n for s in named + below if s.folder in folders for n in s.notes]
        if beside := [path.name for path in bad if path.parent in folders]:
            recording.notes.append(f"Unreadable, and perhaps of this earthquake: {listed(beside)}")
        return recording

    whole = partial(
        read_recording, inventories=inventories, units=units, rate_hz=rate_hz, vertical=vertical
    )
    groups = [Group(_name(folder, paths), folder, partial(whole, [folder])) for folder in archives]
    for pool in [list(filter(free, named)), *([shelf] for shelf in filter(free, below))]:
        faults = {path: fault for shelf in pool for path, fault in shelf.faults.items()}
        clusters = _clusters([r for shelf in pool for r in shelf.records], options, faults)
        for cluster in clusters:
            records = sorted((outline.record for outline in cluster), key=lambda r: r.path)
            name = _title(cluster, clusters, paths)
            groups.append(Group(name, records[0].path.parent, partial(read, records, list(faults))))
        for path, fault in faults.items():
            groups.append(Group(_name(path, paths), path.parent, partial(_refuse, fault)))
    if not groups:
        raise nothing_found(paths, named + below)
    return list(_numbered(sorted(groups, key=lambda group: group.name)))


def _refuse(fault: InputError, known: Calibration | None) -> Recording:
    raise fault


def _outline(record: RecordFile, options: Options) -> _Outline | None:
    components = read_components(record, options)[0]
    if all(one.other_quantity for one in components):
        return None  # PEER's velocity and displacement files, or a file of log records
    first = components[0]
    return _Outline(
        record,
        min(one.span_ns[0] for one in components),
        max(one.span_ns[1] for one in components),
        first.dated,
        first.earthquake,
        first.instrument,
        frozenset((one.instrument, one.label) for one in components),
    )


def _clusters(
    records: Sequence[RecordFile], options: Options, faults: dict[Path, InputError]
) -> list[list[_Outline]]:
    """The sound records by earthquake. The others are added to `faults`."""
    if len(records) == 1:
        return [[_Outline(records[0])]]
    outlines = []
    for record in records:
        try:
            outlines.append(_outline(record, options))
        except InputError as error:
            faults[record.path] = error
    sound = list(filter(None, outlines))
    if outlines and not sound:  # reading them says why they are of no use
        return [[_Outline(record) for record in records if record.path not in faults]]
    undated = _split((o for o in sound if not o.dated), lambda o: o.earthquake or o.instrument)
    clusters = []
    for cluster in [*_by_time([outline for outline in sound if outline.dated]), *undated]:
        named_apart = len({outline.earthquake for outline in cluster} - {""}) > 1
        for part in _split(cluster, lambda o: o.earthquake) if named_apart else [cluster]:
            clusters += _split(part, lambda o: o.record.path.parent) if _rivals(part) else [part]
    return clusters


def _split(
    outlines: Iterable[_Outline], key: Callable[[_Outline], Hashable]
) -> list[list[_Outline]]:
    parts: dict[Hashable, list[_Outline]] = {}
    for outline in outlines:
        parts.setdefault(key(outline), []).append(outline)
    return list(parts.values())


def _by_time(outlines: Sequence[_Outline]) -> list[list[_Outline]]:
    clusters: list[list[_Outline]] = []
    end_ns = 0
    for outline in sorted(outlines, key=lambda outline: outline.start_ns):
        if not clusters or outline.start_ns > end_ns + SAME_EARTHQUAKE_S * NS:
            clusters.append([])
            end_ns = outline.end_ns
        clusters[-1].append(outline)
        end_ns = max(end_ns, outline.end_ns)
    return clusters


def _rivals(cluster: Sequence[_Outline]) -> bool:
    """Whether two folders hold one channel for the same time, as two simulations do."""
    folders = _split(cluster, lambda outline: outline.record.path.parent)
    return any(
        a.channels & b.channels and a.start_ns < b.end_ns and b.start_ns < a.end_ns
        for ours, theirs in combinations(folders, 2)
        for a in ours
        for b in theirs
    )


def _name(path: Path, paths: Sequence[Path]) -> str:
    """The path as seen from the folder that the user named."""
    for top in paths:
        if top in path.parents:
            return str(path.relative_to(top))
    return Path(os.path.normpath(path.absolute())).name


def _title(cluster: list[_Outline], clusters: list[list[_Outline]], paths: Sequence[Path]) -> str:
    """Its folder if it has that to itself; or else its one file, its own name, or its time."""
    first, folders = cluster[0], {outline.record.path.parent for outline in cluster}
    others = {o.record.path.parent for other in clusters if other is not cluster for o in other}
    path = first.record.path
    if folders.isdisjoint(others) and path not in paths:
        more = f" and {len(folders) - 1} more" if len(folders) > 1 else ""
        return _name(min(folders), paths) + more
    if len(cluster) == 1:
        return _name(path, paths)
    stem = first.instrument.station if first.instrument else ""
    title = first.earthquake or (
        iso(first.start_ns)[:19] + "Z" if first.dated else stem or path.name
    )
    return (
        title if path in paths or path.parent in paths else f"{_name(path.parent, paths)}/{title}"
    )


def _numbered(groups: Iterable[Group]) -> Iterator[Group]:
    seen: Counter[str] = Counter()
    for group in groups:
        seen[group.name] += 1
        yield (
            group
            if seen[group.name] == 1
            else replace(group, name=f"{group.name} ({seen[group.name]})")
        )
