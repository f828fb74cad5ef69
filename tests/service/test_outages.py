"""Servers, brokers and sensors that go away, and data that come late."""

import json
import ssl
import subprocess
from datetime import UTC, datetime

import pytest
import trustme

from tests.support import quakes
from tests.support.broker import Broker, Subscriber
from tests.support.needs import obewatch, program, wait_for
from tests.support.site import Feed


def keep_fed(site, packets, until):
    """Send a second of data at each look, until the condition holds."""
    seconds = iter(range(0, len(packets), 3))

    def send_and_look():
        first = next(seconds)
        site.feed.send(packets[first : first + 3])
        return until()

    return wait_for(send_and_look)


def test_silence_is_blind_and_data_end_it(site, heard):
    site.settings["health"]["stale_after_s"] = 1.0
    site.start().feed.send(quakes.quiet(10))
    heard.wait("obe", state="blind")
    assert heard.wait("alarm", kind="blind")["severity"] == "critical"
    assert "no new data" in heard.wait("alarm", kind="sensor_fault")["text"]
    wait_for(lambda: not heard.all("health")[-1]["sensors"][0]["usable"])
    assert site.metric("channel_fault", fault="stale") == 3
    assert (site.get("/healthz")[0], site.get("/readyz")[0]) == (200, 503)

    site.stop()
    site.start()  # and a restart does not make it see
    heard.wait_for_connections(2)
    assert heard.states() == ["normal", "blind"]
    keep_fed(site, quakes.in_order(quakes.quiet(3000, 10)), lambda: len(heard.states()) == 3)
    assert heard.states()[2] == "normal"


def test_a_step_alarms_as_a_sensor_fault_and_returns(site, heard):
    site.start().feed.send(quakes.changed(quakes.quiet(80), lambda t: 0.2 * (t > 20), "N"))
    assert "HNN: a step" in heard.wait("alarm", kind="sensor_fault")["text"]
    heard.wait("alarm", kind="sensor_fault", state="returned")
    channels = [c for health in heard.all("health") for c in health["sensors"][0]["channels"]]
    assert {c["id"] for c in channels if c["faults"] == ["step"]} == {"XX.SIM..HNN"}
    assert heard.states() == ["normal"]


def test_a_further_fault_alarms_although_the_first_was_acknowledged(site, heard):
    site.settings["health"]["late_after_s"] = 30.0
    site.start().feed.send(quakes.quiet(10))
    assert "late" in heard.wait("alarm", kind="sensor_fault")["text"]
    assert site.act("ack") == 200
    site.feed.send(quakes.changed(quakes.quiet(20, 10), lambda t: 0.2 * (t > 5), "N"))
    assert "a step" in heard.wait("alarm", count=2, state="unacknowledged")["text"]


def test_a_server_and_a_broker_that_are_down_at_start_are_retried(site, heard, broker):
    site.settings["health"]["stale_after_s"] = 1.0
    site.feed.close()
    broker.stop()
    site.start()
    wait_for(lambda: site.metric("alarm_active", kind="broker_down"), "the alarm")
    assert site.metric("source_connected") == site.metric("mqtt_connected") == 0
    broker.start()
    heard.wait("alarm", id="source_down:main")
    feed = Feed(site.feed.port)
    try:
        feed.send(quakes.strong())
        heard.wait("obe", state="exceeded")
    finally:
        feed.close()


def test_verdicts_wait_on_disk_for_the_broker_and_live_values_do_not(site, heard, broker):
    broker.stop()
    site.start().feed.send(quakes.weak() + quakes.strong(120))
    wait_for(lambda: len(list(site.data.glob("events/*/manifest.json"))) == 2, "both to close")
    site.kill()
    site.start()
    back = datetime.now(UTC)
    broker.start()

    heard.wait("alarm", kind="downtime")
    assert heard.states() == ["exceeded"]
    assert [(event["revision"], event["verdict"]) for event in heard.all("event")] == [
        (1, "pending"),
        (2, "not_exceeded"),
        (1, "pending"),
        (2, "exceeded"),
        (3, "exceeded"),
    ]
    states = [alarm["state"] for alarm in heard.all("alarm", kind="obe_exceeded")]
    assert states == ["unacknowledged", "latched_unacknowledged"]
    assert not [live for live in heard.all("live") if datetime.fromisoformat(live["time"]) < back]


def test_obe_is_published_again_to_a_broker_that_has_forgotten_it(site, heard, broker, tmp_path):
    site.start().feed.send(quakes.strong())
    heard.wait("event", open=False)
    broker.stop()
    (tmp_path / "mosquitto.db").unlink()
    newcomer = Subscriber(broker.start().port)
    assert newcomer.wait("obe")["state"] == "exceeded"
    assert newcomer.wait("status")["online"]
    newcomer.close()


