"""The fallback and the SSE on the real daemon, through to each output."""

import json
import socket
import struct

from obewatch.groundmotion.synthetic import COUNTS_PER_G
from obewatch.store.archive import analyze_archive
from tests.support.buildings import AUXILIARY, FALLBACK, FIELD, FOUNDATIONS, REACTOR, shaken
from tests.support.needs import free_port, wait_for
from tests.support.quakes import quiet, strong


def discrete_input(port, address):
    with socket.create_connection(("127.0.0.1", port), timeout=30) as link:
        link.sendall(struct.pack(">HHHBBHH", 1, 0, 6, 1, 2, address, 1))
        return link.makefile("rb").read(10)[-1]


def test_the_foundations_decide_and_the_sse_latches_on_its_own(site, heard):
    def api(route):
        return json.loads(site.get(f"/api/v1/{route}")[1])

    def sse_shown():
        return site.metric("sse_exceeded"), discrete_input(port, 5)

    def act(action, sensor):
        body = {"action": action, "target": sensor, "by": "Kim", "reason": "test"}
        body |= {"minutes": 30} if action == "bypass" else {}
        headers = {"Authorization": f"Bearer {site.token}", "Content-Type": "application/json"}
        assert (
            site.get("/api/v1/actions", data=json.dumps(body).encode(), headers=headers)[0] == 200
        )

    port, everyone = free_port(), (FIELD, REACTOR, AUXILIARY)
    site.settings["obe"] |= FALLBACK
    site.settings |= {
        "sse": {"design_pga_g": 0.2},
        "modbus": {"listen": f"127.0.0.1:{port}"},
        "sensors": [
            each | {"counts_per_g": COUNTS_PER_G} for each in ({"id": FIELD}, *FOUNDATIONS)
        ],
    }
    site.start().feed.send([packet for name in everyone for packet in quiet(20, -20, name)])
    heard.wait("obe", state="normal")
    site.wait_for_records(180)
    act("bypass", FIELD)
    heard.wait("alarm", kind="on_fallback", active=True)
    assert (api("obe")["state"], sse_shown()) == ("normal", (0, 0))

    site.feed.send(shaken(strong, *everyone, gain=2))
    heard.wait("obe", state="exceeded")
    heard.wait("alarm", kind="sse_exceeded", state="latched_unacknowledged")
    heard.wait("event", open=False, decided_by="foundation")
    (listed,) = wait_for(lambda: [e for e in api("events") if "manifest.json" in e["files"]])
    assert listed["sse"]["verdict"] == "exceeded"
    assert listed["pga_g"] > 0.2
    (alarm,) = (each for each in api("alarms") if each["kind"] == "sse_exceeded")
    assert alarm["text"].endswith("Bands: " + "; ".join(listed["sse"]["bands"]))
    again = analyze_archive(site.data / "events" / listed["event_id"]).document
    assert json.loads(again.model_dump_json())["sse"] == listed["sse"]
    assert (again.verdict, again.decided_by) == ("exceeded", "foundation")

    assert site.act("reset", f"obe_exceeded:{listed['event_id']}") == 200
    site.kill()
    site.start()
    wait_for(lambda: api("obe")["state"] == "normal", "the OBE state to be normal")
    assert sse_shown() == (1, 1)
    assert site.act("reset") == 200
    assert site.stop() == 0
    site.start()  # The journal is judged again, which must not raise it anew.
    assert sse_shown() == (0, 0)
    act("bypass", REACTOR)
    assert api("obe")["state"] == "blind"
