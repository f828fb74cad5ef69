"""Every sound real sensor gets the whole-record verdict live, at once, and with no fault."""

import numpy as np
import pytest

from obewatch.core.packet import Packet
from obewatch.engine.analysis import analyze
from obewatch.engine.changes import Closed
from tests.scenarios import truth
from tests.support import plant, quakes
from tests.support.needs import ROOT, shared
from tests.support.rig import Rig
from verification import reference
from verification.signals import FAULTY_SENSORS, shaking_file

FILES = sorted(path.stem for path in (ROOT.parent / "shared" / "shaking").glob("*.mseed"))


def sound_sensors(name):
    """Each one's motion, with quiet added at both ends, and its rate."""
    packets, _ = shaking_file(shared("shaking", f"{name}.mseed"))
    for sensor in sorted({channel[:-1] for channel in packets} - {*FAULTY_SENSORS}):
        (east,), (north,), (up,) = (packets[sensor + letter] for letter in "ENZ")
        count, rate_hz = min(len(p.counts) for p in (east, north, up)), int(east.rate_hz)
        rows_g = np.array([p.counts[:count] for p in (east, north, up)]) / quakes.COUNTS_PER_G
        rows_g -= rows_g.mean(axis=1, keepdims=True)
        yield np.pad(rows_g, ((0, 0), (12 * rate_hz, 35 * rate_hz))), rate_hz


def limit_scale(rows_g, rate_hz):
    fine = [reference.upsampled(row, 400 // rate_hz) for row in rows_g]
    psa_g = np.array([reference.peak_responses(row, 400, truth.FREQUENCY_HZ) for row in fine])
    return truth.limit_scale("rg1.166", psa_g, *truth.by_second(rows_g, rate_hz))


@pytest.mark.parametrize("name", FILES)
def test_a_sound_sensor_gets_the_whole_record_verdict_at_once_and_no_fault(name):
    for rows_g, rate_hz in sound_sensors(name):
        limit = limit_scale(rows_g, rate_hz)
        for scale, first in ((1, "N"), (1.1 * limit, "E"), (0.9 * limit, "Z")):
            noisy_g = np.random.default_rng(0).normal(scale * rows_g, 2e-5)
            counts = np.rint(noisy_g * quakes.COUNTS_PER_G).astype(np.int32)
            whole = [
                Packet(quakes.SENSOR + c, quakes.at(0), rate_hz, row)
                for c, row in zip("ENZ", counts, strict=True)
            ]
            # One channel runs ahead, so that its proof comes before the others can confirm it.
            packets = quakes.in_order(whole, 2)
            packets.sort(key=lambda p: p.end_ns - 3e9 * p.channel.endswith(first))
            rig = Rig(events={"max_event_s": 200}).feed(packets).wait(3)

            if scale > limit:
                proving = first_proving(packets)
                assert "exceeded" in rig.verdicts
                assert rig.proving is proving
            else:
                assert set(rig.verdicts) == {"not_exceeded"}
            sensors = [sensor for closed in rig.of(Closed) for sensor in closed.snapshot.sensors]
            assert [p.text for sensor in sensors for p in sensor.all_problems if p.fault] == []


def first_proving(packets):
    """The packet with which the measures alone first exceed the rule."""
    rig = Rig(events={"max_event_s": 200})
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("obewatch.engine.event.proofs.looks_sound", lambda *_: True)
        return next(packet for packet in packets if rig.feed([packet]).proving)


def test_the_faulty_anchorage_channel_is_named():
    packets, calibration = shaking_file(shared("shaking", "anchorage-2018-8040.mseed"))
    ids = ["XX.8040.D0.HN", *FAULTY_SENSORS]
    config = plant.settings([ids[0], {"id": ids[1], "role": "foundation"}])
    surface, faulty = analyze(packets, calibration, config).document.sensors
    assert surface.suspicions == []
    assert [each.faults for each in faulty.components] == [["one_axis"], [], []]
    assert faulty.components[0].pga_g < 0.3
    assert faulty.as_recorded.components[0].pga_g == pytest.approx(1.88, abs=0.01)
