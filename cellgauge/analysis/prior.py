"""The prior over a pack's cell count, chemistry, capacity and starting SoC, before its voltage is looked at.

The prior is a mixture over the kinds of vehicle in `model.vehicles`::

    p(start) p(stated capacity | capacity) sum over vehicles of p(vehicle) p(count, chemistry, load, duration | vehicle)
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Floats
from cellgauge.analysis import lead_acid
from cellgauge.analysis.likelihood import t_cost
from cellgauge.analysis.segments import Segments
from cellgauge.data.log import Log
from cellgauge.model.cell import SOC_KNOTS
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.vehicles import LFP_COUNTS, OTHER_COUNT, VEHICLES, Vehicle

# The grid holds logarithms of the capacity over the least possible capacity. It is finest at the small end, because a
# log that draws most of a pack's charge tells the capacity best.
_GRID_STEPS = np.linspace(0, 1, 26)
_GRID_LOG_RATIOS = 1.7 * _GRID_STEPS + 6.5 * _GRID_STEPS**4
_MOST_DRAWN = 1.08  # No log draws more than this share of the capacity.
_MOST_LOAD_C = 60.0
_LEAST_LOAD_A = 1e-4  # This keeps the logarithms finite.
_LOG_RANGE = 8.0  # A flat prior spreads over this range of the capacity's logarithm.

# The logarithm of the true capacity over the stated one has this mean and deviation, and the grid is fine around it.
_STATED_LOG_MEAN = -0.04
_STATED_LOG_STD = 0.11
_STATED_LOG_RATIOS = np.linspace(-0.36, 0.24, 6)
_STATED_LOG_CLEARANCE = 0.03  # The coarse points of the grid keep this distance from the fine ones.

_FULL_SHARE_IF_RESTED = 0.55  # This share of the logs that start at rest start with a full pack.
_FULL_SHARE_IF_LOADED = 0.15
_FULL_SOC_STD = 0.025
_LOW_START_SOC = 0.1  # This keeps a nearly empty start possible, and its weight finite.
_IDLE_SHARE = 0.08  # This share of the logs never leaves the ground.
_IDLE_LOAD_SHARE = 0.03  # Such a log draws this share of the vehicle's usual load.
_FRAGMENT_SHARE = 0.25  # In this share of the logs, the length says nothing about the capacity.
_OTHER_CHEMISTRY_SHARE = 0.25  # This is the prior of a chemistry that the vehicles do not list.

_AIRCRAFT_FORMATS = ("px4", "ardupilot", "mavlink", "blackbox", "edgetx", "airdata", "drone", "castle")
_UNUSUAL_LOGGER_ODDS = 20  # A kind of vehicle is this many times less likely if it seldom has such a logger.
_SLOWEST_AIRCRAFT_HZ = 0.15  # Few aircraft log more slowly.
_FASTEST_STORAGE_HZ = 1.5  # Few stationary batteries log faster.
_LONGEST_FLIGHT_S = 3 * 3600.0  # A shorter log without a current is most likely an aircraft's.
_LEAST_ROUGHNESS = 0.02

_LEAST_AUTOPILOT_SPAN = 0.04  # An autopilot's percentage shows a capacity only if it spans this much SoC.
_LEAST_AUTOPILOT_CORRELATION = 0.995  # It must also correlate this well with the charge drawn.

_T_PEAK = 0.375  # This is the peak density of Student's t distribution with four degrees of freedom.


class StatedCapacity(NamedTuple):
    """A capacity that the user, the log or the autopilot states."""

    capacity_ah: float
    trust: float  # the probability that it is about right


def counted_capacity_ah(log: Log) -> float | None:
    """Return the capacity against which the autopilot or the battery counts its percentage.

    Return None unless that percentage falls in a straight line with the charge drawn.
    """
    if log.autopilot_soc is None or not log.has_current:
        return None
    samples = np.flatnonzero((log.autopilot_soc > 0) & (log.autopilot_soc < 1))
    if samples.size < 2:
        return None
    soc = log.autopilot_soc[samples]
    drawn_ah = log.counted_ah()[samples]
    # Any charge at all will do, since the pack may be of any size.
    if min(np.ptp(soc), np.ptp(drawn_ah) * 1e9) < _LEAST_AUTOPILOT_SPAN:
        return None
    if np.corrcoef(soc, drawn_ah)[0, 1] > -_LEAST_AUTOPILOT_CORRELATION:
        return None
    return float(-1 / np.polyfit(drawn_ah, soc, 1)[0])


def _t_density(errors: Floats, scale: float | Floats) -> Floats:
    return np.asarray(_T_PEAK / scale * np.exp(-t_cost(errors / scale)))


def vehicle_shares(log: Log, segments: Segments) -> list[float]:
    """Return the probability of each of the `VEHICLES`, judged by the logger and by how rough the load is."""
    is_bare_flight = not segments.has_current and log.duration_s < _LONGEST_FLIGHT_S
    is_aircraft = log.format.startswith(_AIRCRAFT_FORMATS) or log.throttle is not None or is_bare_flight
    rate_hz = log.rate_hz if len(log) > 1 else 1.0
    shares = []
    for name, vehicle in VEHICLES.items():
        if vehicle.flies:
            is_unusual = rate_hz < _SLOWEST_AIRCRAFT_HZ
        else:
            is_unusual = is_aircraft or (name == "storage" and rate_hz > _FASTEST_STORAGE_HZ)
        share = vehicle.share / (_UNUSUAL_LOGGER_ODDS if is_unusual else 1)
        if not math.isnan(segments.roughness):
            log_ratio = math.log(max(segments.roughness, _LEAST_ROUGHNESS) / vehicle.roughness)
            share *= _t_density(np.array(log_ratio), vehicle.roughness_log_std).item()
        shares.append(share)
    return [share / sum(shares) for share in shares]


def _pack_type_share(name: str, vehicle: Vehicle, model: GaugeModel) -> float:
    """Return the probability that this kind of vehicle has the model's chemistry and cell count."""
    if model.own_chemistry is lead_acid.LEAD_ACID:
        return lead_acid.VEHICLE_SHARES.get(name, 0.0) * lead_acid.COUNT_SHARES[model.cells]
    commonest_count = max(vehicle.counts, key=vehicle.counts.__getitem__)
    counts = LFP_COUNTS if model.chemistry == "lfp" and commonest_count > 1 else vehicle.counts
    return vehicle.chemistries.get(model.chemistry, _OTHER_CHEMISTRY_SHARE) * counts.get(model.cells, OTHER_COUNT)


