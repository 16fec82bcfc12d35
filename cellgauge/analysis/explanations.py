"""Lists what may be wrong with a log.

Each explanation either changes the pack or mends the readings. It is then scored by the likelihood that identifies a
pack, against the assumption that the log is sound.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Floats
from cellgauge.analysis.identify import Evidence, models_of
from cellgauge.analysis.likelihood import TYPICAL, Deviations, t_cost
from cellgauge.analysis.onsets import Step, at_ceiling, resistance_rise, resistance_step_gain
from cellgauge.analysis.posterior import Candidate, fit_candidate
from cellgauge.analysis.prior import Prior, StatedCapacity
from cellgauge.analysis.segments import Segments, segments_of
from cellgauge.data.chemistry import AUTO
from cellgauge.features.row import CURRENT, STEP, USED, VOLTAGE
from cellgauge.gauge.answers import Trace
from cellgauge.gauge.faults.codes import Fault
from cellgauge.model.gauge import GaugeModel

# The very cell on which a model was trained strays less from the model than a typical cell does.
_OWN_CELL = TYPICAL._replace(offset_v=0.008, curve_v=0.003, curve_soc=0.004, white_v=0.0015, white_sag=0.005, drift=0.1)
_ANY_OFFSET = TYPICAL._replace(offset_v=0.2)  # This allows for a large error of the voltage sensor.
# This allows for cells that follow no known curve.
_ANY_CURVE = TYPICAL._replace(offset_v=0.2, curve_v=0.25, curve_span=2.0, curve_soc=0.1)

# If one of 2, 3 or 4 parallel packs is lost, the load on the others rises by about one of these factors.
_PARALLEL_FACTORS = np.array([2, 1.5, 4 / 3])
_PARALLEL_LOG_STD = 0.15
_MOST_VOLTAGE_ERROR = 0.15  # A voltage divider is never off by a larger share, so the cells must be of another kind.
_CEILING_FACTORS = (1.1, 1.3, 1.6, 2.2)  # These are tried as the true current over a saturated sensor's reading.
_FLAT_TOP_LOG_ODDS = 4.0  # A flat top speaks for a saturated sensor, but a real current limiter gives one too.

_LEAST_STEP_COST = 2.0  # A fall of the voltage whose `voltage_cost` is lower needs no explanation.
_LEAST_RISE_GAIN = 3.0  # A rise of the resistance is considered only if it improves the fit by more than this.
_LEAST_CLIPPED_SHARE = 0.02  # A saturated sensor is considered only if it affects this share of the charge drawn.


class Cause(StrEnum):
    """A reason why a log may not fit its model. The values are the keys of the stored `fault_thresholds`."""

    CAPACITY = "capacity"  # The pack is sound, but its capacity is not the stated one.
    CHEMISTRY = "chemistry"  # The cells are of another built-in chemistry.
    CURVE = "curve"  # The cells follow no known curve.
    VOLTAGE_SCALE = "voltage"
    DEAD_CELL = "dead cell"
    RESISTANCE_STEP = "resistance"
    RESISTANCE_RISE = "rising resistance"
    PARALLEL_PACK_LOST = "parallel"
    CURRENT_GAIN = "current gain"  # From some moment on, the sensor sees only a part of the current.
    CURRENT_CEILING = "ceiling"  # The current sensor saturates.
    CURRENT_FAILED = "current"  # The gauge's own estimate of the current is better than the sensor's.


class Explanation(NamedTuple):
    """One possible cause, with the evidence for it."""

    cause: Cause
    log_odds: float  # against a sound log, before the cause's own threshold is subtracted
    fit: Candidate  # the pack as it is if this explanation holds
    tick: int = 0  # the tick from which it holds
    size: float = math.nan  # a factor on a reading, or the resistance that was added, in volts per C
    current_gains: Floats | None = None  # at each tick, the true current over the measured one


def _best_fit(model: GaugeModel, segments: Segments, prior: Prior, deviations: Deviations) -> Candidate:
    """Fit a model to a discharge. A trained model may know this very cell, so it is also tried with tight limits."""
    fits = [fit_candidate(model, segments, prior, deviations)]
    if model.is_trained and deviations is TYPICAL:
        fits.append(fit_candidate(model, segments, prior, _OWN_CELL))
    return max(fits, key=lambda fit: fit.log_evidence)


class Comparison:
    """Compares explanations of one discharge with the assumption that its pack and its readings are sound.

    Attributes
    ----------
    sound : Candidate
        The fit of the pack as it was stated, to the readings as they are.
    free : Candidate
        The same fit with any capacity allowed.
    span : slice
        The ticks of the log that the discharge's rows stand for. The explanations count in those rows.
    drawn : float
        The charge that the discharge's count spans, as a share of the rated capacity.
    duration_s : float
        The discharge's duration.
    """

    def __init__(self, model: GaugeModel, evidence: Evidence, has_rating: bool) -> None:
        self._model = model
        self._evidence = evidence
        self._stated = StatedCapacity(model.capacity_ah * model.soh, trust=1.0) if has_rating else None
        self._prior = Prior(evidence.segments, evidence.vehicles, self._stated)
        self.span = evidence.span
        self.drawn = float(np.ptp(evidence.segments.drawn_ah)) / model.capacity_ah
        self.duration_s = float(evidence.rows[1:, STEP].sum())
        self.sound = self._fit_pack(model)
        self.free = _best_fit(model, evidence.segments, Prior(evidence.segments, evidence.vehicles), TYPICAL)

    def _fit_pack(self, model: GaugeModel, deviations: Deviations = TYPICAL) -> Candidate:
        """Fit any pack to the readings as they are."""
        return _best_fit(model, self._evidence.segments, self._prior, deviations)

    def _fit_rows(self, rows: Floats) -> Candidate:
        """Fit the stated pack to mended readings."""
        model = self._model
        segments = segments_of(rows, model.cells, model.capacity_ah, self._evidence.segments.first_ticks)
        return _best_fit(model, segments, Prior(segments, self._evidence.vehicles, self._stated), TYPICAL)

    def _fit_with_current_gains(self, gains: Floats) -> Candidate:
        rows = self._evidence.rows.copy()
        rows[:, CURRENT] *= gains
        rows[:, USED] *= gains
        return self._fit_rows(rows)

    def _fit_without_resistance(self, added_v_per_c: Floats) -> Candidate:
        rows = self._evidence.rows.copy()
        rows[:, VOLTAGE] += added_v_per_c * rows[:, CURRENT]
        return self._fit_rows(rows)

    def _log_odds(self, fit: Candidate) -> float:
        """Return a fit's log-odds against the sound one. The user has named the pack, so its rarity does not count."""
        return fit.log_evidence - fit.log_prior - self.sound.log_evidence + self.sound.log_prior

    def pack_explanations(self, may_be_other_chemistry: bool) -> Iterator[Explanation]:
        """Yield the explanations that hold for the whole log: another pack, or a wrongly scaled voltage."""
        model = self._model
        if self._stated:
            yield Explanation(Cause.CAPACITY, self._log_odds(self.free), self.free)

        if may_be_other_chemistry:
            for other in models_of(AUTO):
                if other.chemistry != model.chemistry:
                    fit = self._fit_pack(replace(other, cells=model.cells))
                    yield Explanation(Cause.CHEMISTRY, self._log_odds(fit), fit)

        fit = self._fit_pack(model, _ANY_OFFSET)
        voltage_error = fit.offset_v / float(self._evidence.rows[:, VOLTAGE].mean())
        if abs(voltage_error) < _MOST_VOLTAGE_ERROR:
            yield Explanation(Cause.VOLTAGE_SCALE, self._log_odds(fit), fit, size=1 + voltage_error)

        fit = self._fit_pack(model, _ANY_CURVE)
        yield Explanation(Cause.CURVE, self._log_odds(fit), fit)

        if model.cells > 2:
            fit = self._fit_pack(replace(model, cells=model.cells - 1), _ANY_OFFSET)
            yield Explanation(Cause.DEAD_CELL, self._log_odds(fit), fit)

    def onset_explanations(self, step: Step | None) -> Iterator[Explanation]:
        """Yield the explanations of a sag that grows during the log, either gradually or at `step`."""
        rows = self._evidence.rows
        added, rise_gain = resistance_rise(rows)
        if rise_gain > _LEAST_RISE_GAIN:
            fit = self._fit_without_resistance(added)
            onset = int(added.nonzero()[0][0])
            yield Explanation(Cause.RESISTANCE_RISE, self._log_odds(fit) + rise_gain, fit, onset, added[-1])

        if step is None or step.voltage_cost < _LEAST_STEP_COST:
            return
        is_after = np.arange(len(rows)) >= step.tick
        step_log_odds = step.voltage_cost + resistance_step_gain(rows, step.tick)

        fit = self._fit_without_resistance(is_after * step.fall_v / step.load_c)
        log_odds = self._log_odds(fit) + step_log_odds
        yield Explanation(Cause.RESISTANCE_STEP, log_odds, fit, step.tick, step.fall_v / step.load_c)

        # The true load is taken to be as smooth at the step as elsewhere. A jump of the measured load that the gain
        # would undo therefore speaks for a changed gain.
        gains = np.where(is_after, step.factor, 1.0)
        fit = self._fit_with_current_gains(gains)
        load_log_steps = step.load_log_step + np.array([0, math.log(step.factor)])
        cost_as_measured, cost_as_mended = t_cost(load_log_steps / step.load_log_std)
        log_odds = self._log_odds(fit) + step_log_odds + cost_as_measured - cost_as_mended
        yield Explanation(Cause.CURRENT_GAIN, log_odds, fit, step.tick, step.factor, gains)

        log_distances = np.abs(np.log(_PARALLEL_FACTORS / step.factor))
        factor = _PARALLEL_FACTORS[np.argmin(log_distances)]
        factor_cost = float(t_cost(log_distances.min() / _PARALLEL_LOG_STD))
        gains = np.where(is_after, factor, 1.0)
        fit = self._fit_with_current_gains(gains)
        log_odds = self._log_odds(fit) + (step_log_odds - factor_cost)
        yield Explanation(Cause.PARALLEL_PACK_LOST, log_odds, fit, step.tick, factor, gains)

    def current_explanations(self, trace: Trace) -> Iterator[Explanation]:
        """Yield the explanations in which the current sensor saturates or fails."""
        rows = self._evidence.rows
        span = self._evidence.span
        clipped_so_far = np.cumsum(at_ceiling(self._evidence.log.current_a))[trace.ticks.sample]
        samples_per_tick = np.diff(trace.ticks.sample, prepend=-1).clip(1)
        clipped_shares = (np.diff(clipped_so_far, prepend=0) / samples_per_tick)[span]
        if clipped_shares @ rows[:, USED] > _LEAST_CLIPPED_SHARE * abs(rows[:, USED].sum()):
            gains = {factor: 1 + (factor - 1) * clipped_shares for factor in _CEILING_FACTORS}
            fits = {factor: self._fit_with_current_gains(gains[factor]) for factor in _CEILING_FACTORS}
            best = max(fits, key=lambda factor: self._log_odds(fits[factor]))
            log_odds = self._log_odds(fits[best]) + _FLAT_TOP_LOG_ODDS
            onset = int(clipped_shares.nonzero()[0][0])
            yield Explanation(Cause.CURRENT_CEILING, log_odds, fits[best], onset, best, gains[best])

        is_wrong = trace.answers["fault"][span] == Fault.CURRENT
        if is_wrong.any():
            estimated_c = trace.answers["working_c"][span][is_wrong]
            mended = rows.copy()
            mended[is_wrong, CURRENT] = estimated_c
            mended[is_wrong, USED] = estimated_c * rows[is_wrong, STEP] / 3600
            fit = self._fit_rows(mended)
            yield Explanation(Cause.CURRENT_FAILED, self._log_odds(fit), fit, int(is_wrong.argmax()))
