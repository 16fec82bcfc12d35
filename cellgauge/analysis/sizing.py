"""Decides which pack a log is scored as, and sizes a model for that pack.

The cell count and the capacity come from the user, the log, the model, or else the posterior.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cellgauge.analysis.identify import PackOptions, Source, candidates_of, models_of, possible_packs
from cellgauge.analysis.posterior import Candidate, weights_of
from cellgauge.data.cells import AmbiguousCellsError, check_no_dead_cell, top_voltage_v
from cellgauge.data.chemistry import AUTO, CHEMISTRIES, Chemistry
from cellgauge.data.log import Log
from cellgauge.errors import CellgaugeError
from cellgauge.findings.analysis import (
    CapacityGuessed,
    CellCountInDoubt,
    ChemistryInDoubt,
    ModelCapacityKept,
    ModelScaled,
    possible_counts_text,
)
from cellgauge.findings.base import Finding
from cellgauge.findings.wording import OWN_CURVE_ADVICE
from cellgauge.gauge.replay import LogFeatures
from cellgauge.model.gauge import GaugeModel

# While a candidate has this probability, the band of the SoC covers it, and the SoC itself is no fuller than it says.
LIKELY = 0.15
VAGUE_CAPACITY = 0.18  # An estimated capacity with a larger relative deviation is not worth telling the user.
LIKE_CAPACITY = 1.25  # A log's setting is often stale, so within this factor of it the model's capacity stands.

# The likeliest cell count needs one of these probabilities.
_UNDOUBTED_COUNT = 0.97  # It is used without a warning.
_SURE_COUNT = 0.9  # It is used with a warning.
_SURE_EMPTIER_COUNT = 0.7  # This is enough if the count also leaves the pack emptiest, which is the safe side.
_NAMED_COUNT_SHARE = 0.25  # Another count is named if it has this share of the runner-up's probability.

_LIKE_SOC = 0.05  # Chemistries whose SoCs agree this well count as one answer.
_LEAST_CAPACITY_STD = 0.065  # No estimate of the capacity is surer than this share.
# A trained model's own cell count needs no test if it puts the top voltage between the OCV at `_OWN_COUNT_LOWEST_SOC`
# and `_OWN_COUNT_EXCESS_V` above full.
_OWN_COUNT_LOWEST_SOC = 0.3
_OWN_COUNT_EXCESS_V = 0.06
_NO_CURVE_MISFIT = 10.0  # If every candidate fits worse than this, the cell is of no known kind.
_CUTOFFS_V = {name: chemistry.cutoff_v for name, chemistry in CHEMISTRIES.items()}


@dataclass(frozen=True)
class Sizing:
    """A model that has been sized for a log's pack."""

    model: GaugeModel
    notes: tuple[Finding, ...] = ()  # what had to be assumed
    capacity_is_guess: bool = False  # Neither the user, the log nor the model states the capacity.
    rivals: tuple[GaugeModel, ...] = ()  # the other chemistries that remain likely, if the user named none


def _likeliest_count(log: Log, candidates: Sequence[Candidate]) -> tuple[int, tuple[Finding, ...]]:
    """Return the likeliest cell count, with a finding if some doubt remains.

    A wrong count puts the SoC off by tens of points. If the doubt is large, raise `AmbiguousCellsError`, which asks the
    user for the count.
    """
    weights: dict[int, float] = defaultdict(float)
    weighted_end_socs: dict[int, float] = defaultdict(float)
    for weight, candidate in zip(weights_of(candidates).tolist(), candidates, strict=True):
        weights[candidate.cells] += weight
        weighted_end_socs[candidate.cells] += weight * candidate.end_soc
    best, *others = sorted(weights, key=lambda cells: -weights[cells])
    if weights[best] >= _UNDOUBTED_COUNT:
        return best, ()

    rivals = [cells for cells in others if weights[cells] > _NAMED_COUNT_SHARE * weights[others[0]]]
    counts = tuple(sorted([best, *rivals]))
    end_socs = {cells: weighted_end_socs[cells] / weights[cells] for cells in counts}
    is_emptiest = all(end_socs[best] < end_socs[cells] for cells in rivals)
    top_v = top_voltage_v(log)
    if weights[best] >= (_SURE_EMPTIER_COUNT if is_emptiest else _SURE_COUNT):
        return best, (CellCountInDoubt(top_v, counts, best),)

    message = f"{possible_counts_text(top_v, counts)}. Say which with --cells."
    if min(candidate.misfit for candidate in candidates) > _NO_CURVE_MISFIT:
        message += f" No known curve fits it. {OWN_CURVE_ADVICE}."
    raise AmbiguousCellsError(message)


