import asyncio
import logging
import ssl
import time
from itertools import pairwise

import pytest
import trustme
from pydantic import ValidationError

from obewatch.errors import InputError
from obewatch.inputs.seedlink import client as client_module
from obewatch.inputs.seedlink.link import TURN_S
from obewatch.rehearsal.replay.server import ReplayServer
from tests.inputs.seedlink.rig import SENSOR, Collector, frames, records, scripted, source, until
from tests.support.needs import free_port

RECORDS = records(5)
HASTY = {"keepalive_s": 0.05, "timeout_s": 0.3}

both_versions = pytest.mark.parametrize("version", [3, 4])


@both_versions
@pytest.mark.parametrize(("miniseed", "length"), [(2, 128), (2, 512), (2, 4096), (3, 256)])
async def test_every_record_arrives_in_order(version, miniseed, length):
    sent = records(5, version=miniseed, length=length)
    async with ReplayServer(sent, speed=0) as server, Collector(server.port, protocol=version) as c:
        await c.has(sent)
        assert c.got == sent
        assert (c.connected, c.protocol, c.connections, c.last_error) == (True, version, 1, None)


@both_versions
async def test_only_the_wanted_sensors_arrive(version):
    wanted = [SENSOR, "XX.TWO.10.HN"]
    everything = records(3, "XX.ONE.10.HN", "XX.ONE..HH", "XX.TWO..HN", "YY.ONE..HN", *wanted)
    server = ReplayServer(everything, speed=0, protocols=[version])
    async with server, Collector(server.port, wanted) as client:
        await client.has(records(3, *wanted))
        assert (len(client.got), client.protocol) == (18, version)


@pytest.mark.parametrize(
    ("version", "request_"),
    [
        (3, ["STATION ONE XX", *(f"SELECT --HN{each}.D" for each in "ENZ123?"), "DATA", "END"]),
        (4, ["SLPROTO 4.0", "STATION XX_ONE", "SELECT _H_N_?", "DATA", "END"]),
    ],
)
async def test_a_first_connection_asks_for_live_data(version, request_):
    async with scripted(version) as server, Collector(server.port) as client:
        await until(lambda: client.connected)
        assert server.commands("SLPROTO", "STATION", "SELECT", "DATA", "END") == request_


async def test_a_plainer_selector_follows_a_refused_one():
    script = scripted(3, replies={"SELECT --": b"ERROR\r\n"})
    async with script as server, Collector(server.port) as client:
        await until(lambda: client.connected)
        assert (server.commands("SELECT")[-1], client.last_error) == ("SELECT HN?", None)


async def test_a_refused_station_stops_no_other_and_is_asked_for_again(monkeypatch):
    monkeypatch.setattr(client_module, "RETRY_REFUSED_S", 0.1)
    script = scripted(4, frames(4, RECORDS), replies={"STATION XX_TWO": b"ERROR LIMIT no\r\n"})
    sensors = ["XX.TWO..HN", SENSOR]
    async with script as server, Collector(server.port, sensors, keepalive_s=0.05) as client:
        await client.has(RECORDS)
        assert client.last_error == "the server refused XX.TWO..HN (ERROR LIMIT no)"
        await until(lambda: len(server.commands("STATION XX_TWO")) > 1)


@pytest.mark.parametrize(
    ("replies", "settings", "words"),
    [
        ({"HELLO": b"HTTP/1.1 400 Bad Request\r\n"}, {}, "not a SeedLink server"),
        ({"HELLO": b"x" * 9000}, {}, "over the limit of 8192 bytes"),
        ({"HELLO": None}, HASTY, "no reply to HELLO in 0.3 s"),
        ({"HELLO": b"SeedLink v3.1\r\nhalf a li"}, HASTY, "no reply to HELLO"),
        ({"SELECT": None, "INFO": None}, HASTY, "no reply to SELECT"),
        ({"INFO": None}, HASTY, "no whole frame came for 0.3 s"),
        ({"INFO": b"END"}, {}, "ended the stream"),
        ({"STATION": b"ERROR\r\n", "DATA": b"ERROR\r\n"}, {}, "refused XX.ONE..HN (ERROR)"),
        ({"DATA": bytes(range(128, 256)) + b"\n"}, {}, "(bytes that are not text)"),
        ({}, {"protocol": 4}, "does not offer SeedLink 4"),
    ],
)
async def test_a_failed_handshake_is_explained_and_tried_again(replies, settings, words):
    async with scripted(3, replies=replies) as server, Collector(server.port, **settings) as client:
        await client.fails_with(words)
        await until(lambda: len(server.writers) > 1)
        assert client.connections == 0


