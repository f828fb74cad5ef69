"""The JSON that only the HTTP API uses. Fields may be added, but never renamed or removed."""

import unicodedata
from typing import Annotated, Self

from pydantic import AfterValidator, AwareDatetime, ConfigDict, Field, model_validator

from obewatch.core.messages import (
    ActionName,
    DecidingRole,
    EventDocument,
    Jma,
    Message,
    Model,
    SseResult,
    Verdict,
)
from obewatch.core.settings.obe import RuleName

MAX_NAME = 64
MAX_REASON = 500

_TEXT_DIRECTION = frozenset(map(chr, [*range(0x202A, 0x202F), *range(0x2066, 0x206A)]))


def _one_line(text: str) -> str:
    """It appears in logs, terminals and pagers, where a control character could forge a line."""
    for letter in text:
        if unicodedata.category(letter) in ("Cc", "Zl", "Zp") or letter in _TEXT_DIRECTION:
            raise ValueError("write it on one line, with no control characters")
    return text


_Line = Annotated[str, AfterValidator(_one_line)]


class ActionRequest(Model):
    """What an operator asks for. The daemon adds the time and the address."""

    model_config = ConfigDict(
        extra="forbid", strict=True, allow_inf_nan=False, str_strip_whitespace=True
    )

    action: ActionName
    target: _Line = Field(
        min_length=1, max_length=256, description='An alarm\'s id, "all", or a sensor to bypass.'
    )
    by: _Line | None = Field(
        default=None,
        min_length=1,
        max_length=MAX_NAME,
        description="Needed with the shared token. An operator's own token overrides it.",
    )
    reason: _Line = Field(default="", max_length=MAX_REASON)
    minutes: float | None = Field(default=None, description="How long to shelve or bypass for.")

    @model_validator(mode="after")
    def _suits_the_action(self) -> Self:
        if (self.minutes is None) == (self.action in ("shelve", "bypass")):
            raise ValueError("give minutes with shelve or bypass, and with nothing else")
        if self.action == "bypass" and not self.reason:
            raise ValueError("give a reason with bypass")
        return self


class ListedEvent(Message):
    """A line of the event list. Its measures are the largest among the deciding sensors."""

    model_config = ConfigDict(title="EventSummary")  # its name in the published schema

    event_id: str
    revision: int
    open: bool
    rule: RuleName
    verdict: Verdict
    decided_by: DecidingRole
    sse: SseResult | None
    borderline: bool
    triggered_at: AwareDatetime | None
    exceeded_at: AwareDatetime | None
    start: AwareDatetime
    end: AwareDatetime
    merged_into: str | None
    pga_g: float | None
    cav_std_gs: float | None
    spectrum_ratio: float | None
    jma: Jma
    files: list[str] = Field(description="The names of its stored files.")

    @classmethod
    def of(cls, document: EventDocument, files: list[str]) -> Self:
        voters = document.deciders
        components = [component for sensor in voters for component in sensor.components]
        fields = {name: value for name, value in document if name in cls.model_fields}
        for name in ("pga_g", "cav_std_gs", "spectrum_ratio"):
            values = (getattr(component, name) for component in components)
            fields[name] = max((value for value in values if value is not None), default=None)
        jma = max((s.jma for s in voters), key=lambda jma: jma.a0_gal or 0, default=Jma())
        return cls(**fields, jma=jma, files=files)


class Problem(Model):
    """Why a request failed."""

    error: str
