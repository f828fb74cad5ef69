"""No page and no recipient holds up another, and each recipient gets each page once."""

import asyncio
import email
import json
import sqlite3
import ssl
import threading
from contextlib import closing
from urllib.parse import parse_qs

import pytest
import requests
import trustme
from aiosmtpd.controller import Controller

from obewatch.core.alarm_kinds import AlarmKind
from obewatch.inputs.site_file.loader import load_config
from obewatch.outputs.paging.trial import try_routes
from tests.outputs.paging.rig import SECRET, apprise_route, site_file, station, until
from tests.support.needs import free_port

BLIND, EXCEEDED = "Seismic monitoring is BLIND at plant", "OBE EXCEEDED at plant"
GOOD, BAD = "shift@plant.example", "shfit@plant.example"
NUMBERS = ["+15550100001", "+15550100002", "+15550100003"]
TWILIO = f"twilio://AC{'0' * 32}:{'f' * 32}@+15550100000/{'/'.join(NUMBERS)}"


def route(folder, url):
    (folder / "route.url").write_text(url)
    return '[[paging.apprise]]\nname = "shift"\nurl_file = "route.url"\n'


async def trial(folder, url, paging=""):
    return (await try_routes(load_config(site_file(folder, paging + route(folder, url)))))["shift"]


class MailServer:
    """`answers` holds, by address, a refusal, or None to say nothing."""

    def __init__(self, **options):
        self.answers, self.tries, self.subjects = {}, [], {}
        self.controller = Controller(
            self, "127.0.0.1", free_port(), server_hostname="mail.test", **options
        )

    def url(self, recipients, scheme="mailto"):
        return f"{scheme}://127.0.0.1:{self.controller.port}?from=obe@plant.example&{recipients}"

    async def handle_RCPT(self, _server, _session, envelope, address, _options):
        self.tries.append(address)
        while (answer := self.answers.get(address, "250 OK")) is None:
            await asyncio.sleep(0.02)
        envelope.rcpt_tos += [address] * (answer == "250 OK")
        return answer

    async def handle_DATA(self, _server, _session, envelope):
        for address in envelope.rcpt_tos:
            subject = email.message_from_bytes(envelope.content)["Subject"]
            self.subjects.setdefault(address, []).append(subject)
        return "250 OK"


@pytest.fixture
def mail():
    (server := MailServer()).controller.start()
    yield server
    server.controller.stop()


@pytest.fixture
def hosted(monkeypatch):
    """Stands in for every HTTP call, so that nothing leaves the machine."""

    class Service:
        def __init__(self):
            self.taken, self.status = [], lambda _request: 200

    def send(_adapter, request, **_options):
        answer = requests.Response()
        answer.request, answer.url = request, request.url
        answer.status_code = service.status(request)
        answer._content = b'{"requestId": "1", "ok": true, "status": 1}'
        service.taken += [request] * (answer.status_code == 200)
        return answer

    service, threads = Service(), set(threading.enumerate())
    monkeypatch.setattr("requests.adapters.HTTPAdapter.send", send)
    yield service
    for thread in set(threading.enumerate()) - threads:  # none may outlive the stand-in
        if thread.daemon:
            thread.join()


def texted(hosted):
    return sorted(parse_qs(request.body)["To"][0] for request in hosted.taken)


@pytest.mark.parametrize(
    ("recipients", "refusal"),
    [
        (f"to={BAD},{GOOD}", f"550 no {SECRET} here"),
        (f"to={GOOD}&cc={BAD}", "550 unknown"),
        (f"to={BAD}&bcc={GOOD}", "421 closing"),
    ],
)
async def test_a_refused_address_fails_alone_through_a_restart(tmp_path, mail, recipients, refusal):
    mail.answers[BAD], paging = refusal, route(tmp_path, mail.url(recipients))
    async with station(tmp_path, paging) as a:
        a.alarms.set(AlarmKind.BLIND, None, "No sensor can vote")
        failed = await until(lambda: a.alarms.get("paging_failed", "shift"))
        a.exceed()
        await until(lambda: len(mail.subjects[GOOD]) == 2)
        tries = len(mail.tries)
        await until(lambda: len(mail.tries) > tries + 4)
    assert failed.text == (
        f"Pages are not reaching shift: {BAD}: the mail server answered {refusal[:3]}"
    )
    mended = "night@plant.example"
    async with station(tmp_path, paging) as a:
        tries = len(mail.tries)
        await until(lambda: len(mail.tries) > tries + 4)
        assert a.alarms.active("paging_failed")
        (tmp_path / "new").write_text(mail.url(recipients.replace(BAD, mended)))
        (tmp_path / "new").replace(tmp_path / "route.url")
        await a.settle()
        assert not a.alarms.active("paging_failed")
    assert mail.subjects[GOOD] == [BLIND, EXCEEDED]
    assert sorted(mail.subjects[mended]) == [EXCEEDED, BLIND]
    with closing(sqlite3.connect(tmp_path / "a/obewatch.db")) as ledger:
        assert ledger.execute("SELECT * FROM state WHERE key LIKE 'receipts%'").fetchall() == []


