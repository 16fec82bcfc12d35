"""Measure the usual load of the training logs. A *flight* is the part of a log from its first load to its last."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cellgauge._arrays import Floats
from cellgauge._jit import kernel
from cellgauge._state import StateArray
from cellgauge.features.row import CURRENT, CURRENT_64S, VOLTAGE, FeatureRow, as_records
from cellgauge.gauge.constants import constants_of
from cellgauge.gauge.endurance.load import FREE_CHANGES, LoadState, start_load, track_load
from cellgauge.gauge.model_constants import ModelConstants
from cellgauge.model.gauge import Duty, GaugeModel

_MIN_LOAD_C = 0.01
_LOW_QUANTILE = 0.1  # The idle threshold is half of this quantile of the current in flight.
# If that threshold is below this share of the load, the duty has stops in it, and no current counts as idling.
_MIN_IDLE_SHARE = 0.1
_CALM_CHANGE = 0.002  # A tick is calm if the load changes by less than this share.
_CALM_SHARE = 0.6  # A regulated load is calm on more than this share of its ticks. A propeller never is.


def _holds_current(flights: Sequence[Floats]) -> bool:
    """Return whether the load is regulated to a constant current, rather than to a constant power.

    At a constant power, the current rises by the same share as the voltage falls.
    """
    current_rise = 0.0
    voltage_fall = 0.0
    calm_ticks = 0
    working_ticks = 1
    for rows in flights:
        current_c = np.maximum(rows[:, CURRENT], _MIN_LOAD_C / 10)
        rises = np.diff(np.log(current_c))
        falls = -np.diff(np.log(rows[:, VOLTAGE]))
        is_working = current_c[1:] >= _MIN_LOAD_C
        is_calm = is_working & (np.abs(rises) < _CALM_CHANGE)
        current_rise += rises[is_calm].sum()
        voltage_fall += falls[is_calm].sum()
        calm_ticks += is_calm.sum()
        working_ticks += is_working.sum()
    return bool(calm_ticks > _CALM_SHARE * working_ticks and current_rise < voltage_fall / 2)


@kernel
def _track_flight(load: LoadState, model: ModelConstants, rows: StateArray[FeatureRow]) -> None:
    start_load(load, model)
    for row in rows:
        track_load(load, model, row, model.tick_s)


def _with_variability(model: GaugeModel, flights: Sequence[Floats]) -> Duty:
    """Return the model's duty, with how often and how far the load changes if the median flight's keeps changing.

    The gauge's own load tracker measures these, so that they mean the same here as when the gauge runs.
    """
    counting_stops = replace(model, duty=replace(model.duty, idle_c=0.0))
    constants = constants_of(counting_stops)
    loads = [LoadState.zeros() for _ in flights]
    for load, rows in zip(loads, flights, strict=True):
        _track_flight(load, constants, as_records(rows))
    if not loads or np.median([load.changes for load in loads]) <= 2 * FREE_CHANGES:
        return model.duty
    mean_demand = np.average([load.usual for load in loads], weights=[load.usual_s for load in loads])
    return replace(
        model.duty,
        mean_c=float(mean_demand / constants.nominal_v),
        change_hz=float(np.median([load.changes / load.usual_s for load in loads])),
        swing=float(np.sqrt(np.mean([load.usual_variance / load.usual**2 for load in loads]))),
    )


def usual_duty(model: GaugeModel, rows_by_log: Sequence[Floats], speeds_by_log: Sequence[Floats | None]) -> Duty:
    """Return the usual load of the logs, given each log's features and its speed in m/s at each tick, if it has one."""
    all_rows = np.vstack(rows_by_log)
    # Weighting by the current averages over the charge, so that time on the ground does not count.
    weights = np.abs(all_rows[:, CURRENT]) + 1e-12
    load_c = max(float(np.average(all_rows[:, CURRENT_64S].clip(0), weights=weights)), _MIN_LOAD_C)
    flights: list[Floats] = []
    speeds_mps: list[Floats] = [np.empty(0)]
    for rows, speed_mps in zip(rows_by_log, speeds_by_log, strict=True):
        loaded = np.flatnonzero(rows[:, CURRENT] > load_c / 2)
        if not len(loaded):
            continue
        flights.append(rows[loaded[0] : loaded[-1] + 1])
        if speed_mps is not None:
            speeds_mps.append(speed_mps[loaded][np.isfinite(speed_mps[loaded])])
    # A drone's load never pauses in flight, whereas a car's stops are part of its duty.
    flight_currents_c = np.concatenate([[0.0], *(rows[:, CURRENT] for rows in flights)])
    idle_c = max(float(np.quantile(flight_currents_c, _LOW_QUANTILE)), 0) / 2
    known_mps = np.concatenate(speeds_mps)
    duty = Duty(
        load_c=load_c,
        idle_c=idle_c if idle_c > _MIN_IDLE_SHARE * load_c else 0.0,
        speed_mps=float(known_mps.mean()) if len(known_mps) else None,
        holds_current=_holds_current(flights),
    )
    return _with_variability(replace(model, duty=duty), flights)
