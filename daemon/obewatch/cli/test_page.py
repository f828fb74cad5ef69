"""`obewatch test-page`: one harmless page over each route."""

import json
from pathlib import Path
from typing import Annotated

import typer

from obewatch.errors import InputError


def command(
    config: Annotated[Path, typer.Option(metavar="FILE", help="The site file.")],
    route: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Try only this route. May be repeated."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """Send a test page over each paging route. Exits 1 if any fails."""
    import asyncio

    from obewatch.inputs.site_file.loader import load_config
    from obewatch.outputs.paging.trial import try_routes

    settings = load_config(config)
    try:
        failures = asyncio.run(try_routes(settings, route or []))
    except InputError as error:
        raise InputError(f"{config}: {error}") from None
    if as_json:
        rows = [{"name": name, "sent": not why, "error": why} for name, why in failures.items()]
        print(json.dumps({"routes": rows}))
    else:
        width = max(map(len, failures))
        for name, why in failures.items():
            print(f"{name:{width}}  {f'FAILED: {why}' if why else 'sent'}")
    raise typer.Exit(int(any(failures.values())))
