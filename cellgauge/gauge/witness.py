"""A second opinion, which believes the voltage and doubts the count.

    drawn = (1 + SHORTFALL) current + HIDDEN
    v = OCV(CHARGE) - SERIES_SIZE series_v - POLAR_SIZE polar_v + MISFIT

SHORTFALL is a capacity or a sensor's gain that is wrong throughout. HIDDEN is a load that the sensor does not see. It
stays shut at zero until the voltage steps in a way that the measured current cannot explain.
"""

from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Record, record_type
from cellgauge._jit import twin
from cellgauge.features.stream import MAX_CURRENT_C
from cellgauge.gauge.cell import Conditions, clamp, error_std, ocv_at, parts_at, rest_at, saturated
from cellgauge.gauge.kalman import ANY_VARIANCES, BIAS_V, POLAR, SERIES, SOC, clear, decay, update
from cellgauge.model.cell import FAST, FASTEST, RC_PAIRS, RC_TIMES_S, SLOW, SLOWEST

WITNESS_STATES = 6
CHARGE, SHORTFALL, HIDDEN, SERIES_SIZE, POLAR_SIZE, MISFIT = range(WITNESS_STATES)
WITNESS = record_type(
    "counted",  # charge that the sensor has seen drawn
    "unseen",  # and that HIDDEN has drawn
    "earlier_sag_v",  # a running mean, against which a change of load shows
    "unrest",  # variance of the voltage from tick to tick, beyond what is explained
    "surprise_v",  # the newest innovation
    "stepped_s",  # for how long it has been a step
    has_heard=bool,
    x=WITNESS_STATES,
    p=(WITNESS_STATES, WITNESS_STATES),
    h=WITNESS_STATES,
    ph=WITNESS_STATES,
    rc_current_c=RC_PAIRS,
)

# These were chosen on faults in simulated flights, against false alarms on the public sets whose constants may ship.
SHORTFALL_STD, SHORTFALL_WALK = 0.5, 0.3  # at the start, and over a whole discharge
LEAST_SIZE_STD, SIZE_WALK = 0.5, 0.15  # likewise of the resistances: a wrong gain changes them too
STRANGER_SIZE_STD = 1.0  # an unknown pack's wiring and age add to its series resistance
HIDDEN_WALK, HIDDEN_WALK_S = 0.3, 60.0  # a load that cannot be seen wanders by this share in this time
MISFIT_MAP, MISFIT_SAG, MISFIT_SOC = 0.6, 0.15, 0.01  # shares of the error map, of the sag, and of the curve's slope
MISFIT_SPAN, MISFIT_S = 0.25, 10_000.0  # it passes within this much charge, or this long a rest
START_MISFIT_V = 0.01
WHITE_V, WHITE_MAP, WHITE_CHANGE = 0.04, 1.6, 0.4  # of one tick: a floor, and shares of the error map and of a change
CHANGE_S = 20.0  # after a change of load, the model's sag is in doubt for this long
STEP_STDS, STEP_S = 3.0, 2.5  # a step stands out this far, for longer than a lag between the two sensors lasts
STEP_FLOOR_V, STEP_CHANGE = 0.018, 0.2  # a sound voltage may be off by this, and by this share of a change of sag
RELIEF_FLOOR_V = 0.004  # but when the load falls it must rise at once, and the floor is this
RISE_DOUBT, RISE_SIZES = 0.45, 2.0  # when the load rises, any pack may sag more, and one not yet known far more
STEP_MISFIT = 0.1  # the share of a step that may be the model's own fault

DISPUTE_REST_S = 3000.0  # at rest the count is mostly the sensor's offset, which says nothing of its gain
SHUT_SHARE = 0.03  # of the typical load: a smaller hidden one is none
UNREST_GAIN = 0.03  # half a minute's memory
SLOPE_SPAN = 0.05  # of the SoC: smooths the curve's corners
LEAST_SIZE, MOST_SIZE = 0.1, 20.0  # the series part may also turn negative, which tells of a current that is nonsense
LEAST_SHORTFALL, MOST_SHORTFALL = -0.9, 20.0
LEAST_SAG_V = 1e-4  # at 1 C; keeps a step's current finite


class Forecast(NamedTuple):
    sag_v: float
    change_v: float  # of that sag, of late
    error_v: float  # of the cell model


