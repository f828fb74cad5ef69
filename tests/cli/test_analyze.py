import csv
import hashlib
import json
import os
import pty
import re
import subprocess
import sys
import zipfile
from contextlib import suppress
from datetime import datetime

import numpy as np
import pytest

from obewatch.core.messages import EventDocument
from obewatch.core.settings.obe import Events
from obewatch.inputs.miniseed import encode
from tests.outputs.report.rig import COUNTS_PER_G, RATE_HZ, SENSOR, START_NS, archive, shaking, site
from tests.support.needs import obewatch

TOLERANCES = {"pga_g": 0.01, "sa_avg_g": 0.01, "spectrum_ratio": 0.02, "arias_ms": 0.02}
ANSWERED = [
    *("anchorage-2018-8040", "geysers-2019-VALB", "zagreb-2020-KOGS"),
    *(f"pleasant-hill-2019-{station}" for station in (1691, 1847, 58360)),
    *(f"ridgecrest-2019-{station}" for station in ("CCC", "MPM", "SLA", "WNM")),
]
SITE = '[site]\nname = "월성 [red]"\n[obe]\ndesign_pga_g = {}\n'
SENSORS = f'[[sensors]]\nid = "{{}}"\nrole = "{{}}"\ncounts_per_g = {COUNTS_PER_G}\n'


def analyzed(*arguments):
    result = obewatch("analyze", *arguments, "--json")
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)


def refusal(*arguments, **options):
    result = obewatch("analyze", *arguments, **options)
    assert (result.returncode, result.stdout) == (2, "")
    (line,) = result.stderr.splitlines()
    return line


def rows(path):
    return list(csv.DictReader(path.read_text(encoding="utf-8-sig").splitlines()))


def write_miniseed(folder, packets):
    folder.mkdir(parents=True, exist_ok=True)
    for packet in packets:
        (folder / f"{packet.channel}.mseed").write_bytes(b"".join(encode(packet)))
    return folder


def write_columns(path, peak_g):
    columns_g = np.array([packet.counts for packet in shaking(peak_g)]).T / COUNTS_PER_G
    np.savetxt(path, columns_g, delimiter=",", header="EW,NS,UD", comments="")
    return path


@pytest.fixture
def strong(tmp_path):
    return write_columns(tmp_path / "strong.csv", 0.1), "--units", "g", "--rate", RATE_HZ


@pytest.mark.parametrize("name", ANSWERED)
def test_a_real_record_gives_its_answer_key(records, name):
    key = json.loads((records / name / "expected.json").read_text())
    document = analyzed(records / name)
    assert [sensor["id"] for sensor in document["sensors"]] == sorted(key)
    assert {document["verdict"]} == {expected["verdict"] for expected in key.values()}
    for sensor in document["sensors"]:
        expected = key[sensor["id"]]
        for field in ("verdict", "spectrum_check", "cav_check"):
            assert sensor[field] == expected[field]
        assert sensor["jma"]["a0_gal"] == pytest.approx(expected["jma_a0_gal"], rel=0.01)
        if between := expected.get("exceeded_between"):
            earliest, latest = map(datetime.fromisoformat, between)
            assert earliest <= datetime.fromisoformat(sensor["exceeded_at"]) <= latest
        else:
            assert sensor["exceeded_at"] is None
        assert [each["id"] for each in sensor["components"]] == sorted(expected["components"])
        for component in sensor["components"]:
            answer = expected["components"][component["id"]]
            assert component["vertical"] == answer["vertical"]
            for field, tolerance in TOLERANCES.items():
                assert component[field] == pytest.approx(answer[field], rel=tolerance)
            least_gs, greatest_gs = answer["cav_std_range_gs"]
            assert least_gs <= component["cav_std_gs"] <= greatest_gs


def test_no_answer_key_goes_untried(records):
    assert {path.parent.name for path in records.glob("*/expected.json")} == set(ANSWERED)


