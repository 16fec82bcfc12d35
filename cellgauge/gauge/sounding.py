"""The SoC of a pack with no current sensor: the cell model is driven by the voltage, and tells the current.

    current = (OCV(soc) - voltage - size pairs_v) / (size resistance)

How much of a voltage is sag depends on `size`, the pack's resistance against the model's, which no voltage shows. So
several guesses run side by side. Under a wrong one the current drifts, whereas a real load is mostly steady, or
follows the throttle.
"""

from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Record, record_type
from cellgauge._jit import twin
from cellgauge.features.stream import MAX_STEP_S
from cellgauge.features.ticks import COOLING_S, MOST_WARMING_SAG_V, WARMING_K_PER_V
from cellgauge.gauge.cell import Conditions, clamp, error_std, parts_at
from cellgauge.gauge.endurance import rested_soc, rested_v
from cellgauge.gauge.start import Seen
from cellgauge.model.cell import FAST, RESISTANCE_PER_KELVIN, SLOW, SLOWEST, TRANSFER_C

SIZE_GUESSES, SIZE_STEP, SIZE_STD = 5, 0.6, 0.7  # in the logarithm, about the model's own
GUESSES = 2 * SIZE_GUESSES  # each size twice: begun at rest, and begun under the typical load
_GUESS = record_type("soc", "current_c", "fast_c", "slow_c", "slowest_c", "recent", "usual", "worked_s", "surprise")
SOUNDING = record_type(
    "bias_v",
    "warmth_k",  # from the load, where no sensor tells it
    "full",  # the chance that the pack began full
    guesses=np.dtype((_GUESS, GUESSES)),
)

LOADED_ODDS, THROTTLED_ODDS = 0.5, 50.0  # that the log begins under load; and with the throttle open
EARLIER_LOAD = 0.7  # of the typical load, in the slow pairs at such a start
IDLE_THROTTLE = 0.1  # the motors only turn
DRIFT_S, STEADY_DRIFT = 12.0, 0.1  # the load's mean over this time is expected within this share of its usual one
DRIFT_EVIDENCE = 4.0  # independent looks at the drift in a whole discharge
CURVE_DOUBT_V, SAG_SHAPE_DOUBT = 0.008, 0.12  # what no guess mends: the curve, and a share of the sag
LEAST_SOUNDED_STD, LEAST_CURRENT_DOUBT = 0.04, 0.15
LEAST_LOAD_C = 1e-3  # keeps a logarithm finite


class Sounded(NamedTuple):
    soc: float
    soc_std: float
    current_c: float
    size: float
    current_doubt: float  # in the logarithm


@twin
def lacks_current(row: Record) -> bool:
    return bool(row.held_s >= MAX_STEP_S)


