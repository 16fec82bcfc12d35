"""The records in which the gauge holds its model. None depends on the pack, so an export can fix their values.

`cellgauge.gauge.constants` fills them in from a `GaugeModel`.
"""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from cellgauge._arrays import Floats
from cellgauge._state import State
from cellgauge.model.cell import COLD_POWERS, KNOTS, PARTS, RC_PAIRS
from cellgauge.model.warning import INPUT_COUNT, OUTPUT_COUNT, PREMISE_COUNT, RULE_COUNT

CURVE_POINTS = 21  # The coarse curve of the open-circuit voltage has this many points, evenly spaced in SoC.
OWN_CURVE_POINTS = 8  # The life filter learns a cell's departure from that curve at this many, also evenly spaced.


class ErrorMapConstants(State):
    """An error map, which gives the logarithm of a reading's standard deviation as a sum of these terms."""

    rest: float  # added at rest
    young: float  # added at switch-on, while the features are warming up
    coldness: float  # for each unit of coldness
    log_load: float  # for each unit of the load's logarithm
    loaded: Annotated[Floats, KNOTS]  # the value under load, at each knot of SoC
    rested: Annotated[Floats, KNOTS]  # what rest adds at each knot


class NoiseConstants(State):
    """The SoC filter's priors and noise, as standard deviations unless a comment says otherwise.

    The fields have the names of the model's stored `FilterNoise`. There, "lasting" means correlated in time, and
    "young" means soon after switch-on.
    """

    current_offset_c: float  # of the current sensor's offset
    offset_growth: float  # the offset's variance grows by this many times its square over a whole discharge
    current_gain: float  # of the sensor's gain and the capacity together
    count_walk: float  # of the count's random walk over a whole discharge
    curve_stretch: float  # of the OCV curve's stretch along the charge drawn
    voltage_offset_v: float  # of the voltage's bias
    series_resistance: float  # of the series resistance, as a share of the model's
    polarisation: float  # of the other resistances, as a share of the model's
    resistance_drift: float  # of the random walk of both over a whole discharge
    start_share: float  # the mean load before a switch-on under load, as a share of the typical load
    start_std: float  # of that share
    start_persistence: float  # the odds that the earlier load was instead like the load since
    voltage_white: float  # of the voltage's white noise, as a multiple of its error map
    voltage_lasting: float  # of the voltage's correlated error, as a multiple of its error map
    voltage_lasting_s: float  # the correlation time of that error
    voltage_bend: float  # the weight of the curve's squared bend in the voltage's variance
    learned_white: float  # of the learned SoC's white noise, as a multiple of its error map
    learned_lasting: float  # of the learned SoC's correlated error, as a multiple of its error map
    learned_lasting_s: float  # the correlation time of that error
    learned_bias: float  # of the learned SoC's permanent error, as a multiple of its error map
    learned_offset: float  # how far a current offset misleads the learned SoC, relative to the voltage
    young_white: float  # the share by which the learned SoC's white noise is larger at switch-on
    young_forgetting: float  # how much sooner its correlated error passes then
    young_fading: float  # how quickly the SoC's variance grows back then
    resistance_link: float  # the correlation of the series resistance with the others
    tracked_white: float  # of the tracked resistance as a reading, which only an untrained model takes
    band_scale: float  # the factor from the filter's own standard deviation to the stated one
    band_floor: float  # the least stated standard deviation
    full_odds: float  # the odds that a pack which is found at rest is full
    gain_growth: float  # like `offset_growth`, for a pack that holds far less than its label says
    curve_growth: float  # like `offset_growth`, for a curve that falls far more slowly than the model's
    stretch_band: float  # the share of the curve's stretch that widens the stated deviation
    most_relief: float  # of a sag that is smaller than the model's, as a share of it
    voltage_passing: float  # how often the voltage's correlated error changes in a whole discharge


class ModelConstants(State):
    """Everything that the gauge knows of the cell, its usual load and the learned warning."""

    tick_s: float  # the time from one tick to the next
    temperature_slack_k: float  # how far beyond the training logs a temperature may lie before the band widens
    coldest_c: float  # the lowest temperature at which the cell model was fitted
    warmest_c: float  # the highest such temperature
    charge_limit_v: float  # the voltage of a full cell
    nominal_v: float  # the mean voltage under the typical load
    series_v: float  # the series resistance, at half charge and room temperature
    polar_v: float  # the resistance of the RC pairs that settle within a flight, under the same conditions
    typical_resistance: float  # as the features track it

    polar_share: float  # the weight of the polarisation, beside the series resistance, in telling the temperature
    series_per_k: float  # the rise in the logarithm of the series resistance for each kelvin of cold
    polar_per_k: float  # the same rise for the polarisation
    kelvin_per_log: float  # the cold that raises the logarithm of their weighted mean by 1
    usual_temperature_c: float  # assumed where nothing tells the temperature
    thermometer_bias_k: float  # of the learned thermometer
    weather_std_k: float  # of a temperature that nothing has told
    new_wear_std_k: float  # of an unknown pack's resistance, as the cold that would have the same effect

    load_c: float  # the typical load
    working_c: float  # a smaller current is idling
    trickle_c: float  # a smaller current than this, in either direction, is neither work nor a charge
    typical_demand: float  # the prior of the demand, which is the load as a power: volts times C
    least_demand: float  # keeps a forecast time finite
    typical_s: float  # that prior counts as this much flying
    typical_swing: float  # the prior of the demand's variance, as a share of its squared mean
    typical_changes: float  # the prior of the number of changes of load within `typical_s`

    capacity_ratio: float  # the prior's median of what a pack delivers, over what the cell model says it can
    weak_scale: float  # the scale of that prior below its median

    full_v: float  # a charge that tapers above this voltage fills the cell
    taper_halving_s: float  # the time in which such a charge's current halves
    unanchored_std: float  # what the SoC's deviation gains, long after the last anchor
    sensor_bias_std_v: float  # of the voltage's constant error

    is_trained: bool
    reads_resistance: bool  # the SoC filter takes the resistance that the features track as a reading
    has_learned: bool  # a regressor gives a learned SoC
    needs_temperature: bool  # the model was trained across temperatures
    holds_current: bool  # the load draws a steady current, and not a steady power

    rc_retention: Annotated[Floats, RC_PAIRS]  # the share of each RC pair's current that outlasts a tick
    curve_v: Annotated[Floats, CURVE_POINTS]  # the open-circuit voltage at room temperature
    own_curve_std_v: Annotated[Floats, OWN_CURVE_POINTS]  # how far one cell's curve may lie from the model's
    table: Annotated[Floats, KNOTS, COLD_POWERS, PARTS]  # the cell model: a quadratic in coldness for each part
    voltage_errors: ErrorMapConstants
    learned_errors: ErrorMapConstants

    warning_mean: Annotated[Floats, INPUT_COUNT]  # of each input of the learned warning
    warning_per_std: Annotated[Floats, INPUT_COUNT]
    warning_low: Annotated[Floats, INPUT_COUNT]  # the training range of each standardised input
    warning_high: Annotated[Floats, INPUT_COUNT]
    warning_centres: Annotated[Floats, PREMISE_COUNT, RULE_COUNT]  # of the rules' Gaussian membership functions
    warning_sharpness: Annotated[Floats, PREMISE_COUNT, RULE_COUNT]  # 1 / (sqrt(2) width) of each
    warning_lines: Annotated[NDArray[np.int32], RULE_COUNT, OUTPUT_COUNT, INPUT_COUNT + 1]  # in units of LINE_STEP
