"""Gathers components into sensors, finds each one's vertical, and gives every channel an id."""

import re
import unicodedata
from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace
from itertools import count

from obewatch.core.notes import Note
from obewatch.core.text import listed, quoted
from obewatch.errors import InputError
from obewatch.inputs.files.component import Instrument, RecordedComponent
from obewatch.inputs.files.directions import split_direction

Components = list[RecordedComponent]


def preferred(parts: Sequence[RecordedComponent], notes: list[str]) -> Components:
    """Where files hold a channel at two stages of processing, such as V1 and V2, only the later."""
    channels: dict[object, Components] = {}
    for part in parts:
        codes = part.instrument.station, part.instrument.location, part.instrument.kind
        channels.setdefault((codes, part.label, part.number), []).append(part)
    dropped = set()
    for each in channels.values():
        best = max(part.preference for part in each)
        for part in (part for part in each if part.preference < best):
            better = (x for x in each if x.preference > part.preference and _same_time(part, x))
            if other := next(better, None):
                text = f"{part.file} is skipped, as {other.file} has the same channels"
                notes.append(Note(text, "same channels", part.file))
                dropped.add(id(part))
    return [part for part in parts if id(part) not in dropped]


def _same_time(one: RecordedComponent, other: RecordedComponent) -> bool:
    overlap = one.span_ns[0] < other.span_ns[1] and other.span_ns[0] < one.span_ns[1]
    return overlap or one.dated != other.dated


def group_by_sensor(parts: Iterable[RecordedComponent]) -> list[Components]:
    """Each sensor's components. The parts of one that several files hold are joined."""
    instruments: dict[Instrument, dict[object, RecordedComponent]] = {}
    for part in parts:
        components = instruments.setdefault(part.instrument, {})
        if (key := (part.label.casefold(), part.column, part.number)) in components:
            _join(components[key], part)
        else:
            components[key] = replace(part, packets=list(part.packets))
    return [sensor for each in instruments.values() for sensor in _in_threes(list(each.values()))]


def _in_threes(components: Components) -> list[Components]:
    """A recorder's numbered channels as sensors, each of at most one vertical and two others."""
    if any(component.number is None for component in components):
        return [components]
    sensors: list[Components] = []
    for component in sorted(components, key=lambda component: component.number or 0):
        joined = [*sensors[-1], component] if sensors else []
        ways = [each.direction for each in joined]
        distinct = len({each.label for each in joined}) == len(joined)
        if (
            0 < len(joined) <= 3
            and distinct
            and ways.count("Z") < 2
            and sum(w in "NEH" for w in ways) < 3
        ):
            sensors[-1] = joined
        else:
            sensors.append([component])
    return sensors


def _join(joined: RecordedComponent, part: RecordedComponent) -> None:
    """Add another file's packets, skipping duplicates. Raises InputError if the files disagree."""
    agree = (joined.unit, joined.scale) == (part.unit, part.scale)
    earlier = {packet.start_ns: packet.counts for packet in joined.packets}
    for packet in part.packets:
        counts = earlier.get(packet.start_ns)
        if counts is None or len(counts) < len(packet.counts):
            joined.packets.append(packet)
        if counts is not None:
            ours, theirs = counts[: len(packet.counts)], packet.counts[: len(counts)]
            agree &= bool(((ours == theirs) | (ours != ours)).all())
    if not agree:
        raise InputError(
            f"{part.name} is in {joined.path or 'another trace'} too, with other values; "
            "keep each record in a folder of its own"
        )


def _named(components: Components, name: str) -> RecordedComponent | None:
    """The component that `name` means, by label, direction, end of label, column or file name."""
    name = unicodedata.normalize("NFKC", name).casefold().strip()
    if name.isdecimal() and all(component.number is not None for component in components):
        return next((component for component in components if component.number == int(name)), None)
    word, paths = split_direction(name)[1], [component.path for component in components]
    for matches in (
        [component.label.casefold() == name for component in components],
        [bool(word) and split_direction(component.label)[1] == word for component in components],
        [component.label.casefold().endswith(name) for component in components],
        [str(component.column) == name for component in components],
        [bool(path and name in (path.name.casefold(), path.stem.casefold())) for path in paths],
    ):
        if matches.count(True) == 1:
            return components[matches.index(True)]
    return None


