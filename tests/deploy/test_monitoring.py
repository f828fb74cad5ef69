"""Two real daemons, with the shipped Prometheus and Alertmanager configurations."""

import re
import subprocess

import pytest
import yaml

from obewatch.outputs.metrics import CATALOGUE, LATENCY
from tests.deploy.manual import edited
from tests.deploy.servers import DEPLOY, QUERIES, Prometheus, shipped_prometheus
from tests.outputs.paging.rig import Alertmanager, webhook_server
from tests.support import quakes
from tests.support.needs import program, wait_for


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


def site_prometheus(folder, sites, alertmanager):
    """The shipped configuration, at our addresses and a quicker pace."""
    config = shipped_prometheus([site.port for site in sites])
    config["alerting"]["alertmanagers"][0]["static_configs"][0]["targets"] = [alertmanager]
    prometheus = Prometheus(folder, config)
    # Prometheus takes 5 s to find its targets, and until then they are absent.
    rules = edited((DEPLOY / "prometheus/rules.yml").read_text(), {"for: 30s": "for: 12s"})
    (folder / "rules.yml").write_text(rules)
    return prometheus


def test_a_pair_pages_once_fills_the_dashboard_and_is_missed_when_gone(new_site, broker, tmp_path):
    sites = a, b = new_site(broker, "a"), new_site(broker, "b")
    with webhook_server() as webhook:
        alertmanager = Alertmanager(tmp_path / "alertmanager", webhook)
        prometheus = site_prometheus(tmp_path / "prometheus", sites, alertmanager.address)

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
