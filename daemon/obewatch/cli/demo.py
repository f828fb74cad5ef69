"""`obewatch demo`."""

from typing import Annotated

import typer

from obewatch.cli._rehearsal import Speed, perform


def command(
    speed: Speed = 2,
    exit_when_done: Annotated[
        bool, typer.Option("--exit-when-done", help="Do not keep the dashboard up afterwards.")
    ] = False,
) -> None:
    """Watch two simulated earthquakes go through the daemon. Needs no setup."""
    from obewatch.rehearsal.demo import demo

    perform(demo(speed, exit_when_done=exit_when_done))
