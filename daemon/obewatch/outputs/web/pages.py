"""The dashboard's files. They are held in memory, so that a failing disk cannot take the page."""

from pathlib import Path

from aiohttp import web

_FOLDER = Path(__file__).with_name("static")
_TYPES = {
    ".html": "text/html",
    ".css": "text/css",
    ".js": "text/javascript",
    ".svg": "image/svg+xml",
}


def routes() -> list[web.RouteDef]:
    return [_route(path) for path in _FOLDER.rglob("*") if path.suffix in _TYPES]


def _route(path: Path) -> web.RouteDef:
    body, name = path.read_bytes(), path.relative_to(_FOLDER).as_posix()

    async def page(_request: web.Request) -> web.Response:
        return web.Response(body=body, content_type=_TYPES[path.suffix], charset="utf-8")

    return web.get("/" if name == "index.html" else f"/ui/{name}", page)
