"""An event at one moment: its components' totals, and the verdicts that follow from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from obewatch.core.event_summary import EventSummary
from obewatch.core.messages import DecidingRole, Verdict
from obewatch.core.settings.obe import RuleName
from obewatch.core.settings.site import Config, SensorSettings
from obewatch.criteria.rules import FALLBACK, RULES, SSE, SSE_HIGH, Criterion
from obewatch.criteria.voting import foundations_vote, vote, votes
from obewatch.engine.bypass import BypassSpan
from obewatch.engine.channel.state import NEVER
from obewatch.engine.event.completeness import (
    DataProblem,
    Window,
    after_bypasses,
    component_problems,
    sensor_problems,
)
from obewatch.engine.event.cross_check import Finding
from obewatch.engine.event.totals import ComponentResult

USABLE_BAND = 0.4  # of the sample rate: a recorder's filter takes away what is above it


class Decision(NamedTuple):
    verdict: Verdict
    exceeded_ns: int | None
    by: DecidingRole


@dataclass(frozen=True)
class SensorSnapshot:
    settings: SensorSettings
    finding: Finding
    measured: Sequence[ComponentResult]  # before the cross-check took anything out
    window: Window
    a0_gal: float | None = None  # the sliding window's greatest value while the event is open
    bypasses: Sequence[BypassSpan] = ()

    @property
    def components(self) -> Sequence[ComponentResult]:
        return self.finding.components

    @cached_property
    def problems(self) -> Mapping[str | None, Sequence[DataProblem]]:
        """Each channel's problems by its id, and those of the whole sensor under None."""
        window, bypassed = after_bypasses(self.bypasses, self.window)
        found: dict[str | None, list[DataProblem]] = {None: bypassed}
        if bypassed and not self.heard:  # The bypass is the whole reason, and no fault.
            found[None] = [problem._replace(incomplete=True) for problem in bypassed]
            return found | {component.id: [] for component in self.components}
        harmless = ("step", "spike") if self.finding.glitches_harmless else ()
        found[None] += sensor_problems(self.components, window)
        for component in self.components:
            found[component.id] = [
                each._replace(incomplete=False) if each.fault in harmless else each
                for each in component_problems(component, self.components, window)
            ]
        return found

    @property
    def heard(self) -> bool:
        return any(each.samples for each in self.measured)

    @cached_property
    def all_problems(self) -> Sequence[DataProblem]:
        own = [problem for each in self.problems.values() for problem in each]
        return own + [each.problem for each in self.finding.suspicions]

    def problems_of(self, channel: str) -> Sequence[DataProblem]:
        suspected = [each.problem for each in self.finding.suspicions if channel in each.channels]
        return [*self.problems[channel], *suspected]

    @property
    def suspicions(self) -> list[str]:
        return [each.problem.text for each in self.finding.suspicions if each.problem.fault]

    @cached_property
    def complete(self) -> bool:
        return not self.window.open and not any(each.incomplete for each in self.all_problems)

    @property
    def too_slow_for_sse(self) -> list[ComponentResult]:
        """The components whose sample rate cannot show the top of the SSE spectrum."""
        return [
            each
            for each in self.components
            if each.limits
            and each.rate_hz
            and each.limits.applies(SSE_HIGH)
            and each.limits.frequency_hz.max() > USABLE_BAND * each.rate_hz
        ]

    def trusted(self, criterion: Criterion) -> Sequence[ComponentResult]:
        return self.finding.trusted_for_sse if criterion is SSE else self.finding.trusted

    def exceeded_ns(self, criterion: Criterion) -> int | None:
        return criterion.proven_at(each.failed for each in self.trusted(criterion))

    def verdict(self, criterion: Criterion) -> Verdict:
        if self.exceeded_ns(criterion) is not None:
            return "exceeded"
        if self.window.open:
            return "pending"
        in_doubt = criterion.proven_at(c.may_have_failed for c in self.components) is not None
        in_doubt |= criterion is SSE and bool(self.too_slow_for_sse)
        return "not_exceeded" if self.complete and not in_doubt else "indeterminate"


