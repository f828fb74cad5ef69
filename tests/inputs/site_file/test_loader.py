import subprocess
import sys
from pathlib import Path

import pytest

from obewatch.errors import InputError
from obewatch.inputs.site_file.loader import load_config
from tests.inputs.files.samples import write

# The first line of each is a comment with what the message must say.
MISTAKES = sorted(Path(__file__).with_name("mistakes").glob("*.toml"))

SITE = """\
[site]
name = "월성 1호기"

[obe]
rule = "epri"
design_pga_g = 0.1
design_spectrum = "design.csv"

[advisory]
pga_g = { OBE = 0.1, SSE = 0.2 }

[[sources]]
name = "main"
address = "127.0.0.1:18000"

[[sensors]]
id = "KS.GYJ..HN"
role = "free-field"
counts_per_g = 2097152
design_spectrum = "design.csv"
"""


@pytest.fixture
def site(tmp_path):
    write(tmp_path / "design.csv", "frequency_hz,horizontal_g,vertical_g\n1,0.2,0.1\n33,0.1,0.1\n")
    return write(tmp_path / "site.toml", SITE)


@pytest.mark.parametrize("path", MISTAKES, ids=[path.stem for path in MISTAKES])
def test_a_mistake_gets_one_line_with_the_file_the_key_and_advice(path):
    with pytest.raises(InputError) as refusal:
        load_config(path, for_daemon=True)
    message = str(refusal.value)
    assert message.startswith(str(path))
    assert path.read_text(encoding="utf-8").partition("\n")[0].removeprefix("# ") in message
    assert "\n" not in message
    assert "hunter2" not in message


def test_paths_start_at_the_file(site):
    config = load_config(site, for_daemon=True)
    assert config.site.data_dir == site.parent / "data"
    assert config.obe.design_spectrum == config.sensors[0].design_spectrum
    assert config.obe.design_spectrum.horizontal_g == [0.2, 0.1]


SAME = {
    "bom": SITE.encode("utf-8-sig"),
    "utf16": SITE.encode("utf-16"),
    "cp949": SITE.encode("cp949"),
    "crlf": SITE.replace("\n", "\r\n"),
    "keys": SITE.replace("[obe]", "[OBE]").replace("counts_per_g", "Counts_Per_G"),
    "choices": SITE.replace("epri", "EPRI").replace("free-field", "Free-Field"),
    "id": SITE.replace("KS.GYJ..HN", "ks.gyj..hn"),
    "wide-spaces": SITE.replace(" = ", "\xa0=\u3000"),
    "inline-spectrum": SITE.replace(
        '"design.csv"', "{frequency_hz=[1, 33], horizontal_g=[0.2, 0.1], vertical_g=[0.1, 0.1]}"
    ),
}


@pytest.mark.parametrize("content", SAME.values(), ids=list(SAME))
def test_any_encoding_and_layout_gives_the_same_settings(site, content):
    clean = load_config(site)
    assert load_config(write(site, content)) == clean


def test_a_japanese_code_page(site):
    write(site, SITE.replace("월성 1호기", "柏崎刈羽"), "cp932")
    assert load_config(site).site.name == "柏崎刈羽"


def test_analysis_needs_no_sources_or_sensors(site):
    assert load_config(write(site, SITE.partition("[[sources]]")[0])).sensors == []


@pytest.mark.parametrize(
    ("content", "message"),
    [(b"\0\1\2\xff" * 9, "not text"), (b"#" * (5 << 20), "over the limit of 4 MB")],
    ids=["binary", "huge"],
)
def test_what_is_not_a_site_file(site, content, message):
    with pytest.raises(InputError, match=f"site.toml: .*{message}"):
        load_config(write(site, content))


def test_a_counts_per_g_site_loads_without_the_heavy_libraries(site):
    script = (
        "import sys, pathlib\n"
        "from obewatch.inputs.site_file.loader import load_config\n"
        "from obewatch.inputs.inventory import sensor_calibration\n"
        "sensor_calibration(load_config(pathlib.Path(sys.argv[1]), for_daemon=True).sensors[0])\n"
        "print({'numpy', 'obspy'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", script, site], capture_output=True, text=True)
    assert done.stdout == "set()\n", done.stderr


@pytest.mark.parametrize(
    ("right", "typed", "message"),
    [
        ("월성 1", "월성\xa01", r"site.name: character 3 is U\+00A0 \(no-break space\); type a"),
        ('"main"', '"main\u200b"', r"name: character 5 is U\+200B \(zero width space\); delete"),
        ('"epri"', '"\u200eepri"', r"obe.rule: character 1 is U\+200E \(left-to-right mark\)"),
        ("GYJ.", "GYJ\xad.", r"id: character 7 is U\+00AD \(soft hyphen\)"),
        (":18000", ":\u202f18000", r"address: character 11 is U\+202F"),
        ("role =", "role\ufeff =", r"line 18: character 5 is U\+FEFF"),
    ],
)
def test_an_invisible_character_is_named(site, right, typed, message):
    with pytest.raises(InputError, match=message):
        load_config(write(site, SITE.replace(right, typed)))
