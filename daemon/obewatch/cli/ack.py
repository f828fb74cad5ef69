"""`obewatch ack`: acknowledge alarms."""

from typing import Annotated

import typer

from obewatch.cli._api import DaemonClient, print_alarms
from obewatch.cli._options import AsJson, By, Reason, SiteFile


def command(
    config: SiteFile,
    alarm: Annotated[str, typer.Argument(help="An id from `obewatch alarms`.")] = "all",
    by: By = None,
    reason: Reason = "",
    as_json: AsJson = False,
) -> None:
    """Acknowledge one alarm, or all of them."""
    print_alarms(DaemonClient(config).act("ack", alarm, by, reason), as_json)
