"""`obewatch reset`: release a latched verdict."""

from typing import Annotated

import typer

from obewatch.cli._api import DaemonClient, print_alarms
from obewatch.cli._options import AsJson, By, Reason, SiteFile, TokenFile


def command(
    config: SiteFile,
    alarm: Annotated[str, typer.Argument(help="The id of one verdict's alarm.")] = "all",
    by: By = None,
    reason: Reason = "",
    as_json: AsJson = False,
    token_file: TokenFile = None,
) -> None:
    """Release a latched verdict, once its event has closed."""
    print_alarms(DaemonClient(config, token_file).act("reset", alarm, by, reason), as_json)
