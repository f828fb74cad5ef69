"""`obewatch alarms`: list the running daemon's alarms."""

from obewatch.cli._api import DaemonClient, print_alarms
from obewatch.cli._options import AsJson, SiteFile, TokenFile


def command(config: SiteFile, as_json: AsJson = False, token_file: TokenFile = None) -> None:
    """List the running daemon's alarms, the critical ones first."""
    print_alarms(DaemonClient(config, token_file).alarms(), as_json)
