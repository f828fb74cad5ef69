"""Alertmanager's API, version 2.

A real alert is never resolved from here, because the other daemon of a pair may still hold it.
It is renewed while its alarm is active, and lapses `resolve_timeout` after the last renewal by
either daemon. It carries no times, so a wrong clock cannot make it arrive already expired.
"""

import asyncio
import base64
import json
import os
import secrets
import ssl
import time
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime
from email.utils import parsedate_to_datetime
from typing import Any, NotRequired, TypedDict

import aiohttp

from obewatch.core.alarm_kinds import AlarmKind
from obewatch.core.clock import now
from obewatch.core.language import Language
from obewatch.core.messages import Alarm, Origin
from obewatch.core.settings.paging import AlertmanagerRoute
from obewatch.errors import InputError
from obewatch.outputs.paging.occurrences import Occurrences
from obewatch.outputs.paging.route import Receipts, Undelivered
from obewatch.outputs.paging.wording import PageWords

TIMEOUT_S = 5.0
LOOK_UP_S = 1.0
UNRENEWED_S = 35.0  # an alert that has missed two renewals is held by no daemon
NOTICE_S = 2.0  # an alert that is resolved before Alertmanager has passed it on pages nobody
_ADVICE = {401: "; check the login", 403: "; check the login", 404: "; check path_prefix"}

# This label makes each drill or test a new alert, and the same one for every member of a cluster.
_RUN = secrets.token_hex(4)


class Alert(TypedDict):
    labels: dict[str, str]
    annotations: dict[str, str]
    generatorURL: NotRequired[str]
    endsAt: NotRequired[str]


def alert_name(kind: AlarmKind) -> str:
    return f"Obewatch{kind.title().replace('_', '')}"


def labels_of(alarm: Alarm, occurrences: Occurrences) -> dict[str, str]:
    """Only what two daemons at one site agree on: no instance, no event id and no time."""
    labels = {
        "alertname": alert_name(alarm.kind),
        "site": alarm.site,
        "severity": alarm.severity,
        "via": "push",
    }
    subject = alarm.subject or ""
    if alarm.event_id:
        subject = subject.replace(alarm.event_id, "").strip(" :/")
    if (number := occurrences.number(alarm)) > 1 or alarm.event_id:
        labels["occurrence"] = str(number)
    if subject:
        labels["subject"] = subject
    return _set_apart(labels, "DRILL") if alarm.drill else labels


def _set_apart(labels: dict[str, str], mark: str) -> dict[str, str]:
    """Whether a site groups and inhibits by name or by site, this matches no real alert."""
    marked = {key: f"{mark} {labels[key]}" for key in ("alertname", "site")}
    return labels | marked | {"drill": "true", "run": _RUN}


