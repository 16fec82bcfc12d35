"""The extended Kalman filter that fuses counted charge, the cell's voltage and the learned SoC.

The errors of both readings last for minutes, so they are states too; as white noise they would
make the filter far too sure. The voltage curve is linearised across the SoC's uncertainty rather
than at a point, and its bend there counts as noise. docs/methods.md has the equations.
"""

from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Floats
from cellgauge._jit import inlined, vector_kernel
from cellgauge.features import ticks
from cellgauge.features.settings import WARM_UP_S
from cellgauge.features.ticks import CURRENT, GAP_STD, STEP, USED, VOLTAGE, YOUNG
from cellgauge.model.cell import PARTS, RC_TIMES_S, RESISTANCE_PER_KELVIN, SOC_KNOTS, TRANSFER_C, locate
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.noise import LOAD_FLOOR_C, REST_SHARE, FilterNoise

STATES = 12
SOC, OFFSET, GAIN, STRETCH, BIAS_V, SERIES, POLAR, RC_SLOW, RC_SLOWEST, ERROR_V, ERROR_L, BIAS_L = range(STATES)
# Beside the states: the RC currents, how much of the unknown start each still holds, and the rest.
_RC, _UNKNOWN, _START_LOAD, _STRAIN, _STARTED = 0, 4, 8, 9, 10
# What a tick's features say about the conditions.
_COLDNESS, _FACTOR, _REST, _ERROR_TERMS, _BLIND = 0, 1, 2, 2, 6
OUTPUTS = 4
SOC_OUT, STD_OUT, SWAPPED_OUT, GAIN_OUT = range(OUTPUTS)

_KNOTS = len(SOC_KNOTS)
_YOUNG_S = WARM_UP_S[0]
START_STD = 0.3
SEARCH_STEPS = 200
LEAST_SPAN = 0.005
FLAT_SLOPE_V = 0.3  # where the curve is flatter than this, the learned model heeds the voltage little
OUTLIER_VARIANCES = 16.0
BLIND_FACTOR = 2.5  # on both readings' errors, without the temperature that the model was trained on
STRAIN_S, STRAIN_FLOOR, STRAIN_LIMIT, STRAIN_WALK, STRAIN_BAND = 60.0, 0.015, 2.2, 0.1, 0.04
SWAP_STDS, SWAP_FLOOR = 3.0, 0.025


class Constants(NamedTuple):
    coldest_c: float
    warmest_c: float
    load_c: float
    count_scale: float
    tick_s: float
    typical_resistance: float
    needs_temperature: bool
    has_learned: bool


@inlined
def _unit(value: float) -> float:
    return min(value, 1.0) if value > 0 else 0.0  # also for NaN, which must never index a table


@inlined
def _voltage(table: Floats, soc: float, coldness: float, drive: Floats, parts: Floats) -> float:
    k, share = locate(soc)
    total = 0.0
    for j in range(PARTS):
        below = table[k, 0, j] + coldness * (table[k, 1, j] + coldness * table[k, 2, j])
        above = table[k + 1, 0, j] + coldness * (table[k + 1, 1, j] + coldness * table[k + 1, 2, j])
        parts[j] = below + share * (above - below)
        total += parts[j] * drive[j]
    return total


@inlined
def _error_std(errors: Floats, soc: float, now: Floats) -> float:
    k, share = locate(soc)
    log_std = errors[k] + share * (errors[k + 1] - errors[k])
    log_std += now[_REST] * (errors[_KNOTS + k] + share * (errors[_KNOTS + k + 1] - errors[_KNOTS + k]))
    for term in range(4):
        log_std += errors[2 * _KNOTS + term] * now[_ERROR_TERMS + term]
    return float(np.exp(log_std) * now[_BLIND])


@inlined
def _conditions(rows: Floats, n: int, constants: Constants, now: Floats) -> None:
    temperature_c, load = rows[n, ticks.TEMPERATURE], rows[n, ticks.LOAD]
    within = min(max(temperature_c, constants.coldest_c), constants.warmest_c)
    now[_COLDNESS] = (25 - within) / 25
    now[_FACTOR] = 1.0 if within == temperature_c else np.exp(RESISTANCE_PER_KELVIN * (within - temperature_c))
    now[_REST] = 1 / (1 + (load / (REST_SHARE * constants.load_c)) ** 2)
    now[_REST + 1], now[_REST + 2], now[_REST + 3] = rows[n, YOUNG], now[_COLDNESS], np.log(load + LOAD_FLOOR_C)
    now[_BLIND] = BLIND_FACTOR if constants.needs_temperature and not rows[n, ticks.HAS_TEMPERATURE] else 1.0


