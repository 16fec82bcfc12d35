"""Settles which pack a log is of: its cell count and capacity, from the user, the log or its voltage."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from cellgauge._arrays import rough_quantile
from cellgauge.data.cells import fits, infer_cells, misfit, top_voltage_v
from cellgauge.data.chemistry import get_chemistry
from cellgauge.data.log import Log
from cellgauge.errors import CellgaugeError
from cellgauge.model.gauge import GaugeModel, chemistry_model
from cellgauge.serving.capacity import CapacityFit, fit_capacity
from cellgauge.serving.health import model_features

_UNKNOWN_LOG_STD = 0.7
_LONG_LOG_S, _LEAST_DRAWN = 600.0, 0.25  # so long a log usually draws this share or more
_LEAST_TOP_SOC = 0.03


@dataclass(frozen=True, kw_only=True)
class PackOptions:
    """What the user says about the packs. It outranks the log, which outranks the model."""

    cells: int | None = None
    capacity_ah: float | None = None
    soh: float | None = None


@lru_cache(maxsize=8)
def _typical(chemistry: str) -> GaugeModel:
    return chemistry_model(chemistry, cells=1, capacity_ah=1.0)


def implied_capacity(model: GaugeModel, log: Log) -> CapacityFit:
    """With no capacity to go by: a wide prior about what a typical load would mean."""
    sizes_a = np.abs(log.current_a)
    load_a = float(sizes_a @ sizes_a / (sizes_a.sum() + 1e-12))
    drawn_ah, capacity_ah = float(np.ptp(log.counted_ah())), load_a / model.duty.load_c
    if log.duration_s > _LONG_LOG_S:
        capacity_ah = min(capacity_ah, drawn_ah / _LEAST_DRAWN)
    capacity_ah = max(capacity_ah, 1.2 * drawn_ah, 0.05)
    sized = model.for_pack(capacity_ah=capacity_ah, soh=1.0)
    return fit_capacity(sized, model_features(sized, log).rows, _UNKNOWN_LOG_STD)


def _cells(model: GaugeModel, is_trained: bool, log: Log, stated: int | None) -> int:
    chemistry, top_v = get_chemistry(model.chemistry), top_voltage_v(log)
    if stated:
        if not fits(top_v, stated, chemistry):
            raise misfit(top_v, stated, chemistry)
        return stated
    if not is_trained or log.cells:
        return infer_cells(log, chemistry)
    # Under load the voltage sags, so a trained model's own count gets the benefit of the doubt.
    loaded = rough_quantile(log.current_a, 0.1) > 0.2 * model.duty.load_c * model.capacity_ah
    if fits(top_v, model.cells, chemistry) and (loaded or top_v / model.cells > chemistry.ocv_v(_LEAST_TOP_SOC) - 0.15):
        return model.cells
    if any(fits(top_v * factor, model.cells, chemistry) for factor in (10, 100, 1000, 0.1)):
        raise misfit(top_v, model.cells, chemistry)
    return infer_cells(log, chemistry)


def fitted_to_log(source: GaugeModel | str, log: Log, options: PackOptions) -> tuple[GaugeModel, list[str], bool]:
    """A model or a chemistry, sized for this log's pack; what was assumed; and whether the capacity is a guess."""
    model = _typical(source) if isinstance(source, str) else source
    is_trained, told = not isinstance(source, str), []
    cells = _cells(model, is_trained, log, options.cells)
    # A log's capacity setting is often stale, so it replaces a model's only for a plainly different pack.
    logged_ah = log.capacity_ah
    if is_trained and logged_ah and cells == model.cells and 0.8 < logged_ah / model.capacity_ah < 1.25:
        logged_ah = None
    capacity_ah = (
        options.capacity_ah or logged_ah or (model.capacity_ah if is_trained and cells == model.cells else None)
    )
    sized = model.for_pack(cells=cells, capacity_ah=capacity_ah, soh=options.soh)
    if is_trained and ((cells != model.cells and not options.cells) or (logged_ah and not options.capacity_ah)):
        told.append(f"the model is of {model.cells} cells and {model.capacity_ah:g} Ah, and was scaled to this pack")
    if is_trained and capacity_ah is None and options.cells:
        return sized, told, False
    if capacity_ah is not None:
        return sized, told, False
    if not np.abs(log.current_a).max() > 0:
        raise CellgaugeError("the current is zero throughout, and no capacity is known. Give --capacity-ah.")
    fit = implied_capacity(sized, log)
    told.append(
        f"no capacity is known; estimated {fit.capacity_ah:.3g} Ah (±{100 * fit.relative_std:.0f} %) "
        "from the whole log. Give --capacity-ah if you know it"
    )
    noise = sized.noise._replace(current_gain=max(sized.noise.current_gain, fit.relative_std))
    return replace(sized, capacity_ah=fit.capacity_ah, soh=1.0, noise=noise), told, True
