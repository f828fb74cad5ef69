"""A long chaos run: `make chaos`."""

import argparse
import sys
import tempfile
from pathlib import Path

from tests.chaos.run import Chaos
from tests.chaos.score import WRONG

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--faults", type=int, default=1000)
parser.add_argument("--seed", type=int, default=1)
parser.add_argument("--log", type=Path, help="keep the daemon's log here")
arguments = parser.parse_args()

print(f"{'':>4}  {'earthquake':<26}{'truth':<14}{'verdict':<15}faults")
with tempfile.TemporaryDirectory() as folder:
    chaos = Chaos(Path(folder), arguments.seed, lambda line: print(line, flush=True))
    try:
        chaos.run(arguments.faults)
    finally:
        if arguments.log:
            arguments.log.write_text(chaos.site.log)
for counts in (chaos.injected, chaos.outcomes):
    print()
    for name, count in sorted(counts.items()):
        print(f"{count:>6}  {name}")
sys.exit(any(chaos.outcomes[name] for name in WRONG))
