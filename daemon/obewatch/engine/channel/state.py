"""The state of one channel's buffer, which compiled code and Python share.

The first four classes declare the fields of numpy records. Samples and rows are numbered
from the first ever stored. A ring holds the newest of them, each at its number modulo the length.
"""

from typing import Any

import numpy as np
from numba import types
from numba.experimental import structref
from numpy.typing import NDArray

from obewatch.measures.compiled import compiled
from obewatch.measures.oscillators import Bank

Records = NDArray[Any]
Samples = NDArray[np.float32]

NEVER = 2**62  # later than any time, in any unit
# The bits of SecondRow.flags. REWOUND is set only in a Progress, after backfill.
CLIPPED, FROZEN, STUCK, SPIKE, STEP, DRIFT, NOISY, REWOUND = (1 << bit for bit in range(8))
QUIET_SHARE = 1 / 2  # of the trigger: a signal or an offset under this is as good as rest
# A total over some seconds holds PGA in g, CAV in g·s, ∫a²dt in g²·s, and then each PSA in g.
PGA, CAV, ENERGY, PSA = range(4)


class BufferSettings:
    rate_hz: float  # samples a second
    trigger_g: float  # motion above this is loud
    gate_g: float  # a second counts towards CAV if its peak is above this
    clip_g: float  # a raw sample this large is clipped
    drift_g: float  # the baseline may move this far from its drift reference
    post_event_s: int  # the baseline stays fixed for this long after the last loud second
    settle_s: int  # the quiet that oscillators need after a restart
    design_pga_g: float  # the site's, which bounds what steady vibration may hide
    noisy_g: float  # steady vibration with peaks above this is a fault
    learns_vibration: bool  # not for an event that was stored before steady vibration was learned
    whole_file: bool  # a file's baseline is fixed, and its strong sines are test signals
    began_shaking: bool  # whether the first samples were loud; the warm-up finds this out


class BufferCursor:
    """How far each stage has come. A sample goes through the first four in order."""

    stored: int  # samples put into the raw ring
    examined: int  # samples that the glitch detector has seen
    released: int  # samples that it has let through
    summed: int  # samples added to their rows' summaries
    forgotten: int  # raw samples whose memory has been given back
    rows: int  # rows begun
    examined_row: int  # the number of the row being examined
    summed_row: int  # the number of the row being summed
    oldest_row: int  # the number of the oldest row whose samples are all still in the rings


class SecondRow:
    """The summary of one UTC second. A gap within the second starts another row."""

    second: int  # since 1970
    start_ns: int  # the time of its first sample
    end_ns: int  # when the sample after its last is due
    first: int  # the number of its first sample
    run_first: int  # the number of the first sample since the last gap
    count: int  # samples stored
    summed: int  # samples summed
    flags: int  # the faults found in it
    loud_ns: int  # the time of its first sample above the trigger, or NEVER
    unsettled_s: int  # the quiet that the oscillators still need after a restart
    low_g: float  # its lowest raw sample
    high_g: float  # its highest raw sample
    peak_g: float  # its largest |a|
    sum_g: float  # Σ|a|
    sum_g2: float  # Σa²
    vibration_g: float  # the amplitude of the steady vibration in it, or 0
    vibration_peak_g: float  # how high that vibration's peaks reach
    shaking_sum_g: float  # Σ|a| without that vibration, or a little less


class DetectorState:
    # The baseline and the background, which change once a second.
    baseline_g: float  # the raw level at rest
    baseline_weight_s: float  # how much data the baseline averages; 0 before the warm-up
    drift_reference_g: float  # the baseline, averaged over the last hour
    has_been_quiet: bool  # whether any second has been quiet yet
    quiet_needed_s: int  # the quiet still needed before the baseline may move again
    hold_off_s: int  # what is left of the time after a fault in which the detector is stricter
    noise_floor_g: float  # the peak-to-peak range of a quiet second
    second_count: int  # samples examined in this second
    second_sum_g: float  # their Σa
    second_peak_g: float  # their largest |a|
    # Steady vibration.
    surveyed: bool  # whether the first samples have been searched for it
    vibration_g: float  # the amplitude of a sine of its power
    vibration_peak_g: float  # how high its peaks reach
    # The peak test.
    held_from: int  # the number of the first sample that either test holds, or -1
    unconfirmed: bool  # whether a peak is waiting for half-cycles to confirm it
    sudden: bool  # whether that peak jumped far above the envelope
    held_peak_g: float  # that peak's |a|
    held_low_g: float  # the lowest a since it began to wait
    held_high_g: float  # the highest a since then
    envelope_g: float  # the largest recent |a|, halved each second
    confirmed_g: float  # the last confirmed peak, halved each second
    # The velocity test.
    velocity_gs: float  # the leaky integral of a
    allowed_gs: float  # twice the last excursion that came back, less 10 % each second
    excursion_from: int  # the number of the sample at which the velocity ran away, or -1
    excursion_peak_gs: float  # the largest |velocity| since then
    offset_count: int  # samples in a row whose velocity suggests a steady offset
    # Clipped, frozen and stuck samples.
    previous_g: float  # the last raw sample
    change_g: float  # how far it was from the sample before
    approach_g: float  # the larger of the two changes that led to the present value
    repeats: int  # samples in a row that have repeated the present value
    count_size_g: float  # the smallest change ever seen, which is taken as one count
    top_g: float  # the highest recent raw sample, which sinks towards the baseline
    bottom_g: float  # the lowest, which rises towards the baseline


@structref.register
class _ArraysType(types.StructRef):  # type: ignore[misc]
    """The type that numba gives to BufferArrays."""


class BufferArrays(structref.StructRefProxy):  # type: ignore[misc]
    """Kernels take this as one pointer. A NamedTuple would cost them 2 µs a call to unpack."""

    settings: Records  # one BufferSettings
    cursor: Records  # one BufferCursor
    detector: Records  # one DetectorState
    raw_g: Samples  # the ring of calibrated samples
    motion_g: Samples  # the same ring, less the baseline and any glitches
    rows: Records  # the ring of SecondRow
    psa_g: Samples  # for each row, each oscillator's peak
    detector_checkpoints: Records  # for each row, the DetectorState as it began
    bank_checkpoints: Samples  # for each row, the bank's RESPONSE and CHANGE as it began
    taps: Samples  # of the upsampler that feeds the bank
    bank: Bank

    # numba reads this twice in each call, and its own property would run Python each time.
    _numba_type_ = structref.StructRefProxy._type

    def __new__(cls, **arrays: NDArray[Any]) -> "BufferArrays":
        self = _pack(*(arrays[name] for name in cls.__annotations__))
        self.__dict__ = arrays  # Python sees the same memory, so never assign a field anew
        return self


structref.define_proxy(BufferArrays, _ArraysType, list(BufferArrays.__annotations__))


@compiled
def _pack(*arrays: NDArray[Any]) -> BufferArrays:
    return BufferArrays(*arrays)


def _dtype(declaration: type) -> np.dtype[np.void]:
    fields = declaration.__annotations__.items()
    return np.dtype([(name, "f8" if kind is float else "i8") for name, kind in fields])


# np.record gives Python the fields as attributes. Rows go without, as it would hide `flags`.
SETTINGS, CURSOR, DETECTOR = (
    np.dtype((np.record, _dtype(each))) for each in (BufferSettings, BufferCursor, DetectorState)
)
ROW = _dtype(SecondRow)
