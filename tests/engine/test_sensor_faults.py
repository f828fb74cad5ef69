"""A faulty sensor gives neither a false `exceeded` nor a false `not_exceeded`."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy import signal

from obewatch.engine.analysis import analyze
from obewatch.engine.changes import Exceeded
from obewatch.inputs.inventory import sensor_calibration
from tests.support import quakes
from tests.support.quakes import COUNTS_PER_G, SENSOR, changed, in_order
from tests.support.rig import Rig

ONSET_S = 20.3


def after(t):
    return np.where(t >= ONSET_S, t - ONSET_S, np.inf)


def step(t):
    return 1.0 * (t >= ONSET_S)


def spike(t, samples=1):
    return np.convolve(np.diff(step(t), prepend=0), np.ones(samples))[: len(t)]


def digitised(samples, phase="linear"):
    """Through an anti-alias filter, which rings."""
    taps = signal.firwin(101, 0.8)
    return signal.lfilter(signal.minimum_phase(taps) if phase == "minimum" else taps, 1, samples)


GLITCHES = {
    "step": step,
    "step, linear-phase ringing": lambda t: digitised(step(t)),
    "step, minimum-phase ringing": lambda t: digitised(step(t), "minimum"),
    "step, damped ringing": lambda t: step(t) - np.exp(-after(t) / 0.06) * np.cos(150 * t),
    "step, long ringing": lambda t: step(t) - np.exp(-after(t) / 0.3) * np.cos(60 * (t - ONSET_S)),
    "slow step": lambda t: np.clip(t - ONSET_S, 0, 1),
    "step and back": lambda t: step(t) - step(t - 1.5),
    "quick transient": lambda t: np.exp(-after(t) / 0.3),
    "transient": lambda t: np.exp(-after(t) / 2),
    "slow transient": lambda t: np.exp(-after(t) / 10),
    "transient with undershoot": lambda t: np.exp(-after(t) / 1.5) * np.cos(1.2 * (t - ONSET_S)),
    "spike": spike,
    "wide spike": lambda t: spike(t, 5),
    "ringing spike": lambda t: digitised(spike(t)),
    "doublet": lambda t: spike(t) - np.roll(spike(t), 1),
    "spike train": lambda t: sum((-1) ** n * spike(t - n, 2) for n in range(20)),
    "quick spikes": lambda t: sum(spike(t - n / 5) for n in range(12)),
    "quick spikes both ways": lambda t: sum((-1) ** n * spike(t - n / 6) for n in range(12)),
    "loose contact": lambda t: step(t) * (t < 40) * (t % 1.4 < 0.7),
}


@pytest.mark.parametrize(("rate_hz", "noise_g"), [(100, 2e-5), (200, 5e-4)])
@pytest.mark.parametrize("size_g", [0.06, -0.2, 2.0])
@pytest.mark.parametrize("glitch", GLITCHES)
def test_a_glitch_on_a_quiet_site_is_a_fault_and_no_earthquake(glitch, size_g, rate_hz, noise_g):
    packets = quakes.quiet(150, rate_hz=rate_hz, noise_g=noise_g)
    packets = changed(packets, lambda t: size_g * GLITCHES[glitch](t))
    rig = Rig().feed(in_order(packets), paced=True)

    assert rig.opened == []  # so no rule can have been exceeded
    assert rig.seen & {"step", "spike"}
    assert not rig.faults()
    for packet in packets:
        channel = rig.engine.sensors[SENSOR].channels[packet.channel]
        rest_g = packet.counts[-500:].mean() / COUNTS_PER_G
        assert channel.buffer.baseline_g == pytest.approx(rest_g, abs=0.002)


@pytest.mark.parametrize("glitch", ["step and back", "quick transient", "wide spike"])
def test_a_passing_truck_does_not_confirm_a_glitch(glitch):
    def truck(t):
        return 0.008 * np.sin(2 * np.pi * 8 * t) * np.exp(-(((t - 18) / 4) ** 2))

    packets = changed(quakes.quiet(90), lambda t: truck(t) + 0.2 * GLITCHES[glitch](t))
    rig = Rig().feed(in_order(packets), paced=True)
    assert rig.seen & {"step", "spike"}
    assert not any("exceeded" in document.rules.values() for document in rig.documents)


@pytest.mark.parametrize("glitch", GLITCHES)
def test_a_glitch_in_a_file_exceeds_no_rule(glitch):
    packets = changed(quakes.quiet(90), lambda t: 0.5 * GLITCHES[glitch](t))
    calibration = sensor_calibration(Rig().config.sensors[0])
    document = analyze({p.channel: [p] for p in packets}, calibration).document
    assert "exceeded" not in document.rules.values()
    assert {"step", "spike"} & set(document.sensors[0].components[0].faults)


@pytest.mark.parametrize(("quake", "verdict"), [("weak", "not_exceeded"), ("strong", "exceeded")])
def test_an_earthquake_after_a_step_is_measured_as_without_it(quake, verdict):
    packets = quakes.quiet(60) + getattr(quakes, quake)(60)
    stepped = changed(packets[:3], lambda t: 0.3 * step(t)) + changed(
        packets[3:], lambda t: 0.3 + 0 * t
    )
    (clean,), (ours,) = (Rig().feed(in_order(each)).documents for each in (packets, stepped))
    assert ours.verdict == verdict
    for one, other in zip(ours.sensors[0].components, clean.sensors[0].components, strict=True):
        assert one.cav_std_gs == pytest.approx(other.cav_std_gs, rel=0.002)


@pytest.mark.parametrize("tilt_g", [0.013, 0.03, -0.08, 0.4])
@pytest.mark.parametrize(("onset_s", "error_gs"), [(36, 0.025), (38, 0.06), (42, 0.08)])
def test_a_tilt_does_not_hide_an_exceedance_and_the_event_ends(tilt_g, onset_s, error_gs):
    (clean,) = Rig().feed(in_order(quakes.strong())).documents
    rig = Rig().feed(in_order(changed(quakes.strong(), lambda t: tilt_g * (t > onset_s))), True)
    (tilted,) = rig.documents
    assert tilted.verdict == "exceeded"
    assert "step" in rig.seen
    for one, other in zip(tilted.sensors[0].components, clean.sensors[0].components, strict=True):
        assert one.cav_std_gs == pytest.approx(other.cav_std_gs, abs=error_gs)


@pytest.mark.parametrize("tilt_g", [0.013, 0.017, -0.02, 0.03, -0.08, 0.4])
@pytest.mark.parametrize("delay_s", [0.2, 1, 3])
def test_a_tilt_does_not_turn_a_small_earthquake_into_an_exceedance(tilt_g, delay_s):
    recording = quakes.real("pleasant-hill-2019-1691")
    packets = quakes.joined(recording)
    peak_s = np.abs(packets[0].counts - packets[0].counts[0]).argmax() / packets[0].rate_hz
    per_g = 1 / recording.calibration[packets[0].channel][-1].g_per_count
    packets = changed(packets, lambda t: tilt_g * (t > peak_s + delay_s), counts_per_g=per_g)
    rig = Rig.for_record(recording).feed(in_order(packets)).wait(15)
    assert rig.verdicts == ["indeterminate"]
    assert "step in its resting level" in rig.documents[0].reasons[0]


def test_a_spike_in_a_small_earthquake_is_removed_and_told():
    packets = changed(quakes.weak(), lambda t: 3 * spike(t - 16.2), "E")
    (document,) = Rig().feed(in_order(packets)).wait(3).documents
    assert document.verdict == "indeterminate"
    assert document.sensors[0].components[0].faults == ["spike"]
    assert document.sensors[0].components[0].pga_g < 0.3


def clipped(packets, level_g):
    def clip(packet, rest_g):
        low, high = ((rest_g + side * level_g) * COUNTS_PER_G for side in (-1, 1))
        return replace(packet, counts=packet.counts.clip(int(low), int(high)))

    return list(map(clip, packets, quakes.OFFSETS_G))


def test_flat_tops_prevent_an_all_clear():
    rig = Rig().feed(in_order(clipped(quakes.weak(), 0.04))).wait(3)
    assert rig.verdicts == ["indeterminate"]
    assert "is clipped at" in rig.documents[0].reasons[0]
    assert "clipped" in rig.seen


def test_one_sample_at_the_stated_full_scale_prevents_an_all_clear():
    full_scale_g = np.abs(quakes.weak()[2].counts).max() / COUNTS_PER_G
    rig = Rig([{"id": SENSOR, "full_scale_g": full_scale_g}]).feed(in_order(quakes.weak()))
    assert rig.wait(3).verdicts == ["indeterminate"]


def test_coarse_counts_that_repeat_below_the_peak_are_not_clipping():
    packets = quakes.weak()
    east, rest = packets[0].counts, round(quakes.OFFSETS_G[0] * COUNTS_PER_G)
    east[38 * 200 :][:3] = rest + np.abs(east - rest).max() // 6
    assert Rig().feed(in_order(packets)).wait(3).verdicts == ["not_exceeded"]


def test_clipping_hides_no_exceedance():
    assert Rig().feed(in_order(clipped(quakes.strong(), 0.12))).wait(3).verdicts == ["exceeded"]


def stuck(packets, from_s, to_s=999, value=None, channels="N"):
    def stick(packet):
        counts, (first, stop) = (
            packet.counts.copy(),
            (int(s * packet.rate_hz) for s in (from_s, to_s)),
        )
        counts[first:stop] = counts[first] if value is None else value
        return replace(packet, counts=counts)

    return [stick(packet) if packet.channel[-1] in channels else packet for packet in packets]


@pytest.mark.parametrize("value", [None, 0, 2**23 - 1, -(2**31)])
def test_a_stuck_channel_blinds_the_site_and_opens_no_event(value):
    rig = Rig().feed(in_order(stuck(quakes.quiet(60), 20, value=value)), paced=True)
    assert rig.opened == []
    assert "stuck" in rig.faults()
    assert rig.blind
    assert not rig.feed(in_order(quakes.quiet(40, 60)), paced=True).blind
    assert rig.opened == []


@pytest.mark.parametrize(
    ("from_s", "to_s", "channels"),
    [(0, 999, "N"), (36, 999, "ENZ"), (36, 36.5, "N"), (33, 45, "Z")],
)
def test_a_stuck_channel_prevents_an_all_clear(from_s, to_s, channels):
    packets = stuck(quakes.weak(), from_s, to_s, channels=channels)
    assert Rig().feed(in_order(packets)).wait(3).verdicts == ["indeterminate"]
    calibration = sensor_calibration(Rig().config.sensors[0])
    assert (
        analyze({p.channel: [p] for p in packets}, calibration).document.verdict == "indeterminate"
    )


def test_a_component_that_sends_only_noise_prevents_an_all_clear():
    east, _, up = quakes.weak()
    (document,) = Rig().feed(in_order([east, quakes.quiet(120)[1], up])).wait(3).documents
    assert document.verdict == "indeterminate"
    assert "HNN shows none of the shaking" in document.reasons[0]


def test_a_file_whose_outage_was_filled_in_is_not_cleared():
    packets = stuck(quakes.strong(), 30, 70, channels="ENZ")
    calibration = sensor_calibration(Rig().config.sensors[0])
    document = analyze({p.channel: [p] for p in packets}, calibration).document
    assert document.verdict == "indeterminate"


def test_a_stuck_channel_hides_no_exceedance():
    assert Rig().feed(in_order(stuck(quakes.strong(), 0))).of(Exceeded)


def test_a_drifting_offset_is_followed_and_flagged():
    rig = Rig().feed(in_order(changed(quakes.quiet(900), lambda t: 4e-5 * t), 5), paced=True)
    assert rig.opened == []
    assert rig.faults() == {"drift"}


@pytest.mark.parametrize(
    ("frequency_hz", "size_g"), [(0.2, 0.02), (0.2, 0.3), *product([0.5, 1, 3, 9], [0.05, 0.4])]
)
def test_a_sine_too_slow_or_strong_for_a_machine_is_shaking(frequency_hz, size_g):
    def sine(t, phase):
        return size_g * np.sin(2 * np.pi * frequency_hz * (t - 10) + phase) * (abs(t - 25) < 15)

    rig = Rig().feed(in_order(quakes.swaying(quakes.quiet(80), sine)), paced=True)
    east = rig.documents[0].sensors[0].components[0]
    assert not rig.seen
    assert east.arias_ms == pytest.approx(np.pi / 2 * 9.80665 * size_g**2 * 15, rel=0.01)


@pytest.mark.parametrize(("frequency_hz", "cycles"), [(0.2, 2), (1, 1), (1, 2), (2, 1.5), (3, 2)])
def test_a_pulse_of_a_cycle_or_two_is_shaking(frequency_hz, cycles):
    def pulse(t):
        phase = frequency_hz * (t - 10)
        return 0.15 * np.sin(2 * np.pi * phase) * (phase > 0) * (phase < cycles)

    rig = Rig().feed(in_order(changed(quakes.quiet(80), pulse)), paced=True)
    east = rig.documents[0].sensors[0].components[0]
    assert not rig.seen
    assert east.cav_std_gs == pytest.approx(0.3 / np.pi * cycles / frequency_hz, rel=0.01)


@pytest.mark.parametrize(
    ("magnitude", "distance_km"), [(3, 2), (3.5, 3), (4, 10), (7.5, 150), (7.5, 8)]
)
@pytest.mark.parametrize("rate_hz", [100, 200])
def test_no_simulated_earthquake_is_taken_for_a_fault(magnitude, distance_km, rate_hz):
    for seed in range(5):
        record = quakes.synthetic_record(
            magnitude, distance_km, seed=seed, start_ns=quakes.at(0), rate_hz=rate_hz
        )
        rig = Rig().feed(in_order(record, 5)).wait(3)
        assert not rig.seen
        assert "indeterminate" not in rig.verdicts
