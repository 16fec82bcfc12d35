"""A discharge as a few dozen means, in the whole pack's units, so that any pack can be tried on it."""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Floats, Integers
from cellgauge.features.row import CURRENT, GAP_STD, HELD, STEP, TEMPERATURE, UNLOADED, USED, VOLTAGE
from cellgauge.features.stream import MAX_STEP_S
from cellgauge.gauge.soc.cell import circuit_inputs
from cellgauge.model.cell import RC_TIMES_S, SLOW

SEGMENTS = 24  # enough to follow a curve's shape
LAG_TICKS = 3  # a change is taken over this long, which outlasts a lag between the two sensors
_TIME_SHARE, _LAST_TICKS = 0.25, 3  # segments are mostly of equal charge; the last ticks may be the only rested ones
_BLIND_GAP = 0.03  # a gap that may hide more charge than this breaks the count
_RECHARGE = 0.25  # a log that puts back this share of its depth holds several cycles
_OTHER_PACK_V = 0.15  # no pack recovers more than this over a gap
_LEAST_LOG_STD = 0.08  # of a measured resistance
_TAKE_OFF_V, _LANDING_V, _MEAN_TICKS = 0.04, 0.08, 5  # without a current: how far a load moves the voltage
_WORKING_SHARE = 0.25  # of the heavier currents


class Segments(NamedTuple):
    first: Integers  # tick of each
    ticks: Floats
    voltage_v: Floats
    drawn_ah: Floats
    temperature_c: Floats
    inputs_a: Floats  # shape (segments, resistances): the current through each
    earlier: Floats  # shape (segments, 2): the share of the load before the log that is still in each slow RC pair
    load_a: float  # the mean while it works
    roughness: float  # of that load
    starts_loaded: bool
    resistance_ohm: float  # to a quick change of load
    resistance_log_std: float  # infinite if there was none
    has_current: bool  # without one, the load is taken as 1 C while the voltage shows any


def _one_discharge(rows: Floats) -> slice:
    """Of a log with blind gaps or several cycles, the stretch that draws most."""
    is_fuller = (rows[:, GAP_STD] > 0) & (np.diff(rows[:, UNLOADED], prepend=np.inf) > _OTHER_PACK_V)
    edges = [0, *(1 + np.flatnonzero(((rows[:, GAP_STD] > _BLIND_GAP) | is_fuller)[1:])).tolist(), len(rows)]
    drawn = np.cumsum(rows[:, USED])
    start, stop = max(pairwise(edges), key=lambda it: (drawn[it[1] - 1] - drawn[it[0]], it[1] - it[0]))
    depth = (drawn := drawn[start:stop]) - np.minimum.accumulate(drawn)
    if (np.maximum.accumulate(drawn) - drawn).max() < _RECHARGE * depth.max() or depth.max() <= 0:
        return slice(start, stop)
    end = int(np.argmax(depth))
    return slice(start + int(np.argmin(drawn[: end + 1])), start + end + 1)


def discharge_rows(rows: Floats) -> tuple[slice, Floats]:
    """Where one discharge lies, and its rows without the gap before it."""
    if (rows := rows[span := _one_discharge(rows)])[0, GAP_STD] > 0:
        rows = rows.copy()
        rows[0, USED] = rows[0, STEP] = 0
    return span, rows


