"""One tick of the forecast: the load, the depth, the knee and the pack's memory give the time to the cut-off."""

import numpy as np

from cellgauge._arrays import Record, record_type
from cellgauge._portable import local_array, portable, portable_kernel
from cellgauge.gauge.endurance.depth import DEPTH, deliverable_charge, start_depth, track_depth
from cellgauge.gauge.endurance.knee import KNEE, LEVEL, estimate_knee_rate, predict_knee, track_knee
from cellgauge.gauge.endurance.load import LOAD, demand_of, is_charging, is_working, peak_demand, start_load, track_load
from cellgauge.gauge.endurance.memory import DEEPEST, MEMORY, expected_ratio, learn_flight, reset_memory, weak_scale_of
from cellgauge.gauge.endurance.posterior import (
    LEFT_BINS,
    LEFT_EDGE_COUNT,
    RISK,
    Evidence,
    fill_posterior,
    posterior_quantile,
    prior_of,
)
from cellgauge.gauge.endurance.times import RISK_STDS, times_to_cutoff
from cellgauge.gauge.numerics import clamp, is_measured
from cellgauge.gauge.soc.cell import Conditions, conditions_of
from cellgauge.gauge.soc.states import SOC
from cellgauge.gauge.soc.voltage_only import VoltageOnlyEstimate

ENDURANCE = record_type(
    "usable_soc",
    "empty_s",
    "safe_s",
    "deficit_v",  # of the weakest cell below the mean one
    has_deficit=bool,
    load=LOAD,
    depth=DEPTH,
    knee=KNEE,
    deepest=DEEPEST,
)
MEMORIES = record_type(
    present=MEMORY,
    first=MEMORY,  # of the pack with which the gauge began, once another has taken its place
    is_first=bool,
    is_recalled=bool,  # `present` was given since the last tick, and so is of the pack that is there now
)

SAG_STD = 0.1  # as a share of the sag at the end of a discharge
STRANDED_STD = 0.2  # as a share of the charge that this sag leaves in the pack, which warms, and whose load changes
SCALE_PER_STD = 0.5  # the prior's heavy tails cover the rest
LEAST_SCALE = 0.001
LEAST_FALL_V = 0.1  # no curve is flatter, so the headroom alone bounds the charge left
VOLTAGE_ONLY_FALL_V = 0.5  # with no knee tracked, the bound is that of a plateau's end
HEAVY_SHARE = 0.7  # of the present load: the voltage recovers under less, and tells little of the end
REVIVED_CHARGE, REVIVED_V = 0.05, 0.05  # a pack that goes on this far, this much above the cut-off, had only dipped


@portable_kernel
def start_endurance(endurance: Record, memories: Record, model: Record, pack: Record) -> None:
    start_load(endurance.load, model)
    reset_memory(memories.present, model, pack)
    memories.is_first = True


@portable
def clear_flight(endurance: Record) -> None:
    endurance.knee.drawn = endurance.knee.rate = endurance.knee.rate_std = 0.0
    endurance.depth.drawn = endurance.depth.counted = endurance.deepest.deliverable = 0.0
    endurance.deepest.is_spent = False


@portable
def start_flight(endurance: Record, ekf: Record) -> None:
    clear_flight(endurance)
    start_depth(endurance.depth, ekf)


@portable
def replace_pack(endurance: Record, memories: Record, model: Record, pack: Record) -> None:
    """By another, of which nothing is known."""
    if memories.is_first:
        learn_flight(memories.present, endurance.deepest, endurance.depth)
        memories.first = memories.present
        memories.is_first = False
    reset_memory(memories.present, model, pack)


@portable
def set_deficit(endurance: Record, deficit_v: float) -> None:
    """Without a reading the last one stands. The first moves the level with it, or it would look like a knee."""
    if is_measured(deficit_v):
        endurance.knee.x[LEVEL] -= 0.0 if endurance.has_deficit else deficit_v
        endurance.deficit_v, endurance.has_deficit = deficit_v, True


@portable
def peak_current_c(endurance: Record, model: Record, pack: Record) -> float:
    return float(peak_demand(endurance.load) / (model.nominal_v if model.holds_current else pack.cutoff_v))


@portable
def evidence_of(endurance: Record, memory: Record, model: Record, pack: Record, now: Conditions) -> Evidence:
    depth, peak_c = endurance.depth, peak_current_c(endurance, model, pack)
    deliverable = deliverable_charge(depth, model, pack, now, peak_c)
    by_sag = deliverable_charge(depth, model, pack, now, (1 - SAG_STD) * peak_c) - deliverable
    variance = by_sag**2 + (STRANDED_STD * (pack.soh - deliverable)) ** 2
    if memory.cutoffs > 0:  # the model's error under the remembered load is already part of the capacity ratio
        variance = min(variance, (deliverable - memory.deliverable) ** 2)
    scale = SCALE_PER_STD * np.sqrt(depth.std**2 + variance) + LEAST_SCALE
    return Evidence(depth.depth, deliverable, scale, endurance.knee.rate, endurance.knee.rate_std)


