"""Time and distance to the reserve (after Piret et al. 2015, eq. 11 and 12).

    t = 3600 (SoC - reserve) SoH V / P

A drone draws a steady power, so its current rises as the pack drains: V is the mean voltage still
to come. P and the speed are averaged while flying and held on the ground; before the first
take-off they are the model's typical ones.
"""

from functools import lru_cache

import numpy as np

from cellgauge._arrays import Floats
from cellgauge._jit import inlined, kernel
from cellgauge.features.ticks import CURRENT, LOAD, VOLTAGE, VOLTAGES
from cellgauge.model.cell import SOC_KNOTS, CellModel
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.noise import REST_SHARE

AVERAGE_S = 150.0
PRIOR_S = 3.0  # the typical load counts as this much flying
_SPEED_PRIOR_S = 40.0  # and the usual speed as this much, since a climb covers no ground
LEAST_LOAD_SHARE = 0.02  # of the typical load, so that the time stays finite on charge
CURVE_POINTS = 21


@lru_cache(maxsize=8)
def endurance_curve_v(cell: CellModel) -> Floats:
    return cell.ocv_v(np.linspace(0, 1, CURVE_POINTS))


def typical_power(model: GaugeModel) -> float:
    """Per cell, in volts times C."""
    middle = len(SOC_KNOTS) // 2
    sag_v = model.duty.load_c * model.cell.table[middle, 0, [1, 3, 4, 5]].sum()
    ocv_v = endurance_curve_v(model.cell).mean()
    return float(model.duty.load_c * max(ocv_v - sag_v, 0.8 * ocv_v))


def working_load_c(model: GaugeModel) -> float:
    """Below this recent load the pack is resting."""
    return min(0.3 * REST_SHARE * model.duty.load_c, 0.04)


@inlined
def _ocv(curve_v: Floats, soc: float) -> float:
    position = soc * (CURVE_POINTS - 1)
    k = min(int(position), CURVE_POINTS - 2)
    return float(curve_v[k] + (position - k) * (curve_v[k + 1] - curve_v[k]))


@kernel
def _run(
    rows: Floats, soc: Floats, gain: Floats, speed_mps: Floats, curve_v: Floats, constants: Floats, state: Floats
) -> Floats:
    reserve, soh, tick_s, working_c, idle_c, least_power = constants
    power, flown_s, speed, measured_s = state
    out = np.empty((2, len(rows)))
    for n in range(len(rows)):
        if abs(rows[n, CURRENT]) >= idle_c and rows[n, LOAD] > working_c:
            flown_s = min(flown_s + tick_s, AVERAGE_S + tick_s)
            power += tick_s / flown_s * (rows[n, VOLTAGE] * rows[n, CURRENT] - power)
            if np.isfinite(speed_mps[n]):
                measured_s = min(measured_s + tick_s, AVERAGE_S + tick_s)
                speed = speed + tick_s / measured_s * (speed_mps[n] - speed) if np.isfinite(speed) else speed_mps[n]
        coming_v = (_ocv(curve_v, soc[n]) + 4 * _ocv(curve_v, (soc[n] + reserve) / 2) + _ocv(curve_v, reserve)) / 6
        coming_v += min(rows[n, VOLTAGES + 1] - _ocv(curve_v, soc[n]), 0.0)
        charge = max(soc[n] - reserve, 0.0) * soh / (1 + gain[n])
        out[0, n] = 3600 * charge * max(coming_v, 1.0) / max(power, least_power)
        out[1, n] = out[0, n] * speed
    state[0], state[1], state[2], state[3] = power, flown_s, speed, measured_s
    return out


class Endurance:
    def __init__(self, model: GaugeModel, reserve: float, speed_mps: float | None = None) -> None:
        power, duty, usual_mps = typical_power(model), model.duty, speed_mps or model.duty.speed_mps
        self._curve_v = endurance_curve_v(model.cell)
        self._constants = np.array(
            [reserve, model.soh, model.features.tick_s, working_load_c(model), duty.idle_c, LEAST_LOAD_SHARE * power]
        )
        self._state = np.array([power, PRIOR_S, usual_mps or np.nan, _SPEED_PRIOR_S if usual_mps else 0.0])

    def push(self, rows: Floats, soc: Floats, gain: Floats, speed_mps: Floats) -> Floats:
        """Shape (2, ticks): seconds, and metres (NaN while no speed is known)."""
        return _run(rows, soc, gain, speed_mps, self._curve_v, self._constants, self._state)
