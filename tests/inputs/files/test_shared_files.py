"""Real files of agencies and recorders, as they are and as their kin may be."""

import json
import re
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest

from obewatch.core.times import iso
from obewatch.engine.analysis import analyze
from obewatch.errors import InputError
from obewatch.inputs.files.earthquakes import find_earthquakes
from obewatch.inputs.files.formats import agency_reader
from obewatch.inputs.files.reading import read_recording
from tests.inputs.files.samples import GAL, assert_motion, in_g, verticals, write
from tests.support.needs import shared

NEED_THE_EXTRA = ["cosmos-v1", "csmip-v2", "usgs-smc", "geonet-v2a", "unam-asa", "cwa"]


@pytest.fixture
def extra():
    if not agency_reader.has_extra():
        pytest.skip("the extra `formats` is not installed")


def text_of(name):
    return min(shared("files", name).iterdir()).read_text("latin-1")


def peaks_g(recording):
    return [np.abs(in_g(recording, channel)).max() for channel in recording.packets]


@pytest.mark.parametrize(
    "name", [*NEED_THE_EXTRA, "esm", "el-centro", "knet-csv", "kinemetrics-evt"]
)
def test_each_sample_gives_its_peaks_without_a_flag(request, name):
    if name in (*NEED_THE_EXTRA, "esm"):
        request.getfixturevalue("extra")
    expected = json.loads(shared("files", "expected.json").read_text("utf-8"))[name]
    (group,) = find_earthquakes([shared("files", name)])
    recording = group.read()
    document = analyze(recording.packets, recording.calibration).document
    (sensor,) = document.sensors
    found_g = sorted(component.pga_g for component in sensor.components)
    assert found_g == pytest.approx(expected["pga_g"], rel=0.02)
    assert expected.get("station", "") in sensor.id
    start = expected.get("start", expected.get("day", ""))
    assert f"{document.start:%Y-%m-%dT%H:%M:%SZ}".startswith(start)
    assert len(verticals(recording)) == (name not in ("el-centro", "kinemetrics-evt"))


@pytest.mark.parametrize("name", NEED_THE_EXTRA)
def test_without_the_extra_a_file_is_named_with_the_command(monkeypatch, name):
    monkeypatch.setattr(agency_reader, "has_extra", lambda: False)
    agency = name.replace("-", " ").removesuffix(" asa").partition(" v")[0]
    with pytest.raises(InputError, match=rf"(?i)in the {agency} format.*pip install .*\.\[formats"):
        read_recording([shared("files", name)])


@pytest.mark.parametrize(
    ("name", "flags", "peak_g"),
    [("esm", {}, 0.0003661), ("cwa", {"units": "gal", "vertical": "2"}, 0.0072583)],
)
def test_without_the_extra_a_plain_table_is_still_read(monkeypatch, name, flags, peak_g):
    monkeypatch.setattr(agency_reader, "has_extra", lambda: False)
    recording = read_recording([shared("files", name)], **flags)
    assert (len(recording.packets), max(peaks_g(recording))) == (3, pytest.approx(peak_g, 1e-3))
    assert any("[formats]" in note for note in recording.notes)


