"""Adds a finished flight to its pack's memory.

The capacity ratio (see `memory_state`) is tracked from flight to flight, as a scalar Kalman filter would track it. A
flight that showed its knee measures the ratio. A flight that landed sound is a *censored* measurement, which gives only
a lower bound.
"""

from typing import NamedTuple

import numpy as np

from cellgauge._portable import portable, portable_kernel
from cellgauge._state import State
from cellgauge.gauge.endurance.depth import DepthState
from cellgauge.gauge.endurance.memory_state import RISK, RISK_SCALES, MemoryState, TrackedValue, is_mixed, usual_scale
from cellgauge.gauge.model_constants import ModelConstants
from cellgauge.gauge.numerics import TINY, clamp

LEAST_FLIGHT = 0.1  # A flight that draws less charge than this teaches nothing.
MEASURED_LEFT = 0.05  # A flight that ends with less charge left than this has shown its knee.
RAN_OUT_LEFT = 0.01  # A flight that ends with less charge left than this has run out.
LEAST_SCATTER = 0.005  # A current sensor repeats itself no better than this.
SCATTER_GAIN = 0.3  # Each flight has this weight in a scatter, which so spans a few flights.
TYPICAL_CHANGE = 2.0  # The ratio typically changes by this many scatters between two flights.
AGEING = 0.007  # The ratio may drift by this much from one logged flight to the next.
STRONGER_SHARE = 0.5  # Packs fall short more than they exceed, so the prior's upper scale is this share of its lower.
MOST_CENSORED = 0.999  # A lower bound rules out at most this share of the prior, so the rest can be inverted.
DEPTH_SHARE = 0.5  # This share of the depth's error is new with each flight. The rest repeats, and cancels.
WEAKER_GAIN = 0.9  # A pack that ran out sooner than expected is taken at nearly that value at once.
# A flight is an outlier if its ratio is off by more than this, and by more than this many scales.
OUTLIER_RATIO = 0.12
OUTLIER_SCALES = 3.0
OUTLIER_RESISTANCE = 0.6  # The weather cannot move the logarithm of the resistance this far, even without a sensor.
OUTLIERS_KEPT = 0.85  # The count of outliers fades so that two within six flights pass MIXED_OUTLIERS.
SLOW_GAIN = 0.5  # Each flight has this weight in the resistances and in the voltage's bias.


class DeepestPoint(State):
    """The estimates at the deepest point of a flight, from which the memory learns."""

    least_ratio: float  # the safe quantile of the capacity ratio
    left: float  # the median of the charge that was left
    deliverable: float  # the charge that the cell model allowed; it is 0 until there is such a point
    depth: float  # of the weakest cell
    depth_std: float
    spent_charge: float  # the charge that the flight had drawn when the pack became spent
    is_spent: bool  # the pack has reached its cut-off


class Prior(NamedTuple):
    """The prior of a flight's capacity ratio.

    It is Student's t with two degrees of freedom, which can be inverted in closed form, with a scale for each side.
    """

    median: float
    low_scale: float
    high_scale: float


class MeasuredRatio(NamedTuple):
    """What one flight tells of the capacity ratio."""

    ratio: float
    censoring: float  # the share of the prior's deviation that is left: 0 for a measurement, and 1 for no news


@portable
def prior_cdf(prior: Prior, ratio: float) -> float:
    """Return the prior's probability of a capacity ratio below this one."""
    deviation = ratio - prior.median
    scale = prior.low_scale if deviation < 0 else prior.high_scale
    return float(0.5 + deviation / (2 * np.sqrt(2 * scale**2 + deviation**2)))


@portable
def prior_quantile(prior: Prior, share: float) -> float:
    """Return the capacity ratio below which this share of the prior lies. This is the inverse of `prior_cdf`."""
    scale = prior.low_scale if share < 0.5 else prior.high_scale
    return float(prior.median + scale * (2 * share - 1) / np.sqrt(max(2 * share * (1 - share), TINY)))


@portable
def measure_ratio(memory: MemoryState, deepest: DeepestPoint) -> MeasuredRatio:
    """Return the ratio that a flight measured. If it landed sound, return the median of the prior above its bound."""
    ratio = (deepest.depth + deepest.left) / deepest.deliverable
    if deepest.left < MEASURED_LEFT:
        return MeasuredRatio(ratio, 0.0)
    scale = usual_scale(memory)
    prior = Prior(memory.ratio.mean, scale, STRONGER_SHARE * scale)
    ruled_out = min(prior_cdf(prior, deepest.least_ratio), MOST_CENSORED)
    median = min(prior_quantile(prior, ruled_out + (1 - ruled_out) / 2), max(ratio, prior.median))
    spread = median - prior_quantile(prior, ruled_out + (1 - ruled_out) * RISK)
    return MeasuredRatio(median, clamp(spread / (RISK_SCALES * scale), 0.0, 1.0))


