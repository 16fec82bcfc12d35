"""Checks the count of charge against the voltage throughout a long log, and not only in the stretch that is fitted.

Each check asks what SoCs the voltage allows at two moments, with a wide margin, and whether the charge that was counted
between them can join the two. On LFP's plateau the voltage allows almost any SoC, so little is found there.
"""

from collections.abc import Iterator

import numpy as np

from cellgauge._arrays import Floats
from cellgauge.analysis.excursions import settled_bin, steps_under_load, unmeasured_falls, unmeasured_rises
from cellgauge.analysis.outline import Outline
from cellgauge.data.chemistry import CURVE_SOC
from cellgauge.findings.diagnosis import (
    Cause,
    ChargeUnanswered,
    ChargeUnmeasured,
    CurrentOffsetAtRest,
    LoadUnmeasured,
    ParallelPackJoined,
)
from cellgauge.model.gauge import GaugeModel

_OCV_ERROR_V = 0.025  # A cell may rest this far from its chemistry's curve, with its hysteresis.
_LEAST_MISCOUNT = 0.1  # A smaller share of the capacity is not worth a warning.
_CAPACITY_FACTOR = 3.0  # A wrong or worn capacity may scale the count by up to this factor.
_MOST_OFFSET_C = 0.01  # A smaller current may be the offset of a sound sensor, or lie below its resolution.
_LEAST_OFFSET_S = 86400.0  # It takes a rest of this length to show an offset.
_LEAST_JUDGED_CHARGE = 0.03  # A smaller charge hardly shows in the voltage.
_LEAST_ANSWER_SHARE = 0.25  # A true charge raises the voltage by at least this share of what the curve asks for.
_TAPER_SHARE = 0.7  # A charger that holds its voltage lets the current fall below this share.
_FULL_SOC = 0.95  # Above this SoC, a charger may hold the voltage while it balances the cells.
_NEIGHBOUR_S = 600.0  # The voltages before and after a charge are the means over this time.


def _soc_bounds(model: GaugeModel, outline: Outline) -> tuple[Floats, Floats]:
    """Return the lowest and the highest SoC that the voltage allows in each bin."""
    lowest_v, highest_v = outline.ocv_bounds_v
    return model.known.soc_at(lowest_v - _OCV_ERROR_V), model.known.soc_at(highest_v + _OCV_ERROR_V)


def _is_unmeasured(outline: Outline, bins: slice, moved_soc: float, counted_soc: float) -> bool:
    """Return whether the SoC has moved much further than was counted, and too fast for a sensor's offset."""
    missed_soc = moved_soc - _CAPACITY_FACTOR * max(counted_soc, 0.0)
    return missed_soc > max(_LEAST_MISCOUNT, _MOST_OFFSET_C * outline.duration_s(bins) / 3600)


def _unmeasured_currents(model: GaugeModel, outline: Outline) -> Iterator[Cause]:
    """Yield each charge and each load that the voltage shows and the current does not."""
    lowest_soc, highest_soc = _soc_bounds(model, outline)
    for bins in unmeasured_rises(outline):
        gained_soc = float(lowest_soc[bins.stop - 1] - highest_soc[settled_bin(outline, bins)])
        if _is_unmeasured(outline, bins, gained_soc, -outline.drawn_in(bins)):
            yield ChargeUnmeasured(float(outline.time_s[bins.start]), gained_soc)
    for bins in unmeasured_falls(outline):
        lost_soc = float(lowest_soc[settled_bin(outline, bins)] - highest_soc[bins.stop - 1])
        if _is_unmeasured(outline, bins, lost_soc, outline.drawn_in(bins)):
            yield LoadUnmeasured(float(outline.time_s[bins.start]), lost_soc)


def _least_rise_v(model: GaugeModel, lowest_soc: float, highest_soc: float, charge: float) -> float:
    """Return the least that this charge can raise the OCV, from any SoC between the two bounds."""
    starts = np.clip(CURVE_SOC, lowest_soc, highest_soc).clip(max=max(1 - charge, 0.0))
    return float((model.known.ocv_v(starts + charge) - model.known.ocv_v(starts)).min())


def _most_rise_v(outline: Outline, earlier: slice, later: slice) -> float:
    """Return the most that the OCV can have risen between two runs of bins, or 0 if either run is empty."""
    if earlier.start >= earlier.stop or later.start >= later.stop:
        return 0.0
    load_change_c = outline.current_c[later].mean() - outline.current_c[earlier].mean()
    rise_v = outline.unloaded_v[later].mean() - outline.unloaded_v[earlier].mean()
    return float(rise_v + outline.resistance * abs(load_change_c))


