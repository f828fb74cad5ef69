"""Debian's RabbitMQ, which speaks only MQTT 3.1.1 and hangs up on what it denies.

It is slow to start, so there is one test.
"""

import base64
import hashlib
import json
import os
import subprocess
from contextlib import ExitStack, closing

import psutil
import pytest

from obewatch.core.alarm_kinds import AlarmKind
from tests.outputs.mqtt.rig import publishing
from tests.outputs.paging.rig import serving, until
from tests.support.broker import Subscriber
from tests.support.needs import free_port, listening, program, wait_for

PASSWORD = "only-for-this-test"
READS = {"publish-only": "^$", "full": ".*"}


def definitions():
    hashed = base64.b64encode(b"salt" + hashlib.sha256(b"salt" + PASSWORD.encode()).digest())
    return {
        "vhosts": [{"name": "/"}],
        "users": [{"name": name, "password_hash": hashed.decode(), "tags": ""} for name in READS],
        "permissions": [
            {"user": name, "vhost": "/", "configure": read, "write": ".*", "read": read}
            for name, read in READS.items()
        ],
    }


@pytest.fixture
def rabbitmq(tmp_path):
    """Its MQTT port. The program on the PATH is a wrapper that would use the system's folders."""
    server, epmd = program("/usr/lib/rabbitmq/bin/rabbitmq-server"), program("epmd")
    port, epmd_port = free_port(), free_port()
    (tmp_path / "plugins").write_text("[rabbitmq_mqtt].")
    (tmp_path / "definitions.json").write_text(json.dumps(definitions()))
    (tmp_path / "rabbitmq.conf").write_text(
        f"listeners.tcp = none\nmqtt.listeners.tcp.1 = 127.0.0.1:{port}\n"
        f"mqtt.allow_anonymous = false\nload_definitions = {tmp_path}/definitions.json\n"
    )
    environment = {
        "PATH": os.environ["PATH"],
        "HOME": tmp_path,
        "LANG": "C.UTF-8",
        "RUNNING_UNDER_SYSTEMD": "true",  # so that the script becomes the server
        "ERL_EPMD_ADDRESS": "127.0.0.1",
        "ERL_EPMD_PORT": str(epmd_port),
        "RABBITMQ_NODENAME": "test@localhost",
        "RABBITMQ_DIST_PORT": str(free_port()),
        "RABBITMQ_SERVER_ADDITIONAL_ERL_ARGS": "+S 1 +sbwt none +sbwtdcpu none +sbwtdio none "
        "-start_epmd false -kernel inet_dist_use_interface {127,0,0,1}",
        "RABBITMQ_CONF_ENV_FILE": tmp_path / "absent",
        "RABBITMQ_CONFIG_FILE": tmp_path / "rabbitmq.conf",
        "RABBITMQ_ENABLED_PLUGINS_FILE": tmp_path / "plugins",
        "RABBITMQ_MNESIA_BASE": tmp_path / "mnesia",
        "RABBITMQ_LOG_BASE": tmp_path,
        "RABBITMQ_LOGS": "-",
    }
    with ExitStack() as stack:
        names = [epmd, "-address", "127.0.0.1", "-port", epmd_port]
        processes = [stack.enter_context(serving(names, epmd_port, tmp_path))]
        processes.append(node := subprocess.Popen([server], env=environment, cwd=tmp_path))
        stack.callback(node.wait)
        stack.callback(node.kill)
        wait_for(lambda: listening(port) or node.poll() is not None, "RabbitMQ", 240)
        sockets = [each for p in processes for each in psutil.Process(p.pid).net_connections()]
        assert {each.laddr.ip for each in sockets} <= {"127.0.0.1", "::1"}
        yield port


async def test_a_publish_only_login_publishes_after_a_restart(
    tmp_path, rabbitmq, monkeypatch, caplog
):
    monkeypatch.setenv("PASSWORD", PASSWORD)
    options = {"port": rabbitmq, "password_env": "PASSWORD", "crashed": True}
    display = Subscriber(rabbitmq, prepare=lambda client: client.username_pw_set("full", PASSWORD))
    with closing(display):
        async with publishing(tmp_path / "a", username="publish-only", **options) as daemon:
            daemon.raise_blind()
            await until(lambda: display.all("alarm", kind="blind"))
            assert display.states() == ["normal", "blind"]
            assert display.all("status")[-1]["state"] == "blind"
            daemon.monitor.alarms.set(AlarmKind.OBE_EXCEEDED, "e", "CAV", event_id="e")
            await daemon.settle()
            assert (daemon.publisher.connections, daemon.publisher.trouble) == (1, None)
        assert "publishing without it" in caplog.text

        # A login that may subscribe reads back the verdict that its empty data folder lacks.
        async with publishing(tmp_path / "b", username="full", **options) as daemon:
            assert daemon.monitor.obe.state == "exceeded"
