"""Finds the packs that a log could be of, and how likely each one is."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np

from cellgauge.analysis.lead_acid import lead_acid_packs
from cellgauge.analysis.posterior import Candidate, fit_candidate, weights_of
from cellgauge.analysis.prior import Prior, StatedCapacity, counted_capacity_ah, vehicle_shares
from cellgauge.analysis.segments import Segments, segments_of
from cellgauge.analysis.stretch import stretch_of
from cellgauge.data.cells import WRONG_SCALES, misfit, possible_counts, top_voltage_v
from cellgauge.data.chemistry import AUTO, CHEMISTRIES, Chemistry, get_chemistry, highest_cutoff_v
from cellgauge.data.log import Log
from cellgauge.errors import CellgaugeError
from cellgauge.features.row import HELD
from cellgauge.findings.wording import OWN_CURVE_ADVICE
from cellgauge.gauge.replay import LogFeatures
from cellgauge.model.builtin import builtin_model
from cellgauge.model.gauge import MOST_CELLS, GaugeModel
from cellgauge.model.vehicles import VEHICLES

# A source is what a log is scored with. A string is the name of a chemistry, or AUTO.
Source: TypeAlias = GaugeModel | Chemistry | str

# A capacity is about right with these probabilities, depending on where it comes from.
_TRUST_IN_USER = 0.97
_TRUST_IN_LOGGED_SETTING = 0.9
_TRUST_IN_AUTOPILOT_PERCENTAGE = 0.7

_LOWEST_CELL_V = 1.5  # Even a titanate cell has more, so a lower voltage is more likely scaled wrongly.
_USUAL_COUNTS = {count for vehicle in VEHICLES.values() for count in vehicle.counts}
_RARE_COUNTS_TRIED = 3  # A rare count is tried only if it is among this many that leave the pack fullest.
_RARE_COUNTS_SHARE = 0.25  # In a long string one cell more changes little, so this share of its count is tried.
_FULL_EXCESS_V = 0.06  # A full cell may read this far above its charge limit.
# If nobody states a capacity, the features are computed for the capacity at which the load would be the usual one.
_USUAL_LOAD_C = 3.0
_LIGHTEST_LOAD_C = 0.05  # The clock is then judged for this load, which is that of a laboratory's slowest discharge.
_SMALLEST_AH = 0.05
_POOR_MISFIT = 2.5  # Most real cells fit better than this.
_BAD_CURRENT_SHARE = 0.01  # This share of the logs has a wrong current.
_SHORTEST_LEAD_ACID_S = 600.0  # A shorter log shows too little of the curve to be refused for it.
# `auto` refuses a log that is of a lead-acid battery with this probability. It is under a half, because a lithium
# model would be far too hopeful for such a battery, while a refusal only costs the user the chemistry's name.
_LEAD_ACID_WEIGHT = 1 / 3
_OWN_COUNT_ODDS = 100.0  # A trained model is mostly given logs of packs with its own cell count.


@dataclass(frozen=True, kw_only=True)
class PackOptions:
    """What the user says about the packs. It outranks what the log says, which outranks the model."""

    cells: int | None = None
    capacity_ah: float | None = None
    soh: float | None = None
    cutoff_v: float | None = None


def name_of(source: Source) -> str:
    """Return the name by which the user knows a model or a chemistry."""
    return source if isinstance(source, str) else source.name


def models_of(source: Source) -> list[GaugeModel]:
    """Return the models that a source stands for. AUTO stands for the built-in model of every chemistry."""
    if isinstance(source, GaugeModel):
        return [source]
    if source == AUTO:
        return [builtin_model(chemistry) for chemistry in CHEMISTRIES.values()]
    return [builtin_model(get_chemistry(source))]


class Evidence:
    """What one stretch of a log, usually its deepest discharge, shows about its pack.

    `model` only sets the size of pack for which the features are computed, so it need not be the right one. If its
    capacity is a placeholder, `largest_ah` is the most that the pack may hold. The attribute `span` holds the ticks of
    the discharge, and `rows` holds their features.
    """

    def __init__(
        self, features: LogFeatures, model: GaugeModel, stated_ah: float | None, largest_ah: float | None = None
    ) -> None:
        self.log = features.log
        self.model = model
        self._stated_ah = stated_ah
        self.span, self.rows = stretch_of(features.of(model, largest_ah).rows)

    @cached_property
    def segments(self) -> Segments:
        """The discharge, reduced to a few dozen means."""
        return segments_of(self.rows, self.model.cells, self.model.capacity_ah)

    @cached_property
    def vehicles(self) -> list[float]:
        """The probability of each kind of vehicle."""
        return vehicle_shares(self.log, self.segments)

    @cached_property
    def prior(self) -> Prior:
        """The prior over the pack, given any capacity that the user, the log or the autopilot states."""
        return Prior(self.segments, self.vehicles, self._stated_capacity())

    def _stated_capacity(self) -> StatedCapacity | None:
        if self._stated_ah:
            trust = _TRUST_IN_LOGGED_SETTING if self._stated_ah == self.log.capacity_ah else _TRUST_IN_USER
            return StatedCapacity(self._stated_ah, trust)
        counted_ah = counted_capacity_ah(self.log)
        return StatedCapacity(counted_ah, _TRUST_IN_AUTOPILOT_PERCENTAGE) if counted_ah else None


def _looks_wrongly_scaled(model: GaugeModel, top_v: float) -> bool:
    """Return whether the voltage would suit the model's own cell count if it were scaled by a power of ten."""
    return any(model.cells in possible_counts(top_v * factor, model.known) for factor in WRONG_SCALES)


