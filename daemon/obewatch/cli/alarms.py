"""`obewatch alarms`: what the running daemon is alarmed about."""

from obewatch.cli._api import AsJson, DaemonClient, show
from obewatch.cli._site import SiteFile


def command(config: SiteFile, as_json: AsJson = False) -> None:
    """List the running daemon's alarms, the critical ones first."""
    show(DaemonClient(config).alarms(), as_json)
