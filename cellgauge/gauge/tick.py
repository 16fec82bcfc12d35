"""One tick of the whole gauge: the witness, the filter, the verdict, and the outlook."""

from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Record, record_type
from cellgauge._jit import twin
from cellgauge.features.row import OVER_4S
from cellgauge.features.stream import SETTLE_S
from cellgauge.gauge.belief import Evidence
from cellgauge.gauge.cell import Conditions, conditions_of
from cellgauge.gauge.endurance import time_to_reserve_s
from cellgauge.gauge.fault import (
    FAULT_CAPACITY,
    FAULT_CELLS,
    FAULT_CURRENT,
    FAULT_CURVE,
    FAULT_NO_CURRENT,
    FAULT_NO_READING,
)
from cellgauge.gauge.filter import (
    CONTINUED,
    STARTED,
    SWAPPED,
    Learned,
    count_blindly,
    filter_tick,
    forget_habits,
    mind_charger,
    start_again,
    stated_std,
)
from cellgauge.gauge.kalman import FILTER
from cellgauge.gauge.load import is_charging, is_working
from cellgauge.gauge.memory import learn_flight
from cellgauge.gauge.outlook import (
    OUTLOOK,
    PACKS,
    known_of,
    leave_pack,
    look_ahead,
    look_ahead_by_voltage,
    meet_pack,
    take_deficit,
)
from cellgauge.gauge.sounding import IDLE_THROTTLE, SOUNDING, follow_sounding, start_sounding, weigh_guesses
from cellgauge.gauge.start import Known, reset, search
from cellgauge.gauge.verdict import (
    CELLS_EXCESS_V,
    CURVE_EXCESS_V,
    UNKNOWN_STD,
    WATCH,
    burdened_std,
    cross_examine,
    give_verdict,
    mend_current,
    start_watch,
)
from cellgauge.gauge.witness import is_open

CORE = record_type(
    "soc",
    "soc_std",
    "gain",
    "reserve",
    fault=np.int64,
    filter=FILTER,
    is_sounding=bool,  # by the voltage alone, in place of the filter and the watch
    watch=WATCH,
    sounding=SOUNDING,
    outlook=OUTLOOK,
    packs=PACKS,
)
STALE_AFTER_S = 3.875  # beyond a tick: longer than a missing current is waited for
SOUNDED_SWAP = 0.25  # a pack that seems this much fuller after a gap is another
STALE_LOAD_DOUBT = 0.3  # of the usual load, while nothing is heard


class Answers(NamedTuple):
    soc: float
    soc_std: float
    remaining_s: float
    usable_soc: float
    empty_s: float
    safe_s: float
    fault: int


@twin
def follow_charge(core: Record, cell: Record, noise: Record, model: Record, row: Record, learned: Learned) -> int:
    """The witness and the filter. Returns what became of the filter."""
    state, watch, known = core.filter, core.watch, known_of(core.packs.present, cell)
    other = known if core.packs.is_recalled else Known(0.0, 0.0, 0.0, 0.0, 0.0)
    has_jumped = state.started and cross_examine(watch, cell, model, row, core.outlook.knee.rate)
    if has_jumped:
        return start_again(state, cell, noise, row, other)
    if state.started and watch.fault == FAULT_CURRENT and row.gap_std == 0:
        mend_current(watch, cell, row)
        count_blindly(state, cell, noise, row, core.soc)
        return CONTINUED
    mind_charger(state, row)
    forget_habits(state, cell, noise, row)
    return filter_tick(state, cell, noise, row, learned, known, other)


@twin
def run_tick(
    core: Record, cell: Record, noise: Record, model: Record, row: Record, learned: Learned, deficit_v: float
) -> tuple[int, Evidence]:
    state, watch, outlook, packs = core.filter, core.watch, core.outlook, core.packs
    core.is_sounding = False
    outcome = follow_charge(core, cell, noise, model, row, learned)
    soc_std = stated_std(state, noise)
    if outcome == SWAPPED and not packs.is_recalled:
        leave_pack(outlook, packs, model)
    elif outcome != CONTINUED:
        learn_flight(packs.present, outlook.found, outlook.depth)
    if outcome != CONTINUED:
        meet_pack(outlook, state)
    # A charge wipes the slate.
    if outcome != CONTINUED or (is_charging(outlook.load) and not is_open(watch.witness)):
        start_watch(watch, state, model, noise, row, soc_std)
    packs.is_recalled, band_std = False, burdened_std(cell, row, soc_std)
    core.soc, core.soc_std, core.gain, core.fault = give_verdict(watch, state, model, row, band_std)
    take_deficit(outlook, deficit_v)
    most_strength = 1 / (1 + core.gain) if core.fault == FAULT_CAPACITY and core.gain > 0 else np.inf
    seen = look_ahead(outlook, packs.present, state, cell, model, row, soc_std, most_strength)
    if watch.fault in (FAULT_CURRENT, FAULT_CELLS):  # such a flight must not be remembered
        outlook.found.reach = 0.0
        outlook.depth.std = max(outlook.depth.std, core.soc_std)
    return outcome, seen


