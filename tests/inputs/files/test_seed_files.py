import hashlib
import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from obspy import UTCDateTime
from obspy.core.util import get_example_file

from obewatch.core.calibration import Epoch
from obewatch.core.units import GAL_PER_G, NS
from obewatch.errors import InputError
from obewatch.inputs.files import folders
from obewatch.inputs.files import reading as files
from obewatch.inputs.files.reading import read_recording
from tests.inputs.files import samples
from tests.inputs.files.samples import (
    GAL,
    assert_motion,
    in_g,
    packets,
    per,
    station,
    verticals,
    write,
)

SENSOR, ONE_COUNT_G = "KS.GYJ..HN", 1 / samples.COUNTS_PER_G


@pytest.mark.parametrize("version", [2, 3])
def test_records_and_inventories_are_recognised_by_content(tmp_path, version):
    record = write(tmp_path / "a.txt", samples.mseed(packets(), version))
    inventory = write(tmp_path / "b.dat", samples.xml(samples.inventory()))
    write(tmp_path / "README", "Recorded in 2016.\n")
    write(tmp_path / "expected.json", '{"pga_g": 0.1}')
    write(tmp_path / "._a.mseed", b"\0\5\26\7")
    write(tmp_path / "psa.csv", samples.table("period_s,psa_g_360,psa_g_090,psa_g_up"))
    recording = read_recording([tmp_path])
    assert_motion(recording, SENSOR, tolerance_g=ONE_COUNT_G)
    assert recording.notes == ["Skipped, as spectra, summaries, velocity or displacement: psa.csv"]
    assert recording.files == [
        (path, hashlib.sha256(path.read_bytes()).hexdigest()) for path in (record, inventory)
    ]


def test_every_shared_record_has_its_expected_peak_and_vertical(records):
    keys = sorted(records.glob("*/expected.json"))
    assert len(keys) >= 10
    for key in keys:
        recording = read_recording([key.parent])
        for sensor in json.loads(key.read_text()).values():
            for channel, expected in sensor["components"].items():
                values_g = in_g(recording, channel)
                lead = round(5 * recording.packets[channel][0].rate_hz)
                peak_g = np.abs(values_g - values_g[:lead].mean()).max()
                assert peak_g == pytest.approx(expected["pga_g"], rel=0.01)
                assert (channel in verticals(recording)) == expected["vertical"]


def test_an_accelerometer_described_in_metres_needs_an_override(records):
    folder = records / "magna-2020-HRU"
    with pytest.raises(InputError, match=r'UU.HRU.xml: .* per "m".* --units m/s2'):
        read_recording([folder])
    recording = read_recording([folder], units="m/s2")
    # 211261000 counts per metre at 5 Hz, divided by (2π · 5 Hz)²
    (epoch,) = recording.calibration["UU.HRU.01.ENE"]
    assert 1 / epoch.g_per_count == pytest.approx(214052 * 9.80665, rel=1e-5)
    assert "flat to acceleration" in recording.notes[0]


@pytest.mark.parametrize(
    ("unit", "factor"), [("nm/s**2", 1e-9), ("CM/S/S", 0.01), ("g", 9.80665), ("m/s²", 1)]
)
def test_any_unit_of_sensitivity_gives_the_same_motion(tmp_path, unit, factor):
    station(tmp_path, change=per(unit, factor))
    assert_motion(read_recording([tmp_path]), SENSOR, tolerance_g=ONE_COUNT_G)


def test_a_negative_sensitivity_reverses_the_channel(tmp_path):
    station(tmp_path, packets(gain=-1), per("m/s**2", -1))
    assert_motion(read_recording([tmp_path]), SENSOR, tolerance_g=ONE_COUNT_G)


def test_a_mislabelled_unit_is_overridden_but_a_good_one_is_not(tmp_path):
    station(tmp_path / "wrong", change=per("V"))
    assert_motion(read_recording([tmp_path / "wrong"], units="m/s2"), SENSOR, "NEZ", 100, 1e-6)
    station(tmp_path / "good", change=per("nm/s**2", 1e-9))
    with pytest.raises(InputError, match=r'"nm/s\*\*2", but --units says "m/s2"'):
        read_recording([tmp_path / "good"], units="m/s2")


def test_the_dip_overrules_the_channel_code(tmp_path):
    station(tmp_path, change=lambda c: setattr(c, "dip", 90 if c.code == "HNE" else 0))
    assert verticals(read_recording([tmp_path])) == [SENSOR + "E"]


