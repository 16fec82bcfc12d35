"""One tick of all that looks ahead: the load, the depth, the knee, the belief and the pack's memory."""

import numpy as np

from cellgauge._arrays import Record, record_type
from cellgauge._jit import kernel, twin
from cellgauge.gauge.belief import BELIEF, RISK, Evidence, prior_of, quantile, weigh
from cellgauge.gauge.cell import Conditions, clamp, conditions_of
from cellgauge.gauge.depth import DEPTH, follow_depth, reach_of, start_depth
from cellgauge.gauge.endurance import RISK_STDS, times_to_cutoff
from cellgauge.gauge.kalman import SOC
from cellgauge.gauge.knee import KNEE, LEVEL, predict_knee, rate_knee, watch_knee
from cellgauge.gauge.load import LOAD, demand_of, follow_load, is_charging, is_working, peak_demand, usual_load
from cellgauge.gauge.memory import FINDING, MEMORY, forget, learn_flight, strength_of, weak_scale_of
from cellgauge.gauge.sounding import Sounded
from cellgauge.gauge.start import Known

OUTLOOK = record_type(
    "usable_soc",
    "empty_s",
    "safe_s",
    "deficit_v",  # of the weakest cell below the mean one
    has_deficit=bool,
    load=LOAD,
    depth=DEPTH,
    knee=KNEE,
    found=FINDING,
    belief=BELIEF,
)
# `first` is the memory of the pack with which the gauge began, once another has taken its place. A memory that
# `is_recalled` was given since the last tick, and so is of the pack that is there now.
PACKS = record_type(present=MEMORY, first=MEMORY, is_first=bool, is_recalled=bool)

SAG_DOUBT = 0.1  # of the sag at the end of a discharge
SHORTFALL_DOUBT = 0.2  # of the charge that this sag puts out of reach: the pack warms, and its load changes
DOUBT_SHARE = 0.5  # of a standard deviation, as the prior's scale; its heavy tails cover the rest
LEAST_DOUBT = 0.001  # keeps that scale positive
LEAST_FALL_V = 0.1  # no curve is flatter, so the headroom alone bounds the charge left
SOUNDED_FALL_V = 0.5  # with no knee to watch, the bound is that of a plateau's end
HEAVY_SHARE = 0.7  # of the present load: the voltage recovers under less, and tells little of the end
REVIVED_CHARGE, REVIVED_V = 0.05, 0.05  # a pack that goes on this far, this much above the cut-off, had only dipped
RECALLED_OFFSET = 0.8  # a remembered offset fades, or each flight would add the model's own error to it
MOST_SETTLED = 0.9  # of a variance: the curve's own misfit is the same on every flight, and never averages out
UNSTEADY_V, UNSTEADY_GAIN = 0.03, 0.08  # flights that differ this much are of other sensors or packs, and settle half


@kernel
def start_outlook(outlook: Record, packs: Record, model: Record) -> None:
    usual_load(outlook.load, model)
    forget(packs.present, model)
    packs.is_first = True


@twin
def known_of(memory: Record, cell: Record) -> Known:
    """A trained model has learned its packs' capacity and sensor. A chemistry's learns them from flight to flight."""
    gain = 0.0 if cell.is_trained else memory.gain.mean
    steadiness = 1 / (1 + (memory.bias_v.std / UNSTEADY_V) ** 2 + (memory.gain.std / UNSTEADY_GAIN) ** 2)
    settled = 0.0 if cell.is_trained else MOST_SETTLED * steadiness * memory.flights / (memory.flights + 1)
    return Known(memory.series.mean, memory.polar.mean, RECALLED_OFFSET * memory.bias_v.mean, gain, settled)


@twin
def clear_flight(outlook: Record) -> None:
    outlook.knee.drawn = outlook.knee.rate = outlook.knee.rate_std = 0.0
    outlook.depth.drawn = outlook.depth.counted = outlook.found.reach = 0.0
    outlook.found.is_spent = False


@twin
def leave_pack(outlook: Record, packs: Record, model: Record) -> None:
    """Another pack has taken its place, of which nothing is known."""
    if packs.is_first:
        learn_flight(packs.present, outlook.found, outlook.depth)
        packs.first, packs.is_first = packs.present, False
    forget(packs.present, model)


@twin
def meet_pack(outlook: Record, state: Record) -> None:
    clear_flight(outlook)
    start_depth(outlook.depth, state)


@twin
def take_deficit(outlook: Record, deficit_v: float) -> None:
    """NaN keeps the last one. The first moves the level with it, or it would look like a knee."""
    if np.isfinite(deficit_v):
        outlook.knee.x[LEVEL] -= 0.0 if outlook.has_deficit else deficit_v
        outlook.deficit_v, outlook.has_deficit = deficit_v, True


@twin
def peak_current_c(outlook: Record, model: Record) -> float:
    return float(peak_demand(outlook.load) / (model.nominal_v if model.holds_current else model.cutoff_v))


