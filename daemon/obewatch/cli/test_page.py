"""`obewatch test-page`: send a page marked TEST over each paging route."""

import json
from typing import Annotated

import typer

from obewatch.cli._options import AsJson, SiteFile
from obewatch.errors import located


def command(
    config: SiteFile,
    route: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Try only this route. May be repeated."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Send a test page over each paging route. Exits 1 if any fails."""
    import asyncio

    from obewatch.inputs.site_file.loader import load_config
    from obewatch.outputs.paging.trial import try_routes

    settings = load_config(config)
    with located(config):
        failures = asyncio.run(try_routes(settings, route or []))
    if as_json:
        rows = [{"name": name, "sent": not why, "error": why} for name, why in failures.items()]
        print(json.dumps({"routes": rows}))
    else:
        width = max(map(len, failures))
        for name, why in failures.items():
            print(f"{name:{width}}  {f'FAILED: {why}' if why else 'sent'}")
    raise typer.Exit(int(any(failures.values())))