@portable
def take_outlier(memory: MemoryState, ratio: float, limit: float) -> bool:
    """Note an outlier, and return whether it stays one. A second one like the last becomes the pack's new ratio."""
    if memory.outlier_ratio > 0 and abs(ratio - memory.outlier_ratio) < limit and not is_mixed(memory):
        memory.ratio.mean = ratio
        memory.outlier_ratio = 0.0
        return False
    memory.outlier_ratio = ratio
    return True


@portable
def learn_ratio(memory: MemoryState, deepest: DeepestPoint, was_cold: bool) -> bool:
    """Correct the capacity ratio by one flight, unless that flight is an outlier. Return whether it is one."""
    ratio = memory.ratio
    measured, censoring = measure_ratio(memory, deepest)
    change = measured - ratio.mean
    limit = max(OUTLIER_RATIO, OUTLIER_SCALES * usual_scale(memory))
    ran_out_early = deepest.left < RAN_OUT_LEFT and change < 0
    is_first_cutoff = memory.cutoffs == 0 and ran_out_early
    is_far_off = memory.flights > 0 and abs(change) > limit
    if is_first_cutoff:  # This is no outlier, unless the pack has gone much deeper before.
        is_far_off = memory.proven_ratio - measured > OUTLIER_RATIO
    if is_far_off:
        # In the cold, a pack that seems far stronger only shows the cell model's error.
        return (was_cold and change > 0) or take_outlier(memory, measured, limit)

    variance = ratio.std**2 + (AGEING**2 if memory.flights > 0 else 0.0)
    gain = variance / (variance + memory.scatter**2 + (DEPTH_SHARE * deepest.depth_std) ** 2)
    ratio.std = np.sqrt(variance * (1 - gain * (1 - censoring**2)))
    if ran_out_early:
        gain = 1.0 if is_first_cutoff else max(gain, WEAKER_GAIN)
    ratio.mean += gain * change
    if deepest.left < MEASURED_LEFT and memory.cutoffs > 0:
        memory.scatter += SCATTER_GAIN * (abs(change) / TYPICAL_CHANGE - memory.scatter)
        memory.scatter = max(memory.scatter, LEAST_SCATTER)
    if not is_mixed(memory) and (deepest.left < MEASURED_LEFT or deepest.least_ratio > memory.outlier_ratio):
        memory.outlier_ratio = 0.0  # This flight has refuted the outlier.
    return False


@portable
def smooth_over_flights(tracked: TrackedValue, value: float, flights: float) -> None:
    """Add one flight's value to a running mean and deviation. The first flight's value replaces the mean."""
    change = value - tracked.mean
    if flights > 0:
        tracked.std = np.sqrt(tracked.std**2 + SCATTER_GAIN * (change**2 - tracked.std**2))
    tracked.mean += (SLOW_GAIN if flights > 0 else 1.0) * change


@portable_kernel
def learn_flight(memory: MemoryState, deepest: DeepestPoint, depth: DepthState, model: ModelConstants) -> None:
    """Add a flight to the memory, unless the flight was too short or could not be trusted."""
    if depth.drawn < LEAST_FLIGHT or deepest.deliverable <= 0:
        return
    # The memory holds the pack's own resistances, so the effect of cold is taken out.
    series = (1 + depth.series) * np.exp(-model.series_per_k * depth.chill_k) - 1
    polar = (1 + depth.polar) * np.exp(-model.polar_per_k * depth.chill_k) - 1
    log_resistance_ratio = np.log((2 + series + polar) / (2 + memory.series.mean + memory.polar.mean))
    has_other_resistance = memory.flights > 0 and abs(log_resistance_ratio) > OUTLIER_RESISTANCE
    is_outlier = learn_ratio(memory, deepest, depth.was_cold) or has_other_resistance
    if not has_other_resistance or memory.outliers >= 1:
        smooth_over_flights(memory.series, series, memory.flights)
        smooth_over_flights(memory.polar, polar, memory.flights)
        smooth_over_flights(memory.bias_v, depth.bias_v, memory.flights)
        memory.gain.mean = depth.gain  # The life filter began from the memory's value, so it has done the smoothing.
        memory.gain.std = depth.gain_std
    memory.outliers = OUTLIERS_KEPT * memory.outliers + (is_outlier and not depth.was_cold)
    memory.flights += 1
    memory.cutoffs += deepest.left < RAN_OUT_LEFT
    if not is_outlier:
        memory.deliverable = deepest.deliverable
    memory.proven_ratio = max(deepest.depth / deepest.deliverable, memory.proven_ratio - AGEING)
