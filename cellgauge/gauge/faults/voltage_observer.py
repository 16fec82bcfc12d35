"""A second Kalman filter, which trusts the voltage and estimates the errors of the current.

    predict   OBSERVED_SOC <- OBSERVED_SOC - counted (1 + COUNT_ERROR) - UNMEASURED_C hours
    voltage   = OCV(OBSERVED_SOC) - SERIES_FACTOR series_v - POLAR_FACTOR polar_v + MODEL_ERROR_V

COUNT_ERROR stands for a capacity or a sensor's gain that is wrong throughout. UNMEASURED_C is a load that the sensor
does not see. It is held at zero until the voltage makes a *step*, which is a sudden change that the measured current
cannot explain.

The observer's constants were chosen on faults in simulated flights, and checked for false alarms on those public data
sets whose licence allows it.
"""

from typing import Annotated, NamedTuple

import numpy as np

from cellgauge._arrays import Floats
from cellgauge._portable import portable, set_zero
from cellgauge._state import State, SymmetricFloats, WorkFloats
from cellgauge.features.gate import MAX_CURRENT_C
from cellgauge.features.row import FeatureRow
from cellgauge.gauge.kalman import NO_OUTLIER_LIMIT, add_to_first_state, couple_first_state, decay, update
from cellgauge.gauge.model_constants import ModelConstants, NoiseConstants
from cellgauge.gauge.numerics import NOISE_GAIN, SURE_STDS, clamp
from cellgauge.gauge.pack import PackSettings
from cellgauge.gauge.soc.cell import (
    LEAST_SAG_V,
    Conditions,
    error_std,
    ocv_at,
    parts_at,
    rc_retention_of,
    rest_weight_at,
    transfer_current_c,
)
from cellgauge.gauge.soc.prediction import IDLE_FORGETTING_S
from cellgauge.gauge.soc.states import BIAS_V, POLAR, SERIES, SOC, EkfState
from cellgauge.model.cell import FAST, FASTEST, RC_PAIRS, SLOW, SLOWEST

OBSERVER_STATES = 6
(
    OBSERVED_SOC,  # the SoC that the voltage shows
    COUNT_ERROR,  # the share by which more charge is drawn than is counted
    UNMEASURED_C,  # a load that the current sensor does not see
    SERIES_FACTOR,  # the series resistance over the model's
    POLAR_FACTOR,  # the other resistances over the model's
    MODEL_ERROR_V,  # the cell model's time-correlated error
) = range(OBSERVER_STATES)

COUNT_ERROR_STD = 0.5  # This is the prior's standard deviation of COUNT_ERROR.
COUNT_ERROR_WALK = 0.3  # COUNT_ERROR may wander by this much over a whole discharge.
COUNT_ERROR_REST_S = 3000.0  # It fades over this much rest, where the count is mostly the sensor's offset.
LEAST_FACTOR_STD = 0.5  # The resistances' prior is at least this wide, because a wrong gain seems to change them too.
UNTRAINED_FACTOR_STD = 1.0  # An unknown pack's wiring and age add to its series resistance.
FACTOR_WALK = 0.15  # The resistances may wander by this share over a whole discharge.
UNMEASURED_WALK = 0.3  # An unmeasured load wanders by this share within UNMEASURED_WALK_S.
UNMEASURED_WALK_S = 60.0
LEAST_UNMEASURED_SHARE = 0.03  # An unmeasured load below this share of the typical load counts as none.

# The model's correlated error is the sum of these shares of the error map, of the sag, and of the curve's slope.
MODEL_ERROR_MAP = 0.6
MODEL_ERROR_SAG = 0.15
MODEL_ERROR_SOC = 0.01
MODEL_ERROR_SPAN = 0.25  # That error passes within this much charge, or in a long rest.
START_MODEL_ERROR_V = 0.01  # At the start, it has this standard deviation beside the sensor's bias.
# The white noise of one tick is made of this floor, and of these shares of the error map and of a change of sag.
WHITE_V = 0.04
WHITE_MAP = 1.6
WHITE_CHANGE = 0.4
CHANGE_S = 20.0  # After a change of load, the model's sag is uncertain for this long.
SLOPE_SPAN = 0.05  # The curve's slope is taken across this much SoC on each side, which smooths its corners.
# That slope is at most this many times the one below the SoC. Otherwise LFP's steep top would make the plateau just
# under it seem to tell the SoC.
MOST_STEEPENING = 2.0

