"""Two sites and a centre, joined by the manual's bridge and federation."""

from contextlib import ExitStack

import pytest
import trustme
import yaml

from tests.deploy.manual import blocks, edited
from tests.deploy.servers import (
    QUERIES,
    Prometheus,
    copy_of_stack,
    shipped_mosquitto,
    shipped_prometheus,
)
from tests.support import quakes
from tests.support.broker import Subscriber
from tests.support.needs import free_port, wait_for

BRIDGE, CENTRES_ACL, FEDERATION = blocks("Many sites")[:3]


@pytest.fixture
def sites(new_site):
    """Both feel the same shaking, which only the plant's design cannot take."""
    plant, dam = new_site(), new_site()
    dam.settings["site"]["name"], dam.settings["obe"]["design_pga_g"] = "dam", 2.0
    return {"plant": plant, "dam": dam}


class Centre:
    """A broker with TLS, and a login for each site."""

    def __init__(self, folder, sites):
        users = "".join(f"user {name}\n" for name in sites)
        self.stack = copy_of_stack(folder, acl=users + CENTRES_ACL)
        self.port, authority = free_port(), trustme.CA()
        self.ca_file, self._pem = folder / "ca.pem", folder / "server.pem"
        authority.cert_pem.write_to_path(self.ca_file)
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(self._pem)

    def running(self):
        tls = f"certfile {self._pem}\nkeyfile {self._pem}\n"
        return shipped_mosquitto(self.stack, self.port, tls)

    def password(self, user):
        return (self.stack / f"secrets/mqtt-{user}").read_text()

    def bridge_from(self, name):
        ours = {
            "plant": name,
            "centre.example:8883": f"127.0.0.1:{self.port}",
            "…": self.password(name),
            "/mosquitto/config/ca.pem": self.ca_file,
        }
        return edited(BRIDGE, ours)

    def subscriber(self):
        def log_in(client):
            client.tls_set(self.ca_file)
            client.username_pw_set("control-room", self.password("control-room"))

        return Subscriber(self.port, prepare=log_in)


def test_a_verdict_given_while_the_bridge_is_down_reaches_the_centre(sites, feed, tmp_path):
    centre = Centre(tmp_path / "centre", sites)
    with ExitStack() as running:
        with centre.running() as broker:
            running.callback((heard := centre.subscriber()).close)
            for name, site in sites.items():
                stack, port = copy_of_stack(tmp_path / name, name), free_port()
                running.enter_context(shipped_mosquitto(stack, port, centre.bridge_from(name)))
                login = {"username": f"{name}-a", "password_file": stack / f"secrets/mqtt-{name}-a"}
                site.settings["mqtt"] = {"host": "127.0.0.1", "port": port, **login}
                site.start()
            for name in sites:
                heard.wait("status", site=name, online=True)
            broker.terminate()  # so that it keeps the subscriber's session
            broker.wait()

        feed.send(quakes.strong())
        for site in sites.values():
            wait_for(lambda site=site: site.metric("events") == 1, "the site's own verdict")
        assert sites["plant"].metric("obe_exceeded") == 1

        with centre.running():
            heard.wait("obe", site="plant", state="exceeded")
            heard.wait("alarm", site="plant", kind="obe_exceeded")
            heard.wait("event", site="plant", open=False, verdict="exceeded")
            heard.wait("event", site="dam", open=False, verdict="not_exceeded")
            assert not heard.all("obe", site="dam", state="exceeded")

            heard.close()  # a login holds one connection at a time
            running.callback((newcomer := centre.subscriber()).close)
            assert newcomer.wait("obe", site="plant")["state"] == "exceeded"


def test_the_centres_dashboard_shows_each_site_and_a_lost_link(sites, feed, tmp_path):
    own = {
        name: Prometheus(tmp_path / name, shipped_prometheus([site.port], name))
        for name, site in sites.items()
    }
    addresses = {f"{name}.example:9090": f"127.0.0.1:{each.port}" for name, each in own.items()}
    centre = Prometheus(
        tmp_path / "centre", yaml.safe_load(edited(FEDERATION, addresses | {"5s": "500ms"}))
    )

    def states(silence_s=60):
        query = edited(QUERIES[0], {"> 60": f"> {silence_s}"})
        return {each["metric"]["site"]: each["value"][1] for each in centre.series(query, ".+")}

    with centre.running(), own["plant"].running():
        with own["dam"].running():
            for site in sites.values():
                site.start()
            wait_for(lambda: states() == {"plant": "1", "dam": "1"}, "both to be normal")
            feed.send(quakes.strong())
            wait_for(lambda: states() == {"plant": "5", "dam": "1"}, "the plant's verdict")
            assert centre.values('up{job="sites"}') == [1, 1]
            sites["plant"].kill()
            wait_for(lambda: states() == {"plant": "0", "dam": "1"}, "the daemon to be missed")
        (lost,) = wait_for(lambda: centre.series('up{job="sites"} == 0'), "the link to be missed")
        assert lost["metric"]["instance"] == addresses["dam.example:9090"]
        wait_for(lambda: states(silence_s=2)["dam"] == "0", "its last state to be withdrawn")
