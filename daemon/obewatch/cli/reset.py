"""`obewatch reset`: release a latched verdict."""

from typing import Annotated

import typer

from obewatch.cli._api import AsJson, By, DaemonClient, Reason, show
from obewatch.cli._site import SiteFile


def command(
    config: SiteFile,
    alarm: Annotated[str, typer.Argument(help="The id of one verdict's alarm.")] = "all",
    by: By = None,
    reason: Reason = "",
    as_json: AsJson = False,
) -> None:
    """Release a latched verdict, once its event has closed."""
    show(DaemonClient(config).act("reset", alarm, by, reason), as_json)
