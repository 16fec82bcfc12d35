"""Reduces a discharge to a few dozen segments, each of which holds the means over a run of ticks.

The means are in the whole pack's volts and amperes, so that a pack of any size can be tried on them.
"""

import math
from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Floats, Integers
from cellgauge.analysis.outline import has_current
from cellgauge.features.row import CURRENT, STEP, TEMPERATURE, USED, VOLTAGE
from cellgauge.gauge.soc.cell import circuit_inputs
from cellgauge.model.cell import RC_TIMES_S, SLOW

SEGMENTS = 24  # This many are enough to follow a curve's shape.
LAG_TICKS = 3  # A change is measured over this many ticks, which outlasts any lag between the two sensors.
_TIME_SHARE = 0.25  # Time has this weight in the division into segments, and charge has the rest.
_LAST_TICKS = 3  # The last ticks form a segment of their own, because they may be the only ones at rest.
_CHARGED_SHARE = 0.5  # In a charge, the pack ends fuller by at least this share of all that the count spans.
_LEAST_LOG_STD = 0.08  # The logarithm of a measured resistance is never surer than this.
_WORKING_SHARE = 0.25  # The pack is working while it gives this share of its usual load.
# In a log without a current, the voltage of a cell shows when the load begins and ends.
_TAKE_OFF_FALL_V = 0.04
_LANDING_RISE_V = 0.08
_SMOOTHING_TICKS = 5
_CHARGING_RISE_V = 0.02
_SHORTEST_CHARGE_S = 900.0  # A briefer climb may be the recovery from a load.


class Segments(NamedTuple):
    """One discharge. Each array has a row for each segment, and the other fields describe the whole discharge."""

    first_ticks: Integers  # the tick at which each segment begins
    tick_counts: Floats
    voltage_v: Floats
    drawn_ah: Floats  # since the first tick
    temperature_c: Floats
    inputs_a: Floats  # the current through each resistance of the circuit, with shape (segments, resistances)
    earlier_shares: Floats  # the share of the load before the log that is still in each of the two slow RC pairs
    load_a: float  # the mean current while the pack works
    roughness: float  # the standard deviation of that current over its mean; NaN if unknown
    starts_loaded: bool
    resistance_ohm: float  # as a quick change of the load shows it
    resistance_log_std: float  # infinite if the load never changed quickly
    has_current: bool  # Without a measured current, the load is taken as 1 C while the voltage shows any load.

    @property
    def is_charge(self) -> bool:
        """Whether the pack is charged here, which is fitted in place of a discharge if the log has none."""
        return bool(self.drawn_ah[-1] < -_CHARGED_SHARE * np.ptp(self.drawn_ah))


def _with_current(rows: Floats, current_c: Floats) -> Floats:
    rows = rows.copy()
    rows[:, CURRENT] = current_c
    rows[:, USED] = current_c * rows[:, STEP] / 3600
    return rows


