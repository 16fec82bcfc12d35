"""Defines what a saved C gauge keeps of the life filter for another export. It is translated, and never run in Python.

The filter's own record changes with the model and with the release. The summary's does not, so what a pack has taught
outlasts an update of the firmware. It leaves out the cell's own curve, which is a departure from one model's curve and
is learned again within a few cycles.
"""

from typing import Annotated

import numpy as np

from cellgauge._arrays import Floats
from cellgauge._portable import mark_portable
from cellgauge._state import State
from cellgauge.gauge.life.handover import KnownHealth, start_life
from cellgauge.gauge.life.states import COUNT_SCALE, LIFE_SOC, OFFSET_C, RESISTANCE, LifeState, set_life_soc
from cellgauge.gauge.life.tick import life_estimate
from cellgauge.gauge.model_constants import ModelConstants
from cellgauge.gauge.pack import PackSettings
from cellgauge.gauge.soc.states import EkfState

SAVED_HALVINGS = 9  # The summary holds this many halvings of a charger's taper, from 2 C down.


class LifeSummary(State):
    """What the life filter has learned, in units that hold for any model. Its fields and their order are a format."""

    is_started: bool
    is_charged_in_place: bool
    service_weight: float
    age_s: float
    soc: float
    soc_std: float
    soh: float
    soh_std: float
    lowest_soc: float  # the range of SoC that recent cycles have crossed
    highest_soc: float
    cycles: float
    offset_c: float  # of the current sensor
    offset_std_c: float
    sag_v: float  # of one cell at 1 C, once it has polarised
    hysteresis: float  # 1 after a charge, and 0 after a discharge
    unanchored: float  # 0 at a full charge or at the cut-off, and growing toward 1
    end_c: float  # the current at which the charger stops, or 0
    taper_s: Annotated[Floats, SAVED_HALVINGS]  # the time that tapers have spent within each halving
    taper_halvings: Annotated[Floats, SAVED_HALVINGS]  # how often they have passed through it


@mark_portable
def summarise_life(summary: LifeSummary, life: LifeState, model: ModelConstants) -> None:
    """Write what the life filter has learned into a summary that is all zeros."""
    if not life.is_started:
        return
    estimate = life_estimate(life, model)
    summary.is_started = True
    summary.is_charged_in_place = life.is_charged_in_place
    summary.service_weight = life.service_weight
    summary.age_s = life.age_s
    summary.soc = life.x[LIFE_SOC]
    summary.soc_std = np.sqrt(max(life.p[LIFE_SOC, LIFE_SOC], 0.0))
    summary.soh = estimate.soh
    summary.soh_std = estimate.soh_std
    summary.lowest_soc = life.lowest_soc
    summary.highest_soc = life.highest_soc
    summary.cycles = life.cycles
    summary.offset_c = life.x[OFFSET_C]
    summary.offset_std_c = np.sqrt(max(life.p[OFFSET_C, OFFSET_C], 0.0))
    summary.sag_v = life.x[RESISTANCE] * (model.series_v + model.polar_v)
    summary.hysteresis = life.hysteresis
    summary.unanchored = life.unanchored
    summary.end_c = life.charger.end_c
    for k in range(SAVED_HALVINGS):
        summary.taper_s[k] = life.charger.taper_s[k]
        summary.taper_halvings[k] = life.charger.taper_halvings[k]


@mark_portable
def resume_life(
    life: LifeState, summary: LifeSummary, ekf: EkfState, model: ModelConstants, pack: PackSettings
) -> None:
    """Start the life filter from a summary. The resistance is as uncertain as ever, since the circuit may differ."""
    if not summary.is_started:
        return
    start_life(life, ekf, model, pack, KnownHealth(summary.soh, summary.soh_std / summary.soh))
    set_life_soc(life, summary.soc, summary.soc_std)
    life.is_charged_in_place = summary.is_charged_in_place
    life.service_weight = summary.service_weight
    life.age_s = summary.age_s
    life.lowest_soc = summary.lowest_soc
    life.highest_soc = summary.highest_soc
    life.cycles = summary.cycles
    life.x[OFFSET_C] = summary.offset_c
    life.p[OFFSET_C, OFFSET_C] = summary.offset_std_c**2
    life.x[RESISTANCE] = summary.sag_v / (model.series_v + model.polar_v)
    life.hysteresis = summary.hysteresis
    life.unanchored = summary.unanchored
    life.charger.end_c = summary.end_c
    for k in range(SAVED_HALVINGS):
        life.charger.taper_s[k] = summary.taper_s[k]
        life.charger.taper_halvings[k] = summary.taper_halvings[k]


@mark_portable
def expect_gap(life: LifeState) -> None:
    """Make the next gap count as unusual. However often the power goes off, that is no slow logger's step."""
    life.last_step_s = 0.0


@mark_portable
def replace_life_soh(life: LifeState, soh: float) -> None:
    """Take this health in place of the learned one. Its uncertainty stays, so the filter goes on learning."""
    life.x[COUNT_SCALE] = life.first_scale = 1 / soh
