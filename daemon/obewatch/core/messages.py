"""Everything that obewatch says to other programs, over MQTT, HTTP and `--json`.

What could not be measured is None. Fields may be added, but never renamed or removed.
"""

from collections.abc import Iterable
from typing import Annotated, Literal, TypedDict

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, WithJsonSchema

from obewatch.core.alarm_kinds import AlarmKind, Severity
from obewatch.core.settings.obe import AnyTestName, RuleName
from obewatch.core.settings.site import Role

Verdict = Literal["pending", "exceeded", "not_exceeded", "indeterminate"]
Check = Literal["exceeded", "not_exceeded", "unknown"]
DecidingRole = Literal["free-field", "foundation"]
SseBand = Literal["below 2 Hz", "2 to 10 Hz", "above 10 Hz"]
ObeStateName = Literal["normal", "pending", "exceeded", "indeterminate", "blind"]
Fault = Literal[
    "stale",
    "late",
    "gap",
    "overlap",
    "clipped",
    "stuck",
    "spike",
    "step",
    "drift",
    "bad_time",
    "future_time",
    "wrong_rate",
    "low_rate",
    "uncalibrated",
    "one_axis",
    "same_signal",
    "abrupt",
    "too_quiet",
    "calibrating",
    "noisy",
]
ActionName = Literal["ack", "shelve", "unshelve", "reset", "bypass", "unbypass"]
AlarmState = Literal[
    "normal",
    "unacknowledged",
    "acknowledged",
    "returned",
    "latched_unacknowledged",
    "latched_acknowledged",
    "shelved",
]


def rounded(values: Iterable[float]) -> list[float]:
    """Six digits: all that a spectrum has, in a third of the text."""
    return [float(f"{value:.6g}") for value in values]


class Origin(TypedDict):
    """Who is speaking: the fields that every message from one daemon shares."""

    site: str
    instance: str
    drill: bool


class Model(BaseModel):
    model_config = ConfigDict(
        validate_by_name=True,
        serialize_by_alias=True,
        json_schema_serialization_defaults_required=True,
        defer_build=True,
    )


class Message(Model):
    schema_version: Literal[1] = Field(default=1, alias="schema")
    site: str
    drill: bool = False


class Spectrum(Model):
    """5 % damped pseudo-spectral acceleration."""

    frequency_hz: list[float]
    psa_g: list[float]


class FourierSpectrum(Model):
    frequency_hz: list[float]
    amplitude_cms: list[float]


class Jma(Model):
    a0_gal: float | None = None
    intensity: float | None = None
    intensity_class: str | None = Field(default=None, alias="class")
    mmi: float | None = None
    components: int = Field(default=0, description="With fewer than 3, a0 is a lower bound.")


class FourierIntensity(Model):
    mmi: float | None
    label: str


class Measures(Model):
    """The live measures of one component."""

    id: str
    vertical: bool = False
    pga_g: float | None = None
    cav_std_gs: float | None = None
    sa_avg_g: float | None = None
    spectrum_ratio: float | None = None
    arias_ms: float | None = None
    spectrum: Spectrum | None = None


class Component(Measures):
    """One component over an event. The measures from `pgv_cms` on are made at its close."""

    rate_hz: float | None = None
    baseline_g: float | None = None
    complete: bool = False
    faults: list[Fault] = Field(default_factory=list)
    pgv_cms: float | None = None
    cav_gs: float | None = None
    cav_range_gs: tuple[float, float] | None = None
    duration_s: float | None = None
    rms_g: float | None = None
    spectrum_intensity_cms: float | None = None
    fourier: FourierSpectrum | None = None


class Comparison(Model):
    """One test of a rule, on the component that comes nearest to failing it, or fails it most."""

    test: AnyTestName
    result: Check
    component: str | None = None
    value: float | None = None
    limit: float | None = None
    unit: Literal["g", "g·s"]
    frequency_hz: float | None = None
    exceeded_at: AwareDatetime | None = None


class RuleResult(Model):
    verdict: Verdict
    exceeded_at: AwareDatetime | None = None
    comparisons: list[Comparison]


class AsRecorded(Model):
    """What a sensor's samples give with only their resting level removed, and with no doubts."""

    verdict: Verdict
    exceeded_at: AwareDatetime | None = None
    components: list[Measures]


class Bypass(Model):
    """A time in which a sensor is measured, but not judged."""

    sensor: str
    by: str
    reason: str
    since: AwareDatetime
    until: AwareDatetime = Field(description="When it runs out, or when it was ended.")
    data_from: AwareDatetime = Field(description="The first time stamp that is not judged.")
    data_until: AwareDatetime | None = Field(
        default=None, description="The first that is judged again; null while it runs."
    )


class SensorResult(Model):
    id: str
    role: Role
    verdict: Verdict
    exceeded_at: AwareDatetime | None = None
    spectrum_check: Check
    cav_check: Check
    complete: bool
    borderline: bool = False
    reasons: list[str]
    advisories: list[str]
    rules: dict[RuleName, RuleResult]
    fallback: RuleResult | None = Field(
        default=None, description="Set under the foundation fallback, and then gives `verdict`."
    )
    sse: RuleResult | None = Field(default=None, description="Set if it may decide the SSE.")
    jma: Jma
    fourier_intensity: FourierIntensity | None = None
    bypasses: list[Bypass] = Field(
        default_factory=list, description="Its samples of these times were left out."
    )
    components: list[Component]
    suspicions: list[str] = Field(
        default_factory=list,
        description="Those of the reasons that come from comparing its axes, or other sensors.",
    )
    as_recorded: AsRecorded | None = Field(
        default=None, description="Set at the close, if anything was removed or disregarded."
    )


