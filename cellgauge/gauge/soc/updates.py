"""The filter's measurement updates, one for each reading.

Each update predicts its reading from the states, writes the Jacobian of that prediction into `ekf.h`, and passes the
innovation and the variance of the reading's white noise to `kalman.update`.
"""

from typing import NamedTuple

import numpy as np

from cellgauge._portable import portable
from cellgauge.features.row import FIRST_300S, MIDDLE_BIN, FeatureRow
from cellgauge.gauge.kalman import OUTLIER_VARIANCES, clear_jacobian, update
from cellgauge.gauge.model_constants import ModelConstants, NoiseConstants
from cellgauge.gauge.numerics import clamp, is_measured
from cellgauge.gauge.soc.cell import Conditions, error_std, parts_at, polarisation_v, terminal_v
from cellgauge.gauge.soc.drive import drive_of
from cellgauge.gauge.soc.states import (
    BIAS_V,
    GAIN,
    LEARNED_BIAS,
    LEARNED_ERROR,
    LEAST_GAIN,
    LEAST_POLAR,
    LEAST_SERIES,
    MOST_GAIN,
    MOST_RESISTANCE,
    OFFSET,
    POLAR,
    RC_SLOW,
    RC_SLOWEST,
    SERIES,
    SOC,
    STRETCH,
    VOLTAGE_ERROR,
    EkfState,
    soc_on_curve,
)
from cellgauge.model.cell import TRANSFER_C
from cellgauge.model.gauge import TYPICAL_SOC

SPAN_STDS = 3**0.5  # The curve is linearised between the SoC's outer sigma points, as in an unscented filter.
BEND_SHARE = 1 / 3  # This is the weight of those two points together.
LEAST_SPAN = 0.005  # A span of at least this much SoC keeps the slope steady across a knot.
FLAT_SLOPE_V = 0.3  # Where the curve is flatter than this, the learned SoC depends little on the voltage.
EXCESS_WIDENING = 2.0  # The learned SoC's error grows by this share for each std outside the training range.
LEAST_TRACKED_RATIO = 0.5  # A very low tracked resistance is no more exact than one of this ratio.
INNOVATION_MEAN_S = 60.0  # The mean innovation spans this time, which outlasts gusts and manoeuvres.
INNOVATION_FLOOR = 0.015  # An innovation of so little SoC means nothing, however exact the reading is.
MOST_STRETCH = 0.04  # An untrained model takes a positive stretch beyond this for lost capacity.


class Learned(NamedTuple):
    """The reading that the learned regressor gives from a tick's features."""

    soc: float  # or NO_SENSOR, to leave the reading out
    excess: float  # by how many standard deviations the furthest input lies outside the training range


@portable
def update_by_voltage(
    ekf: EkfState,
    model: ModelConstants,
    noise: NoiseConstants,
    row: FeatureRow,
    conditions: Conditions,
    soc_std: float,
) -> float:
    """Correct the states by the cell's voltage. Return that reading's error in SoC for each C of current offset.

        voltage = parts(SOC - (1 - SOC) STRETCH) . drive + BIAS_V + error_v voltage_lasting VOLTAGE_ERROR

    The parts are the OCV and the resistances at that SoC, and the drive is what multiplies each (see `ekf.py`).

    The slope against the SoC is a secant across the SoC's uncertainty `soc_std`, and the curve's bend within that span
    counts as noise. Two entries of the Jacobian are exact only for a pack like the model: h[SOC] leaves out the factor
    1 + STRETCH, and h[OFFSET] takes SERIES, POLAR and OFFSET as zero. The error map's value, error_v, counts as given.
    """
    x = ekf.x
    h = ekf.h
    factor = conditions.resistance_factor
    drive = drive_of(ekf, model, noise, row, conditions)
    soc = soc_on_curve(ekf)
    span = max(SPAN_STDS * soc_std, LEAST_SPAN)
    low_soc = max(soc - span, 0.0)
    high_soc = min(soc + span, 1.0)
    low_v = terminal_v(parts_at(model, low_soc, conditions.coldness), drive)
    high_v = terminal_v(parts_at(model, high_soc, conditions.coldness), drive)
    slope_v = (high_v - low_v) / (high_soc - low_soc)
    parts = parts_at(model, soc, conditions.coldness)
    expected_v = terminal_v(parts, drive)
    error_v = error_std(model.voltage_errors, soc, conditions)
    bend_v = BEND_SHARE * (low_v - expected_v + slope_v * (soc - low_soc))
    transfer_slope = parts.transfer / (1 + abs(row.current) / TRANSFER_C) ** 2

    clear_jacobian(ekf)
    h[SOC] = max(slope_v, 0.0)
    h[OFFSET] = factor * (parts.series + transfer_slope + parts.fastest + parts.fast + parts.slow + parts.slowest)
    h[STRETCH] = -h[SOC] * (1 - x[SOC])
    h[BIAS_V] = 1.0
    h[SERIES] = -factor * parts.series * (row.current - x[OFFSET])
    h[POLAR] = polarisation_v(parts, drive) / (1 + x[POLAR])
    h[RC_SLOW] = -factor * (1 + x[POLAR]) * parts.slow
    h[RC_SLOWEST] = -factor * (1 + x[POLAR]) * parts.slowest
    h[VOLTAGE_ERROR] = error_v * noise.voltage_lasting

    innovation_v = row.voltage - expected_v - x[BIAS_V] - h[VOLTAGE_ERROR] * x[VOLTAGE_ERROR]
    variance = (error_v * noise.voltage_white) ** 2 + noise.voltage_bend * bend_v**2
    update(ekf, innovation_v, variance, OUTLIER_VARIANCES)
    return float(h[OFFSET] * h[SOC] / (h[SOC] ** 2 + FLAT_SLOPE_V**2))


