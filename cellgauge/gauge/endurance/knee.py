"""Tracks the knee of the discharge curve: how fast the voltage, with the load's sag put back, uses up its headroom.

    v = LEVEL - SERIES_SCALE series_v - POLAR_SCALE polar_v        LEVEL <- LEVEL - FALL used

A small Kalman filter of its own, which steps in charge and not in time, so that it serves any load. Its answer is a
rate, FALL / headroom. That is a shape and hardly a level, so it carries over between voltage sensors.
"""

from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Record, record_type
from cellgauge._portable import local_array, portable
from cellgauge.gauge.kalman import ANY_VARIANCES, add_to_first, update
from cellgauge.gauge.numerics import clamp
from cellgauge.gauge.soc.cell import Conditions, parts_at, saturated
from cellgauge.model.cell import FAST, FASTEST, SLOW, SLOWEST

KNEE_STATES = 4
LEVEL, FALL, SERIES_SCALE, POLAR_SCALE = range(KNEE_STATES)
KNEE = record_type(
    "carry",  # of the level's compensated sum
    "drawn",  # since the tracking began; 0 until the pack has worked
    "noise_variance",  # of the innovation from tick to tick
    "innovation_v",
    "fall_v",  # FALL, smoothed
    "earlier_fall_v",  # and smoothed again
    "headroom_v",  # above the cut-off, on the newest tick of work
    "peak_headroom_v",  # the same at the load that is likely to end the flight
    "rate",
    "rate_std",
    x=KNEE_STATES,
    p=(KNEE_STATES, KNEE_STATES),
)

SHAPE_SOC = 0.5  # the sag is the plateau's, so that a resistance that rises near empty shows as part of the knee
START_LEVEL_STD_V, START_SCALE_STD = 0.2, 0.7  # wide enough for any pack
USUAL_FALL_V, START_FALL_STD_V = 0.8, 1.5  # for each unit of charge: a typical curve's, and wide
FALL_WALK_V, FALL_GROWTH = 0.5, 6.0  # over a whole discharge; in a knee the fall grows in proportion to itself
SCALE_WALK = 0.4  # as the pack warms and drains
ERROR_SPAN = 0.002  # the voltage's errors last for this much charge, so more ticks within it tell no more
LEAST_ERROR_V = 0.001
QUICK_PAIRS_STD = 1.5  # of their sag; they are the least well known, so the seconds after a change count for little
KNEE_NOISE_GAIN = 0.03  # half a minute's memory

SMOOTHING_SPAN, EARLIER_SPAN = 0.012, 0.02  # of charge: longer than a manoeuvre
PLAIN_RATE = 7.0  # no manoeuvre gives such a rate, so beyond it nothing waits to be smoothed or confirmed
FALL_STD_SHARE = 0.15  # the process noise suits a knee, so on the plateau the filter's own deviation is far too wide
SETTLING_STD, SETTLING_SPAN = 2.0, 0.12  # after take-off, polarisation builds up and looks like a knee
UPPER_STD = 0.4  # as a share of the extra fall on the steep top of the curve, which also looks like a knee
UPPER_END, UPPER_FADE = 0.6, 0.3  # the depth at which that top has ended, and over which it does
LEAST_HEADROOM_V = 0.005  # keeps the rate finite


class Sag(NamedTuple):
    series_v: float
    polar_v: float
    slowest_v: float  # under a steady load it cannot be told from the fall, so it is taken as modelled
    error_v: float


@portable
def sag_at(ekf: Record, model: Record, now: Conditions, current_c: float, fastest_c: float) -> Sag:
    parts, rc = parts_at(model, SHAPE_SOC, now.coldness), ekf.rc_current_c
    quick_v = parts.transfer * saturated(current_c) + parts.fastest * fastest_c + parts.fast * rc[FAST]
    unsettled_v = QUICK_PAIRS_STD * (parts.fastest + parts.fast) * abs(current_c - rc[FAST])
    return Sag(
        series_v=now.factor * parts.series * current_c,
        polar_v=now.factor * (quick_v + parts.slow * rc[SLOW]),
        slowest_v=now.factor * parts.slowest * rc[SLOWEST],
        error_v=now.factor * (unsettled_v + parts.slow * abs(rc[FAST] - rc[SLOW])),
    )


@portable
def loaded_v(knee: Record, sag: Sag) -> float:
    x = knee.x
    return float(x[LEVEL] - (x[SERIES_SCALE] * sag.series_v + x[POLAR_SCALE] * sag.polar_v + sag.slowest_v))


