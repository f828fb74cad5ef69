"""Mail, SMS, chat and pagers, through Apprise. Its URLs hold passwords, and its logs quote them."""

import asyncio
import logging
import re
import threading
from collections.abc import Sequence
from concurrent.futures import Future
from contextvars import ContextVar

import apprise

from obewatch.core.messages import Alarm, Origin
from obewatch.core.settings.paging import AppriseRoute
from obewatch.errors import InputError
from obewatch.outputs.paging import wording
from obewatch.outputs.paging.route import Undelivered

TIMEOUT_S = 45.0

# At debug level each of these prints request paths or tokens.
_LIBRARY_LOGGERS = ("apprise", "urllib3", "requests", "requests_oauthlib", "oauthlib")

_complaints: ContextVar[list[str]] = ContextVar("complaints")


class _WarningCollector(logging.Handler):
    """Keeps the libraries' warnings out of the daemon's log, because they can quote secrets."""

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            _complaints.get([]).append(record.getMessage())


for _name in _LIBRARY_LOGGERS:
    logging.getLogger(_name).propagate = False
    logging.getLogger(_name).addHandler(_WarningCollector())
    logging.getLogger(_name).setLevel(logging.WARNING)


def load_service(settings: AppriseRoute) -> apprise.Apprise:
    """The service that the route's URL names. It is read each time, so it can be replaced."""
    key, url = "url_file" if settings.url_file else "url_env", settings.url()
    if len(url.splitlines()) > 1:
        raise InputError(f"{key}: it holds several lines; give each URL a route of its own")
    # With no image address, a recipient's program has nothing to fetch from the internet.
    asset = apprise.AppriseAsset(
        app_id="obewatch",
        app_desc="obewatch",
        app_url="",
        image_url_mask="",
        image_url_logo="",
        async_mode=False,
    )
    service = apprise.Apprise(asset=asset)
    try:
        understood = service.add(url)
    except Exception:  # a plugin's own error may quote the URL
        understood = False
    if not understood:
        raise InputError(
            f"{key}: Apprise cannot use this URL; write it as Apprise's manual shows for the "
            "service, such as mailtos://… for mail or jsons://… for a webhook"
        )
    if len(service) > 1:
        raise InputError(f"{key}: it holds several URLs; give each a route of its own")
    return service


def _cause(complaints: list[str]) -> str:
    """Our own words for what Apprise said, so that none of its words are repeated."""
    said = " ".join(complaints)
    if status := re.search(r"\berror=([1-5]\d\d)\b", said):
        return f"the service answered HTTP {status[1]}"
    if re.search(r"connection|socket", said, re.IGNORECASE):
        return "the connection or login failed"
    return "the service did not take the page"


class ApprisePages:
    def __init__(self, settings: AppriseRoute, dashboard_url: str | None) -> None:
        self.name = settings.name
        self._settings, self._dashboard_url = settings, dashboard_url

    async def send(self, alarms: Sequence[Alarm]) -> None:
        lines = [wording.body(alarms), self._dashboard_url]
        if minutes := self._settings.escalate_after_min:
            lines.insert(1, f"Escalated: not acknowledged within {minutes:g} min.")
        critical = alarms[0].severity == "critical"
        tone = apprise.NotifyType.FAILURE if critical else apprise.NotifyType.WARNING
        await self._post(wording.title(alarms[0]), "\n".join(filter(None, lines)), tone)

    async def send_test(self, origin: Origin) -> None:
        title, body = wording.test_title(origin), wording.test_body(origin)
        await self._post(title, body, apprise.NotifyType.INFO)

    async def end_drill(self) -> None:
        """A sent message cannot be withdrawn, so there is nothing to do."""

    async def _post(self, title: str, body: str, tone: apprise.NotifyType) -> None:
        outcome: Future[str | None] = Future()
        outcome.set_running_or_notify_cancel()
        # Not the loop's pool: a hung gateway would take the threads that look up host names.
        threading.Thread(
            target=lambda: outcome.set_result(self._attempt(title, body, tone)), daemon=True
        ).start()
        try:
            async with asyncio.timeout(TIMEOUT_S):
                failure = await asyncio.wrap_future(outcome)
        except TimeoutError:
            failure = f"no answer within {TIMEOUT_S:g} s"
        if failure:
            raise Undelivered(failure)

    def _attempt(self, title: str, body: str, tone: apprise.NotifyType) -> str | None:
        """Why the page was not sent, or None if it was."""
        complaints: list[str] = []
        _complaints.set(complaints)
        try:
            service = load_service(self._settings)
            sent = service.notify(body, title, tone, body_format=apprise.NotifyFormat.TEXT)
        except InputError as error:
            return str(error)
        except Exception as error:
            return f"Apprise raised {type(error).__name__}"
        return None if sent else _cause(complaints)
