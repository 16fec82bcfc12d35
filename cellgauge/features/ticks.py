"""Fills the feature row of each tick: averages of the grid samples, beside the newest block features."""

from typing import Any

import numpy as np

from cellgauge._arrays import (
    Floats,
    Integers,
    Record,
    Records,
    fill_from_plain,
    new_record,
    packed,
    record_type,
    to_plain,
)
from cellgauge._jit import kernel, twin
from cellgauge._portable import portable_kernel
from cellgauge.features.row import BLOCK, COLUMNS, LOW_BIN, MIDDLE_BIN, OVER_4S, OVER_16S, OVER_64S, as_records
from cellgauge.features.settings import (
    AVERAGES_S,
    BIN_COUNT,
    SLOPE_SPANS,
    TEMPERATURE_AVERAGE_S,
    WARM_UP_S,
    FeatureSettings,
)
from cellgauge.features.thermometer import (
    STEPS,
    THERMOMETER_FIELDS,
    read_thermometer,
    thermometer_constants,
    track_steps,
)

AVERAGES, SLOPES, WARM_UPS = len(AVERAGES_S), len(SLOPE_SPANS), len(WARM_UP_S)
WARMING_K_PER_V = 160.0  # for each volt of sag over a whole discharge: 45 Ah and 1 kJ/K to the kilogram
MOST_WARMING_SAG_V, COOLING_S = 0.25, 600.0  # a pack is chosen so that its load sags it no more
_WIDTH = len(COLUMNS)

_CONSTANTS = record_type(
    "tick_s",
    "typical_temperature_c",
    "kelvin_per_log_resistance",
    "warming_sag_v",
    "temperature_gain",
    average_gains=AVERAGES,  # each tick's weight in the averages
    typical_real=BIN_COUNT,
    **THERMOMETER_FIELDS,
)
_REGRESSION = record_type("charge", "mean_v", "mean_i", "charge_charge", "charge_v", "charge_i")
TICK_STATE = record_type(
    "sum_v", "sum_i", "summed", "ticks", "temperatures", steps=STEPS, fits=np.dtype((_REGRESSION, SLOPES))
)


def tick_constants(settings: FeatureSettings) -> Record:
    return new_record(
        _CONSTANTS,
        tick_s=settings.tick_s,
        typical_temperature_c=settings.typical_temperature_c,
        kelvin_per_log_resistance=settings.kelvin_per_log_resistance,
        warming_sag_v=settings.warming_sag_v,
        temperature_gain=1 - np.exp(-settings.tick_s / TEMPERATURE_AVERAGE_S),
        average_gains=1 - np.exp(-settings.tick_s / np.array(AVERAGES_S)),
        typical_real=settings.typical_real,
        **thermometer_constants(settings),
    )


@twin
def average(row: Record, model: Record, least_gain: float) -> None:
    for k in range(AVERAGES):
        gain = max(model.average_gains[k], least_gain)
        row.voltages[k] += gain * (row.voltage - row.voltages[k])
        row.currents[k] += gain * (row.current - row.currents[k])
    for k in range(AVERAGES - 1):
        trend = row.current_trends[k] = row.currents[k + 1] - row.currents[k]
        row.voltage_trends[k] = row.voltages[k + 1] - row.voltages[k] + model.typical_real[LOW_BIN] * trend
    row.load += max(model.average_gains[OVER_16S], least_gain) * (abs(row.current) - row.load)


@twin
def regress(fit: Record, row: Record, model: Record, k: int, least_gain: float) -> None:
    """Running regressions on the charge drawn. All three are measured from their running means."""
    gain, charge = max(model.average_gains[OVER_64S + k], least_gain), fit.charge + row.used
    v = row.voltages[OVER_4S] - fit.mean_v + model.typical_real[LOW_BIN] * row.currents[OVER_4S]
    i = row.currents[OVER_16S] - fit.mean_i
    fit.charge_charge = (1 - gain) * (fit.charge_charge + gain * charge * charge)
    fit.charge_v = (1 - gain) * (fit.charge_v + gain * charge * v)
    fit.charge_i = (1 - gain) * (fit.charge_i + gain * charge * i)
    fit.charge = (1 - gain) * charge
    fit.mean_v += gain * v
    fit.mean_i += gain * i
    inverse = 1 / (fit.charge_charge + SLOPE_SPANS[k] ** 2)
    row.voltage_slopes[k] = fit.charge_v * inverse
    row.current_slopes[k] = fit.charge_i * inverse
    row.spans[k] = fit.charge_charge * inverse


