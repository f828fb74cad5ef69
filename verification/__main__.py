"""Prints the evidence. Exits 1 if a tolerance is broken."""

import argparse
import sys
from collections.abc import Iterator, Sequence
from importlib.util import find_spec
from itertools import chain
from pathlib import Path

from rich.console import Console

from verification import closed_forms, conventions, libraries, published, signals
from verification.records import keyed_sensors
from verification.report import Section, markdown, show

_RECORDS = Path(__file__).resolve().parents[2] / "shared" / "records"

_OPENING = Section(
    "Verification",
    "Each measure is compared with an independent value. An error is ours / theirs − 1. "
    "Where the tolerance is none, the two are not meant to agree, and a note says why.\n\n"
    "`make verify` prints these figures, and fails if a tolerance is broken. "
    "`python -m verification --markdown > docs/verification.md` writes the manual's page. "
    "All but the closed forms need the real records in `../shared`, which are not part of "
    "the repository.",
)
_UNCHECKED = Section(
    "What has no independent check",
    "",
    notes=[
        "Standardized CAV and JMA intensity each have one published value. For the other records "
        "they rest on closed forms and the key, and CAV on eqsig too.",
        "No verdict here was issued by a plant or a regulator. The limits and the RG 1.60 shapes "
        "are tested only against the figures that we took them from, not against the guides' own "
        "text. Check them against the site's licensing basis.",
        "The `epri` and `pga-or-spectrum` rules, site design spectra and voting are tested on "
        "made-up values and one published case, Gyeongju 1999, without its record.",
        "The Mercalli intensities, from a0 and from the Fourier spectrum, are published "
        "regressions that were not compared with any felt report.",
        "The CAV range and the RMS are checked on made-up signals only.",
        "Every real record here has 100 or 200 sps. Only the overall sensitivity is applied, so "
        "a sensor is taken to be flat to acceleration.",
    ],
)
_CREDIT = Section(
    "The data",
    "The records were made by the networks CI (Caltech and USGS), NP (USGS), CE (California "
    "Geological Survey), BK (UC Berkeley) and SL (Slovenian Environment Agency), and are "
    "distributed with the USGS gmprocess project. They are of the Anchorage 2018, Ridgecrest 2019, "
    "Pleasant Hill 2019, The Geysers 2019 and Zagreb 2020 earthquakes. Record 8883 and its spectra "
    "are from the PEER NGA-West2 database. The Pazarcık record is AFAD's, and the Yonago "
    "record is the Japan Meteorological Agency's.",
)


def _left_out(what: str, why: str) -> Section:
    return Section(f"Left out: {what}", why)


def sections(records: Path) -> Iterator[Section]:
    yield _OPENING
    yield closed_forms.section()
    if not (sensors := keyed_sensors(records)):
        what = "PEER's spectra, the answer key, other libraries and conventions"
        yield _left_out(what, f"They need the real records, and there are none in {records}.")
        yield _UNCHECKED
        return
    yield published.peer(records / "peer-rsn8883")
    if (files := records.parent / "files").is_dir():
        yield published.cav_and_jma(files)
    else:
        yield _left_out("published CAV and JMA intensity", f"They need the records in {files}.")
    yield published.key(sensors)
    if find_spec("eqsig") and find_spec("pyrotd"):
        yield libraries.section(sensors)
    else:
        yield _left_out("other libraries", 'They need `pip install ".[verify]"`.')
    yield _UNCHECKED
    yield conventions.section(sensors)
    yield _CREDIT


def signal_tests(records: Path) -> Iterator[Section]:
    """These have a page of their own, and need the folder `shaking` beside the records."""
    if (shaking := records.parent / "shaking").is_dir():
        yield from signals.sections(signals.sound_sensors(records, shaking))
    else:
        yield _left_out("signal tests", f"They need the real records in {shaking}.")


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser("python -m verification", description=__doc__)
    parser.add_argument("--markdown", action="store_true", help="print docs/verification.md")
    parser.add_argument("--records", type=Path, default=_RECORDS, help="default: ../shared/records")
    parser.add_argument("--signal-tests", action="store_true", help="only docs/signal-tests.md")
    options = parser.parse_args(arguments)
    console = Console(markup=False, highlight=False, emoji=False)
    broken: list[str] = []
    pages = [] if options.signal_tests else [sections(options.records)]
    if options.signal_tests or not options.markdown:
        pages.append(signal_tests(options.records))
    for number, section in enumerate(chain(*pages)):
        broken += section.broken
        if options.markdown:
            print(f"\n{markdown(section, 2)}" if number else markdown(section, 1))
        else:
            show(section, console)
    summary = [f"Broken: {what}" for what in broken] or ["Every tolerance that was tried holds."]
    print(*summary, sep="\n", file=sys.stderr)
    return 1 if broken else 0


if __name__ == "__main__":
    sys.exit(main())