def test_three_horizontal_dips_need_the_vertical_flag(tmp_path):
    station(tmp_path, change=lambda channel: setattr(channel, "dip", 0))
    with pytest.raises(InputError, match="--vertical with one of HNN, HNE, HNZ"):
        read_recording([tmp_path])
    assert verticals(read_recording([tmp_path], vertical="z")) == [SENSOR + "Z"]


def test_only_the_epoch_of_the_record_counts(tmp_path):
    def earlier(channel):
        per("M/S", 7)(channel)
        channel.end_date = UTCDateTime(2010, 1, 1)

    write(tmp_path / "old.xml", samples.xml(samples.inventory(change=earlier)))
    record = write(tmp_path / "a.mseed", samples.mseed(packets()))
    with pytest.raises(InputError, match=r"old.xml: no epoch .* at 2016-09-12"):
        read_recording([tmp_path])
    station(tmp_path, change=lambda c: setattr(c, "start_date", UTCDateTime(2010, 1, 1)))
    recording = read_recording([tmp_path, record])
    assert_motion(recording, SENSOR, tolerance_g=ONE_COUNT_G)


def test_inventories_that_disagree_are_refused_unless_one_is_named(tmp_path):
    station(tmp_path / "a")
    doubled = write(tmp_path / "a/2.xml", samples.xml(samples.inventory(change=per("m/s2", 2))))
    with pytest.raises(InputError, match="two calibrations"):
        read_recording([tmp_path / "a"])
    halved = in_g(read_recording([tmp_path / "a"], [doubled]), SENSOR + "N")
    np.testing.assert_allclose(halved, GAL[0] / GAL_PER_G / 2, atol=ONE_COUNT_G)


def test_an_inventory_in_a_folder_of_its_own_is_found(tmp_path):
    write(tmp_path / "waveforms/a.mseed", samples.mseed(packets()))
    write(tmp_path / "stations/a.xml", samples.xml(samples.inventory()))
    assert_motion(read_recording([tmp_path]), SENSOR, tolerance_g=ONE_COUNT_G)


def test_seismometers_are_skipped_with_a_note(tmp_path):
    station(tmp_path, packets("KS.GYJ..HH"), per("M/S"))
    with pytest.raises(InputError, match=r'HHN is not an accelerometer.* "M/S"'):
        read_recording([tmp_path])
    station(tmp_path)
    write(tmp_path / "unlisted.mseed", samples.mseed(packets("KS.GYJ..BH")))
    recording = read_recording([tmp_path])
    assert {channel[:-1] for channel in recording.packets} == {SENSOR}
    (note,) = (note for note in recording.notes if "not an accelerometer" in note)
    assert all(band + letter in note for band in ("HH", "BH") for letter in "NEZ")


def test_a_full_seed_volume_is_its_own_inventory():
    with pytest.raises(InputError, match='its sensitivity is per "M/S"'):
        read_recording([Path(get_example_file("arclink_full.seed"))])


def test_dataless_seed_calibrates_records(tmp_path):
    from obspy.io.xseed import Parser

    parser = Parser(get_example_file("dataless.seed.BW_FURT"))
    for unit in parser.blockettes[34]:
        unit.unit_name = unit.unit_name.replace("M/S", "M/S**2")
    write(tmp_path / "dataless", parser.get_seed())
    write(tmp_path / "a.mseed", samples.mseed(packets("BW.FURT..EH")))
    recording = read_recording([tmp_path])
    (epoch,) = recording.calibration["BW.FURT..EHZ"]
    assert 1 / epoch.g_per_count == pytest.approx(671140000 * 9.80665)
    assert verticals(recording) == ["BW.FURT..EHZ"]


def test_counts_without_a_calibration_are_refused(tmp_path):
    path = write(tmp_path / "a.mseed", samples.mseed(packets()))
    with pytest.raises(InputError, match=r"a.mseed: KS.GYJ..HNN has no calibration.*--inventory"):
        read_recording([path])
    with pytest.raises(InputError, match="no ground motion does"):
        read_recording([path], units="m/s2")
    other = write(tmp_path / "b.xml", samples.xml(samples.inventory(packets("KS.BUS..HN"))))
    with pytest.raises(InputError, match="is in no inventory"):
        read_recording([path], [other], units="nm/s2")


def test_samples_that_are_acceleration_already_take_units(tmp_path):
    record = [replace(packet, counts=gal / 100) for packet, gal in zip(packets(), GAL, strict=True)]
    path = write(tmp_path / "a.mseed", samples.mseed(record))
    assert_motion(read_recording([path], units="m/s^2"), SENSOR)
    write(tmp_path / "a.xml", samples.xml(samples.inventory()))
    with pytest.raises(InputError, match="acceleration already"):
        read_recording([tmp_path])


