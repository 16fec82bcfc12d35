"""The load forecast: the present load for as long as it is likely to last, and the usual one after that.

Demand is a cell's power in volts times C, or for a load that holds its current, that current at the nominal voltage.
It is tracked while the pack works, and held on the ground and on charge.
"""

from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Record, record_type
from cellgauge._jit import helper
from cellgauge._portable import portable
from cellgauge.gauge.numerics import clamp

AVERAGE_S = 150.0  # of the present load: long against gusts and turns
USUAL_S = 3600.0  # of the usual load
RECENT_S = 6.0  # shows a change at once, yet no single gust
PRIOR_S = 3.0  # the model's typical load counts as this much flying
PRIOR_LOAD_STD = 0.3  # as a share of that load
LASTING_S = 25.0  # outlasts a climb or a turn, and leaves time to settle within a minute
LEAST_CHANGE, CHANGE_GUSTS = 0.15, 2.5  # a change is this large, and stands this far out from the gusts
FREE_CHANGES = 2.0  # a flight may hover, cruise and hover again without its load counting as variable
BURSTS_S = 600.0  # about one drive cycle
BURST_STDS, SWING_STDS = 3.0, 0.5  # the cut-off comes in one of many bursts, and in one of a few heavier spells
PAUSE_S = 150.0  # a vehicle's shorter stops are part of its duty
BRAKING_S = 30.0  # a longer negative current is a charger's
LIGHT_WORK = 0.03  # of the capacity: no aircraft idles away so much, so such a load is the work itself
GUST_DRIFT = 0.5  # the mean of a gusty load wanders too, by this share of the gusts
SPEED_PRIOR_S = 40.0  # the usual speed counts as this much flying, since a climb covers no ground

LOAD_SEGMENT = record_type("energy", "seconds")
LOAD = record_type(
    "demand",  # the mean since the last change
    "flown_s",
    "recent",
    "gusts",  # variance of `recent` about `demand`, as a share
    "bursts",  # mean square of each tick's demand about `recent`
    "usual",  # the mean across changes
    "usual_s",
    "swing",  # variance of `recent` about `usual`, as a share
    "changes",  # within `usual_s`
    "charging_s",
    "idled",  # charge drawn at what looks like idling, less that drawn in plain work since
    departure=LOAD_SEGMENT,  # from `demand`, not yet known to last
    pause=LOAD_SEGMENT,  # not yet known to end
)
SPEED = record_type("mean_mps", "measured_s")


class DemandForecast(NamedTuple):
    mean: float
    relative_std: float


@portable
def start_load(load: Record, model: Record) -> None:
    load.demand = load.recent = load.usual = model.typical_demand
    load.flown_s, load.usual_s = PRIOR_S, model.typical_s
    load.swing, load.changes = model.typical_swing, model.typical_changes


@portable
def demand_of(model: Record, row: Record) -> float:
    return float(row.current * (model.nominal_v if model.holds_current else row.voltage))


@portable
def is_working(load: Record, model: Record, row: Record) -> bool:
    return bool(row.current >= (model.trickle_c if load.idled > LIGHT_WORK else model.working_c))


@portable
def is_charging(load: Record) -> bool:
    return bool(load.charging_s > BRAKING_S)


@portable
def extend_segment(segment: Record, demand: float, seconds: float) -> None:
    segment.energy += demand * seconds
    segment.seconds += seconds


@portable
def merge_departure(load: Record) -> None:
    """It is over, and becomes part of the present load."""
    load.flown_s = min(load.flown_s, AVERAGE_S) + load.departure.seconds
    load.demand += (load.departure.energy - load.demand * load.departure.seconds) / load.flown_s
    load.departure.energy = load.departure.seconds = 0.0


@portable
def detect_load_change(load: Record, model: Record, demand: float, seconds: float) -> None:
    away = load.recent / max(load.demand, model.least_demand) - 1
    extend_segment(load.departure, demand, seconds)
    if load.flown_s < LASTING_S or away**2 < max(LEAST_CHANGE**2, CHANGE_GUSTS**2 * load.gusts):
        if load.flown_s >= LASTING_S:
            load.gusts += min(load.departure.seconds / AVERAGE_S, 1.0) * (away**2 - load.gusts)
        merge_departure(load)
    elif load.departure.seconds >= LASTING_S:
        load.flown_s = 0.0
        load.changes += 1
        merge_departure(load)


@portable
def add_demand(load: Record, model: Record, demand: float, seconds: float) -> None:
    load.recent += seconds / (seconds + min(load.flown_s, RECENT_S)) * (demand - load.recent)
    load.bursts += seconds / (seconds + min(load.usual_s, BURSTS_S)) * ((demand - load.recent) ** 2 - load.bursts)
    if load.usual_s > USUAL_S:
        load.changes, load.usual_s = load.changes * USUAL_S / load.usual_s, USUAL_S
    load.usual_s += seconds
    gain = seconds / load.usual_s
    load.usual += gain * (demand - load.usual)
    load.swing += gain * ((load.recent / max(load.usual, model.least_demand) - 1) ** 2 - load.swing)
    detect_load_change(load, model, demand, seconds)


@portable
def track_load(load: Record, model: Record, row: Record) -> None:
    demand = demand_of(model, row)
    load.charging_s = load.charging_s + model.tick_s if row.current < -model.trickle_c else 0.0
    load.idled = clamp(load.idled + (row.used if row.current < model.working_c else -row.used), 0.0, 2 * LIGHT_WORK)
    if not is_working(load, model, row):
        extend_segment(load.pause, demand, PAUSE_S if is_charging(load) else model.tick_s)
        return
    if model.pauses_count and load.flown_s > PRIOR_S and 0 < load.pause.seconds < PAUSE_S:
        add_demand(load, model, load.pause.energy / load.pause.seconds, load.pause.seconds)
    load.pause.energy = load.pause.seconds = 0.0
    add_demand(load, model, demand, model.tick_s)


@portable
def forecast_demand(load: Record, model: Record, energy: float) -> DemandForecast:
    """While this much `energy` is drawn, in demand times seconds."""
    horizon_s = energy / max(load.usual, model.least_demand)
    changes = max(load.changes - FREE_CHANGES, 0.0)
    lasting = 1 / (1 + horizon_s * changes / load.usual_s)  # the present load's share of that time
    mean = max(lasting * load.demand + (1 - lasting) * load.usual, model.least_demand)
    by_changes = load.swing * (load.usual / mean) ** 2 * (1 - lasting) * (lasting + 1 / (1 + changes))
    by_prior = PRIOR_LOAD_STD * PRIOR_S / load.flown_s
    return DemandForecast(mean, np.sqrt(by_changes + GUST_DRIFT**2 * load.gusts + by_prior**2))


@portable
def peak_demand(load: Record) -> float:
    """That at which the pack is likely to meet its cut-off."""
    changes = max(load.changes - FREE_CHANGES, 0.0)
    variability = changes / (1 + changes)
    heavy = load.usual * (1 + SWING_STDS * np.sqrt(load.swing))
    return float(load.demand + variability * (heavy + BURST_STDS * np.sqrt(load.bursts) - load.demand))


@helper
def track_speed(speed: Record, model: Record, speed_mps: float) -> None:
    """A device is given its speed, so this runs only here."""
    if np.isfinite(speed_mps):
        speed.measured_s = min(speed.measured_s, AVERAGE_S) + model.tick_s
        before_mps = speed.mean_mps if np.isfinite(speed.mean_mps) else speed_mps
        speed.mean_mps = before_mps + model.tick_s / speed.measured_s * (speed_mps - before_mps)
