"""The cell model at one SoC, and the error to expect of each reading.

The model is an equivalent circuit. Its *parts* are the open-circuit voltage (OCV), a series resistance, a
charge-transfer resistance whose voltage saturates, and four RC pairs. Each part is a table over the SoC, whose entries
are called *knots*, of a quadratic in the coldness. The terminal voltage is a scalar product.

    v = parts(SoC, temperature) . drive

The *drive* is 1 for the OCV, and minus the current through each resistance.
"""

from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Floats
from cellgauge._jit import kernel
from cellgauge._portable import portable
from cellgauge.features.row import CURRENT, FIRST_30S, STEP, FeatureRow
from cellgauge.gauge.model_constants import CURVE_POINTS, ErrorMapConstants, ModelConstants
from cellgauge.gauge.numerics import clamp, table_index
from cellgauge.model.cell import (
    COLD_SPAN_K,
    FAST,
    FASTEST,
    KNOTS,
    OCV,
    RC_PAIRS,
    RC_PART,
    RC_TIMES_S,
    RESISTANCE_PER_KELVIN,
    RESISTANCES,
    ROOM_C,
    SERIES_PART,
    SLOW,
    SLOWEST,
    SOC_KNOTS,
    TRANSFER_C,
    TRANSFER_PART,
)
from cellgauge.model.noise import LOAD_FLOOR_C, REST_SHARE

NO_TEMPERATURE_FACTOR = 2.5  # Both readings' errors grow by this if the model needs a temperature and gets none.
WARM_WEIGHT = 0.25  # A kelvin above the training logs counts as this share of one below them.
# These were chosen by training three cells without their coldest logs. For each kelvin beyond its training, a model's
# readings grow less exact by the first share. In the cold, its resistances rise faster by the second.
ERROR_PER_KELVIN = 0.3
FROST_PER_KELVIN = 0.023
KNOT_STEPS = 200  # Every knot lies on one of this many even steps of SoC.
# This table holds the knot below each of those steps, so that a look-up takes the place of a search.
KNOT_AT = np.minimum(np.searchsorted(SOC_KNOTS, (np.arange(KNOT_STEPS + 1) + 0.5) / KNOT_STEPS) - 1, KNOTS - 2)
CURVE_HALVINGS = CURVE_POINTS.bit_length()  # A bisection of the coarse curve needs this many steps.
LEAST_SAG_V = 1e-4  # This is the floor on a resistance, because a fit may leave one at zero.
FULL_SOC = 0.95  # From here up, a pack counts as freshly charged.
LEAST_RISE_V = 1e-4  # This keeps a flat piece of the curve invertible.


class Conditions(NamedTuple):
    """The cell's situation in one tick, as the cell model and the error maps need it."""

    coldness: float  # 0 at room temperature and 1 at freezing, limited to the fitted temperatures
    resistance_factor: float  # on all resistances; it is 1 within the fitted temperatures
    rest_weight: float  # 1 at rest, and 0 under load
    warm_up_weight: float  # 1 at switch-on, and fading to 0 as the features' averages fill
    log_load: float  # the logarithm of the recent load in C
    error_factor: float  # on both readings' errors


class Parts(NamedTuple):
    """A value for each part of the circuit: either the part itself, or the drive that multiplies it."""

    ocv: float
    series: float
    transfer: float  # the charge-transfer resistance
    fastest: float  # the first of the four RC pairs
    fast: float
    slow: float
    slowest: float


class Interval(NamedTuple):
    """The place of a SoC among the knots."""

    knot: int  # the one below the SoC
    share: float  # of the way to the next knot


@portable
def rest_weight_at(model: ModelConstants, load_c: float) -> float:
    """Return 1 for a cell at rest, falling smoothly to 0 as the load passes a small share of the typical one."""
    return float(1 / (1 + (load_c / (REST_SHARE * model.load_c)) ** 2))


