import asyncio
import email
import email.policy
import itertools
import logging
import subprocess
import sys
import threading
from datetime import timedelta

import pytest

from obewatch.core.alarm_kinds import AlarmKind
from obewatch.core.clock import now
from obewatch.core.messages import Origin
from obewatch.inputs.site_file.loader import load_config
from obewatch.outputs.paging.apprise_route import ApprisePages
from tests.outputs.paging.rig import SECRET, apprise_route, site_file, station, until


def titles(webhook, route):
    return [page["title"] for page in webhook.got(route)]


async def test_one_page_for_each_earthquake(tmp_path, webhook):
    paging = '[paging]\ndashboard_url = "https://obe.example/"\n'
    async with station(tmp_path, paging + apprise_route(tmp_path, webhook, "sms")) as a:
        a.exceed("first")
        await a.settle()
        a.act("ack")
        a.exceed("second")
        await a.settle()
        a.act("reset")
        await a.settle()
    assert titles(webhook, "sms") == ["OBE EXCEEDED at plant"] * 2
    assert a.delivered == [("sms", "obe_exceeded:first"), ("sms", "obe_exceeded:second")]
    reason, raised, link = webhook.got("sms")[0]["message"].splitlines()
    assert (reason, link) == ("CAV is above 0.16.", "https://obe.example/")
    assert raised.endswith("UTC by instance a.")


async def test_severities_choose_the_routes(tmp_path, webhook):
    routes = apprise_route(tmp_path, webhook, "sms", 'severities = ["critical"]')
    async with station(tmp_path, routes + apprise_route(tmp_path, webhook, "mail")) as a:
        a.alarms.notify(AlarmKind.DOWNTIME, None, "Not running for 8 s")
        await a.settle()
        a.exceed()
        await a.settle()
    assert titles(webhook, "sms") == ["OBE EXCEEDED at plant"]
    assert titles(webhook, "mail") == [
        "Seismic monitoring was down at plant",
        "OBE EXCEEDED at plant",
    ]


async def test_a_flood_is_one_page(tmp_path, webhook):
    async with station(tmp_path, apprise_route(tmp_path, webhook, "sms")) as a:
        for number in range(500):
            a.alarms.set(AlarmKind.SENSOR_FAULT, f"XX.S{number}..HN", "no data")
        await a.settle()
    (page,) = webhook.got("sms")
    assert "And 495 more." in page["message"]


async def test_a_failing_route_fails_alone_and_loses_nothing(tmp_path, webhook):
    routes = apprise_route(tmp_path, webhook, "sms") + apprise_route(tmp_path, webhook, "mail")
    webhook.answers["sms"] = 503
    async with station(tmp_path, routes) as a:
        a.exceed()
        await until(lambda: len(a.delivered) == 2)
        assert titles(webhook, "mail") == [
            "OBE EXCEEDED at plant",
            "Paging route is failing at plant",
        ]
        assert "sms: the service answered HTTP 503" in webhook.got("mail")[1]["message"]
        a.act("ack", "obe_exceeded:plant-20250101T000000Z")
    # Mended by a new address: a last try may still be on its way to the old one.
    url = tmp_path / "sms.url"
    url.write_text(url.read_text().replace("/sms/", "/mended/"))
    async with station(tmp_path, routes) as a:
        await a.settle()
        assert a.alarms.get("paging_failed", "sms").state == "returned"
    (late,) = webhook.got("mended")
    assert "It has been acknowledged." in late["message"]
    assert len(webhook.got("mail")) == 2


async def test_flaky_routes_do_not_page_about_each_other_for_ever(tmp_path, webhook):
    for name in "xy":  # every page fails for long enough to raise the alarm
        webhook.answers[name] = itertools.cycle([500, 500, 500, 200]).__next__
    routes = "".join(apprise_route(tmp_path, webhook, name) for name in "xy")
    async with station(tmp_path, routes) as a:
        a.exceed()
        await a.settle()
        await a.settle()
    assert [len(webhook.got(name)) for name in "xy"] == [2, 2]


