"""The whole gauge, for live samples and for whole logs."""

import math
from collections.abc import Sequence
from dataclasses import astuple

import numpy as np

from cellgauge._arrays import Floats, Integers, Record, Records, new_record, packed, record_type, viewed_as
from cellgauge._jit import helper, kernel
from cellgauge.data.log import Log
from cellgauge.data.streams import held_on
from cellgauge.errors import CellgaugeError
from cellgauge.features.row import as_records
from cellgauge.features.stream import HIGHEST_CELL_V, LOWEST_CELL_V, FeatureStream, Ticks, log_features
from cellgauge.gauge.answers import ANSWER, ANSWERED, Estimate, Scores, Trace, estimate_of
from cellgauge.gauge.cell import CELL, cell_constants
from cellgauge.gauge.expectations import EXPECTED, expectations_of
from cellgauge.gauge.filter import NOISE, SWAPPED, Learned, noise_record
from cellgauge.gauge.hearing import Hearing
from cellgauge.gauge.inference import OUTSIDE_STDS, read_learned
from cellgauge.gauge.load import SPEED, SPEED_PRIOR_S, follow_speed, is_charging
from cellgauge.gauge.memory import STORED, from_stored, learn_flight, to_stored
from cellgauge.gauge.outlook import start_outlook
from cellgauge.gauge.sounding import lacks_current
from cellgauge.gauge.tick import (
    CORE,
    STALE_AFTER_S,
    Answers,
    aged,
    answers_of,
    run_tick,
    run_voltage_tick,
    working_current_c,
)
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.memory import PackMemory, memory_of

DEFAULT_RESERVE = 0.2
_MOST_WAITING, _SAMPLE_WIDTH = 4096, 7

# What a tick brings beside its features.
_EXTRA = record_type("learned", "excess", "speed_mps", "deficit_v", "throttle")
_EXTRA_WIDTH = len(_EXTRA.names or ())
_KEPT = record_type(core=CORE, speed=SPEED, cell=CELL, noise=NOISE, model=EXPECTED)


@helper
def _put(answer: Record, given: Answers) -> None:
    answer.soc, answer.soc_std, answer.remaining_s, answer.usable_soc, answer.empty_s, answer.safe_s = given[:6]
    answer.fault, answer.remaining_m = given.fault, given.remaining_s * answer.speed_mps


@helper
def _finish(core: Record, speed: Record, model: Record, row: Record, extra: Record, answer: Record) -> None:
    answer.charging, answer.working_c = is_charging(core.outlook.load), working_current_c(core, model, row)
    if answer.working_c > 0:
        follow_speed(speed, model, extra.speed_mps)
    answer.speed_mps = speed.mean_mps
    _put(answer, answers_of(core, model, row))


@kernel
def _run(kept: Records, rows: Records, extras: Records, answers: Records, start: int) -> int:
    """Up to the first row that lacks a current, whose index it returns."""
    core, speed, cell, noise, model = kept[0].core, kept[0].speed, kept[0].cell, kept[0].noise, kept[0].model
    for n in range(start, len(rows)):
        row, extra, answer = rows[n], extras[n], answers[n]
        if lacks_current(row):
            return n
        outcome, seen = run_tick(core, cell, noise, model, row, Learned(extra.learned, extra.excess), extra.deficit_v)
        answer.depth, answer.reach, answer.doubt, answer.rate, answer.rate_std = seen
        answer.swapped, answer.out_of_range = outcome == SWAPPED, extra.excess > OUTSIDE_STDS
        _finish(core, speed, model, row, extra, answer)
    return len(rows)


@kernel
def _run_by_voltage(kept: Records, rows: Records, extras: Records, answers: Records, start: int) -> int:
    """Up to the first row with a current. A kernel of its own, so that it is compiled only for a log that needs it."""
    core, speed, cell, noise, model = kept[0].core, kept[0].speed, kept[0].cell, kept[0].noise, kept[0].model
    for n in range(start, len(rows)):
        row, extra, answer = rows[n], extras[n], answers[n]
        if not lacks_current(row):
            return n
        answer.swapped = run_voltage_tick(core, cell, noise, model, row, extra.throttle, extra.deficit_v) == SWAPPED
        _finish(core, speed, model, row, extra, answer)
    return len(rows)


@kernel
def _age(answers: Records, cell: Record, model: Record, stale_s: Floats) -> None:
    for n in range(len(answers)):
        it = answers[n]
        last = Answers(it.soc, it.soc_std, it.remaining_s, it.usable_soc, it.empty_s, it.safe_s, it.fault)
        _put(it, aged(last, cell, model, it.working_c, stale_s[n]))


def _aged(model: GaugeModel, answers: Records, stale_s: Floats) -> Records:
    """`stale_s` is the time since each one's tick."""
    if stale_s.max() > model.features.tick_s + STALE_AFTER_S:
        _age(answers := answers.copy(), cell_constants(model), expectations_of(model), stale_s)
    return answers


