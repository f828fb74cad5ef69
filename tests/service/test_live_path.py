"""An earthquake in over SeedLink, and the verdict out over MQTT and Prometheus."""

import json
import subprocess
import sys
from datetime import datetime

import pytest

from obewatch.core.times import to_ns
from tests.support import quakes
from tests.support.broker import Subscriber
from tests.support.needs import free_port, obewatch, wait_for
from tests.support.site import records_of


def use_record(site, records, name, sensor):
    inventory = next((records / name).glob("*.xml"))
    site.settings["sensors"] = [{"id": sensor, "inventory": inventory}]


@pytest.fixture
def replayed(site, records):
    """Serve a real record to the site with `obewatch replay`."""
    servers = []

    def serve(name, sensor):
        address = f"127.0.0.1:{free_port()}"
        command = [
            "-m",
            "obewatch",
            "replay",
            records / name,
            "--listen",
            address,
            "--speed",
            "200",
        ]
        site.settings["sources"][0]["address"] = address
        use_record(site, records, name, sensor)
        site.start()
        servers.append(subprocess.Popen([sys.executable, *command], stdout=subprocess.DEVNULL))

    yield serve
    for server in servers:
        server.terminate()
        server.wait()


def test_ridgecrest_is_exceeded_on_the_packet_that_proves_it(site, heard, records):
    name, sensor = "ridgecrest-2019-CCC", "CI.CCC..HN"
    analysis = json.loads(obewatch("analyze", records / name, "--json").stdout)
    proof_ns = to_ns(datetime.fromisoformat(analysis["exceeded_at"]))
    (result,) = analysis["sensors"]
    cav = next(c for c in result["rules"]["rg1.166"]["comparisons"] if c["test"] == "cav")
    assert cav["exceeded_at"] == analysis["exceeded_at"]
    packets = quakes.in_order(quakes.joined(quakes.real(name)))
    first = next(n for n, packet in enumerate(packets) if packet.end_ns > proof_ns)
    use_record(site, records, name, sensor)
    site.start()

    site.wait_for_records(site.feed.send(packets[:first]))
    assert site.metric("obe_exceeded") == 0
    assert heard.wait("obe", state="pending")["event_id"] == analysis["event_id"].replace(
        "analysis", "plant"
    )
    site.feed.send(packets[first : first + 3])  # that second of each component, and no more
    obe = heard.wait("obe", state="exceeded")

    assert proof_ns <= to_ns(datetime.fromisoformat(obe["exceeded_at"])) < packets[first].end_ns
    assert site.metric("obe_exceeded") == 1
    assert heard.wait("event", verdict="exceeded")["open"]
    assert site.metric("cav_std_gs", window="event") > 0.16
    wait_for(lambda: site.metric("packet_to_publish_seconds_count") == 2)


def test_ridgecrest_through_replay(replayed, heard, records):
    replayed("ridgecrest-2019-CCC", "CI.CCC..HN")
    document = heard.wait("event", open=False)
    key = json.loads((records / "ridgecrest-2019-CCC" / "expected.json").read_text())["CI.CCC..HN"]
    assert heard.states() == ["normal", "pending", "exceeded"]
    assert heard.all("obe")[-1]["exceeded_at"] == document["exceeded_at"]
    earliest, latest = map(datetime.fromisoformat, key["exceeded_between"])
    assert earliest <= datetime.fromisoformat(document["exceeded_at"]) <= latest
    assert document["sensors"][0]["jma"]["a0_gal"] == pytest.approx(key["jma_a0_gal"], rel=0.01)


def test_pleasant_hill_passes_the_design_pga_and_is_cleared(replayed, heard):
    replayed("pleasant-hill-2019-1691", "NP.1691..HN")
    document = heard.wait("event", open=False)
    assert document["verdict"] == "not_exceeded"
    assert document["rules"]["pga-or-spectrum"] == "exceeded"
    pga_g = max(component["pga_g"] for component in document["sensors"][0]["components"])
    assert pga_g == pytest.approx(0.145, abs=0.001)
    assert heard.states() == ["normal", "pending", "normal"]
    assert not heard.all("alarm")


def test_topics_carry_their_promised_delivery_and_fields(site, heard, broker):
    site.start()
    site.feed.send(quakes.weak() + quakes.strong(120))
    heard.wait("event", count=2, open=False)
    live = heard.wait("live")

    qos = {message.topic.removeprefix("obewatch/plant/a/"): message.qos for message in heard.heard}
    assert qos == {"obe": 1, "event": 1, "alarm": 1, "live/XX.SIM..HN": 0, "health": 1, "status": 1}
    assert all(m.body["schema"] == 1 and m.body["drill"] is False for m in heard.heard)
    assert [(e["revision"], e["open"], e["verdict"]) for e in heard.all("event")] == [
        (1, True, "pending"),
        (2, False, "not_exceeded"),
        (1, True, "pending"),
        (2, True, "exceeded"),
        (3, False, "exceeded"),
    ]
    assert len(live["components"]) == 3
    assert live["jma"]["a0_gal"] > 0

    wait_for(lambda: heard.all("health")[-1]["sensors"][0]["usable"])
    assert site.stop() == 0
    heard.wait("status", online=False)
    newcomer = Subscriber(broker.port)
    assert newcomer.wait("obe")["state"] == "exceeded"
    assert newcomer.wait("status")["online"] is False
    assert newcomer.wait("health")["sensors"][0]["usable"]
    assert {m.topic.rpartition("/")[2] for m in newcomer.heard} == {"obe", "status", "health"}
    newcomer.close()


def test_bad_records_are_counted_and_the_stream_goes_on(site, heard):
    good = records_of(quakes.strong())
    damaged = bytearray(good[30])
    damaged[90:110] = bytes(range(20))  # Steim frames
    log_record = bytearray(good[31])
    log_record[30:36] = bytes(6)  # no samples, and no rate
    stranger = good[32][:17] + b"X" + good[32][18:]
    site.start()
    site.feed.send_records([*good[:30], bytes(damaged), bytes(log_record), stranger, *good[30:]])

    assert heard.wait("event", open=False)["sensors"][0]["complete"]
    for outcome in ("corrupt", "not_waveform", "unknown_channel"):
        assert site.metric("records_total", outcome=outcome) == 1


def test_names_stay_one_topic_level(site, broker):
    site.settings["site"] |= {"name": "고리/1+2 #%", "instance": "a/b"}
    listener = Subscriber(broker.port, "obewatch/+/+/obe")
    site.start()
    site.feed.send(quakes.strong())
    obe = listener.wait("obe", state="exceeded")
    listener.close()
    assert listener.heard[0].topic == "obewatch/고리%2F1%2B2 %23%25/a%2Fb/obe"
    assert obe["site"] == "고리/1+2 #%"
    assert obe["event_id"].startswith("1-2-2025")
    assert site.metric("obe_exceeded", site="고리/1+2 #%") == 1


def test_it_is_ready_only_once_data_flow(site):
    site.start()
    assert site.get("/healthz") == (200, "ok\n")
    assert site.get("/readyz") == (503, "Waiting for data\n")
    site.feed.send(quakes.quiet(5))
    wait_for(lambda: site.get("/readyz") == (200, "ok\n"), "readiness")


def test_logs_can_be_json(site):
    site.settings["log"] = {"format": "json"}
    site.start()
    assert site.stop() == 0
    lines = [json.loads(line) for line in site.log.splitlines()]
    assert lines[-1].items() >= {"level": "info", "message": "stopped"}.items()