class AlertmanagerPages:
    def __init__(
        self,
        settings: AlertmanagerRoute,
        dashboard_url: str | None,
        occurrences: Occurrences,
        language: Language,
    ) -> None:
        self.name = settings.name
        self._settings, self._dashboard_url = settings, dashboard_url
        self._occurrences, self._words = occurrences, PageWords(language)
        self._tls = settings.tls_context()
        scheme = "https" if settings.tls else "http"
        self._url = f"{scheme}://{settings.address}{settings.path_prefix}/api/v2/alerts"
        self._drill_alerts: dict[str, Alert] = {}
        self._noticed_at = 0.0

    async def send(self, alarms: Sequence[Alarm], receipts: Receipts) -> None:
        if not (alarms[0].event_id or alarms[0].drill):
            # A proxy may allow only POST. The page then goes with our own count.
            with suppress(Undelivered, TimeoutError, ValueError, LookupError, TypeError):
                async with asyncio.timeout(LOOK_UP_S):
                    await self._catch_up(alarms)
        await self.renew(alarms)

    async def renew(self, active: Sequence[Alarm]) -> None:
        """With no alarms, this only proves that Alertmanager would take one."""
        alerts = [self._alert(alarm) for alarm in active]
        drilled = {str(alert["labels"]): alert for alert in alerts if "drill" in alert["labels"]}
        news = drilled.keys() - self._drill_alerts.keys()
        self._drill_alerts |= drilled
        await self._post(alerts)
        if news:
            self._noticed_at = time.monotonic() + NOTICE_S

    async def send_test(self, origin: Origin) -> None:
        named = {"alertname": "ObewatchPaging", "site": origin["site"], "via": "push"}
        words = {
            "summary": self._words.test_title(origin),
            "description": self._words.test_body(origin),
        }
        labels = _set_apart(named | {"severity": self._settings.gravest}, "TEST")
        await self._post([Alert(labels=labels, annotations=words)])

    async def end_drill(self) -> None:
        if self._drill_alerts:
            await asyncio.sleep(self._noticed_at - time.monotonic())
            end = now().isoformat()
            await self._post([{**alert, "endsAt": end} for alert in self._drill_alerts.values()])

    async def _catch_up(self, alarms: Sequence[Alarm]) -> None:
        """Join an alert that the other daemon holds, and go past one that it has let go."""
        query = {"filter": f'alertname="{alert_name(alarms[0].kind)}"'}
        body, date = await self._call("GET", params=query)
        listed, its_time = json.loads(body), parsedate_to_datetime(date)
        for alarm in alarms:
            ours = labels_of(alarm, self._occurrences) | {"occurrence": ""}
            for alert in listed:
                if alert["labels"] | {"occurrence": ""} == ours:
                    age = its_time - datetime.fromisoformat(alert["updatedAt"])
                    number = int(alert["labels"].get("occurrence", 1))
                    self._occurrences.advance(alarm, number + (age.total_seconds() > UNRENEWED_S))

    def _alert(self, alarm: Alarm) -> Alert:
        annotations = {
            "summary": self._words.title(alarm),
            "description": self._words.body([alarm]),
            "instance": alarm.instance,
            "state": alarm.state,
        }
        if alarm.event_id:
            annotations["event_id"] = alarm.event_id
        return Alert(labels=labels_of(alarm, self._occurrences), annotations=annotations)

    def _headers(self) -> dict[str, str]:
        if self._settings.username:
            login = f"{self._settings.username}:{self._settings.password()}"
            return {"Authorization": f"Basic {base64.b64encode(login.encode()).decode()}"}
        token = self._settings.token()
        return {"Authorization": f"Bearer {token}"} if token else {}

    async def _post(self, alerts: list[Alert]) -> None:
        if link := self._dashboard_url:
            alerts = [{**alert, "generatorURL": link} for alert in alerts]
        await self._call("POST", json=alerts)

    async def _call(self, method: str, **content: Any) -> tuple[bytes, str]:
        """The answer's body, and its date by Alertmanager's clock."""
        try:
            async with (
                asyncio.timeout(TIMEOUT_S),
                aiohttp.ClientSession(headers=self._headers()) as session,
                # A redirect would turn the POST into a GET, whose success means nothing.
                session.request(
                    method, self._url, ssl=self._tls or True, allow_redirects=False, **content
                ) as answer,
            ):
                status, content_type = answer.status, answer.content_type
                body = await answer.read() if method == "GET" else b""
        except (InputError, aiohttp.ClientError, OSError) as error:
            raise Undelivered(f"{self._settings.address}: {_cause(error)}") from None
        if status // 100 != 2:
            advice = _ADVICE.get(status, "")
            raise Undelivered(f"{self._settings.address} answered HTTP {status}{advice}")
        if content_type == "text/html":
            raise Undelivered(f"{self._settings.address} answered a web page, not as Alertmanager")
        return body, answer.headers.get("Date", "")


def _cause(error: Exception) -> str:
    """aiohttp's own texts can quote the request's headers."""
    if isinstance(error, InputError):
        return str(error)
    if isinstance(error, TimeoutError):
        return f"no answer within {TIMEOUT_S:g} s"
    if isinstance(error, ssl.CertificateError):
        return "its certificate is not trusted for this name; check ca_file"
    if isinstance(error, ssl.SSLError):
        return "the TLS handshake failed"
    if isinstance(error, aiohttp.ClientConnectorDNSError):
        return "the host name was not found"
    if isinstance(error, aiohttp.ClientConnectorError) and error.errno:
        return os.strerror(error.errno).lower()
    return "the connection broke"
