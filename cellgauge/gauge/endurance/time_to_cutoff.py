"""One tick of the forecast of the time to the cut-off. It takes these steps, each of which has its own module.

    load          Forecast the power that will be drawn.
    depth         Count the charge that has been drawn since the pack was full.
    headroom      Follow the weakest cell's voltage, with a filter that sees the knee of its curve.
    charge_left   Estimate the charge that is left: by the cell model and the memory, and then by the learned warning.
    safe_time     Turn that charge into times, allowing for the landing.

The flight's deepest point is noted along the way, so that the pack's memory can learn from it afterwards.
"""

import numpy as np

from cellgauge._portable import portable, portable_kernel
from cellgauge.features.row import OVER_4S, FeatureRow
from cellgauge.gauge.endurance.charge_left import (
    FilterSummary,
    estimate_charge_left,
    expect_charge_left,
)
from cellgauge.gauge.endurance.depth import track_depth
from cellgauge.gauge.endurance.headroom import track_headroom
from cellgauge.gauge.endurance.inputs import (
    IN_BY_SOC,
    IN_HAS_CURRENT,
    SMALL_SHARE,
    SMALL_V,
    Headroom,
    charge_left_by_curve,
    soft_log,
)
from cellgauge.gauge.endurance.knee import LEVEL, Sag, track_knee
from cellgauge.gauge.endurance.load import (
    LASTING_S,
    RECENT_S,
    demand_of,
    is_charging,
    is_taking_off,
    is_working,
    track_load,
)
from cellgauge.gauge.endurance.memory import RAN_OUT_LEFT, learn_flight
from cellgauge.gauge.endurance.memory_state import MemoryState
from cellgauge.gauge.endurance.safe_time import set_safe_time, set_times
from cellgauge.gauge.endurance.state import EnduranceState, clear_flight
from cellgauge.gauge.endurance.warning import ChargeLeft
from cellgauge.gauge.model_constants import ModelConstants
from cellgauge.gauge.pack import PackSettings
from cellgauge.gauge.soc.cell import conditions_of
from cellgauge.gauge.soc.states import GAIN, SERIES, SOC, EkfState
from cellgauge.gauge.soc.voltage_only import VoltageOnlyEstimate
from cellgauge.model.warning import INPUT_COUNT, LEAST_FLOOR

HEAVY_SHARE = 0.7  # Under less than this share of the present load, the voltage recovers and tells little of the end.


@portable
def follow_load(endurance: EnduranceState, model: ModelConstants, row: FeatureRow) -> None:
    """Track the load for one tick. At a take-off, make the knee filter start again too."""
    if is_taking_off(endurance.load, model, row):
        endurance.knee.drawn = 0.0
    track_load(endurance.load, model, row, endurance.seen_s)


@portable
def note_deepest(endurance: EnduranceState, pack: PackSettings, left: ChargeLeft, headroom_v: float) -> None:
    """Note this tick as the flight's deepest point so far.

    Only the voltage can show that a pack has run out. So while there is headroom, some charge is noted as left, even if
    the pack has outlasted what its memory expected.
    """
    deepest = endurance.deepest
    deepest.depth = endurance.depth.depth + endurance.deficit_charge * pack.soh
    deepest.depth_std = endurance.depth.std
    deepest.deliverable = endurance.deliverable
    deepest.least_ratio = (deepest.depth + left.safe) / endurance.deliverable
    deepest.left = max(left.median, RAN_OUT_LEFT * min(headroom_v / SMALL_V, 1.0))