@twin
def start_witness(witness: Record, state: Record, noise: Record, soc_std: float, is_trained: bool) -> None:
    x, p = witness.x, witness.p
    clear(witness)
    x[CHARGE], x[MISFIT] = state.x[SOC], state.x[BIAS_V]
    x[SERIES_SIZE], x[POLAR_SIZE] = 1 + state.x[SERIES], 1 + state.x[POLAR]
    p[CHARGE, CHARGE], p[SHORTFALL, SHORTFALL] = soc_std**2, SHORTFALL_STD**2
    p[SERIES_SIZE, SERIES_SIZE] = max(noise.series_resistance, LEAST_SIZE_STD if is_trained else STRANGER_SIZE_STD) ** 2
    p[POLAR_SIZE, POLAR_SIZE] = max(noise.polarisation, LEAST_SIZE_STD) ** 2
    p[MISFIT, MISFIT] = noise.voltage_offset_v**2 + START_MISFIT_V**2
    for k in range(RC_PAIRS):
        witness.rc_current_c[k] = state.rc_current_c[k]
    witness.counted = witness.unseen = witness.unrest = witness.surprise_v = witness.stepped_s = 0.0
    witness.has_heard = False


@twin
def is_open(witness: Record) -> bool:
    return bool(witness.p[HIDDEN, HIDDEN] > 0)


@twin
def predict_witness(witness: Record, cell: Record, row: Record) -> None:
    x, p = witness.x, witness.p
    counted, hours = cell.count_scale * row.used, cell.count_scale * row.step_s / 3600
    x[CHARGE] = clamp(x[CHARGE] - counted * (1 + x[SHORTFALL]) - hours * x[HIDDEN], 0.0, 1.0)
    for b in range(WITNESS_STATES):
        p[CHARGE, b] -= counted * p[SHORTFALL, b] + hours * p[HIDDEN, b]
    for b in range(WITNESS_STATES):
        p[b, CHARGE] -= counted * p[b, SHORTFALL] + hours * p[b, HIDDEN]
    moved = abs(counted + hours * x[HIDDEN])
    p[CHARGE, CHARGE] += row.gap_std**2
    p[SHORTFALL, SHORTFALL] += SHORTFALL_WALK**2 * moved
    p[HIDDEN, HIDDEN] += (HIDDEN_WALK * x[HIDDEN]) ** 2 * min(row.step_s / HIDDEN_WALK_S, 1.0)
    p[SERIES_SIZE, SERIES_SIZE] += (SIZE_WALK * x[SERIES_SIZE]) ** 2 * moved
    p[POLAR_SIZE, POLAR_SIZE] += (SIZE_WALK * x[POLAR_SIZE]) ** 2 * moved
    remembered = 1 / (1 + rest_at(cell, row.load) * row.step_s / DISPUTE_REST_S)
    decay(witness, SHORTFALL, remembered, SHORTFALL_STD**2)
    witness.counted, witness.unseen = (witness.counted + counted) * remembered, witness.unseen + hours * x[HIDDEN]
    for k in range(RC_PAIRS):
        kept = np.exp(-row.step_s / RC_TIMES_S[k]) if row.gap_std > 0 else cell.kept_per_tick[k]
        witness.rc_current_c[k] += (1 - kept) * (row.current + x[HIDDEN] - witness.rc_current_c[k])


@twin
def step_std_v(witness: Record, change_v: float) -> float:
    """How far a sound voltage may be from the forecast, from one moment to the next."""
    x, p, share = witness.x, witness.p, STEP_CHANGE**2
    if change_v > 0:
        series = p[SERIES_SIZE, SERIES_SIZE] / max(x[SERIES_SIZE], LEAST_SIZE) ** 2
        share += RISE_DOUBT**2 + RISE_SIZES * (series + p[POLAR_SIZE, POLAR_SIZE] / x[POLAR_SIZE] ** 2)
    floor_v = RELIEF_FLOOR_V if change_v < -STEP_FLOOR_V else STEP_FLOOR_V
    return float(np.sqrt(floor_v**2 + witness.unrest + share * change_v**2))


