"""Altered copies of labelled logs: late switch-ons, sensor errors, and packs that differ."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cellgauge._arrays import Floats
from cellgauge.data.log import Log
from cellgauge.features.row import TEMPERATURE
from cellgauge.features.stream import Ticks
from cellgauge.gauge.soc.cell import circuit_inputs
from cellgauge.model.cell import RC_TIMES_S
from cellgauge.model.gauge import GaugeModel
from cellgauge.training.labels import Labelled

SCENARIOS = ("full", "cold", "sensor")
# A cheap sensor's errors: current gain, current offset in C, volts a cell, kelvin.
SENSOR_ERRORS = np.array([0.02, 0.037, 0.004, 2.0])
_COLD_STARTS = ((0.1, 0.35), (0.35, 0.65))  # as shares of the log's span of SoC
_SLOW_PAIRS = (2, 3)
# How like packs differ, as shares: in all their sag, in series resistance, and in their curve's length.
_SAG_STD, _SERIES_STD, _STRETCH_STD = 0.03, 0.05, 0.008
_FAR_TEMPERATURE_SHARE, _FAR_TEMPERATURE = 0.3, 4.0
_AGED_SHARE, _AGED_RISE = 0.15, 0.07
# Shares of the copies that rest before the load, and that had the same load before the switch-on.
_LATE_REST_SHARE, _LONGER_REST_SHARE, STEADY_SHARE = 0.1, 0.25, 0.4


def switched_on_at(example: Labelled, depth: float) -> Labelled:
    """The log from where it has used `depth` of its span of SoC."""
    level = example.soc.max() - depth * np.ptp(example.soc)
    start = int(np.argmax(np.diff(example.soc <= level)) + 1)
    return example.select(slice(min(start, len(example.soc) - 2), None))


def with_sensor_errors(example: Labelled, sizes: Floats, cells: int, capacity_ah: float) -> Labelled:
    """`sizes` scales each of `SENSOR_ERRORS`."""
    log, (gain, offset_c, offset_v, offset_k) = example.log, sizes * SENSOR_ERRORS
    log = replace(
        log,
        current_a=log.current_a * (1 + gain) + offset_c * capacity_ah,
        voltage_v=log.voltage_v + offset_v * cells,
        temperature_c=None if log.temperature_c is None else log.temperature_c + offset_k,
    )
    return replace(example, log=log)


def cases(
    example: Labelled, cells: int, capacity_ah: float, rng: np.random.Generator
) -> Iterator[tuple[str, Labelled]]:
    """The log whole, and from two later points with and without sensor errors."""
    yield "full", example
    for depths in _COLD_STARTS:
        late = switched_on_at(example, rng.uniform(*depths))
        yield "cold", late
        yield "sensor", with_sensor_errors(late, rng.choice([-1.0, 1.0], 4), cells, capacity_ah)


class Variations:
    """Makes one log look as it would on a like pack, or after another history.

    `spread_v` is how far the training packs' loaded voltages scatter.
    """

    def __init__(self, whole: Labelled, ticks: Ticks, model: GaugeModel, spread_v: float) -> None:
        self.whole, self.spread_v, self.cell = whole, spread_v, model.cell
        self.cells, self.capacity_ah, self.load_c = model.cells, model.capacity_ah, model.duty.load_c
        self.tick_times_s, self._soc = whole.log.time_s[ticks.sample], whole.soc[ticks.sample]
        self._parts = model.cell.parts(self._soc, ticks.rows[:, TEMPERATURE])
        self._inputs = circuit_inputs(ticks.rows)

    def _lowered(self, example: Labelled, drop_v: Floats) -> Labelled:
        log = example.log
        drop_v = np.interp(log.time_s, self.tick_times_s, drop_v)
        return replace(example, log=replace(log, voltage_v=log.voltage_v - self.cells * drop_v))

    def other_pack(self, example: Labelled, rng: np.random.Generator, spread: float) -> Labelled:
        """Changed resistance and curve; `spread` scales a further slow sag like that between the training packs."""
        log, soc, parts, inputs = example.log, self._soc, self._parts, self._inputs
        ocv_v = self.cells * np.interp(log.time_s, self.tick_times_s, parts[:, 0])
        series_v = self.cells * np.median(parts[:, 1]) * log.current_a / self.capacity_ah
        aged = _AGED_RISE * rng.exponential() * (rng.uniform() < _AGED_SHARE)
        voltage_v = (
            log.voltage_v
            - (ocv_v - log.voltage_v) * (_SAG_STD * rng.normal() + aged)
            - series_v * _SERIES_STD * rng.normal()
        )
        stretched = np.clip(1 - (1 - soc) * (1 + _STRETCH_STD * rng.normal()), 0, 1)
        drop_v = self.cell.ocv_v(soc) - self.cell.ocv_v(stretched)
        drop_v += spread * self.spread_v * rng.normal() * inputs[:, 4] / self.load_c
        return self._lowered(replace(example, log=replace(log, voltage_v=voltage_v)), drop_v)

    def after_load(self, example: Labelled, load_c: float | None = None) -> Labelled:
        """As if the load before the switch-on had been `load_c`, by default the mean of what follows."""
        parts, inputs = self._parts, self._inputs
        since_s = np.maximum(self.tick_times_s - example.log.time_s[0], 0)
        start = max(int(np.count_nonzero(since_s == 0)) - 1, 0)
        if load_c is None:
            load_c = float(inputs[start : np.searchsorted(since_s, 600) + 1, 0].mean())
        drop_v = np.zeros(len(since_s))
        for k in range(len(RC_TIMES_S)) if load_c == 0 else _SLOW_PAIRS:
            drop_v += parts[:, 3 + k] * (load_c - inputs[start, 2 + k]) * np.exp(-since_s / RC_TIMES_S[k])
        return self._lowered(example, drop_v)

    def after_rest(self, example: Labelled, rng: np.random.Generator) -> Labelled:
        """With a rest in front: a part-used pack on the ground, or a longer wait before take-off."""
        log, rest_s = example.log, np.arange(-round(np.exp(rng.uniform(np.log(5), np.log(600)))), 0.0)
        if len(log) == len(self.whole.log):
            if abs(log.current_a[0]) > 0.05 * self.load_c * self.capacity_ah:
                return example
            rested_v = log.voltage_v[0]
        else:
            ocv_v = np.interp(log.time_s[0], self.tick_times_s, self._parts[:, 0])
            rested_v, log = self.cells * (ocv_v + 0.5 * self.spread_v * rng.normal()), self.after_load(example, 0).log
        idle_a = rng.uniform(0, 0.05) * self.load_c * self.capacity_ah
        rested_v -= self.cells * idle_a / self.capacity_ah * np.median(self._parts[:, 1])

        def joined(first: float, values: Floats) -> Floats:
            return np.concatenate([np.full(len(rest_s), first), values])

        rested = Log(
            time_s=np.concatenate([log.time_s[0] + rest_s, log.time_s]),
            voltage_v=joined(rested_v, log.voltage_v),
            current_a=joined(idle_a, log.current_a),
            temperature_c=None if log.temperature_c is None else joined(log.temperature_c[0], log.temperature_c),
        )
        return replace(example, log=rested, soc=joined(example.soc[0], example.soc))

    def training_copy(self, number: int, count: int, rng: np.random.Generator) -> Labelled:
        """The first is the log itself. Of the rest, most start late, and more often high than low."""
        if number == 0:
            return self.whole
        # One start from each equal share of the distribution, so that every log has the same spread of them.
        quantile = (number + rng.uniform() - count // 6) / (count - count // 6)
        late = quantile > 0
        example = switched_on_at(self.whole, 1 - max(quantile, 0.01) ** 0.5) if late else self.whole
        rests = rng.uniform() < (_LATE_REST_SHARE if late else _LONGER_REST_SHARE) and (
            not late or example.soc[0] < 0.9
        )
        if rests:
            example = self.after_rest(example, rng)
        elif late and rng.uniform() < STEADY_SHARE:
            example = self.after_load(example)
        example = self.other_pack(example, rng, spread=0.85)
        sizes = 0.6 * rng.normal(size=4)
        # A cell warms as it drains. Without some large errors, the model would take its warmth for its SoC.
        sizes[-1] *= _FAR_TEMPERATURE if rng.uniform() < _FAR_TEMPERATURE_SHARE else 1
        return with_sensor_errors(example, sizes, self.cells, self.capacity_ah)
