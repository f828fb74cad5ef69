"""What a bypass means in sample time."""

import random

import numpy as np
import pytest

from obewatch.core.messages import Bypass
from obewatch.core.times import to_datetime
from obewatch.engine.bypass import SensorBypasses
from obewatch.engine.changes import Exceeded
from obewatch.groundmotion.synthetic import SENSOR
from tests.support import quakes
from tests.support.quakes import at, in_order, quiet, strong, weak
from tests.support.rig import Rig

OTHER = "XX.OTHER..HN"


def bypass(start_s, stop_s=None, sensor=SENSOR):
    start, stop = to_datetime(at(start_s)), stop_s and to_datetime(at(stop_s))
    until = stop or to_datetime(at(9999))
    return Bypass(
        sensor=sensor, by="Kim", reason="tilt test", since=start, until=until,
        data_from=start, data_until=stop,
    )  # fmt: skip


def rig_with(*bypasses, sensors=(SENSOR,)):
    rig = Rig(sensors)
    for each in bypasses:
        rig.engine.sensors[each.sensor].bypasses.set(each)
    return rig


def between(packets, start_s, stop_s):
    return [p for p in in_order(packets) if at(start_s) <= p.start_ns < at(stop_s)]


def test_a_packet_is_cut_at_the_very_samples():
    (packet, *_) = quiet(10)
    parts = SensorBypasses([bypass(6, 7), bypass(2, 4), bypass(3, 5)]).judged(packet)
    assert [(p.start_ns, p.end_ns) for p in parts] == [
        (at(0), at(2)),
        (at(5), at(6)),
        (at(7), at(10)),
    ]
    assert SensorBypasses([bypass(0)]).judged(packet) == []


def test_a_test_is_shown_and_opens_nothing():
    rig = rig_with(bypass(20)).feed(between(strong(), 0, 70), paced=True)
    assert rig.changes == []
    assert rig.blind
    buffers = [channel.buffer for channel in rig.engine.shown(SENSOR).channels.values()]
    motions = [each.motion(quakes.START_S + 20, quakes.START_S + 70) for each in buffers]
    assert max(np.abs(motion.acceleration_g).max() for motion in motions) > 0.2


def test_a_test_that_comes_late_twice_and_in_any_order_is_never_judged():
    packets = in_order(strong()) * 2
    random.Random(1).shuffle(packets)
    rig = rig_with(bypass(20, 120)).feed(in_order(quiet(20)) + packets).wait(70)
    assert not rig.opened
    assert not rig.of(Exceeded)


@pytest.mark.parametrize(("lead_s", "verdict"), [(8, "not_exceeded"), (2, "indeterminate")])
def test_a_test_leaves_nothing_in_the_next_event(lead_s, verdict):
    """The test is still at its height when the bypass ends, well inside the pre-event time."""
    alone = Rig().feed(in_order(weak(100)), paced=True).documents[0]
    end_s = int(alone.triggered_at.timestamp()) - quakes.START_S - lead_s
    test = between(strong(end_s - 45), 0, end_s)
    packets = in_order(quiet(end_s - 45)) + test + between(weak(100), end_s, 999)
    rig = rig_with(bypass(end_s - 45, end_s)).feed(packets, paced=True).wait(5)
    (document,) = rig.documents
    assert (document.verdict, document.event_id) == (verdict, alone.event_id)
    assert any("Bypassed by Kim" in reason for reason in document.reasons)
    pairs = zip(*(each.sensors[0].components for each in (document, alone)), strict=True)
    for ours, theirs in pairs:
        for measure in ("pga_g", "cav_std_gs", "spectrum_ratio"):
            assert getattr(ours, measure) == pytest.approx(getattr(theirs, measure), rel=0.01)


def test_an_earthquake_in_the_second_after_a_bypass_exceeds():
    alone = Rig().feed(in_order(strong()), paced=True).documents[0]
    end_s = int(alone.triggered_at.timestamp()) - quakes.START_S
    rig = rig_with(bypass(10, end_s)).feed(in_order(strong()), paced=True)
    (document,) = rig.documents
    assert abs((document.exceeded_at - alone.exceeded_at).total_seconds()) < 0.05


def test_a_sensor_that_was_levelled_again_during_its_bypass_still_clears():
    moved = quakes.changed(quiet(40, 100) + weak(140), lambda time_s: 0.03 + 0 * time_s)
    rig = rig_with(bypass(30, 100)).feed(in_order(quiet(30) + moved), paced=True).wait(5)
    assert rig.verdicts == ["not_exceeded"]


def test_the_others_decide_without_waiting_for_it():
    packets = in_order(strong() + weak(sensor=OTHER))
    rig = rig_with(bypass(20), sensors=(SENSOR, OTHER)).feed(packets)  # its clock stands still
    rig.wait(3)
    (document,) = rig.documents
    assert (document.verdict, document.sensors_disagree) == ("not_exceeded", False)
    assert document.sensors[0].bypasses == [bypass(20)]
    assert not rig.blind


def test_it_is_no_witness():
    """Were its stillness believed, the voter's one moving axis would be called a fault."""
    sine = quakes.changed(
        quiet(120), lambda s: 0.3 * np.sin(2 * np.pi * 5 * s) * (abs(s - 50) < 10), "E"
    )
    packets, sensors = in_order(sine + quiet(120, sensor=OTHER, seed=1)), [SENSOR]
    sensors.append({"id": OTHER, "role": "foundation"})
    verdicts = [
        rig_with(*bypasses, sensors=sensors).feed(packets, paced=True).wait(5).verdicts
        for bypasses in ([], [bypass(5, sensor=OTHER)])
    ]
    assert verdicts == [["not_exceeded"], ["indeterminate"]]


@pytest.mark.parametrize(("proven", "verdict"), [(True, "exceeded"), (False, "indeterminate")])
def test_a_bypass_during_an_event_withdraws_nothing_and_clears_nothing(proven, verdict):
    packets = in_order(strong() + weak(sensor=OTHER))
    whole = rig_with(sensors=(SENSOR, OTHER)).feed(packets, paced=True).documents[0]
    start_s = int(whole.exceeded_at.timestamp()) - quakes.START_S + (2 if proven else -1)
    rig = rig_with(sensors=(SENSOR, OTHER)).feed(between(packets, 0, start_s), paced=True)
    assert rig.opened
    rig.engine.sensors[SENSOR].bypasses.set(bypass(start_s))
    (document,) = rig.feed(between(packets, start_s, 999), paced=True).wait(5).documents
    assert (document.verdict, document.sensors[1].verdict) == (verdict, "not_exceeded")
    assert document.exceeded_at == (whole.exceeded_at if proven else None)
