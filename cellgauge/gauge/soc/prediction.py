"""The filter's prediction: the charge is counted, the RC pairs relax, and the error states decay.

`predict_ekf` runs three steps, and `tick.estimate_soc` runs a fourth, `decay_bias_states`, just before it. Each step is
x <- f(x), P <- F P F' + Q, where F is the Jacobian of f. F differs from the identity in only a few entries, so the
products are written out for those alone.
"""

import numpy as np

from cellgauge._portable import portable
from cellgauge.features.row import FIRST_30S, OVER_16S, OVER_64S, OVER_256S, FeatureRow
from cellgauge.features.settings import WARM_UP_S
from cellgauge.gauge.kalman import add_to_first_state, couple_first_state, decay
from cellgauge.gauge.model_constants import ModelConstants, NoiseConstants
from cellgauge.gauge.numerics import clamp
from cellgauge.gauge.pack import PackSettings
from cellgauge.gauge.soc.cell import Conditions, rc_retention_of, rest_weight_at
from cellgauge.gauge.soc.states import (
    BIAS_V,
    GAIN,
    LEARNED_BIAS,
    LEARNED_ERROR,
    OFFSET,
    POLAR,
    RC_SLOW,
    SERIES,
    SOC,
    STATES,
    STRETCH,
    VOLTAGE_ERROR,
    EkfState,
    excess_innovation,
)
from cellgauge.model.cell import RC_PAIRS, SLOW

RESTING_PACE = 0.1  # At rest the readings repeat themselves, so their errors decay at only this share of the rate.
INNOVATION_WALK = 0.1  # Each unit of excess innovation adds this variance to the SoC and the gain over a discharge.
BRIDGED_STD = 0.25  # The charge that is filled in across a dropout is uncertain by this share.
CHARGER_C = 0.05  # A charging current is larger than this, and a sensor's offset is smaller.
IDLE_FORGETTING_S = 10_000.0  # The errors of the sensors and of the curve decay with this time constant at rest.
CHARGE_FORGETTING = 0.2  # They also decay while charging, by a factor of e for each such share of the capacity.
IDLE_SPAN = 0.5  # After hours of rest, the stated deviation narrows again over this much charge.
MUTED_S = 500.0  # The learned SoC is muted for twice the features' longest average.


@portable
def count_charge(
    ekf: EkfState, model: ModelConstants, pack: PackSettings, noise: NoiseConstants, row: FeatureRow
) -> None:
    """Take the tick's charge off the SoC, and add the process noise that comes with it.

    The counted charge and the tick's length in hours are both divided by the pack's health.

        SOC <- SOC + OFFSET hours - counted (1 + GAIN)
        F[SOC, OFFSET] = hours,   F[SOC, GAIN] = -counted
    """
    x = ekf.x
    p = ekf.p
    hours = pack.count_scale * row.step_s / 3600
    counted = pack.count_scale * row.used
    add_to_first_state(ekf, x[OFFSET] * hours - counted * (1 + x[GAIN]))
    x[SOC] = clamp(x[SOC], 0.0, 1.0)
    couple_first_state(ekf, OFFSET, hours, GAIN, -counted)

    # The process noise grows with the charge that is moved, and not with time.
    moved = abs(counted)
    adaptive_variance = INNOVATION_WALK * excess_innovation(ekf)
    p[SOC, SOC] += (noise.count_walk**2 + adaptive_variance) * moved
    p[SOC, SOC] += (BRIDGED_STD * counted) ** 2 * (row.bridged_s + 2 * row.held_s) / row.step_s
    p[GAIN, GAIN] += adaptive_variance * moved
    p[SERIES, SERIES] += noise.resistance_drift**2 * moved
    p[POLAR, POLAR] += noise.resistance_drift**2 * moved

    # An error that has begun to show may be a larger one, so its variance grows with its square.
    p[OFFSET, OFFSET] += noise.offset_growth * x[OFFSET] ** 2 * moved
    if not model.is_trained:
        p[GAIN, GAIN] += noise.gain_growth * max(x[GAIN], 0.0) ** 2 * moved
        p[STRETCH, STRETCH] += noise.curve_growth * min(x[STRETCH], 0.0) ** 2 * moved


@portable
def relax_rc_pairs(ekf: EkfState, model: ModelConstants, row: FeatureRow) -> None:
    """Move each RC pair's current toward the tick's mean current. What is left from before switch-on fades as fast."""
    current_c = 3600 * row.used / row.step_s
    for pair in range(RC_PAIRS):
        retention = rc_retention_of(model, row, pair)
        ekf.rc_current_c[pair] = current_c + (ekf.rc_current_c[pair] - current_c) * retention
        ekf.rc_unknown_share[pair] *= retention
        if pair >= SLOW:
            decay(ekf, RC_SLOW + pair - SLOW, retention, 0.0)


