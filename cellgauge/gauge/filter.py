"""The extended Kalman filter that fuses counted charge, the cell's voltage and the learned SoC.

The errors of both readings last for minutes, so they are states too; as white noise they would
make the filter far too sure. docs/methods.md has the equations, under the names used here.
"""

from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Floats, Record, Records, new_record, record_type
from cellgauge._jit import kernel, twin
from cellgauge.features.row import FIRST_30S, FIRST_300S, MIDDLE_BIN, OVER_16S, OVER_64S, OVER_256S, as_records
from cellgauge.features.settings import WARM_UP_S
from cellgauge.features.stream import SETTLE_S
from cellgauge.gauge.cell import (
    Conditions,
    cell_constants,
    clamp,
    conditions_of,
    error_std,
    parts_at,
    polarisation_v,
    rest_at,
    terminal_v,
)
from cellgauge.gauge.kalman import (
    BIAS_L,
    BIAS_V,
    ERROR_L,
    ERROR_V,
    FILTER,
    GAIN,
    OFFSET,
    OUTLIER_VARIANCES,
    POLAR,
    RC_SLOW,
    RC_SLOWEST,
    SERIES,
    SOC,
    STATES,
    STRETCH,
    begin_reading,
    decay,
    update,
)
from cellgauge.gauge.start import LIKELY_FULL, START_STD, Known, Seen, drive_of, reset, search, start_full
from cellgauge.model.cell import RC_PAIRS, RC_TIMES_S, SLOW, TRANSFER_C
from cellgauge.model.gauge import TYPICAL_SOC, GaugeModel
from cellgauge.model.noise import FilterNoise

NOISE = record_type(*FilterNoise._fields)

RESTING_PACE = 0.1  # at rest the readings repeat themselves, so their errors pass this much more slowly
SPAN_STDS = 3**0.5  # the curve is linearised between the outer sigma points of the SoC
BEND_SHARE = 1 / 3  # the weight of those two points together
LEAST_SPAN = 0.005  # keeps the slope steady across a knot
FLAT_SLOPE_V = 0.3  # where the curve is flatter than this, the learned model heeds the voltage little
EXCESS_WIDENING = 2.0  # of the learned reading's error, for each standard deviation outside the training range
LEAST_TRACKED_RATIO = 0.5  # a very low tracked resistance is no more exact than this one

# When the learned reading pulls one way for long, the capacity is not what it was said to be.
STRAIN_S = 60.0  # outlasts gusts and manoeuvres
STRAIN_FLOOR = 0.015  # a pull this small means nothing, however sure the reading
STRAIN_LIMIT = 2.2  # standard deviations that sound packs stay within
STRAIN_WALK = 0.1  # variance of the SoC and the gain, over a whole discharge, for each one beyond
STRAIN_BAND = 0.04  # and what each adds to the band

SWAP_STDS = 3.0  # after a gap, a voltage this far from the SoC is another pack's
SWAP_FLOOR = 0.025  # a pack's own SoC may seem to move this much as it relaxes
EMPTIER_SOC, EMPTIER_V, EMPTIER_ERRORS = 0.08, 0.02, 1.5  # a rested voltage this much lower is another pack's too
CONTINUED, STARTED, SWAPPED = range(3)
BRIDGE_DOUBT = 0.25  # of the charge that is guessed across a dropout
CHARGER_C = 0.05  # more than a sensor's offset
IDLE_FORGETTING_S, CHARGE_FORGETTING = 10_000.0, 0.2  # a sensor's errors and the curve's pass within either
IDLE_STD, IDLE_SPAN = 0.02, 0.5  # what such hours add to the band, and the charge over which that passes
MUTED_S = 500.0  # twice the longest average
MOST_STRETCH = 0.04  # between makes of one chemistry
BORROWED_STD = 0.1  # of a SoC from the voltage alone

# Bounds that keep each factor 1 + x positive, and wide enough for a capacity or resistance that is far off.
LEAST_GAIN, MOST_GAIN = -0.8, 4.0
LEAST_SERIES, LEAST_POLAR, MOST_RESISTANCE = -0.9, -0.8, 20.0


