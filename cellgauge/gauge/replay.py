"""Runs a recorded log through the gauge, to find what it would have said at each moment.

A log first becomes features (`LogFeatures`), then a `Trace` with an answer for each tick, and last `Scores` with a row
for each second.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from cellgauge._arrays import Floats, Integers
from cellgauge._state import StateArray
from cellgauge.data.log import Log
from cellgauge.data.streams import held_on
from cellgauge.errors import CellgaugeError
from cellgauge.features.gate import HIGHEST_CELL_V, LOWEST_CELL_V
from cellgauge.features.stream import Ticks, log_features
from cellgauge.gauge.answers import ANSWERED, Scores, Trace
from cellgauge.gauge.candidates import emptiest
from cellgauge.gauge.loop import NO_MOMENTS, Moment, extrapolated_answers
from cellgauge.gauge.running import Gauge, loop_of
from cellgauge.gauge.score_rows import choose_log_rows, learned_where_used
from cellgauge.gauge.soc.inference import read_learned
from cellgauge.gauge.timeline import DoubtsRecord, Timed, Timeline, is_plainly_timed
from cellgauge.model.gauge import GaugeModel


def checked_times_s(model: GaugeModel, log: Log) -> Floats:
    """Return the time that the gauge counts at each sample: its stamp, unless the clock is at fault."""
    if is_plainly_timed(log.time_s):
        return log.time_s
    return Timeline(model).push(log.time_s, log.voltage_v, log.measured_a()).time_s


def model_features(model: GaugeModel, log: Log, largest_ah: float | None = None) -> Ticks:
    """Return a log's features for this model. Raise `CellgaugeError` if no sample is possible for the model's pack.

    A long time step is ignored if it claims more charge than the pack's voltage allows, which depends on the capacity.
    If the model's capacity is only a placeholder, give the `largest_ah` that the pack may have, to judge the steps by.
    """
    time_s = checked_times_s(replace(model, capacity_ah=largest_ah) if largest_ah else model, log)
    timed_log = log if time_s is log.time_s else replace(log, time_s=time_s)
    ticks = log_features(timed_log, model.features, model.cells, model.capacity_ah, model.uses_temperature)
    if not len(ticks.rows):
        raise CellgaugeError(f"{log.name}: no sample is possible for {model.cells} cells of {model.capacity_ah:g} Ah.")
    return ticks


class LogFeatures:
    """A log with a cache of its features, which depend on a model's settings and on the size of its pack."""

    def __init__(self, log: Log) -> None:
        self.log = log
        self._ticks: dict[object, Ticks] = {}

    def of(self, model: GaugeModel, largest_ah: float | None = None) -> Ticks:
        """Return the log's features, as `model_features` does. They are computed only the first time."""
        key = (model.features, model.cells, model.capacity_ah, model.uses_temperature, largest_ah)
        if key not in self._ticks:
            self._ticks[key] = model_features(model, self.log, largest_ah)
        return self._ticks[key]


def log_deficits_v(log: Log) -> Floats | None:
    """Return how far the weakest cell last lay below the mean one at each sample, or None without cells' voltages.

    Cell monitors are slow and coarse, so only the differences between their readings are used.
    """
    cells_v = log.cell_voltages_v
    if cells_v is None or not cells_v.shape[1]:
        return None
    lowest_v = cells_v.min(axis=1)
    is_possible = (lowest_v >= LOWEST_CELL_V) & (cells_v.max(axis=1) <= HIGHEST_CELL_V)
    with np.errstate(invalid="ignore"):
        return held_on(np.where(is_possible, cells_v.mean(axis=1) - lowest_v, np.nan))


def trace_ticks(
    gauge: Gauge, log: Log, ticks: Ticks, learned: tuple[Floats, Floats], moments: StateArray[Moment] = NO_MOMENTS
) -> Trace:
    """Run a gauge on a log whose features and learned SoC are at hand. `moments`, if it is given, is filled in."""
    missing = np.full(len(ticks.rows), math.nan)
    channels = (log.temperature_c, log.speed_mps, log_deficits_v(log), log.throttle)
    readings = np.column_stack([missing if channel is None else channel[ticks.sample] for channel in channels])
    answers = loop_of(gauge).run(ticks, learned, readings, moments)
    return Trace(ticks, learned[0], answers, gauge.memory())


def trace_features(model: GaugeModel, gauge: Gauge, features: LogFeatures) -> Trace:
    """Run a gauge of this model on a log whose features may already be cached."""
    ticks = features.of(model)
    return trace_ticks(gauge, features.log, ticks, read_learned(model.regressor, ticks.rows))


def trace_log(model: GaugeModel, log: Log, **settings: Any) -> Trace:
    """Run a new gauge on a log. `settings` are those of a `Gauge`."""
    return trace_features(model, Gauge(model, is_vtol=log.is_vtol, **settings), LogFeatures(log))


def emptiest_trace(traces: Sequence[Trace]) -> Trace:
    """Return the most cautious answers of several candidate packs for one log, with the first's ticks and memory."""
    first, *others = traces
    if not others:
        return first
    aligned = [first.answers]
    for other in others:
        newest_tick = np.searchsorted(other.ticks.sample, first.ticks.sample, "right") - 1
        aligned.append(other.answers[np.maximum(newest_tick, 0)])
    return first._replace(answers=emptiest(np.stack(aligned)))


def _watch_log(model: GaugeModel, log: Log) -> Timed:
    """Return the watchdog's findings. It can find nothing in a plainly timed log that stays above the cut-off."""
    deficits_v = log_deficits_v(log)
    if deficits_v is None and log.voltage_v.min() > model.cells * model.spent_v and is_plainly_timed(log.time_s):
        return Timed(log.time_s, DoubtsRecord.array(len(log)))
    return Timeline(model).push(log.time_s, log.voltage_v, log.measured_a(), deficits_v)


def row_samples(model: GaugeModel, log: Log, ticks: Ticks) -> Integers:
    """Return the samples that get a row of scores."""
    return choose_log_rows(_watch_log(model, log), ticks).samples


def scores_of(model: GaugeModel, log: Log, trace: Trace) -> Scores:
    """Return a trace as scores, in which each row holds the newest tick's answer, brought up to date."""
    timed = _watch_log(model, log)
    samples, ticks, stale_s = choose_log_rows(timed, trace.ticks)
    answers = extrapolated_answers(model, trace.answers.take(ticks), stale_s, timed.doubts.take(samples))
    return Scores(
        log.time_s[samples],
        **{name: answers[name].copy() for name in ANSWERED},
        memory=trace.memory,
        learned_soc=learned_where_used(model, trace.ticks, trace.learned)[ticks],
    )


def score(model: GaugeModel, log: Log, **settings: Any) -> Scores:
    """Return what a `Gauge` with these settings would have said throughout a log."""
    return scores_of(model, log, trace_log(model, log, **settings))