@inlined
def _update(x: Floats, p: Floats, h: Floats, ph: Floats, innovation: float, variance: float) -> None:
    for a in range(STATES):
        total = 0.0
        for b in range(STATES):
            total += p[a, b] * h[b]
        ph[a] = total
        variance += h[a] * total
    # An outlier is taken as noisier, not as news.
    inverse = 1 / max(variance, innovation**2 / OUTLIER_VARIANCES)
    for a in range(STATES):
        gain = ph[a] * inverse
        x[a] += gain * innovation
        for b in range(STATES):
            p[a, b] -= gain * ph[b]


@inlined
def _decay(x: Floats, p: Floats, state: int, kept: float, steady_variance: float) -> None:
    x[state] *= kept
    for b in range(STATES):
        p[state, b] *= kept
    for b in range(STATES):
        p[b, state] *= kept
    p[state, state] += steady_variance * (1 - kept * kept)


@inlined
def _reset(x: Floats, p: Floats, memory: Floats, noise: FilterNoise, load_c: float, i: float, rest: float) -> None:
    x[:], p[:], memory[:] = 0.0, 0.0, 0.0
    load_std = noise.start_std * load_c * (1.1 - rest)
    stds = (
        *(START_STD, noise.current_offset_c, noise.current_gain, noise.curve_stretch, noise.voltage_offset_v),
        *(noise.series_resistance, noise.polarisation, load_std, 0.7 * load_std, 1.0, 1.0, 1.0),
    )
    for state in range(STATES):
        p[state, state] = stds[state] ** 2
    p[RC_SLOW, RC_SLOWEST] = p[RC_SLOWEST, RC_SLOW] = 0.4 * load_std**2
    p[SERIES, POLAR] = p[POLAR, SERIES] = noise.resistance_link * noise.series_resistance * noise.polarisation
    guess = (1 - rest) * noise.start_share * load_c
    memory[_RC], memory[_RC + 1], memory[_RC + 2], memory[_RC + 3] = i, (i + guess) / 2, guess, guess
    memory[_UNKNOWN + 2] = memory[_UNKNOWN + 3] = 1 - rest
    memory[_START_LOAD], memory[_STARTED] = noise.start_share * load_c, 1.0


@inlined
def _predict(
    x: Floats, p: Floats, memory: Floats, noise: FilterNoise, step_s: float, used: float, scale: float, kept: Floats
) -> None:
    hours, counted = scale * step_s / 3600, scale * used
    x[SOC] += x[OFFSET] * hours - counted * (1 + x[GAIN])
    for b in range(STATES):
        p[SOC, b] += hours * p[OFFSET, b] - counted * p[GAIN, b]
    for b in range(STATES):
        p[b, SOC] += hours * p[b, OFFSET] - counted * p[b, GAIN]
    # When the readings pull one way for long, the capacity is not what it was said to be.
    doubt = STRAIN_WALK * max(abs(memory[_STRAIN]) - STRAIN_LIMIT, 0.0)
    p[SOC, SOC] += (noise.count_walk**2 + doubt) * abs(counted)
    p[GAIN, GAIN] += doubt * abs(counted)
    p[OFFSET, OFFSET] += noise.offset_growth * x[OFFSET] ** 2 * abs(counted)
    p[SERIES, SERIES] += noise.resistance_drift**2 * abs(counted)
    p[POLAR, POLAR] += noise.resistance_drift**2 * abs(counted)
    i = 3600 * used / step_s
    for k in range(len(RC_TIMES_S)):
        memory[_RC + k] = i + (memory[_RC + k] - i) * kept[k]
        memory[_UNKNOWN + k] *= kept[k]
    _decay(x, p, RC_SLOW, kept[2], 0.0)
    _decay(x, p, RC_SLOWEST, kept[3], 0.0)


@inlined
def _drive(x: Floats, memory: Floats, noise: FilterNoise, rows: Floats, n: int, factor: float, drive: Floats) -> None:
    """What multiplies each part of the cell table."""
    i, polar = rows[n, CURRENT] - x[OFFSET], -factor * (1 + x[POLAR])
    trust = noise.start_persistence / (1 + noise.start_persistence) * (1 - rows[n, YOUNG])
    revised = trust * (rows[n, ticks.CURRENTS + 3] - memory[_START_LOAD])
    drive[0], drive[1], drive[2] = 1.0, -factor * (1 + x[SERIES]) * i, polar * i / (1 + abs(i) / TRANSFER_C)
    for k in range(len(RC_TIMES_S)):
        drive[3 + k] = polar * (memory[_RC + k] - x[OFFSET] + memory[_UNKNOWN + k] * revised)
    drive[5] += polar * x[RC_SLOW]
    drive[6] += polar * x[RC_SLOWEST]


