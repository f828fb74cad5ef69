"""What a sensor's three axes say about each other, second by second.

Scattering gives ground motion a share in every direction. An electrical fault lies along one line:
on one axis, or as one signal on several, with any signs and gains. So each loud second is fitted
with a line, and is suspect if too little motion is left across it.

That test needs three live axes. While one is late, missing or dead, a signal is believed if it
built up, as an earthquake does, and is suspect if it began at full size. Hence a real earthquake is
announced by the packet that proves it, and does not wait for the other two channels.

docs/signal-tests.md shows how near real records come to each threshold.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from obewatch.core.units import NS
from obewatch.engine.channel.channel import Channel
from obewatch.engine.channel.ring import ALLOWANCE_NS, flags_from, gather, onset_unseen
from obewatch.engine.channel.segment import runs_of
from obewatch.engine.channel.state import SPIKE, STEP, BufferArrays, Records, Samples
from obewatch.engine.event.totals import ComponentResult
from obewatch.measures.compiled import compiled

# The spread is the RMS across the line over the RMS along it.
MIN_SPREAD = 0.1
MIN_STEEP_SPREAD = 0.025  # P waves come up steeply, and so lie nearer to a line than S waves do
STEEP = 0.95  # the cosine of the angle from the vertical, 18°, within which a line is steep
# A jagged fault stands out more in the changes between samples than in the samples. Those decide
# only under this spread, or a little hum would condemn the slow shaking beneath it.
JAGGED_SPREAD = 0.2
JAGGED_S = 3  # under shaking of any size, changes that keep to a line for this long are a fault
STILL_AXIS_SHARE = 0.05  # an axis with less than this share of the next one's motion is not live
# A fault goes on while the signal keeps the first share of its size, and the motion across its line
# stays under the second. A weak earthquake can then not hide a fault that began before it.
LASTING_SHARE, OUTGROWN_SHARE = 0.5, 0.6
TIMES_VIBRATION = 2.0  # a signal under this many times a channel's steady vibration is not suspect
MAX_GROWTH = 15.0  # a peak over that of the second before it rose; more is an abrupt start
RISE_S, JUMP_S = 0.1, 0.05  # the time allowed for that rise: in the samples, and in their changes
# A signal has risen at this share of its peak. Noise, whose changes are larger than its
# samples, can stay under half of that by chance for longer than the time allowed.
RISEN_SHARE, NOISE_RISEN_SHARE = 1 / 2, 1 / 4
SLOW_HZ = 0.75  # one second of a slower swing is nearly straight, so earlier seconds count too
LEAD_S = 3  # that many seconds; no test looks further back

SignalFault = Literal["one_axis", "same_signal", "abrupt"]
_FAULTS: tuple[SignalFault, ...] = ("one_axis", "same_signal", "abrupt")
_ONE_AXIS, _SAME_SIGNAL, _ABRUPT, _UNCONFIRMED = 1, 2, 3, 4
_ALONE_SHARE = 0.97  # a line this close to an axis is that axis
# One second's result. `axes` has a bit for each axis that carries the suspect signal.
# `vibration_g` is given to `examine`, and is the peak of any steady vibration.
_SECOND = np.dtype(
    [("kind", "i8"), ("axes", "i8"), ("along_g", "f8"), ("across_g", "f8"), ("vibration_g", "f8")]
)

Doubles = NDArray[np.float64]


@dataclass(frozen=True, eq=False)
class SuspectSignal:
    """Consecutive seconds of a signal that ground motion cannot make."""

    fault: SignalFault
    channels: tuple[str, ...]
    start_s: int
    along_g: Doubles  # for each second, the signal's RMS
    across_g: Doubles  # and the RMS of what else the sensor showed
    peak_g: float
    built_up: bool

    @property
    def seconds(self) -> range:
        return range(self.start_s, self.start_s + len(self.along_g))


@compiled
def moments(rows_g: Samples, first: int, stop: int) -> tuple[Doubles, Doubles, Doubles, Doubles]:
    """The mean products of the axes, and of their changes; each one's peak; and which are whole.

    An axis is whole if it has a sample wherever the strongest has. The others count as zero.
    """
    energy, peak_g, whole = np.zeros(3), np.zeros(3), np.ones(3)
    for axis in range(3):
        for x in rows_g[axis, first:stop]:
            if not np.isnan(x):
                energy[axis], peak_g[axis] = energy[axis] + x * x, max(peak_g[axis], abs(x))
    strongest, count = energy.argmax(), 0
    products, changes = np.zeros((3, 3)), np.zeros((3, 3))
    for n in range(first, stop):
        if not np.isnan(rows_g[strongest, n]):
            count += 1
            for axis in range(3):
                if np.isnan(rows_g[axis, n]):
                    whole[axis] = 0
    for i in range(3):
        for j in range(i + 1):
            if whole[i] and whole[j] and count:
                one, other, product, change = rows_g[i, first:stop], rows_g[j, first:stop], 0.0, 0.0
                for n in range(len(one)):
                    if not np.isnan(rows_g[strongest, first + n]):
                        product += one[n] * other[n]
                        step = (one[n] - one[n - 1]) * (other[n] - other[n - 1])
                        change += step if n and not np.isnan(step) else 0
                products[i, j] = products[j, i] = product / count
                changes[i, j] = changes[j, i] = change / count
    return products, changes, peak_g, whole


@compiled
def _passes(rows_g: Samples, first: int, stop: int, trigger_g: float) -> bool:
    found = False
    for axis in range(3):
        for sample_g in rows_g[axis, first:stop]:
            found |= abs(sample_g) > trigger_g
    return found


@compiled
def fit_line(products: Doubles) -> tuple[Doubles, float, float]:
    """The principal direction, by power iteration, and the RMS along it and across it."""
    line, power, total = np.zeros(3), 0.0, products[0, 0] + products[1, 1] + products[2, 2]
    line[_ranked(products)[2]] = 1
    for _ in range(4):
        x, y, z = line[0], line[1], line[2]
        for i in range(3):
            line[i] = products[i, 0] * x + products[i, 1] * y + products[i, 2] * z
        power = (line[0] ** 2 + line[1] ** 2 + line[2] ** 2) ** 0.5
        for i in range(3):
            line[i] /= max(power, 1e-300)
    return line, power**0.5, max(total - power, 0.0) ** 0.5


@compiled
def _ranked(products: Doubles) -> tuple[int, int, int]:
    """The axes, from the weakest to the strongest."""
    low, high = (0, 1) if products[0, 0] <= products[1, 1] else (1, 0)
    if products[2, 2] < products[low, low]:
        return 2, low, high
    return (low, 2, high) if products[2, 2] < products[high, high] else (low, high, 2)


@compiled
def weakest_share(products: Doubles) -> float:
    """The weakest axis's RMS over that of the next."""
    low, middle, _ = _ranked(products)
    return float((products[low, low] / max(products[middle, middle], 1e-300)) ** 0.5)


