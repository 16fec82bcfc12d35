"""Charge to time (after Piret et al. 2015, eq. 11 and 12).

    t = 3600 charge V / demand

A drone draws a steady power, so its current rises as the pack drains: V is the mean voltage still to come.
"""

from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Record
from cellgauge._portable import portable
from cellgauge.features.row import OVER_16S
from cellgauge.gauge.endurance.load import forecast_demand, is_working
from cellgauge.gauge.soc.cell import rested_v

LEAST_COMING_V = 1.0  # keeps the time positive, whatever the sag
LEAST_LEFT = 1e-9  # keeps the ratio of two charges defined
RISK_STDS = 1.645  # of the normal distribution, for one time in twenty


class Times(NamedTuple):
    empty_s: float
    safe_s: float


@portable
def energy_of(model: Record, row: Record, soc: float, end_soc: float, charge: float) -> float:
    """In demand times seconds, of a charge that takes the cell from `soc` to `end_soc`."""
    if model.holds_current:
        return float(3600 * charge * model.nominal_v)
    now_v = rested_v(model, soc)
    coming_v = (now_v + 4 * rested_v(model, (soc + end_soc) / 2) + rested_v(model, end_soc)) / 6  # Simpson's rule
    coming_v += min(row.voltages[OVER_16S] - now_v, 0.0)
    return float(3600 * charge * max(coming_v, LEAST_COMING_V))


@portable
def time_to_reserve_s(
    load: Record, model: Record, pack: Record, row: Record, soc: float, gain: float, reserve: float
) -> float:
    energy = energy_of(model, row, soc, reserve, max(soc - reserve, 0.0) * pack.soh / (1 + gain))
    return energy / forecast_demand(load, model, energy).mean


@portable
def times_to_cutoff(
    load: Record, model: Record, pack: Record, row: Record, soc: float, left: float, safe_left: float
) -> Times:
    """The errors of the charge and of the load are independent, so their logarithms add as squares."""
    energy = energy_of(model, row, soc, soc - left / pack.soh, left)
    demand = forecast_demand(load, model, energy)
    empty_s = energy / demand.mean
    # A load that has just risen may be about to last.
    risen = load.recent / demand.mean if load.departure.seconds > 0 and is_working(load, model, row) else 1.0
    load_margin = max(RISK_STDS * demand.relative_std, np.log(max(risen, 1.0)))
    charge_margin = np.log((left + LEAST_LEFT) / (safe_left + LEAST_LEFT))
    return Times(empty_s, empty_s * np.exp(-np.sqrt(charge_margin**2 + load_margin**2)))
