"""`obewatch analyze`: the verdict on record files."""

from pathlib import Path
from typing import Annotated

import typer

from obewatch.cli._options import Inventories, Rate, Units, Vertical


def command(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...")],
    inventory: Inventories = None,
    config: Annotated[Path | None, typer.Option(metavar="FILE")] = None,
    as_json: Annotated[bool, typer.Option("--json")] = False,
    units: Units = None,
    rate: Rate = None,
    vertical: Vertical = None,
) -> None:
    """Say whether recorded shaking exceeded the OBE."""
    from obewatch.config.loader import load_config
    from obewatch.engine.analysis import analyze
    from obewatch.records.files import read_recording
    from obewatch.records.inventory import sensor_calibration
    from obewatch.store.archive import analyze_archive, is_archive

    site = load_config(config) if config else None
    if is_archive(paths[0]):
        document = analyze_archive(paths[0], site).document
    else:
        sensors = site.sensors if site else []
        known = {name: each for s in sensors for name, each in sensor_calibration(s).items()}
        recording = read_recording(
            paths, inventory or [], units=units, rate_hz=rate, vertical=vertical, known=known
        )
        document = analyze(recording.packets, recording.calibration, site).document
        document.notes += recording.notes
    for note in document.notes:
        typer.echo(f"note: {note}", err=True)
    words = "\n".join([document.verdict, *document.reasons])
    typer.echo(document.model_dump_json(indent=1) if as_json else words)
