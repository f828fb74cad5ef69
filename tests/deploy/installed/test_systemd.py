"""The manual's steps, taken from the page, on new machines under real systemd."""

import subprocess
from contextlib import ExitStack, contextmanager
from types import SimpleNamespace

import pytest

from obewatch.groundmotion.synthetic import station_xml
from tests.deploy.installed.machine import booted
from tests.deploy.installed.network import (
    OLD_RECORDS,
    Recorder,
    act,
    api,
    fetch,
    judge_an_earthquake,
    latches,
    stored,
)
from tests.deploy.manual import blocks, edited
from tests.outputs.paging.rig import webhook_server
from tests.support import quakes
from tests.support.broker import Broker, Subscriber
from tests.support.needs import ROOT, wait_for

RELEASE = "9f8c996"
(BACKUP,), (RESTORE,) = blocks("Backup"), blocks("Restore")


@contextmanager
def installed(folder, checkouts):
    """A site that has followed the installation steps from the first of these checkouts."""
    install, init, start = blocks("Install at a site")
    with ExitStack() as stack:
        machine = stack.enter_context(booted(folder / "root", checkouts))
        recorder, pager = stack.enter_context(Recorder()), stack.enter_context(webhook_server())
        stack.callback((broker := Broker(folder).start()).stop)
        stack.callback((heard := Subscriber(broker.port)).close)

        machine.run(install, f"/root/{next(iter(checkouts))}")
        etc = machine.root / "etc/obewatch"
        (etc / "station.xml").write_bytes(station_xml(quakes.quiet(1)))
        machine.run(init)
        machine.run(f"echo json://{pager.address}/sms > sms.url", "/etc/obewatch")
        reviewed = {
            'data_dir = "data"': 'data_dir = "/var/lib/obewatch"',
            "# [mqtt]\n# host": "[mqtt]\nhost",
            "# port = 1883": f"port = {broker.port}",
        }
        route = '\n[[paging.apprise]]\nname = "sms"\nurl_file = "sms.url"\n'
        text = edited((etc / "site.toml").read_text(), reviewed)
        (etc / "site.toml").write_text(text + route + OLD_RECORDS)
        machine.run(start)
        assert pager.got("sms")[0]["title"].startswith("TEST")

        data = machine.root / "var/lib/obewatch"
        token = (data / "token").read_text().strip()
        yield SimpleNamespace(
            machine=machine, recorder=recorder, pager=pager, heard=heard, data=data, token=token
        )


@pytest.fixture(scope="class")
def plant(tmp_path_factory):
    with installed(tmp_path_factory.mktemp("new"), {"new": ROOT}) as plant:
        plant.machine.run(BACKUP)  # there is no event to copy yet
        plant.event_id = judge_an_earthquake(plant.recorder)
        act("ack", plant.token)
        yield plant


