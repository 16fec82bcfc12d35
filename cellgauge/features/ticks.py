"""The feature row of each tick: averages of the grid samples beside the newest block features.

Voltages are per cell and currents are in C, so a model carries over to a pack of another size.
"""

import numpy as np

from cellgauge._arrays import Floats, Integers
from cellgauge._jit import inlined, kernel
from cellgauge.features.blocks import BLOCK_COLUMNS
from cellgauge.features.settings import AVERAGES_S, SLOPE_SPANS, TEMPERATURE_AVERAGE_S, WARM_UP_S, FeatureSettings

COLUMNS = (
    "step_s",  # time since the tick before
    "used",  # charge drawn in that time, as a share of the rated capacity
    "gap_std",  # positive on the first tick after a gap: the uncertainty of `used`
    "has_temperature",
    "voltage",
    "current",
    "temperature",
    "load",  # recent mean of the current's size
    "sag",  # across the tracked resistance, at the 16 s current
    "unloaded_voltage",  # the 16 s voltage with that sag put back
    *(f"young_{seconds:.0f}s" for seconds in WARM_UP_S),  # 1 at switch-on, fading to 0
    *(f"{signal}_{seconds:.0f}s" for signal in ("voltage", "current") for seconds in AVERAGES_S),
    # Each average less the next shorter one: the same information, far better conditioned.
    *(f"{signal}_trend_{seconds:.0f}s" for signal in ("voltage", "current") for seconds in AVERAGES_S[1:]),
    # Regressions on the charge drawn. The voltage's slope tells the SoC whatever the pack's offset.
    *(f"{name}_{seconds:.0f}s" for seconds in AVERAGES_S[2:] for name in ("voltage_slope", "current_slope", "span")),
    *BLOCK_COLUMNS,
)
STEP, USED, GAP_STD, HAS_TEMPERATURE, VOLTAGE, CURRENT, TEMPERATURE, LOAD, SAG, UNLOADED, YOUNG = range(11)
VOLTAGES, CURRENTS = COLUMNS.index("voltage_4s"), COLUMNS.index("current_4s")
_VOLTAGE_TRENDS, _CURRENT_TRENDS = COLUMNS.index("voltage_trend_16s"), COLUMNS.index("current_trend_16s")
_SLOPES, BLOCK = COLUMNS.index("voltage_slope_64s"), COLUMNS.index(BLOCK_COLUMNS[0])
RESISTANCE, RESISTANCE_AGE = COLUMNS.index("z_real_1"), COLUMNS.index("z_age_1")
_WIDTH = len(COLUMNS)

# The constants, and the memory beyond the row itself.
_TICK_S, _SLOW_RESISTANCE, _TYPICAL_RESISTANCE, _TYPICAL_TEMPERATURE, _KELVIN_PER_LOG, _GAINS = range(6)
_SUM_V, _SUM_I, _SUMMED, _TICKS, _TEMPERATURES, _REGRESSIONS = range(6)
_CHARGE, _MEAN_V, _MEAN_I, _CHARGE_CHARGE, _CHARGE_V, _CHARGE_I = range(6)
INFERRED_RANGE_K = 25.0


def average_gains(tick_s: float) -> Floats:
    """Each tick's weight in the averages, then in the temperature's."""
    return np.asarray(1 - np.exp(-tick_s / np.array([*AVERAGES_S, TEMPERATURE_AVERAGE_S])))


@inlined
def _regress(row: Floats, memory: Floats, k: int, gain: float, resistance: float) -> None:
    at = _REGRESSIONS + 6 * k
    charge = memory[at + _CHARGE] + row[USED]  # all three are measured from their running means
    v = row[VOLTAGES] + resistance * row[CURRENTS] - memory[at + _MEAN_V]
    i = row[CURRENTS + 1] - memory[at + _MEAN_I]
    for moment, factor in ((_CHARGE_CHARGE, charge), (_CHARGE_V, v), (_CHARGE_I, i)):
        memory[at + moment] = (1 - gain) * (memory[at + moment] + gain * charge * factor)
    memory[at + _CHARGE] = (1 - gain) * charge
    memory[at + _MEAN_V] += gain * v
    memory[at + _MEAN_I] += gain * i
    inverse = 1 / (memory[at + _CHARGE_CHARGE] + SLOPE_SPANS[k] ** 2)
    row[_SLOPES + 3 * k] = memory[at + _CHARGE_V] * inverse
    row[_SLOPES + 3 * k + 1] = memory[at + _CHARGE_I] * inverse
    row[_SLOPES + 3 * k + 2] = memory[at + _CHARGE_CHARGE] * inverse


