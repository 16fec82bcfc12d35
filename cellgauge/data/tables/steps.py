"""Restore the edges of a cycler's steps, where the rows around them have been thinned out.

A cycler switches its current at once. If a rest's last row lies minutes before a pulse's first, a line between the two
would count charge that never flowed. The table's other columns show when the current really changed: the time within
the step, a counter of charge, or else the number of the step.
"""

from dataclasses import replace

import numpy as np

from cellgauge._arrays import Floats, Integers, Mask
from cellgauge.data.log import Log
from cellgauge.data.tables.columns import Columns
from cellgauge.data.tables.hints import COUNTER_UNITS_AH
from cellgauge.findings.tables import StepEdgesRestored

_THINNED_FACTOR = 4  # An interval is thinned if it is this many times as long as one of its two neighbours.
_LEAST_CHANGE_SHARE = 0.5  # The current switches if it changes by this share of its larger value.
_LEAST_ERROR_SHARE = 0.01  # A log is left as it is if the edges correct less than this share of all its charge.
_COUNTER_TOLERANCE = 0.1  # A counter follows the current if it keeps pace with it to this fraction.
_TIME_TOLERANCE = 0.02  # Rounding can put an edge outside its interval by this share of the interval.


def with_step_edges(columns: Columns, log: Log) -> Log:
    """Return a raw log with two more samples at each edge, which repeat the rows before and after it.

    `log` has a sample for each row of the table.
    """
    if len(log) < 3 or not (columns.of("step_time") or columns.of("counter") or columns.of("step")):
        return log
    intervals_s = np.diff(log.time_s)
    sizes_a = np.abs(log.current_a)
    switches = np.abs(np.diff(log.current_a)) > _LEAST_CHANGE_SHARE * np.maximum(sizes_a[:-1], sizes_a[1:])
    neighbours_s = np.pad(np.where(intervals_s > 0, intervals_s, np.inf), 1, constant_values=np.inf)
    rows = np.flatnonzero(switches & (intervals_s > _THINNED_FACTOR * np.minimum(neighbours_s[:-2], neighbours_s[2:])))
    if not len(rows):
        return log

    # Each source gives the time from the row to the edge, or NaN. The first that lies within the interval is taken.
    span_s = intervals_s[rows]
    sources_s = [np.asarray(span_s - columns.hint(column)[rows + 1], float) for column in columns.of("step_time")]
    sources_s += [_by_counter_s(columns.hint(column), log, rows, ~switches) for column in columns.of("counter")]
    # Without those, the step with the closer rows is the one whose first or last row marks its edge.
    by_spacing_s = np.where(neighbours_s[rows + 2] < neighbours_s[rows], span_s, 0.0)
    for column in columns.of("step"):
        sources_s.append(np.where(np.abs(np.diff(columns.hint(column))[rows]) > 0, by_spacing_s, np.nan))
    delay_s = np.full(len(rows), np.nan)
    for source_s in reversed(sources_s):
        is_inside = np.abs(source_s / span_s - 0.5) <= 0.5 + _TIME_TOLERANCE
        delay_s = np.where(is_inside, source_s.clip(0, span_s), delay_s)

    error_as = np.nansum(np.abs((delay_s - span_s / 2) * np.diff(log.current_a)[rows]))
    if not error_as > _LEAST_ERROR_SHARE * np.nansum(np.minimum(sizes_a[:-1], sizes_a[1:]) * intervals_s.clip(min=0)):
        return log
    is_timed = np.isfinite(delay_s)
    added = np.repeat(rows[is_timed] + 1, 2) + np.arange(2 * is_timed.sum())
    columns.warnings.append(StepEdgesRestored(tuple(added.tolist())))
    return _with_edges_at(log, rows[is_timed], delay_s[is_timed])


def _by_counter_s(counter: Floats, log: Log, rows: Integers, is_steady: Mask) -> Floats:
    """Return the time from each of `rows` to the edge, by a counter that either runs on or starts again from zero."""
    rates = _counter_rates(counter, log, is_steady)
    before, after = rates[rows], rates[rows + 1]
    span_s = log.time_s[rows + 1] - log.time_s[rows]
    running_on_s = (counter[rows + 1] - counter[rows] - after * span_s) / (before - after)
    has_fallen = np.abs(counter[rows + 1]) < np.abs(counter[rows])
    # A counter that has started again shows nothing of the step before, so it cannot time the start of a rest.
    has_restarted = has_fallen & (counter[rows + 1] * after >= 0) & ~(before * counter[rows] < 0)
    restarted_s = span_s - counter[rows + 1] / after
    return np.where(has_restarted, restarted_s, running_on_s)


def _counter_rates(counter: Floats, log: Log, is_steady: Mask) -> Floats:
    """Return how fast the counter moves at each row's current, in its own unit per second.

    The rows within the steps show its unit, and whether it rises, falls or stands still in each direction of the
    current. The rate is NaN for a direction in which it does none of those in step with the current.
    """
    flowed_ah = (log.current_a[1:] + log.current_a[:-1]) * np.diff(log.time_s) / (2 * 3600)
    changes = np.diff(counter)
    rates = np.zeros(len(log))
    for sign in (1, -1):
        is_flowing = is_steady & (sign * flowed_ah > 0) & np.isfinite(changes)
        gain = np.nan
        if is_flowing.any():
            gain = changes[is_flowing].sum() / flowed_ah[is_flowing].sum()
            if gain and not any(abs(abs(gain) * unit_ah - 1) < _COUNTER_TOLERANCE for unit_ah in COUNTER_UNITS_AH):
                gain = np.nan
        rates = np.where(sign * log.current_a > 0, gain * log.current_a / 3600, rates)
    return rates


def _with_edges_at(log: Log, rows: Integers, delay_s: Floats) -> Log:
    """Return the log with a copy of each of `rows`, and one of the row after it, both `delay_s` after that row."""
    places = np.repeat(rows + 1, 2)
    edged = log.select(np.insert(np.arange(len(log)), places, np.column_stack([rows, rows + 1]).ravel()))
    edges_s = np.minimum(log.time_s[rows] + delay_s, log.time_s[rows + 1])
    counter_ah = None if log.discharged_ah is None else np.insert(log.discharged_ah, places, np.nan)
    return replace(edged, time_s=np.insert(log.time_s, places, np.repeat(edges_s, 2)), discharged_ah=counter_ah)
