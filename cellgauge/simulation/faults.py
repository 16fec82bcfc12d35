"""Faults of a current sensor, put into a sound log."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from cellgauge._arrays import Floats, Mask
from cellgauge.data.log import Log

HOPEFUL_FAULTS = ("zero", "missing", "low", "saturated", "rolled over", "partial")  # each makes the count too hopeful
FAULTS = (*HOPEFUL_FAULTS, "high")
_COST, _GRACE_S = 0.1, 60.0


def with_fault(log: Log, kind: str, rng: np.random.Generator) -> Log:
    """Of a random size, from a random moment in the log's first half, or now and then from its start."""
    start = int(len(log) * rng.uniform(0.15, 0.45)) if kind == "missing" or rng.uniform() < 0.7 else 0
    true_a, usual_a, share = log.current_a[start:], np.quantile(log.current_a, 0.6), rng.uniform(0.3, 0.6)
    read_a = {
        "zero": 0 * true_a,
        "missing": np.nan * true_a,
        "low": share * true_a,
        "saturated": np.minimum(true_a, share * usual_a),
        "rolled over": np.maximum(true_a, 0) % ((share + 0.25) * usual_a),
        "partial": np.maximum(true_a - share * usual_a, 0),
        "high": (1.35 + share) * true_a,
    }[kind]
    return replace(log, current_a=np.r_[log.current_a[:start], read_a], discharged_ah=None)


def confidently_wrong(scores: Mapping[str, Any], faulty: Log, soc: Floats, capacity_ah: float) -> Mask:
    """The rows with no flag and the truth outside the band, from a minute after the count is ten points off."""
    counted = soc[0] - replace(faulty, current_a=np.nan_to_num(faulty.current_a)).counted_ah() / capacity_ah
    due_s = np.min(faulty.time_s[np.abs(counted - soc) > _COST], initial=np.inf) + _GRACE_S
    is_outside = np.abs(scores["soc"] - np.interp(scores["time_s"], faulty.time_s, soc)) > 1.96 * scores["soc_std"]
    return np.asarray((scores["time_s"] > due_s) & is_outside & (scores["fault"] == 0))