@dataclass(frozen=True)
class Snapshot:
    config: Config
    event_id: str
    window: Window
    sensors: Sequence[SensorSnapshot]
    trigger_ns: int | None
    cut_short: bool = False  # The shaking outlasted max_event_s, so this is only part of it.
    announced_ns: int | None = None  # an exceedance already announced, which is never withdrawn
    sse_announced_ns: int | None = None

    @property
    def samples(self) -> int:
        return sum(each.samples for sensor in self.sensors for each in sensor.components)

    def summary(self) -> EventSummary:
        window, rule = self.window, self.config.obe.rule
        times = window.start_s, window.stop_s, self.trigger_ns or 0, self.exceeded_ns(rule)
        summary = EventSummary(
            self.event_id, 0, self.verdict(rule), window.open, False, *times, self.samples
        )
        return summary._replace(sse_exceeded_ns=self.sse.exceeded_ns)

    def as_open(self) -> "Snapshot":
        window = replace(self.window, open=True)
        return replace(
            self, window=window, sensors=[replace(s, window=window) for s in self.sensors]
        )

    @property
    def voters(self) -> list[SensorSnapshot]:
        return [sensor for sensor in self.sensors if votes(sensor.settings.role)]

    @property
    def foundations(self) -> list[SensorSnapshot]:
        """Empty without the foundation fallback."""
        return [sensor for sensor in self.sensors if self.config.falls_back_on(sensor.settings)]

    @property
    def interrupted(self) -> list[str]:
        """Voters that were bypassed after the trigger. They might have gone on to exceed."""
        return [
            sensor.settings.id
            for sensor in self.voters
            if any(span.start_ns > (self.trigger_ns or NEVER) for span in sensor.bypasses)
            and sensor.heard
        ]

    @property
    def obe(self) -> Decision:
        return self.decision(self.config.obe.rule)

    @property
    def sse(self) -> Decision:
        """Any one deciding sensor proves it. It means nothing unless the site has [sse]."""
        return self._decide(self.in_free_field(SSE), SSE, self.sse_announced_ns)

    @property
    def sse_bands(self) -> list[str]:
        """The bands in which a deciding sensor has proven the SSE exceeded."""
        deciders = self.foundations if self.sse.by == "foundation" else self.voters
        failed = {test for s in deciders for each in s.trusted(SSE) for test in each.failed}
        return [test.title.en for test in SSE.tests if test in failed]

    @property
    def falls_back(self) -> bool:
        """Whether the foundations decide the OBE or the SSE."""
        return self.obe.by == "foundation" or bool(self.config.sse and self.sse.by == "foundation")

    def decision(self, rule: RuleName) -> Decision:
        announced_ns = self.announced_ns if rule == self.config.obe.rule else None
        return self._decide(self.in_free_field(RULES[rule]), FALLBACK, announced_ns)

    def exceeded_ns(self, rule: RuleName) -> int | None:
        return self.decision(rule).exceeded_ns

    def verdict(self, rule: RuleName) -> Verdict:
        return self.decision(rule).verdict

    def in_free_field(self, criterion: Criterion) -> Decision:
        """What the free-field sensors say by themselves."""
        needed = self.config.obe.votes_needed
        proven_ns = _proof_ns(self.voters, criterion, 1 if criterion is SSE else needed)
        verdict: Verdict
        if proven_ns is not None:
            verdict = "exceeded"
        elif self.window.open:
            verdict = "pending"
        elif self.cut_short or self.interrupted:
            verdict = "indeterminate"
        else:
            verdict = vote([sensor.verdict(criterion) for sensor in self.voters], needed)
        return Decision(verdict, proven_ns, "free-field")

    def _on_foundations(self, criterion: Criterion) -> Decision:
        verdict = foundations_vote([sensor.verdict(criterion) for sensor in self.foundations])
        if verdict != "exceeded" and (self.window.open or self.cut_short):
            verdict = "pending" if self.window.open else "indeterminate"
        return Decision(verdict, _proof_ns(self.foundations, criterion, 1), "foundation")

    def _decide(self, decision: Decision, backup: Criterion, announced_ns: int | None) -> Decision:
        """While an event is open, only the engine knows that the free field cannot decide it."""
        if decision.verdict != "exceeded" and self.foundations:
            fallback = self._on_foundations(backup)
            spoken = announced_ns is not None and fallback.verdict == "exceeded"
            if spoken or decision.verdict == "indeterminate" or not self.voters:
                decision = fallback
        if decision.verdict != "exceeded" and announced_ns is not None:
            return Decision("exceeded", announced_ns, decision.by)
        return decision


def _proof_ns(sensors: Sequence[SensorSnapshot], criterion: Criterion, needed: int) -> int | None:
    times_ns = [ns for sensor in sensors if (ns := sensor.exceeded_ns(criterion)) is not None]
    return kth_earliest(times_ns, needed)


def kth_earliest(times_ns: Sequence[int], k: int) -> int | None:
    return sorted(times_ns)[k - 1] if len(times_ns) >= k else None
