"""Fit the log-odds that each cause of a fault needs before it is named, and save them in the package.

The thresholds are set on simulated sound logs, so that few of those are flagged. The script then puts faults into other
simulated logs, and prints which cause each fault is taken for.

    python -m fitting.explanations
"""

import json
import math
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
from cellgauge.gauge.replay import LogFeatures, trace_features
from cellgauge.jobs.tracking import Record
from cellgauge.model.builtin import THRESHOLDS_FILE
from fitting.cell_types import REAL
from fitting.parallel import parallel_map
from fitting.population.flights import reference_cells
from fitting.population.missions import Rng, random_kind_name
from fitting.population.vehicles import Vehicle, random_log, random_vehicle
from fitting.shipping import ship

TRAINING_SEED = 11
VALIDATION_SEED = 13
SOUND_LOGS = 8000
FAULTY_LOGS = 400
FALSE_FLAGS = 0.01  # All causes together may flag this share of the sound logs.

# These are judgements of how often a log has each cause. A cause gets a part of the false flags in proportion to its
# prior, and its evidence must at least outweigh that prior.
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
MISSTATED_CAPACITY = 0.05  # This is the prior of a wrong rating, which is no fault.
FAULTS = ("voltage", "dead cell", "resistance", "rising resistance", "parallel", "current gain", "ceiling")

_AUTO_SHARE = 0.3  # This share of the sound logs is scored without naming the chemistry.
_MID_AIR_SHARE = 0.06  # This share of the sound logs starts in the air.
_SHORTEST_S = 30.0


def _faulty_log(vehicle: Vehicle, fault: str, rng: Rng) -> Log:
    """Simulate a flight with a fault that is large enough to matter: tens of points, or a tenth of a volt a cell."""
    cells = vehicle.pack.cells
    onset_s = rng.uniform(0.15, 0.4) * 3600 / vehicle.load_c
    log = random_log(vehicle, rng, halved_at_s=onset_s if fault == "parallel" else math.inf)
    voltage_v = log.voltage_v
    current_a = log.current_a
    has_begun = log.time_s >= onset_s
    added_sag_v = cells * rng.uniform(0.08, 0.25) * current_a / vehicle.load_c
    # Every fault is computed and one is picked, so that the random draws are the same for all.
    faulty_voltages_v = {
        "voltage": voltage_v * (1 + rng.choice([-1, 1]) * rng.uniform(0.04, 0.07)),
        "dead cell": voltage_v * (cells - 1) / cells + rng.uniform(0, 1),
        "resistance": voltage_v - has_begun * added_sag_v,
        "rising resistance": voltage_v - (log.time_s / onset_s - 1).clip(0, 1) * added_sag_v,
    }
    faulty_currents_a = {
        "current gain": current_a * np.where(has_begun, rng.uniform(0.5, 0.8), 1),
        "ceiling": current_a.clip(max=np.quantile(current_a, rng.uniform(0.4, 0.7))),
    }
    return replace(
        log,
        voltage_v=faulty_voltages_v.get(fault, voltage_v),
        current_a=faulty_currents_a.get(fault, current_a),
        cell_voltages_v=None,
    )


def explained(seed: int, fault: str, number: int) -> list[Explanation] | None:
    """Simulate one flight, score it as its user would, and return the explanations that the diagnosis weighs.

    `fault` is one of `FAULTS`, or empty for a sound flight. Return None if the vehicle cannot have that fault, or if
    the log is too short or is refused.
    """
    rng = np.random.default_rng((seed, number))
    vehicle = random_vehicle(rng, random_kind_name(rng), reference_cells())
    # A current sensor that saturates is one of the faults, so no vehicle may have one by chance.
    vehicle = replace(vehicle, sensors=replace(vehicle.sensors, ceiling_c=np.inf))
    if fault and (not vehicle.sensors.has_current or vehicle.pack.cells < 3):
        return None
    log = _faulty_log(vehicle, fault, rng) if fault else random_log(vehicle, rng)

    # Only a part of the log is scored. Its start and end are shares of the whole, and a fault's onset lies within it.
    mid_air_start = rng.uniform(0.05, 0.6)
    starts_in_mid_air = not fault and rng.uniform() < _MID_AIR_SHARE
    start = mid_air_start if starts_in_mid_air else 0.0
    end = rng.uniform(0.7 if fault else start + 0.1, 1.3)
    log = log.select(slice(round(start * len(log)), round(end * len(log))))

    source = AUTO if not fault and rng.uniform() < _AUTO_SHARE else vehicle.model.chemistry
    options = PackOptions(cells=vehicle.pack.cells, capacity_ah=1.0 if vehicle.knows_capacity else None)
    if len(log) < 2 or log.duration_s < _SHORTEST_S:
        return None
    try:
        features = LogFeatures(log)
        sizing = size_for_log(source, features, options)
    except CellgaugeError:
        return None
    trace = trace_features(sizing.model, Gauge(sizing.model), features)
    explanations = explanations_of(source, sizing, features, trace, fit_capacity(sizing.model, trace.ticks.rows))[1]
    return [explanation._replace(current_gains=None) for explanation in explanations]


