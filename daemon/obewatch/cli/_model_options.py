"""Options shared by the commands of the ground-motion models."""

from pathlib import Path
from typing import Annotated

import typer

from obewatch.errors import InputError


def _picture(path: Path | None) -> Path | None:
    if path is not None and path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot: {path} names no format; end it with .png, .svg or .pdf")
    return path


AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of tables.")]
Seed = Annotated[int, typer.Option(min=0, metavar="N", help="The same seed gives the same result.")]
Plot = Annotated[
    Path | None,
    typer.Option(metavar="FILE", callback=_picture, help="Draw a plot: .png, .svg or .pdf."),
]
ParametersFile = Annotated[
    Path | None,
    typer.Option(
        "--parameters",
        metavar="FILE",
        help="A TOML file of source and path parameters, in place of the Korean ones.",
    ),
]
SiteFile = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE", help="A site file, for the site's own limits."),
]
