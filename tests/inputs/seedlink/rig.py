"""Records, a client that keeps what it gets, and a server that follows a script."""

import asyncio
from contextlib import asynccontextmanager, suppress

import numpy as np

from obewatch.core.packet import Packet
from obewatch.core.settings.connections import Source
from obewatch.core.units import NS
from obewatch.inputs.miniseed import CorruptRecord, NotWaveform, decode
from obewatch.inputs.seedlink.client import SeedLinkClient
from obewatch.inputs.seedlink.protocol import frame_v3, frame_v4
from obewatch.rehearsal.replay.info import answer_v3
from obewatch.rehearsal.replay.repack import repack
from obewatch.rehearsal.replay.ring import Ring

SENSOR = "XX.ONE..HN"
START_NS = 1_600_000_000 * NS
PONG = frame_v4(b"JI", 0, "", b'{"software": "scripted"}')


def packets(seconds, sensor=SENSOR, start_ns=START_NS):
    noise = np.random.default_rng(1).integers(-100, 100, (3, seconds * 100), dtype=np.int32)
    return [
        Packet(sensor + letter, start_ns, 100.0, noise[index] + 1000 * index)
        for index, letter in enumerate("ENZ")
    ]


def records(seconds, *sensors, start_ns=START_NS, **options):
    """Three one-second records a second from each sensor."""
    made = [packet for s in sensors or [SENSOR] for packet in packets(seconds, s, start_ns)]
    return repack(made, **options)


def damaged(record):
    """The record with one bit of its Steim frames changed."""
    return record[:100] + bytes([record[100] ^ 1]) + record[101:]


def frames(version, payloads, first=1):
    return b"".join(
        frame_v3(n, payload) if version == 3 else frame_v4(b"2D", n, "XX_ONE", payload)
        for n, payload in enumerate(payloads, first)
    )


def source(port, **settings):
    return Source(name="test", address=f"127.0.0.1:{port}", reconnect_max_s=0.05, **settings)


async def until(condition):
    async with asyncio.timeout(30):
        while not condition():
            await asyncio.sleep(0.005)


class Collector(SeedLinkClient):
    def __init__(self, port, sensors=(SENSOR,), positions=None, then=None, ends=dict, **settings):
        own = {key: settings.pop(key) for key in ("channels", "stale_after_s") if key in settings}
        super().__init__(source(port, **settings), sensors, self._keep, ends, **own)
        self.resume_from(positions or {})
        self.got = []
        self._then = then

    def _keep(self, record):
        self.got.append(record)
        if self._then:
            self._then(self)
        with suppress(CorruptRecord, NotWaveform):
            return decode(record)

    async def has(self, wanted):
        await until(lambda: set(wanted) <= set(self.got))

    async def fails_with(self, words):
        await until(lambda: words in (self.last_error or ""))

    async def __aenter__(self):
        self.task = asyncio.create_task(self.run())
        return self

    async def __aexit__(self, *_):
        self.task.cancel()
        with suppress(asyncio.CancelledError):
            await self.task


class Script:
    """Answers OK to any command not in `replies`, and each END with the next of `streams`.

    A reply is found by the start of the command. None is silence.
    """

    def __init__(self, version, streams, replies):
        offer = " SLPROTO:4.0" * (version == 4)
        self.replies = replies | {
            start: reply
            for start, reply in {
                "HELLO": f"SeedLink v{version}.0 (Scripted) ::{offer}\r\nÜber\r\n".encode(),
                "INFO": PONG if version == 4 else answer_v3("", Ring([], 1), ["ID"]),
                "": b"OK\r\n",
            }.items()
            if start not in replies
        }
        self.streams = list(streams)
        self.heard = []
        self.writers = []
        self.closed = 0

    def commands(self, *verbs):
        return [line for line in self.heard if line.startswith(verbs)]

    async def serve(self, reader, writer):
        self.writers.append(writer)
        with suppress(OSError):
            async for line in reader:
                self.heard.append(command := line.decode().strip())
                if command == "END":
                    writer.write(self.streams.pop(0) if self.streams else b"")
                else:
                    start = next(start for start in self.replies if command.startswith(start))
                    writer.write(self.replies[start] or b"")
        self.closed += 1
        writer.close()

    def drop(self):
        self.writers[-1].close()


@asynccontextmanager
async def scripted(version, *streams, replies=None):
    script = Script(version, streams, replies or {})
    server = await asyncio.start_server(script.serve, "127.0.0.1", 0)
    script.port = server.sockets[0].getsockname()[1]
    try:
        yield script
    finally:
        server.close()
        for writer in script.writers:
            writer.close()
        await until(lambda: script.closed == len(script.writers))