@twin
def begin_sounding(
    core: Record, cell: Record, noise: Record, model: Record, row: Record, now: Conditions, throttle: float
) -> int:
    """At the start, and after a gap. The filter only lends its search."""
    state = core.filter
    reset(state, cell, noise, row, now, known_of(core.packs.present, cell))
    seen = search(state, cell, noise, row, now)
    start_sounding(core.sounding, cell, model, row, now, seen, throttle)
    learn_flight(core.packs.present, core.outlook.found, core.outlook.depth)
    meet_pack(core.outlook, state)
    is_other = core.is_sounding and seen.soc > core.soc + SOUNDED_SWAP and row.step_s > SETTLE_S
    state.started, core.is_sounding = False, True
    return SWAPPED if is_other else STARTED


@twin
def run_voltage_tick(
    core: Record, cell: Record, noise: Record, model: Record, row: Record, throttle: float, deficit_v: float
) -> int:
    """With no current. From here on the row holds the one that the voltage tells."""
    outlook, now, outcome = core.outlook, conditions_of(cell, row), CONTINUED
    if row.gap_std > 0 or not core.is_sounding:
        outcome = begin_sounding(core, cell, noise, model, row, now, throttle)
    else:
        follow_sounding(core.sounding, cell, model, row, now, throttle, outlook.load.demand / model.nominal_v)
    sounded = weigh_guesses(core.sounding, cell, model, noise, row, now)
    row.current = min(sounded.current_c, 0.0) if throttle <= IDLE_THROTTLE else sounded.current_c
    row.used = row.current * model.tick_s / 3600
    excess_v = row.voltages[OVER_4S] - model.charge_limit_v
    core.fault = (
        FAULT_CELLS if excess_v > CELLS_EXCESS_V else FAULT_CURVE if excess_v > CURVE_EXCESS_V else FAULT_NO_CURRENT
    )
    core.soc, core.gain = sounded.soc, 0.0
    core.soc_std = sounded.soc_std if core.fault == FAULT_NO_CURRENT else max(sounded.soc_std, UNKNOWN_STD)
    take_deficit(outlook, deficit_v)
    look_ahead_by_voltage(outlook, cell, model, row, now, sounded, core.sounding.bias_v)
    return outcome


@twin
def answers_of(core: Record, model: Record, row: Record) -> Answers:
    outlook = core.outlook
    reserve_s = time_to_reserve_s(outlook.load, model, row, core.soc, core.gain, core.reserve)
    remaining_s = min(reserve_s, outlook.empty_s)
    return Answers(core.soc, core.soc_std, remaining_s, outlook.usable_soc, outlook.empty_s, outlook.safe_s, core.fault)


@twin
def working_current_c(core: Record, model: Record, row: Record) -> float:
    return float(row.current if is_working(core.outlook.load, model, row) else 0.0)


@twin
def aged(last: Answers, cell: Record, model: Record, current_c: float, stale_s: float) -> Answers:
    """While every sample is skipped, the last load is taken to go on."""
    if stale_s <= model.tick_s + STALE_AFTER_S:
        return last
    hours, flown_s = stale_s / 3600, stale_s if current_c > 0 else 0.0
    doubt = min(STALE_LOAD_DOUBT * max(current_c, cell.load_c) * hours, 1.0)
    empty_s = max(last.empty_s - flown_s, 0.0)
    return Answers(
        soc=max(last.soc - current_c * hours * cell.count_scale, 0.0),
        soc_std=np.sqrt(last.soc_std**2 + doubt**2),
        remaining_s=max(last.remaining_s - flown_s, 0.0),
        usable_soc=last.usable_soc * empty_s / last.empty_s if empty_s > 0 else 0.0,
        empty_s=empty_s,
        safe_s=max(last.safe_s - stale_s, 0.0),
        fault=FAULT_NO_READING,
    )