class SseResult(Model):
    """The Safe Shutdown Earthquake. It never changes the OBE verdict."""

    verdict: Verdict
    exceeded_at: AwareDatetime | None = None
    bands: list[SseBand] = Field(description="Those in which it is proven exceeded.")
    decided_by: DecidingRole
    reasons: list[str]


class Prediction(Model):
    """One attenuation model's median, beside what was measured in the same terms."""

    model: str
    measure: str
    value: float
    unit: str
    magnitude: float
    distance_km: float
    distance_type: Literal["hypocentral", "epicentral", "rupture"]
    components: str = Field(description="How a sensor's components are combined for this model.")
    site: str | None = Field(default=None, description="The ground that the model assumes.")
    from_kim_pga: float | None = Field(
        default=None, description="For kim-a0: the same paper's Table 3 applied to kim-pga."
    )
    observed: dict[str, float | None] = Field(description="By sensor.")
    warnings: list[str]


class EventDocument(Message):
    """One earthquake, as known at one revision."""

    event_id: str
    revision: int = Field(description="Counts the documents of this event, from 1.")
    instance: str | None = None
    open: bool
    rule: RuleName
    verdict: Verdict
    exceeded_at: AwareDatetime | None = None
    reasons: list[str]
    rules: dict[RuleName, Verdict]
    decided_by: DecidingRole = Field(
        default="free-field", description="The role of the sensors that the verdict rests on."
    )
    sse: SseResult | None = Field(default=None, description="Set if the site file has [sse].")
    borderline: bool = False
    sensors_disagree: bool = False
    advisories: list[str] = Field(default_factory=list)
    triggered_at: AwareDatetime | None = None
    shaking_until: AwareDatetime | None = None
    start: AwareDatetime
    end: AwareDatetime
    samples: int = Field(description="How many samples the verdict rests on.")
    merged_into: str | None = Field(
        default=None, description="Set if late data joined this event to an earlier one."
    )
    verdict_as_recorded: Verdict | None = Field(
        default=None, description="Set at the close, if any sensor has `as_recorded`."
    )
    sensors: list[SensorResult]
    notes: list[str] = Field(default_factory=list)
    predictions: list[Prediction] = Field(default_factory=list)

    @property
    def deciders(self) -> list[SensorResult]:
        return [sensor for sensor in self.sensors if sensor.role == self.decided_by]


class DaemonMessage(Message):
    instance: str
    time: AwareDatetime = Field(description="When the daemon made this message.")


class Obe(DaemonMessage):
    """The one thing that the control room must know."""

    state: ObeStateName
    event_id: str | None = None
    triggered_at: AwareDatetime | None = None
    exceeded_at: AwareDatetime | None = None
    deadline: AwareDatetime | None = Field(default=None, description="For the site's decision.")
    blind: bool = Field(description="True when blind, even under a latched verdict.")


class Action(Model):
    """Something that an operator did."""

    action: ActionName
    target: str
    by: str
    reason: str
    time: AwareDatetime
    verified: bool = Field(default=False, description="Whether `by` used a token of their own.")
    address: str | None = Field(default=None, description="The IP address that it came from.")


class Alarm(DaemonMessage):
    """An alarm after a change of state."""

    message_id: str = Field(description="The same if this change is delivered twice.")
    id: str = Field(description="The kind, then a colon and the subject if it has one.")
    kind: Annotated[AlarmKind, WithJsonSchema({"enum": [*AlarmKind], "type": "string"})]
    subject: str | None = None
    severity: Severity
    state: AlarmState
    active: bool = Field(description="Whether its cause is present, or it is latched.")
    text: str
    event_id: str | None = None
    triggered_at: AwareDatetime | None = None
    exceeded_at: AwareDatetime | None = None
    raised_at: AwareDatetime
    shelved_until: AwareDatetime | None = None
    last_action: Action | None = None


class Live(DaemonMessage):
    """One sensor over the sliding window that ends at its newest sample."""

    sensor: str
    end: AwareDatetime
    window_s: int
    jma: Jma
    components: list[Measures]
    bypassed: bool = Field(default=False, description="If so, this may be a test and no shaking.")


class Trace(Model):
    """The least and greatest acceleration in each step of time; null where there is no sample."""

    id: str
    low_g: list[float | None]
    high_g: list[float | None]


class Traces(DaemonMessage):
    """One sensor's motion over the sliding window, thinned for drawing."""

    sensor: str
    end: AwareDatetime
    window_s: int
    components: list[Trace]


class ChannelHealth(Model):
    id: str
    usable: bool
    faults: list[Fault]
    rate_hz: float | None = None
    baseline_g: float | None = None
    data_age_s: float | None = None
    background_g: float | None = Field(
        default=None, description="The peak of a typical second, among the last 30."
    )


class SensorHealth(Model):
    id: str
    role: Role
    usable: bool
    problems: list[str]
    channels: list[ChannelHealth]
    bypass: Bypass | None = Field(default=None, description="A bypassed sensor is never usable.")


class Health(DaemonMessage):
    sensors: list[SensorHealth]


class Status(Message):
    instance: str
    online: bool
    version: str
    time: AwareDatetime | None = Field(default=None, description="When it was sent, if online.")
    valid_until: AwareDatetime | None = Field(
        default=None, description="After this time, it and the retained `obe` are stale."
    )
    connected_at: AwareDatetime | None = Field(
        default=None, description="The same in every repeat over one connection."
    )
    state: ObeStateName | None = Field(default=None, description="The OBE state at `time`.")


class SelfTestCheck(Model):
    name: str
    expected: float
    measured: float | None
    tolerance: float = Field(description="The largest difference that passes.")
    passed: bool


class SelfTest(Model):
    time: AwareDatetime
    passed: bool
    checks: list[SelfTestCheck]
    error: str | None = None
