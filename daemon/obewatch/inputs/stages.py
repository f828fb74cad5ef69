"""The stages of an instrument's response, as a second opinion on its overall sensitivity."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from obewatch.inputs.unit_names import g_per

TOLERANCE = 0.05  # as evalresp allows
_FLAT_TO_HZ = 20.0


def is_volts(unit: str) -> bool:
    return bool(re.fullmatch(r"(?i)\s*(m|u|µ|milli|micro)?v(olts?)?\s*", unit))


@dataclass(frozen=True, slots=True)
class Stages:
    """A whole chain of stages, from the ground's motion to counts."""

    gains: tuple[float, ...]  # as stated, each at its own frequency
    unit: str  # of the first stage's input
    frequency_hz: float | None  # of the first stage's gain
    shift: float  # moves their product to the frequency of the overall sensitivity

    @property
    def product(self) -> float:
        return math.prod(self.gains)

    def disagreement(self, sensitivity: float, unit: str) -> str:
        """How an overall sensitivity differs from the product, or "" if the two agree."""
        ours, theirs = g_per(self.unit), g_per(unit)
        ratio = abs(sensitivity / self.product) * (ours / theirs if ours and theirs else 1)
        # Many inventories multiply the gains as they stand, whatever their frequencies.
        if _near_one(ratio) or _near_one(ratio / self.shift):
            return ""
        size = f"{_times(ratio)} times" if ratio > 1 else f"1/{_times(1 / ratio)} of"
        text = f"its overall sensitivity is {size} the product of its stages"
        for number, gain in enumerate(self.gains, 1):
            if gain in self.gains[: number - 1] and _near_one(abs(ratio * gain)):
                first = self.gains.index(gain) + 1
                return (
                    f"{text}, because stage {number} repeats the gain of stage {first}. The "
                    f"overall value is used, and agrees with the rest; correct stage {number}"
                )
        return (
            f"{text}. The overall value is used, so if the stages are right, shaking reads "
            f"{_times(max(ratio, 1 / ratio))} times too {'low' if ratio > 1 else 'high'}; check "
            "both against the calibration sheet"
        )


def _near_one(ratio: float) -> bool:
    return abs(ratio - 1) <= TOLERANCE


def _times(ratio: float) -> str:
    return f"{float(f'{ratio:.3g}'):,.12g}"


def whole_chain(stages: Sequence[Any], frequency_hz: float | None) -> Stages | None:
    """ObsPy's response stages, or None if they lack a gain or leave out the digitiser."""
    outputs = [stage.output_units for stage in stages if stage.output_units]
    if not outputs or "count" not in outputs[-1].lower():
        return None
    if all("count" in (s.input_units or "").lower() for s in stages if _gives_counts(s)):
        return None  # Only digital filters give counts, so the stage that makes them is missing.
    gains, shift = [], 1.0
    for stage in stages:
        is_filter = (stage.input_units or "").lower() == (stage.output_units or "").lower()
        gains.append(float(stage.stage_gain or is_filter))  # a filter need state no gain
        if frequency_hz and stage.stage_gain_frequency is not None and _is_analogue(stage):
            shift *= _amplitude(stage, frequency_hz) / _amplitude(stage, stage.stage_gain_frequency)
    unit = (stages[0].input_units or "").strip()
    if not 0 < abs(math.prod(gains)) < math.inf or is_volts(unit) or "count" in unit.lower():
        return None
    shift = shift if 0 < shift < math.inf else 1.0
    return Stages(tuple(gains), unit, float(stages[0].stage_gain_frequency or 0) or None, shift)


def response_slope(stages: Sequence[Any]) -> int | None:
    """n, if the response rises as f**n all through the band of interest."""
    analogue = list(filter(_is_analogue, stages))
    slope = 0
    for stage in analogue:
        if any(0 < abs(root) < _FLAT_TO_HZ * _per_hz(stage) for root in stage.poles + stage.zeros):
            return None
        slope += sum(zero == 0 for zero in stage.zeros) - sum(pole == 0 for pole in stage.poles)
    return slope if analogue else None


def _gives_counts(stage: Any) -> bool:
    return "count" in (stage.output_units or "").lower()


def _is_analogue(stage: Any) -> bool:
    return "LAPLACE" in getattr(stage, "pz_transfer_function_type", "")


def _per_hz(stage: Any) -> float:
    return 1 if "HERTZ" in stage.pz_transfer_function_type else math.tau


def _amplitude(stage: Any, frequency_hz: float) -> float:
    """|H| without its normalisation, or NaN at a pole or a zero."""
    s = 1j * float(frequency_hz) * _per_hz(stage)
    above, below = (math.prod(abs(s - r) for r in roots) for roots in (stage.zeros, stage.poles))
    return float(above / below) if above and below else math.nan
