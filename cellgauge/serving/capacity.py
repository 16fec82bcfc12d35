"""The capacity and resistance that a whole log implies, by fitting the cell model to it.

For each pair of starting SoC and capacity on a grid, the resistances, the voltage offset and the
load before the log are linear, and are fitted under the model's priors. The grid's posterior gives
the capacity with its uncertainty, even where a flat curve leaves several answers open.
"""

from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Floats, Mask
from cellgauge._jit import inlined, kernel, vector_kernel
from cellgauge.features.ticks import (
    CURRENT,
    GAP_STD,
    RESISTANCE,
    RESISTANCE_AGE,
    STEP,
    TEMPERATURE,
    UNLOADED,
    USED,
    VOLTAGE,
)
from cellgauge.model.cell import COLD_POWERS, PARTS, RC_TIMES_S, SOC_KNOTS, circuit_inputs, locate
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.noise import REST_SHARE

_SEGMENTS = 32
_LINEAR = 5  # offset, series resistance, polarisation, and the two slow RC pairs' starting loads
_COARSE_STARTS, _COARSE_CAPACITIES, _ZOOMS, _ZOOM_POINTS = 14, 12, 3, 9
_TRAINED_ERROR_V, _UNTRAINED_ERROR_V = 0.002, 0.006  # the least that a segment's mean is off
_BLIND_GAP, _RECHARGE, _OTHER_PACK_V = 0.03, 0.25, 0.15
_DOUBLING_SAG_V = 0.15  # a sag that doubles the error
_CORRELATED = 3.0  # neighbouring segments share their errors


class CapacityFit(NamedTuple):
    capacity_ah: float
    relative_std: float
    resistance_scale: float  # against the model's, at like SoC and temperature
    start_soc: float
    drawn_ah: float  # between the log's fullest and emptiest points


@kernel
def _segments(rows: Floats, inputs: Floats, coldness: Floats, factor: Floats) -> Floats:
    """Means over stretches of equal charge and time: voltage, charge drawn, coldness, two start decays, inputs."""
    total_s, total_used = rows[:, STEP].sum() + 1e-9, np.abs(rows[:, USED]).sum() + 1e-9
    means, counts = np.zeros((_SEGMENTS, 5 + inputs.shape[1])), np.zeros(_SEGMENTS)
    progress, drawn, slow, slowest = 0.0, 0.0, 1.0, 1.0
    for n in range(len(rows)):
        progress += 0.5 * rows[n, STEP] / total_s + 0.5 * abs(rows[n, USED]) / total_used
        # The first tick stands alone: it is often the only one at rest.
        k = min(1 + int(progress * (_SEGMENTS - 1)), _SEGMENTS - 1) if n else 0
        drawn += rows[n, USED]
        slow, slowest = slow / (1 + rows[n, STEP] / RC_TIMES_S[2]), slowest / (1 + rows[n, STEP] / RC_TIMES_S[3])
        counts[k] += 1
        for j, value in enumerate((rows[n, VOLTAGE], drawn, coldness[n], slow, slowest)):
            means[k, j] += value
        for j in range(inputs.shape[1]):
            means[k, 5 + j] += inputs[n, j] * factor[n]
    return means[counts > 0] / counts[counts > 0].reshape(-1, 1)


@inlined
def _solve(gram: Floats, moment: Floats) -> float:
    """Solves in place by elimination, and returns moment . solution."""
    explained = 0.0
    for a in range(_LINEAR):
        explained += moment[a] ** 2 / gram[a, a]
        for b in range(a + 1, _LINEAR):
            ratio = gram[a, b] / gram[a, a]
            moment[b] -= ratio * moment[a]
            for c in range(b, _LINEAR):
                gram[b, c] -= ratio * gram[a, c]
    for a in range(_LINEAR - 1, -1, -1):
        for b in range(a + 1, _LINEAR):
            moment[a] -= gram[a, b] * moment[b]
        moment[a] /= gram[a, a]
    return explained


