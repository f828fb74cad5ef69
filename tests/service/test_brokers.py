"""Brokers that are up, and still do not pass a message on."""

import signal
from contextlib import ExitStack

import pytest

from obewatch.core.settings.connections import Mqtt
from obewatch.outputs.mqtt.connection import connect
from obewatch.rehearsal.demo import embedded_broker
from tests.support import quakes
from tests.support.broker import Broker, Subscriber
from tests.support.needs import obewatch, wait_for


@pytest.fixture
def strict(tmp_path, new_site):
    """A broker with these settings, a site on it, and a subscriber."""
    with ExitStack() as stack:

        def start(settings):
            stack.callback((broker := Broker(tmp_path, f"allow_anonymous true\n{settings}")).stop)
            stack.callback((heard := Subscriber(broker.start().port)).close)
            site = new_site(broker)
            site.settings["health"]["stale_after_s"] = 2.0
            return broker, site, heard

        yield start


def broker_alarm(site):
    wait_for(lambda: site.metric("alarm_active", kind="broker_down"), "the alarm")
    return site.get("/api/v1/alarms")[1]


def test_an_acl_that_denies_us_alarms_and_loses_nothing(strict, tmp_path):
    (acl := tmp_path / "acl").write_text("topic read #\ntopic write obewatch/other/#\n")
    broker, site, heard = strict(f"acl_file {acl}")
    site.feed.send(quakes.strong())
    probed = obewatch("check-config", site.write(), "--probe")
    assert probed.returncode == 1
    assert "refuses obewatch/plant/a/probe (Not authorized)" in probed.stdout
    assert "Not authorized" in broker_alarm(site.start())

    acl.write_text("topic readwrite #\n")
    broker.process.send_signal(signal.SIGHUP)
    heard.wait("obe", state="exceeded")
    heard.wait("alarm", kind="broker_down", active=False)
    assert [event["revision"] for event in heard.all("event")] == [1, 2, 3]


@pytest.mark.parametrize(
    ("limit", "sensors"),
    [("max_packet_size 9000", 1), ("max_packet_size 2000", 0), ("message_size_limit 9000", 1)],
)
def test_an_event_too_large_for_the_broker_is_shortened_and_holds_nothing_up(
    strict, limit, sensors
):
    _, site, heard = strict(limit)
    site.start().feed.send(quakes.strong())
    document = heard.wait("event", open=False)
    assert (document["verdict"], len(document["sensors"])) == ("exceeded", sensors)
    assert document["notes"][-1].startswith("Shortened")
    heard.wait("alarm", kind="blind")
    assert site.metric("mqtt_connections_total") == 1
    assert heard.all("alarm", kind="broker_down") == []


async def test_a_broker_that_ignores_mqtt_5_is_spoken_to_in_3():
    async with embedded_broker() as port, connect(Mqtt(host="127.0.0.1", port=port)) as link:
        await link.subscribe("obewatch/#")
        assert await link.deliver("obewatch/test", "hello") is None
        assert (await anext(link.messages)).payload == b"hello"


@pytest.mark.parametrize("protocol", [3, 5])
async def test_a_batch_arrives_whole_but_for_what_the_broker_would_refuse(tmp_path, protocol):
    broker = Broker(tmp_path, "allow_anonymous true\nmax_packet_size 30000").start()
    sent = [(f"obewatch/발전소/{size}", "é" * size) for size in (0, 1, 60, 9000)]
    too_large = [("obewatch/large", "x" * 30000)] * (protocol == 5)  # only MQTT 5 tells the limit
    try:
        async with connect(Mqtt(host="127.0.0.1", port=broker.port, protocol=protocol)) as link:
            await link.subscribe("obewatch/#")
            link.send_batch(too_large + sent)
            heard = [await anext(link.messages) for _ in sent]
    finally:
        broker.stop()
    assert [(each.topic.value, each.payload.decode()) for each in heard] == sent
    assert list(link.refused) == [topic for topic, _ in too_large]


def test_two_daemons_under_one_name_alarm(strict, new_site):
    broker, site, _ = strict("")
    site.start()
    new_site(broker).start()
    wait_for(lambda: "no other daemon uses instance 'a'" in broker_alarm(site))