@compiled
def growth(row_g: Samples, first: int, stop: int, rate_hz: float) -> float:
    """The peak of these samples over that of the second before they rose towards it.

    It is the larger of that figure for the samples and for their changes, and 0 if unknown.
    """
    second, most, top_g, jump_g, jagged_g2 = int(rate_hz), 0.0, 0.0, 0.0, 0.0
    for n in range(max(first, 1), stop):
        size_g, change_g = abs(row_g[n]), abs(row_g[n] - row_g[n - 1])
        top_g = size_g if size_g > top_g else top_g
        jump_g = change_g if change_g > jump_g else jump_g
        jagged_g2 += 0 if np.isnan(change_g) else change_g**2 - size_g**2
    share = NOISE_RISEN_SHARE if jagged_g2 > 0 else RISEN_SHARE
    for lag, rise_s, peak_g in ((0, RISE_S, top_g), (1, JUMP_S, jump_g)):
        before_g, risen = -1.0, max(first - second, 1)
        while risen < stop and not abs(row_g[risen] - lag * row_g[risen - 1]) >= share * peak_g:
            risen += 1
        began = risen - int(rise_s * rate_hz)
        for n in range(max(began - second, 1), began):
            size_g = abs(row_g[n] - lag * row_g[n - 1])
            before_g = size_g if size_g > before_g else before_g
        if before_g >= 0:
            most = max(most, peak_g / max(before_g, 1e-12))
    return most


