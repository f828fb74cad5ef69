"""The Compose stack's parts, without a container engine."""

import json
import re
import shlex
import subprocess
import sys
import tomllib

import paho.mqtt.client as paho
import pytest
import yaml

from obewatch.cli._probe import _broker as probe_broker
from obewatch.inputs.site_file.loader import load_config
from tests.deploy.servers import shipped_mosquitto
from tests.outputs.mqtt.rig import publishing
from tests.support import quakes
from tests.support.broker import Subscriber
from tests.support.needs import ROOT, free_port, wait_for

DEPLOY = ROOT / "deploy"
COMPOSE = yaml.safe_load((DEPLOY / "compose.yml").read_text())
DOCKERFILE = (ROOT / "Dockerfile").read_text()


@pytest.fixture
def mosquitto(stack):
    """The shipped broker's port."""
    with shipped_mosquitto(stack, port := free_port()):
        yield port


def subscriber(stack, port, user, **options):
    password = (stack / f"secrets/mqtt-{user}").read_text()
    return Subscriber(port, prepare=lambda each: each.username_pw_set(user, password), **options)


def publish(stack, port, user, topic, password=None):
    """What the broker objects to, if anything. Only MQTT 5 tells a refused publisher so."""
    answers = []
    client = paho.Client(paho.CallbackAPIVersion.VERSION2, protocol=paho.MQTTv5)
    if user:
        client.username_pw_set(user, password or (stack / f"secrets/mqtt-{user}").read_text())

    def connected(_client, _data, _flags, reason, _properties):
        answers.append(reason) if reason.is_failure else client.publish(topic, "{}", 1)

    client.on_connect = connected
    client.on_publish = lambda _client, _data, _id, reason, _properties: answers.append(reason)
    client.connect("127.0.0.1", port)
    wait_for(lambda: client.loop(0.1) is not None and answers, "the broker's answer")
    client.disconnect()
    return str(answers[0]) if answers[0].is_failure else None


def test_each_user_can_say_only_what_is_its_own(stack, mosquitto):
    for user, topic, refusal in [
        ("plant-a", "obewatch/plant/a/obe", None),
        ("plant-a", "obewatch/plant/a-drill/obe", None),
        ("plant-b", "obewatch/plant/b/live/XX.SIM..HN", None),
        ("plant-b", "obewatch/plant/a/obe", "Not authorized"),
        ("control-room", "obewatch/plant/a/obe", "Not authorized"),
        (None, "obewatch/plant/a/obe", "Not authorized"),
    ]:
        assert publish(stack, mosquitto, user, topic) == refusal
    assert publish(stack, mosquitto, "plant-a", "obewatch/plant/a/obe", "mistyped")


async def test_no_other_client_throws_the_daemon_off(stack, mosquitto, tmp_path):
    text = (stack / "obewatch/site.toml").read_text().replace("/run/secrets/", f"{stack}/secrets/")
    mqtt = tomllib.loads(text)["mqtt"] | {"host": "127.0.0.1", "port": mosquitto}
    async with publishing(tmp_path, **mqtt) as daemon:
        for client_id in ("obewatch/plant/a/", "plant-a"):
            subscriber(stack, mosquitto, "control-room", client_id=client_id).close()
        async with publishing(tmp_path / "drill", drill=True, **mqtt) as drill:
            drill.raise_blind()
            await drill.settle()
        config = daemon.monitor.config
        assert (await probe_broker(config, config.mqtt))[1] is None
        daemon.raise_blind()
        await daemon.settle()
        assert daemon.publisher.connections == 1


def health_check(port):
    command = json.loads(re.search(r"HEALTHCHECK.*?CMD (\[.*?\])\n", DOCKERFILE, re.DOTALL)[1])
    script = command[2].replace("9464", str(port))
    return subprocess.run([sys.executable, "-c", script], capture_output=True).returncode


def test_the_shipped_site_file_reaches_the_control_room(stack, mosquitto, new_site):
    site = new_site()
    text = (stack / "obewatch/site.toml").read_text().replace("/run/secrets/", f"{stack}/secrets/")
    shipped = tomllib.loads(text)
    site.settings["mqtt"] = shipped["mqtt"] | {"host": "127.0.0.1", "port": mosquitto}
    site.settings["http"]["token_file"] = shipped["http"]["token_file"]
    assert health_check(site.port) == 1
    site.start()
    assert health_check(site.port) == 0
    site.feed.send(quakes.strong())
    for user in ("control-room", "plant-a"):  # a daemon reads its own verdict after a crash
        heard = subscriber(stack, mosquitto, user)
        try:
            assert heard.wait("obe", state="exceeded")["site"] == shipped["site"]["name"]
        finally:
            heard.close()


def test_secrets_are_private_and_a_second_run_keeps_them(stack):
    folder = stack / "secrets"
    before = (folder / "mqtt-plant-a").read_text()
    with (stack / "mosquitto/acl").open("a") as acl:
        acl.write("user annunciator\r\ntopic read obewatch/+/+/obe\r\n")
    subprocess.run([stack / "make-secrets.sh"], check=True)
    hashes = (folder / "mosquitto-passwords").read_text()
    assert (folder / "mqtt-plant-a").read_text() == before
    assert len(before) == 48
    assert before not in hashes
    assert "annunciator:$" in hashes
    assert folder.stat().st_mode & 0o777 == 0o700


def test_compose_mounts_what_exists_and_confines_every_service(stack):
    assert all((stack / secret["file"]).is_file() for secret in COMPOSE["secrets"].values())
    for name, service in COMPOSE["services"].items():
        assert (service["read_only"], service["cap_drop"]) == (True, ["ALL"])
        assert all(port.startswith("127.0.0.1:") for port in service["ports"])
        for source, *_ in (volume.split(":") for volume in service["volumes"]):
            assert source in COMPOSE["volumes"] or (stack / source).is_dir()
        own_files = [path.read_text() for path in (stack / name).rglob("*") if path.is_file()]
        wanted = re.findall(r"/run/secrets/([\w-]+)", f"{own_files}{service}")
        assert set(wanted) == set(service.get("secrets", []))


def test_the_site_file_agrees_with_the_other_services():
    config = load_config(DEPLOY / "obewatch/site.toml")
    services = COMPOSE["services"]
    for host, port in [
        (config.mqtt.host, config.mqtt.port),
        config.paging.alertmanager[0].address.split(":"),
        ("obewatch", config.http.listen.split(":")[1]),
    ]:
        assert services[host]["ports"][0].endswith(f":{port}")
    assert f"obewatch-data:{config.site.data_dir}" in services["obewatch"]["volumes"]


def test_the_image_is_built_from_what_the_context_lets_in():
    copied = {
        source
        for line in re.findall(r"^COPY (?!--from)(.*)", DOCKERFILE, re.MULTILINE)
        for source in shlex.split(line)[:-1]
    }
    let_in = re.findall(r"^!(.*)", (ROOT / ".dockerignore").read_text(), re.MULTILINE)
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())
    wheel = project["tool"]["hatch"]["build"]["targets"]["wheel"]
    needed = [project["project"]["readme"], *wheel["packages"], *wheel.get("force-include", [])]
    assert copied == set(let_in)
    assert all((ROOT / source).exists() for source in copied)
    assert {path.split("/")[0] for path in needed} <= copied
