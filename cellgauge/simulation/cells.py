"""Steps the cells of a simulated pack through a load.

    v = OCV(s - lag) - r0 i - u1 - u2        lag -> i diffusion_s / (3600 Q)

`lag` is how far the particles' surface runs ahead of their bulk. Past empty a cell's voltage plunges, which is the knee
that a weak cell gives the whole pack. The losses warm the pack, and that lowers its resistances.
"""

from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Floats
from cellgauge._jit import helper, kernel

GRID = np.linspace(0, 1, 401)
OCV, R0, R1, TAU1, R2, TAU2 = range(6)
R0_KELVIN, R1_KELVIN, R2_KELVIN = 1500.0, 3500.0, 2200.0  # activation energies over the gas constant
ZERO_C_K = 273.15
_PLUNGE_V = 30.0  # a cell loses 0.3 V for each point past empty
_COOLING_S = 600.0  # a pouch pack in a light draught


class Physics(NamedTuple):
    step_s: float
    is_power: bool
    ambient_c: float
    heating_k_per_w: float
    diffusion_s: float


class Course(NamedTuple):
    cell_voltages_v: Floats  # shape (samples, kinds of cell)
    current_a: Floats
    drawn_ah: Floats
    temperature_c: Floats


@helper
def _part(parts: Floats, which: int, soc: float) -> float:
    position = min(max(soc, 0.0), 1.0) * (len(GRID) - 1)
    k = min(int(position), len(GRID) - 2)
    return float(parts[which, k] + (position - k) * (parts[which, k + 1] - parts[which, k]))


@helper
def _relaxed(value: float, target: float, step_s: float, tau_s: float) -> float:
    """By the trapezoid rule, which adds no delay."""
    share = step_s / (2 * tau_s)
    return (value * (1 - share) + 2 * share * target) / (1 + share) if share < 1 else target


@kernel
def run_cells(
    demand: Floats, physics: Physics, soc: float, capacities_ah: Floats, parts: Floats, copies: int
) -> Course:
    """`parts` are one cell's at the ambient temperature. The pack holds `copies` of each kind of cell."""
    count, kinds, step_s = len(demand), len(capacities_ah), physics.step_s
    course = Course(np.empty((count, kinds)), np.empty(count), np.empty(count), np.empty(count))
    fast_v, slow_v, lag, ocv_v, r0 = np.zeros((5, kinds))
    drawn_ah, before_a, warming_k = 0.0, 0.0, 0.0
    for n in range(count):
        colder = 1 / (physics.ambient_c + warming_k + ZERO_C_K) - 1 / (physics.ambient_c + ZERO_C_K)
        behind_v, series_ohm = 0.0, 0.0
        for k in range(kinds):
            surface = soc - drawn_ah / capacities_ah[k] - lag[k]
            ocv_v[k] = max(_part(parts, OCV, surface) + _PLUNGE_V * min(surface, 0.0), 0.0)
            r0[k] = _part(parts, R0, surface + lag[k]) * np.exp(R0_KELVIN * colder)
            behind_v, series_ohm = behind_v + copies * (ocv_v[k] - fast_v[k] - slow_v[k]), series_ohm + copies * r0[k]
        i = demand[n]
        if physics.is_power:
            i = (behind_v - np.sqrt(max(behind_v**2 - 4 * series_ohm * demand[n], 0.0))) / (2 * series_ohm)
        mean_a, loss_w = (i + before_a) / 2 if n else 0.0, 0.0
        for k in range(kinds):
            bulk = soc - drawn_ah / capacities_ah[k]
            r1 = _part(parts, R1, bulk) * np.exp(R1_KELVIN * colder)
            r2 = _part(parts, R2, bulk) * np.exp(R2_KELVIN * colder)
            fast_v[k] = _relaxed(fast_v[k], r1 * mean_a, step_s, _part(parts, TAU1, bulk))
            if n and step_s >= 2 * _part(parts, TAU1, bulk):  # too quick for this rate to show
                fast_v[k] = r1 * i
            slow_v[k] = _relaxed(slow_v[k], r2 * mean_a, step_s, _part(parts, TAU2, bulk))
            if physics.diffusion_s:
                steady_lag = mean_a * physics.diffusion_s / (3600 * capacities_ah[k])
                lag[k] = _relaxed(lag[k], steady_lag, step_s, physics.diffusion_s)
            sag_v = r0[k] * i + fast_v[k] + slow_v[k]
            course.cell_voltages_v[n, k], loss_w = ocv_v[k] - sag_v, loss_w + copies * sag_v * i
        drawn_ah, before_a = drawn_ah + step_s * mean_a / 3600, i
        course.current_a[n], course.drawn_ah[n], course.temperature_c[n] = i, drawn_ah, physics.ambient_c + warming_k
        warming_k = _relaxed(warming_k, physics.heating_k_per_w * loss_w, step_s, _COOLING_S)
    return course
