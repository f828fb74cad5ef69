"""The latency baseline: bytes on a socket become one MQTT message, and nothing else happens."""

import asyncio
import json
import socket
import sys

import aiomqtt


async def relay(source_port: int, broker_port: int) -> None:
    payload = json.dumps({"state": "relayed", "padding": "x" * 240})  # as long as `obe`
    at_once = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
    async with aiomqtt.Client("127.0.0.1", broker_port, socket_options=at_once) as client:
        reader, _writer = await asyncio.open_connection("127.0.0.1", source_port)
        while await reader.read(65536):
            await client.publish("obewatch/relay/a/obe", payload, qos=1, retain=True)


if __name__ == "__main__":
    asyncio.run(relay(*map(int, sys.argv[1:])))
