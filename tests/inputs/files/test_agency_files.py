"""K-NET, KiK-net, JMA, PEER and SAC."""

from pathlib import Path

import numpy as np
import obspy
import pytest
from obspy.core.util import get_example_file
from obspy.io.sac import SACTrace

from obewatch.core.settings.site import SensorSettings
from obewatch.core.units import GAL_PER_G
from obewatch.errors import InputError
from obewatch.inputs.files.reading import read_recording
from tests.inputs.files import samples
from tests.inputs.files.samples import (
    GAL,
    START_NS,
    assert_motion,
    at2,
    in_g,
    knet,
    verticals,
    write,
)

SAVINGS = {
    "plain": lambda text: text.encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.encode("utf-16"),
    "cp932": lambda text: text.encode("cp932"),
    "crlf": lambda text: text.replace("\r", "").replace("\n", "\r\n").encode(),
    "lower": lambda text: text.lower().encode(),
    "title": lambda text: ("Our copy\n\n" + text).encode(),
    "empty-rows": lambda text: text.replace("\n", "\n\n").encode(),
    "commas": lambda text: text.replace("\r", "").replace("\n", ",,\n").encode(),
}
savings = pytest.mark.parametrize("save", SAVINGS.values(), ids=list(SAVINGS))


@savings
def test_knet(tmp_path, save):
    for name, gal, direction in zip("abc", GAL, ("N-S", "E-W", "U-D"), strict=True):
        write(tmp_path / name, save(knet(gal, direction)))
    recording = read_recording([tmp_path])
    assert_motion(recording, "BO.AOM001..HN", tolerance_g=0.0052)  # the baseline is 8000 counts
    np.testing.assert_allclose(
        in_g(recording, "BO.AOM001..HNN") * GAL_PER_G - 8000 * 3920 / 6182761, GAL[0], atol=4e-4
    )
    # The record time is in JST, and 15 s after the first sample.
    assert recording.packets["BO.AOM001..HNZ"][0].start_ns == START_NS


def test_a_real_knet_file_gives_the_peak_in_its_header():
    values_g = in_g(read_recording([Path(get_example_file("test.knet"))]), "BO.AKT013..HNE")
    assert np.abs(values_g - values_g.mean()).max() * GAL_PER_G == pytest.approx(4.383, abs=5e-4)


def test_a_real_knet_file_gives_the_samples_and_times_that_obspy_reads():
    (trace,) = obspy.read(path := get_example_file("test.knet"))
    ((packet,),) = read_recording([Path(path)]).packets.values()
    assert (packet.start_ns, packet.rate_hz) == (trace.stats.starttime.ns, 100)
    np.testing.assert_array_equal(packet.counts, trace.data)


def test_kiknet_has_two_sensors(tmp_path):
    for number, gal in enumerate([*GAL / 2, *GAL], 1):
        write(tmp_path / str(number), knet(gal, number, "IWTH25"))
    recording = read_recording([tmp_path])
    assert verticals(recording) == ["BO.IWTH25.01.HNZ", "BO.IWTH25.02.HNZ"]
    deep, surface = (np.ptp(in_g(recording, f"BO.IWTH25.{level}.HNN")) for level in ("01", "02"))
    assert (deep, surface) == pytest.approx(np.ptp(GAL[0]) / GAL_PER_G * np.array([0.5, 1]), 1e-4)
    assert "BO.IWTH25.01.HN is down a borehole" in recording.notes[0]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda text: text.replace("3920(gal)", "7845(gal)"), "but its Max. Acc. is"),
        (lambda text: text[: len(text) // 2].rstrip("- "), "of the 3 s in its header"),
        (lambda text: text.replace("100Hz", "fast"), "line 11: expected K-NET's \"Sampling"),
        (lambda text: text.replace("09/12 20:33", "19/12 20:33"), "the header is damaged"),
        (lambda text: text + "12 x4\n", "line 56: .* is not a row of counts"),
        *(
            (lambda text, row=row: f"\n{text}\n{row}\n", "line 58: .* is not a row of counts")
            for row in ("12-4", "12 - 4", "+-4", "1.5", "1000000000", "9" * 30, "1,2")
        ),
        (lambda text: text[: text.index("Memo")] + "Memo.\n \n", "ends before its samples"),
        (lambda text: text.replace("2016/09/12 20:33", "9999/09/12 20:33"), "time is impossible"),
        (lambda text: text[: text.index("Memo")], "ends before its samples"),
    ],
)
def test_a_damaged_knet_file_is_refused(tmp_path, spoil, message):
    with pytest.raises(InputError, match=message):
        read_recording([write(tmp_path / "a.NS", spoil(knet(GAL[0], "N-S")))])


