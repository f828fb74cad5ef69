"""`obewatch shelve`: suppress a known alarm for a limited time."""

from typing import Annotated

import typer

from obewatch.cli._api import DaemonClient, print_alarms
from obewatch.cli._options import AsJson, By, Reason, SiteFile, TokenFile
from obewatch.errors import InputError


def command(
    config: SiteFile,
    alarm: Annotated[str, typer.Argument(help="An id from `obewatch alarms`.")],
    minutes: Annotated[
        float | None, typer.Option(metavar="N", help="How long to shelve it; at most a week.")
    ] = None,
    undo: Annotated[bool, typer.Option("--undo", help="Unshelve the alarm now.")] = False,
    by: By = None,
    reason: Reason = "",
    as_json: AsJson = False,
    token_file: TokenFile = None,
) -> None:
    """Suppress an alarm for a limited time. An OBE verdict cannot be shelved."""
    if undo == (minutes is not None):
        raise InputError("give either --minutes N or --undo")
    if minutes is None:
        changed = DaemonClient(config, token_file).act("unshelve", alarm, by, reason)
    else:
        changed = DaemonClient(config, token_file).act("shelve", alarm, by, reason, minutes=minutes)
    print_alarms(changed, as_json)
