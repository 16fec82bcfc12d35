"""The compiled loops that run the gauge's tick over arrays of features, and the state that they work on."""

import math
from copy import copy
from dataclasses import astuple
from typing import Annotated, Any

import numpy as np

from cellgauge._arrays import Floats, Integers
from cellgauge._jit import helper, kernel
from cellgauge._state import State, StateArray
from cellgauge._state_fields import fill_from_plain, to_plain
from cellgauge.features.row import FeatureRow, as_records
from cellgauge.features.stream import Ticks, is_impossible_temperature
from cellgauge.gauge.answers import AnswerRecord
from cellgauge.gauge.constants import constants_of, noise_record, pack_record
from cellgauge.gauge.endurance.load import PAUSE_S, SPEED_PRIOR_S, SpeedState, is_charging, track_speed
from cellgauge.gauge.endurance.memory import learn_flight
from cellgauge.gauge.endurance.state import EnduranceState, start_endurance
from cellgauge.gauge.endurance.stored_memory import StoredMemory, from_stored, to_stored
from cellgauge.gauge.endurance.warning import charge_floor_at
from cellgauge.gauge.extrapolation import Answers, extrapolated
from cellgauge.gauge.faults.clock import STALE_AFTER_S
from cellgauge.gauge.faults.watchdog import Doubts
from cellgauge.gauge.model_constants import ModelConstants, NoiseConstants
from cellgauge.gauge.numerics import NO_SENSOR, is_measured
from cellgauge.gauge.pack import PackSettings
from cellgauge.gauge.soc.distance import with_distance
from cellgauge.gauge.soc.ekf import SWAPPED
from cellgauge.gauge.soc.inference import OUTSIDE_STDS
from cellgauge.gauge.soc.updates import Learned
from cellgauge.gauge.soc.voltage_only import lacks_current
from cellgauge.gauge.status import Status
from cellgauge.gauge.tick import (
    CoreState,
    Readings,
    answers_of,
    battery_status,
    cell_temperature,
    is_superseded,
    run_tick,
    run_voltage_tick,
    take_check,
    working_current_c,
)
from cellgauge.gauge.timeline import DoubtsRecord
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.memory import PackMemory, memory_of
from cellgauge.model.warning import INPUT_COUNT


class _TickExtras(State):
    """What a tick brings beside its features. A reading that is missing is NaN."""

    learned_soc: float
    excess: float  # by how many standard deviations the regressor's furthest input lies outside its training range
    temperature_c: float
    speed_mps: float
    deficit_v: float  # how far the weakest cell lies below the mean one
    throttle: float
    later_ticks: float  # how many more ticks the same sample makes


class Moment(State):
    """What the learned warning was given at one tick. Its training collects these."""

    expected: float  # the charge that the cell model and the memory left
    current_c: float  # the forecast current
    floor: float  # the small charge that keeps the logarithms finite
    inputs: Annotated[Floats, INPUT_COUNT]


class _LoopState(State):
    """All that the compiled loops need, in one record."""

    core: CoreState
    speed: SpeedState
    model: ModelConstants
    noise: NoiseConstants
    row: FeatureRow  # a copy of the newest tick's features, because a tick may correct its current


NO_MOMENTS = Moment.array(0)
_EXTRA_COLUMNS = len(_TickExtras.dtype.names or ())
_SAVED_FIELDS = ["core", "speed", "row"]  # The other fields of `_LoopState` follow from the model.


@helper
def _finite_or_no_sensor(value: float) -> float:
    return value if np.isfinite(value) else NO_SENSOR


@helper
def _readings_of(extras: _TickExtras) -> Readings:
    is_impossible = is_impossible_temperature(extras.temperature_c)
    return Readings(
        temperature_c=NO_SENSOR if is_impossible else _finite_or_no_sensor(extras.temperature_c),
        deficit_v=_finite_or_no_sensor(extras.deficit_v),
        throttle=_finite_or_no_sensor(extras.throttle),
        is_superseded=is_superseded(int(extras.later_ticks)),
    )


@helper
def _store_answers(record: AnswerRecord, answers: Answers) -> None:
    """Copy the answers into a record whose speed is already set."""
    record.soc = answers.soc
    record.soc_std = answers.soc_std
    record.remaining_s = answers.remaining_s
    record.remaining_m = answers.remaining_s * record.speed_mps
    record.usable_soc = answers.usable_soc
    record.empty_s = answers.empty_s
    record.safe_s = answers.safe_s
    record.fault = answers.fault


@helper
def _measured_or_nan(value: float) -> float:
    return value if is_measured(value) else np.nan


