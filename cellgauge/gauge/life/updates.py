"""The life filter's measurement updates: by a window's mean voltage, by the learned SoC, and by a rest.

    voltage = OCV(LIFE_SOC) + OWN_CURVE(LIFE_SOC) + SENSOR_BIAS_V + HYSTERESIS_V hysteresis
              - RESISTANCE sag - DIFFUSION diffusion_c

What this equation misses is the same for as long as the SoC and the load stay the same. So a window counts only as a
*share* of one independent reading, which grows with the charge that has moved, the time, and the change of load. That
is why LFP's plateau, or a week at one voltage, cannot make the filter sure.
"""

from typing import NamedTuple

import numpy as np

from cellgauge._portable import portable
from cellgauge.gauge.kalman import OUTLIER_VARIANCES, clear_jacobian, update
from cellgauge.gauge.life.charger import LEAST_CHARGE_C
from cellgauge.gauge.life.prediction import window_charge
from cellgauge.gauge.life.states import (
    COUNT_SCALE,
    DIFFUSION,
    HYSTERESIS_V,
    LIFE_SOC,
    LIFE_STATES,
    OFFSET_C,
    OWN_CURVE,
    RESISTANCE,
    SENSOR_BIAS_V,
    LifeState,
)
from cellgauge.gauge.model_constants import OWN_CURVE_POINTS, ModelConstants
from cellgauge.gauge.numerics import SURE_STDS, TINY, clamp, table_index
from cellgauge.gauge.soc.cell import Conditions, Parts, ocv_at, parts_at, soc_at_ocv, terminal_v, transfer_current_c
from cellgauge.model.cell import FAST, FASTEST, SLOW, SLOWEST

# One independent reading's error is made of these parts.
READING_STD_V = 0.006
SAG_STD = 0.3  # This share of the sag is wrong.
DIFFUSION_STD_V = 0.03  # Slow diffusion adds this error for each C of the current's long-run mean.
TURNING_STD_V = 0.03  # Up to half of this error is added while the hysteresis changes sides.
DETAIL_SOC = 0.01  # The curve's fine detail is shifted along the SoC by this much from the model's.
REBOUND_SOC = 0.05  # That shift grows by this near empty, where a resting voltage springs back above the curve.
NEAR_EMPTY = 0.2
BEND_WEIGHT = 1.4  # The curve's bend across the SoC's uncertainty counts with this weight.

# A reading is independent of the last one after this much charge, this time, or this change of the load.
NEW_CHARGE = 0.05
NEW_S = 3600.0
NEW_LOAD_C = 1.5

LINEARISED_STDS = 3**0.5  # The curve's slope is a secant between the SoC's outer sigma points.
LEAST_LINEARISED_SOC = 0.02
RESTING_STD_C = 0.003  # A pack that seems to rest for an hour may really be charged by a current of this size.
LEARNED_SPAN = 0.5  # The errors of the regressor's SoC last for this much charge.
LEARNED_STDS = 2.0  # They are this many times the error map, which was measured on the training logs' own packs.


class Comparison(NamedTuple):
    """A window's mean voltage, beside what the filter expects of it."""

    innovation_v: float
    noise_variance: float  # of one independent reading
    open_circuit_v: float  # the voltage with all that the filter knows of the sag and of the sensor taken out


@portable
def own_curve_v(life: LifeState, soc: float) -> float:
    """Return how far this cell's OCV lies above the model's."""
    position = clamp(soc, 0.0, 1.0) * (OWN_CURVE_POINTS - 1)
    k = table_index(position, OWN_CURVE_POINTS - 2)
    below_v = life.x[OWN_CURVE + k]
    return float(below_v + (position - k) * (life.x[OWN_CURVE + k + 1] - below_v))


@portable
def curve_shift_at(soc: float) -> float:
    """Return by how much SoC the curve may be wrong here, beyond what the filter can learn of it."""
    return DETAIL_SOC + REBOUND_SOC * clamp(1 - soc / NEAR_EMPTY, 0.0, 1.0)


@portable
def window_drive(life: LifeState, conditions: Conditions) -> Parts:
    """Return what multiplies each resistance to give the window's mean sag. The OCV is left out."""
    window = life.window
    factor = conditions.resistance_factor
    per_tick = 1 / window.ticks
    offset_c = life.x[OFFSET_C]
    current_c = per_tick * window.current_c - offset_c
    return Parts(
        ocv=0.0,
        series=factor * current_c,
        transfer=factor * transfer_current_c(current_c),
        fastest=factor * (per_tick * window.rc_current_c[FASTEST] - offset_c),
        fast=factor * (per_tick * window.rc_current_c[FAST] - offset_c),
        slow=factor * (per_tick * window.rc_current_c[SLOW] - offset_c),
        slowest=factor * (per_tick * window.rc_current_c[SLOWEST] - offset_c),
    )


