"""Pushes the dashboard's updates over a WebSocket.

A browser answers each frame, and gets no other until it has. So a slow one skips states
instead of queueing them, and holds one frame of our memory at most.
"""

import asyncio
from contextlib import suppress

from aiohttp import WSMsgType, hdrs, web

from obewatch.monitor.dispatcher import Delivered, LiveWindows, News
from obewatch.monitor.monitor import Monitor
from obewatch.outputs.web.dashboard import TICK_S, DashboardState

MAX_VIEWERS = 32
MAX_MESSAGE_BYTES = 256
SILENT_S = 20
MIN_GAP_S = 0.1


class _Viewer:
    """It sends the id of the sensor that it wants, or nothing to leave the choice to us."""

    def __init__(self, state: DashboardState, socket: web.WebSocketResponse) -> None:
        self._state, self._socket = state, socket
        self._sent: dict[str, bytes] = {}

    async def serve(self) -> None:
        changed: asyncio.Event | None = None
        shown: str | None = None
        while True:
            async with asyncio.timeout(SILENT_S):
                message = await self._socket.receive()
                if message.type is not WSMsgType.TEXT:
                    return
                wanted = message.data if message.data in self._state.sensors else None
                if changed:
                    await asyncio.sleep(MIN_GAP_S)
                    if wanted == shown:
                        with suppress(TimeoutError):
                            async with asyncio.timeout(TICK_S - MIN_GAP_S):
                                await changed.wait()
                changed, shown = self._state.changed, wanted
                await self._socket.send_frame(await self._frame(wanted), WSMsgType.TEXT)

    async def _frame(self, sensor: str | None) -> bytes:
        """The parts that differ from what this browser has."""
        members = []
        for name, json in self._state.parts(sensor):
            if json != self._sent.get(name):
                self._sent[name] = json
                members.append(b'"%s":%s' % (name.encode(), json))
            await asyncio.sleep(0)  # a packet that is waiting goes first
        return b"{%s}" % b",".join(members)


class Push:
    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._state: DashboardState | None = None
        self._viewers: dict[int, web.Request] = {}

    def hear(self, news: News) -> None:
        if self._state and not isinstance(news, LiveWindows | Delivered):
            self._state.hear(news)

    def attach(self, app: web.Application) -> None:
        app.router.add_get("/ui/push", self._handle, allow_head=False)
        app.on_shutdown.append(self._hang_up)

    async def _handle(self, request: web.Request) -> web.WebSocketResponse:
        if not _from_our_page(request):
            raise web.HTTPForbidden(text="only the dashboard itself may connect here")
        if len(self._viewers) >= MAX_VIEWERS:
            raise web.HTTPServiceUnavailable(text=f"{MAX_VIEWERS} dashboards are open already")
        socket = web.WebSocketResponse(compress=False, max_msg_size=MAX_MESSAGE_BYTES)
        self._viewers[id(request)] = request
        try:
            await socket.prepare(request)
            self._state = self._state or DashboardState(self._monitor)
            with suppress(TimeoutError, ConnectionError):
                await _Viewer(self._state, socket).serve()
            _abort(request)
        finally:
            del self._viewers[id(request)]
            if self._state and not self._viewers:
                self._state.close()
                self._state = None
        return socket

    async def _hang_up(self, _app: web.Application) -> None:
        for request in self._viewers.values():
            _abort(request)


def _abort(request: web.Request) -> None:
    """A polite close would wait for a browser that may have stopped reading."""
    if request.transport:
        request.transport.abort()


def _from_our_page(request: web.Request) -> bool:
    """Browsers let any page open a WebSocket to anywhere, but they say truly whose page it is."""
    origin = request.headers.get(hdrs.ORIGIN)
    ours = [request.headers.get(name, "").lower() for name in (hdrs.HOST, hdrs.X_FORWARDED_HOST)]
    return origin is None or (origin.lower().partition("://")[2] or None) in ours
