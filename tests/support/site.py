"""The real daemon in a process of its own, with a SeedLink server that the test feeds.

def test_it(site, heard):  # fixtures; `heard` is a subscriber to the site's Mosquitto
    site.start()
    site.feed.send(quakes.strong())
    heard.wait("obe", state="exceeded")
"""

import asyncio
import json
import subprocess
import sys
import threading
import urllib.error
import urllib.request
from contextlib import suppress

import psutil
from prometheus_client.parser import text_string_to_metric_families

from obewatch.groundmotion.synthetic import COUNTS_PER_G, SENSOR
from obewatch.inputs.miniseed import encode
from obewatch.rehearsal.replay.server import ReplayServer
from tests.support.needs import free_port, listening, wait_for
from tests.support.quakes import in_order

_DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def records_of(packets, seconds=1.0):
    return [record for packet in in_order(packets, seconds) for record in encode(packet)]


class Feed:
    """A ReplayServer on a thread, or a `server` from tests.support.servers."""

    def __init__(self, port=0, server=None, **options):
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self.server = server or ReplayServer(port=port, speed=0, **options)
        self._await(self.server.__aenter__())
        self.port = self.server.port

    def _await(self, coroutine):
        return asyncio.run_coroutine_threadsafe(coroutine, self._loop).result(30)

    def call(self, function):
        async def calling():
            return function()

        return self._await(calling())

    def send(self, packets):
        """Packets are cut into seconds and interleaved. Gives the number of records."""
        return self.send_records(records_of(packets))

    def send_records(self, records):
        self.call(lambda: [self.server.append(record) for record in records])
        return len(records)

    def forget(self):
        self.call(self.server.forget)

    def drop_clients(self):
        self.call(self.server.drop_clients)

    def close(self):
        if self._thread.is_alive():
            self._await(self.server.__aexit__())
            self._loop.call_soon_threadsafe(self._loop.stop)
            self._thread.join()
            self._loop.close()


def toml(settings):
    def value(item):
        if isinstance(item, dict):
            return "{" + ", ".join(f"{json.dumps(k)} = {value(v)}" for k, v in item.items()) + "}"
        if isinstance(item, list):
            return "[" + ", ".join(map(value, item)) + "]"
        return json.dumps(item, ensure_ascii=False, default=str)

    return "".join(f"{key} = {value(item)}\n" for key, item in settings.items())


class Site:
    """Change `settings`, which mirror the site file, before `start`."""

    def __init__(self, folder, feed, broker=None, instance="a"):
        folder.mkdir(exist_ok=True)
        self.feed, self._broker, self.port, self.process = feed, broker, free_port(), None
        self.file, self.data, self._lines = folder / "site.toml", folder / "data", []
        self.url = f"http://127.0.0.1:{self.port}"
        self.settings = {
            "site": {"name": "plant", "instance": instance, "data_dir": "data"},
            "obe": {"design_pga_g": 0.1},
            # The records are old, and a test may leave the feed idle.
            "health": {"late_after_s": 1e10, "stale_after_s": 120.0},
            "storage": {"min_free_mb": 0},
            "sources": [
                {"name": "main", "address": f"127.0.0.1:{feed.port}", "reconnect_max_s": 0.2}
            ],
            "sensors": [{"id": SENSOR, "counts_per_g": COUNTS_PER_G}],
            "http": {"listen": f"127.0.0.1:{self.port}"},
        }
        if broker:
            self.settings["mqtt"] = {"host": "127.0.0.1", "port": broker.port}

    def write(self):
        self.file.write_text(toml(self.settings), encoding="utf-8")
        return self.file

    def launch(self, before=(), **options):
        command = [*before, sys.executable, "-m", "obewatch", "run", "--config", self.write()]
        self.process = subprocess.Popen(command, stderr=subprocess.PIPE, **options)
        self._reader = threading.Thread(target=self._read, args=[self.process.stderr], daemon=True)
        self._reader.start()

    def _read(self, stream):
        with stream:
            for line in stream:
                self._lines.append(line.decode())

    def start(self, **options):
        """Returns once the daemon is watching, and has reached its broker if that is up."""
        signs = ["ready: watching"]
        if self._broker and listening(self._broker.port):
            signs.append("connected to the MQTT broker")
        before = {sign: self.log.count(sign) for sign in signs}
        self.launch(**options)

        def ready():
            assert self.process.poll() is None, self.log
            return all(self.log.count(sign) > count for sign, count in before.items())

        wait_for(ready, "the daemon to start", 240)
        return self

    def kill(self):
        """As a supervisor would, this also ends a report that the daemon is drawing."""
        if self.process and self.process.poll() is None:
            daemon = psutil.Process(self.process.pid)
            for process in [daemon, *daemon.children()]:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            self.process.wait()

    def stop(self):
        self.process.terminate()
        code = self.process.wait(30)
        self._reader.join()
        return code

    @property
    def log(self):
        return "".join(self._lines)

    @property
    def token(self):
        return (self.data / "token").read_text().strip()

    def fetch(self, path, **options):
        """The status, the headers and the bytes."""
        try:
            with _DIRECT.open(
                urllib.request.Request(self.url + path, **options), timeout=30
            ) as response:
                return response.status, response.headers, response.read()
        except urllib.error.HTTPError as error:
            return error.code, error.headers, error.read()

    def get(self, path, **options):
        """The status and the text."""
        status, _, body = self.fetch(path, **options)
        return status, body.decode()

    def act(self, action, target="all"):
        """An operator's action. Gives the HTTP status."""
        body = json.dumps({"action": action, "target": target, "by": "test", "reason": "test"})
        headers = {"Authorization": f"Bearer {self.token}", "Content-Type": "application/json"}
        return self.get("/api/v1/actions", data=body.encode(), headers=headers)[0]

    def metric(self, name, **labels):
        """The sum of the samples of `obewatch_<name>` with these labels; None if there is none."""
        values = [
            sample.value
            for family in text_string_to_metric_families(self.get("/metrics")[1])
            for sample in family.samples
            if sample.name == f"obewatch_{name}" and labels.items() <= sample.labels.items()
        ]
        return sum(values) if values else None

    def wait_for_records(self, count):
        """Until this process has taken that many."""
        wait_for(lambda: self.metric("records_total", outcome="accepted") >= count, "the records")
