"""One call to Apprise, made strict. Its URLs hold passwords, and its logs quote them.

Left alone, Apprise reports success after a redirect, a login page or a dropped recipient.
"""

import logging
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import apprise
import requests

from obewatch.core.alarm_kinds import Severity
from obewatch.core.settings.paging import AppriseRoute
from obewatch.errors import InputError

ANSWER_S = 20.0  # Apprise waits 4 s, so a slower gateway would be sent each page again and again
TONES: Mapping[Severity, apprise.NotifyType] = {
    "critical": apprise.NotifyType.FAILURE,
    "warning": apprise.NotifyType.WARNING,
}

_DROPPED = re.compile(r"(Dropp\w+|Ignor\w+) (invalid|illegal) (?!Reply To)")
_LOGIN = re.compile(r"type=\W?password|\b(log|sign)[ -]?(in|on)\b|로그인", re.IGNORECASE)
# What the libraries said, and our own words for it. Only digits are ever repeated.
_CAUSES = {
    r"key usage extension": "its authority's certificate has no key usage; issue that again with "
    "keyUsage = critical, keyCertSign, cRLSign",
    r"CERTIFICATE_VERIFY_FAILED": "its certificate is not trusted for this name",
    r"Exception: .*\(([45]\d\d), b['\"]": r"the mail server answered \1",
    r"\berror=([1-5]\d\d)\b": r"the service answered HTTP \1",
    r"timed out": "the service did not answer in time",
    r"(?i)connection|socket": "the connection or login failed",
}


@dataclass
class Transcript:
    """What the libraries logged in one thread, and what was wrong with the last HTTP answer."""

    lines: list[str] = field(default_factory=list)
    objection: str | None = None
    follows_redirects: bool = False

    def take_cause(self) -> str:
        said, objection = "\n".join(self.lines), self.objection
        self.lines, self.objection = [], None
        known = (m.expand(words) for key, words in _CAUSES.items() if (m := re.search(key, said)))
        return objection or next(known, "the service did not take the page")


_transcript: ContextVar[Transcript | None] = ContextVar("transcript", default=None)


@contextmanager
def transcribed() -> Iterator[Transcript]:
    token = _transcript.set(transcript := Transcript())
    try:
        yield transcript
    finally:
        _transcript.reset(token)


class _Transcriber(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if (transcript := _transcript.get()) and (
            record.levelno >= logging.WARNING or "Exception" in str(record.msg)[:20]
        ):
            transcript.lines.append(record.getMessage())


def _send_strictly(session: requests.Session, request: Any, **options: Any) -> requests.Response:
    """Apprise shows no caller an HTTP answer, so it is judged on its way there."""
    answer = _send(session, request, **options)
    if transcript := _transcript.get():
        status, media = answer.status_code, answer.headers.get("Content-Type", "").lower()
        transcript.objection = f"the service answered HTTP {status}" if status >= 300 else None
        if answer.is_redirect and not transcript.follows_redirects:
            transcript.objection = f"{transcript.objection}, a redirect; give the final address"
            raise requests.RequestException
        if status < 300 and "html" in media and _LOGIN.search(answer.text):
            transcript.objection = "the service answered with a login page"
            raise requests.RequestException
    return answer


_send = requests.Session.send
requests.Session.send = _send_strictly  # type: ignore[assignment]

for _name in ("apprise", "urllib3", "requests", "requests_oauthlib", "oauthlib"):
    logging.getLogger(_name).propagate = False
    logging.getLogger(_name).addHandler(_Transcriber())
    logging.getLogger(_name).setLevel(logging.DEBUG if _name == "apprise" else logging.WARNING)


class Service(NamedTuple):
    notifier: apprise.Apprise
    plugin: Any  # one of some 200 classes
    mistake: str | None  # in the URL, if it leaves other recipients who can be paged


def url_key(settings: AppriseRoute) -> str:
    return "url_file" if settings.url_file else "url_env"


def load_service(settings: AppriseRoute, url: str) -> Service:
    key = url_key(settings)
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
        http_redirects=False,
    )
    notifier = apprise.Apprise(asset=asset)
    with transcribed() as transcript:
        try:
            understood = notifier.add(url)
        except Exception:  # a plugin's own error may quote the URL
            understood = False
    if not understood:
        raise InputError(
            f"{key}: Apprise cannot use this URL; write it as Apprise's manual shows for the "
            "service, such as mailtos://… for mail or jsons://… for a webhook"
        )
    if len(notifier) > 1:
        raise InputError(f"{key}: it holds several URLs; give each a route of its own")
    plugin: Any = notifier[0]
    if not all(_opens_an_alert(plugin, TONES[severity]) for severity in settings.severities):
        raise InputError(f"{key}: its action opens no alert, so nobody is paged; use action=new")
    dropped = any(map(_DROPPED.match, transcript.lines))
    if dropped and getattr(plugin, "targets", None) == []:
        raise InputError(f"{key}: no recipient in this URL is a valid address or number")
    plugin.optional = False  # or a failure would be reported as a success
    if not re.search(r"[?&]rto=", url):
        plugin.socket_read_timeout = ANSWER_S
    mistake = f"a recipient in {key} is not a valid address or number; correct it"
    return Service(notifier, plugin, mistake if dropped else None)


def _opens_an_alert(plugin: Any, tone: apprise.NotifyType) -> bool:
    """Opsgenie and Jira can be told to annotate or close an alert, and then send nothing."""
    if type(plugin).__name__ not in ("NotifyOpsgenie", "NotifyJira"):
        return True
    return bool((plugin.mapping[tone] if plugin.action == "map" else plugin.action) == "new")
