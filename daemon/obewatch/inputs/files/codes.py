"""Finds a recorder's channels in an inventory, though their files leave some SEED codes out."""

import math
from collections.abc import Iterable, Mapping, Set

from obewatch.core.notes import Note
from obewatch.core.text import listed
from obewatch.errors import InputError
from obewatch.inputs.files.component import Instrument, RecordedComponent


def complete_codes(
    components: Iterable[RecordedComponent], rates_hz: Mapping[str, Set[float | None]]
) -> None:
    """Give each the id of the one listed channel that has its rate and all the codes it states."""
    for component in components:
        own_id = component.seed_id
        if not component.from_recorder or component.unit or component.other_quantity:
            continue
        if not own_id or own_id in rates_hz:
            continue
        if component.number is not None:
            # ObsPy counts a recorder's channels from 0, and an inventory nearly always from 1.
            station = own_id.rpartition(".")[0]
            from_zero = any(_fits(f"{station}.0", channel) for channel in rates_hz)
            own_id = own_id if from_zero else f"{station}.{component.number}"
        rate_hz = component.packets[0].rate_hz
        fitting = [
            channel
            for channel, rates in rates_hz.items()
            if _fits(own_id, channel)
            and any(rate is None or math.isclose(rate, rate_hz, rel_tol=0.01) for rate in rates)
        ]
        if len(fitting) > 1:
            raise InputError(
                f"{component.name} could be any of {listed(fitting)}; give an inventory of only "
                "its own sensor, or its gain with --counts-per-g"
            )
        for channel in fitting:
            network, station, location, code = channel.split(".")
            text = f"{component.label} is taken for {channel}, the only channel that fits it"
            component.notes.append(Note(text, "completed codes", channel))
            component.instrument = Instrument(network, station, location, code[:-1])
            component.label = component.seed_id = channel
            component.number = None


def _fits(own_id: str, channel: str) -> bool:
    *ours, our_code = own_id.upper().split(".")
    *theirs, their_code = channel.upper().split(".")
    our_code = our_code.strip()
    same_code = our_code == their_code or (len(our_code) == 1 and their_code[-1:] == our_code)
    stated = (not code or code == other for code, other in zip(ours, theirs, strict=False))
    return bool(ours[1]) and same_code and all(stated)
