"""`obewatch bypass`: take a sensor out of the verdict for maintenance."""

from typing import Annotated

import typer

from obewatch.cli._api import DaemonClient, print_alarms
from obewatch.cli._options import AsJson, By, Reason, SiteFile
from obewatch.errors import InputError


def command(
    config: SiteFile,
    sensor: Annotated[str, typer.Argument(help="A sensor's id from the site file.")],
    minutes: Annotated[
        float | None, typer.Option(metavar="N", help="How long from now; at most a week.")
    ] = None,
    undo: Annotated[bool, typer.Option("--undo", help="End the bypass now.")] = False,
    by: By = None,
    reason: Reason = "",
    as_json: AsJson = False,
) -> None:
    """Take a sensor out of the verdict for maintenance. Its values still show.

    If too few free-field sensors are left, the site is blind until the bypass ends.
    """
    if undo == (minutes is not None):
        raise InputError("give either --minutes N or --undo")
    if minutes is None:
        changed = DaemonClient(config).act("unbypass", sensor, by, reason)
    elif not reason.strip():
        raise InputError("say why the sensor is bypassed, with --reason TEXT")
    else:
        changed = DaemonClient(config).act("bypass", sensor, by, reason, minutes=minutes)
    print_alarms(changed, as_json)