@inlined
def _temperature(row: Floats, memory: Floats, constants: Floats, temperature_c: float) -> None:
    gain = constants[_GAINS + len(AVERAGES_S)]
    if np.isfinite(temperature_c):
        memory[_TEMPERATURES] += 1
        row[HAS_TEMPERATURE] = 1.0
        row[TEMPERATURE] += max(gain, 1 / memory[_TEMPERATURES]) * (temperature_c - row[TEMPERATURE])
    elif not row[HAS_TEMPERATURE] and constants[_KELVIN_PER_LOG]:
        warmer = constants[_KELVIN_PER_LOG] * np.log(row[RESISTANCE] / constants[_TYPICAL_RESISTANCE])
        inferred = constants[_TYPICAL_TEMPERATURE] + min(max(warmer, -INFERRED_RANGE_K), INFERRED_RANGE_K)
        row[TEMPERATURE] += gain * (inferred - row[TEMPERATURE])


@kernel
def _tick(row: Floats, memory: Floats, constants: Floats, v: float, i: float, temperature_c: float) -> None:
    tick_s, resistance = constants[_TICK_S], constants[_SLOW_RESISTANCE]
    for k in range(len(WARM_UP_S)):
        row[YOUNG + k] = WARM_UP_S[k] / (WARM_UP_S[k] + memory[_TICKS] * tick_s)
    memory[_TICKS] += 1
    # Until an average has filled it is the plain mean, so the first sample does not linger.
    least_gain = 1 / memory[_TICKS]
    row[STEP], row[USED], row[GAP_STD], row[VOLTAGE], row[CURRENT] = tick_s, i * tick_s / 3600, 0.0, v, i
    for k in range(len(AVERAGES_S)):
        gain = max(constants[_GAINS + k], least_gain)
        row[VOLTAGES + k] += gain * (v - row[VOLTAGES + k])
        row[CURRENTS + k] += gain * (i - row[CURRENTS + k])
    for k in range(len(AVERAGES_S) - 1):
        row[_CURRENT_TRENDS + k] = row[CURRENTS + k + 1] - row[CURRENTS + k]
        row[_VOLTAGE_TRENDS + k] = row[VOLTAGES + k + 1] - row[VOLTAGES + k] + resistance * row[_CURRENT_TRENDS + k]
    for k in range(len(SLOPE_SPANS)):
        _regress(row, memory, k, max(constants[_GAINS + 2 + k], least_gain), resistance)
    row[LOAD] += max(constants[_GAINS + 1], least_gain) * (abs(i) - row[LOAD])
    _temperature(row, memory, constants, temperature_c)
    row[SAG] = row[RESISTANCE] * row[CURRENTS + 1]
    row[UNLOADED] = row[VOLTAGES + 1] + row[SAG]


@kernel
def _ticks(
    voltage: Floats,
    current: Floats,
    source: Integers,
    temperature_c: Floats,
    blocks: Floats,
    block_ends: Integers,
    tick_samples: int,
    row: Floats,
    memory: Floats,
    constants: Floats,
) -> tuple[Floats, Integers]:
    sum_v, sum_i, summed = memory[_SUM_V], memory[_SUM_I], int(memory[_SUMMED])
    count = (summed + len(voltage)) // tick_samples
    rows, closers = np.empty((count, _WIDTH)), np.empty(count, np.int64)
    tick, block = 0, 0
    for n in range(len(voltage)):
        sum_v, sum_i, summed = sum_v + voltage[n], sum_i + current[n], summed + 1
        if summed == tick_samples:
            while block < len(block_ends) and block_ends[block] <= n:
                block += 1
            for k in range(_WIDTH - BLOCK):
                row[BLOCK + k] = blocks[block, k]
            _tick(row, memory, constants, sum_v / summed, sum_i / summed, temperature_c[source[n]])
            for k in range(_WIDTH):
                rows[tick, k] = row[k]
            closers[tick] = source[n]
            tick, sum_v, sum_i, summed = tick + 1, 0.0, 0.0, 0
    memory[_SUM_V], memory[_SUM_I], memory[_SUMMED] = sum_v, sum_i, summed
    return rows, closers


class TickFeatures:
    """The averages of one unbroken stretch of samples."""

    def __init__(self, settings: FeatureSettings) -> None:
        self._tick_samples = settings.tick_samples
        thermal = (settings.typical_temperature_c, settings.kelvin_per_log_resistance)
        constants = np.array([settings.tick_s, *settings.typical_real[:2], *thermal, *average_gains(settings.tick_s)])
        self._row = np.zeros(_WIDTH)
        self._row[TEMPERATURE] = settings.typical_temperature_c
        self._state = (self._row, np.zeros(_REGRESSIONS + 6 * len(SLOPE_SPANS)), constants)

    def start(self, voltage: float, current: float, temperature_c: float, block_row: Floats) -> Floats:
        """The first sample is a tick of its own, so the gauge answers at once."""
        self._row[BLOCK:] = block_row
        _tick(*self._state, voltage, current, temperature_c)
        return self._row.copy()

    def push(
        self, voltage: Floats, current: Floats, source: Integers, temperature_c: Floats, blocks: tuple[Floats, Integers]
    ) -> tuple[Floats, Integers]:
        """Rows of `COLUMNS`, and the index of the raw sample that closed each."""
        return _ticks(voltage, current, source, temperature_c, *blocks, self._tick_samples, *self._state)