@twin
def hear_voltage(witness: Record, cell: Record, row: Record, now: Conditions) -> Forecast:
    """Sets the surprise, whether it is a step, and `h`."""
    x, h, rc, current_c = witness.x, witness.h, witness.rc_current_c, row.current + witness.x[HIDDEN]
    low, high = max(x[CHARGE] - SLOPE_SPAN, 0.0), min(x[CHARGE] + SLOPE_SPAN, 1.0)
    parts = parts_at(cell, x[CHARGE], now.coldness)
    pairs_v = parts.fastest * rc[FASTEST] + parts.fast * rc[FAST] + parts.slow * rc[SLOW] + parts.slowest * rc[SLOWEST]
    h[CHARGE] = (ocv_at(cell, high, now.coldness) - ocv_at(cell, low, now.coldness)) / (high - low)
    h[SHORTFALL], h[MISFIT] = 0.0, 1.0
    h[HIDDEN] = -now.factor * (max(x[SERIES_SIZE], 0.0) * parts.series + x[POLAR_SIZE] * (parts.fastest + parts.fast))
    h[SERIES_SIZE] = -now.factor * parts.series * current_c
    h[POLAR_SIZE] = -now.factor * (parts.transfer * saturated(current_c) + pairs_v)
    sag_v = -h[SERIES_SIZE] * x[SERIES_SIZE] - h[POLAR_SIZE] * x[POLAR_SIZE]
    surprise_v, error_v = row.voltage - parts.ocv + sag_v - x[MISFIT], error_std(cell.voltage_errors, x[CHARGE], now)
    if not witness.has_heard:  # what the start could not explain is no step
        witness.p[MISFIT, MISFIT] += 0.0 if cell.is_trained else surprise_v**2 + error_v**2
        x[MISFIT], surprise_v = x[MISFIT] + (1 - now.rest) * surprise_v, now.rest * surprise_v
    change_v = sag_v - witness.earlier_sag_v if witness.has_heard else 0.0
    witness.earlier_sag_v, witness.has_heard = sag_v - CHANGE_S / (CHANGE_S + row.step_s) * change_v, True
    if abs(surprise_v) > STEP_STDS * step_std_v(witness, change_v) and row.gap_std == 0:
        witness.stepped_s += row.step_s
    else:
        witness.stepped_s = 0.0
        witness.unrest += UNREST_GAIN * ((surprise_v - witness.surprise_v) ** 2 / 2 - witness.unrest)
    witness.surprise_v = surprise_v
    return Forecast(sag_v, change_v, error_v)


@twin
def open_hidden(witness: Record, std_c: float) -> None:
    witness.p[HIDDEN, HIDDEN] += std_c**2


@twin
def shut_hidden(witness: Record) -> None:
    witness.x[HIDDEN] = 0.0
    for b in range(WITNESS_STATES):
        witness.p[HIDDEN, b] = witness.p[b, HIDDEN] = 0.0


@twin
def update_witness(witness: Record, cell: Record, row: Record, heard: Forecast, may_open: bool, is_blind: bool) -> None:
    """A step may be a load, or the model's own fault; only a load goes on draining the pack.

    `is_blind` says that the measured current means nothing, and may be too high as well.
    """
    x, surprise_v = witness.x, witness.surprise_v
    if 0 < witness.stepped_s < STEP_S:
        return
    if witness.stepped_s > 0 and may_open and (surprise_v < 0 or is_open(witness)):
        open_hidden(witness, surprise_v / min(witness.h[HIDDEN], -LEAST_SAG_V))
        witness.p[MISFIT, MISFIT] += (STEP_MISFIT * surprise_v) ** 2
    drawn = abs(row.used + x[HIDDEN] * row.step_s / 3600)
    misfit_v = MISFIT_MAP * heard.error_v + MISFIT_SAG * abs(heard.sag_v) + MISFIT_SOC * abs(witness.h[CHARGE])
    decay(witness, MISFIT, 1 / (1 + drawn / MISFIT_SPAN + row.step_s / MISFIT_S), misfit_v**2)
    variance = WHITE_V**2 + witness.unrest + (WHITE_MAP * heard.error_v) ** 2 + (WHITE_CHANGE * heard.change_v) ** 2
    update(witness, surprise_v, variance, ANY_VARIANCES)
    x[CHARGE], x[SHORTFALL] = clamp(x[CHARGE], 0.0, 1.0), clamp(x[SHORTFALL], LEAST_SHORTFALL, MOST_SHORTFALL)
    x[SERIES_SIZE], x[POLAR_SIZE] = clamp(x[SERIES_SIZE], -1.0, MOST_SIZE), clamp(x[POLAR_SIZE], LEAST_SIZE, MOST_SIZE)
    if is_blind:
        x[HIDDEN] = clamp(x[HIDDEN], -row.current, MAX_CURRENT_C)
    elif SHUT_SHARE * cell.load_c < x[HIDDEN]:
        x[HIDDEN] = min(x[HIDDEN], MAX_CURRENT_C)
    else:
        shut_hidden(witness)
