"""The whole gauge, for live samples and for whole logs."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Floats, Integers, Mask
from cellgauge._jit import kernel
from cellgauge.data.log import Log
from cellgauge.errors import CellgaugeError
from cellgauge.features.stream import FeatureStream, Ticks
from cellgauge.model.gauge import GaugeModel
from cellgauge.serving import inference
from cellgauge.serving.endurance import Endurance
from cellgauge.serving.filter import GAIN_OUT, SOC_OUT, STD_OUT, SWAPPED_OUT, SocFilter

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


class Trace(NamedTuple):
    """All that the gauge worked out, a row a tick."""

    ticks: Ticks
    learned: Floats
    estimates: Floats  # shape (fields of `Estimate`, ticks)
    swapped: Mask


def check_reserve(reserve: float) -> None:
    if not 0 <= reserve < 1:
        raise CellgaugeError(f"the reserve is a fraction from 0 to below 1, not {reserve}.")


class Gauge:
    """A running gauge. Feed it samples in time order; it skips impossible ones."""

    def __init__(self, model: GaugeModel, *, reserve: float = DEFAULT_RESERVE, speed_mps: float | None = None) -> None:
        check_reserve(reserve)
        self._model = model
        self._features = FeatureStream(model.features, model.cells, model.capacity_ah)
        self._filter, self._endurance = SocFilter(model), Endurance(model, reserve, speed_mps)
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
        sample = np.array([time_s, voltage_v, current_a, temperature_c, speed_mps], np.float64)[:, None]
        self._push(*sample)
        return self._latest

    def _push(
        self,
        time_s: Floats,
        voltage_v: Floats,
        current_a: Floats,
        temperature_c: Floats | None,
        speed_mps: Floats | None,
    ) -> Trace:
        model = self._model
        ticks = self._features.push(time_s, voltage_v, current_a, temperature_c if model.uses_temperature else None)
        learned: Floats = np.zeros(len(ticks.rows))
        excess = learned
        if not len(ticks.rows):
            return Trace(ticks, learned, np.empty((len(Estimate._fields), 0)), learned > 0)
        if model.regressor:
            inputs, excess = inference.inputs_of(model.regressor, ticks.rows)
            learned = inference.predict(model.regressor, inputs)
        filtered = np.ascontiguousarray(self._filter.push(ticks.rows, learned, excess).T)
        speeds = np.full(len(learned), np.nan) if speed_mps is None else speed_mps[ticks.sample]
        remaining = self._endurance.push(ticks.rows, filtered[SOC_OUT], filtered[GAIN_OUT], speeds)
        estimates = np.stack([filtered[SOC_OUT], filtered[STD_OUT], *remaining, excess > inference.OUTSIDE_STDS])
        soc, soc_std, remaining_s, remaining_m, outside = estimates[:, -1].tolist()
        self._latest = Estimate(soc, soc_std, remaining_s, remaining_m, bool(outside))
        return Trace(ticks, learned, estimates, filtered[SWAPPED_OUT] > 0)


def trace_log(model: GaugeModel, log: Log, reserve: float = DEFAULT_RESERVE, speed_mps: float | None = None) -> Trace:
    gauge = Gauge(model, reserve=reserve, speed_mps=speed_mps)
    trace = gauge._push(log.time_s, log.voltage_v, log.current_a, log.temperature_c, log.speed_mps)
    if not len(trace.learned):
        raise CellgaugeError(f"{log.name}: no sample is possible for {model.cells} cells of {model.capacity_ah:g} Ah.")
    return trace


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
    soc, soc_std, remaining_s, remaining_m, outside = trace.estimates.take(ticks, axis=1)
    return Scores(log.time_s[samples], soc, soc_std, remaining_s, remaining_m, outside > 0)


def score(model: GaugeModel, log: Log, *, reserve: float = DEFAULT_RESERVE, speed_mps: float | None = None) -> Scores:
    """What a `Gauge` would have said throughout a log."""
    return scores_of(log, trace_log(model, log, reserve, speed_mps))