@compiled
def examine(rows_g: Samples, vertical: int, rate_hz: float, trigger_g: float, out: Records) -> bool:
    """Fill in a _SECOND for each second of three rows. Returns whether any is suspect.

    The rows begin on a whole second, and have NaN for missing samples. `vertical` is a row, or -1.
    """
    count, fault_g, sideways, two_axes = rows_g.shape[1], 0.0, False, False
    jagged_s = 0
    for k in range(len(out)):
        stop = min(int((k + 1) * rate_hz), count)
        first = max(stop - int(rate_hz), 0)
        second, before, lasting_g, fault_g = out[k], out[k - 1], fault_g, 0.0
        were_two_axes, two_axes, was_jagged_s, jagged_s = two_axes, False, jagged_s, 0
        if not _passes(rows_g, first, stop, trigger_g):
            sideways = False
            continue
        products, changes, peak_g, whole = moments(rows_g, first, stop)
        line, along_g, across_g = fit_line(products)
        change_line, along_change_g, across_change_g = fit_line(changes)
        if along_change_g * rate_hz < 2 * np.pi * SLOW_HZ * along_g:
            first = max(stop - int((LEAD_S + 1) * rate_hz), 0)
            products, _, _, whole = moments(rows_g, first, stop)
            line, along_g, across_g = fit_line(products)
        second["along_g"], second["across_g"] = along_g, across_g
        spread, (weakest, _, strongest) = across_g / along_g, _ranked(products)
        if spread < (OUTGROWN_SHARE if lasting_g else JAGGED_SPREAD):
            spread = min(spread, across_change_g / max(along_change_g, 1e-300))
        # With only two axes to go by, real shaking can lie as near to a line as P waves do.
        lacking = products[weakest, weakest] < (STILL_AXIS_SHARE * across_g) ** 2
        steep = vertical >= 0 and abs(line[vertical]) > STEEP
        p_wave, sideways = steep and not sideways, not steep  # P waves come before the rest
        present = whole[0] + whole[1] + whole[2]

        if present > 1 and spread < (MIN_STEEP_SPREAD if p_wave or lacking else MIN_SPREAD):
            second["kind"] = _ONE_AXIS if abs(line[strongest]) > _ALONE_SHARE else _SAME_SIGNAL
            for axis in range(3):
                on_line = 2 * (line[axis] * along_g) ** 2 > products[axis, axis]
                if peak_g[axis] > trigger_g and (on_line or not whole[axis]):
                    second["axes"] |= 1 << axis
            fault_g = max(along_g, lasting_g)
        elif across_g < OUTGROWN_SHARE * lasting_g and (
            along_g > LASTING_SHARE * lasting_g or present < 3
        ):
            second["kind"], second["axes"], fault_g = before["kind"], before["axes"], lasting_g
        elif present < 3 or min(weakest_share(products), weakest_share(changes)) < STILL_AXIS_SHARE:
            second["kind"], second["across_g"] = _UNCONFIRMED, 0
            for axis in range(3):
                second["axes"] |= int(peak_g[axis] > trigger_g) << axis
            two_axes = present == 3
        elif were_two_axes and weakest_share(changes) < OUTGROWN_SHARE:
            # Shaking has reached the still axis, but what began on the other two goes on.
            second["kind"], second["axes"], two_axes = _UNCONFIRMED, before["axes"], True
            second["across_g"] = products[weakest, weakest] ** 0.5

        large = along_change_g > trigger_g + TIMES_VIBRATION * second["vibration_g"]
        if present == 3 and large and across_change_g < MIN_SPREAD * along_change_g:
            jagged_s = was_jagged_s + 1
            if jagged_s >= JAGGED_S:
                _mark_line(out[k + 1 - JAGGED_S : k + 1], change_line, along_change_g, changes)
    return _settle_unconfirmed(rows_g, rate_hz, out)


@compiled
def _mark_line(seconds: Records, line: Doubles, along_g: float, products: Doubles) -> None:
    """Make those seconds suspect that are not yet, on the axes that this line accounts for."""
    for each in seconds:
        if each["kind"] == 0 or each["kind"] == _UNCONFIRMED:
            each["kind"], each["axes"] = _SAME_SIGNAL, 0
            for axis in range(3):
                each["axes"] |= int(2 * (line[axis] * along_g) ** 2 > products[axis, axis]) << axis
                if abs(line[axis]) > _ALONE_SHARE:
                    each["kind"] = _ONE_AXIS


@compiled
def _settle_unconfirmed(rows_g: Samples, rate_hz: float, out: Records) -> bool:
    """Judge by its start each run of seconds that lacked an axis. True if any second is suspect."""
    first, loud, suspect = 0, 0, False
    for k in range(len(out)):
        if out[k]["kind"] != _UNCONFIRMED:
            first, suspect = k + 1, suspect or out[k]["kind"] > 0
            continue
        loud |= out[k]["axes"]
        if k + 1 == len(out) or out[k + 1]["kind"] != _UNCONFIRMED:
            span, abrupt = (int(first * rate_hz), min(int((k + 1) * rate_hz), rows_g.shape[1])), 0
            for axis in range(3):
                if loud >> axis & 1 and growth(rows_g[axis], *span, rate_hz) > MAX_GROWTH:
                    abrupt |= 1 << axis
            for each in out[first : k + 1]:
                each["kind"], each["axes"] = _ABRUPT if abrupt else 0, abrupt
            first, loud, suspect = k + 1, 0, suspect or abrupt > 0
    return suspect


