"""The Dockerfile, built and run by buildah, as the daemon of the Compose stack."""

import json
import os
import shlex
import shutil
import subprocess
from contextlib import ExitStack
from pathlib import Path

import psutil
import pytest
import yaml

from tests.deploy.installed.cache import debian_root, wheels
from tests.deploy.installed.network import (
    OLD_RECORDS,
    Recorder,
    act,
    api,
    fetch,
    judge_an_earthquake,
    latches,
    private_network,
    stored,
)
from tests.deploy.manual import blocks, edited
from tests.deploy.servers import shipped_mosquitto
from tests.outputs.paging.rig import Alertmanager, webhook_server
from tests.support.broker import Subscriber
from tests.support.needs import ROOT, program, wait_for


@pytest.fixture
def buildah(tmp_path):
    """The start of a command, with storage of its own that holds the image `obewatch`."""
    storage = tmp_path / "storage"
    command = [program("buildah"), "--storage-driver=vfs", f"--root={storage}/images"]
    command += [f"--runroot={storage}/run"]
    # Debian's Python stands in for the base image, and a folder of wheels for the package index.
    base, links = debian_root("python3-venv", "python-is-python3"), wheels(ROOT)
    for arguments in [
        "from --name base scratch",
        f"add --quiet base {shlex.quote(str(base))} /",
        "config --env PATH=/usr/sbin:/usr/bin --env PIP_NO_INDEX=1 base",
        "config --env PIP_FIND_LINKS=/wheels base",
        "commit --quiet --rm base base",
        "bud --isolation chroot --format docker --pull-never --build-arg BASE=localhost/base "
        f"--volume {shlex.quote(str(links))}:/wheels:ro --tag obewatch .",
    ]:
        subprocess.run([*command, *shlex.split(arguments)], cwd=ROOT, check=True)
    yield command
    shutil.rmtree(storage)


class Service:
    """The image, with the mounts that compose.yml gives it, in the caller's network."""

    def __init__(self, buildah, stack):
        def output(*arguments):
            return subprocess.check_output([*buildah, *arguments], text=True).strip()

        self._stack, self._process = stack, None
        self.config = json.loads(output("inspect", "--type=image", "obewatch"))["Docker"]["config"]
        container = output("from", "--pull-never", "obewatch")
        self.root = Path(output("mount", container))
        # Unlike Docker, buildah may lay a volume of its own over the one that it is given.
        output("config", *(f"--volume={path}-" for path in self.config["Volumes"]), container)
        compose = yaml.safe_load((stack / "compose.yml").read_text())
        service, mounts = compose["services"]["obewatch"], []
        self.volumes = stack.parent / "volumes"
        self.volumes.mkdir()
        for source, target, *mode in (volume.split(":") for volume in service["volumes"]):
            folder = stack / source
            if source in compose["volumes"]:
                # Docker gives a new volume the owner and mode of the image's folder.
                folder = self.volumes / source
                subprocess.run(["cp", "-a", f"{self.root}{target}", folder], check=True)
            mounts.append(":".join([str(folder), target, *mode]))
        for name in service["secrets"]:
            mounts.append(f"{stack / compose['secrets'][name]['file']}:/run/secrets/{name}:ro")
        subprocess.run(["cp", "-a", self.root / "tmp", self.volumes], check=True)
        mounts.append(f"{self.volumes}/tmp:/tmp")
        (hosts := stack.parent / "hosts").write_text(
            f"127.0.0.1 localhost recorder {' '.join(compose['services'])}\n"
        )
        mounts.append(f"{hosts}:/etc/hosts:ro")
        self.run = [*buildah, "run", "--isolation=chroot", "--cap-drop=ALL", "--no-hosts"]
        self.run += [*(f"--volume={mount}" for mount in mounts), container, "--"]

    def start(self):
        command = self.config["Entrypoint"] + self.config["Cmd"]
        self._process = subprocess.Popen([*self.run, *command], stdin=subprocess.DEVNULL)
        wait_for(lambda: self._process.poll() is not None or fetch("/readyz"), "the daemon", 600)
        assert self._process.poll() is None
        family = psutil.Process(self._process.pid).children(recursive=True)
        self.daemon = next(process for process in family if process.name() == "obewatch")

    def stop(self):
        if self._process and self._process.poll() is None:
            for process in psutil.Process(self._process.pid).children(recursive=True):
                if process.name() == "obewatch":
                    process.terminate()
        return self._process and self._process.wait(60)

    def healthy(self):
        _, *command = self.config["Healthcheck"]["Test"]
        return subprocess.run([*self.run, *command], capture_output=True).returncode == 0

    def follow(self, steps):
        """The manual's steps, with a shell function in the place of `docker compose`."""
        run, pid = shlex.join(self.run), self.daemon.pid
        docker = f"""docker() {{ case "$*" in
            "compose exec obewatch "*) {run} "${{@:4}}";;
            "compose exec -T obewatch "*) {run} "${{@:5}}";;
            "compose run --rm --no-deps -T --entrypoint sh obewatch "*) {run} sh "${{@:9}}";;
            "compose stop obewatch") kill {pid}; tail --pid={pid} -f /dev/null;;
            "compose up --detach") touch ../up;;
            *) echo "no stand-in for: docker $*"; exit 1;;
        esac; }}"""
        steps = steps.replace("/backup/", f"{self._stack.parent}/backup/")
        subprocess.run(
            ["bash", "-ec", f"{docker}\n{steps}"],
            cwd=self._stack,
            stdin=subprocess.DEVNULL,
            check=True,
        )
        if (up := self._stack.parent / "up").exists():
            up.unlink()
            assert self.stop() == 0
            self.start()