@helper
def _store_status(record: AnswerRecord, status: Status) -> None:
    record.soh = _measured_or_nan(status.soh)
    record.soh_std = _measured_or_nan(status.soh_std)
    record.full_s = _measured_or_nan(status.full_s)
    record.available_w = _measured_or_nan(status.available_w)
    record.full_ah = _measured_or_nan(status.full_ah)
    record.cycles = _measured_or_nan(status.cycles)
    record.is_charging = status.is_charging


@helper
def _store_moment(moment: Moment, endurance: EnduranceState) -> None:
    moment.expected = endurance.expected
    moment.current_c = endurance.current_c
    moment.floor = charge_floor_at(endurance.current_c)
    for k in range(INPUT_COUNT):
        moment.inputs[k] = endurance.inputs[k]


@helper
def _finish_tick(state: _LoopState, speed_mps: float, answer: AnswerRecord) -> None:
    """Track the speed, and fill in the parts of the answer that both kinds of tick share."""
    core = state.core
    load = core.endurance.load
    answer.working_c = working_current_c(core, state.model, state.row)
    # By the voltage alone, a pack that recovers looks for minutes as if it were being charged.
    answer.charging = load.charging_s > PAUSE_S if core.is_voltage_only else is_charging(load)
    if answer.working_c > 0:
        track_speed(state.speed, state.model, speed_mps)
    answer.speed_mps = state.speed.mean_mps
    answer.charging |= core.endurance.is_refilling
    _store_status(answer, battery_status(core, state.model, state.row))
    answer.service_weight = core.life.service_weight
    answer.has_low_cell = core.endurance.has_low_cell
    answer.cell_temperature_c, answer.cell_temperature_std_k = cell_temperature(core, state.model, state.row)
    _store_answers(answer, answers_of(core, state.model, state.row))


@kernel
def _run_with_current(
    states: StateArray[_LoopState],
    rows: StateArray[FeatureRow],
    extras: StateArray[_TickExtras],
    answers: StateArray[AnswerRecord],
    moments: StateArray[Moment],
    start: int,
) -> int:
    """Run the ticks from `start` until a row lacks a current. Return the index of the first row that was not run."""
    state = states[0]
    core = state.core
    for n in range(start, len(rows)):
        state.row = rows[n]
        if lacks_current(state.row):
            return n
        answer = answers[n]
        learned = with_distance(Learned(extras[n].learned_soc, extras[n].excess), state.model, state.row)
        outcome = run_tick(core, state.model, state.noise, state.row, learned, _readings_of(extras[n]))
        answer.swapped = outcome == SWAPPED
        answer.out_of_range = learned.excess > OUTSIDE_STDS
        answer.depth = core.endurance.depth.depth
        answer.deliverable = core.endurance.deliverable
        _finish_tick(state, extras[n].speed_mps, answer)
        if len(moments):
            _store_moment(moments[n], core.endurance)
    return len(rows)


@kernel
def _run_without_current(
    states: StateArray[_LoopState],
    rows: StateArray[FeatureRow],
    extras: StateArray[_TickExtras],
    answers: StateArray[AnswerRecord],
    moments: StateArray[Moment],
    start: int,
) -> int:
    """Run the ticks from `start` until a row has a current. Return the index of the first row that was not run.

    This is a kernel of its own, so that it is compiled only for a log that needs it.
    """
    state = states[0]
    for n in range(start, len(rows)):
        state.row = rows[n]
        if not lacks_current(state.row):
            return n
        outcome = run_voltage_tick(state.core, state.model, state.noise, state.row, _readings_of(extras[n]))
        answers[n].swapped = outcome == SWAPPED
        _finish_tick(state, extras[n].speed_mps, answers[n])
        if len(moments):
            _store_moment(moments[n], state.core.endurance)
    return len(rows)


@kernel
def _extrapolate_in_place(
    answers: StateArray[AnswerRecord],
    model: ModelConstants,
    pack: PackSettings,
    stale_s: Floats,
    doubts: StateArray[DoubtsRecord],
) -> None:
    for n in range(len(answers)):
        record = answers[n]
        last = Answers(
            soc=record.soc,
            soc_std=record.soc_std,
            remaining_s=record.remaining_s,
            usable_soc=record.usable_soc,
            empty_s=record.empty_s,
            safe_s=record.safe_s,
            fault=record.fault,
        )
        doubt = Doubts(doubts[n].stalled_s, doubts[n].jumped_s, doubts[n].is_spent)
        _store_answers(record, extrapolated(last, model, pack, record.working_c, stale_s[n], doubt))


