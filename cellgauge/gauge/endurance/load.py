"""The load forecast: the present load for as long as it is likely to last, and the usual load after that.

The load is tracked as *demand*, which is a cell's power in volts times C. For a load that holds its current, the demand
is that current at the nominal voltage. The demand is tracked while the pack works, and is held on the ground and on
charge. Three means of it are kept.

    recent    over the last few seconds
    present   since the last *change*, which is a clear and lasting departure of the recent mean from this one
    usual     across changes and pauses, for up to an hour

`duty_cycle.py` adds the long pauses of a load that keeps returning.
"""

import numpy as np

from cellgauge._jit import helper
from cellgauge._portable import portable
from cellgauge._state import State
from cellgauge.features.row import FeatureRow
from cellgauge.gauge.endurance.duty_cycle import DutyCycleState, track_duty_cycle, with_pauses
from cellgauge.gauge.life.charger import BRAKING_S
from cellgauge.gauge.model_constants import ModelConstants
from cellgauge.gauge.numerics import SURE_STDS, TINY, clamp

AVERAGE_S = 150.0  # The present load spans at most this time, which is long against gusts and turns.
USUAL_S = 3600.0  # The usual load spans at most this time.
RECENT_S = 6.0  # The recent load spans this time, so it shows a change at once, but no single gust.
PRIOR_S = 3.0  # The model's typical load counts as this much flying.
LASTING_S = 25.0  # A change lasts this long. That outlasts a climb or a turn, yet lets the forecast settle in a minute.
LEAST_CHANGE = 0.15  # A change is at least this share of the present load.
CHANGE_GUSTS = 2.5  # A change is also this many standard deviations of the gusts.
FREE_CHANGES = 2.0  # A flight may hover, cruise and hover again without its load counting as variable.
PEAK_STDS = 1.5  # The cut-off comes in one of the heavier spells, this many standard deviations above the mean.
PAUSE_S = 600.0  # A shorter stop or glide is part of the duty.
LIGHT_WORK = 0.03  # No aircraft idles away this much charge, so a light load that does is the work itself.
TAKE_OFF_RISE = 3.0  # A take-off raises the load by at least this factor.
NEW_WORK_S = 1800.0  # A shorter past may not yet have shown all the loads of its duty.
SPEED_PRIOR_S = 40.0  # The usual speed counts as this much flying, because a climb covers no ground.


class LoadSegment(State):
    """A stretch of time whose demand has not yet been added to a mean."""

    energy: float  # the demand times seconds
    seconds: float


class LoadState(State):
    """The means of the demand, and how much it varies."""

    present: float  # the mean demand since the last change
    present_s: float  # the time that this mean spans
    recent: float  # the mean demand over RECENT_S
    gust_variance: float  # of `recent` about `present`, as a share of `present`
    usual: float  # the mean demand across changes and pauses
    usual_s: float  # the time that this mean spans
    usual_variance: float  # the variance of `recent` about `usual`, in demand squared
    changes: float  # the number of changes within `usual_s`
    charging_s: float  # for how long the current has been a charging one
    idle_charge: float  # the charge drawn at what looks like idling, less the charge drawn in plain work since
    departure: LoadSegment  # a departure from `present` that is not yet known to last
    pause: LoadSegment  # a pause in the work that is not yet known to end
    duty_cycle: DutyCycleState


class SpeedState(State):
    """The mean speed over the ground while the pack works."""

    mean_mps: float  # NaN until a speed is known
    measured_s: float  # the time that this mean spans


@portable
def start_load(load: LoadState, model: ModelConstants) -> None:
    """Set every mean to the model's typical load."""
    load.present = load.recent = load.usual = model.typical_demand
    load.present_s = PRIOR_S
    load.usual_s = model.typical_s
    load.usual_variance = model.typical_swing * model.typical_demand**2
    load.changes = model.typical_changes


@portable
def demand_of(model: ModelConstants, row: FeatureRow) -> float:
    """Return a tick's demand."""
    return float(row.current * (model.nominal_v if model.holds_current else row.voltage))


@portable
def is_working(load: LoadState, model: ModelConstants, row: FeatureRow) -> bool:
    """Return whether the pack is working. Once a light load has drawn much charge, any discharge counts as work."""
    return bool(row.current > (0.0 if load.idle_charge > LIGHT_WORK else model.working_c))


@portable
def is_charging(load: LoadState) -> bool:
    """Return whether the current has been negative for longer than regenerative braking lasts."""
    return bool(load.charging_s > BRAKING_S)


@portable
def extend_segment(segment: LoadSegment, demand: float, seconds: float) -> None:
    """Add some time at this demand to a segment."""
    segment.energy += demand * seconds
    segment.seconds += seconds


@portable
def merge_departure(load: LoadState) -> None:
    """End the departure, and make it part of the present load."""
    load.present_s = min(load.present_s, AVERAGE_S) + load.departure.seconds
    load.present += (load.departure.energy - load.present * load.departure.seconds) / load.present_s
    load.departure.energy = load.departure.seconds = 0.0


@portable
def is_new_work(load: LoadState, demand: float) -> bool:
    """Return whether this demand is far heavier than a long past, like a flight after days of light use."""
    excess = demand - load.usual
    return bool(load.usual_s > NEW_WORK_S and excess > load.usual and excess**2 > SURE_STDS**2 * load.usual_variance)


