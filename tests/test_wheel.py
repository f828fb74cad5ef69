import os
import subprocess
import sys
import zipfile

from tests.support.needs import ROOT


def test_the_wheel_holds_the_whole_package_and_runs_outside_the_checkout(tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "--target", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")

    def files(root):
        paths = (path for path in root.glob("obewatch/**/*") if "__pycache__" not in path.parts)
        return {path.relative_to(root) for path in paths}

    assert files(tmp_path / "site") == files(ROOT / "daemon")
    script = "import obewatch.cli; print(obewatch.__file__); obewatch.cli.main()"
    said = subprocess.check_output(
        [sys.executable, "-c", script, "check-config", ROOT / "config/plant.toml"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        text=True,
    )
    assert said.startswith(str(tmp_path / "site"))
    assert "is sound" in said
