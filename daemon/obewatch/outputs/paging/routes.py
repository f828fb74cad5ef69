"""The routes that a site file names. A library is loaded only if a route needs it."""

import logging
import re
from collections.abc import Iterator
from contextlib import contextmanager

from obewatch.core.language import Language
from obewatch.core.settings import paging
from obewatch.core.settings.site import Config
from obewatch.errors import InputError
from obewatch.outputs.paging.occurrences import Occurrences
from obewatch.outputs.paging.route import Route

log = logging.getLogger(__name__)


def check_routes(config: Config) -> None:
    """Read every secret and certificate that paging will need. Nothing is sent."""
    for number, server in enumerate(config.paging.alertmanager, 1):
        with _located(f"alertmanager[{number}]"):
            server.password()
            server.token()
            server.tls_context()
    for number, service in enumerate(config.paging.apprise, 1):
        from obewatch.outputs.paging.apprise_service import load_service

        with _located(f"apprise[{number}]"):
            # No error, because the daemon must still start and page the other recipients.
            if mistake := load_service(service, service.url()).mistake:
                log.warning("paging route %s: %s", service.name, mistake)


@contextmanager
def _located(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        joint = "." if re.match(r"\w+: ", str(error)) else ": "
        raise InputError(f"{key}{joint}{error}") from None


def open_routes(
    settings: paging.Paging, occurrences: Occurrences, language: Language = "en"
) -> Iterator[tuple[paging.RouteSettings, Route]]:
    for server in settings.alertmanager:
        from obewatch.outputs.paging.alertmanager import AlertmanagerPages

        yield server, AlertmanagerPages(server, settings.dashboard_url, occurrences, language)
    for service in settings.apprise:
        from obewatch.outputs.paging.apprise_route import ApprisePages

        yield service, ApprisePages(service, settings.dashboard_url, language)
