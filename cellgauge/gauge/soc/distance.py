"""Widens the band with the distance from the training data, in temperature, load and age.

The filter's noise was tuned on held-out logs, which lie within that data and so cannot show these errors. The fourth
distance, the time since the last anchor, belongs to the life filter.
"""

import numpy as np

from cellgauge._portable import portable
from cellgauge.features.row import OVER_256S, FeatureRow
from cellgauge.gauge.model_constants import ModelConstants
from cellgauge.gauge.numerics import clamp
from cellgauge.gauge.soc.cell import untrained_kelvin
from cellgauge.gauge.soc.updates import Learned

EXCESS_PER_K = 0.3  # Each kelvin beyond the training logs counts as an input that is this many deviations outside.
STD_PER_K = 0.0036  # It also adds this to the SoC's deviation.
HEAVY_LOAD_STD = 0.008  # Each typical load beyond a light one adds this deviation.
LIGHT_LOAD = 0.5  # This share of the typical load is a light one.
MOST_LOAD_EXCESS = 1.5  # No more than this many typical loads are counted.
WEAR_STDS = 1.5  # A loss of capacity counts as far as it exceeds this many of its own deviations.


@portable
def with_distance(learned: Learned, model: ModelConstants, row: FeatureRow) -> Learned:
    """Return the learned reading, with an excess that also counts the temperature's distance from the training logs.

    The regressor's own inputs understate that distance, because its training spans tens of kelvin.
    """
    return Learned(learned.soc, max(learned.excess, EXCESS_PER_K * untrained_kelvin(model, row)))


@portable
def widened_std(
    model: ModelConstants, row: FeatureRow, soc: float, soc_std: float, lost_share: float, lost_std: float
) -> float:
    """Return the SoC's deviation, widened for this tick's temperature and load, and for the pack's age.

    The pack has lost the share `lost_share` of the capacity that the SoC is counted against, give or take `lost_std`.
    """
    load_excess = clamp(row.currents[OVER_256S] / model.load_c - LIGHT_LOAD, 0.0, MOST_LOAD_EXCESS)
    by_age = (1 - soc) * max(lost_share - WEAR_STDS * lost_std, 0.0)
    by_temperature = STD_PER_K * untrained_kelvin(model, row)
    return float(np.sqrt(soc_std**2 + (HEAVY_LOAD_STD * load_excess) ** 2 + by_age**2 + by_temperature**2))
