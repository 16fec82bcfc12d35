"""Estimates a pack's state of health (SoH) from one log, in part after Jung [1]_.

Jung's equations 2 to 4 give two ageing factors for each cell, and blend them with a weight K::

    A_R = R_new / R                                                  (2)
    A_Z = counted change of SoC / change that the voltage shows      (3)
    A   = K A_R + (1 - K) A_Z                                        (4)

The pack's SoH is the A of its weakest cell. A_Z equals the capacity as a share of the rated one.

This module departs from the paper in four ways:

- Both factors come from a fit of the cell model to the whole log, so that the resistance is compared with the model's
  at the same SoC and temperature. A model that was trained on packs of several ages refines A_Z with its regressions.
- Equation 3 is printed as a ratio of two SoCs, and is read here as a ratio of their changes.
- Equation 5 divides the lowest A by a capacity, which cannot give a percentage. The lowest A is used as it is.
- K is 0 by default, so that the SoH is the capacity's alone. `Health.blend` has the paper's K of 0.5.

For a pack in service, which the log charges or follows for hours, A_Z is the gauge's own last estimate.

References
----------
.. [1] S. Jung, "EKF based SOH state estimation algorithm for UAV Li-Po battery pack", 2017.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Floats
from cellgauge.analysis.capacity import CapacityFit, fit_capacity
from cellgauge.analysis.stretch import stretch_of
from cellgauge.data.log import Log
from cellgauge.errors import CellgaugeError
from cellgauge.features.row import USED, VOLTAGE
from cellgauge.features.stream import Ticks
from cellgauge.findings.analysis import (
    DischargeTooShallow,
    HealthImpossible,
    HealthLacksCurrent,
    HealthLacksRating,
    VoltageTooFlat,
)
from cellgauge.findings.base import Finding, WarningText
from cellgauge.gauge.answers import Trace
from cellgauge.gauge.replay import trace_log
from cellgauge.gauge.soc.cell import circuit_inputs
from cellgauge.model.gauge import AgeingModel, GaugeModel

JUNG_WEIGHT = 0.5  # This is the K of the paper.
_LEAST_DRAWN = 0.1  # A smaller share of the rated capacity does not show in the voltage.
_LEAST_DRAWN_FOR_RESISTANCE = 0.01  # The resistance needs only some load.
_WORST_RELATIVE_STD = 0.15  # A capacity that is less sure than this tells the user nothing.
_MOST_HEALTH = 1.3  # A cautious rating and a sensor's error together can explain this much, but no more.
_LEAST_RESISTANCE_SCALE = 0.05  # This keeps the resistance factor finite.

# A *depth* is the charge drawn since the start of the log, as a share of the rated capacity.
_LIKE_START_SOC = 0.03  # The learned regressions hold for logs that start this near the training logs' SoC.
_USUAL_SOC = 0.6  # This is the middle of a partial discharge.
_EARLY_DEPTHS = (0.015, 0.04)  # The early voltage is the mean between these, after the fastest sag has settled.
_LATE_SHARE = 0.85  # The voltage at a depth is the mean from this share of the depth on.
_LEVELS = 8  # This many mean voltages show the curve's shape as well as its height.
_OTHER_PACK_WIDENING = 2.0  # The error on held-out logs of the training packs understates the error on another pack.
_LEAST_LAW_STD = 0.01


@dataclass(frozen=True)
class Health:
    """A pack's capacity and resistance, as `estimate_health` finds them in one log.

    A figure is NaN if the log holds too little to tell it, and `note` then says why. If the log has the voltage of each
    cell, the figures are those of the weakest cell.

    Attributes
    ----------
    capacity_ah : float
        The charge between full and empty, in ampere-hours.
    soh : float
        The state of health, which is 1 for a new pack. It blends the two factors below by `resistance_weight`, and
        equals `capacity_factor` by default.
    capacity_std_ah : float
        The standard deviation of `capacity_ah`, in ampere-hours.
    capacity_factor : float
        The capacity over the rated capacity. This is Jung's A_Z.
    resistance_factor : float
        A new pack's resistance over this pack's, at the same SoC and temperature. This is Jung's A_R. It needs only
        some load, so it may be known where the capacity is not.
    blend : float
        The mean of the two factors, as in Jung's paper, for the cell in which that mean is lowest.
    weakest_cell : int or None
        The cell with the lowest state of health, counted from 1. It is None if the log lacks the cells' voltages, or
        if the capacity is unknown.
    note : str
        The reason why figures are missing. It is empty if none is.

    Examples
    --------
    A very short flight draws too little to show the capacity.

    >>> import cellgauge
    >>> model = cellgauge.chemistry_model("lipo", cells=4, capacity_ah=2.2)
    >>> log = cellgauge.simulate_flight(rate_hz=2, final_soc=0.95).log
    >>> health = cellgauge.estimate_health(model, log)
    >>> health.soh, bool(health.note)
    (nan, True)
    """

    capacity_ah: float
    soh: float
    capacity_std_ah: float
    capacity_factor: float
    resistance_factor: float
    blend: float
    weakest_cell: int | None
    note: str

    @classmethod
    def unknown(cls, note: Finding | str) -> "Health":
        """Return a health without any figure.

        Parameters
        ----------
        note : Finding or str
            The reason why there is no figure.

        Returns
        -------
        Health
            A health in which every figure is NaN.
        """
        return cls(math.nan, math.nan, math.nan, math.nan, math.nan, math.nan, None, WarningText(note))

    def without_rating(self) -> "Health":
        """Return this health for a pack whose rated capacity is unknown.

        Returns
        -------
        Health
            A copy that keeps the capacity in ampere-hours. Each figure that compares the pack with a new one is NaN.
        """
        note = self.note or WarningText(HealthLacksRating())
        return replace(
            self, soh=math.nan, capacity_factor=math.nan, resistance_factor=math.nan, blend=math.nan, note=note
        )


class _Factors(NamedTuple):
    """Jung's two ageing factors, for one cell or for the mean cell."""

    capacity: float  # A_Z
    capacity_std: float
    resistance: float  # A_R


