"""A simulated plant through a real daemon and broker, as an MQTT subscriber sees them."""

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

from obewatch.errors import InputError
from obewatch.outputs.modbus.server import ModbusServer
from obewatch.outputs.web.server import WebServer
from obewatch.rehearsal import demo_plant
from obewatch.rehearsal.demo_plant import EARTHQUAKES, EVENTS, QUIET_S, STATIONS
from obewatch.rehearsal.runner import LOOPBACK, DrillRunner, free_port

_say = partial(print, flush=True)


async def demo(speed: float, *, exit_when_done: bool) -> None:
    async with embedded_broker() as port, aiomqtt.Client(LOOPBACK, port) as subscriber:
        await subscriber.subscribe("obewatch/#", qos=1)
        runner = DrillRunner(demo_plant.motions(), speed, after_s=QUIET_S)
        _say("Starting the daemon.")
        with tempfile.TemporaryDirectory(prefix="obewatch-demo-") as folder:
            config = demo_plant.config(Path(folder), port)
            async with runner.daemon(config, drill=False) as daemon:
                web = daemon.output(WebServer)
                _say(f"Dashboard: {web.url}#token={web.token}")
                _say(f"MQTT broker: {LOOPBACK}:{port}, topics under obewatch/demo/a/")
                host, _, modbus_port = daemon.output(ModbusServer).address.rpartition(":")
                poll = f"mbpoll -0 -p {modbus_port} -t 1 -r 0 -c 6 {host}"
                _say(f"Modbus TCP: {host}:{modbus_port}; try {poll}")
                for station in STATIONS:
                    _say(f"  {station.id:<12} {station.role}, {station.place}")
                quakes = " and ".join(f"M {m} at {km:g} km" for m, km in EARTHQUAKES)
                _say(f"An amplifier fails in the yard. Then come {quakes}.")
                _say(f"Playing at {speed:g} times real speed.\n")
                playing = asyncio.create_task(runner.play())
                try:
                    await _listen(subscriber)
                    if not exit_when_done:
                        _say(
                            "\nAll three are judged. The dashboard stays up until you press Ctrl-C."
                        )
                        await _listen(subscriber)
                finally:
                    playing.cancel()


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
        if topic.startswith("live/") and body["sensor"] != STATIONS[0].id:
            continue  # The dashboard shows the others.
        first, *more = _lines(topic, body)
        if shown.get(topic) != first or topic == "event":  # health and live repeat themselves
            shown[topic] = first
            _say("\n".join([f"{topic:<17} {first}", *(f"{'':<19} {line}" for line in more)]))
        closed += topic == "event" and not body["open"]
        if closed == EVENTS:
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
            if not body["open"]:
                yield f"SSE {body['sse']['verdict']} {', '.join(body['sse']['bands'])}".strip()
        case "alarm":
            yield f"{body['text']} ({body['state']})"
        case "status":
            yield f"online={json.dumps(body['online'])}"
        case "health":
            sensors = body["sensors"]
            problems = [f"{each['id']}: {text}" for each in sensors for text in each["problems"]]
            usable = sum(sensor["usable"] for sensor in sensors)
            yield "; ".join([f"{usable} of {len(sensors)} sensors usable", *problems])
        case _:
            pga_g, cav_gs, ratio = (
                max(component[name] or 0 for component in body["components"])
                for name in ("pga_g", "cav_std_gs", "spectrum_ratio")
            )
            figures = (
                f"PGA {pga_g:.3f} g, CAV {cav_gs:.2f} g·s, spectrum at {ratio:.0%} of its limit"
            )
            yield f"{figures}, JMA {body['jma']['class'] or 0}"