def _chosen(components: Components, named: str) -> RecordedComponent | None:
    """`named` may list one for each sensor. 1, 2 or 3 is also that place in a numbered sensor."""
    found = (_named(components, name) for name in [named, *filter(None, named.split(","))])
    numbered = len(components) == 3 and all(c.number and c.direction == "?" for c in components)
    by_place = components[int(named) - 1] if numbered and named in ("1", "2", "3") else None
    return next(filter(None, found), by_place)


def find_vertical(
    components: Components, named: str | None, notes: list[str]
) -> RecordedComponent | None:
    """The vertical that the user names or the files mark. Raises InputError if it is unclear."""
    marked = [component for component in components if component.direction == "Z"]
    first = components[0]
    if named and (chosen := _chosen(components, named)):
        if [component.label for component in marked] != [chosen.label]:
            text = f"{chosen.label} is the vertical, as --vertical says"
            notes.append(Note(text, "--vertical", chosen.label))
        return chosen
    if len(marked) == 1:
        return marked[0]
    no_vertical = len(components) < 3 and all(c.direction != "?" for c in components)
    if not marked and (no_vertical or (named or "").casefold() == "none"):
        return None
    labels = [component.label for component in components]
    choices = listed(re.sub(r"^column |^channel |^(\w*\.){3}", "", label) for label in labels)
    cause = f"--vertical {quoted(named)} is not one" if named else "nothing marks one vertical"
    lack = f"{cause} among {listed(labels)}"
    advice = f"give --vertical with one of {choices}"
    if first.may_lack_vertical and not named:
        text = f"{first.file}: {lack}, so the sensor is incomplete; {advice}"
        notes += [Note(text, "no vertical", first.file)] if len(components) > 1 else []
        return None
    raise InputError(f"{first.path or first.file}: {lack}; {advice}, or none")


def _code(text: str, most: int, otherwise: str = "") -> str:
    plain = unicodedata.normalize("NFKD", text).upper()
    return re.sub(r"[^A-Z0-9-]" if text.isupper() else r"[^A-Z0-9]", "", plain)[:most] or otherwise


def sensor_id(instrument: Instrument, taken: Collection[str]) -> str:
    """`NET.STA.LOC.HN`, as near to the file's own codes as a site file allows."""
    network = _code(instrument.network, 8).replace("-", "")
    own_location = _code(instrument.location, 8).replace("-", "")
    station, kind = _code(instrument.station, 8, "STA"), _code(instrument.kind, 3)
    kind = kind if re.fullmatch(r"\w\w", kind) else "HN"
    for number in count(1):
        location = own_location if number == 1 else f"{number:02}"
        if (name := f"{network or 'XX'}.{station}.{location}.{kind}") not in taken:
            break
    return name


def orientation_codes(components: Components, vertical: RecordedComponent | None) -> list[str]:
    """The letter that tells each channel from the others of its sensor."""
    own = [c.seed_id[-1].upper() for c in components if re.search(r"\.\w\w[^\W_]$", c.seed_id)]
    if len(set(own)) == len(components) and all(c.label == c.seed_id for c in components):
        return own
    horizontal = [component for component in components if component is not vertical]
    by_compass = sorted(c.direction for c in horizontal) in (["E", "N"], ["E"], ["N"])
    horizontal.sort(key=lambda component: (component.number or 0, component.label.casefold()))
    letters = {id(c): c.direction if by_compass else str(n) for n, c in enumerate(horizontal, 1)}
    return [letters.get(id(component), "Z") for component in components]
