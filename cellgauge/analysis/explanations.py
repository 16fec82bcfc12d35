"""What may be wrong with a log. Each explanation changes the pack or mends the readings, and gets its evidence."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Floats
from cellgauge.analysis.identify import Evidence, models_of
from cellgauge.analysis.likelihood import TYPICAL, Errors, t_cost
from cellgauge.analysis.onsets import Step, at_ceiling, resistance_rise, resistance_step_gain
from cellgauge.analysis.posterior import Candidate, Prior, Stated, candidate
from cellgauge.analysis.segments import Segments, segments_of
from cellgauge.data.chemistry import AUTO
from cellgauge.features.row import CURRENT, STEP, USED, VOLTAGE
from cellgauge.gauge.answers import Trace
from cellgauge.gauge.faults.codes import Fault
from cellgauge.model.gauge import GaugeModel

_OWN_CELL = TYPICAL._replace(offset_v=0.008, curve_v=0.003, curve_soc=0.004, white_v=0.0015, white_sag=0.005, drift=0.1)
_ANY_OFFSET = TYPICAL._replace(offset_v=0.2)
_ANY_CURVE = TYPICAL._replace(offset_v=0.2, curve_v=0.25, curve_span=2.0, curve_soc=0.1)
_PARALLEL_FACTORS, _PARALLEL_LOG_STD = np.array([2, 1.5, 4 / 3]), 0.15  # on the load, with one of 2, 3 or 4 packs lost
_MOST_VOLTAGE_ERROR = 0.15  # of a divider; with more, the cells are of another kind
_EXCESSES = (1.1, 1.3, 1.6, 2.2)  # of the true current over a ceiling
_FLAT_TOP_ODDS = 4.0  # a logarithm; a real limiter also gives a flat top
_LEAST_STEP_COST, _LEAST_RISE_GAIN, _LEAST_CLIPPED = 2.0, 3.0, 0.02  # with less, there is nothing to explain


class Explanation(NamedTuple):
    cause: str
    log_odds: float  # against a sound log, before the cause's own threshold
    fit: Candidate
    tick: int = 0  # from which it holds
    size: float = math.nan  # a factor on a reading, or the volts per C that were added
    current_gains: Floats | None = None  # at each tick, the true current over the measured one


def _best(model: GaugeModel, segments: Segments, prior: Prior, errors: Errors) -> Candidate:
    """A trained model may know this very cell, and then its close fit must count for it."""
    tried = (errors, _OWN_CELL) if model.is_trained and errors is TYPICAL else (errors,)
    return max((candidate(model, segments, prior, it) for it in tried), key=lambda it: it.log_evidence)


class Comparison:
    def __init__(self, model: GaugeModel, evidence: Evidence, has_rating: bool) -> None:
        self._model, self._evidence, self.first_tick = model, evidence, evidence.span.start
        self._stated = Stated(model.capacity_ah * model.soh, 1.0) if has_rating else None
        self._prior = Prior(evidence.segments, evidence.vehicles, self._stated)
        self.sound = self._fit(model)
        self.free = _best(model, evidence.segments, Prior(evidence.segments, evidence.vehicles), TYPICAL)

    def _fit(self, model: GaugeModel, rows: Floats | None = None, errors: Errors = TYPICAL) -> Candidate:
        if rows is None:
            return _best(model, self._evidence.segments, self._prior, errors)
        segments = segments_of(rows, model.cells, model.capacity_ah, self._evidence.segments.first)
        return _best(model, segments, Prior(segments, self._evidence.vehicles, self._stated), errors)

    def _odds(self, fit: Candidate) -> float:
        """The user has named the pack, so how common its kind is does not count."""
        return fit.log_evidence - fit.log_prior - self.sound.log_evidence + self.sound.log_prior

    def _with_current(self, gains: Floats) -> Candidate:
        rows = self._evidence.rows.copy()
        rows[:, CURRENT] *= gains
        rows[:, USED] *= gains
        return self._fit(self._model, rows)

    def _with_resistance(self, added: Floats) -> Candidate:
        rows = self._evidence.rows.copy()
        rows[:, VOLTAGE] += added * rows[:, CURRENT]
        return self._fit(self._model, rows)

    def of_the_pack(self, may_be_other_chemistry: bool) -> Iterator[Explanation]:
        model, cell_v = self._model, float(self._evidence.rows[:, VOLTAGE].mean())
        if self._stated:
            yield Explanation("capacity", self._odds(self.free), self.free)
        for other in models_of(AUTO) if may_be_other_chemistry else ():
            if other.chemistry != model.chemistry:
                fit = self._fit(replace(other, cells=model.cells))
                yield Explanation("chemistry", self._odds(fit), fit)
        fit = self._fit(model, errors=_ANY_OFFSET)
        if abs(fit.offset_v / cell_v) < _MOST_VOLTAGE_ERROR:
            yield Explanation("voltage", self._odds(fit), fit, size=1 + fit.offset_v / cell_v)
        yield Explanation("curve", self._odds(fit := self._fit(model, errors=_ANY_CURVE)), fit)
        if model.cells > 2:
            fit = self._fit(replace(model, cells=model.cells - 1), errors=_ANY_OFFSET)
            yield Explanation("dead cell", self._odds(fit), fit)

    def of_a_step(self, step: Step | None) -> Iterator[Explanation]:
        """The true load is taken to be as smooth there as elsewhere."""
        rows = self._evidence.rows
        added, rise_gain = resistance_rise(rows)
        if rise_gain > _LEAST_RISE_GAIN:
            fit = self._with_resistance(added)
            yield Explanation(
                "rising resistance", self._odds(fit) + rise_gain, fit, int(added.nonzero()[0][0]), added[-1]
            )
        if step is None or step.voltage_cost < _LEAST_STEP_COST:
            return
        after = np.arange(len(rows)) >= step.tick
        odds = step.voltage_cost + resistance_step_gain(rows, step.tick)
        fit = self._with_resistance(after * step.fall_v / step.load_c)
        yield Explanation("resistance", self._odds(fit) + odds, fit, step.tick, step.fall_v / step.load_c)
        fit = self._with_current(gains := np.where(after, step.factor, 1.0))
        measured, true = t_cost((step.load_log_step + np.array([0, math.log(step.factor)])) / step.load_log_std)
        yield Explanation("current gain", self._odds(fit) + odds + measured - true, fit, step.tick, step.factor, gains)
        factor = _PARALLEL_FACTORS[np.argmin(away := np.abs(np.log(_PARALLEL_FACTORS / step.factor)))]
        odds -= float(t_cost(away.min() / _PARALLEL_LOG_STD))
        fit = self._with_current(gains := np.where(after, factor, 1.0))
        yield Explanation("parallel", self._odds(fit) + odds, fit, step.tick, factor, gains)

    def of_the_current(self, trace: Trace) -> Iterator[Explanation]:
        rows, span, current_a = self._evidence.rows, self._evidence.span, self._evidence.log.current_a
        counts, samples = np.cumsum(at_ceiling(current_a))[trace.ticks.sample], trace.ticks.sample
        clipped = (np.diff(counts, prepend=0) / np.diff(samples, prepend=-1).clip(1))[span]
        if clipped @ rows[:, USED] > _LEAST_CLIPPED * rows[:, USED].sum():
            fits = {excess: self._with_current(1 + (excess - 1) * clipped) for excess in _EXCESSES}
            excess = max(fits, key=lambda it: self._odds(fits[it]))
            odds, gains = self._odds(fits[excess]) + _FLAT_TOP_ODDS, 1 + (excess - 1) * clipped
            yield Explanation("ceiling", odds, fits[excess], int(clipped.nonzero()[0][0]), excess, gains)
        if (is_wrong := trace.answers["fault"][span] == Fault.CURRENT).any():
            rows, working_c = rows.copy(), trace.answers["working_c"][span][is_wrong]
            rows[is_wrong, CURRENT], rows[is_wrong, USED] = working_c, working_c * rows[is_wrong, STEP] / 3600
            yield Explanation("current", self._odds(fit := self._fit(self._model, rows)), fit, int(is_wrong.argmax()))