def _with_guessed_load(rows: Floats) -> Floats:
    """Return a copy of the rows with a load of 1 C, from the first fall of the voltage to its last recovery.

    If the voltage climbs through both halves of a long stretch, the pack is taken to be charged at 1 C throughout.
    """
    voltage_v = rows[:, VOLTAGE]
    rises_v = np.diff(voltage_v[[0, len(rows) // 2, -1]])
    if rows[1:, STEP].sum() > _SHORTEST_CHARGE_S and rises_v.min() > _CHARGING_RISE_V:
        return _with_current(rows, np.full(len(rows), -1.0))
    padded_v = np.pad(voltage_v, _SMOOTHING_TICKS // 2, "edge")
    smooth_v = np.convolve(padded_v, np.full(_SMOOTHING_TICKS, 1 / _SMOOTHING_TICKS), "valid")

    has_fallen = np.maximum.accumulate(voltage_v < np.maximum.accumulate(voltage_v) - _TAKE_OFF_FALL_V)
    start = int(np.argmax(has_fallen))
    is_step = voltage_v[max(start - LAG_TICKS, 0)] - smooth_v[min(start + 1, len(rows) - 1)] > _TAKE_OFF_FALL_V
    # A gradual fall means that the load was already on when the log began.
    starts_loaded = has_fallen.any() and not is_step

    stays_recovered = np.minimum.accumulate((voltage_v > smooth_v.min() + _LANDING_RISE_V)[::-1])[::-1]
    has_landed = stays_recovered & (np.arange(len(rows)) > smooth_v.argmin())

    return _with_current(rows, 1.0 * ((has_fallen | starts_loaded) & ~has_landed))


def quick_resistance(rows: Floats, first_ticks: Integers) -> tuple[Floats, Floats]:
    """Return each stretch's resistance in volts per C, and the standard deviation of its logarithm.

    A stretch runs from one of `first_ticks` to the next. Its resistance is the slope of a regression of the voltage's
    quick falls on the current's quick rises. The deviation is infinite where the two are unrelated.
    """
    fall_v, rise_c = np.zeros((2, len(rows)))
    fall_v[LAG_TICKS:] = rows[:-LAG_TICKS, VOLTAGE] - rows[LAG_TICKS:, VOLTAGE]
    rise_c[LAG_TICKS:] = rows[LAG_TICKS:, CURRENT] - rows[:-LAG_TICKS, CURRENT]
    terms = np.array([np.ones(len(rows)), fall_v, rise_c, fall_v**2, rise_c**2, fall_v * rise_c])
    count, sum_v, sum_c, sum_vv, sum_cc, sum_vc = np.add.reduceat(terms, first_ticks, axis=1)
    scatter_vv = sum_vv - sum_v * sum_v / count + 1e-12
    scatter_cc = sum_cc - sum_c * sum_c / count + 1e-12
    scatter_vc = sum_vc - sum_v * sum_c / count
    is_usable = (scatter_vc > 0) & (count > 2 * LAG_TICKS)
    r_squared = np.where(is_usable, scatter_vc**2 / (scatter_vv * scatter_cc), 0.0).clip(0, 1)
    # Noise on the current flattens the slope, by at most the share that the regression leaves unexplained. The result
    # makes up for a part of that, and its variance covers the doubt.
    resistance = np.maximum(scatter_vc / scatter_cc, 1e-9) / np.maximum(r_squared, 0.1) ** 0.25
    with np.errstate(divide="ignore"):
        variance = (1 - r_squared) / r_squared * LAG_TICKS / count + (np.log(r_squared) / 2) ** 2
    return resistance, np.sqrt(variance + _LEAST_LOG_STD**2)


def _since_first_tick(steps: Floats) -> Floats:
    """Return the running sum of the steps, without the step that led to the first tick."""
    return np.asarray(np.cumsum(steps) - steps[0])


def _first_ticks(rows: Floats, time_s: Floats) -> Integers:
    """Return where each segment begins. The first tick and the last few stand alone, since they may be at rest."""
    moved = _since_first_tick(np.abs(rows[:, USED]))
    progress = _TIME_SHARE * time_s / (time_s[-1] + 1e-9) + (1 - _TIME_SHARE) * moved / (moved[-1] + 1e-12)
    edges = np.searchsorted(progress, np.arange(1, SEGMENTS - 2) / (SEGMENTS - 2) * progress[-1])
    return np.unique(np.concatenate([(0, 1, len(rows) - _LAST_TICKS), edges]).clip(0, len(rows) - 1))


def segments_of(rows: Floats, cells: int, capacity_ah: float, first_ticks: Integers | None = None) -> Segments:
    """Return the segments of one discharge.

    `cells` and `capacity_ah` are the size of the pack for which `rows` were computed. Give `first_ticks` to divide the
    rows exactly as another version of the same discharge was divided.
    """
    is_measured = has_current(rows)
    if not is_measured:
        rows = _with_guessed_load(rows)
    time_s = _since_first_tick(rows[:, STEP])
    if first_ticks is None:
        first_ticks = _first_ticks(rows, time_s)

    tick_counts = np.diff(first_ticks, append=len(rows)).astype(float)
    drawn = _since_first_tick(rows[:, USED])
    earlier_shares = np.exp(-time_s[:, None] / RC_TIMES_S[SLOW:])
    columns = rows[:, VOLTAGE], drawn, rows[:, TEMPERATURE], earlier_shares, circuit_inputs(rows)
    means = np.add.reduceat(np.column_stack(columns), first_ticks) / tick_counts[:, None]

    # The usual load is the mean of the current weighted by the current itself, so that rests do not count.
    sizes_c = np.abs(rows[:, CURRENT])
    working_c = sizes_c[sizes_c >= _WORKING_SHARE * (sizes_c @ sizes_c) / (sizes_c.sum() + 1e-12)]
    load_c = float(working_c.mean()) if len(working_c) else 0.0
    shows_roughness = load_c and is_measured and len(working_c) > SEGMENTS
    (resistance,), (log_std,) = quick_resistance(rows, first_ticks[:1])
    return Segments(
        first_ticks=first_ticks,
        tick_counts=tick_counts,
        voltage_v=means[:, 0] * cells,
        drawn_ah=means[:, 1] * capacity_ah,
        temperature_c=means[:, 2],
        earlier_shares=means[:, 3:5],
        inputs_a=means[:, 5:] * capacity_ah,
        load_a=load_c * capacity_ah,
        roughness=float(working_c.std()) / load_c if shows_roughness else math.nan,
        starts_loaded=bool(sizes_c[0] > _WORKING_SHARE * load_c > 0),
        resistance_ohm=float(resistance) * cells / capacity_ah,
        resistance_log_std=float(log_std),
        has_current=is_measured,
    )