def extrapolated_answers(
    model: GaugeModel, answers: StateArray[AnswerRecord], stale_s: Floats, doubts: StateArray[DoubtsRecord]
) -> StateArray[AnswerRecord]:
    """Return answers that are brought up to date, given the time since each one's tick and the watchdog's doubts."""
    has_doubts = doubts.view(np.uint8).any()
    if has_doubts or stale_s.max() > model.features.tick_s + STALE_AFTER_S:
        answers = answers.copy()
        _extrapolate_in_place(answers, constants_of(model), pack_record(model), stale_s, doubts)
    return answers


def _later_ticks(samples: Integers) -> Integers | int:
    """Return how many more ticks the same sample makes after each tick, given the sample of each."""
    if len(samples) < 2 or (samples[1:] > samples[:-1]).all():
        return 0
    return np.searchsorted(samples, samples, "right") - np.arange(1, len(samples) + 1)


class TickLoop:
    """The gauge's state from tick to tick, with the means to run further ticks on it.

    Attributes
    ----------
    core : CoreState
        A view of the state. A change to it takes effect at the next tick.
    pending_check : list of float or None
        The last three arguments of `take_check`. They wait here until the first tick has run.
    """

    def __init__(self, model: GaugeModel, speed_mps: float | None) -> None:
        self._constants = constants_of(model)
        self._states = _LoopState.array(1)  # Numba takes an array at once, but a large record slowly.
        state = self._states[0]
        state.model = self._constants
        state.noise = noise_record(model.noise)
        usual_mps = speed_mps or model.duty.speed_mps
        state.speed = SpeedState(mean_mps=usual_mps or math.nan, measured_s=SPEED_PRIOR_S if usual_mps else 0.0)
        self.core = state.core
        self.core.pack = pack_record(model)
        start_endurance(self.core.endurance, self.core.memories, self._constants, self.core.pack)
        self.pending_check: list[float] | None = None

    def run(
        self, ticks: Ticks, learned: tuple[Floats, Floats], readings: Floats, moments: StateArray[Moment] = NO_MOMENTS
    ) -> StateArray[AnswerRecord]:
        """Run further ticks, and return the answer to each.

        `learned` is what `read_learned` gives for them. `readings` has a row for each tick, with its temperature,
        speed, weakest cell's deficit and throttle. `moments`, if it is given, is filled in.
        """
        rows = as_records(ticks.rows)
        columns = np.empty((len(rows), _EXTRA_COLUMNS))
        columns[:, 0], columns[:, 1] = learned
        columns[:, 2:-1] = readings
        columns[:, -1] = 0 if len(moments) else _later_ticks(ticks.sample)  # Training needs every tick in full.
        extras = _TickExtras.view_rows(columns)
        answers = AnswerRecord.array(len(rows))
        done = 0
        if self.pending_check and len(rows):
            done = self._run_rows(rows[:1], extras, answers, moments, 0)
            take_check(self.core, self._constants, self._states[0].row, *self.pending_check)
            self.pending_check = None
        self._run_rows(rows, extras, answers, moments, done)
        return answers

    def _run_rows(
        self,
        rows: StateArray[FeatureRow],
        extras: StateArray[_TickExtras],
        answers: StateArray[AnswerRecord],
        moments: StateArray[Moment],
        start: int,
    ) -> int:
        """Run each row from `start` on by the kernel that suits it, and return the number of rows."""
        done = _run_with_current(self._states, rows, extras, answers, moments, start)
        while done < len(rows):
            done = _run_without_current(self._states, rows, extras, answers, moments, done)
            done = _run_with_current(self._states, rows, extras, answers, moments, done)
        return done

    def recall(self, memory: PackMemory) -> None:
        """Take this as the memory of the pack that is connected."""
        stored = np.array([astuple(memory)], StoredMemory.dtype)[0]
        from_stored(self.core.memories.present, stored, self._constants, self.core.pack)

    def memory(self) -> PackMemory:
        """Return the first pack's memory, as it would be if its flight ended here."""
        memories = copy(self.core.memories)
        memory = memories.first
        if memories.is_first:
            memory = memories.present
            learn_flight(memory, self.core.endurance.deepest, self.core.endurance.depth, self._constants)
        stored = StoredMemory.zeros()
        to_stored(stored, memory, self._constants, self.core.pack)
        return memory_of(stored.values())

    def save(self) -> dict[str, Any]:
        """Return the records as plain data, without those that follow from the model."""
        return to_plain(self._states[_SAVED_FIELDS])

    def load(self, saved: dict[str, Any]) -> None:
        """Go on from what `save` returned."""
        fill_from_plain(self._states[_SAVED_FIELDS], saved)
