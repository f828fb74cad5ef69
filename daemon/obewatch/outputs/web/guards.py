"""The middleware that checks each request, and the security headers of each response.

Operators browse other sites with the browser that shows the dashboard. The token travels in a
header, never in a cookie, so that such a site cannot make the browser send it.
"""

import hmac
from ipaddress import IPv4Address, IPv6Address, ip_address

from aiohttp import hdrs, web
from aiohttp.typedefs import Handler, Middleware

from obewatch.core.settings.connections import Http
from obewatch.core.settings.fields import split_address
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


def require_token(token: str, log: ClientLog) -> Middleware:
    expected = token.strip().encode(errors="surrogateescape")

    @web.middleware
    async def guard(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.method not in (hdrs.METH_GET, hdrs.METH_HEAD):
            scheme, _, given = request.headers.get(hdrs.AUTHORIZATION, "").partition(" ")
            offered = given.strip().encode(errors="surrogateescape")
            if not (
                scheme.lower() == "bearer" and offered and hmac.compare_digest(offered, expected)
            ):
                log.report("wrong or missing token", f"refused a change from {request.remote}")
                raise web.HTTPUnauthorized(
                    text="a change needs the site's token, as Authorization: Bearer TOKEN",
                    headers={hdrs.WWW_AUTHENTICATE: "Bearer"},
                )
        return await handler(request)

    return guard