class TestANewSite:
    """These share one machine, and each leaves its daemon running."""

    def test_the_verdict_reaches_the_broker_the_pager_and_systemd(self, plant):
        plant.heard.wait("obe", state="exceeded", event_id=plant.event_id)
        assert "OBE EXCEEDED at plant" in [page["title"] for page in plant.pager.got("sms")]
        assert plant.machine.unit("StatusText") == "OBE exceeded"
        assert plant.machine.unit("UnitFileState") == "enabled"
        assert "Traceback" not in plant.machine.log

    def test_the_daemon_found_its_kernels_compiled(self, plant):
        assert "Compiling" not in plant.machine.log
        assert not list(plant.machine.root.glob("var/cache/obewatch/**/*.nbc"))

    def test_the_daemon_is_confined(self, plant):
        pid = plant.machine.unit("MainPID")
        lines = plant.machine.run(f"cat /proc/{pid}/status").splitlines()
        status = dict(line.split(":\t") for line in lines)
        assert (status["Seccomp"], status["NoNewPrivs"], int(status["CapBnd"], 16)) == ("2", "1", 0)
        assert "0" not in status["Uid"].split()
        as_it_sees = f"nsenter --mount --target={pid}"
        assert plant.machine.run(f"{as_it_sees} ls -A /root") == ""
        refusal = plant.machine.run(f"{as_it_sees} touch /etc/obewatch/new", check=False)
        assert "Read-only file system" in refusal

    def test_the_watchdog_restarts_a_frozen_daemon_with_its_latch(self, plant):
        machine, before = plant.machine, latches()
        # The broker keeps the verdict too, but only the disk knows of the acknowledgement.
        assert before[plant.event_id] == "latched_acknowledged"
        frozen = machine.unit("MainPID")
        machine.run(f"kill -STOP {frozen}")
        wait_for(lambda: "Watchdog timeout" in machine.log, "the watchdog")
        wait_for(lambda: fetch("/readyz"), "the new daemon")
        assert machine.unit("MainPID") != frozen
        assert "most recent call first" in machine.log  # each thread's stack
        assert (api("/obe")["state"], latches()) == ("exceeded", before)
        wait_for(lambda: "downtime" in [alarm["kind"] for alarm in api("/alarms")], "downtime")

    def test_a_backup_is_restored_and_a_later_verdict_is_not_lost(self, plant):
        before = stored(plant.event_id)
        plant.machine.run(BACKUP)
        act("reset", plant.token)
        later = judge_an_earthquake(plant.recorder)
        plant.machine.run(f"rm -r events/{plant.event_id} token", "/var/lib/obewatch")

        plant.machine.run(RESTORE)
        assert stored(plant.event_id) == before
        assert latches()[plant.event_id] == "latched_acknowledged"
        wait_for(lambda: later in latches(), "the later verdict")
        assert list(plant.data.glob(f"replaced-*/events/{later}/report.html"))
        act("ack", plant.token)  # the token is the old one, and the database can be written
        assert "storage" not in [alarm["kind"] for alarm in api("/alarms")]

    def test_a_restore_from_no_backup_leaves_the_daemon_running(self, plant):
        pid, mistyped = plant.machine.unit("MainPID"), edited(RESTORE, {"latest": "lastest"})
        assert "No such file" in plant.machine.run(f"set +e\n{mistyped}", check=False)
        assert plant.machine.unit("MainPID") == pid

    def test_a_wrong_site_file_is_not_tried_again_and_again(self, plant):
        machine = plant.machine
        machine.run("echo 'mistake = 1' >> /etc/obewatch/site.toml")
        machine.run("systemctl restart obewatch", check=False)
        assert (machine.unit("ActiveState"), machine.unit("ExecMainStatus")) == ("failed", "2")
        assert "mistake" in machine.log
        machine.run("sed -i '$d' /etc/obewatch/site.toml; systemctl start obewatch")


def test_an_upgrade_from_the_release_keeps_everything_and_can_be_undone(tmp_path):
    (old := tmp_path / "old").mkdir()
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=old, check=True)
    prepare, change_over = blocks("Upgrade")
    with installed(tmp_path, {"old": old, "new": ROOT}) as plant:
        machine, first = plant.machine, judge_an_earthquake(plant.recorder)
        act("ack", plant.token)
        document, files = stored(first)

        def check(release, expected_latches):
            assert release in machine.run(f"cat /proc/{machine.unit('MainPID')}/cmdline")
            assert (api("/obe")["state"], latches()) == ("exceeded", expected_latches)
            assert stored(first)[0]["exceeded_at"] == document["exceeded_at"]
            assert stored(first)[1] == files

        assert "Compiling" in machine.run(prepare, "/root/new")
        machine.run(BACKUP)
        machine.run(change_over, "/root/new")
        assert "Compiling" not in machine.log
        check("release-2", {first: "latched_acknowledged"})

        second = judge_an_earthquake(plant.recorder)
        plant.heard.wait("event", event_id=second, verdict="exceeded")
        machine.run(edited(change_over, {"release-2": "release-1"}), "/root/old", check=False)
        assert "run the newer release, or restore a backup" in machine.log
        machine.run(RESTORE)
        # The recorder still holds what came after the backup, so that is judged again.
        wait_for(lambda: latches().get(second) == "latched_unacknowledged", "the second verdict")
        check("release-1", {first: "latched_acknowledged", second: "latched_unacknowledged"})
        assert list(plant.data.glob(f"replaced-*/events/{second}/report.html"))
        assert "Traceback" not in machine.log
