"""Home Assistant's history, in which a sensor has a row only when its value changes."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from cellgauge.data.log import Log
from cellgauge.data.streams import held_on
from cellgauge.data.tables.numbers import is_text
from cellgauge.data.tables.table import check_rows

_SILENT = -1e30  # stands for an unavailable sensor, whose last value must not be held
_LARGEST = 1e20  # beyond this a value is that one, in whatever unit and sign
_TOGETHER_S, _LONGEST_STEP_S = 1.0, 30.0  # the sensors of one poll report within the first
_CELL = re.compile(r".*_cell_?(?:voltage_)?(\d{1,2})(?:_voltage)?")
_POWER = re.compile(r".*(?:battery|bms|shunt)_power")
_UNITS = {"voltage": "V", "current": "A"}


def entity_header(entity: str) -> str:
    """An entity is named by its owner's word for the device, then the quantity. Its unit is not exported."""
    if cell := _CELL.fullmatch(entity):
        return f"cell{cell[1]}"
    if _POWER.fullmatch(entity):
        return "power [W]"
    unit = _UNITS.get(entity.rpartition("_")[2])
    return f"{entity} [{unit}]" if unit else entity


def with_silences(states: Any) -> Any:
    if not is_text(states):
        return states
    return np.where(np.isin(states, ("unavailable", "unknown")), f"{_SILENT:.0f}", states).astype(object)


def held(log: Log) -> Log:
    """In time order, with every value in every row, and a row at least every half minute."""
    log = log.select(np.argsort(log.time_s, kind="stable")[: np.isfinite(log.time_s).sum()])
    if len(log) < 2:
        return log
    polls = np.flatnonzero(np.diff(log.time_s, append=np.inf) >= _TOGETHER_S)
    steps_s = np.diff(log.time_s[polls], append=log.time_s[-1])
    counts = np.maximum(np.ceil(steps_s / _LONGEST_STEP_S), 1)
    check_rows(int(counts.sum()))
    owners = np.repeat(np.arange(len(polls)), counts.astype(np.int64))
    filled = {name: held_on(values)[polls][owners] for name, values in log.channels().items()}
    filled = {name: np.where(np.abs(values) > _LARGEST, np.nan, values) for name, values in filled.items()}
    within = np.arange(len(owners)) - np.searchsorted(owners, owners)
    filled["time_s"] = log.time_s[polls][owners] + within * (steps_s / counts)[owners]
    return replace(log, **filled)  # type: ignore[arg-type]
