"""How much of the machine this process may use, and how it starts others."""

import multiprocessing
import os
import sys
from typing import Any

_MOST_ON_WINDOWS = 61  # its pools refuse more


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def worker_count(wanted: int) -> int:
    return min(wanted, _MOST_ON_WINDOWS) if sys.platform == "win32" else wanted


def process_context() -> Any:
    """A forked process inherits the compiled kernels, but only Linux forks safely."""
    return multiprocessing.get_context("fork" if sys.platform == "linux" else "spawn")
