import numpy as np
import pytest

from obewatch.core.times import to_ns
from obewatch.core.units import NS
from obewatch.engine.evidence import Motion
from obewatch.measures.spectrum import response_spectrum
from obewatch.outputs.report import curves
from tests.outputs.report.rig import START_NS, evidence, shaking, with_gap


def sine(peak_g, frequency_hz, rate_hz=200):
    time_s = np.arange(20 * rate_hz) / rate_hz
    return Motion(0, rate_hz, np.float32(peak_g * np.sin(2 * np.pi * frequency_hz * time_s)))


@pytest.mark.parametrize("offset_ns", [0, 373_000_000, 990_000_000])
def test_the_cav_curve_ends_at_the_engines_value_and_crosses_at_its_proof(offset_ns):
    found = evidence(with_gap(shaking(0.05, start_ns=START_NS + offset_ns)))
    east = found.document.sensors[0].components[0]
    motion = found.motions[east.id]
    cav_gs = curves.cav_history_gs(motion, 0.025)
    assert cav_gs[-1] == pytest.approx(east.cav_std_gs, rel=1e-5)
    assert np.diff(cav_gs).min() > -1e-12
    crossing_s = curves.times_s(motion, START_NS)[np.argmax(cav_gs > 0.16)]
    assert crossing_s == pytest.approx(
        (to_ns(found.document.exceeded_at) - START_NS) / NS, abs=1e-4
    )


def test_cav_against_the_gate_falls_to_nothing_at_the_sines_peak():
    cav_gs = curves.cav_by_gate_gs(sine(0.0202, 1))
    assert curves.GATES_G[[0, -1]].tolist() == [0, 0.03]
    assert cav_gs[curves.GATES_G < 0.0202] == pytest.approx(2 / np.pi * 0.0202 * 20, rel=1e-3)
    assert not cav_gs[curves.GATES_G > 0.0202].any()


@pytest.mark.parametrize(("frequency_hz", "gain"), [(3, 1), (10, 0.5**0.5), (12, 0.2265)])
def test_the_low_pass_has_a_butterworths_gain(frequency_hz, gain):
    # Tapered, since a sudden start has energy at other frequencies.
    samples_g = sine(0.1, frequency_hz).acceleration_g
    motion = Motion(0, 200, samples_g * np.hanning(len(samples_g)))
    plain_g = response_spectrum(motion.acceleration_g, motion.rate_hz, [frequency_hz])
    filtered_g = curves.low_passed_psa_g(motion, [frequency_hz])
    assert filtered_g / plain_g == pytest.approx(gain, rel=0.01)


def test_thinning_keeps_lone_peaks_and_long_gaps():
    values = np.zeros(100_003)
    values[[12_345, 100_002]] = 3, -2
    values[50_000:51_000] = np.nan
    time_s, kept = curves.thinned(np.arange(len(values)) / 100, values, (0, 2000), 500)
    assert len(kept) <= 1000
    assert (time_s[np.nanargmax(kept)], time_s[np.nanargmin(kept)]) == (123.45, 1000.02)
    assert np.isnan(kept).any()


def test_gaps_include_a_late_start_and_an_early_end_and_near_ones_join():
    samples = np.zeros(1000, np.float32)
    samples[[*range(200, 300), 500, 502]] = np.nan
    found = curves.gaps(Motion(5 * NS, 100, samples), 0, (0, 30), finest_s=0.1)
    assert np.array(found) == pytest.approx(np.array([(0, 5), (7, 8), (10, 10.03), (15, 30)]))
