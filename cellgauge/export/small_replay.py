"""Runs the small build's gauge in Python, as the reference that its C header must agree with."""

import math
from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Floats, Integers
from cellgauge._jit import helper, kernel
from cellgauge._state import State, StateArray
from cellgauge.data.log import Log
from cellgauge.features.constants import FeatureConstants, boxed_feature_constants
from cellgauge.features.gate import MAX_STEP_S, check_sample
from cellgauge.features.pipeline import ALL_INTERVALS
from cellgauge.gauge.constants import constants_of, noise_record, pack_record
from cellgauge.gauge.model_constants import ModelConstants, NoiseConstants
from cellgauge.gauge.numerics import NO_SENSOR, is_measured
from cellgauge.gauge.replay import log_deficits_v
from cellgauge.gauge.small import (
    SmallCoreState,
    SmallPipelineState,
    advance_small,
    make_small_tick,
    run_small_tick,
    small_status,
    take_small_sample,
)
from cellgauge.model.gauge import GaugeModel


class SmallAnswer(State):
    """What the small gauge says after a tick. The fields mean what those of `Estimate` do."""

    soc: float
    soc_std: float
    soh: float
    soh_std: float
    full_s: float
    available_w: float
    full_ah: float
    cycles: float
    is_charging: bool


class SmallTrace(NamedTuple):
    """The small gauge's answers to a log, at each sample that made a tick."""

    samples: Integers
    answers: StateArray[SmallAnswer]


class _ReplayState(State):
    """All that the compiled loop needs, in one record."""

    pipeline: SmallPipelineState
    core: SmallCoreState
    model: ModelConstants
    noise: NoiseConstants


@helper
def _store(answer: SmallAnswer, state: _ReplayState, deficit_v: float) -> None:
    status = small_status(state.core, state.model, state.pipeline.row, deficit_v)
    answer.soc = state.core.soc
    answer.soc_std = state.core.soc_std
    answer.soh = status.soh
    answer.soh_std = status.soh_std
    answer.full_s = status.full_s if is_measured(status.full_s) else np.nan
    answer.available_w = status.available_w
    answer.full_ah = status.full_ah
    answer.cycles = status.cycles
    answer.is_charging = status.is_charging


@kernel
def _replay(
    states: StateArray[_ReplayState],
    constants: StateArray[FeatureConstants],
    samples: Floats,
    answers: StateArray[SmallAnswer],
    answered: Integers,
) -> int:
    """Run the gauge on these samples. Fill in the first rows of `answers` and `answered`, and return their number."""
    state = states[0]
    features = constants[0]
    pipeline = state.pipeline
    pack = state.core.pack
    count = 0
    for n in range(len(samples)):
        step_s, voltage_v, current_a, temperature_c, deficit_v = samples[n]
        if not 0 <= step_s <= MAX_STEP_S:
            continue
        take_small_sample(pipeline, features, step_s, check_sample(voltage_v * pack.per_cell, current_a * pack.per_ah))
        has_ticked = False
        while pipeline.is_behind and advance_small(pipeline, features, ALL_INTERVALS):
            make_small_tick(pipeline, features, temperature_c)
            run_small_tick(state.core, state.model, state.noise, pipeline.row)
            has_ticked = True
        if has_ticked:
            _store(answers[count], state, deficit_v if math.isfinite(deficit_v) else NO_SENSOR)
            answered[count] = n
            count += 1
    return count


def trace_small(model: GaugeModel, log: Log, fixed_pack: bool = False) -> SmallTrace:
    """Run a new small gauge on a log. It takes the time stamps as they are, because that build has no watchdog."""
    states = _ReplayState.array(1)
    states[0].model = constants_of(model)
    states[0].noise = noise_record(model.noise)
    states[0].core.pack = pack_record(model)
    states[0].core.pack.is_fixed = fixed_pack

    steps_s = np.diff(log.time_s, prepend=log.time_s[0])
    temperature_c = log.temperature_c if model.uses_temperature else None
    channels = (steps_s, log.voltage_v, log.measured_a(), temperature_c, log_deficits_v(log))
    samples = np.column_stack([np.full(len(log), np.nan) if channel is None else channel for channel in channels])
    answers = SmallAnswer.array(len(log))
    answered = np.empty(len(log), np.int64)
    count = _replay(states, boxed_feature_constants(model.features), samples, answers, answered)
    return SmallTrace(answered[:count], answers[:count])