def check_reserve(reserve: float) -> None:
    if not 0 <= reserve < 1:
        raise CellgaugeError(f"the reserve is a fraction from 0 to below 1, not {reserve}.")


def deficits_v(cell_voltages_v: Floats) -> Floats:
    """How far the weakest cell lies below the mean one, in each row; NaN where a cell is missing or impossible.

    Cell monitors are slow and coarse, so only their differences are used.
    """
    lowest_v, highest_v = cell_voltages_v.min(axis=1), cell_voltages_v.max(axis=1)
    is_possible = (lowest_v >= LOWEST_CELL_V) & (highest_v <= HIGHEST_CELL_V)
    with np.errstate(invalid="ignore"):
        return np.where(is_possible, cell_voltages_v.mean(axis=1) - lowest_v, np.nan)


def log_deficits_v(log: Log) -> Floats | None:
    """At each sample, the newest that is known."""
    if log.cell_voltages_v is None or not log.cell_voltages_v.shape[1]:
        return None
    return held_on(deficits_v(log.cell_voltages_v))


class Gauge:
    """A running gauge. Feed it samples in time order; it skips impossible ones. `memory` is of the pack's past."""

    def __init__(
        self,
        model: GaugeModel,
        *,
        reserve: float = DEFAULT_RESERVE,
        speed_mps: float | None = None,
        memory: PackMemory | None = None,
    ) -> None:
        check_reserve(reserve)
        self._model, self._expected, usual_mps = model, expectations_of(model), speed_mps or model.duty.speed_mps
        self._features = FeatureStream(model.features, model.cells, model.capacity_ah)
        speed = new_record(SPEED, mean_mps=usual_mps or math.nan, measured_s=SPEED_PRIOR_S if usual_mps else 0.0)
        kept = (
            new_record(CORE, reserve=reserve),
            speed,
            cell_constants(model),
            noise_record(model.noise),
            self._expected,
        )
        self._kept = packed(_KEPT, kept)
        self._state = self._kept[0]["core"]
        start_outlook(self._state["outlook"], self._state["packs"], self._expected)
        if memory and memory.cells != model.cells:
            raise CellgaugeError(f"the memory is of a pack of {memory.cells} cells, not {model.cells}.")
        if memory and memory.flights:
            from_stored(self._state["packs"]["present"], np.array([astuple(memory)], STORED)[0], self._expected)
        self._latest, self._deficit_v = Estimate(math.nan, math.nan, math.nan, math.nan, False), math.nan
        self._newest = self._answer = np.zeros(0, ANSWER)  # at the last tick, and aged since
        self._newest_s = math.nan
        self._waiting: list[float | None] = []  # samples that cannot have made a tick, one after another
        self._last_s, self._due_s, self._awaits_current = math.nan, -math.inf, True
        self._hearing: Hearing | None = None

    def step(
        self,
        time_s: float,
        voltage_v: float,
        current_a: float,
        temperature_c: float | None = None,
        speed_mps: float | None = None,
        cell_voltages_v: Sequence[float] | Floats | None = None,
        throttle: float | None = None,
    ) -> Estimate:
        """Take one sample. The answer is NaN until the first possible one, and then changes once a second.

        Without a current sensor, give NaN as the current, and the throttle from 0 to 1 if it is known.
        """
        if cell_voltages_v is not None and len(cell_voltages_v):
            lowest_v, mean_v = min(cell_voltages_v), sum(cell_voltages_v) / len(cell_voltages_v)
            if LOWEST_CELL_V <= lowest_v <= max(cell_voltages_v) <= HIGHEST_CELL_V and not math.isnan(mean_v):
                self._deficit_v = float(mean_v - lowest_v)  # as `deficits_v`, which costs more than a whole step
        time_s, current_a = float(time_s), math.nan if current_a is None else float(current_a)
        self._waiting += (time_s, voltage_v, current_a, temperature_c, speed_mps, self._deficit_v, throttle)
        is_quiet = self._last_s <= time_s < self._due_s and (not self._awaits_current or math.isnan(current_a))
        self._last_s = time_s
        if not is_quiet or len(self._waiting) >= _MOST_WAITING * _SAMPLE_WIDTH:
            self._catch_up()
        return self._latest

    def _catch_up(self) -> None:
        """Arrays cost more to make than to work on, so samples wait until they can change the answer."""
        waiting, self._waiting = self._waiting, []
        samples = np.array(waiting, np.float64).reshape(-1, _SAMPLE_WIDTH)
        times_s, volts, amps, celsius = samples.T[:4].copy()
        ticks = self._features.push(times_s, volts, amps, celsius if self._model.uses_temperature else None)
        self._due_s, self._awaits_current = self._features.next_tick()
        if len(ticks.rows):
            learned = read_learned(self._model.regressor, ticks.rows)
            self._answer = self._newest = self._follow(ticks.rows, learned, samples[:, 4:].take(ticks.sample, 0))[-1:]
            self._newest_s = self._last_s
        elif self._model.features.tick_s + STALE_AFTER_S < self._last_s - self._newest_s < math.inf:
            self._answer = _aged(self._model, self._newest, times_s[-1:] - self._newest_s)
        else:
            return
        self._latest = estimate_of(self._answer[0])

    def memory(self) -> PackMemory:
        """Of the pack with which the gauge began, with the flight so far."""
        packs, outlook, stored = self._state["packs"].copy(), self._state["outlook"], new_record(STORED)
        if packs["is_first"]:
            learn_flight(packs["present"], outlook["found"], outlook["depth"])
        to_stored(stored, packs["present" if packs["is_first"] else "first"], self._expected)
        return memory_of(stored.item())

    def _follow(self, features: Floats, learned: tuple[Floats, Floats], beside: Floats) -> Records:
        """`beside` has a row for each tick, and the last three of `_EXTRA` as its columns."""
        columns, answers = np.empty((len(features), _EXTRA_WIDTH)), np.zeros(len(features), ANSWER)
        (columns[:, 0], columns[:, 1]), columns[:, 2:] = learned, beside
        rows, extras, done = as_records(features.copy()), viewed_as(_EXTRA, columns), 0  # a wrong current is mended
        if self._hearing:
            answers["surprise"] = self._hearing.hear(rows)
        while (done := _run(self._kept, rows, extras, answers, done)) < len(rows):
            done = _run_by_voltage(self._kept, rows, extras, answers, done)
        return answers


