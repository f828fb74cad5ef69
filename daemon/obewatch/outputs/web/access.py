"""Who is asking, and what they may do.

A change needs a token in a header, which another site's page cannot make a browser send. A link
or a WebSocket cannot carry a header, so where reading needs a token, the dashboard trades its
token for a cookie. The cookie only ever allows reading, and the token cannot be found from it.
"""

import hashlib
from collections.abc import Collection
from dataclasses import dataclass
from typing import get_args

from aiohttp import hdrs, web
from aiohttp.typedefs import Handler, Middleware

from obewatch.core.messages import Origin
from obewatch.core.settings.http import Http, Permission, name_key
from obewatch.outputs.web.client_log import ClientLog

# Shelving is not part of acknowledging, since it hides an alarm from everyone else.
PERMISSION_FOR: dict[str, Permission] = {
    "ack": "ack",
    "shelve": "shelve",
    "unshelve": "shelve",
    "reset": "reset",
    "bypass": "bypass",
    "unbypass": "bypass",
}


@dataclass(frozen=True)
class Caller:
    """The holder of a token. Only an operator's own token has a name."""

    name: str | None = None
    may: Collection[Permission] = ()


def _digest(purpose: str, secret: str) -> str:
    """Secrets are looked up by digest, so that the time taken tells nothing about them."""
    text = f"obewatch {purpose} {secret.strip()}"
    return hashlib.sha256(text.encode(errors="surrogateescape")).hexdigest()


def _bearer(request: web.Request) -> str:
    scheme, _, token = request.headers.get(hdrs.AUTHORIZATION, "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else ""


class Access:
    def __init__(self, settings: Http, shared_token: str, origin: Origin, log: ClientLog) -> None:
        settings.check_tokens(shared_token)
        callers = {each.token(): Caller(each.name, each.may) for each in settings.operators}
        callers[shared_token] = Caller(may=get_args(Permission))
        if read_token := settings.read_token():
            callers[read_token] = Caller()
        self._anyone_may_read, self._log = read_token is None, log
        self._callers = {_digest("token", token): caller for token, caller in callers.items()}
        self._cookies = {_digest("token", _digest("cookie", token)) for token in callers}
        self._names = {name_key(operator.name) for operator in settings.operators}
        # Browsers share cookies between ports, and a drill or a second daemon may have one.
        self._cookie_name = f"obewatch-{_digest('name', ascii(origin))[:8]}"

    def caller(self, request: web.Request) -> Caller | None:
        token = _bearer(request)
        return self._callers.get(_digest("token", token)) if token else None

    def may_read(self, request: web.Request) -> bool:
        if self._anyone_may_read or self.caller(request):
            return True
        return _digest("token", request.cookies.get(self._cookie_name, "")) in self._cookies

    def guard(self, open_paths: Collection[str]) -> Middleware:
        """Every route needs a token, a new one too, unless it is listed in `open_paths`."""

        @web.middleware
        async def require_token(request: web.Request, handler: Handler) -> web.StreamResponse:
            if request.method in (hdrs.METH_GET, hdrs.METH_HEAD):
                what, allowed = "a read", request.path in open_paths or self.may_read(request)
            else:
                what, allowed = "a change", self.caller(request) is not None
            if not allowed:
                self._log.report("wrong or missing token", f"refused {what} from {request.remote}")
                raise web.HTTPUnauthorized(
                    text=f"{what} needs a token of this site, as Authorization: Bearer TOKEN",
                    headers={hdrs.WWW_AUTHENTICATE: "Bearer"},
                )
            return await handler(request)

        return require_token

    def authorize(self, request: web.Request, action: str, stated: str | None) -> tuple[str, bool]:
        """The name to record for an action, and whether a token proves it. Raises 400 or 403."""
        caller, needed = self.caller(request) or Caller(), PERMISSION_FOR[action]
        if needed not in caller.may:
            refusal = "this token is only for reading; use an operator's token"
            if caller.name:
                refusal = f'{caller.name} may not {action}; ask an operator who has "{needed}"'
        elif caller.name:
            return caller.name, True
        elif stated is None:
            raise web.HTTPBadRequest(text='"by": give your name, as the shared token has none')
        elif name_key(stated) in self._names:
            refusal = f"{stated} is a named operator; use that operator's own token"
        else:
            return stated, False
        self._log.report("action not permitted", f"{refusal} (from {request.remote})")
        raise web.HTTPForbidden(text=refusal)

    async def session(self, request: web.Request) -> web.Response:
        """Tell the dashboard whose token it has, and give it the cookie if it needs one."""
        caller = self.caller(request)
        response = web.json_response(
            {
                "name": caller and caller.name,
                "may_act": bool(caller and caller.may),
                "has_operators": bool(self._names),
            }
        )
        if caller and not self._anyone_may_read:
            cookie = _digest("cookie", _bearer(request))
            response.set_cookie(
                self._cookie_name, cookie, httponly=True, samesite="Strict", secure=request.secure
            )
        return response


ACCESS = web.AppKey("access", Access)