@portable
def update_by_learned(
    ekf: EkfState,
    model: ModelConstants,
    noise: NoiseConstants,
    row: FeatureRow,
    conditions: Conditions,
    learned: Learned,
    soc_per_offset: float,
) -> None:
    """Correct the states by the learned SoC, and track how far the filter still disagrees with it.

        learned = SOC + learned_offset soc_per_offset OFFSET
                      + error (learned_lasting LEARNED_ERROR + learned_bias LEARNED_BIAS)

    The regressor reads the same sensors as the filter does, so an offset in the current misleads it too.
    """
    x = ekf.x
    h = ekf.h
    reading = clamp(learned.soc, 0.0, 1.0)
    error = error_std(model.learned_errors, reading, conditions) * (1 + EXCESS_WIDENING * learned.excess)
    warm_up_excess = noise.young_white * row.warm_up_weights[FIRST_300S] ** 2 * (1 - conditions.rest_weight)
    white_std = error * noise.learned_white * (1 + warm_up_excess)

    clear_jacobian(ekf)
    h[SOC] = 1.0
    h[OFFSET] = noise.learned_offset * soc_per_offset
    h[LEARNED_ERROR] = error * noise.learned_lasting
    h[LEARNED_BIAS] = error * noise.learned_bias

    innovation = reading - x[SOC] - h[OFFSET] * x[OFFSET]
    innovation -= h[LEARNED_ERROR] * x[LEARNED_ERROR]
    innovation -= h[LEARNED_BIAS] * x[LEARNED_BIAS]
    update(ekf, innovation, white_std**2, OUTLIER_VARIANCES)

    residual_stds = (reading - x[SOC]) / np.sqrt(error**2 + INNOVATION_FLOOR**2)
    ekf.mean_innovation += row.step_s / (row.step_s + INNOVATION_MEAN_S) * (residual_stds - ekf.mean_innovation)


@portable
def update_by_resistance(
    ekf: EkfState, model: ModelConstants, noise: NoiseConstants, row: FeatureRow, conditions: Conditions
) -> None:
    """Correct the states by the resistance that the features track. An untrained model knows only a typical one.

        tracked resistance / expected resistance = 1 + SERIES

    The expected resistance is the typical one, scaled by the cell model to this SoC and temperature. That scale counts
    as given, so the reading tells nothing of the SoC. The reading's noise grows as the tracked value gets stale.
    """
    present = parts_at(model, soc_on_curve(ekf), conditions.coldness)
    typical = parts_at(model, TYPICAL_SOC, 0.0)
    scale = conditions.resistance_factor * (present.series + present.fastest) / (typical.series + typical.fastest)
    ratio = row.z_real[MIDDLE_BIN] / (model.typical_resistance * scale)
    white_std = noise.tracked_white * max(ratio, LEAST_TRACKED_RATIO) / (1 - row.z_age[MIDDLE_BIN])

    clear_jacobian(ekf)
    ekf.h[SERIES] = 1.0
    update(ekf, ratio - 1 - ekf.x[SERIES], white_std**2, OUTLIER_VARIANCES)


@portable
def attribute_to_wear(ekf: EkfState) -> None:
    """Move any stretch beyond MOST_STRETCH into the gain and the SoC.

    A voltage that falls too fast may come from another curve, or from a worn pack. Wear is the cautious explanation.
    """
    x = ekf.x
    excess = max(x[STRETCH] - MOST_STRETCH, 0.0)
    x[SOC] -= (1 - x[SOC]) * excess
    x[GAIN] += excess
    x[STRETCH] -= excess


@portable
def constrain_states(ekf: EkfState) -> None:
    """Keep the states within their bounds. If rounding has broken the filter, make the next tick start it again."""
    x = ekf.x
    if not np.isfinite(x[SOC] + ekf.p[SOC, SOC]):
        ekf.started = False
        ekf.p[SOC, SOC] = 1.0
    x[SOC] = clamp(x[SOC], 0.0, 1.0)
    x[GAIN] = clamp(x[GAIN], LEAST_GAIN, MOST_GAIN)
    x[SERIES] = clamp(x[SERIES], LEAST_SERIES, MOST_RESISTANCE)
    x[POLAR] = clamp(x[POLAR], LEAST_POLAR, MOST_RESISTANCE)


@portable
def update_ekf(
    ekf: EkfState,
    model: ModelConstants,
    noise: NoiseConstants,
    row: FeatureRow,
    conditions: Conditions,
    learned: Learned,
    soc_std: float,
) -> None:
    """Correct the states by each reading that this tick has. `soc_std` is the SoC's uncertainty before that."""
    soc_per_offset = update_by_voltage(ekf, model, noise, row, conditions, soc_std)
    if model.has_learned and is_measured(learned.soc) and ekf.learned_muted_s == 0:
        update_by_learned(ekf, model, noise, row, conditions, learned, soc_per_offset)
    if model.reads_resistance and row.z_age[MIDDLE_BIN] < 1:  # An age of 1 means that no resistance has been tracked.
        update_by_resistance(ekf, model, noise, row, conditions)
    if not model.is_trained:
        attribute_to_wear(ekf)
    constrain_states(ekf)
