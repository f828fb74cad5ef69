"""Keeps out the other sites that operators browse: a check of `Host`, and security headers."""

from ipaddress import IPv4Address, IPv6Address, ip_address

from aiohttp import hdrs, web
from aiohttp.typedefs import Handler, Middleware

from obewatch.core.settings.fields import split_address
from obewatch.core.settings.http import Http
from obewatch.core.text import quoted
from obewatch.outputs.web.bodies import Problem
from obewatch.outputs.web.client_log import ClientLog
from obewatch.outputs.web.exchange import API

HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
    ),
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}


async def add_headers(_request: web.Request, response: web.StreamResponse) -> None:
    response.headers[hdrs.SERVER] = "obewatch"
    for name, value in HEADERS.items():
        response.headers.setdefault(name, value)


@web.middleware
async def errors_as_json(request: web.Request, handler: Handler) -> web.StreamResponse:
    try:
        return await handler(request)
    except web.HTTPError as error:
        if request.path.startswith(API):
            error.text = Problem(error=error.text or error.reason).model_dump_json()
            error.content_type = "application/json"
        raise


def _literal(host: str) -> IPv4Address | IPv6Address | None:
    try:
        return ip_address(host)
    except ValueError:
        return None


def allowed_names(settings: Http) -> set[str] | None:
    """None means any: on a network, only the site knows the names by which it is reached."""
    host = split_address(settings.listen)[0].lower()
    address = _literal(host)
    private = address.is_loopback if address else host == "localhost"
    if settings.allowed_hosts is None and not private:
        return None
    return {"localhost", host, *(settings.allowed_hosts or ())}


def check_host(names: set[str] | None, log: ClientLog) -> Middleware:
    """Refuse any other host name, which prevents DNS rebinding."""

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        host = request.headers.get(hdrs.HOST, "localhost").lower()
        name = host[1:].partition("]")[0] if host.startswith("[") else host.partition(":")[0]
        if names is not None and name.removesuffix(".") not in names and _literal(name) is None:
            log.report("name not in http.allowed_hosts", f"{quoted(name)} from {request.remote}")
            raise web.HTTPMisdirectedRequest(
                text="obewatch answers only to localhost, an IP address, or a name in "
                "http.allowed_hosts"
            )
        return await handler(request)

    return guard
