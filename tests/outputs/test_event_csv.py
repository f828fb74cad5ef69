import csv
import io
import subprocess
import sys

import pytest

from obewatch.core.messages import Bypass
from obewatch.outputs.event_csv import measures_csv, spectra_csv
from obewatch.outputs.report.summary import AnalysisResult, summary_csv
from tests.outputs.report.rig import SENSOR, evidence, shaking, site


def rows(text):
    return list(csv.DictReader(io.StringIO(text.removeprefix("\ufeff"))))


@pytest.fixture(scope="module")
def document():
    return evidence(shaking(0.1), site([SENSOR, "XX.DEAD..HN"])).document


def test_measures_have_a_row_for_each_component_and_for_a_silent_sensor(document):
    east, _, vertical, silent = rows(measures_csv([document]))
    assert float(east["cav_std_gs"]) == pytest.approx(0.6366, rel=0.01)
    assert (east["vertical"], vertical["vertical"], east["drill"]) == ("false", "true", "false")
    assert (silent["sensor"], silent["sensor_verdict"]) == ("XX.DEAD..HN", "indeterminate")
    assert silent["pga_g"] == ""


def test_an_event_without_sensors_keeps_its_row(document):
    (row,) = rows(measures_csv([document.model_copy(update={"sensors": []})]))
    assert row["verdict"] == "exceeded"


def test_spectra_hold_every_value_of_the_document(document):
    east = document.sensors[0].components[0]
    mine = [row for row in rows(spectra_csv(document)) if row["component"] == east.id]
    assert [float(row["psa_g"]) for row in mine if row["psa_g"]] == east.spectrum.psa_g
    fourier = [float(row["fourier_cms"]) for row in mine if row["fourier_cms"]]
    assert fourier == east.fourier.amplitude_cms


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-A1", "@SUM(A1)", " =1"])
def test_a_name_is_never_a_formula(document, name):
    assert rows(measures_csv([document.model_copy(update={"site": name})]))[0]["site"] == f"'{name}"
    assert rows(summary_csv([AnalysisResult(name, error="bad")]))[0]["input"] == f"'{name}"


def test_a_negative_number_stays_a_number(document):
    changed = document.model_copy(deep=True)
    changed.sensors[0].components[0].baseline_g = -0.06
    assert rows(measures_csv([changed]))[0]["baseline_g"] == "-0.06"


def test_only_korean_gets_the_mark_that_excel_needs(document):
    text = measures_csv([document.model_copy(update={"site": '월성, "1"'})])
    assert text.startswith("\ufeff")
    assert rows(text)[0]["site"] == '월성, "1"'
    assert measures_csv([document]).startswith("event_id,")


def test_the_tables_load_neither_matplotlib_nor_the_models():
    code = "import sys, obewatch.outputs.event_csv; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"matplotlib", "obewatch.groundmotion"} & set(loaded)


def test_the_last_column_says_which_sensor_was_bypassed(document):
    changed = document.model_copy(deep=True)
    times = dict.fromkeys(("since", "until", "data_from"), document.start)
    changed.sensors[1].bypasses = [Bypass(sensor="XX.DEAD..HN", by="Kim", reason="tilt", **times)]
    last = [row.popitem() for row in rows(measures_csv([changed]))]
    assert last == [("bypassed", "false")] * 3 + [("bypassed", "true")]
