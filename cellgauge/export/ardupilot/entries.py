"""Defines the functions that the ArduPilot script calls. They are translated, and never run in Python.

The script and these functions share one record of named fields, the `Port`. The script writes the pack and each sample
into it, and reads the answers from it.
"""

from typing import Annotated

from cellgauge._arrays import Integers
from cellgauge._portable import column_of, local_array_like, mark_portable, set_zero
from cellgauge._state import State
from cellgauge.export.regression import (
    INPUTS_LENGTH,
    RegressorConstants,
    evaluate_anfis,
    evaluate_polynomial,
    standardise,
)
from cellgauge.features.constants import FeatureConstants
from cellgauge.features.gate import check_sample, is_possible_temperature, start_gate
from cellgauge.features.pipeline import (
    ALL_INTERVALS,
    PipelineState,
    advance_pipeline,
    later_ticks,
    make_tick,
    take_sample,
)
from cellgauge.features.row import FeatureRow
from cellgauge.gauge.endurance.memory import learn_flight
from cellgauge.gauge.endurance.memory_state import MemoryState
from cellgauge.gauge.endurance.state import start_endurance
from cellgauge.gauge.endurance.stored_memory import StoredMemory, from_stored, to_stored
from cellgauge.gauge.extrapolation import extrapolated
from cellgauge.gauge.faults.watchdog import WatchdogState, doubts_of, watch_sample
from cellgauge.gauge.model_constants import ModelConstants, NoiseConstants
from cellgauge.gauge.numerics import NO_SENSOR
from cellgauge.gauge.pack import describe_pack
from cellgauge.gauge.soc.distance import with_distance
from cellgauge.gauge.soc.ekf import SWAPPED
from cellgauge.gauge.soc.updates import Learned
from cellgauge.gauge.soc.voltage_only import lacks_current
from cellgauge.gauge.temperature import COLD_C
from cellgauge.gauge.tick import (
    CoreState,
    Readings,
    answers_of,
    cell_temperature,
    is_superseded,
    run_tick,
    run_voltage_tick,
    working_current_c,
)


class Port(State):
    """The values that the script and the gauge exchange."""

    # The script describes the pack.
    cells: float
    capacity_ah: float
    cutoff_v: float
    landing_s: float
    landing_a: float
    # The script writes a sample's six values at once, in this order. NaN stands for a missing current or temperature.
    step_s: float
    voltage_v: float
    current_a: float
    temperature_c: float
    deficit_v: float  # The weakest cell is this far below the mean of the cells.
    throttle: float
    # The gauge answers.
    soc: float
    soc_std: float
    usable_soc: float
    empty_s: float
    safe_s: float
    celsius: float
    celsius_std: float
    fault: int
    is_running: bool  # The gauge has accepted its first sample.
    is_new: bool  # There has been a tick since the last answer.
    is_cold: bool
    has_low_cell: bool
    is_swapped: bool  # The gauge has seen another pack take the place of the one that it began with.


class ScriptState(State):
    """All that the script's gauge keeps from call to call."""

    stale_s: float  # This is the time since the last tick.
    watchdog: WatchdogState
    pipeline: PipelineState
    core: CoreState
    known: MemoryState  # `gauge_remember` builds the pack's memory here, before it stores that memory.


class ScriptConstants(State):
    """What the script takes from a model, beyond the constants that Python's gauge has too."""

    soh: float
    uses_temperature: bool
    is_fixed: bool  # The pack is built in.
    input_columns: Annotated[Integers, INPUTS_LENGTH]  # These columns of the feature row are the regressor's inputs.


# An export fixes the values of these records.
FIXED_RECORDS = (ScriptConstants, FeatureConstants, RegressorConstants, ModelConstants, NoiseConstants)


@mark_portable
def predict_soc(script: ScriptConstants, regressor: RegressorConstants, row: FeatureRow) -> Learned:
    """Return the learned SoC of a row, and how far its inputs lie outside the training range."""
    inputs = local_array_like(regressor.input_means)
    for k in range(len(inputs)):
        inputs[k] = column_of(row, script.input_columns[k])
    excess = standardise(regressor, inputs)
    soc = evaluate_anfis(regressor, inputs) if regressor.is_anfis else evaluate_polynomial(regressor, inputs)
    return Learned(soc, excess)


