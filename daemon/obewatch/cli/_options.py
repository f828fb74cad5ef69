"""Options shared by the commands that read record files."""

from pathlib import Path
from typing import Annotated

import typer

Inventories = Annotated[
    list[Path] | None,
    typer.Option(
        "--inventory",
        metavar="FILE",
        help="StationXML or dataless SEED that calibrates the records. May be repeated.",
    ),
]
Units = Annotated[
    str | None,
    typer.Option(
        "--units",
        metavar="UNIT",
        help="The unit of acceleration, where the file names none: g, gal, m/s2, cm/s2, ... "
        "With an inventory, the unit of its sensitivity.",
    ),
]
Rate = Annotated[
    float | None,
    typer.Option("--rate", metavar="HZ", help="Samples per second, where the file does not say."),
]
Vertical = Annotated[
    str | None,
    typer.Option(
        "--vertical",
        metavar="NAME",
        help='The vertical component: its name, letter or column number, or "none".',
    ),
]