@portable
def compare_window(life: LifeState, model: ModelConstants, conditions: Conditions) -> Comparison:
    """Predict the window's mean voltage, and write its Jacobian into `life.h`.

    The slope against the SoC is that of the model's curve alone. With the learned curve's slope in it, the filter
    would seem to learn the SoC from what it had itself put there.
    """
    x = life.x
    h = life.h
    window = life.window
    soc = x[LIFE_SOC] + (window.ticks - 1) / (2 * window.ticks) * window_charge(life) * x[COUNT_SCALE]
    span = clamp(LINEARISED_STDS * np.sqrt(max(life.p[LIFE_SOC, LIFE_SOC], 0.0)), LEAST_LINEARISED_SOC, 0.5)
    low_soc = max(soc - span, min(soc - LEAST_LINEARISED_SOC, 0.0))
    high_soc = min(soc + span, max(soc + LEAST_LINEARISED_SOC, 1.0))
    low_v = ocv_at(model, low_soc, conditions.coldness)
    slope_v = (ocv_at(model, high_soc, conditions.coldness) - low_v) / (high_soc - low_soc)
    parts = parts_at(model, soc, conditions.coldness)
    bend_v = low_v + slope_v * (soc - low_soc) - parts.ocv
    # `terminal_v` adds each part times its drive, so a positive drive gives the sag with a positive sign.
    sag_v = terminal_v(parts, window_drive(life, conditions)) - parts.ocv

    position = clamp(soc, 0.0, 1.0) * (OWN_CURVE_POINTS - 1)
    point = table_index(position, OWN_CURVE_POINTS - 2)
    clear_jacobian(life)
    h[RESISTANCE] = -sag_v
    h[DIFFUSION] = -life.diffusion_c
    h[HYSTERESIS_V] = life.hysteresis
    h[SENSOR_BIAS_V] = 1.0
    h[OWN_CURVE + point] = 1 - (position - point)
    h[OWN_CURVE + point + 1] = position - point

    open_circuit_v = window.voltage_v / window.ticks
    for k in range(RESISTANCE, OWN_CURVE):
        open_circuit_v -= h[k] * x[k]
    variance = READING_STD_V**2 + (SAG_STD * x[RESISTANCE] * sag_v) ** 2 + (DIFFUSION_STD_V * life.diffusion_c) ** 2
    variance += TURNING_STD_V**2 * life.hysteresis * (1 - life.hysteresis)
    innovation_v = open_circuit_v - parts.ocv - own_curve_v(life, soc)

    # A voltage that is far off points to a distant SoC, and the local slope says nothing of the way there.
    if innovation_v**2 > SURE_STDS**2 * (variance + predicted_variance(life, RESISTANCE)):
        distance = soc_at_ocv(model, parts.ocv + innovation_v) - soc_at_ocv(model, parts.ocv)
        slope_v = abs(innovation_v) / (abs(distance) + TINY)
    h[LIFE_SOC] = max(slope_v, 0.0)
    variance += (curve_shift_at(soc) * slope_v) ** 2 + (BEND_WEIGHT * bend_v) ** 2
    return Comparison(innovation_v, variance * conditions.error_factor**2, open_circuit_v)


@portable
def predicted_variance(life: LifeState, first: int) -> float:
    """Return h P h', which is the variance of the predicted reading, from the states at and after `first`.

    The states from RESISTANCE on are those of the circuit, so that `first` leaves out the SoC and its count.
    """
    variance = 0.0
    for j in range(first, LIFE_STATES):
        if life.h[j] != 0:
            below_diagonal = 0.0
            for k in range(first, j):
                below_diagonal += life.p[j, k] * life.h[k]
            variance += life.h[j] * (2 * below_diagonal + life.p[j, j] * life.h[j])
    return max(variance, 0.0)


@portable
def independent_share(life: LifeState) -> float:
    """Return the share of one independent reading that this window counts as."""
    window = life.window
    change_c = abs(window.current_c / window.ticks - life.last_current_c)
    share = window.moved / NEW_CHARGE + window.seconds / NEW_S + change_c / NEW_LOAD_C
    return float(min(share + life.count_doubt, 1.0))


@portable
def update_by_learned_soc(life: LifeState, learned_soc: float, error: float) -> None:
    """Correct the states by the regressor's SoC, whose error map gives `error`. At rest it tells nothing new."""
    share = max(window_charge(life), 0.0) / LEARNED_SPAN + TINY
    clear_jacobian(life)
    life.h[LIFE_SOC] = 1.0
    update(life, learned_soc - life.x[LIFE_SOC], (LEARNED_STDS * error) ** 2 / share, OUTLIER_VARIANCES)


@portable
def update_by_rest(life: LifeState) -> None:
    """Lower the estimated offset if it exceeds the sensor's reading on a resting pack.

    Such an offset would mean that the pack is really being charged, which is rare. A small hidden load is common, so a
    reading above the offset proves nothing. Only the voltage can raise the offset.
    """
    window = life.window
    reading_c = window.current_c / window.ticks
    if abs(reading_c) < LEAST_CHARGE_C and reading_c < life.x[OFFSET_C]:
        clear_jacobian(life)
        life.h[OFFSET_C] = 1.0
        variance = RESTING_STD_C**2 * max(NEW_S / (window.measured_s + TINY), 1.0)
        update(life, reading_c - life.x[OFFSET_C], variance, OUTLIER_VARIANCES)
