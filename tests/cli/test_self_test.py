import json

import pytest

from tests.support.needs import obewatch


def test_it_prints_each_check_beside_its_closed_form():
    result = obewatch("self-test", "--json")
    checks = {check["name"]: check for check in json.loads(result.stdout)["checks"]}
    assert result.returncode == 0
    assert checks["Standardized CAV, g·s"]["measured"] == pytest.approx(0.6366, abs=0.001)
    table = obewatch("self-test").stdout.splitlines()
    assert (len(table), table[-1]) == (len(checks) + 2, "The self-test passed.")