@twin
def evidence_of(outlook: Record, memory: Record, cell: Record, model: Record, now: Conditions) -> Evidence:
    depth, peak_c = outlook.depth, peak_current_c(outlook, model)
    reach = reach_of(depth, cell, model, now, peak_c)
    by_sag = reach_of(depth, cell, model, now, (1 - SAG_DOUBT) * peak_c) - reach
    reach_variance = by_sag**2 + (SHORTFALL_DOUBT * (model.soh - reach)) ** 2
    if memory.cutoffs > 0:  # the model's error at the remembered reach is already part of the strength
        reach_variance = min(reach_variance, (reach - memory.reach) ** 2)
    doubt = DOUBT_SHARE * np.sqrt(depth.std**2 + reach_variance) + LEAST_DOUBT
    return Evidence(depth.depth, reach, doubt, outlook.knee.rate, outlook.knee.rate_std)


@twin
def as_measured(model: Record, row: Record, now: Conditions) -> Conditions:
    """The knee is judged by the voltage's own fall, so a warming that is only supposed is left out."""
    if model.is_trained or row.has_temperature:
        return now
    return Conditions(0.0, 1.0, now.rest, now.young, now.log_load, now.blind)


@twin
def note_finding(outlook: Record, seen: Evidence, left: float, safe_left: float) -> None:
    """What a spent pack still gives is no longer usable, so the finding then stands."""
    found, knee = outlook.found, outlook.knee
    if found.is_spent:
        is_revived = (
            min(knee.headroom_v, knee.peak_headroom_v) > REVIVED_V and seen.depth > found.depth + REVIVED_CHARGE
        )
        found.is_spent = not is_revived
    elif seen.reach > 0:
        found.strength, found.at_least = (seen.depth + left) / seen.reach, (seen.depth + safe_left) / seen.reach
        found.left, found.reach, found.depth, found.depth_std = left, seen.reach, seen.depth, outlook.depth.std
        found.is_spent = max(knee.headroom_v, knee.peak_headroom_v) <= 0


@kernel
def look_ahead(
    outlook: Record,
    memory: Record,
    state: Record,
    cell: Record,
    model: Record,
    row: Record,
    soc_std: float,
    most_strength: float,
) -> Evidence:
    """`most_strength` is what the witness allows a pack that has never been measured."""
    load, knee, now = outlook.load, outlook.knee, conditions_of(cell, row)
    follow_load(load, model, row)
    working = is_working(load, model, row)
    if is_charging(load):
        learn_flight(memory, outlook.found, outlook.depth)
        clear_flight(outlook)
    follow_depth(outlook.depth, state, model, row, soc_std, working)
    if knee.drawn > 0:
        predict_knee(knee, row.used)
    if working:
        watch_knee(
            knee,
            state,
            cell,
            model,
            row,
            as_measured(model, row, now),
            row.voltage - outlook.deficit_v,
            peak_current_c(outlook, model),
        )
        rate_knee(knee, model, row.current * model.tick_s / 3600, outlook.depth.depth)

    seen, weak_scale = evidence_of(outlook, memory, cell, model, now), weak_scale_of(memory)
    strength = strength_of(memory) if memory.cutoffs > 0 else min(strength_of(memory), most_strength)
    prior = prior_of(seen, strength, weak_scale, min(weak_scale, model.strong_scale))
    total = weigh(outlook.belief, model.law, prior, seen)
    left = quantile(outlook.belief, prior, total / 2)
    if knee.drawn > 0:
        left = min(left, max(knee.headroom_v, 0.0) / LEAST_FALL_V)
    safe_left = min(quantile(outlook.belief, prior, RISK * total), left)
    if working and demand_of(model, row) > HEAVY_SHARE * load.demand:
        note_finding(outlook, seen, left, safe_left)
    if outlook.found.is_spent:
        left = safe_left = 0.0
    outlook.usable_soc = left / (seen.depth + left) if left > 0 else 0.0
    outlook.empty_s, outlook.safe_s = times_to_cutoff(load, model, row, state.x[SOC], left, safe_left)
    return seen


@twin
def look_ahead_by_voltage(
    outlook: Record, cell: Record, model: Record, row: Record, now: Conditions, sounded: Sounded, bias_v: float
) -> None:
    """A knee needs no watching here: it empties the SoC itself."""
    depth = outlook.depth
    follow_load(outlook.load, model, row)
    depth.series = depth.polar = sounded.size - 1
    depth.bias_v = bias_v - outlook.deficit_v
    reach = reach_of(depth, cell, model, now, peak_current_c(outlook, model))
    headroom_v = max(row.voltage - outlook.deficit_v - model.cutoff_v, 0.0)
    left = clamp(reach - (1 - sounded.soc) * model.soh, 0.0, headroom_v / SOUNDED_FALL_V)
    doubt = RISK_STDS * np.sqrt((sounded.soc_std / (left + LEAST_DOUBT)) ** 2 + sounded.current_doubt**2)
    outlook.usable_soc = left / reach if left > 0 else 0.0
    outlook.empty_s, outlook.safe_s = times_to_cutoff(
        outlook.load, model, row, sounded.soc, left, left * np.exp(-doubt)
    )
