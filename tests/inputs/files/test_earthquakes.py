import re
from unittest.mock import patch

import numpy as np
import pytest

from obewatch.core.calibration import Epoch
from obewatch.core.units import NS
from obewatch.errors import InputError
from obewatch.inputs.files import folders
from obewatch.inputs.files.earthquakes import find_earthquakes
from tests.inputs.files import samples
from tests.inputs.files.samples import GAL, START_NS, at2, knet_station, packets, station, write


def summary(*paths, **options):
    """Each group's name, with its number of channels or its error."""
    found = {}
    for group in find_earthquakes(paths, **options):
        try:
            found[group.name] = len(group.read().packets)
        except InputError as error:
            found[group.name] = str(error)
    return found


@pytest.mark.parametrize(("kept_mb", "reads"), [(100, 3), (0.002, 5)])
def test_files_are_read_once_while_they_fit_in_memory(tmp_path, monkeypatch, kept_mb, reads):
    knet_station(tmp_path)
    monkeypatch.setattr("obewatch.inputs.files.earthquakes.KEPT_MB", kept_mb)
    with patch.object(folders, "read_bytes", wraps=folders.read_bytes) as read_bytes:
        (group,) = find_earthquakes([tmp_path])
        first = group.read()
    assert read_bytes.call_count == reads
    second = group.read()
    assert (second.calibration, second.notes) == (first.calibration, first.notes)


def test_one_earthquake_in_one_folder_is_one_group(tmp_path):
    folder = tmp_path / "gyeongju"
    station(folder)
    station(folder, packets("KS.BUS..HN", START_NS + 20 * NS))
    knet_station(folder)
    write(folder / "jma.csv", samples.jma(), "cp932")
    write(folder / "README.txt", "1 2 3\n" * 40)
    write(folder / "workings.txt", "1 2 3\n" * 40)
    write(folder / "summary.csv", samples.table("t,pga_n (g),pga_e (g),pga_z (g)"))
    (group,) = find_earthquakes([folder])
    assert (group.name, group.folder) == ("gyeongju", folder)
    recording = group.read()
    assert len(recording.packets) == 12
    assert recording.notes[-1] == "Not recognised as records: workings.txt"


def test_each_sub_folder_is_judged_alone_and_may_share_an_inventory(tmp_path):
    write(tmp_path / "station.xml", samples.xml(samples.inventory()))
    write(tmp_path / "2016/a/record", samples.mseed(packets()))
    write(tmp_path / "2016/b/record", samples.mseed(packets(gain=2)))
    knet_station(tmp_path / "일본")
    assert summary(tmp_path) == {"2016/a": 3, "2016/b": 3, "일본": 3}


def test_loose_files_are_grouped_by_time(tmp_path):
    for after_s in (0, 60, 3600):
        station(tmp_path, packets(start_ns=START_NS + after_s * NS))
    first, second = find_earthquakes([tmp_path])
    assert (first.name, second.name) == ("2016-09-12T11:32:54Z", "KS.GYJ..HN.1473683574.mseed")
    assert len(first.read().packets["KS.GYJ..HNZ"]) == 6


def test_files_that_name_their_earthquake_are_grouped_by_it(tmp_path):
    knet_station(tmp_path)
    knet_station(tmp_path, "AOM002")
    knet_station(tmp_path, minute=34, origin="20:33:40")
    for number, place in enumerate(["Kobe, 1/16/1995, A", "Kobe, 1/16/1995, B", "X, 1/1/2000, A"]):
        for name in ("0", "90"):
            write(tmp_path / f"RSN{number}_{name}.AT2", at2(GAL[0], f"{place}, {name}"))
    write(tmp_path / "RSN0_0.VT2", at2(GAL[0], "a", quantity="VELOCITY IN UNITS OF CM/S"))
    assert summary(tmp_path) == {
        "2016-09-12T11:32:00Z": 6,
        "2016-09-12T11:33:40Z": 3,
        "Kobe, 1/16/1995": 4,
        "X, 1/1/2000": 2,
    }


