"""A bank of damped oscillators, stepped exactly for input that is linear between samples.

For u'' + 2ζωu' + ω²u = −a, the exact step (Nigam and Jennings, 1969) is a two-pole filter with
poles λ = exp(sh) and its conjugate, where s = −ζω + iω√(1 − ζ²). Its usual direct form loses
digits when ωh is small, so we carry the response y and its last change Δ instead:

    Δ ← |λ|² Δ − |1 − λ|² y + x[n] + β₁ x[n−1] + β₂ x[n−2]
    y ← y + Δ

That form is accurate in single precision, which doubles the oscillators in a vector register.
"""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from obewatch.measures.compiled import compiled, compiled_for_records

Bank = NDArray[np.float32]
"""Shape (blocks, ROWS, LANES): coefficients and state of LANES oscillators in each block."""

# Fixed offsets into one array show the compiler that nothing overlaps, so it vectorises freely.
LANES = 64
DECAY, SPRING, BETA1, BETA2, SCALE, RESPONSE, CHANGE, PEAK = range(ROWS := 8)
HISTORY = 2  # past samples that a step reads


def make_bank(
    frequency_hz: ArrayLike, rate_hz: float, damping: float = 0.05, *, velocity: bool = False
) -> Bank:
    """Oscillators at rest that report pseudo-acceleration, or else relative velocity."""
    omega = 2 * np.pi * np.asarray(frequency_hz, dtype=float)
    s = omega * complex(-damping, np.sqrt(1 - damping**2))
    sh = s / rate_hz
    growth = np.expm1(sh)
    pole = growth + 1
    # The mode q' = sq + a steps as q[n] = λ q[n−1] + old·a[n−1] + new·a[n]; y is Re(output·q).
    new = (growth - sh) / (s * sh)
    old = growth / s - new
    output = 1j * (s if velocity else omega**2) / s.imag
    b0 = (output * new).real
    b1 = (output * (old - new * pole.conj())).real
    b2 = -(output * old * pole.conj()).real

    blocks = -(-len(omega) // LANES)
    table = np.zeros((ROWS, blocks * LANES), np.float32)
    table[:RESPONSE, : len(omega)] = abs(pole) ** 2, abs(growth) ** 2, b1 / b0, b2 / b0, abs(b0)
    return np.ascontiguousarray(table.reshape(ROWS, blocks, LANES).swapaxes(0, 1))


@compiled
def _step(block: Bank, lane: int, x: tuple[np.float32, ...], steps: int) -> None:
    response = block[RESPONSE * LANES + lane]
    change = block[CHANGE * LANES + lane]
    peak = block[PEAK * LANES + lane]
    for n in range(steps):
        push = x[n + 2] + block[BETA1 * LANES + lane] * x[n + 1]
        push += block[BETA2 * LANES + lane] * x[n]
        change = push + block[DECAY * LANES + lane] * change
        change -= block[SPRING * LANES + lane] * response
        response += change
        size = abs(response)
        peak = size if size > peak else peak
    block[RESPONSE * LANES + lane] = response
    block[CHANGE * LANES + lane] = change
    block[PEAK * LANES + lane] = peak


@compiled_for_records
def drive(bank: Bank, x: NDArray[np.float32]) -> None:
    """Step through x[HISTORY:], raising each oscillator's peak."""
    for index in range(len(bank)):
        block = bank[index].reshape(ROWS * LANES)
        n = 0
        # Four steps for each load and store of the state.
        while n + 6 <= len(x):
            four = (x[n], x[n + 1], x[n + 2], x[n + 3], x[n + 4], x[n + 5])
            for lane in range(LANES):
                _step(block, lane, four, 4)
            n += 4
        while n + 3 <= len(x):
            one = (x[n], x[n + 1], x[n + 2])
            for lane in range(LANES):
                _step(block, lane, one, 1)
            n += 1


@compiled
def collect(bank: Bank, peaks: NDArray[np.float32]) -> None:
    """Raise `peaks` to what the oscillators have reached since the last call."""
    for index in range(len(bank)):
        block = bank[index]
        for lane in range(min(LANES, len(peaks) - index * LANES)):
            reached = block[PEAK, lane] * block[SCALE, lane]
            if reached > peaks[index * LANES + lane]:
                peaks[index * LANES + lane] = reached
            block[PEAK, lane] = 0