def test_an_inventory_in_metres_is_refused_and_then_read_with_an_override(records):
    message = refusal(records / "magna-2020-HRU")
    assert '"m"' in message
    assert "--units m/s2" in message
    (sensor,) = analyzed(records / "magna-2020-HRU", "--units", "m/s2")["sensors"]
    assert sensor["complete"]
    assert all(0.005 < component["pga_g"] < 1 for component in sensor["components"])


def test_peers_record_is_within_two_percent_of_its_published_spectrum(records):
    (sensor,) = analyzed(records / "peer-rsn8883")["sensors"]
    published = np.genfromtxt(records / "peer-rsn8883/published-psa.csv", delimiter=",", names=True)
    published = published[(published["period_s"] >= 0.1) & (published["period_s"] <= 1)]
    assert len(published) > 30
    for component, column in zip(sensor["components"], ("psa_g_090", "psa_g_360"), strict=True):
        psa_g = np.interp(1 / published["period_s"], *component["spectrum"].values())
        assert psa_g == pytest.approx(published[column], rel=0.02)


def test_a_folder_of_real_earthquakes_gives_a_row_for_each(records, tmp_path):
    result = obewatch("analyze", records, "--csv", tmp_path / "all.csv")
    summary = {row["input"]: row for row in rows(tmp_path / "all.csv")}
    assert set(summary) == {path.name for path in records.iterdir() if path.is_dir()}
    assert all(name in result.stdout for name in summary)
    assert summary["pleasant-hill-2019-1691"]["verdict"] == "not_exceeded"
    assert float(summary["pleasant-hill-2019-1691"]["pga_g"]) == pytest.approx(0.145, rel=0.01)
    assert [name for name, row in summary.items() if row["error"]] == ["magna-2020-HRU"]
    assert result.returncode == 2
    assert result.stderr.count("No site file") == 1


def test_json_is_the_event_document_and_notes_also_go_to_stderr(strong):
    result = obewatch("analyze", *strong, "--json")
    document = EventDocument.model_validate_json(result.stdout)
    assert json.loads(result.stdout) == document.model_dump(mode="json")
    assert "RG 1.60 at 0.1 g" in document.notes[0]
    assert result.stderr.splitlines() == [f"note: {note}" for note in document.notes]


def test_the_table_and_the_files_tell_the_same_story(strong, tmp_path):
    report, measures, spectra = (tmp_path / name for name in ("r.html", "m.csv", "s.csv"))
    files = "--report", report, "--csv", measures, "--spectra-csv", spectra
    result = obewatch("analyze", *strong, *files, "--magnitude", 6, "--distance-km", 10)
    assert result.returncode == 0
    headline, spectrum, cav, *_ = result.stdout.splitlines()
    assert headline.startswith("OBE EXCEEDED at ")
    assert ("spectrum" in spectrum, "CAV 0.63" in cav) == (True, True)
    html = report.read_text()
    for shown in (result.stdout, html):
        assert "kim-pga" in shown
        assert "0.254" in shown
    assert ">Passed<" in html
    assert hashlib.sha256(strong[0].read_bytes()).hexdigest() in html
    assert str(tmp_path) not in html
    peaks_g = [float(row["pga_g"]) for row in rows(measures)]
    assert peaks_g == pytest.approx([0.1, 0.07, 0.04], rel=0.01)
    assert max(float(row["psa_g"] or 0) for row in rows(spectra)) == pytest.approx(1, rel=0.01)


def test_outputs_left_beside_the_records_are_not_taken_for_records(strong, tmp_path):
    files = "--csv", tmp_path / "m.csv", "--spectra-csv", tmp_path / "s.csv"
    first = analyzed(tmp_path, *strong[1:], *files)
    assert analyzed(tmp_path, *strong[1:], *files) == first


