"""Finds where the voltage of a long log moves in a way that its current does not account for.

No chemistry is assumed here, so an excursion is only a reason not to fit across it. `count_checks.py` decides whether
it is a fault.
"""

from collections.abc import Iterator

import numpy as np

from cellgauge._arrays import Floats, Mask, runs_of
from cellgauge.analysis.outline import Outline

_LEAST_JUMP_V = 0.04
_JUMP_OVER_TREND = 3.0  # A jump is this many times the voltage's change just before it and just after it.
_JUMP_OVER_SAG = 2.0  # It is also this many times what the load's change explains.
_JUMP_REACH = 3  # A bin is judged by this many bins on each side.
_LEAST_DRIFT_V = 0.05  # The weather and hysteresis can move a cell's voltage almost this far.
_SETTLING_S = 300.0  # Most of a cell's relaxation is over in this time.
_LEAST_LATE_SHARE = 0.25  # A charge or a load makes at least this share of its drift in the second half of its time.
_LAST_SHARE = 0.05  # A drift is nearly complete when this share of it is left.
_HOLD_S = 600.0  # The voltage is watched for this long after a jump.


def _jumps_v(outline: Outline) -> Floats:
    """Return the size of each sudden change of the voltage that the load does not explain, and 0 at all other bins.

    A jump may fall within a bin, so it is measured between the two neighbours.
    """
    if len(outline.time_s) <= 2 * _JUMP_REACH:
        return np.zeros(len(outline.time_s))
    windows_v = np.lib.stride_tricks.sliding_window_view(outline.unloaded_v, 2 * _JUMP_REACH + 1)
    before_v, across_v, after_v = np.diff(windows_v[:, ::2], axis=1).T
    swings_c = np.ptp(np.lib.stride_tricks.sliding_window_view(outline.current_c, 2 * _JUMP_REACH + 1), axis=1)
    trend_v = np.maximum(np.abs(before_v), np.abs(after_v))
    explained_v = np.maximum(_JUMP_OVER_TREND * trend_v, _JUMP_OVER_SAG * outline.resistance * swings_c)
    return np.pad(np.where(np.abs(across_v) > _LEAST_JUMP_V + explained_v, across_v, 0.0), _JUMP_REACH)


def _rises(lowest_v: list[float], highest_v: list[float]) -> Iterator[tuple[int, int]]:
    """Yield the foot and the top of each sure rise of a voltage that is known only to lie between two bounds."""
    foot = top = 0
    for n in range(1, len(lowest_v)):
        has_risen = lowest_v[top] > highest_v[foot] + _LEAST_DRIFT_V
        if has_risen and highest_v[n] < lowest_v[top] - _LEAST_DRIFT_V:
            yield foot, top
            foot = top = n
        elif not has_risen and highest_v[n] <= highest_v[foot]:
            foot = top = n
        elif lowest_v[n] > lowest_v[top]:
            top = n
    if lowest_v[top] > highest_v[foot] + _LEAST_DRIFT_V:
        yield foot, top


def settled_bin(outline: Outline, bins: slice) -> int:
    """Return the first of these bins by which the relaxation from any earlier load is mostly over."""
    return min(int(np.searchsorted(outline.time_s, outline.time_s[bins.start] + _SETTLING_S)), bins.stop - 1)


def _outlasts_relaxation(outline: Outline, lowest_v: Floats, highest_v: Floats, bins: slice) -> bool:
    """Return whether a rise goes on after the cell has settled, and keeps up its pace as a relaxation does not."""
    top_v = lowest_v[bins.stop - 1]
    rise_v = top_v - highest_v[bins.start]
    # A charger may hold the voltage for long, so the pace is judged only until the rise is nearly complete.
    reached = bins.start + int(np.argmax(lowest_v[bins] >= top_v - _LAST_SHARE * rise_v))
    halfway = int(np.searchsorted(outline.time_s, outline.time_s[[bins.start, reached]].mean(), "right")) - 1
    keeps_pace = top_v - lowest_v[halfway] > _LEAST_LATE_SHARE * rise_v
    return bool(keeps_pace and top_v - highest_v[settled_bin(outline, bins)] > _LEAST_DRIFT_V)


def _unexplained_rises(outline: Outline, lowest_v: Floats, highest_v: Floats, is_unexplained: Mask) -> list[slice]:
    """Return the gradual rises between these bounds, within the runs of bins in which no current explains one."""
    rises = []
    for run in outline.runs(is_unexplained & (_jumps_v(outline) == 0), _SETTLING_S):
        for foot, top in _rises(lowest_v[run].tolist(), highest_v[run].tolist()):
            bins = slice(run.start + foot, run.start + top + 1)
            if _outlasts_relaxation(outline, lowest_v, highest_v, bins):
                rises.append(bins)
    return rises


def unmeasured_rises(outline: Outline) -> list[slice]:
    """Return the bins of each gradual rise of the voltage during which the current shows no charge."""
    lowest_v, highest_v = outline.ocv_bounds_v
    return _unexplained_rises(outline, lowest_v, highest_v, outline.current_c >= -outline.idle_c)


def unmeasured_falls(outline: Outline) -> list[slice]:
    """Return the bins of each gradual fall of the voltage during which the current shows no load."""
    lowest_v, highest_v = outline.ocv_bounds_v
    return _unexplained_rises(outline, -highest_v, -lowest_v, outline.current_c <= outline.idle_c)


def steps_under_load(outline: Outline) -> list[slice]:
    """Return the bins of each step up of the voltage from which the discharge simply goes on.

    A parallel pack that joins does this. A charger steps the voltage up too, but then goes on raising it.
    """
    voltage_v = outline.unloaded_v
    is_loaded = (outline.current_c > outline.idle_c) & ~outline.is_blind
    steps = []
    for start, stop in runs_of(_jumps_v(outline) > 0).tolist():
        later = min(int(np.searchsorted(outline.time_s, outline.time_s[stop] + _HOLD_S)), len(voltage_v) - 1)
        step_v = voltage_v[stop] - voltage_v[start - 1]
        holds = voltage_v[stop : later + 1].min() > voltage_v[start - 1]
        rises_on = voltage_v[later] > voltage_v[stop] + step_v / _JUMP_OVER_TREND**2
        if is_loaded[start - 1 : stop + 1].all() and holds and not rises_on:
            steps.append(slice(start - 1, stop + 1))
    return steps
