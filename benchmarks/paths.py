"""The folders that the benchmarks read and write."""

import os
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"
FIXTURES = ROOT / "tests" / "fixtures"

_REAL_FILES_VARIABLE = "CELLGAUGE_REAL_FILES"


def has_real_files(work: str) -> bool:
    """Return whether the environment names the folder of real files. If it does not, say that `work` is skipped.

    That folder holds autopilots' logs, and data sets that `cellgauge.datasets` cannot fetch. It is not published.
    """
    is_named = bool(os.environ.get(_REAL_FILES_VARIABLE))
    if not is_named:
        print(f"Skipped {work}. It needs real files that are not published, in {_REAL_FILES_VARIABLE}.", flush=True)
    return is_named


def real_files(place: str) -> Path:
    """Return a place in the folder of real files. Without that folder, end the script."""
    if not has_real_files("this benchmark"):
        sys.exit()
    return Path(os.environ[_REAL_FILES_VARIABLE], place).absolute()
