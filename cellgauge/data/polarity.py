"""Decides from the voltage whether a log counts a charging or a discharging current as positive.

Discharge pulls the voltage down in two ways. The voltage *steps* at once when the load changes, and it *drifts* for as
long as the load lasts. Either can mislead. A charger that holds its voltage, a load that is a resistor, and a motor's
ripple all distort the steps. A cold cell's voltage drifts up while discharge warms it.
"""

from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Floats, Mask, quantile
from cellgauge.data.log import CHANGES, Log
from cellgauge.data.response import coarse, correlation

FORMATS_WITH_UNKNOWN_SIGN = ("table", "parquet", "dataframe", "xlsx", "matlab", "json", CHANGES)
IDLE_SHARE = 0.05  # A current below this share of the heavy load may be no more than the sensor's offset.
LONGEST_WARMING_S = 1800.0  # A cell that warms under its load gains voltage for no longer than this.

_LEAST_POINTS = 8
_MOST_POINTS = 4000  # A longer log is averaged down to about this many points.
_RUN_DOWN_SHARE = 0.97  # A pack whose voltage ends below this share of its first voltage has been discharged.
_LARGEST_OFFSET_SHARE = 0.25  # The log's usual current may be an offset too, if it is below this share of the load.
_LEAST_SWINGS = 4  # A load fluctuates if its changes add up to this many times its range.
LEAST_VOLTAGE_SPAN = 0.01  # A voltage that varies by less than this share has no trend.
_LEAST_CURRENT_SPAN = 0.1  # A current that varies by less than this share has no steps.
_CLEAR_TREND = 0.7  # A correlation of the voltage with the charge is clear above this size.
_CLEAR_STEPS = 0.4  # A correlation of the voltage's steps with the current's is clear above this size.
_CLEAR_STANDARD_ERRORS = 2.5  # With few points, that correlation must also exceed chance by this much.
# The voltage and the current can lag each other by 1 s in an autopilot, and by 4 s in a smart battery.
_LAGS_S = (1.0, 4.0)
_DRIFT_POINTS_S = (60.0, 600.0)  # The first length of a point hides that lag from the drift, and the second the noise.
_LEAST_DRIFT_SHARE = 0.003  # A drift or a level must differ by this share of the voltage to be more than noise.
_CLEAR_DRIFT = 0.3  # The drift is clear if this share of its parts is left after they have cancelled each other.
_GAP_POINTS = 10  # Two points that are this many usual intervals apart have a gap between them.
_HELD_SHARE = 0.004  # A charger holds its voltage to within this share.
_TAPERED_SHARE = 0.7  # At that voltage, its current falls to below this share.
_SHORTEST_TAPER_S = 60.0  # A current that dies away sooner is a motor that spins down.


class _Points(NamedTuple):
    """A log's readings, averaged over blocks of samples."""

    time_s: Floats
    voltage_v: Floats
    current_a: Floats

    @classmethod
    def of(cls, log: Log, width: int) -> "_Points":
        return cls(coarse(log.time_s, width), coarse(log.voltage_v, width), coarse(log.current_a, width))


def is_positive_on_charge(log: Log) -> bool:
    """Return whether the voltage shows that the log counts a charging current as positive."""
    if len(log) < _LEAST_POINTS:
        return False
    finest = 1 + len(log) // _MOST_POINTS
    points = _Points.of(log, finest)
    is_working = _is_working(points.current_a)
    if not is_working.any():
        return False
    # The idle points are left out, because over weeks a sensor's offset adds up to more charge than the load.
    working_v = points.voltage_v[is_working]
    charge_as = np.cumsum((points.current_a * np.gradient(points.time_s))[is_working])
    trend = correlation(working_v, charge_as)
    # Charging never lowers the voltage this far. That outranks the steps.
    has_run_down = points.voltage_v[-1] < _RUN_DOWN_SHARE * points.voltage_v[0]
    if has_run_down and len(working_v) >= _LEAST_POINTS and abs(trend) > _CLEAR_TREND and trend * charge_as[-1] < 0:
        return trend > 0

    # The steps of a load that goes up and down many times outrank a rising voltage, which may be an unseen charger's.
    steps = _steps(log, finest)
    if steps and np.abs(np.diff(points.current_a)).sum() > _LEAST_SWINGS * np.ptp(points.current_a):
        return steps > 0
    is_lasting = np.gradient(points.time_s)[is_working].sum() > LONGEST_WARMING_S
    drift = _drift(log, finest) if is_lasting else 0.0
    if abs(drift) > LEAST_VOLTAGE_SPAN:
        return drift > 0
    if charging_sign := _sign_of_taper(points) or steps or _sign_above_rest(points, is_working):
        return charging_sign > 0
    # What is left may be a cold cell. So a format that defines the sign is trusted here.
    if charge_as[-1] > 0 and log.format not in FORMATS_WITH_UNKNOWN_SIGN:
        return False
    if drift:
        return drift > 0
    return bool(np.ptp(working_v) > LEAST_VOLTAGE_SPAN * working_v.max() and trend > _CLEAR_TREND)


def heavy_a(sizes_a: Floats) -> float:
    """Return the size of a heavy load, even in a log that nearly always idles: the third highest of `sizes_a`."""
    return float(np.sort(sizes_a)[-3:][0])


