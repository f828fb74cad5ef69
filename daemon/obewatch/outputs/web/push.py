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
from obewatch.outputs.web.exchange import abort

MAX_VIEWERS = 32
MAX_MESSAGE_BYTES = 256
SILENT_S = 20
MIN_GAP_S = 0.1


async def _serve(state: DashboardState, socket: web.WebSocketResponse) -> None:
    """The browser sends the id of the sensor that it wants, or nothing for the default one."""
    changed: asyncio.Event | None = None
    shown: str | None = None
    sent: dict[str, bytes] = {}
    while True:
        async with asyncio.timeout(SILENT_S):
            message = await socket.receive()
            if message.type is not WSMsgType.TEXT:
                return
            wanted = message.data if message.data in state.sensors else None
            if changed:
                await asyncio.sleep(MIN_GAP_S)
                if wanted == shown:
                    with suppress(TimeoutError):
                        async with asyncio.timeout(TICK_S - MIN_GAP_S):
                            await changed.wait()
            changed, shown, members = state.changed, wanted, []
            for name, json in state.parts(wanted):
                if json != sent.get(name):  # a frame has only what this browser lacks
                    sent[name] = json
                    members.append(b'"%s":%s' % (name.encode(), json))
                await asyncio.sleep(0)  # a packet that is waiting goes first
            await socket.send_frame(b"{%s}" % b",".join(members), WSMsgType.TEXT)


class Push:
    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._state: DashboardState | None = None
        self._viewers: dict[int, web.Request] = {}

    def hear(self, news: News) -> None:
        if self._state and not isinstance(news, LiveWindows | Delivered):
            self._state.hear(news)

    async def handle(self, request: web.Request) -> web.WebSocketResponse:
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
                await _serve(self._state, socket)
            abort(request)
        finally:
            del self._viewers[id(request)]
            if self._state and not self._viewers:
                self._state.close()
                self._state = None
        return socket

    async def disconnect_all(self, _app: web.Application) -> None:
        for request in self._viewers.values():
            abort(request)


def _from_our_page(request: web.Request) -> bool:
    """Browsers let any page open a WebSocket to anywhere, but a page cannot forge its Origin."""
    origin = request.headers.get(hdrs.ORIGIN)
    ours = [request.headers.get(name, "").lower() for name in (hdrs.HOST, hdrs.X_FORWARDED_HOST)]
    return origin is None or (origin.lower().partition("://")[2] or None) in ours
