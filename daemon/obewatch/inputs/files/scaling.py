"""Decides how a component's samples become g: from its file, an inventory, or the user."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from obewatch.core.calibration import Calibration, Epoch, epoch_at
from obewatch.core.packet import code_of
from obewatch.core.text import quoted
from obewatch.core.times import iso
from obewatch.errors import InputError
from obewatch.inputs.files.component import RecordedComponent
from obewatch.inputs.inventory import (
    epoch_of,
    is_accelerometer,
    named_as_accelerometer,
    ordered_epochs,
)
from obewatch.inputs.metadata import ChannelMetadata
from obewatch.inputs.unit_names import CHOICES, g_per

# The strongest ground motion on record is under 5 g.
MAX_PLAUSIBLE_G = 20.0
_MIN_NOMINAL_PEAK_G = 1e-6
_FAINT_G, _MAX_GAL = 1e-3, 5000
_HOUSEKEEPING_HZ = 10.0

InventoryLookup = Callable[[str, int, int], Sequence[ChannelMetadata]]
"""Finds a channel's epochs, preferring the inventory that covers the span between two times."""


class SkipComponent(Exception):
    """The component is not an accelerometer's, and is left out. The message says why."""


class Uncalibrated(InputError):
    """Nothing says what the samples' unit is."""


@dataclass(frozen=True)
class Calibrator:
    units: str | None
    known: Calibration
    lookup: InventoryLookup | None  # None if there is no inventory at all
    notes: list[str] = field(default_factory=list)

    def epochs(self, component: RecordedComponent, likely_id: str) -> list[Epoch]:
        """The component's calibration. This also sets its direction, if the metadata give one."""
        stated = g_per(component.unit) is not None
        if stated and not component.unit_is_nominal:
            self._check_units_agree(component.name, component.unit)
            return [_in_unit(component, component.unit, "")]
        in_counts = component.in_counts and (not stated or component.has_integer_samples())
        if in_counts and (known := self.known.get(component.seed_id or likely_id)):
            component.orient(vertical=(epoch_at(known, component.span_ns[0]) or known[-1]).vertical)
            _refuse_if_already_scaled(component, known[-1])
            return list(known)
        if in_counts and component.seed_id and self.lookup:
            entries = self.lookup(component.seed_id, *component.span_ns)
            if entries or not stated:
                return self._from_inventory(component, entries)
        if self.units:
            return [self._from_user(component, self.units)]
        if stated:
            return [self._as_nominal(component)]
        raise self._uncalibrated_error(component)

    def _check_units_agree(self, name: str, unit: str) -> None:
        if self.units and g_per(unit) not in (None, g_per(self.units)):
            raise InputError(
                f"{name} is in {quoted(unit)}, but --units says {quoted(self.units)}; "
                "leave out --units, or correct the file"
            )

    def _as_nominal(self, component: RecordedComponent) -> Epoch:
        unit, reason = component.unit, "as its format defines"
        epoch = _in_unit(component, unit, f", {reason}")
        if (peak_g := component.peak() * epoch.g_per_count) < _MIN_NOMINAL_PEAK_G:
            raise InputError(
                f"{component.name} would peak at only {peak_g:.2g} g in {component.unit}, the unit "
                "that its format defines; give its real unit with --units"
            )
        self.notes.append(f"{component.label} is read in {unit}, {reason}; --units overrides")
        return epoch

    def _from_user(self, component: RecordedComponent, units: str) -> Epoch:
        instead = f" in place of {quoted(component.unit)}" if component.unit else ""
        epoch = _in_unit(component, units, f", as --units says{instead}")
        if (peak_g := component.peak() * epoch.g_per_count) > MAX_PLAUSIBLE_G:
            raise InputError(
                f"{component.name} would peak at {peak_g:.3g} g in {quoted(units)}, which no "
                "ground motion does; check --units, and give raw counts their --inventory"
            )
        if instead:
            self.notes.append(f"{component.label} is read in {units}{instead}")
        return epoch

    def _uncalibrated_error(self, component: RecordedComponent) -> Exception:
        if component.unit:
            return Uncalibrated(
                f"{component.name} is in {quoted(component.unit)}, which is not a known unit of "
                f"acceleration; if it is acceleration, give --units ({CHOICES})"
            )
        if not (component.seed_id and component.in_counts):
            return Uncalibrated(f"{component.name} has no unit; give --units ({CHOICES})")
        if not_named_accelerometer(component):
            return SkipComponent(f"{component.name} is not an accelerometer, by its name")
        if self.lookup:
            return Uncalibrated(
                f"{component.name} is in no inventory; give its StationXML with --inventory"
            )
        return Uncalibrated(
            f"{component.name} has no calibration; give its StationXML with --inventory, "
            "or --units if the samples are acceleration already"
        )

    def _from_inventory(
        self, component: RecordedComponent, entries: Sequence[ChannelMetadata]
    ) -> list[Epoch]:
        if not entries:
            raise self._uncalibrated_error(replace(component, unit=""))
        if not any(map(is_accelerometer, entries)):
            unit = quoted(entries[-1].unit)
            raise SkipComponent(
                f"{component.name} is not an accelerometer: its sensitivity is per {unit}"
            )
        start_ns, end_ns = component.span_ns
        current = [entry for entry in entries if entry.covers(start_ns, end_ns)]
        if not current:
            raise InputError(
                f"{entries[0].source}: no epoch of {component.seed_id} covers the record, at "
                f"{iso(start_ns)}; export the inventory for that time"
            )
        for entry in current:
            self._check_units_agree(f"{entry.source}: {entry.channel}", entry.unit)
        epochs = ordered_epochs(
            component.seed_id, [epoch_of(entry, self.units) for entry in current]
        )
        if current[-1].dip_deg is not None:
            component.orient(vertical=epochs[-1].vertical)
        if any(g_per(entry.unit) is None for entry in current):
            self.notes.append(f"{component.seed_id}: {epochs[-1].origin}")
        _refuse_if_already_scaled(component, epochs[-1])
        return epochs


def _refuse_if_already_scaled(component: RecordedComponent, epoch: Epoch) -> None:
    """Refuse acceleration taken for counts, as it would never exceed. Detrended counts pass."""
    gain, peak = abs(epoch.g_per_count), 0 if component.has_integer_samples() else component.peak()
    if 0 < peak < _MAX_GAL and gain * max(peak, 1) < _FAINT_G:
        steps = np.concatenate([np.diff(packet.counts) for packet in component.packets])
        if np.any(abs(steps - np.rint(steps)) > 0.01) or not np.any(abs(steps) > 0.5):
            raise InputError(
                f"{component.name} is very faint, and its samples are not whole counts; if they "
                "are acceleration already, leave out the inventory and give --units, and if they "
                "are filtered counts, give the raw record"
            )


def not_named_accelerometer(component: RecordedComponent) -> bool:
    """Whether it has a SEED code, and that is a seismometer's or a housekeeping channel's."""
    code = code_of(component.seed_id)
    coded = len(code) == 3 and component.label == component.seed_id
    slow = component.packets[0].rate_hz < _HOUSEKEEPING_HZ
    return coded and (slow or not named_as_accelerometer(code))


def _in_unit(component: RecordedComponent, unit: str, remark: str) -> Epoch:
    factor = g_per(unit)
    assert factor is not None
    scale = f"{component.scale:.9g} {unit} per count" if component.scale != 1 else f"in {unit}"
    source = f" of {component.path.name}" if component.path else ""
    return Epoch(
        factor * component.scale, False, origin=f"{component.label}{source}, {scale}{remark}"
    )
