"""Reduces a long log to its outline, in which charges, rests and drifts of the voltage can be seen.

The outline holds means over *bins* of half a minute or more. It assumes no chemistry and no capacity, so it also serves
before the pack has been identified. Voltages are per cell, and currents are in C.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cellgauge._arrays import Floats, Integers, Mask, runs_of
from cellgauge.data.log import GAP_S
from cellgauge.features.gate import DROPOUT_STEPS, MAX_STEP_S
from cellgauge.features.row import CURRENT, GAP_STD, HELD, STEP, USED, VOLTAGE

SHORTEST_OUTLINE_S = 1800.0  # A shorter log has no time for a charge or a rest beside its discharge.
_NEIGHBOURS = 2  # A step is compared with this many on each side.
_LEAST_BIN_S = 30.0
_MOST_BINS = 50_000
_PEAK_S = 300.0  # The peak current is the one that the log exceeds for this long.
_IDLE_SHARE = 0.06  # A current below this share of the peak may be nothing but the sensor's offset.
_POLARISATION_SPANS_S = (600.0, 3600.0)  # The mean currents over these times stand for the slow polarisation.
_SAG_FACTORS = (0.5, 2.5)  # The settled sag lies between these multiples of what a step between two bins shows.
_LEAST_CHARGE_S = 600.0  # A shorter charge may be regenerative braking, or the pulse of a test.


def is_gap(rows: Floats) -> Mask:
    """Return the ticks that end a gap.

    The usual steps of a slow logger are no gaps, however long they are. Some loggers are slow only at rest, so a step
    is usual if several of its neighbours are about as long.
    """
    gaps = np.asarray(rows[:, GAP_STD] > 0)
    ticks = np.flatnonzero(gaps)
    steps_s = np.pad(np.where(gaps, rows[:, STEP], 0.0), _NEIGHBOURS)
    nearby_s = np.lib.stride_tricks.sliding_window_view(steps_s, 2 * _NEIGHBOURS + 1)[ticks]
    alike = np.count_nonzero(DROPOUT_STEPS * nearby_s >= nearby_s[:, [_NEIGHBOURS]], axis=1)
    gaps[ticks] = (alike <= _NEIGHBOURS) | (nearby_s[:, _NEIGHBOURS] < GAP_S)
    return gaps


def has_current(rows: Floats) -> bool:
    """Return whether the sensor has given any current by the last of these ticks."""
    return bool(rows[-1, HELD] < MAX_STEP_S)


@dataclass(frozen=True, eq=False)
class Outline:
    """A log's means over bins. Every array but `edges` has a value for each bin."""

    edges: Integers  # the first tick of each bin, and then the number of ticks
    time_s: Floats  # at the bin's end, since the start of the log
    drawn: Floats  # by then, as a share of the rated capacity
    voltage_v: Floats
    current_c: Floats
    is_blind: Mask  # The bin follows a gap, or its current dropped out. Anything may have happened there.
    has_current: bool

    @cached_property
    def idle_c(self) -> float:
        """The current below which the pack may in truth be at rest."""
        sizes_c = np.abs(self.current_c)
        order = np.argsort(-sizes_c)
        lasted_s = np.cumsum(np.diff(self.time_s, prepend=0)[order])
        return _IDLE_SHARE * float(sizes_c[order[np.argmax(lasted_s >= _PEAK_S)]])

    @cached_property
    def resistance(self) -> float:
        """The resistance that the steps between bins show, in volts per C. It is 0 if the load never changes."""
        rises_c = np.diff(self.current_c) * ~self.is_blind[1:]
        return max(float(-np.diff(self.voltage_v) @ rises_c / (rises_c @ rises_c + self.idle_c**2 + 1e-12)), 0.0)

    @cached_property
    def unloaded_v(self) -> Floats:
        """The voltage without the sag across that resistance."""
        return self.voltage_v + self.resistance * self.current_c

    @cached_property
    def ocv_bounds_v(self) -> tuple[Floats, Floats]:
        """The lowest and the highest open-circuit voltage that the cell can have, given the recent load."""
        currents_c = [self.current_c]
        for span_s in _POLARISATION_SPANS_S:
            currents_c.append((self.drawn - np.interp(self.time_s - span_s, self.time_s, self.drawn)) * 3600 / span_s)
        sags_v = np.array([factor * self.resistance * current_c for factor in _SAG_FACTORS for current_c in currents_c])
        return self.voltage_v + sags_v.min(axis=0), self.voltage_v + sags_v.max(axis=0)

    def runs(self, flags: Mask, least_s: float) -> list[slice]:
        """Return the runs of flagged bins that last at least this long. A blind bin ends a run."""
        starts, stops = runs_of(flags & ~self.is_blind).T
        is_long = self.time_s[stops - 1] - self.time_s[starts] >= least_s
        return list(map(slice, starts[is_long].tolist(), stops[is_long].tolist()))

    def charges(self) -> list[slice]:
        """Return the bins of each charge that the current shows."""
        return self.runs(self.current_c < -self.idle_c, _LEAST_CHARGE_S)

    def drawn_in(self, bins: slice) -> float:
        """Return the charge that was counted from the first of these bins to the last."""
        return float(self.drawn[bins.stop - 1] - self.drawn[bins.start])

    def duration_s(self, bins: slice) -> float:
        """Return the time from the first of these bins to the last."""
        return float(self.time_s[bins.stop - 1] - self.time_s[bins.start])


def outline_of(rows: Floats) -> Outline | None:
    """Return the outline of a log's rows of features, or None if the log is too short to need one."""
    time_s = np.cumsum(rows[:, STEP]) - rows[0, STEP]
    if time_s[-1] < SHORTEST_OUTLINE_S:
        return None
    bin_s = max(_LEAST_BIN_S, time_s[-1] / _MOST_BINS)
    gaps = is_gap(rows)
    firsts = np.flatnonzero((np.diff(np.floor(time_s / bin_s), prepend=-1) > 0) | gaps)
    edges = np.append(firsts, len(rows))
    is_measured = has_current(rows)
    is_blind = gaps | (is_measured & (rows[:, HELD] > 0))
    return Outline(
        edges=edges,
        time_s=time_s[edges[1:] - 1],
        drawn=np.cumsum(np.add.reduceat(rows[:, USED], firsts)) - rows[0, USED],
        voltage_v=np.add.reduceat(rows[:, VOLTAGE], firsts) / np.diff(edges),
        current_c=np.add.reduceat(rows[:, CURRENT], firsts) / np.diff(edges),
        is_blind=np.logical_or.reduceat(is_blind, firsts),
        has_current=is_measured,
    )
