"""The whole `analyze` command, on one earthquake as a national network would record it."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.figures import Figure, compared
from benchmarks.versions import Version, versions
from obewatch.core.units import GAL_PER_G
from obewatch.groundmotion.simulation import simulate

SENSORS, MAGNITUDE, RATE_HZ, RUNS = 65, 7.0, 100, 3
LEAD_S = 15  # K-NET's recorders keep this much from before their trigger
FULL_SCALE_GAL, FULL_SCALE_COUNTS = 7845, 8223790

_HEADER = """\
Origin Time       2025/01/01 09:00:00
Lat.              38.000
Long.             141.000
Depth. (km)       10
Mag.              {magnitude}
Station Code      {station}
Station Lat.      38.5000
Station Long.     140.5000
Station Height(m) 30
Record Time       2025/01/01 09:00:{arrival_s:02}
Sampling Freq(Hz) {rate_hz}Hz
Duration Time(s)  {length_s}
Dir.              {direction}
Scale Factor      {gal}(gal)/{counts}
Max. Acc. (gal)   {peak_gal:.3f}
Last Correction   2025/01/01 09:00:00
Memo.
"""


def write_network(folder: Path) -> None:
    """Simulated motion in K-NET's ASCII. As there, the nearest sensors record for longest."""
    gal_per_count = FULL_SCALE_GAL / FULL_SCALE_COUNTS
    distances_km = np.geomspace(15, 200, SENSORS)
    lengths_s = np.linspace(300, 60, SENSORS).round().astype(int)
    for number, (distance_km, length_s) in enumerate(zip(distances_km, lengths_s, strict=True)):
        random, station = np.random.default_rng(number), f"SIM{number:03}"
        motion_g = simulate(MAGNITUDE, distance_km, seed=number, rate_hz=RATE_HZ)
        for direction, shaking_g in zip(("E-W", "N-S", "U-D"), motion_g, strict=True):
            record_gal = random.normal(random.uniform(-20, 20), 0.01, length_s * RATE_HZ)
            shaken_gal = record_gal[LEAD_S * RATE_HZ :][: len(shaking_g)]
            shaken_gal += shaking_g[: len(shaken_gal)] * GAL_PER_G
            counts = np.rint(record_gal / gal_per_count).astype(int)
            header = _HEADER.format(
                magnitude=MAGNITUDE,
                station=station,
                arrival_s=round(distance_km / 3.5),
                rate_hz=RATE_HZ,
                length_s=length_s,
                direction=direction,
                gal=FULL_SCALE_GAL,
                counts=FULL_SCALE_COUNTS,
                peak_gal=np.abs(counts - counts.mean()).max() * gal_per_count,
            )
            cells = [f"{count:8} " for count in counts.tolist()]
            rows = ("".join(cells[at : at + 8]) + "\n" for at in range(0, len(cells), 8))
            path = folder / f"{station}2501010900.{direction.replace('-', '')}"
            path.write_text(header + "".join(rows))


def _time_s(version: Version, folder: str) -> float:
    began_s = time.perf_counter()
    done = version.run("analyze", folder)
    elapsed_s = time.perf_counter() - began_s
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("JMA intensity") == SENSORS
    return elapsed_s


def run() -> Iterator[Figure]:
    with tempfile.TemporaryDirectory() as folder:
        write_network(Path(folder))
        runs_s = [[_time_s(version, folder) for version in versions()] for _ in range(RUNS)]
    times_s = np.min(runs_s, axis=0)
    yield compared(
        f"`analyze` on {SENSORS} K-NET sensors of 60 to 300 s, the whole command",
        [f"{time_s:.1f} s" for time_s in times_s],
        result=f"{times_s[1] / times_s[0]:.1f}× as fast" if len(times_s) > 1 else "",
    )
