"""Read the data sets in the folder of real files, and import the functions with which its scripts judge an alarm.

Those scripts are not a package, so their folder is put on the import path. Without the folder of real files, importing
this module ends the benchmark with a message.
"""

import sys
import tomllib
from typing import Any

import pandas as pd

import cellgauge
from benchmarks.paths import real_files
from cellgauge.model.gauge import GaugeModel

BENCH = real_files("bench")
PACKS = BENCH / "data" / "packs"

sys.path.insert(0, str(BENCH))
from field import judge_discharge, measured, read_set  # noqa: E402
from vehicles import LANDING_S, judge_alarm  # noqa: E402

__all__ = [
    "BENCH",
    "LANDING_S",
    "PACKS",
    "built_in_model",
    "judge_alarm",
    "judge_discharge",
    "read_set",
    "stated_packs",
    "to_log",
]


def to_log(table: pd.DataFrame) -> cellgauge.Log:
    """Return a log of the columns that a vehicle would measure, without the table's true values."""
    return cellgauge.Log(**measured(table))


def stated_packs() -> dict[str, dict[str, Any]]:
    """Return what a user would know of each set's pack: its chemistry, its cell count and its rated capacity."""
    return tomllib.loads((BENCH / "field.toml").read_text())["sets"]


def built_in_model(pack: dict[str, Any]) -> GaugeModel:
    """Return the untrained model for one of the `stated_packs`."""
    return cellgauge.chemistry_model(pack["chemistry"], cells=pack["cells"], capacity_ah=pack["capacity_ah"])