def files_in(root):
    paths = (Path(folder, name) for folder, _, names in os.walk(root) for name in names)
    return {path: path.lstat().st_mtime_ns for path in paths}


def test_the_image_judges_an_earthquake_and_is_backed_up_and_restored(buildah, stack, tmp_path):
    site_file = stack / "obewatch/site.toml"
    site_file.write_text(
        edited(site_file.read_text(), {"seedlink.invalid": "recorder"}) + OLD_RECORDS
    )
    token, password = (
        (stack / "secrets" / name).read_text() for name in ("api-token", "mqtt-control-room")
    )
    test_page = blocks("Containers")[0].splitlines()[-1]
    backup, restore = blocks("Backup with Compose")
    service = Service(buildah, stack)
    with ExitStack() as running:
        running.enter_context(private_network())
        recorder, pager = running.enter_context(Recorder()), running.enter_context(webhook_server())
        running.enter_context(shipped_mosquitto(stack, 1883))
        alertmanager = Alertmanager(tmp_path / "alertmanager", pager)
        alertmanager.port, alertmanager.address = 9093, "127.0.0.1:9093"
        running.enter_context(alertmanager.running())
        heard = Subscriber(1883, prepare=lambda c: c.username_pw_set("control-room", password))
        running.callback(heard.close)

        def paged():
            return [page["commonLabels"]["alertname"] for page in pager.got("control-room")]

        assert not service.healthy()
        image_files = files_in(service.root)
        running.callback(service.stop)
        service.start()
        assert service.healthy()
        assert service.daemon.uids().effective == 10001
        service.follow(test_page)
        wait_for(lambda: any(name.startswith("TEST") for name in paged()), "the test page")
        service.follow(backup)  # there is no event to copy yet

        event_id = judge_an_earthquake(recorder)
        heard.wait("obe", state="exceeded", event_id=event_id)
        wait_for(lambda: "ObewatchObeExceeded" in paged(), "the page")

        act("ack", token)
        before, data = stored(event_id), service.volumes / "obewatch-data"
        service.follow(backup)
        act("reset", token)
        shutil.rmtree(data / "events")
        service.follow(restore)
        assert stored(event_id) == before
        assert latches() == {event_id: "latched_acknowledged"}
        assert "storage" not in [alarm["kind"] for alarm in api("/alarms")]
        assert list(data.glob("replaced-*/obewatch.db"))
        assert (tmp_path / "backup/latest/deploy/secrets/api-token").read_text() == token

        assert service.stop() == 0
        assert not list(service.volumes.rglob("*.nbc"))  # the image's own kernels served
        assert files_in(service.root) == image_files  # so its root can be read-only
