"""Gathers components into sensors, finds each one's vertical, and gives every channel an id."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import count

from obewatch.core.calibration import Epoch
from obewatch.core.text import listed, quoted
from obewatch.errors import InputError
from obewatch.inputs.files.component import Instrument, RecordedComponent
from obewatch.inputs.files.directions import split_direction


@dataclass
class FileChannel:
    """One component, from however many files hold a part of it."""

    whole: RecordedComponent
    epochs: list[Epoch] = field(default_factory=list)


def gather(components: Iterable[RecordedComponent]) -> dict[Instrument, list[FileChannel]]:
    sensors: dict[Instrument, dict[tuple[str, int | None], FileChannel]] = {}
    for part in components:
        channels = sensors.setdefault(part.instrument, {})
        channel = channels.get(key := (part.label.casefold(), part.column))
        if channel is None:
            channels[key] = FileChannel(replace(part, packets=list(part.packets)))
        else:
            _join(channel.whole, part)
    return {instrument: list(channels.values()) for instrument, channels in sensors.items()}


def _join(whole: RecordedComponent, part: RecordedComponent) -> None:
    """A copy counts once. Different samples for one time are two records under one name."""
    alike = (whole.unit, whole.scale) == (part.unit, part.scale)
    earlier = {packet.start_ns: packet.counts for packet in whole.packets}
    for packet in part.packets:
        counts = earlier.get(packet.start_ns)
        if counts is None or len(counts) < len(packet.counts):
            whole.packets.append(packet)
        if counts is not None:
            ours, theirs = counts[: len(packet.counts)], packet.counts[: len(counts)]
            alike &= bool(((ours == theirs) | (ours != ours)).all())
    if not alike:
        raise InputError(
            f"{part.name} is in {whole.path or 'another trace'} too, with other values; "
            "keep each record in a folder of its own"
        )


def _named(channels: Sequence[FileChannel], name: str) -> FileChannel | None:
    """By its label, then by how its label ends, then by its column, then by its direction."""
    name = unicodedata.normalize("NFKC", name).casefold().strip()
    wholes = [channel.whole for channel in channels]
    word = split_direction(name)[1]
    for matches in (
        [one.label.casefold() == name for one in wholes],
        [bool(word) and split_direction(one.label)[1] == word for one in wholes],
        [one.label.casefold().endswith(name) for one in wholes],
        [str(one.column) == name for one in wholes],
        [
            one.path is not None and name in (one.path.name.casefold(), one.path.stem.casefold())
            for one in wholes
        ],
    ):
        if matches.count(True) == 1:
            return channels[matches.index(True)]
    return None


def find_vertical(
    channels: Sequence[FileChannel], named: str | None, notes: list[str]
) -> FileChannel | None:
    """The one that the user names or the files mark. Raises InputError if neither is clear."""
    marked = [channel for channel in channels if channel.whole.direction == "Z"]
    first = channels[0].whole
    if named and (chosen := _named(channels, named)):
        if [channel.whole.label for channel in marked] != [chosen.whole.label]:
            notes.append(f"{chosen.whole.label} is the vertical, as --vertical says")
        return chosen
    if len(marked) == 1:
        return marked[0]
    level = len(channels) < 3 and all(channel.whole.direction != "?" for channel in channels)
    if not marked and (level or (named or "").casefold() == "none"):
        return None
    labels = [channel.whole.label for channel in channels]
    choices = listed(re.sub(r"^column |^(\w*\.){3}", "", label) for label in labels)
    cause = f"--vertical {quoted(named)} is not one" if named else "nothing marks one vertical"
    raise InputError(
        f"{first.path or 'the stream'}: {cause} among {listed(labels)}; "
        f"give --vertical with one of {choices}, or none"
    )


def _code(text: str, most: int, otherwise: str = "") -> str:
    plain = unicodedata.normalize("NFKD", text).upper()
    return re.sub(r"[^A-Z0-9-]" if text.isupper() else r"[^A-Z0-9]", "", plain)[:most] or otherwise


def sensor_id(instrument: Instrument, taken: Collection[str]) -> str:
    """`NET.STA.LOC.HN`, as near to the file's own codes as a site file allows."""
    network, wished = (
        _code(c, 8).replace("-", "") for c in (instrument.network, instrument.location)
    )
    station, kind = _code(instrument.station, 8, "STA"), _code(instrument.kind, 3)
    kind = kind if re.fullmatch(r"\w\w", kind) else "HN"
    for number in count(1):
        location = wished if number == 1 else f"{number:02}"
        if (name := f"{network or 'XX'}.{station}.{location}.{kind}") not in taken:
            break
    return name


def last_letters(channels: Sequence[FileChannel], vertical: FileChannel | None) -> list[str]:
    """The letter that tells each channel from the others of its sensor."""
    wholes = [channel.whole for channel in channels]
    own = [one.seed_id[-1].upper() for one in wholes if re.search(r"\.\w\w[^\W_]$", one.seed_id)]
    if len(set(own)) == len(channels) and all(one.label == one.seed_id for one in wholes):
        return own
    level = [channel.whole for channel in channels if channel is not vertical]
    by_compass = sorted(one.direction for one in level) in (["E", "N"], ["E"], ["N"])
    level.sort(key=lambda one: one.label.casefold())
    letters = {id(one): one.direction if by_compass else str(n) for n, one in enumerate(level, 1)}
    return [letters.get(id(one), "Z") for one in wholes]
