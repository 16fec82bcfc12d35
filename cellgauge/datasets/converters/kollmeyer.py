"""Converts the cell tests of Kollmeyer and his colleagues: the LG, Panasonic, Samsung and Turnigy cells.

Their cycler counts a discharge as negative, in both the current and the charge.
"""

from pathlib import Path

import numpy as np
import pandas as pd

from cellgauge.data.log import Log
from cellgauge.datasets.converters import steps

_LEAST_RECHARGE_SHARE = 0.1  # Pulses and braking put back less than this share of the charge drawn.
_REST_AFTER_EMPTY_S = 30.0  # This much of the rest before a recharge is kept.
_DRIVE_CYCLE_HZ = 5.0  # Only a drive cycle is logged this fast throughout. A pulse test is slow between its pulses.


def _measurement(path: Path) -> Log:
    """Return every sample of a MATLAB file.

    cellgauge's own reader would drop the cycler's charge counter from a test whose logging has gaps. There, the counter
    is the only record of the charge drawn.
    """
    test = steps.matlab_struct(path, "meas")
    return Log(test["Time"], test["Voltage"], -test["Current"], test["Battery_Temp_degC"], discharged_ah=-test["Ah"])


def _before_recharge(log: Log) -> Log:
    """Return the log without the recharge, or the reset of the counter, that ends some tests."""
    assert log.discharged_ah is not None
    deepest_ah = log.discharged_ah.max()
    if log.discharged_ah[-1] > (1 - _LEAST_RECHARGE_SHARE) * deepest_ah:
        return log
    since_empty_s = log.time_s - log.time_s[np.argmax(log.discharged_ah)]
    is_counter_back = (since_empty_s > 0) & (log.discharged_ah < deepest_ah)
    return steps.before_first(log, (since_empty_s > _REST_AFTER_EMPTY_S) | is_counter_back)


def subsampled_drive_cycle(path: Path, _part: str) -> Log:
    """Convert a drive cycle that a third party has thinned to 1 Hz and saved as CSV."""
    table = pd.read_csv(path)
    measured = table["Time [s]"], table["Voltage [V]"], -table["Current [A]"], table["Temperature [degC]"]
    log = Log(*measured, discharged_ah=-table["Capacity [Ah]"])
    return steps.finished(steps.with_short_rests(log))


def drive_cycle(path: Path, _part: str) -> Log:
    """Convert a drive cycle at its full rate of 10 Hz."""
    return steps.finished(steps.with_short_rests(_measurement(path)))


def characterisation(path: Path, _part: str) -> Log:
    """Convert a slow discharge, a pulse test or a drive cycle. A drive cycle is reduced to its means over 1 s."""
    log = _before_recharge(steps.without_repeated_stamps(_measurement(path)))
    if len(log) / log.duration_s > _DRIVE_CYCLE_HZ:
        log = steps.one_second_means(log)
    return steps.finished_coarsely(log)