class Learned(NamedTuple):
    soc: float
    excess: float  # how many standard deviations the furthest input lies outside the training range


@twin
def overstrain(state: Record) -> float:
    return float(max(abs(state.strain) - STRAIN_LIMIT, 0.0))


@twin
def count_charge(state: Record, model: Record, noise: Record, row: Record) -> None:
    x, p = state.x, state.p
    hours, counted = model.count_scale * row.step_s / 3600, model.count_scale * row.used
    x[SOC] = clamp(x[SOC] + x[OFFSET] * hours - counted * (1 + x[GAIN]), 0.0, 1.0)
    for b in range(STATES):
        p[SOC, b] += hours * p[OFFSET, b] - counted * p[GAIN, b]
    for b in range(STATES):
        p[b, SOC] += hours * p[b, OFFSET] - counted * p[b, GAIN]
    doubt, moved = STRAIN_WALK * overstrain(state), abs(counted)
    p[SOC, SOC] += (noise.count_walk**2 + doubt) * moved
    p[SOC, SOC] += (BRIDGE_DOUBT * counted) ** 2 * (row.bridged_s + 2 * row.held_s) / row.step_s
    p[GAIN, GAIN] += (doubt + noise.gain_growth * max(x[GAIN], 0.0) ** 2) * moved
    p[STRETCH, STRETCH] += noise.curve_growth * min(x[STRETCH], 0.0) ** 2 * moved
    p[OFFSET, OFFSET] += noise.offset_growth * x[OFFSET] ** 2 * moved
    p[SERIES, SERIES] += noise.resistance_drift**2 * moved
    p[POLAR, POLAR] += noise.resistance_drift**2 * moved


@twin
def relax_pairs(state: Record, model: Record, row: Record) -> None:
    current_c = 3600 * row.used / row.step_s
    for k in range(RC_PAIRS):
        kept = np.exp(-row.step_s / RC_TIMES_S[k]) if row.gap_std > 0 else model.kept_per_tick[k]
        state.rc_current_c[k] = current_c + (state.rc_current_c[k] - current_c) * kept
        state.rc_unknown[k] *= kept
        if k >= SLOW:
            decay(state, RC_SLOW + k - SLOW, kept, 0.0)


@twin
def forget_errors(state: Record, noise: Record, row: Record, now: Conditions) -> None:
    """Lasting errors pass. Soon after switch-on they pass sooner, and what they taught of the SoC fades."""
    active_s = row.step_s * (1 - (1 - RESTING_PACE) * now.rest)
    settling = now.young * min(row.step_s / WARM_UP_S[FIRST_30S], 1.0)
    decay(state, ERROR_V, 1 / (1 + active_s / noise.voltage_lasting_s + noise.voltage_passing * abs(row.used)), 1.0)
    decay(state, ERROR_L, 1 / (1 + active_s / noise.learned_lasting_s + noise.young_forgetting * settling), 1.0)
    state.p[SOC, SOC] = min(state.p[SOC, SOC] * (1 + noise.young_fading * settling) + row.gap_std**2, 1.0)


@twin
def is_on_charge(row: Record) -> bool:
    """The learned model knows discharges. Braking is over sooner than this notices it."""
    return bool(max(row.currents[OVER_16S], row.currents[OVER_64S]) < -CHARGER_C and row.currents[OVER_256S] < 0)


@twin
def mind_charger(state: Record, row: Record) -> None:
    state.muted_s = MUTED_S if is_on_charge(row) else max(state.muted_s - row.step_s, 0.0)


