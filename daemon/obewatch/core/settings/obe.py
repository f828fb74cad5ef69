"""Settings for the decision: rules, limits, design spectra and events."""

from itertools import pairwise
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from obewatch.core.settings.fields import Name, Positive, Section

# criteria/rules.py defines each of these, and refuses to load if the two files disagree.
RuleName = Literal["rg1.166", "epri", "pga-or-spectrum"]
TestName = Literal["spectrum", "design", "average", "pga", "cav", "epri_cav"]
SpectrumTestName = Literal["foundation", "sse_low", "sse_middle", "sse_high"]  # of no rule
AnyTestName = Literal[TestName, SpectrumTestName]
Acceleration = Annotated[float, Field(gt=0, le=10)]


class SpectrumTable(Section):
    """A 5 % design spectrum. The site file holds one inline, or names a file that does."""

    frequency_hz: list[Positive]
    horizontal_g: list[Annotated[float, Field(gt=0, le=50)]]
    vertical_g: list[Annotated[float, Field(gt=0, le=50)]]

    @model_validator(mode="after")
    def _usable(self) -> Self:
        frequencies = self.frequency_hz
        if not len(frequencies) == len(self.horizontal_g) == len(self.vertical_g):
            raise ValueError("frequency_hz, horizontal_g and vertical_g must be equally long")
        if not 2 <= len(frequencies) <= 500:
            raise ValueError("a design spectrum takes 2 to 500 rows")
        if any(high <= low for low, high in pairwise(frequencies)):
            raise ValueError("list each frequency once, from low to high")
        if frequencies[0] > 1 or frequencies[-1] < 10:
            raise ValueError(
                f"the table spans {frequencies[0]:g} to {frequencies[-1]:g} Hz; "
                "extend it to cover 1 to 10 Hz"
            )
        return self


class Rg1166(Section):
    psa_floor_g: Annotated[float, Field(ge=0, le=10)] = 0.2
    psv_floor_cms: Annotated[float, Field(ge=0)] = 15.24
    cav_limit_gs: Positive = 0.16


class Epri(Section):
    sa_avg_limit_g: Acceleration = 0.2
    cav_limit_gs: Positive = 0.30


class ObeSettings(Section):
    rule: RuleName = "rg1.166"
    design_pga_g: Annotated[float, Field(gt=0, le=2)]
    design_spectrum: SpectrumTable | None = None
    votes_needed: Annotated[int, Field(ge=1)] = 1
    foundation_fallback: bool = False
    cav_gate_g: Acceleration = 0.025
    decision_deadline_h: Annotated[float, Field(gt=0, le=720)] = 4.0
    rg1166: Rg1166 = Rg1166()
    epri: Epri = Epri()

    @property
    def highest_trigger_g(self) -> float:
        """With a higher trigger on a free-field sensor, significant shaking could open no event."""
        return min(self.cav_gate_g, self.design_pga_g / 4)


class SseSettings(Section):
    design_pga_g: Annotated[float, Field(gt=0, le=4)] | None = None
    design_spectrum: SpectrumTable | None = None

    @model_validator(mode="after")
    def _has_a_spectrum(self) -> Self:
        if not (self.design_pga_g or self.design_spectrum):
            raise ValueError(
                "design_pga_g: missing; give the SSE's design_pga_g or design_spectrum, or remove "
                "the section"
            )
        return self


class Advisory(Section):
    jma_a0_gal: Positive = 62.6
    sa_avg_g: Acceleration = 0.2
    pga_g: dict[Name, Acceleration] = Field(default_factory=lambda: {"OBE": 0.1, "SSE": 0.2})
    alarm: bool = False


class Events(Section):
    trigger_g: Annotated[float, Field(ge=0.0001, le=1)] = 0.01
    pre_event_s: Annotated[int, Field(ge=1, le=300)] = 30
    post_event_s: Annotated[int, Field(ge=1, le=300)] = 30
    max_event_s: Annotated[int, Field(ge=30, le=3600)] = 600
