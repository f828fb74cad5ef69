"""Splits files and folders into earthquakes, so that each is judged alone."""

import os
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import combinations
from pathlib import Path

from obewatch.core.calibration import Calibration
from obewatch.core.notes import Note, condensed
from obewatch.core.text import MB, listed
from obewatch.core.times import iso
from obewatch.core.units import NS
from obewatch.errors import InputError
from obewatch.inputs.files.component import Instrument, ReadOptions, RecordedComponent
from obewatch.inputs.files.folders import FileScan, RecordFile
from obewatch.inputs.files.reading import read_files, read_paths
from obewatch.inputs.files.recording import Recording

SAME_EARTHQUAKE_S = 120  # files with less than this between them belong together
KEPT_MB = 100  # of samples that were read to group their files; the rest are read again


@dataclass(frozen=True)
class EarthquakeFiles:
    """The files of one earthquake, or one file that cannot be read."""

    name: str
    folder: Path
    _options: ReadOptions
    _read: Callable[[ReadOptions], Recording]

    def read(self, known: Calibration | None = None) -> Recording:
        """Raises InputError if these files cannot be used. Other earthquakes are not affected."""
        return self._read(replace(self._options, known=known or {}))


@dataclass(frozen=True)
class _FileSummary:
    """What grouping needs to know about a file."""

    record: RecordFile
    start_ns: int = 0
    end_ns: int = 0
    dated: bool = False
    earthquake: str = ""
    instrument: Instrument | None = None
    channels: frozenset[tuple[Instrument, str]] = frozenset()


_Cluster = list[_FileSummary]


class _FirstReader:
    """Reads files in order to group them, and keeps what fits for their analysis."""

    def __init__(self, options: ReadOptions) -> None:
        self._options, self._room_bytes = options, KEPT_MB * MB

    def components(self, record: RecordFile) -> list[RecordedComponent]:
        components, _ = contents = record.read(self._options)
        self._room_bytes -= sum(p.counts.nbytes for each in components for p in each.packets)
        if self._room_bytes >= 0:
            record.keep(contents)
        return components


def find_earthquakes(
    paths: Sequence[Path],
    inventories: Sequence[Path] = (),
    *,
    units: str | None = None,
    rate_hz: float | None = None,
    vertical: str | None = None,
    counts_per_g: float | None = None,
) -> list[EarthquakeFiles]:
    """Group the named files, and each sub-folder separately. Raises InputError if none is found."""
    options = ReadOptions(units, rate_hz, vertical, inventories, counts_per_g=counts_per_g)
    scan = FileScan(paths, options)
    groups: list[EarthquakeFiles] = []
    reader = _FirstReader(options)

    def add(name: str, folder: Path, read: Callable[[ReadOptions], Recording]) -> None:
        groups.append(EarthquakeFiles(name, folder, options, read))

    archives = [contents.folder for contents in scan.all if contents.is_archive]
    for folder in archives:
        add(
            _short_path(folder, paths),
            scan.unpacker.on_disk(folder),
            partial(_read_event, scan, folder),
        )
    for pool in [scan.named, *([contents] for contents in scan.below)]:
        loose = [each for each in pool if not any(map(each.folder.is_relative_to, archives))]
        errors = {path: error for contents in loose for path, error in contents.errors.items()}
        clusters = _clusters([r for contents in loose for r in contents.records], reader, errors)
        for cluster in clusters:
            records = sorted((summary.record for summary in cluster), key=lambda r: r.path)
            read = partial(_read_cluster, scan, records, list(errors))
            add(_cluster_name(cluster, clusters, paths), records[0].path.parent, read)
        for path, error in errors.items():
            add(_short_path(path, paths), path.parent, partial(_raise, error))
    if not groups:
        raise scan.no_records_error()
    return list(_with_unique_names(sorted(groups, key=lambda group: group.name)))


def _read_event(scan: FileScan, folder: Path, options: ReadOptions) -> Recording:
    return read_paths([scan.unpacker.on_disk(folder)], options)


def _read_cluster(
    scan: FileScan, records: list[RecordFile], unreadable: list[Path], options: ReadOptions
) -> Recording:
    folders = {record.path.parent for record in records}
    recording = read_files(records, scan.inventories_for(folders), options)
    recording.notes += condensed(n for c in scan.all if c.folder in folders for n in c.notes)
    if beside := [path.name for path in unreadable if path.parent in folders]:
        kind = "Unreadable, and perhaps of this earthquake"
        recording.notes.append(Note(f"{kind}: {listed(beside)}", kind, *beside))
    return recording


