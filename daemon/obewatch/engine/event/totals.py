"""What one channel has measured in one event, and when it failed each test."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from obewatch.core.calibration import Epoch
from obewatch.core.units import NS
from obewatch.criteria.limits import Limits, failures
from obewatch.criteria.rules import TESTS, TESTS_WITHOUT_CAV, Test
from obewatch.engine.channel.channel import Channel
from obewatch.engine.channel.faults import FaultSpan
from obewatch.engine.channel.filter_state import FilterState
from obewatch.engine.channel.seconds import Total
from obewatch.engine.channel.state import CAV, NEVER, PGA, PSA, SPIKE, STEP, Records
from obewatch.engine.channel.vibration import cav_bound_gs
from obewatch.engine.evidence import Motion

_WITHOUT_CAV = sum(1 << TESTS.index(test) for test in TESTS_WITHOUT_CAV)
_LONGEST_GAP_S = 3600  # a motion shortens longer gaps to this


@dataclass(frozen=True)
class ComponentResult:
    """A copy of what a channel holds of an event, which later packets cannot change."""

    id: str
    vertical: bool
    limits: Limits | None = None  # This and the rest are empty if the channel sent nothing.
    rate_hz: float | None = None
    total: Total | None = None
    failed: dict[Test, int] = field(default_factory=dict)
    rows: Records | None = None
    fault_spans: Sequence[FaultSpan] = ()
    filter_state: FilterState | None = None
    motion: Motion | None = None
    recorded: Motion | None = None  # with only the baseline removed; set if that differs
    epoch: Epoch | None = None  # the calibration last used
    cav_bound_gs: float | None = None  # behind steady vibration, the most that CAV can be

    @property
    def samples(self) -> int:
        return 0 if self.rows is None else int(self.rows["summed"].sum())

    @property
    def glitch_s(self) -> list[int]:
        """The seconds from which a step or a spike was removed."""
        rows = self.rows
        return [] if rows is None else rows["second"][rows["flags"] & (SPIKE | STEP) > 0].tolist()

    @property
    def may_have_failed(self) -> dict[Test, int]:
        """The failed tests, and those that steady vibration leaves in doubt."""
        if self.cav_bound_gs is None or self.limits is None or self.total is None:
            return self.failed
        tests = self.limits.failed_tests(self.total[PGA], self.cav_bound_gs, self.total[PSA:])
        return dict.fromkeys(tests, NEVER) | self.failed


def peaks_by_second_g(channels: Iterable[Records]) -> dict[int, float]:
    """The largest peak in each second, among several channels' rows."""
    found: dict[int, float] = {}
    for rows in channels:
        for second, peak_g in rows[["second", "peak_g"]].tolist():
            found[second] = max(found.get(second, 0.0), peak_g)
    return found


def _loud_s(rows: Records) -> int:
    return int(np.count_nonzero(rows["loud_ns"] != NEVER))


class ChannelTotals:
    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self.failed: dict[Test, int] = {}  # when each test was failed
        self.kept: ComponentResult | None = None  # a copy made before the buffer overwrote it
        self.peak_g = 0.0
        self._bits = 0

    def forget_times(self) -> None:
        """Find the times of failure again, as a longer window or late samples can advance them."""
        self._bits = 0

    def keep(self, start_s: int, stop_s: int) -> None:
        self.kept = self.result(start_s, stop_s, closing=True)

    def update(self, start_s: int, stop_s: int) -> bool:
        """Returns whether the channel has failed a test for the first time, or at a new time."""
        if self.kept or ((newest := self.channel.buffer) and self._bits == newest.limits.bits):
            return False
        all_buffers, changed = self.channel.all_buffers(), False
        total = self._zeros()
        for buffer in all_buffers:
            before = total.copy() if len(all_buffers) > 1 else None
            bits, limits = buffer.fold(total, start_s, stop_s), buffer.limits
            if bits & ~self._bits & _WITHOUT_CAV and (
                vibration := buffer.vibration_alone(start_s, stop_s, bits & _WITHOUT_CAV)
            ):
                limits = limits.above(*vibration)
                bits = failures(limits.table, total[PGA], total[CAV], total[PSA:])
            if new_bits := bits & ~self._bits:
                before = self._zeros() if before is None else before
                for bit, test in enumerate(TESTS):
                    if new_bits >> bit & 1:
                        time_ns = buffer.first_failure(test, before, start_s, stop_s, limits)
                        self.failed[test] = time_ns
                self._bits, changed = self._bits | bits, True
        self.peak_g = total[PGA] if all_buffers else 0.0
        return changed

    def result(self, start_s: int, stop_s: int, *, closing: bool) -> ComponentResult:
        if self.kept:
            return self.kept
        self.update(start_s, stop_s)
        channel, total = self.channel, self._zeros()
        start_ns, stop_ns = start_s * NS, stop_s * NS
        spans = [s for s in channel.faults.spans if s.start_ns < stop_ns and s.end_ns > start_ns]
        shares = [(buffer.rows(start_s, stop_s), buffer) for buffer in channel.all_buffers()]
        if not (shares := [(rows, buffer) for rows, buffer in shares if len(rows)]):
            empty = ComponentResult(channel.id, channel.epoch.vertical, fault_spans=spans)
            flagged = (
                channel.calibration_signal.put_back(None, start_ns, stop_ns) if closing else None
            )
            if flagged is None:
                return empty
            rest_g = np.nanmean(flagged.acceleration_g, dtype=float)
            return replace(empty, limits=channel.limits, recorded=_less(flagged, float(rest_g)))
        for _, buffer in shares:
            buffer.fold(total, start_s, stop_s)
        _, main = max(shares, key=lambda share: (_loud_s(share[0]), len(share[0])))
        first = shares[0][1]
        oscillators = first.oscillator_state(start_s) if closing else {}
        state, recorded = {**first.filter_state(start_s), **oscillators}, None
        rows = np.concatenate([rows for rows, _ in shares])
        altered = (rows["flags"] & (SPIKE | STEP)).any() or rows["vibration_g"].any()
        altered |= any(span.fault == "calibrating" for span in spans)
        if closing and altered and (raw := main.motion(start_s, stop_s, _LONGEST_GAP_S, raw=True)):
            raw = channel.calibration_signal.put_back(raw, start_ns, stop_ns) or raw
            recorded = _less(raw, state["baseline"])
        return ComponentResult(
            id=channel.id,
            vertical=channel.epoch.vertical,
            epoch=channel.epoch,
            limits=main.limits,
            rate_hz=main.rate_hz,
            total=total,
            failed=dict(self.failed),
            rows=rows,
            cav_bound_gs=cav_bound_gs(main.arrays, rows),
            fault_spans=spans,
            filter_state=state,
            motion=main.motion(start_s, stop_s, _LONGEST_GAP_S),
            recorded=recorded,
        )

    def _zeros(self) -> Total:
        buffer = self.channel.buffer
        return np.zeros(PSA + len(buffer.limits.frequency_hz) if buffer else 0)


def _less(raw: Motion, baseline_g: float) -> Motion:
    return replace(raw, acceleration_g=raw.acceleration_g - baseline_g)
