"""Learns how health shows in a partial discharge, where the training logs span several ages.

An ageing cell's curve does not shrink evenly, which misleads a fit to one curve. Resistance is no
input: it differs between packs and their leads as much as it does with age.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cellgauge._arrays import Floats
from cellgauge.gauge.capacity import fit_capacity
from cellgauge.gauge.health import voltage_falls_v
from cellgauge.gauge.running import model_features
from cellgauge.model.gauge import AgeingModel, GaugeModel
from cellgauge.training.labels import Labelled

_LEAST_LOGS, _LEAST_SPAN = 5, 0.05
_DEPTHS = np.arange(3, 17) / 20
_FIT_DEPTH = 0.55  # of a discharge, to measure the fit's error


def _law(falls_v: Floats, healths: Floats) -> list[float]:
    """Power, intercept, and the error with each log left out in turn."""
    design = np.column_stack([np.log(falls_v), np.ones(len(healths))])
    solver = np.linalg.pinv(design)
    power, intercept = solver @ np.log(healths)
    held_out = healths * (design @ [power, intercept] - np.log(healths)) / (1 - np.diag(design @ solver) + 1e-9)
    return [power, intercept, float(np.sqrt(np.mean(held_out**2)))]


def with_ageing(model: GaugeModel, examples: Sequence[Labelled]) -> GaugeModel:
    healths = np.array([example.capacity_ah for example in examples]) / model.capacity_ah
    if len(examples) < _LEAST_LOGS or np.ptp(healths) < _LEAST_SPAN:
        return model
    falls, fits = [], []
    for example in examples:
        ticks = model_features(model, example.log)
        used = example.soc[0] - example.soc[ticks.sample]
        falls.append(voltage_falls_v(model, ticks.rows, _DEPTHS))
        fits.append(fit_capacity(model, ticks.rows[: max(2, int(np.argmax(used >= _FIT_DEPTH * used.max())))]))
    # Deeper than this, the oldest packs reach their knee, and no one law holds.
    usable = (np.array(falls) > 0).all(axis=0) & (0.85 * healths.min() > _DEPTHS)
    laws = [[_DEPTHS[k], *_law(np.array(falls)[:, k], healths)] for k in np.flatnonzero(usable)]
    if not laws:
        return model
    fit_errors = np.array([fit.capacity_ah for fit in fits]) / model.capacity_ah - healths
    start_soc = float(np.median([fit.start_soc for fit in fits]))
    newest = healths >= np.quantile(healths, 0.9)
    return replace(
        model,
        ageing=AgeingModel(np.array(laws), start_soc, float(np.sqrt(np.mean(fit_errors**2)))),
        new_resistance=float(np.median(np.array([fit.resistance_scale for fit in fits])[newest])),
        metrics=model.metrics | {"cv_health": 100 * float(min(law[3] for law in laws))},
    )
