"""Where in a discharge a fault may have begun, and how the readings would be without it."""

from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Floats, Mask, rough_quantile
from cellgauge.analysis.likelihood import t_cost
from cellgauge.analysis.segments import quick_resistance
from cellgauge.features.row import CURRENT, GAP_STD, USED, VOLTAGE
from cellgauge.gauge.soc.cell import circuit_inputs

_WINDOW = 6  # ticks on each side of a step
_STRETCHES, _LEAST_TICKS, _USUAL_TICKS = 14, 60, 600
_SETTLING_TICKS = 20  # a rested cell's first sag follows no model
_LEAST_FACTOR = 1.1  # on the sag; less harms nobody
_BEFORE_KNEE = 0.85  # of the charge drawn; after it, any pack may fall and gain resistance
_LOADED_SHARE, _FLOOR_V, _SAG_ERROR = 0.3, 0.0015, 0.12  # of the mean load; and what a step may be off by
_SOUND_RISE_STD = 0.3  # of the logarithm, as a sound pack empties
_LEAST_DEVIATIONS = 1.0
_FLAT_SHARE = 0.002  # of the ceiling


class Step(NamedTuple):
    """The fall of the voltage that the current explains least."""

    tick: int
    fall_v: float
    load_c: float  # as measured after it
    factor: float  # on that load, which would explain the fall
    voltage_cost: float  # of so large a fall in a sound log
    load_log_step: float
    load_log_std: float  # of such steps elsewhere


def _steps(values: Floats) -> Floats:
    """The mean of the window from each tick on, less that of the one before."""
    sums = np.cumsum(values, axis=0)
    return np.asarray(sums[2 * _WINDOW :] - 2 * sums[_WINDOW:-_WINDOW] + sums[: -2 * _WINDOW]) / _WINDOW


def _spread(values: Floats) -> float:
    return rough_quantile(np.abs(values), 0.85) / 1.44  # as of a normal distribution


def _stair_v(voltage_v: Floats) -> float:
    """Coarse readings and slow rows fall in stairs, which are no fault."""
    changes_v = np.abs(np.diff(voltage_v))
    moved_v = changes_v[changes_v > 1e-9]
    return rough_quantile(moved_v, 0.9) * (1 - len(moved_v) / len(changes_v)) if len(moved_v) else 0.0


def _before_knee(rows: Floats) -> int:
    drawn = np.cumsum(rows[:, USED])
    return int(np.argmax(drawn >= _BEFORE_KNEE * drawn.max()))


def worst_step(rows: Floats) -> Step | None:
    if len(rows := rows[: _before_knee(rows)]) < _LEAST_TICKS:
        return None
    current_c, inputs = rows[:, CURRENT], circuit_inputs(rows)
    changes = _steps(np.column_stack([rows[:, VOLTAGE], inputs[:, [0, 2, 3, 4]], np.cumsum(rows[:, USED])]))
    gram = changes.T @ changes + 1e-9 * np.eye(changes.shape[1])
    weights = np.linalg.solve(gram[1:, 1:], gram[0, 1:])
    errors_v, sags_v = changes[:, 0] - changes[:, 1:] @ weights, changes[:, 1:-1] @ weights[:-1]
    per_c, means_c = (
        float(sags_v @ -changes[:, 1] / gram[1, 1]),
        np.convolve(current_c, np.ones(_WINDOW) / _WINDOW, "valid"),
    )
    before_c, after_c = means_c[1:-_WINDOW], means_c[_WINDOW + 1 :]
    is_loaded = np.minimum(before_c, after_c) > max(_LOADED_SHARE * rough_quantile(current_c, 0.7), 0.0)
    is_loaded &= (_steps(np.cumsum(rows[:, GAP_STD])) < 1e-12) & (np.cumsum(is_loaded) > _SETTLING_TICKS)
    if is_loaded.sum() < _LEAST_TICKS / 2 or per_c <= 0:
        return None
    noise_v = max(_spread(errors_v[is_loaded]), _FLOOR_V, _stair_v(rows[:, VOLTAGE]))
    deviations = is_loaded * errors_v / np.hypot(noise_v, _SAG_ERROR * sags_v)
    if deviations[k := int(deviations.argmin())] >= 0:
        return None
    fall_v, load_steps = -float(errors_v[k]), np.log(after_c[is_loaded] / before_c[is_loaded])
    cost = float(t_cost(deviations[k]) - np.log(max(len(rows) / _USUAL_TICKS, 1)))  # a longer log has more chances
    load_step = float(np.log(after_c[k] / before_c[k]))
    factor, load_std = 1 + fall_v / (per_c * after_c[k]), max(_spread(load_steps), 0.01)
    step = Step(k + _WINDOW + 1, fall_v, float(after_c[k]), float(factor), cost, load_step, load_std)
    return step if factor > _LEAST_FACTOR else None


