"""`obewatch demo`."""

from typing import Annotated

import typer

from obewatch.cli._options import Speed
from obewatch.cli._until_stopped import run_until_stopped


def command(
    speed: Speed = 2,
    exit_when_done: Annotated[
        bool, typer.Option("--exit-when-done", help="Do not keep the dashboard up afterwards.")
    ] = False,
) -> None:
    """Watch a simulated plant meet a fault and two earthquakes. Needs no setup."""
    from obewatch.rehearsal.demo import demo

    run_until_stopped(demo(speed, exit_when_done=exit_when_done))
