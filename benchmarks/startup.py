"""How long a site is blind at a start: from launching the daemon until it asks for data."""

import compileall
import re
import resource
import shutil
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from benchmarks.figures import Figure, compared
from benchmarks.plant import plant
from benchmarks.versions import CURRENT, Version, versions
from tests.support.needs import ROOT

SENSORS, STARTS = 7, 3


def _blind_s(version: Version) -> float:
    with plant(SENSORS, version=version) as running:
        assert "Compiling" not in running.site.log
        return running.blind_s


def _installed(version: Version, folder: Path) -> Version:
    """A copy as pip leaves it: with Python's bytecode, and no kernel compiled."""
    shutil.copytree(version.source, folder, ignore=shutil.ignore_patterns("__pycache__"))
    compileall.compile_dir(folder, quiet=1)
    return Version(version.name, folder)


def _image_target() -> dict[str, str]:
    """What the Dockerfile compiles for, and a new container on this processor would use."""
    features = re.search(r"NUMBA_CPU_FEATURES=(\S+)", (ROOT / "Dockerfile").read_text())[1]
    has_them = "avx2" in Path("/proc/cpuinfo").read_text()
    return {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": features if has_them else ""}


def _children_cpu_s() -> float:
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def run() -> Iterator[Figure]:
    _, *releases = versions()
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor() as pool:
        install, image = (_installed(CURRENT, Path(folder, name)) for name in ("new", "image"))
        began_s = _children_cpu_s()
        building = pool.submit(image.run, "self-test", **_image_target())
        install.run("self-test").check_returncode()  # as the manual's steps do
        building.result().check_returncode()
        compiling_s = (_children_cpu_s() - began_s) / 2
        # A start that compiles nothing changes nothing, so each of these is as good as the first.
        rounds_s = [list(map(_blind_s, [install, image, *versions()])) for _ in range(STARTS)]
        # Neither the release's install steps nor its image compiled.
        cold_s = [_blind_s(_installed(each, Path(folder, each.name))) for each in releases]
    install_s, image_s, *warm_s = np.median(rounds_s, axis=0)
    yield compared("blind time at a warm restart", [f"{each:.1f} s" for each in warm_s])
    for name, first_s in (("an install", install_s), ("a new container", image_s)):
        yield compared(
            f"blind time at the first start of {name}",
            [f"{each:.1f} s" for each in (first_s, *cold_s)],
            "a warm restart",
            f"{first_s / warm_s[0]:.1f}× as long",
        )
    yield Figure("compiling, beforehand", f"{compiling_s:.0f} s of a core")