@portable
def start_knee(knee: Record, voltage: float, sag: Sag) -> None:
    x, p = knee.x, knee.p
    x[LEVEL], x[FALL] = voltage + sag.series_v + sag.polar_v + sag.slowest_v, USUAL_FALL_V
    x[SERIES_SCALE] = x[POLAR_SCALE] = 1.0
    for a in range(KNEE_STATES):
        for b in range(KNEE_STATES):
            p[a, b] = 0.0
    p[LEVEL, LEVEL], p[FALL, FALL] = START_LEVEL_STD_V**2, START_FALL_STD_V**2
    p[SERIES_SCALE, SERIES_SCALE] = p[POLAR_SCALE, POLAR_SCALE] = START_SCALE_STD**2
    knee.noise_variance = knee.innovation_v = knee.carry = 0.0
    knee.fall_v = knee.earlier_fall_v = USUAL_FALL_V


@portable
def predict_knee(knee: Record, used: float) -> None:
    x, p = knee.x, knee.p
    add_to_first(knee, -used * x[FALL])
    for b in range(KNEE_STATES):
        p[LEVEL, b] -= used * p[FALL, b]
    for b in range(KNEE_STATES):
        p[b, LEVEL] -= used * p[b, FALL]
    p[FALL, FALL] += (FALL_WALK_V**2 + (FALL_GROWTH * x[FALL]) ** 2) * abs(used)
    p[SERIES_SCALE, SERIES_SCALE] += SCALE_WALK**2 * abs(used)
    p[POLAR_SCALE, POLAR_SCALE] += SCALE_WALK**2 * abs(used)


@portable
def update_knee(knee: Record, voltage: float, sag: Sag, used: float) -> None:
    h = local_array(KNEE_STATES)
    h[LEVEL], h[SERIES_SCALE], h[POLAR_SCALE] = 1.0, -sag.series_v, -sag.polar_v
    innovation_v = voltage - loaded_v(knee, sag)
    knee.noise_variance += KNEE_NOISE_GAIN * ((innovation_v - knee.innovation_v) ** 2 / 2 - knee.noise_variance)
    knee.innovation_v = innovation_v
    variance = (LEAST_ERROR_V**2 + sag.error_v**2 + knee.noise_variance) * max(ERROR_SPAN / used, 1.0)
    update(knee, h, innovation_v, variance, ANY_VARIANCES)


@portable
def estimate_knee_rate(knee: Record, model: Record, pack: Record, used: float, depth: float) -> None:
    """A fall that has only just grown may be a manoeuvre's, so it counts as error until it has lasted."""
    headroom_v, fall_v = max(min(knee.headroom_v, knee.peak_headroom_v), LEAST_HEADROOM_V), knee.x[FALL]
    plain = 1 + (fall_v / (headroom_v * PLAIN_RATE)) ** 2
    knee.fall_v += min(plain * used / SMOOTHING_SPAN, 1.0) * (fall_v - knee.fall_v)
    knee.earlier_fall_v += min(used / EARLIER_SPAN, 1.0) * (knee.fall_v - knee.earlier_fall_v)
    unconfirmed_v = max(knee.fall_v - knee.earlier_fall_v, 0.0) / plain
    settling_v = SETTLING_STD * max(abs(fall_v), knee.fall_v, USUAL_FALL_V) / (1 + (knee.drawn / SETTLING_SPAN) ** 2)
    upper_v = UPPER_STD * model.upper_fall_v * clamp((UPPER_END - depth / pack.soh) / UPPER_FADE, 0.0, 1.0)
    variance = FALL_STD_SHARE**2 * max(knee.p[FALL, FALL], 0.0) + unconfirmed_v**2 + settling_v**2 + upper_v**2
    knee.rate, knee.rate_std = knee.fall_v / headroom_v, np.sqrt(variance) / headroom_v


@portable
def track_knee(
    knee: Record, ekf: Record, model: Record, pack: Record, row: Record, now: Conditions, cell_v: float, peak_c: float
) -> None:
    """Takes a tick of work. `cell_v` is the weakest cell's voltage."""
    sag = sag_at(ekf, model, now, row.current, ekf.rc_current_c[FASTEST])
    if not (knee.drawn > 0 and np.isfinite(knee.rate + knee.rate_std)):
        start_knee(knee, cell_v, sag)
    used = row.current * model.tick_s / 3600
    update_knee(knee, cell_v, sag, used)
    knee.drawn += used
    knee.headroom_v = cell_v - pack.cutoff_v
    knee.peak_headroom_v = loaded_v(knee, sag_at(ekf, model, now, peak_c, peak_c)) - pack.cutoff_v
