"""The daemon's HTTP server: probes for supervisors, the JSON API and the dashboard."""

import asyncio
import logging
from pathlib import Path

from aiohttp import web

from obewatch.core.settings.fields import split_address
from obewatch.errors import InputError, located
from obewatch.monitor.dispatcher import News, Output
from obewatch.monitor.monitor import STALLED, Monitor
from obewatch.outputs.listening import cannot_listen
from obewatch.outputs.metrics import Metrics
from obewatch.outputs.web import api, events, guards, push, views
from obewatch.outputs.web.access import ACCESS, Access
from obewatch.outputs.web.client_log import ClientLog
from obewatch.outputs.web.exchange import MONITOR
from obewatch.outputs.web.listener import Listener
from obewatch.store.folder import own_token

MAX_BODY_BYTES = 16 * 1024
IDLE_S = 75
SHUTDOWN_S = 0.5
RENEW_EVERY_S = 10  # how often to look for a renewed certificate

_STATIC = Path(__file__).with_name("static")
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}

log = logging.getLogger(__name__)
routes = web.RouteTableDef()


@routes.get("/healthz")
async def healthz(request: web.Request) -> web.Response:
    return _probe([] if request.app[MONITOR].alive() else [STALLED.lower()])


@routes.get("/readyz")
async def readyz(request: web.Request) -> web.Response:
    problems = request.app[MONITOR].not_ready()
    hidden = problems and not request.app[ACCESS].may_read(request)
    return _probe(["not ready"] if hidden else problems)


def _probe(problems: list[str]) -> web.Response:
    return web.Response(status=503 if problems else 200, text="\n".join(problems or ["ok"]) + "\n")


def _static_route(path: Path, made: str | None = None) -> web.RouteDef:
    """The dashboard's files are held in memory, so that the page loads even if the disk fails."""
    body, name = made.encode() if made else path.read_bytes(), path.relative_to(_STATIC).as_posix()

    async def page(_request: web.Request) -> web.Response:
        return web.Response(body=body, content_type=_TYPES[path.suffix], charset="utf-8")

    return web.get("/" if name == "index.html" else f"/ui/{name}", page)


class WebServer(Output):
    name = "HTTP"

    def __init__(self, monitor: Monitor) -> None:
        config = monitor.config
        self.token = config.http.token() or own_token(config.site.data_dir)
        self._address = config.http.listen
        self._metrics, self._push = Metrics(monitor), push.Push(monitor)
        self._names, client_log = guards.allowed_names(config.http), ClientLog()
        self._settings, self._listener = config.http, Listener(client_log)
        with located("http"):
            access = Access(config.http, self.token, monitor.origin, client_log)
            self._listener.tls = config.http.tls_context()
        static = [_static_route(path) for path in _STATIC.rglob("*") if path.suffix in _TYPES]
        static.append(_static_route(_STATIC / "words/catalogue.js", views.catalogue_script(config)))
        checks = [
            self._listener.track,
            guards.errors_as_json,
            guards.check_host(self._names, client_log),
            access.guard({"/healthz", "/readyz", *(route.path for route in static)}),
        ]
        app = web.Application(client_max_size=MAX_BODY_BYTES, middlewares=checks)
        app[MONITOR], app[ACCESS] = monitor, access
        app.on_response_prepare.append(guards.add_headers)
        app.on_response_prepare.append(self._listener.before_response)
        app.router.add_get("/metrics", self._scrape)
        app.router.add_get("/ui/session", access.session)
        app.router.add_get("/ui/push", self._push.handle, allow_head=False)
        app.on_shutdown.append(self._push.disconnect_all)
        app.add_routes([*routes, *api.routes, *events.routes, *static])
        self._runner = web.AppRunner(
            app,
            access_log=None,
            shutdown_timeout=SHUTDOWN_S,
            keepalive_timeout=IDLE_S,
            logger=client_log.for_aiohttp,
            auto_decompress=False,
        )

    @property
    def address(self) -> str:
        """`http.listen`, with the port that was really taken."""
        return f"{self._address.rpartition(':')[0]}:{self._listener.port}"

    @property
    def url(self) -> str:
        return f"{'https' if self._settings.tls else 'http'}://{self.address}/"

    async def start(self) -> None:
        await self._runner.setup()
        assert self._runner.server
        try:
            await self._listener.open(*split_address(self._address), self._runner.server)
        except OSError as error:
            await self.stop()
            raise cannot_listen("http.listen", self._address, error) from None
        log.info("dashboard on %s", self.url)
        if self._names is None:
            log.warning(
                "HTTP answers to every host name, so a web page in an operator's browser could "
                "read it; list the names by which it is reached in http.allowed_hosts"
            )

    def hear(self, news: News) -> None:
        self._metrics.hear(news)
        self._push.hear(news)

    async def run(self) -> None:
        """Take up a renewed certificate, so that a renewal needs no restart."""
        complaint = None
        while self._settings.tls:
            await asyncio.sleep(RENEW_EVERY_S)
            try:
                self._listener.tls = await asyncio.to_thread(self._settings.tls_context)
                complaint = None
            except InputError as error:
                if complaint != (complaint := str(error)):
                    log.warning("HTTP keeps its earlier certificate. http.%s", complaint)
        await asyncio.Future()

    async def stop(self) -> None:
        await self._listener.close()
        await self._runner.cleanup()

    async def _scrape(self, _request: web.Request) -> web.Response:
        exposition = {"Content-Type": "text/plain; version=0.0.4; charset=utf-8"}
        return web.Response(body=await self._metrics.render(), headers=exposition)
