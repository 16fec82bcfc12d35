"""Readings that were logged at different times, brought to one set of times."""

import numpy as np
from numpy.typing import ArrayLike

from cellgauge._arrays import Floats, Integers, quantile

_TOGETHER = 0.25  # of a step: readings this close were taken together
_LONGEST_HOLD_S, _MOST_HELD_STEPS = 5.0, 3


def held_at(time_s: Floats, other_time_s: ArrayLike, values: ArrayLike) -> Floats | None:
    """Another stream's newest value at each time: NaN before its first, None if it is empty."""
    other, known = np.asarray(other_time_s, float), np.asarray(values, float)
    if not len(other):
        return None
    newest = np.searchsorted(np.maximum.accumulate(other), time_s, side="right")
    return np.asarray(np.concatenate([np.full((1, *known.shape[1:]), np.nan), known])[newest])


def held_on(values: Floats) -> Floats:
    """Each missing value replaced by the last one before it."""
    if values.ndim > 1:
        return np.column_stack([held_on(column) for column in values.T])
    return np.asarray(values[np.maximum.accumulate(np.where(np.isnan(values), 0, np.arange(len(values))))])


def without_dropouts(temperature_c: Floats) -> Floats:
    """Autopilots log exactly 0 for no reading."""
    return held_on(np.where(temperature_c == 0, np.nan, temperature_c))


def usual_step(time_s: Floats) -> float:
    steps = np.diff(time_s[:20_000])
    return quantile(steps[steps > 0], 0.5) if (steps > 0).any() else 0.0


def partners(time_s: Floats, other_time_s: Floats, before: Integers) -> Integers:
    """For each time, the index of the other stream's reading that goes with it, or -1.

    `before` indexes the last one that was logged earlier. The next is taken if it follows at once, as the second
    half of the same measurement.
    """
    after = np.minimum(before + 1, len(other_time_s) - 1)
    age_s, wait_s = np.abs(time_s - other_time_s[before]), np.abs(other_time_s[after] - time_s)
    is_next = (wait_s <= _TOGETHER * usual_step(time_s)) & ((wait_s < age_s) | (before < 0))
    is_fresh = age_s <= max(_LONGEST_HOLD_S, _MOST_HELD_STEPS * usual_step(other_time_s))
    return np.where(is_next, after, np.where(is_fresh, before, -1))


def paired_at(time_s: Floats, other_time_s: Floats, values: Floats) -> Floats:
    """Another monitor's values at these times; NaN where it was silent."""
    before = np.searchsorted(np.maximum.accumulate(other_time_s), time_s, side="right") - 1
    found = partners(time_s, other_time_s, before)
    return np.where(found >= 0, values[found], np.nan)