async def test_a_hung_warning_does_not_hold_up_an_exceedance(tmp_path, webhook):
    released = threading.Event()
    webhook.answers["sms"] = lambda: released.wait(30) and 200
    async with station(tmp_path, apprise_route(tmp_path, webhook, "sms")) as a:
        a.alarms.set(AlarmKind.STORAGE, None, "The disk is full")
        await until(lambda: webhook.tries)
        del webhook.answers["sms"]
        a.exceed()
        await until(lambda: a.delivered)
        assert titles(webhook, "sms") == ["OBE EXCEEDED at plant"]
        released.set()
        await a.settle()


async def test_a_silent_gateway_is_given_up_on(tmp_path, webhook, monkeypatch):
    monkeypatch.setattr("obewatch.outputs.paging.apprise_route.TIMEOUT_S", 0.05)
    released = threading.Event()
    webhook.answers["sms"] = lambda: released.wait(30) and 500
    async with station(tmp_path, apprise_route(tmp_path, webhook, "sms"), drill=True) as a:
        a.exceed()
        failed = await until(lambda: a.alarms.get("paging_failed", "sms"))
        await a.pager.finish(0.1)
    released.set()
    assert "no answer within" in failed.text


async def test_shelving_stops_a_page_that_waits(tmp_path, webhook):
    webhook.answers["sms"] = 503
    async with station(tmp_path, apprise_route(tmp_path, webhook, "sms")) as a:
        a.alarms.set(AlarmKind.BLIND, None, "No sensor can vote")
        await until(lambda: webhook.tries)
        a.act("shelve", "blind", 10)
        await a.settle()
        del webhook.answers["sms"]
        await a.settle()
        assert webhook.got("sms") == []
        a.alarms.expire(now() + timedelta(minutes=11))
        await a.settle()
    assert titles(webhook, "sms") == ["Seismic monitoring is BLIND at plant"]


async def test_escalation_survives_restarts_and_happens_once(tmp_path, webhook, monkeypatch):
    routes = apprise_route(tmp_path, webhook, "shift")
    routes += apprise_route(tmp_path, webhook, "manager", "escalate_after_min = 10")
    async with station(tmp_path, routes) as a:
        a.exceed("ignored")
        a.alarms.set(AlarmKind.BLIND, None, "No sensor can vote")
        await a.settle()
        a.act("ack", "blind")
    for minutes, escalations in [(9, 0), (11, 1), (60, 1)]:
        later = now() + timedelta(minutes=minutes)
        monkeypatch.setattr("obewatch.outputs.paging.pager.now", lambda later=later: later)
        async with station(tmp_path, routes) as a:
            await a.settle()
        assert titles(webhook, "manager") == ["OBE EXCEEDED at plant"] * escalations
    assert "not acknowledged within 10 min" in webhook.got("manager")[0]["message"]
    assert len(webhook.got("shift")) == 2


async def test_an_alarm_stored_just_before_a_crash_is_paged_at_start(tmp_path, webhook):
    route = apprise_route(tmp_path, webhook, "sms")
    async with station(tmp_path, route) as a:
        a.exceed()
    assert webhook.tries == []
    async with station(tmp_path, route) as a:
        await a.settle()
    assert titles(webhook, "sms") == ["OBE EXCEEDED at plant"]


async def test_removing_a_route_removes_its_pages_and_its_alarm(tmp_path, webhook):
    webhook.answers["sms"] = 503
    async with station(tmp_path, apprise_route(tmp_path, webhook, "sms")) as a:
        a.exceed()
        await until(lambda: a.alarms.active("paging_failed"))
    async with station(tmp_path, "") as a:
        await a.settle()
        assert a.alarms.active("paging_failed") == []


