"""Decides how a component's samples become g: from its file, an inventory, or the user."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from obewatch.core.calibration import Calibration, Epoch, epoch_at
from obewatch.core.notes import Note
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
from obewatch.inputs.stages import is_volts
from obewatch.inputs.unit_names import CHOICES, g_per, integrations

# The strongest ground motion on record is under 5 g.
MAX_PLAUSIBLE_G = 20.0
_MIN_NOMINAL_PEAK_G = 1e-6
_FAINT_G, _MAX_GAL = 1e-3, 5000
_HOUSEKEEPING_HZ = 10.0
_GLITCH_S, _COARSEST_COUNT_G = 1.0, 1e-4

InventoryLookup = Callable[[str, int, int], Sequence[ChannelMetadata]]
"""Finds a channel's epochs, preferring the inventory that covers the span between two times."""


class SkipComponent(Exception):
    """The component is not an accelerometer's, and is left out. The message says why."""


class Uncalibrated(InputError):
    """Nothing says what the samples' unit is."""


@dataclass(frozen=True)
class Calibrator:
    units: str | None
    counts_per_g: float | None
    known: Calibration
    lookup: InventoryLookup | None  # None if there is no inventory at all
    notes: list[str] = field(default_factory=list)

    def epochs(self, component: RecordedComponent, likely_id: str) -> list[Epoch]:
        """The component's calibration. This also sets its direction, if the metadata give one."""
        epochs = self._epochs(component, likely_id)
        _refuse_if_impossible(component, epochs)
        return epochs

    def _epochs(self, component: RecordedComponent, likely_id: str) -> list[Epoch]:
        stated = g_per(component.unit) is not None
        if stated and not component.unit_is_nominal:
            self._check_units_agree(component.name, component.unit)
            if self.counts_per_g:
                self._note(component, "own unit", "has its own scale: --counts-per-g is not used")
            return [_in_unit(component, component.unit, "")]
        in_counts = component.in_counts and (not stated or component.has_integer_samples())
        if in_counts and self.counts_per_g:
            origin = f"{self.counts_per_g:.9g} counts per g, as --counts-per-g says"
            return [Epoch(1 / self.counts_per_g, False, origin=origin)]
        # A recorder's channel that has no codes of its own goes by the id that it is given here.
        ids = [component.seed_id or likely_id, *[likely_id] * component.from_recorder]
        if in_counts and (known := next(filter(None, map(self.known.get, ids)), None)):
            component.orient(vertical=(epoch_at(known, component.span_ns[0]) or known[-1]).vertical)
            _refuse_if_already_scaled(component, known[-1])
            return list(known)
        if in_counts and (component.seed_id or component.from_recorder) and self.lookup:
            found = (self.lookup(channel, *component.span_ns) for channel in ids)
            entries = next(filter(None, found), component.own_inventory)
            if entries:
                return self._from_inventory(component, entries)
            if not stated:
                raise self._uncalibrated_error(replace(component, unit=""), likely_id)
        if component.own_inventory:
            return self._from_inventory(component, component.own_inventory)
        if self.units:
            return [self._from_user(component, self.units)]
        if stated:
            return [self._as_nominal(component)]
        raise self._uncalibrated_error(component, likely_id)

    def _note(self, component: RecordedComponent, kind: str, text: str) -> None:
        self.notes.append(Note(f"{component.label} {text}", kind, component.label))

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
        self._note(component, "nominal", f"is read in {unit}, {reason}; --units overrides")
        return epoch

    def _from_user(self, component: RecordedComponent, units: str) -> Epoch:
        instead = f" in place of {quoted(component.unit)}" if component.unit else ""
        if instead:
            self._note(component, instead, f"is read in {units}{instead}")
        return _in_unit(component, units, f", as --units says{instead}")

    def _uncalibrated_error(self, component: RecordedComponent, likely_id: str) -> Exception:
        name, unit = component.name, component.unit
        if unit:
            # --units would replace the unit's name, and drop any factor in it.
            advice = f"if it is only another name for one, give --units ({CHOICES})"
            if re.search(r"(?i)count|lsb|digit|\d\d|\d[.,]\d", unit) or is_volts(unit):
                advice = "give the number of these that make 1 g with --counts-per-g"
            elif integrations(unit):
                advice = "give the record of acceleration"
            return Uncalibrated(
                f"{name} is in {quoted(unit)}, which is not a known unit of acceleration; {advice}"
            )
        if not_named_accelerometer(component) and component.in_counts:
            return SkipComponent(f"{name} is not an accelerometer, by its name")
        if component.from_recorder:
            return Uncalibrated(
                f"{name} is in counts, and no inventory lists it as {likely_id}; give its "
                "StationXML with --inventory, or its gain with --counts-per-g"
            )
        if not (component.seed_id and component.in_counts):
            counts = (
                ", or for a digitiser's counts, --counts-per-g" * component.has_integer_samples()
            )
            return Uncalibrated(f"{name} has no unit; give --units ({CHOICES}){counts}")
        if self.lookup:
            return Uncalibrated(f"{name} is in no inventory; give its StationXML with --inventory")
        return Uncalibrated(
            f"{name} has no calibration; give its StationXML with --inventory, its gain with "
            "--counts-per-g, or --units if the samples are acceleration already"
        )

    def _from_inventory(
        self, component: RecordedComponent, entries: Sequence[ChannelMetadata]
    ) -> list[Epoch]:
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
        if not component.has_integer_samples():  # such samples may well be in volts
            current = [replace(entry, output_unit="") for entry in current]
        epochs = ordered_epochs(
            component.seed_id, [epoch_of(entry, self.units) for entry in current]
        )
        if current[-1].dip_deg is not None:
            component.orient(vertical=epochs[-1].vertical)
        if any(g_per(entry.unit) is None for entry in current):
            text = f"{component.seed_id}: {epochs[-1].origin}"
            self.notes.append(Note(text, "inventory's unit", component.seed_id))
        _refuse_if_already_scaled(component, epochs[-1])
        return epochs


def _refuse_if_impossible(component: RecordedComponent, epochs: Sequence[Epoch]) -> None:
    """Refuse a peak that no ground motion has. Raw counts may glitch, which the engine handles."""
    epoch = epoch_at(epochs, component.span_ns[0]) or epochs[-1]
    gain, is_whole = abs(epoch.g_per_count), component.has_integer_samples()
    is_raw = is_whole and gain < _COARSEST_COUNT_G
    if (peak_g := component.peak(lasting_s=_GLITCH_S * is_raw) * gain) > MAX_PLAUSIBLE_G:
        counts = ", and give raw counts an --inventory or --counts-per-g" * (
            is_whole and not is_raw
        )
        raise InputError(
            f"{component.name} would peak at {peak_g:.3g} g, which no ground motion does "
            f"({epoch.origin}); correct the unit or the gain{counts}"
        )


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
