"""Nothing is compiled, or read from the cache, once the self-test has run."""

import subprocess
import sys

import pytest

from tests.support.needs import ROOT, shared

SCRIPT = """
from obewatch.measures.kernel_cache import KernelCache
from obewatch.monitor.selftest import self_test
from tests.scenarios.plant import RECIPES, TURNS
from tests.scenarios.scoring import run

def telling(cache, signature, context, load=KernelCache.load_overload):
    print(cache._name, signature)
    return load(cache, signature, context)

assert self_test().passed
KernelCache.load_overload = telling
for kind in RECIPES:
    run(TURNS.index(kind))
"""


@pytest.mark.slow
def test_no_kind_of_earthquake_or_fault_needs_a_kernel_that_the_self_test_has_not_loaded():
    shared("records")
    result = subprocess.run(
        [sys.executable, "-c", SCRIPT], cwd=ROOT, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    assert result.stdout == "", "call these in engine/rare_kernels.py, or with the usual types"