@vector_kernel
def _search(
    table: Floats, errors: Floats, noise: FilterNoise, load_c: float, now: Floats, drive: Floats, v: float
) -> tuple[float, float]:
    """Mean and standard deviation of the SoC given one voltage. Packs are more often full than flat."""
    parts, load_std = np.empty(PARTS), noise.start_std * load_c * (1.1 - now[_REST])
    total, first, second = 0.0, 0.0, 0.0
    for step in range(SEARCH_STEPS + 1):
        soc = step / SEARCH_STEPS
        expected = _voltage(table, soc, now[_COLDNESS], drive, parts)
        variance = (2 * _error_std(errors, soc, now)) ** 2 + noise.voltage_offset_v**2
        variance += (parts[1] * drive[1] * noise.series_resistance) ** 2 + (load_std * (parts[5] + parts[6])) ** 2
        variance += ((expected - parts[0]) * noise.polarisation) ** 2
        tail = 1 / (1 + (v - expected) ** 2 / (8 * variance))  # Student's t
        weight = (0.1 + soc) * tail**4 * np.sqrt(tail / variance) + 1e-30
        total, first, second = total + weight, first + weight * (1 - soc), second + weight * (1 - soc) ** 2
    return 1 - first / total, float(np.sqrt(max(second / total - (first / total) ** 2, 0.0)))


@inlined
def _read_voltage(
    x: Floats, h: Floats, table: Floats, span: float, now: Floats, drive: Floats, parts: Floats, i: float
) -> tuple[float, float, float]:
    """Fills `h`. Returns the SoC on the curve, the expected voltage, and the curve's bend."""
    soc = _unit(x[SOC] - (1 - x[SOC]) * x[STRETCH])
    low, high = max(soc - span, 0.0), min(soc + span, 1.0)
    low_v = _voltage(table, low, now[_COLDNESS], drive, parts)
    slope = (_voltage(table, high, now[_COLDNESS], drive, parts) - low_v) / (high - low)
    expected = _voltage(table, soc, now[_COLDNESS], drive, parts)
    polar = -now[_FACTOR] * (1 + x[POLAR])
    resistance = parts[1] + parts[2] / (1 + abs(i) / TRANSFER_C) ** 2 + parts[3] + parts[4] + parts[5] + parts[6]
    h[:] = 0.0
    h[SOC], h[OFFSET], h[BIAS_V] = max(slope, 0.0), now[_FACTOR] * resistance, 1.0
    h[STRETCH], h[SERIES] = -h[SOC] * (1 - x[SOC]), -now[_FACTOR] * parts[1] * (i - x[OFFSET])
    h[POLAR] = (expected - parts[0] - parts[1] * drive[1]) / (1 + x[POLAR])
    h[RC_SLOW], h[RC_SLOWEST] = polar * parts[5], polar * parts[6]
    return soc, expected + x[BIAS_V], (low_v + slope * (soc - low) - expected) / 3


