"""Settles which pack a log is of: its cell count and capacity, from the user, the log or its voltage."""

import math
from dataclasses import dataclass, replace

import numpy as np

from cellgauge._arrays import rough_quantile
from cellgauge.analysis.capacity import CapacityFit, fit_capacity
from cellgauge.data.cells import RARE_COUNTS, AmbiguousCellsError, fits, flat_counts, infer_cells, misfit, top_voltage_v
from cellgauge.data.chemistry import Chemistry
from cellgauge.data.log import Log
from cellgauge.errors import CellgaugeError
from cellgauge.gauge.replay import LogFeatures
from cellgauge.model.builtin import builtin_model
from cellgauge.model.gauge import GaugeModel

_UNKNOWN_LOG_STD = 0.7  # a factor of two either way
_LONG_LOG_S, _LEAST_DRAWN = 600.0, 0.25  # so long a log usually draws this share or more
_UNRESTED_STD = 0.12  # with neither a rest nor a rating, a large sag passes for a small pack
_DRAWN_HEADROOM = 1.2  # few logs draw all that a pack holds
_SMALLEST_AH = 0.05  # that of the smallest drone
_LOADED_QUANTILE, _LOADED_SHARE = 0.1, 0.2  # a log whose lower currents pass this share of the usual load has no rest
_LEAST_TOP_SOC, _RECOVERY_V = 0.03, 0.15  # nobody logs a pack that rests below this SoC, less what it may yet recover
_WRONG_SCALES = (10, 100, 1000, 0.1)
_MOST_FROM_FLAT = 0.2  # a log that draws more is no flat pack's
_LIKE_MISFIT = 1.0  # fits this close cannot be told apart
_FLAT_MISFIT = 1.4  # what the fit charges for lying near empty at all
_LEAST_LIKELY_SOC = 0.025  # few packs are plugged in flatter
_NO_FIT = 20.0  # a misfit that no real pack of the right size has shown
VAGUE_CAPACITY = 0.18  # beyond this deviation, estimates have been off by several times
LIKE_CAPACITY = 1.25  # a log's setting is often stale, so within this factor the model's capacity stands


@dataclass(frozen=True, kw_only=True)
class PackOptions:
    """What the user says about the packs. It outranks the log, which outranks the model."""

    cells: int | None = None
    capacity_ah: float | None = None
    soh: float | None = None
    cutoff_v: float | None = None


@dataclass(frozen=True)
class Sizing:
    model: GaugeModel
    notes: tuple[str, ...] = ()  # what was assumed
    capacity_is_guess: bool = False
    rivals: tuple[GaugeModel, ...] = ()  # the other chemistries that the voltage allows, where none was named


def _capacity_for_load_ah(model: GaugeModel, log: Log) -> float:
    sizes_a = np.abs(log.current_a)
    return max(float(sizes_a @ sizes_a / (sizes_a.sum() + 1e-12)) / model.duty.load_c, _SMALLEST_AH)


def typical_fit(model: GaugeModel, features: LogFeatures, chemistry: Chemistry) -> CapacityFit:
    """Of that chemistry's curve, for a pack of the model's size."""
    typical = builtin_model(chemistry).for_pack(cells=model.cells, capacity_ah=model.capacity_ah, soh=model.soh)
    return fit_capacity(typical, features.of(typical).rows)


def _has_no_rest(model: GaugeModel, log: Log) -> bool:
    usual_a = model.duty.load_c * model.capacity_ah
    return bool(min(log.current_a[0], rough_quantile(log.current_a, _LOADED_QUANTILE)) > _LOADED_SHARE * usual_a)


def implied_capacity(model: GaugeModel, features: LogFeatures) -> CapacityFit:
    """With no capacity to go by: a wide prior about what a typical load would mean."""
    log = features.log
    drawn_ah, capacity_ah = float(np.ptp(log.counted_ah())), _capacity_for_load_ah(model, log)
    if log.duration_s > _LONG_LOG_S:
        capacity_ah = min(capacity_ah, drawn_ah / _LEAST_DRAWN)
    capacity_ah = max(capacity_ah, _DRAWN_HEADROOM * drawn_ah, _SMALLEST_AH)
    sized = model.for_pack(capacity_ah=capacity_ah, soh=1.0)
    fit = fit_capacity(sized, features.of(sized).rows, _UNKNOWN_LOG_STD)
    return fit._replace(relative_std=math.hypot(fit.relative_std, _UNRESTED_STD)) if _has_no_rest(sized, log) else fit


def _checked_cells(log: Log, cells: int, chemistry: Chemistry) -> int:
    if not fits(top_v := top_voltage_v(log), cells, chemistry):
        raise misfit(top_v, cells, chemistry)
    return cells


def _cells_for_model(model: GaugeModel, log: Log) -> int:
    """Under load the voltage sags, so the model's own count gets the benefit of the doubt."""
    chemistry, top_v = model.known, top_voltage_v(log)
    usual_a = model.duty.load_c * model.capacity_ah
    is_loaded = rough_quantile(log.current_a, _LOADED_QUANTILE) > _LOADED_SHARE * usual_a
    is_charged = top_v / model.cells > chemistry.ocv_v(_LEAST_TOP_SOC) - _RECOVERY_V
    if fits(top_v, model.cells, chemistry) and (is_loaded or is_charged):
        return model.cells
    if any(fits(top_v * factor, model.cells, chemistry) for factor in _WRONG_SCALES):
        raise misfit(top_v, model.cells, chemistry)
    return infer_cells(log, chemistry)


