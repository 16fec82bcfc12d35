"""Weighs the witness against the filter, names the likeliest fault, and settles which of the two to believe."""

from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Record, record_type
from cellgauge._jit import kernel, twin
from cellgauge.features.row import OVER_16S, OVER_256S
from cellgauge.gauge.cell import clamp, conditions_of
from cellgauge.gauge.endurance import rested_soc
from cellgauge.gauge.fault import (
    FAULT_CAPACITY,
    FAULT_CELLS,
    FAULT_CURRENT,
    FAULT_CURVE,
    FAULT_NONE,
    FAULT_OTHER_PACK,
)
from cellgauge.gauge.jump import JUMP, LAG_S, follow_jump, is_fuller
from cellgauge.gauge.kalman import GAIN, SOC
from cellgauge.gauge.witness import (
    CHARGE,
    HIDDEN,
    SERIES_SIZE,
    SHORTFALL,
    WITNESS,
    hear_voltage,
    is_open,
    open_hidden,
    predict_witness,
    start_witness,
    update_witness,
)
from cellgauge.model.cell import SLOWEST

WATCH = record_type(
    "last_v",
    "last_c",
    "frozen_s",  # for how long the current has not moved
    "rises",  # how often the voltage has risen meanwhile, of late
    "falls",
    "idle_v",  # the highest voltage since the current has read nothing
    "too_high_s",  # for how long the voltage has been above a full cell's
    "beyond_empty",  # charge drawn from a pack that the voltage calls empty
    "passed_on",  # of the witness's unseen charge, to the count
    fault=np.int64,  # one that lasts until a charge or another pack
    is_blind=bool,
    is_bridged=bool,
    witness=WITNESS,
    jump=JUMP,
)

UNSEEN_CHARGE = 0.03  # a hidden load that has drawn this much is no quirk of the model
MISSING_S = 4.875  # a current that is missing for less is a dropout
FROZEN_SHARE, FROZEN_S = 1e-4, 30.0  # no propeller holds its current so still, so long
GUST_V, GUSTY_SHARE, GUSTS_GAIN = 0.001, 0.15, 0.05  # and under a steady load the voltage goes only one way
NO_LOAD_C, CHARGED_C, TOP_SOC = 0.03, 0.01, 0.95  # after a charge, and near full, a resting voltage falls by itself
IDLE_FALL_V_PER_S, DRAINED_V = 3e-5, 0.025  # more than such a current, or the weather, can take
BLIND_DOUBT = 0.2  # of the typical load: how far the load may be from a current that is held or frozen
NONSENSE_SIZE, NONSENSE_STDS = 0.15, 2.0  # a voltage that surely follows the current less than this does not follow it
EMPTIER_STDS, FULLER_STDS = 4.0, 5.0  # of the shortfall; an explanation that makes the pack fuller needs more
AGREED_SHORTFALL = 0.5  # where both filters find this, the count is a third off, and the reason is a guess
GRAVE_DISPUTE, GRAVE_STDS = 0.25, 2.0  # the more is at stake, the less proof it takes
LEAST_DISPUTE = 0.08  # of the SoC: less is not worth a flag
LEAN_FROM, LEAN_OVER = 0.8, 1.3  # standard deviations over which the band takes in a dispute
STRANGER_LEAN_FROM = 0.4  # an unknown pack often differs from its label
LEAN_BAND = 1.6  # of the dispute, since the witness itself lags a fault
KNEE_RATE, KNEE_CHARGE, KNEE_SOC = 4.0, 0.15, 0.08  # a plunge that far into a flight, or that near empty, is the end
CURVE_EXCESS_V, CELLS_EXCESS_V, TOO_HIGH_S = 0.1, 0.3, 3.0  # above the charging limit: beyond a sensor, and any cell
EMPTY_SOC, BEYOND_EMPTY = 0.02, 0.1  # an empty pack gives no more than this
BLIND_STD, BLIND_STDS, UNSEEN_DOUBT = 0.04, 1.5, 0.15  # of a SoC from the voltage: a floor, and shares of two doubts
BLIND_LEAN = 0.4  # under a half, so that the band holds the witness's own SoC too
DISPUTED_STD, UNKNOWN_STD = 0.15, 0.25  # with the capacity in doubt; and with the curve or the cells
BURDEN_STD, LIGHT_LOAD, MOST_BURDEN = 0.008, 0.5, 1.5  # for each typical load beyond a light one
DISPUTE_STDS = 1.8  # the band then holds both opinions


class Verdict(NamedTuple):
    soc: float
    soc_std: float
    gain: float  # of the count, as the filter's
    fault: int


