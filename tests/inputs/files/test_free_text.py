"""What the lines above a table may and may not say, and one channel wrapped over its lines."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from obewatch.core.units import GAL_PER_G
from obewatch.errors import InputError
from obewatch.inputs.files.reading import read_recording
from tests.inputs.files.samples import GAL, START_NS, assert_motion, in_g, table, write

SENSOR = "XX.QUAKE..HN"
BARE = table("NS,EW,UD", None)
SMOOTH_GAL = np.round(np.convolve(GAL.ravel(), np.hanning(15) / 7)[:800], 3)


@pytest.fixture
def read(tmp_path):
    return lambda text, **flags: read_recording([write(tmp_path / "quake.txt", text)], **flags)


def wrap(values, width, form="{:10.3f}", between=""):
    rows = (values[at : at + width] for at in range(0, len(values), width))
    return "".join(between.join(map(form.format, row)) + "\n" for row in rows)


@pytest.mark.parametrize(
    "title",
    [
        "Units: gal",
        "# unit = cm/s^2",
        "station: GYJ, units: gal, peak: 30",
        "rate: 100 Hz units: gal",
        "Acceleration (gal)",
        "All values are in cm/s2.",
        "The units are (gal)",
        "Acceleration unit,gal",
        "단위: gal",
        "Full scale (g): 2\nTime unit: s\nUnits: gal",
    ],
)
def test_a_plain_statement_gives_the_unit_and_a_note_cites_it(read, title):
    recording = read(f"{title}\n{BARE}", rate_hz=100)
    assert_motion(recording, SENSOR)
    assert f"is from line {len(title.splitlines())} (" in recording.notes[0]


@pytest.mark.parametrize(
    "title",
    [
        "ESC. COMPLETA DE SENSORES, C1-C6, (g)  : /2/2/2",
        "Full scale (g)",
        "Full scale: 2, units: g",
        "Trigger units: g",
        "Peak acceleration (g): 0.03",
        "Acceleration (g),0.03",
        "Design acceleration in g",
        "Figure 3 (g)",
    ],
)
def test_a_mention_of_a_unit_is_not_the_unit(read, title):
    with pytest.raises(InputError, match="has no unit; give --units"):
        read(f"{title}\n{BARE}", rate_hz=100)
    assert_motion(read(f"{title}\n{BARE}", rate_hz=100, units="gal"), SENSOR)


@pytest.mark.parametrize(
    "title",
    [
        "Baud rate: 9600",
        "Original sampling rate: 200 Hz",
        "FS = 2",
        "FS: 2000",
        "Delta: 35.2",
        "Filter: low-pass, fs = 50",
        "DT: 2016/09/12",
    ],
)
def test_a_mention_of_a_rate_is_not_the_rate(read, title):
    with pytest.raises(InputError, match="give --rate"):
        read(f"{title}\n{BARE}", units="gal")


def test_flags_overrule_titles_with_a_note(read):
    recording = read(f"units: g\nrate: 200\n{BARE}", units="gal", rate_hz=100)
    assert_motion(recording, SENSOR)
    assert '--rate overrules line 2 ("rate: 200")' in recording.notes[0]
    assert '--units overrules line 1 ("units: g")' in recording.notes[1]


@pytest.mark.parametrize(
    ("titles", "message"),
    [
        ("units: gal\nunits: mg\nrate: 100", "more than one unit .* line 1 .* line 2"),
        ("units: gal\ndt = 0.01\nrate: 200", "more than one rate .* give --rate"),
        ("units: g\nrate: 100", "no ground motion does"),
        ("units: counts\nrate: 100", "make 1 g with --counts-per-g$"),
        ("units: 0.001 g\nrate: 100", "make 1 g with --counts-per-g$"),
        ("units: cm/s\nrate: 100", "give the record of acceleration$"),
    ],
)
def test_what_titles_leave_in_doubt_is_refused(read, titles, message):
    with pytest.raises(InputError, match=message):
        read(f"{titles}\n{BARE}")


def test_an_impossible_peak_is_refused_though_a_heading_gives_the_unit(read):
    with pytest.raises(InputError, match="no ground motion does"):
        read(table().replace("gal", "g"))


def test_a_stated_gain(read):
    assert_motion(read(f"units: counts\nrate: 100\n{BARE}", counts_per_g=GAL_PER_G), SENSOR)


@pytest.mark.parametrize(
    ("title", "heading"), [("Time zone: KST\n", "Time"), ("", "Time (UTC+09:00)")]
)
def test_a_stated_zone_and_a_second_column_of_times(read, title, heading):
    headings = f"{title}{heading},RelativeTime(s),N(gal),E(gal),Z(gal)"
    recording = read(table(headings, lambda s: f"2016/09/12 20:32:{54 + s:.2f},{s:.2f}"))
    assert_motion(recording, SENSOR)
    assert [packets[0].start_ns for packets in recording.packets.values()] == [START_NS] * 3


WRAPPED = {
    "counted": "NPTS= 797\n" + wrap(SMOOTH_GAL, 8),
    "three a line": "797 points\n" + wrap(SMOOTH_GAL[:797], 3),
    "bare": wrap(SMOOTH_GAL[:797], 5),
    "a title of five words": "Gyeongju main shock of 2016\n" + wrap(SMOOTH_GAL[:797], 5),
    "commas": wrap(SMOOTH_GAL[:797], 6, "{:.3f}", ","),
    "decimal commas": wrap(SMOOTH_GAL[:797], 6, "{:.3f}", ";").replace(".", ","),
    "full fields": "797 0.01\n" + wrap(SMOOTH_GAL[:797], 8, "{:11.4E}") + "END\n",
}


@pytest.mark.parametrize("text", WRAPPED.values(), ids=list(WRAPPED))
def test_one_channel_wrapped_over_its_lines(read, text):
    recording = read(text, units="gal", rate_hz=100)
    np.testing.assert_allclose(in_g(recording, SENSOR + "1") * GAL_PER_G, SMOOTH_GAL[:797])
    assert "read as one channel" in recording.notes[0]


def test_the_advice_for_lines_that_may_be_wrapped_gives_every_sample(read):
    text = wrap(GAL[0], 6)
    with pytest.raises(InputError, match="put the line NPTS= 300 above them"):
        read(text, units="gal", rate_hz=100)
    recording = read(f"NPTS= 300\n{text}", units="gal", rate_hz=100)
    np.testing.assert_allclose(in_g(recording, SENSOR + "1") * GAL_PER_G, GAL[0])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("NPTS= 900\n" + wrap(SMOOTH_GAL, 8), "it counts 900 samples, but 800"),
        (wrap(SMOOTH_GAL, 8) + "Channel two\n" + wrap(SMOOTH_GAL, 8), "one table to a file"),
        (wrap(np.outer(SMOOTH_GAL, range(1, 7)).ravel()[:-2], 6), "if they are columns"),
        ("4000\n" + wrap(SMOOTH_GAL, 1), "looks like a title"),
    ],
    ids=["cut short", "two channels", "six columns cut short", "a bare count"],
)
def test_what_is_not_one_whole_channel_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, units="gal", rate_hz=100)


FLAGS = {"units": "gal", "rate_hz": 100}
TABLES = [
    (table(), {}),
    ("units: gal\nrate: 100 Hz\n" + BARE, {}),
    (table("t NS EW UD", between=" "), {"units": "gal"}),
    (table("", None, " "), FLAGS | {"vertical": "3"}),
    (table("", None, ";").replace(".", ","), FLAGS | {"vertical": "3"}),
    ("UD (gal)\n" + wrap(GAL[2], 1), {"rate_hz": 100}),
    (wrap(GAL[2], 1), FLAGS | {"vertical": "none"}),
]
TABLES = [("\n".join(text.split("\n")[:60]) + "\n", flags) for text, flags in TABLES]
TABLES.append(("NPTS= 240, DT= .01 SEC\nunits: gal\n" + wrap(SMOOTH_GAL[:240], 8), {}))
UNTITLED = {}
WORDS = st.sampled_from(
    """units unit Acceleration data in of g (g) [mg] m/s2 gal counts cm/s rate fs dt delta Hz ms
    NPTS points full scale peak time (s) t NS UD Z x vel period 2 50 0.02 1,5 200 -1 2016-09-12
    11:32 : = , ; | " # - 단위""".split()  # noqa: SIM905
)
STATEMENTS = st.tuples(
    st.sampled_from(["units", "Trigger units", "rate", "dt", "fs", "NPTS", "scale factor"]),
    st.sampled_from([": ", " = ", ",", "\t"]),
    WORDS,
).map("".join)
LINES = STATEMENTS | st.lists(WORDS, min_size=1, max_size=5).map(" ".join) | st.text(max_size=12)


def outcome(path, text, flags):
    recording = read_recording([write(path, text)], **flags)
    values = [
        (
            recording.calibration[name][0].vertical,
            packets[0].rate_hz,
            in_g(recording, name).tobytes(),
        )
        for name, packets in recording.packets.items()
    ]
    return sorted(values), recording.notes


@settings(max_examples=200, derandomize=True, deadline=None)
@given(st.sampled_from(TABLES), LINES, st.sampled_from([0, 0, 1, 2, 3, 20]), st.booleans())
def test_no_title_or_comment_changes_the_values_without_a_message(
    tmp_path_factory, sample, words, at, is_comment
):
    text, flags = sample
    words = " ".join(words.splitlines())
    is_title = at == 0 and not is_comment and any(map(str.isalpha, words))
    lines = text.split("\n")
    lines.insert(at, words if is_title else f"# {words}")
    path = tmp_path_factory.getbasetemp() / "titled.txt"
    if text not in UNTITLED:
        UNTITLED[text] = outcome(path, text, flags)[0]
    try:
        changed, notes = outcome(path, "\n".join(lines), flags)
    except InputError:
        return
    assert changed == UNTITLED[text] or any(f"line {at + 1}" in note for note in notes)
