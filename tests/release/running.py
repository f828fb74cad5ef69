"""The part of the public surface that only a running daemon shows, observed from outside."""

import json
import re
import sqlite3
import subprocess
import sys
from contextlib import closing

from prometheus_client.parser import text_string_to_metric_families

from tests.release.surface import keys
from tests.support import quakes
from tests.support.broker import Subscriber
from tests.support.needs import free_port, wait_for

SENSOR = "XX.SIM..HN"
SILENT_SENSOR = "XX.OFF..HN"
PATHS = """
    / /healthz /readyz /metrics /api/v1/obe /api/v1/health /api/v1/self-test /api/v1/alarms
    /api/v1/live/SENSOR /api/v1/traces/SENSOR?points=600 /api/v1/actions?limit=100
    /api/v1/schemas /api/v1/schemas/obe.json /api/v1/events /api/v1/events?limit=20&before=ID
    /api/v1/events/ID /api/v1/events/ID/revisions /api/v1/events/ID/measures.csv
    /api/v1/events/ID/spectra.csv /api/v1/events/ID/files/manifest.json
    /api/v1/events/ID/files/event.json /api/v1/events/ID/files/report.html
    /api/v1/events/ID/files/XX.SIM..HNE.mseed /api/v1/events/ID/files.zip
"""


def observe(site, broker):
    """Take a daemon through one earthquake, and describe what it sent, served and stored."""
    heard = Subscriber(broker.port)
    # The silent sensor gives `channel_fault` a sample, and the route makes paging store its state.
    silent = {"id": SILENT_SENSOR, "role": "structure", "counts_per_g": 1e6}
    site.settings["sensors"].append(silent)
    site.settings["health"]["stale_after_s"] = 3.0
    route = {"name": "down", "address": f"127.0.0.1:{free_port()}"}
    site.settings["paging"] = {"alertmanager": [route]}
    site.start().feed.send(quakes.strong())
    event_id = heard.wait("event", open=False)["event_id"]
    folder = site.data / "events" / event_id
    wait_for((folder / "report.html").exists, "the report")
    wait_for(lambda: site.metric("channel_fault"), "a fault")
    surface = {"routes": _routes(site, event_id), "metrics": _metrics(site)}
    site.kill()
    heard.wait("status", online=False)
    surface["topics"] = _topics(heard, broker)
    heard.close()
    surface["stored"] = _databases(site.data) | _event_folder(folder)
    return surface


def _routes(site, event_id):
    items = {"POST /api/v1/actions": {"answers": site.act("ack") == 200}}
    for path in PATHS.split():
        url = path.replace("SENSOR", SENSOR).replace("ID", event_id)
        status, headers, body = site.fetch(url)
        ready_or_not = path == "/readyz" and status == 503
        traits = {"answers": status == 200 or ready_or_not, "type": headers.get_content_type()}
        if traits["type"] == "text/csv":
            traits["includes"] = body.decode("utf-8-sig").splitlines()[0].split(",")
        items[f"GET {path}"] = traits
    return items


def _metrics(site):
    # Labels must be equal: a new one changes which series a user's rule matches.
    return {
        sample.name: {"type": family.type, "labels": sorted(sample.labels)}
        for family in text_string_to_metric_families(site.get("/metrics")[1])
        for sample in family.samples
    }


def _topics(heard, broker):
    # A broker marks a message as retained only for a client that subscribes afterwards. It sends
    # those in the order of the subscriptions, so the second copy of `status` ends them.
    late = Subscriber(broker.port)
    late.subscribe("obewatch/+/+/status")
    late.wait("status", count=2)
    late.close()
    retained = {message.topic for message in late.heard if message.retained}
    return {
        topic: {
            "qos": sorted({message.qos for message in heard.heard if message.topic == topic}),
            "retain": topic in retained,
        }
        for topic in {message.topic for message in heard.heard}
    }


def _databases(data):
    items = {}
    for name in ("obewatch.db", "journal.db"):
        with closing(sqlite3.connect(data / name)) as database:
            tables = database.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
            for (table,) in tables.fetchall():
                columns = database.execute(f"PRAGMA table_info({table})")
                items[f"{name} {table}"] = {"includes": [f"{c[1]} {c[2]}" for c in columns]}
            for key, value in database.execute("SELECT key, value FROM state"):
                path = f"{name} state {re.sub(r':[0-9]+$', ':PORT', key)}"
                items |= {path: {}} | keys(path, json.loads(value))
    return items


def _event_folder(folder):
    (folder / "report.html").unlink()
    subprocess.run([sys.executable, "-m", "obewatch.report", folder], check=False, timeout=240)
    files = [path.name for path in sorted(folder.iterdir())]
    manifest = json.loads((folder / "manifest.json").read_text(encoding="utf-8"))
    return {
        "event folder after python -m obewatch.report": {"includes": files},
        **keys("manifest.json", manifest),
    }