def _quarters(bins: slice) -> tuple[slice, slice]:
    """Return the first and the last quarter of these bins."""
    quarter = max((bins.stop - bins.start) // 4, 1)
    return slice(bins.start, bins.start + quarter), slice(bins.stop - quarter, bins.stop)


def _is_tapering(outline: Outline, bins: slice) -> bool:
    """Return whether a charge's current falls away, as it does while a charger holds the voltage."""
    early, late = _quarters(bins)
    return bool(outline.current_c[late].mean() > _TAPER_SHARE * outline.current_c[early].mean())


def _answer_v(outline: Outline, bins: slice) -> float:
    """Return the most that a charge can have raised the OCV, either while it lasted or from before to after it."""
    time_s = outline.time_s
    # The bins beside the charge are skipped, because they may hold a part of it.
    last, first = max(bins.start - 1, 0), min(bins.stop + 1, len(time_s) - 1)
    before = slice(max(int(np.searchsorted(time_s, time_s[last] - _NEIGHBOUR_S)) - 1, 0), last)
    after = slice(first, int(np.searchsorted(time_s, time_s[first] + _NEIGHBOUR_S, "right")))
    return max(_most_rise_v(outline, *_quarters(bins)), _most_rise_v(outline, before, after))


def _unanswered_charges(model: GaugeModel, outline: Outline) -> Iterator[Cause]:
    """Yield each counted charge that leaves the voltage where it was.

    Noise may hide the answer to a small charge, so those count only if most are unanswered and they add up.
    """
    lowest_soc, highest_soc = _soc_bounds(model, outline)
    judged = 0
    unanswered = []
    for bins in outline.charges():
        charge = -outline.drawn_in(bins)
        is_slight = charge < max(_LEAST_JUDGED_CHARGE, _MOST_OFFSET_C * outline.duration_s(bins) / 3600)
        if is_slight or lowest_soc[bins.stop - 1] > _FULL_SOC or _is_tapering(outline, bins):
            continue
        judged += 1
        least_rise_v = _least_rise_v(model, lowest_soc[bins.start], highest_soc[bins.start], charge)
        if _answer_v(outline, bins) < _LEAST_ANSWER_SHARE * least_rise_v:
            unanswered.append((bins.start, charge))
    is_habit = len(unanswered) > judged / 2 and sum(charge for _, charge in unanswered) > _LEAST_MISCOUNT
    for start, charge in unanswered:
        if is_habit or charge > _LEAST_MISCOUNT:
            yield ChargeUnanswered(float(outline.time_s[start]), charge * model.capacity_ah)


def _joined_packs(model: GaugeModel, outline: Outline) -> Iterator[Cause]:
    """Yield each step up of the voltage under load."""
    for bins in steps_under_load(outline):
        step_v = outline.unloaded_v[bins.stop - 1] - outline.unloaded_v[bins.start]
        yield ParallelPackJoined(float(outline.time_s[bins.start]), float(step_v) * model.cells)


def first_miscount(model: GaugeModel, outline: Outline) -> Cause | None:
    """Return the first event in a log that its current does not account for, or None if there is none.

    A sensor that misses whole loads also makes steps of the voltage, so a step is named only if nothing else is found.
    """
    events = [_unmeasured_currents(model, outline), _unanswered_charges(model, outline), _joined_packs(model, outline)]
    return next((event for kind in events for event in kind), None)


def offset_at_rest(model: GaugeModel, outline: Outline) -> CurrentOffsetAtRest | None:
    """Return the offset of the current that a long rest shows, if the count would be far off with it."""
    lowest_soc, highest_soc = _soc_bounds(model, outline)
    is_idle = np.abs(outline.current_c) <= max(outline.idle_c, _MOST_OFFSET_C)
    for bins in sorted(outline.runs(is_idle, _LEAST_OFFSET_S), key=outline.duration_s, reverse=True):
        first, last = settled_bin(outline, bins), bins.stop - 1
        counted = outline.drawn_in(bins)
        allowed = np.clip(counted, lowest_soc[first] - highest_soc[last], highest_soc[first] - lowest_soc[last])
        if abs(counted) > abs(allowed) + _LEAST_MISCOUNT:
            rest_s = outline.duration_s(bins)
            return CurrentOffsetAtRest(counted * model.capacity_ah * 3600 / rest_s, rest_s)
    return None
