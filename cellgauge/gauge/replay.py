"""Runs a recorded log through the gauge, to find what it would have said at each moment.

A log first becomes features (`LogFeatures`), then a `Trace` with an answer for each tick, and last `Scores` with a row
for each second. A long log passes through each of these steps in pieces, with the same results.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from cellgauge._arrays import Floats, Integers
from cellgauge._state import StateArray
from cellgauge.data.log import Log
from cellgauge.data.streams import held_on
from cellgauge.errors import CellgaugeError
from cellgauge.features.gate import HIGHEST_CELL_V, LOWEST_CELL_V
from cellgauge.features.stream import Ticks, log_features
from cellgauge.features.table import PiecedLog, is_long, pieces_of, row_pieces, sample_pieces, tabled_ticks
from cellgauge.gauge.answers import ANSWERED, SCORE_COLUMNS, AnswerRecord, Scores, Trace
from cellgauge.gauge.candidates import emptiest
from cellgauge.gauge.loop import NO_MOMENTS, Moment, extrapolated_answers
from cellgauge.gauge.running import Gauge, loop_of
from cellgauge.gauge.score_rows import RowCursor, choose_log_rows, choose_rows_within, learned_where_used
from cellgauge.gauge.soc.inference import read_learned
from cellgauge.gauge.timeline import DoubtsRecord, Timed, Timeline, is_plainly_timed
from cellgauge.model.gauge import GaugeModel


def checked_times_s(model: GaugeModel, log: Log) -> Floats:
    """Return the time that the gauge counts at each sample: its stamp, unless the clock is at fault."""
    if is_plainly_timed(log.time_s):
        return log.time_s
    return Timeline(model).push(log.time_s, log.voltage_v, log.measured_a()).time_s


def _pieced(model: GaugeModel, log: Log, largest_ah: float | None) -> PiecedLog:
    """Return a log on the time that the gauge counts, and cut into pieces if it is long."""
    time_s = checked_times_s(replace(model, capacity_ah=largest_ah) if largest_ah else model, log)
    timed_log = log if time_s is log.time_s else replace(log, time_s=time_s)
    pieces = sample_pieces(time_s, model.features)
    return PiecedLog(timed_log, pieces, model.features, model.cells, model.capacity_ah, model.uses_temperature)


def _no_possible_sample(pieced: PiecedLog) -> CellgaugeError:
    return CellgaugeError(
        f"{pieced.log.name}: no sample is possible for {pieced.cells} cells of {pieced.capacity_ah:g} Ah."
    )


def _ticks_of(pieced: PiecedLog, as_table: bool) -> Ticks:
    if as_table:
        ticks = tabled_ticks(pieced)
    else:
        ticks = log_features(pieced.log, pieced.settings, pieced.cells, pieced.capacity_ah, pieced.thermal)
    if not len(ticks.rows):
        raise _no_possible_sample(pieced)
    return ticks


def model_features(model: GaugeModel, log: Log, largest_ah: float | None = None) -> Ticks:
    """Return a log's features for this model. Raise `CellgaugeError` if no sample is possible for the model's pack.

    A long time step is ignored if it claims more charge than the pack's voltage allows, which depends on the capacity.
    If the model's capacity is only a placeholder, give the `largest_ah` that the pack may have, to judge the steps by.
    """
    return _ticks_of(_pieced(model, log, largest_ah), as_table=False)


def _features_key(model: GaugeModel, largest_ah: float | None) -> object:
    return model.features, model.cells, model.capacity_ah, model.uses_temperature, largest_ah


class LogFeatures:
    """A log with a cache of its features, which depend on a model's settings and on the size of its pack."""

    def __init__(self, log: Log) -> None:
        self.log = log
        self._ticks: dict[object, Ticks] = {}

    def __getstate__(self) -> dict[str, Any]:
        # A long log's table stays behind. It is quick to make again, and the next pass may not need it for a while.
        arrays = {key: ticks for key, ticks in self._ticks.items() if isinstance(ticks.rows, np.ndarray)}
        return {"log": self.log, "_ticks": arrays}

    def of(self, model: GaugeModel, largest_ah: float | None = None) -> Ticks:
        """Return the log's features, as `model_features` does. They are computed only the first time.

        The rows of a long log are a `FeatureTable`, and only the newest such table is kept.
        """
        key = _features_key(model, largest_ah)
        if key not in self._ticks:
            pieced = _pieced(model, self.log, largest_ah)
            as_table = len(pieced.pieces) > 1
            if as_table:
                self.forget()
            self._ticks[key] = _ticks_of(pieced, as_table)
        return self._ticks[key]

    def forget(self) -> None:
        """Free the features that have been computed."""
        self._ticks = {}

    def in_pieces(self, model: GaugeModel) -> Iterator[Ticks]:
        """Yield the log's features in pieces, for a single pass. Nothing of a long log's features is kept."""
        pieced = None if _features_key(model, None) in self._ticks else _pieced(model, self.log, None)
        if pieced is None or len(pieced.pieces) == 1:
            yield from pieces_of(self.of(model))
            return
        has_ticks = False
        for ticks in pieced.ticks():
            has_ticks = True
            yield ticks
        if not has_ticks:
            raise _no_possible_sample(pieced)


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