@vector_kernel
def _run(
    rows: Floats,
    learned: Floats,
    excess: Floats,
    table: Floats,
    voltage_errors: Floats,
    learned_errors: Floats,
    noise: FilterNoise,
    constants: Constants,
    state: Floats,
) -> Floats:
    out = np.empty((len(rows), OUTPUTS))
    # Local copies, which the compiler knows to overlap nothing.
    p, x, memory = state[:STATES].copy(), state[STATES].copy(), state[STATES + 1].copy()
    h, ph, now, drive, parts = np.zeros(STATES), np.zeros(STATES), np.zeros(8), np.zeros(PARTS), np.zeros(PARTS)
    rc_times_s = np.array(RC_TIMES_S)
    kept_per_tick = np.exp(-constants.tick_s / rc_times_s)
    for n in range(len(rows)):
        _conditions(rows, n, constants, now)
        i, step_s, young, rest = rows[n, CURRENT], rows[n, STEP], rows[n, YOUNG], now[_REST]
        after_gap, fresh, swapped = rows[n, GAP_STD] > 0, not memory[_STARTED], False
        if not fresh:
            if after_gap:
                _predict(
                    x, p, memory, noise, step_s, rows[n, USED], constants.count_scale, np.exp(-step_s / rc_times_s)
                )
            else:
                _predict(x, p, memory, noise, step_s, rows[n, USED], constants.count_scale, kept_per_tick)
            # At rest the readings repeat themselves, and bring no news.
            active_s, settling = step_s * (1 - 0.9 * rest), young * min(step_s / _YOUNG_S, 1.0)
            _decay(x, p, ERROR_V, 1 / (1 + active_s / noise.voltage_lasting_s), 1.0)
            _decay(x, p, ERROR_L, 1 / (1 + active_s / noise.learned_lasting_s + noise.young_forgetting * settling), 1.0)
            p[SOC, SOC] = min(p[SOC, SOC] * (1 + noise.young_fading * settling) + rows[n, GAP_STD] ** 2, 1.0)
            x[SOC] = _unit(x[SOC])
        if after_gap and not fresh:
            _drive(x, memory, noise, rows, n, now[_FACTOR], drive)
            seen, seen_std = _search(table, voltage_errors, noise, constants.load_c, now, drive, rows[n, VOLTAGE])
            swapped = (seen - x[SOC]) ** 2 > SWAP_STDS**2 * (seen_std**2 + SWAP_FLOOR**2)
            fresh = swapped or p[SOC, SOC] > START_STD**2
        if fresh:
            _reset(x, p, memory, noise, constants.load_c, i, rest)
        _drive(x, memory, noise, rows, n, now[_FACTOR], drive)
        spread = np.sqrt(max(p[SOC, SOC], 0.0))
        if fresh:
            x[SOC], spread = _search(table, voltage_errors, noise, constants.load_c, now, drive, rows[n, VOLTAGE])

        soc, expected, bend = _read_voltage(x, h, table, max(np.sqrt(3) * spread, LEAST_SPAN), now, drive, parts, i)
        std = _error_std(voltage_errors, soc, now)
        h[ERROR_V] = std * noise.voltage_lasting
        innovation = rows[n, VOLTAGE] - expected - h[ERROR_V] * x[ERROR_V]
        _update(x, p, h, ph, innovation, (std * noise.voltage_white) ** 2 + noise.voltage_bend * bend**2)

        soc_per_offset = h[OFFSET] * h[SOC] / (h[SOC] ** 2 + FLAT_SLOPE_V**2)
        h[:] = 0.0
        if constants.has_learned:
            reading = _unit(learned[n])
            std = _error_std(learned_errors, reading, now) * (1 + 2 * excess[n])
            h[SOC], h[ERROR_L], h[BIAS_L] = 1.0, std * noise.learned_lasting, std * noise.learned_bias
            white = std * noise.learned_white * (1 + noise.young_white * rows[n, YOUNG + 1] ** 2 * (1 - rest))
            h[OFFSET] = noise.learned_offset * soc_per_offset
            error = h[OFFSET] * x[OFFSET] + h[ERROR_L] * x[ERROR_L] + h[BIAS_L] * x[BIAS_L]
            _update(x, p, h, ph, reading - x[SOC] - error, white**2)
            pull = (reading - x[SOC]) / np.sqrt(std**2 + STRAIN_FLOOR**2)
            memory[_STRAIN] += step_s / (step_s + STRAIN_S) * (pull - memory[_STRAIN])
        elif noise.tracked_white and rows[n, ticks.RESISTANCE_AGE] < 1:
            ratio = rows[n, ticks.RESISTANCE] / (constants.typical_resistance * now[_FACTOR])
            h[SERIES] = 1.0
            white = noise.tracked_white * max(ratio, 0.5) / (1 - rows[n, ticks.RESISTANCE_AGE])
            _update(x, p, h, ph, ratio - 1 - x[SERIES], white**2)

        x[SOC], x[GAIN] = _unit(x[SOC]), min(max(x[GAIN], -0.8), 4.0)
        x[SERIES], x[POLAR] = min(max(x[SERIES], -0.9), 20.0), min(max(x[POLAR], -0.8), 20.0)
        out[n, SOC_OUT], out[n, SWAPPED_OUT], out[n, GAIN_OUT] = x[SOC], swapped, x[GAIN]
        doubt = STRAIN_BAND * max(abs(memory[_STRAIN]) - STRAIN_LIMIT, 0.0)
        out[n, STD_OUT] = np.sqrt(noise.band_scale**2 * max(p[SOC, SOC], 0.0) + noise.band_floor**2 + doubt**2)
    state[:STATES], state[STATES], state[STATES + 1] = p, x, memory
    return out


def filter_constants(model: GaugeModel) -> Constants:
    return Constants(
        coldest_c=float(model.cell.coldest_c),
        warmest_c=float(model.cell.warmest_c),
        load_c=float(model.duty.load_c),
        count_scale=1 / model.soh,
        tick_s=model.features.tick_s,
        typical_resistance=float(model.features.typical_real[1]),
        needs_temperature=model.features.kelvin_per_log_resistance != 0,
        has_learned=model.learned_errors is not None,
    )


class SocFilter:
    """Runs over ticks, a chunk at a time. It needs no starting SoC."""

    def __init__(self, model: GaugeModel, noise: FilterNoise | None = None) -> None:
        maps = (model.voltage_errors.packed(), (model.learned_errors or model.voltage_errors).packed())
        beliefs = FilterNoise(*map(float, noise or model.noise))
        self._arguments = (model.cell.table, *maps, beliefs, filter_constants(model), np.zeros((STATES + 2, STATES)))

    def push(self, rows: Floats, learned: Floats, excess: Floats) -> Floats:
        """Shape (ticks, `OUTPUTS`). `excess` is how far the learned model's inputs lie outside their training range."""
        return _run(rows, learned, excess, *self._arguments)
