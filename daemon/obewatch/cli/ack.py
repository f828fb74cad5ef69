"""`obewatch ack`: acknowledge alarms."""

from typing import Annotated

import typer

from obewatch.cli._api import DaemonClient, print_alarms
from obewatch.cli._options import AsJson, By, Reason, SiteFile, TokenFile


def command(
    config: SiteFile,
    alarm: Annotated[str, typer.Argument(help="An id from `obewatch alarms`.")] = "all",
    by: By = None,
    reason: Reason = "",
    as_json: AsJson = False,
    token_file: TokenFile = None,
) -> None:
    """Acknowledge one alarm, or all of them."""
    print_alarms(DaemonClient(config, token_file).act("ack", alarm, by, reason), as_json)