def _mean_levels_v(model: GaugeModel, rows: Floats, from_depths: Floats, to_depths: Floats) -> Floats:
    """Return the mean voltage of a cell between each pair of depths, or NaN if the log does not reach that deep.

    The model's usual sag is added back, so that the result hardly depends on the load.
    """
    resistances = model.cell.parts(np.array([_USUAL_SOC]), np.array([model.features.typical_temperature_c]))[0, 1:]
    level_v = rows[:, VOLTAGE] + circuit_inputs(rows) @ resistances
    depth = np.maximum.accumulate(np.cumsum(rows[:, USED]))
    integral = np.cumsum(level_v * np.diff(depth, prepend=0))
    areas = np.interp(to_depths, depth, integral, right=np.nan) - np.interp(from_depths, depth, integral)
    return np.asarray(areas / (to_depths - from_depths))


def voltage_falls_v(model: GaugeModel, rows: Floats, depths: Floats) -> Floats:
    """Return how far a cell's voltage has fallen at each depth, since just after the load began.

    Both voltages are under load, so any series resistance cancels.
    """
    from_depths = np.r_[_EARLY_DEPTHS[0], _LATE_SHARE * depths]
    to_depths = np.r_[_EARLY_DEPTHS[1], depths]
    levels_v = _mean_levels_v(model, rows, from_depths, to_depths)
    return np.asarray(levels_v[0] - levels_v[1:])


def voltage_levels_v(model: GaugeModel, rows: Floats, depth: float) -> Floats:
    """Return a cell's mean voltage over the early stretch of a discharge, and over equal stretches down to `depth`."""
    edges = np.r_[_EARLY_DEPTHS[0], np.linspace(_EARLY_DEPTHS[1], depth, _LEVELS)]
    return _mean_levels_v(model, rows, edges[:-1], edges[1:])


def learned_capacity(
    model: GaugeModel, ageing: AgeingModel, rows: Floats, fitted: float, std: float
) -> tuple[float, float]:
    """Refine a fitted capacity with the regressions that training learned, each weighted by its error.

    `fitted` and `std` are the capacity from the cell model's fit and its standard deviation, as shares of the rated
    capacity. Return the refined values of both.
    """
    depths, exponents, intercepts, law_stds = ageing.laws.T
    falls_v = voltage_falls_v(model, rows, depths)
    is_reached = falls_v > 0
    if not is_reached.any():
        return fitted, std
    best = np.argmin(np.where(is_reached, law_stds, np.inf))
    law_std = law_stds[best]
    by_law = np.exp(exponents[best] * np.log(falls_v[best]) + intercepts[best])
    capacity = fitted + std**2 / (std**2 + law_std**2) * (by_law - fitted)

    # A ridge regression is the sharpest estimate on packs like those it has seen, and the first to fail on others.
    # Its variance therefore grows with the distance from the training logs.
    ridges = [ridge for ridge in ageing.ridges if ridge.depth <= depths[is_reached].max()]
    if ridges:
        ridge = ridges[-1]
        differences_v = voltage_levels_v(model, rows, ridge.depth) - ridge.mean_v
        variance = ridge.error**2 * (1 + differences_v @ ridge.leverage @ differences_v)
        by_ridge = ridge.mean_health + ridge.weights @ differences_v
        capacity += law_std**2 / (law_std**2 + variance + 1e-12) * (by_ridge - capacity)
    # All these estimates read the same voltage, so their errors do not average out.
    return float(capacity), min(std, _OTHER_PACK_WIDENING * math.hypot(law_std, _LEAST_LAW_STD))


def _resistance_factor(model: GaugeModel, fit: CapacityFit) -> float:
    return model.new_resistance / max(fit.resistance_scale, _LEAST_RESISTANCE_SCALE)


def _ageing_factors(model: GaugeModel, rows: Floats, fit: CapacityFit) -> _Factors:
    capacity = fit.capacity_ah / model.capacity_ah
    std = math.hypot(capacity * fit.relative_std, model.ageing.fit_std if model.ageing else 0.0)
    if model.ageing and abs(fit.start_soc - model.ageing.start_soc) < _LIKE_START_SOC:
        capacity, std = learned_capacity(model, model.ageing, rows, capacity, std)
    return _Factors(capacity, std, _resistance_factor(model, fit))


