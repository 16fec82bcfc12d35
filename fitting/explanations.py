"""Learns when each cause of a fault is named, from simulated sound logs: python -m fitting.explanations

It then puts faults into other simulated logs, and prints what each is taken for.
"""

import json
import math
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from cellgauge import CellgaugeError, Gauge, Log
from cellgauge.analysis.capacity import fit_capacity
from cellgauge.analysis.diagnosis import explanations_of, margins
from cellgauge.analysis.explanations import Explanation
from cellgauge.analysis.identify import PackOptions
from cellgauge.analysis.sizing import size_for_log
from cellgauge.data.chemistry import AUTO
from cellgauge.files import write_bytes
from cellgauge.gauge.replay import LogFeatures, trace_features
from cellgauge.model.builtin import THRESHOLDS_FILE
from fitting.population.lives import real_laws
from fitting.population.missions import KINDS, Rng
from fitting.population.vehicles import Vehicle, random_log, random_vehicle

TRAINING_SEED, VALIDATION_SEED, SOUND_LOGS, FAULTY_LOGS = 11, 13, 8000, 400
FALSE_FLAGS = 0.01  # of sound logs, over all causes
# How often a log has each, by judgement. A cause gets that share of the false flags, and needs at least those odds.
PRIORS = {
    "chemistry": 0.03,
    "curve": 0.01,
    "voltage": 0.02,
    "dead cell": 0.003,
    "resistance": 0.01,
    "rising resistance": 0.01,
    "parallel": 0.005,
    "current gain": 0.01,
    "ceiling": 0.02,
    "current": 0.03,
}
MISSTATED_CAPACITY = 0.05
FAULTS = ("voltage", "dead cell", "resistance", "rising resistance", "parallel", "current gain", "ceiling")
_AUTO_SHARE, _IN_MID_AIR, _SHORTEST_S = 0.3, 0.06, 30.0


def _faulty(vehicle: Vehicle, fault: str, rng: Rng) -> Log:
    """Each is of a size that matters: tens of points, or a tenth of a volt a cell."""
    onset_s, cells = rng.uniform(0.15, 0.4) * 3600 / vehicle.load_c, vehicle.pack.cells
    log = random_log(vehicle, rng, halved_at_s=onset_s if fault == "parallel" else math.inf)
    voltage_v, current_a, after = log.voltage_v, log.current_a, log.time_s >= onset_s
    added_v = cells * rng.uniform(0.08, 0.25) * current_a / vehicle.load_c
    voltage_v = {
        "voltage": voltage_v * (1 + rng.choice([-1, 1]) * rng.uniform(0.04, 0.07)),
        "dead cell": voltage_v * (cells - 1) / cells + rng.uniform(0, 1),
        "resistance": voltage_v - after * added_v,
        "rising resistance": voltage_v - (log.time_s / onset_s - 1).clip(0, 1) * added_v,
    }.get(fault, voltage_v)
    current_a = {
        "current gain": current_a * np.where(after, rng.uniform(0.5, 0.8), 1),
        "ceiling": current_a.clip(max=np.quantile(current_a, rng.uniform(0.4, 0.7))),
    }.get(fault, current_a)
    return replace(log, voltage_v=voltage_v, current_a=current_a, cell_voltages_v=None)


def explained(seed: int, fault: str, number: int) -> list[Explanation] | None:
    """Of one flight, as its user would score it. None if it is refused, or cannot have the fault."""
    rng = np.random.default_rng((seed, number))
    vehicle = random_vehicle(rng, rng.choice(list(KINDS), p=[it.share for it in KINDS.values()]), real_laws())
    vehicle = replace(vehicle, sensors=replace(vehicle.sensors, ceiling_c=np.inf))
    if fault and (np.isnan(vehicle.sensors.current_gain) or vehicle.pack.cells < 3):
        return None
    log = _faulty(vehicle, fault, rng) if fault else random_log(vehicle, rng)
    start = rng.uniform(0.05, 0.6) * (not fault and rng.uniform() < _IN_MID_AIR)
    log = log.select(slice(round(start * len(log)), round(rng.uniform(0.7 if fault else start + 0.1, 1.3) * len(log))))
    source = AUTO if not fault and rng.uniform() < _AUTO_SHARE else vehicle.model.chemistry
    options = PackOptions(cells=vehicle.pack.cells, capacity_ah=1.0 if vehicle.knows_capacity else None)
    if len(log) < 2 or log.duration_s < _SHORTEST_S:
        return None
    try:
        sizing = size_for_log(source, features := LogFeatures(log), options)
    except CellgaugeError:
        return None
    trace = trace_features(sizing.model, Gauge(sizing.model), features)
    found = explanations_of(source, sizing, features, trace, fit_capacity(sizing.model, trace.ticks.rows))[1]
    return [it._replace(current_gains=None) for it in found]


def flown(seed: int, count: int, fault: str = "") -> list[list[Explanation]]:
    work = partial(explained, seed, fault)
    found = list(map(work, range(50)))  # here, so that the workers find all compiled
    with ProcessPoolExecutor() as pool:
        return [it for it in (*found, *pool.map(work, range(50, count), chunksize=50)) if it is not None]


def fit_thresholds(sound: list[list[Explanation]]) -> dict[str, float]:
    least = {cause: -math.log(prior) for cause, prior in (PRIORS | {"capacity": MISSTATED_CAPACITY}).items()}
    least["current"] = 0.0  # it is only tried once the gauge's own test has failed
    rows = [{it.cause: margin for margin, it in reversed(margins(found, least))} for found in sound]
    excesses = pd.DataFrame(rows, columns=list(PRIORS)).fillna(0).clip(lower=0)
    shares = {cause: FALSE_FLAGS * prior / sum(PRIORS.values()) for cause, prior in PRIORS.items()}
    raised = {cause: float(excesses[cause].quantile(1 - share)) for cause, share in shares.items()}
    return {cause: round(odds + raised.get(cause, 0), 1) for cause, odds in least.items()}


def named(logs: list[list[Explanation]], thresholds: dict[str, float]) -> pd.Series:
    """Per cent of the logs for which each cause comes first."""
    ranked = [margins(found, thresholds) for found in logs]
    return 100 * pd.Series(it[0][1].cause if it and it[0][0] > 0 else "none" for it in ranked).value_counts(True)


def main() -> None:
    thresholds = fit_thresholds(flown(TRAINING_SEED, SOUND_LOGS))
    write_bytes(THRESHOLDS_FILE, f"{json.dumps(thresholds)}\n".encode())
    logs = {"sound": flown(VALIDATION_SEED, SOUND_LOGS // 2)}
    logs |= {fault: flown(VALIDATION_SEED, FAULTY_LOGS, fault) for fault in FAULTS}
    table = pd.DataFrame({f"{name} ({len(it)})": named(it, thresholds) for name, it in logs.items()})
    print(thresholds, table.fillna(0).round(1).T.to_string(), sep="\n")


if __name__ == "__main__":
    main()