@twin
def forget_habits(state: Record, model: Record, noise: Record, row: Record) -> None:
    """Over weeks the states that are fixed for a flight would soak up every misfit, and grow sure of it."""
    charged = max(-row.used, 0.0) if is_on_charge(row) else 0.0
    kept = 1 / (1 + rest_at(model, row.load) * row.step_s / IDLE_FORGETTING_S + charged / CHARGE_FORGETTING)
    decay(state, OFFSET, kept, noise.current_offset_c**2)
    decay(state, GAIN, kept, noise.current_gain**2)
    decay(state, STRETCH, kept if model.is_trained else 1 / (1 + charged / CHARGE_FORGETTING), noise.curve_stretch**2)
    decay(state, BIAS_V, kept, noise.voltage_offset_v**2)
    decay(state, BIAS_L, kept, 1.0)
    state.idle = (1 - kept * (1 - state.idle)) / (1 + abs(row.used) / IDLE_SPAN)


@twin
def predict_state(state: Record, model: Record, noise: Record, row: Record, now: Conditions) -> None:
    state.age_s += row.step_s
    count_charge(state, model, noise, row)
    relax_pairs(state, model, row)
    forget_errors(state, noise, row, now)


@twin
def soc_on_curve(state: Record) -> float:
    return clamp(state.x[SOC] - (1 - state.x[SOC]) * state.x[STRETCH], 0.0, 1.0)


@twin
def update_by_voltage(
    state: Record, model: Record, noise: Record, row: Record, now: Conditions, spread: float
) -> float:
    """The curve is linearised across the SoC's `spread`, and its bend there counts as noise.

    Returns how far a unit of current offset shifts the SoC that the voltage tells.
    """
    x, h, drive = state.x, state.h, drive_of(state, model, noise, row, now)
    soc, span = soc_on_curve(state), max(SPAN_STDS * spread, LEAST_SPAN)
    low, high = max(soc - span, 0.0), min(soc + span, 1.0)
    low_v = terminal_v(parts_at(model, low, now.coldness), drive)
    slope_v = (terminal_v(parts_at(model, high, now.coldness), drive) - low_v) / (high - low)
    parts = parts_at(model, soc, now.coldness)
    expected_v, error_v = terminal_v(parts, drive), error_std(model.voltage_errors, soc, now)
    bend_v = BEND_SHARE * (low_v - expected_v + slope_v * (soc - low))
    transfer = parts.transfer / (1 + abs(row.current) / TRANSFER_C) ** 2
    begin_reading(state)
    h[SOC] = max(slope_v, 0.0)
    h[OFFSET] = now.factor * (parts.series + transfer + parts.fastest + parts.fast + parts.slow + parts.slowest)
    h[STRETCH] = -h[SOC] * (1 - x[SOC])
    h[BIAS_V] = 1.0
    h[SERIES] = -now.factor * parts.series * (row.current - x[OFFSET])
    h[POLAR] = polarisation_v(parts, drive) / (1 + x[POLAR])
    h[RC_SLOW] = -now.factor * (1 + x[POLAR]) * parts.slow
    h[RC_SLOWEST] = -now.factor * (1 + x[POLAR]) * parts.slowest
    h[ERROR_V] = error_v * noise.voltage_lasting
    innovation_v = row.voltage - expected_v - x[BIAS_V] - h[ERROR_V] * x[ERROR_V]
    variance = (error_v * noise.voltage_white) ** 2 + noise.voltage_bend * bend_v**2
    state.surprise += update(state, innovation_v, variance, OUTLIER_VARIANCES) / 2
    return float(h[OFFSET] * h[SOC] / (h[SOC] ** 2 + FLAT_SLOPE_V**2))


@twin
def update_by_learned(
    state: Record, model: Record, noise: Record, row: Record, now: Conditions, learned: Learned, soc_per_offset: float
) -> None:
    x, h, reading = state.x, state.h, clamp(learned.soc, 0.0, 1.0)
    error = error_std(model.learned_errors, reading, now) * (1 + EXCESS_WIDENING * learned.excess)
    white = error * noise.learned_white * (1 + noise.young_white * row.young[FIRST_300S] ** 2 * (1 - now.rest))
    begin_reading(state)
    h[SOC] = 1.0
    h[OFFSET] = noise.learned_offset * soc_per_offset
    h[ERROR_L] = error * noise.learned_lasting
    h[BIAS_L] = error * noise.learned_bias
    update(
        state,
        reading - x[SOC] - h[OFFSET] * x[OFFSET] - h[ERROR_L] * x[ERROR_L] - h[BIAS_L] * x[BIAS_L],
        white**2,
        OUTLIER_VARIANCES,
    )
    pull = (reading - x[SOC]) / np.sqrt(error**2 + STRAIN_FLOOR**2)
    state.strain += row.step_s / (row.step_s + STRAIN_S) * (pull - state.strain)


