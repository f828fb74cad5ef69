"""Debian roots and Python wheels. They are slow to make, so each is made once and kept."""

import hashlib
import platform
import shutil
import subprocess
import sys
import tomllib

from tests.support.needs import ROOT

CACHE = ROOT / ".deploy-cache"
DEBIANS_PYTHON = "/usr/bin/python3"


def _cached(name, recipe, make):
    """The folder that `make` fills. Another recipe gives another folder."""
    folder = CACHE / f"{name}-{hashlib.sha256(repr(recipe).encode()).hexdigest()[:12]}"
    if not folder.exists():
        draft = folder.with_suffix(".draft")
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir(parents=True)
        make(draft)
        draft.rename(folder)
    return folder


def debian_root(*packages):
    """This machine's release of Debian, from the mirror that its apt uses."""
    release = platform.freedesktop_os_release()["VERSION_CODENAME"]
    query = ["apt-get", "indextargets", "--format", "$(REPO_URI)", f"Codename: {release}"]
    mirrors = subprocess.check_output([*query, "Origin: Debian"], text=True).split()
    assert mirrors, f"apt knows no mirror of Debian {release}: run `apt-get update`"
    command = ["mmdebstrap", "--quiet", "--variant=apt", f"--include={','.join(packages)}", release]
    return _cached(
        "root", command, lambda root: subprocess.run([*command, root, mirrors[0]], check=True)
    )


def wheels(checkout):
    """All that Debian's Python needs to build and install a checkout with no network."""
    project = tomllib.loads((checkout / "pyproject.toml").read_text())
    needed = project["project"]["dependencies"] + project["build-system"]["requires"]
    pins = checkout / "constraints.txt"
    command = [sys.executable, "-m", "pip", "--python", DEBIANS_PYTHON, "wheel", "--quiet"]
    command += ["--constraint", pins, *needed, "--wheel-dir"]
    recipe = (needed, pins.read_text(), platform.freedesktop_os_release()["VERSION_CODENAME"])
    return _cached("wheels", recipe, lambda folder: subprocess.run([*command, folder], check=True))
