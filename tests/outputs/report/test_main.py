"""`python -m obewatch.report`, as the daemon runs it."""

import subprocess
import sys

from tests.outputs.report.rig import archive, shaking

WRITTEN = {"report.html", "measures.csv", "spectra.csv"}


def run(folder):
    before = {path.name for path in folder.iterdir()}
    command = [sys.executable, "-m", "obewatch.report", folder]
    result = subprocess.run(command, capture_output=True, text=True, timeout=240)
    return result, {path.name for path in folder.iterdir()} - before


def test_it_writes_the_report_and_tables_of_the_daemons_document(tmp_path):
    document = archive(tmp_path, shaking(0.1), drill=True)
    result, added = run(tmp_path)
    assert (result.returncode, result.stderr, added) == (0, "", WRITTEN)
    html = (tmp_path / "report.html").read_text()
    assert "DRILL: OBE EXCEEDED" in html
    assert "Motion at XX.ONE..HN" in html
    assert "The plots rest on only" not in html
    assert document.event_id in (tmp_path / "measures.csv").read_text()


def test_an_event_whose_samples_are_lost_still_has_its_report(tmp_path):
    archive(tmp_path, shaking(0.1), keep_records=False)
    result, added = run(tmp_path)
    assert (result.returncode, added) == (0, WRITTEN)
    html = (tmp_path / "report.html").read_text()
    assert "OBE EXCEEDED" in html
    assert "These samples were not kept" in html


def test_a_damaged_folder_gives_one_line_and_no_file(tmp_path):
    archive(tmp_path, shaking(0.1))
    (tmp_path / "XX.ONE..HNE.mseed").write_bytes(b"damaged")
    result, added = run(tmp_path)
    assert (result.returncode, added) == (1, set())
    (line,) = result.stderr.splitlines()
    assert "XX.ONE..HNE.mseed does not match its checksum" in line
