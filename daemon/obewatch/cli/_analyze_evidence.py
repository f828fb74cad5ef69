"""Analyzes the record files of one earthquake, or one stored event folder."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from obewatch.core.messages import EventDocument
from obewatch.core.notes import condensed, reworded
from obewatch.core.settings.site import Config
from obewatch.engine.analysis import analyze
from obewatch.engine.evidence import Evidence
from obewatch.inputs.files.earthquakes import EarthquakeFiles
from obewatch.inputs.inventory import site_calibration
from obewatch.outputs.report.wording import printable, words
from obewatch.store.archive import DOCUMENT, MANIFEST, analyze_archive, is_archive


class Analyzer:
    def __init__(
        self, site: Config | None, groups: Sequence[EarthquakeFiles], overrides: list[str]
    ) -> None:
        """`overrides` names the flags, such as --units, that an event folder ignores."""
        self._site, self._overrides = site, overrides
        self.files_read: list[Path] = []
        # An event folder has its own calibration, and is judged even if the inventories are gone.
        needed = not all(is_archive(group.folder) for group in groups)
        sensors = site.sensors if site and needed else []
        self._known = site_calibration(sensors)

    def evidence(self, group: EarthquakeFiles) -> Evidence:
        stored = is_archive(group.folder)
        evidence = self._of_event_folder(group.folder) if stored else self._of_records(group)
        notes = condensed(evidence.document.notes)
        evidence.document.notes = [reworded(note, printable(note)) for note in notes]
        return evidence

    def _of_records(self, group: EarthquakeFiles) -> Evidence:
        recording = group.read(self._known)
        # A member's archive is among its parents.
        self.files_read += {each for path, _ in recording.files for each in (path, *path.parents)}
        evidence = analyze(recording.packets, recording.calibration, self._site)
        evidence.document.notes += recording.notes
        top = os.path.commonpath([path.absolute().parent for path, _ in recording.files])
        files = [(printable(os.path.relpath(path, top)), sha) for path, sha in recording.files]
        return replace(evidence, files=files)

    def _of_event_folder(self, folder: Path) -> Evidence:
        evidence = analyze_archive(folder, self._site)
        self.files_read += [folder / MANIFEST, *(folder / name for name, _ in evidence.files)]
        document = evidence.document
        recorded = EventDocument.model_validate_json((folder / DOCUMENT).read_bytes())
        if self._site or document.verdict != recorded.verdict:
            basis = "by the site file" if self._site else "from its folder"
            verdict = f"{words(recorded.verdict)}, by {recorded.rule}"
            document.notes.append(f"Judged again {basis}. The daemon's own verdict was {verdict}")
        if self._overrides:
            flags = ", ".join(self._overrides)
            document.notes.append(f"An event folder keeps its own calibration: {flags} ignored")
        return evidence