def _factors_of_cells(model: GaugeModel, log: Log, ticks: Ticks) -> list[_Factors]:
    """Return the ageing factors of each cell, or an empty list if the log lacks the voltage of any cell."""
    if log.cell_voltages_v is None or log.cell_voltages_v.shape[1] != model.cells:
        return []
    # Cell monitors are slow and coarse, so only their differences from the mean are used.
    span, mean_rows = stretch_of(ticks.rows)
    cells_v = log.cell_voltages_v[ticks.sample[span]]
    differences_v = np.nan_to_num(cells_v - cells_v.mean(axis=1, keepdims=True))
    rows = mean_rows.copy()
    factors = []
    for difference_v in differences_v.T:
        rows[:, VOLTAGE] = mean_rows[:, VOLTAGE] + difference_v
        factors.append(_ageing_factors(model, rows, fit_capacity(model, rows)))
    return factors


def _reason_to_withhold(model: GaugeModel, fit: CapacityFit, capacity: float, std: float) -> Finding | None:
    """Return the reason why an estimated capacity cannot be trusted, if there is one."""
    if fit.drawn_ah < _LEAST_DRAWN * model.capacity_ah:
        return DischargeTooShallow(fit.drawn_ah / model.capacity_ah)
    if std > _WORST_RELATIVE_STD * capacity:
        return VoltageTooFlat()
    if capacity > _MOST_HEALTH:
        return HealthImpossible(capacity)
    return None


def is_in_service(trace: Trace) -> bool:
    """Return whether the pack was charged in the log or followed for hours, so that the gauge learns its health."""
    return bool(trace.answers["service_weight"][-1] >= 1)


def _health(model: GaugeModel, fit: CapacityFit, cells: list[_Factors], std: float, resistance_weight: float) -> Health:
    """Return the health of the weakest of these cells. `std` is the deviation of their capacity factors."""
    factors = np.array([(cell.capacity, cell.resistance) for cell in cells])
    healths = factors @ [1 - resistance_weight, resistance_weight]
    weakest = int(np.argmin(healths))
    capacity, resistance = factors[weakest].tolist()

    reason = _reason_to_withhold(model, fit, capacity, std)
    if reason:
        shows_resistance = fit.drawn_ah > _LEAST_DRAWN_FOR_RESISTANCE * model.capacity_ah
        return replace(Health.unknown(reason), resistance_factor=resistance if shows_resistance else math.nan)
    return Health(
        capacity_ah=capacity * model.capacity_ah,
        soh=float(healths.min()),
        capacity_std_ah=std * model.capacity_ah,
        capacity_factor=capacity,
        resistance_factor=resistance,
        blend=float((factors @ [1 - JUNG_WEIGHT, JUNG_WEIGHT]).min()),
        weakest_cell=weakest + 1 if len(cells) > 1 else None,
        note="",
    )


def health_from(model: GaugeModel, log: Log, ticks: Ticks, fit: CapacityFit, resistance_weight: float = 0.0) -> Health:
    """Return a pack's health by the fit of one discharge, from features and a fit that have been computed already."""
    if not log.has_current:
        return Health.unknown(HealthLacksCurrent())
    mean_cell = _ageing_factors(model, ticks.rows, fit)
    cells = _factors_of_cells(model, log, ticks) or [mean_cell]
    return _health(model, fit, cells, mean_cell.capacity_std, resistance_weight)


def health_of(model: GaugeModel, log: Log, trace: Trace, fit: CapacityFit, resistance_weight: float = 0.0) -> Health:
    """Return a pack's health, as `estimate_health` does, from a trace and a fit that have been computed already.

    In service, the capacity is the one that the gauge has learned by the end of the log. The fit then gives only the
    resistance, and tells which cell is weakest.
    """
    if not (log.has_current and is_in_service(trace)):
        return health_from(model, log, trace.ticks, fit, resistance_weight)
    soh = float(trace.answers["soh"][-1])
    soh_std = float(trace.answers["soh_std"][-1])
    cells = _factors_of_cells(model, log, trace.ticks) or [_Factors(soh, soh_std, _resistance_factor(model, fit))]
    least = min(cell.capacity for cell in cells)
    cells = [cell._replace(capacity=soh * (cell.capacity / least)) for cell in cells]
    return _health(model, fit, cells, soh_std, resistance_weight)


def estimate_health(model: GaugeModel, log: Log, *, resistance_weight: float = 0.0) -> Health:
    """Estimate a pack's capacity and resistance from one log. `cellgauge.estimate_health` gives the equation."""
    if not 0 <= resistance_weight <= 1:
        raise CellgaugeError(f"the resistance weight is a fraction from 0 to 1, not {resistance_weight}.")
    trace = trace_log(model, log)
    return health_of(model, log, trace, fit_capacity(model, trace.ticks.rows), resistance_weight)