@twin
def log_size_of(k: int) -> float:
    return SIZE_STEP * (k % SIZE_GUESSES - SIZE_GUESSES // 2)


@twin
def lasting_sag_v(model: Record, now: Conditions) -> float:
    """At 1 C, with the model's own resistance."""
    return float(now.factor * (model.series_ohm + model.polar_ohm) * model.capacity_ah / model.cells)


@twin
def start_sounding(
    sounding: Record, cell: Record, model: Record, row: Record, now: Conditions, seen: Seen, throttle: float
) -> None:
    """`seen` is what the voltage tells of a pack at rest. As far as that is full, the rest of it is the sensor's."""
    sounding.bias_v, sounding.full = seen.full * (row.voltage - rested_v(model, 1.0)), seen.full
    sounding.warmth_k = 0.0
    odds = LOADED_ODDS * (1 - seen.full) + LEAST_LOAD_C
    if np.isfinite(throttle):
        odds = THROTTLED_ODDS if throttle > IDLE_THROTTLE else LEAST_LOAD_C
    for k in range(GUESSES):
        guess, load_c = sounding.guesses[k], cell.load_c if k >= SIZE_GUESSES else 0.0
        sag_v = np.exp(log_size_of(k)) * lasting_sag_v(model, now) * load_c
        guess.soc = rested_soc(model, row.voltage - sounding.bias_v + sag_v)
        guess.current_c, guess.fast_c = load_c, load_c
        guess.slow_c = guess.slowest_c = EARLIER_LOAD * load_c
        guess.recent = guess.usual = guess.worked_s = 0.0
        guess.surprise = (log_size_of(k) / SIZE_STD) ** 2 / 2 - (np.log(odds) if load_c > 0 else 0.0)


@twin
def drive_guess(guess: Record, cell: Record, row: Record, now: Conditions, size: float, cell_v: float) -> None:
    """The fastest pair counts as settled within a tick."""
    parts, kept = parts_at(cell, guess.soc, now.coldness), cell.kept_per_tick
    resistance = parts.series + parts.fastest + parts.transfer / (1 + abs(guess.current_c) / TRANSFER_C)
    pairs_v = parts.fast * guess.fast_c + parts.slow * guess.slow_c + parts.slowest * guess.slowest_c
    guess.current_c = ((parts.ocv - cell_v) / (size * now.factor) - pairs_v) / max(resistance, LEAST_LOAD_C)
    guess.fast_c += (1 - kept[FAST]) * (guess.current_c - guess.fast_c)
    guess.slow_c += (1 - kept[SLOW]) * (guess.current_c - guess.slow_c)
    guess.slowest_c += (1 - kept[SLOWEST]) * (guess.current_c - guess.slowest_c)
    guess.soc = clamp(guess.soc - cell.count_scale * guess.current_c * row.step_s / 3600, 0.0, 1.0)


@twin
def judge_guess(guess: Record, model: Record, row: Record, throttle: float, drawn: float) -> None:
    """By how far its load has drifted, while the pack drew this share."""
    demand = guess.current_c * (1.0 if model.holds_current else row.voltage / model.nominal_v)
    if np.isfinite(throttle):
        demand /= throttle * np.sqrt(throttle)  # a propeller's power against its thrust
    guess.worked_s += row.step_s
    guess.recent += row.step_s / min(guess.worked_s, DRIFT_S + row.step_s) * (demand - guess.recent)
    guess.usual += row.step_s / guess.worked_s * (demand - guess.usual)
    guess.surprise += DRIFT_EVIDENCE * drawn * np.log(1 + ((guess.recent / guess.usual - 1) / STEADY_DRIFT) ** 2)


@twin
def weigh_guesses(
    sounding: Record, cell: Record, model: Record, noise: Record, row: Record, now: Conditions
) -> Sounded:
    least = np.inf
    for k in range(GUESSES):
        least = min(least, sounding.guesses[k].surprise)
    total, soc, soc_squares, current_c, log_size, size_squares = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    for k in range(GUESSES):
        guess = sounding.guesses[k]
        guess.surprise -= least
        weight = np.exp(-guess.surprise)
        total, soc, soc_squares = total + weight, soc + weight * guess.soc, soc_squares + weight * guess.soc**2
        current_c, log_size = current_c + weight * guess.current_c, log_size + weight * log_size_of(k)
        size_squares += weight * log_size_of(k) ** 2
    soc, log_size = soc / total, log_size / total
    level_v = rested_v(model, soc)
    sag_v = level_v + sounding.bias_v - row.voltage
    error_v = CURVE_DOUBT_V + error_std(cell.voltage_errors, soc, now)
    doubt_v = np.sqrt(error_v**2 + (1 - sounding.full) * noise.voltage_offset_v**2 + (SAG_SHAPE_DOUBT * sag_v) ** 2)
    by_curve = max(rested_soc(model, level_v + doubt_v) - soc, soc - rested_soc(model, level_v - doubt_v))
    soc_std = np.sqrt(soc_squares / total - soc**2 + by_curve**2 + LEAST_SOUNDED_STD**2)
    current_doubt = np.sqrt(size_squares / total - log_size**2 + LEAST_CURRENT_DOUBT**2)
    return Sounded(soc, soc_std, current_c / total, np.exp(log_size), current_doubt)


@twin
def follow_sounding(
    sounding: Record, cell: Record, model: Record, row: Record, now: Conditions, throttle: float, load_c: float
) -> None:
    """`load_c` is the pack's load as last believed."""
    drawn = load_c * row.step_s / 3600
    if not row.has_temperature:
        sag_v = clamp(
            rested_v(model, sounding.guesses[SIZE_GUESSES // 2].soc) + sounding.bias_v - row.voltage,
            0.0,
            MOST_WARMING_SAG_V,
        )
        sounding.warmth_k += WARMING_K_PER_V * sag_v * drawn - sounding.warmth_k * row.step_s / COOLING_S
    for k in range(GUESSES):
        guess, size = sounding.guesses[k], np.exp(log_size_of(k) - RESISTANCE_PER_KELVIN * sounding.warmth_k)
        drive_guess(guess, cell, row, now, size, row.voltage - sounding.bias_v)
        if size * guess.current_c > model.working_c and not throttle <= IDLE_THROTTLE:
            judge_guess(guess, model, row, throttle, drawn)
