"""One posterior over a pack's cell count, chemistry, capacity and starting charge.

p(count, chemistry, capacity, start) ~ p(voltage | all four) p(start) p(stated capacities | capacity)
                                       sum over vehicles of p(vehicle) p(count, chemistry, load, duration | vehicle)
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Floats
from cellgauge.analysis.likelihood import TEMPERING, TYPICAL, Errors, surface, t_cost
from cellgauge.analysis.segments import Segments
from cellgauge.data.log import Log
from cellgauge.model.cell import SOC_KNOTS
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.vehicles import LFP_COUNTS, OTHER_COUNT, VEHICLES, Vehicle

_STEPS = np.linspace(0, 1, 26)
_LOG_SIZES = 1.7 * _STEPS + 6.5 * _STEPS**4  # over the least capacity; a log that draws most of it tells it best
_MOST_DRAWN, _MOST_LOAD_C, _LEAST_A = 1.08, 60.0, 1e-4
_ABOUT_STATED = np.linspace(-0.36, 0.24, 6)
_STATED_LOG, _STATED_LOG_STD, _LOG_RANGE = -0.04, 0.11, 8.0  # of what a pack holds over what is said of it
_FULL_SHARES, _FULL_STD = (0.55, 0.15), 0.025  # of logs that start at rest, and under load
_IDLE_SHARE, _IDLE_LOAD = 0.08, 0.03  # of logs that never leave the ground, and of the usual load that they draw
_SCRAP_SHARE = 0.25  # of logs whose length says nothing of the capacity
_AIRCRAFT_FORMATS, _AIRCRAFT_ODDS = (
    ("px4", "ardupilot", "mavlink", "blackbox", "edgetx", "airdata", "drone", "castle"),
    20,
)
_SLOW_HZ, _FAST_HZ = 0.15, 1.5  # few aircraft log more slowly, and few stores faster
_LEAST_ROUGHNESS = 0.02
_LEAST_PERCENT_SPAN, _STRAIGHT = 0.04, 0.995


class Stated(NamedTuple):
    capacity_ah: float
    trust: float  # the chance that it is about right


class Candidate(NamedTuple):
    """A count and a chemistry, with what follows if they are right."""

    cells: int
    chemistry: str
    log_prior: float
    log_evidence: float
    capacity_ah: float
    capacity_log_std: float
    start_soc: float
    end_soc: float
    misfit: float
    offset_v: float


def counted_capacity_ah(log: Log) -> float | None:
    """What the autopilot or the battery counts against, if its percentage falls evenly with the charge."""
    if log.autopilot_soc is None or not log.has_current:
        return None
    if (known := np.flatnonzero((log.autopilot_soc > 0) & (log.autopilot_soc < 1))).size < 2:
        return None
    soc, drawn_ah = log.autopilot_soc[known], log.counted_ah()[known]
    if min(np.ptp(soc), np.ptp(drawn_ah) * 1e9) < _LEAST_PERCENT_SPAN or np.corrcoef(soc, drawn_ah)[0, 1] > -_STRAIGHT:
        return None
    return float(-1 / np.polyfit(drawn_ah, soc, 1)[0])


def vehicle_shares(log: Log, segments: Segments) -> list[float]:
    """Of each kind, by the logger and by how rough the load is."""
    is_aircraft = log.format.startswith(_AIRCRAFT_FORMATS) or log.throttle is not None or not segments.has_current
    rate_hz, shares = log.rate_hz if len(log) > 1 else 1.0, []
    for name, vehicle in VEHICLES.items():
        is_unlike = rate_hz < _SLOW_HZ if vehicle.flies else is_aircraft or (name == "storage" and rate_hz > _FAST_HZ)
        share = vehicle.share / (_AIRCRAFT_ODDS if is_unlike else 1)
        if not math.isnan(segments.roughness):
            away = math.log(max(segments.roughness, _LEAST_ROUGHNESS) / vehicle.roughness)
            share *= _density(np.array(away), vehicle.roughness_log_std).item()
        shares.append(share)
    return [share / sum(shares) for share in shares]


def _density(away: Floats, std: float | Floats) -> Floats:
    return np.asarray(0.375 / std * np.exp(-t_cost(away / std)))


def _type_share(vehicle: Vehicle, model: GaugeModel) -> float:
    is_lfp_pack = model.chemistry == "lfp" and max(vehicle.counts, key=vehicle.counts.__getitem__) > 1
    counts = LFP_COUNTS if is_lfp_pack else vehicle.counts
    return vehicle.chemistries.get(model.chemistry, 0.25) * counts.get(model.cells, OTHER_COUNT)


class Prior:
    """Over the grid of one discharge."""

    def __init__(self, segments: Segments, vehicles: Sequence[float], stated: Stated | None = None) -> None:
        self._vehicles, drawn_ah = np.array(vehicles), float(np.ptp(segments.drawn_ah))
        load_a, stated = max(segments.load_a, _LEAST_A), stated if segments.has_current else None
        logs = math.log(max(drawn_ah / _MOST_DRAWN, load_a / _MOST_LOAD_C)) + _LOG_SIZES
        if stated:
            near = math.log(stated.capacity_ah) + _ABOUT_STATED
            logs = np.sort(np.r_[logs[(logs < near[0] - 0.03) | (logs > near[-1] + 0.03)], near])
        self.capacities_ah = np.exp(logs)

        medians_c, stds = np.array([(it.load_c, it.load_log_std) for it in VEHICLES.values()]).T[:, :, None]
        away = np.log(load_a / medians_c) - logs
        by_load = (1 - _IDLE_SHARE) * _density(away, stds) + _IDLE_SHARE * _density(away - np.log(_IDLE_LOAD), 2 * stds)
        self._by_vehicle = (
            by_load * np.gradient(logs) if segments.load_a else np.tile(np.gradient(logs), (len(away), 1))
        )
        if stated:
            like = _density(logs - math.log(stated.capacity_ah) - _STATED_LOG, _STATED_LOG_STD)
            self._by_vehicle *= stated.trust * like + (1 - stated.trust) / _LOG_RANGE

        full = _FULL_SHARES[segments.starts_loaded]
        near_full, widths = np.exp(-(((1 - SOC_KNOTS) / _FULL_STD) ** 2) / 2), np.gradient(SOC_KNOTS)
        by_start = sum(
            share * it * widths / (it @ widths) for share, it in ((full, near_full), (1 - full, SOC_KNOTS + 0.1))
        )
        used = np.minimum(drawn_ah / self.capacities_ah / np.maximum(SOC_KNOTS[:, None], 0.1), 1)
        self._by_start = np.asarray(by_start)[:, None] * ((1 - _SCRAP_SHARE) * used + _SCRAP_SHARE / _LOG_RANGE)

    @property
    def total(self) -> float:
        """Over all counts and chemistries."""
        return float(self._by_start.sum(axis=0) @ (self._vehicles @ self._by_vehicle))

    def of(self, model: GaugeModel) -> Floats:
        shares = self._vehicles * [_type_share(vehicle, model) for vehicle in VEHICLES.values()]
        return np.asarray(self._by_start * (shares @ self._by_vehicle))


def candidate(model: GaugeModel, segments: Segments, prior: Prior, errors: Errors = TYPICAL) -> Candidate:
    """Only the model's cell and its count matter."""
    weights, logs = prior.of(model) + 1e-300, np.log(prior.capacities_ah)
    found = surface(model, segments, errors, prior.capacities_ah, -TEMPERING * np.log(weights))
    posterior = np.exp((found.cost.min() - found.cost) / TEMPERING)
    posterior /= (total := posterior.sum())
    by_capacity, best = posterior.sum(axis=0), found.cost.argmin()
    mean, start = float(by_capacity @ logs), float(posterior.sum(axis=1) @ SOC_KNOTS)
    return Candidate(
        cells=model.cells,
        chemistry=model.chemistry,
        log_prior=math.log(weights.sum() / prior.total),
        log_evidence=float(math.log(total) - found.cost.min() / TEMPERING),
        capacity_ah=math.exp(mean),
        capacity_log_std=math.sqrt(by_capacity @ ((logs - mean) ** 2 + np.gradient(logs) ** 2 / 12)),
        start_soc=start,
        end_soc=start - float(by_capacity @ (segments.drawn_ah[-1] / prior.capacities_ah)),
        misfit=float(found.misfit.flat[best]),
        offset_v=float(found.offset_v.flat[best]),
    )


def weights_of(candidates: Sequence[Candidate]) -> Floats:
    logs = np.array([it.log_evidence for it in candidates])
    weights = np.exp(logs - logs.max())
    return np.asarray(weights / weights.sum())
