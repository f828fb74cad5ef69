"""`obewatch events`: the stored events, read from the data folder whether or not a daemon runs."""

import shutil
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from obewatch.cli._options import SiteFile
from obewatch.errors import InputError, located, writing

if TYPE_CHECKING:
    from obewatch.core.messages import EventDocument


def command(
    config: SiteFile,
    event_id: Annotated[
        str | None, typer.Argument(metavar="[EVENT]", help="Show this event instead of the list.")
    ] = None,
    revision: Annotated[
        int | None, typer.Option(metavar="N", help="Show this revision instead of the newest.")
    ] = None,
    export: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Copy the event folders here.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the event documents.")] = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print the measures as CSV.")] = False,
) -> None:
    """List, show or export the stored events."""
    from obewatch.inputs.site_file.loader import load_config
    from obewatch.store.ledger import stored_events

    folder = load_config(config).site.data_dir
    documents = stored_events(folder, event_id, revision)
    if event_id and not documents:
        what = f"revision {revision} of" if revision else "event"
        raise InputError(f'{folder} has no {what} "{event_id}"; run without it to see the list')
    if export:
        _export(documents, folder, export)
    elif as_csv:
        from obewatch.outputs.event_csv import measures_csv

        print(measures_csv(documents), end="")
    elif as_json:
        texts = [document.model_dump_json(indent=2) for document in documents]
        print(texts[0] if event_id else f"[{', '.join(texts)}]")
    elif event_id:
        from obewatch.cli._analyze_tables import print_event

        print_event(documents[0])
    else:
        _print_list(documents)


def _print_list(documents: list["EventDocument"]) -> None:
    if not documents:
        print("No events are stored.")
        return
    width = max(len(document.event_id) for document in documents)
    print(f"{'event':<{width}}  {'verdict':<13}  {'PGA, g':>7}  {'CAV, g·s':>8}  revision")
    for document in documents:
        parts = [c for s in document.deciders for c in s.components]
        pga_g = max((c.pga_g for c in parts if c.pga_g is not None), default=None)
        cav_gs = max((c.cav_std_gs for c in parts if c.cav_std_gs is not None), default=None)
        pga, cav = ("-" if value is None else f"{value:.3f}" for value in (pga_g, cav_gs))
        merged = f"  part of {document.merged_into}" if document.merged_into else ""
        sse = "  SSE exceeded" * bool(document.sse and document.sse.exceeded_at)
        remark = sse + "  open" * document.open + merged
        figures = f"{pga:>7}  {cav:>8}  {document.revision:>8}"
        print(f"{document.event_id:<{width}}  {document.verdict:<13}  {figures}{remark}")


def _export(documents: list["EventDocument"], data_dir: Path, out: Path) -> None:
    from obewatch.store.folder import EVENTS

    for document in documents:
        source, target = data_dir / EVENTS / document.event_id, out / document.event_id
        with located("--export"), writing(target, "folder"):
            if source.is_dir():
                shutil.copytree(source, target, dirs_exist_ok=True)
            else:  # it is still open, or was merged before it closed
                target.mkdir(parents=True, exist_ok=True)
                (target / "event.json").write_bytes(document.model_dump_json(indent=1).encode())
        print(target)
