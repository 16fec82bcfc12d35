"""Which limits a flight passed, and by how much."""

import math
from typing import NamedTuple

import numpy as np

from cellgauge.analysis.health import Health
from cellgauge.data.log import Log
from cellgauge.gauge.answers import Scores
from cellgauge.gauge.faults.codes import Fault
from cellgauge.model.gauge import GaugeModel

UNKNOWN_BAND = 0.75  # a 95 % band that spans more of the scale tells nothing
CUTOFF_RISK = 4.0  # outranks any near miss
_FAULT_RISK = 1.0
_OPTIMISM = 0.15
_WORN_SOH = 0.8


class Risk(NamedTuple):
    excess: float
    reason: str


def band_of(soc: float, std: float) -> tuple[float, float]:
    return max(soc - 1.96 * std, 0.0), min(soc + 1.96 * std, 1.0)


def is_unknown(soc: float, std: float) -> bool:
    low, high = band_of(soc, std)
    return high - low > UNKNOWN_BAND


def lowest_cell_v(log: Log, cells: int) -> float:
    mean_v = float(log.voltage_v.min()) / cells
    return mean_v if log.cell_voltages_v is None else float(np.nanmin(log.cell_voltages_v, initial=mean_v))


def lowest_soc(scores: Scores) -> tuple[float, float]:
    """With its deviation. An unsure start is not taken for the lowest point."""
    low = int(np.argmin(scores.soc + scores.soc_std))
    return float(scores.soc[low]), float(scores.soc_std[low])


def autopilot_end_soc(log: Log) -> float:
    known = np.empty(0) if log.autopilot_soc is None else log.autopilot_soc[np.isfinite(log.autopilot_soc)]
    return float(known[-1]) if len(known) else math.nan


def near_misses(
    model: GaugeModel, log: Log, scores: Scores, health: Health, fault: Fault, reserve: float
) -> dict[str, Risk]:
    """All risks but the cut-off, by kind."""
    (soc, std), lowest_v = lowest_soc(scores), lowest_cell_v(log, model.cells)
    optimism = autopilot_end_soc(log) - float(scores.soc[-1])
    soh_at_best = health.soh + health.capacity_std_ah / model.capacity_ah
    risks = {
        "fault": Risk(
            _FAULT_RISK * (fault not in (Fault.NONE, Fault.NO_CURRENT)),
            f"its readings cannot be trusted ({fault.name.lower().replace('_', ' ')})",
        ),
        "reserve": Risk(10 * (reserve - soc), f"flown to {soc:.0%}, below the reserve"),
        "sag": Risk(3 * (model.known.curve_v[0] - lowest_v), f"a cell sagged to {lowest_v:.2f} V"),
        "autopilot": Risk(
            5 * (optimism - max(_OPTIMISM, 2 * std)), f"the autopilot showed {100 * optimism:.0f} points more"
        ),
        "wear": Risk(5 * (_WORN_SOH - soh_at_best), f"the pack holds {health.soh:.0%} of its rating"),
    }
    return {kind: risk for kind, risk in risks.items() if risk.excess > 0}


def total_risk(risks: dict[str, Risk], scores: Scores) -> float:
    """Each adds 1 and its excess. The part below 1 is the nearness to empty."""
    soc, std = lowest_soc(scores)
    return sum(1 + it.excess for it in risks.values()) + 0.99 * min(max(1 - (soc - 2 * std), 0.0), 1.0)
