"""Restores the sign of a current that was logged as a size, in a log that both charges and discharges.

From one point to the next, the voltage changes by the resistance times the change of the signed current, and drifts
with the charge that has flowed. The Viterbi algorithm finds the directions that explain those changes best. They are
used only if one stretch is a charge beyond doubt, so a log that only discharges is left as it is.
"""

from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Floats, Integers
from cellgauge.data.log import Log
from cellgauge.data.polarity import FORMATS_WITH_UNKNOWN_SIGN, IDLE_SHARE, LONGEST_WARMING_S, heavy_a
from cellgauge.errors import CellgaugeError
from cellgauge.findings.cleaning import CurrentSignRestored

_FORMATS = (*FORMATS_WITH_UNKNOWN_SIGN, "plain")
_MOST_POINTS = 20_000  # A longer log is reduced to about this many points.
_SHORTEST_POINT_S = 5.0  # Over this time, a lag between the voltage and the current no longer matters.
_WIDTH_FACTORS = (1, 4, 16)
_MOST_BLOCK_SAMPLES = 32
_LEAST_POINTS = 6  # A shorter stretch shows no drift.
_SHORTEST_STRETCH_S = 300.0  # Neither does a briefer one, in which the voltage may only be relaxing.
_CLEAR_DRIFT_SHARE = 0.004  # A charge or a discharge moves the voltage by this share, even on the plateau of LFP.
_SUSTAINED_SHARE = 0.1  # A drift is sustained if its later half makes this share of the way that its earlier half does.
_SLOPE_POINTS = 16  # The voltage's slope is measured across this many points, which lifts it above the noise.
_SAG_SHARES = np.geomspace(0.001, 0.25, 20)  # The heavy load may cost any of these shares of the voltage.
_LEAST_NOISE_SHARE = 1e-4  # The model is never expected to fit better than this share of the voltage.
_MODEL_ERROR_SHARE = 0.25  # It may also miss this share of any change of the voltage.
# A reversal costs this much log likelihood where the current's size changes or is near zero, and where it is steady.
_REVERSAL_COSTS = (2.0, 12.0)
_JUMP_FACTOR = 4.0  # A change of the voltage is a jump if it is this many times the usual one.
_SMALL_SHARE = 0.25  # The current has changed if it differs by this share from its usual size in a stretch.
_STEEPER_FACTOR = 2.5  # A charge may raise the voltage this many times faster, per Ah, than a discharge lowers it.
_AS_GOOD_SHARE = 0.05  # A finer fit is preferred unless another explains this much more of the charge.
_MOST_WRONG_SHARE = 0.15  # At most this share of the charge may flow in stretches whose voltage goes the wrong way.


class _Stretch(NamedTuple):
    """A run of points in which the current flows in one direction."""

    start: int
    stop: int
    is_charge: bool
    flowed_ah: float
    rise_share: float  # This is the change of the voltage without its sag. It is 0 if that change is not sustained.


class _Fit(NamedTuple):
    """The directions of the current at points of `width` samples each."""

    width: int
    signs: Floats
    resistance_ohm: float
    stretches: list[_Stretch]
    has_sure_charge: bool

    def share_that_drifts(self, is_right_way: bool) -> float:
        """Return the share of all the charge that flows while the voltage drifts the right way, or the wrong way."""
        drifting = (
            stretch
            for stretch in self.stretches
            if abs(stretch.rise_share) > _CLEAR_DRIFT_SHARE
            and (stretch.is_charge == (stretch.rise_share > 0)) == is_right_way
        )
        return sum(it.flowed_ah for it in drifting) / sum(it.flowed_ah for it in self.stretches)