@mark_portable
def gauge_begin(
    state: ScriptState,
    port: Port,
    stored: StoredMemory,
    script: ScriptConstants,
    features: FeatureConstants,
    model: ModelConstants,
) -> None:
    """Start the gauge for the pack that the port describes. `stored` is that pack's memory, if it has any flights."""
    port.is_running = False
    port.is_new = False
    port.is_swapped = False
    set_zero(state)
    start_gate(state.pipeline.gate, features)
    core = state.core
    describe_pack(core.pack, port.cells, port.capacity_ah, script.soh, port.cutoff_v)
    core.pack.is_fixed = script.is_fixed
    core.pack.landing_a = port.landing_a
    start_endurance(core.endurance, core.memories, model, core.pack)
    if stored.flights > 0:
        from_stored(core.memories.present, stored, model, core.pack)


@mark_portable
def gauge_take(
    state: ScriptState,
    port: Port,
    script: ScriptConstants,
    features: FeatureConstants,
    regressor: RegressorConstants,
    model: ModelConstants,
    noise: NoiseConstants,
) -> None:
    """Take the sample in the port, and run the gauge on each tick that it makes."""
    core = state.core
    pipeline = state.pipeline
    sample = check_sample(port.voltage_v * core.pack.per_cell, port.current_a * core.pack.per_ah)
    measured_v = sample.cell_v if sample.has_voltage else NO_SENSOR
    measured_c = sample.current_c if sample.has_current else NO_SENSOR
    step_s = watch_sample(state.watchdog, model, core.pack, port.step_s, measured_v, measured_c, port.deficit_v)
    if step_s < 0:
        return
    state.stale_s += step_s

    sensed_c = port.temperature_c if is_possible_temperature(port.temperature_c) else NO_SENSOR
    take_sample(pipeline, features, step_s, sample)
    port.is_running = pipeline.gate.is_started
    while pipeline.is_behind and advance_pipeline(pipeline, features, ALL_INTERVALS):
        make_tick(pipeline, features, sensed_c if script.uses_temperature else NO_SENSOR)
        core.pack.landing_s = port.landing_s
        readings = Readings(sensed_c, port.deficit_v, port.throttle, is_superseded(later_ticks(pipeline, features)))
        if features.has_voltage_only and lacks_current(pipeline.row):
            outcome = run_voltage_tick(core, model, noise, pipeline.row, readings)
        else:
            learned = predict_soc(script, regressor, pipeline.row) if model.has_learned else Learned(0.0, 0.0)
            outcome = run_tick(core, model, noise, pipeline.row, with_distance(learned, model, pipeline.row), readings)
        state.stale_s = 0.0
        port.is_new = True
        port.is_swapped = port.is_swapped or outcome == SWAPPED


@mark_portable
def gauge_answer(state: ScriptState, port: Port, model: ModelConstants) -> None:
    """Write the present answers into the port."""
    core = state.core
    row = state.pipeline.row
    working_c = working_current_c(core, model, row)
    doubts = doubts_of(state.watchdog, model)
    answers = extrapolated(answers_of(core, model, row), model, core.pack, working_c, state.stale_s, doubts)
    port.soc = answers.soc
    port.soc_std = answers.soc_std
    port.usable_soc = answers.usable_soc
    port.fault = answers.fault
    port.empty_s = answers.empty_s
    port.safe_s = answers.safe_s
    port.has_low_cell = core.endurance.has_low_cell
    port.celsius, port.celsius_std = cell_temperature(core, model, row)
    port.is_cold = port.celsius + port.celsius_std < COLD_C
    port.is_new = False


@mark_portable
def gauge_remember(state: ScriptState, stored: StoredMemory, model: ModelConstants) -> None:
    """Write into `stored` the memory of the pack with which the gauge began, including the flight so far."""
    core = state.core
    if core.memories.is_first:
        state.known = core.memories.present
        learn_flight(state.known, core.endurance.deepest, core.endurance.depth, model)
    else:
        state.known = core.memories.first
    to_stored(stored, state.known, model, core.pack)
