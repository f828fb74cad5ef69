"""`obewatch shelve`: put a known alarm aside for a while."""

from typing import Annotated

import typer

from obewatch.cli._api import AsJson, By, DaemonClient, Reason, show
from obewatch.cli._site import SiteFile
from obewatch.errors import InputError


def command(
    config: SiteFile,
    alarm: Annotated[str, typer.Argument(help="An id from `obewatch alarms`.")],
    minutes: Annotated[
        float | None, typer.Option(metavar="N", help="For how long: at most a week.")
    ] = None,
    undo: Annotated[bool, typer.Option("--undo", help="Bring the alarm back now.")] = False,
    by: By = None,
    reason: Reason = "",
    as_json: AsJson = False,
) -> None:
    """Put an alarm aside for a while. An OBE verdict cannot be shelved."""
    if undo == (minutes is not None):
        raise InputError("give either --minutes N or --undo")
    if minutes is None:
        changed = DaemonClient(config).act("unshelve", alarm, by, reason)
    else:
        changed = DaemonClient(config).act("shelve", alarm, by, reason, minutes=minutes)
    show(changed, as_json)
