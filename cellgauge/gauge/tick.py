"""One tick of the whole gauge.

`run_tick` runs the life filter, tests the readings, runs the SoC filter, names any fault, and forecasts the time to the
cut-off. `run_voltage_tick` takes its place if there is no current sensor. After either, `answers_of`, `battery_status`
and `cell_temperature` give the results.
"""

from typing import NamedTuple

from cellgauge._portable import portable, portable_kernel
from cellgauge._state import State
from cellgauge.features.gate import SETTLE_S
from cellgauge.features.row import OVER_4S, FeatureRow
from cellgauge.gauge.endurance.headroom import set_deficit
from cellgauge.gauge.endurance.load import is_charging, is_working
from cellgauge.gauge.endurance.memory import learn_flight
from cellgauge.gauge.endurance.memory_state import initial_states_of
from cellgauge.gauge.endurance.state import EnduranceState, PackMemories, replace_pack, start_flight
from cellgauge.gauge.endurance.time_to_cutoff import forecast_cutoff, forecast_cutoff_by_voltage
from cellgauge.gauge.endurance.times import time_to_reserve_s
from cellgauge.gauge.extrapolation import Answers
from cellgauge.gauge.faults.codes import (
    FAULT_CAPACITY,
    FAULT_CELLS,
    FAULT_CURRENT,
    FAULT_CURVE,
    FAULT_NO_CURRENT,
    FAULT_NONE,
)
from cellgauge.gauge.faults.detection import (
    KNEE_SOC,
    MonitorState,
    check_readings,
    correct_current,
    may_be_collapse,
    start_monitor,
)
from cellgauge.gauge.faults.isolation import CELLS_EXCESS_V, CURVE_EXCESS_V, UNKNOWN_STD, isolate_fault
from cellgauge.gauge.faults.voltage_observer import COUNT_ERROR, has_unmeasured_load
from cellgauge.gauge.life.handover import (
    blended_soc,
    is_built_in,
    is_in_service,
    judge_unseen_change,
    may_hide_swap,
    remove_offset,
)
from cellgauge.gauge.life.states import LifeState
from cellgauge.gauge.life.tick import RELAXED_S, SOUND_SURPRISE, distrust_count, is_refilling, life_tick
from cellgauge.gauge.model_constants import ModelConstants, NoiseConstants
from cellgauge.gauge.numerics import HUGE, NO_SENSOR, is_measured
from cellgauge.gauge.pack import PackSettings
from cellgauge.gauge.service import follow_life, note_capacity, restart_life
from cellgauge.gauge.soc.cell import FULL_SOC, Conditions, conditions_of
from cellgauge.gauge.soc.distance import widened_std
from cellgauge.gauge.soc.ekf import CONTINUED, STARTED, SWAPPED, coast_ekf, ekf_tick, restart_ekf, stated_std
from cellgauge.gauge.soc.prediction import decay_bias_states, mute_after_charge, predict_ekf
from cellgauge.gauge.soc.search import search_soc
from cellgauge.gauge.soc.start import InitialStates, no_initial_states, reset_ekf
from cellgauge.gauge.soc.states import GAIN, POLAR, SERIES, SOC, EkfState
from cellgauge.gauge.soc.updates import Learned
from cellgauge.gauge.soc.voltage_only import (
    IDLE_THROTTLE,
    VoltageOnlyState,
    start_hypotheses,
    step_hypotheses,
    weigh_hypotheses,
)
from cellgauge.gauge.status import Status, status_of
from cellgauge.gauge.temperature import (
    Temperature,
    ThermalState,
    adjusted_for_cold,
    apparent_temperature_of,
    as_kelvin,
    filter_variance_k2,
    follow_resistance,
    follow_sensor,
    set_known_temperature,
    temperature_of,
)

MOST_SUPERSEDED = 2  # If one sample makes several ticks, up to this many just before the last are only predicted.
VOLTAGE_ONLY_SWAP = 0.25  # Without a current, a pack that seems this much fuller after a gap is another one.


class CoreState(State):
    """All that a gauge keeps from tick to tick."""

    soc: float  # the SoC that is given, once the readings have been tested
    soc_std: float
    gain: float  # the relative error of the coulomb count
    reserve: float  # the SoC down to which `remaining_s` counts
    fault: int
    is_voltage_only: bool  # there is no current sensor, so `soc.voltage_only` replaces the SoC filter and the monitor
    pack: PackSettings
    thermal: ThermalState
    memories: PackMemories
    endurance: EnduranceState
    monitor: MonitorState
    ekf: EkfState
    life: LifeState
    voltage_only: VoltageOnlyState


class Readings(NamedTuple):
    """What a tick brings beside its features. NO_SENSOR stands for each value that is missing."""

    temperature_c: float
    deficit_v: float  # how far the weakest cell lies below the mean one
    throttle: float  # from 0 to 1
    is_superseded: bool


