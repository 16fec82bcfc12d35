"""The whole gauge, for live samples and for whole logs."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Floats, Integers, Mask, Record, Records, new_record, record_type
from cellgauge._jit import kernel, vector_kernel
from cellgauge.data.log import Log
from cellgauge.errors import CellgaugeError
from cellgauge.features.row import as_records
from cellgauge.features.stream import FeatureStream, Ticks, log_features
from cellgauge.gauge.cell import cell_constants
from cellgauge.gauge.endurance import endurance_constants, follow_load, follow_speed, time_to_reserve_s, usual_load
from cellgauge.gauge.filter import Learned, filter_tick, noise_record, stated_std
from cellgauge.gauge.inference import OUTSIDE_STDS, read_learned
from cellgauge.gauge.kalman import FILTER, SOC
from cellgauge.model.gauge import GaugeModel

DEFAULT_RESERVE = 0.2


class Estimate(NamedTuple):
    """The gauge's newest answer. `remaining_m` is NaN while no speed is known."""

    soc: float
    soc_std: float
    remaining_s: float
    remaining_m: float
    out_of_range: bool


@dataclass(frozen=True, eq=False)
class Scores:
    """A log's estimates: a row for its first sample in each second, and one for its last sample."""

    time_s: Floats
    soc: Floats
    soc_std: Floats
    remaining_s: Floats
    remaining_m: Floats
    out_of_range: Mask  # the learned model's inputs lie outside its training range

    def columns(self) -> dict[str, Floats | Mask]:
        """By name, as `pandas.DataFrame` takes them."""
        return dict(vars(self))


_ANSWER = record_type("soc", "soc_std", "remaining_s", "remaining_m", out_of_range=bool, swapped=bool)


class Trace(NamedTuple):
    """All that the gauge worked out, a row a tick."""

    ticks: Ticks
    learned: Floats
    answers: Records


@vector_kernel
def _run(
    state: Record,
    load: Record,
    model: Record,
    noise: Record,
    endurance: Record,
    reserve: float,
    rows: Records,
    learned: Floats,
    excess: Floats,
    speed_mps: Floats,
    answers: Records,
) -> None:
    for n in range(len(rows)):
        row, answer = rows[n], answers[n]
        answer.swapped = filter_tick(state, model, noise, row, Learned(learned[n], excess[n]))
        follow_load(load, endurance, row)
        follow_speed(load, endurance, row, speed_mps[n])
        answer.soc, answer.soc_std = state.x[SOC], stated_std(state, noise)
        answer.remaining_s = time_to_reserve_s(load, state, endurance, row, reserve)
        answer.remaining_m = answer.remaining_s * load.speed_mps
        answer.out_of_range = excess[n] > OUTSIDE_STDS


def check_reserve(reserve: float) -> None:
    if not 0 <= reserve < 1:
        raise CellgaugeError(f"the reserve is a fraction from 0 to below 1, not {reserve}.")


class Gauge:
    """A running gauge. Feed it samples in time order; it skips impossible ones."""

    def __init__(self, model: GaugeModel, *, reserve: float = DEFAULT_RESERVE, speed_mps: float | None = None) -> None:
        check_reserve(reserve)
        self._model = model
        self._features = FeatureStream(model.features, model.cells, model.capacity_ah)
        endurance = endurance_constants(model)
        self._state = (new_record(FILTER), usual_load(endurance, speed_mps or model.duty.speed_mps))
        self._constants = (cell_constants(model), noise_record(model.noise), endurance, float(reserve))
        self._latest = Estimate(math.nan, math.nan, math.nan, math.nan, False)

    def step(
        self,
        time_s: float,
        voltage_v: float,
        current_a: float,
        temperature_c: float | None = None,
        speed_mps: float | None = None,
    ) -> Estimate:
        """Take one sample. The answer is NaN until the first possible one, and then changes once a second."""
        times_s, volts, amps, celsius, speeds_mps = np.array(
            [[time_s], [voltage_v], [current_a], [temperature_c], [speed_mps]], np.float64
        )
        ticks = self._features.push(times_s, volts, amps, celsius if self._model.uses_temperature else None)
        if len(ticks.rows):
            newest = self._follow(ticks, speeds_mps).answers[-1]
            self._latest = Estimate(*(newest[name].item() for name in Estimate._fields))
        return self._latest

    def _follow(self, ticks: Ticks, speed_mps: Floats | None) -> Trace:
        learned, excess = read_learned(self._model.regressor, ticks.rows)
        speeds_mps = np.full(len(learned), np.nan) if speed_mps is None else speed_mps[ticks.sample]
        answers = np.zeros(len(learned), _ANSWER)
        _run(*self._state, *self._constants, as_records(ticks.rows), learned, excess, speeds_mps, answers)
        return Trace(ticks, learned, answers)


def model_features(model: GaugeModel, log: Log) -> Ticks:
    ticks = log_features(log, model.features, model.cells, model.capacity_ah, model.uses_temperature)
    if not len(ticks.rows):
        raise CellgaugeError(f"{log.name}: no sample is possible for {model.cells} cells of {model.capacity_ah:g} Ah.")
    return ticks


def trace_log(model: GaugeModel, log: Log, reserve: float = DEFAULT_RESERVE, speed_mps: float | None = None) -> Trace:
    return Gauge(model, reserve=reserve, speed_mps=speed_mps)._follow(model_features(model, log), log.speed_mps)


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


def scores_of(log: Log, trace: Trace) -> Scores:
    samples, ticks = rows_of(log, trace)
    return Scores(log.time_s[samples], *(trace.answers[name][ticks] for name in Estimate._fields))


def score(model: GaugeModel, log: Log, *, reserve: float = DEFAULT_RESERVE, speed_mps: float | None = None) -> Scores:
    """What a `Gauge` would have said throughout a log."""
    return scores_of(log, trace_log(model, log, reserve, speed_mps))
