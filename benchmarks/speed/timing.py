"""Time a function or a whole Python process."""

import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

from benchmarks.paths import ROOT


class Usage(NamedTuple):
    """What one run of a command took. Usages sort by their time."""

    time_s: float
    memory_mb: float  # the peak of the largest process
    cpu_s: float


def best_time_s(work: Callable[[], object], repeats: int = 3) -> float:
    """Return the shortest time of several calls."""
    times_s = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times_s.append(time.perf_counter() - start)
    return min(times_s)


def run_module(module: str, *arguments: object) -> Usage:
    """Run `python -m module` on this source tree, in the current folder, and return what it took.

    Any earlier `out` folder is removed first, so that every run starts with no results. The benchmark ends if the
    command fails.
    """
    shutil.rmtree("out", ignore_errors=True)
    command = [sys.executable, "-m", module, *map(str, arguments)]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    start = time.perf_counter()
    process = subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, resources = os.wait4(process.pid, 0)
    time_s = time.perf_counter() - start
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{' '.join(command)} failed")
    return Usage(time_s, resources.ru_maxrss / 1000, resources.ru_utime + resources.ru_stime)
