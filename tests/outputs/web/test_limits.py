"""Clients that hold connections, do not read, or send nonsense. The server runs in this process."""

import asyncio
import os
import socket
import tomllib
from contextlib import AsyncExitStack

import aiohttp
import pytest
from pydantic import ValidationError

from obewatch.core.settings.http import Http
from obewatch.inputs.site_file.loader import load_config
from obewatch.monitor.monitor import Monitor
from obewatch.outputs.web import guards
from obewatch.outputs.web.listener import MAX_CONNECTIONS
from obewatch.outputs.web.server import WebServer
from obewatch.store.folder import open_stores
from tests.outputs.paging.rig import SECRET, site_file, until
from tests.support.needs import ROOT

PROBE = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"


class Clients:
    def __init__(self, server, stack):
        self.server, self._stack, self.held = server, stack, []
        self.port = int(server.address.rpartition(":")[2])

    async def hold(self, sent=b""):
        """A connection that sends this, and reads nothing."""
        self.held.append(held := self._stack.enter_context(socket.socket()))
        held.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        held.setblocking(False)
        await asyncio.get_running_loop().sock_connect(held, ("127.0.0.1", self.port))
        await asyncio.get_running_loop().sock_sendall(held, sent)

    async def status(self, sent=PROBE):
        reader, writer = await asyncio.open_connection("127.0.0.1", self.port)
        writer.write(sent)
        try:
            return int((await reader.readline()).split()[1])
        finally:
            writer.close()


@pytest.fixture
async def serve(tmp_path):
    async with AsyncExitStack() as stack:

        async def start(http=""):
            config = load_config(site_file(tmp_path, f'[http]\nlisten = "127.0.0.1:0"\n{http}'))
            stores = await stack.enter_async_context(open_stores(config.site.data_dir))
            server = WebServer(Monitor(config, {}, stores, drill=False))
            await server.start()
            stack.push_async_callback(server.stop)
            return Clients(server, stack)

        yield start


def open_files():
    return len(os.listdir("/dev/fd"))  # noqa: PTH208


@pytest.mark.parametrize(
    ("count", "sent"),
    [(1030, b""), (300, PROBE), (300, PROBE[:-9]), (300, b"POST /api/v1/actions HTTP/1.1\r\n")],
)
async def test_held_connections_are_capped_and_keep_nobody_out(serve, caplog, count, sent):
    clients = await serve()
    url = f"http://{clients.server.address}/ui/push"
    async with (
        aiohttp.ClientSession() as session,
        session.ws_connect(url, autoping=False) as viewer,
    ):
        before = open_files()
        for number in range(count):
            await clients.hold(sent)
            assert open_files() - before - len(clients.held) <= MAX_CONNECTIONS + 1
            if number % 100 == 0:
                assert await clients.status() == 200
            if len(clients.held) > 400:  # long since closed by the server; spare our own files
                clients.held.pop(0).close()
        assert await clients.status() == 200
        await viewer.ping()
        assert (await viewer.receive()).type is aiohttp.WSMsgType.PONG
    assert caplog.messages == ["HTTP: 128 connections are open: closed a connection from 127.0.0.1"]


async def test_unread_answers_are_bounded(serve, monkeypatch, caplog):
    async def large(_self):
        return bytes(8_000_000)

    monkeypatch.setattr("obewatch.outputs.metrics.Metrics.render", large)
    clients = await serve()
    for _ in range(20):
        await clients.hold(PROBE.replace(b"healthz", b"metrics"))
    assert await clients.status() == 200
    assert len(clients.server._listener._clients) < 10
    assert "too many answers are unread" in caplog.text


async def test_a_long_lived_connection_is_renewed_without_a_lost_request(serve):
    clients, closings = await serve(), 0
    async with aiohttp.ClientSession(headers={"Cookie": "x" * 8000}) as session:
        for _ in range(30):
            async with session.get(f"http://{clients.server.address}/healthz") as answer:
                assert await answer.text() == "ok\n"
                closings += answer.headers.get("Connection") == "close"
    assert closings == 3


async def test_nonsense_and_wrong_tokens_are_counted_and_never_quoted(serve, monkeypatch, caplog):
    monkeypatch.setattr("obewatch.outputs.web.client_log.PERIOD_S", 2)
    clients = await serve()
    post = "POST /api/v1/actions HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer "
    for _ in range(20):
        assert await clients.status(f"{post}{SECRET}\r\n\r\n".encode()) == 401
        assert await clients.status(f"{post}{SECRET}\0\r\n\r\n".encode()) == 400
    assert [line.split(": ")[1] for line in caplog.messages] == [
        "wrong or missing token",
        "malformed request",
    ]
    await until(lambda: len(caplog.messages) == 4)
    assert all("19 more" in line and "127.0.0.1" in line for line in caplog.messages[2:])
    assert SECRET not in caplog.text
    assert "Traceback" not in caplog.text


async def test_a_huge_body_is_still_answered(serve):
    clients = await serve()
    head = (
        "POST /api/v1/actions HTTP/1.1\r\nHost: localhost\r\nContent-Length: 5000000\r\n"
        f"Authorization: Bearer {clients.server.token}\r\n\r\n"
    )
    assert await clients.status(head.encode() + bytes(5_000_000)) == 413


async def test_listed_names_are_answered(serve):
    clients = await serve('allowed_hosts = ["OBE.plant.example", "월성.example"]')
    for host, status in [
        (b"obe.PLANT.example.:9464", 200),
        ("월성.example".encode("idna"), 200),
        (b"10.0.0.5", 200),
        (b"obe.plant.example.other.example", 421),
    ]:
        assert await clients.status(PROBE.replace(b"localhost", host)) == status


def test_on_a_network_names_are_checked_once_they_are_listed():
    shipped = tomllib.loads((ROOT / "deploy/obewatch/site.toml").read_text())["http"]
    assert guards.allowed_names(Http(**shipped)) == {"localhost", "0.0.0.0", "obewatch"}
    assert guards.allowed_names(Http(listen="[::]:1", allowed_hosts=[])) == {"localhost", "::"}
    assert guards.allowed_names(Http(listen="0.0.0.0:9464")) is None


@pytest.mark.parametrize("name", ["http://obe", "obe:9464", "*.example", "", "a..b"])
def test_what_is_no_host_name_is_refused(name):
    with pytest.raises(ValidationError, match="write a name alone"):
        Http(allowed_hosts=[name])
