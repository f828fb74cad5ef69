"""The formats that ObsPy reads: written here, or from the test data that it installs."""

from pathlib import Path

import numpy as np
import obspy
import pytest

from obewatch.core.calibration import Epoch
from obewatch.core.units import NS
from obewatch.errors import InputError
from obewatch.inputs.files.reading import read_recording
from obewatch.inputs.files.streams import recording_from_obspy
from tests.inputs.files import samples
from tests.inputs.files.samples import COUNTS_PER_G, START_NS, assert_motion, in_g, verticals, write

SIX_CHANNELS = "kinemetrics/BX456_MOLA-02351.evt"


def installed(name):
    return Path(obspy.__file__).parent / "io" / name.replace("/", "/tests/data/")


def written(folder, kind):
    for packet in samples.packets():
        header = {"network": "KS", "station": "GYJA", "channel": packet.channel[-3:]}
        header |= {"sampling_rate": 100, "starttime": obspy.UTCDateTime(ns=START_NS)}
        obspy.Trace(packet.counts, header).write(str(folder / packet.channel[-1]), format=kind)
    return folder


def inventory(*sensors):
    first, *rest = (samples.inventory(samples.packets(sensor)) for sensor in sensors)
    return samples.xml(sum(rest, first))


@pytest.mark.parametrize("kind", ["GCF", "GSE2", "SLIST", "TSPAIR", "SH_ASC"])
def test_counts_need_a_gain_or_an_inventory(tmp_path, kind):
    folder = written(tmp_path, kind)
    with pytest.raises(InputError, match=r"is in counts.*--inventory.*--counts-per-g$"):
        read_recording([folder])
    recording = read_recording([folder], counts_per_g=COUNTS_PER_G)
    assert_motion(recording, verticals(recording)[0][:-1], tolerance_g=1e-6)
    write(folder / "station.xml", inventory("KS.GYJA.00.HN"))
    recording = read_recording([folder])
    assert_motion(recording, "KS.GYJA.00.HN", tolerance_g=1e-6)
    assert recording.packets["KS.GYJA.00.HNZ"][0].start_ns == START_NS


def test_a_stream_that_fits_two_listed_channels_is_not_guessed(tmp_path):
    write(written(tmp_path, "GCF") / "station.xml", inventory("KS.GYJA..HN", "KS.GYJA..HH"))
    with pytest.raises(InputError, match=r"could be any of KS.GYJA..HNE, KS.GYJA..HHE"):
        read_recording([tmp_path])


@pytest.mark.parametrize(
    ("name", "channels"),
    [
        ("reftek/225051000_00008656", 3),
        ("win/1070533011_1701260003.win", 3),
        ("seg2/20180307_031245000.0.seg2", 1),
        ("seisan/2005-07-23-1452-04S.CER___030", 3),
        ("gse2/loc_STAU20031119011659.z", 1),
    ],
)
def test_every_sample_of_a_real_file_is_kept(name, channels):
    recording = read_recording([installed(name)], counts_per_g=1e7)
    assert len(recording.packets) == channels
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("warnings.warn", lambda *_, **__: None)
        expected = np.concatenate([trace.data for trace in obspy.read(installed(name))])
    found = np.concatenate([in_g(recording, channel) for channel in recording.packets])
    np.testing.assert_allclose(np.sort(found) * 1e7, np.sort(expected))


def test_numbered_channels_take_the_site_files_calibration():
    known = {f"KS.KW1..HN{n}": [Epoch(n * 1e-8, vertical=n == 1)] for n in (1, 2, 3)}
    recording = read_recording([installed("reftek/225051000_00008656")], known=known)
    assert recording.calibration == known


def test_a_gap_in_a_win_file_stays_a_gap(tmp_path):
    joined = b"".join(installed(f"win/10030302.0{minute}").read_bytes() for minute in (0, 2))
    recording = read_recording([write(tmp_path / "a", joined)], counts_per_g=1e7)
    first, second = recording.packets["XX.STA..HN1"]
    assert second.start_ns - first.end_ns == 60 * NS


def test_six_channels_are_two_sensors_with_their_own_calibration():
    recording = read_recording([installed(SIX_CHANNELS)])
    assert list(recording.packets) == [f"XX.MOLA.{at}.HN{n}" for at in ("", "02") for n in "123"]
    stream = obspy.read(installed(SIX_CHANNELS))
    in_memory = recording_from_obspy(stream)
    for channel, trace in zip(recording.packets, stream, strict=True):
        np.testing.assert_allclose(in_g(recording, channel) * 9.81, trace.data * trace.stats.calib)
        np.testing.assert_array_equal(in_g(in_memory, channel), in_g(recording, channel))
    assert verticals(recording) == []
    assert "is incomplete; give --vertical with one of 4, 5, 6" in recording.notes[0]


@pytest.mark.parametrize(("flag", "numbers"), [("3", (3, 6)), ("1,5", (1, 5))])
def test_the_vertical_of_each_sensor(flag, numbers):
    recording = read_recording([installed(SIX_CHANNELS)], vertical=flag)
    origins = [recording.calibration[channel][0].origin for channel in verticals(recording)]
    assert [int(origin.split()[1]) for origin in origins] == list(numbers)


def test_a_channels_name_gives_the_vertical():
    path = installed("kinemetrics/STNA.20020722.044649.evt.gz")
    assert verticals(read_recording([path])) == ["XX.STN..HNZ"]


@pytest.mark.parametrize(
    ("name", "keep", "message"),
    [
        (SIX_CHANNELS, 9000, "this Kinemetrics EVT file is damaged"),
        ("reftek/104800000_000093F8", 9000, "this Reftek 130 file is cut short"),
        ("win/10030302.00", 9000, "this WIN file is damaged"),
        ("gse2/loc_RJOB20050831023349.z.wrong_chksum", None, "this GSE2 file is damaged"),
        ("ascii/mseed2ascii_miniseed_record.txt", None, "422 of 360671 samples"),
        ("seg2/20130107_103041000.CET.3c.cont.0.seg2.gz", None, '"mm/s", not acceleration'),
    ],
)
def test_what_is_damaged_or_not_acceleration(tmp_path, name, keep, message):
    path = write(tmp_path / "a", installed(name).read_bytes()[:keep])
    with pytest.raises(InputError, match=message):
        read_recording([path], counts_per_g=1e7)