def with_charges_restored(log: Log) -> Log | None:
    """Return the log with its current positive on discharge, or None if nothing shows that the current lacks a sign.

    Raise `CellgaugeError` if it does lack one, and the voltage cannot restore it.
    """
    if log.format not in _FORMATS or log.duration_s < 2 * _SHORTEST_STRETCH_S:
        return None
    finest = max(1 + len(log) // _MOST_POINTS, round(_SHORTEST_POINT_S * log.rate_hz))
    thinned_a = log.current_a[::finest]
    idle_a = IDLE_SHARE * heavy_a(np.abs(thinned_a))
    if not idle_a or (thinned_a.min() < -idle_a and thinned_a.max() > idle_a):
        return None
    # Wider points lift a slow drift above the noise, and finer ones catch a brief charge.
    widths = [finest * factor for factor in _WIDTH_FACTORS if len(log) >= 2 * _LEAST_POINTS * finest * factor**1.5]
    fits = [fit for width in widths if (fit := _fit(log, width, idle_a)) and fit.has_sure_charge]
    if not fits:
        return None
    best_share = max(fit.share_that_drifts(is_right_way=True) for fit in fits)
    fit = next(fit for fit in fits if fit.share_that_drifts(is_right_way=True) >= best_share - _AS_GOOD_SHARE)
    if fit.share_that_drifts(is_right_way=False) > _MOST_WRONG_SHARE:
        raise CellgaugeError(
            "the current has no sign, although the pack is both charged and discharged, and the voltage does not "
            "always show which. Log the current with its sign, or add a column named charging, with 1 or 0."
        )

    # Unlike the absolute value, this leaves an idle reading its noise, which would otherwise add up to a current.
    sizes_a = log.current_a * np.sign(thinned_a.sum())
    restored = replace(log, current_a=sizes_a * _sample_signs(log, fit), discharged_ah=None)
    charges = [stretch for stretch in fit.stretches if stretch.is_charge]
    count = sum(charge.rise_share >= _CLEAR_DRIFT_SHARE for charge in charges)
    return restored.warned(CurrentSignRestored(count, sum(charge.flowed_ah for charge in charges)))


def _fit(log: Log, width: int, idle_a: float) -> _Fit | None:
    """Return the likeliest directions, or None if the voltage never climbs under a current."""
    # Unlike a mean, a median does not blur a step. A block of many samples is thinned, to bound the time it takes.
    blocks = np.arange(0, len(log) - width + 1, width)[:, None] + np.arange(0, width, 1 + width // _MOST_BLOCK_SAMPLES)
    time_s, voltage_v, sizes_a = (
        np.quantile(values, 0.5, axis=1, method="lower")
        for values in (log.time_s[blocks], log.voltage_v[blocks], np.abs(log.current_a[blocks]))
    )
    points = Log(time_s, voltage_v, sizes_a)
    if not _climbs_under_current(points, idle_a):
        return None
    signs, resistance_ohm = _likeliest_signs(points)
    stretches = _stretches(points, signs, resistance_ohm, idle_a)
    discharges = [it for it in stretches if not it.is_charge and it.rise_share < -_CLEAR_DRIFT_SHARE]
    has_sure_charge = bool(discharges) and any(_is_sure_charge(points, stretch, discharges) for stretch in stretches)
    return _Fit(width, signs, resistance_ohm, stretches, has_sure_charge)


def _climbs_under_current(points: Log, idle_a: float) -> bool:
    """Return whether the voltage ever gains what a charge would add. This quick test rules out most discharges."""
    working_v = points.voltage_v[points.current_a > idle_a]
    return bool((working_v > (1 + _CLEAR_DRIFT_SHARE) * np.minimum.accumulate(working_v)).any())


def _likeliest_signs(points: Log) -> tuple[Floats, float]:
    """Return 1 for each point that discharges and -1 for each that charges, and the resistance that fits them best."""
    changes_v = np.diff(points.voltage_v)
    sizes_a = points.current_a
    usual_v = float(np.median(points.voltage_v))
    flowed_ah = np.diff(points.counted_ah())
    resistances_ohm = _SAG_SHARES * usual_v / heavy_a(sizes_a)
    drift_v = (_slope_v_per_ah(points) * flowed_ah).clip(max=np.ptp(points.voltage_v))
    noise_v = max(float(np.median(np.abs(np.diff(changes_v)))), _LEAST_NOISE_SHARE * usual_v)
    scale_v = np.hypot(noise_v, _MODEL_ERROR_SHARE * changes_v)

    # The axes are the interval, the sign before it, the sign after it, and the resistance.
    before, after = np.array([1, -1])[:, None, None], np.array([1, -1])[None, :, None]
    by_interval = (slice(None), None, None, None)
    steps_a = after * sizes_a[1:][by_interval] - before * sizes_a[:-1][by_interval]
    misses_v = changes_v[by_interval] + resistances_ohm * steps_a + (before + after) / 2 * drift_v[by_interval]
    # This is Student's t with three degrees of freedom, whose heavy tails forgive a swapped pack or the curve's knee.
    costs = 2 * np.log1p((misses_v / scale_v[by_interval]) ** 2 / 3)
    costs += _reversal_costs(sizes_a)[by_interval] * (before != after)

    totals = np.zeros((2, len(resistances_ohm)))
    came_from_charge = np.empty((len(costs), *totals.shape), bool)
    for interval, cost in enumerate(costs):
        from_discharge, from_charge = totals[:, None] + cost
        came_from_charge[interval] = from_charge < from_discharge
        totals = np.minimum(from_discharge, from_charge)
    state, best = map(int, np.unravel_index(totals.argmin(), totals.shape))
    states = [state]
    for choices in came_from_charge[::-1, :, best].tolist():
        states.append(int(choices[states[-1]]))
    return 1.0 - 2 * np.array(states[::-1]), float(resistances_ohm[best])


def _reversal_costs(sizes_a: Floats) -> Floats:
    """Return the cost of a reversal in each interval. It is a coincidence if a current reverses and keeps its size."""
    smaller_a = np.minimum(sizes_a[1:], sizes_a[:-1])
    larger_a = np.maximum(sizes_a[1:], sizes_a[:-1]).clip(min=IDLE_SHARE * heavy_a(sizes_a))
    return np.asarray(np.interp(smaller_a / larger_a, (1 - _SMALL_SHARE, 1), _REVERSAL_COSTS))


def _slope_v_per_ah(points: Log) -> float:
    """Return how far the voltage usually moves for each ampere-hour, in either direction."""
    charge_ah = points.counted_ah()
    marks_ah = np.linspace(0, charge_ah[-1], max(_LEAST_POINTS, len(points) // _SLOPE_POINTS))
    return float(np.median(np.abs(np.diff(np.interp(marks_ah, charge_ah, points.voltage_v)))) / (marks_ah[1] or np.inf))


def _stretches(points: Log, signs: Floats, resistance_ohm: float, idle_a: float) -> list[_Stretch]:
    """Return the runs of points that have one sign, without the idle points at their ends."""
    rested_v = points.voltage_v + resistance_ohm * signs * points.current_a
    charge_ah = points.counted_ah()
    stretches = []
    for start, stop in pairwise([0, *_reversals(signs), len(signs)]):
        working = start + np.flatnonzero(points.current_a[start:stop] > idle_a)
        if not len(working):
            continue
        rise_share = 0.0
        if len(working) >= _LEAST_POINTS and np.ptp(points.time_s[working]) > _SHORTEST_STRETCH_S:
            # The thirds are of the charge, because a charger's taper may take most of the time.
            marks_ah = np.linspace(charge_ah[working[0]], charge_ah[working[-1]], 3 * (len(working) // 3))
            first_v, middle_v, last_v = np.median(np.interp(marks_ah, charge_ah, rested_v).reshape(3, -1), axis=1)
            # A voltage that only relaxes makes nearly all of its way at first, and a swapped pack's in one leap.
            earlier_v, later_v = middle_v - first_v, last_v - middle_v
            if earlier_v * later_v > 0 and abs(later_v) > _SUSTAINED_SHARE * abs(earlier_v):
                rise_share = float(last_v / first_v - 1)
        flowed_ah = float(charge_ah[working[-1]] - charge_ah[working[0]])
        stretches.append(_Stretch(working[0], working[-1] + 1, signs[start] < 0, flowed_ah, rise_share))
    return stretches


def _reversals(signs: Floats) -> Integers:
    """Return the index of the first point after each change of direction."""
    return np.flatnonzero(np.diff(signs)) + 1


def _is_sure_charge(points: Log, stretch: _Stretch, discharges: list[_Stretch]) -> bool:
    """Return whether a stretch is a charge through the sensor, and not something else that raises the voltage.

    It is one if the voltage jumps up as the current grows. Otherwise it must last longer than a cell gains voltage by
    warming, and raise the voltage no faster than its current can, which rules out a charger that bypasses the sensor.
    """
    if not stretch.is_charge or stretch.rise_share < _CLEAR_DRIFT_SHARE:
        return False
    voltage_v, sizes_a = points.voltage_v, points.current_a
    inside = slice(stretch.start, stretch.stop)
    own_a = float(np.median(sizes_a[inside]))
    jump_v = _JUMP_FACTOR * max(np.abs(np.diff(voltage_v[inside])).mean(), _LEAST_NOISE_SHARE * voltage_v[0])
    steepest = _STEEPER_FACTOR * max(-it.rise_share / it.flowed_ah for it in discharges)
    keeps_pace = stretch.rise_share < steepest * stretch.flowed_ah
    is_lasting = np.ptp(points.time_s[inside]) > LONGEST_WARMING_S
    for outer, inner in ((stretch.start - 1, stretch.start), (stretch.stop, stretch.stop - 1)):
        if not 0 <= outer < len(points):
            continue
        is_lifted = voltage_v[inner] - voltage_v[outer] > jump_v
        has_grown = sizes_a[inner] - sizes_a[outer] > _SMALL_SHARE * own_a
        beyond_a = sizes_a[outer :: outer - inner][:_LEAST_POINTS]
        has_changed = abs(np.median(beyond_a) - own_a) > _SMALL_SHARE * own_a
        if (is_lifted and has_grown) or (is_lasting and keeps_pace and (is_lifted or has_changed)):
            return True
    return False


def _sample_signs(log: Log, fit: _Fit) -> Floats:
    """Return a sign for every sample. Between two points, the current reverses where the voltage best shows it."""
    sample_signs = np.pad(np.repeat(fit.signs, fit.width), (0, len(log) % fit.width), mode="edge")
    for point in _reversals(fit.signs):
        between = slice((point - 1) * fit.width + fit.width // 4, (point + 1) * fit.width - fit.width // 4)
        sizes_a = np.abs(log.current_a[between])
        changes_v = np.diff(log.voltage_v[between])
        expected_v = -fit.signs[point] * fit.resistance_ohm * (sizes_a[1:] + sizes_a[:-1])
        first_reversed = between.start + 1 + int(np.abs(changes_v - expected_v).argmin())
        sample_signs[between.start : first_reversed] = fit.signs[point - 1]
        sample_signs[first_reversed : between.stop] = fit.signs[point]
    return sample_signs