@portable_kernel
def forecast_cutoff(
    endurance: EnduranceState,
    memory: MemoryState,
    ekf: EkfState,
    model: ModelConstants,
    pack: PackSettings,
    row: FeatureRow,
    soc_std: float,
    most_ratio: float,
) -> None:
    """Run one tick of the forecast, which sets `usable_soc`, `empty_s` and `safe_s`.

    `most_ratio` is the highest capacity ratio to expect of a pack that has never run out. That ratio is the charge
    which the pack really delivers, over the charge which the cell model predicts.
    """
    load = endurance.load
    depth = endurance.depth
    deepest = endurance.deepest
    conditions = conditions_of(model, row)
    follow_load(endurance, model, row)
    working = is_working(load, model, row)
    if is_charging(load) or endurance.is_refilling:  # A charge ends the flight.
        learn_flight(memory, deepest, depth, model)
        clear_flight(endurance)
        endurance.is_starting = True  # The learned warning has never seen a charger's voltage.
    if working and (endurance.knee.drawn == 0 or endurance.knee.worked_s < LASTING_S + RECENT_S):
        endurance.take_off_c = max(endurance.take_off_c, row.currents[OVER_4S])
    track_depth(depth, ekf, pack, row, soc_std, working)

    summary = FilterSummary(
        soc=ekf.x[SOC],
        soc_std=soc_std,
        gain=ekf.x[GAIN],
        gain_std=np.sqrt(max(ekf.p[GAIN, GAIN], 0.0)),
        log_resistance_ratio=np.log((1 + ekf.x[SERIES]) / (1 + memory.series.mean)),
        most_ratio=most_ratio,
    )
    ratio = expect_charge_left(endurance, memory, model, pack, row, conditions, summary)
    endurance.inputs[IN_HAS_CURRENT] = 1.0
    headroom = track_headroom(endurance, ekf, model, pack, row, conditions)
    left = estimate_charge_left(endurance, model, pack, row, headroom, working)

    is_heavy = working and demand_of(model, row) > HEAVY_SHARE * load.present
    if deepest.is_spent:
        # What a spent pack still gives is not usable, so its deepest point stays where the cut-off began.
        deepest.left = 0.0
        deepest.least_ratio = deepest.depth / max(deepest.deliverable, LEAST_FLOOR)
    elif is_heavy and endurance.at_cutoff_s <= model.tick_s and endurance.deliverable > 0:
        note_deepest(endurance, pack, left, min(headroom.newest_v, headroom.mean_v))

    endurance.usable_soc = left.median / (depth.depth + left.median) if left.median > 0 else 0.0
    set_times(endurance, model, pack, conditions, left, ratio)


@portable
def forecast_cutoff_by_voltage(
    endurance: EnduranceState, model: ModelConstants, pack: PackSettings, row: FeatureRow, estimate: VoltageOnlyEstimate
) -> None:
    """Run one tick of the forecast for a pack that has no current sensor.

    The estimated current may be several times off, so time is the measure of progress here. Every second of work counts
    as the charge that the typical load would draw in it.
    """
    depth = endurance.depth
    knee = endurance.knee
    weakest_v = row.voltage - endurance.deficit_v
    follow_load(endurance, model, row)
    if knee.drawn == 0:
        depth.counted = 1 - estimate.soc

    # A pack that the hypotheses take for empty seems to have no current, but its voltage goes on falling.
    working = is_working(endurance.load, model, row) or (knee.drawn > 0 and weakest_v < knee.x[LEVEL])
    worked_s = model.tick_s if working else 0.0
    track_knee(knee, weakest_v, Sag(0.0, 0.0, 0.0, 0.0), model.load_c * worked_s / 3600, worked_s)
    level_headroom_v = knee.x[LEVEL] - pack.cutoff_v
    headroom = Headroom(weakest_v - pack.cutoff_v, level_headroom_v, level_headroom_v)

    endurance.expected = charge_left_by_curve(knee, model, headroom)
    endurance.current_c = model.load_c
    for k in range(INPUT_COUNT):  # The inputs that need a current stay at zero.
        endurance.inputs[k] = 0.0
    endurance.inputs[IN_BY_SOC] = soft_log(estimate.soc, SMALL_SHARE)
    left = estimate_charge_left(endurance, model, pack, row, headroom, working)

    endurance.usable_soc = (1 - depth.counted) * left.median / (knee.drawn + left.median) if left.median > 0 else 0.0
    whole_discharge_s = 3600 / model.load_c
    endurance.empty_s = whole_discharge_s * left.median
    set_safe_time(endurance, model, pack, whole_discharge_s * left.safe, whole_discharge_s * left.alarm)