@twin
def follow_temperature(state: Record, row: Record, model: Record, temperature_c: float) -> None:
    """From the sensor, or failing that from the impedance, or from the heat of the load."""
    if np.isfinite(temperature_c):
        state.temperatures += 1
        row.has_temperature = 1.0
        row.temperature += max(model.temperature_gain, 1 / state.temperatures) * (temperature_c - row.temperature)
    elif model.kelvin_per_log_resistance != 0 and row.has_temperature == 0:
        read_thermometer(state.steps, row, model, max(model.temperature_gain, 1 / state.ticks))
    elif model.warming_sag_v != 0 and row.has_temperature == 0:
        heat_k = WARMING_K_PER_V * min(model.warming_sag_v * abs(row.current), MOST_WARMING_SAG_V) * abs(row.used)
        row.temperature += heat_k - (row.temperature - model.typical_temperature_c) * model.tick_s / COOLING_S


@portable_kernel
def fill_row(state: Record, row: Record, model: Record, voltage: float, current: float, temperature_c: float) -> None:
    for k in range(WARM_UPS):
        row.young[k] = WARM_UP_S[k] / (WARM_UP_S[k] + state.ticks * model.tick_s)
    if state.ticks == 0:
        state.steps.last_c = current
    elif model.kelvin_per_log_resistance != 0 and row.has_temperature == 0:
        track_steps(state.steps, row, model, voltage, current)
    state.ticks += 1
    # Until an average has filled it is the plain mean, so the first sample does not linger.
    least_gain = 1 / state.ticks
    row.step_s, row.used, row.gap_std = model.tick_s, current * model.tick_s / 3600, 0.0
    row.voltage, row.current = voltage, current
    average(row, model, least_gain)
    for k in range(SLOPES):
        regress(state.fits[k], row, model, k, least_gain)
    row.sag = row.z_real[MIDDLE_BIN] * row.currents[OVER_16S]
    row.unloaded_voltage = row.voltages[OVER_16S] + row.sag
    follow_temperature(state, row, model, temperature_c)


@kernel
def _push(
    voltage: Floats,
    current: Floats,
    source: Integers,
    temperature_c: Floats,
    blocks: Floats,
    block_ends: Integers,
    tick_samples: int,
    columns: Floats,
    states: Records,
    rows_kept: Records,
    models: Records,
) -> tuple[Floats, Integers]:
    """`columns` and the one of `rows_kept` are the same memory. Records come in arrays, which pass sooner."""
    state, row, model = states[0], rows_kept[0], models[0]
    sum_v, sum_i, summed = state.sum_v, state.sum_i, int(state.summed)
    count = (summed + len(voltage)) // tick_samples
    rows, closers = np.empty((count, _WIDTH)), np.empty(count, np.int64)
    tick, block = 0, 0
    for n in range(len(voltage)):
        sum_v, sum_i, summed = sum_v + voltage[n], sum_i + current[n], summed + 1
        if summed == tick_samples:
            while block < len(block_ends) and block_ends[block] <= n:
                block += 1
            for k in range(_WIDTH - BLOCK):
                columns[BLOCK + k] = blocks[block, k]
            fill_row(state, row, model, sum_v / summed, sum_i / summed, temperature_c[source[n]])
            for k in range(_WIDTH):
                rows[tick, k] = columns[k]
            closers[tick] = source[n]
            tick, sum_v, sum_i, summed = tick + 1, 0.0, 0.0, 0
    state.sum_v, state.sum_i, state.summed = sum_v, sum_i, summed
    return rows, closers


class TickFeatures:
    """The averages of one unbroken stretch of samples."""

    def __init__(self, settings: FeatureSettings) -> None:
        self._tick_samples, self._columns = settings.tick_samples, np.zeros(_WIDTH)
        rows = as_records(self._columns[None])
        rows["temperature"] = settings.typical_temperature_c
        self._state = (
            np.zeros(1, TICK_STATE),
            rows,
            packed(_CONSTANTS, [tick_constants(settings)]),
        )

    def start(self, voltage: float, current: float, temperature_c: float, block_row: Floats) -> Floats:
        """The first sample is a tick of its own, so the gauge answers at once."""
        self._columns[BLOCK:] = block_row
        states, rows, models = self._state
        fill_row(states[0], rows[0], models[0], voltage, current, temperature_c)
        return self._columns.copy()

    def push(
        self, voltage: Floats, current: Floats, source: Integers, temperature_c: Floats, blocks: tuple[Floats, Integers]
    ) -> tuple[Floats, Integers]:
        """Rows of `COLUMNS`, and the index of the raw sample that closed each."""
        return _push(voltage, current, source, temperature_c, *blocks, self._tick_samples, self._columns, *self._state)

    def samples_to_tick(self) -> float:
        return float(self._tick_samples - self._state[0]["summed"][0])

    def save(self) -> dict[str, Any]:
        return {"state": to_plain(self._state[0]), "row": to_plain(self._state[1])}

    def load(self, saved: dict[str, Any]) -> None:
        fill_from_plain(self._state[0], saved["state"])
        fill_from_plain(self._state[1], saved["row"])
