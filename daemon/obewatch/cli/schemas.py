"""`obewatch schemas`: the JSON Schemas of the messages."""

from pathlib import Path
from typing import Annotated

import typer

from obewatch.core.text import quoted
from obewatch.errors import InputError, writing


def command(
    name: Annotated[str | None, typer.Argument(help="The schema to print.")] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write NAME.json files here instead.")
    ] = None,
) -> None:
    """List the JSON Schemas of the MQTT and HTTP messages, print one, or write them all."""
    from obewatch.outputs.web.schemas import MODELS, schema_text

    if name is not None and name not in MODELS:
        raise InputError(f"there is no schema {quoted(name)}; choose from {', '.join(MODELS)}")
    if out is None:
        print(schema_text(name).rstrip() if name else "\n".join(MODELS))
        return
    with writing(out, "folder"):
        out.mkdir(parents=True, exist_ok=True)
        for each in [name] if name else MODELS:
            path = out / f"{each}.json"
            path.write_text(schema_text(each), encoding="utf-8")
            print(path)
