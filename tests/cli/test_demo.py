import os
import re
import signal
import subprocess
import sys

from tests.outputs.paging.rig import get_json
from tests.support.needs import obewatch, program


def test_a_fault_is_called_one_a_small_earthquake_is_cleared_and_a_large_one_exceeds(tmp_path):
    environment = os.environ | {"TMPDIR": str(tmp_path)}
    result = obewatch("demo", "--speed", 50, "--exit-when-done", cwd=tmp_path, env=environment)
    assert (result.returncode, result.stderr) == (0, "")
    states = re.findall(r"^obe +state=(\w+)", result.stdout, re.MULTILINE)
    assert states == ["normal", *["pending", "normal"] * 2, "pending", "exceeded"]
    fault, small, large = re.split(r"closed, verdict=", result.stdout)[1:]
    assert fault.startswith("not_exceeded")
    assert "HNE moved alone" in fault
    assert "It is disregarded, since the ground was still at XX.RB..HN" in fault
    assert not re.search(r"^(alarm|health) +.*XX.TURB..HN:", result.stdout, re.MULTILINE)
    assert small.startswith("not_exceeded")
    assert "OBE level" in small.partition("state=pending")[0]
    assert "SSE not_exceeded" in small
    assert large.startswith("exceeded")
    assert "SSE exceeded above 10 Hz" in large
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
            hint = re.search(r"try mbpoll (.*)", said)[1].split()
            polled = subprocess.run(
                [program("mbpoll"), "-1", *hint], capture_output=True, text=True
            )
            assert "".join(re.findall(r"^\[\d\]:\s+(\d)", polled.stdout, re.MULTILINE)) == "101001"
        finally:
            demo.send_signal(signal.SIGINT)
            demo.communicate(timeout=60)
    assert demo.returncode == 0
