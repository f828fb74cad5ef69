"""The daemon's HTTP server: probes for supervisors, the JSON API and the dashboard."""

import errno
import os
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager

from aiohttp import web

from obewatch.core.settings.fields import split_address
from obewatch.errors import InputError, ObewatchError
from obewatch.outputs.web import api, events, guards, pages, push
from obewatch.outputs.web.exchange import MONITOR
from obewatch.outputs.web.monitor import Monitor

MAX_BODY_BYTES = 16 * 1024
SHUTDOWN_S = 0.5

routes = web.RouteTableDef()


@routes.get("/metrics")
async def metrics(request: web.Request) -> web.Response:
    exposition = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
    return web.Response(body=await request.app[MONITOR].metrics(), headers=exposition)


@routes.get("/healthz")
async def healthz(request: web.Request) -> web.Response:
    return _probe([] if request.app[MONITOR].alive() else ["the engine is making no progress"])


@routes.get("/readyz")
async def readyz(request: web.Request) -> web.Response:
    return _probe(request.app[MONITOR].not_ready())


def _probe(problems: list[str]) -> web.Response:
    return web.Response(status=503 if problems else 200, text="\n".join(problems or ["ok"]) + "\n")


def _application(monitor: Monitor, token: str, host: str) -> web.Application:
    app = web.Application(
        client_max_size=MAX_BODY_BYTES,
        middlewares=[guards.errors_as_json, guards.own_names(host), guards.token_to_change(token)],
    )
    app[MONITOR] = monitor
    app.on_response_prepare.append(guards.add_headers)
    for table in (routes, api.routes, events.routes, pages.routes()):
        app.add_routes(table)
    push.Push(monitor).attach(app)
    return app


@asynccontextmanager
async def serve(monitor: Monitor, token: str) -> AsyncIterator[int]:
    """Listen on `http.listen`, and yield the port."""
    address = monitor.config.http.listen
    host, port = split_address(address)
    runner = web.AppRunner(
        _application(monitor, token, host),
        access_log=None,
        shutdown_timeout=SHUTDOWN_S,
        keepalive_timeout=75,
        auto_decompress=False,
    )
    await runner.setup()
    try:
        try:
            await web.TCPSite(runner, host, port).start()
        except OSError as error:
            cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
            # An address that the machine has yet to be given is worth another start.
            raise (ObewatchError if error.errno == errno.EADDRNOTAVAIL else InputError)(
                f"http.listen: cannot listen on {address} ({cause}); "
                "stop what is using it, or choose another address"
            ) from None
        yield runner.addresses[0][1]
    finally:
        await runner.cleanup()
