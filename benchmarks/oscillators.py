"""The oscillator bank against four other implementations, and against the processor."""

import re
from collections.abc import Callable, Iterator

import numba
import numpy as np
from scipy import signal

from benchmarks.figures import Figure, best_s
from obewatch.criteria.design import DesignSpectrum
from obewatch.groundmotion.simulation import simulate
from obewatch.measures import oscillators
from obewatch.measures.oscillators import HISTORY, collect, drive, make_bank
from verification.libraries import import_pyrotd

RATE_HZ, SECONDS = 400, 120
FREQUENCY_HZ = DesignSpectrum.rg160(0.1, vertical=False).decision_grid()


def filters(frequency_hz: np.ndarray, rate_hz: float) -> list[tuple[np.ndarray, np.ndarray]]:
    """The same exact step, as coefficients for `lfilter`."""
    systems = (([w**2], [1, 0.1 * w, w**2]) for w in 2 * np.pi * frequency_hz)
    found = (signal.cont2discrete(system, 1 / rate_hz, "foh") for system in systems)
    return [(b[0], a) for b, a, _ in found]


def _rivals(record: np.ndarray) -> dict[str, Callable[[], object]]:
    import eqsig.sdof
    from esi_core.gmprocess.metrics.oscillators import calculate_spectrals

    pyrotd, step_s, coefficients = import_pyrotd(), 1 / RATE_HZ, filters(FREQUENCY_HZ, RATE_HZ)

    def esi_core(frequency_hz: float) -> float:
        found = calculate_spectrals(record, len(record), step_s, RATE_HZ, 1 / frequency_hz, 0.05)
        return float(np.abs(found[2]).max())

    return {
        "SciPy lfilter": lambda: [
            np.abs(signal.lfilter(b, a, record)).max() for b, a in coefficients
        ],
        "esi-core": lambda: [esi_core(frequency_hz) for frequency_hz in FREQUENCY_HZ],
        "pyrotd": lambda: pyrotd.calc_spec_accels(step_s, record, FREQUENCY_HZ),
        "eqsig": lambda: eqsig.sdof.pseudo_response_spectra(record, step_s, 1 / FREQUENCY_HZ, 0.05),
    }


def _instructions() -> Figure:
    fresh = numba.jit(**oscillators.drive.targetoptions)  # type: ignore[attr-defined]
    kernel = fresh(drive.py_func)  # type: ignore[attr-defined]
    kernel(make_bank([1.0], RATE_HZ), np.zeros(20, np.float32))
    code = kernel.inspect_asm(kernel.signatures[0])
    packed = re.findall(r"\bvfn?m(?:add|sub)\d+ps\b.*%([xyz]mm)|\bfml[as]\b.*\.(4s)", code)
    scalar = re.findall(r"\bvfn?m(?:add|sub)\d+ss\b|\bfn?m(?:add|sub)\s+s", code)
    registers = ", ".join(sorted({"".join(kind) for kind in packed})) or "none"
    return Figure(
        "multiply-adds in the compiled loop",
        f"{len(packed)} vector ({registers})",
        f"{len(scalar)} scalar",
    )


@numba.njit(fastmath={"contract"})
def _only_multiply_adds(x: np.ndarray, rounds: int) -> None:
    for _ in range(rounds):
        for n in range(len(x)):
            y = x[n]
            for _ in range(16):
                y = y * np.float32(0.999) + np.float32(0.001)
            x[n] = y


def run() -> Iterator[Figure]:
    record = np.resize(simulate(7, 15, seed=1, rate_hz=RATE_HZ)[0], SECONDS * RATE_HZ)
    padded = np.pad(record, (HISTORY, 0)).astype(np.float32)
    packets = [padded[n * RATE_HZ :][: RATE_HZ + HISTORY] for n in range(SECONDS)]
    bank, peaks = make_bank(FREQUENCY_HZ, RATE_HZ), np.zeros(len(FREQUENCY_HZ), np.float32)

    def ours() -> None:
        for packet in packets:
            drive(bank, packet)
            collect(bank, peaks)

    ours()
    rivals, steps = _rivals(record), len(record) * len(FREQUENCY_HZ)
    assert np.allclose(peaks, rivals["SciPy lfilter"](), rtol=1e-4)
    ours_ns = best_s(ours, 50) / steps * 1e9
    for name, rival in rivals.items():
        theirs_ns = best_s(rival, 1 if name == "eqsig" else 10) / steps * 1e9
        figures = (
            f"{ours_ns:.2f} ns",
            f"{name}: {theirs_ns:.1f} ns",
            f"{theirs_ns / ours_ns:.0f}× faster",
        )
        yield Figure("oscillator bank, per oscillator-sample, in 1 s packets", *figures)
    yield _instructions()
    lanes = np.ones(1024, np.float32)
    limit_ns = 4 * best_s(lambda: _only_multiply_adds(lanes, 5000)) / (5000 * 1024 * 16) * 1e9
    beside = f"its four multiply-adds alone: {limit_ns:.2f} ns"
    yield Figure(
        "the same, against the processor",
        f"{ours_ns:.2f} ns",
        beside,
        f"{limit_ns / ours_ns:.0%} of the limit",
    )
