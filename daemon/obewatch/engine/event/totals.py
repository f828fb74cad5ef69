"""One channel's share in one event."""

from dataclasses import dataclass, field

import numpy as np

from obewatch.core.units import NS
from obewatch.criteria.limits import Limits
from obewatch.criteria.rules import Test
from obewatch.engine.channel.buffer import FilterState
from obewatch.engine.channel.channel import Channel, Mark
from obewatch.engine.channel.layout import PSA, Records
from obewatch.engine.channel.seconds import Total
from obewatch.engine.evidence import Motion

_ALL_FAILED = 2 ** len(Test) - 1


@dataclass(frozen=True)
class ComponentResult:
    """A copy of what a channel holds of an event, which later packets cannot change."""

    id: str
    vertical: bool
    limits: Limits | None = None  # None, like the rest, for a channel with no samples in it
    rate_hz: float | None = None
    total: Total | None = None
    failed: dict[Test, int] = field(default_factory=dict)
    rows: Records | None = None
    marks: tuple[Mark, ...] = ()
    seed: FilterState | None = None
    motion: Motion | None = None

    @property
    def samples(self) -> int:
        return 0 if self.rows is None else int(self.rows["summed"].sum())


class ChannelTotals:
    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self.failed: dict[Test, int] = {}  # when each test was failed
        self.kept: ComponentResult | None = None  # taken before the ring could overwrite it
        self._bits = 0

    def forget_times(self) -> None:
        """The window grew backwards, or samples came in out of order: times may be earlier."""
        self._bits = 0

    def keep(self, start_s: int, stop_s: int) -> None:
        self.kept = self.part(start_s, stop_s, with_motion=True)

    def update(self, start_s: int, stop_s: int) -> bool:
        """Whether it has failed a test for the first time, or at a new time."""
        if self.kept or self._bits == _ALL_FAILED:
            return False
        all_series, news = self.channel.all_series(), False
        total = self._zeros()
        for series in all_series:
            before = total.copy() if len(all_series) > 1 else None
            bits = series.fold(total, start_s, stop_s)
            if fresh := bits & ~self._bits:
                before = self._zeros() if before is None else before
                for test in Test:
                    if fresh >> test & 1:
                        self.failed[test] = series.first_failure(test, before, start_s, stop_s)
                self._bits, news = self._bits | bits, True
        return news

    def part(self, start_s: int, stop_s: int, *, with_motion: bool) -> ComponentResult:
        if self.kept:
            return self.kept
        self.update(start_s, stop_s)
        channel, total = self.channel, self._zeros()
        start_ns, stop_ns = start_s * NS, stop_s * NS
        marks = tuple(m for m in channel.marks if m.start_ns < stop_ns and m.end_ns > start_ns)
        shares = [(series.rows(start_s, stop_s), series) for series in channel.all_series()]
        if not (shares := [(rows, series) for rows, series in shares if len(rows)]):
            return ComponentResult(channel.id, channel.epoch.vertical, marks=marks)
        for _, series in shares:
            series.fold(total, start_s, stop_s)
        _, main = max(shares, key=lambda share: len(share[0]))
        first = shares[0][1]
        return ComponentResult(
            id=channel.id,
            vertical=channel.epoch.vertical,
            limits=main.limits,
            rate_hz=main.rate_hz,
            total=total,
            failed=dict(self.failed),
            rows=np.concatenate([rows for rows, _ in shares]),
            marks=marks,
            seed={**first.seed(start_s), **(first.ringing(start_s) if with_motion else {})},
            motion=main.motion(start_s, stop_s, longest_gap_s=3600) if with_motion else None,
        )

    def _zeros(self) -> Total:
        series = self.channel.series
        return np.zeros(PSA + len(series.limits.frequency_hz) if series else 0)