@portable
def untrained_kelvin(model: ModelConstants, row: FeatureRow) -> float:
    """Return how far a measured temperature lies beyond a trained model's logs. Warmth does less harm, and counts less.

    A built-in model's errors were fitted on cells at all temperatures, so it has no such distance.
    """
    if not (model.is_trained and row.has_temperature > 0):
        return 0.0
    beyond_k = max(model.coldest_c - row.temperature, WARM_WEIGHT * (row.temperature - model.warmest_c))
    return float(max(beyond_k - model.temperature_slack_k, 0.0))


@portable
def conditions_of(model: ModelConstants, row: FeatureRow) -> Conditions:
    """Return the conditions that a tick's features show."""
    fitted_celsius = clamp(row.temperature, model.coldest_c, model.warmest_c)
    resistance_factor = 1.0
    error_factor = NO_TEMPERATURE_FACTOR if model.needs_temperature and row.has_temperature == 0 else 1.0
    if fitted_celsius != row.temperature:
        beyond_k = untrained_kelvin(model, row)
        frost = FROST_PER_KELVIN * beyond_k if row.temperature < fitted_celsius else 0.0
        resistance_factor = np.exp(RESISTANCE_PER_KELVIN * (fitted_celsius - row.temperature) + frost)
        error_factor *= 1 + ERROR_PER_KELVIN * beyond_k
    return Conditions(
        coldness=(ROOM_C - fitted_celsius) / COLD_SPAN_K,
        resistance_factor=resistance_factor,
        rest_weight=rest_weight_at(model, row.load),
        warm_up_weight=row.warm_up_weights[FIRST_30S],
        log_load=np.log(row.load + LOAD_FLOOR_C),
        error_factor=error_factor,
    )


@portable
def locate(soc: float) -> Interval:
    """Return the knot below a SoC, and how far the SoC lies toward the next knot."""
    knot = KNOT_AT[table_index(soc * KNOT_STEPS, KNOT_STEPS)]
    return Interval(knot, (soc - SOC_KNOTS[knot]) / (SOC_KNOTS[knot + 1] - SOC_KNOTS[knot]))


@portable
def part_at(model: ModelConstants, knot: int, coldness: float, part: int) -> float:
    """Return one part of the circuit at a knot, by evaluating its quadratic in the coldness."""
    slope = model.table[knot, 1, part] + coldness * model.table[knot, 2, part]
    return float(model.table[knot, 0, part] + coldness * slope)


@portable
def ocv_at(model: ModelConstants, soc: float, coldness: float) -> float:
    """Return the open-circuit voltage, interpolated between two knots."""
    knot, share = locate(soc)
    below = part_at(model, knot, coldness, OCV)
    return below + share * (part_at(model, knot + 1, coldness, OCV) - below)


@portable
def parts_at_knot(model: ModelConstants, knot: int, coldness: float) -> Parts:
    """Return every part of the circuit at a knot."""
    return Parts(
        ocv=part_at(model, knot, coldness, OCV),
        series=part_at(model, knot, coldness, SERIES_PART),
        transfer=part_at(model, knot, coldness, TRANSFER_PART),
        fastest=part_at(model, knot, coldness, RC_PART + FASTEST),
        fast=part_at(model, knot, coldness, RC_PART + FAST),
        slow=part_at(model, knot, coldness, RC_PART + SLOW),
        slowest=part_at(model, knot, coldness, RC_PART + SLOWEST),
    )


@portable
def parts_at(model: ModelConstants, soc: float, coldness: float) -> Parts:
    """Return every part of the circuit, interpolated between two knots."""
    knot, share = locate(soc)
    below = parts_at_knot(model, knot, coldness)
    above = parts_at_knot(model, knot + 1, coldness)
    return Parts(
        ocv=below.ocv + share * (above.ocv - below.ocv),
        series=below.series + share * (above.series - below.series),
        transfer=below.transfer + share * (above.transfer - below.transfer),
        fastest=below.fastest + share * (above.fastest - below.fastest),
        fast=below.fast + share * (above.fast - below.fast),
        slow=below.slow + share * (above.slow - below.slow),
        slowest=below.slowest + share * (above.slowest - below.slowest),
    )