async def test_no_secret_is_logged_or_stored_and_a_mended_url_is_used(tmp_path, webhook, caplog):
    logging.getLogger().addHandler(everything := logging.FileHandler(tmp_path / "log"))
    caplog.set_level(1)
    webhook.answers["sms"] = 403
    try:
        async with station(tmp_path, apprise_route(tmp_path, webhook, "sms")) as a:
            a.exceed()
            await until(lambda: a.alarms.active("paging_failed"))
            (tmp_path / "sms.url").write_text(f"json://{webhook.address}/mended/{SECRET}")
            await a.settle()
    finally:
        logging.getLogger().removeHandler(everything)
        everything.close()
    assert webhook.got("mended")
    for kept in (tmp_path / "log", tmp_path / "a/obewatch.db"):
        assert b"HTTP 403" in kept.read_bytes()
        assert SECRET.encode() not in kept.read_bytes()


async def test_a_drill_by_mail_says_so_and_text_stays_text(tmp_path):
    mails = []

    async def smtp(reader, writer):
        writer.write(b"220 ready\r\n")
        while line := await reader.readline():
            if line.upper().startswith(b"DATA"):
                writer.write(b"354 go on\r\n")
                text = await reader.readuntil(b"\r\n.\r\n")
                mails.append(email.message_from_bytes(text, policy=email.policy.default))
            writer.write(b"250 ok\r\n")
        writer.close()

    async with await asyncio.start_server(smtp, "127.0.0.1", 0) as server:
        port = server.sockets[0].getsockname()[1]
        url = f"mailto://127.0.0.1:{port}?from=obewatch@plant.example&to=shift@plant.example"
        (tmp_path / "mail.url").write_text(url)
        route = '[[paging.apprise]]\nname = "mail"\nurl_file = "mail.url"'
        async with station(tmp_path, route, drill=True, name="월성 <1>") as drill:
            drill.alarms.set(AlarmKind.BLIND, None, "<b>R&D</b>\r\nBcc: other@plant.example")
            await drill.pager.finish(30)
    (mail,) = mails
    assert mail["Subject"] == "DRILL: Seismic monitoring is BLIND at 월성 <1>"
    assert mail["Bcc"] is None
    assert mail.get_content_type() == "text/plain"
    assert mail.get_content().splitlines()[:2] == [
        "DRILL, not a real alarm.",
        "<b>R&D</b> Bcc: other@plant.example.",
    ]


def test_without_routes_no_library_is_loaded(tmp_path):
    script = (
        "import sys, pathlib, obewatch.outputs.paging.pager;"
        "import obewatch.inputs.site_file.loader as loader;"
        "from obewatch.outputs.paging.routes import check_routes, open_routes;"
        "config = loader.load_config(pathlib.Path(sys.argv[1])); check_routes(config);"
        "list(open_routes(config.paging, None));"
        "print({'apprise', 'aiohttp', 'requests'} & set(sys.modules))"
    )
    command = [sys.executable, "-c", script, site_file(tmp_path, "")]
    assert subprocess.check_output(command, text=True) == "set()\n"


@pytest.mark.parametrize("passes", range(1, 5))
async def test_a_stop_that_meets_an_answer_is_not_lost(tmp_path, webhook, passes):
    paging = load_config(site_file(tmp_path, apprise_route(tmp_path, webhook, "sms"))).paging
    route, threads = ApprisePages(paging.apprise[0], None, "en"), set(threading.enumerate())

    async def keep_sending():
        await route.send_test(Origin(site="plant", instance="a", drill=False))
        await asyncio.Event().wait()

    sending = asyncio.create_task(keep_sending())
    await asyncio.sleep(0)
    for thread in set(threading.enumerate()) - threads:
        thread.join()
    for _ in range(passes):  # of the event loop, with the answer on its way through it
        await asyncio.sleep(0)
    sending.cancel()
    await until(sending.cancelled, "the stop", timeout_s=5)
