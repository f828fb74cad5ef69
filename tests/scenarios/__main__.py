"""Seeded plant scenarios through the engine: `make scenarios`. Exits 1 if any fails."""

import argparse
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import count, islice

from obewatch.core.units import NS
from obewatch.engine.changes import Closed, Late
from obewatch.engine.event.document import describe
from tests.scenarios.delivery import play
from tests.scenarios.plant import RECIPES, Scenario, kind_of
from tests.scenarios.scoring import CORNERS, FAILURES, run, score
from tests.scenarios.table import markdown
from tests.support.needs import ROOT
from tests.support.quakes import START_S


def at_least(least):
    def whole_number(text):
        if int(text) < least:
            raise argparse.ArgumentTypeError(f"give {least} or more")
        return int(text)

    return whole_number


def parse():
    parser = argparse.ArgumentParser("python -m tests.scenarios", description=__doc__)
    add = parser.add_argument
    add("--count", type=at_least(1), default=10_000, help="how many scenarios (10,000)")
    add("--first", type=at_least(0), default=0, help="the first seed (0)")
    add("--seed", type=at_least(0), help="show this one scenario in full")
    add("--kind", choices=RECIPES, nargs="+", metavar="KIND", help="only these: %(choices)s")
    add("--processes", type=at_least(1), default=1, help="how many to share the work (1)")
    if not all((ROOT.parent / "shared" / name).is_dir() for name in ("records", "shaking")):
        parser.error("the real records are missing; put them in ../shared/records and shaking")
    return parser.parse_args()


def show_change(delivery, now_s, change):
    when = "" if now_s is None else f" at {now_s:.1f} s"
    print(f"[{delivery}{when}] {type(change).__name__}", end="")
    if isinstance(change, Late):
        print(f" {change.start_ns / NS - START_S:.1f} to {change.end_ns / NS - START_S:.1f} s")
    elif isinstance(change, Closed):
        document, window = describe(change.snapshot), change.snapshot.window
        print(f" {window.start_s - START_S} to {window.stop_s - START_S} s: {document.verdict}")
        for reason in document.reasons:
            print(f"    {reason}")
        for component in (each for sensor in document.sensors for each in sensor.components):
            values = component.model_dump(include={"pga_g", "cav_std_gs", "spectrum_ratio"})
            print(f"    {component.id}", *(f"{k} {v:.4g}" for k, v in values.items() if v))
    else:
        print()


def show(seed):
    scenario = Scenario(seed)
    print(scenario)
    outcomes = play(scenario, show_change)
    for delivery, outcome in outcomes.items():
        print(f"{delivery}: {outcome.verdict}, {'paged' if outcome.paged else 'no page'}")
    result = score(scenario, outcomes)
    print("findings:", ", ".join(sorted(result.findings)) or "none")
    if result.corner:
        print(f"undecidable: {CORNERS[result.corner]}")
    return [result]


def run_many(arguments):
    kinds = arguments.kind or RECIPES
    seeds = list(
        islice((s for s in count(arguments.first) if kind_of(s) in kinds), arguments.count)
    )
    began_s = time.monotonic()
    if arguments.processes == 1:
        scores = list(map(run, seeds))
    else:
        with ProcessPoolExecutor(arguments.processes) as pool:
            scores = list(pool.map(run, seeds, chunksize=20))
    print(markdown(scores))
    print(f"\nSeeds {seeds[0]} to {seeds[-1]} took {time.monotonic() - began_s:.0f} s.")
    return scores


if __name__ == "__main__":
    arguments = parse()
    scores = run_many(arguments) if arguments.seed is None else show(arguments.seed)
    sys.exit(any(each.findings.intersection(FAILURES) for each in scores))