def _adds_nothing_to(candidate: Candidate, likelier: Candidate) -> bool:
    """Return whether a candidate gives about the same SoCs as a likelier one, and would not cut off sooner."""
    soc_difference = max(abs(candidate.start_soc - likelier.start_soc), abs(candidate.end_soc - likelier.end_soc))
    cuts_off_sooner = _CUTOFFS_V.get(candidate.chemistry, 0) > _CUTOFFS_V.get(likelier.chemistry, 0)
    return soc_difference < _LIKE_SOC and not cuts_off_sooner


def likely_candidates(candidates: Sequence[Candidate]) -> list[Candidate]:
    """Return the likely candidates that give different answers, starting with the one that ends emptiest.

    The likeliest candidate comes first unless another ends clearly emptier.
    """
    weights = weights_of(candidates)
    least_weight = min(LIKELY, weights.max())
    distinct: list[Candidate] = []
    for index in np.argsort(-weights, kind="stable"):
        candidate = candidates[index]
        if weights[index] >= least_weight and not any(_adds_nothing_to(candidate, other) for other in distinct):
            distinct.append(candidate)
    return sorted(distinct, key=lambda candidate: candidate.end_soc - _LIKE_SOC * (candidate is distinct[0]))


def _evident_count(source: Source, features: LogFeatures, options: PackOptions) -> int | None:
    """Return the cell count if it can be told without a fit, and otherwise None."""
    if isinstance(source, GaugeModel) and not (options.cells or features.log.cells):
        cell_v = top_voltage_v(features.log) / source.cells
        chemistry = source.known
        if chemistry.ocv_v(_OWN_COUNT_LOWEST_SOC) < cell_v < chemistry.charge_limit_v + _OWN_COUNT_EXCESS_V:
            return source.cells
    counts = {pack.cells for pack in possible_packs(source, features, options)}
    return counts.pop() if len(counts) == 1 else None


def count_cells(log: Log, source: Source = AUTO) -> int:
    """Return the number of cells in series. Raise `AmbiguousCellsError` if the log leaves it open."""
    features = LogFeatures(log)
    options = PackOptions()
    cells = _evident_count(source, features, options)
    if not cells:
        cells, _ = _likeliest_count(log, candidates_of(source, features, options))
    return cells


def stated_capacity_ah(source: Source, log: Log, options: PackOptions, cells: int | None) -> float | None:
    """Return the capacity that the user, the log or the model states, or None if none of them knows it."""
    if options.capacity_ah or not isinstance(source, GaugeModel):
        return options.capacity_ah or log.capacity_ah
    if cells != source.cells:
        return log.capacity_ah or (source.capacity_ah if options.cells else None)
    if log.capacity_ah and not 1 / LIKE_CAPACITY < log.capacity_ah / source.capacity_ah < LIKE_CAPACITY:
        return log.capacity_ah
    return source.capacity_ah


def _scaling_notes(model: GaugeModel, sized: GaugeModel, options: PackOptions) -> tuple[Finding, ...]:
    """Return a finding if the model was sized in a way that the user did not ask for."""
    has_other_cells = sized.cells != model.cells
    has_other_capacity = sized.capacity_ah != model.capacity_ah
    if (has_other_cells and not options.cells) or (has_other_capacity and not options.capacity_ah):
        return (ModelScaled(model.cells, model.capacity_ah),)
    if has_other_cells and not options.capacity_ah:
        return (ModelCapacityKept(model.cells, model.capacity_ah),)
    return ()


