"""The life filter's prediction.

    LIFE_SOC <- LIFE_SOC - (used - OFFSET_C hours) COUNT_SCALE

The SoC is counted at every tick. The covariance is carried forward only once for each window of ticks, just before the
filter takes a reading.
"""

import numpy as np

from cellgauge._portable import portable
from cellgauge.features.row import FeatureRow
from cellgauge.gauge.kalman import add_to_first_state, couple_first_state, decay
from cellgauge.gauge.life.states import (
    COUNT_SCALE,
    DIFFUSION,
    DIFFUSION_STD,
    LIFE_SOC,
    OFFSET_C,
    OFFSET_STD_C,
    OWN_CURVE,
    RESISTANCE,
    LifeState,
)
from cellgauge.gauge.model_constants import OWN_CURVE_POINTS, ModelConstants
from cellgauge.gauge.numerics import compensated_sum
from cellgauge.gauge.soc.cell import rc_retention_of
from cellgauge.model.cell import RC_PAIRS

DIFFUSION_S = 1500.0  # Lithium takes about this long to spread through an electrode's particles.
HYSTERESIS_SPAN = 0.04  # The hysteresis changes sides, by a factor of e, within this much charge.
DAY_S = 86_400.0

# Each walk is a standard deviation, which is reached once the rated capacity has gone in or out, or else in a day.
COUNT_WALK = 0.004
CAPACITY_WALK = 0.005
CAPACITY_WALK_DAILY = 0.002
OFFSET_WALK_DAILY_C = 0.0003
RESISTANCE_WALK = 0.05
RESISTANCE_WALK_DAILY = 0.1  # The weather moves the resistance too, and no sensor tells all of that.
CURVE_SPAN = 40.0  # Wear changes a cell's own curve within this much charge.
DOUBTED_WALK_DAILY = 1.0  # This is the SoC's walk while the count is impossible, which lets the voltage lead.
DOUBT_S = 3600.0  # That doubt fades within this time.
SPANNED_CHARGE = 400.0  # The ends of the curve are forgotten over this much charge, as wear moves them.
ANCHOR_SPAN = 4.0  # An anchor's worth is lost within this much charge, or within ANCHOR_S.
ANCHOR_S = 7 * DAY_S


@portable
def count_tick(life: LifeState, model: ModelConstants, row: FeatureRow) -> None:
    """Count one tick's charge, and add its readings to the window."""
    x = life.x
    window = life.window
    drawn = row.used - x[OFFSET_C] * life.measured_s / 3600
    add_to_first_state(life, -drawn * x[COUNT_SCALE])
    window.seconds += row.step_s
    window.measured_s += life.measured_s
    window.used += row.used
    window.moved += abs(drawn)
    window.count_variance += row.gap_std**2
    window.ticks += 1
    window.voltage_v += row.voltage
    window.current_c += row.current
    mean_c = 3600 * row.used / row.step_s
    for pair in range(RC_PAIRS):
        life.rc_current_c[pair] = mean_c + (life.rc_current_c[pair] - mean_c) * rc_retention_of(model, row, pair)
        window.rc_current_c[pair] += life.rc_current_c[pair]


@portable
def window_charge(life: LifeState) -> float:
    """Return the charge that was really drawn in the window."""
    return float(life.window.used - life.x[OFFSET_C] * life.window.measured_s / 3600)


@portable
def follow_slow_inputs(life: LifeState) -> None:
    """Carry forward by one window all that follows from the current alone."""
    seconds = life.window.seconds
    drawn = window_charge(life)
    life.diffusion_c += (1 - np.exp(-seconds / DIFFUSION_S)) * (3600 * drawn / seconds - life.diffusion_c)
    life.hysteresis += abs(drawn) / (abs(drawn) + HYSTERESIS_SPAN) * ((drawn < 0) - life.hysteresis)
    life.cycles, life.cycles_carry = compensated_sum(life.cycles, life.cycles_carry, max(drawn, 0.0))
    lost_share = life.window.moved / ANCHOR_SPAN + seconds / ANCHOR_S
    life.unanchored += lost_share / (1 + lost_share) * (1 - life.unanchored)
    narrowing = life.window.moved / SPANNED_CHARGE
    life.lowest_soc = min(life.lowest_soc + narrowing, life.x[LIFE_SOC])
    life.highest_soc = max(life.highest_soc - narrowing, life.x[LIFE_SOC])
    life.count_doubt /= 1 + min(seconds, DOUBT_S) / DOUBT_S
    life.trusted_s += seconds


@portable
def predict_life(life: LifeState, model: ModelConstants) -> None:
    """Carry the covariance forward by one window.

    The Jacobian has F[LIFE_SOC, COUNT_SCALE] = -drawn and F[LIFE_SOC, OFFSET_C] = hours COUNT_SCALE.
    """
    x = life.x
    p = life.p
    window = life.window
    drawn = window_charge(life)
    per_offset = window.measured_s / 3600 * x[COUNT_SCALE]
    couple_first_state(life, OFFSET_C, per_offset, COUNT_SCALE, -drawn)

    moved = window.moved
    days = window.seconds / DAY_S
    p[LIFE_SOC, LIFE_SOC] += COUNT_WALK**2 * moved + window.count_variance * x[COUNT_SCALE] ** 2
    p[LIFE_SOC, LIFE_SOC] += (DOUBTED_WALK_DAILY * life.count_doubt) ** 2 * min(days, DOUBT_S / DAY_S)
    capacity_walk = x[COUNT_SCALE] ** 2 * (CAPACITY_WALK**2 * moved + CAPACITY_WALK_DAILY**2 * days)
    p[COUNT_SCALE, COUNT_SCALE] += capacity_walk
    life.prior_variance += capacity_walk
    p[OFFSET_C, OFFSET_C] += min(OFFSET_WALK_DAILY_C**2 * days, OFFSET_STD_C**2)
    resistance_walk = RESISTANCE_WALK**2 * moved + RESISTANCE_WALK_DAILY**2 * min(days, 1.0)
    if p[RESISTANCE, RESISTANCE] < x[RESISTANCE] ** 2:  # A pack may rest for years, and the variance must stay sane.
        p[RESISTANCE, RESISTANCE] += x[RESISTANCE] ** 2 * resistance_walk

    retention = 1 / (1 + moved / CURVE_SPAN)
    decay(life, DIFFUSION, retention, DIFFUSION_STD**2)
    for k in range(OWN_CURVE_POINTS):
        decay(life, OWN_CURVE + k, retention, model.own_curve_std_v[k] ** 2)
    follow_slow_inputs(life)
