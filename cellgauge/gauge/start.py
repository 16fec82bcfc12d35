"""Where the filter starts: the load before switch-on, and the SoC that one voltage tells."""

from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Record
from cellgauge._jit import kernel, twin
from cellgauge.features.row import OVER_256S
from cellgauge.gauge.cell import (
    Conditions,
    Parts,
    error_std,
    ocv_at,
    parts_at,
    parts_at_knot,
    polarisation_v,
    saturated,
    terminal_v,
)
from cellgauge.gauge.kalman import (
    BIAS_L,
    BIAS_V,
    ERROR_L,
    ERROR_V,
    GAIN,
    OFFSET,
    POLAR,
    RC_SLOW,
    RC_SLOWEST,
    SERIES,
    SOC,
    STATES,
    STRETCH,
    begin_reading,
    clear,
)
from cellgauge.model.cell import FAST, FASTEST, KNOTS, SLOW, SLOWEST, SOC_KNOTS

START_STD = 0.3  # of a SoC that could be anything
RESTED_LOAD_DOUBT = 0.1  # a pack found at rest may still be relaxing from a load
SLOWEST_LOAD_DOUBT = 0.7  # the slowest pair averages over more of the past, which varies less
SLOW_PAIRS_LINK = 0.4  # their covariance, as a share of the slow pair's variance: both felt the same load
SEARCH_STEPS = 200  # half a point apart
KNOT_STEP = np.round(SEARCH_STEPS * SOC_KNOTS).astype(np.int64)  # every knot lies on one
SEARCH_WIDENING = 2.0  # one tick alone, against the error map's settled errors
SEARCH_DEGREES = 8.0  # of Student's t, whose tails forgive a curve that fits badly; `search` has its power built in
FLAT_PACK_ODDS = 0.1  # packs are more often full than flat: the prior is this plus the SoC
FULL_REST_C, LOADED_FULL_SHARE = 0.2, 0.03  # an aircraft on the ground draws less; few logs begin with the take-off
LIKELY_FULL = 0.2  # from this chance on, the filter starts from the search's own belief
LEAST_WEIGHT = 1e-30  # keeps the mean defined where no SoC fits


class Known(NamedTuple):
    """Where the states start, from the pack's memory."""

    series: float
    polar: float
    bias_v: float
    gain: float
    settled: float  # the share of the doubt about those two that earlier flights have removed


class Mark(NamedTuple):
    """What the search needs of the cell model at one SoC."""

    excess_v: float  # of the measured voltage over the model's
    series_v: float
    sag_v: float
    slow: float
    log_error: float


class Seen(NamedTuple):
    soc: float
    std: float
    full: float  # the chance that the pack is full
    likelihood: float  # of the voltage, per volt


@twin
def earlier_load_std_c(model: Record, noise: Record, now: Conditions) -> float:
    return float(noise.start_std * model.load_c * (1 + RESTED_LOAD_DOUBT - now.rest))


@twin
def reset(state: Record, model: Record, noise: Record, row: Record, now: Conditions, known: Known) -> None:
    clear(state)
    state.x[SERIES], state.x[POLAR], state.x[BIAS_V], state.x[GAIN], settled = known
    p, load_variance = state.p, earlier_load_std_c(model, noise, now) ** 2
    p[SOC, SOC] = START_STD**2
    p[OFFSET, OFFSET], p[GAIN, GAIN] = noise.current_offset_c**2, (1 - settled) * noise.current_gain**2
    p[STRETCH, STRETCH], p[BIAS_V, BIAS_V] = noise.curve_stretch**2, (1 - settled) * noise.voltage_offset_v**2
    p[SERIES, SERIES], p[POLAR, POLAR] = noise.series_resistance**2, noise.polarisation**2
    p[SERIES, POLAR] = p[POLAR, SERIES] = noise.resistance_link * noise.series_resistance * noise.polarisation
    p[RC_SLOW, RC_SLOW], p[RC_SLOWEST, RC_SLOWEST] = load_variance, SLOWEST_LOAD_DOUBT**2 * load_variance
    p[RC_SLOW, RC_SLOWEST] = p[RC_SLOWEST, RC_SLOW] = SLOW_PAIRS_LINK * load_variance
    p[ERROR_V, ERROR_V] = p[ERROR_L, ERROR_L] = p[BIAS_L, BIAS_L] = 1.0
    earlier_load_c = (1 - now.rest) * noise.start_share * model.load_c
    state.rc_current_c[FASTEST], state.rc_current_c[FAST] = row.current, (row.current + earlier_load_c) / 2
    state.rc_current_c[SLOW] = state.rc_current_c[SLOWEST] = earlier_load_c
    state.rc_unknown[FASTEST] = state.rc_unknown[FAST] = 0.0
    state.rc_unknown[SLOW] = state.rc_unknown[SLOWEST] = 1 - now.rest
    state.strain = state.idle = state.age_s = state.muted_s = 0.0
    state.started = True


