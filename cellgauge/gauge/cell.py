"""The cell model at one SoC, and the error to expect of each reading.

    v = parts(s, T) . drive

`parts` are the OCV and the resistances; `drive` is 1 for the OCV, and minus the current through each resistance.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Floats, Record, new_record, record_type
from cellgauge._jit import kernel, twin
from cellgauge.features.row import CURRENT, FIRST_30S, STEP
from cellgauge.model.cell import (
    COLD_POWERS,
    COLD_SPAN_K,
    FAST,
    FASTEST,
    KNOTS,
    OCV,
    PARTS,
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
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.noise import ERROR_TERMS, LOAD_FLOOR_C, REST_SHARE, ErrorMap

BLIND_FACTOR = 2.5  # on both readings' errors, without the temperature that the model was trained on
# The interval of knots in which each small step of SoC lies: a look-up in place of a search.
KNOT_STEPS = 200
KNOT_AT = np.minimum(np.searchsorted(SOC_KNOTS, (np.arange(KNOT_STEPS + 1) + 0.5) / KNOT_STEPS) - 1, KNOTS - 2)

ERROR_MAP = record_type(*ERROR_TERMS, loaded=KNOTS, rested=KNOTS)
CELL = record_type(
    "coldest_c",
    "warmest_c",
    "load_c",  # the usual one
    "count_scale",  # of the SoC, for a share of the rated capacity drawn
    "typical_resistance",
    needs_temperature=bool,
    has_learned=bool,
    is_trained=bool,
    kept_per_tick=RC_PAIRS,  # of each RC pair's current
    table=(KNOTS, COLD_POWERS, PARTS),
    voltage_errors=ERROR_MAP,
    learned_errors=ERROR_MAP,
)


class Conditions(NamedTuple):
    """What a tick's features say about the cell's situation."""

    coldness: float
    factor: float  # on all resistances, beyond the fitted temperatures
    rest: float  # 1 at rest, 0 under load
    young: float  # 1 at switch-on
    log_load: float
    blind: float  # on the errors


class Parts(NamedTuple):
    """A value for each part of the circuit."""

    ocv: float
    series: float
    transfer: float
    fastest: float
    fast: float
    slow: float
    slowest: float


def _error_record(errors: ErrorMap) -> Record:
    terms = dict(zip(ERROR_TERMS, errors.terms, strict=True))
    return new_record(ERROR_MAP, loaded=errors.loaded, rested=errors.rested, **terms)


@lru_cache(maxsize=16)
def cell_constants(model: GaugeModel) -> Record:
    return new_record(
        CELL,
        coldest_c=model.cell.coldest_c,
        warmest_c=model.cell.warmest_c,
        load_c=model.duty.load_c,
        count_scale=1 / model.soh,
        typical_resistance=model.features.typical_resistance,
        needs_temperature=model.features.kelvin_per_log_resistance != 0,
        has_learned=model.learned_errors is not None,
        is_trained=model.is_trained,
        kept_per_tick=np.exp(-model.features.tick_s / np.array(RC_TIMES_S)),
        table=model.cell.table,
        voltage_errors=_error_record(model.voltage_errors),
        learned_errors=_error_record(model.learned_errors or model.voltage_errors),
    )


@twin
def clamp(value: float, low: float, high: float) -> float:
    """NaN becomes `low`, so that it never indexes a table."""
    return min(value, high) if value > low else low


@twin
def rest_at(model: Record, load_c: float) -> float:
    return float(1 / (1 + (load_c / (REST_SHARE * model.load_c)) ** 2))


@twin
def conditions_of(model: Record, row: Record) -> Conditions:
    within_c = clamp(row.temperature, model.coldest_c, model.warmest_c)
    return Conditions(
        coldness=(ROOM_C - within_c) / COLD_SPAN_K,
        factor=1.0 if within_c == row.temperature else np.exp(RESISTANCE_PER_KELVIN * (within_c - row.temperature)),
        rest=rest_at(model, row.load),
        young=row.young[FIRST_30S],
        log_load=np.log(row.load + LOAD_FLOOR_C),
        blind=BLIND_FACTOR if model.needs_temperature and not row.has_temperature else 1.0,
    )


@twin
def locate(soc: float) -> tuple[int, float]:
    """The knot below a SoC in [0, 1], and the share of the way to the next."""
    k = KNOT_AT[int(soc * KNOT_STEPS)]
    return k, (soc - SOC_KNOTS[k]) / (SOC_KNOTS[k + 1] - SOC_KNOTS[k])


@twin
def part_at(model: Record, knot: int, coldness: float, j: int) -> float:
    table = model.table
    return float(table[knot, 0, j] + coldness * (table[knot, 1, j] + coldness * table[knot, 2, j]))


@twin
def ocv_at(model: Record, soc: float, coldness: float) -> float:
    k, share = locate(soc)
    below = part_at(model, k, coldness, OCV)
    return below + share * (part_at(model, k + 1, coldness, OCV) - below)


@twin
def parts_at_knot(model: Record, knot: int, coldness: float) -> Parts:
    return Parts(
        ocv=part_at(model, knot, coldness, OCV),
        series=part_at(model, knot, coldness, SERIES_PART),
        transfer=part_at(model, knot, coldness, TRANSFER_PART),
        fastest=part_at(model, knot, coldness, RC_PART + FASTEST),
        fast=part_at(model, knot, coldness, RC_PART + FAST),
        slow=part_at(model, knot, coldness, RC_PART + SLOW),
        slowest=part_at(model, knot, coldness, RC_PART + SLOWEST),
    )


@twin
def parts_at(model: Record, soc: float, coldness: float) -> Parts:
    k, share = locate(soc)
    below, above = parts_at_knot(model, k, coldness), parts_at_knot(model, k + 1, coldness)
    return Parts(
        ocv=below.ocv + share * (above.ocv - below.ocv),
        series=below.series + share * (above.series - below.series),
        transfer=below.transfer + share * (above.transfer - below.transfer),
        fastest=below.fastest + share * (above.fastest - below.fastest),
        fast=below.fast + share * (above.fast - below.fast),
        slow=below.slow + share * (above.slow - below.slow),
        slowest=below.slowest + share * (above.slowest - below.slowest),
    )


@twin
def polarisation_v(parts: Parts, drive: Parts) -> float:
    """Across all but the series resistance; negative on discharge."""
    slower_v = parts.slowest * drive.slowest + parts.slow * drive.slow
    return slower_v + parts.fast * drive.fast + parts.fastest * drive.fastest + parts.transfer * drive.transfer


@twin
def terminal_v(parts: Parts, drive: Parts) -> float:
    return polarisation_v(parts, drive) + parts.series * drive.series + parts.ocv


@twin
def saturated(current_c: float) -> float:
    """The current as charge transfer feels it."""
    return current_c / (1 + abs(current_c) / TRANSFER_C)


@twin
def error_std(errors: Record, soc: float, now: Conditions) -> float:
    k, share = locate(soc)
    loaded = errors.loaded[k] + share * (errors.loaded[k + 1] - errors.loaded[k])
    rested = errors.rested[k] + share * (errors.rested[k + 1] - errors.rested[k]) + errors.rest
    others = now.young * errors.young + now.coldness * errors.coldness + now.log_load * errors.log_load
    return float(np.exp(loaded + now.rest * rested + others) * now.blind)


@kernel
def _circuit_inputs(step_s: Floats, current: Floats) -> Floats:
    inputs = np.zeros((len(current), RESISTANCES))
    for n in range(len(current)):
        inputs[n, SERIES_PART - 1], inputs[n, TRANSFER_PART - 1] = current[n], saturated(current[n])
        for k in range(RC_PAIRS):
            before = inputs[n - 1, RC_PART - 1 + k] if n else 0.0
            inputs[n, RC_PART - 1 + k] = current[n] + (before - current[n]) * np.exp(-step_s[n] / RC_TIMES_S[k])
    return inputs


def circuit_inputs(rows: Floats) -> Floats:
    """Shape (rows, parts but the OCV): the current through each, for a cell that was rested before the first row."""
    return _circuit_inputs(rows[:, STEP].copy(), rows[:, CURRENT].copy())
