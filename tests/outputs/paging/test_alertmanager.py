import asyncio
import json

import pytest
import trustme

from obewatch.core.alarm_kinds import AlarmKind
from tests.outputs.paging.rig import SECRET, Alertmanager, station, until

QUICK_LAPSE = [("resolve_timeout: 5m", "resolve_timeout: 2s")]
# Alertmanager keeps passwords as bcrypt hashes. This one is SECRET's.
HASH = "$2b$04$//TWRr/fbd1pzsw0BAZnf.vdVJ99af8jTSikDSoHZm9wKqRdPZ0fm"


def pages(webhook):
    return [page["commonLabels"] for page in webhook.got("control-room")]


async def occurrences(webhook, daemon, expected):
    """Those that were paged. A last page, raised once they are in, shows none is on its way."""
    await until(lambda: len(pages(webhook)) >= expected, f"{expected} pages")
    daemon.alarms.set(AlarmKind.SELF_TEST, None, "the marker")
    await until(lambda: any("SelfTest" in page["alertname"] for page in pages(webhook)))
    return sorted(page["occurrence"] for page in pages(webhook) if "occurrence" in page)


async def test_a_page_is_pushed_without_waiting_for_a_renewal(tmp_path, alertmanager, monkeypatch):
    monkeypatch.setattr("obewatch.outputs.paging.sender.RENEW_S", 3600)
    monkeypatch.setattr("obewatch.outputs.paging.pager.REVIEW_S", 3600)
    paging = f'[paging]\ndashboard_url = "https://obe.example/"\n{alertmanager.route()}'
    async with station(tmp_path, paging) as a:
        await a.settle()
        a.exceed("plant-1")
        (page,) = await until(lambda: alertmanager.webhook.got("control-room"))
        await a.settle()
    (alert,) = page["alerts"]
    assert alert["labels"] == {
        "alertname": "ObewatchObeExceeded",
        "site": "plant",
        "severity": "critical",
        "via": "push",
        "occurrence": "1",
    }
    assert alert["annotations"]["summary"] == "OBE EXCEEDED at plant"
    assert alert["annotations"]["description"].startswith("CAV is above 0.16.")
    assert alert["annotations"]["event_id"] == "plant-1"
    assert alert["generatorURL"] == "https://obe.example/"
    assert a.delivered == [("am", "obe_exceeded:plant-1")]


async def test_two_daemons_make_one_page_for_each_earthquake(tmp_path, alertmanager, webhook):
    route = alertmanager.route()
    async with station(tmp_path, route, "a") as a, station(tmp_path, route, "b") as b:
        for minute, reset_first in [(10, False), (20, False), (30, True)]:
            if reset_first:  # Alertmanager still holds the earlier two
                a.act("reset")
                b.act("reset")
            a.exceed(f"plant-00{minute - 1}59Z")
            await a.settle()
            b.exceed(f"plant-00{minute}00Z")  # its feed triggered a second later
            await b.settle()
        assert await occurrences(webhook, a, 3) == ["1", "2", "3"]


async def test_an_alarm_that_comes_back_pages_once_more_for_a_pair(tmp_path, alertmanager, webhook):
    route = alertmanager.route()
    for count in (1, 2, 3):  # Alertmanager still holds the earlier ones, and the daemons restart
        async with station(tmp_path, route, "a") as a, station(tmp_path, route, "b") as b:
            for daemon in (a, b):
                daemon.alarms.set(AlarmKind.BLIND, None, "No sensor can vote")
                await daemon.settle()
            await until(lambda count=count: len(pages(webhook)) >= count)
            for daemon in (a, b):
                daemon.alarms.set(AlarmKind.BLIND, None, None)
                daemon.act("ack")
                await daemon.settle()
    assert [page.get("occurrence") for page in pages(webhook)] == [None, "2", "3"]
    assert len(alertmanager.alerts()) == 3


async def test_an_alarm_that_comes_back_on_the_other_daemon_pages(
    tmp_path, alertmanager, webhook, monkeypatch
):
    monkeypatch.setattr("obewatch.outputs.paging.sender.RENEW_S", 3600)
    route = alertmanager.route()

    async def go_blind(daemon, unrenewed_s):
        monkeypatch.setattr("obewatch.outputs.paging.alertmanager.UNRENEWED_S", unrenewed_s)
        daemon.alarms.set(AlarmKind.BLIND, None, "No sensor can vote")
        await daemon.settle()

    async with (
        station(tmp_path, route, "a") as a,
        station(tmp_path, route, "b") as b,
        station(tmp_path, route, "c") as c,
    ):
        await c.settle()
        await go_blind(a, 35)
        a.alarms.set(AlarmKind.BLIND, None, None)
        await go_blind(b, -2)  # as if a's alert had long gone without a renewal
        await go_blind(c, 35)  # it joins b's, although it has counted none
        await until(lambda: len(pages(webhook)) == 2)
    held = {each["annotations"]["instance"]: each["labels"] for each in alertmanager.alerts()}
    assert {name: labels.get("occurrence") for name, labels in held.items()} == {
        "a": None,
        "c": "2",
    }


