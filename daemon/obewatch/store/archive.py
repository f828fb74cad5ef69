"""An event's folder: its raw records, and all that is needed to judge them again."""

import hashlib
import os
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from pydantic import ValidationError

from obewatch.core.calibration import Calibration, Epoch
from obewatch.core.messages import EventDocument, Model, SelfTest
from obewatch.core.packet import Packet
from obewatch.core.settings.site import Config
from obewatch.core.text import read_bytes
from obewatch.core.units import NS
from obewatch.engine.analysis import ReplayState, analyze
from obewatch.engine.channel.ring import ALLOWANCE_NS
from obewatch.engine.evidence import Evidence
from obewatch.engine.ordering import judging_order
from obewatch.errors import InputError
from obewatch.inputs.miniseed import CorruptRecord, decode, split_records
from obewatch.store.journal import JournalRecord
from obewatch.version import __version__

MANIFEST, DOCUMENT, REPORT = "manifest.json", "event.json", "report.html"
MAX_FILE_MB = 500

# Only what bears on the result: no addresses, logins or paths of secrets.
_LEFT_OUT: dict[str, Any] = dict.fromkeys(
    Config.model_fields.keys() - {"obe", "sse", "events", "advisory", "health"}, True
) | {"site": {"data_dir", "procedure_url"}, "sensors": {"__all__": {"source"}}}


class Manifest(Model):
    format: Literal[1] = 1
    version: str = __version__
    settings: Config
    calibration: dict[str, list[Epoch]]
    replica: ReplayState
    self_test: SelfTest | None
    sha256: dict[str, str]


def write_archive(
    folder: Path,
    document: EventDocument,
    replica: ReplayState,
    entries: Iterable[JournalRecord],
    config: Config,
    calibration: Calibration,
    self_test: SelfTest | None,
) -> None:
    """Records that the folder already holds are kept. The manifest is written last."""
    records = list(dict.fromkeys(entry.record for entry in [*stored_records(folder), *entries]))
    packets = list(map(decode, records))
    by_channel: defaultdict[str, list[bytes]] = defaultdict(list)
    for at in judging_order(packets):
        by_channel[packets[at].channel].append(records[at])
    files = {
        f"{channel}.mseed": b"".join(own)
        for channel, own in by_channel.items()
        if channel in calibration
    }
    files[DOCUMENT] = document.model_dump_json(indent=1).encode()
    manifest = Manifest(
        settings=config,
        calibration={channel: list(epochs) for channel, epochs in calibration.items()},
        replica=replica,
        self_test=self_test,
        sha256={name: hashlib.sha256(data).hexdigest() for name, data in files.items()},
    )
    files[MANIFEST] = manifest.model_dump_json(indent=1, exclude={"settings": _LEFT_OUT}).encode()
    folder.mkdir(parents=True, exist_ok=True)
    for stale in [folder / REPORT, *folder.glob("*.csv")]:  # they tell of an earlier revision
        stale.unlink(missing_ok=True)
    for name, data in files.items():
        write_whole(folder / name, data)


def write_whole(path: Path, data: bytes) -> None:
    """After a crash the file is the old one or the new one."""
    draft = path.with_name(f".{path.name}.part")
    with draft.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)


def stored_records(folder: Path) -> Iterator[JournalRecord]:
    """The folder's records, up to any damage."""
    for path in sorted(folder.glob("*.mseed")):
        try:
            for record in split_records(path.read_bytes()):
                packet = decode(record)
                yield JournalRecord(packet.start_ns, packet.end_ns, record)
        except CorruptRecord:
            continue


def is_archive(folder: Path) -> bool:
    return (folder / MANIFEST).is_file() and (folder / DOCUMENT).is_file()


def analyze_archive(folder: Path, config: Config | None = None, *, judge: bool = True) -> Evidence:
    """Judge the records again as the daemon did, or by other settings.

    Without `judge`, give the daemon's own document, with the motion behind it.
    """
    try:
        manifest = Manifest.model_validate_json(_read(folder / MANIFEST))
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(
            f"{folder / MANIFEST}: {'.'.join(map(str, first['loc']))}: {first['msg']}; it is "
            "damaged, or from a newer obewatch"
        ) from None
    packets: dict[str, list[Packet]] = {}
    for name, digest in manifest.sha256.items():
        data = _read(folder / Path(name).name)
        if hashlib.sha256(data).hexdigest() != digest:
            raise InputError(f"{folder / name} does not match its checksum; restore it from a copy")
        if name.endswith(".mseed"):
            found = _cut_from(manifest.replica.start_s, map(decode, split_records(data)))
            packets[name.removesuffix(".mseed")] = list(found)
    settings, replica = manifest.settings, manifest.replica
    if config:
        replica = replica.at_rest()
        settings = (
            config if config.sensors else config.model_copy(update={"sensors": settings.sensors})
        )
    stored = EventDocument.model_validate_json(_read(folder / DOCUMENT))
    inputs = packets, manifest.calibration, settings, replica
    bypasses = [bypass for sensor in stored.sensors for bypass in sensor.bypasses]
    evidence = analyze(*inputs, document=None if judge else stored, bypasses=bypasses)
    for name in ("drill", "instance", "revision", "merged_into"):  # the samples cannot tell these
        setattr(evidence.document, name, getattr(stored, name))
    return replace(evidence, files=list(manifest.sha256.items()), self_test=manifest.self_test)


def _read(path: Path) -> bytes:
    return read_bytes(path, MAX_FILE_MB, "a file of an event")


def _cut_from(start_s: int, packets: Iterable[Packet]) -> Iterator[Packet]:
    for packet in packets:
        early = -((packet.start_ns + ALLOWANCE_NS - start_s * NS) * packet.rate_hz // NS)
        if early < len(packet.counts):
            yield packet.cut(max(int(early), 0))
