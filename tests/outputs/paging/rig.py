"""A pager on its real alarms, outbox and ledger, and the real things that it pages."""

import asyncio
import json
import subprocess
import threading
import time
import urllib.request
from contextlib import asynccontextmanager, contextmanager, suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

from obewatch.core.alarm_kinds import AlarmKind
from obewatch.core.clock import now
from obewatch.core.messages import Action
from obewatch.inputs.site_file.loader import load_config
from obewatch.monitor import recovery
from obewatch.monitor.dispatcher import Delivered
from obewatch.monitor.monitor import Monitor
from obewatch.outputs.paging.pager import Pager
from obewatch.outputs.paging.routes import check_routes
from obewatch.store.folder import open_stores
from tests.support.needs import ROOT, free_port, listening, program, wait_for

SECRET = "hunter2-do-not-print"


async def until(condition, what="the condition", timeout_s=30):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"timed out waiting for {what}"
        await asyncio.sleep(0.01)
    return value


class Webhook(ThreadingHTTPServer):
    """Keeps what it accepts. `answers` holds, by path, a status or a function that gives one."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), _Handler)
        self.address = f"127.0.0.1:{self.server_port}"
        self.answers, self.reply_headers, self.tries, self.accepted = {}, {}, [], []
        self.reply_text = "no luck with {}"  # the path, as gateways do

    def got(self, path):
        return [body for where, body in self.accepted if where == path]


class _Handler(BaseHTTPRequestHandler):
    def do_POST(self):
        body = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        path = self.path.split("/")[1]
        self.server.tries.append((path, self.headers))
        answer = self.server.answers.get(path, 200)
        status = answer() if callable(answer) else answer
        if status == 200:
            self.server.accepted.append((path, body))
        with suppress(ConnectionError):
            self.send_response(status)
            for header in self.server.reply_headers.items():
                self.send_header(*header)
            self.end_headers()
            self.wfile.write(self.server.reply_text.format(self.path).encode())

    def log_message(self, *_):
        pass


@contextmanager
def webhook_server():
    with Webhook() as server:
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()


@contextmanager
def serving(command, port, folder):
    """A system program, until it has been used."""
    with (folder / "output.log").open("a") as log:
        process = subprocess.Popen(list(map(str, command)), stdout=log, stderr=log, cwd=folder)
    try:
        wait_for(lambda: listening(port) or process.poll() is not None, command[0])
        assert process.poll() is None, (folder / "output.log").read_text()
        yield process
    finally:
        process.kill()
        process.wait()


def get_json(url):
    with urllib.request.urlopen(url, timeout=10) as answer:
        return json.load(answer)


class Alertmanager:
    """The real one, with the shipped configuration, and a webhook for its receivers."""

    def __init__(self, folder, webhook):
        self.folder, self.webhook, self.port = folder, webhook, free_port()
        self.address = f"127.0.0.1:{self.port}"

    def running(self, *flags, edits=()):
        text = (ROOT / "deploy/alertmanager/alertmanager.yml").read_text()
        for old, new in [("gateway.invalid", self.webhook.address), *edits]:
            assert old in text
            text = text.replace(old, new)
        self.folder.mkdir(exist_ok=True)
        (self.folder / "alertmanager.yml").write_text(text)
        command = [
            program("prometheus-alertmanager", "alertmanager"),
            "--config.file=alertmanager.yml",
            "--storage.path=.",
            f"--web.listen-address={self.address}",
            "--cluster.listen-address=",
            *flags,
        ]
        return serving(command, self.port, self.folder)

    def alerts(self, **labels):
        listed = get_json(f"http://{self.address}/api/v2/alerts")
        return [alert for alert in listed if labels.items() <= alert["labels"].items()]

    def route(self, name="am", extra=""):
        return f'[[paging.alertmanager]]\nname = "{name}"\naddress = "{self.address}"\n{extra}\n'


def apprise_route(folder, webhook, name, extra="", scheme="json"):
    secret = folder / f"{name}.url"
    secret.write_text(f"{scheme}://user:{SECRET}@{webhook.address}/{name}/{SECRET}\n")
    return f'[[paging.apprise]]\nname = "{name}"\nurl_file = "{secret}"\n{extra}\n'


def site_file(folder, paging, instance="a", name="plant", language="en"):
    path = folder / f"{instance}.toml"
    path.write_text(
        f"[site]\nname = '{name}'\ninstance = '{instance}'\nlanguage = '{language}'\n"
        f"[obe]\ndesign_pga_g = 0.1\n{paging}"
    )
    return path


class Station:
    """As much of a daemon as paging can see."""

    def __init__(self, monitor):
        self.pager, self.alarms, self.outbox = Pager(monitor), monitor.alarms, monitor.stores.outbox
        self.delivered = []
        monitor.dispatcher.add(self.pager.hear)
        monitor.dispatcher.add(self._hear)

    def _hear(self, news):
        if isinstance(news, Delivered):
            self.delivered.append((news.route, news.message.id))

    def exceed(self, event_id="plant-20250101T000000Z"):
        self.alarms.set(AlarmKind.OBE_EXCEEDED, event_id, "CAV is above 0.16", event_id=event_id)
        self.alarms.set(AlarmKind.OBE_EXCEEDED, event_id, None)

    def act(self, action, target="all", minutes=None):
        self.alarms.act(
            Action(action=action, target=target, by="Kim", reason="", time=now()), minutes
        )

    async def settle(self):
        """Wait until all that is due has been sent."""
        await asyncio.sleep(0.1)
        await until(lambda: not any(self.outbox.depths().values()), "an empty outbox")


@asynccontextmanager
async def station(folder, paging, instance="a", *, drill=False, name="plant", language="en"):
    config = load_config(site_file(folder, paging, instance, name, language))
    check_routes(config)
    async with open_stores(folder / instance) as stores:
        monitor = Monitor(config, {}, stores, drill=drill)
        await recovery.load(monitor)
        made = Station(monitor)
        running = asyncio.create_task(made.pager.run())
        try:
            yield made
        finally:
            running.cancel()
            with suppress(asyncio.CancelledError):
                await running