async def test_an_address_that_hangs_is_passed(tmp_path, mail):
    mail.answers[BAD] = None
    async with station(tmp_path, route(tmp_path, mail.url(f"to={BAD},{GOOD}"))) as a:
        a.exceed()
        await until(lambda: GOOD in mail.subjects, timeout_s=10)
        del mail.answers[BAD]
        await a.settle()
    assert mail.subjects == {GOOD: [EXCEEDED], BAD: [EXCEEDED]}


async def test_what_is_no_address_is_reported_and_the_others_are_paged(tmp_path, mail, caplog):
    failure = await trial(tmp_path, mail.url(f"to={GOOD}&cc=night.plant.example"))
    assert failure == "a recipient in url_file is not a valid address or number; correct it"
    assert failure in caplog.text
    assert mail.subjects == {GOOD: ["TEST: seismic paging at plant"]}


async def test_starttls_checks_the_certificate(tmp_path):
    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    trustme.CA().issue_cert("127.0.0.1").configure_cert(context)
    (mail := MailServer(tls_context=context)).controller.start()
    try:
        assert "not trusted" in await trial(tmp_path, mail.url(f"to={GOOD}", "mailtos"))
    finally:
        mail.controller.stop()
    assert mail.tries == []


async def test_one_refused_number_fails_alone_through_a_restart(tmp_path, hosted):
    hosted.status = lambda request: 400 if NUMBERS[0][1:] in request.body else 200
    paging = route(tmp_path, TWILIO)
    async with station(tmp_path, paging) as a:
        a.exceed()
        failed = await until(lambda: a.alarms.get("paging_failed", "shift"))
    assert failed.text.endswith(f"shift: {NUMBERS[0]}: the service answered HTTP 400")
    assert texted(hosted) == NUMBERS[1:]
    hosted.status = lambda _request: 200
    async with station(tmp_path, paging) as a:
        await a.settle()
    assert texted(hosted) == NUMBERS


async def test_a_number_that_hangs_is_passed(tmp_path, hosted):
    released = threading.Event()
    hosted.status = lambda request: (
        (NUMBERS[0][1:] not in request.body or released.wait(30)) and 200
    )
    async with station(tmp_path, route(tmp_path, TWILIO)) as a:
        a.exceed()
        await until(lambda: texted(hosted) == NUMBERS[1:], timeout_s=10)
        released.set()
        await a.settle()
    assert texted(hosted) == NUMBERS


async def test_a_recipient_that_is_a_secret_is_not_named_or_stored(tmp_path, hosted):
    hosted.status = lambda request: 403 if "print" in request.body else 200
    url = f"ntfy://127.0.0.1/{SECRET}/second-topic?mode=private&optional=yes"
    async with station(tmp_path, route(tmp_path, url)) as a:
        a.exceed()
        failed = await until(lambda: a.alarms.get("paging_failed", "shift"))
    assert "the recipient that ends in 'rint': the service answered HTTP 403" in failed.text
    assert len(hosted.taken) == 1
    for secret in (SECRET, "second-topic"):
        assert secret.encode() not in (tmp_path / "a/obewatch.db").read_bytes()


async def test_a_test_page_opens_an_alert_as_a_real_one_does(tmp_path, hosted):
    url, paging = "opsgenie://made-up-key", '[paging]\ndashboard_url = "https://obe.example/"\n'
    assert await trial(tmp_path, url, paging) is None
    async with station(tmp_path, paging + route(tmp_path, url)) as a:
        a.exceed()
        await a.settle()
    test, real = (
        json.loads(request.body) | {"url": request.url, "message": ""} for request in hosted.taken
    )
    assert all(each.pop("description").endswith("https://obe.example/") for each in (test, real))
    assert test == real
    hosted.status = lambda _request: 401
    assert "HTTP 401" in await trial(tmp_path, url)


