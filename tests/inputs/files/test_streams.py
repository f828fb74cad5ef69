import io

import numpy as np
import obspy
import pytest

from obewatch.core.units import GAL_PER_G
from obewatch.errors import InputError
from obewatch.inputs.files.streams import recording_from_obspy
from tests.inputs.files import samples
from tests.inputs.files.samples import GAL, assert_motion, in_g, inventory

SENSOR = "KS.GYJ..HN"


@pytest.fixture
def stream():
    return obspy.read(io.BytesIO(samples.mseed(samples.packets())))


def test_a_stream_and_its_inventory(stream):
    before = stream.copy()
    assert_motion(recording_from_obspy(stream, inventory()), SENSOR, tolerance_g=1e-6)
    assert stream == before


def test_masked_samples_are_gaps(stream):
    start = stream[0].stats.starttime
    stream.cutout(start + 0.99, start + 1.5).merge()
    values_g = in_g(recording_from_obspy(stream, inventory()), SENSOR + "N")
    assert np.flatnonzero(np.isnan(values_g)).tolist() == list(range(100, 150))


def test_bare_traces_need_units_and_a_vertical():
    traces = [
        obspy.Trace(gal, {"sampling_rate": 100, "channel": code})
        for gal, code in zip(GAL, ("HN1", "HN2", "HN3"), strict=True)
    ]
    with pytest.raises(InputError, match="no calibration"):
        recording_from_obspy(obspy.Stream(traces))
    with pytest.raises(InputError, match="nothing marks one vertical"):
        recording_from_obspy(traces, units="gal")
    recording = recording_from_obspy(traces, units="gal", vertical="HN3")
    assert samples.verticals(recording) == ["XX.STA..HN3"]
    np.testing.assert_allclose(in_g(recording, "XX.STA..HN1") * GAL_PER_G, GAL[0])


def test_a_sensitivity_is_not_removed_twice(stream):
    stream.remove_sensitivity(inventory())
    assert_motion(recording_from_obspy(stream, inventory()), SENSOR, tolerance_g=1e-6)
    with pytest.raises(InputError, match="has no unit"):
        recording_from_obspy(stream.integrate(), inventory())


def test_a_removed_response_gives_its_output():
    velocity = obspy.read().remove_response(obspy.read_inventory(), output="VEL")
    with pytest.raises(InputError, match="is velocity, not acceleration"):
        recording_from_obspy(velocity)
    acceleration = obspy.read().remove_response(obspy.read_inventory(), output="ACC")
    recording = recording_from_obspy(acceleration, obspy.read_inventory())
    np.testing.assert_allclose(in_g(recording, "BW.RJOB..EHZ") * 9.80665, acceleration[0].data)


@pytest.mark.parametrize(
    "prepare",
    [
        lambda data, calib: (data, calib),
        lambda data, calib: (data - data.mean(), calib),
        lambda data, calib: (data * calib, calib),
        lambda data, calib: (data * calib, 1),
        lambda data, calib: (data * calib * 100, calib),
    ],
    ids=["as read", "demeaned", "scaled", "scaled and reset", "in gal"],
)
def test_knet_calib_is_applied_once(prepare):
    (trace,) = obspy.read(io.BytesIO(samples.knet(GAL[2], "U-D").encode()))
    trace.data, trace.stats.calib = prepare(trace.data, trace.stats.calib)
    values_g = in_g(recording_from_obspy(trace), "BO.AOM001..HNZ")
    assert np.ptp(values_g) * GAL_PER_G == pytest.approx(np.ptp(GAL[2]), rel=1e-4)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["a.mseed"], "must be an ObsPy Stream, not str"),
        ([[1.0, 2.0]], "must be an ObsPy Stream"),
        ([obspy.Stream(), "a.xml"], "must be an ObsPy Inventory, not str"),
        ([obspy.Stream()], "no samples"),
    ],
)
def test_arguments_of_the_wrong_kind_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        recording_from_obspy(*arguments)


@pytest.mark.parametrize("codes", [("HNN", "HNE", "HNZ"), ("HN1", "HN2", "HNZ")])
def test_renamed_knet_channels_are_one_sensor(codes):
    traces = []
    for gal, direction, code in zip(GAL, ("N-S", "E-W", "U-D"), codes, strict=True):
        traces += obspy.read(io.BytesIO(samples.knet(gal, direction).encode()))
        traces[-1].stats.channel = code
    assert list(recording_from_obspy(traces).packets) == [f"BO.AOM001..{code}" for code in codes]
