"""The states of the life filter, the record that holds them, and their priors."""

from typing import Annotated

import numpy as np

from cellgauge._arrays import Floats
from cellgauge._portable import portable, set_zero
from cellgauge._state import State, SymmetricFloats, WorkFloats
from cellgauge.gauge.life.charger import ChargerState
from cellgauge.gauge.model_constants import OWN_CURVE_POINTS, ModelConstants
from cellgauge.gauge.numerics import clamp
from cellgauge.model.cell import RC_PAIRS

(
    LIFE_SOC,  # the share that is left of the present capacity; it may lie a little outside 0 to 1
    COUNT_SCALE,  # 1 / SoH, which turns a counted charge into a change of SoC
    OFFSET_C,  # what the current sensor reads when no charge is gained or lost
    RESISTANCE,  # all resistances over the model's
    DIFFUSION,  # a further resistance that takes DIFFUSION_S to build up, which no model of a discharge resolves
    HYSTERESIS_V,  # how much higher the OCV lies after a charge than after a discharge
    SENSOR_BIAS_V,  # the voltage's constant error
    OWN_CURVE,  # how far this cell's OCV lies above the model's, at the first of OWN_CURVE_POINTS even steps of SoC
) = range(8)
LIFE_STATES = OWN_CURVE + OWN_CURVE_POINTS

# These are the priors.
UNKNOWN_SOH_STD = 0.12  # A pack in use holds anything from two thirds of its rating to a tenth more than it.
TRAINED_SOH_STD = 0.07  # A trained model's packs are more alike.
OFFSET_STD_C = 0.004
UNKNOWN_RESISTANCE_STD = 1.0
TRAINED_RESISTANCE_STD = 0.4
DIFFUSION_STD = 0.045
USUAL_HYSTERESIS_V = 0.01
HYSTERESIS_STD_V = 0.015
CURVE_LINK = 0.75  # This is the correlation between neighbouring points of a cell's own curve.

# These bound the states.
LEAST_LIFE_SOC = -0.05
MOST_LIFE_SOC = 1.05
LEAST_COUNT_SCALE = 0.5
MOST_COUNT_SCALE = 10.0
MOST_OFFSET_C = 0.05
LEAST_RESISTANCE = 0.1
MOST_LIFE_RESISTANCE = 30.0


class Window(State):
    """The ticks since the filter last took a reading."""

    seconds: float
    measured_s: float  # the part of that time in which the current was measured, and so had its offset
    used: float  # the measured charge
    moved: float  # the charge that has gone in either direction
    count_variance: float  # of `used`, from the gaps in the samples
    ticks: float
    # The others are sums over those ticks.
    voltage_v: float
    current_c: float
    rc_current_c: Annotated[Floats, RC_PAIRS]


class Plunge(State):
    """The newest tick at which a load had emptied the pack. It becomes an anchor when that load ends."""

    current_c: float  # 0 while there is no such tick
    soc: float
    std: float
    drawn: float  # the charge since


class LifeState(State):
    """The life filter's estimate, kept from tick to tick."""

    carry: float  # the rounding error of the SoC's compensated sum
    service_weight: float  # from 0 to 1: how far this filter has taken over the SoC
    stated_soh: float  # what the user or the model said of the capacity
    age_s: float  # for how long the pack has been followed, until it is in service
    cycles: float  # the charge that has been drawn, in rated capacities
    cycles_carry: float  # the rounding error of that sum
    unanchored: float  # grows with the charge and the time since the last anchor, from 0 toward 1
    first_scale: float  # COUNT_SCALE when the filter started
    first_relative_std: float  # its standard deviation then, as a share of it
    least_scale: float  # the ceiling of the capacity, as a value of COUNT_SCALE
    prior_variance: float  # the variance that COUNT_SCALE would have now without any reading
    lowest_soc: float  # the range of SoC that recent cycles have crossed
    highest_soc: float
    last_step_s: float  # the length of the previous tick, or of the gap that it ended
    seen_s: float  # the time for which this tick's readings stand: a slow logger's step, but not a gap in the samples
    measured_s: float  # the part of this tick in which the current was measured
    unseen_soc: float  # what the pack has gained unseen in the gap that this tick ends; nearly always 0
    newest_stds: float  # the newest innovation of the voltage, in standard deviations
    last_current_c: float  # the previous window's mean
    diffusion_c: float  # the current, averaged over DIFFUSION_S
    hysteresis: float  # 1 after a charge, and 0 after a discharge
    surprise: float  # the voltage's recent innovations, in standard deviations
    count_doubt: float  # 1 when the count has just proved impossible, and fading to 0
    trusted_s: float  # the time since that last happened
    rest_s: float  # the time since the pack was last discharged
    refilled: float  # the SoC that it has gained in that time
    is_started: bool
    is_adopted: bool  # the rest of the gauge has begun to count against this filter's capacity
    is_charged_in_place: bool  # the gauge has seen this pack being charged, so a fuller pack is still the same one
    window: Window
    plunge: Plunge
    charger: ChargerState
    rc_current_c: Annotated[Floats, RC_PAIRS]  # the current through each RC pair's resistor
    x: Annotated[Floats, LIFE_STATES]  # the states
    p: Annotated[SymmetricFloats, LIFE_STATES, LIFE_STATES]  # their covariance
    h: Annotated[Floats, LIFE_STATES]  # the Jacobian of the newest reading
    ph: Annotated[WorkFloats, LIFE_STATES]  # room for P h', which `kalman.update` works out


