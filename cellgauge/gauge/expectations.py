"""What a model expects of a pack and its load, as the constants that the outlook runs on."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Floats, Record, new_record, record_type
from cellgauge.gauge.belief import LAW, law_record
from cellgauge.gauge.endurance import CURVE_POINTS
from cellgauge.gauge.knee import SHAPE_SOC
from cellgauge.gauge.load import FREE_CHANGES, PRIOR_S, USUAL_S
from cellgauge.model.cell import RC_PART, ROOM_C, SERIES_PART, SLOWEST, CellModel
from cellgauge.model.gauge import GaugeModel

EXPECTED = record_type(
    *("tick_s", "cells", "capacity_ah", "soh", "cutoff_v", "series_ohm", "polar_ohm", "upper_fall_v"),
    *("nominal_v", "working_c", "trickle_c", "typical_demand", "typical_s", "typical_swing", "typical_changes"),
    *("charge_limit_v", "least_demand", "strength", "weak_scale", "strong_scale"),
    holds_current=bool,
    pauses_count=bool,
    is_trained=bool,
    curve_v=CURVE_POINTS,
    law=LAW,
)
_TRICKLE_SHARE = 0.02  # of the typical load, or of 1 C: a smaller current is neither work nor a charge
_GROUND_C, _GROUND_SHARE = 0.3, 0.12  # an aircraft on the ground draws no more than the larger of these
_LEAST_VOLTAGE_SHARE = 0.8  # of the rested voltage, under the typical load
_TRAINED_CHANGES = 20.0  # a restless training load counts as this many changes of the present one
_PLATEAU_SOC, _UPPER_SOC = (0.25, 0.55), (0.55, 0.95)
_LEAST_RESISTANCE = 1e-4  # volts at 1 C; a fit may leave a part at zero


class _Shape(NamedTuple):
    curve_v: Floats
    upper_fall_v: float  # how much faster than on its plateau the curve falls above it
    series: float
    polar: float  # the pairs that settle within a flight


@lru_cache(maxsize=8)
def _shape(cell: CellModel) -> _Shape:
    plateau_v, upper_v = (np.ptp(cell.ocv_v(np.array(span))) / np.ptp(span) for span in (_PLATEAU_SOC, _UPPER_SOC))
    parts = cell.parts(np.array([SHAPE_SOC]), np.array([ROOM_C]))[0]
    return _Shape(
        curve_v=cell.ocv_v(np.linspace(0, 1, CURVE_POINTS)),
        upper_fall_v=max(upper_v - plateau_v, 0.0),
        series=max(parts[SERIES_PART], _LEAST_RESISTANCE),
        polar=max(parts[RC_PART : RC_PART + SLOWEST].sum(), _LEAST_RESISTANCE),
    )


@lru_cache(maxsize=16)
def expectations_of(model: GaugeModel) -> Record:
    duty, ending, shape = model.duty, model.ending, _shape(model.cell)
    ocv_v, usual_c = shape.curve_v.mean(), duty.mean_c or duty.load_c
    nominal_v = max(ocv_v - usual_c * (shape.series + shape.polar), _LEAST_VOLTAGE_SHARE * ocv_v)
    trickle_c = _TRICKLE_SHARE * min(duty.load_c, 1.0)
    typical_s = min(_TRAINED_CHANGES / duty.change_hz, USUAL_S) if duty.change_hz else PRIOR_S
    return new_record(
        EXPECTED,
        tick_s=model.features.tick_s,
        cells=model.cells,
        capacity_ah=model.capacity_ah,
        soh=model.soh,
        cutoff_v=model.spent_v,
        charge_limit_v=model.known.charge_limit_v,
        series_ohm=shape.series * model.cells / model.capacity_ah,
        polar_ohm=shape.polar * model.cells / model.capacity_ah,
        upper_fall_v=shape.upper_fall_v,
        curve_v=shape.curve_v,
        nominal_v=nominal_v,
        working_c=max(min(duty.idle_c, max(_GROUND_C, _GROUND_SHARE * duty.load_c)), trickle_c),
        trickle_c=trickle_c,
        typical_demand=usual_c * nominal_v,
        least_demand=trickle_c * nominal_v,
        typical_s=typical_s,
        typical_swing=duty.swing**2,
        typical_changes=FREE_CHANGES + duty.change_hz * typical_s if duty.change_hz else 0.0,
        holds_current=duty.holds_current,
        pauses_count=duty.idle_c == 0 or duty.change_hz > 0,
        is_trained=model.is_trained,
        strength=ending.strength,
        weak_scale=ending.weak_scale,
        strong_scale=ending.strong_scale,
        law=law_record(ending),
    )
