"""An event at one moment: its components' totals, and the verdicts that follow from them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from obewatch.core.event_summary import EventSummary
from obewatch.core.messages import Verdict
from obewatch.core.settings.obe import RuleName
from obewatch.core.settings.site import Config, SensorSettings
from obewatch.criteria.rules import RULES
from obewatch.criteria.voting import vote, votes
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
        found[None] += sensor_problems(self.components, window)
        for component in self.components:
            found[component.id] = [*component_problems(component, self.components, window)]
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

    def exceeded_ns(self, rule: RuleName) -> int | None:
        return RULES[rule].proven_at(each.failed for each in self.finding.trusted)

    def verdict(self, rule: RuleName) -> Verdict:
        if self.exceeded_ns(rule) is not None:
            return "exceeded"
        if self.window.open:
            return "pending"
        in_doubt = RULES[rule].proven_at(c.may_have_failed for c in self.components) is not None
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

    @property
    def samples(self) -> int:
        return sum(each.samples for sensor in self.sensors for each in sensor.components)

    def summary(self) -> EventSummary:
        window, rule = self.window, self.config.obe.rule
        times = window.start_s, window.stop_s, self.trigger_ns or 0, self.exceeded_ns(rule)
        return EventSummary(
            self.event_id, 0, self.verdict(rule), window.open, False, *times, self.samples
        )

    def as_open(self) -> "Snapshot":
        window = replace(self.window, open=True)
        return replace(
            self, window=window, sensors=[replace(s, window=window) for s in self.sensors]
        )

    @property
    def voters(self) -> list[SensorSnapshot]:
        return [sensor for sensor in self.sensors if votes(sensor.settings.role)]

    @property
    def interrupted(self) -> list[str]:
        """Voters that were bypassed after the trigger. They might have gone on to exceed."""
        return [
            sensor.settings.id
            for sensor in self.voters
            if any(span.start_ns > (self.trigger_ns or NEVER) for span in sensor.bypasses)
            and sensor.heard
        ]

    def exceeded_ns(self, rule: RuleName) -> int | None:
        times = [ns for sensor in self.voters if (ns := sensor.exceeded_ns(rule)) is not None]
        if (proven_ns := kth_earliest(times, self.config.obe.votes_needed)) is not None:
            return proven_ns
        return self.announced_ns if rule == self.config.obe.rule else None

    def verdict(self, rule: RuleName) -> Verdict:
        if self.exceeded_ns(rule) is not None:
            return "exceeded"
        if self.window.open:
            return "pending"
        if self.cut_short or self.interrupted:
            return "indeterminate"
        return vote([sensor.verdict(rule) for sensor in self.voters], self.config.obe.votes_needed)


def kth_earliest(times_ns: Sequence[int], k: int) -> int | None:
    return sorted(times_ns)[k - 1] if len(times_ns) >= k else None
