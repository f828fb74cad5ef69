"""Mistakes in the settings of the foundation fallback and the SSE."""

import pytest

from obewatch.errors import InputError
from obewatch.inputs.site_file.loader import load_config

HEAD = '[site]\nname = "plant"\n[obe]\ndesign_pga_g = 0.1\n'
ON = "foundation_fallback = true\n"
SENSOR = '[[sensors]]\nid = "XX.A..HN"\ncounts_per_g = 1000\n'
FOUNDATION = SENSOR + 'role = "foundation"\n'


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ON + FOUNDATION, r"sensors.1..design_pga_g: missing.*XX.A..HN its own design_pga_g or"),
        (ON + SENSOR, r'obe.foundation_fallback: no sensor has role = "foundation"; give one'),
        (FOUNDATION, r"obe.votes_needed: .*or set foundation_fallback = true"),
        (ON + FOUNDATION + "design_pga_g = 0.1\ntrigger_g = 0.1", r"trigger_g: .*0.025 or less"),
        ("[sse]\n", r"sse.design_pga_g: missing; give the SSE's design_pga_g or design_spectrum"),
        ("[sse]\ndesign_pga_g = 196\n", r"sse.design_pga_g: must be .*4"),
        ('[sse]\ndesign_spectrum = "none.csv"\n', r"sse.design_spectrum: .*none.csv"),
    ],
)
def test_a_mistake_names_its_key_and_its_mend(tmp_path, text, message):
    (path := tmp_path / "site.toml").write_text(HEAD + text)
    with pytest.raises(InputError, match=message):
        load_config(path)


def test_foundations_alone_are_a_site_and_the_sse_can_be_a_file(tmp_path):
    (tmp_path / "sse.csv").write_text("frequency_hz,horizontal_g,vertical_g\n1,.3,.2\n50,.4,.3\n")
    text = HEAD + ON + '[sse]\ndesign_spectrum = "sse.csv"\n' + FOUNDATION + "design_pga_g = 0.1"
    (path := tmp_path / "site.toml").write_text(text)
    assert load_config(path).sse.design_spectrum.frequency_hz == [1, 50]
