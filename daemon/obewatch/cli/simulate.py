"""`obewatch simulate`: a synthetic earthquake, as miniSEED and StationXML."""

import json
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

# A fixed time, so that one seed always gives the same records.
_START = datetime(2025, 1, 1, tzinfo=UTC)


def command(
    magnitude: Annotated[float, typer.Option(help="Moment magnitude.")],
    distance_km: Annotated[float, typer.Option(help="Hypocentral distance.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write.")],
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same samples.")] = 0,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Simulate an earthquake, and save it as an accelerometer would record it."""
    from obewatch.models.synthetic import synthetic_record, write_record
    from obewatch.times import to_ns

    record = synthetic_record(magnitude, distance_km, seed=seed, start_ns=to_ns(_START))
    files = [str(path) for path in write_record(record, out)]
    print(json.dumps({"files": files}) if as_json else "\n".join(files))
