import os
import re
import signal
import subprocess
import sys

from tests.outputs.paging.rig import get_json
from tests.support.needs import obewatch


def test_a_small_earthquake_is_cleared_and_a_large_one_exceeds(tmp_path):
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    result = obewatch("demo", "--speed", 50, "--exit-when-done", cwd=tmp_path, env=environment)
    assert (result.returncode, result.stderr) == (0, "")
    states = re.findall(r"^obe +state=(\w+)", result.stdout, re.MULTILINE)
    assert states == ["normal", "pending", "normal", "pending", "exceeded"]
    small, large = re.split(r"closed, verdict=", result.stdout)[1:]
    assert small.startswith("not_exceeded")
    assert "OBE level" in small.partition("state=pending")[0]
    assert large.startswith("exceeded")
    assert not list(tmp_path.iterdir())


def test_the_dashboard_stays_up_until_ctrl_c():
    command = [sys.executable, "-m", "obewatch", "demo", "--speed", "50"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            said = ""
            while "Ctrl-C" not in said and (line := demo.stdout.readline()):
                said += line
            url = re.search(r"Dashboard: (http://127.0.0.1:\d+)/", said)[1]
            assert get_json(f"{url}/api/v1/obe")["state"] == "exceeded"
        finally:
            demo.send_signal(signal.SIGINT)
            demo.communicate(timeout=60)
    assert demo.returncode == 0
