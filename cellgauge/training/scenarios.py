"""Make altered copies of labelled logs, with late switch-ons, sensor errors and packs that differ.

Training learns from such copies, which is data augmentation. Tuning and evaluation use three fixed scenarios:

- "full" is the whole log.
- "cold" is a cold start: the gauge is switched on in mid-discharge, knowing nothing of what came before.
- "sensor" is a cold start with the errors of cheap sensors.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from cellgauge._arrays import Floats
from cellgauge.data.log import Log
from cellgauge.errors import CellgaugeError
from cellgauge.features.row import TEMPERATURE
from cellgauge.features.stream import Ticks
from cellgauge.gauge.soc.cell import circuit_inputs
from cellgauge.model.cell import OCV, RC_PART, RC_TIMES_S, SERIES_PART, SLOW, SLOWEST
from cellgauge.model.gauge import GaugeModel
from cellgauge.training.labels import Labelled

SocRanges: TypeAlias = Sequence[tuple[float, float]]  # Each range has its lowest and its highest SoC.

SCENARIOS = ("full", "cold", "sensor")
# Cheap sensors have these errors, in order: the current's gain as a share, the current's offset in C, each cell's
# voltage in volts, and the temperature in kelvin.
SENSOR_ERRORS = np.array([0.02, 0.037, 0.004, 2.0])
_COLD_START_DEPTHS = ((0.1, 0.35), (0.35, 0.65))  # One start is drawn from each range, in shares of the log's SoC span.

# The circuit's inputs are its parts without the OCV, so each comes one column earlier than its part.
_CURRENT_INPUT = SERIES_PART - 1
_RC_INPUT = RC_PART - 1

_SAG_STD = 0.03  # Packs of one kind differ by this share in their whole sag.
_SERIES_STD = 0.05  # They differ by this share in their series resistance.
_STRETCH_STD = 0.008  # They differ by this share in the length of their OCV curve.
_AGED_SHARE = 0.15  # This share of the copies is of an aged pack.
_AGED_SAG_RISE = 0.07  # An aged pack sags more, by this share on average.

# Each of these is a share of the training copies.
_LATE_REST_SHARE = 0.1  # This share of the late starts follow a rest.
_LONGER_REST_SHARE = 0.25  # This share of the whole logs get a longer rest in front.
STEADY_LOAD_SHARE = 0.4  # This share of the other late starts follow the same load as comes after them.
_LARGE_TEMPERATURE_ERROR_SHARE = 0.3
_LARGE_TEMPERATURE_ERROR_FACTOR = 4.0
_TRAINING_SENSOR_ERROR = 0.6  # A training copy's sensor errors have this standard deviation, in `SENSOR_ERRORS`.
_TRAINING_SPREAD = 0.85  # A training copy's extra slow sag is this share of the spread between the training packs.
_WHOLE_COPY_EVERY = 6  # About one training copy in this many starts where the log does.
_MAX_RESTED_LATE_SOC = 0.9  # A late start above this SoC is never given a rest.

_MIN_REST_S = 5
_MAX_REST_S = 600
_MAX_IDLE_SHARE = 0.05  # A resting pack draws at most this share of the usual load.
_MEAN_LOAD_S = 600  # The load that follows a switch-on is averaged over this long.


def switched_on_at(example: Labelled, depth: float) -> Labelled:
    """Return the log from the point at which it has used the share `depth` of its span of SoC."""
    start_soc = example.soc.max() - depth * np.ptp(example.soc)
    start = int(np.argmax(np.diff(example.soc <= start_soc)) + 1)
    return example.select(slice(min(start, len(example.soc) - 2), None))


def with_sensor_errors(example: Labelled, sizes: Floats, cells: int, capacity_ah: float) -> Labelled:
    """Return the log as faulty sensors would have recorded it. `sizes` scales each of `SENSOR_ERRORS`."""
    gain, offset_c, offset_v, offset_k = sizes * SENSOR_ERRORS
    log = example.log
    log = replace(
        log,
        current_a=log.current_a * (1 + gain) + offset_c * capacity_ah,
        voltage_v=log.voltage_v + offset_v * cells,
        temperature_c=None if log.temperature_c is None else log.temperature_c + offset_k,
    )
    return replace(example, log=log)


def _switched_on_within(example: Labelled, low: float, high: float, rng: np.random.Generator) -> Labelled:
    """Return the log from the first sample at which it has fallen to a random SoC between `low` and `high`."""
    if not (example.soc[0] >= high and example.soc[:-1].min() <= low):
        raise CellgaugeError(
            f"{example.log.name}: its SoC runs from {example.soc[0]:.0%} down to {example.soc.min():.0%}, so it cannot "
            f"start everywhere between {low:.0%} and {high:.0%}. Change cold_start_socs, or leave the log out."
        )
    return example.select(slice(int(np.argmax(example.soc <= rng.uniform(low, high))), None))


def _cold_starts(example: Labelled, start_socs: SocRanges | None, rng: np.random.Generator) -> Iterator[Labelled]:
    """Yield the log from a random point in each range of SoC, or by default in each range of its own depth."""
    if start_socs is None:
        return (switched_on_at(example, rng.uniform(*depths)) for depths in _COLD_START_DEPTHS)
    return (_switched_on_within(example, low, high, rng) for low, high in start_socs)


def scenario_cases(
    example: Labelled, cells: int, capacity_ah: float, rng: np.random.Generator, start_socs: SocRanges | None = None
) -> Iterator[tuple[str, Labelled]]:
    """Yield the cases with their scenarios: the whole log, and each cold start with and without sensor errors."""
    yield "full", example
    for late in _cold_starts(example, start_socs, rng):
        yield "cold", late
        yield "sensor", with_sensor_errors(late, rng.choice([-1.0, 1.0], len(SENSOR_ERRORS)), cells, capacity_ah)


class Augmenter:
    """Makes one log look as it would on another pack of the same kind, or after another history.

    Parameters
    ----------
    original : Labelled
        The whole log. The methods take this log, or a part of it, as their `example`.
    ticks : Ticks
        The log's features.
    model : GaugeModel
        A model with the fitted cell, which predicts how each change would move the voltage.
    spread_v : float
        The standard deviation between the training packs' voltages under load, per cell.
    """

    def __init__(self, original: Labelled, ticks: Ticks, model: GaugeModel, spread_v: float) -> None:
        self.original = original
        self._spread_v = spread_v
        self._cell = model.cell
        self._cells = model.cells
        self._capacity_ah = model.capacity_ah
        self._load_c = model.duty.load_c
        # Each of these has a row for each tick of the original log.
        self._tick_times_s = original.log.time_s[ticks.sample]
        self._soc = original.soc[ticks.sample]
        self._parts = model.cell.parts(self._soc, ticks.rows[:, TEMPERATURE])
        self._inputs = circuit_inputs(ticks.rows)

    def _lowered(self, example: Labelled, drop_v: Floats) -> Labelled:
        """Return the example with each cell's voltage lowered by `drop_v`, which has a value for each tick."""
        log = example.log
        drop_v = np.interp(log.time_s, self._tick_times_s, drop_v)
        return replace(example, log=replace(log, voltage_v=log.voltage_v - self._cells * drop_v))

    def on_other_pack(self, example: Labelled, rng: np.random.Generator, spread: float) -> Labelled:
        """Return the example with a random change to its resistances and its OCV curve.

        A further slow sag is added, whose size is `spread` times the spread between the training packs.
        """
        log = example.log
        ocv_v = self._cells * np.interp(log.time_s, self._tick_times_s, self._parts[:, OCV])
        series_v = self._cells * np.median(self._parts[:, SERIES_PART]) * log.current_a / self._capacity_ah
        ageing = _AGED_SAG_RISE * rng.exponential() * (rng.uniform() < _AGED_SHARE)
        voltage_v = (
            log.voltage_v
            - (ocv_v - log.voltage_v) * (_SAG_STD * rng.normal() + ageing)
            - series_v * _SERIES_STD * rng.normal()
        )
        stretched_soc = np.clip(1 - (1 - self._soc) * (1 + _STRETCH_STD * rng.normal()), 0, 1)
        drop_v = self._cell.ocv_v(self._soc) - self._cell.ocv_v(stretched_soc)
        drop_v += spread * self._spread_v * rng.normal() * self._inputs[:, _RC_INPUT + SLOW] / self._load_c
        return self._lowered(replace(example, log=replace(log, voltage_v=voltage_v)), drop_v)

    def after_load(self, example: Labelled, load_c: float | None = None) -> Labelled:
        """Return the example as if the load before its switch-on had been a steady `load_c`.

        By default that load is the mean of the load that follows. A load changes only the slow RC pairs, whereas a
        rest, which is a load of 0, empties them all.
        """
        since_s = np.maximum(self._tick_times_s - example.log.time_s[0], 0)
        start = max(int(np.count_nonzero(since_s == 0)) - 1, 0)
        if load_c is None:
            load_c = float(self._inputs[start : np.searchsorted(since_s, _MEAN_LOAD_S) + 1, _CURRENT_INPUT].mean())
        pairs = range(len(RC_TIMES_S)) if load_c == 0 else (SLOW, SLOWEST)
        drop_v = np.zeros(len(since_s))
        for pair in pairs:
            change_c = load_c - self._inputs[start, _RC_INPUT + pair]
            drop_v += self._parts[:, RC_PART + pair] * change_c * np.exp(-since_s / RC_TIMES_S[pair])
        return self._lowered(example, drop_v)

    def after_rest(self, example: Labelled, rng: np.random.Generator) -> Labelled:
        """Return the example with a rest of random length in front of it.

        A late start then looks like a part-used pack on the ground, and a whole log like a longer wait before take-off.
        A whole log that starts under load is returned as it is, because its rested voltage is unknown.
        """
        log = example.log
        rest_s = round(np.exp(rng.uniform(np.log(_MIN_REST_S), np.log(_MAX_REST_S))))
        if len(log) == len(self.original.log):
            if abs(log.current_a[0]) > _MAX_IDLE_SHARE * self._load_c * self._capacity_ah:
                return example
            rested_v = log.voltage_v[0]
        else:
            ocv_v = np.interp(log.time_s[0], self._tick_times_s, self._parts[:, OCV])
            rested_v = self._cells * (ocv_v + 0.5 * self._spread_v * rng.normal())
            log = self.after_load(example, 0).log
        idle_a = rng.uniform(0, _MAX_IDLE_SHARE) * self._load_c * self._capacity_ah
        rested_v -= self._cells * idle_a / self._capacity_ah * np.median(self._parts[:, SERIES_PART])

        def with_rest(resting_value: float, values: Floats) -> Floats:
            return np.concatenate([np.full(rest_s, resting_value), values])

        rested = Log(
            time_s=np.concatenate([log.time_s[0] + np.arange(-rest_s, 0.0), log.time_s]),
            voltage_v=with_rest(rested_v, log.voltage_v),
            current_a=with_rest(idle_a, log.current_a),
            temperature_c=None if log.temperature_c is None else with_rest(log.temperature_c[0], log.temperature_c),
        )
        return replace(example, log=rested, soc=with_rest(example.soc[0], example.soc))

    def training_copy(self, number: int, count: int, rng: np.random.Generator) -> Labelled:
        """Return copy `number` of the `count` copies from which the SoC is learned.

        Copy 0 is the log itself. Most of the others start late, and more often at a high SoC than at a low one.
        """
        if number == 0:
            return self.original
        # The starts are stratified: one comes from each equal share of their distribution, so all logs get a like set.
        whole_copies = count // _WHOLE_COPY_EVERY
        quantile = (number + rng.uniform() - whole_copies) / (count - whole_copies)
        if quantile > 0:
            example = switched_on_at(self.original, 1 - max(quantile, 0.01) ** 0.5)
            if rng.uniform() < _LATE_REST_SHARE and example.soc[0] < _MAX_RESTED_LATE_SOC:
                example = self.after_rest(example, rng)
            elif rng.uniform() < STEADY_LOAD_SHARE:
                example = self.after_load(example)
        else:
            example = self.original
            if rng.uniform() < _LONGER_REST_SHARE:
                example = self.after_rest(example, rng)
        example = self.on_other_pack(example, rng, spread=_TRAINING_SPREAD)
        sizes = _TRAINING_SENSOR_ERROR * rng.normal(size=len(SENSOR_ERRORS))
        # A cell warms as it drains. Without some large errors, the model would read its SoC from its temperature.
        if rng.uniform() < _LARGE_TEMPERATURE_ERROR_SHARE:
            sizes[-1] *= _LARGE_TEMPERATURE_ERROR_FACTOR
        return with_sensor_errors(example, sizes, self._cells, self._capacity_ah)