@twin
def start_watch(watch: Record, state: Record, model: Record, noise: Record, row: Record, soc_std: float) -> None:
    start_witness(watch.witness, state, noise, soc_std, model.is_trained)
    watch.last_v = watch.jump.before_v = row.voltage
    watch.frozen_s = watch.rises = watch.falls = watch.beyond_empty = watch.passed_on = watch.idle_v = 0.0
    watch.jump.size_v = watch.jump.steady_s = 0.0
    watch.fault, watch.is_blind = FAULT_NONE, False


@twin
def is_frozen(watch: Record, model: Record, row: Record) -> bool:
    """A stuck or saturated sensor: the voltage shows gusts, and the current none."""
    if abs(row.current - watch.last_c) < FROZEN_SHARE * row.current and row.current >= model.working_c:
        watch.frozen_s += row.step_s
        watch.rises += GUSTS_GAIN * ((row.voltage > watch.last_v + GUST_V) - watch.rises)
        watch.falls += GUSTS_GAIN * ((row.voltage < watch.last_v - GUST_V) - watch.falls)
    else:
        watch.frozen_s = watch.rises = watch.falls = 0.0
    watch.last_v, watch.last_c = row.voltage, row.current
    is_gusty = watch.is_blind or min(watch.rises, watch.falls) > GUSTY_SHARE
    return bool(watch.frozen_s > FROZEN_S and is_gusty and not model.holds_current)


@twin
def is_draining(watch: Record, row: Record) -> bool:
    """A sensor that was dead from the start: it reads nothing, and the voltage goes on falling."""
    witness = watch.witness
    is_idle = row.load < NO_LOAD_C and witness.rc_current_c[SLOWEST] > -CHARGED_C and witness.stepped_s == 0
    if not (is_idle and KNEE_SOC < witness.x[CHARGE] < TOP_SOC):
        watch.idle_v = 0.0
        return False
    watch.idle_v = max(watch.idle_v - IDLE_FALL_V_PER_S * row.step_s, row.voltages[OVER_16S])
    return bool(row.voltages[OVER_16S] < watch.idle_v - DRAINED_V)


@twin
def is_current_wrong(watch: Record, row: Record) -> bool:
    witness = watch.witness
    most_size = witness.x[SERIES_SIZE] + NONSENSE_STDS * np.sqrt(max(witness.p[SERIES_SIZE, SERIES_SIZE], 0.0))
    is_lost = watch.is_blind and (row.held_s == 0 or row.held_s * abs(row.current) > 3600 * UNSEEN_CHARGE)
    return bool(abs(witness.unseen) > UNSEEN_CHARGE or most_size < NONSENSE_SIZE or is_lost)


@kernel
def cross_examine(watch: Record, cell: Record, model: Record, row: Record, knee_rate: float) -> bool:
    """Hears this tick before the filter does. Returns whether another pack seems to be there."""
    witness, was_blind = watch.witness, watch.is_blind
    predict_witness(witness, cell, row)
    was_bridged, watch.is_bridged = watch.is_bridged, row.bridged_s > 0
    if watch.is_bridged or was_bridged:  # this voltage was filled in, and would smooth a jump away
        watch.jump.before_v = 0.0
        return False
    watch.is_blind = is_frozen(watch, model, row) or row.held_s > 0
    if watch.is_blind and not was_blind:
        open_hidden(witness, BLIND_DOUBT * cell.load_c)
    now = conditions_of(cell, row)
    heard = hear_voltage(witness, cell, row, now)
    may_be_fuller = not watch.is_blind and is_fuller(witness, cell, row.voltage + heard.sag_v / 2, now)
    has_jumped = follow_jump(watch.jump, witness, cell, row, may_be_fuller)
    if watch.jump.size_v == 0:
        is_ending = witness.x[CHARGE] < KNEE_SOC or (knee_rate > KNEE_RATE and witness.counted > KNEE_CHARGE)
        update_witness(witness, cell, row, heard, is_open(witness) or not is_ending, watch.is_blind)
    if is_draining(watch, row) and not is_open(witness):
        open_hidden(witness, cell.load_c)
        watch.fault = max(watch.fault, FAULT_CURRENT)
    if watch.fault != FAULT_CELLS and is_current_wrong(watch, row):
        watch.fault = FAULT_CURRENT
    return has_jumped