def _channels(log: Log) -> tuple[Floats | None, ...]:
    """Return the channels that a tick reads beside its features."""
    return log.temperature_c, log.speed_mps, log_deficits_v(log), log.throttle


def _readings_at(channels: Sequence[Floats | None], samples: Integers) -> Floats:
    missing = np.full(len(samples), math.nan)
    return np.column_stack([missing if channel is None else channel[samples] for channel in channels])


def trace_ticks(
    gauge: Gauge, log: Log, ticks: Ticks, learned: tuple[Floats, Floats], moments: StateArray[Moment] = NO_MOMENTS
) -> Trace:
    """Run a gauge on a log whose features and learned SoC are at hand. `moments`, if it is given, is filled in."""
    answers = loop_of(gauge).run(ticks, learned, _readings_at(_channels(log), ticks.sample), moments)
    return Trace(ticks, learned[0], answers, gauge.memory())


class AnsweredPiece(NamedTuple):
    """What a gauge made of one piece of a log, with a row for each tick."""

    sample: Integers
    learned: Floats
    answers: StateArray[AnswerRecord]


def answered_pieces(model: GaugeModel, gauge: Gauge, features: LogFeatures) -> Iterator[AnsweredPiece]:
    """Run a gauge of this model on a log, and yield its answers one piece at a time."""
    channels = _channels(features.log)
    for ticks in features.in_pieces(model):
        learned = read_learned(model.regressor, ticks.rows)
        answers = loop_of(gauge).run(ticks, learned, _readings_at(channels, ticks.sample))
        yield AnsweredPiece(ticks.sample, learned[0], answers)


def trace_features(model: GaugeModel, gauge: Gauge, features: LogFeatures) -> Trace:
    """Run a gauge of this model on a log whose features may already be cached."""
    ticks = features.of(model)
    if isinstance(ticks.rows, np.ndarray):
        return trace_ticks(gauge, features.log, ticks, read_learned(model.regressor, ticks.rows))
    learned = np.empty(len(ticks.sample))
    answers = AnswerRecord.array(len(ticks.sample))
    start = 0
    for piece in answered_pieces(model, gauge, features):
        span = slice(start, start + len(piece.sample))
        learned[span] = piece.learned
        answers[span] = piece.answers
        start = span.stop
    return Trace(ticks, learned, answers, gauge.memory())


def trace_log(model: GaugeModel, log: Log, **settings: Any) -> Trace:
    """Run a new gauge on a log, and keep all its features as an array. `settings` are those of a `Gauge`."""
    gauge = Gauge(model, is_vtol=log.is_vtol, **settings)
    ticks = model_features(model, log)
    return trace_ticks(gauge, log, ticks, read_learned(model.regressor, ticks.rows))