@portable
def is_superseded(later_ticks: int) -> bool:
    """Return whether a tick is superseded, given how many more ticks the same sample makes.

    A sample that comes late makes several ticks at once, and only the last one's answers are seen. In a superseded
    tick, the filter only predicts and the warning only counts down, which spares a device two thirds of the work. A
    slow logger's earlier ticks still run in full, so that its alarm is not late.
    """
    return 0 < later_ticks <= MOST_SUPERSEDED


@portable
def starting_states(core: CoreState, model: ModelConstants, row: FeatureRow) -> InitialStates:
    """Return the states from which the SoC filter would start, by the pack's memory and the present temperature."""
    memory = core.memories.present
    return adjusted_for_cold(initial_states_of(memory, model), core.thermal, memory, model, row)


@portable
def resistance_variance(core: CoreState, model: ModelConstants) -> float:
    """Return the variance, in K^2, of the temperature that the resistance implies. It is huge if a fault hides that."""
    if core.fault in (FAULT_CURRENT, FAULT_CELLS, FAULT_NO_CURRENT):
        return HUGE
    return filter_variance_k2(core.ekf, model)


@portable
def cell_temperature(core: CoreState, model: ModelConstants, row: FeatureRow) -> Temperature:
    """Return the cell's temperature after the tick of this row."""
    apparent = apparent_temperature_of(model, row, core.thermal.excess_k, resistance_variance(core, model))
    return temperature_of(core.thermal, core.memories.present, model, row, apparent)


@portable
def estimate_soc(
    core: CoreState, model: ModelConstants, noise: NoiseConstants, row: FeatureRow, learned: Learned
) -> int:
    """Test the readings, and run as much of the SoC filter as they allow. Return CONTINUED, STARTED or SWAPPED."""
    ekf = core.ekf
    monitor = core.monitor
    pack = core.pack
    has_swapped = judge_unseen_change(core.life, pack)
    # A pack that the count and the voltage both show as empty is past its knee, however its voltage moves now.
    is_drained = ekf.x[SOC] < KNEE_SOC and row.voltage < pack.cutoff_v
    if ekf.started and check_readings(monitor, model, pack, row, HUGE if is_drained else core.endurance.knee_rate):
        has_swapped = has_swapped or not pack.is_fixed
        monitor.jump.size_v = 0.0
    may_start = has_swapped or not ekf.started or row.gap_std > 0
    same_pack = starting_states(core, model, row) if may_start else no_initial_states()
    # If the caller has just loaded a pack's memory, it applies even if this tick finds that the pack was swapped.
    other_pack = same_pack if core.memories.is_recalled else no_initial_states()
    if has_swapped:
        return restart_ekf(ekf, model, noise, row, other_pack)
    if ekf.started and monitor.fault == FAULT_CURRENT and row.gap_std == 0:
        correct_current(monitor, pack, row)
        coast_ekf(ekf, model, pack, noise, row, core.soc)
        distrust_count(core.life, core.soc, core.soc_std)
        return CONTINUED
    decay_bias_states(ekf, model, noise, row)
    if core.endurance.is_superseded and ekf.started:
        predict_ekf(ekf, model, pack, noise, row, conditions_of(model, row))
        return CONTINUED
    return ekf_tick(ekf, model, pack, noise, row, learned, same_pack, other_pack, may_hide_swap(core.life, pack, row))


@portable
def settle_soc(core: CoreState, model: ModelConstants, noise: NoiseConstants, row: FeatureRow, outcome: int) -> float:
    """Set the SoC that is given, with its fault, from all three filters. Return the deviation for the forecast."""
    ekf = core.ekf
    life = core.life
    monitor = core.monitor
    if is_in_service(life):
        follow_life(life, core.memories, core.endurance, ekf, model, core.pack, row)
    note_capacity(life, core.endurance, model, core.pack)
    soc_std = blended_soc(life, model, ekf.x[SOC], stated_std(ekf, model, noise)).std

    # A new start clears any fault, and so does a charge. In service, the monitor watches only spells of real work.
    is_charged = is_charging(core.endurance.load) or core.endurance.is_refilling
    # Nor does it watch a load leave full, where LFP's curve is too steep for the observer to stay stable.
    is_idle = is_in_service(life) and (life.rest_s > RELAXED_S or ekf.x[SOC] > FULL_SOC)
    if outcome != CONTINUED or ((is_charged or is_idle) and not has_unmeasured_load(monitor.observer)):
        start_monitor(monitor, ekf, model, noise, row, soc_std)
    elif is_in_service(life) and abs(life.surprise) < SOUND_SURPRISE and monitor.fault == FAULT_NONE:
        monitor.observer.x[COUNT_ERROR] = 0.0  # The life filter has learned this capacity, and finds the count sound.
    depth = core.endurance.depth
    wide_std = widened_std(model, row, ekf.x[SOC], soc_std, depth.gain / (1 + depth.gain), depth.gain_std)
    soc, std, core.gain, core.fault = isolate_fault(monitor, ekf, model, row, wide_std)
    if monitor.fault != FAULT_CURRENT:  # Without a sound current, the life filter knows less than the observer.
        blended = blended_soc(life, model, soc, std).soc
        soc = blended if core.fault == FAULT_NONE else min(soc, blended)
    core.soc = soc
    core.soc_std = std
    return soc_std