async def test_a_refused_keepalive_still_proves_the_link():
    script = scripted(3, replies={"INFO": b"ERROR\r\n"})
    async with script as server, Collector(server.port, keepalive_s=0.02) as client:
        await until(lambda: len(server.commands("INFO")) > 5)
        assert (client.connected, client.connections, client.last_error) == (True, 1, None)


async def test_an_error_and_a_hang_up_is_no_connection():
    script = scripted(3, b"ERROR\r\n", replies={"INFO": None})
    async with script as server, Collector(server.port) as client:
        await until(lambda: "INFO ID" in server.heard)
        server.drop()
        await client.fails_with("closed the connection after ERROR; it may want a login")
        assert client.connections == 0


async def test_a_server_that_is_down_at_start_is_awaited_quietly(caplog):
    port = free_port()
    async with Collector(port) as client:
        await client.fails_with("cannot connect: Connection refused")
        await asyncio.sleep(0.2)
        async with ReplayServer(RECORDS, port=port, speed=0):
            await client.has(RECORDS)
            assert client.last_error is None
    assert caplog.text.count("Connection refused") == 1


async def test_retries_back_off_to_a_ceiling_and_start_over_after_data(monkeypatch):
    ceilings = []
    monkeypatch.setattr(client_module.random, "uniform", lambda _, most: ceilings.append(most) or 0)
    async with scripted(4, *[b"END"] * 5, frames(4, RECORDS) + b"END", b"END") as server:
        client = Collector(server.port)
        client.source = client.source.model_copy(update={"reconnect_max_s": 1.0})
        async with client:
            await until(lambda: len(ceilings) == 7)
    assert ceilings == pytest.approx([0.1, 0.2, 0.4, 0.8, 1.0, 0.1, 0.2])


@both_versions
async def test_keepalives_hold_a_quiet_link_open(version):
    settings = {"keepalive_s": 0.02, "timeout_s": 1.0, "protocol": version}
    async with ReplayServer() as server, Collector(server.port, **settings) as client:
        await until(lambda: client.connected)
        await asyncio.sleep(1.5)
        server.append(RECORDS[0])
        await client.has(RECORDS[:1])
        assert (client.connections, client.corrupt_frames) == (1, 0)


@both_versions
@pytest.mark.parametrize("kept", [3, 30, 300])
async def test_a_stall_inside_a_frame_ends_in_a_resume(version, kept):
    stalled = frames(version, RECORDS[:9]) + frames(version, RECORDS[9:], 10)[:kept]
    script = scripted(version, stalled, frames(version, RECORDS[4:], 5), replies={"INFO": None})
    async with script as server, Collector(server.port, **HASTY) as client:
        await client.has(RECORDS)
        assert client.got == RECORDS[:9] + RECORDS[4:]
        assert server.commands("DATA")[1].split()[1].lstrip("0") == "5"


async def test_a_trickle_of_bytes_does_not_put_off_the_deadline():
    script = scripted(4, frames(4, records(1, length=65536))[:100], replies={"INFO": None})
    async with script as server, Collector(server.port, **HASTY) as client:
        await until(lambda: "END" in server.heard)

        def trickle():
            server.writers[0].write(b"\0")
            return client.last_error

        await until(trickle)
        assert "no whole frame" in client.last_error


@both_versions
async def test_a_corrupt_frame_is_counted_and_the_link_stays(version):
    broken = frames(version, RECORDS[3:4]).replace(b"S", b"?", 1)
    stream = frames(version, RECORDS[:3]) + broken + frames(version, RECORDS[4:], 5)
    async with scripted(version, stream) as server, Collector(server.port) as client:
        await client.has(RECORDS[4:])
        assert client.got == RECORDS[:3] + RECORDS[4:]
        assert (client.corrupt_frames, client.connections) == (1, 1)


async def test_what_came_before_a_hang_up_is_delivered():
    sent = records(100)
    script = scripted(4, frames(4, sent), replies={"INFO": None})
    async with script as server, Collector(server.port, then=Collector.yield_soon) as client:
        await until(lambda: "INFO ID" in server.heard)
        server.drop()
        await client.has(sent)
        assert client.got == sent


@pytest.mark.parametrize("silent_at", ["HELLO", "STATION", "INFO"])
async def test_cancelling_stops_the_client_and_closes_the_socket(silent_at):
    script = scripted(4, frames(4, RECORDS)[:-100], replies={silent_at: None})
    async with script as server, Collector(server.port, timeout_s=100.0) as client:
        await until(lambda: server.commands(silent_at))
        client.task.cancel()
        await until(lambda: server.closed)
        assert client.task.cancelled()
        assert not client.connected


async def test_nothing_is_delivered_after_the_client_is_cancelled():
    async with ReplayServer(records(200), speed=0) as server:
        async with Collector(server.port, then=lambda _: time.sleep(0.001)) as client:
            await until(lambda: client.got)
        delivered = len(client.got)
        await until(lambda: not server.clients)
        assert len(client.got) == delivered < 600


