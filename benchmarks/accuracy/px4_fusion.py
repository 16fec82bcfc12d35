"""Estimate the SoC in the way of PX4's battery library, with its constants fitted to the training logs.

PX4 adds the sag of a fixed resistance back to the voltage, and maps the result onto a straight line from empty to full.
It starts from that SoC, and then counts charge. All along, it pulls the count toward the voltage's SoC, and it pulls
harder as the pack empties. Its answer is never above a plain count from 100 %.

This is a re-implementation that runs once a second. A pilot sets three of the four constants by hand, and PX4 fixes the
strength of the pull. Fitting all four favours this method.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numba
import numpy as np
import scipy.optimize

from benchmarks.accuracy.restarts import Restart, Seconds, in_seconds, mean_rmse
from cellgauge import Log
from cellgauge._arrays import Floats


class Constants(NamedTuple):
    """The fusion's constants, for one cell."""

    empty_v: float
    span_v: float  # from empty to full
    sag_v_per_c: float
    log10_pull_per_s: float


_LOWEST = Constants(empty_v=2.0, span_v=0.05, sag_v_per_c=0.0, log10_pull_per_s=-5.0)
_HIGHEST = Constants(empty_v=3.9, span_v=2.0, sag_v_per_c=0.4, log10_pull_per_s=0.0)


@numba.njit
def _fuse(time_s: Floats, by_voltage: Floats, drawn: Floats, pull_per_s: float) -> Floats:
    soc = np.empty(len(time_s))
    soc[0] = by_voltage[0]
    for n in range(1, len(soc)):
        weight = min(pull_per_s * (time_s[n] - time_s[n - 1]) * (1 - by_voltage[n]), 1.0)
        fused = soc[n - 1] + weight * (by_voltage[n] - soc[n - 1]) - (drawn[n] - drawn[n - 1])
        soc[n] = max(min(fused, 1 - drawn[n]), 0.0)
    return soc


def px4_soc(seconds: Seconds, constants: Constants, cells: int, capacity_ah: float) -> Floats:
    """Return the fusion's SoC at each second."""
    unloaded_v = seconds.voltage_v / cells + constants.sag_v_per_c * seconds.current_a / capacity_ah
    by_voltage = np.clip((unloaded_v - constants.empty_v) / constants.span_v, 0, 1)
    return _fuse(seconds.time_s, by_voltage, seconds.drawn_ah / capacity_ah, 10**constants.log10_pull_per_s)


def fit_px4_fusion(restarts: Sequence[Restart], cells: int, capacity_ah: float) -> Callable[[Log], Floats]:
    """Find the constants with the least error on these examples, and return a function that gives a log's SoC."""

    def error(point: Floats) -> float:
        return mean_rmse(restarts, [px4_soc(it.seconds, Constants(*point), cells, capacity_ah) for it in restarts])

    bounds = list(zip(_LOWEST, _HIGHEST, strict=True))
    best = Constants(*scipy.optimize.differential_evolution(error, bounds, popsize=8, maxiter=40, rng=0).x)

    def estimate(log: Log) -> Floats:
        seconds = in_seconds(log)
        return seconds.per_sample(px4_soc(seconds, best, cells, capacity_ah), log)

    return estimate