def _resistances(rows: Floats) -> tuple[Floats, Floats, Floats]:
    """The middle tick of each stretch that shows one, its logarithm, and the deviation of that."""
    first = np.unique(np.linspace(0, len(rows), _STRETCHES, endpoint=False).astype(np.int64))
    resistance, log_std = quick_resistance(rows, first)
    is_known = log_std < 1
    return (first + len(rows) / _STRETCHES / 2)[is_known], np.log(resistance[is_known]), log_std[is_known]


def resistance_rise(rows: Floats) -> tuple[Floats, float]:
    """At each tick, the resistance that a ramp has added, in volts per C; and the fall in cost that it brings."""
    ticks, logs, stds = _resistances(rows[: _before_knee(rows) + 1])
    if len(ticks) < 4:
        return np.zeros(len(rows)), 0.0
    starts, stops = np.triu_indices(len(ticks), 1)
    shapes = ((ticks - ticks[starts, None]) / (ticks[stops] - ticks[starts])[:, None]).clip(0, 1)
    weights = stds**-2 / (stds**-2).sum()
    centred = shapes - (shapes @ weights)[:, None]
    rises = centred @ (weights * logs) / (centred**2 @ weights)
    precisions = (centred**2 @ weights) * (stds**-2).sum()
    best = int(np.argmax(rises.clip(0) ** 2 * precisions))
    first = weights @ (logs - rises[best] * shapes[best])
    ramp = np.interp(np.arange(len(rows)), ticks[[starts[best], stops[best]]], (0, max(rises[best], 0)))
    gain = max(rises[best], 0) ** 2 / (_SOUND_RISE_STD**2 + 1 / precisions[best]) / 2
    return np.exp(first) * np.expm1(ramp), float(gain)


def resistance_step_gain(rows: Floats, tick: int) -> float:
    """The fall in cost if the resistance may be higher from this tick on; negative if it surely is not."""
    resistance, log_std = quick_resistance(
        rows[: _before_knee(rows) + 1], np.array([0, tick - _WINDOW, tick + _WINDOW - 1])
    )
    deviations = np.log(resistance[2] / resistance[0]) / np.hypot(log_std[0], log_std[2])
    return float(
        t_cost(max(deviations, 0)) - t_cost(max(_LEAST_DEVIATIONS - deviations, 0)) * np.isfinite(log_std[::2]).all()
    )


def at_ceiling(current_a: Floats) -> Mask:
    """Where the current holds its highest value, in a log in which it holds no other."""
    is_top = current_a > (1 - _FLAT_SHARE) * current_a.max()
    is_held, is_loaded = np.diff(current_a, prepend=np.nan) == 0, current_a > _LOADED_SHARE * current_a.max() / 2
    others = is_loaded & ~is_top
    is_odd = others.sum() > _LEAST_TICKS / 2 and is_held[is_top].mean() > max(0.4, (1 + is_held[others].mean()) / 2)
    return np.asarray(is_top & is_odd)