def _log_capacity_grid(drawn_ah: float, load_a: float, stated: StatedCapacity | None) -> Floats:
    """Return the logarithms of the capacities to try, in rising order."""
    grid = math.log(max(drawn_ah / _MOST_DRAWN, load_a / _MOST_LOAD_C)) + _GRID_LOG_RATIOS
    if not stated:
        return grid
    fine = math.log(stated.capacity_ah) + _STATED_LOG_RATIOS
    is_clear = (grid < fine[0] - _STATED_LOG_CLEARANCE) | (grid > fine[-1] + _STATED_LOG_CLEARANCE)
    return np.sort(np.r_[grid[is_clear], fine])


def _load_densities(load_a: float, log_capacities: Floats) -> Floats:
    """Return how likely each kind of vehicle is to draw this load from each capacity, as (vehicles, capacities)."""
    usual_loads = np.array([(vehicle.load_c, vehicle.load_log_std) for vehicle in VEHICLES.values()])
    medians_c, log_stds = usual_loads.T[:, :, None]
    log_ratios = np.log(load_a / medians_c) - log_capacities
    if_working = _t_density(log_ratios, log_stds)
    if_idle = _t_density(log_ratios - np.log(_IDLE_LOAD_SHARE), 2 * log_stds)
    return (1 - _IDLE_SHARE) * if_working + _IDLE_SHARE * if_idle


def _start_shares(segments: Segments) -> Floats:
    """Return the probability of a start at each knot of the SoC.

    Before a discharge a pack is either full, or likelier the fuller. A charge may start anywhere.
    """
    widths = np.gradient(SOC_KNOTS)
    if segments.is_charge:
        return np.asarray(widths / widths.sum())
    full_share = _FULL_SHARE_IF_LOADED if segments.starts_loaded else _FULL_SHARE_IF_RESTED
    if_full = np.exp(-(((1 - SOC_KNOTS) / _FULL_SOC_STD) ** 2) / 2)
    if_used = SOC_KNOTS + _LOW_START_SOC
    full_part = full_share * if_full * widths / (if_full @ widths)
    used_part = (1 - full_share) * if_used * widths / (if_used @ widths)
    return np.asarray(full_part + used_part)


class Prior:
    """The prior for one discharge, on a grid of starting SoCs and capacities. Its weights are not normalised.

    `vehicles` holds the result of `vehicle_shares`. The starts are the knots of the SoC, and the capacities are in the
    attribute `capacities_ah`.
    """

    def __init__(self, segments: Segments, vehicles: Sequence[float], stated: StatedCapacity | None = None) -> None:
        if not segments.has_current:
            stated = None  # A guessed load is not in true amperes, so it cannot be compared with a true capacity.
        drawn_ah = float(np.ptp(segments.drawn_ah))
        load_a = max(segments.load_a, _LEAST_LOAD_A)
        log_capacities = _log_capacity_grid(drawn_ah, load_a, stated)
        self.capacities_ah = np.exp(log_capacities)
        self._vehicles = np.array(vehicles)

        # These weights have the shape (vehicles, capacities).
        self._by_vehicle = np.tile(np.gradient(log_capacities), (len(VEHICLES), 1))
        if segments.load_a:
            self._by_vehicle *= _load_densities(load_a, log_capacities)
        if stated:
            if_right = _t_density(log_capacities - math.log(stated.capacity_ah) - _STATED_LOG_MEAN, _STATED_LOG_STD)
            self._by_vehicle *= stated.trust * if_right + (1 - stated.trust) / _LOG_RANGE

        # These have the shape (starts, capacities). Most logs use up much of the charge with which they start, and most
        # charges fill much of the room that there is.
        reach = 1 - SOC_KNOTS if segments.is_charge else SOC_KNOTS
        used_share = np.minimum(drawn_ah / self.capacities_ah / np.maximum(reach[:, None], _LOW_START_SOC), 1)
        by_length = (1 - _FRAGMENT_SHARE) * used_share + _FRAGMENT_SHARE / _LOG_RANGE
        self._by_start = _start_shares(segments)[:, None] * by_length

    @property
    def total(self) -> float:
        """The sum of the weights over the grid, and over all cell counts and chemistries."""
        return float(self._by_start.sum(axis=0) @ (self._vehicles @ self._by_vehicle))

    def weights_for(self, model: GaugeModel) -> Floats:
        """Return the weights for the model's cell count and chemistry, with the shape (starts, capacities)."""
        shares = self._vehicles * [_pack_type_share(name, vehicle, model) for name, vehicle in VEHICLES.items()]
        return np.asarray(self._by_start * (shares @ self._by_vehicle))
