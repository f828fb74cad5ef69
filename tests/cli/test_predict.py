import json

import pytest

from tests.support.needs import obewatch

NEAR = ("--magnitude", 6, "--distance-km", 10)


def test_one_model_as_json():
    done = obewatch("predict", "--model", "kim-pga", *NEAR, "--json")
    found = json.loads(done.stdout)
    assert found["value"] == pytest.approx(0.254, abs=5e-4)
    assert (found["unit"], found["distance_type"], found["warnings"]) == ("g", "hypocentral", [])
    assert done.stderr == ""


def test_all_models_as_a_table_and_a_plot(tmp_path):
    done = obewatch("predict", *NEAR, "--site-class", "D", "--plot", tmp_path / "curves.svg")
    rows = [" ".join(line.split()) for line in done.stdout.splitlines()]
    assert "from kim-pga JMA a0 0.0903 g Mw hypocentral" in rows
    assert "yun-pgv PGV 15.4 cm/s unstated epicentral class D" in rows
    assert "warning: toro:" in done.stderr
    assert "lee-cho" in (tmp_path / "curves.svg").read_text(encoding="utf-8")


def test_the_list():
    models = json.loads(obewatch("predict", "--list", "--json").stdout)["models"]
    table = obewatch("predict", "--list").stdout
    assert len(models) == 9
    assert all(f"{model['model']}: {model['source']}" in table for model in models)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--model", "kim", *NEAR], "choose from lee-cho"),
        (["--model", "baag", "--magnitude", 6], "give --magnitude and --distance-km"),
        ([*NEAR, "--plot", "curves.doc"], "end it with .png"),
    ],
)
def test_bad_input_exits_2_with_one_line(arguments, message):
    done = obewatch("predict", *arguments)
    assert (done.returncode, done.stdout, done.stderr.count("\n")) == (2, "", 1)
    assert message in done.stderr
