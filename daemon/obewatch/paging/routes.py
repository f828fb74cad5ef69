"""The routes that a site file names. A library is loaded only if a route needs it."""

from collections.abc import Iterator

from obewatch.config import paging
from obewatch.paging.occurrences import Occurrences
from obewatch.paging.route import Route


def open_routes(
    settings: paging.Paging, occurrences: Occurrences
) -> Iterator[tuple[paging.Route, Route]]:
    for server in settings.alertmanager:
        from obewatch.paging.alertmanager import AlertmanagerPages

        yield server, AlertmanagerPages(server, settings.dashboard_url, occurrences)
    for service in settings.apprise:
        from obewatch.paging.apprise_route import ApprisePages

        yield service, ApprisePages(service, settings.dashboard_url)