@portable
def polarisation_v(parts: Parts, drive: Parts) -> float:
    """Return the voltage across all resistances but the series one. It is negative on discharge."""
    slower_v = parts.slowest * drive.slowest + parts.slow * drive.slow  # Small terms come first, to round less.
    return slower_v + parts.fast * drive.fast + parts.fastest * drive.fastest + parts.transfer * drive.transfer


@portable
def terminal_v(parts: Parts, drive: Parts) -> float:
    """Return the voltage at the cell's terminals."""
    return polarisation_v(parts, drive) + parts.series * drive.series + parts.ocv


@portable
def transfer_current_c(current_c: float) -> float:
    """Return the current that drives the charge-transfer resistance. It saturates as the load grows."""
    return current_c / (1 + abs(current_c) / TRANSFER_C)


@portable
def error_std(errors: ErrorMapConstants, soc: float, conditions: Conditions) -> float:
    """Return the standard deviation that an error map gives for its reading, in that reading's unit."""
    knot, share = locate(soc)
    loaded = errors.loaded[knot] + share * (errors.loaded[knot + 1] - errors.loaded[knot])
    rested = errors.rested[knot] + share * (errors.rested[knot + 1] - errors.rested[knot]) + errors.rest
    others = (
        conditions.warm_up_weight * errors.young
        + conditions.coldness * errors.coldness
        + conditions.log_load * errors.log_load
    )
    return float(np.exp(loaded + conditions.rest_weight * rested + others) * conditions.error_factor)


@portable
def rested_v(model: ModelConstants, soc: float) -> float:
    """Return the open-circuit voltage at room temperature, from the coarse curve."""
    position = clamp(soc, 0.0, 1.0) * (CURVE_POINTS - 1)
    k = table_index(position, CURVE_POINTS - 2)
    return float(model.curve_v[k] + (position - k) * (model.curve_v[k + 1] - model.curve_v[k]))


@portable
def soc_at_ocv(model: ModelConstants, cell_v: float) -> float:
    """Return the SoC at which the curve has this voltage. Beyond its ends, the curve goes straight on."""
    low = 0
    high = CURVE_POINTS - 1
    for _ in range(CURVE_HALVINGS):
        middle = (low + high) // 2
        if cell_v < model.curve_v[middle]:
            high = middle
        else:
            low = middle
    rise_v = max(model.curve_v[low + 1] - model.curve_v[low], LEAST_RISE_V)
    return float((low + (cell_v - model.curve_v[low]) / rise_v) / (CURVE_POINTS - 1))


@portable
def rested_soc(model: ModelConstants, cell_v: float) -> float:
    """Return the SoC at which a rested cell has this voltage. This is the inverse of `rested_v`."""
    return clamp(soc_at_ocv(model, cell_v), 0.0, 1.0)


@portable
def rc_retention_of(model: ModelConstants, row: FeatureRow, pair: int) -> float:
    """Return the share of an RC pair's current that outlasts this tick, or the gap that this tick ends."""
    if row.gap_std > 0:
        return float(np.exp(-row.step_s / RC_TIMES_S[pair]))
    return float(model.rc_retention[pair])


@kernel
def _circuit_inputs(step_s: Floats, current_c: Floats) -> Floats:
    inputs = np.zeros((len(current_c), RESISTANCES))
    for n in range(len(current_c)):
        # The OCV has no column, so each part's column is one below its index.
        inputs[n, SERIES_PART - 1] = current_c[n]
        inputs[n, TRANSFER_PART - 1] = transfer_current_c(current_c[n])
        for pair in range(RC_PAIRS):
            column = RC_PART - 1 + pair
            before_c = inputs[n - 1, column] if n else 0.0
            inputs[n, column] = current_c[n] + (before_c - current_c[n]) * np.exp(-step_s[n] / RC_TIMES_S[pair])
    return inputs


def circuit_inputs(rows: Floats) -> Floats:
    """Return the current through each resistance at each row of features, in the shape (rows, resistances).

    The cell is taken to have rested before the first row.
    """
    return _circuit_inputs(rows[:, STEP].copy(), rows[:, CURRENT].copy())