async def test_a_failure_of_the_callback_ends_the_run():
    def fail(_):
        raise OSError("disk")

    async with ReplayServer(RECORDS, speed=0) as server:
        client = Collector(server.port, then=fail)
        with pytest.raises(OSError, match="disk"):
            await client.run()
    assert (len(client.got), client.positions) == (1, {})


async def test_a_backlog_shares_the_event_loop():
    sent, seen = records(100), [0]
    async with ReplayServer(sent, speed=0) as server:
        client = Collector(server.port, then=lambda _: time.sleep(TURN_S / 4))
        async with client:
            while seen[-1] < len(sent):
                await asyncio.sleep(0)
                seen.append(len(client.got))
    assert max(after - before for before, after in pairwise(seen)) <= 8


async def test_an_urgent_message_overtakes_the_backlog():
    urgent = asyncio.Event()

    def raise_alarm(client):
        if len(client.got) == 10:
            urgent.set()
            client.yield_soon()

    sent = records(100)
    async with ReplayServer(sent, speed=0) as server, Collector(server.port, then=raise_alarm) as c:
        await urgent.wait()
        for _ in range(6):  # a publisher's steps
            await asyncio.sleep(0)
        assert len(c.got) == 10
        await c.has(sent)
        assert c.got == sent


@pytest.fixture
def authority(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    return authority


def tls_server(authority, sent, name="127.0.0.1", mutual=False):
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert(name).configure_cert(context)
    if mutual:
        authority.configure_trust(context)
        context.verify_mode = ssl.CERT_REQUIRED
    return ReplayServer(sent, speed=0, tls=context)


@both_versions
async def test_tls_carries_a_backlog_and_resumes(version, authority, tmp_path):
    sent = records(400)
    authority.issue_cert("plant").private_key_and_cert_chain_pem.write_to_path(tmp_path / "me.pem")
    settings = {"tls": True, "ca_file": tmp_path / "ca.pem", "cert_file": tmp_path / "me.pem"}
    server = tls_server(authority, sent[:-1], mutual=True)
    async with server, Collector(server.port, protocol=version, **settings) as client:
        await client.has(sent[:-1])
        server.drop_clients()
        server.append(sent[-1])
        await client.has(sent)
        assert client.connections == 2


@pytest.mark.parametrize(("stranger", "name"), [(True, "127.0.0.1"), (False, "other.test")])
async def test_a_wrong_certificate_is_refused(stranger, name, authority, tmp_path):
    server = tls_server(trustme.CA() if stranger else authority, RECORDS, name)
    async with server, Collector(server.port, tls=True, ca_file=tmp_path / "ca.pem") as client:
        await client.fails_with("certificate is not trusted")
        assert not client.got


@pytest.fixture
def secret(tmp_path):
    (path := tmp_path / "secret").write_text("hunter2\n")
    return path


async def test_a_password_is_read_anew_for_each_login(secret):
    login = {"username": "ann", "password_file": secret}
    async with scripted(4) as server, Collector(server.port, **login) as client:
        await until(lambda: client.connected)
        secret.write_text("changed")
        server.drop()
        await until(lambda: client.connections == 2)
    assert server.commands("AUTH") == ["AUTH USERPASS ann hunter2", "AUTH USERPASS ann changed"]


async def test_a_refused_login_still_streams_open_stations_and_logs_no_secret(secret, caplog):
    caplog.set_level(logging.DEBUG)
    script = scripted(4, frames(4, RECORDS), replies={"AUTH": b"ERROR AUTH hunter2 is wrong\r\n"})
    async with script as server, Collector(server.port, token_file=secret) as client:
        await client.has(RECORDS)
        assert server.commands("AUTH") == ["AUTH JWT hunter2"]
        assert client.last_error == "the login was refused (ERROR AUTH)"
        assert client.refusals.by_sensor() == {SENSOR: client.last_error}
    assert "login was refused" in caplog.text
    assert "hunter2" not in caplog.text


async def test_no_secret_goes_to_a_version_3_server(secret):
    async with scripted(3) as server, Collector(server.port, token_file=secret) as client:
        await client.fails_with("has no login")
        assert not server.commands("AUTH")


def test_a_login_that_would_break_the_command_is_refused(secret):
    secret.write_text("two\r\nlines")
    with pytest.raises(InputError, match="the password has a space or line break"):
        source(1, username="ann", password_file=secret).password()
    with pytest.raises(InputError, match="the token has a space or line break"):
        source(1, token_file=secret).login()
    with pytest.raises(ValidationError, match="username must be one word"):
        source(1, username="ann lee", password_file=secret)
