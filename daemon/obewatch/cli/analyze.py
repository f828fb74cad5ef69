"""`obewatch analyze`: the verdict on record files, or on events that the daemon stored."""

import sys
from io import TextIOWrapper
from pathlib import Path
from typing import Annotated

import typer

from obewatch.cli._options import Inventories, Rate, Units, Vertical
from obewatch.core.language import LANGUAGES, Language
from obewatch.core.text import quoted
from obewatch.errors import InputError


def command(
    paths: Annotated[
        list[Path],
        typer.Argument(
            metavar="PATH", help="Record files, folders or archives of them, or event folders."
        ),
    ],
    inventories: Inventories = None,
    config: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="A site file, for its limits, sensors and calibration."),
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print the event document; a list, for many inputs.")
    ] = False,
    report: Annotated[
        Path | None, typer.Option(metavar="OUT.html", help="Write the event report.")
    ] = None,
    language: Annotated[
        str | None,
        typer.Option(
            metavar="en|ko", help="The report's language, in place of the site's or the event's."
        ),
    ] = None,
    csv: Annotated[
        Path | None,
        typer.Option(metavar="OUT.csv", help="Write the measures; for many, one row each."),
    ] = None,
    spectra_csv: Annotated[
        Path | None, typer.Option(metavar="OUT.csv", help="Write the spectra.")
    ] = None,
    units: Units = None,
    counts_per_g: Annotated[
        float | None,
        typer.Option(metavar="N", help="The gain of raw counts, where there is no inventory."),
    ] = None,
    rate: Rate = None,
    vertical: Vertical = None,
    magnitude: Annotated[
        float | None,
        typer.Option(metavar="M", help="With --distance-km, compare models with the measures."),
    ] = None,
    distance_km: Annotated[
        float | None, typer.Option(metavar="R", help="The distance for those predictions.")
    ] = None,
) -> None:
    """Say whether recorded shaking exceeded the OBE, for one earthquake or many.

    Exits 0 whatever the verdict, and 2 if any input could not be used.
    """
    if (magnitude is None) != (distance_km is None):
        raise InputError("--magnitude and --distance-km go together; give both, or neither")

    from obewatch.cli._analyze_evidence import Analyzer
    from obewatch.cli._analyze_files import OutputFiles
    from obewatch.cli._analyze_runs import run_many, run_one
    from obewatch.inputs.files.earthquakes import find_earthquakes
    from obewatch.inputs.site_file.loader import load_config

    if isinstance(sys.stdout, TextIOWrapper):  # a Korean code page, for one, has no en dash
        sys.stdout.reconfigure(errors="replace")
    outputs = OutputFiles(report, csv, spectra_csv, _language(language, report))
    outputs.check([*paths, *(inventories or []), *filter(None, [config])])
    site = load_config(config) if config else None
    groups = find_earthquakes(
        paths,
        inventories or [],
        units=units,
        rate_hz=rate,
        vertical=vertical,
        counts_per_g=counts_per_g,
    )
    overrides = {"--inventory": inventories, "--units": units, "--rate": rate}
    overrides |= {"--vertical": vertical, "--counts-per-g": counts_per_g}
    analyzer = Analyzer(site, groups, [flag for flag, value in overrides.items() if value])
    if len(groups) == 1:
        scenario = None if magnitude is None or distance_km is None else (magnitude, distance_km)
        run_one(groups[0], analyzer, outputs, scenario, as_json=as_json)
    elif magnitude is None:
        run_many(groups, analyzer, outputs, as_json=as_json)
    else:
        raise InputError(
            f"--magnitude is that of one earthquake, and {len(groups)} were found; name only one"
        )


def _language(written: str | None, report: Path | None) -> Language | None:
    if written is None:
        return None
    if report is None:
        raise InputError("--language is that of the report; give --report too, or leave it out")
    for language in LANGUAGES:
        if language == written.strip().lower():
            return language
    raise InputError(f"--language: must be {' or '.join(LANGUAGES)}, not {quoted(written)}")