def _counts_to_try(model: GaugeModel, top_v: float, stated_cells: int | None) -> list[int]:
    """Return the cell counts that the voltage allows for the model's chemistry, without most of the rare ones."""
    allowed = [count for count in possible_counts(top_v, model.known)[:MOST_CELLS] if count <= MOST_CELLS]
    if stated_cells:
        return [stated_cells] if stated_cells in allowed else []
    fullest = allowed[: max(_RARE_COUNTS_TRIED, int(_RARE_COUNTS_SHARE * min(allowed, default=0)))]
    return [count for count in allowed if count in _USUAL_COUNTS or count in fullest or count == model.cells]


def possible_packs(source: Source, features: LogFeatures, options: PackOptions) -> list[GaugeModel]:
    """Return each of the source's models with each cell count that is worth trying on this log.

    Raise `CellgaugeError` if no pack can have the log's voltage, or if the voltage looks wrongly scaled.
    """
    top_v = top_voltage_v(features.log)
    stated_cells = options.cells or features.log.cells
    models = models_of(source)
    packs = [
        replace(model, cells=count)
        for model in models
        if (options.cutoff_v or 0) <= highest_cutoff_v(model.known)
        for count in _counts_to_try(model, top_v, stated_cells)
    ]
    is_scaled = isinstance(source, GaugeModel) and not stated_cells and _looks_wrongly_scaled(source, top_v)
    if packs and not is_scaled:
        return packs
    cell_v = top_v / (stated_cells or 1)
    if source == AUTO and _LOWEST_CELL_V < cell_v < CHEMISTRIES["lfp"].curve_v[1]:
        raise CellgaugeError(f"{cell_v:.2f} V a cell fits no known chemistry. {OWN_CURVE_ADVICE}.")
    own_cells = source.cells if isinstance(source, GaugeModel) else None
    raise misfit(top_v, stated_cells or own_cells, models[0].known)