def _cells(source: GaugeModel | Chemistry, log: Log, options: PackOptions) -> int:
    chemistry = source if isinstance(source, Chemistry) else source.known
    if options.cells:
        return _checked_cells(log, options.cells, chemistry)
    if isinstance(source, Chemistry) or log.cells:
        return infer_cells(log, chemistry)
    return _cells_for_model(source, log)


def _capacity_ah(source: GaugeModel | Chemistry, log: Log, options: PackOptions, cells: int) -> float | None:
    """None if nobody knows it."""
    if options.capacity_ah or isinstance(source, Chemistry):
        return options.capacity_ah or log.capacity_ah
    if cells != source.cells:
        return log.capacity_ah or (source.capacity_ah if options.cells else None)
    if log.capacity_ah and not 1 / LIKE_CAPACITY < log.capacity_ah / source.capacity_ah < LIKE_CAPACITY:
        return log.capacity_ah
    return source.capacity_ah


def _scaling_notes(model: GaugeModel, sized: GaugeModel, options: PackOptions) -> tuple[str, ...]:
    """Tells of a change of size that the user did not ask for."""
    about = f"the model is of {model.cells} cells and {model.capacity_ah:g} Ah"
    other_cells, other_capacity = sized.cells != model.cells, sized.capacity_ah != model.capacity_ah
    if (other_cells and not options.cells) or (other_capacity and not options.capacity_ah):
        return (f"{about}, and was scaled to this pack",)
    if other_cells and not options.capacity_ah:
        return (f"{about}, and its capacity was kept. Give --capacity-ah if this pack's differs",)
    return ()


def _with_guessed_capacity(model: GaugeModel, features: LogFeatures, notes: tuple[str, ...]) -> Sizing:
    if not features.log.has_current:  # the voltage alone tells shares and times, whatever the size
        return Sizing(model, notes, capacity_is_guess=True)
    if not np.abs(features.log.current_a).max() > 0:
        raise CellgaugeError("the current is zero throughout, and no capacity is known. Give --capacity-ah.")
    fit = implied_capacity(model, features)
    if fit.relative_std > VAGUE_CAPACITY:
        found = f", and the log cannot tell it; took {fit.capacity_ah:.3g} Ah"
    else:
        found = f"; estimated {fit.capacity_ah:.3g} Ah (±{196 * fit.relative_std:.0f} %) from the whole log"
    note = f"no capacity is known{found}. Give --capacity-ah if you know it"
    noise = model.noise._replace(current_gain=max(model.noise.current_gain, fit.relative_std))
    guessed = replace(model, capacity_ah=fit.capacity_ah, soh=1.0, noise=noise)
    return Sizing(guessed, (*notes, note), capacity_is_guess=True)


def _check_not_flat(model: GaugeModel, features: LogFeatures) -> tuple[str, ...]:
    """A full pack has the voltage of a larger, flat one. Asks, or warns, unless the log shows which it is."""
    counts = flat_counts(log := features.log, model.cells, chemistry := model.known)
    if not counts or (drawn_ah := np.ptp(log.counted_ah())) > _MOST_FROM_FLAT * model.capacity_ah:
        return ()
    full = typical_fit(model, features, chemistry).misfit
    flat, count = min((typical_fit(replace(model, cells=it), features, chemistry).misfit, it) for it in counts)
    if flat > min(full + _FLAT_MISFIT + _LIKE_MISFIT, _NO_FIT):
        return ()
    top_v = top_voltage_v(log)
    question = f"{top_v:.1f} V could be {model.cells} cells at {top_v / model.cells:.2f} V, or {count} flat ones"
    # Over a whole flight, a capacity that is far too large looks the same.
    is_brief = drawn_ah < _MOST_FROM_FLAT * _capacity_for_load_ah(model, log)
    is_likely = count not in RARE_COUNTS and top_v / count > chemistry.ocv_v(_LEAST_LIKELY_SOC)
    if model.cells in RARE_COUNTS or is_likely or (is_brief and full > 2 * flat + _LIKE_MISFIT):
        raise AmbiguousCellsError(f"{question}. Say which with --cells.")
    return (f"{question}; taken as {model.cells}. Give --cells to be sure",) if flat < full else ()


def size_for_log(source: GaugeModel | Chemistry, features: LogFeatures, options: PackOptions) -> Sizing:
    """A model or a chemistry, sized for this log's pack."""
    cells = _cells(source, log := features.log, options)
    capacity_ah = _capacity_ah(source, log, options, cells)
    model = builtin_model(source) if isinstance(source, Chemistry) else source
    sized = model.for_pack(cells=cells, capacity_ah=capacity_ah, soh=options.soh, cutoff_v=options.cutoff_v)
    notes = () if isinstance(source, Chemistry) else _scaling_notes(model, sized, options)
    if not (options.cells or log.cells or (model is source and cells == model.cells)):
        notes += _check_not_flat(replace(sized, capacity_ah=capacity_ah or _capacity_for_load_ah(sized, log)), features)
    return Sizing(sized, notes) if capacity_ah else _with_guessed_capacity(sized, features, notes)