def _is_working(current_a: Floats) -> Mask:
    """Mark the points whose current is neither near zero, nor near a small value at which the log mostly idles."""
    load_a = heavy_a(np.abs(current_a))
    usual_a = quantile(current_a, 0.5)
    idle_a = usual_a if abs(usual_a) < _LARGEST_OFFSET_SHARE * load_a else 0.0
    return np.asarray(np.minimum(np.abs(current_a), np.abs(current_a - idle_a)) > IDLE_SHARE * load_a)


def _steps(log: Log, finest: int) -> float:
    """Return the correlation of the voltage's steps with the current's, or 0 if it is not clear."""
    # Averaging over more samples hides a lag between the two readings.
    rate_hz = log.rate_hz
    wider = [max(finest, min(round(lag_s * rate_hz), len(log) // _LEAST_POINTS)) for lag_s in _LAGS_S]
    for width in (finest, *wider):
        voltage_v = coarse(log.voltage_v, width)
        current_a = coarse(log.current_a, width)
        steps = correlation(np.diff(voltage_v), np.diff(current_a))
        load_varies = np.ptp(current_a) > _LEAST_CURRENT_SPAN * np.abs(current_a).max()
        if load_varies and abs(steps) > max(_CLEAR_STEPS, _CLEAR_STANDARD_ERRORS / np.sqrt(len(current_a))):
            return steps
    return 0.0


def _drift(log: Log, finest: int) -> float:
    """Return the share by which the voltage rose under a positive current and fell under a negative one, or 0.

    This is the integral of the current over the voltage, divided by the usual size of each. It is negative for any
    passive cell whose current is positive on discharge, however often the log charges and discharges. The resistance
    cancels out of it, and an idle offset has next to no weight. The result is 0 if it is not clear.
    """
    widths = (max(finest, min(round(point_s * log.rate_hz), len(log) // _LEAST_POINTS)) for point_s in _DRIFT_POINTS_S)
    return next(filter(None, (_drift_of(_Points.of(log, width)) for width in widths)), 0.0)


def _drift_of(points: _Points) -> float:
    time_s, voltage_v, current_a = points
    intervals_s = np.diff(time_s)
    mean_a = (current_a[1:] + current_a[:-1]) / 2
    # The voltage's change across a gap, or across a switching of the load, is no drift.
    mean_a[(intervals_s > _GAP_POINTS * np.median(intervals_s)) | (np.abs(np.diff(current_a)) > np.abs(mean_a) / 2)] = 0
    if not mean_a.any():
        return 0.0
    usual_a = np.abs(mean_a) ** 2 @ np.abs(mean_a) / (mean_a @ mean_a)  # Weeks of idling do not lower this mean.
    parts = mean_a * np.diff(voltage_v) / (usual_a * voltage_v.mean())
    # One leap of the voltage, as when the pack is swapped, must not decide. So the drift has to hold without it.
    drift = min(parts.sum(), parts.sum() - parts[np.abs(parts).argmax()], key=abs)
    is_clear = abs(drift) > max(_LEAST_DRIFT_SHARE, _CLEAR_DRIFT * np.abs(parts).sum())
    return float(drift) if is_clear and drift * parts.sum() > 0 else 0.0


def _sign_above_rest(points: _Points, is_working: Mask) -> float:
    """Return the sign of a current that lifts the voltage above the rest before it, and keeps it there, or else 0.

    Only a charge does that. No warming raises the voltage under a load above the voltage at rest.
    """
    start = int(is_working.argmax())
    stop = start + int(np.append(is_working[start:], False).argmin())
    current_a = points.current_a[start:stop]
    if not start or len(current_a) < _LEAST_POINTS or current_a.min() < 0 < current_a.max():
        return 0.0
    rest_v = np.median(points.voltage_v[:start][-_LEAST_POINTS:])
    working_v = points.voltage_v[start:stop]
    is_lifted = quantile(working_v, 0.1) > rest_v and np.median(working_v) > (1 + _LEAST_DRIFT_SHARE) * rest_v
    has_climbed = np.median(working_v[len(working_v) // 2 :]) > np.median(working_v[: len(working_v) // 2])
    return float(np.sign(current_a[0])) if is_lifted and has_climbed else 0.0


def _sign_of_taper(points: _Points) -> float:
    """Return the sign of a current that dies away smoothly while the voltage is held at its highest, or else 0.

    That is the end of a charge. A cycler's hold at the end of a discharge is at the lowest voltage instead.
    """
    is_held = points.voltage_v > (1 - _HELD_SHARE) * quantile(points.voltage_v, 0.95)
    held_a = points.current_a[is_held]
    sign = float(np.sign(held_a[0]))
    is_flowing = sign * held_a > IDLE_SHARE * abs(held_a[0])
    taper = slice(int(np.append(is_flowing, False).argmin()))
    taper_s = points.time_s[is_held][taper]
    if len(taper_s) < _LEAST_POINTS or np.ptp(taper_s) < _SHORTEST_TAPER_S:
        return 0.0
    parts_a = coarse(sign * held_a[taper], len(taper_s) // _LEAST_POINTS)
    is_smooth = (np.diff(parts_a) < 0).all() and parts_a[-1] < _TAPERED_SHARE * parts_a[0]
    return sign if is_smooth else 0.0