@twin
def drive_of(state: Record, model: Record, noise: Record, row: Record, now: Conditions) -> Parts:
    """What multiplies each part of the cell model. The load since switch-on revises the guess of the one before."""
    x, rc, unknown = state.x, state.rc_current_c, state.rc_unknown
    current_c, polar = row.current - x[OFFSET], -now.factor * (1 + x[POLAR])
    trust = noise.start_persistence / (1 + noise.start_persistence) * (1 - now.young)
    revision_c = trust * (row.currents[OVER_256S] - noise.start_share * model.load_c)
    return Parts(
        ocv=1.0,
        series=-now.factor * (1 + x[SERIES]) * current_c,
        transfer=polar * saturated(current_c),
        fastest=polar * (rc[FASTEST] - x[OFFSET]),
        fast=polar * (rc[FAST] - x[OFFSET]),
        slow=polar * (rc[SLOW] - x[OFFSET] + unknown[SLOW] * revision_c + x[RC_SLOW]),
        slowest=polar * (rc[SLOWEST] - x[OFFSET] + unknown[SLOWEST] * revision_c + x[RC_SLOWEST]),
    )


@twin
def mark_at(model: Record, knot: int, drive: Parts, now: Conditions, voltage: float) -> Mark:
    parts, errors = parts_at_knot(model, knot, now.coldness), model.voltage_errors
    series_v = parts.series * drive.series
    sag_v = polarisation_v(parts, drive) + series_v
    log_error = errors.loaded[knot] + now.rest * errors.rested[knot]
    return Mark(voltage - parts.ocv - sag_v, series_v, sag_v, parts.slow + parts.slowest, log_error)


@kernel
def search(state: Record, model: Record, noise: Record, row: Record, now: Conditions) -> Seen:
    """The SoC that this tick's voltage tells, over the whole curve. Its last step also stands for a full pack.

    Between two knots all is linear, or geometric, so a step costs a few additions.
    """
    drive, load_variance = drive_of(state, model, noise, row, now), earlier_load_std_c(model, noise, now) ** 2
    voltage = row.voltage - (0.0 if model.is_trained else state.x[BIAS_V])
    resting = 1 / (1 + (row.current / FULL_REST_C) ** 4)
    prior_total = SEARCH_STEPS * (FLAT_PACK_ODDS + 1 / 2)
    full_prior = noise.full_odds * max(resting, LOADED_FULL_SHARE) * prior_total
    error = (SEARCH_WIDENING * error_std(model.voltage_errors, 0.0, now)) ** 2
    total, mean, squares, likelihood = 0.0, 0.0, 0.0, 0.0
    following = mark_at(model, 0, drive, now, voltage)
    for knot in range(KNOTS):
        is_last, at = knot == KNOTS - 1, following
        steps = 1 if is_last else KNOT_STEP[knot + 1] - KNOT_STEP[knot]
        following = at if is_last else mark_at(model, knot + 1, drive, now, voltage)
        growth = np.exp(2 * (following.log_error - at.log_error) / steps)
        for step in range(steps):
            share = step / steps
            excess_v = at.excess_v + share * (following.excess_v - at.excess_v)
            series_v = at.series_v + share * (following.series_v - at.series_v)
            sag_v, slow = at.sag_v + share * (following.sag_v - at.sag_v), at.slow + share * (following.slow - at.slow)
            most = noise.most_relief if excess_v > 0 else np.inf
            variance = error + noise.voltage_offset_v**2 + load_variance * slow**2
            variance += (series_v * min(noise.series_resistance, most)) ** 2 + (
                sag_v * min(noise.polarisation, most)
            ) ** 2
            inverse = 1 / (variance + excess_v**2 / SEARCH_DEGREES)
            likelihood, error = (variance * inverse) ** 4 * np.sqrt(inverse), error * growth
            soc = (KNOT_STEP[knot] + step) / SEARCH_STEPS
            weight = (FLAT_PACK_ODDS + soc + (full_prior if is_last else 0.0)) * likelihood + LEAST_WEIGHT
            part, departure = weight / (total + weight), soc - mean
            total, mean, squares = total + weight, mean + part * departure, squares + total * part * departure**2
    return Seen(mean, np.sqrt(squares / total), full_prior * likelihood / total, total / (prior_total + full_prior))


@twin
def start_full(state: Record, model: Record, noise: Record, row: Record, now: Conditions, seen: Seen) -> None:
    """A pack that is probably full tells of its sensor: what its SoC leaves unexplained goes to the voltage's errors.

    Should it be emptier after all, those errors are smaller by as much, so the same voltage is not counted twice.
    """
    x, p, h = state.x, state.p, state.h
    parts, low = parts_at(model, seen.soc, now.coldness), seen.soc - seen.std - 1 / SEARCH_STEPS
    expected_v = terminal_v(parts, drive_of(state, model, noise, row, now))
    slope_v = (ocv_at(model, 1.0, now.coldness) - ocv_at(model, max(low, 0.0), now.coldness)) / (1 - low)
    error_v = noise.voltage_lasting * error_std(model.voltage_errors, seen.soc, now)
    variance = p[BIAS_V, BIAS_V] + error_v**2 + ((expected_v - parts.ocv) * noise.polarisation) ** 2
    begin_reading(state)
    h[BIAS_V], h[ERROR_V] = p[BIAS_V, BIAS_V] / variance, error_v / variance
    unexplained_v, p[SOC, SOC] = row.voltage - expected_v - x[BIAS_V], seen.std**2
    for a in range(1, STATES):
        x[a] += h[a] * unexplained_v
        p[SOC, a] = p[a, SOC] = -slope_v * h[a] * seen.std**2
        for b in range(1, STATES):
            p[a, b] += h[a] * h[b] * ((slope_v * seen.std) ** 2 - variance)
