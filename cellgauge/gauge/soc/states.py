"""The states of the SoC's extended Kalman filter, and the record that holds them.

Only the first state is the answer. The others are the ways in which this pack and its sensors may differ from the
model. Without them, the filter would blame every such difference on the SoC.
"""

from typing import Annotated

from cellgauge._arrays import Floats
from cellgauge._portable import portable
from cellgauge._state import State, SymmetricFloats, WorkFloats
from cellgauge.gauge.numerics import clamp
from cellgauge.model.cell import RC_PAIRS

STATES = 12
(
    SOC,  # the state of charge, from 0 to 1
    OFFSET,  # the current sensor's offset, in C
    GAIN,  # the relative error of the count, from the sensor's gain and the capacity together
    STRETCH,  # how much sooner the OCV curve falls than the model's, as a share of the charge drawn
    BIAS_V,  # the voltage's constant error
    SERIES,  # the excess of the series resistance over the model's, as a share
    POLAR,  # the same excess for all other resistances, which together cause the polarisation
    RC_SLOW,  # the error in the slow RC pair's current, in C, which the unknown load before switch-on has left
    RC_SLOWEST,  # the same error in the slowest pair
    VOLTAGE_ERROR,  # the voltage's time-correlated error, in units of its standard deviation
    LEARNED_ERROR,  # the learned SoC's time-correlated error, in units of its standard deviation
    LEARNED_BIAS,  # the learned SoC's constant error, in units of its standard deviation
) = range(STATES)

# These bounds keep each factor 1 + x positive. They are wide enough for a capacity or a resistance that is far off.
LEAST_GAIN = -0.8
MOST_GAIN = 4.0
LEAST_SERIES = -0.9
LEAST_POLAR = -0.8
MOST_RESISTANCE = 20.0
INNOVATION_LIMIT = 2.2  # A sound pack keeps its mean innovation within this. Beyond it, the capacity is wrong.


class EkfState(State):
    """The SoC filter's estimate, kept from tick to tick."""

    carry: float  # the rounding error of the SoC's compensated sum
    mean_innovation: float  # the learned SoC less the filter's, averaged over a minute, in standard deviations
    idle_weight: float  # from 0 to 1: it grows during long rest or charging, and widens the stated deviation
    age_s: float  # the time since the filter started
    learned_muted_s: float  # for how much longer the learned SoC is ignored, because its features are misleading
    started: bool
    x: Annotated[Floats, STATES]  # the states
    p: Annotated[SymmetricFloats, STATES, STATES]  # their covariance
    h: Annotated[Floats, STATES]  # the Jacobian of the newest reading
    ph: Annotated[WorkFloats, STATES]  # room for P h', which `kalman.update` works out
    rc_current_c: Annotated[Floats, RC_PAIRS]  # the current through each RC pair's resistor
    rc_unknown_share: Annotated[Floats, RC_PAIRS]  # the share of each that still stems from before switch-on


@portable
def soc_on_curve(ekf: EkfState) -> float:
    """Return the SoC at which the model's curve is read, which allows for the curve's stretch."""
    return clamp(ekf.x[SOC] - (1 - ekf.x[SOC]) * ekf.x[STRETCH], 0.0, 1.0)


@portable
def excess_innovation(ekf: EkfState) -> float:
    """Return by how many standard deviations the learned SoC disagrees more than it would for a sound pack."""
    return float(max(abs(ekf.mean_innovation) - INNOVATION_LIMIT, 0.0))