def test_gmprocess_is_loaded_only_for_its_files_and_keeps_to_itself(extra, tmp_path):
    script = f"""
import logging, sys
from pathlib import Path
from obewatch.inputs.files.reading import read_recording
read_recording([Path({str(shared("files", "knet-csv"))!r})])
assert "gmprocess" not in sys.modules
sys.addaudithook(lambda event, _: event.startswith("socket.") and print(event))
read_recording([Path({str(shared("files", "usgs-smc", "0111a.smc"))!r})])
assert not logging.getLogger().handlers
"""
    done = subprocess.run(
        ["env", f"HOME={tmp_path}", sys.executable, "-c", script],
        cwd=tmp_path,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    assert list(tmp_path.iterdir()) == []


def test_six_csmip_channels_in_files_of_their_own_are_two_sensors(extra, tmp_path):
    blocks = re.findall(r"(?s).*?\n/&[^\n]*\n", text_of("csmip-v2"))
    for number, block in enumerate(blocks * 2, 1):
        write(tmp_path / f"CHAN{number:03}.V2", re.sub(r"Chan  \d", f"Chan  {number}", block))
    write(tmp_path / "CHAN001.V3", "Response and Fourier amplitude spectra\n" + blocks[0])
    recording = read_recording([tmp_path])
    assert verticals(recording) == ["CE.89146..HNZ", "CE.89146.02.HNZ"]
    assert len(recording.packets) == 6
    assert recording.notes[-1].endswith("CHAN001.V3")


def test_csmip_v1_with_a_local_time(extra, tmp_path):
    demo = Path(find_spec("gmprocess").origin).parent / "data/demo/ci38457511/raw/CICCC.RAW"
    block = demo.read_text().partition("/&")[0]
    local = block.replace("7/06/19, 03:19:37.0 UTC", "7/05/19, 20:19:37.0 PDT")
    assert local != block
    recording = read_recording([write(tmp_path / "a.v1", local)])
    assert iso(recording.packets["CI.CCC..HNE"][0].start_ns).startswith("2019-07-06T03:19:37")


def test_of_cosmos_v1_and_v2_the_corrected_is_read_and_velocity_is_not(extra, tmp_path):
    first = text_of("cosmos-v1").partition("End-of-data")[0] + "End-of-data\n"
    header = "       1       1       2     120"
    in_mg = first.replace("Uncorrected", "Corrected").replace(
        header, "       2       1      11     120"
    )
    velocity = in_mg.replace("acceleration", "velocity")
    write(tmp_path / "a.V1C", first)
    write(tmp_path / "a.V2C", in_mg + velocity + "\n\n")
    write(tmp_path / "a.vel.V2C", velocity)
    recording = read_recording([tmp_path])
    assert peaks_g(recording) == pytest.approx([0.105433e-3])
    assert "a.V1C is skipped, as a.V2C has the same channels" in recording.notes


def test_cosmos_counts_take_the_headers_gain(extra, tmp_path):
    first = text_of("cosmos-v1").partition("End-of-data")[0] + "End-of-data\n"
    raw = first.replace("       1       1       2     120", "       0       1      50     120")
    recording = read_recording([write(tmp_path / "a.V0C", raw)])
    (epoch,) = recording.calibration["CE.23837..HNN"]
    assert epoch.g_per_count == pytest.approx(0.298023e-6 / 0.625)  # volts a count, volts a g


def test_esm_with_other_codes_empty_fields_and_companions(extra, tmp_path):
    text = text_of("esm").replace("STATION_ELEVATION_M: 34", "STATION_ELEVATION_M: ")
    for code in ("HG2", "HG3", "HGZ"):
        write(tmp_path / f"{code}.ASC", text.replace("STREAM: HNE", f"STREAM: {code}"))
    for other in ("VELOCITY", "ACCELERATION RESPONSE SPECTRUM"):
        write(tmp_path / f"{other}.ASC", text.replace("TYPE: ACCELERATION", f"TYPE: {other}"))
    recording = read_recording([tmp_path])
    assert (len(recording.packets), verticals(recording)) == (3, ["HI.ARS1..HGZ"])
    in_metres = write(tmp_path / "m/a.ASC", text.replace("UNITS: cm/s^2", "UNITS: m/s^2"))
    assert peaks_g(read_recording([in_metres])) == pytest.approx([0.030594], rel=1e-3)


def test_unam_with_six_channels_and_a_longer_comment(extra, tmp_path):
    lines = text_of("unam-asa").split("\n")
    header = [re.sub(r"(C1-C6.*: )(/\S*)", r"\1\2\2", line) for line in lines[:109]]
    header[95:95] = ["Otro comentario"] * 3
    recording = read_recording(
        [write(tmp_path / "a", "\n".join(header + [x * 2 for x in lines[109:]]))]
    )
    assert verticals(recording) == ["MG.CUP5..HNZ", "MG.CUP5.02.HNZ"]
    assert peaks_g(recording) == pytest.approx([0.000479, 0.001213, 0.00124] * 2, rel=0.01)


def test_cwa_in_another_order_and_zone(extra, tmp_path):
    text = text_of("cwa").replace("U(+); N(+); E(+)", "N(+); E(+); U(+)").replace("+08", "+00")
    recording = read_recording([write(tmp_path / "a.dat", text)])
    assert np.abs(in_g(recording, "TW.EGF..HNZ")).max() == pytest.approx(0.0051241, rel=1e-3)
    assert iso(recording.packets["TW.EGF..HNZ"][0].start_ns).startswith("2018-02-06T23:50:29")


def test_bhrc_has_its_vertical(extra, tmp_path):
    blocks = []
    for name, gal in zip(("L1", "V2", "T3"), GAL[[0, 2, 1]], strict=True):
        header = ["* VOL1DS FILE: 5520/01", "Inst Type = SSA-2", *[""] * 4, f"COMP {name}"]
        header += ["Ahar Station 38.474 N 47.059 E Altitude 1359m Azimuth L 10 T 100", ""]
        header += ["PERIOD = 0.02 DAMPING = 0.7", "NO. OF POINTS = 300 DURATION = 3.0", *[""] * 16]
        rows = ["".join(f"{v:13.6E}" for v in row) for row in (gal / 98.0665).reshape(-1, 10)]
        blocks += [*header, *rows, "/&"]
    recording = read_recording([write(tmp_path / "5520.V1", "\n".join(blocks))])
    assert_motion(recording, "I1.5520..HN", "12Z", tolerance_g=1e-7)


@pytest.mark.parametrize("name", [*NEED_THE_EXTRA, "esm", "knet-csv", "el-centro"])
def test_a_file_that_is_cut_short_is_refused(extra, tmp_path, name):
    lines = text_of(name).split("\n")
    path = write(tmp_path / "a", "\n".join(lines[: max(150, len(lines) // 20)]) + "\n", "latin-1")
    with pytest.raises(InputError, match=r"copy (it|the file) again"):
        read_recording([path])


def test_kik_net_csv_is_two_sensors(tmp_path):
    text = text_of("knet-csv").replace(
        "N-S(gal),E-W(gal),U-D(gal)", ",".join(f"{n}(gal)" for n in range(1, 7))
    )
    text = re.sub(r"(?m)^(2018[^,]*,[^,]*)(.*)", r"\1\2\2", text)
    recording = read_recording([write(tmp_path / "a.csv", text)])
    assert verticals(recording) == ["BO.AOM005.01.HNZ", "BO.AOM005.02.HNZ"]