@portable
def resistance_prior_std(model: ModelConstants) -> float:
    """Return the standard deviation of RESISTANCE for a pack of which nothing is known."""
    return TRAINED_RESISTANCE_STD if model.is_trained else UNKNOWN_RESISTANCE_STD


@portable
def reset_life(life: LifeState, model: ModelConstants, count_scale: float, relative_std: float) -> None:
    """Set every state but the SoC to its prior, for a pack of this capacity."""
    x = life.x
    p = life.p
    set_zero(life)
    life.is_started = True
    life.last_step_s = model.tick_s
    life.seen_s = model.tick_s
    life.first_relative_std = relative_std
    life.lowest_soc = 1.0
    x[COUNT_SCALE] = life.first_scale = count_scale
    x[RESISTANCE] = 1.0
    x[HYSTERESIS_V] = USUAL_HYSTERESIS_V
    p[COUNT_SCALE, COUNT_SCALE] = life.prior_variance = (relative_std * count_scale) ** 2
    p[OFFSET_C, OFFSET_C] = OFFSET_STD_C**2
    p[RESISTANCE, RESISTANCE] = resistance_prior_std(model) ** 2
    p[DIFFUSION, DIFFUSION] = DIFFUSION_STD**2
    p[HYSTERESIS_V, HYSTERESIS_V] = HYSTERESIS_STD_V**2
    p[SENSOR_BIAS_V, SENSOR_BIAS_V] = model.sensor_bias_std_v**2
    for j in range(OWN_CURVE_POINTS):
        linked_std_v = model.own_curve_std_v[j]
        for k in range(j, OWN_CURVE_POINTS):
            p[OWN_CURVE + j, OWN_CURVE + k] = p[OWN_CURVE + k, OWN_CURVE + j] = linked_std_v * model.own_curve_std_v[k]
            linked_std_v *= CURVE_LINK


@portable
def set_life_soc(life: LifeState, soc: float, std: float) -> None:
    """Replace the SoC with an estimate that owes nothing to the other states."""
    for k in range(LIFE_STATES):
        life.p[LIFE_SOC, k] = life.p[k, LIFE_SOC] = 0.0
    life.p[LIFE_SOC, LIFE_SOC] = std**2
    life.x[LIFE_SOC] = soc
    life.carry = 0.0


@portable
def constrain_life(life: LifeState) -> None:
    """Keep the states within their bounds. If rounding has broken the filter, make the next tick start it again."""
    x = life.x
    if not np.isfinite(x[LIFE_SOC] + life.p[LIFE_SOC, LIFE_SOC]):
        life.is_started = False
    x[LIFE_SOC] = clamp(x[LIFE_SOC], LEAST_LIFE_SOC, MOST_LIFE_SOC)
    x[COUNT_SCALE] = clamp(x[COUNT_SCALE], LEAST_COUNT_SCALE, MOST_COUNT_SCALE)
    x[OFFSET_C] = clamp(x[OFFSET_C], -MOST_OFFSET_C, MOST_OFFSET_C)
    x[RESISTANCE] = clamp(x[RESISTANCE], LEAST_RESISTANCE, MOST_LIFE_RESISTANCE)
