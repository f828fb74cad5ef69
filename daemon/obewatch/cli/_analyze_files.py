"""The files that `obewatch analyze` writes."""

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from obewatch.core.language import Language
from obewatch.engine.evidence import Evidence
from obewatch.errors import InputError, writing
from obewatch.monitor.selftest import self_test
from obewatch.outputs import event_csv as tables
from obewatch.store.archive import write_whole

_self_test = cache(self_test)  # one result serves every report of a run


@dataclass(frozen=True)
class OutputFiles:
    report: Path | None
    csv: Path | None
    spectra_csv: Path | None
    language: Language | None = None  # of the report

    def check(self, inputs: Iterable[Path]) -> None:
        """Refuse a path that cannot be written, or that would overwrite an input."""
        taken = dict.fromkeys(map(os.path.realpath, inputs), "an input")
        flags = {"--report": self.report, "--csv": self.csv, "--spectra-csv": self.spectra_csv}
        for flag, path in flags.items():
            if path is None:
                continue
            if os.path.isdir(path):  # noqa: PTH112, as Path.is_dir raises on a name too long
                raise InputError(f"{flag}: {path} is a folder; name a file")
            if not os.path.isdir(path.parent):  # noqa: PTH112
                raise InputError(f"{flag}: there is no folder {path.parent}; make it first")
            if other := taken.get(os.path.realpath(path)):
                raise InputError(f"{flag}: {path} is also {other}; choose another name")
            taken[os.path.realpath(path)] = f"the file for {flag}"

    def one_of_many(self, number: int, name: str) -> "OutputFiles":
        """Numbered report and spectra files for one of many earthquakes, which share one CSV."""
        suffix = "-".join([f"{number:03}", *re.findall(r"\w+", name)])[:60]
        report, spectra = (
            path and path.with_stem(f"{path.stem}-{suffix}")
            for path in (self.report, self.spectra_csv)
        )
        return OutputFiles(report, None, spectra, self.language)

    def write(self, evidence: Evidence) -> None:
        if self.csv:
            write_text(self.csv, tables.measures_csv([evidence.document]))
        if self.spectra_csv:
            write_text(self.spectra_csv, tables.spectra_csv(evidence.document))
        if self.report:
            from obewatch.outputs.report.page import report_html

            tested = replace(evidence, self_test=_self_test())
            write_text(self.report, report_html(tested, self.language))


def write_text(path: Path, text: str) -> None:
    with writing(path):
        if path.exists() and not path.is_file():  # a pipe or a device must not be replaced
            path.write_bytes(text.encode())
        else:
            write_whole(Path(os.path.realpath(path)), text.encode())
