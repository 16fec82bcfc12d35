"""The steps that several converters share."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from cellgauge._arrays import Mask
from cellgauge.data.log import Log
from cellgauge.data.options import ReadOptions
from cellgauge.data.read import read_log

_KEPT_REST_S = 60.0  # A longer rest is easy to estimate, and would dilute a log's mean error.
_LEAST_LOAD_A = 0.2  # In these sets, a resting cell and an idle aircraft always draw less than this.
_STAMP_JITTER_S = 0.01  # A sample that is due on a whole second may be stamped this much too early.

# No sensor in these sets resolves more than these decimals. Rounding to them keeps a written log short and exact.
_DECIMALS = 5


def read_table(path: Path, positive: str, **columns: str) -> Log:
    """Read a table with cellgauge's own reader. `positive` and `columns` are as in `ReadOptions`."""
    return read_log(path, ReadOptions(positive=positive, columns=columns))


def matlab_struct(path: Path, part: str) -> dict[str, Any]:
    """Return the struct at a place such as "tests/4" in a MATLAB file. A number picks from an array, counted from 0."""
    found = scipy.io.loadmat(path, simplify_cells=True)
    for key in part.split("/"):
        found = found[int(key) if key.isdigit() else key]
    return dict(found)


def before_first(log: Log, is_found: Mask) -> Log:
    """Return the samples before the first one that is marked, or all of them if none is."""
    return log.select(~np.logical_or.accumulate(is_found))


def with_short_rests(log: Log) -> Log:
    """Return the log from a minute before its first load to a minute after its last."""
    loaded_s = log.time_s[np.abs(log.current_a) > _LEAST_LOAD_A]
    return log.select((log.time_s >= loaded_s[0] - _KEPT_REST_S) & (log.time_s <= loaded_s[-1] + _KEPT_REST_S))


def without_repeated_stamps(log: Log) -> Log:
    """Return the log with only the first of the samples that share a time stamp."""
    return log.select(np.diff(log.time_s, prepend=-np.inf) > 0)


def one_second_means(log: Log) -> Log:
    """Return the mean of every channel, the time included, over each whole second that has samples."""
    _, firsts, counts = np.unique(np.floor(log.time_s + _STAMP_JITTER_S), return_index=True, return_counts=True)
    means: dict[str, Any] = {name: np.add.reduceat(values, firsts) / counts for name, values in log.channels().items()}
    return Log(**means)


def finished(log: Log) -> Log:
    """Round a log's samples, start its time and its charge counter at zero, and drop all else that it holds."""
    channels = log.channels()
    for name in channels.keys() & {"time_s", "discharged_ah"}:
        channels[name] = channels[name] - channels[name][0]
    # Adding zero turns the negative zero of a reversed sign into a plain one.
    return Log(**{name: values.round(_DECIMALS) + 0.0 for name, values in channels.items()})


def finished_coarsely(log: Log) -> Log:
    """Return the `finished` log with its time rounded further to 0.001 s, and its temperature to 0.01 K."""
    log = finished(log)
    temperature_c = None if log.temperature_c is None else log.temperature_c.round(2)
    return replace(log, time_s=log.time_s.round(3), temperature_c=temperature_c)
