"""Chooses the samples that get a row of scores. Any split of a log into pieces gives the same rows."""

from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Floats, Integers
from cellgauge._jit import kernel
from cellgauge._state import State, StateArray
from cellgauge.features.gate import MAX_STEP_S
from cellgauge.features.row import HELD
from cellgauge.features.stream import Ticks
from cellgauge.gauge.timeline import DoubtsRecord, Timed
from cellgauge.model.gauge import GaugeModel

_ROUNDING_S = 1e-6  # A sample that rounding has put this far before a whole second still counts as on it.


class RowCursor(State):
    """How far the choice of rows has come. The times are the corrected ones of the `Timeline`."""

    start_s: float  # the time of the first tick
    now_s: float  # the time of the newest sample that was not skipped
    tick_s: float  # the time of the newest tick
    last_row_s: float
    next_second_s: float  # The next row is due this long after the start.
    is_started: bool  # There has been a tick.


class ChosenRows(NamedTuple):
    """The samples that get a row of scores."""

    samples: Integers
    ticks: Integers  # the newest tick at each; -1 stands for the last tick of an earlier piece
    stale_s: Floats  # the time since that tick


@kernel
def _choose(
    cursors: StateArray[RowCursor],
    time_s: Floats,
    doubts: StateArray[DoubtsRecord],
    tick_samples: Integers,
    ends_log: bool,
) -> tuple[Integers, Integers, Floats]:
    cursor = cursors[0]
    samples = np.empty(len(time_s), np.int64)
    ticks = np.empty(len(time_s), np.int64)
    stale_s = np.empty(len(time_s))
    rows = 0
    tick = -1
    for n in range(len(time_s)):
        while tick + 1 < len(tick_samples) and tick_samples[tick + 1] <= n:
            tick += 1
            cursor.tick_s = time_s[tick_samples[tick]]
        if not cursor.is_started:
            if tick < 0:
                continue
            cursor.start_s = cursor.tick_s
            cursor.is_started = True
        is_skipped = np.isnan(time_s[n])
        if not is_skipped:
            cursor.now_s = time_s[n]
        elapsed_s = cursor.now_s - cursor.start_s + _ROUNDING_S
        is_last = ends_log and n == len(time_s) - 1
        is_last_news = is_last and (cursor.now_s > cursor.last_row_s or doubts[n].stalled_s > 0 or doubts[n].is_spent)
        if elapsed_s >= cursor.next_second_s or is_last_news or (is_skipped and doubts[n].jumped_s > 0):
            samples[rows] = n
            ticks[rows] = tick
            stale_s[rows] = cursor.now_s - cursor.tick_s
            rows += 1
            cursor.last_row_s = cursor.now_s
            cursor.next_second_s = np.floor(elapsed_s) + 1
    return samples[:rows].copy(), ticks[:rows].copy(), stale_s[:rows].copy()


def choose_piece_rows(cursors: StateArray[RowCursor], timed: Timed, ticks: Ticks) -> ChosenRows:
    """Return the rows of a log's next piece, and advance the one cursor in `cursors`.

    A row goes to the first sample of each second, and to a sample at which the clock jumps.
    """
    return ChosenRows(*_choose(cursors, timed.time_s, timed.doubts, ticks.sample, False))


def choose_log_rows(timed: Timed, ticks: Ticks) -> ChosenRows:
    """Return the rows of a whole log: those of `choose_piece_rows`, and the last sample if that has anything new."""
    return ChosenRows(*_choose(RowCursor.array(1), timed.time_s, timed.doubts, ticks.sample, True))


def choose_rows_within(
    cursors: StateArray[RowCursor], timed: Timed, ticks: Ticks, samples: slice, ends_log: bool
) -> ChosenRows:
    """Return those rows of `choose_log_rows` that lie within the next `samples`, and advance the cursor.

    `timed` covers only these samples. `ticks` and the results are counted from the start of the log.
    """
    first_tick, stop_tick = np.searchsorted(ticks.sample, [samples.start, samples.stop])
    tick_samples = ticks.sample[first_tick:stop_tick] - samples.start
    rows = ChosenRows(*_choose(cursors, timed.time_s, timed.doubts, tick_samples, ends_log))
    return ChosenRows(rows.samples + samples.start, rows.ticks + first_tick, rows.stale_s)


def learned_where_used(
    model: GaugeModel, ticks: Ticks, learned: Floats, chosen: Integers | slice = slice(None)
) -> Floats:
    """Return the learned SoC at the `chosen` ticks. It is NaN without a regressor, and until there is a current."""
    is_used = (ticks.rows[chosen, HELD] < MAX_STEP_S) & (model.regressor is not None)
    return np.where(is_used, learned[chosen], np.nan)