@portable
def distrust_flight(
    endurance: EnduranceState, monitor: MonitorState, row: FeatureRow, soc_std: float, deliverable: float
) -> None:
    """Stop the pack's memory from learning from a flight with a wrong current or number of cells.

    The memory still learns if the pack is spent, or if the fault may really be its collapse. Then only the measured
    charge counts. `deliverable` is what `endurance.deepest.deliverable` held before this tick's forecast. It is 0 for
    a flight that was excluded earlier, which therefore stays excluded.
    """
    deepest = endurance.deepest
    depth = endurance.depth
    depth.std = max(depth.std, soc_std)
    is_kept = deepest.is_spent or may_be_collapse(monitor, row)
    deepest.deliverable = deliverable if is_kept else 0.0
    if deepest.deliverable > 0:
        deepest.depth = min(deepest.depth, depth.depth - monitor.corrected_charge)
        deepest.least_ratio = deepest.depth / deliverable
        deepest.left = 0.0 if deepest.is_spent else 1.0


@portable
def run_tick(
    core: CoreState, model: ModelConstants, noise: NoiseConstants, row: FeatureRow, learned: Learned, readings: Readings
) -> int:
    """Run one tick of the gauge. Return CONTINUED, STARTED or SWAPPED, as the SoC filter did.

    If the current is found to be wrong, the row is left holding the corrected one.
    """
    ekf = core.ekf
    monitor = core.monitor
    endurance = core.endurance
    memories = core.memories
    life = core.life
    core.is_voltage_only = False
    endurance.is_superseded = readings.is_superseded
    follow_sensor(core.thermal, model, row, readings.temperature_c)
    mute_after_charge(ekf, row)
    if life.is_started:
        life_tick(
            life, model, core.pack, row, Learned(learned.soc if ekf.learned_muted_s == 0 else NO_SENSOR, learned.excess)
        )
    if is_in_service(life):
        remove_offset(life, row)
    outcome = estimate_soc(core, model, noise, row, learned)

    # When the filter starts again, one flight has ended and another begins.
    if outcome == SWAPPED and not memories.is_recalled:
        replace_pack(endurance, memories, model, core.pack)
        if not is_measured(readings.temperature_c):
            set_known_temperature(core.thermal, model, 0.0, model.weather_std_k)
    elif outcome != CONTINUED:
        learn_flight(memories.present, endurance.deepest, endurance.depth, model)
    if outcome != CONTINUED:
        start_flight(endurance, ekf)
    is_unsettled = outcome == STARTED and life.age_s <= 2 * SETTLE_S
    # The life filter knows a pack that has stayed in its place better than any memory does.
    is_recalled = memories.is_recalled and not (is_in_service(life) or is_built_in(life, core.pack))
    if not life.is_started or outcome == SWAPPED or is_recalled or is_unsettled:
        restart_life(life, memories, ekf, model, core.pack)
    memories.is_recalled = False
    endurance.seen_s = life.seen_s
    endurance.is_refilling = is_refilling(life)
    soc_std = settle_soc(core, model, noise, row, outcome)

    set_deficit(endurance, model, row, readings.deficit_v)
    most_ratio = 1 / (1 + core.gain) if core.fault == FAULT_CAPACITY and core.gain > 0 else HUGE
    deliverable = endurance.deepest.deliverable  # This is saved here because the forecast recomputes it.
    forecast_cutoff(endurance, memories.present, ekf, model, core.pack, row, soc_std, most_ratio)
    if not readings.is_superseded:
        variance_k2 = resistance_variance(core, model)
        follow_resistance(core.thermal, endurance.depth, memories.present, ekf, model, row, variance_k2)
    if monitor.fault in (FAULT_CURRENT, FAULT_CELLS):
        distrust_flight(endurance, monitor, row, core.soc_std, deliverable)
    return outcome


