"""Chooses the stretch of a log to which a cell model is fitted.

A fit needs a count of charge that holds from its first tick to its last. The log is therefore cut wherever the count
may break: at a blind gap, around each charge, around a long rest in which the sensor's offset adds up, and around each
excursion of the voltage. The *stretch* is the deepest discharge in any of the pieces, or the largest charge if the log
hardly discharges.
"""

import math
from itertools import pairwise

import numpy as np

from cellgauge._arrays import Floats
from cellgauge.analysis.excursions import steps_under_load, unmeasured_falls, unmeasured_rises
from cellgauge.analysis.outline import Outline, is_gap, outline_of
from cellgauge.features.row import CURRENT, GAP_STD, STEP, UNLOADED, USED, VOLTAGE

_BLIND_CHARGE = 0.03  # A gap or a rest that may hide more than this share of the capacity breaks the count.
_OTHER_PACK_V = 0.15  # No cell recovers by more than this over a gap, so a larger rise means another pack.
_LONG_REST_S = 3600.0
_SHELF_S = 86400.0  # Over a longer rest, self-discharge and loads below the sensor's resolution add up too.
_RECHARGE_SHARE = 0.25  # A piece that puts back this share of its depth of discharge holds several cycles.
_LEAST_DISCHARGE_SHARE = 0.25  # A charge is fitted only if no discharge has this share of its size.
_HELD_V = 0.01  # A charger holds a cell's voltage within this.
_RELAXING_S = 1200.0  # A briefer fall of the voltage may be only the relaxation after a charge.
_MOST_ROWS = 40_000  # A longer stretch is averaged down to this, so that each fit takes bounded time and memory.


def _breaking_rests(outline: Outline) -> list[slice]:
    """Return the rests across which the count cannot be trusted, since their current may be an offset or a load."""
    rests = outline.runs(np.abs(outline.current_c) <= outline.idle_c, _LONG_REST_S)
    return [it for it in rests if abs(outline.drawn_in(it)) > _BLIND_CHARGE or outline.duration_s(it) > _SHELF_S]


def _pieces(rows: Floats, outline: Outline | None) -> list[slice]:
    """Return the pieces of a log within which the count holds."""
    gap_std = rows[:, GAP_STD]
    is_other_pack = (gap_std > 0) & (np.diff(rows[:, UNLOADED], prepend=np.inf) > _OTHER_PACK_V)
    cuts = {0, len(rows), *np.flatnonzero(is_other_pack | (is_gap(rows) & (gap_std > _BLIND_CHARGE))).tolist()}
    is_left_out = np.zeros(len(rows), bool)
    if outline and outline.has_current:
        edges = outline.edges.tolist()
        for bins in outline.charges():
            if -outline.drawn_in(bins) > _BLIND_CHARGE:
                cuts |= {edges[bins.start], edges[bins.stop]}
        excursions = [*unmeasured_rises(outline), *unmeasured_falls(outline), *steps_under_load(outline)]
        for bins in [*_breaking_rests(outline), *excursions]:
            # The outermost bins stay with their neighbours, to which they may give a voltage at rest.
            start, stop = edges[bins.start + 1], edges[bins.stop - 1]
            cuts |= {start, stop}
            is_left_out[start:stop] = True
    return [slice(start, stop) for start, stop in pairwise(sorted(cuts)) if not is_left_out[start]]


def _deepest_fall(charge: Floats, piece: slice) -> tuple[float, slice]:
    """Return how far the charge in the pack falls within a piece, and the ticks to fit for that fall."""
    charge = charge[piece]
    fallen = np.maximum.accumulate(charge) - charge
    depth = float(fallen.max())
    if depth <= 0 or (charge - np.minimum.accumulate(charge)).max() < _RECHARGE_SHARE * depth:
        return depth, piece
    emptiest = int(np.argmax(fallen))
    fullest = int(np.argmax(charge[: emptiest + 1]))
    return depth, slice(piece.start + fullest, piece.start + emptiest + 1)


def _deepest_of(charge: Floats, pieces: list[slice]) -> tuple[float, slice]:
    """Return the deepest fall in any piece. Among equal ones, as in a log without a current, the longest is taken."""
    return max((_deepest_fall(charge, piece) for piece in pieces), key=lambda it: (it[0], it[1].stop - it[1].start))


def _stretch_by_voltage(outline: Outline) -> slice | None:
    """Return the ticks of the deepest fall of the voltage, or else of its longest rise, in a log without a current.

    Return None if the voltage shows no charge.
    """
    rises = unmeasured_rises(outline)
    if not rises:
        return None
    starts = [0, *(rise.stop - 1 for rise in rises)]
    stops = [*(rise.start + 1 for rise in rises), len(outline.voltage_v)]
    _, bins = _deepest_of(outline.voltage_v, list(map(slice, starts, stops)))
    voltage_v = outline.voltage_v[bins]
    bins = slice(bins.start + np.flatnonzero(voltage_v > voltage_v.max() - _HELD_V)[-1], bins.stop)
    if outline.duration_s(bins) < _RELAXING_S:
        bins = max(rises, key=outline.duration_s)
        voltage_v = outline.voltage_v[bins]
        bins = slice(bins.start, bins.start + int(np.argmax(voltage_v > voltage_v.max() - _HELD_V)) + 1)
    return slice(int(outline.edges[bins.start]), int(outline.edges[bins.stop]))


def _stretch(rows: Floats) -> slice:
    outline = outline_of(rows)
    if outline and not outline.has_current and (ticks := _stretch_by_voltage(outline)):
        return ticks
    pieces = _pieces(rows, outline)
    drawn = np.cumsum(rows[:, USED])
    depth, discharge = _deepest_of(-drawn, pieces)
    height, charge = _deepest_of(drawn, pieces)
    return discharge if depth >= _LEAST_DISCHARGE_SHARE * height else charge


def _averaged(rows: Floats, span: slice) -> Floats:
    """Return one row for each step of the span, with the sums and the mean readings of the ticks in that step."""
    ticks = np.arange(span.start, span.stop, span.step)
    averaged = rows[ticks]
    for column in (STEP, USED, GAP_STD, VOLTAGE, CURRENT):
        averaged[:, column] = np.add.reduceat(rows[: span.stop, column], ticks)
    averaged[:, [VOLTAGE, CURRENT]] /= np.diff(ticks, append=span.stop)[:, None]
    return averaged


def stretch_of(rows: Floats) -> tuple[slice, Floats]:
    """Return the ticks of the stretch to fit, and its rows of features.

    The slice has a step of more than 1 if each row stands for several ticks. If the stretch begins after a gap, its
    first row leaves out the time and the charge of that gap.
    """
    span = _stretch(rows)
    span = slice(span.start, span.stop, math.ceil((span.stop - span.start) / _MOST_ROWS))
    rows = rows[span.start : span.stop] if span.step == 1 else _averaged(rows, span)
    if rows[0, GAP_STD] > 0:
        rows = rows.copy()
        rows[0, USED] = 0
        rows[0, STEP] = 0
    return span, rows