@portable
def track_present(load: LoadState, model: ModelConstants, demand: float, seconds: float) -> None:
    """Add some time at this demand to the present load.

    A clear departure is kept apart until it ends, and was a gust, or until it has lasted, and replaces the mean.
    """
    deviation = load.recent / max(load.present, model.least_demand) - 1
    extend_segment(load.departure, demand, seconds)
    if load.present_s < LASTING_S or deviation**2 < max(LEAST_CHANGE**2, CHANGE_GUSTS**2 * load.gust_variance):
        if load.present_s >= LASTING_S:
            weight = min(load.departure.seconds / min(load.present_s, AVERAGE_S), 1.0)
            load.gust_variance += weight * (deviation**2 - load.gust_variance)
        merge_departure(load)
    elif load.departure.seconds >= LASTING_S:
        load.present_s = 0.0
        load.changes += 1
        merge_departure(load)
        if is_new_work(load, load.present):
            load.usual = load.present
            load.usual_s = load.present_s
            load.usual_variance = load.changes = 0.0


@portable
def track_usual(load: LoadState, demand: float, recent: float, seconds: float) -> None:
    """Add some time at this demand to the usual load, and add the recent demand to the variance about it."""
    if load.usual_s > USUAL_S:
        load.changes = load.changes * USUAL_S / load.usual_s
        load.usual_s = USUAL_S
    load.usual_s += seconds
    weight = seconds / load.usual_s
    load.usual_variance = (1 - weight) * (load.usual_variance + weight * (recent - load.usual) ** 2)
    load.usual += weight * (demand - load.usual)


@portable
def end_pause(load: LoadState) -> None:
    """Count a pause as part of the work, which has gone on. A long pause is a change of load, there and back."""
    seconds = load.pause.seconds
    demand = load.pause.energy / seconds
    recent = load.recent + seconds / (seconds + RECENT_S) * (demand - load.recent)
    track_usual(load, demand, recent, seconds)
    if seconds < LASTING_S:
        # A brief pause lowers the present load. As part of a departure, it could have replaced that load with idling.
        load.present_s = min(load.present_s, AVERAGE_S) + seconds
        load.present += seconds / load.present_s * (demand - load.present)
    else:
        load.changes += FREE_CHANGES


@portable
def is_taking_off(load: LoadState, model: ModelConstants, row: FeatureRow) -> bool:
    """Return whether the load has risen so far, so early, that all before it was only the motors idling."""
    drawn = load.usual * load.usual_s / (3600 * model.nominal_v)
    return bool(drawn < LIGHT_WORK and demand_of(model, row) > TAKE_OFF_RISE * load.usual)


@portable
def track_load(load: LoadState, model: ModelConstants, row: FeatureRow, seconds: float) -> None:
    """Add a tick that stands for this time to the means of the demand, or to the pause if the pack is not working."""
    demand = demand_of(model, row)
    if is_taking_off(load, model, row):
        start_load(load, model)
        load.gust_variance = 0.0
        load.departure.energy = load.departure.seconds = 0.0
    load.charging_s = load.charging_s + seconds if row.current < -model.trickle_c else 0.0
    drawn = row.current * seconds / 3600  # Unlike the row's charge, this leaves out a gap.
    idled = drawn if row.current < model.working_c else -drawn
    load.idle_charge = clamp(load.idle_charge + idled, 0.0, 2 * LIGHT_WORK)
    if not is_charging(load):
        track_duty_cycle(load.duty_cycle, demand, seconds)
    if not is_working(load, model, row):
        # A charge makes the pause too long to be part of the duty.
        extend_segment(load.pause, demand, PAUSE_S if is_charging(load) else seconds)
        return
    if load.present_s > PRIOR_S and 0 < load.pause.seconds < PAUSE_S:
        end_pause(load)
    load.pause.energy = load.pause.seconds = 0.0
    load.recent += seconds / (seconds + min(load.present_s, RECENT_S)) * (demand - load.recent)
    track_usual(load, demand, load.recent, seconds)
    track_present(load, model, demand, seconds)


@portable
def variability_of(load: LoadState) -> float:
    """Return 0 for a load that has held, rising toward 1 for a load that keeps changing."""
    changes = max(load.changes - FREE_CHANGES, 0.0)
    return float(changes / (1 + changes))


@portable
def forecast_demand(load: LoadState, model: ModelConstants, energy: float) -> float:
    """Return the mean demand while this much energy is drawn. The energy is in demand times seconds.

    The more changes are to be expected in that time, the nearer the answer lies to the usual load. A spell of heavy
    load is taken to be over sooner than a light one.
    """
    # A take-off after light use is believed at once, and not only when it has lasted.
    if TAKE_OFF_RISE * load.usual < min(load.recent, model.typical_demand) and is_new_work(load, load.recent):
        return float(load.recent)
    usual = max(load.usual, model.least_demand)
    changes = max(load.changes - FREE_CHANGES, 0.0)
    coming_changes = energy / usual * changes / load.usual_s * max(load.present / usual, 1.0)
    working_demand = max(usual + (load.present - usual) / (1 + coming_changes), model.least_demand)
    return with_pauses(load.duty_cycle, model, working_demand, energy)


@portable
def peak_demand(load: LoadState) -> float:
    """Return the demand under which the pack is likely to meet its cut-off."""
    steady_peak = load.present * (1 + PEAK_STDS * np.sqrt(load.gust_variance))
    variable_peak = load.usual + PEAK_STDS * np.sqrt(load.usual_variance)
    return float(max(steady_peak + variability_of(load) * (variable_peak - steady_peak), TINY))


@helper
def track_speed(speed: SpeedState, model: ModelConstants, speed_mps: float) -> None:
    """Add one tick's speed to the mean, unless it is NaN. A device is given its speed, so this is not exported."""
    if np.isfinite(speed_mps):
        speed.measured_s = min(speed.measured_s, AVERAGE_S) + model.tick_s
        before_mps = speed.mean_mps if np.isfinite(speed.mean_mps) else speed_mps
        speed.mean_mps = before_mps + model.tick_s / speed.measured_s * (speed_mps - before_mps)
