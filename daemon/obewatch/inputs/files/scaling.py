"""Decides how a component's samples become g: from its file, an inventory, or the user."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from obewatch.core.calibration import Calibration, Epoch, epoch_at
from obewatch.core.text import quoted
from obewatch.core.times import iso
from obewatch.errors import InputError
from obewatch.inputs.files.component import RecordedComponent
from obewatch.inputs.inventory import epoch_of, in_order, is_accelerometer, named_as_accelerometer
from obewatch.inputs.metadata import ChannelMetadata
from obewatch.inputs.unit_names import CHOICES, g_per

# The strongest ground motion on record is under 5 g.
MAX_PLAUSIBLE_G = 20.0
_FAINTEST_NOMINAL_G = 1e-6
_FAINT_G, _MAX_GAL = 1e-3, 5000
_HOUSEKEEPING_HZ = 10.0

Lookup = Callable[[str, int, int], Sequence[ChannelMetadata]]
"""An inventory's epochs for a channel, between two times if it has any then."""


class Skip(Exception):
    """The component is no part of the answer. The text says why."""


class Uncalibrated(InputError):
    """Nothing says what the samples' unit is."""


@dataclass(frozen=True)
class Scaling:
    units: str | None
    known: Calibration
    lookup: Lookup | None  # None if there is no inventory at all
    notes: list[str] = field(default_factory=list)

    def epochs(self, one: RecordedComponent, likely_id: str) -> list[Epoch]:
        """Their `vertical` is settled later; what an inventory says goes to `one.direction`."""
        stated = g_per(one.unit) is not None
        if stated and not one.unit_is_nominal:
            return [self._as_stated(one)]
        in_counts = one.in_counts and (not stated or one.is_whole())
        if in_counts and (known := self.known.get(one.seed_id or likely_id)):
            one.orient(vertical=(epoch_at(known, one.span_ns[0]) or known[-1]).vertical)
            _refuse_twice_scaled(one, known[-1])
            return list(known)
        if in_counts and one.seed_id and self.lookup:
            entries = self.lookup(one.seed_id, *one.span_ns)
            if entries or not stated:
                return self._from_inventory(one, entries)
        if self.units:
            return [self._from_user(one, self.units)]
        if stated:
            return [self._as_nominal(one)]
        raise self._unknown(one)

    def _as_stated(self, one: RecordedComponent) -> Epoch:
        self._agree(one, one.unit)
        return _in_unit(one, one.unit, "")

    def _agree(self, one: RecordedComponent, unit: str) -> None:
        if self.units and g_per(unit) not in (None, g_per(self.units)):
            raise InputError(
                f"{one.name} is in {quoted(unit)}, but --units says {quoted(self.units)}; "
                "leave out --units, or correct the file"
            )

    def _as_nominal(self, one: RecordedComponent) -> Epoch:
        epoch = _in_unit(one, one.unit, ", as its format defines")
        if (peak_g := one.peak() * epoch.g_per_count) < _FAINTEST_NOMINAL_G:
            raise InputError(
                f"{one.name} would peak at only {peak_g:.2g} g in {one.unit}, the unit that its "
                "format defines; give its real unit with --units"
            )
        self.notes.append(
            f"{one.label} is read in {one.unit}, as its format defines; --units overrides"
        )
        return epoch

    def _from_user(self, one: RecordedComponent, units: str) -> Epoch:
        instead = f" in place of {quoted(one.unit)}" if one.unit else ""
        epoch = _in_unit(one, units, f", as --units says{instead}")
        if (peak_g := one.peak() * epoch.g_per_count) > MAX_PLAUSIBLE_G:
            raise InputError(
                f"{one.name} would peak at {peak_g:.3g} g in {quoted(units)}, which no ground "
                "motion does; check --units, and give raw counts their --inventory"
            )
        if instead:
            self.notes.append(f"{one.label} is read in {units}{instead}")
        return epoch

    def _unknown(self, one: RecordedComponent) -> Exception:
        if one.unit:
            return Uncalibrated(
                f"{one.name} is in {quoted(one.unit)}, which is not a known unit of acceleration; "
                f"if it is acceleration, give --units ({CHOICES})"
            )
        if not (one.seed_id and one.in_counts):
            return Uncalibrated(f"{one.name} has no unit; give --units ({CHOICES})")
        if not_named_accelerometer(one):
            return Skip(f"{one.name} is not an accelerometer, by its name")
        if self.lookup:
            return Uncalibrated(
                f"{one.name} is in no inventory; give its StationXML with --inventory"
            )
        return Uncalibrated(
            f"{one.name} has no calibration; give its StationXML with --inventory, or --units "
            "if the samples are acceleration already"
        )

    def _from_inventory(
        self, one: RecordedComponent, entries: Sequence[ChannelMetadata]
    ) -> list[Epoch]:
        if not entries:
            raise self._unknown(replace(one, unit=""))
        if not any(map(is_accelerometer, entries)):
            unit = quoted(entries[-1].unit)
            raise Skip(f"{one.name} is not an accelerometer: its sensitivity is per {unit}")
        start_ns, end_ns = one.span_ns
        current = [entry for entry in entries if entry.covers(start_ns, end_ns)]
        if not current:
            raise InputError(
                f"{entries[0].source}: no epoch of {one.seed_id} covers the record, at "
                f"{iso(start_ns)}; export the inventory for that time"
            )
        for entry in current:
            self._agree(
                replace(one, path=None, label=f"{entry.source}: {entry.channel}"), entry.unit
            )
        epochs = in_order(one.seed_id, [epoch_of(entry, self.units) for entry in current])
        if current[-1].dip_deg is not None:
            one.orient(vertical=epochs[-1].vertical)
        if any(g_per(entry.unit) is None for entry in current):
            self.notes.append(f"{one.seed_id}: {epochs[-1].origin}")
        _refuse_twice_scaled(one, epochs[-1])
        return epochs


def _refuse_twice_scaled(one: RecordedComponent, epoch: Epoch) -> None:
    """Acceleration scaled again would clear any earthquake. Counts less a trend still pass."""
    gain, peak = abs(epoch.g_per_count), 0 if one.is_whole() else one.peak()
    if 0 < peak < _MAX_GAL and gain * max(peak, 1) < _FAINT_G:
        steps = np.concatenate([np.diff(packet.counts) for packet in one.packets])
        if np.any(abs(steps - np.rint(steps)) > 0.01) or not np.any(abs(steps) > 0.5):
            raise InputError(
                f"{one.name} is very faint, and its samples are not whole counts; if they are "
                "acceleration already, leave out the inventory and give --units, and if they are "
                "filtered counts, give the raw record"
            )


def not_named_accelerometer(one: RecordedComponent) -> bool:
    """Whether it has a SEED code, and that is a seismometer's or a housekeeping channel's."""
    code = one.seed_id.rpartition(".")[2]
    coded = len(code) == 3 and one.label == one.seed_id
    slow = one.packets[0].rate_hz < _HOUSEKEEPING_HZ
    return coded and (slow or not named_as_accelerometer(code))


def _in_unit(one: RecordedComponent, unit: str, remark: str) -> Epoch:
    factor = g_per(unit)
    assert factor is not None
    scale = f"{one.scale:.9g} {unit} per count" if one.scale != 1 else f"in {unit}"
    source = f" of {one.path.name}" if one.path else ""
    return Epoch(factor * one.scale, False, origin=f"{one.label}{source}, {scale}{remark}")
