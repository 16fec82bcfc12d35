"""Starts the life filter from the SoC filter, and lets it take over once the pack is in service.

A flight's SoC comes from the SoC filter alone. As the pack comes into service, the SoC that is given moves over to the
life filter's. From then on the rest of the gauge works with the life filter's SoC, capacity and offset, so a worn pack
looks to it like a smaller new one.
"""

from typing import NamedTuple

import numpy as np

from cellgauge._portable import portable
from cellgauge.features.row import FeatureRow
from cellgauge.gauge.life.states import (
    COUNT_SCALE,
    LIFE_SOC,
    OFFSET_C,
    TRAINED_SOH_STD,
    UNKNOWN_SOH_STD,
    LifeState,
    reset_life,
    set_life_soc,
)
from cellgauge.gauge.life.tick import life_estimate
from cellgauge.gauge.model_constants import ModelConstants
from cellgauge.gauge.numerics import clamp
from cellgauge.gauge.pack import PackSettings, set_health
from cellgauge.gauge.soc.states import GAIN, OFFSET, SOC, STATES, EkfState
from cellgauge.model.cell import RC_PAIRS

USUAL_SOH = 0.95  # An unknown pack more often holds less than its rating than more.
USUAL_MOST_SOH = 1.03  # It seldom holds more than this share of it.
# The first voltage is taken again as a reading, so the start's deviation is doubled. That is not needed within this
# much of full, where the start rests on the odds that a pack has just been charged.
NEAR_FULL = 0.1
UNCLEAR_GAP_STD = 0.05  # If a gap's charge is less certain than this, only the life filter can tell another pack.
JUMP_STDS = 2.0  # Between two rows of a slow log, another pack shows as an innovation of at least this.
OTHER_PACK_SOC = 0.15  # A pack in service whose SoC changes this much in a gap may be another one.


class KnownHealth(NamedTuple):
    """What is known of a pack's capacity before the life filter starts."""

    soh: float
    relative_std: float


class StatedSoc(NamedTuple):
    """A SoC with the standard deviation to state for it."""

    soc: float
    std: float


@portable
def unknown_health(model: ModelConstants, pack: PackSettings) -> KnownHealth:
    """Return the prior of a pack that has no memory."""
    if model.is_trained:
        return KnownHealth(pack.soh, TRAINED_SOH_STD)
    return KnownHealth(USUAL_SOH * pack.soh, UNKNOWN_SOH_STD)


@portable
def start_life(life: LifeState, ekf: EkfState, model: ModelConstants, pack: PackSettings, health: KnownHealth) -> None:
    """Start the life filter at the SoC filter's estimate. `pack.soh` must be the stated health."""
    reset_life(life, model, 1 / health.soh, health.relative_std)
    life.stated_soh = pack.soh
    life.least_scale = 1 / max(USUAL_MOST_SOH * pack.soh, health.soh)
    widening = 1 + min((1 - ekf.x[SOC]) / NEAR_FULL, 1.0)
    set_life_soc(life, ekf.x[SOC], widening * np.sqrt(max(ekf.p[SOC, SOC], 0.0)))
    for pair in range(RC_PAIRS):
        life.rc_current_c[pair] = ekf.rc_current_c[pair]


@portable
def is_in_service(life: LifeState) -> bool:
    """Return whether the life filter has wholly taken over."""
    return bool(life.service_weight >= 1)


@portable
def is_built_in(life: LifeState, pack: PackSettings) -> bool:
    """Return whether the pack is known to stay in its place: the user says so, or it has been charged there."""
    return bool(pack.is_fixed or life.is_charged_in_place)


@portable
def may_hide_swap(life: LifeState, pack: PackSettings, row: FeatureRow) -> bool:
    """Return whether the SoC filter should test for another pack, if this tick ends a gap."""
    if is_built_in(life, pack) or is_in_service(life):
        return False
    if life.seen_s == row.step_s:  # This is a slow logger's usual step.
        return bool(abs(life.newest_stds) > JUMP_STDS)
    return bool(row.gap_std < UNCLEAR_GAP_STD or life.unseen_soc != 0)


@portable
def judge_unseen_change(life: LifeState, pack: PackSettings) -> bool:
    """Return whether a change of SoC in the newest gap means another pack, where the SoC filter has not been asked.

    A built-in pack has instead been charged or drained unseen, which brings it into service.
    """
    if life.unseen_soc != 0 and is_built_in(life, pack):
        life.service_weight = 1.0
        life.refilled = max(life.unseen_soc, 0.0)
        return False
    return bool(is_in_service(life) and abs(life.unseen_soc) > OTHER_PACK_SOC)


@portable
def remove_offset(life: LifeState, row: FeatureRow) -> None:
    """Take the current sensor's offset out of a row."""
    row.current -= life.x[OFFSET_C]
    row.used -= life.x[OFFSET_C] * life.measured_s / 3600


@portable
def hold_soc_filter(ekf: EkfState, life: LifeState, pack: PackSettings) -> None:
    """Give the SoC filter the life filter's SoC and capacity. It still estimates the forecast's resistances."""
    set_health(pack, 1 / life.x[COUNT_SCALE])
    for k in range(STATES):
        ekf.p[SOC, k] = ekf.p[k, SOC] = 0.0
    ekf.p[SOC, SOC] = life.p[LIFE_SOC, LIFE_SOC]
    ekf.x[SOC] = clamp(life.x[LIFE_SOC], 0.0, 1.0)
    ekf.x[GAIN] = 0.0
    ekf.x[OFFSET] = 0.0
    ekf.carry = 0.0
    ekf.mean_innovation = 0.0


@portable
def blended_soc(life: LifeState, model: ModelConstants, soc: float, std: float) -> StatedSoc:
    """Return the mixture of the SoC filter's answer and the life filter's, by how far the pack is in service."""
    weight = life.service_weight
    if weight == 0:
        return StatedSoc(soc, std)
    estimate = life_estimate(life, model)
    difference = estimate.soc - soc
    variance = weight * estimate.soc_std**2 + (1 - weight) * (std**2 + weight * difference**2)
    return StatedSoc(soc + weight * difference, np.sqrt(variance))
