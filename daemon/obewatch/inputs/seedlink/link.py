"""One connection to a SeedLink server, with a deadline on everything that it waits for."""

import asyncio
import os
import re
import ssl
from collections.abc import AsyncIterator, Callable
from contextlib import asynccontextmanager
from time import monotonic
from typing import NoReturn, cast

from obewatch.core.settings.connections import Source
from obewatch.core.settings.fields import split_address
from obewatch.errors import InputError
from obewatch.inputs.seedlink import protocol
from obewatch.inputs.seedlink.protocol import LinkError, ParserEvent
from obewatch.version import __version__

TURN_S = 0.002  # the longest that delivering a backlog holds the event loop at a time
# How many passes of the event loop an urgent message needs to go through its tasks to its socket.
URGENT_PASSES = 12

_CHECK_EVERY_S = 0.5
_READ_BYTES = 1 << 16
_ERROR_CODE = re.compile(r"ERROR(?: (?:AUTH|UNSUPPORTED|UNAUTHORIZED|ARGUMENTS|LIMIT|INTERNAL))?")


class _NoReply(LinkError):
    """The server did not answer a command in time."""


class Link(asyncio.BufferedProtocol):
    """Sends the handshake's commands, then delivers events straight from the socket's callback."""

    def __init__(self, source: Source) -> None:
        self.greeting = ""
        self.version = 3
        self.login_error: str | None = None
        self.uni_station = False  # with no STATION command, DATA itself ends the handshake
        self.streaming = False  # the server has begun to send data, so it needs no END
        self._source = source
        self.unanswered: set[str] = set()  # the commands that this server does not acknowledge
        self._loop = asyncio.get_running_loop()
        self._parser = protocol.Parser()
        self._read_buffer = memoryview(bytearray(_READ_BYTES))
        self._wake = asyncio.Event()
        self._handler: Callable[[ParserEvent], None] | None = None
        self._delivering = False  # True while `_deliver` is running or scheduled
        self._passes_to_skip = 0
        self._closed: LinkError | None = None
        self._failure: Exception | None = None
        self._last_frame_at = 0.0
        self._info_pending = False

    @property
    def is_ringserver_or_replay(self) -> bool:
        """Both take wildcards, and use a time only to find where to start, never as a filter."""
        return "(RingServer" in self.greeting or "(obewatch" in self.greeting

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._read_buffer

    def buffer_updated(self, nbytes: int) -> None:
        self._parser.feed(self._read_buffer[:nbytes])
        if self._handler is None:
            self._transport.pause_reading()  # until the next reply is awaited
            self._wake.set()
        elif self._delivering:
            self._transport.pause_reading()  # a backlog waits at the server, not in memory
        else:
            self._deliver()

    def connection_lost(self, exc: Exception | None) -> None:
        self._closed = LinkError(explain(exc) if exc else "the server closed the connection")
        self._wake.set()

    def send(self, command: str) -> None:
        if not self._transport.is_closing():
            self._transport.write(command.encode() + b"\r\n")

    async def ask(self, command: str) -> str:
        self.send(command)
        return await self._reply(command)

    async def request(self, command: str, *, may_start_stream: bool = False) -> str | None:
        """Send a command of the subscription, and return the server's refusal, if any.

        A simple SeedLink 3 recorder may say nothing in place of OK, or just begin to send data.
        """
        verb = command.partition(" ")[0]
        if self.streaming:
            return None
        self.send(command)
        if verb in self.unanswered:
            return None
        # After the last command, a late reply cannot be mistaken for the answer to another.
        brief = may_start_stream and self.version == 3
        try:
            event = await self._event(verb, self._source.timeout_s / (4 if brief else 1))
        except _NoReply:
            if self.version == 4 or self.is_ringserver_or_replay:
                raise
            if brief:
                self.streaming = self.uni_station
            else:
                self.unanswered.add(verb)
            return None
        if not isinstance(event, protocol.Line):
            self.streaming = True
            return None
        return None if event.text.startswith("OK") else _readable(event.text)

    async def info(self, item: str) -> bytes:
        """The reply to an INFO command. No other command can follow it."""
        self._parser.expect_frames(self.version)
        self.send(f"INFO {item}")
        event = await self._event("INFO", self._source.timeout_s)
        if not isinstance(event, protocol.Info):
            raise LinkError(f"the server does not answer INFO {item}")
        return event.document

    async def greet(self) -> None:
        """Agree on a version, and log in."""
        wanted = self._source.protocol
        self.greeting = await self.ask("HELLO")
        if not self.greeting.lower().startswith("seedlink"):
            raise LinkError(f'this is not a SeedLink server: it said "{_readable(self.greeting)}"')
        organisation = await self._reply("HELLO")
        offers_v4 = "SLPROTO:4." in f"{self.greeting} {organisation}"
        if wanted != 3 and offers_v4 and await self.ask("SLPROTO 4.0") == "OK":
            self.version = 4
            await self.ask(f"USERAGENT obewatch/{__version__}")
        elif wanted == 4:
            raise LinkError('the server does not offer SeedLink 4; set protocol = "auto"')
        if login := self._source.login():
            if self.version == 3:
                raise LinkError("the server offers only SeedLink 3, which has no login")
            # Stations that are open to all still flow, so the connection is kept.
            if (reply := await self.ask(f"AUTH {login}")) != "OK":
                code = _ERROR_CODE.match(reply)  # the rest may echo the secret
                self.login_error = f"the login was refused ({code[0] if code else 'no reason'})"

    async def stream(
        self, handler: Callable[[ParserEvent], None], check: Callable[[], None], timeout_s: float
    ) -> NoReturn:
        """End the handshake, pass on events, and call `check` at least twice a second.

        Raises what those two raise, or LinkError, as when no frame comes for `timeout_s`.
        """
        keepalive_s = self._source.keepalive_s
        self._parser.expect_frames(self.version)
        self._handler = handler
        self._last_frame_at = asked_at = keepalive_at = monotonic()
        if not self.streaming:
            self.send("END")
        self._deliver()
        while True:
            if self._failure:
                raise self._failure
            if self._closed and not self._delivering:
                raise self._closed
            check()
            now = monotonic()
            # Only whole frames reset the timeout, so a trickle of bytes times out like silence.
            if now >= self._last_frame_at + timeout_s:
                after = f", and no reply to {min(self.unanswered)}" if self.unanswered else ""
                raise LinkError(f"no whole frame came for {timeout_s:g} s{after}")
            if now >= keepalive_at:
                keepalive_at = now + keepalive_s
                if not self._info_pending or now - asked_at > self._source.timeout_s / 2:
                    self._info_pending, asked_at = True, now
                    self.send("INFO ID")
            self._wake.clear()
            wait_s = min(keepalive_at, self._last_frame_at + timeout_s, now + _CHECK_EVERY_S) - now
            timer = self._loop.call_later(wait_s, self._wake.set)
            try:
                await self._wake.wait()
            finally:
                timer.cancel()

    def yield_soon(self) -> None:
        """Hold back what is waiting to be delivered for a few passes of the event loop."""
        if self._delivering:
            self._passes_to_skip = URGENT_PASSES

    def close(self) -> None:
        self._handler = None
        self._transport.abort()

    def _deliver(self) -> None:
        if (handler := self._handler) is None:
            return
        self._delivering = True
        if self._passes_to_skip:
            self._passes_to_skip -= 1
        else:
            try:
                self._deliver_for_one_turn(handler)
            except Exception as error:  # `stream` raises it, in the task that is waiting there
                self._failure, self._handler = error, None
                self._wake.set()
        if self._delivering:
            self._loop.call_soon(self._deliver)
        elif self._closed:
            self._wake.set()
        else:
            self._transport.resume_reading()

    def _deliver_for_one_turn(self, handler: Callable[[ParserEvent], None]) -> None:
        until = monotonic() + TURN_S
        while (event := self._parser.next_event()) is not None:
            kind = type(event)
            if kind is protocol.End:
                raise LinkError("the server ended the stream")
            if kind is protocol.Info or kind is protocol.Line:
                self._info_pending = False
                if event == protocol.Line("OK"):
                    if self.unanswered:  # so replies were matched with the wrong commands
                        self.unanswered.clear()
                        raise LinkError("the server answered a command too late")
                    continue
            handler(event)
            now = monotonic()
            if kind is not protocol.Corrupt:
                self._last_frame_at = now
            if now >= until or self._passes_to_skip:
                return
        self._delivering = False

    async def _reply(self, command: str) -> str:
        verb = command.partition(" ")[0]
        event = await self._event(verb, self._source.timeout_s)
        if not isinstance(event, protocol.Line):
            raise LinkError(f"the server sent data in place of a reply to {verb}")
        return event.text

    async def _event(self, verb: str, timeout_s: float) -> ParserEvent:
        try:
            async with asyncio.timeout(timeout_s):
                while (event := self._parser.next_event()) is None:
                    if self._closed:
                        raise LinkError(f"{self._closed} after {verb}")
                    self._wake.clear()
                    self._transport.resume_reading()
                    await self._wake.wait()
        except TimeoutError:
            raise _NoReply(f"no reply to {verb} in {timeout_s:g} s") from None
        return event