@portable
def decay_reading_errors(
    ekf: EkfState, model: ModelConstants, noise: NoiseConstants, row: FeatureRow, conditions: Conditions
) -> None:
    """Let the two readings' correlated errors decay, and widen the SoC's variance in the warm-up and after a gap.

    The features are unreliable while they warm up. The learned SoC's error therefore decays sooner then, and the filter
    forgets some of what it has concluded about the SoC. The stored names `young_...` refer to this warm-up.
    """
    p = ekf.p
    active_s = row.step_s * (1 - (1 - RESTING_PACE) * conditions.rest_weight)
    warm_up_s = WARM_UP_S[FIRST_30S]
    warm_up_share = conditions.warm_up_weight * min(row.step_s / warm_up_s, 1.0)
    passed_by_charge = 0.0 if model.is_trained else noise.voltage_passing * abs(row.used)
    voltage_retention = 1 / (1 + (active_s / noise.voltage_lasting_s + passed_by_charge))
    decay(ekf, VOLTAGE_ERROR, voltage_retention, 1.0)
    learned_retention = 1 / (1 + active_s / noise.learned_lasting_s + noise.young_forgetting * warm_up_share)
    decay(ekf, LEARNED_ERROR, learned_retention, 1.0)

    # The SoC's variance is limited to 1. Its covariances must shrink with it, or P would not stay positive.
    variance = p[SOC, SOC]
    if variance > 1:
        for k in range(1, STATES):
            p[SOC, k] = p[k, SOC] = p[SOC, k] / np.sqrt(variance)
    # The features start again after each gap, but the count does not. A log with a row a minute is all gaps, so the
    # forgetting also fades with the filter's own age.
    fading = noise.young_fading * min(warm_up_share, row.step_s / (warm_up_s + ekf.age_s))
    p[SOC, SOC] = min(variance + variance * fading + row.gap_std**2, 1.0)


@portable
def predict_ekf(
    ekf: EkfState,
    model: ModelConstants,
    pack: PackSettings,
    noise: NoiseConstants,
    row: FeatureRow,
    conditions: Conditions,
) -> None:
    """Carry the states and their covariance forward by one tick."""
    ekf.age_s += row.step_s
    count_charge(ekf, model, pack, noise, row)
    relax_rc_pairs(ekf, model, row)
    decay_reading_errors(ekf, model, noise, row, conditions)


@portable
def is_on_charge(row: FeatureRow) -> bool:
    """Return whether a charger is at work. Regenerative braking is over too soon to count."""
    return bool(max(row.currents[OVER_16S], row.currents[OVER_64S]) < -CHARGER_C and row.currents[OVER_256S] < 0)


@portable
def mute_after_charge(ekf: EkfState, row: FeatureRow) -> None:
    """Ignore the learned SoC during charging and for MUTED_S afterwards, because it was trained on discharges."""
    if is_on_charge(row):
        ekf.learned_muted_s = MUTED_S
    else:
        ekf.learned_muted_s = max(ekf.learned_muted_s - row.step_s, 0.0)


@portable
def decay_bias_states(ekf: EkfState, model: ModelConstants, noise: NoiseConstants, row: FeatureRow) -> None:
    """Return the states that are constant in a flight toward their priors, while the pack rests or charges.

    Over weeks they would otherwise absorb every misfit, while their variances went on shrinking.
    """
    charged = max(-row.used, 0.0) if is_on_charge(row) else 0.0
    rested_s = rest_weight_at(model, row.load) * row.step_s
    retention = 1 / (1 + (rested_s / IDLE_FORGETTING_S + charged / CHARGE_FORGETTING))
    stretch_retention = retention if model.is_trained else 1 / (1 + charged / CHARGE_FORGETTING)
    decay(ekf, OFFSET, retention, noise.current_offset_c**2)
    decay(ekf, GAIN, retention, noise.current_gain**2)
    decay(ekf, STRETCH, stretch_retention, noise.curve_stretch**2)
    decay(ekf, BIAS_V, retention, noise.voltage_offset_v**2)
    decay(ekf, LEARNED_BIAS, retention, 1.0)
    ekf.idle_weight = (1 - retention * (1 - ekf.idle_weight)) / (1 + abs(row.used) / IDLE_SPAN)