@savings
def test_jma(tmp_path, save):
    recording = read_recording([write(tmp_path / "a.csv", save(samples.jma()))])
    assert_motion(recording, "JP.5A3..HN")
    assert recording.packets["JP.5A3..HNZ"][0].start_ns == START_NS
    assert "米子市博労町" in recording.notes[0]


def test_jma_with_semicolons_and_decimal_commas(tmp_path):
    text = samples.jma().replace(",", ";").replace(".", ",")
    assert_motion(read_recording([write(tmp_path / "a.csv", text)]), "JP.5A3..HN")


def test_jma_sites_without_codes_stay_apart_and_a_bad_time_is_noted(tmp_path):
    for name in ("益城町", "西原村"):
        write(tmp_path / f"{name}.csv", samples.jma(name, "2016 13 45"), "cp932")
    recording = read_recording([tmp_path])
    assert verticals(recording) == ["JP.STA..HNZ", "JP.STA.02.HNZ"]
    assert any("INITIAL TIME" in note for note in recording.notes)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("gal(cm/s/s)", "kine(cm/s)", "not acceleration"),
        ("gal(cm/s/s)", "", "has no unit"),
        ("100Hz", "", "give --rate"),
        (" NS,EW,UD", "", "NS,EW,UD"),
    ],
)
def test_a_jma_file_without_its_unit_or_rate_is_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read_recording([write(tmp_path / "a.csv", samples.jma().replace(old, new))])


@savings
def test_peer(tmp_path, save):
    for gal, name in zip(GAL, ("360", "90", "UP"), strict=True):
        text = at2(gal, f"Chi-Chi, Taiwan, 9/20/1999, TCU065, {name}")
        write(tmp_path / f"RSN1503_CHICHI_TCU065{name}.AT2", save(text))
    speed = at2(GAL[0], "a, 1/1/2000, b, 360", quantity="VELOCITY TIME SERIES IN UNITS OF CM/S")
    write(tmp_path / "RSN1503_CHICHI_TCU065360.VT2", speed)
    recording = read_recording([tmp_path])
    assert_motion(recording, "XX.1503..HN", tolerance_g=1e-8)
    assert "velocity, not acceleration" in recording.notes[-1]


@pytest.mark.parametrize(
    "style",
    [
        {"size": "300    0.0100    NPTS, DT"},
        {"size": "NPTS=  300, DT= .01000 SEC,   0 POLE @ 13.50 HZ"},
        {"quantity": "ACCELERATION TIME HISTORY IN UNITS OF G. FILTER POINTS: HP=0.2 Hz LP=15 Hz"},
        {"quantity": "ACCELERATION TIME HISTORY IN UNITS OF G,  PGA=   .10 G, PGV= 3.1 CM/SEC"},
        {"form": "{:14.7E}"},
    ],
)
def test_older_peer_files(tmp_path, style):
    for gal, name in zip(GAL, ("140", "230", "DWN"), strict=True):
        place = f"IMPERIAL VALLEY 10/15/79 2316, EL CENTRO ARRAY #6, {name} (CDMG STATION 942)"
        write(tmp_path / f"H-E06{name}.AT2", at2(gal, place, **style))
    assert_motion(read_recording([tmp_path]), "XX.ELCENTRO..HN", "12Z", tolerance_g=1e-8)


