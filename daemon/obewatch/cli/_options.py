"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from obewatch.errors import InputError


def address_of(option: str, text: str) -> tuple[str, int]:
    """The host and port that an option such as --listen names."""
    from obewatch.core.settings.fields import split_address

    try:
        return split_address(text)
    except ValueError as error:
        raise InputError(f"{option}: {error}") from None


def _check_plot(path: Path | None) -> Path | None:
    if path is not None and path.suffix.lower() not in (".png", ".svg", ".pdf"):
        raise InputError(f"--plot: {path} names no format; end it with .png, .svg or .pdf")
    return path


def _check_speed(speed: float) -> float:
    if not 0.5 <= speed <= 10_000:
        raise InputError(f"--speed: {speed:g} is out of range; choose from 0.5 to 10000")
    return speed


AsJson = Annotated[bool, typer.Option("--json", help="Print JSON instead of text.")]
SiteFile = Annotated[Path, typer.Option("--config", metavar="SITE.toml", help="The site file.")]
Speed = Annotated[
    float, typer.Option(metavar="N", callback=_check_speed, help="Play at N times real speed.")
]
By = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="Who is doing this.  [default: the login name]"),
]
TokenFile = Annotated[
    Path | None,
    typer.Option(
        metavar="FILE",
        help="A file with your own token, which may instead be in OBEWATCH_OPERATOR_TOKEN.",
    ),
]
Reason = Annotated[str, typer.Option(metavar="TEXT", help="The reason to record with the action.")]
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
Seed = Annotated[int, typer.Option(min=0, metavar="N", help="The same seed gives the same result.")]
Plot = Annotated[
    Path | None,
    typer.Option(metavar="FILE", callback=_check_plot, help="Draw a plot: .png, .svg or .pdf."),
]
ParametersFile = Annotated[
    Path | None,
    typer.Option(
        "--parameters",
        metavar="FILE",
        help="A TOML file of source and path parameters, in place of the Korean ones.",
    ),
]
LimitsFile = Annotated[
    Path | None,
    typer.Option("--config", metavar="FILE", help="Use the limits of this site file."),
]
