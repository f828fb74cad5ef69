"""Small SeedLink 3 servers, each with the habits of a real one, on real sockets.

async with FilteringServer(records) as server:  # or `Feed(server=FilteringServer())` on a thread
    server.append(record)
"""

import asyncio
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from fnmatch import fnmatchcase

from obewatch.core.times import to_ns
from obewatch.inputs.miniseed import CorruptRecord, NotWaveform, claimed_channel, decode
from obewatch.inputs.seedlink.protocol import frame_v3
from obewatch.rehearsal.replay.info import answer_v3
from obewatch.rehearsal.replay.ring import Ring

OK, ERROR = b"OK\r\n", b"ERROR\r\n"


@dataclass
class Wanted:
    """What a client has asked of one station."""

    next: int = 0
    selectors: list = field(default_factory=list)
    after_ns: int | None = None


@dataclass
class Connection:
    writer: asyncio.StreamWriter
    stations: dict = field(default_factory=dict)  # what is wanted, by `NET.STA`
    station: str | None = None
    streaming: bool = False
    stalled: bool = False


class FilteringServer:
    """As SeisComP's: numbers are by station, and a time filters for the life of the connection.

    A number that it does not hold means live data, unless the oldest record comes after it.
    Each `on_` method answers one command.
    """

    greeting = "SeedLink v3.3 (2024.020)"

    def __init__(self, records=(), port=0, first_sequence=0):
        self.port, self.heard, self.connections = port, [], []
        self._first, self._held, self._tasks = first_sequence, {}, set()
        for record in records:
            self.append(record)

    async def __aenter__(self):
        self._server = await asyncio.start_server(self._serve, "127.0.0.1", self.port)
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_):
        self._server.close()
        self.drop_clients()
        await asyncio.gather(*self._tasks)

    @property
    def clients(self):
        return len(self.connections)

    @property
    def filtering(self):
        """Whether any client's request holds a time."""
        return any(w.after_ns for each in self.connections for w in each.stations.values())

    def commands(self, *verbs):
        return [line for line in self.heard if line.startswith(verbs)]

    def append(self, record):
        channel, end_ns = claimed_channel(record), float("inf")
        with suppress(CorruptRecord, NotWaveform):
            end_ns = decode(record).end_ns
        self._held.setdefault(channel.rsplit(".", 2)[0], []).append((record, channel, end_ns))
        for connection in self.connections:
            self._send(connection)

    def forget(self, first_sequence=0):
        """Restart with an empty buffer, and number from `first_sequence` again."""
        self.drop_clients()
        self._first, self._held = first_sequence, {}

    def drop_clients(self):
        while self.connections:
            self.connections.pop().writer.transport.abort()

    def stall(self):
        """Send no more data on the present connections, but go on answering INFO."""
        for connection in self.connections:
            connection.stalled = True

    def on_hello(self, connection):
        return f"{self.greeting}\r\nA test\r\n".encode()

    def on_info(self, connection, *arguments):
        return answer_v3(self.greeting, Ring([], 1), ["ID"])

    def on_station(self, connection, station, network):
        connection.station = f"{network}.{station}"
        connection.stations[connection.station] = Wanted()
        return OK

    def on_select(self, connection, selector):
        if connection.station is None or not self.accepts(selector):
            return ERROR
        connection.stations[connection.station].selectors.append(selector.removesuffix(".D"))
        return OK

    def on_data(self, connection, number=None, time=None):
        if connection.station is None:
            return ERROR
        wanted = connection.stations[connection.station]
        wanted.next = held = len(self._held.get(connection.station, ()))
        if number is not None and -100_000 <= (index := int(number, 16) - self._first) <= held:
            wanted.next = max(index, 0)
        elif time:
            wanted.next = 0
        if time:
            wanted.after_ns = to_ns(datetime(*map(int, time.split(",")), tzinfo=UTC))
        return OK

    def on_time(self, connection, time):
        return self.on_data(connection, None, time)

    def on_end(self, connection):
        connection.streaming = True
        return b""

    def accepts(self, selector):
        return "-" not in selector

    def matches(self, selector, location, code):
        return fnmatchcase(f"{location:-<2}{code}", f"{selector:?>5}")

    def _send(self, connection):
        if not connection.streaming or connection.stalled:
            return
        for station, wanted in connection.stations.items():
            held = self._held.get(station, [])
            for index, (record, channel, end_ns) in enumerate(held[wanted.next :], wanted.next):
                hits = [self.matches(each, *channel.split(".")[2:]) for each in wanted.selectors]
                in_time = wanted.after_ns is None or end_ns > wanted.after_ns
                if any(hits or [True]) and in_time and not connection.writer.is_closing():
                    connection.writer.write(frame_v3(self._first + index, record))
            wanted.next = len(held)

    async def _serve(self, reader, writer):
        self._tasks.add(asyncio.current_task())
        self.connections.append(connection := Connection(writer))
        with suppress(OSError):
            async for line in reader:
                self.heard.append(command := line.decode().strip())
                verb, *arguments = command.split()
                answer = getattr(self, f"on_{verb.lower()}", lambda *_: ERROR)
                writer.write(answer(connection, *arguments))
                self._send(connection)
        if connection in self.connections:
            self.connections.remove(connection)
        writer.close()


class Recorder(FilteringServer):
    """A server of one station, that starts a new client with its oldest record."""

    greeting = "SeedLink v3.0 (Recorder)"

    def on_data(self, connection, number="0", time=None):
        return super().on_data(connection, number, time)

    def accepts(self, selector):
        return True


class LiteralRecorder(Recorder):
    """Accepts a wildcard, and then matches it letter for letter."""

    def accepts(self, selector):
        return len(selector) >= 5

    def matches(self, selector, location, code):
        return selector[2:] == code


class EagerRecorder(Recorder):
    """Sends data straight after DATA, with no OK, and takes END as an order to stop."""

    def on_data(self, connection, *arguments):
        connection.streaming = True
        return super().on_data(connection, *arguments).removeprefix(OK)

    def on_end(self, connection):
        connection.stalled = connection.streaming
        return b""


class UniStationRecorder(EagerRecorder):
    """Has no STATION command."""

    def on_hello(self, connection):
        network, station = next(iter(self._held)).split(".")
        super().on_station(connection, station, network)
        return super().on_hello(connection)

    def on_station(self, connection, *_):
        return ERROR
