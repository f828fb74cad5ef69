import time

import numpy as np
import pytest

from obewatch.core.calibration import Epoch
from obewatch.core.units import NS
from obewatch.rehearsal.replay.playlist import playlist, shift_to_present_ns
from tests.inputs.seedlink.rig import SENSOR, START_NS, packets


def served(made, *scales):
    calibration = {
        packet.channel: [Epoch(scale, vertical=packet is made[0])]
        for packet, scale in zip(made, scales, strict=False)
    }
    return playlist({packet.channel: [packet] for packet in made}, calibration)


def test_components_with_one_gain_are_served_unchanged():
    made = packets(1)
    [sensor] = served(made, 0.25, 0.25, 0.25)
    assert (sensor.id, sensor.counts_per_g, sensor.vertical) == (SENSOR, 4, "E")
    assert sensor.packets[2].counts is made[2].counts


def test_components_with_different_gains_are_served_in_g():
    made = packets(1)
    [sensor] = served(made, 0.25, 0.25, -0.5)
    assert sensor.counts_per_g == 1
    np.testing.assert_array_equal(sensor.packets[2].counts, made[2].counts * -0.5)


@pytest.mark.parametrize(("speed", "behind_s"), [(0.5, 0), (1, 0), (4, 75), (0, 100)])
def test_the_shift_never_leads_into_the_future(speed, behind_s):
    first_ns, before_ns = START_NS + 123, time.time_ns()
    shift_ns = shift_to_present_ns(first_ns, first_ns + 100 * NS, speed)
    assert shift_ns % NS == 0
    assert before_ns - NS < first_ns + shift_ns + behind_s * NS <= time.time_ns()