@vector_kernel
def _curves(table: Floats, segments: Floats) -> Floats:
    """Shape (segments, knots, 5): OCV, series sag, polarisation, and the sag of each unit starting load."""
    curves = np.zeros((len(segments), len(SOC_KNOTS), 5))
    for n in range(len(segments)):
        for k in range(len(SOC_KNOTS)):
            for j in range(PARTS):
                part = 0.0
                for power in range(COLD_POWERS - 1, -1, -1):
                    part = part * segments[n, 2] + table[k, power, j]
                curves[n, k, min(j, 2)] += part * (segments[n, 4 + j] if j else 1.0)
                if j >= PARTS - 2:
                    curves[n, k, j - 2] = part * segments[n, j - 2]
    return curves


@vector_kernel
def _grid(
    curves: Floats, segments: Floats, weights: Floats, priors: Floats, starts: Floats, log_healths: Floats
) -> tuple[Floats, Floats]:
    """The misfit, and the resistance scale, at each starting SoC and health."""
    misfit, scale = np.empty((len(starts), len(log_healths))), np.empty((len(starts), len(log_healths)))
    design, residual = np.ones((_LINEAR, len(segments))), np.empty(len(segments))
    gram, moment = np.zeros((_LINEAR, _LINEAR)), np.empty(_LINEAR)
    for s in range(len(starts)):
        for h in range(len(log_healths)):
            beyond, per_charge = 0.0, np.exp(-log_healths[h])
            for n in range(len(segments)):
                soc = starts[s] - segments[n, 1] * per_charge
                inside = min(soc, 1.0) if soc > 0 else 0.0
                beyond += ((soc - inside) / 0.01) ** 2
                k, share = locate(inside)
                root = weights[n] / (1 + 3 * max(0.0, 1 - inside / 0.15))  # cells differ most near empty
                for j in range(1, 5):
                    design[j, n] = -root * (curves[n, k, j] + share * (curves[n, k + 1, j] - curves[n, k, j]))
                ocv = curves[n, k, 0] + share * (curves[n, k + 1, 0] - curves[n, k, 0])
                design[0, n], residual[n] = root, root * (segments[n, 0] - ocv) - design[1, n] - design[2, n]
                beyond -= 2 * (root / weights[n] - 1) / _CORRELATED
            squares, series, polar = 0.0, 0.0, 0.0
            for n in range(len(segments)):
                squares, series, polar = squares + residual[n] ** 2, series + design[1, n], polar + design[2, n]
            for a in range(_LINEAR):
                total = 0.0
                for n in range(len(segments)):
                    total += design[a, n] * residual[n]
                moment[a] = total
                for b in range(a, _LINEAR):
                    total = priors[a, b]
                    for n in range(len(segments)):
                        total += design[a, n] * design[b, n]
                    gram[a, b] = total
            misfit[s, h] = squares - _solve(gram, moment) + beyond
            scale[s, h] = 1 + (series * moment[1] + polar * moment[2]) / (series + polar - 1e-12)
    return misfit, scale