STEP_S = 2.5  # A real step lasts this long, and a lag between the two sensors does not.
STEP_FLOOR_V = 0.018  # A sound voltage may be off by this much from one tick to the next.
STEP_CHANGE = 0.2  # It may also be off by this share of a change of sag.
RELIEF_FLOOR_V = 0.004  # When the load falls, the voltage must rise at once, so this smaller floor applies.
RISE_STD = 0.45  # When the load rises, any pack may sag more than expected by this share.
RISE_WEIGHT = 2.0  # The variance of its resistances then counts too, with this weight.
STEP_MODEL_ERROR = 0.1  # This share of a step may be the model's own error.

# These bound the states. The series factor may turn negative, because that reveals a meaningless current.
LEAST_FACTOR = 0.1
LEAST_SERIES_FACTOR = -1.0
MOST_FACTOR = 20.0
LEAST_COUNT_ERROR = -0.9
MOST_COUNT_ERROR = 20.0


class ObserverState(State):
    """The voltage observer's estimate, kept from tick to tick."""

    carry: float  # the rounding error of the SoC's compensated sum
    counted: float  # the charge that the sensor has measured
    unmeasured: float  # the charge that UNMEASURED_C has drawn
    mean_sag_v: float  # a running mean of the sag, against which a change of load shows
    noise_variance: float  # of the innovation from one tick to the next, in square volts
    innovation_v: float  # the newest measured voltage less its prediction
    stepped_s: float  # for how long the innovation has been large enough to be a step
    has_reading: bool  # a voltage has been compared since the start
    x: Annotated[Floats, OBSERVER_STATES]  # the states
    p: Annotated[SymmetricFloats, OBSERVER_STATES, OBSERVER_STATES]  # their covariance
    h: Annotated[Floats, OBSERVER_STATES]  # the Jacobian of the voltage
    ph: Annotated[WorkFloats, OBSERVER_STATES]  # room for P h', which `kalman.update` works out
    rc_current_c: Annotated[Floats, RC_PAIRS]  # through each RC pair, including the unmeasured load


class PredictedSag(NamedTuple):
    """What `compare_voltage` finds, beyond what it leaves in the observer's record."""

    sag_v: float
    change_v: float  # how far that sag lies above its recent mean
    error_v: float  # the error map's value


@portable
def start_observer(
    observer: ObserverState, ekf: EkfState, model: ModelConstants, noise: NoiseConstants, soc_std: float
) -> None:
    """Start from the SoC filter's estimates, but with far wider priors, and with no unmeasured load."""
    x = observer.x
    p = observer.p
    set_zero(observer)
    x[OBSERVED_SOC] = ekf.x[SOC]
    x[MODEL_ERROR_V] = ekf.x[BIAS_V]
    x[SERIES_FACTOR] = 1 + ekf.x[SERIES]
    x[POLAR_FACTOR] = 1 + ekf.x[POLAR]
    p[OBSERVED_SOC, OBSERVED_SOC] = soc_std**2
    p[COUNT_ERROR, COUNT_ERROR] = COUNT_ERROR_STD**2
    least_series_std = LEAST_FACTOR_STD if model.is_trained else UNTRAINED_FACTOR_STD
    p[SERIES_FACTOR, SERIES_FACTOR] = max(noise.series_resistance, least_series_std) ** 2
    p[POLAR_FACTOR, POLAR_FACTOR] = max(noise.polarisation, LEAST_FACTOR_STD) ** 2
    p[MODEL_ERROR_V, MODEL_ERROR_V] = noise.voltage_offset_v**2 + START_MODEL_ERROR_V**2
    for pair in range(RC_PAIRS):
        observer.rc_current_c[pair] = ekf.rc_current_c[pair]


@portable
def has_unmeasured_load(observer: ObserverState) -> bool:
    """Return whether UNMEASURED_C is being estimated, and not held at zero."""
    return bool(observer.p[UNMEASURED_C, UNMEASURED_C] > 0)


@portable
def allow_unmeasured_load(observer: ObserverState, std_c: float) -> None:
    """Let the next voltages change UNMEASURED_C by about `std_c`."""
    observer.p[UNMEASURED_C, UNMEASURED_C] += std_c**2


@portable
def clear_unmeasured_load(observer: ObserverState) -> None:
    """Hold UNMEASURED_C at zero."""
    observer.x[UNMEASURED_C] = 0.0
    for k in range(OBSERVER_STATES):
        observer.p[UNMEASURED_C, k] = observer.p[k, UNMEASURED_C] = 0.0


