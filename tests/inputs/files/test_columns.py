"""Plain CSV and text columns, as people really save them."""

import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from obewatch.core.calibration import Epoch
from obewatch.core.units import GAL_PER_G, NS
from obewatch.errors import InputError
from obewatch.inputs.files.reading import read_recording
from obewatch.inputs.unit_names import g_per, split_unit
from tests.inputs.files import samples
from tests.inputs.files.samples import GAL, START_NS, assert_motion, in_g, table, verticals, write

SENSOR = "XX.QUAKE..HN"
CLEAN = table()
KOREAN = table("경주 지진 기록\n시간(s),남북(gal),동서(gal),수직(gal)")


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        return read_recording([write(tmp_path / "quake.csv", content)], **options)

    return read


def edit(text, line, change):
    lines = text.split("\n")
    lines[line - 1] = change(lines[line - 1])
    return "\n".join(lines)


SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf16": KOREAN.replace(",", "\t").encode("utf-16"),
    "utf16-unmarked": CLEAN.encode("utf-16-be"),
    "cp949": KOREAN.encode("cp949"),
    "cp949-squared": table("시간,남북(㎝/s²),동서(㎝/s²),연직(㎝/s²)").encode("cp949"),
    "cp932": table("時刻(秒),南北(gal),東西(gal),上下(gal)").encode("cp932"),
    "cp1252": table("Zeit [s],N [cm/s²],E [cm/s²],Z [cm/s²]").encode("cp1252"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "quoted-commas": re.sub(r"(-?\d+)\.(\d+)", r'"\1,\2"', CLEAN),
    "spaces": CLEAN.replace(",", "   "),
    "spaces-and-commas": CLEAN.replace(",", " ").replace(".", ","),
    "titles": "Gyeongju 2016, M 5.8,,\n2016,,,\n\n" + CLEAN,
    "empty-rows": CLEAN.replace("\n", "\n,,,\n\n"),
    "trailing-commas": CLEAN.replace("\n", ",,\n"),
    "capitals": CLEAN.upper(),
    "minus-signs": CLEAN.replace("-", "−"),
    "footer": CLEAN + "End of data\n",
    "comment-heading": "# " + CLEAN.replace(",", " "),
    "units-row": table("Time,N-S,E-W,U-D\ns,gal,gal,gal"),
    "ruled": table("t  north  east  up\n(s) (gal) (gal) (gal)\n--- --- --- ---", between=" "),
    "units-in-title": table("Unit: gal\nt,NS,EW,UD"),
    "suffixes": table("time_s,acc_ns_cm_s2,acc_ew_cm_s2,acc_ud_cm_s2"),
    "seed-codes": table("Time,HNN [gal],HNE [gal],HNZ [gal]"),
    "milliseconds": table("time_ms,n_gal,e_gal,z_gal", lambda s: f"{s * 1000:.0f}"),
    "rate-in-title": table("# sampling rate: 100 Hz\n# units = cm/s^2\nNS,EW,UD", None),
    "step-in-title": table("dt (ms);10\nNS (gal);EW (gal);UD (gal)", None, ";"),
    "row-numbers": table(",t,NS(gal),EW(gal),UD(gal)", lambda s: f"{s * 100:.0f},{s:.2f}"),
    "station-column": table("site,t,NS(gal),EW(gal),UD(gal)", "GYJ,{:.2f}".format),
}


@pytest.mark.parametrize("content", SAME.values(), ids=list(SAME))
def test_any_encoding_and_layout_gives_the_same_motion(read, content):
    recording = read(content)
    assert_motion(recording, SENSOR)
    assert [packet.start_ns for packet in recording.packets[SENSOR + "Z"]] == [0]


@pytest.mark.parametrize(
    ("heading", "time", "between"),
    [
        ("utc", "2016-09-12T11:32:{:05.2f}Z", ","),
        ("time", "2016-09-12 20:32:{:06.3f}+09:00", ";"),
        ("time (KST)", "2016/9/12 20:32:{:05.2f}", ","),
        ("date,time", "2016.09.12,11:32:{:05.2f}", ","),
        ("time", "2016-09-12 11:32:{:05.2f}", " "),
        ("timestamp", "14736799{:05.2f}", ","),
    ],
)
def test_absolute_times(read, heading, time, between):
    later = 20 if time.startswith("14") else 0
    names = between.join([heading, "N(gal)", "E(gal)", "Z(gal)"])
    recording = read(table(names, lambda s: time.format(54 + later + s), between))
    assert_motion(recording, SENSOR)
    assert recording.packets[SENSOR + "N"][0].start_ns == START_NS


def test_a_date_with_ambiguous_day_and_month_is_not_used(read):
    recording = read(table(time="01/02/2016 00:00:{:05.2f}".format))
    assert_motion(recording, SENSOR)
    assert "has no date" in recording.notes[-1]


