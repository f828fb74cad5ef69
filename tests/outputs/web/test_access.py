"""Named operators, the token for reading and TLS, on a server in the test's own process."""

import asyncio
import json
import os
import ssl
from contextlib import AsyncExitStack, suppress

import aiohttp
import pytest
import trustme

from obewatch.core.alarm_kinds import AlarmKind
from obewatch.errors import InputError
from obewatch.inputs.site_file.loader import load_config
from obewatch.monitor.monitor import Monitor
from obewatch.outputs.web import server as server_module
from obewatch.outputs.web.listener import MAX_CONNECTIONS
from obewatch.outputs.web.server import WebServer
from obewatch.store.folder import open_stores
from tests.outputs.paging.rig import until
from tests.outputs.web.secured import CHIEF, CREW, READER, secure
from tests.support.needs import obewatch

ACK = {"action": "ack", "target": "all"}
SHELVE = {"action": "shelve", "target": "storage", "minutes": 5}


@pytest.fixture
def site(new_site):
    site = new_site()
    site.authority = secure(site)
    return site


class Served:
    def __init__(self, site, monitor, server, session):
        self.site, self.monitor, self.server, self.session = site, monitor, server, session

    async def ask(self, path, token=None, body=None, headers=()):
        headers = dict(headers) | ({"Authorization": f"Bearer {token}"} if token else {})
        method, url = "POST" if body else "GET", self.server.url + path
        async with self.session.request(method, url, json=body, headers=headers) as response:
            response.said = await response.text()
            return response

    async def act(self, token, body, headers=()):
        response = await self.ask("api/v1/actions", token, body, headers)
        return response.status, json.loads(response.said)

    async def command(self, *arguments, **options):
        return await asyncio.to_thread(obewatch, *arguments, "--config", self.site.file, **options)


@pytest.fixture
async def served(site):
    config = load_config(site.write(), for_daemon=True)
    context = ssl.create_default_context()
    site.authority.configure_trust(context)
    async with AsyncExitStack() as stack:
        stores = await stack.enter_async_context(open_stores(config.site.data_dir))
        monitor = Monitor(config, {sensor.id: {} for sensor in config.sensors}, stores, drill=False)
        stack.callback(asyncio.create_task(stores.ledger.run()).cancel)
        server = WebServer(monitor)
        await server.start()
        stack.push_async_callback(server.stop)
        connector = aiohttp.TCPConnector(ssl=context, force_close=True)
        session = aiohttp.ClientSession(connector=connector, cookie_jar=aiohttp.DummyCookieJar())
        monitor.alarms.set(AlarmKind.STORAGE, None, "The disk is full")
        yield Served(site, monitor, server, await stack.enter_async_context(session))


async def test_the_record_holds_the_tokens_name_and_the_sockets_address(served):
    claimed = {"X-Forwarded-For": "192.0.2.1", "Forwarded": "for=192.0.2.1"}
    for field in ({"verified": True}, {"address": "192.0.2.1"}):
        assert (await served.act(served.server.token, ACK | {"by": "A"} | field))[0] == 400
    assert (await served.act(CREW, ACK | {"by": "김 과장"}, claimed))[0] == 200
    assert (await served.act(served.server.token, SHELVE | {"by": "A"}, claimed))[0] == 200
    record = json.loads((await served.ask("api/v1/actions", READER)).said)
    assert [(each["by"], each["verified"], each["address"]) for each in record] == [
        ("A", False, "127.0.0.1"),
        ("Crew A", True, "127.0.0.1"),
    ]


async def test_each_token_does_only_what_it_may(served):
    reset = {"action": "reset", "target": "all"}
    unshelve = {"action": "unshelve", "target": "storage"}
    for token, body in [(READER, ACK), (CREW, SHELVE), (CREW, unshelve), (CREW, reset)]:
        assert (await served.act(token, body))[0] == 403
    for name in ("Crew A", "crew  a", "Ｃrew\u200b A", "김과장"):
        status, answer = await served.act(served.server.token, ACK | {"by": name})
        assert (status, "own token" in answer["error"]) == (403, True)
    assert (await served.act(served.server.token, ACK))[0] == 400
    assert served.monitor.alarms.all()[0].last_action is None
    statuses = [(await served.act(CHIEF, body))[0] for body in (ACK, SHELVE, unshelve, reset)]
    assert statuses == [200, 200, 200, 409]  # there is no verdict to reset


async def test_every_route_but_the_probes_and_the_page_needs_a_token(served):
    routes = served.server._runner.app.router.resources()
    paths = {route.canonical[1:].replace("{", "").replace("}", "") for route in routes}
    answered = {path for path in paths if (await served.ask(path)).status != 401}
    files = {path for path in paths if path.endswith((".js", ".css", ".svg"))}
    assert answered - files == {"", "healthz", "readyz"}
    assert {"metrics", "ui/push", "api/v1/events/event_id/files/name"} < paths
    for token in (READER, CREW, served.server.token):
        assert (await served.ask("metrics", token)).status == 200
    assert (await served.ask("metrics", READER + "x")).status == 401
    assert (await served.ask("readyz")).said == "not ready\n"
    assert (await served.ask("readyz", READER)).said == "Starting\n"