def test_the_models_and_matplotlib_are_loaded_only_when_asked_for(strong):
    imports = obewatch("analyze", *strong, env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"}).stderr
    assert "obewatch.engine" in imports
    assert "obewatch.groundmotion" not in imports
    assert "matplotlib" not in imports


def test_a_site_file_gives_calibration_roles_and_limits(tmp_path):
    folder = write_miniseed(tmp_path / "quake", shaking(0.1) + shaking(0.5, "XX.ROOF..HN"))
    sensors = SENSORS.format(SENSOR, "free-field") + SENSORS.format("XX.ROOF..HN", "structure")
    (tmp_path / "site.toml").write_text(SITE.format(0.5) + sensors)
    document = analyzed(folder, "--config", tmp_path / "site.toml")
    assert (document["site"], document["verdict"]) == ("월성 [red]", "not_exceeded")
    assert [sensor["verdict"] for sensor in document["sensors"]] == ["not_exceeded", "exceeded"]


def test_a_site_file_needs_no_sensors(strong, tmp_path):
    (tmp_path / "site.toml").write_text(SITE.format(0.5))
    assert analyzed(*strong, "--config", tmp_path / "site.toml")["verdict"] == "not_exceeded"


def test_an_event_folder_gives_the_live_values_again_and_a_drill_stays_one(tmp_path):
    live = archive(tmp_path, shaking(0.1), drill=True)
    assert analyzed(tmp_path) == live.model_dump(mode="json")


def test_an_event_folder_keeps_what_earlier_motion_left_in_the_oscillators(tmp_path):
    config = site().model_copy(update={"events": Events(pre_event_s=1, post_event_s=1)})
    first = [packet.cut(0, 2200) for packet in shaking(0.3)]
    second = [packet.cut(950) for packet in shaking(0.011, start_ns=first[0].end_ns - 95 * 10**8)]
    live = archive(tmp_path, first + second, config)
    assert live.sensors[0].components[0].pga_g < 0.012
    assert analyzed(tmp_path) == live.model_dump(mode="json")


def test_an_event_folder_judged_by_other_settings_says_what_the_daemon_found(tmp_path):
    archive(tmp_path / "event", shaking(0.1))
    (tmp_path / "site.toml").write_text(SITE.format(0.5))
    document = analyzed(tmp_path / "event", "--config", tmp_path / "site.toml", "--units", "g")
    assert document["verdict"] == "not_exceeded"
    assert "The daemon's own verdict was exceeded" in document["notes"][0]
    assert "--units ignored" in document["notes"][1]


def test_a_damaged_event_does_not_stop_the_rest_of_the_events_folder(tmp_path):
    events, out = tmp_path / "events", tmp_path / "out"
    for day, (name, peak_g) in enumerate({"a": 0.1, "b": 0.1, "c 경주": 0.02}.items()):
        archive(events / name, shaking(peak_g, start_ns=START_NS + day * 86_400 * 10**9))
    (events / "b/XX.ONE..HNZ.mseed").write_bytes(b"damaged")
    out.mkdir()
    result = obewatch("analyze", events, "--json", "--report", out / "report.html")
    found = {entry["input"]: entry["verdict"] for entry in json.loads(result.stdout)}
    assert found == {"a": "exceeded", "b": None, "c 경주": "not_exceeded"}
    assert result.returncode == 2
    (line,) = result.stderr.splitlines()
    assert "XX.ONE..HNZ.mseed does not match its checksum" in line
    assert {path.name for path in out.iterdir()} == {"report-001-a.html", "report-003-c-경주.html"}


def test_odd_file_names_stay_text(tmp_path):
    folder = tmp_path / "in"
    folder.mkdir()
    for name in ("=[red]x.csv", os.fsdecode("경주.csv".encode("cp949"))):
        write_columns(folder / name, 0.1)
    files = "--csv", tmp_path / "all.csv", "--report", tmp_path / "r.html"
    result = obewatch("analyze", folder, "--units", "g", "--rate", RATE_HZ, *files)
    assert result.returncode == 0, result.stderr
    assert "=[red]x.csv" in result.stdout
    assert "'=[red]x.csv" in [row["input"] for row in rows(tmp_path / "all.csv")]
    assert len(list(tmp_path.glob("r-*.html"))) == 2


def test_a_terminal_gets_a_progress_bar(strong, tmp_path):
    write_columns(tmp_path / "weak.csv", 0.02)
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "obewatch", "analyze", tmp_path, *map(str, strong[1:])]
    environment, shown = os.environ | {"TERM": "xterm"}, b""
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=theirs, env=environment) as child:
        os.close(theirs)
        with os.fdopen(ours, "rb", buffering=0) as terminal, suppress(OSError):
            while chunk := terminal.read(4096):
                shown += chunk
        assert child.stdout.readline() == b"2 earthquakes: 1 exceeded, 1 not exceeded\n"
    assert b"Analyzing" in shown


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.csv"], "absent.csv: no such file"),
        (["--magnitude", "6"], "--magnitude and --distance-km go together"),
        (["--magnitude", "60", "--distance-km", "5"], "--magnitude: must be from"),
        (["--config", "absent.toml"], "absent.toml: no such file"),
        (["--report", "absent/r.html"], "--report: there is no folder absent"),
        (["--report", "."], "--report: . is a folder"),
        (["--csv", "x" * 300], "cannot write"),
        (["--csv", "a.csv", "--spectra-csv", "a.csv"], "is also the file for --csv"),
    ],
)
def test_bad_input_exits_2_with_one_message(strong, tmp_path, arguments, message):
    assert message in refusal(*strong, *arguments, cwd=tmp_path)