def test_bare_numbers_need_all_three_flags(read):
    bare, options = table("", None), {}
    for flag, more in (
        ("--rate", {"rate_hz": 100}),
        ("--units", {"units": "gal"}),
        ("--vertical with one of 1, 2, 3", {"vertical": "3"}),
    ):
        with pytest.raises(InputError, match=f"quake.csv: .*give {flag}"):
            read(bare, **options)
        options |= more
    assert_motion(read(bare, **options), SENSOR, "12Z")
    assert verticals(read(bare, **options | {"vertical": "none"})) == []


@pytest.mark.parametrize(
    ("heading", "vertical"),
    [
        ("", "4"),
        ("t,a,b,c", "C"),
        ("t,ch1,ch2,ch3", "3"),
        ("t,acc_x,acc_y,acc_z", None),
        ("Time,L,T,V", None),
        ("t,S,W,Up", None),
    ],
)
def test_ways_to_name_the_vertical(read, heading, vertical):
    assert_motion(read(table(heading), units="gal", vertical=vertical), SENSOR, "12Z")


def test_the_vertical_flag_overrules_a_heading(read):
    recording = read(table("t,x,y,z"), units="gal", vertical="x")
    np.testing.assert_allclose(in_g(recording, SENSOR + "Z") * GAL_PER_G, GAL[0])
    assert "x is the vertical, as --vertical says" in recording.notes


@pytest.mark.parametrize("point", ".,")
@pytest.mark.parametrize("name", ["quake_{}.txt", "quake.{}"])
def test_components_in_separate_files_make_one_sensor(tmp_path, name, point):
    for direction, gal in zip(("NS", "EW", "UD"), GAL, strict=True):
        text = "\n".join(f"{value:.3f}" for value in gal).replace(".", point)
        write(tmp_path / name.format(direction), text)
    assert_motion(read_recording([tmp_path], units="gal", rate_hz=100), SENSOR)


def test_several_sensors_in_one_table(read):
    names = [f"{place} {way} (gal)" for place in ("Roof", "Base") for way in ("NS", "EW", "UD")]
    rows = [f"{row},{row.partition(',')[2]}" for row in CLEAN.split()[5:]]
    recording = read("\n".join([",".join(["t", *names]), *rows]))
    assert_motion(recording, "XX.ROOF..HN")
    assert_motion(recording, "XX.BASE..HN")


def test_velocity_and_other_columns_are_skipped(read):
    recording = read(table("t,Acc NS (gal),Vel NS (cm/s),temperature"))
    assert_motion(recording, SENSOR, "N")
    assert recording.notes[-1].count("not acceleration: skipped") == 2


def test_counts_take_the_site_files_calibration(read):
    known = {SENSOR + letter: [Epoch(1 / GAL_PER_G, letter == "Z")] for letter in "NEZ"}
    assert_motion(read(table("t,N (counts),E (counts),Z (counts)"), known=known), SENSOR)


def test_a_korean_file_name_is_kept_in_the_notes(tmp_path):
    recording = read_recording([write(tmp_path / "경주.csv", KOREAN)])
    assert_motion(recording, "XX.STA..HN")
    assert recording.notes[1] == "XX.STA..HN is 경주.csv: HNN is 남북, HNE is 동서, HNZ is 수직"


@pytest.mark.parametrize("missing", ["", "NaN", "#N/A", "-"])
@pytest.mark.parametrize("line", [2, 150])
def test_a_missing_value_is_a_gap_and_not_a_zero(read, missing, line):
    recording = read(edit(CLEAN, line, lambda row: f"{row.rpartition(',')[0]},{missing}"))
    assert np.flatnonzero(np.isnan(in_g(recording, SENSOR + "Z"))).tolist() == [line - 2]
    assert np.isfinite(in_g(recording, SENSOR + "N")).sum() == 300


def test_a_missing_first_value_is_not_taken_for_the_heading(read):
    recording = read("UD time history (gal)\nNaN\n" + "0.5\n-0.5\n" * 20, rate_hz=100)
    assert np.isnan(in_g(recording, SENSOR + "Z")).tolist() == [True] + [False] * 40


def test_coarse_times_without_a_heading_are_not_taken_for_motion(read):
    with pytest.raises(InputError, match="line 2: the time repeats"):
        read(table("", "{:.1f}".format), units="gal", rate_hz=100)


def test_missing_rows_are_a_gap(read):
    lines = CLEAN.split("\n")
    first, second = read("\n".join(lines[:101] + lines[151:])).packets[SENSOR + "N"]
    assert (first.end_ns, second.start_ns, len(second.counts)) == (NS, 1.5 * NS, 150)


@pytest.mark.parametrize(("rate_hz", "digits"), [(128, 3), (256, 4), (60, 4), (62.5, 3)])
def test_rounded_times_give_the_true_rate(read, rate_hz, digits):
    recording = read(table(time=lambda s: f"{s * 100 / rate_hz:.{digits}f}"))
    assert_motion(recording, SENSOR, rate_hz=rate_hz)


