"""Time to the reserve (after Piret et al. 2015, eq. 11 and 12).

    t = 3600 (SoC - reserve) SoH V / P

A drone draws a steady power, so its current rises as the pack drains: V is the mean voltage still
to come. P and the speed are averaged while flying and held on the ground; before the first
take-off they are the model's typical ones.
"""

from functools import lru_cache

import numpy as np

from cellgauge._arrays import Floats, Record, new_record, record_type
from cellgauge._jit import inlined, twin
from cellgauge.features.row import OVER_16S
from cellgauge.gauge.kalman import GAIN, SOC
from cellgauge.model.cell import KNOTS, RC_PART, SERIES_PART, SLOWEST, CellModel
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.noise import REST_SHARE

AVERAGE_S = 150.0
PRIOR_S = 3.0  # the typical load counts as this much flying
_SPEED_PRIOR_S = 40.0  # and the usual speed as this much, since a climb covers no ground
_LEAST_LOAD_SHARE = 0.02  # of the typical load, so that the time stays finite on charge
CURVE_POINTS = 21
LEAST_COMING_V = 1.0

_CONSTANTS = record_type("tick_s", "working_c", "idle_c", "typical_power", "least_power", "soh", curve_v=CURVE_POINTS)
LOAD = record_type("power", "flown_s", "speed_mps", "measured_s")


@lru_cache(maxsize=8)
def _curve_v(cell: CellModel) -> Floats:
    return cell.ocv_v(np.linspace(0, 1, CURVE_POINTS))


def endurance_constants(model: GaugeModel) -> Record:
    parts, ocv_v = model.cell.table[KNOTS // 2, 0], _curve_v(model.cell).mean()
    sag_v = model.duty.load_c * (parts[SERIES_PART] + parts[RC_PART : RC_PART + SLOWEST].sum())
    power = model.duty.load_c * max(ocv_v - sag_v, 0.8 * ocv_v)
    return new_record(
        _CONSTANTS,
        tick_s=model.features.tick_s,
        working_c=min(0.3 * REST_SHARE * model.duty.load_c, 0.04),
        idle_c=model.duty.idle_c,
        typical_power=power,
        least_power=_LEAST_LOAD_SHARE * power,
        soh=model.soh,
        curve_v=_curve_v(model.cell),
    )


def usual_load(constants: Record, speed_mps: float | None) -> Record:
    return new_record(
        LOAD,
        power=constants["typical_power"],
        flown_s=PRIOR_S,
        speed_mps=speed_mps or np.nan,
        measured_s=_SPEED_PRIOR_S if speed_mps else 0.0,
    )


@twin
def is_flying(model: Record, row: Record) -> bool:
    return bool(abs(row.current) >= model.idle_c and row.load > model.working_c)


@twin
def follow_load(load: Record, model: Record, row: Record) -> None:
    if is_flying(model, row):
        load.flown_s = min(load.flown_s, AVERAGE_S) + model.tick_s
        load.power += model.tick_s / load.flown_s * (row.voltage * row.current - load.power)


@inlined
def follow_speed(load: Record, model: Record, row: Record, speed_mps: float) -> None:
    if is_flying(model, row) and np.isfinite(speed_mps):
        load.measured_s = min(load.measured_s, AVERAGE_S) + model.tick_s
        before_mps = load.speed_mps if np.isfinite(load.speed_mps) else speed_mps
        load.speed_mps = before_mps + model.tick_s / load.measured_s * (speed_mps - before_mps)


@twin
def rested_v(model: Record, soc: float) -> float:
    position = soc * (CURVE_POINTS - 1)
    k = min(int(position), CURVE_POINTS - 2)
    return float(model.curve_v[k] + (position - k) * (model.curve_v[k + 1] - model.curve_v[k]))


@twin
def time_to_reserve_s(load: Record, state: Record, model: Record, row: Record, reserve: float) -> float:
    soc = state.x[SOC]
    now_v = rested_v(model, soc)
    coming_v = (now_v + 4 * rested_v(model, (soc + reserve) / 2) + rested_v(model, reserve)) / 6  # Simpson's rule
    coming_v += min(row.voltages[OVER_16S] - now_v, 0.0)
    charge = max(soc - reserve, 0.0) * model.soh / (1 + state.x[GAIN])
    return float(3600 * charge * max(coming_v, LEAST_COMING_V) / max(load.power, model.least_power))