@twin
def mend_current(watch: Record, cell: Record, row: Record) -> None:
    """From here on the row holds the current that the voltage tells, with what the count has missed so far."""
    row.current += watch.witness.x[HIDDEN]
    row.used += (watch.witness.unseen - watch.passed_on) / cell.count_scale
    watch.passed_on = watch.witness.unseen


@twin
def misfit_fault(watch: Record, model: Record, row: Record) -> int:
    """Of a voltage that this pack cannot have."""
    excess_v = row.voltage - model.charge_limit_v
    is_too_high = excess_v > CURVE_EXCESS_V and row.current > -model.trickle_c
    watch.too_high_s = watch.too_high_s + row.step_s if is_too_high else 0.0
    watch.beyond_empty = watch.beyond_empty + row.used if watch.witness.x[CHARGE] < EMPTY_SOC else 0.0
    if watch.too_high_s > TOO_HIGH_S:
        return FAULT_CELLS if excess_v > CELLS_EXCESS_V else FAULT_CURVE
    return FAULT_CURVE if watch.beyond_empty > BEYOND_EMPTY else FAULT_NONE


@twin
def burdened_std(cell: Record, row: Record, soc_std: float) -> float:
    """A lasting load leaves errors that held-out logs, with their usual loads, do not show."""
    burden = clamp(row.currents[OVER_256S] / cell.load_c - LIGHT_LOAD, 0.0, MOST_BURDEN)
    return float(np.sqrt(soc_std**2 + (BURDEN_STD * burden) ** 2))


@twin
def blind_verdict(witness: Record, model: Record, row: Record) -> Verdict:
    """The hidden load may just have ended, so the answer leans toward, and its band holds, the SoC without one."""
    ohm_ah = (model.series_ohm + model.polar_ohm) * model.capacity_ah / model.cells
    lowest = rested_soc(model, row.voltages[OVER_16S] + ohm_ah * max(row.currents[OVER_16S], 0.0))
    above = max(witness.x[CHARGE] - lowest, 0.0)
    variance = BLIND_STDS**2 * max(witness.p[CHARGE, CHARGE], 0.0) + (UNSEEN_DOUBT * min(witness.unseen, 1.0)) ** 2
    std = max(np.sqrt(variance + BLIND_STD**2), (1 - BLIND_LEAN) * above / DISPUTE_STDS)
    return Verdict(witness.x[CHARGE] - BLIND_LEAN * above, std, witness.x[SHORTFALL], FAULT_CURRENT)


@kernel
def give_verdict(watch: Record, state: Record, model: Record, row: Record, soc_std: float) -> Verdict:
    witness, soc = watch.witness, state.x[SOC]
    if watch.fault == FAULT_CURRENT:
        return blind_verdict(witness, model, row)
    seen, shortfall = witness.x[CHARGE], witness.x[SHORTFALL]
    stds = abs(shortfall) / np.sqrt(max(witness.p[SHORTFALL, SHORTFALL], 1e-12))
    missed, is_emptier = abs(shortfall * witness.counted), shortfall > 0
    dispute = min(missed, max(soc - seen if is_emptier else seen - soc, 0.0))
    is_disputed = dispute > LEAST_DISPUTE and stds > (EMPTIER_STDS if is_emptier else FULLER_STDS)
    is_disputed = is_disputed or (is_emptier and dispute > GRAVE_DISPUTE and stds > GRAVE_STDS)
    if watch.fault == FAULT_NONE and (is_disputed or min(shortfall, state.x[GAIN]) > AGREED_SHORTFALL):
        watch.fault = FAULT_CAPACITY
    watch.fault = max(watch.fault, misfit_fault(watch, model, row))

    if watch.fault != FAULT_NONE:
        least_std = DISPUTED_STD if watch.fault == FAULT_CAPACITY else UNKNOWN_STD
        std = max(soc_std, least_std, min(max(missed, abs(soc - seen)), 1.0) / DISPUTE_STDS)
        return Verdict(min(soc, seen), std, max(shortfall, state.x[GAIN]), watch.fault)
    lean = clamp((stds - (LEAN_FROM if model.is_trained else STRANGER_LEAN_FROM)) / LEAN_OVER, 0.0, 1.0)
    std = np.sqrt(soc_std**2 + (LEAN_BAND * lean * dispute) ** 2 + witness.unseen**2)
    if watch.jump.size_v > 0:
        fault = FAULT_OTHER_PACK if witness.stepped_s > LAG_S else FAULT_NONE
        return Verdict(soc, max(std, UNKNOWN_STD), state.x[GAIN], fault)
    return Verdict(soc, std, state.x[GAIN], FAULT_CURRENT if row.held_s > MISSING_S else FAULT_NONE)
