import os
import socket

import pytest

from obewatch.service.systemd import notify, watchdog_interval_s


@pytest.fixture(params=["file", "abstract"])
def manager(request, tmp_path, monkeypatch):
    name = str(tmp_path / "n")
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener:
        listener.bind(name if request.param == "file" else f"\0{name}")
        listener.settimeout(5)
        monkeypatch.setenv("NOTIFY_SOCKET", name if request.param == "file" else f"@{name}")
        yield listener


def test_a_status_stays_one_assignment(manager):
    notify("STATUS=월성\nREADY=1")
    assert manager.recv(4096).decode() == "STATUS=월성 READY=1"


def test_a_manager_that_does_not_listen_holds_nothing_up(manager, caplog):
    for _ in range(10_000):
        notify("WATCHDOG=1")
        if caplog.records:
            break
    assert "cannot tell systemd WATCHDOG" in caplog.text


def test_without_systemd_nothing_happens(monkeypatch, caplog):
    monkeypatch.delenv("NOTIFY_SOCKET", raising=False)
    notify("READY=1")
    assert not caplog.records


@pytest.mark.parametrize(
    ("deadline_us", "whose", "interval_s"),
    [
        ("15000000", "ours", 5.0),
        ("15000000", "unnamed", 5.0),
        ("15000000", "another's", None),
        ("0", "ours", None),
        ("soon", "ours", None),
        ("", "unnamed", None),
    ],
)
def test_the_watchdog_interval(monkeypatch, deadline_us, whose, interval_s):
    monkeypatch.setenv("WATCHDOG_USEC", deadline_us)
    monkeypatch.setenv("WATCHDOG_PID", str(os.getpid() if whose == "ours" else os.getppid()))
    if whose == "unnamed":
        monkeypatch.delenv("WATCHDOG_PID")
    assert watchdog_interval_s() == interval_s
