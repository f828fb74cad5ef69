"""Settings for paging operators."""

import re
from contextlib import suppress
from ipaddress import IPv6Address
from typing import Annotated, Self

from pydantic import AfterValidator, Field, model_validator

from obewatch.core.alarm_kinds import Severity
from obewatch.core.settings.connections import Secured
from obewatch.core.settings.fields import Address, Location, Name, Section, read_secret
from obewatch.errors import InputError

_LINK = re.compile(
    r"https?://(?:[\w.-]+|\[(?P<ipv6>[0-9A-Fa-f:.]+)\])(?::(?P<port>[0-9]{0,5}))?"
    r"(?:/(?:[^\s?#%]|%[0-9A-Fa-f]{2})*)?"
)


def _link(url: str) -> str:
    """Alertmanager refuses a whole alert for a link that is no URI."""
    if (match := _LINK.fullmatch(url)) and url.isprintable() and int(match["port"] or 0) < 65536:
        with suppress(ValueError):
            IPv6Address(match["ipv6"] or "::")
            return url
    raise ValueError(
        'write it as "https://host/path" or "https://host:port/path", with no login or query, '
        'and with "%25" for a percent sign'
    )


def _prefix(path: str) -> str:
    if not re.fullmatch(r"(/[\w.~-]+)*/?", path, re.ASCII):
        raise ValueError('write it as "/alertmanager"')
    return path.rstrip("/")


class RouteSettings(Section):
    name: Name
    severities: list[Severity] = Field(default=["critical", "warning"], min_length=1)

    @property
    def gravest(self) -> Severity:
        return "critical" if "critical" in self.severities else "warning"


class AlertmanagerRoute(RouteSettings, Secured):
    address: Address
    path_prefix: Annotated[str, AfterValidator(_prefix)] = ""
    token_file: Location | None = None
    token_env: str | None = None

    @model_validator(mode="after")
    def _one_login(self) -> Self:
        if sum(login is not None for login in (self.username, self.token_file, self.token_env)) > 1:
            raise ValueError("give one of username, token_file and token_env")
        if self.username and not (self.password_file or self.password_env):
            raise ValueError("username needs password_file or password_env")
        if self.username and ":" in self.username:
            raise ValueError("username cannot hold a colon; HTTP ends the name there")
        return self

    def token(self) -> str | None:
        token = read_secret("token", self.token_file, self.token_env)
        if token is not None and not re.fullmatch(r"[!-~]+", token):
            raise InputError("the token must be one word of ASCII; HTTP can send nothing else")
        return token


class AppriseRoute(RouteSettings):
    url_file: Location | None = None
    url_env: str | None = None
    escalate_after_min: Annotated[float, Field(gt=0, le=24 * 60)] | None = None

    @model_validator(mode="after")
    def _one_url(self) -> Self:
        if (self.url_file is None) == (self.url_env is None):
            raise ValueError("give either url_file or url_env; the URL itself is a secret")
        if self.url_env is not None and not re.fullmatch(r"\w+", self.url_env):
            raise ValueError("url_env: give the name of an environment variable, not the URL")
        if re.search(r"\w\w:/", str(self.url_file)):
            raise ValueError("url_file: give the name of a file that holds the URL, not the URL")
        return self

    def url(self) -> str:
        return (read_secret("url", self.url_file, self.url_env) or "").strip()


class Paging(Section):
    dashboard_url: Annotated[str, AfterValidator(_link)] | None = None
    alertmanager: list[AlertmanagerRoute] = Field(default_factory=list)
    apprise: list[AppriseRoute] = Field(default_factory=list)

    @model_validator(mode="after")
    def _workable(self) -> Self:
        names = [route.name for route in (*self.alertmanager, *self.apprise)]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f'two routes are named "{name}"; give each its own name')
        later = [route for route in self.apprise if route.escalate_after_min]
        if later and len(later) == len(names):
            raise ValueError("every route has escalate_after_min; add one that pages at once")
        return self