REFUSED = {
    "line 52: the time steps by 0.013": table(time=lambda s: f"{s + 0.003 * (s >= 0.5):.4f}"),
    "line 203: the time steps by 0.02": table(time=lambda s: f"{max(s, 2 * s - 2):.2f}"),
    "line 3: the time repeats": table(time="{:.1f}".format),
    "line 9: this row has no time": edit(CLEAN, 9, lambda row: row[4:]),
    'line 9: "0.O7" is not a number': edit(CLEAN, 9, lambda row: "0.O7" + row[4:]),
    'line 2: "#DIV/0!" is not a number': edit(CLEAN, 2, lambda row: "#DIV/0!" + row[4:]),
    'line 2: ".* gal" is not a number': re.sub(r"(\d)\n", r"\1 gal\n", CLEAN),
    "line 9: other rows have 4 values, and this has 5": edit(CLEAN, 9, lambda row: row + ",1"),
    "line 301: other rows have 4 values": CLEAN[:-10],
    "line 302: .* one table to a file": CLEAN + CLEAN,
    "line 9: .* is ambiguous": edit(CLEAN.replace(",", ";"), 9, lambda row: row.replace(".", ",")),
    "line 2: .* decimals or thousands": "N (gal);E (gal)\n" + "1,234;56\n" * 30,
    "in no stated unit; head it as in time": table(time=lambda s: f"{s * 1000:.0f}").replace(
        " (s)", ""
    ),
    'is in "cm/s", which is not': CLEAN.replace("gal", "cm/s"),
    'is in "0.001 g", which is not': CLEAN.replace("gal", "0.001 g"),
    "a spectrum or a summary": table("Period (s),N (g),E (g),Z (g)"),
    "5 columns of values": table("t,a(g),b(g),c(g),d(g),e(g)", "{0:.2f},1,2".format),
    "has no values, only gaps": re.sub(r",[-\d.]+\n", ",nan\n", CLEAN),
    "limit of 100 columns": ",".join(["0.5"] * 200) + "\n" + (",".join(["0.1"] * 200) + "\n") * 30,
}


@pytest.mark.parametrize(("message", "content"), REFUSED.items(), ids=list(REFUSED))
def test_what_is_wrong_or_ambiguous_is_named(read, message, content):
    with pytest.raises(InputError, match=f"quake.csv.*{message}"):
        read(content)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"units": "g"}, 'is in "gal", but --units says "g"'),
        ({"rate_hz": 200}, "has 100 samples a second, but --rate says 200"),
        ({"units": "m/s"}, "--units: .* not a unit of acceleration"),
        ({"rate_hz": 0.01}, "--rate: give the samples per second"),
        ({"rate_hz": float("nan")}, "--rate: give the samples per second"),
    ],
)
def test_a_flag_that_is_wrong_or_contradicts_the_file_is_refused(read, options, message):
    with pytest.raises(InputError, match=message):
        read(CLEAN, **options)


@pytest.mark.parametrize(
    ("heading", "expected_g"),
    [
        ("Acc (g)", 1),
        ("acc_mg", 1e-3),
        ("NS [%g]", 1e-2),
        ("x in m/s^2", 1 / 9.80665),
        ("az_mps2", 1 / 9.80665),
        ("UD (cm/sec/sec)", 1 / 980.665),
        ("Z (in/s2)", 0.0254 / 9.80665),
        ("Z (µm/s²)", 1e-6 / 9.80665),
        ("Acc (NS) gal", 1 / 980.665),
        ("acc x10^-3 g", None),
        ("acc (g/10)", None),
        ("gauge", None),
    ],
)
def test_units_in_headings(heading, expected_g):
    assert g_per(split_unit(heading)[1]) == pytest.approx(expected_g)


SOUND = [CLEAN, samples.jma(), samples.knet(GAL[0], "N-S"), samples.at2(GAL[0], "a, 1/1/90, b, 0")]
SOUND.append(table(time="2016-09-12T11:32:{:05.2f}Z".format))


@pytest.mark.filterwarnings("error")
@settings(max_examples=300, derandomize=True, deadline=None)
@given(
    st.sampled_from(SOUND),
    st.lists(
        st.tuples(st.integers(0, 600), st.integers(0, 30), st.text('09,.;:-e "\n=#x', max_size=5)),
        max_size=3,
    ),
)
def test_a_mistyped_file_is_read_or_refused_but_never_crashes(tmp_path_factory, text, slips):
    for at, lost, typed in slips:
        text = text[:at] + typed + text[at + lost :]
    path = write(tmp_path_factory.getbasetemp() / "mistyped.txt", text)
    try:
        outcome = read_recording([path]).files[0][0]
    except InputError as error:
        outcome = error
    assert str(outcome).startswith(str(path))
