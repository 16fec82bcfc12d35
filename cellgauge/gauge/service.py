"""Joins the life filter to a pack's memory and to the forecast, so that all of them use one capacity.

A memory holds the capacity in two forms. Its *gain* is the relative error of a count against `pack.soh`, so the health
is `pack.soh / (1 + gain)`, and a worn pack has a positive gain. Its *ratio* is the charge that the pack has delivered
down to the cut-off, divided by the charge that the cell model predicts, which is called *deliverable*.
"""

import numpy as np

from cellgauge._portable import portable
from cellgauge.features.row import FeatureRow
from cellgauge.gauge.endurance.memory_state import MemoryState, rescale_memory
from cellgauge.gauge.endurance.state import EnduranceState, PackMemories
from cellgauge.gauge.life.handover import KnownHealth, hold_soc_filter, start_life, unknown_health
from cellgauge.gauge.life.states import LifeState
from cellgauge.gauge.life.tick import life_estimate
from cellgauge.gauge.model_constants import ModelConstants
from cellgauge.gauge.pack import PackSettings, set_health
from cellgauge.gauge.soc.states import EkfState

AWAY_STD = 0.01  # A pack's capacity may change by this share between two runs of the gauge.


@portable
def remembered_health(memory: MemoryState, model: ModelConstants, pack: PackSettings) -> KnownHealth:
    """Return what a memory says of the capacity. That is in doubt if the pack has since run out much sooner."""
    if memory.flights <= 0:
        return unknown_health(model, pack)
    share = 1 / (1 + memory.gain.mean)
    shortfall = max(1 - memory.ratio.mean / share, 0.0) if memory.cutoffs > 0 else 0.0
    return KnownHealth(share * pack.soh, np.sqrt(memory.gain.std**2 + AWAY_STD**2 + shortfall**2))


@portable
def restart_life(
    life: LifeState, memories: PackMemories, ekf: EkfState, model: ModelConstants, pack: PackSettings
) -> None:
    """Start the life filter on the pack whose memory is present, and go back to counting against the stated health."""
    if life.stated_soh > 0 and life.stated_soh != pack.soh:
        rescale_memory(memories.present, life.stated_soh / pack.soh)
        rescale_memory(memories.first, life.stated_soh / pack.soh)
        set_health(pack, life.stated_soh)
    start_life(life, ekf, model, pack, remembered_health(memories.present, model, pack))


@portable
def follow_life(
    life: LifeState,
    memories: PackMemories,
    endurance: EnduranceState,
    ekf: EkfState,
    model: ModelConstants,
    pack: PackSettings,
    row: FeatureRow,
) -> None:
    """Make the SoC filter, the memory and the depth of discharge follow the life filter for one tick in service.

    `pack.soh` then follows the pack's wear. So the memory's ratio no longer includes the wear, but only the cell
    model's error at the cut-off.
    """
    memory = memories.present
    before_soh = pack.soh
    hold_soc_filter(ekf, life, pack)
    estimate = life_estimate(life, model)
    growth = pack.soh / before_soh
    if not life.is_adopted and memory.cutoffs > 0:  # Before this tick, the ratio included the wear.
        rescale_memory(memory, growth)
        endurance.deepest.deliverable *= growth
    else:
        memory.deliverable *= growth
    if not life.is_adopted and memory.cutoffs == 0:
        memory.ratio.mean = model.capacity_ratio
    if growth != 1:
        rescale_memory(memories.first, growth)
    life.is_adopted = True
    memory.gain.mean = 0.0
    memory.gain.std = estimate.soh_std / estimate.soh
    if memory.cutoffs == 0:
        memory.ratio.std = min(memory.ratio.std, memory.gain.std)
    endurance.depth.depth = (1 - estimate.soc) * pack.soh - row.used  # The forecast is about to count this tick.
    endurance.depth.std = estimate.soc_std
    endurance.depth.anchor_std = 0.0


@portable
def note_capacity(life: LifeState, endurance: EnduranceState, model: ModelConstants, pack: PackSettings) -> None:
    """Note the life filter's capacity with the flight, from which the memory learns once the flight has ended."""
    estimate = life_estimate(life, model)
    endurance.depth.gain = pack.soh / estimate.soh - 1
    endurance.depth.gain_std = estimate.soh_std / estimate.soh