def test_a_record_is_never_written_over(strong, tmp_path):
    record, *flags = strong
    before = record.read_bytes()
    assert "is also an input" in refusal(tmp_path, *flags, "--csv", record)
    write_columns(tmp_path / "weak.csv", 0.02)
    assert "is also an input" in refusal(tmp_path, *flags, "--csv", record)
    assert record.read_bytes() == before


def test_one_magnitude_is_refused_for_many_earthquakes(strong, tmp_path):
    write_columns(tmp_path / "weak.csv", 0.02)
    assert "2 were found" in refusal(tmp_path, *strong[1:], "--magnitude", 6, "--distance-km", 9)


def test_a_terminal_in_a_korean_code_page_gets_the_whole_table(strong):
    environment = os.environ | {"PYTHONIOENCODING": "cp949"}
    result = obewatch("analyze", *strong, env=environment, encoding="cp949")
    assert result.returncode == 0, result.stderr
    assert "from the Fourier spectrum" in result.stdout


def test_an_archive_of_two_sensors_cut_in_shaking(tmp_path):
    columns = np.array([packet.counts for packet in shaking(0.05)]).T
    peak = int(np.abs(columns[:, 0] - columns[0, 0]).argmax())
    with zipfile.ZipFile(tmp_path / "quake.zip", "w") as packed:
        headings = ",".join(f"{at}_{way}" for at in ("yard", "gate") for way in ("EW", "NS", "UD"))
        with packed.open("a.csv", "w") as file:
            cut = np.tile(columns[peak - 200 : peak + 200], 2)
            np.savetxt(file, cut, "%d", ",", header=headings, comments="")
    flags = [tmp_path / "quake.zip", "--counts-per-g", COUNTS_PER_G, "--rate", RATE_HZ]
    printed = obewatch("analyze", *flags).stdout
    assert re.search(r"XX.GATE..HN +free-field +indeterminate", printed.partition("begins")[0])
    assert "HNE's record begins in shaking" in printed
    assert "HNE's record ends at" in printed
    assert not re.search("gap|stale", printed)
    assert "is also an input" in refusal(*flags, "--csv", tmp_path / "quake.zip")