@asynccontextmanager
async def connect(source: Source) -> AsyncIterator[Link]:
    """Connect, say HELLO and log in. Secrets and certificates are read again each time."""
    host, port = split_address(source.address)
    link = Link(source)
    try:
        async with asyncio.timeout(source.timeout_s):
            # Loading the system's certificates would hold up the loop for tens of milliseconds.
            tls = await asyncio.to_thread(source.tls_context) if source.tls else None
            await asyncio.get_running_loop().create_connection(lambda: link, host, port, ssl=tls)
    except TimeoutError:
        raise LinkError(f"cannot connect: no answer in {source.timeout_s:g} s") from None
    except (OSError, UnicodeError, InputError) as error:
        raise LinkError(f"cannot connect: {explain(error)}") from None
    try:
        try:
            await link.greet()
        except InputError as error:
            raise LinkError(str(error)) from None
        yield link
    finally:
        link.close()


def _readable(reply: str) -> str:
    """A server's reply, fit to stand in a message."""
    return "bytes that are not text" if reply.count("\ufffd") > 2 else reply[:80] or "an empty line"


def explain(error: Exception) -> str:
    """A socket's error in plain words."""
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"the server's certificate is not trusted ({error.verify_message}); check ca_file"
    if isinstance(error, ssl.SSLError):
        return f"TLS failed ({error.reason or error.strerror})"
    if isinstance(error, OSError) and error.errno:
        return os.strerror(error.errno) if error.errno > 0 else str(error.strerror)
    return str(error) or "the server closed the connection"
