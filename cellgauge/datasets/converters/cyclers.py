"""Converts the cell tests of the other laboratories, each of which has a format of its own."""

from pathlib import Path

import numpy as np
import pandas as pd

from cellgauge._arrays import runs_of
from cellgauge.data.log import Log
from cellgauge.datasets.converters import steps

_A123_CHAMBER_C = 25.0  # Two tests logged no temperature. Their file names say that the chamber was at 25 °C.

# One of the Leaf's files has no header, so its columns are taken by position.
_LEAF_COLUMNS = {1: "time_s", 6: "step", 8: "charging_a", 9: "voltage_v", 11: "charged_ah", 13: "mode"}


def a123(path: Path, part: str) -> Log:
    """Convert a test of an A123 cell. `part` names its struct.

    The two long dynamic tests count a discharge as positive, unlike the others, and have no temperature.
    """
    test = steps.matlab_struct(path, part)
    if part.startswith("DYNData"):
        current_a = test["current"]
        temperature_c = np.full(len(current_a), _A123_CHAMBER_C)
    else:
        current_a = -test["current"]
        temperature_c = test["Ts"] if "Ts" in test else test["Ts1"]
    log = Log(test["time"], test["voltage"], current_a, temperature_c, discharged_ah=test["disAh"] - test["chgAh"])
    return steps.finished(steps.with_short_rests(log))


def dmegc(path: Path, part: str) -> Log:
    """Convert a test of a DMEGC cell. `part` names its struct, whose charge is in ampere-seconds."""
    test = steps.matlab_struct(path, part)
    log = Log(test["t"], test["V"], test["I"], test["T"], discharged_ah=test["Q"] / 3600)
    return steps.finished_coarsely(steps.without_repeated_stamps(log))


def lg_m50(path: Path, part: str) -> Log:
    """Convert a discharge of the LG M50 and the rest after it, as means over 1 s. `part` names its struct."""
    test = steps.matlab_struct(path, part)
    log = Log(test["timeVec"], test["volVec"], -test["currVec"], test["cellTemp_mid"])
    log = steps.one_second_means(steps.without_repeated_stamps(log))
    return steps.finished_coarsely(steps.before_first(log, log.current_a < 0))


def maxamps(path: Path, _part: str) -> Log:
    """Convert the discharge with which a cycle of the MaxAmps cell begins. The counter starts again at each step."""
    table = pd.read_csv(path)
    measured = table["Time [s]"], table["Voltage [V]"], table["Current [A]"], table["TempBottom [C]"]
    log = Log(*measured, discharged_ah=table["AhStep [Ah]"])
    return steps.finished_coarsely(steps.before_first(log, log.current_a <= 0))


def melasta(path: Path, part: str) -> Log:
    """Convert a discharge of the Melasta cell, with the rests around it. `part` is its number, counted from 0."""
    log = steps.read_table(path, "charge", temperature="temperature_t2_celsius")
    between_charges = [log.select(slice(start, stop)) for start, stop in runs_of(log.current_a >= 0)]
    discharges = [stretch for stretch in between_charges if stretch.current_a.any()]
    return steps.finished_coarsely(discharges[int(part)])


def leaf(path: Path, _part: str) -> Log:
    """Convert a pulse test of the Leaf cell, from the moment at which the cell is full."""
    table = pd.read_csv(path, header=None, usecols=list(_LEAF_COLUMNS), dtype=str).rename(columns=_LEAF_COLUMNS)
    is_rest = table.pop("mode") == "REST"
    table = table[table["step"].str.isdigit()].astype(float)

    # The cycler's counter starts again at each step, except that it holds its value through some rests.
    is_new_step = table["step"].diff() != 0
    added_ah = table["charged_ah"].diff().mask(is_new_step, table["charged_ah"]).mask(is_rest, 0)
    log = Log(table["time_s"], table["voltage_v"], -table["charging_a"], discharged_ah=-added_ah.cumsum())
    assert log.discharged_ah is not None
    # The cell is full where the count is lowest. Rounding to the counter's 0.01 Ah undoes the error of the sum.
    full = int(np.argmin(log.discharged_ah.round(2)))
    return steps.finished_coarsely(log.select(slice(full, None)))
