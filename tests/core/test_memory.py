import math

import psutil
import pytest

from obewatch.core import memory
from obewatch.monitor.selftest import self_test

MEMINFO = {"proc/meminfo": "MemTotal: 2000000 kB\nMemAvailable:    1000000 kB\n"}
SERVICE = {
    "proc/self/cgroup": "0::/system.slice/obewatch.service\n",
    "groups/system.slice/obewatch.service/memory.max": "max\n",
    "groups/system.slice/memory.max": "300000000\n",
    "groups/system.slice/memory.current": "290000000\n",
    "groups/system.slice/memory.stat": "anon 9\ninactive_file 20000000\nactive_file 5000000\n",
}
OLD_CONTAINER = {
    "proc/self/cgroup": "5:cpu:/docker/1\n4:memory:/docker/1\n",
    "groups/memory/memory.limit_in_bytes": "300000000\n",
    "groups/memory/memory.usage_in_bytes": "200000000\n",
    "groups/memory/memory.stat": "total_inactive_file 7000000\ntotal_active_file 0\n",
}


@pytest.mark.parametrize(
    ("files", "expected_mb"),
    [
        ({}, math.inf),
        (MEMINFO | {"proc/self/cgroup": "0::/\n"}, 1024),
        (MEMINFO | SERVICE, 35),
        (MEMINFO | OLD_CONTAINER, 107),
    ],
)
def test_the_tightest_limit_counts(files, expected_mb, tmp_path, monkeypatch):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "_PROC", tmp_path / "proc")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path / "groups")
    assert memory.available_mb() == expected_mb


def test_this_machine_says_what_it_has_left():
    assert 0 < memory.available_mb() < psutil.virtual_memory().total / 1e6


def test_the_compilers_pages_are_released_and_the_kernels_still_run():
    self_test()
    memory.release_unused()
    (library,) = (m for m in psutil.Process().memory_maps() if m.path.endswith("libllvmlite.so"))
    assert library.rss < 15e6
    assert self_test().passed
