"""The cache of compiled functions, tried with one small function."""

import os
import platform
import subprocess
import sys

import pytest

from obewatch.measures import kernel_cache
from obewatch.measures.compiled import compiled
from tests.support.needs import ROOT

FORGETFUL = ("_announce", "_warn_unkept", "_writable_folder")
ON_ITS_OWN = """
from obewatch.measures.compiled import compiled
print(compiled(lambda x: 2 * x + 1)(20.5))
"""


def twice(x):
    return 2 * x


@pytest.fixture
def folders(tmp_path, monkeypatch):
    found = [tmp_path / "installed", tmp_path / "own"]
    monkeypatch.setattr(kernel_cache, "_folders", lambda: found)
    yield found
    kernel_cache._writable_folder.cache_clear()


@pytest.fixture
def start(folders, caplog):
    """Use the function as a new process would. Gives what was said."""

    def starting():
        for name in FORGETFUL:
            getattr(kernel_cache, name).cache_clear()
        caplog.clear()
        kernel = compiled(twice)
        assert kernel(21) == 42
        assert bool(kernel.stats.cache_misses) == ("Compiling" in caplog.text)
        return caplog.text

    return starting


def test_only_a_start_that_compiles_says_so(start):
    assert "Compiling" in start()
    assert start() == ""


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: data[: len(data) // 2],
        lambda data: data[:999] + bytes([data[999] ^ 1]) + data[1000:],
    ],
)
def test_a_damaged_file_is_made_again(start, folders, damage):
    start()
    (path,) = folders[0].iterdir()
    path.write_bytes(damage(path.read_bytes()))
    assert "Compiling" in start()
    assert start() == ""


def test_what_other_source_made_is_replaced(start, folders, monkeypatch):
    start()
    monkeypatch.setattr(kernel_cache, "_version", lambda: "newer")
    assert "Compiling" in start()
    assert [path.name[:5] for path in folders[0].iterdir()] == ["newer"]


def test_the_first_folder_that_can_be_written_is_used_and_all_are_read(start, folders):
    folders[0].touch()
    assert "cannot be kept" not in start()
    folders[0].unlink()
    assert start() == ""


def test_with_nowhere_to_write_it_works_and_says_what_to_do(start, folders):
    for folder in folders:
        folder.touch()
    assert "Set NUMBA_CACHE_DIR" in start()


def test_a_compiler_that_fails_leaves_the_work_to_this_process(start, tmp_path):
    with kernel_cache.compiling_by(["sh", "-c", f"touch {tmp_path}/tried; exit 1"]):
        assert "Compiling" in start()
    assert (tmp_path / "tried").exists()


@pytest.mark.parametrize(
    ("made_for", "runs"),
    [
        (("x86_64", "znver3", "+avx2,+fma,-avx512f"), True),
        (("x86_64", "generic", ""), True),
        (("x86_64", "generic", "+avx2,+fma"), True),
        (("x86_64", "generic", "+avx512f"), False),
        (("x86_64", "znver3", "+avx2,+fma,+avx512f"), False),
        (("x86_64", "znver4", ""), False),
        (("aarch64", "generic", ""), False),
    ],
)
def test_code_runs_only_where_each_of_its_instructions_does(made_for, runs):
    assert kernel_cache._runs_on(made_for, ("x86_64", "znver3", "+avx2,+fma,-avx512f")) == runs


@pytest.mark.slow
@pytest.mark.skipif(platform.machine() != "x86_64", reason="it names x86 processors")
def test_another_processor_compiles_again_unless_the_cache_is_portable(tmp_path):
    def compiles_on(model):
        processor = {"NUMBA_CPU_NAME": model, "NUMBA_CPU_FEATURES": ""} if model else {}
        result = subprocess.run(
            [sys.executable, "-c", ON_ITS_OWN],
            env=os.environ | processor | {"NUMBA_CACHE_DIR": str(tmp_path)},
            capture_output=True,
            text=True,
        )
        assert result.stdout == "42.0\n", result.stderr
        return "Compiling" in result.stderr

    models = ["nehalem", "core2", "generic", None]
    assert list(map(compiles_on, models)) == [True, True, True, False]


def test_a_change_to_any_compiled_function_makes_the_cache_stale():
    package = ROOT / "daemon/obewatch"
    watched = {path for pattern in kernel_cache.SOURCES for path in package.glob(pattern)}
    assert {path for path in package.rglob("*.py") if "\n@compiled" in path.read_text()} <= watched