def _raise(error: InputError, _options: ReadOptions) -> Recording:
    raise error


def _summarise(record: RecordFile, components: list[RecordedComponent]) -> _FileSummary | None:
    if all(component.other_quantity for component in components):
        return None  # PEER's velocity and displacement files, or a file of log records
    first = components[0]
    return _FileSummary(
        record,
        min(component.span_ns[0] for component in components),
        max(component.span_ns[1] for component in components),
        first.dated,
        first.earthquake,
        first.instrument,
        frozenset((component.instrument, component.label) for component in components),
    )


def _clusters(
    records: Sequence[RecordFile], reader: _FirstReader, errors: dict[Path, InputError]
) -> list[_Cluster]:
    """The readable records, grouped by earthquake. Unreadable ones are added to `errors`."""
    if len(records) == 1:
        return [[_FileSummary(records[0])]]
    summaries = []
    for record in records:
        try:
            summaries.append(_summarise(record, reader.components(record)))
        except InputError as error:
            errors[record.path] = error
    readable = list(filter(None, summaries))
    if summaries and not readable:  # none is acceleration; reading them will report that
        return [[_FileSummary(record) for record in records if record.path not in errors]]
    undated = _split((s for s in readable if not s.dated), lambda s: s.earthquake or s.instrument)
    clusters = []
    for cluster in [*_by_time([summary for summary in readable if summary.dated]), *undated]:
        named_apart = len({summary.earthquake for summary in cluster} - {""}) > 1
        for part in _split(cluster, lambda s: s.earthquake) if named_apart else [cluster]:
            folders = _split(part, lambda s: s.record.path.parent)
            clusters += folders if _overlap(folders) else [part]
    return clusters


def _split(
    summaries: Iterable[_FileSummary], key: Callable[[_FileSummary], Hashable]
) -> list[_Cluster]:
    parts: dict[Hashable, _Cluster] = {}
    for summary in summaries:
        parts.setdefault(key(summary), []).append(summary)
    return list(parts.values())


def _by_time(summaries: Sequence[_FileSummary]) -> list[_Cluster]:
    clusters: list[_Cluster] = []
    end_ns = 0
    for summary in sorted(summaries, key=lambda summary: summary.start_ns):
        if not clusters or summary.start_ns > end_ns + SAME_EARTHQUAKE_S * NS:
            clusters.append([])
            end_ns = summary.end_ns
        clusters[-1].append(summary)
        end_ns = max(end_ns, summary.end_ns)
    return clusters


def _overlap(folders: Sequence[_Cluster]) -> bool:
    """Whether two folders hold one channel for the same time, as two simulations do."""
    return any(
        a.channels & b.channels and a.start_ns < b.end_ns and b.start_ns < a.end_ns
        for ours, theirs in combinations(folders, 2)
        for a in ours
        for b in theirs
    )


def _short_path(path: Path, paths: Sequence[Path]) -> str:
    """The path as seen from the folder that the user named."""
    for top in paths:
        if top in path.parents:
            return str(path.relative_to(top))
    return Path(os.path.normpath(path.absolute())).name


def _cluster_name(cluster: _Cluster, clusters: list[_Cluster], paths: Sequence[Path]) -> str:
    """Name an earthquake after its own folder, its only file, its stated name or its time."""
    first, folders = cluster[0], {summary.record.path.parent for summary in cluster}
    others = {s.record.path.parent for other in clusters if other is not cluster for s in other}
    path = first.record.path
    if folders.isdisjoint(others) and path not in paths:
        more = f" and {len(folders) - 1} more" if len(folders) > 1 else ""
        return _short_path(min(folders), paths) + more
    if len(cluster) == 1:
        return _short_path(path, paths)
    stem = first.instrument.station if first.instrument else ""
    fallback = iso(first.start_ns)[:19] + "Z" if first.dated else stem or path.name
    folder = "" if path in paths or path.parent in paths else _short_path(path.parent, paths) + "/"
    return folder + (first.earthquake or fallback)


def _with_unique_names(groups: Iterable[EarthquakeFiles]) -> Iterator[EarthquakeFiles]:
    seen: Counter[str] = Counter()
    for group in groups:
        seen[group.name] += 1
        count = seen[group.name]
        yield group if count == 1 else replace(group, name=f"{group.name} ({count})")