def test_tables_without_dates_are_grouped_by_name(tmp_path):
    for name in ("a.csv", "b.csv"):
        write(tmp_path / name, samples.table())
    for name in ("pohang_NS.txt", "pohang_UD.txt"):
        write(tmp_path / name, "\n".join(map(str, GAL[0])))
    assert summary(tmp_path, units="gal", rate_hz=100) == {"a.csv": 3, "b.csv": 3, "pohang": 2}


def test_named_files_and_folders_that_overlap_are_one_group(tmp_path):
    first = station(tmp_path / "a")
    second = station(tmp_path / "b", packets("KS.BUS..HN"))
    write(tmp_path / "a/expected.json", "{}")
    assert summary(tmp_path / "a", tmp_path / "b") == {"a and 1 more": 6}
    everything = [*first.parent.iterdir(), *second.parent.iterdir()]
    assert list(summary(*everything).values()) == [6]


def test_named_folders_with_the_same_channels_stay_apart(tmp_path):
    station(tmp_path / "a")
    station(tmp_path / "b", packets(gain=2))
    assert summary(tmp_path / "a", tmp_path / "b") == {"a": 3, "b": 3}


def test_bad_files_are_reported_and_stop_nothing(tmp_path):
    station(tmp_path / "good")
    write(tmp_path / "good/junk.mseed", b"\xff" * 999)
    write(tmp_path / "good/cut.NS", samples.knet(GAL[0], "N-S")[:1000])
    station(tmp_path / "metres", change=samples.per("m"))
    found = summary(tmp_path)
    assert list(found) == ["good", "good/cut.NS", "good/junk.mseed", "metres"]
    assert found["good"] == 3
    assert "s in its header" in found["good/cut.NS"]
    assert "not a record in a known format" in found["good/junk.mseed"]
    assert 'per "m"' in found["metres"]
    assert "junk.mseed, cut.NS" in find_earthquakes([tmp_path])[0].read().notes[-1]


def test_an_archive_is_one_group_whatever_its_times(tmp_path):
    write(tmp_path / "event/manifest.json", "{}")
    for hour in (0, 1):
        record = packets(start_ns=START_NS + hour * 3600 * NS)
        write(tmp_path / f"event/records/{hour}.mseed", samples.mseed(record))
    known = {packet.channel: [Epoch(1e-6, packet.channel[-1] == "Z")] for packet in packets()}
    for path in (tmp_path, tmp_path / "event"):
        (group,) = find_earthquakes([path])
        assert (group.name, group.folder) == ("event", tmp_path / "event")
        assert group.read(known=known).calibration == known


def test_nothing_to_read_is_an_error(tmp_path):
    with pytest.raises(InputError, match="no records"):
        find_earthquakes([tmp_path])
    with pytest.raises(InputError, match="absent: no such file"):
        find_earthquakes([tmp_path / "absent"])


@pytest.mark.parametrize(
    "heading", ["PERIOD(s),NS,EW,UD", "周波数(Hz),NS,EW,UD", "T,NS,EW,UD\nh=0.05 SPECTRUM", ""]
)
def test_jmas_spectra_beside_its_records_are_skipped_with_a_note(tmp_path, heading):
    write(tmp_path / "a.csv", samples.jma(), "cp932")
    rows = "".join(f"{period_s:.3f},1.5,2.5,0.5\n" for period_s in np.geomspace(0.05, 10, 40))
    spectrum = f"{samples.jma().partition(' NS,')[0]}{heading}\n{rows}"
    path = write(tmp_path / "b.csv", spectrum, "cp932")
    for named in ([tmp_path], sorted(tmp_path.iterdir())):
        (group,) = find_earthquakes(named)
        assert re.fullmatch("Skipped, as spectra.*: b.csv", group.read().notes[-1])
    assert "this is a spectrum" in summary(path)["b.csv"]


def test_many_sensors_give_one_note_of_each_kind(tmp_path):
    for number in range(12):
        knet_station(tmp_path, f"AOM{number:03}")
    (note,) = find_earthquakes([tmp_path])[0].read().notes
    assert note.startswith("BO.AOM000..HN is ")
    assert "Likewise 11 more, for BO.AOM001..HN" in note
