"""What one pack's earlier flights have taught, and what that predicts of its next flight.

The main value is the pack's *capacity ratio*. That is the charge which the pack really delivers before the cut-off,
over the charge which the cell model says it can deliver under the same load and temperature. An *outlier* is a flight
whose ratio or resistance is far from the remembered one.
"""

import numpy as np

from cellgauge._portable import portable, portable_kernel, set_zero
from cellgauge._state import State
from cellgauge.gauge.model_constants import ModelConstants
from cellgauge.gauge.numerics import TINY
from cellgauge.gauge.pack import PackSettings
from cellgauge.gauge.soc.start import InitialStates
from cellgauge.model.memory import MIXED_OUTLIERS
from cellgauge.model.warning import QUANTILES, SAFE

RISK = QUANTILES[SAFE]  # This is the chance that a flight falls short of its safe quantile.
RISK_SCALES = (1 - 2 * RISK) / (2 * RISK * (1 - RISK)) ** 0.5  # That quantile is this many scales below the median.
SCATTER_SHARE = 0.5  # One pack's flights differ by this share of what the flights of all packs do.
# After one flight, the resistances, the voltage's bias and the count's gain have these standard deviations.
FIRST_STD = 0.15
FIRST_STD_V = 0.01
FIRST_GAIN_STD = 0.03
GAIN_STDS = 2.0  # A remembered gain of this many standard deviations counts half.
RECALLED_OFFSET = 0.8  # A remembered bias fades to this share, or each flight would add the model's own error to it.
MOST_EXPLAINED = 0.9  # Flights remove at most this share of a variance, because the curve's misfit never averages out.
# Flights whose biases or gains differ by this much are of other sensors or packs, and remove only half of that.
UNSTEADY_V = 0.03
UNSTEADY_GAIN = 0.08


class TrackedValue(State):
    """A value that is tracked from flight to flight."""

    mean: float
    std: float


class MemoryState(State):
    """One pack's memory, in the units of the cell model."""

    flights: float  # the number of flights that it has learned from
    cutoffs: float  # the number of those that ran out
    scatter: float  # the standard deviation of the capacity ratio from one flight to the next
    outlier_ratio: float  # the capacity ratio of a recent outlier, or 0
    outliers: float  # a fading count of outliers
    proven_ratio: float  # the highest capacity ratio that a recent flight has used
    deliverable: float  # the charge that the cell model allowed on the newest flight that was not an outlier
    ratio: TrackedValue  # the capacity ratio
    series: TrackedValue  # the SoC filter's SERIES, with the effect of cold taken out
    polar: TrackedValue  # its POLAR, with the effect of cold taken out
    bias_v: TrackedValue  # its BIAS_V
    gain: TrackedValue  # the capacity that the SoC is counted against, over the life filter's, less 1


@portable
def is_mixed(memory: MemoryState) -> bool:
    """Return whether there have been so many outliers that the flights must be those of several packs."""
    return bool(memory.outliers > MIXED_OUTLIERS)


@portable
def usual_scale(memory: MemoryState) -> float:
    """Return the uncertainty of the next flight's capacity ratio, if that flight is no outlier."""
    return float(np.sqrt(memory.ratio.std**2 + memory.scatter**2))


@portable
def expected_ratio(memory: MemoryState) -> float:
    """Return the median of the next flight's capacity ratio. Where packs are mixed, the weaker one is expected."""
    is_weaker = is_mixed(memory) and 0 < memory.outlier_ratio < memory.ratio.mean
    return float(memory.outlier_ratio if is_weaker else memory.ratio.mean)


@portable
def weak_scale_of(memory: MemoryState) -> float:
    """Return the scale of the next flight's ratio below its median. It covers a weak outlier until that is refuted."""
    shortfall = expected_ratio(memory) - memory.outlier_ratio if memory.outlier_ratio > 0 else 0.0
    return max(usual_scale(memory), shortfall / RISK_SCALES)


@portable
def initial_states_of(memory: MemoryState, model: ModelConstants) -> InitialStates:
    """Return the states from which the SoC filter starts on this pack.

    A trained model has already learned its packs' capacity and sensor. An untrained one learns them flight by flight.
    """
    gain = 0.0
    explained_share = 0.0
    if not model.is_trained:
        # A capacity from a few shallow flights is vague, so it counts only as far as it stands out from its doubt.
        gain = (
            memory.gain.mean**2 * memory.gain.mean / (memory.gain.mean**2 + (GAIN_STDS * memory.gain.std) ** 2 + TINY)
        )
        unsteadiness = (memory.bias_v.std / UNSTEADY_V) ** 2 + (memory.gain.std / UNSTEADY_GAIN) ** 2
        explained_share = MOST_EXPLAINED / (1 + unsteadiness) * memory.flights / (memory.flights + 1)
    bias_v = RECALLED_OFFSET * memory.bias_v.mean
    return InitialStates(memory.series.mean, memory.polar.mean, bias_v, gain, explained_share)


@portable_kernel
def reset_memory(memory: MemoryState, model: ModelConstants, pack: PackSettings) -> None:
    """Give the memory the model's prior for all packs, as for a pack that has never flown."""
    set_zero(memory)
    memory.ratio.mean = model.capacity_ratio
    memory.ratio.std = np.sqrt(1 - SCATTER_SHARE**2) * model.weak_scale
    memory.scatter = SCATTER_SHARE * model.weak_scale
    memory.deliverable = pack.soh
    memory.series.std = memory.polar.std = FIRST_STD
    memory.bias_v.std = FIRST_STD_V
    memory.gain.std = FIRST_GAIN_STD


@portable
def rescale_memory(memory: MemoryState, growth: float) -> None:
    """Keep the memory's ampere-hours the same when the capacity that the SoC counts against grows by this factor."""
    memory.deliverable *= growth
    if memory.flights > 0:
        memory.ratio.mean /= growth
        memory.ratio.std /= growth
        memory.scatter /= growth
        memory.outlier_ratio /= growth
        memory.proven_ratio /= growth
        memory.gain.mean = (1 + memory.gain.mean) * growth - 1