@twin
def update_by_resistance(state: Record, model: Record, noise: Record, row: Record, now: Conditions) -> None:
    """An untrained model's series resistance is only typical, so the tracked impedance is a reading of it."""
    here, typical = parts_at(model, soc_on_curve(state), now.coldness), parts_at(model, TYPICAL_SOC, 0.0)
    factor = now.factor * (here.series + here.fastest) / (typical.series + typical.fastest)
    ratio = row.z_real[MIDDLE_BIN] / (model.typical_resistance * factor)
    white = noise.tracked_white * max(ratio, LEAST_TRACKED_RATIO) / (1 - row.z_age[MIDDLE_BIN])
    begin_reading(state)
    state.h[SERIES] = 1.0
    update(state, ratio - 1 - state.x[SERIES], white**2, OUTLIER_VARIANCES)


@twin
def take_for_wear(state: Record) -> None:
    """A voltage that falls too fast may be another curve's or a worn pack's. To excuse it is the worse mistake."""
    x, excess = state.x, max(state.x[STRETCH] - MOST_STRETCH, 0.0)
    x[SOC], x[GAIN], x[STRETCH] = x[SOC] - (1 - x[SOC]) * excess, x[GAIN] + excess, x[STRETCH] - excess


@twin
def keep_possible(state: Record) -> None:
    x = state.x
    if not np.isfinite(x[SOC] + state.p[SOC, SOC]):  # should rounding break the covariance, the next tick starts afresh
        state.started, state.p[SOC, SOC] = False, 1.0
    x[SOC] = clamp(x[SOC], 0.0, 1.0)
    x[GAIN] = clamp(x[GAIN], LEAST_GAIN, MOST_GAIN)
    x[SERIES] = clamp(x[SERIES], LEAST_SERIES, MOST_RESISTANCE)
    x[POLAR] = clamp(x[POLAR], LEAST_POLAR, MOST_RESISTANCE)


@twin
def is_other_pack(state: Record, model: Record, noise: Record, row: Record, now: Conditions, seen: Seen) -> bool:
    """A rested voltage that is only somewhat too low is enough: to trust the old count would be the worse mistake."""
    soc = soc_on_curve(state)
    if (seen.soc - soc) ** 2 > SWAP_STDS**2 * (seen.std**2 + SWAP_FLOOR**2):
        return True
    rested_v = terminal_v(parts_at(model, soc, now.coldness), drive_of(state, model, noise, row, now))
    error_v = EMPTIER_ERRORS * error_std(model.voltage_errors, soc, now) + EMPTIER_V
    is_lower = row.voltage < rested_v + state.x[BIAS_V] - error_v and seen.soc < soc - EMPTIER_SOC
    return bool(is_lower and now.rest > 0.5)


@twin
def take_readings(
    state: Record, model: Record, noise: Record, row: Record, now: Conditions, learned: Learned, spread: float
) -> None:
    soc_per_offset = update_by_voltage(state, model, noise, row, now, spread)
    if model.has_learned and state.muted_s == 0:
        update_by_learned(state, model, noise, row, now, learned, soc_per_offset)
    if not model.is_trained and row.z_age[MIDDLE_BIN] < 1:
        update_by_resistance(state, model, noise, row, now)
    if not model.is_trained:
        take_for_wear(state)
    keep_possible(state)