def as_candidate(gauge: Gauge) -> Gauge:
    """From now on its answers hold the surprise, by which it is weighed against others."""
    gauge._hearing = Hearing(gauge._model)
    return gauge


def answer_of(gauge: Gauge) -> Records:
    """The record behind its newest estimate; none before the first."""
    return gauge._answer


def model_features(model: GaugeModel, log: Log) -> Ticks:
    ticks = log_features(log, model.features, model.cells, model.capacity_ah, model.uses_temperature)
    if not len(ticks.rows):
        raise CellgaugeError(f"{log.name}: no sample is possible for {model.cells} cells of {model.capacity_ah:g} Ah.")
    return ticks


def trace_ticks(gauge: Gauge, log: Log, ticks: Ticks, learned: tuple[Floats, Floats]) -> Trace:
    """With the features, and the learned SoC with its excess, already at hand."""
    unknown = np.full(len(ticks.rows), math.nan)
    beside = [unknown if it is None else it[ticks.sample] for it in (log.speed_mps, log_deficits_v(log), log.throttle)]
    answers = gauge._follow(ticks.rows, learned, np.column_stack(beside))
    return Trace(ticks, learned[0], answers, gauge.memory())


def trace_gauge(gauge: Gauge, log: Log) -> Trace:
    ticks = model_features(gauge._model, log)
    return trace_ticks(gauge, log, ticks, read_learned(gauge._model.regressor, ticks.rows))


def trace_log(
    model: GaugeModel,
    log: Log,
    reserve: float = DEFAULT_RESERVE,
    speed_mps: float | None = None,
    memory: PackMemory | None = None,
) -> Trace:
    return trace_gauge(Gauge(model, reserve=reserve, speed_mps=speed_mps, memory=memory), log)


@kernel
def _row_samples(time_s: Floats, closers: Integers) -> tuple[Integers, Integers]:
    """The samples that get a row, and the tick in force at each."""
    samples, ticks = np.empty(len(time_s), np.int64), np.empty(len(time_s), np.int64)
    count, tick, start_s, due_s = 0, 0, time_s[closers[0]], 0.0
    for n in range(closers[0], len(time_s)):
        elapsed_s = time_s[n] - start_s + 1e-6
        if elapsed_s >= due_s or (n == len(time_s) - 1 and time_s[n] > time_s[samples[count - 1]]):
            while tick + 1 < len(closers) and closers[tick + 1] <= n:
                tick += 1
            samples[count], ticks[count], due_s = n, tick, np.floor(elapsed_s) + 1
            count += 1
    return samples[:count].copy(), ticks[:count].copy()


def rows_of(log: Log, trace: Trace) -> tuple[Integers, Integers]:
    return _row_samples(log.time_s, trace.ticks.sample)


def scores_of(model: GaugeModel, log: Log, trace: Trace) -> Scores:
    samples, ticks = rows_of(log, trace)
    time_s = log.time_s[samples]
    answers = _aged(model, trace.answers[ticks], time_s - log.time_s[trace.ticks.sample[ticks]])
    return Scores(time_s, **{name: answers[name].copy() for name in ANSWERED}, memory=trace.memory)


def score(
    model: GaugeModel,
    log: Log,
    *,
    reserve: float = DEFAULT_RESERVE,
    speed_mps: float | None = None,
    memory: PackMemory | None = None,
) -> Scores:
    """What a `Gauge` would have said throughout a log."""
    return scores_of(model, log, trace_log(model, log, reserve, speed_mps, memory))
