"""A small Kalman filter that tracks the discharge curve, and so sees its knee.

The *knee* is the steep fall of the voltage as a cell nears empty. The filter tracks the *level*, which is the voltage
with the load's sag put back, and the *fall*, which is how fast the level drops for each unit of charge.

    predict   LEVEL <- LEVEL - FALL used
    voltage   = LEVEL - SERIES_SCALE series_v - POLAR_SCALE polar_v - slowest_v

It steps in charge and not in time, so that it serves any load. The fall describes the curve's shape and hardly depends
on its height, so it carries over between voltage sensors. A fall that grows is the knee.
"""

from typing import Annotated, NamedTuple

import numpy as np

from cellgauge._arrays import Floats
from cellgauge._portable import portable, set_zero
from cellgauge._state import State, SymmetricFloats, WorkFloats
from cellgauge.gauge.kalman import NO_OUTLIER_LIMIT, add_to_first_state, update
from cellgauge.gauge.numerics import NOISE_GAIN
from cellgauge.gauge.rows import add_row_to_first
from cellgauge.gauge.soc.cell import Parts, transfer_current_c
from cellgauge.gauge.soc.states import EkfState
from cellgauge.model.cell import FAST, SLOW, SLOWEST

KNEE_STATES = 4
(
    LEVEL,  # the voltage with the sag put back
    FALL,  # the volts by which the level drops for each unit of charge
    SERIES_SCALE,  # the series resistance over the model's
    POLAR_SCALE,  # the polarisation over the model's
) = range(KNEE_STATES)
FALL_SPANS = (0.012, 0.04, 0.15)  # The fall is smoothed over the charge of a manoeuvre, a knee and part of a plateau.
FALLS = len(FALL_SPANS)
QUICK_FALL, MIDDLE_FALL, SLOW_FALL = range(FALLS)

PLATEAU_SOC = 0.5  # The sag is modelled at this SoC, so a resistance that rises near empty shows as part of the knee.
START_LEVEL_STD_V = 0.2  # This prior is wide enough for any pack.
START_SCALE_STD = 0.7  # This prior of both scales is as wide.
USUAL_FALL_V = 0.8  # A typical curve has this fall.
START_FALL_STD_V = 1.5  # The fall's prior is this wide.
FALL_WALK_V = 0.5  # The fall may wander by this much over a whole discharge.
FALL_GROWTH = 6.0  # In a knee, the fall also grows in proportion to itself.
SCALE_WALK = 0.4  # The scales wander by this much as the pack warms and drains.
ERROR_SPAN = 0.002  # The voltage's errors last for this much charge, so more ticks within it tell no more.
LEAST_ERROR_V = 0.001  # No voltage is more exact than this.
QUICK_PAIRS_STD = 1.5  # The quick RC pairs are so poorly known that the seconds after a change count for little.
SETTLING_S = 25.0  # For this long after take-off the sag still grows, which looks like a knee.


class KneeState(State):
    """The knee filter's estimate, kept from tick to tick."""

    carry: float  # the rounding error of the level's compensated sum
    drawn: float  # the charge since the tracking began; it is 0 until the pack has worked
    worked_s: float  # the time spent working since then
    start_v: float  # the level before the pack began to work
    settled_v: float  # the level once the sag had settled
    settled_charge: float  # the charge that had been drawn by then
    noise_variance: float  # of the innovation from one tick to the next, in square volts
    innovation_v: float  # the newest measured voltage less its prediction
    falls_v: Annotated[Floats, FALLS]  # FALL, smoothed over each of FALL_SPANS
    x: Annotated[Floats, KNEE_STATES]  # the states
    p: Annotated[SymmetricFloats, KNEE_STATES, KNEE_STATES]  # their covariance
    h: Annotated[Floats, KNEE_STATES]  # the Jacobian of the voltage
    ph: Annotated[WorkFloats, KNEE_STATES]  # room for P h', which `kalman.update` works out


class Sag(NamedTuple):
    """The sag that the cell model gives under some load, in the parts that the filter treats differently."""

    series_v: float
    polar_v: float  # across the charge transfer and all RC pairs but the slowest
    slowest_v: float  # under a steady load this cannot be told from the fall, so it is taken as modelled
    error_v: float  # the standard deviation of the whole, which is large while the RC pairs are settling