class _NewestAnswers:
    """Reads a gauge's answers at the samples of another gauge's ticks, and runs the gauge no further than it must."""

    def __init__(self, pieces: Iterable[AnsweredPiece]) -> None:
        self._pieces = iter(pieces)
        self._piece = next(self._pieces)
        self._next_piece = next(self._pieces, None)

    def at(self, samples: Integers) -> StateArray[AnswerRecord]:
        """Return the newest answer at each of these samples, which follow those of the call before.

        The first answer also stands for any sample before it.
        """
        answers = self._from_piece(samples)
        while self._next_piece and self._next_piece.sample[0] <= samples[-1]:
            self._piece = self._next_piece
            self._next_piece = next(self._pieces, None)
            first = np.searchsorted(samples, self._piece.sample[0])
            answers[first:] = self._from_piece(samples[first:])
        return answers

    def _from_piece(self, samples: Integers) -> StateArray[AnswerRecord]:
        newest_tick = np.searchsorted(self._piece.sample, samples, "right") - 1
        return self._piece.answers.take(np.maximum(newest_tick, 0))


def keep_emptiest(trace: Trace, rivals: Sequence[Iterable[AnsweredPiece]]) -> None:
    """Replace each answer of a trace by the most cautious one, given the answers for the log's other candidates."""
    if not rivals:
        return
    readers = [_NewestAnswers(rival) for rival in rivals]
    for ticks in row_pieces(len(trace.answers)):
        others = [reader.at(trace.ticks.sample[ticks]) for reader in readers]
        trace.answers[ticks] = emptiest(np.stack([trace.answers[ticks], *others]))


def _watch_log(model: GaugeModel, log: Log, pieces: Sequence[slice]) -> Iterator[Timed]:
    """Yield the watchdog's findings for each piece. It finds nothing in a plainly timed log above the cut-off."""
    deficits_v = log_deficits_v(log)
    if deficits_v is None and log.voltage_v.min() > model.cells * model.spent_v and is_plainly_timed(log.time_s):
        for samples in pieces:
            yield Timed(log.time_s[samples], DoubtsRecord.array(samples.stop - samples.start))
        return
    timeline = Timeline(model)
    channels = log.time_s, log.voltage_v, log.measured_a()
    for samples in pieces:
        time_s, voltage_v, current_a = (channel[samples] for channel in channels)
        yield timeline.push(time_s, voltage_v, current_a, None if deficits_v is None else deficits_v[samples])


def row_samples(model: GaugeModel, log: Log, ticks: Ticks) -> Integers:
    """Return the samples that get a row of scores."""
    (timed,) = _watch_log(model, log, [slice(0, len(log))])
    return choose_log_rows(timed, ticks).samples


def scores_in_pieces(model: GaugeModel, log: Log, trace: Trace) -> Iterator[Scores]:
    """Yield a trace as scores, in which each row holds the newest tick's answer, brought up to date.

    The scores of an ordinary log are a single piece.
    """
    pieces = row_pieces(len(log)) if has_long_scores(log) else [slice(0, len(log))]
    cursors = RowCursor.array(1)
    for piece, timed in zip(pieces, _watch_log(model, log, pieces), strict=True):
        samples, ticks, stale_s = choose_rows_within(cursors, timed, trace.ticks, piece, piece.stop == len(log))
        if not len(samples):
            continue
        doubts = timed.doubts.take(samples - piece.start)
        answers = extrapolated_answers(model, trace.answers.take(ticks), stale_s, doubts)
        yield Scores(
            log.time_s[samples],
            **{name: answers[name].copy() for name in ANSWERED},
            memory=trace.memory,
            learned_soc=learned_where_used(model, trace.ticks, trace.learned, ticks),
        )


def has_long_scores(log: Log) -> bool:
    """Return whether a log may have so many rows of scores, at one a second, that they come in pieces."""
    return is_long(min(len(log), log.duration_s))


def joined_scores(pieces: Iterable[Scores]) -> Scores:
    """Return the pieces of one log's scores as a whole."""
    first, *others = pieces
    if not others:
        return first
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(piece, name) for piece in (first, *others)]) for name in SCORE_COLUMNS
    }
    return Scores(**columns, memory=first.memory)


def scores_of(model: GaugeModel, log: Log, trace: Trace) -> Scores:
    """Return all the scores of a trace at once."""
    return joined_scores(scores_in_pieces(model, log, trace))


def score(model: GaugeModel, log: Log, **settings: Any) -> Scores:
    """Return what a `Gauge` with these settings would have said throughout a log."""
    gauge = Gauge(model, is_vtol=log.is_vtol, **settings)
    return scores_of(model, log, trace_features(model, gauge, LogFeatures(log)))
