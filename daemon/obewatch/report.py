"""`python -m obewatch.report FOLDER`: the daemon's way to report on an event that has closed."""

import gc
import logging
import os
import sys
from pathlib import Path

from obewatch.core.memory import give_way_first, release_unused
from obewatch.core.text import cause_of
from obewatch.errors import ObewatchError

NICENESS = 10  # behind the alarms, yet not starved by them on a busy machine


def write_reports(folder: Path) -> None:
    from obewatch.outputs.event_csv import measures_csv, spectra_csv
    from obewatch.store.archive import REPORT, analyze_archive, write_whole

    # The daemon needs its memory meanwhile, so each step hands back what the next does not use.
    release_unused()
    evidence = analyze_archive(folder, judge=False)
    gc.collect()
    release_unused()

    from obewatch.outputs.report.page import report_html

    # The report goes last: once it is there, so are the tables.
    texts = {
        "measures.csv": measures_csv([evidence.document]),
        "spectra.csv": spectra_csv(evidence.document),
        REPORT: report_html(evidence),
    }
    for name, text in texts.items():
        write_whole(folder / name, text.encode())


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit("usage: python -m obewatch.report FOLDER")
    give_way_first()
    os.nice(NICENESS)  # before the heavy imports
    # It warns at length where a service has no home folder for its cache, and then does without.
    logging.getLogger("matplotlib").setLevel(logging.ERROR)
    try:
        write_reports(Path(sys.argv[1]))
    except ObewatchError as error:
        sys.exit(f"no report: {error}")
    except Exception as error:  # the daemon logs this one line
        sys.exit(f"no report: {sys.argv[1]}: {type(error).__name__}: {cause_of(error)}")


if __name__ == "__main__":
    main()