def _with_guessed_load(rows: Floats) -> Floats:
    """From the first fall of the voltage to its last recovery."""
    voltage, rows = rows[:, VOLTAGE], rows.copy()
    mean = np.convolve(np.pad(voltage, _MEAN_TICKS // 2, "edge"), np.full(_MEAN_TICKS, 1 / _MEAN_TICKS), "valid")
    has_fallen = np.maximum.accumulate(voltage < np.maximum.accumulate(voltage) - _TAKE_OFF_V)
    start = int(np.argmax(has_fallen))
    is_step = voltage[max(start - LAG_TICKS, 0)] - mean[min(start + 1, len(rows) - 1)] > _TAKE_OFF_V
    is_rested = np.minimum.accumulate((voltage > mean.min() + _LANDING_V)[::-1])[::-1] & (
        np.arange(len(rows)) > mean.argmin()
    )
    rows[:, CURRENT] = (has_fallen | (has_fallen.any() and not is_step)) & ~is_rested
    rows[:, USED] = rows[:, CURRENT] * rows[:, STEP] / 3600
    return rows


def quick_resistance(rows: Floats, first: Integers) -> tuple[Floats, Floats]:
    """In volts per C, of each stretch from these ticks on; and the deviation of its logarithm."""
    step_v, step_c = np.zeros((2, len(rows)))
    step_v[LAG_TICKS:] = rows[:-LAG_TICKS, VOLTAGE] - rows[LAG_TICKS:, VOLTAGE]
    step_c[LAG_TICKS:] = rows[LAG_TICKS:, CURRENT] - rows[:-LAG_TICKS, CURRENT]
    products = np.array([np.ones(len(rows)), step_v, step_c, step_v**2, step_c**2, step_v * step_c])
    count, v, c, vv, cc, vc = np.add.reduceat(products, first, axis=1)
    vv, cc, vc = vv - v * v / count + 1e-12, cc - c * c / count + 1e-12, vc - v * c / count
    explained = np.where((vc > 0) & (count > 2 * LAG_TICKS), vc**2 / (vv * cc), 0.0).clip(0, 1)
    # Noise on the current flattens the slope, by at most the share that is unexplained.
    with np.errstate(divide="ignore"):
        variance = (1 - explained) / explained * LAG_TICKS / count + (np.log(explained) / 2) ** 2
    return np.maximum(vc / cc, 1e-9) / np.maximum(explained, 0.1) ** 0.25, np.sqrt(variance + _LEAST_LOG_STD**2)


def segments_of(rows: Floats, cells: int, capacity_ah: float, first: Integers | None = None) -> Segments:
    """`rows` are of one discharge, and were made for a pack of this size."""
    if not (has_current := bool(rows[-1, HELD] < MAX_STEP_S)):
        rows = _with_guessed_load(rows)
    time_s, moved, drawn = (np.cumsum(it) - it[0] for it in (rows[:, STEP], np.abs(rows[:, USED]), rows[:, USED]))
    if first is None:
        progress = _TIME_SHARE * time_s / (time_s[-1] + 1e-9) + (1 - _TIME_SHARE) * moved / (moved[-1] + 1e-12)
        edges = np.searchsorted(progress, np.arange(1, SEGMENTS - 2) / (SEGMENTS - 2) * progress[-1])
        first = np.unique(np.concatenate([(0, 1, len(rows) - _LAST_TICKS), edges]).clip(0, len(rows) - 1))
    ticks = np.diff(first, append=len(rows)).astype(float)
    earlier = np.exp(-time_s[:, None] / RC_TIMES_S[SLOW:])
    columns = rows[:, VOLTAGE], drawn, rows[:, TEMPERATURE], earlier, circuit_inputs(rows)
    means = np.add.reduceat(np.column_stack(columns), first) / ticks[:, None]
    sizes_c = np.abs(rows[:, CURRENT])
    working_c = sizes_c[sizes_c >= _WORKING_SHARE * (sizes_c @ sizes_c) / (sizes_c.sum() + 1e-12)]
    load_c = float(working_c.mean()) if len(working_c) else 0.0
    (resistance,), (log_std,) = quick_resistance(rows, first[:1])
    return Segments(
        first=first,
        ticks=ticks,
        voltage_v=means[:, 0] * cells,
        drawn_ah=means[:, 1] * capacity_ah,
        temperature_c=means[:, 2],
        earlier=means[:, 3:5],
        inputs_a=means[:, 5:] * capacity_ah,
        load_a=load_c * capacity_ah,
        roughness=float(working_c.std()) / load_c if load_c and has_current and len(working_c) > SEGMENTS else math.nan,
        starts_loaded=bool(sizes_c[0] > _WORKING_SHARE * load_c > 0),
        resistance_ohm=float(resistance) * cells / capacity_ah,
        resistance_log_std=float(log_std),
        has_current=has_current,
    )
