"""A real Mosquitto on loopback, and a subscriber that keeps all it hears."""

import getpass
import json
import subprocess
import time
import uuid
from typing import NamedTuple

import paho.mqtt.client as paho

from tests.support.needs import free_port, listening, program, wait_for


class Broker:
    def __init__(self, folder, settings="allow_anonymous true"):
        """It keeps its sessions over a restart, so a subscriber misses nothing that it took."""
        self.port, self.process = free_port(), None
        self._file = folder / "mosquitto.conf"
        self._file.write_text(
            f"user {getpass.getuser()}\npersistence true\npersistence_location {folder}/\n"
            f"max_queued_messages 1000000\nset_tcp_nodelay true\n"
            f"listener {self.port} 127.0.0.1\n{settings}\n"
        )

    def start(self):
        command = [program("mosquitto"), "-c", self._file]
        self.process = subprocess.Popen(command, stderr=subprocess.DEVNULL)
        wait_for(lambda: listening(self.port), "Mosquitto")
        return self

    def stop(self):
        if self.process:
            self.process.terminate()
            self.process.wait()


class Heard(NamedTuple):
    topic: str
    body: dict
    qos: int
    retained: bool
    at_s: float


class Subscriber:
    def __init__(self, port, topic="obewatch/#", prepare=lambda client: None, client_id=None):
        self.heard, subscribed = [], []
        self._client = client = paho.Client(
            paho.CallbackAPIVersion.VERSION2, client_id or uuid.uuid4().hex, clean_session=False
        )
        client.on_connect = lambda *_: client.subscribe(topic, 1)
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.on_message = self._hear
        client.reconnect_delay_set(0.05, 0.2)
        prepare(client)
        client.connect("127.0.0.1", port)
        client.loop_start()
        wait_for(lambda: subscribed, "the subscription")

    def subscribe(self, topic):
        self._client.subscribe(topic, 1)

    def _hear(self, _client, _data, message):
        at_s, body = time.perf_counter(), json.loads(message.payload)
        self.heard.append(Heard(message.topic, body, message.qos, message.retain, at_s))

    def all(self, topic, /, **fields):
        """Payloads of `obe`, `event`, `alarm`, `live` and so on, with these values."""
        return [
            message.body
            for message in list(self.heard)
            if message.topic.split("/")[3] == topic and fields.items() <= message.body.items()
        ]

    def wait(self, topic, /, count=1, **fields):
        """The `count`th such payload, once it has come."""
        return wait_for(lambda: self.all(topic, **fields)[count - 1 :], f"{topic} with {fields}")[0]

    def wait_for_connections(self, count):
        """Until daemons have announced this many."""

        def made():
            return {status["connected_at"] for status in self.all("status", online=True)}

        wait_for(lambda: len(made()) >= count, f"{count} connections")

    def states(self):
        """The OBE states in order, without repeats."""
        states = [body["state"] for body in self.all("obe")]
        return [state for n, state in enumerate(states) if not n or state != states[n - 1]]

    def close(self):
        self._client.disconnect()
        self._client.loop_stop()
