"""Two real daemons, with the shipped Prometheus and Alertmanager configurations."""

import json
import re
import shutil
import subprocess
from contextlib import suppress
from urllib.error import HTTPError
from urllib.parse import urlencode

import pytest
import yaml

from obewatch.outputs.metrics import CATALOGUE, LATENCY
from tests.outputs.paging.rig import Alertmanager, get_json, serving, webhook_server
from tests.support import quakes
from tests.support.needs import ROOT, free_port, program, wait_for

DEPLOY = ROOT / "deploy"
DASHBOARD = json.loads((DEPLOY / "grafana/dashboards/obewatch.json").read_text())
QUERIES = [target["expr"] for panel in DASHBOARD["panels"] for target in panel["targets"]]


@pytest.mark.parametrize(
    "command",
    [
        "promtool test rules prometheus/rules_test.yml",
        "promtool check config prometheus/prometheus.yml",
        "amtool check-config alertmanager/alertmanager.yml",
    ],
)
def test_the_tools_accept_the_files(command):
    name, *arguments = command.split()
    result = subprocess.run([program(name), *arguments], cwd=DEPLOY, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_rules_and_panels_name_only_real_metrics():
    rules = yaml.safe_load((DEPLOY / "prometheus/rules.yml").read_text())
    queries = QUERIES + [rule["expr"] for group in rules["groups"] for rule in group["rules"]]
    named = set(re.findall(r"(?<!:)\bobewatch_(\w+)", " ".join(queries)))
    assert named
    assert named <= {*CATALOGUE, f"{LATENCY}_sum", f"{LATENCY}_count"}


class Prometheus:
    """The shipped configuration, at our addresses and a quicker pace."""

    def __init__(self, folder, sites, alertmanager):
        self.folder, self.port = folder, free_port()
        shutil.copytree(DEPLOY / "prometheus", folder)
        config = yaml.safe_load((folder / "prometheus.yml").read_text())
        config["global"] = {"scrape_interval": "500ms", "evaluation_interval": "500ms"}
        config["alerting"]["alertmanagers"][0]["static_configs"][0]["targets"] = [alertmanager]
        targets = [f"127.0.0.1:{site.port}" for site in sites]
        config["scrape_configs"][0]["static_configs"][0]["targets"] = targets
        (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
        rules = folder / "rules.yml"
        # Prometheus takes 5 s to find its targets, and until then they are absent.
        rules.write_text(rules.read_text().replace("for: 30s", "for: 12s"))

    def running(self):
        command = [
            program("prometheus"),
            "--config.file=prometheus.yml",
            "--storage.tsdb.path=data",
            "--rules.alert.resend-delay=1s",  # the first try comes before Alertmanager is found
            f"--web.listen-address=127.0.0.1:{self.port}",
        ]
        return serving(command, self.port, self.folder)

    def values(self, query):
        """A query from the dashboard gets its variables filled in as Grafana would."""
        query = query.replace("$site", "plant").replace("$__rate_interval", "20s")
        url = f"http://127.0.0.1:{self.port}/api/v1/query?{urlencode({'query': query})}"
        with suppress(HTTPError):  # it is starting, or else the wait names the bad query
            return [float(series["value"][1]) for series in get_json(url)["data"]["result"]]
        return []


def test_a_pair_pages_once_fills_the_dashboard_and_is_missed_when_gone(new_site, broker, tmp_path):
    sites = a, b = new_site(broker, "a"), new_site(broker, "b")
    with webhook_server() as webhook:
        alertmanager = Alertmanager(tmp_path / "alertmanager", webhook)
        prometheus = Prometheus(tmp_path / "prometheus", sites, alertmanager.address)

        def pages():
            return [
                (page["commonLabels"]["alertname"], page["commonLabels"]["via"])
                for page in webhook.got("control-room")
            ]

        quicker = [("group_wait: 10s", "group_wait: 2s")]
        with alertmanager.running(edits=quicker):
            for site in sites:
                route = {"name": "am", "address": alertmanager.address}
                site.settings["paging"] = {"alertmanager": [route]}
                site.start()
            with prometheus.running():
                state = QUERIES[0]
                wait_for(lambda: prometheus.values(state) == [1, 1], "both to be normal")
                wait_for(lambda: webhook.got("heartbeat"), "the heartbeat")
                assert pages() == []

                a.feed.send(quakes.strong())
                wait_for(lambda: prometheus.values(state) == [5, 5], "both to say exceeded")
                (standby,) = wait_for(
                    lambda: alertmanager.alerts(alertname="ObewatchObeExceeded", via="scrape")
                )
                assert standby["status"]["inhibitedBy"]
                wait_for(lambda: all("paged am: obe_exceeded" in site.log for site in sites))

                # A gap, and then a stuck channel, so that the panels about faults have data too.
                stuck = quakes.quiet(30, start_s=125, noise_g=0)
                a.feed.send(quakes.quiet(30, start_s=125)[:2] + stuck[2:])
                for query in QUERIES:
                    wait_for(lambda query=query: prometheus.values(query), query)

                a.kill()
                b.kill()
                wait_for(lambda: prometheus.values(state) == [0, 0], "both to be missed")
                wait_for(lambda: ("ObewatchDaemonAbsent", "scrape") in pages())
    assert [page for page in pages() if page[0] != "ObewatchBlind"] == [
        ("ObewatchObeExceeded", "push"),
        ("ObewatchDaemonAbsent", "scrape"),
    ]
