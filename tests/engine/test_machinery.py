"""Steady vibration is no earthquake: it opens no event, holds none open and supplies no CAV."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import signal

from obewatch.core.settings.site import Config
from obewatch.engine import health
from obewatch.engine.analysis import ReplayState, analyze
from obewatch.engine.changes import Closed, Exceeded
from obewatch.engine.channel.background import background_g
from obewatch.inputs.inventory import sensor_calibration
from tests.support import quakes
from tests.support.quakes import COUNTS_PER_G, SENSOR, at, changed, in_order
from tests.support.rig import Rig, settings

ROOF = "XX.ROOF..HN"
SITE = [SENSOR, {"id": ROOF, "role": "structure"}]
WEAK, STRONG = "pleasant-hill-2019-1691", "ridgecrest-2019-CCC"


@cache
def real(name, sensor=SENSOR, gain=1):
    """120 s of a real record, whose shaking begins after about 35 s."""
    recording, packets = quakes.real(name), quakes.quiet(120, sensor=sensor)
    for packet, own in zip(packets, quakes.joined(recording), strict=True):
        own_g = own.counts * recording.calibration[own.channel][-1].g_per_count
        own_g = signal.resample_poly(own_g - own_g[:500].mean(), 200, round(own.rate_hz))
        packet.counts = packet.counts + np.rint(gain * COUNTS_PER_G * own_g[:24000]).astype("i4")
    return packets


def machine(size_g, frequencies_hz, on_s=0, off_s=999, ramp_s=1e-6):
    def vibration(t):
        running = np.clip((t - on_s) / ramp_s, 0, 1) if on_s else 1
        waves = [np.sin(2 * np.pi * f * t + f) for f in np.atleast_1d(frequencies_hz)]
        return size_g * running * (t < off_s) * np.mean(waves, axis=0)

    return vibration


def rumble(rms_g, band_hz, on_s=0, seed=0):
    def vibration(t):
        noise = np.random.default_rng(seed).normal(size=len(t))
        wave = signal.sosfilt(signal.butter(6, band_hz, "band", fs=200, output="sos"), noise)
        return rms_g * wave / wave.std() * (t >= on_s)

    return vibration


def as_file(packets, replay=None):
    rig = Rig()
    calibration = sensor_calibration(rig.config.sensors[0])
    return analyze({p.channel: [p] for p in packets}, calibration, rig.config, replay).document


def cav_gs(document):
    return max(each.cav_std_gs for each in document.sensors[0].components)


@pytest.mark.parametrize("on_s", [0, 20.3])
def test_a_pump_on_a_structure_opens_no_event_and_is_no_fault(on_s):
    roof = changed(quakes.quiet(90, sensor=ROOF), machine(0.015, 30, on_s))
    rig = Rig(SITE).feed(in_order(quakes.quiet(90) + roof), paced=True)
    assert (rig.opened, rig.seen) == ([], set())


def test_a_pump_on_a_structure_holds_no_event_open():
    roof = real(WEAK, ROOF, 2)
    (clean,) = Rig(SITE).feed(in_order(real(WEAK) + roof)).documents
    (ours,) = Rig(SITE).feed(in_order(real(WEAK) + changed(roof, machine(0.015, 30)))).documents
    assert ours.verdict == "not_exceeded"
    assert abs((ours.end - clean.end).total_seconds()) <= 2


@pytest.mark.parametrize("on_s", [0, 20.3])
def test_hum_on_a_voter_is_a_warning_and_no_event(on_s):
    rig = Rig().feed(in_order(changed(quakes.quiet(60), machine(0.02, 60, on_s), "N")), paced=True)
    assert (rig.opened, rig.faults(), rig.blind) == ([], {"noisy"}, False)
    told = health.describe_health(rig.engine.sensors[SENSOR], rig.conditions()[0], rig.wall_ns)
    assert told.problems[0].startswith("HNN: steady vibration")
    assert [c.background_g for c in told.channels] == pytest.approx([0, 0.02, 0], abs=0.001)
    assert not rig.feed(in_order(quakes.quiet(40, 60)), paced=True).faults()


@pytest.mark.parametrize("seed", range(24))
def test_no_machine_opens_an_event(seed):
    random = np.random.default_rng(seed)
    on_s, off_s = random.choice([0, random.uniform(5, 20)]), random.uniform(40, 70)
    size_g, ramp_s = random.uniform(0.008, 0.04), random.choice([1e-6, 5, 20])
    vibration = [
        machine(size_g, random.uniform(7, 95), on_s, off_s, ramp_s),
        machine(size_g, random.uniform(22, 95, 3), on_s, off_s, ramp_s),
        machine(size_g, random.uniform(1, 6), 0, off_s),
        rumble(size_g / 3, (30, 80), on_s, seed),
        rumble(size_g / 3, (2, 80), 0, seed),
        machine(size_g, random.uniform(15, 22) * np.arange(1, 4), 0, off_s),
    ][seed % 6]
    packets = changed(quakes.quiet(60), vibration, random.choice(["E", "NZ", "ENZ"]))
    rig = Rig().feed(in_order(packets, random.uniform(0.3, 3))).wait(15)
    assert rig.opened == []


@pytest.mark.parametrize(
    "vibration", [machine(0.02, 3, 20), machine(0.03, [4, 9], 20), rumble(0.008, (2, 40), 20)]
)
def test_a_machine_that_starts_like_an_earthquake_opens_one_event_which_is_cleared(vibration):
    packets = [
        changed([packet], lambda t, n=n: np.roll(vibration(t), 7 * n) * (t > 20))[0]
        for n, packet in enumerate(quakes.quiet(240))
    ]
    rig = Rig().feed(in_order(packets, 5)).wait(3)
    assert (len(rig.opened), rig.verdicts, rig.faults()) == (1, ["not_exceeded"], {"noisy"})


@pytest.mark.parametrize(("on_s", "off_s"), [(0, 110), (10, 120), (35.4, 120), (37.7, 120)])
def test_a_machine_supplies_no_cav(on_s, off_s):
    packets = changed(real(WEAK), machine(0.03, 45, on_s, off_s))
    (clean,), (live,) = (Rig().feed(in_order(p)).wait(3).documents for p in (real(WEAK), packets))
    unrecognised_gs = 0 if on_s < 30 else 2 * 0.03 * 2 / np.pi  # two seconds of it
    for document in (live, as_file(packets)):
        assert document.verdict == "not_exceeded"
        assert cav_gs(document) <= cav_gs(clean) + unrecognised_gs
        assert document.verdict_as_recorded == "exceeded"
        assert any("steady vibration of up to 0.03 g" in reason for reason in document.reasons)


def test_it_supplies_none_when_a_fault_is_left_out_either():
    def fault(t):
        return np.random.default_rng(0).normal(0, 0.3, len(t)) * (abs(t - 55) < 3)

    packets = changed(changed(real(WEAK), machine(0.03, 45)), fault, "E")
    assert Rig().feed(in_order(packets)).wait(3).verdicts == ["indeterminate"]


@pytest.mark.parametrize("seed", range(12))
def test_near_the_limit_a_machine_turns_no_verdict_round(seed):
    random = np.random.default_rng(seed)
    gain, truth = [(1.35, "not_exceeded"), (1.9, "exceeded")][seed % 2]
    size_g, trip_s = random.uniform(0.01, 0.045), random.choice([36, 38, 999])
    vibration = machine(size_g, random.uniform(12, 90, 1 + seed % 3), 0, trip_s)
    if seed >= 8:
        vibration = rumble(size_g / 3, (15, 80), 0, seed)
    assert Rig().feed(in_order(real(WEAK, gain=gain), 5)).verdicts == [truth]
    (verdict,) = Rig().feed(in_order(changed(real(WEAK, gain=gain), vibration), 5)).wait(3).verdicts
    assert verdict in (truth, "indeterminate")


@pytest.mark.parametrize(
    "vibration",
    [machine(0.03, 45), machine(0.02, 7), machine(0.03, 25, 30), rumble(0.008, (20, 80))],
)
def test_strong_shaking_exceeds_with_a_machine_running(vibration):
    clean, ours = (
        Rig().feed(in_order(packets)).of(Exceeded)[0].event.exceeded_ns
        for packets in (real(STRONG), changed(real(STRONG), vibration))
    )
    assert abs(ours - clean) < 1e9


def test_packet_size_order_and_a_replay_change_nothing():
    packets = changed(real(WEAK), lambda t: machine(0.02, 45, 20.7)(t) + machine(0.02, 70, 37)(t))
    rig = Rig().feed(in_order(packets))
    late = in_order(packets, 0.13)
    late.insert(600, late.pop(480))
    for others in (late, packets):
        assert Rig().feed(others).wait(3).documents == rig.documents

    replay = ReplayState.of(rig.of(Closed)[0].snapshot)
    stored = [p.cut((at(0) - p.start_ns) // 5_000_000 + 200 * (replay.start_s - quakes.START_S))
              for p in packets]  # fmt: skip
    assert as_file(stored, replay).sensors == rig.documents[0].sensors

    # An event that was stored before any vibration was learned is judged as it was then.
    old = {c: {k: v for k, v in s.items() if "vibration" not in k} for c, s in replay.seeds.items()}
    assert cav_gs(as_file(stored, replace(replay, seeds=old))) > 0.5


@pytest.mark.parametrize(("size_g", "frequency_hz"), [(0.03, 2), (0.03, 8), (0.1, 2), (0.1, 23)])
def test_a_sine_in_a_file_keeps_its_closed_form(size_g, frequency_hz):
    document = as_file(changed(quakes.quiet(40), machine(size_g, frequency_hz), "E"))
    assert cav_gs(document) == pytest.approx(40 * size_g * 2 / np.pi, rel=0.002)


def test_a_feed_that_dies_before_its_first_shaking_is_understood_is_indeterminate():
    packets = changed(quakes.quiet(10), rumble(0.01, (2, 40)))
    assert Rig().feed(in_order(packets), paced=True).wait(15).verdicts == ["indeterminate"]


@pytest.mark.parametrize(("gain", "events"), [(0.3, 0), (0.4, 1)])
def test_a_sensor_has_its_own_trigger(gain, events):
    rig = Rig([SENSOR, {"id": ROOF, "role": "structure", "trigger_g": 0.05}])
    assert len(rig.feed(in_order(quakes.quiet(120) + real(WEAK, ROOF, gain))).opened) == events


def test_a_voter_s_own_trigger_has_the_site_s_ceiling():
    assert isinstance(settings([{"id": SENSOR, "trigger_g": 0.025}]), Config)
    with pytest.raises(ValueError, match=r"sensors\[1\].trigger_g: .* 0.025 or less"):
        settings([{"id": SENSOR, "trigger_g": 0.026}])


def test_the_background_passes_over_an_earthquake():
    east = changed(real(WEAK), machine(0.02, 61))[0]
    assert background_g(east.counts / COUNTS_PER_G, 200) == pytest.approx(0.02, rel=0.1)
    assert background_g(np.zeros(199), 200) is None


@pytest.mark.parametrize("factor", [0.9, 1.1])
@pytest.mark.parametrize("varied", ["slow share", "spread"])
def test_a_rumble_without_slow_motion_is_known_after_eight_seconds(varied, factor):
    share, spread = (0.015 * factor, 2) if varied == "slow share" else (0.005, 3 * factor)

    def vibration(t):
        """Two tones, so that it is no sine, at a level that changes each second."""
        size_g = 0.02 / np.where(t // 1 % 4 < 2, 1, spread) * (t >= 20)
        quick = np.mean([np.sin(2 * np.pi * f * t) for f in (6, 9)], axis=0)
        return size_g * (quick + share / 2**0.5 * np.sin(2 * np.pi * 2 * t))

    rig = Rig().feed(in_order(changed(quakes.quiet(35), vibration, "E")), paced=True)
    assert ("noisy" in rig.faults()) == (factor < 1)


@pytest.mark.parametrize(("size_g", "frequency_hz"), [(0.06, 8), (0.3, 3)])
def test_a_strong_slow_machine_on_a_structure_holds_no_event_open(size_g, frequency_hz):
    roof = changed(quakes.quiet(150, sensor=ROOF), machine(size_g, frequency_hz, 20, ramp_s=0.5))
    others = [SENSOR, {"id": "XX.BASE..HN", "role": "foundation"}]
    packets = quakes.quiet(150) + quakes.quiet(150, sensor="XX.BASE..HN") + roof
    rig = Rig([*others, SITE[1]]).feed(in_order(packets, 5))
    assert (len(rig.opened), rig.verdicts) == (1, ["not_exceeded"])


@pytest.mark.parametrize(
    ("gain", "verdict"), [(0.4, "not_exceeded"), (0.6, "indeterminate"), (1.2, "exceeded")]
)
def test_a_machine_supplies_no_pga(gain, verdict):
    packets = changed(real(WEAK, gain=gain), machine(0.035, 45))
    rig = Rig(obe={"rule": "pga-or-spectrum"}).feed(in_order(packets, 5)).wait(3)
    assert rig.verdicts == [verdict]


@pytest.mark.parametrize("frequency_hz", [12, 15, 20, 25])
@pytest.mark.parametrize("on_s", [34.2, 36.5, 39.8])
def test_a_slow_machine_that_starts_in_weak_shaking_exceeds_nothing(frequency_hz, on_s):
    packets = changed(real(WEAK), machine(0.03, frequency_hz, on_s))
    assert not Rig().feed(in_order(packets, 5)).wait(3).of(Exceeded)
