"""The routes that a site file names. A library is loaded only if a route needs it."""

from collections.abc import Iterator

from obewatch.core.settings import paging
from obewatch.outputs.paging.occurrences import Occurrences
from obewatch.outputs.paging.route import Route


def open_routes(
    settings: paging.Paging, occurrences: Occurrences
) -> Iterator[tuple[paging.RouteSettings, Route]]:
    for server in settings.alertmanager:
        from obewatch.outputs.paging.alertmanager import AlertmanagerPages

        yield server, AlertmanagerPages(server, settings.dashboard_url, occurrences)
    for service in settings.apprise:
        from obewatch.outputs.paging.apprise_route import ApprisePages

        yield service, ApprisePages(service, settings.dashboard_url)
