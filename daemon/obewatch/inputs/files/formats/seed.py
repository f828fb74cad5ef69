"""Files of miniSEED 2 or 3 records, and the data in a full SEED volume."""

import re
from collections.abc import Iterator
from pathlib import Path

from obewatch.core.notes import Note
from obewatch.core.packet import Packet
from obewatch.core.text import cause_of
from obewatch.errors import InputError
from obewatch.inputs import miniseed
from obewatch.inputs.files import directions
from obewatch.inputs.files.component import Instrument, ReadOptions, RecordedComponent

_HEADER = re.compile(rb"[0-9 \0]{6}[DRQM][ \0]|MS\x03.{37}X?FDSN:", re.DOTALL)
_FILLER = re.compile(rb"[0-9 \0\r\n]*")  # padding, and SEED's blank "noise" records
_CHANNEL = re.compile(r"[\w-]*\.[\w-]*\.[\w -]*\.\w+", re.ASCII)


def _next_record(data: bytes, offset: int) -> tuple[int, int] | None:
    """The start and end of the first record from `offset` on. Its end may be past the data's."""
    while match := _HEADER.search(data, offset):
        try:
            if length := miniseed.record_length(data, match.start()):
                return match.start(), match.start() + length
        except miniseed.CorruptRecord:
            pass
        offset = match.start() + 1
    return None


def recognise(head: bytes) -> bool:
    # Every header has a zero byte, and a search for one is slow in columns of digits.
    return b"\0" in head and _next_record(head, 0) is not None


def _scan(data: bytes) -> Iterator[Packet | str]:
    """Each valid record's samples, and for each damaged stretch, what is wrong with it."""
    found = _next_record(data, 0)
    done = found[0] if found and re.match(rb"\d{6}V", data) else 0  # a volume's control headers
    while found:
        start, end = found
        if not _FILLER.fullmatch(data, done, start):
            yield f"at byte {done}: not a record"
        found = _next_record(data, end)
        if not found or found[0] != end:
            # A record that lost bytes runs into the next, and could decode as wrong samples.
            found = _next_record(data, start + 1)
        done = min(end, found[0] if found else len(data))
        if done < end:
            yield f"at byte {start}: cut short"
            continue
        try:
            packet = miniseed.decode(data[start:end])
        except miniseed.NotWaveform:
            continue
        except miniseed.CorruptRecord as error:
            yield f"at byte {start}: {cause_of(error)[:100]}"
        else:
            yield packet if _CHANNEL.fullmatch(packet.channel) else f"at byte {start}: no channel"
    if not _FILLER.fullmatch(data, done):
        yield f"at byte {done}: not a record"


def seed_component(path: Path | None, channel: str, packets: list[Packet]) -> RecordedComponent:
    network, station, location, code = channel.split(".")
    location = location.strip().replace("--", "")
    seed_id = ".".join([network, station, location, code])
    instrument = Instrument(network, station, location, code[:-1])
    return RecordedComponent(
        path, instrument, seed_id, directions.of_channel(code), packets, seed_id
    )


def read(data: bytes, path: Path, _options: ReadOptions) -> list[RecordedComponent]:
    channels: dict[str, list[Packet]] = {}
    damage = []
    for item in _scan(data):
        if isinstance(item, str):
            damage.append(item)
        else:
            channels.setdefault(item.channel, []).append(item)
    if damage and not channels:
        raise InputError(f"{path}: no record in it is sound ({damage[0]}); copy the file again")
    components = [seed_component(path, channel, packets) for channel, packets in channels.items()]
    if damage:
        were = "record was" if len(damage) == 1 else "records were"
        note = f"{path.name}: {len(damage)} damaged {were} skipped, leaving gaps ({damage[0]})"
        components[0].notes.append(Note(note, "damaged records", path.name))
    return components