@portable
def predict_observer(observer: ObserverState, model: ModelConstants, pack: PackSettings, row: FeatureRow) -> None:
    """Carry the states and their covariance forward by one tick.

    The prediction's Jacobian has F[OBSERVED_SOC, COUNT_ERROR] = -counted and F[OBSERVED_SOC, UNMEASURED_C] = -hours.
    """
    x = observer.x
    p = observer.p
    counted = pack.count_scale * row.used
    hours = pack.count_scale * row.step_s / 3600
    unmeasured = hours * x[UNMEASURED_C]
    add_to_first_state(observer, -counted * (1 + x[COUNT_ERROR]) - unmeasured)
    x[OBSERVED_SOC] = clamp(x[OBSERVED_SOC], 0.0, 1.0)
    couple_first_state(observer, COUNT_ERROR, -counted, UNMEASURED_C, -hours)

    moved = abs(counted + unmeasured)
    p[OBSERVED_SOC, OBSERVED_SOC] += row.gap_std**2
    p[COUNT_ERROR, COUNT_ERROR] += COUNT_ERROR_WALK**2 * moved
    p[UNMEASURED_C, UNMEASURED_C] += (UNMEASURED_WALK * x[UNMEASURED_C]) ** 2 * min(row.step_s / UNMEASURED_WALK_S, 1.0)
    p[SERIES_FACTOR, SERIES_FACTOR] += (FACTOR_WALK * x[SERIES_FACTOR]) ** 2 * moved
    p[POLAR_FACTOR, POLAR_FACTOR] += (FACTOR_WALK * x[POLAR_FACTOR]) ** 2 * moved

    retention = 1 / (1 + rest_weight_at(model, row.load) * row.step_s / COUNT_ERROR_REST_S)
    decay(observer, COUNT_ERROR, retention, COUNT_ERROR_STD**2)
    observer.counted = (observer.counted + counted) * retention
    observer.unmeasured += unmeasured
    rc_c = observer.rc_current_c
    for pair in range(RC_PAIRS):
        rc_c[pair] += (1 - rc_retention_of(model, row, pair)) * (row.current + x[UNMEASURED_C] - rc_c[pair])


@portable
def step_std_v(observer: ObserverState, change_v: float) -> float:
    """Return how far a sound voltage may lie from its prediction, after this change of sag."""
    x = observer.x
    p = observer.p
    change_variance = STEP_CHANGE**2
    if change_v > 0:
        series_variance = p[SERIES_FACTOR, SERIES_FACTOR] / max(x[SERIES_FACTOR], LEAST_FACTOR) ** 2
        polar_variance = p[POLAR_FACTOR, POLAR_FACTOR] / x[POLAR_FACTOR] ** 2
        change_variance += RISE_STD**2 + RISE_WEIGHT * (series_variance + polar_variance)
    floor_v = RELIEF_FLOOR_V if change_v < -STEP_FLOOR_V else STEP_FLOOR_V
    return float(np.sqrt(floor_v**2 + observer.noise_variance + change_variance * change_v**2))


