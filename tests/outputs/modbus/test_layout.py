import csv
import io
import math
import subprocess
import sys

import pytest

from obewatch.core.settings.site import MAX_SENSORS
from obewatch.outputs.modbus import layout
from tests.support.needs import ROOT, obewatch

PGA, JMA = layout.SENSOR_REGISTERS[1], layout.SENSOR_REGISTERS[4]


@pytest.mark.parametrize(
    ("value_g", "counts"),
    [
        *[(0.0, 1), (0.1, 100), (0.10001, 101), (0.16, 160), (29.999, 29999)],
        *[(66.0, 30000), (math.inf, 30000), (None, 32768), (math.nan, 32768)],
    ],
)
def test_a_measure_is_rounded_up_saturates_and_is_never_zero(value_g, counts):
    assert PGA.encode(value_g) == counts


def test_an_intensity_keeps_its_tenths():
    assert [JMA.encode(tenths / 10) for tenths in range(-30, 80)] == [1] * 31 + [*range(1, 80)]


def test_the_largest_site_fits():
    assert layout.FIRST_SENSOR + layout.PER_SENSOR * MAX_SENSORS <= 2**16


def test_the_manual_gives_each_address():
    manual = (ROOT / "docs/modbus.md").read_text()
    for table in (layout.DISCRETE_INPUTS, layout.SITE_REGISTERS, layout.SENSOR_REGISTERS):
        for address, point in enumerate(table):
            assert f"| {address} | `{point.name}` |" in manual


def test_check_config_prints_the_map_with_the_name_as_text(new_site):
    site = new_site()
    site.settings["site"]["name"] = '=1+1, "고리"'
    site.settings["sensors"].append({"id": "KS.TB.01.HN", "role": "structure", "counts_per_g": 1e6})
    done = obewatch("check-config", site.write(), "--modbus-map")
    assert done.returncode == 0
    assert "[modbus]" in done.stderr
    rows = list(csv.DictReader(io.StringIO(done.stdout.removeprefix("\ufeff"))))
    assert {row["site"] for row in rows} == {'\'=1+1, "고리"'}
    registers = {int(row["address"]): row for row in rows if row["table"] == "register"}
    assert list(registers) == [*range(4), *range(100, 106), *range(120, 126)]
    wanted = {"sensor": "KS.TB.01.HN", "name": "pga", "reference": "300122", "scale": "0.001"}
    assert wanted.items() <= registers[121].items()
    assert registers[125]["constant"] == str(layout.id_code("KS.TB.01.HN"))


def test_the_daemon_does_not_import_pymodbus_unless_it_is_set():
    code = "import sys, obewatch.service.daemon; sys.exit('pymodbus' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
