"""A model as the constants that the gauge runs on. None depends on the pack, so an export can fix them."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Floats, Record, new_record, record_type
from cellgauge.gauge.endurance.knee import SHAPE_SOC
from cellgauge.gauge.endurance.load import FREE_CHANGES, PRIOR_S, USUAL_S
from cellgauge.gauge.endurance.posterior import KNEE_LAW, knee_law_of
from cellgauge.gauge.pack import PACK, describe_pack
from cellgauge.gauge.soc.cell import CURVE_POINTS, ERROR_MAP
from cellgauge.model.cell import (
    COLD_POWERS,
    KNOTS,
    PARTS,
    RC_PAIRS,
    RC_PART,
    RC_TIMES_S,
    ROOM_C,
    SERIES_PART,
    SLOWEST,
    CellModel,
)
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.noise import ERROR_TERMS, ErrorMap, FilterNoise

NOISE = record_type(*FilterNoise._fields)
MODEL = record_type(
    "tick_s",
    # The cell.
    "coldest_c",
    "warmest_c",
    "charge_limit_v",
    "nominal_v",  # under the typical load
    "series_v",  # the sag at 1 C, at half charge and room temperature
    "polar_v",  # likewise, of the RC pairs that settle within a flight
    "upper_fall_v",  # how much faster than on its plateau the curve falls above it
    "typical_resistance",  # as the features track it
    # The load.
    "load_c",
    "working_c",  # a smaller current is idling
    "trickle_c",  # and a smaller one than this is neither work nor a charge
    "typical_demand",
    "least_demand",
    "typical_s",
    "typical_swing",
    "typical_changes",
    # The prior of a pack's capacity ratio.
    "capacity_ratio",
    "weak_scale",
    "strong_scale",
    is_trained=bool,
    has_learned=bool,
    needs_temperature=bool,
    holds_current=bool,
    pauses_count=bool,
    kept_per_tick=RC_PAIRS,  # of each RC pair's current
    curve_v=CURVE_POINTS,
    table=(KNOTS, COLD_POWERS, PARTS),
    voltage_errors=ERROR_MAP,
    learned_errors=ERROR_MAP,
    knee_law=KNEE_LAW,
)
_TRICKLE_SHARE = 0.02  # of the typical load, or of 1 C
_GROUND_C, _GROUND_SHARE = 0.3, 0.12  # an aircraft on the ground draws no more than the larger of these
_LEAST_VOLTAGE_SHARE = 0.8  # of the rested voltage, under the typical load
_TRAINED_CHANGES = 20.0  # a variable training load counts as this many changes of the present one
_PLATEAU_SOC, _UPPER_SOC = (0.25, 0.55), (0.55, 0.95)
_LEAST_RESISTANCE = 1e-4  # volts at 1 C; a fit may leave a part at zero


class _Shape(NamedTuple):
    curve_v: Floats
    upper_fall_v: float
    series_v: float
    polar_v: float


@lru_cache(maxsize=8)
def _shape(cell: CellModel) -> _Shape:
    plateau_v, upper_v = (np.ptp(cell.ocv_v(np.array(span))) / np.ptp(span) for span in (_PLATEAU_SOC, _UPPER_SOC))
    parts = cell.parts(np.array([SHAPE_SOC]), np.array([ROOM_C]))[0]
    return _Shape(
        curve_v=cell.ocv_v(np.linspace(0, 1, CURVE_POINTS)),
        upper_fall_v=max(upper_v - plateau_v, 0.0),
        series_v=max(parts[SERIES_PART], _LEAST_RESISTANCE),
        polar_v=max(parts[RC_PART : RC_PART + SLOWEST].sum(), _LEAST_RESISTANCE),
    )


def _error_record(errors: ErrorMap) -> Record:
    terms = dict(zip(ERROR_TERMS, errors.terms, strict=True))
    return new_record(ERROR_MAP, loaded=errors.loaded, rested=errors.rested, **terms)


@lru_cache(maxsize=256)  # training replays that many models, over and over
def constants_of(model: GaugeModel) -> Record:
    duty, ending, shape = model.duty, model.ending, _shape(model.cell)
    ocv_v, usual_c = shape.curve_v.mean(), duty.mean_c or duty.load_c
    nominal_v = max(ocv_v - usual_c * (shape.series_v + shape.polar_v), _LEAST_VOLTAGE_SHARE * ocv_v)
    trickle_c = _TRICKLE_SHARE * min(duty.load_c, 1.0)
    typical_s = min(_TRAINED_CHANGES / duty.change_hz, USUAL_S) if duty.change_hz else PRIOR_S
    return new_record(
        MODEL,
        **shape._asdict(),
        tick_s=model.features.tick_s,
        coldest_c=model.cell.coldest_c,
        warmest_c=model.cell.warmest_c,
        charge_limit_v=model.known.charge_limit_v,
        nominal_v=nominal_v,
        typical_resistance=model.features.typical_resistance,
        load_c=duty.load_c,
        working_c=max(min(duty.idle_c, max(_GROUND_C, _GROUND_SHARE * duty.load_c)), trickle_c),
        trickle_c=trickle_c,
        typical_demand=usual_c * nominal_v,
        least_demand=trickle_c * nominal_v,
        typical_s=typical_s,
        typical_swing=duty.swing**2,
        typical_changes=FREE_CHANGES + duty.change_hz * typical_s if duty.change_hz else 0.0,
        capacity_ratio=ending.strength,
        weak_scale=ending.weak_scale,
        strong_scale=ending.strong_scale,
        is_trained=model.is_trained,
        has_learned=model.learned_errors is not None,
        needs_temperature=model.features.kelvin_per_log_resistance != 0,
        holds_current=duty.holds_current,
        pauses_count=duty.idle_c == 0 or duty.change_hz > 0,
        kept_per_tick=np.exp(-model.features.tick_s / np.array(RC_TIMES_S)),
        table=model.cell.table,
        voltage_errors=_error_record(model.voltage_errors),
        learned_errors=_error_record(model.learned_errors or model.voltage_errors),
        knee_law=knee_law_of(ending),
    )


def noise_record(noise: FilterNoise) -> Record:
    return np.array([tuple(noise)], NOISE)[0]


def pack_record(model: GaugeModel) -> Record:
    describe_pack(pack := new_record(PACK), *map(float, (model.cells, model.capacity_ah, model.soh, model.spent_v)))
    return pack
