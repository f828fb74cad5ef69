"""Gathers components into sensors, finds each one's vertical, and gives every channel an id."""

import re
import unicodedata
from collections.abc import Collection, Iterable
from dataclasses import replace
from itertools import count

from obewatch.core.text import listed, quoted
from obewatch.errors import InputError
from obewatch.inputs.files.component import Instrument, RecordedComponent
from obewatch.inputs.files.directions import split_direction

Components = list[RecordedComponent]


def group_by_sensor(parts: Iterable[RecordedComponent]) -> dict[Instrument, Components]:
    """Each instrument's components. The parts of one that several files hold are joined."""
    sensors: dict[Instrument, dict[tuple[str, int | None], RecordedComponent]] = {}
    for part in parts:
        components = sensors.setdefault(part.instrument, {})
        if (key := (part.label.casefold(), part.column)) in components:
            _join(components[key], part)
        else:
            components[key] = replace(part, packets=list(part.packets))
    return {instrument: list(components.values()) for instrument, components in sensors.items()}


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


def find_vertical(
    components: Components, named: str | None, notes: list[str]
) -> RecordedComponent | None:
    """The vertical that the user names or the files mark. Raises InputError if it is unclear."""
    marked = [component for component in components if component.direction == "Z"]
    first = components[0]
    if named and (chosen := _named(components, named)):
        if [component.label for component in marked] != [chosen.label]:
            notes.append(f"{chosen.label} is the vertical, as --vertical says")
        return chosen
    if len(marked) == 1:
        return marked[0]
    no_vertical = len(components) < 3 and all(c.direction != "?" for c in components)
    if not marked and (no_vertical or (named or "").casefold() == "none"):
        return None
    labels = [component.label for component in components]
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
    horizontal.sort(key=lambda component: component.label.casefold())
    letters = {id(c): c.direction if by_compass else str(n) for n, c in enumerate(horizontal, 1)}
    return [letters.get(id(component), "Z") for component in components]
