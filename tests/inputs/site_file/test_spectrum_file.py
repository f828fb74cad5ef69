import pytest

from obewatch.errors import InputError
from obewatch.inputs.site_file.spectrum_file import read_spectrum
from tests.inputs.files.samples import write

HEADING = "frequency_hz,horizontal_g,vertical_g\n"
ROWS = "0.5,0.1,0.05\n2.5,0.3,0.2\n10,0.25,0.25\n"
CLEAN = HEADING + ROWS

SAME = {
    "clean": CLEAN,
    "utf16": CLEAN.replace(",", "\t").encode("utf-16"),
    "cp949": ("설계응답스펙트럼 (감쇠 5%)\n진동수(Hz),수평(g),수직(g)\n" + ROWS).encode("cp949"),
    "cp932": ("振動数,水平,鉛直\n" + ROWS).encode("cp932"),
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "spreadsheet": "OBE spectrum,,,\n,,,\n" + CLEAN.upper().replace("\n", ",\r\n,,,\r\n"),
    "letters": "f (Hz)  H (g)  V (g)\n" + ROWS.replace(",", "  "),
    "periods": "Period (s),Vert,Horizontal\n0,0.1,0.1\n0.1,0.25,0.25\n0.4,0.2,0.3\n2,0.05,0.1\n",
    "both": "T,Freq,Horiz,Vert,Note\n2,0.5,0.1,0.05,low\n0.4,2.5,0.3,0.2,peak\n0.1,10,0.25,0.25,\n",
    "percent": "Freq,H,V\nHz,%g,%g\n0.5,10,5\n2.5,30,20\n10,25,25\n",
    "unit-in-title": "Units: mg\nFreq,H,V\n0.5,100,50\n2.5,300,200\n10,250,250\n",
}


@pytest.mark.parametrize("content", SAME.values(), ids=list(SAME))
def test_any_encoding_and_layout_gives_the_same_spectrum(tmp_path, content):
    spectrum = read_spectrum(write(tmp_path / "design.csv", content))
    assert spectrum.frequency_hz == pytest.approx([0.5, 2.5, 10])
    assert spectrum.horizontal_g == pytest.approx([0.1, 0.3, 0.25])
    assert spectrum.vertical_g == pytest.approx([0.05, 0.2, 0.25])


REFUSED = {
    "line 1: nothing above this row says frequency or period": ROWS,
    "no column is vertical": CLEAN.replace("vertical_g", "other"),
    "2 columns are horizontal": CLEAN.replace("vertical_g", "EW"),
    "line 5: 2.5 Hz is listed twice": CLEAN + "2.5,0.1,0.1\n",
    'line 3: vertical_g must be a number above 0, not ""': CLEAN.replace("0.3,0.2", "0.3,"),
    "line 3: horizontal_g must be 50 or less, not 300": CLEAN.replace("0.3", "300"),
    'line 3: "O.3" is not a number': CLEAN.replace("0.3", "O.3"),
    '"cm/s" is not a unit of acceleration': CLEAN.replace("_g", " (cm/s)"),
    "not in Hz or seconds": CLEAN.replace("_hz", " (rad/s)"),
    "extend it to cover 1 to 10 Hz": CLEAN.replace("10,", "9,"),
    "no table of numbers": HEADING,
}


@pytest.mark.parametrize(("message", "content"), REFUSED.items(), ids=list(REFUSED))
def test_what_is_wrong_or_ambiguous_is_named(tmp_path, message, content):
    with pytest.raises(InputError, match=f"design.csv.*{message}"):
        read_spectrum(write(tmp_path / "design.csv", content))