async def test_the_cookie_reads_and_can_change_nothing(served):
    (cookie,) = (await served.ask("ui/session", CHIEF)).cookies.values()
    assert (cookie["httponly"], cookie["secure"], cookie["samesite"]) == (True, True, "Strict")
    held = {"Cookie": f"{cookie.key}={cookie.value}"}
    assert (await served.ask("api/v1/obe", headers=held)).status == 200
    assert (await served.act(None, ACK, held))[0] == (await served.act(cookie.value, ACK))[0] == 401
    for wrong in ("", CHIEF, cookie.value[:-1]):
        response = await served.ask("api/v1/obe", headers={"Cookie": f"{cookie.key}={wrong}"})
        assert response.status == 401


async def test_unfinished_handshakes_are_capped_and_keep_nobody_out(served, caplog):
    async def hold(sent):
        reader, writer = await asyncio.open_connection("127.0.0.1", served.site.port)
        writer.write(sent)
        try:
            with suppress(ConnectionError):
                return await reader.read()
        finally:
            writer.close()

    assert not await hold(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n")
    await hold(b"\xff" * 100)
    assert caplog.text.count("TLS handshake failed") == 1
    held = [asyncio.create_task(hold(b"")) for _ in range(MAX_CONNECTIONS + 20)]
    await until(lambda: sum(task.done() for task in held) >= 20)
    assert (await served.ask("healthz")).status == 200
    assert sum(not task.done() for task in held) > 100
    await served.server.stop()
    await asyncio.gather(*held)
    assert not [record for record in caplog.records if record.levelname == "ERROR"]


async def test_a_renewed_certificate_is_taken_up_and_a_broken_one_is_not(
    served, monkeypatch, caplog
):
    folder, renewed = served.site.file.parent, served.site.authority.issue_cert("obe.plant.example")
    renewed.cert_chain_pems[0].write_to_path(folder / "cert.pem")
    monkeypatch.setattr(server_module, "RENEW_EVERY_S", 0.2)
    renewing = asyncio.create_task(served.server.run())
    await until(lambda: "keeps its earlier certificate" in caplog.text)
    assert (await served.ask("healthz")).status == 200
    done = await served.command("ack")
    assert (done.returncode, "nothing was sent" in done.stderr) == (1, True)
    assert caplog.text.count("keeps its earlier certificate") == 1
    renewed.private_key_pem.write_to_path(folder / "key.pem")
    await asyncio.sleep(0.5)
    assert (await served.command("ack", "--by", "A")).returncode == 0
    renewing.cancel()


async def test_the_commands_work_with_own_tokens_over_tls(served):
    crew = served.site.file.with_name("crew")
    assert "The disk is full" in (await served.command("alarms")).stdout
    done = await served.command("ack", "--token-file", crew)
    assert "verified ack" in done.stdout
    assert "by Crew A" in done.stdout
    done = await served.command("reset", "--token-file", crew)
    assert (done.returncode, "Crew A may not reset" in done.stderr) == (2, True)
    as_chief = os.environ | {"OBEWATCH_OPERATOR_TOKEN": CHIEF}
    done = await served.command("shelve", "storage", "--minutes", 5, "--json", env=as_chief)
    assert json.loads(done.stdout)["alarms"][0]["last_action"]["by"] == "김 과장"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_token_may_be_saved_on_windows(site, encoding):
    site.file.with_name("crew").write_bytes(f"{CREW}\r\n".encode(encoding))
    assert load_config(site.write(), for_daemon=True).http.operators[0].token() == CREW


OPERATOR = {"name": "B", "token_file": "crew"}


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"tls": False}, "http: .*add tls = true"),
        ({"cert_file": None, "key_file": None}, "http.tls: add cert_file"),
        ({"key_file": "absent"}, "http.key_file: cannot read"),
        ({"key_file": "other.pem"}, "http.key_file: this is not the key"),
        ({"cert_file": "crew"}, "http.cert_file: .* as PEM"),
        ({"read_token_file": "short"}, "http.read_token_file: .* at least 16"),
        ({"read_token_env": "X"}, "not both"),
        ({"token_file": "reader"}, "http.read_token_file: its token is also the shared token"),
        ({"operators": [{"name": "B"}]}, r"http.operators\[1\]: give either token_file"),
        ({"operators": [OPERATOR | {"token_file": "absent"}]}, r"\[1\].token_file: cannot read"),
        ({"operators": [OPERATOR | {"may": ["acknowledge"]}]}, r"\[1\].may\[1\]: .*bypass"),
        ({"operators": [OPERATOR | {"may": "ack"}]}, r"\[1\].may: .*list"),
        ({"operators": [OPERATOR, OPERATOR | {"name": "b"}]}, r"\[2\].name: .* of their own"),
        ({"operators": [OPERATOR, OPERATOR | {"name": "C"}]}, r"\[2\]: .* also that of B"),
    ],
)
def test_a_bad_setting_is_named_with_its_mend(site, change, words):
    site.file.with_name("short").write_text("1234")
    trustme.CA().private_key_pem.write_to_path(site.file.with_name("other.pem"))
    changed = site.settings["http"] | change
    site.settings["http"] = {key: value for key, value in changed.items() if value is not None}
    with pytest.raises(InputError, match=words):
        load_config(site.write(), for_daemon=True)
