"""Scores a log one piece after another, with the rows and the answers that `replay.score` gives for the whole."""

import math
from typing import Any, NamedTuple

import numpy as np

from cellgauge._arrays import Floats, Integers
from cellgauge._state import State, StateArray
from cellgauge._state_fields import fill_from_plain, to_plain
from cellgauge.data.log import Log
from cellgauge.gauge.answers import ANSWERED, SCORE_COLUMNS, AnswerRecord
from cellgauge.gauge.faults.codes import Fault
from cellgauge.gauge.faults.isolation import LEAST_DISCREPANCY
from cellgauge.gauge.faults.voltage_observer import COUNT_ERROR
from cellgauge.gauge.loop import extrapolated_answers
from cellgauge.gauge.running import Gauge, Passage, loop_of, run_log, tick_answer_of
from cellgauge.gauge.score_rows import RowCursor, choose_piece_rows, learned_where_used
from cellgauge.gauge.timeline import DoubtsRecord
from cellgauge.model.gauge import GaugeModel

# At either of these, the missed charge has put the SoC up to about a point too high.
_SUSPECT_UNMEASURED = 0.004  # the share of the capacity that an unmeasured load has drawn
_SUSPECT_STDS = 1.0  # the count's relative error, in standard deviations
_UNTRAINED_SUSPECT_STDS = 2.0  # An unknown pack often differs from its label, and its band already allows for that.


class Rows(NamedTuple):
    """Some rows of scores."""

    time_s: Floats
    answers: StateArray[AnswerRecord]
    learned_soc: Floats

    def columns(self) -> dict[str, Any]:
        """Return the columns of `Scores.columns`."""
        answered = {name: self.answers[name] for name in ANSWERED}
        columns = {"time_s": self.time_s, **answered, "learned_soc": self.learned_soc}
        return {name: columns[name] for name in SCORE_COLUMNS}


class ScoredPiece(NamedTuple):
    """The rows of one piece, with all that the gauge made of it."""

    rows: Rows
    samples: Integers  # the sample of each row
    passage: Passage


class _Newest(State):
    """What the next piece's rows need from this piece, beside the gauge."""

    learned_soc: float  # at the newest tick
    doubts: DoubtsRecord  # at the newest sample


def joined(*parts: Rows) -> Rows:
    """Return the rows of all these parts, one part after another."""
    answers = AnswerRecord.array(sum(len(part.answers) for part in parts))
    start = 0
    for part in parts:  # `numpy.concatenate` would spend far longer on comparing the records' fields.
        answers[start : start + len(part.answers)] = part.answers
        start += len(part.answers)
    time_s = np.concatenate([part.time_s for part in parts])
    return Rows(time_s, answers, np.concatenate([part.learned_soc for part in parts]))


def unanswered_row(time_s: float) -> Rows:
    """Return the row for a time before the gauge has had a sample that it could use."""
    answers = AnswerRecord.array(1)
    for name in ANSWERED:
        if answers[name].dtype == float:
            answers[name] = math.nan
    answers["fault"] = Fault.NO_READING
    return Rows(np.array([time_s]), answers, np.array([math.nan]))


class PieceScorer:
    """A gauge of this model, and how far its rows of scores have come."""

    def __init__(self, model: GaugeModel, gauge: Gauge) -> None:
        self.gauge = gauge
        self._model = model
        self._cursors = RowCursor.array(1)
        self._newest = _Newest.array(1)

    def push(self, piece: Log) -> ScoredPiece:
        """Take one or more further samples. Return a row for the first of them in each second of the log."""
        earlier_answer = tick_answer_of(self.gauge)
        passage = run_log(self.gauge, piece)
        samples, ticks, stale_s = choose_piece_rows(self._cursors, passage.timed, passage.ticks)
        learned = np.append(
            learned_where_used(self._model, passage.ticks, passage.learned), self._newest["learned_soc"]
        )
        answers = AnswerRecord.array(len(samples))
        earlier_rows = int(np.count_nonzero(ticks < 0))
        if earlier_rows:
            answers[:earlier_rows] = earlier_answer
        answers[earlier_rows:] = passage.answers.take(ticks[earlier_rows:])
        if len(samples):
            answers = extrapolated_answers(self._model, answers, stale_s, passage.timed.doubts.take(samples))
        self._newest["learned_soc"] = learned[len(passage.answers) - 1]
        self._newest["doubts"] = passage.timed.doubts[-1:]
        return ScoredPiece(Rows(piece.time_s[samples], answers, learned[ticks]), samples, passage)

    def has_doubts(self) -> bool:
        """Return whether the watchdog had a reason to correct the answer at the newest sample."""
        return any(self._newest[0].doubts.values())

    def suspects_short_count(self) -> bool:
        """Return whether the voltage suggests that the count has missed charge, on less evidence than a fault needs."""
        observer = loop_of(self.gauge).core.monitor.observer
        count_error = observer.x[COUNT_ERROR]
        least_stds = _SUSPECT_STDS if self._model.is_trained else _UNTRAINED_SUSPECT_STDS
        is_likely = count_error > least_stds * math.sqrt(max(observer.p[COUNT_ERROR, COUNT_ERROR], 0.0))
        is_large = count_error * observer.counted > LEAST_DISCREPANCY
        return bool(observer.unmeasured > _SUSPECT_UNMEASURED or (is_likely and is_large))

    def newest_row(self, time_s: float, unseen_s: float) -> Rows:
        """Return a row with this time stamp, for the moment `unseen_s` after the newest sample."""
        answer = tick_answer_of(self.gauge)
        if not len(answer):
            return unanswered_row(time_s)
        cursor = self._cursors[0]
        stale_s = np.array([cursor.now_s - cursor.tick_s + unseen_s])
        doubts: Any = self._newest["doubts"].copy()
        answer = extrapolated_answers(self._model, answer, stale_s, doubts)
        return Rows(np.array([time_s]), answer, self._newest["learned_soc"].copy())

    def save(self) -> dict[str, Any]:
        """Return all but the gauge as plain data."""
        return {"cursor": to_plain(self._cursors), "newest": to_plain(self._newest)}

    def load(self, saved: dict[str, Any]) -> None:
        """Go on from what `save` returned."""
        fill_from_plain(self._cursors, saved["cursor"])
        fill_from_plain(self._newest, saved["newest"])
