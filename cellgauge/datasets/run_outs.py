"""Finds the moment at which a log reached its cut-off, from the voltage alone and without the gauge.

These times are model-labelled: a rule finds them, and no publisher states them. Each function returns NaN for a log
that did not run out.
"""

import math

from scipy.ndimage import median_filter

from cellgauge._arrays import Mask
from cellgauge.data.log import Log

_MEDIAN_SAMPLES = 11  # At 5 Hz this is about two seconds, so a dip of under one second is no collapse.
_CYCLER_SLACK_V = 0.01  # A cycler's last sample may lie this far above the limit that stopped it.


def _first_s(log: Log, is_marked: Mask) -> float:
    return float(log.time_s[is_marked][0]) if is_marked.any() else math.nan


def collapse_s(log: Log, cutoff_v: float) -> float:
    """Return the time at which a flying pack's voltage fell below `cutoff_v` and stayed there for a second."""
    return _first_s(log, median_filter(log.voltage_v, _MEDIAN_SAMPLES, mode="mirror") < cutoff_v)


def cycler_limit_s(log: Log, cutoff_v: float) -> float:
    """Return the time at which a cycler reached its lower limit, `cutoff_v`."""
    return _first_s(log, log.voltage_v <= cutoff_v + _CYCLER_SLACK_V)