@portable
def without_modelled_warming(model: Record, row: Record, now: Conditions) -> Conditions:
    """The knee is tracked by the voltage's own fall, so a temperature that was not measured is left out."""
    if model.is_trained or row.has_temperature > 0:
        return now
    return Conditions(0.0, 1.0, now.rest, now.young, now.log_load, now.error_factor)


@portable
def note_deepest(endurance: Record, evidence: Evidence, left: float, safe_left: float) -> None:
    """What a spent pack still gives is no longer usable, so its deepest point then stands."""
    deepest, knee = endurance.deepest, endurance.knee
    if deepest.is_spent:
        has_recovered = min(knee.headroom_v, knee.peak_headroom_v) > REVIVED_V
        deepest.is_spent = not (has_recovered and evidence.depth > deepest.depth + REVIVED_CHARGE)
    elif evidence.deliverable > 0:
        deepest.ratio = (evidence.depth + left) / evidence.deliverable
        deepest.least_ratio = (evidence.depth + safe_left) / evidence.deliverable
        deepest.left, deepest.deliverable = left, evidence.deliverable
        deepest.depth, deepest.depth_std = evidence.depth, endurance.depth.std
        deepest.is_spent = max(knee.headroom_v, knee.peak_headroom_v) <= 0


@portable_kernel
def forecast_cutoff(
    endurance: Record,
    memory: Record,
    ekf: Record,
    model: Record,
    pack: Record,
    row: Record,
    soc_std: float,
    most_ratio: float,
) -> Evidence:
    """`most_ratio` is the capacity ratio that the voltage observer allows a pack that has never been measured."""
    load, knee, now = endurance.load, endurance.knee, conditions_of(model, row)
    track_load(load, model, row)
    working = is_working(load, model, row)
    if is_charging(load):
        learn_flight(memory, endurance.deepest, endurance.depth)
        clear_flight(endurance)
    track_depth(endurance.depth, ekf, pack, row, soc_std, working)
    if knee.drawn > 0:
        predict_knee(knee, row.used)
    if working:
        measured, weakest_v = without_modelled_warming(model, row, now), row.voltage - endurance.deficit_v
        track_knee(knee, ekf, model, pack, row, measured, weakest_v, peak_current_c(endurance, model, pack))
        estimate_knee_rate(knee, model, pack, row.current * model.tick_s / 3600, endurance.depth.depth)

    evidence, weak_scale = evidence_of(endurance, memory, model, pack, now), weak_scale_of(memory)
    ratio = expected_ratio(memory)
    if memory.cutoffs == 0:
        ratio = min(ratio, most_ratio)
    prior = prior_of(evidence, ratio, weak_scale, min(weak_scale, model.strong_scale))
    cdf, weights = local_array(LEFT_EDGE_COUNT), local_array(LEFT_BINS)
    total = fill_posterior(cdf, weights, model.knee_law, prior, evidence)
    left = posterior_quantile(cdf, weights, prior, total / 2)
    if knee.drawn > 0:
        left = min(left, max(knee.headroom_v, 0.0) / LEAST_FALL_V)
    safe_left = min(posterior_quantile(cdf, weights, prior, RISK * total), left)

    if working and demand_of(model, row) > HEAVY_SHARE * load.demand:
        note_deepest(endurance, evidence, left, safe_left)
    if endurance.deepest.is_spent:
        left = safe_left = 0.0
    endurance.usable_soc = left / (evidence.depth + left) if left > 0 else 0.0
    endurance.empty_s, endurance.safe_s = times_to_cutoff(load, model, pack, row, ekf.x[SOC], left, safe_left)
    return evidence


@portable
def forecast_cutoff_by_voltage(
    endurance: Record,
    model: Record,
    pack: Record,
    row: Record,
    now: Conditions,
    estimate: VoltageOnlyEstimate,
    bias_v: float,
) -> None:
    """A knee needs no tracking here: it empties the SoC itself."""
    load, depth = endurance.load, endurance.depth
    track_load(load, model, row)
    depth.series = depth.polar = estimate.resistance_factor - 1
    depth.bias_v = bias_v - endurance.deficit_v
    deliverable = deliverable_charge(depth, model, pack, now, peak_current_c(endurance, model, pack))
    headroom_v = max(row.voltage - endurance.deficit_v - pack.cutoff_v, 0.0)
    left = clamp(deliverable - (1 - estimate.soc) * pack.soh, 0.0, headroom_v / VOLTAGE_ONLY_FALL_V)
    margin = RISK_STDS * np.sqrt((estimate.soc_std / (left + LEAST_SCALE)) ** 2 + estimate.log_current_std**2)
    safe_left = left * np.exp(-margin)
    endurance.usable_soc = left / deliverable if left > 0 else 0.0
    endurance.empty_s, endurance.safe_s = times_to_cutoff(load, model, pack, row, estimate.soc, left, safe_left)