def capacity_std(candidate: Candidate) -> float:
    """Return the relative standard deviation of a candidate's capacity, including the errors that no fit can see."""
    return math.hypot(candidate.capacity_log_std, _LEAST_CAPACITY_STD)


def _with_guessed_capacity(model: GaugeModel, candidate: Candidate) -> GaugeModel:
    """Give a model the candidate's capacity. Its uncertainty is treated as an error of the current's gain."""
    noise = model.noise._replace(current_gain=max(model.noise.current_gain, capacity_std(candidate)))
    return replace(model, capacity_ah=candidate.capacity_ah, soh=1.0, noise=noise)


def _capacity_note(candidate: Candidate) -> Finding:
    relative_std = capacity_std(candidate)
    return CapacityGuessed(candidate.capacity_ah, relative_std if relative_std <= VAGUE_CAPACITY else None)


def size_for_log(
    source: Source, features: LogFeatures, options: PackOptions, candidates: Sequence[Candidate] = ()
) -> Sizing:
    """Return the source's model, sized for the log's pack.

    Pass the log's `candidates` if they have been worked out already. Raise `CellgaugeError` if the pack has a dead
    cell, if no pack fits the log, or if the user must state the cell count or the capacity.
    """
    log = features.log
    check_no_dead_cell(log)
    cells = _evident_count(source, features, options)
    notes: tuple[Finding, ...] = ()
    likely: list[Candidate] = []
    # The voltage alone tells shares and times whatever the pack's size, so only a log with a current needs a capacity.
    if source == AUTO or not cells or (log.has_current and not stated_capacity_ah(source, log, options, cells)):
        candidates = candidates or candidates_of(source, features, options)
        if not cells:
            cells, notes = _likeliest_count(log, candidates)
        likely = likely_candidates([candidate for candidate in candidates if candidate.cells == cells])

    capacity_ah = stated_capacity_ah(source, log, options, cells)
    sources: list[Source] = [candidate.chemistry for candidate in likely] if source == AUTO else [source]
    models = [
        model.for_pack(cells=cells, capacity_ah=capacity_ah, soh=options.soh, cutoff_v=options.cutoff_v)
        for likely_source in sources
        for model in models_of(likely_source)
    ]
    if isinstance(source, GaugeModel):
        notes = _scaling_notes(source, models[0], options) + notes
    if log.has_current and not capacity_ah:
        if not np.abs(log.current_a).max() > 0:
            raise CellgaugeError("the current is zero throughout, and no capacity is known. Give --capacity-ah.")
        models = list(map(_with_guessed_capacity, models, likely))
        notes += (_capacity_note(likely[0]),)
    if len(models) > 1:
        notes += (ChemistryInDoubt(tuple(model.chemistry for model in models)),)
    return Sizing(models[0], notes, capacity_is_guess=not capacity_ah, rivals=tuple(models[1:]))


def chemistry_of(logs: Sequence[Log], options: PackOptions) -> Chemistry:
    """Return the chemistry of logs that are all of one kind of pack.

    Each log has one vote, so that a single failed pack cannot decide. Raise `CellgaugeError` if no log fits any pack.
    """
    votes = dict.fromkeys(CHEMISTRIES, 0.0)
    refusal = CellgaugeError("there is no log to tell the chemistry from.")
    for log in logs:
        try:
            candidates = candidates_of(AUTO, LogFeatures(log), options)
        except CellgaugeError as error:
            refusal = CellgaugeError(f"{log.name}: {error}")
            continue
        for candidate, weight in zip(candidates, weights_of(candidates), strict=True):
            votes[candidate.chemistry] += weight
    if not any(votes.values()):
        raise refusal
    return CHEMISTRIES[max(votes, key=lambda name: votes[name])]
