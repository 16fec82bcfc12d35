"""The gauge of the small firmware build, which is meant for a battery-management system.

It runs the SoC filter and the life filter on the model's circuit, and gives the SoC, the health and what a smart
battery reports. It has no warning, no forecast and no isolation of faults. It tracks no impedance, and so does without
the learned regressor too. A device drives it as follows.

    take_small_sample(pipeline, features, step_s, check_sample(cell_v, current_c))
    while pipeline.is_behind:
        if advance_small(pipeline, features, ALL_INTERVALS):
            make_small_tick(pipeline, features, temperature_c)
            run_small_tick(core, model, noise, pipeline.row)
"""

from cellgauge._portable import portable
from cellgauge._state import State
from cellgauge.features.constants import FeatureConstants
from cellgauge.features.gate import SETTLE_S, CheckedSample, GateState
from cellgauge.features.pipeline import note_pauses, pass_gate
from cellgauge.features.resample import ResamplerState, aligned_sample, close_interval, fills_interval, finish_span
from cellgauge.features.row import MIDDLE_BIN, FeatureRow
from cellgauge.features.ticks import TickState, add_to_tick, fill_averages, follow_temperature, take_tick_mean
from cellgauge.gauge.life.handover import (
    blended_soc,
    hold_soc_filter,
    is_in_service,
    judge_unseen_change,
    may_hide_swap,
    remove_offset,
    start_life,
    unknown_health,
)
from cellgauge.gauge.life.states import LifeState
from cellgauge.gauge.life.tick import life_estimate, life_tick
from cellgauge.gauge.model_constants import ModelConstants, NoiseConstants
from cellgauge.gauge.numerics import NO_SENSOR, is_measured
from cellgauge.gauge.pack import PackSettings, set_health
from cellgauge.gauge.soc.distance import widened_std
from cellgauge.gauge.soc.ekf import STARTED, SWAPPED, ekf_tick, stated_std
from cellgauge.gauge.soc.prediction import decay_bias_states
from cellgauge.gauge.soc.start import InitialStates, no_initial_states
from cellgauge.gauge.soc.states import POLAR, SERIES, SOC, EkfState
from cellgauge.gauge.soc.updates import Learned
from cellgauge.gauge.status import Status, status_of


class SmallPipelineState(State):
    """The features' pipeline without its blocks. The fields are those of `PipelineState`."""

    is_behind: bool
    gap_s: float
    gap_current_c: float
    gap_std_c: float
    gate: GateState
    resampler: ResamplerState
    ticks: TickState
    row: FeatureRow


class SmallCoreState(State):
    """All that the small gauge keeps from tick to tick."""

    soc: float
    soc_std: float
    pack: PackSettings
    ekf: EkfState
    life: LifeState


@portable
def take_small_sample(
    pipeline: SmallPipelineState, features: FeatureConstants, step_s: float, sample: CheckedSample
) -> int:
    """Take a sample that comes `step_s` after the one before. Return the gate's verdict."""
    return pass_gate(pipeline, features, step_s, sample)


@portable
def advance_small(pipeline: SmallPipelineState, features: FeatureConstants, most_intervals: int) -> bool:
    """Work through at most so many intervals of the newest sample's span. Return whether a tick is full."""
    resampler = pipeline.resampler
    while pipeline.ticks.samples < features.tick_samples:
        if most_intervals == 0:
            return False
        if not fills_interval(resampler):
            finish_span(resampler)
            pipeline.is_behind = False
            return False
        most_intervals -= 1
        change = close_interval(resampler)
        add_to_tick(pipeline.ticks, pipeline.row, aligned_sample(resampler, change, features.voltage_lag_samples))
    return True


@portable
def make_small_tick(pipeline: SmallPipelineState, features: FeatureConstants, temperature_c: float) -> None:
    """Fill those columns of the row that the two filters read, for the tick that is full."""
    row = pipeline.row
    mean = take_tick_mean(pipeline.ticks, row, features)
    fill_averages(pipeline.ticks, row, features, mean)
    follow_temperature(pipeline.ticks, row, features, temperature_c)
    note_pauses(pipeline)
    row.z_age[MIDDLE_BIN] = 1.0  # No resistance is tracked.


@portable
def restart_small_life(core: SmallCoreState, model: ModelConstants) -> None:
    """Start the life filter on a pack of which only the stated health is known."""
    if core.life.stated_soh > 0:
        set_health(core.pack, core.life.stated_soh)
    start_life(core.life, core.ekf, model, core.pack, unknown_health(model, core.pack))


@portable
def run_small_tick(core: SmallCoreState, model: ModelConstants, noise: NoiseConstants, row: FeatureRow) -> int:
    """Run one tick of the small gauge. Return CONTINUED, STARTED or SWAPPED."""
    ekf = core.ekf
    life = core.life
    pack = core.pack
    unlearned = Learned(NO_SENSOR, 0.0)
    if life.is_started:
        life_tick(life, model, pack, row, unlearned)
    if is_in_service(life):
        remove_offset(life, row)

    # There is no memory of the pack, so a filter that starts again on the same one keeps its own resistances.
    has_swapped = judge_unseen_change(life, pack)
    other_pack = no_initial_states()
    same_pack = InitialStates(ekf.x[SERIES], ekf.x[POLAR], 0.0, 0.0, 0.0)
    if has_swapped or not ekf.started:
        ekf.started = False
        same_pack = other_pack
    decay_bias_states(ekf, model, noise, row)
    outcome = ekf_tick(ekf, model, pack, noise, row, unlearned, same_pack, other_pack, may_hide_swap(life, pack, row))
    if has_swapped:
        outcome = SWAPPED

    is_unsettled = outcome == STARTED and life.age_s <= 2 * SETTLE_S
    if not life.is_started or outcome == SWAPPED or is_unsettled:
        restart_small_life(core, model)
    if is_in_service(life):
        hold_soc_filter(ekf, life, pack)
    core.soc, soc_std = blended_soc(life, model, ekf.x[SOC], stated_std(ekf, model, noise))
    health = life_estimate(life, model)
    core.soc_std = widened_std(model, row, ekf.x[SOC], soc_std, 1 - health.soh / pack.soh, health.soh_std / health.soh)
    return outcome


@portable
def small_status(core: SmallCoreState, model: ModelConstants, row: FeatureRow, deficit_v: float) -> Status:
    """Return what a smart battery would report. `deficit_v` is the weakest cell's, or NO_SENSOR."""
    return status_of(core.life, core.ekf, model, core.pack, row, deficit_v if is_measured(deficit_v) else 0.0)
