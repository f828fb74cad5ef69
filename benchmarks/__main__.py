"""Prints the table of docs/performance.md. Name some benchmarks to run only those."""

import argparse
import os
import platform
import re
import time
from functools import partial
from pathlib import Path

from benchmarks import (
    analyze,
    capacity,
    cpu,
    footprint,
    latency,
    memory,
    oscillators,
    responsiveness,
    startup,
)
from benchmarks.versions import RELEASE

BENCHMARKS = {
    "startup": startup.run,
    "footprint": footprint.run,
    "oscillators": oscillators.run,
    "cpu": cpu.run,
    "latency": partial(latency.run, events=100),
    "capacity": capacity.run,
    "analyze": analyze.run,
    "length": memory.by_length,
    "commands": responsiveness.commands,
    "backlog": responsiveness.backlog,
}
ON_REQUEST = {"largest": capacity.largest, "memory": memory.over_a_day}  # each takes minutes
ALL = BENCHMARKS | ON_REQUEST

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(ALL))
names = parser.parse_args().names or list(BENCHMARKS)
if unknown := set(names) - ALL.keys():
    parser.error(f"there is no benchmark {unknown.pop()}")

model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
processor = model[1] if model else platform.machine()
print(f"{processor}, {os.cpu_count()} cores, Python {platform.python_version()}\n")
print(f"| figure | measured | release {RELEASE} | beside | result |\n{'| --- ' * 5}|")
took_s = {}
for name in names:
    began_s = time.monotonic()
    for figure in ALL[name]():
        print(figure.row(), flush=True)
    took_s[name] = time.monotonic() - began_s
print("\nThese took:", ", ".join(f"{name} {each:.0f} s" for name, each in took_s.items()))
