"""Finds where in a discharge a fault may have begun, and how the readings would be without it.

A *cost* is the negative logarithm of a probability. A *gain* is the fall in cost when a fault is allowed for.
"""

from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Floats, Mask, rough_quantile
from cellgauge.analysis.likelihood import t_cost
from cellgauge.analysis.segments import quick_resistance
from cellgauge.features.row import CURRENT, GAP_STD, USED, VOLTAGE
from cellgauge.gauge.soc.cell import circuit_inputs

_WINDOW_TICKS = 6  # A step is the difference between the means of this many ticks on each side.
_LEAST_TICKS = 60  # A shorter discharge does not show what is normal for it.
_USUAL_TICKS = 600
_SETTLING_TICKS = 20  # The first sag of a rested cell follows no model.
BEFORE_KNEE_SHARE = 0.85  # After this share of the charge drawn, any pack may fall steeply and gain resistance.
_HEAVY_QUANTILE = 0.7
_LOADED_SHARE = 0.3  # A tick is under load if it draws this share of a heavy current.
_SAG_INPUTS = [0, 2, 3, 4]  # The sag is regressed on the currents in the series resistance and three RC pairs.

_LEAST_NOISE_V = 0.0015
_SAG_ERROR_SHARE = 0.12  # In a sound log, a step of the sag may be mispredicted by this share.
_LEAST_LOAD_LOG_STD = 0.01
_LEAST_LOAD_FACTOR = 1.1  # A step that raises the sag by a smaller factor does no harm.

_STRETCHES = 14  # The resistance is measured in this many stretches of a discharge.
_LEAST_STRETCHES = 4  # A ramp is fitted only if this many of them show a resistance.
_SOUND_RISE_STD = 0.3  # The logarithm of a sound pack's resistance changes by this much as the pack empties.
_EXPECTED_RISE_STDS = 1.0  # A true step of the resistance shows as a rise of at least this many standard deviations.

_CEILING_TOLERANCE = 0.002  # A current within this share of the highest one is at the ceiling.
_LEAST_HELD_SHARE = 0.4  # At a ceiling, at least this share of the samples repeats the sample before.


class Step(NamedTuple):
    """A sudden fall of the voltage that the current does not explain."""

    tick: int
    fall_v: float  # the part that is not explained, per cell
    load_c: float  # as measured after the fall
    factor: float  # the factor on that load that would explain the fall
    voltage_cost: float  # the cost of so large a fall in a sound log
    load_log_step: float  # the logarithm of the measured load after the fall over the load before it
    load_log_std: float  # the standard deviation of such steps of the load, over the whole discharge


def _window_steps(values: Floats) -> Floats:
    """Return the mean of each window less the mean of the window before it.

    The first result is for the window that begins at the tick `_WINDOW_TICKS + 1`.
    """
    sums = np.cumsum(values, axis=0)
    width = _WINDOW_TICKS
    return np.asarray(sums[2 * width :] - 2 * sums[width:-width] + sums[: -2 * width]) / width


def _robust_std(values: Floats) -> float:
    """Return the standard deviation without the outliers. 85 % of normal values lie within 1.44 deviations of zero."""
    return rough_quantile(np.abs(values), 0.85) / 1.44


def _stair_height_v(voltage_v: Floats) -> float:
    """Return the size of the stairs in which a coarse or slow reading falls. Such stairs are no fault."""
    changes_v = np.abs(np.diff(voltage_v))
    moves_v = changes_v[changes_v > 1e-9]
    if not len(moves_v):
        return 0.0
    flat_share = 1 - len(moves_v) / len(changes_v)
    return rough_quantile(moves_v, 0.9) * flat_share


def _knee_tick(rows: Floats) -> int:
    """Return the tick from which the steep fall at the end of a discharge may have begun."""
    drawn = np.cumsum(rows[:, USED])
    return int(np.argmax(drawn >= BEFORE_KNEE_SHARE * drawn.max()))


def _regress_voltage_steps(rows: Floats) -> tuple[Floats, Floats, float]:
    """Regress the steps of the voltage on those of the circuit's currents and of the charge drawn.

    Return the residual of each step, the part of each step that is sag, and the sag in volts per C of load.
    """
    regressors = circuit_inputs(rows)[:, _SAG_INPUTS]
    steps = _window_steps(np.column_stack([rows[:, VOLTAGE], regressors, np.cumsum(rows[:, USED])]))
    gram = steps.T @ steps + 1e-9 * np.eye(steps.shape[1])
    weights = np.linalg.solve(gram[1:, 1:], gram[0, 1:])
    residuals_v = steps[:, 0] - steps[:, 1:] @ weights
    sags_v = steps[:, 1:-1] @ weights[:-1]
    return residuals_v, sags_v, float(sags_v @ -steps[:, 1] / gram[1, 1])


