"""Real Mosquitto and Prometheus, with the shipped settings moved to loopback."""

import getpass
import json
import shutil
import subprocess
from contextlib import suppress
from urllib.error import HTTPError
from urllib.parse import urlencode

import yaml

from tests.deploy.manual import edited
from tests.outputs.paging.rig import get_json, serving
from tests.support.needs import ROOT, free_port, program

DEPLOY = ROOT / "deploy"
_DASHBOARD = json.loads((DEPLOY / "grafana/dashboards/obewatch.json").read_text())
QUERIES = [target["expr"] for panel in _DASHBOARD["panels"] for target in panel["targets"]]


def copy_of_stack(folder, site="plant", acl=None):
    """A copy of deploy/ for this site, with its secrets made."""
    program("mosquitto_passwd")
    shutil.copytree(DEPLOY, folder, ignore=shutil.ignore_patterns("secrets"))
    acl_file = folder / "mosquitto/acl"
    acl_file.write_text(acl or edited(acl_file.read_text(), {"plant": site}))
    subprocess.run([folder / "make-secrets.sh"], check=True)
    return folder


def shipped_mosquitto(stack, port, more=""):
    local = {
        "listener 1883": f"user {getpass.getuser()}\nlistener {port} 127.0.0.1",
        "/run/secrets/": f"{stack}/secrets/",
        "/mosquitto/config/": f"{stack}/mosquitto/",
        "/mosquitto/data/": f"{stack}/",
    }
    text = edited((stack / "mosquitto/mosquitto.conf").read_text() + more, local)
    (stack / "local.conf").write_text(text)
    return serving([program("mosquitto"), "-c", "local.conf"], port, stack)


def shipped_prometheus(ports, site="plant"):
    """The settings, for daemons on these ports and with no Alertmanager."""
    config = yaml.safe_load((DEPLOY / "prometheus/prometheus.yml").read_text())
    config["alerting"]["alertmanagers"][0]["static_configs"][0]["targets"] = []
    (daemons,) = config["scrape_configs"][0]["static_configs"]
    daemons["targets"], daemons["labels"]["site"] = [f"127.0.0.1:{port}" for port in ports], site
    return config


class Prometheus:
    """It scrapes and evaluates more often than the settings say."""

    def __init__(self, folder, config):
        self.folder, self.port = folder, free_port()
        shutil.copytree(DEPLOY / "prometheus", folder)
        quicker = {"global": {"scrape_interval": "500ms", "evaluation_interval": "500ms"}}
        (folder / "prometheus.yml").write_text(yaml.safe_dump(config | quicker))

    def running(self):
        command = [
            program("prometheus"),
            "--config.file=prometheus.yml",
            "--storage.tsdb.path=data",
            "--rules.alert.resend-delay=1s",  # the first try comes before Alertmanager is found
            f"--web.listen-address=127.0.0.1:{self.port}",
        ]
        return serving(command, self.port, self.folder)

    def series(self, query, site="plant"):
        """A query from the dashboard gets its variables filled in as Grafana would."""
        query = query.replace("$site", site).replace("$__rate_interval", "20s")
        url = f"http://127.0.0.1:{self.port}/api/v1/query?{urlencode({'query': query})}"
        with suppress(HTTPError):  # it is starting, or else the wait names the bad query
            return get_json(url)["data"]["result"]
        return []

    def values(self, query, site="plant"):
        return [float(series["value"][1]) for series in self.series(query, site)]
