"""Accepts HTTP connections, and bounds the files and the memory that they can hold.

A full server closes an old connection and never refuses a new one. So whoever holds connections
open cannot keep a supervisor's probe or an operator out.
"""

import asyncio
import socket
from collections import defaultdict
from collections.abc import Callable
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


class _Client(asyncio.Protocol):
    """Stands between one socket and aiohttp, which would buffer megabytes of queued requests."""

    transport: asyncio.Transport

    def __init__(self, http: asyncio.Protocol, address: str, clients: "_Clients") -> None:
        self.address, self.received_bytes = address, 0
        self.busy = self.dashboard = False
        self._http, self._clients = http, clients

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast(asyncio.Transport, transport)
        self._clients[transport] = self
        self._http.connection_made(transport)

    def data_received(self, data: bytes) -> None:
        # A connection is told to close after MAX_REQUEST_BYTES, so its last request still fits.
        room = len(data) if self.dashboard else 2 * MAX_REQUEST_BYTES - self.received_bytes
        self.received_bytes += len(data)
        if room > 0:
            self._http.data_received(data[:room])

    def connection_lost(self, exc: Exception | None) -> None:
        self._clients.pop(self.transport, None)
        self._http.connection_lost(exc)

    def pause_writing(self) -> None:
        self._http.pause_writing()

    def resume_writing(self) -> None:
        self._http.resume_writing()


_Clients = dict[asyncio.BaseTransport | None, _Client]


class Listener:
    def __init__(self, log: ClientLog) -> None:
        self._log = log
        self._clients: _Clients = {}  # the one whose last request is the oldest comes first
        self._sockets: list[socket.socket] = []
        self._accepting: list[asyncio.Task[NoReturn]] = []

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
            self._accepting.append(asyncio.create_task(self._accept(each, http)))

    async def close(self) -> None:
        for task in self._accepting:
            task.cancel()
        await asyncio.gather(*self._accepting, return_exceptions=True)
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
            client = partial(_Client, http(), address, self._clients)
            with suppress(OSError):  # it has hung up already
                await loop.connect_accepted_socket(client, connection)

    def _least_needed(self) -> _Client:
        """The oldest of the largest crowd: one address's idle connections, or its busy ones."""
        crowds = defaultdict(list)
        for client in self._clients.values():
            if not client.dashboard:  # these have a lower limit of their own
                crowds[client.address, client.busy].append(client)
        return max(crowds.values(), key=len, default=[*self._clients.values()])[0]

    def _drop(self, client: _Client, why: str) -> None:
        del self._clients[client.transport]
        client.transport.abort()
        self._log.report(why, f"closed a connection from {client.address}")