def explain_flights(seed: int, count: int, fault: str = "") -> list[list[Explanation]]:
    """Simulate `count` flights, and return the explanations of each one that could be scored."""
    results = parallel_map(partial(explained, seed, fault), range(count))
    return [explanations for explanations in results if explanations is not None]


def fit_thresholds(sound_logs: list[list[Explanation]]) -> dict[str, float]:
    """Return each cause's threshold: the log-odds against it, raised until it flags only its share of sound logs."""
    least = {cause: -math.log(prior) for cause, prior in (PRIORS | {"capacity": MISSTATED_CAPACITY}).items()}
    least["current"] = 0.0  # This cause is only tried after the gauge's own test of the current has failed.
    # The order is reversed, so that the largest margin of each cause is the one that stays in the dictionary.
    rows = [
        {explanation.cause: margin for margin, explanation in reversed(margins(explanations, least))}
        for explanations in sound_logs
    ]
    excesses = pd.DataFrame(rows, columns=list(PRIORS)).fillna(0).clip(lower=0)
    shares = {cause: FALSE_FLAGS * prior / sum(PRIORS.values()) for cause, prior in PRIORS.items()}
    raises = {cause: float(excesses[cause].quantile(1 - share)) for cause, share in shares.items()}
    return {cause: round(log_odds + raises.get(cause, 0), 1) for cause, log_odds in least.items()}


def _named_cause(explanations: list[Explanation], thresholds: dict[str, float]) -> str:
    """Return the likeliest cause if it passes its threshold, and otherwise "none"."""
    ranked = margins(explanations, thresholds)
    if not ranked:
        return "none"
    margin, likeliest = ranked[0]
    return likeliest.cause if margin > 0 else "none"


def named(logs: list[list[Explanation]], thresholds: dict[str, float]) -> pd.Series:
    """Return the percentage of the logs for which each cause is named."""
    return 100 * pd.Series(_named_cause(explanations, thresholds) for explanations in logs).value_counts(normalize=True)


def main() -> None:
    """Fit and save the thresholds, and print what they make of unseen sound and faulty logs."""
    thresholds = fit_thresholds(explain_flights(TRAINING_SEED, SOUND_LOGS))
    groups = {"sound": explain_flights(VALIDATION_SEED, SOUND_LOGS // 2)}
    groups |= {fault: explain_flights(VALIDATION_SEED, FAULTY_LOGS, fault) for fault in FAULTS}
    table = pd.DataFrame({f"{name} ({len(logs)})": named(logs, thresholds) for name, logs in groups.items()})
    print(thresholds)
    print(table.fillna(0).round(1).T.to_string())
    rightly_named = {name: named(logs, thresholds).get(name, 0.0) for name, logs in groups.items() if name in FAULTS}
    record = Record(
        name="built-in fault thresholds",
        parameters={f"{cause}.log_odds": threshold for cause, threshold in thresholds.items()},
        metrics={f"{fault}.named": float(percent) for fault, percent in rightly_named.items()}
        | {"sound.flagged": float(100 - named(groups["sound"], thresholds)["none"])},
    )
    ship({THRESHOLDS_FILE: f"{json.dumps(thresholds)}\n"}, record, REAL)


if __name__ == "__main__":
    main()