async def test_an_alarm_that_comes_and_goes_unanswered_is_one_alert(tmp_path, alertmanager):
    async with station(tmp_path, alertmanager.route()) as a:
        for text in ["No sensor can vote", None] * 3:
            a.alarms.set(AlarmKind.BLIND, None, text)
            await a.settle()
    assert len(alertmanager.alerts()) == 1


async def test_a_restart_keeps_the_count_of_earthquakes(tmp_path, alertmanager, webhook):
    async with station(tmp_path, alertmanager.route()) as a:
        a.exceed("first")
        await a.settle()
        a.act("reset")
        await a.settle()
    async with station(tmp_path, alertmanager.route()) as a:
        a.exceed("second")
        assert await occurrences(webhook, a, 2) == ["1", "2"]


async def test_an_alert_lasts_until_both_daemons_let_go(tmp_path, stopped_alertmanager, webhook):
    server, route = stopped_alertmanager, stopped_alertmanager.route()
    with server.running(edits=QUICK_LAPSE):
        async with station(tmp_path, route, "a") as a, station(tmp_path, route, "b") as b:
            a.exceed()
            b.exceed()
            (first,) = await until(server.alerts)
            a.act("reset")
            # Renewed, beyond the end of its first lease, and never broken off.
            await until(lambda: server.alerts()[0]["updatedAt"] > first["endsAt"])
            assert server.alerts()[0]["startsAt"] == first["startsAt"]
            b.act("reset")
            await until(lambda: not server.alerts(), "the alert to lapse")
    assert len(pages(webhook)) == 1


async def test_what_came_and_went_while_it_was_down_still_pages(tmp_path, stopped_alertmanager):
    server = stopped_alertmanager
    async with station(tmp_path, server.route()) as a:
        a.alarms.notify(AlarmKind.DOWNTIME, None, "Not running for 11 days")
        failed = await until(lambda: a.alarms.get("paging_failed", "am"))
        assert "connection refused" in failed.text
    with server.running(edits=[("group_wait: 30s", "group_wait: 0s")]):
        async with station(tmp_path, server.route()) as a:
            (page,) = await until(lambda: server.webhook.got("maintenance"))
            await until(lambda: not a.alarms.active("paging_failed"))
    assert "11 days. Its cause has gone." in page["commonAnnotations"]["description"]


async def test_a_restarted_alertmanager_is_told_again(tmp_path, stopped_alertmanager):
    server = stopped_alertmanager
    async with station(tmp_path, server.route()) as a:
        with server.running():
            a.exceed()
            await a.settle()
        with server.running():
            await until(lambda: server.alerts(alertname="ObewatchObeExceeded"))


async def test_a_dead_one_is_reported_through_the_other(tmp_path, alertmanager, webhook):
    dead = Alertmanager(tmp_path / "dead", webhook)
    async with station(tmp_path, dead.route("dead") + alertmanager.route()) as a:
        # Nothing has happened yet: it is found before it is needed.
        await until(lambda: alertmanager.alerts(alertname="ObewatchPagingFailed", subject="dead"))
        a.exceed()
        await until(lambda: pages(webhook))


async def test_a_shelved_alarm_lapses_and_pages_when_it_is_back(tmp_path, stopped_alertmanager):
    server = stopped_alertmanager
    with server.running(edits=QUICK_LAPSE):
        async with station(tmp_path, server.route()) as a:
            a.alarms.set(AlarmKind.SENSOR_FAULT, "XX.A..HN", "stuck")
            await until(lambda: server.alerts(subject="XX.A..HN", severity="warning"))
            a.act("shelve", "sensor_fault:XX.A..HN", 60)
            await until(lambda: not server.alerts(), "the alert to lapse")
            a.act("unshelve", "sensor_fault:XX.A..HN")
            await until(server.alerts)