def blank_seconds(rows_g: Samples, rate_hz: float) -> Records:
    return np.zeros(int((rows_g.shape[1] - 1) / rate_hz) + 1, _SECOND)


@compiled
def _unblemished(
    one: BufferArrays,
    two: BufferArrays,
    three: BufferArrays,
    count: int,
    vertical: int,
    start_s: int,
    trigger_s: int,
    proof_ns: int,
) -> bool:
    """`looks_sound` for the first `count` buffers, in one call because each call is costly."""
    rate_hz, trigger_g = one.settings[0].rate_hz, one.settings[0].trigger_g
    first_s = min(trigger_s, proof_ns // NS) - LEAD_S
    samples = round((proof_ns / NS - first_s) * rate_hz) + 1
    rows_g = np.full((3, samples), np.nan, np.float32)
    for axis in range(count):
        arrays = one if axis == 0 else two if axis == 1 else three
        if flags_from(arrays, start_s) & (SPIKE | STEP) or onset_unseen(arrays, start_s):
            return False
        if arrays.settings[0].rate_hz == rate_hz:
            gather(arrays, rows_g[axis], first_s)
    seconds = np.zeros(int((samples - 1) / rate_hz) + 1, _SECOND)
    return not examine(rows_g, vertical, rate_hz, trigger_g, seconds)


def looks_sound(channels: Iterable[Channel], start_s: int, trigger_s: int, proof_ns: int) -> bool:
    """Whether an event shows its onset, and has no glitch and nothing suspect up to a proof.

    This stands between a packet and its alarm.
    """
    found, vertical = list[BufferArrays](), -1
    for channel in channels:
        if channel.earlier_buffers:
            return False
        if channel.buffer:
            vertical = len(found) if channel.epoch.vertical else vertical
            found.append(channel.buffer.arrays)
    one, two, three = (found * 3)[:3]
    return len(found) <= 3 and _unblemished(
        one, two, three, len(found), vertical, start_s, trigger_s, proof_ns
    )


def suspect_signals(
    components: Sequence[ComponentResult], trigger_g: float
) -> Iterator[SuspectSignal]:
    """The signals in one sensor's motion that the ground cannot have made."""
    measured = [(each, each.motion) for each in components if each.motion]
    if not measured:
        return
    measured.sort(key=lambda pair: -pair[0].samples)
    rate_hz = measured[0][1].rate_hz
    measured = sorted([p for p in measured if p[1].rate_hz == rate_hz][:3], key=lambda p: p[0].id)
    start_s = min(motion.start_ns + ALLOWANCE_NS for _, motion in measured) // NS
    places = [int((m.start_ns + ALLOWANCE_NS - start_s * NS) * rate_hz / NS) for _, m in measured]
    ends = [at + len(m.acceleration_g) for at, (_, m) in zip(places, measured, strict=True)]
    rows_g = np.full((3, max(ends)), np.nan, np.float32)
    for row, at, end, (_, motion) in zip(rows_g, places, ends, measured, strict=False):
        row[at:end] = motion.acceleration_g
    vertical = next((n for n, (each, _) in enumerate(measured) if each.vertical), -1)
    found = blank_seconds(rows_g, rate_hz)
    for each, _ in measured:
        if (rows := each.rows) is not None:
            places_s = np.clip(rows["second"] - start_s, 0, len(found) - 1)
            np.maximum.at(found["vibration_g"], places_s, rows["vibration_peak_g"])
    if not examine(rows_g, vertical, rate_hz, trigger_g, found):
        return

    for axis, (each, _) in enumerate(measured):
        # A machine shakes along a line too, but its steady vibration is already left out.
        if (rows := each.rows) is not None:
            steady_s = rows["second"][rows["peak_g"] < TIMES_VIBRATION * rows["vibration_peak_g"]]
            found["axes"][np.isin(np.arange(len(found)) + start_s, steady_s)] &= ~(1 << axis)
    for first, stop in runs_of(found["axes"] > 0):
        seconds = found[first:stop]
        bits = np.bitwise_or.reduce(seconds["axes"])
        axes = [axis for axis in range(len(measured)) if bits >> axis & 1]
        span = int(first * rate_hz), min(int(stop * rate_hz), rows_g.shape[1])
        peaks_g = np.abs(np.nan_to_num(rows_g[axes, slice(*span)])).max(axis=1)
        yield SuspectSignal(
            _FAULTS[np.bincount(seconds["kind"]).argmax() - 1],
            tuple(measured[axis][0].id for axis in axes),
            start_s + first,
            seconds["along_g"],
            seconds["across_g"],
            float(peaks_g.max()),
            growth(rows_g[axes[peaks_g.argmax()]], *span, rate_hz) <= MAX_GROWTH,
        )