def worst_step(rows: Floats) -> Step | None:
    """Return the fall of the voltage under load that the current explains least, or None if no fall matters."""
    rows = rows[: _knee_tick(rows)]
    if len(rows) < _LEAST_TICKS:
        return None
    residuals_v, sags_v, sag_v_per_c = _regress_voltage_steps(rows)

    current_c = rows[:, CURRENT]
    means_c = np.convolve(current_c, np.ones(_WINDOW_TICKS) / _WINDOW_TICKS, "valid")
    before_c = means_c[1:-_WINDOW_TICKS]
    after_c = means_c[_WINDOW_TICKS + 1 :]
    is_loaded = np.minimum(before_c, after_c) > max(_LOADED_SHARE * rough_quantile(current_c, _HEAVY_QUANTILE), 0.0)
    has_no_gap = _window_steps(np.cumsum(rows[:, GAP_STD])) < 1e-12
    is_usable = is_loaded & has_no_gap & (np.cumsum(is_loaded) > _SETTLING_TICKS)
    if is_usable.sum() < _LEAST_TICKS / 2 or sag_v_per_c <= 0:
        return None

    noise_v = max(_robust_std(residuals_v[is_usable]), _LEAST_NOISE_V, _stair_height_v(rows[:, VOLTAGE]))
    z_scores = is_usable * residuals_v / np.hypot(noise_v, _SAG_ERROR_SHARE * sags_v)
    worst = int(z_scores.argmin())
    if z_scores[worst] >= 0:
        return None
    fall_v = -float(residuals_v[worst])
    length_allowance = np.log(max(len(rows) / _USUAL_TICKS, 1))  # A longer log has more chances of a large fall.
    step = Step(
        tick=worst + _WINDOW_TICKS + 1,
        fall_v=fall_v,
        load_c=float(after_c[worst]),
        factor=float(1 + fall_v / (sag_v_per_c * after_c[worst])),
        voltage_cost=float(t_cost(z_scores[worst]) - length_allowance),
        load_log_step=float(np.log(after_c[worst] / before_c[worst])),
        load_log_std=max(_robust_std(np.log(after_c[is_usable] / before_c[is_usable])), _LEAST_LOAD_LOG_STD),
    )
    return step if step.factor > _LEAST_LOAD_FACTOR else None


def _log_resistances(rows: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the middle tick of each stretch that shows a resistance, its logarithm, and the deviation of that."""
    first_ticks = np.unique(np.linspace(0, len(rows), _STRETCHES, endpoint=False).astype(np.int64))
    middle_ticks = first_ticks + len(rows) / _STRETCHES / 2
    resistance, log_std = quick_resistance(rows, first_ticks)
    is_known = log_std < 1
    return middle_ticks[is_known], np.log(resistance[is_known]), log_std[is_known]


def resistance_rise(rows: Floats) -> tuple[Floats, float]:
    """Fit a rising ramp to the logarithm of the resistance, as a connector gives when it heats up.

    Return the resistance that the ramp has added at each tick, in volts per C, and the ramp's gain.
    """
    ticks, log_resistances, log_stds = _log_resistances(rows[: _knee_tick(rows) + 1])
    if len(ticks) < _LEAST_STRETCHES:
        return np.zeros(len(rows)), 0.0
    # A ramp from 0 to 1 is tried between each pair of stretches, and its height is fitted by weighted least squares.
    starts, stops = np.triu_indices(len(ticks), 1)
    ramps = ((ticks - ticks[starts, None]) / (ticks[stops] - ticks[starts])[:, None]).clip(0, 1)
    weights = log_stds**-2 / (log_stds**-2).sum()
    centred = ramps - (ramps @ weights)[:, None]
    heights = centred @ (weights * log_resistances) / (centred**2 @ weights)
    precisions = (centred**2 @ weights) * (log_stds**-2).sum()

    best = int(np.argmax(heights.clip(0) ** 2 * precisions))
    height = max(heights[best], 0)
    first_log_resistance = weights @ (log_resistances - heights[best] * ramps[best])
    log_rise = np.interp(np.arange(len(rows)), ticks[[starts[best], stops[best]]], (0, height))
    gain = height**2 / (_SOUND_RISE_STD**2 + 1 / precisions[best]) / 2
    return np.exp(first_log_resistance) * np.expm1(log_rise), float(gain)


def resistance_step_gain(rows: Floats, tick: int) -> float:
    """Return the gain of letting the resistance be higher from this tick on. It is negative if it surely is not."""
    # The middle stretch holds the step itself, and is not used.
    first_ticks = np.array([0, tick - _WINDOW_TICKS, tick + _WINDOW_TICKS - 1])
    (before, _, after), (before_std, _, after_std) = quick_resistance(rows[: _knee_tick(rows) + 1], first_ticks)
    z_score = np.log(after / before) / np.hypot(before_std, after_std)
    is_measured = np.isfinite(before_std) and np.isfinite(after_std)
    cost_if_sound = t_cost(max(z_score, 0))
    cost_if_stepped = t_cost(max(_EXPECTED_RISE_STDS - z_score, 0)) * is_measured
    return float(cost_if_sound - cost_if_stepped)


def at_ceiling(current_a: Floats) -> Mask:
    """Return the samples at which the current sensor seems to be saturated.

    Such a current repeats its highest value from sample to sample, far more often than it repeats any other value.
    """
    if current_a.max() <= 0:
        return np.zeros(len(current_a), bool)
    is_top = current_a > (1 - _CEILING_TOLERANCE) * current_a.max()
    is_held = np.diff(current_a, prepend=np.nan) == 0
    is_other_load = (current_a > _LOADED_SHARE * current_a.max() / 2) & ~is_top
    if not is_other_load.sum() > _LEAST_TICKS / 2:
        return np.zeros(len(current_a), bool)
    least_held_share = max(_LEAST_HELD_SHARE, (1 + is_held[is_other_load].mean()) / 2)
    return np.asarray(is_top & (is_held[is_top].mean() > least_held_share))
