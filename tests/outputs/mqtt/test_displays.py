"""The manual's rule for a display, run on what real brokers retain."""

import re
import signal
from contextlib import ExitStack, closing
from datetime import datetime, timedelta

import pytest

from obewatch.core.clock import now
from tests.outputs.mqtt.rig import publishing
from tests.outputs.paging.rig import until
from tests.support.broker import Broker, Subscriber
from tests.support.needs import ROOT

LAPSE = timedelta(seconds=6.1)  # at the shortest keepalive


@pytest.fixture
def shown():
    names = {}
    exec(re.search(r"```python\n(.*?)```", (ROOT / "docs/outputs.md").read_text(), re.S)[1], names)
    return names["shown"]


def retained(broker):
    with closing(Subscriber(broker.port)) as display:
        return display.wait("obe"), display.wait("status")


async def test_a_live_state_is_renewed_and_obe_is_not_repeated(tmp_path, broker, heard, shown):
    async with publishing(tmp_path, port=broker.port, keepalive_s=2) as daemon:
        await until(lambda: len(heard.all("status")) == 2)
        first, second = heard.all("status")
        later = datetime.fromisoformat(first["time"]) + LAPSE
        assert (shown(first, later), shown(second, later)) == ("no signal", "normal")
        assert shown(second, later - timedelta(hours=1)) == "no signal"
        assert first["connected_at"] == second["connected_at"]
        assert len(heard.all("obe")) == 1
        daemon.raise_blind()
        await daemon.settle()
        assert shown(retained(broker)[1], now()) == "blind"
    assert shown(retained(broker)[1], now()) == shown(None, now()) == "no signal"


async def test_a_display_tells_that_a_power_cut_left_a_stale_state(tmp_path, broker, heard, shown):
    async with publishing(tmp_path, port=broker.port, keepalive_s=2):
        await until(lambda: heard.all("status"))
        broker.process.send_signal(signal.SIGUSR1)  # as its autosave does
        await until((tmp_path / "mosquitto.db").exists)
        broker.process.kill()
        broker.process.wait()
    obe, status = retained(broker.start())
    assert (obe["state"], status["online"]) == ("normal", True)
    assert shown(status, now() + LAPSE) == "no signal"


async def test_a_display_tells_that_a_bridge_has_dropped(tmp_path, broker, heard, shown):
    bridge = (
        f"allow_anonymous true\nconnection centre\naddress 127.0.0.1:{broker.port}\n"
        "cleansession false\nnotifications false\ntopic obewatch/plant/# out 1"
    )
    (tmp_path / "site").mkdir()
    with ExitStack() as stack:
        stack.callback((local := Broker(tmp_path / "site", bridge)).stop)
        async with publishing(tmp_path, port=local.start().port, keepalive_s=2):
            await until(lambda: heard.all("status"))
            assert shown(retained(broker)[1], now()) == "normal"
            local.process.kill()
    obe, status = retained(broker)
    assert (obe["state"], status["online"]) == ("normal", True)
    assert shown(status, now() + LAPSE) == "no signal"
