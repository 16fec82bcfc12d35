"""The depth of discharge, and the charge that the cell model says the pack can deliver.

Both are shares of the rated capacity. The depth is counted from an *anchor*, which is the moment at which the SoC
filter knew the SoC best. The filter's later corrections are left out, because on a worn pack they would hide the very
loss of capacity that is to be measured.
"""

import numpy as np

from cellgauge._portable import portable, set_zero
from cellgauge._state import State
from cellgauge.features.row import FeatureRow
from cellgauge.gauge.model_constants import ModelConstants
from cellgauge.gauge.numerics import TAIL_DEGREES, compensated_sum
from cellgauge.gauge.pack import PackSettings
from cellgauge.gauge.soc.cell import Conditions, parts_at_knot, transfer_current_c
from cellgauge.gauge.soc.states import BIAS_V, POLAR, SERIES, SOC, EkfState
from cellgauge.model.cell import KNOTS, SOC_KNOTS

UNANCHORED_DEPTH_STD = 10.0  # This is worse than any estimate, so the first tick becomes the anchor.
WEAR_STD = 0.1  # The voltage tells a share of this pack's own capacity, which may be this far from the rated one.
COUNT_STD = 0.01  # The count may be wrong by this share of the charge.
DRIFT_STD_C = 0.005  # The count may also have this offset.
FULL_ODDS = 3.0  # Most packs that look nearly full are full.
FULL_STDS = 1.5  # A pack looks nearly full within this many of the filter's standard deviations.
FULL_SPAN = 0.06  # That span is limited to this, because a start in mid-air has a wide deviation.
START_WEIGHT = 0.1  # In the averages of the filter's states, their starting values count as this much charge.
SLOWEST_SHARE = 0.7  # A flight is over before the slowest RC pair has settled further than this.
PLUNGE_V = 20.0  # If the curve ends above the cut-off, it goes on falling by this for each unit of charge.


class DepthState(State):
    """The depth of discharge, and what this flight has shown of the pack.

    The SoC filter's three states are averaged over the charge drawn, because the knee inflates their newest values.
    """

    depth: float  # the charge drawn since the pack was full
    carry: float  # the rounding error of the depth's compensated sum
    std: float  # of the depth
    anchor_std: float  # of the filter's estimate at the anchor, plus the count's drift since
    counted: float  # the charge since the pack was first seen, or was last charged
    drawn: float  # the part of that charge which was drawn in work
    series: float  # the average of the filter's SERIES
    polar: float  # the average of POLAR
    bias_v: float  # the average of BIAS_V
    gain: float  # the capacity that the SoC is counted against, over the life filter's, less 1
    gain_std: float
    chill_k: float  # the part of those resistances that is due to cold, and is not the pack's own
    was_cold: bool  # the pack has been cold in this flight


@portable
def start_depth(depth: DepthState, ekf: EkfState) -> None:
    """Start a flight with no anchor, and with the averages at the filter's present states."""
    set_zero(depth)
    depth.anchor_std = UNANCHORED_DEPTH_STD
    depth.series = ekf.x[SERIES]
    depth.polar = ekf.x[POLAR]
    depth.bias_v = ekf.x[BIAS_V]


@portable
def anchor_depth(depth: DepthState, filtered_depth: float, filtered_std: float, soc_std: float) -> None:
    """Take the depth from the SoC filter. If the flight seems to have begun nearly full, lean toward a full start."""
    first_depth = filtered_depth - max(depth.counted, 0.0)
    full_odds = FULL_ODDS / (1 + (first_depth / min(FULL_STDS * soc_std, FULL_SPAN)) ** 2 / TAIL_DEGREES) ** 4
    full_chance = full_odds / (1 + full_odds)
    depth.depth = filtered_depth - full_chance * first_depth
    depth.anchor_std = filtered_std
    depth.std = np.sqrt((1 - full_chance) * (filtered_std**2 + full_chance * first_depth**2))


@portable
def track_depth(
    depth: DepthState, ekf: EkfState, pack: PackSettings, row: FeatureRow, soc_std: float, working: bool
) -> None:
    """Count one tick's charge, move the anchor if the filter knows better, and average the filter's states."""
    drift_std = COUNT_STD * abs(row.used) + DRIFT_STD_C * row.step_s / 3600 + row.gap_std
    depth.depth, depth.carry = compensated_sum(depth.depth, depth.carry, row.used)
    depth.depth = max(depth.depth, 0.0)
    depth.counted += row.used
    depth.std += drift_std
    depth.anchor_std += drift_std

    filtered_depth = (1 - ekf.x[SOC]) * pack.soh
    filtered_std = np.sqrt(soc_std**2 + (WEAR_STD * filtered_depth) ** 2)
    if filtered_std < depth.anchor_std:
        anchor_depth(depth, filtered_depth, filtered_std, soc_std)

    if working and row.used > 0:
        depth.drawn += row.used
        weight = min(row.used / (START_WEIGHT + min(depth.drawn, 1.0)), 1.0)
        depth.series += weight * (ekf.x[SERIES] - depth.series)
        depth.polar += weight * (ekf.x[POLAR] - depth.polar)
        depth.bias_v += weight * (ekf.x[BIAS_V] - depth.bias_v)


@portable
def deliverable_charge(
    depth: DepthState, model: ModelConstants, pack: PackSettings, conditions: Conditions, current_c: float
) -> float:
    """Return the depth at which a steady current takes the cell model to the cut-off.

    The search runs up from empty to the first knot that is above the cut-off, and interpolates back from there.
    """
    previous_headroom_v = 0.0
    for knot in range(KNOTS):
        parts = parts_at_knot(model, knot, conditions.coldness)
        pairs_resistance = parts.fastest + parts.fast + parts.slow + SLOWEST_SHARE * parts.slowest
        polar_v = (1 + depth.polar) * (parts.transfer * transfer_current_c(current_c) + pairs_resistance * current_c)
        sag_v = conditions.resistance_factor * ((1 + depth.series) * parts.series * current_c + polar_v)
        headroom_v = parts.ocv - pack.cutoff_v + depth.bias_v - sag_v
        if headroom_v > 0:
            slope_v = PLUNGE_V
            if knot > 0:
                slope_v = (headroom_v - previous_headroom_v) / (SOC_KNOTS[knot] - SOC_KNOTS[knot - 1])
            return float((1 - SOC_KNOTS[knot] + headroom_v / slope_v) * pack.soh)
        previous_headroom_v = headroom_v
    return 0.0