@kernel
def _search(
    table: Floats, segments: Floats, priors: Floats, error_v: float, log_health: float, log_std: float
) -> tuple[float, float, float, float]:
    """Zooms in on the best pair. Returns log health, its standard deviation, the resistance scale and the start."""
    curves = _curves(table, segments)
    sags = np.abs(curves[:, len(SOC_KNOTS) // 2, 1]) + np.abs(curves[:, len(SOC_KNOTS) // 2, 2])
    weights = 1 / (np.sqrt(_CORRELATED) * error_v * (1 + sags / _DOUBLING_SAG_V))
    starts = np.linspace(0.05, 1, _COARSE_STARTS)
    logs = log_health + 3 * log_std * np.linspace(-1, 1, _COARSE_CAPACITIES)
    mean, variance, best_scale, best_start = log_health, log_std**2, 1.0, 1.0
    for zoom in range(_ZOOMS + 1):
        misfit, scale = _grid(curves, segments, weights, priors, starts, logs)
        # Where even the best pair fits badly, the model is worse than assumed, and says less.
        misfit /= max(1.0, misfit.min() * _CORRELATED / len(segments))
        misfit += ((logs - log_health) / log_std) ** 2
        posterior = np.exp(-0.5 * (misfit - misfit.min()))
        posterior /= posterior.sum()
        by_health, by_start = posterior.sum(axis=0), posterior.sum(axis=1)
        mean, best_start, best_scale = (by_health * logs).sum(), (by_start * starts).sum(), (posterior * scale).sum()
        variance = (by_health * (logs - mean) ** 2).sum() + (logs[1] - logs[0]) ** 2 / 12
        if zoom < _ZOOMS:
            reach = 3 * np.sqrt(variance) + (logs[1] - logs[0]) / 2
            start_reach = 3 * np.sqrt((by_start * (starts - best_start) ** 2).sum()) + 1.3 * (starts[1] - starts[0])
            logs = mean + reach * np.linspace(-1, 1, _ZOOM_POINTS)
            starts = np.linspace(max(best_start - start_reach, 0.0), min(best_start + start_reach, 1.0), _ZOOM_POINTS)
    return mean, float(np.sqrt(variance)), best_scale, best_start


def _one_discharge(rows: Floats) -> Floats:
    """Of a log with blind gaps or several cycles, the stretch that draws most."""
    if len(breaks := np.flatnonzero((rows[:, GAP_STD] > _BLIND_GAP) | _changes_pack(rows))):
        rows = max(filter(len, np.split(rows, breaks)), key=lambda part: float(part[1:, USED].sum())).copy()
        rows[0, USED] = rows[0, STEP] = 0
    drawn = np.cumsum(rows[:, USED])
    depth = drawn - np.minimum.accumulate(drawn)
    if (np.maximum.accumulate(drawn) - drawn).max() < _RECHARGE * depth.max() or depth.max() <= 0:
        return rows
    end = int(np.argmax(depth))
    return rows[int(np.argmin(drawn[: end + 1])) : end + 1]


def _changes_pack(rows: Floats) -> Mask:
    return (rows[:, GAP_STD] > 0) & (np.diff(rows[:, UNLOADED], prepend=np.inf) > _OTHER_PACK_V)


def _tracked_scale(model: GaugeModel, rows: Floats, factor: Floats) -> float:
    """An untrained model's series resistance is only typical, so the tracked impedance sizes it."""
    if model.is_trained or not (fresh := rows[:, RESISTANCE_AGE] < 0.5).any():
        return 1.0
    return float(np.clip(np.median((rows[:, RESISTANCE] / factor)[fresh]) / model.features.typical_real[1], 0.3, 30))


def fit_capacity(model: GaugeModel, rows: Floats, log_std: float = 0.3) -> CapacityFit:
    """`log_std` is the prior's width around the model's capacity."""
    rows = _one_discharge(rows)
    inputs = circuit_inputs(rows)
    coldness, factor = model.cell.coldness(rows[:, TEMPERATURE])
    tracked = _tracked_scale(model, rows, factor)
    inputs[:, 0] *= tracked
    segments = _segments(rows, inputs, coldness, factor)
    loaded = abs(rows[0, CURRENT]) > REST_SHARE * model.duty.load_c
    start_c = max(abs(segments[:, 5].mean()), 1e-3) * (1.0 if loaded else 0.03)
    offset_v = 0.003 if model.is_trained else model.noise.voltage_offset_v
    priors = np.diag(np.array([offset_v, 0.6, 0.6, start_c, start_c]) ** 2)
    priors[1, 2] = priors[2, 1] = (0.9 if model.is_trained else 0.3) * 0.6**2
    error_v = _TRAINED_ERROR_V if model.is_trained else _UNTRAINED_ERROR_V
    log_health, std, scale, start = _search(
        model.cell.table, segments, np.linalg.inv(priors), error_v, np.log(model.soh), log_std
    )
    drawn_ah = float(np.ptp(segments[:, 1])) * model.capacity_ah
    # No fit knows the charge better than the current sensor does, or than its curve fits the cell.
    std = float(np.hypot(std, 0.01 if model.is_trained else 0.07))
    return CapacityFit(
        model.capacity_ah * float(np.exp(log_health)), std, scale if model.is_trained else tracked, start, drawn_ah
    )
