"""Compiled functions on disk, in place of numba's own cache.

numba's is stale after a change to a function in another file, crashes on a damaged file, ignores a
folder that it can only read, serves one model of processor, and loads the whole compiler and
SciPy's linear algebra even when nothing needs compiling.

Each file here holds one function for one signature and one processor, behind a checksum. There is
no index, so processes can write side by side. A file that does not fit is made again.
"""

import hashlib
import logging
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import caching, compiler, serialize, sigutils
from numba.core.runtime import rtsys

_PACKAGE = Path(__file__).parents[1]
# The source that holds compiled functions, or constants that those use.
SOURCES = (
    "core/units.py",
    "measures/*.py",
    "criteria/*.py",
    "engine/channel/*.py",
    "engine/event/axes.py",
)
_ANY_MODEL = "generic"  # LLVM's name for a processor that has only the features that are listed
_CHECKSUM_BYTES = 32

Target = tuple[str, str, str]  # the system, the processor's model, and its features: "+avx,-sse4a"

log = logging.getLogger(__name__)
_compilers: list[Sequence[str]] = []  # commands that can fill the cache, each to be tried once


@contextmanager
def compiling_by(command: Sequence[str]) -> Iterator[None]:
    """If anything must be compiled, run this first. The compiler's memory then ends with it."""
    _compilers.append(command)
    try:
        yield
    finally:
        _compilers.clear()


class KernelCache(caching.NullCache):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        self._name = f"{function.__module__}.{function.__qualname__}"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """numba compiles the function if this gives None."""
        if found := self._load(signature, context):
            return found
        _announce()
        if _compilers and _writable_folder():
            with suppress(OSError):
                subprocess.run(_compilers.pop(), stdin=subprocess.DEVNULL, capture_output=True)
        return self._load(signature, context)

    def save_overload(self, signature: Any, result: Any) -> None:
        if not (folder := _writable_folder()) or result.library.has_dynamic_globals:
            return
        *parts, environments = result._reduce()
        # To unpickle an environment imports its part of the compiler. An empty one is never read.
        parts.append([each for each in environments if each.consts])
        target = result.codegen.magic_tuple()
        content = pickle.dumps((target, serialize.dumps(parts)))
        path = folder / f"{self._stem(signature)}-{_digest(target)}.nbc"
        draft = path.with_suffix(f".{os.getpid()}")
        try:
            draft.write_bytes(_checksum(path, content) + content)
            draft.replace(path)
        except OSError as error:
            _warn_unkept(f"{folder}: {error.strerror}")
            with suppress(OSError):
                draft.unlink()

    def _stem(self, signature: Any) -> str:
        arguments, _ = sigutils.normalize_signature(signature)
        return f"{_version()}-{self._name}-{_digest(*arguments)}"

    def _load(self, signature: Any, context: Any) -> Any:
        here = context.codegen().magic_tuple()
        fitting = [
            (target == here, len(_features(target)), parts)
            for target, parts in _read(f"{self._stem(signature)}-*.nbc")
            if _runs_on(target, here)
        ]
        if not fitting:
            return None
        rtsys.initialize(context)
        return compiler.CompileResult._rebuild(context, *pickle.loads(max(fitting)[-1]))


def _runs_on(target: Target, here: Target) -> bool:
    """Code for a named model may use all that the model has, whatever features are listed."""
    portable = target[:2] == (here[0], _ANY_MODEL) and _features(target) <= _features(here)
    return portable or target == here


def _features(target: Target) -> set[str]:
    return {feature for feature in target[2].split(",") if feature.startswith("+")}


def _read(pattern: str) -> Iterator[tuple[Target, bytes]]:
    for folder in _folders():
        with suppress(OSError):
            for path in folder.glob(pattern):
                data = path.read_bytes()
                if data[:_CHECKSUM_BYTES] == _checksum(path, content := data[_CHECKSUM_BYTES:]):
                    yield pickle.loads(content)


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def _digest(*values: object) -> str:
    return hashlib.sha256("\n".join(map(str, values)).encode()).hexdigest()[:16]


@cache
def _version() -> str:
    """Changes with anything that shapes the machine code, but the processor."""
    sources = [path.read_bytes() for each in SOURCES for path in sorted(_PACKAGE.glob(each))]
    libraries = [library.__version__ for library in (numba, llvmlite, np)]
    return _digest(*sources, *libraries, sys.implementation.cache_tag, numba.config.BOUNDSCHECK)


@cache
def _folders() -> list[Path]:
    """All are read, and the first that can be is written. Installations do not share one."""
    own = f"obewatch-{_digest(_PACKAGE)}"
    if numba.config.CACHE_DIR:
        return [Path(numba.config.CACHE_DIR, own)]
    folders = [_PACKAGE / "__pycache__" / "kernels"]
    with suppress(RuntimeError):  # the user has no home
        folders.append(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", own))
    return folders


@cache
def _writable_folder() -> Path | None:
    """It is cleared of what was compiled from other source."""
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            for path in folder.iterdir():
                if not path.name.startswith(_version()):
                    path.unlink(missing_ok=True)
            return folder
    _warn_unkept(" or ".join(map(str, _folders())))
    return None


@cache
def _announce() -> None:
    log.warning("Compiling obewatch's kernels for this machine. This can take a minute.")


@cache
def _warn_unkept(where: str) -> None:
    log.warning(
        "The compiled kernels cannot be kept in %s, so every start will compile them. "
        "Set NUMBA_CACHE_DIR to a folder that this user can write.",
        where,
    )