@portable
def start_voltage_only(
    core: CoreState,
    model: ModelConstants,
    noise: NoiseConstants,
    row: FeatureRow,
    conditions: Conditions,
    throttle: float,
) -> int:
    """Start the bank of hypotheses, at the first tick or after a gap. Return STARTED or SWAPPED.

    The SoC filter is reset only for the sake of its grid search, and is left stopped.
    """
    ekf = core.ekf
    endurance = core.endurance
    reset_ekf(ekf, model, noise, row, conditions, starting_states(core, model, row))
    posterior = search_soc(ekf, model, noise, row, conditions)
    start_hypotheses(core.voltage_only, model, row, conditions, posterior, throttle)
    learn_flight(core.memories.present, endurance.deepest, endurance.depth, model)
    start_flight(endurance, ekf)
    is_swapped = core.is_voltage_only and posterior.soc > core.soc + VOLTAGE_ONLY_SWAP and row.step_s > SETTLE_S
    is_swapped = is_swapped and not core.pack.is_fixed
    ekf.started = False
    core.is_voltage_only = True
    return SWAPPED if is_swapped else STARTED


@portable
def run_voltage_tick(
    core: CoreState, model: ModelConstants, noise: NoiseConstants, row: FeatureRow, readings: Readings
) -> int:
    """Run one tick of a gauge that has no current sensor. Return CONTINUED, STARTED or SWAPPED.

    The row is left holding the estimated current.
    """
    bank = core.voltage_only
    endurance = core.endurance
    conditions = conditions_of(model, row)
    throttle = readings.throttle
    endurance.is_superseded = readings.is_superseded
    endurance.seen_s = model.tick_s
    follow_sensor(core.thermal, model, row, readings.temperature_c)
    outcome = CONTINUED
    if row.gap_std > 0 or not core.is_voltage_only:
        outcome = start_voltage_only(core, model, noise, row, conditions, throttle)
    else:
        step_hypotheses(bank, model, core.pack, row, conditions, throttle, endurance.load.present / model.nominal_v)
    estimate = weigh_hypotheses(bank, model, noise, row, conditions)
    row.current = min(estimate.current_c, 0.0) if throttle <= IDLE_THROTTLE else estimate.current_c
    row.used = row.current * (model.tick_s / 3600)

    core.soc = estimate.soc
    core.soc_std = estimate.soc_std
    core.gain = 0.0
    core.fault = FAULT_NO_CURRENT
    excess_v = row.voltages[OVER_4S] - model.charge_limit_v
    if excess_v > CURVE_EXCESS_V:
        core.fault = FAULT_CELLS if excess_v > CELLS_EXCESS_V else FAULT_CURVE
        core.soc_std = max(estimate.soc_std, UNKNOWN_STD)

    set_deficit(endurance, model, row, readings.deficit_v)
    forecast_cutoff_by_voltage(endurance, model, core.pack, row, estimate)
    return outcome


@portable_kernel
def take_check(
    core: CoreState, model: ModelConstants, row: FeatureRow, celsius: float, std_k: float, soh_std: float
) -> None:
    """Apply what a pre-flight check found. The gauge must have had a tick, whose row this is.

    Pass NO_SENSOR for a value that the check cannot estimate.
    """
    ekf = core.ekf
    depth = core.endurance.depth
    if is_measured(celsius) and core.thermal.known_share < 1:  # A sensor knows better than the check.
        set_known_temperature(core.thermal, model, celsius - model.usual_temperature_c, std_k)
        initial = starting_states(core, model, row)
        ekf.x[SERIES] = depth.series = initial.series
        ekf.x[POLAR] = depth.polar = initial.polar
        core.thermal.excess_k = as_kelvin(model, initial.series, initial.polar)
    if is_measured(soh_std):
        ekf.p[GAIN, GAIN] = max(ekf.p[GAIN, GAIN], (soh_std / core.pack.soh) ** 2)


@portable
def answers_of(core: CoreState, model: ModelConstants, row: FeatureRow) -> Answers:
    """Return the answers after the tick of this row."""
    endurance = core.endurance
    reserve_s = time_to_reserve_s(endurance.load, model, core.pack, row, core.soc, core.gain, core.reserve)
    return Answers(
        soc=core.soc,
        soc_std=core.soc_std,
        remaining_s=min(reserve_s, endurance.empty_s),
        usable_soc=endurance.usable_soc,
        empty_s=endurance.empty_s,
        safe_s=endurance.safe_s,
        fault=core.fault,
    )


@portable
def battery_status(core: CoreState, model: ModelConstants, row: FeatureRow) -> Status:
    """Return what a smart battery would report after the tick of this row."""
    return status_of(core.life, core.ekf, model, core.pack, row, core.endurance.deficit_v)


@portable
def working_current_c(core: CoreState, model: ModelConstants, row: FeatureRow) -> float:
    """Return the row's current if the pack is working, and 0 if it idles or charges."""
    return float(row.current if is_working(core.endurance.load, model, row) else 0.0)
