"""`obewatch ack`: say that an alarm has been seen."""

from typing import Annotated

import typer

from obewatch.cli._api import AsJson, By, DaemonClient, Reason, show
from obewatch.cli._site import SiteFile


def command(
    config: SiteFile,
    alarm: Annotated[str, typer.Argument(help="An id from `obewatch alarms`.")] = "all",
    by: By = None,
    reason: Reason = "",
    as_json: AsJson = False,
) -> None:
    """Acknowledge one alarm, or all of them."""
    show(DaemonClient(config).act("ack", alarm, by, reason), as_json)
