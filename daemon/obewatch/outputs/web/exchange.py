"""What every handler needs to read a request and to answer it."""

from collections.abc import Iterable
from typing import TypeVar

from aiohttp import web
from pydantic import BaseModel
from pydantic_core import to_json

from obewatch.core.text import quoted
from obewatch.monitor.monitor import Monitor

API = "/api/v1"
MONITOR = web.AppKey("monitor", Monitor)

T = TypeVar("T")


def reply(content: BaseModel | Iterable[BaseModel]) -> web.Response:
    return web.json_response(text=to_json(content, inf_nan_mode="null").decode())


def abort(request: web.Request) -> None:
    """Drop the connection. An orderly close would wait for a client that has stopped reading."""
    if request.transport:
        request.transport.abort()


def found(value: T | None, what: str, name: str) -> T:
    if value is None:
        raise web.HTTPNotFound(text=f"there is no {what} {quoted(name, 80)}")
    return value


def count(request: web.Request, name: str, default: int, most: int) -> int:
    """A query parameter that says how many."""
    text = request.query.get(name, str(default))
    if not (text.isascii() and text.isdigit() and len(text) < 10 and 1 <= int(text) <= most):
        raise web.HTTPBadRequest(text=f"{name}: give a whole number from 1 to {most}")
    return int(text)