def _allowing_for_wrong_current(
    evidence: Evidence, packs: list[GaugeModel], candidates: list[Candidate]
) -> list[Candidate]:
    """Add to each candidate the evidence that it has if the current is wrong and only the voltage counts."""
    rows = evidence.rows.copy()
    rows[:, HELD] = np.inf  # This marks the current as missing.
    segments = segments_of(rows, evidence.model.cells, evidence.model.capacity_ah, evidence.segments.first_ticks)
    prior = Prior(segments, evidence.vehicles)
    log_weight = math.log(_BAD_CURRENT_SHARE * evidence.prior.total / prior.total)
    if_wrong = [fit_candidate(pack, segments, prior).log_evidence + log_weight for pack in packs]
    if_right = [candidate.log_evidence for candidate in candidates]
    totals = np.logaddexp(if_right, if_wrong).tolist()
    return [candidate._replace(log_evidence=total) for candidate, total in zip(candidates, totals, strict=True)]


def _as_lihv_if_overcharged(pack: GaugeModel, top_v: float) -> GaugeModel:
    """Return a LiHV pack in place of a LiPo pack that would be above its charge limit.

    Pilots call a LiHV pack a LiPo too, and that must not lead to a wrong cell count.
    """
    if pack.chemistry == "lipo" and top_v / pack.cells > pack.known.charge_limit_v + _FULL_EXCESS_V:
        return replace(models_of("lihv")[0], cells=pack.cells)
    return pack


def _check_not_lead_acid(evidence: Evidence, candidates: list[Candidate], top_v: float, cells: int | None) -> None:
    """Raise `CellgaugeError` if a lead-acid battery explains the log about as well as all the candidates."""
    packs = [pack for pack in lead_acid_packs(top_v) if cells in (None, pack.cells)]
    rivals = [fit_candidate(pack, evidence.segments, evidence.prior) for pack in packs]
    best = max(rivals, key=lambda rival: rival.log_evidence, default=None)
    if best and best.misfit < _POOR_MISFIT and weights_of([best, *candidates])[0] > _LEAD_ACID_WEIGHT:
        raise CellgaugeError(
            f"it may be a {2 * best.cells} V lead-acid battery of {best.cells} cells, for which no curve is built "
            f"in. {OWN_CURVE_ADVICE}. If it is a lithium pack, name its chemistry."
        )


def working_load_a(log: Log) -> float:
    """Return the mean current, weighted by the charge that each sample draws, so that rests do not count."""
    sizes_a = np.abs(log.current_a)
    return float(sizes_a @ sizes_a / (sizes_a.sum() + 1e-12))


def candidates_of(source: Source, features: LogFeatures, options: PackOptions) -> list[Candidate]:
    """Return a candidate, with its evidence, for each of the `possible_packs`.

    For AUTO, raise `CellgaugeError` if the log may well be of a lead-acid battery.
    """
    log = features.log
    packs = possible_packs(source, features, options)
    top_v = top_voltage_v(log)
    stated_ah = options.capacity_ah or log.capacity_ah
    provisional_ah = stated_ah or max(working_load_a(log) / _USUAL_LOAD_C, _SMALLEST_AH)
    within_limit = (pack for pack in packs if top_v / pack.cells < pack.known.charge_limit_v + _FULL_EXCESS_V)
    provisional_pack = replace(next(within_limit, packs[0]), capacity_ah=provisional_ah)
    largest_ah = None if stated_ah else provisional_ah * _USUAL_LOAD_C / _LIGHTEST_LOAD_C
    evidence = Evidence(features, provisional_pack, stated_ah, largest_ah)

    if source != AUTO:
        packs = [_as_lihv_if_overcharged(pack, top_v) for pack in packs]
    candidates = [fit_candidate(pack, evidence.segments, evidence.prior) for pack in packs]
    if log.has_current and min(candidate.misfit for candidate in candidates) > _POOR_MISFIT:
        candidates = _allowing_for_wrong_current(evidence, packs, candidates)
    if source == AUTO and log.duration_s >= _SHORTEST_LEAD_ACID_S:
        _check_not_lead_acid(evidence, candidates, top_v, options.cells or log.cells)
    own_cells = source.cells if isinstance(source, GaugeModel) else None
    own_log_odds = math.log(_OWN_COUNT_ODDS)
    return [
        candidate._replace(log_evidence=candidate.log_evidence + own_log_odds * (candidate.cells == own_cells))
        for candidate in candidates
    ]
