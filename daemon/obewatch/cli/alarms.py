"""`obewatch alarms`: list the running daemon's alarms."""

from obewatch.cli._api import DaemonClient, print_alarms
from obewatch.cli._options import AsJson, SiteFile


def command(config: SiteFile, as_json: AsJson = False) -> None:
    """List the running daemon's alarms, the critical ones first."""
    print_alarms(DaemonClient(config).alarms(), as_json)
