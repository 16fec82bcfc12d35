"""Where no chemistry is named: a gauge for each that the voltage allows, weighed by how well it predicts the voltage.

    weight ~ prior likelihood

The weights at each moment rest only on the readings until then.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from cellgauge._arrays import Floats, Records
from cellgauge.data.cells import RARE_COUNTS
from cellgauge.gauge.running import Gauge, as_candidate
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.memory import PackMemory

PLAUSIBLE = 0.1  # the band and the safe time allow for any candidate with this weight
_SHARES = {"lipo": 0.55, "lihv": 0.08, "nmc": 0.25, "lfp": 0.12}  # of the packs that users bring; a judgement
_RARE_COUNT_SHARE = 0.1
_MORE_CELLS_SHARE = 0.03  # any half-used LiPo pack has the voltage of some larger LFP pack, which would seem fuller
_BAND_STDS = 1.96
_AVERAGED = ("soc", "remaining_s", "usable_soc", "empty_s")


def _prior(model: GaugeModel, fewest_cells: int) -> float:
    rare = _RARE_COUNT_SHARE if model.cells in RARE_COUNTS else 1.0
    return _SHARES[model.chemistry] * rare * (_MORE_CELLS_SHARE if model.cells > fewest_cells else 1.0)


def weights_of(models: Sequence[GaugeModel], negative_logs: Floats) -> Floats:
    """The negative log likelihoods and the result have shape (candidates, moments)."""
    fewest_cells = min(model.cells for model in models)
    logs = np.log([_prior(model, fewest_cells) for model in models])[:, None] - negative_logs
    weights = np.exp(logs - logs.max(axis=0))
    return np.asarray(weights / weights.sum(axis=0))


def blend(models: Sequence[GaugeModel], answers: Records) -> Records:
    """Answers of shape (candidates, moments) as one for each moment."""
    weights = weights_of(models, answers["negative_log_likelihood"])
    blended: Records = answers[weights.argmax(axis=0), np.arange(answers.shape[1])]
    for name in _AVERAGED:
        blended[name] = (weights * answers[name]).sum(axis=0)
    away, is_plausible = np.abs(answers["soc"] - blended["soc"]), weights >= PLAUSIBLE
    spread = np.sqrt((weights * (answers["soc_std"] ** 2 + away**2)).sum(axis=0))
    blended["soc_std"] = np.maximum(spread, (is_plausible * away).max(axis=0) / _BAND_STDS)
    blended["safe_s"] = np.minimum(np.where(is_plausible, answers["safe_s"], np.inf).min(axis=0), blended["empty_s"])
    blended["remaining_m"] = blended["remaining_s"] * blended["speed_mps"]
    return blended


def gauges_for(models: Sequence[GaugeModel], memory: PackMemory | None, **settings: Any) -> list[Gauge]:
    """The memory goes to those of its cell count. `settings` are those of a `Gauge`."""
    gauges = [Gauge(it, memory=memory if memory and memory.cells == it.cells else None, **settings) for it in models]
    return gauges if len(gauges) == 1 else list(map(as_candidate, gauges))
