"""Prints a Markdown table. Name some benchmarks to run only those; all take about 10 minutes."""

import argparse
import os
import platform
import re
from pathlib import Path

from benchmarks import analyze, capacity, cpu, latency, memory, oscillators, responsiveness
from benchmarks.versions import RELEASE

BENCHMARKS = {
    "oscillators": oscillators.run,
    "cpu": cpu.run,
    "latency": latency.run,
    "capacity": capacity.run,
    "memory": memory.over_a_day,
    "analyze": analyze.run,
    "length": memory.by_length,
    "commands": responsiveness.commands,
    "backlog": responsiveness.backlog,
}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(BENCHMARKS))
names = parser.parse_args().names or list(BENCHMARKS)
if unknown := set(names) - BENCHMARKS.keys():
    parser.error(f"there is no benchmark {unknown.pop()}")

model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
processor = model[1] if model else platform.machine()
print(f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
print(f"| figure | measured | release {RELEASE} | beside | result |\n{'| --- ' * 5}|")
for name in names:
    for figure in BENCHMARKS[name]():
        print(figure.row(), flush=True)
