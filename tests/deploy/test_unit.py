import os
import re
import socket
import subprocess
import sys
from pathlib import Path

import psutil
import pytest

from tests.deploy import confine
from tests.outputs.paging.rig import webhook_server
from tests.support import quakes
from tests.support.needs import program, wait_for


def analyze(*arguments):
    command = [program("systemd-analyze"), *arguments]
    return subprocess.run(command, capture_output=True, text=True, timeout=60)


def test_its_exposure_is_2_5_or_better():
    report = analyze("security", "--offline=true", confine.UNIT).stdout
    assert float(re.search(r"exposure level for obewatch.service: ([\d.]+)", report)[1]) <= 2.5


def test_systemd_understands_every_line(tmp_path):
    unit = tmp_path / confine.UNIT.name
    unit.write_text(re.sub(r"ExecStart=\S+", "ExecStart=/bin/true", confine.UNIT.read_text()))
    result = analyze("verify", unit)
    assert result.returncode == 0
    assert unit.name not in result.stderr


@pytest.fixture
def confined(tmp_path):
    """The start of a command that runs under the unit's hardening, and can write in tmp_path."""
    program("systemd-analyze")
    unshare = [program("unshare"), *confine.NAMESPACES]
    if subprocess.run([*unshare, "mount", "--bind", tmp_path, tmp_path]).returncode:
        pytest.skip("user namespaces are not allowed")
    return [*unshare, sys.executable, confine.__file__, tmp_path]


def test_a_cold_start_judges_pages_and_reports_under_the_hardening(site, heard, confined, tmp_path):
    cache = tmp_path / "cache"
    cache.mkdir()
    environment = dict(
        line.replace("/var/cache/obewatch", str(cache)).split("=")
        for line in confine.settings("Environment")
    )
    environment |= {"HOME": "/nonexistent", "TMPDIR": str(tmp_path), "WATCHDOG_USEC": "600000"}
    environment |= {"NUMBA_CACHE_DIR": str(cache / "kernels")}  # so that it must compile
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager, webhook_server() as webhook:
        manager.bind(notify_socket := str(tmp_path / "notify"))
        manager.settimeout(60)
        environment |= {"NOTIFY_SOCKET": notify_socket, "SMS": f"json://{webhook.address}/sms"}
        site.settings["paging"] = {"apprise": [{"name": "sms", "url_env": "SMS"}]}
        site.settings["mqtt"]["host"] = "localhost"  # a name, so that the resolver is used too
        site.start(before=confined, env=os.environ | environment)

        assert site.log.count("Compiling") == 1
        process = Path(f"/proc/{site.process.pid}")
        status = dict(line.split(":\t") for line in (process / "status").read_text().splitlines())
        assert (status["Seccomp"], status["NoNewPrivs"], int(status["CapEff"], 16)) == ("2", "1", 0)
        assert os.statvfs(process / "root").f_flag & os.ST_RDONLY

        told = iter(lambda: manager.recv(4096).decode(), None)
        assert "READY=1" in told
        assert "WATCHDOG=1" in told
        site.feed.send(quakes.strong())
        assert "STATUS=OBE exceeded" in told
        heard.wait("obe", state="exceeded")
        assert wait_for(lambda: webhook.got("sms"))[0]["title"] == "OBE EXCEEDED at plant"

        def reported():
            assert next(told) != "STOPPING=1"  # reading also keeps the socket from filling
            assert "could not be made" not in site.log
            return list(site.data.glob("events/*/report.html"))

        wait_for(reported, "the report", 200)
        assert psutil.Process(site.process.pid).memory_info().rss < 230e6  # no compiler stayed
        assert site.stop() == 0
        assert "STOPPING=1" in told
    assert list(cache.glob("kernels/*/*.nbc"))
    assert list(cache.glob("matplotlib/fontlist*"))