def test_tls_and_a_password(new_site, tmp_path, monkeypatch):
    authority, passwords = trustme.CA(), tmp_path / "passwords"
    authority.cert_pem.write_to_path(ca_file := tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "pem")
    subprocess.run(
        [program("mosquitto_passwd"), "-c", "-b", passwords, "plant", "s3cret"], check=True
    )
    files = f"certfile {tmp_path}/pem\nkeyfile {tmp_path}/pem\npassword_file {passwords}"
    broker = Broker(tmp_path, files).start()

    def log_in(client):
        client.tls_set_context(ssl.create_default_context(cafile=ca_file))
        client.username_pw_set("plant", "s3cret")

    try:
        heard, site = Subscriber(broker.port, prepare=log_in), new_site(broker)
        secrets = {"tls": True, "ca_file": ca_file, "username": "plant", "password_env": "SECRET"}
        site.settings["mqtt"] |= secrets
        monkeypatch.setenv("SECRET", "wrong")
        site.feed.send(quakes.quiet(5))
        probed = obewatch("check-config", site.write(), "--probe")
        assert probed.returncode == 1
        assert "Not authorized" in probed.stdout
        monkeypatch.setenv("SECRET", "s3cret")
        site.start().feed.send(quakes.strong(5))
        heard.wait("obe", state="exceeded")
        heard.close()
        assert "s3cret" not in site.log
    finally:
        broker.stop()


def test_a_dropped_link_loses_nothing(site, heard):
    packets = quakes.in_order(quakes.weak())
    site.start()
    for first in range(0, len(packets), 55):
        connections = site.metric("source_connections_total")
        site.feed.send(packets[first : first + 55])
        site.wait_for_records(first + 1)
        site.feed.drop_clients()
    assert heard.wait("event", open=False)["verdict"] == "not_exceeded"
    assert site.metric("gaps_total") == 0
    assert connections > 1


@pytest.mark.parametrize("how", ["from the rings", "from the journal", "after a restart"])
@pytest.mark.parametrize(
    ("quake", "lost", "verdict"),
    [("weak", slice(108, 111), "not_exceeded"), ("strong", slice(123, 170), "exceeded")],
)
def test_backfill_settles_an_event_as_a_new_revision(site, heard, how, quake, lost, verdict):
    packets = quakes.in_order(getattr(quakes, quake)())
    backfill = packets[lost]
    del packets[lost]
    if how != "from the rings":
        site.settings["events"] = {"max_event_s": 40}
        packets += quakes.quiet(300, 120)
    site.start().feed.send(packets)
    first = heard.wait("event", open=False)
    assert first["verdict"] == "indeterminate"
    assert "has a gap of" in heard.wait("alarm", kind="obe_indeterminate")["text"]
    if how == "after a restart":
        site.stop()
        site.start()
        wait_for(lambda: site.metric("records_total", outcome="accepted"), "the link")
    site.feed.send(backfill)

    settled = heard.wait("event", open=False, verdict=verdict)
    assert settled["event_id"] == first["event_id"]
    assert settled["revision"] > first["revision"]
    assert heard.states()[2:] == ["indeterminate", *["exceeded"] * (verdict == "exceeded")]

    folder = site.data / "events" / settled["event_id"]

    def judged_again():
        result = obewatch("analyze", folder, "--json")
        return result.returncode == 0 and json.loads(result.stdout)["verdict"] == verdict

    wait_for(judged_again, "the folder to be revised")


def test_an_earthquake_that_comes_wholly_as_old_backfill_is_judged(site, heard):
    site.start().feed.send(quakes.quiet(400, 3600))
    site.wait_for_records(1200)
    site.feed.send(quakes.strong())
    assert heard.wait("event", open=False)["verdict"] == "exceeded"
    assert heard.states() == ["normal", "exceeded"]


def test_two_instances_agree(new_site, broker, heard):
    a, b = new_site(broker).start(), new_site(broker, "b")
    a.feed.send(quakes.weak() + quakes.strong(120))
    heard.wait("event", count=2, open=False)
    b.start()  # which gets it all as one backlog
    heard.wait("event", count=4, open=False)
    ours, theirs = (heard.all("event", open=False, instance=name) for name in "ab")
    assert [event | {"instance": "b"} for event in ours] == theirs


def test_disagreement_and_advisories_alarm(site, heard):
    others = ["XX.TWO..HN", "XX.THREE..HN"]
    site.settings["sensors"] += [site.settings["sensors"][0] | {"id": name} for name in others]
    site.settings["obe"]["votes_needed"] = 2
    site.settings["advisory"] = {"alarm": True}
    site.start().feed.send(quakes.strong() + [p for n in others for p in quakes.weak(sensor=n)])
    assert "XX.SIM..HN exceeded" in heard.wait("alarm", kind="sensors_disagree")["text"]
    assert "is above" in heard.wait("alarm", kind="advisory")["text"]
    assert heard.states() == ["normal", "pending", "normal"]