@pytest.mark.parametrize("shared_label", ["site", "alertname"])
async def test_a_drill_stands_apart_even_in_a_careless_setup(
    tmp_path, stopped_alertmanager, webhook, shared_label
):
    server, route = stopped_alertmanager, stopped_alertmanager.route()
    rule = f"source_matchers: [drill=true], target_matchers: [via=push], equal: [{shared_label}]"
    careless = [
        ("[alertname, site, via, occurrence, run]", f"[{shared_label}]"),
        ("inhibit_rules:", f"inhibit_rules:\n  - {{{rule}}}"),
    ]
    with server.running(edits=careless):
        async with (
            station(tmp_path, route, "a-drill", drill=True) as drill,
            station(tmp_path, route) as real,
        ):
            drill.exceed()
            (page,) = await until(lambda: webhook.got("control-room"))
            said = page["commonLabels"] | page["commonAnnotations"]
            for field in ("alertname", "site", "summary", "description"):
                assert said[field].startswith("DRILL")
            real.exceed()
            await until(lambda: len(pages(webhook)) == 2)
            assert "DRILL" not in json.dumps(webhook.got("control-room")[1])
            await drill.pager.finish(10)
            await asyncio.sleep(0.3)  # three renewals, had they gone on
            (left,) = server.alerts()
            assert (left["labels"]["site"], left["status"]["state"]) == ("plant", "active")


async def test_a_drill_that_ends_at_once_still_pages(tmp_path, alertmanager, webhook):
    async with station(tmp_path, alertmanager.route(), drill=True) as drill:
        drill.exceed()
        await drill.pager.finish(10)
        await asyncio.sleep(0.3)  # three renewals, had they begun
    assert [page["alertname"] for page in pages(webhook)] == ["DRILL ObewatchObeExceeded"]
    assert alertmanager.alerts() == []


async def test_finishing_a_real_daemon_resolves_nothing(tmp_path, alertmanager):
    async with station(tmp_path, alertmanager.route()) as a:
        a.exceed()
        await a.pager.finish(10)
    assert len(alertmanager.alerts()) == 1


async def test_a_path_prefix(tmp_path, stopped_alertmanager, webhook):
    server = stopped_alertmanager
    routes = server.route("right", 'path_prefix = "/am/"') + server.route("wrong")
    with server.running("--web.route-prefix=/am"):
        async with station(tmp_path, routes) as a:
            a.exceed()
            await until(lambda: pages(webhook))
            failed = await until(lambda: a.alarms.get("paging_failed", "wrong"))
    assert "check path_prefix" in failed.text


async def test_mutual_tls_and_a_password(tmp_path, stopped_alertmanager, webhook):
    authority, server = trustme.CA(), stopped_alertmanager
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    for name in ("server", "client"):
        pem = authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem
        pem.write_to_path(tmp_path / f"{name}.pem")
    (tmp_path / "right").write_text(SECRET)
    (tmp_path / "wrong").write_text(f"not-{SECRET}")
    web = {
        "tls_server_config": {
            "cert_file": str(tmp_path / "server.pem"),
            "key_file": str(tmp_path / "server.pem"),
            "client_ca_file": str(tmp_path / "ca.pem"),
            "client_auth_type": "RequireAndVerifyClientCert",
        },
        "basic_auth_users": {"obewatch": HASH},
    }
    (tmp_path / "web.yml").write_text(json.dumps(web))
    login = 'tls = true\nusername = "obewatch"\ncert_file = "client.pem"\n'
    routes = [
        server.route("good", f'{login}password_file = "right"\nca_file = "ca.pem"'),
        server.route("password", f'{login}password_file = "wrong"\nca_file = "ca.pem"'),
        server.route("untrusted", f'{login}password_file = "right"'),
    ]
    with server.running(f"--web.config.file={tmp_path / 'web.yml'}"):
        async with station(tmp_path, "".join(routes)) as a:
            a.exceed()
            await until(lambda: pages(webhook) and len(a.alarms.active("paging_failed")) == 2)
    texts = {alarm.subject: alarm.text for alarm in a.alarms.active("paging_failed")}
    assert "HTTP 401; check the login" in texts["password"]
    assert "check ca_file" in texts["untrusted"]
    assert SECRET not in str(texts)


def proxy_route(webhook, extra=""):
    return f'[[paging.alertmanager]]\nname = "am"\naddress = "{webhook.address}"\n{extra}'


async def test_a_token_for_a_proxy(tmp_path, webhook, monkeypatch):
    monkeypatch.setenv("AM_TOKEN", SECRET)
    async with station(tmp_path, proxy_route(webhook, 'token_env = "AM_TOKEN"')):
        _, headers = (await until(lambda: webhook.tries))[0]
    assert headers["Authorization"] == f"Bearer {SECRET}"


@pytest.mark.parametrize(
    ("status", "headers", "cause"),
    [(302, {"Location": "/login"}, "HTTP 302"), (200, {"Content-Type": "text/html"}, "web page")],
)
async def test_a_login_page_is_not_a_delivery(tmp_path, webhook, status, headers, cause):
    webhook.answers["api"], webhook.reply_headers = status, headers
    async with station(tmp_path, proxy_route(webhook)) as a:
        a.exceed()
        failed = await until(lambda: a.alarms.get("paging_failed", "am"))
    assert cause in failed.text
    assert a.delivered == []
