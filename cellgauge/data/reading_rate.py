"""How often a log's readings change, which can be far less often than its rows."""

import numpy as np

from cellgauge._arrays import Floats, rough_quantile
from cellgauge.data.log import Log

_SAMPLES, _LEAST_S = 2000, 4.0  # that are looked at, in the middle of the log, where it is under load
_LEAST_CHANGES, _HELD_SHARE, _LEAST_HELD_ROWS = 20, 0.7, 1.5
# A coarse reading may stay the same although it is new, so the quicker changes tell the rate. Held ones come evenly.
_QUICK_SHARE, _MOST_UNEVEN = 0.1, 3.5
_PROGRAMMED_S = 0.6  # one channel alone that is held for longer is a cycler's set current, or a steady load's voltage


def _held_for_s(time_s: Floats, values: Floats) -> float:
    """0 unless the channel is held from one reading to the next."""
    steps_s = np.diff(time_s[1:][values[1:] != values[:-1]])
    if not _LEAST_CHANGES < len(steps_s) < _HELD_SHARE * len(time_s):
        return 0.0
    quick_s = rough_quantile(steps_s, _QUICK_SHARE)
    return quick_s if rough_quantile(steps_s, 0.5) <= _MOST_UNEVEN * quick_s else 0.0


def reading_rate_hz(log: Log) -> float:
    """Of the slower of the voltage and the current, which may change in turns."""
    middle = len(log) // 2
    first, last = np.searchsorted(log.time_s, log.time_s[middle] + np.array([-_LEAST_S, _LEAST_S]) / 2)
    part = slice(min(first, max(middle - _SAMPLES // 2, 0)), max(last, middle + _SAMPLES // 2))
    quicker_s, slower_s = sorted(_held_for_s(log.time_s[part], it[part]) for it in (log.voltage_v, log.current_a))
    held_s, rows_hz = slower_s if slower_s < _PROGRAMMED_S else quicker_s, log.rate_hz
    return 1 / held_s if held_s * rows_hz > _LEAST_HELD_ROWS else rows_hz