@portable
def compare_voltage(
    observer: ObserverState, model: ModelConstants, row: FeatureRow, conditions: Conditions
) -> PredictedSag:
    """Predict the voltage. Set the innovation, the Jacobian `h`, and for how long the innovation has been a step.

    Two entries of the Jacobian are approximate on purpose. h[OBSERVED_SOC] is a secant of the OCV alone. And
    h[UNMEASURED_C] is the resistance that a new load meets within seconds: it counts the two quick RC pairs as settled,
    and leaves out the charge transfer, which saturates.
    """
    x = observer.x
    h = observer.h
    rc_c = observer.rc_current_c
    current_c = row.current + x[UNMEASURED_C]
    soc = x[OBSERVED_SOC]
    low_soc = max(soc - SLOPE_SPAN, 0.0)
    high_soc = min(soc + SLOPE_SPAN, 1.0)
    parts = parts_at(model, soc, conditions.coldness)
    quick_pairs_v = parts.fastest * rc_c[FASTEST] + parts.fast * rc_c[FAST]
    pairs_v = quick_pairs_v + parts.slow * rc_c[SLOW] + parts.slowest * rc_c[SLOWEST]
    quick_resistance = max(x[SERIES_FACTOR], 0.0) * parts.series + x[POLAR_FACTOR] * (parts.fastest + parts.fast)
    low_v = ocv_at(model, low_soc, conditions.coldness)
    secant_v = (ocv_at(model, high_soc, conditions.coldness) - low_v) / (high_soc - low_soc)
    h[OBSERVED_SOC] = min(secant_v, MOST_STEEPENING * (parts.ocv - low_v) / SLOPE_SPAN) if low_soc > 0 else secant_v
    h[UNMEASURED_C] = -conditions.resistance_factor * quick_resistance
    h[SERIES_FACTOR] = -conditions.resistance_factor * parts.series * current_c
    h[POLAR_FACTOR] = -conditions.resistance_factor * (parts.transfer * transfer_current_c(current_c) + pairs_v)
    h[MODEL_ERROR_V] = 1.0

    sag_v = -h[SERIES_FACTOR] * x[SERIES_FACTOR] - h[POLAR_FACTOR] * x[POLAR_FACTOR]
    innovation_v = row.voltage - parts.ocv + sag_v - x[MODEL_ERROR_V]
    error_v = error_std(model.voltage_errors, soc, conditions)
    change_v = 0.0
    if observer.has_reading:
        change_v = sag_v - observer.mean_sag_v
    else:
        # What the start could not explain is the model's error, and not a step.
        if not model.is_trained:
            observer.p[MODEL_ERROR_V, MODEL_ERROR_V] += innovation_v**2 + error_v**2
        x[MODEL_ERROR_V] += (1 - conditions.rest_weight) * innovation_v
        innovation_v *= conditions.rest_weight
    observer.mean_sag_v = sag_v - CHANGE_S / (CHANGE_S + row.step_s) * change_v
    observer.has_reading = True

    if abs(innovation_v) > SURE_STDS * step_std_v(observer, change_v) and row.gap_std == 0:
        observer.stepped_s += row.step_s
    else:
        observer.stepped_s = 0.0
        jitter_variance = (innovation_v - observer.innovation_v) ** 2 / 2
        observer.noise_variance += NOISE_GAIN * (jitter_variance - observer.noise_variance)
    observer.innovation_v = innovation_v
    return PredictedSag(sag_v, change_v, error_v)


@portable
def update_observer(
    observer: ObserverState,
    model: ModelConstants,
    row: FeatureRow,
    predicted: PredictedSag,
    may_be_load: bool,
    is_current_lost: bool,
) -> None:
    """Correct the states by the voltage that `compare_voltage` has just compared.

    A step is ignored until it has lasted for STEP_S. It may then be an unmeasured load, or the model's own error. Both
    states are freed, and the later ticks decide between them, because only a load goes on draining the pack.
    """
    x = observer.x
    h = observer.h
    innovation_v = observer.innovation_v
    if 0 < observer.stepped_s < STEP_S:
        return
    if observer.stepped_s > 0 and may_be_load and (innovation_v < 0 or has_unmeasured_load(observer)):
        allow_unmeasured_load(observer, innovation_v / min(h[UNMEASURED_C], -LEAST_SAG_V))
        observer.p[MODEL_ERROR_V, MODEL_ERROR_V] += (STEP_MODEL_ERROR * innovation_v) ** 2

    sag_v, change_v, error_v = predicted
    drawn = abs(row.used + x[UNMEASURED_C] * row.step_s / 3600)
    model_std_v = MODEL_ERROR_MAP * error_v + MODEL_ERROR_SAG * abs(sag_v) + MODEL_ERROR_SOC * abs(h[OBSERVED_SOC])
    retention = 1 / (1 + (drawn / MODEL_ERROR_SPAN + row.step_s / IDLE_FORGETTING_S))
    decay(observer, MODEL_ERROR_V, retention, model_std_v**2)
    variance = WHITE_V**2 + observer.noise_variance + (WHITE_MAP * error_v) ** 2 + (WHITE_CHANGE * change_v) ** 2
    update(observer, innovation_v, variance, NO_OUTLIER_LIMIT)

    x[OBSERVED_SOC] = clamp(x[OBSERVED_SOC], 0.0, 1.0)
    x[COUNT_ERROR] = clamp(x[COUNT_ERROR], LEAST_COUNT_ERROR, MOST_COUNT_ERROR)
    x[SERIES_FACTOR] = clamp(x[SERIES_FACTOR], LEAST_SERIES_FACTOR, MOST_FACTOR)
    x[POLAR_FACTOR] = clamp(x[POLAR_FACTOR], LEAST_FACTOR, MOST_FACTOR)
    if is_current_lost:  # A held or frozen current may be too high as well as too low.
        x[UNMEASURED_C] = clamp(x[UNMEASURED_C], -row.current, MAX_CURRENT_C)
    elif x[UNMEASURED_C] > LEAST_UNMEASURED_SHARE * model.load_c:
        x[UNMEASURED_C] = min(x[UNMEASURED_C], MAX_CURRENT_C)
    else:
        clear_unmeasured_load(observer)
