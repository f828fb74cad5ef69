"""What an event is, and how sensors vote on it."""

import json

import numpy as np
import pytest

from obewatch.core.clock import now
from obewatch.engine import window
from obewatch.engine.analysis import analyze
from obewatch.engine.changes import Exceeded
from obewatch.engine.event.document import describe
from obewatch.engine.evidence import aligned
from obewatch.inputs.inventory import sensor_calibration
from obewatch.measures.jma import jma_a0_gal
from obewatch.monitor import selftest
from tests.support import quakes
from tests.support.quakes import SENSOR, START_S, in_order, swaying, tremor
from tests.support.rig import Rig

THREE = ["XX.A..HN", "XX.B..HN", "XX.C..HN"]
ORIGIN = {"site": "plant", "instance": "a", "drill": False}


def bursts(seconds, *spans, size_g=0.02, frequency_hz=5):
    def sine(t, phase):
        inside = sum((t >= start_s) & (t < stop_s) for start_s, stop_s in spans)
        return size_g * np.sin(2 * np.pi * frequency_hz * t + phase) * inside

    return swaying(quakes.quiet(seconds), sine)


def spans(rig):
    return [(d.start.timestamp() - START_S, d.end.timestamp() - START_S) for d in rig.documents]


@pytest.mark.parametrize(
    ("shaking", "expected"),
    [
        ([(40, 42)], [(10, 72)]),
        ([(40, 42), (71, 73)], [(10, 103)]),
        ([(40, 42), (72, 74)], [(10, 72), (72, 104)]),
        ([(40, 42), (90, 92)], [(10, 72), (72, 122)]),
        ([(40, 42), (110, 112)], [(10, 72), (80, 142)]),
    ],
)
def test_an_event_reaches_back_and_closes_after_quiet(shaking, expected):
    rig = Rig().feed(in_order(bursts(150, *shaking)))
    assert spans(rig) == expected
    assert set(rig.verdicts) == {"not_exceeded"}


def test_motion_under_the_trigger_opens_nothing():
    assert Rig().feed(in_order(bursts(80, (10, 40), size_g=0.0095))).opened == []


def test_the_running_second_counts_as_soon_as_it_passes_the_gate():
    rig = Rig().feed(in_order([p.cut(0, 8300) for p in bursts(80, (40, 50), size_g=0.1)], 0.1))
    document = describe(rig.engine.snapshot(rig.engine.open_events[0]))
    assert document.verdict == "pending"
    assert document.sensors[0].components[0].cav_std_gs == pytest.approx(0.3 / np.pi, rel=0.003)


def test_shaking_without_end_is_cut_into_events_that_are_never_cleared():
    packets = swaying(
        quakes.quiet(260), lambda t, p: 0.024 * tremor(t, 5, p) * (t >= 40) * (t < 200)
    )
    rig = Rig(events={"max_event_s": 60}).feed(in_order(packets)).wait(3)
    assert spans(rig) == [(10, 100), (100, 160), (160, 230)]
    assert rig.verdicts == ["indeterminate"] * 3


def test_an_event_survives_the_rings_turning_while_it_waits():
    rig = Rig(THREE[:2], events={"max_event_s": 30})
    first = quakes.weak(sensor=THREE[0]) + quakes.quiet(400, 120, THREE[0])
    rig.feed(in_order(first)).feed(in_order(quakes.weak(sensor=THREE[1])))
    (document,) = rig.documents
    assert document.sensors[0].complete
    assert document.sensors[0].jma == document.sensors[1].jma


def test_results_hold_after_the_rings_have_turned_many_times():
    packets = [packet for n in range(8) for packet in quakes.strong(120 * n)]
    documents = Rig(events={"max_event_s": 40}).feed(in_order(packets, 3)).documents
    assert [document.verdict for document in documents] == ["exceeded"] * 8
    first, last = (documents[n].sensors[0].components[0] for n in (0, -1))
    assert last.spectrum.psa_g == pytest.approx(first.spectrum.psa_g, rel=1e-3, abs=1e-5)


@pytest.mark.parametrize(
    ("shaking", "needed", "verdict", "disagree"),
    [
        (("strong", "weak", "weak"), 1, "exceeded", True),
        (("strong", "weak", "weak"), 2, "not_exceeded", True),
        (("strong", "weak", None), 2, "indeterminate", True),
        (("strong", "strong", None), 2, "exceeded", False),
        (("weak", "weak", None), 2, "not_exceeded", False),
        (("weak", None, None), 2, "indeterminate", False),
    ],
)
def test_voting(shaking, needed, verdict, disagree):
    pairs = zip(shaking, THREE, strict=True)
    packets = [p for quake, name in pairs if quake for p in getattr(quakes, quake)(sensor=name)]
    rig = Rig(THREE, obe={"votes_needed": needed}).feed(in_order(packets), paced=True)
    (document,) = rig.documents
    assert (document.verdict, document.sensors_disagree) == (verdict, disagree)
    assert bool(rig.of(Exceeded)) == (verdict == "exceeded")


def test_a_structure_sensor_has_its_own_limits_and_no_vote():
    sensors = [
        SENSOR,
        {"id": THREE[0], "role": "structure"},
        {"id": THREE[1], "role": "foundation", "design_pga_g": 1.0},
    ]
    packets = quakes.weak() + quakes.strong(sensor=THREE[0]) + quakes.strong(sensor=THREE[1])
    (document,) = Rig(sensors).feed(in_order(packets)).documents
    assert [s.verdict for s in document.sensors] == ["not_exceeded", "exceeded", "not_exceeded"]
    assert (document.verdict, document.sensors_disagree) == ("not_exceeded", False)
    assert document.reasons[-1] == "XX.A..HN (structure, no vote) exceeded its own limits"


