"""Gives one answer from several gauges. Each assumes another *candidate*, which is a pack that the log may be from."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellgauge._state import StateArray
from cellgauge.gauge.answers import AnswerRecord
from cellgauge.gauge.running import Gauge
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.memory import PackMemory

_BAND_STDS = 1.96  # The 95 % band reaches this many standard deviations to each side.


def emptiest(answers: NDArray[Any]) -> StateArray[AnswerRecord]:
    """Return the most cautious answer at each moment, given answers in the shape (candidates, moments).

    Each SoC, time, distance and power is the least of any candidate, and the SoC's band is widened to hold every
    candidate's SoC. The other fields are those of the first candidate.
    """
    least: StateArray[AnswerRecord] = answers[0].copy()
    for name in ("remaining_s", "remaining_m", "usable_soc", "empty_s", "safe_s", "available_w"):
        least[name] = answers[name].min(axis=0)
    lowest = answers[answers["soc"].argmin(axis=0), np.arange(answers.shape[1])]
    least["soc"] = lowest["soc"]
    least["soc_std"] = np.hypot(lowest["soc_std"], np.ptp(answers["soc"], axis=0) / _BAND_STDS)
    return least


def gauges_for(models: Sequence[GaugeModel], memory: PackMemory | None, **settings: Any) -> list[Gauge]:
    """Return a `Gauge` with these settings for each model. Only those with its number of cells get the memory."""
    return [
        Gauge(model, memory=memory if memory and memory.cells == model.cells else None, **settings) for model in models
    ]
