"""Read the data sets of the field benchmark, and import its functions that judge an alarm.

That benchmark is a folder of scripts in `../shared/bench`, and not a package, so the folder is put on the import path.
"""

import sys
import tomllib
from typing import Any

import pandas as pd

import cellgauge
from benchmarks.paths import BENCH
from cellgauge.model.gauge import GaugeModel

sys.path.insert(0, str(BENCH))
from field import judge_discharge, measured, read_set
from vehicles import LANDING_S, judge_alarm

__all__ = ["LANDING_S", "built_in_model", "judge_alarm", "judge_discharge", "read_set", "stated_packs", "to_log"]


def to_log(table: pd.DataFrame) -> cellgauge.Log:
    """Return a log of the columns that a vehicle would measure, without the table's true values."""
    return cellgauge.Log(**measured(table))


def stated_packs() -> dict[str, dict[str, Any]]:
    """Return what a user would know of each set's pack: its chemistry, its cell count and its rated capacity."""
    return tomllib.loads((BENCH / "field.toml").read_text())["sets"]


def built_in_model(pack: dict[str, Any]) -> GaugeModel:
    """Return the untrained model for one of the `stated_packs`."""
    return cellgauge.chemistry_model(pack["chemistry"], cells=pack["cells"], capacity_ah=pack["capacity_ah"])