def test_the_site_calibration_is_preferred_and_uncalibrated_sensors_are_skipped(tmp_path):
    station(tmp_path, change=per("m/s2", 5))
    write(tmp_path / "other.mseed", samples.mseed(packets("KS.BUS..HN")))
    known = {SENSOR + letter: [Epoch(ONE_COUNT_G, letter == "Z")] for letter in "NEZ"}
    recording = read_recording([tmp_path], known=known)
    assert_motion(recording, SENSOR, tolerance_g=ONE_COUNT_G)
    (note,) = recording.notes
    assert len(recording.packets) == note.count("has no calibration") == 3


def test_without_calibrating_every_channel_is_kept_as_it_is(tmp_path):
    station(tmp_path, packets("KS.GYJ..HH"), per("M/S"))
    station(tmp_path, change=per("m"))
    write(tmp_path / "site.csv", samples.jma(), "cp932")
    recording = read_recording([tmp_path], calibrate=False)
    assert len(recording.packets) == 9
    assert {channel[:-1] for channel in recording.calibration} == {"JP.5A3..HN"}


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("lost", [0, 1, 2])
@pytest.mark.parametrize(
    "damage",
    [
        lambda raw: raw[:150] + bytes([raw[150] ^ 1]) + raw[151:],
        lambda raw: b"\xff" * 64 + raw[64:],
        lambda raw: raw[:-100],
    ],
    ids=["samples", "header", "cut"],
)
def test_a_damaged_record_is_a_gap_with_a_note(tmp_path, damage, lost, version):
    pieces = packets()[0].split(100)
    raws = [samples.mseed([piece], version) for piece in pieces]
    raws[lost] = damage(raws[lost])
    recording = read_recording([write(tmp_path / "a", b"".join(raws))], calibrate=False)
    del pieces[lost]
    found = recording.packets[SENSOR + "N"]
    assert [(p.start_ns, list(p.counts)) for p in found] == [
        (p.start_ns, list(p.counts)) for p in pieces
    ]
    assert "1 damaged record was skipped" in recording.notes[0]


def test_parts_are_joined_copies_count_once_and_conflicts_are_refused(tmp_path):
    late = packets(start_ns=samples.START_NS + 3 * NS)
    write(tmp_path / "1.mseed", samples.mseed(late))
    write(tmp_path / "2.mseed", samples.mseed(packets()))
    write(tmp_path / "2 copy.mseed", samples.mseed(packets()))
    found = read_recording([tmp_path], calibrate=False).packets[SENSOR + "Z"]
    assert [(p.start_ns - samples.START_NS) // NS for p in found] == [0, 1, 2, 3, 4, 5]
    write(tmp_path / "3.mseed", samples.mseed(packets(gain=2)))
    with pytest.raises(InputError, match=r"3.mseed: .* with other values"):
        read_recording([tmp_path], calibrate=False)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.mseed", b"", "is empty"),
        ("a.mseed", bytes(range(256)) * 9, "not a record in a known format"),
        ("a.zip", b"PK\3\4" + bytes(99), "unpack it"),
        ("a.xml", b"<FDSNStationXML>", "an inventory, but no records"),
        ("a.mseed", samples.mseed(packets())[:400], "no record in it is sound"),
    ],
)
def test_what_is_not_a_record_is_named(tmp_path, name, content, message):
    with pytest.raises(InputError, match=f"{name}: .*{message}"):
        read_recording([write(tmp_path / name, content)])


def test_missing_and_damaged_inventories_are_named(tmp_path):
    record = write(tmp_path / "a.mseed", samples.mseed(packets()))
    with pytest.raises(InputError, match=r"absent.xml: no such file"):
        read_recording([record], [tmp_path / "absent.xml"])
    write(tmp_path / "cut.xml", samples.xml(samples.inventory())[:900])
    with pytest.raises(InputError, match=r"cut.xml: this inventory is damaged"):
        read_recording([tmp_path])


def test_sizes_past_the_limits_are_refused(tmp_path, monkeypatch):
    record = station(tmp_path)
    monkeypatch.setattr(files, "MAX_SAMPLES", 899)
    with pytest.raises(InputError, match="limit of 899 samples"):
        read_recording([tmp_path])
    with record.open("ab") as file:
        file.truncate(501 << 20)
    with pytest.raises(InputError, match="limit of 500 MB"):
        read_recording([tmp_path])
    monkeypatch.setattr(folders, "MAX_FILES", 1)
    with pytest.raises(InputError, match="limit of 1 files"):
        read_recording([tmp_path])
