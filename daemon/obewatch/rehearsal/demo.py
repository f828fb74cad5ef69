"""Two simulated earthquakes through a real daemon and broker, as an MQTT subscriber sees them."""

import asyncio
import json
import logging
import tempfile
import warnings
from collections.abc import AsyncIterator, Iterator
from contextlib import asynccontextmanager
from functools import partial
from pathlib import Path
from typing import Any

import aiomqtt
import numpy as np

from obewatch.core.settings.connections import Mqtt
from obewatch.core.settings.http import Http
from obewatch.core.settings.obe import Events, ObeSettings
from obewatch.core.settings.site import Config, SensorSettings, Site, Storage
from obewatch.errors import InputError
from obewatch.groundmotion.simulation import simulate
from obewatch.groundmotion.synthetic import COUNTS_PER_G
from obewatch.outputs.web.server import WebServer
from obewatch.rehearsal.drill_inputs import RATE_HZ, east_north_up
from obewatch.rehearsal.runner import LOOPBACK, ChannelMotion, DrillRunner, free_port

SENSOR = "XX.DEMO..HN"
QUIET_S = 10  # a third of the default, to keep the demo short
EARTHQUAKES = ((4.5, 5.0), (6.8, 15.0))  # magnitude, and distance in km
DASHBOARD_PORT = 9464

_say = partial(print, flush=True)


async def demo(speed: float, *, exit_when_done: bool) -> None:
    async with embedded_broker() as port, aiomqtt.Client(LOOPBACK, port) as subscriber:
        await subscriber.subscribe("obewatch/#", qos=1)
        runner = DrillRunner(_motions(), speed, after_s=QUIET_S)
        _say("Starting the daemon. The first start compiles its kernels, which takes some seconds.")
        with tempfile.TemporaryDirectory(prefix="obewatch-demo-") as folder:
            async with runner.daemon(_config(Path(folder), port), drill=False) as daemon:
                web = daemon.output(WebServer)
                _say(f"Dashboard: {web.url}#token={web.token}")
                _say(f"MQTT broker: {LOOPBACK}:{port}, topics under obewatch/demo/a/")
                quakes = " and then ".join(f"M {m} at {km:g} km" for m, km in EARTHQUAKES)
                _say(f"Playing {quakes}, at {speed:g} times real speed.\n")
                playing = asyncio.create_task(runner.play())
                try:
                    await _listen(subscriber)
                    if not exit_when_done:
                        _say("\nBoth are judged. The dashboard stays up until you press Ctrl-C.")
                        await _listen(subscriber)
                finally:
                    playing.cancel()


def _motions() -> dict[str, ChannelMotion]:
    rest = np.zeros((3, QUIET_S * RATE_HZ))
    quakes = [simulate(m, km, seed=1, rate_hz=RATE_HZ) for m, km in EARTHQUAKES]
    motion_g = np.hstack([rest, quakes[0], rest, rest, quakes[1]])
    return {SENSOR + letter: motion for letter, motion in east_north_up(motion_g).items()}


def _config(folder: Path, broker_port: int) -> Config:
    return Config(
        site=Site(name="demo", data_dir=folder),
        obe=ObeSettings(design_pga_g=0.1),
        events=Events(pre_event_s=QUIET_S, post_event_s=QUIET_S),
        storage=Storage(min_free_mb=10),
        sensors=[SensorSettings(id=SENSOR, counts_per_g=COUNTS_PER_G)],
        mqtt=Mqtt(host=LOOPBACK, port=broker_port, protocol=3),
        http=Http(listen=f"{LOOPBACK}:{free_port(DASHBOARD_PORT)}"),
    )


@asynccontextmanager
async def embedded_broker() -> AsyncIterator[int]:
    try:
        from amqtt.broker import Broker
    except ImportError:
        raise InputError(
            'the demo needs its broker; install obewatch with the "demo" extra'
        ) from None
    for name in ("amqtt", "transitions"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    warnings.filterwarnings("ignore", module="amqtt")
    port = free_port()
    broker = Broker(
        {
            "listeners": {"default": {"type": "tcp", "bind": f"{LOOPBACK}:{port}"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {}},
        }
    )
    await broker.start()
    try:
        yield port
    finally:
        await broker.shutdown()


async def _listen(subscriber: aiomqtt.Client) -> None:
    """Print each message, until the last earthquake has closed."""
    closed = 0
    shown: dict[str, str] = {}
    async for message in subscriber.messages:
        topic, body = str(message.topic).split("/", 3)[3], json.loads(message.payload)
        first, *more = _lines(topic, body)
        if shown.get(topic) != first or topic == "event":  # health and live repeat themselves
            shown[topic] = first
            _say("\n".join([f"{topic:<17} {first}", *(f"{'':<19} {line}" for line in more)]))
        closed += topic == "event" and not body["open"]
        if closed == len(EARTHQUAKES):
            return


def _lines(topic: str, body: dict[str, Any]) -> Iterator[str]:
    match topic:
        case "obe":
            yield f"state={body['state']}"
        case "event":
            state = "open" if body["open"] else "closed"
            yield f"{body['event_id']} {state}, verdict={body['verdict']}"
            if body["verdict"] != "pending":
                yield from body["sensors"][0]["reasons"] + body["sensors"][0]["advisories"]
        case "alarm":
            yield f"{body['text']} ({body['state']})"
        case "status":
            yield f"online={json.dumps(body['online'])}"
        case "health":
            (sensor,) = body["sensors"]
            yield "; ".join(sensor["problems"]) or ("usable" if sensor["usable"] else "waiting")
        case _:
            pga_g, cav_gs, ratio = (
                max(component[name] or 0 for component in body["components"])
                for name in ("pga_g", "cav_std_gs", "spectrum_ratio")
            )
            figures = (
                f"PGA {pga_g:.3f} g, CAV {cav_gs:.2f} g·s, spectrum at {ratio:.0%} of its limit"
            )
            yield f"{figures}, JMA {body['jma']['class'] or 0}"