def test_the_two_checks_may_fail_on_different_components():
    packets = bursts(90, (40, 41), size_g=0.06)  # resonance, but little CAV
    packets = swaying(packets, lambda t, p: 0.045 * tremor(t, 12, p) * (abs(t - 50) < 5), "Z")
    (document,) = Rig().feed(in_order(packets)).wait(3).documents
    spectrum, cav = document.sensors[0].rules["rg1.166"].comparisons
    assert (spectrum.component[-1], cav.component[-1]) == ("E", "Z")
    assert document.exceeded_at == cav.exceeded_at
    assert document.reasons[1].endswith(f"CAV {cav.value:.3g} g·s on HNZ is above 0.16")


@pytest.mark.parametrize(("size_g", "borderline"), [(0.07, False), (0.08, True), (0.09, False)])
def test_cav_that_depends_on_its_windows_is_borderline(size_g, borderline):
    # Three loud seconds fall into three windows or four, and the fourth adds 0.013 g·s of noise.
    packets = bursts(90, (38, 40), (43, 45), size_g=0.02)
    loud = bursts(90, (40, 43), size_g=size_g)
    for packet, louder in zip(packets, loud, strict=True):
        packet.counts[8000:8600] = louder.counts[8000:8600]
    assert Rig().feed(in_order(packets)).documents[0].borderline == borderline


def test_what_was_not_measured_is_null():
    calibration = {
        k: v for k, v in sensor_calibration(Rig().config.sensors[0]).items() if k[-1] in "ENZ"
    }
    rig = Rig(calibration=calibration).feed(in_order(quakes.weak()[:2])).wait(15)
    vertical = json.loads(rig.documents[0].model_dump_json())["sensors"][0]["components"][2]
    assert vertical["id"] == SENSOR + "Z"
    assert vertical["pga_g"] is vertical["cav_std_gs"] is vertical["spectrum"] is None


@pytest.mark.parametrize(("stop", "verdict"), [(7300, "indeterminate"), (9000, "not_exceeded")])
def test_a_file_that_ends_above_the_trigger_is_incomplete(stop, verdict):
    packets = {packet.channel: [packet.cut(0, stop)] for packet in quakes.weak()}
    assert analyze(packets, sensor_calibration(Rig().config.sensors[0])).document.verdict == verdict


def test_a_file_without_a_quiet_lead_in_uses_its_own_mean():
    packets = {p.channel: [p] for p in bursts(10, (0, 10), size_g=0.1, frequency_hz=2)}
    document = analyze(packets, sensor_calibration(Rig().config.sensors[0])).document
    assert document.sensors[0].components[0].cav_std_gs == pytest.approx(0.6366, abs=0.0005)


def test_the_sliding_window_holds_the_last_minute():
    rig, packets = Rig(), in_order(bursts(120, (20, 30), size_g=0.1, frequency_hz=2))
    sensor = rig.engine.sensors[SENSOR]
    rig.feed(packets[: 3 * 85]).engine.refresh(sensor)
    live = window.live(sensor, ORIGIN, now(), with_spectra=True)
    assert live.components[0].cav_std_gs == pytest.approx(0.6366 / 2, rel=0.002)
    assert live.jma.a0_gal == pytest.approx(68.3, rel=0.02)
    trace = window.traces(sensor, ORIGIN, now(), 60).components[0]
    assert trace.high_g[:7] == pytest.approx([0.1] * 5 + [0, 0], abs=1e-3)

    rig.feed(packets[3 * 85 :]).engine.refresh(sensor)
    live = window.live(sensor, ORIGIN, now(), with_spectra=False)
    assert (live.components[0].cav_std_gs, live.jma.intensity_class) == (0, "0")


def test_the_self_test_passes():
    result = selftest.self_test()
    assert result.passed
    assert len(result.checks) == 10


def test_the_self_test_notices_a_wrong_engine(monkeypatch):
    monkeypatch.setattr("obewatch.engine.event.document.ARIAS_MS_PER_G2S", 15.0)
    result = selftest.self_test()
    assert not result.passed
    assert [check.name for check in result.checks if not check.passed] == ["Arias intensity, m/s"]


@pytest.mark.parametrize("every_s", [1, 7])
@pytest.mark.parametrize("name", ["ridgecrest-2019-CCC", "pleasant-hill-2019-1691"])
def test_the_sliding_intensity_is_that_of_the_whole_window(name, every_s):
    rig = Rig.for_record(recording := quakes.real(name))
    (sensor,), packets = rig.engine.sensors.values(), in_order(quakes.joined(recording))
    for first in range(30, 270, 3 * every_s):
        rig.feed(packets[first - 3 * every_s if first > 30 else 0 : first]).engine.refresh(sensor)
        end_s = sensor.intensity.end_s
        motions = [c.buffer.motion(end_s - 60, end_s) for c in sensor.channels.values()]
        assert sensor.intensity.a0_gal == pytest.approx(
            jma_a0_gal(*aligned(motions)), rel=0.005, abs=0.01
        )


def test_an_aftershock_has_its_own_intensity():
    def aftershock(t, phase):
        return 0.02 * np.sin(4 * np.pi * t + phase) * (t > 50)

    rig, packets = Rig(), in_order(swaying(bursts(90, (10, 15), size_g=0.2), aftershock, "N"))
    for first in range(0, 180, 3):
        rig.feed(packets[first : first + 3]).engine.refresh(rig.engine.sensors[SENSOR])
    document = describe(rig.engine.snapshot(rig.engine.open_events[0]))
    assert document.sensors[0].jma.a0_gal == pytest.approx(0.02 * 980.665 * 0.697, rel=0.03)
