"""`obewatch analyze` on one earthquake, and on many."""

import json
import sys
from collections.abc import Iterable, Sequence
from typing import Any

import typer
from rich.console import Console
from rich.progress import track

from obewatch.cli._analyze_evidence import Analyzer
from obewatch.cli._analyze_files import OutputFiles, write_text
from obewatch.cli._analyze_tables import print_event, print_summary
from obewatch.cli._printing import warn
from obewatch.core.messages import EventDocument
from obewatch.core.notes import Note, by_kind, condensed
from obewatch.core.text import listed
from obewatch.errors import InputError
from obewatch.inputs.files.earthquakes import EarthquakeFiles
from obewatch.outputs.report.summary import AnalysisResult, summary_csv
from obewatch.outputs.report.wording import printable


def run_one(
    group: EarthquakeFiles,
    analyzer: Analyzer,
    outputs: OutputFiles,
    scenario: tuple[float, float] | None,
    *,
    as_json: bool,
) -> None:
    """`scenario` is a magnitude, and a distance in km."""
    evidence = analyzer.evidence(group)
    outputs.check(analyzer.files_read)
    document = evidence.document
    if scenario:
        from obewatch.groundmotion.observed import predictions

        document.predictions = predictions(document, *scenario)
    outputs.write(evidence)
    if as_json:
        typer.echo(document.model_dump_json(indent=1).encode())
    else:
        print_event(document)
    warn(document.notes, "note")


def run_many(
    groups: Sequence[EarthquakeFiles], analyzer: Analyzer, outputs: OutputFiles, *, as_json: bool
) -> None:
    outcomes = []
    bar = Console(stderr=True)
    hidden = not sys.stderr.isatty()
    for number, group in enumerate(
        track(groups, "Analyzing", console=bar, transient=True, disable=hidden), 1
    ):
        name = printable(group.name)
        try:
            evidence = analyzer.evidence(group)
        except InputError as error:
            outcomes.append(AnalysisResult(name, error=printable(str(error))))
        else:
            outputs.one_of_many(number, name).write(evidence)
            outcomes.append(AnalysisResult(name, evidence.document))
    outputs.check(analyzer.files_read)
    if as_json:
        entries = [_entry(outcome) for outcome in outcomes]
        typer.echo(json.dumps(entries, indent=1, ensure_ascii=False).encode())
    else:
        print_summary(outcomes)
    if outputs.csv:
        write_text(outputs.csv, summary_csv(outcomes))
    warn(_notes({each.name: each.document for each in outcomes if each.document}), "note")
    if failed := [outcome for outcome in outcomes if outcome.error]:
        warn((f"{each.name} was not analyzed: {each.error}" for each in failed), "obewatch")
        raise typer.Exit(2)


def _entry(outcome: AnalysisResult) -> dict[str, Any]:
    found = outcome.document.model_dump(mode="json") if outcome.document else {"verdict": None}
    return {"schema": 1, "input": outcome.name, "error": outcome.error, **found}


def _notes(documents: dict[str, EventDocument]) -> Iterable[str]:
    """A line for each kind of note. It names its inputs, unless it applies to all of them."""
    names: dict[str, list[str]] = {}
    for name, document in documents.items():
        for note in document.notes:
            names.setdefault(note, []).append(name)
    for kind in by_kind(names):
        yield from condensed(
            Note(
                note if len(names[note]) == len(documents) else f"{listed(names[note])}: {note}",
                note.kind,
                *names[note],
            )
            for note in kind
        )
