"""Accepts HTTP connections, and bounds the files and the memory that they can hold.

A full server closes an old connection and never refuses a new one. So whoever holds connections
open cannot keep a supervisor's probe or an operator out.
"""

import asyncio
import socket
import ssl
from collections import defaultdict
from collections.abc import Callable, Coroutine
from contextlib import suppress
from functools import partial
from http import HTTPStatus
from typing import NoReturn, cast

from aiohttp import hdrs, web
from aiohttp.typedefs import Handler

from obewatch.outputs.web.client_log import ClientLog

MAX_CONNECTIONS = 128  # each may hold a second file, for a download
MAX_REQUEST_BYTES = 64 * 1024
MAX_UNSENT_BYTES = 32 * 1024 * 1024  # over all connections
BACKLOG = 1024  # these wait in the kernel, and take none of our files
ACCEPT_RETRY_S = 0.1
HANDSHAKE_S = 10
HANDSHAKE_GAP_S = 0.005  # handshakes run on the event loop, so a burst of them is spread out


class _Client(asyncio.Protocol):
    """Stands between one socket and aiohttp, which would buffer megabytes of queued requests."""

    transport: asyncio.Transport  # the socket's own, beneath any TLS

    def __init__(self, http: asyncio.Protocol, address: str, clients: "_Clients") -> None:
        self.address, self.received_bytes = address, 0
        self.busy = self.dashboard = False
        self._http, self._clients = http, clients
        self._early: list[bytes] | None = []  # what came before aiohttp was given the connection

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self.key = transport
        self._clients[transport] = self

    def begin(self, transport: asyncio.BaseTransport) -> None:
        """Give the connection to aiohttp, whose requests will name it by this transport."""
        self._clients[transport] = self._clients.pop(self.key)
        self.key, early, self._early = transport, self._early, None
        self._http.connection_made(transport)
        for data in early or ():
            self.data_received(data)

    def data_received(self, data: bytes) -> None:
        if self._early is not None:
            self._early.append(data)
            return
        # A connection is told to close after MAX_REQUEST_BYTES, so its last request still fits.
        room = len(data) if self.dashboard else 2 * MAX_REQUEST_BYTES - self.received_bytes
        self.received_bytes += len(data)
        if room > 0:
            self._http.data_received(data[:room])

    def connection_lost(self, exc: Exception | None) -> None:
        self._clients.pop(self.key, None)
        if self._early is None:
            self._http.connection_lost(exc)

    def pause_writing(self) -> None:
        self._http.pause_writing()

    def resume_writing(self) -> None:
        self._http.resume_writing()


_Clients = dict[asyncio.BaseTransport | None, _Client]


class Listener:
    def __init__(self, log: ClientLog) -> None:
        self.tls: ssl.SSLContext | None = None
        self._log = log
        self._clients: _Clients = {}  # the one whose last request is the oldest comes first
        self._sockets: list[socket.socket] = []
        self._tasks: set[asyncio.Task[None]] = set()

    @property
    def port(self) -> int:
        return int(self._sockets[0].getsockname()[1])

    async def open(self, host: str, port: int, http: Callable[[], asyncio.Protocol]) -> None:
        """asyncio only binds. Its own server would accept hundreds before we could close one."""
        loop = asyncio.get_running_loop()
        async with await loop.create_server(http, host, port, start_serving=False) as bound:
            self._sockets = [each.dup() for each in bound.sockets]
        for each in self._sockets:
            each.listen(BACKLOG)
            self._spawn(self._accept(each, http))

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        for each in self._sockets:
            each.close()

    @web.middleware
    async def track(self, request: web.Request, handler: Handler) -> web.StreamResponse:
        if (client := self._clients.pop(request.transport, None)) and (
            task := asyncio.current_task()  # it ends when the response has been written
        ):
            self._clients[request.transport], client.busy = client, True
            task.add_done_callback(lambda _: setattr(client, "busy", False))
        return await handler(request)

    async def before_response(self, request: web.Request, response: web.StreamResponse) -> None:
        if client := self._clients.get(request.transport):
            if response.status == HTTPStatus.SWITCHING_PROTOCOLS:
                client.dashboard = True
            elif client.received_bytes > MAX_REQUEST_BYTES:
                response.force_close()
                response.headers[hdrs.CONNECTION] = "close"
        unsent_bytes = 0
        for other in [*reversed(self._clients.values())]:
            unsent_bytes += (held := other.transport.get_write_buffer_size())
            if held and unsent_bytes > MAX_UNSENT_BYTES:
                self._drop(other, "too many answers are unread")

    def _spawn(self, work: Coroutine[None, None, None]) -> None:
        self._tasks.add(task := asyncio.create_task(work))
        task.add_done_callback(self._tasks.discard)

    async def _accept(
        self, listening: socket.socket, http: Callable[[], asyncio.Protocol]
    ) -> NoReturn:
        loop = asyncio.get_running_loop()
        while True:
            try:
                connection, (address, *_) = await loop.sock_accept(listening)
            except OSError as error:
                self._log.report("cannot accept a connection", str(error.strerror))
                await asyncio.sleep(ACCEPT_RETRY_S)
                continue
            if len(self._clients) >= MAX_CONNECTIONS:
                self._drop(self._least_needed(), f"{MAX_CONNECTIONS} connections are open")
            new_client = partial(_Client, http(), address, self._clients)
            with suppress(OSError):  # it has hung up already
                transport, client = await loop.connect_accepted_socket(new_client, connection)
                if self.tls:
                    client.transport.pause_reading()  # its first bytes belong to the handshake
                    self._spawn(self._shake_hands(client, self.tls))
                    await asyncio.sleep(HANDSHAKE_GAP_S)
                else:
                    client.begin(transport)

    async def _shake_hands(self, client: _Client, tls: ssl.SSLContext) -> None:
        """The client is already counted, so one that never finishes gives way like an idle one."""
        secured, plain = None, client.transport
        try:
            secured = await asyncio.get_running_loop().start_tls(
                plain, client, tls, server_side=True, ssl_handshake_timeout=HANDSHAKE_S
            )
        except OSError as error:
            # The image's health check tries plain HTTP first, which is no trouble worth a line.
            if isinstance(error, ssl.SSLError) and error.reason != "HTTP_REQUEST":
                self._log.report("TLS handshake failed", f"{error.reason} from {client.address}")
        finally:
            if secured and not plain.is_closing():
                client.begin(secured)
            else:
                self._clients.pop(plain, None)
                plain.abort()

    def _least_needed(self) -> _Client:
        """The oldest of the largest crowd: one address's idle connections, or its busy ones."""
        crowds = defaultdict(list)
        for client in self._clients.values():
            if not client.dashboard:  # these have a lower limit of their own
                crowds[client.address, client.busy].append(client)
        return max(crowds.values(), key=len, default=[*self._clients.values()])[0]

    def _drop(self, client: _Client, why: str) -> None:
        del self._clients[client.key]
        client.transport.abort()
        self._log.report(why, f"closed a connection from {client.address}")