@pytest.mark.parametrize(
    ("name", "letter"),
    [(name, "Z") for name in ("V", "UD", "VRT", "Z", "HLZ", "V2", "UD2", "DOWN")]
    + [(name, "1") for name in ("2", "270", "N76W", "S00E", "L", "T3", "H1", "FN", "W", "HN2")]
    + [("0", "N"), ("NS", "N"), ("E", "E"), ("HNE", "E")],
)
def test_peer_names_of_components(tmp_path, name, letter):
    path = write(tmp_path / "a.AT2", at2(GAL[0], f"Quake, 1/2/1990, Dam, {name}"))
    assert list(read_recording([path]).packets) == [f"XX.DAM..HN{letter}"]


def test_a_short_peer_file_is_refused(tmp_path):
    text = at2(GAL[0], "Quake, 1/2/1990, Dam, 90").rpartition("\n")[0]
    with pytest.raises(InputError, match="line 4: NPTS is 300, but 295 values"):
        read_recording([write(tmp_path / "a.AT2", text)])


def test_real_peer_files_give_their_published_peaks(records):
    recording = read_recording([records / "peer-rsn8883"])
    peaks_g = {channel: np.abs(in_g(recording, channel)).max() for channel in recording.packets}
    # PEER's PSA at 0.01 s, which is the peak acceleration to within 1 %.
    assert peaks_g == pytest.approx({"XX.8883..HNN": 0.16027, "XX.8883..HNE": 0.09616}, rel=0.01)
    assert len(recording.files) == 2


def sac_station(folder, values, codes=("HNN", "HNE", "HNZ"), saving=None, **header):
    for number, (code, row) in enumerate(zip(codes, values, strict=True)):
        trace = SACTrace(data=row.astype("f4"), delta=0.01, kstnm="GYJ", kcmpnm=code, **header)
        trace.nzyear = 2016
        trace.write(str(folder / str(number)), **saving or {})
    return [folder]


@pytest.mark.parametrize("saving", [{"byteorder": "little"}, {"byteorder": "big"}, {"ascii": True}])
def test_sac_acceleration_is_in_nanometres(tmp_path, saving):
    recording = read_recording(sac_station(tmp_path, GAL * 1e7, saving=saving, idep="iacc"))
    assert_motion(recording, "XX.GYJ..HN", tolerance_g=1e-7)
    assert all(SensorSettings(id=channel[:-1], counts_per_g=1.0) for channel in recording.packets)


@pytest.mark.parametrize(("idep", "message"), [("iacc", "real unit"), ("iunkn", "--units")])
def test_sac_in_another_unit_needs_it_named(tmp_path, idep, message):
    paths = sac_station(tmp_path, GAL, ("NS", "EW", "UD"), idep=idep)
    with pytest.raises(InputError, match=message):
        read_recording(paths)
    assert_motion(read_recording(paths, units="gal"), "XX.GYJ..HN", tolerance_g=1e-7)


def test_sac_counts_take_an_inventory(tmp_path):
    sac_station(tmp_path, [packet.counts for packet in samples.packets()], knetwk="KS")
    write(tmp_path / "a.xml", samples.xml(samples.inventory()))
    assert_motion(read_recording([tmp_path]), "KS.GYJ..HN", tolerance_g=1e-6)


def test_sac_inclination_marks_the_vertical(tmp_path):
    for code, inclination in (("HN1", 0), ("HN2", 90), ("HN3", 90)):
        trace = SACTrace(data=GAL[0].astype("f4"), delta=0.01, kcmpnm=code, cmpinc=inclination)
        trace.write(str(tmp_path / code))
    assert verticals(read_recording([tmp_path], units="gal")) == ["XX.STA..HN1"]


def test_sac_velocity_and_short_files_are_refused(tmp_path):
    with pytest.raises(InputError, match="is velocity, not acceleration"):
        read_recording(sac_station(tmp_path, GAL, idep="ivel"), units="gal")
    with pytest.raises(InputError, match="this SAC file is damaged"):
        read_recording([write(tmp_path / "0", (tmp_path / "0").read_bytes()[:900])], units="gal")
