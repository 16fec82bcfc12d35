"""Finds the capacity and the resistance of a known pack, by fitting its cell model to a whole log.

The fit tries a grid of starting SoCs and healths, where a *health* is the capacity as a share of the rated one. At each
point of the grid, the remaining unknowns enter linearly: two factors on the resistances, the voltage's offset, and the
load before the log. They are fitted by least squares under Gaussian priors. The posterior over the grid gives the
capacity with its uncertainty, even where a flat curve leaves several answers open.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from cellgauge._arrays import Floats
from cellgauge._jit import helper, kernel, vector_kernel
from cellgauge._state import State, StateArray
from cellgauge.analysis.stretch import stretch_of
from cellgauge.features.row import (
    CURRENT,
    FRESH_AGE,
    RESISTANCE,
    RESISTANCE_AGE,
    STEP,
    TEMPERATURE,
    USED,
    VOLTAGE,
)
from cellgauge.gauge.soc.cell import circuit_inputs, locate
from cellgauge.model.cell import (
    KNOTS,
    OCV,
    PARTS,
    RC_PART,
    RC_TIMES_S,
    RESISTANCES,
    SERIES_PART,
    SLOW,
    SLOWEST,
)
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.noise import REST_SHARE

# These are the linear unknowns. A segment's curves give each unknown's effect on the voltage, in the same order. The
# offset's effect is always 1, so the curve at the index `_OFFSET` holds the OCV instead.
_UNKNOWNS = 5
_OFFSET, _SERIES, _POLAR, _START_SLOW, _START_SLOWEST = range(_UNKNOWNS)

_SEGMENTS = 32  # This many are enough to follow the curve's shape.
_CORRELATED_SEGMENTS = 3.0  # Neighbouring segments share their errors, so this many count as one.
_DOUBLING_SAG_V = 0.15  # A sag of this size doubles a segment's expected error.
# Cells differ most near empty.
_LOW_SOC = 0.15  # Below this SoC, the expected error grows.
_EMPTY_WIDENING = 3.0  # At empty, the expected error has grown by this many times its usual size.
_OVERRUN_STD = 0.01  # The counted SoC may run about this far past full or empty.

# The search begins on a coarse grid, and then zooms in on the posterior several times.
_COARSE_STARTS = np.linspace(0.05, 1, 14)  # An emptier pack draws nothing that is worth fitting.
_COARSE_HEALTH_STEPS = np.linspace(-1, 1, 12)
_ZOOM_STEPS = np.linspace(0, 1, 9)
_ZOOMS = 3
_GRID_STDS = 3.0  # Each grid spans this many standard deviations of the posterior before it, on each side.
_START_MARGIN_STEPS = 1.3  # It spans more than a step of the coarser grid too, since the best may lie between points.

_LOG_HEALTH_STD = 0.3  # This is the width of the prior around the model's own health.
_RESISTANCE_STD = 0.6  # This is wide enough for an old or cold pack.
_TRAINED_OFFSET_V = 0.003  # A trained model is taken to be used with the sensor that it was trained with.
_RESTED_START_SHARE = 0.03  # Even a start at rest may follow this share of the log's own load.
_LEAST_LOAD_C = 1e-3  # This keeps the prior of that earlier load invertible.
_TRACKED_SCALES = (0.3, 30.0)  # A tracked impedance outside these multiples of the typical one is a sensor's fault.
_USUAL_MISFIT = 10.0  # A worse fit means that the cell has another curve, so the capacity is less sure.
_LEAST_SOC_SPAN = 0.07  # A discharge over less SoC than this tells nothing about the capacity.


class _Segment(State):
    """The means over one stretch of a discharge."""

    ticks: float  # how many ticks the means cover
    voltage: float  # of one cell
    drawn: float  # since the start, as a share of the rated capacity
    coldness: float
    start_slow: float  # the share of the load before the log that is still in the slow RC pair
    start_slowest: float  # the same share for the slowest RC pair
    inputs: Annotated[Floats, RESISTANCES]  # the current through each resistance


class _Accuracy(NamedTuple):
    """How well one kind of model fits a cell."""

    error_v: float  # the least error to expect in a segment's mean voltage
    resistance_correlation: float  # between the series resistance and the polarisation
    least_std: float  # No fit knows the charge better than the sensor does, or than its curve fits the cell.
    shape_soc: float  # The curve misplaces each end of a discharge by this SoC, which matters more in a short one.


_TRAINED = _Accuracy(error_v=0.002, resistance_correlation=0.9, least_std=0.01, shape_soc=0.0)
_UNTRAINED = _Accuracy(error_v=0.006, resistance_correlation=0.3, least_std=0.05, shape_soc=0.052)


class _GridArrays(NamedTuple):
    """The results and the scratch space of `_fit_grid`. Allocating them in the kernel would slow its compilation."""

    misfit: Floats  # a result, with shape (starts, healths)
    resistance_scale: Floats  # a result of the same shape
    design: Floats  # the design matrix, with shape (unknowns, segments)
    residual: Floats
    gram: Floats  # the matrix of the normal equations
    moment: Floats  # their right-hand side


class _Posterior(NamedTuple):
    """The summary of the posterior over the finest grid."""

    log_health: float
    log_health_std: float
    resistance_scale: float
    start_soc: float
    misfit: float


class CapacityFit(NamedTuple):
    """The result of fitting a cell model to the deepest discharge of a log."""

    capacity_ah: float
    relative_std: float  # the capacity's standard deviation, as a share of the capacity
    resistance_scale: float  # the pack's resistance over the model's, at the same SoC and temperature
    start_soc: float
    drawn_ah: float  # between the fullest and the emptiest point
    misfit: float  # the mean square of the best curve's standardised errors; under 1 for the right chemistry


@kernel
def _fill_segments(
    rows: Floats, inputs: Floats, coldness: Floats, cold_factor: Floats, segments: StateArray[_Segment]
) -> int:
    """Fill `segments` with the means over stretches of about equal charge and time. Return how many were filled."""
    total_s = 1e-9
    total_used = 1e-9
    for n in range(len(rows)):
        total_s += rows[n, STEP]
        total_used += abs(rows[n, USED])

    count = 0
    last_stretch = -1
    progress = 0.0
    drawn = 0.0
    start_slow = 1.0
    start_slowest = 1.0
    for n in range(len(rows)):
        progress += (rows[n, STEP] / total_s + abs(rows[n, USED]) / total_used) / 2
        # The first tick stands alone, because it is often the only one at rest.
        stretch = min(1 + int(progress * (_SEGMENTS - 1)), _SEGMENTS - 1) if n else 0
        if stretch != last_stretch:
            count += 1
        last_stretch = stretch
        drawn += rows[n, USED]
        start_slow /= 1 + rows[n, STEP] / RC_TIMES_S[SLOW]
        start_slowest /= 1 + rows[n, STEP] / RC_TIMES_S[SLOWEST]

        mean = segments[count - 1]
        mean.ticks += 1
        gain = 1 / mean.ticks
        mean.voltage += gain * (rows[n, VOLTAGE] - mean.voltage)
        mean.drawn += gain * (drawn - mean.drawn)
        mean.coldness += gain * (coldness[n] - mean.coldness)
        mean.start_slow += gain * (start_slow - mean.start_slow)
        mean.start_slowest += gain * (start_slowest - mean.start_slowest)
        for j in range(RESISTANCES):
            mean.inputs[j] += gain * (inputs[n, j] * cold_factor[n] - mean.inputs[j])
    return count


@helper
def _solve_normal_equations(gram: Floats, moment: Floats) -> float:
    """Replace `moment` by the solution, and return the sum of squares that the solution explains.

    This is Gaussian elimination on the upper triangle of `gram`, which it overwrites.
    """
    explained = 0.0
    for a in range(_UNKNOWNS):
        explained += moment[a] ** 2 / gram[a, a]
        for b in range(a + 1, _UNKNOWNS):
            ratio = gram[a, b] / gram[a, a]
            moment[b] -= ratio * moment[a]
            for c in range(b, _UNKNOWNS):
                gram[b, c] -= ratio * gram[a, c]
    for a in range(_UNKNOWNS - 1, -1, -1):
        for b in range(a + 1, _UNKNOWNS):
            moment[a] -= gram[a, b] * moment[b]
        moment[a] /= gram[a, a]
    return explained


def _curves(table: Floats, segments: StateArray[_Segment]) -> Floats:
    """Return the voltages of each segment at each knot of the SoC, with shape (segments, knots, unknowns).

    They are the OCV, the sags across the series resistance and the polarisation, and the sags that 1 C before the log
    has left in each of the two slow RC pairs.
    """
    drives = np.zeros((len(segments), PARTS, _UNKNOWNS))
    drives[:, OCV, _OFFSET] = 1
    drives[:, SERIES_PART, _SERIES] = segments["inputs"][:, 0]
    drives[:, SERIES_PART + 1 :, _POLAR] = segments["inputs"][:, 1:]
    drives[:, RC_PART + SLOW, _START_SLOW] = segments["start_slow"]
    drives[:, RC_PART + SLOWEST, _START_SLOWEST] = segments["start_slowest"]
    powers = segments["coldness"][:, None] ** np.arange(table.shape[1])
    return np.asarray((powers @ table).transpose(1, 0, 2) @ drives)


@helper
def _fill_design(
    curves: Floats,
    segments: StateArray[_Segment],
    weights: Floats,
    start_soc: float,
    health: float,
    design: Floats,
    residual: Floats,
) -> float:
    """Set up the weighted regression for one starting SoC and health.

    The residual is what the model leaves with its own resistances. Return the part of the misfit that no linear unknown
    can reduce.
    """
    misfit = 0.0
    soc_per_charge = 1 / health
    for n in range(len(segments)):
        soc = start_soc - segments[n].drawn * soc_per_charge
        clipped_soc = min(soc, 1.0) if soc > 0 else 0.0
        knot, share = locate(clipped_soc)
        low_soc_weight = 1 / (1 + _EMPTY_WIDENING * max(0.0, 1 - clipped_soc / _LOW_SOC))
        weight = weights[n] * low_soc_weight
        for j in range(_SERIES, _UNKNOWNS):
            design[j, n] = -weight * (curves[n, knot, j] + share * (curves[n, knot + 1, j] - curves[n, knot, j]))
        ocv_v = curves[n, knot, _OFFSET] + share * (curves[n, knot + 1, _OFFSET] - curves[n, knot, _OFFSET])
        design[_OFFSET, n] = weight
        residual[n] = weight * (segments[n].voltage - ocv_v) - design[_SERIES, n] - design[_POLAR, n]
        # The wider error near empty must have a price, or every fit would move there to hide its errors.
        misfit += ((soc - clipped_soc) / _OVERRUN_STD) ** 2 + 2 * (1 - low_soc_weight) / _CORRELATED_SEGMENTS
    return misfit


@vector_kernel
def _fit_grid(
    curves: Floats,
    segments: StateArray[_Segment],
    weights: Floats,
    prior_precision: Floats,
    starts: Floats,
    log_healths: Floats,
    arrays: _GridArrays,
) -> None:
    """Fit the linear unknowns at each starting SoC and health, and store the misfit and the resistance scale."""
    misfit, resistance_scale, design, residual, gram, moment = arrays
    for s in range(len(starts)):
        for h in range(len(log_healths)):
            squares = _fill_design(curves, segments, weights, starts[s], np.exp(log_healths[h]), design, residual)
            series_sag = 0.0
            polar_sag = 0.0
            for n in range(len(segments)):
                squares += residual[n] ** 2
                series_sag += design[_SERIES, n]
                polar_sag += design[_POLAR, n]
            for a in range(_UNKNOWNS):
                total = 0.0
                for n in range(len(segments)):
                    total += design[a, n] * residual[n]
                moment[a] = total
                for b in range(a, _UNKNOWNS):
                    total = prior_precision[a, b]
                    for n in range(len(segments)):
                        total += design[a, n] * design[b, n]
                    gram[a, b] = total
            misfit[s, h] = squares - _solve_normal_equations(gram, moment)
            # Each of the two resistances counts in proportion to the sag that it causes.
            extra_sag = series_sag * moment[_SERIES] + polar_sag * moment[_POLAR]
            resistance_scale[s, h] = 1 + extra_sag / (series_sag + polar_sag - 1e-12)


def _search(model: GaugeModel, segments: StateArray[_Segment], prior_precision: Floats, error_v: float) -> _Posterior:
    """Return the posterior of the health and the starting SoC, from grids that zoom in on it."""
    curves = _curves(model.cell.table, segments)
    sags_v = np.abs(curves[:, KNOTS // 2, _SERIES]) + np.abs(curves[:, KNOTS // 2, _POLAR])
    weights = 1 / (math.sqrt(_CORRELATED_SEGMENTS) * error_v * (1 + sags_v / _DOUBLING_SAG_V))
    design = np.empty((_UNKNOWNS, len(segments)))
    residual = np.empty(len(segments))
    gram = np.zeros_like(prior_precision)
    moment = np.empty(_UNKNOWNS)

    prior_log_health = np.log(model.soh)
    starts = _COARSE_STARTS
    log_healths = prior_log_health + _GRID_STDS * _LOG_HEALTH_STD * _COARSE_HEALTH_STEPS
    for _ in range(_ZOOMS + 1):
        misfit, resistance_scale = np.empty((2, len(starts), len(log_healths)))
        arrays = _GridArrays(misfit, resistance_scale, design, residual, gram, moment)
        _fit_grid(curves, segments, weights, prior_precision, starts, log_healths, arrays)

        # If even the best point fits badly, the model is worse than assumed, and the voltage counts for less.
        best_misfit = float(misfit.min()) * _CORRELATED_SEGMENTS / len(segments)
        chi_square = misfit / max(1.0, best_misfit) + ((log_healths - prior_log_health) / _LOG_HEALTH_STD) ** 2
        posterior = np.exp(-0.5 * (chi_square - chi_square.min()))
        posterior /= posterior.sum()

        by_health = posterior.sum(axis=0)
        log_health = float(by_health @ log_healths)
        health_step = log_healths[1] - log_healths[0]
        rounding_variance = health_step**2 / 12
        log_health_std = math.sqrt(by_health @ (log_healths - log_health) ** 2 + rounding_variance)
        log_healths = log_health + (_GRID_STDS * log_health_std + health_step / 2) * (2 * _ZOOM_STEPS - 1)

        by_start = posterior.sum(axis=1)
        start_soc = float(by_start @ starts)
        start_std = math.sqrt(by_start @ (starts - start_soc) ** 2)
        half_width = _GRID_STDS * start_std + _START_MARGIN_STEPS * (starts[1] - starts[0])
        lowest = max(start_soc - half_width, 0.0)
        highest = min(start_soc + half_width, 1.0)
        starts = lowest + (highest - lowest) * _ZOOM_STEPS
    return _Posterior(log_health, log_health_std, float(np.vdot(posterior, resistance_scale)), start_soc, best_misfit)


def _tracked_scale(model: GaugeModel, rows: Floats, cold_factor: Floats) -> float:
    """Return the factor on the model's series resistance that the tracked impedance shows.

    An untrained model needs it, because its resistance is only a typical one. For a trained model the factor is 1.
    """
    is_fresh = rows[:, RESISTANCE_AGE] < FRESH_AGE
    if model.is_trained or not is_fresh.any():
        return 1.0
    tracked = np.median((rows[:, RESISTANCE] / cold_factor)[is_fresh])
    return float(np.clip(tracked / model.features.typical_resistance, *_TRACKED_SCALES))


def _prior_precision(model: GaugeModel, accuracy: _Accuracy, first_c: float, mean_c: float) -> Floats:
    """Return the inverse of the linear unknowns' prior covariance, given the log's first current and its mean."""
    starts_loaded = abs(first_c) > REST_SHARE * model.duty.load_c
    stds = np.empty(_UNKNOWNS)
    stds[_OFFSET] = _TRAINED_OFFSET_V if model.is_trained else model.noise.voltage_offset_v
    stds[_SERIES] = stds[_POLAR] = _RESISTANCE_STD
    stds[_START_SLOW:] = max(abs(mean_c), _LEAST_LOAD_C) * (1.0 if starts_loaded else _RESTED_START_SHARE)
    covariance = np.diag(stds**2)
    covariance[_SERIES, _POLAR] = covariance[_POLAR, _SERIES] = accuracy.resistance_correlation * _RESISTANCE_STD**2
    return np.linalg.inv(covariance)


def fit_capacity(model: GaugeModel, rows: Floats) -> CapacityFit:
    """Fit the model's cell to the deepest discharge in a log's rows of features, or else to its largest charge."""
    _, rows = stretch_of(rows)
    accuracy = _TRAINED if model.is_trained else _UNTRAINED
    coldness, cold_factor = model.cell.coldness(rows[:, TEMPERATURE])
    tracked_scale = _tracked_scale(model, rows, cold_factor)
    inputs = circuit_inputs(rows)
    inputs[:, SERIES_PART - 1] *= tracked_scale
    segments = _Segment.array(_SEGMENTS)
    count = _fill_segments(rows, inputs, coldness, cold_factor, segments)
    segments = segments[:count]

    mean_c = segments["inputs"][:, SERIES_PART - 1].mean()
    posterior = _search(model, segments, _prior_precision(model, accuracy, rows[0, CURRENT], mean_c), accuracy.error_v)
    health = float(np.exp(posterior.log_health))
    drawn = float(np.ptp(segments["drawn"]))
    shape_error_soc = accuracy.shape_soc * max(posterior.misfit / _USUAL_MISFIT, 1.0) ** 0.5
    shape_std = shape_error_soc / max(drawn / health, _LEAST_SOC_SPAN)
    return CapacityFit(
        capacity_ah=model.capacity_ah * health,
        relative_std=math.hypot(posterior.log_health_std, accuracy.least_std, shape_std),
        resistance_scale=posterior.resistance_scale if model.is_trained else tracked_scale,
        start_soc=posterior.start_soc,
        drawn_ah=drawn * model.capacity_ah,
        misfit=posterior.misfit,
    )
