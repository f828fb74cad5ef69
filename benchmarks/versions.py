"""This checkout and the last release, each run as a user would run it.

for version in versions():
    version.run("analyze", folder)
    with plant(6, version=version) as running: ...
"""

import os
import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from typing import NamedTuple

from tests.support.needs import ROOT

RELEASE = "9f8c996"
_KEPT = ROOT / ".bench-cache"  # so that the release is compiled only once


class Version(NamedTuple):
    name: str
    source: Path  # the folder that holds the package

    def environment(self, **more: str) -> dict[str, str]:
        return os.environ | {"PYTHONPATH": str(self.source)} | more

    def run(self, *arguments: object, **more: str) -> subprocess.CompletedProcess[str]:
        """Run a command to its end, whatever its exit status. `more` are environment variables."""
        command = [sys.executable, "-m", "obewatch", *map(str, arguments)]
        return subprocess.run(command, env=self.environment(**more), capture_output=True, text=True)


CURRENT = Version("now", ROOT / "daemon")


@cache
def versions() -> list[Version]:
    """This checkout and then the release, if the history holds it. Both are compiled."""
    found = [CURRENT, *filter(None, [_release()])]
    for version in found:
        version.run("self-test").check_returncode()
    return found


def _release() -> Version | None:
    folder = _KEPT / RELEASE
    if not folder.exists():
        try:
            command = ["git", "-C", str(ROOT), "archive", RELEASE, "daemon"]
            archive = subprocess.run(command, capture_output=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError):
            print(
                f"Release {RELEASE} is not measured, because git cannot find it here. "
                "Run this in a clone with the whole history.",
                file=sys.stderr,
            )
            return None
        _KEPT.mkdir(exist_ok=True)
        draft = Path(tempfile.mkdtemp(dir=_KEPT))
        subprocess.run(["tar", "-x", "-C", draft], input=archive, check=True)
        draft.rename(folder)
    return Version(RELEASE, folder / "daemon")
