"""What one channel has measured in one event, and when it failed each test."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from obewatch.core.calibration import Epoch
from obewatch.core.units import NS
from obewatch.criteria.limits import Limits
from obewatch.criteria.rules import TESTS, Test
from obewatch.engine.channel.channel import Channel
from obewatch.engine.channel.faults import FaultSpan
from obewatch.engine.channel.filter_state import FilterState
from obewatch.engine.channel.seconds import Total
from obewatch.engine.channel.state import PSA, Records
from obewatch.engine.evidence import Motion

_ALL_FAILED = 2 ** len(TESTS) - 1


@dataclass(frozen=True)
class ComponentResult:
    """A copy of what a channel holds of an event, which later packets cannot change."""

    id: str
    vertical: bool
    limits: Limits | None = None  # This and the rest are empty if the channel has no samples.
    rate_hz: float | None = None
    total: Total | None = None
    failed: dict[Test, int] = field(default_factory=dict)
    rows: Records | None = None
    fault_spans: Sequence[FaultSpan] = ()
    filter_state: FilterState | None = None
    motion: Motion | None = None
    epoch: Epoch | None = None  # the calibration last used

    @property
    def samples(self) -> int:
        return 0 if self.rows is None else int(self.rows["summed"].sum())


class ChannelTotals:
    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self.failed: dict[Test, int] = {}  # when each test was failed
        self.kept: ComponentResult | None = None  # a copy made before the buffer overwrote it
        self._bits = 0

    def forget_times(self) -> None:
        """Find the times of failure again, as a longer window or late samples can advance them."""
        self._bits = 0

    def keep(self, start_s: int, stop_s: int) -> None:
        self.kept = self.result(start_s, stop_s, with_motion=True)

    def update(self, start_s: int, stop_s: int) -> bool:
        """Returns whether the channel has failed a test for the first time, or at a new time."""
        if self.kept or self._bits == _ALL_FAILED:
            return False
        all_buffers, changed = self.channel.all_buffers(), False
        total = self._zeros()
        for buffer in all_buffers:
            before = total.copy() if len(all_buffers) > 1 else None
            bits = buffer.fold(total, start_s, stop_s)
            if new_bits := bits & ~self._bits:
                before = self._zeros() if before is None else before
                for bit, test in enumerate(TESTS):
                    if new_bits >> bit & 1:
                        self.failed[test] = buffer.first_failure(test, before, start_s, stop_s)
                self._bits, changed = self._bits | bits, True
        return changed

    def result(self, start_s: int, stop_s: int, *, with_motion: bool) -> ComponentResult:
        if self.kept:
            return self.kept
        self.update(start_s, stop_s)
        channel, total = self.channel, self._zeros()
        start_ns, stop_ns = start_s * NS, stop_s * NS
        spans = [s for s in channel.faults.spans if s.start_ns < stop_ns and s.end_ns > start_ns]
        shares = [(buffer.rows(start_s, stop_s), buffer) for buffer in channel.all_buffers()]
        if not (shares := [(rows, buffer) for rows, buffer in shares if len(rows)]):
            return ComponentResult(channel.id, channel.epoch.vertical, fault_spans=spans)
        for _, buffer in shares:
            buffer.fold(total, start_s, stop_s)
        _, main = max(shares, key=lambda share: len(share[0]))
        first = shares[0][1]
        oscillators = first.oscillator_state(start_s) if with_motion else {}
        return ComponentResult(
            id=channel.id,
            vertical=channel.epoch.vertical,
            epoch=channel.epoch,
            limits=main.limits,
            rate_hz=main.rate_hz,
            total=total,
            failed=dict(self.failed),
            rows=np.concatenate([rows for rows, _ in shares]),
            fault_spans=spans,
            filter_state={**first.filter_state(start_s), **oscillators},
            motion=main.motion(start_s, stop_s, longest_gap_s=3600) if with_motion else None,
        )

    def _zeros(self) -> Total:
        buffer = self.channel.buffer
        return np.zeros(PSA + len(buffer.limits.frequency_hz) if buffer else 0)