@portable
def sag_at(ekf: EkfState, parts: Parts, factor: float, current_c: float, fastest_c: float, fast_c: float) -> Sag:
    """Return the sag under a current, with every resistance scaled by `factor`.

    The two quick RC pairs carry `fastest_c` and `fast_c`. The two slow ones carry what the SoC filter says.
    """
    rc_c = ekf.rc_current_c
    quick_v = parts.transfer * transfer_current_c(current_c) + parts.fastest * fastest_c + parts.fast * fast_c
    unsettled_v = QUICK_PAIRS_STD * (parts.fastest + parts.fast) * abs(current_c - rc_c[FAST])
    return Sag(
        series_v=factor * parts.series * current_c,
        polar_v=factor * (quick_v + parts.slow * rc_c[SLOW]),
        slowest_v=factor * parts.slowest * rc_c[SLOWEST],
        error_v=factor * (unsettled_v + parts.slow * abs(rc_c[FAST] - rc_c[SLOW])),
    )


@portable
def loaded_v(knee: KneeState, sag: Sag) -> float:
    """Return the voltage that the filter predicts under a load with this modelled sag."""
    x = knee.x
    return float(x[LEVEL] - (x[SERIES_SCALE] * sag.series_v + x[POLAR_SCALE] * sag.polar_v + sag.slowest_v))


@portable
def start_knee(knee: KneeState, cell_v: float, sag: Sag) -> None:
    """Set the states to their priors, with the level that explains this voltage."""
    x = knee.x
    p = knee.p
    set_zero(knee)
    x[LEVEL] = cell_v + sag.series_v + sag.polar_v + sag.slowest_v
    x[FALL] = USUAL_FALL_V
    x[SERIES_SCALE] = x[POLAR_SCALE] = 1.0
    p[LEVEL, LEVEL] = START_LEVEL_STD_V**2
    p[FALL, FALL] = START_FALL_STD_V**2
    p[SERIES_SCALE, SERIES_SCALE] = p[POLAR_SCALE, POLAR_SCALE] = START_SCALE_STD**2
    for k in range(FALLS):
        knee.falls_v[k] = USUAL_FALL_V


@portable
def predict_knee(knee: KneeState, used: float) -> None:
    """Carry the states and their covariance forward by the charge `used`. The Jacobian has F[LEVEL, FALL] = -used."""
    x = knee.x
    p = knee.p
    add_to_first_state(knee, -used * x[FALL])
    add_row_to_first(p, FALL, -used)  # LEVEL is the first state.
    p[FALL, FALL] += (FALL_WALK_V**2 + (FALL_GROWTH * x[FALL]) ** 2) * abs(used)
    p[SERIES_SCALE, SERIES_SCALE] += SCALE_WALK**2 * abs(used)
    p[POLAR_SCALE, POLAR_SCALE] += SCALE_WALK**2 * abs(used)


@portable
def update_knee(knee: KneeState, cell_v: float, sag: Sag, used: float) -> None:
    """Correct the states by a voltage, and smooth the fall. The less charge a tick has used, the less it counts."""
    knee.h[LEVEL] = 1.0
    knee.h[SERIES_SCALE] = -sag.series_v
    knee.h[POLAR_SCALE] = -sag.polar_v
    innovation_v = cell_v - loaded_v(knee, sag)
    knee.noise_variance += NOISE_GAIN * ((innovation_v - knee.innovation_v) ** 2 / 2 - knee.noise_variance)
    knee.innovation_v = innovation_v
    error_v = max(knee.x[POLAR_SCALE], knee.x[SERIES_SCALE], 1.0) * sag.error_v
    ticks_per_error = 1 + ERROR_SPAN / (used + ERROR_SPAN**4)  # The small term keeps this finite with no charge.
    variance = (LEAST_ERROR_V**2 + error_v**2 + knee.noise_variance) * ticks_per_error
    update(knee, innovation_v, variance, NO_OUTLIER_LIMIT)

    knee.drawn += used
    for k in range(FALLS):
        knee.falls_v[k] += used / (used + FALL_SPANS[k]) * (knee.x[FALL] - knee.falls_v[k])


@portable
def track_knee(knee: KneeState, cell_v: float, sag: Sag, used: float, worked_s: float) -> None:
    """Run one step of the filter on the weakest cell's voltage. `worked_s` is the tick's length, or 0 when idle.

    Until the pack has worked, the filter starts afresh in every tick, so the level simply follows the voltage.
    """
    if knee.drawn > 0 and np.isfinite(knee.x[LEVEL] + knee.p[FALL, FALL]):
        predict_knee(knee, used)
    else:
        rested_level_v = knee.start_v if worked_s > 0 and knee.drawn == 0 else 0.0
        start_knee(knee, cell_v, sag)
        knee.start_v = max(knee.x[LEVEL], rested_level_v)
    if worked_s > 0:
        knee.worked_s += worked_s
        update_knee(knee, cell_v, sag, max(used, 0.0))
    if knee.worked_s < SETTLING_S:
        knee.settled_v = knee.x[LEVEL]
        knee.settled_charge = knee.drawn
