"""A SeedLink 3 and 4 server for recordings, and for records fed to it live."""

import asyncio
import math
import re
import ssl
from collections.abc import AsyncIterator, Callable, Collection, Iterable
from contextlib import suppress
from typing import Self

from obewatch.core.units import NS
from obewatch.errors import InputError
from obewatch.inputs.seedlink.link import explain
from obewatch.inputs.seedlink.protocol import MAX_LINE_BYTES
from obewatch.rehearsal.replay import info
from obewatch.rehearsal.replay.cursor import RingCursor
from obewatch.rehearsal.replay.request import ClientRequest, CommandRefused
from obewatch.rehearsal.replay.ring import Ring
from obewatch.version import __version__

LONGEST_SILENCE_S = 60  # longer gaps are skipped, as two earthquakes may be years apart


class ReplayServer:
    """Releases `records` in the order given, each at its end time, at `speed` (0: all at once).

    The clock starts when the first client asks for data, and jumps over any silence longer than
    `LONGEST_SILENCE_S`. If `at_start` is given, it is called when the clock starts, and its
    records are played instead, so that they can be stamped with the present time.
    """

    def __init__(
        self,
        records: Iterable[bytes] = (),
        host: str = "127.0.0.1",
        port: int = 0,
        *,
        speed: float = 1.0,
        at_start: Callable[[], Iterable[bytes]] | None = None,
        protocols: Collection[int] = (3, 4),
        tls: ssl.SSLContext | None = None,
        first_sequence: int = 1,
    ) -> None:
        self.host, self.port = host, port
        self.started = asyncio.Event()
        self.finished = asyncio.Event()  # every record is released, though maybe not yet read
        self.greeting = f"SeedLink v3.1 (obewatch/{__version__}) :: SLPROTO:3.1"
        if 4 in protocols:
            self.greeting = self.greeting.replace("v3.1", "v4.0", 1) + " SLPROTO:4.0 TIME"
        self._protocols = protocols
        self._ring = Ring(records, first_sequence)
        self._speed, self._at_start, self._tls = speed, at_start, tls
        self._timer: asyncio.TimerHandle | None = None
        self._clients: dict[asyncio.StreamWriter, asyncio.Task[None]] = {}

    async def __aenter__(self) -> Self:
        try:
            self._server = await asyncio.start_server(
                self._accept, self.host, self.port, ssl=self._tls
            )
        except (OSError, UnicodeError) as error:
            raise InputError(
                f"cannot listen on {self.host}:{self.port}: {explain(error)}; try another address"
            ) from None
        self.port = self._server.sockets[0].getsockname()[1]
        return self

    async def __aexit__(self, *_: object) -> None:
        self._server.close()
        if self._timer:
            self._timer.cancel()
        tasks = list(self._clients.values())
        self.drop_clients()
        await asyncio.gather(*tasks, return_exceptions=True)

    @property
    def clients(self) -> int:
        return len(self._clients)

    def append(self, record: bytes) -> None:
        """Release a record now. If its header is unreadable, it joins the last one's stream."""
        self._ring.append(record)

    def forget(self) -> None:
        """Drop every record released so far. Sequence numbers carry on."""
        self._ring.forget()

    def drop_clients(self) -> None:
        """Abort every connection, as a network failure would."""
        while self._clients:
            writer, task = self._clients.popitem()
            writer.transport.abort()
            task.cancel()

    def _start_clock(self) -> None:
        if self.started.is_set():
            return
        self.started.set()
        began = asyncio.get_running_loop().time()
        if self._at_start:
            self._ring.schedule(self._at_start())
        self._tick(began, self._ring.pending[0].start_ns if self._ring.pending else 0)

    def _tick(self, began: float, origin_ns: int) -> None:
        ring, loop = self._ring, asyncio.get_running_loop()
        elapsed_ns = round((loop.time() - began) * self._speed * NS)
        ring.release(origin_ns + elapsed_ns if self._speed else math.inf)
        if ring.pending:
            if ring.pending[0].start_ns > origin_ns + elapsed_ns + LONGEST_SILENCE_S * NS:
                began, origin_ns = loop.time(), ring.pending[0].start_ns
            due = began + (ring.pending[0].end_ns - origin_ns) / NS / self._speed
            self._timer = loop.call_at(due, self._tick, began, origin_ns)
        else:
            self.finished.set()

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if self._server.is_serving():
            self._clients[writer] = asyncio.create_task(self._serve(reader, writer))
        else:
            writer.transport.abort()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        request = ClientRequest()
        sender: asyncio.Task[None] | None = None
        try:
            async for verb, arguments in _commands(reader):
                if verb == "BYE":
                    break
                if sender is None or not sender.done():  # nothing may follow END
                    writer.write(self._answer(request, verb, arguments))
                if request.complete and sender is None:
                    self._start_clock()
                    sender = asyncio.create_task(
                        self._send(RingCursor(self._ring, request), writer)
                    )
                await writer.drain()
                await asyncio.sleep(0)
        except CommandRefused as refusal:
            writer.write(_error(request, refusal))
        except OSError:
            pass  # the client has gone
        finally:
            if sender:
                sender.cancel()
            self._clients.pop(writer, None)
            writer.close()

    def _answer(self, request: ClientRequest, verb: str, arguments: list[str]) -> bytes:
        if verb == "INFO":
            answer = info.answer_v4 if request.version == 4 else info.answer_v3
            return answer(self.greeting, self._ring, arguments)
        if request.complete:
            return b""
        if verb == "HELLO":
            return f"{self.greeting}\r\n{info.ORGANISATION}\r\n".encode()
        try:
            if verb == "SLPROTO":
                version = {"3.0": 3, "3.1": 3, "4.0": 4}.get("".join(arguments), 0)
                if version not in self._protocols:
                    raise CommandRefused("UNSUPPORTED this version is not offered")
                request.version = version
            elif request.version in self._protocols:
                request.apply(verb, arguments)
            else:
                raise CommandRefused("UNEXPECTED send SLPROTO first")
        except CommandRefused as refusal:
            return _error(request, refusal)
        return b"" if request.complete else b"OK\r\n"

    async def _send(self, cursor: RingCursor, writer: asyncio.StreamWriter) -> None:
        released = asyncio.Event()
        self._ring.listeners.add(released)
        try:
            with suppress(OSError):
                while not cursor.finished:
                    if cursor.caught_up:
                        released.clear()
                        await released.wait()
                    writer.write(cursor.next_frames())
                    await writer.drain()
                    if not cursor.caught_up:
                        await asyncio.sleep(0)  # drain does not yield while the client keeps up
                writer.write(b"END")
        finally:
            self._ring.listeners.remove(released)


def _error(request: ClientRequest, refusal: CommandRefused) -> bytes:
    return f"ERROR {refusal}\r\n".encode() if request.version == 4 else b"ERROR\r\n"


async def _commands(reader: asyncio.StreamReader) -> AsyncIterator[tuple[str, list[str]]]:
    rest = b""
    while data := await reader.read(MAX_LINE_BYTES):
        *lines, rest = parts = re.split(rb"[\r\n]", rest + data)
        if max(map(len, parts)) > MAX_LINE_BYTES:
            raise CommandRefused(f"LIMIT a line takes at most {MAX_LINE_BYTES} bytes")
        for line in lines:
            if words := line.decode("ascii", "replace").split():
                yield words[0].upper(), words[1:]
