"""Describes a mission by the charge that it draws and by the loads under which it draws that charge."""

import math
from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Floats
from cellgauge.analysis.endings import END_LOAD_FACTOR, LOAD_WINDOW_S, credited_temperature_c
from cellgauge.analysis.sizing import count_cells
from cellgauge.data.log import GAP_S, Log
from cellgauge.errors import CellgaugeError

_IDLE_SHARE = 0.1  # A current below this share of the usual one is idling on the ground.
# Propellers may give a little charge back. More than this share of the drawn one is a charge.
_MOST_CHARGED_SHARE = 0.2
_CRUISE_S = 120.0  # A mission would be flown on at the mean current of so many of its last seconds.
_LOAD_STEP = 1.05  # The heavy stretches of a log are sorted into loads that lie this factor apart.


class Stretch(NamedTuple):
    """A heavy stretch of a mission, such as a climb. The pack must still carry its load after `drawn_ah`."""

    load_a: float
    drawn_ah: float


class Mission(NamedTuple):
    """What a flight asks of a pack."""

    current_a: float  # the mean
    duration_s: float
    cruise_a: float  # the current at which it would be flown on after its end
    end_load_a: float  # the load under which a pack would then reach its cut-off
    stretches: tuple[Stretch, ...] = ()  # those that are heavier than that
    temperature_c: float = math.nan  # of the cells, or NaN if it is not known
    cells: int | None = None  # that the aircraft needs, if that is known

    @property
    def charge_ah(self) -> float:
        """The charge that the whole mission draws."""
        return self.current_a * self.duration_s / 3600

    @property
    def peak_a(self) -> float:
        """The heaviest load that a pack must carry."""
        return max([self.end_load_a, *(stretch.load_a for stretch in self.stretches)])

    def time_to_draw_s(self, charge_ah: float) -> float:
        """Return how long a charge lasts, if the mission is flown on after its end."""
        spare_ah = charge_ah - self.charge_ah
        if spare_ah < 0 or self.cruise_a == self.current_a:
            return 3600 * charge_ah / self.current_a
        return self.duration_s + 3600 * spare_ah / self.cruise_a


def steady_mission(current_a: float, duration_s: float) -> Mission:
    """Return a mission at a steady power, which draws this mean current."""
    return Mission(current_a, duration_s, current_a, END_LOAD_FACTOR * current_a)


def _usual_current_a(current_a: Floats, step_s: Floats) -> float:
    """Return the current below which half of the charge is drawn. A long wait on the ground does not move it."""
    order = np.argsort(current_a)
    drawn = np.cumsum((current_a * step_s)[order])
    return float(current_a[order][np.searchsorted(drawn, drawn[-1] / 2)])


def _running_mean_a(worked_s: Floats, drawn_ah: Floats, window_s: float) -> Floats:
    """Return the mean current of the window that ends at each sample."""
    window_s = min(window_s, worked_s[-1])
    return np.asarray(3600 * (drawn_ah - np.interp(worked_s - window_s, worked_s, drawn_ah, left=0.0)) / window_s)


def _heavy_stretches(loads_a: Floats, drawn_ah: Floats, least_a: float) -> tuple[Stretch, ...]:
    """Return the last moment at which each load above `least_a` is carried. The loads are rounded up."""
    stretches = []
    while len(heavier := np.flatnonzero(loads_a > least_a)):
        least_a *= _LOAD_STEP
        stretches.append(Stretch(least_a, float(drawn_ah[heavier[-1]])))
    return tuple(stretches)


def _cells_of(log: Log) -> int | None:
    try:
        return log.cells or count_cells(log)
    except CellgaugeError:
        return None


def mission_of(log: Log) -> Mission:
    """Return the mission that a log has flown. Its time on the ground and the gaps of its logger are left out."""
    if not log.has_current or not np.isfinite(log.current_a).all():
        raise CellgaugeError(f"{log.name}: a mission needs the current of the whole flight, which this log lacks.")
    step_s = np.diff(log.time_s, prepend=log.time_s[:1])
    step_s[step_s > GAP_S] = 0.0
    current_a = log.current_a.clip(0)
    if not current_a @ step_s > 0:
        raise CellgaugeError(f"{log.name}: this log draws no charge, so it holds no mission.")
    if (current_a - log.current_a) @ step_s > _MOST_CHARGED_SHARE * (current_a @ step_s):
        raise CellgaugeError(f"{log.name}: the pack is charged in this log. Give the log of one flight.")

    is_working = current_a > _IDLE_SHARE * _usual_current_a(current_a, step_s)
    worked_s = np.cumsum(step_s * is_working)[is_working]
    drawn_ah = np.cumsum(current_a * step_s)[is_working] / 3600
    duration_s = float(worked_s[-1])
    mean_a = 3600 * float(drawn_ah[-1]) / duration_s
    loads_a = _running_mean_a(worked_s, drawn_ah, LOAD_WINDOW_S)
    cruise_a = float(_running_mean_a(worked_s, drawn_ah, _CRUISE_S)[-1])
    end_load_a = max(END_LOAD_FACTOR * cruise_a, float(loads_a[-1]))

    temperature_c = math.nan
    if log.temperature_c is not None:
        sensed_c = log.temperature_c[is_working & np.isfinite(log.temperature_c)]
        temperature_c = credited_temperature_c(sensed_c[0], sensed_c[-1]) if len(sensed_c) else math.nan
    stretches = _heavy_stretches(loads_a, drawn_ah, end_load_a)
    return Mission(mean_a, duration_s, cruise_a, end_load_a, stretches, temperature_c, _cells_of(log))