@twin
def start_from(state: Record, model: Record, noise: Record, row: Record, now: Conditions, seen: Seen) -> float:
    """Of a filter that has just been reset. Returns the spread of the first SoC."""
    state.x[SOC], state.surprise = seen.soc, -np.log(seen.likelihood)
    if seen.full > LIKELY_FULL:
        start_full(state, model, noise, row, now, seen)
    return seen.std


@kernel
def filter_tick(
    state: Record, model: Record, noise: Record, row: Record, learned: Learned, known: Known, other: Known
) -> int:
    """Returns CONTINUED, STARTED or SWAPPED. Another pack starts from `other`."""
    now, is_gap = conditions_of(model, row), row.gap_std > 0
    outcome = STARTED if not state.started or (is_gap and state.age_s <= SETTLE_S) else CONTINUED
    if outcome == STARTED:
        reset(state, model, noise, row, now, known)
    else:
        predict_state(state, model, noise, row, now)
    spread = np.sqrt(max(state.p[SOC, SOC], 0.0))
    if outcome == STARTED or is_gap:
        seen = search(state, model, noise, row, now)  # one serves to tell another pack and to start on it
        is_other = outcome == CONTINUED and is_other_pack(state, model, noise, row, now, seen)
        if is_other or (outcome == CONTINUED and spread > START_STD):
            outcome = SWAPPED if is_other else STARTED
            reset(state, model, noise, row, now, other if is_other else known)
        if outcome != CONTINUED:
            spread = start_from(state, model, noise, row, now, seen)
    take_readings(state, model, noise, row, now, learned, spread)
    return outcome


@twin
def start_again(state: Record, model: Record, noise: Record, row: Record, other: Known) -> int:
    """After a jump without a gap. The averages still hold the pack before, so the learned model must wait."""
    now, before = conditions_of(model, row), state.x[SOC]
    now = Conditions(now.coldness, now.factor, rest_at(model, row.current), now.young, now.log_load, now.blind)
    reset(state, model, noise, row, now, other)
    spread = start_from(state, model, noise, row, now, search(state, model, noise, row, now))
    state.p[SOC, SOC], state.muted_s = spread**2, MUTED_S
    return SWAPPED if abs(state.x[SOC] - before) > EMPTIER_SOC else STARTED


@twin
def count_blindly(state: Record, model: Record, noise: Record, row: Record, soc: float) -> None:
    """While the current is wrong, no reading is taken, and the SoC is another's."""
    predict_state(state, model, noise, row, conditions_of(model, row))
    state.x[SOC], state.muted_s = soc, MUTED_S
    state.p[SOC, SOC] = max(state.p[SOC, SOC], BORROWED_STD**2)


@twin
def stated_std(state: Record, noise: Record) -> float:
    """Of the SoC, as calibrated on held-out logs."""
    variance = noise.band_scale**2 * max(state.p[SOC, SOC], 0.0) + (IDLE_STD * state.idle) ** 2
    variance += (noise.stretch_band * (soc_on_curve(state) - state.x[SOC])) ** 2
    return float(np.sqrt(variance + noise.band_floor**2 + (STRAIN_BAND * overstrain(state)) ** 2))


@kernel
def _replay(
    state: Record, model: Record, noise: Record, rows: Records, learned: Floats, excess: Floats
) -> tuple[Floats, Floats]:
    soc, soc_std, unknown = np.empty(len(rows)), np.empty(len(rows)), Known(0.0, 0.0, 0.0, 0.0, 0.0)
    for n in range(len(rows)):
        filter_tick(state, model, noise, rows[n], Learned(learned[n], excess[n]), unknown, unknown)
        soc[n], soc_std[n] = state.x[SOC], stated_std(state, noise)
    return soc, soc_std


def noise_record(noise: FilterNoise) -> Record:
    return np.array([tuple(noise)], NOISE)[0]


def replay_filter(
    model: GaugeModel, noise: FilterNoise, rows: Floats, learned: Floats, excess: Floats
) -> tuple[Floats, Floats]:
    """The SoC and its standard deviation at each tick, from the filter alone."""
    return _replay(new_record(FILTER), cell_constants(model), noise_record(noise), as_records(rows), learned, excess)