@pytest.mark.parametrize(
    ("status", "headers", "text", "cause"),
    [
        (302, {"Location": "/login"}, "", "HTTP 302, a redirect"),
        (307, {"Location": "/login"}, "", "HTTP 307, a redirect"),
        (200, {"Content-Type": "text/html"}, '<input type="password">', "a login page"),
        (200, {"Content-Type": "text/html"}, "<h1>Please sign in</h1>", "a login page"),
        (200, {"Content-Type": "text/html"}, "<p>Queued</p>", None),
    ],
)
async def test_sent_means_that_the_service_took_it(tmp_path, webhook, status, headers, text, cause):
    webhook.answers["sms"], webhook.reply_headers, webhook.reply_text = status, headers, text
    failure = await trial(tmp_path, f"json://{webhook.address}/sms")
    assert cause in failure if cause else failure is None
    assert [path for path, _ in webhook.tries] == ["sms"]


@pytest.mark.parametrize("hangs", [False, True])
async def test_a_stuck_page_holds_up_no_other(tmp_path, hosted, hangs):
    released, tried = threading.Event(), threading.Event()

    def status(request):
        if "BLIND" not in request.body:
            return 200
        tried.set()
        return 422 if not hangs or released.wait(30) else 500

    hosted.status = status
    async with station(tmp_path, route(tmp_path, "json://127.0.0.1")) as a:
        a.alarms.set(AlarmKind.BLIND, None, "No sensor can vote")
        await until(tried.is_set)
        a.exceed()
        a.alarms.set(AlarmKind.SELF_TEST, None, "It failed")
        await until(lambda: len(a.delivered) == 2, timeout_s=10)
        released.set()
    assert [alarm.split(":")[0] for _, alarm in a.delivered] == ["obe_exceeded", "self_test"]


async def test_a_verdict_goes_before_older_pages(tmp_path, webhook):
    webhook.answers["sms"], paging = 503, apprise_route(tmp_path, webhook, "sms")
    async with station(tmp_path, paging) as a:
        a.alarms.set(AlarmKind.STORAGE, None, "The disk is full")
        a.alarms.set(AlarmKind.BLIND, None, "No sensor can vote")
        await until(lambda: webhook.tries)
        a.exceed()
        await until(lambda: sum(a.outbox.depths().values()) == 3)
    (tmp_path / "sms.url").write_text(f"json://{webhook.address}/mended")
    async with station(tmp_path, paging) as a:
        await a.settle()
    first, *others = [page["title"] for page in webhook.got("mended")]
    assert (first, len(others)) == (EXCEEDED, 2)


async def test_a_backlog_is_tried_sparingly_and_arrives_whole(tmp_path, webhook, monkeypatch):
    monkeypatch.setattr("obewatch.outputs.paging.sender.RETRY_S", (0.2,))
    monkeypatch.setattr("obewatch.outputs.paging.sender.RECENT_PAGES", 1)
    webhook.answers["sms"] = 503
    async with station(tmp_path, apprise_route(tmp_path, webhook, "sms")) as a:
        for number in range(10):
            a.alarms.set(AlarmKind.SENSOR_FAULT, f"XX.S{number}..HN", "stuck")
            await until(lambda: sum(a.outbox.depths().values()) > number)  # noqa: B023
        before = len(webhook.tries)
        await asyncio.sleep(1)
        assert len(webhook.tries) - before < 30  # it would be 50
        del webhook.answers["sms"]
        await a.settle()
    assert len({page["message"] for page in webhook.got("sms")}) == len(webhook.got("sms")) == 10


async def test_an_acknowledged_failure_does_not_hide_the_next(tmp_path, mail):
    mail.answers[BAD] = "550 unknown"
    async with station(tmp_path, route(tmp_path, mail.url(f"to={BAD},{GOOD}"))) as a:
        a.exceed("first")
        await until(lambda: a.alarms.get("paging_failed", "shift"))
        a.act("ack")
        mail.answers[GOOD] = "452 mailbox full"
        a.exceed("second")
        await until(lambda: GOOD in a.alarms.get("paging_failed", "shift").text)
        assert a.alarms.get("paging_failed", "shift").state == "unacknowledged"
