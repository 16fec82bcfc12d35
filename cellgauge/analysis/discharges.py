"""Finds the discharges in a whole log, whether each one ran out, and how long before its end an alarm came."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Floats, Integers, Mask, rough_quantile, runs_of
from cellgauge.analysis.onsets import BEFORE_KNEE_SHARE
from cellgauge.data.log import Log
from cellgauge.features.row import CURRENT, GAP_STD, STEP, USED
from cellgauge.gauge.answers import Trace
from cellgauge.gauge.endurance.charge_left import CUTOFF_S, REVIVED_CHARGE, REVIVED_V
from cellgauge.gauge.faults.codes import Fault
from cellgauge.gauge.replay import log_deficits_v
from cellgauge.model.gauge import GaugeModel

FAILSAFE_MARGIN_V = 0.2  # A voltage failsafe is set this far above the cut-off, which gives the usual 3.5 V for a LiPo.
_HEAVY_QUANTILE = 0.75
_LOADED_SHARE = 0.3  # A tick is under load if it draws this share of a heavy current.
_CYCLER_SLACK_V = 0.005  # A cycler's last row may lie just above the limit that stopped it.
_FLOWN_ON_S = 3.0  # A cycler or a protection circuit cuts the load within this time of reaching the limit.
_PUNCH_FACTOR = 1.5  # A punch is a burst of throttle that raises the current by this factor over the load before it.
_CARRIED_V = 0.1  # A cell that stays this far above the limit carries its load.
_LEAST_CARRIED_S = 0.5  # A sensor's reading may lag the load by this long.
_ESTIMATED_CURRENT_FAULTS = (Fault.CURRENT, Fault.NO_CURRENT)  # With these, the gauge estimates the current itself.
_LEAST_DRAWN = 0.02  # A run that draws a smaller share of the rated capacity is only a test of the motors.
_LEAST_REFILL = 0.1  # A pack that gains this share of its rating over a gap was charged there. A rest gives back less.


@dataclass(frozen=True, eq=False)
class Discharge:
    """The ticks from the first load to the cut-off, or to the last load if the pack did not run out."""

    ticks: slice
    ran_out: bool
    end_s: float  # on the log's clock
    left_s: Floats  # at each tick, the time until the end
    left: Floats  # at each tick, the charge still to be drawn, as a share of the rated capacity

    @property
    def knee_tick(self) -> int:
        """The tick of the whole log from which the steep fall at the discharge's end may have begun."""
        return int(self.ticks.start + np.argmax(self.left <= (1 - BEFORE_KNEE_SHARE) * self.left[0]))

    def lead_s(self, alarmed: Mask) -> float | None:
        """Return how long before the end the first alarm came, or None if none came.

        `alarmed` has a value for each tick of the whole log.
        """
        is_alarmed = alarmed[self.ticks]
        return float(self.left_s[is_alarmed].max()) if is_alarmed.any() else None


class _Loads(NamedTuple):
    """The currents by which the dips of one discharge are judged."""

    least_c: float  # A low voltage counts as a dip only under at least this load.
    flying_c: float  # Above this load, the vehicle is still in use.
    is_measured: bool  # The current comes from a sensor, not from the gauge's estimate.


class _Sensed(NamedTuple):
    """What the sensors read at each sample of the whole log."""

    current_a: Floats  # even where the gauge doubts it
    deficits_v: Floats | None  # how far the weakest cell lies below the mean one


def _is_punch(time_s: Floats, current_c: Floats, dip: Integers) -> bool:
    """Return whether a burst of current caused the dip, which is given by its start and stop."""
    start, stop = dip
    before_c = current_c[np.searchsorted(time_s, time_s[start] - CUTOFF_S) : start + 1].mean()
    return bool(current_c[start:stop].max() > _PUNCH_FACTOR * before_c)


def _is_carried_on(step_s: Floats, current_c: Floats, headroom_v: Floats, dip: Integers) -> bool:
    """Return whether the pack carries a load again after a punch, well above the limit. Nothing has then cut it off."""
    start, stop = dip
    is_carried = (headroom_v[stop:] > _CARRIED_V) & (current_c[stop:] > _LOADED_SHARE * current_c[start:stop].mean())
    return bool(step_s[stop:] @ is_carried > max(step_s[start:stop].sum(), _LEAST_CARRIED_S))


def _sums_to_end(values: Floats) -> Floats:
    return np.cumsum(values[::-1])[::-1]


def _cutoff_sample(model: GaugeModel, log: Log, sensed: _Sensed, samples: slice, loads: _Loads) -> int | None:
    """Return the sample at which the pack ran out, or None if it did not.

    A *dip* is a run of samples under load in which the weakest cell is at or below the cut-off. The pack ran out at the
    start of the first dip that either lasted, with little charge drawn afterwards, or was the end of the load.
    """
    limit_v = model.spent_v + _CYCLER_SLACK_V
    cell_v = log.voltage_v[samples] / model.cells
    if sensed.deficits_v is not None:
        cell_v = cell_v - np.nan_to_num(sensed.deficits_v[samples])
    if not (cell_v <= limit_v).any():
        return None
    time_s = log.time_s[samples]
    current_c = log.current_a[samples] / model.capacity_ah
    is_low = (cell_v <= limit_v) & (current_c >= loads.least_c)
    dips = runs_of(is_low)
    if not len(dips):
        return None

    # Each of these arrays has a value for each dip.
    starts = dips[:, 0]
    step_s = np.diff(time_s, prepend=time_s[0])
    flown_on_s = _sums_to_end((~is_low & (current_c > loads.flying_c)) * step_s)[starts]
    drawn_afterwards = _sums_to_end(~is_low * current_c * step_s)[starts] / 3600
    has_lasted = np.add.reduceat(step_s * is_low, starts) >= CUTOFF_S
    lowest_v = np.minimum.reduceat(np.where(is_low, cell_v, np.inf), starts)
    ends_load = flown_on_s < _FLOWN_ON_S

    # A landing or a crash may end in a punch. That is the cut-off only if the aircraft has not flown through a deeper
    # dip, and if the voltage stops at the limit, as under a protection circuit. Without a sensor, any dip may be one.
    lowest_survived_v = lowest_v[~ends_load].min(initial=np.inf)
    has_survived_worse = lowest_v[ends_load].min(initial=np.inf) > lowest_survived_v + _CYCLER_SLACK_V
    sensed_c = sensed.current_a[samples] / model.capacity_ah
    for dip in np.flatnonzero(ends_load):
        # A sensor whose scale is in doubt still shows a punch.
        if sensed_c[dips[dip, 0]] > 0 and _is_punch(time_s, sensed_c, dips[dip]):
            is_carried = _is_carried_on(step_s, sensed_c, cell_v - limit_v, dips[dip])
            ends_load[dip] = not (has_survived_worse or is_carried) and lowest_v[dip] > limit_v - REVIVED_V
        elif not loads.is_measured:
            ends_load[dip] = not has_survived_worse

    is_cutoff = (has_lasted & (drawn_afterwards < REVIVED_CHARGE)) | ends_load
    return samples.start + int(starts[np.argmax(is_cutoff)]) if is_cutoff.any() else None


def _discharge_within(
    model: GaugeModel, log: Log, trace: Trace, sensed: _Sensed, start: int, stop: int
) -> Discharge | None:
    """Return the discharge between these two ticks, or None if the pack did no real work there."""
    rows = trace.ticks.rows
    tick_samples = trace.ticks.sample
    current_c = rows[start:stop, CURRENT]
    working_c = current_c[trace.answers["working_c"][start:stop] > 0]
    if not len(working_c):
        return None
    flying_c = _LOADED_SHARE * rough_quantile(working_c, _HEAVY_QUANTILE)
    loaded_ticks = start + np.flatnonzero(current_c > flying_c)
    if not len(loaded_ticks):
        return None
    first_loaded = int(loaded_ticks[0])
    last_loaded = int(loaded_ticks[-1])

    samples = slice(tick_samples[first_loaded], tick_samples[stop] if stop < len(tick_samples) else len(log))
    is_measured = trace.answers[last_loaded].fault not in _ESTIMATED_CURRENT_FAULTS
    loads = _Loads(_LOADED_SHARE * working_c.min(), flying_c, is_measured)
    cutoff = _cutoff_sample(model, log, sensed, samples, loads)
    end_sample = tick_samples[last_loaded] if cutoff is None else cutoff
    ticks = slice(first_loaded, int(np.searchsorted(tick_samples, end_sample, "right")))
    drawn = np.cumsum(rows[ticks, USED])
    if drawn[-1] < _LEAST_DRAWN and cutoff is None:
        return None

    left_s = log.time_s[end_sample] - log.time_s[tick_samples[ticks]]
    drawn_after_last_tick = rows[ticks.stop - 1, CURRENT] * left_s[-1] / 3600
    left = np.maximum(drawn[-1] - drawn + drawn_after_last_tick, 0)
    return Discharge(ticks, cutoff is not None, float(log.time_s[end_sample]), left_s, left)


def _with_estimated_current(model: GaugeModel, log: Log, trace: Trace) -> tuple[Log, Trace]:
    """Return the log and the trace with the gauge's own estimate wherever the current was wrong or missing."""
    is_wrong = np.isin(trace.answers["fault"], _ESTIMATED_CURRENT_FAULTS)
    if not is_wrong.any():
        return log, trace
    estimated_c = trace.answers["working_c"]
    rows = trace.ticks.rows.copy()
    rows[is_wrong, CURRENT] = estimated_c[is_wrong]
    rows[is_wrong, USED] = (estimated_c * rows[:, STEP])[is_wrong] / 3600
    tick_of_sample = np.minimum(np.searchsorted(trace.ticks.sample, np.arange(len(log))), len(rows) - 1)
    current_a = np.where(is_wrong[tick_of_sample], estimated_c[tick_of_sample] * model.capacity_ah, log.current_a)
    return replace(log, current_a=current_a), trace._replace(ticks=trace.ticks._replace(rows=rows))


def _follows_unlogged_charge(trace: Trace) -> Mask:
    """Return for each tick whether it ends a gap in which the pack was charged."""
    depth = trace.answers["depth"]
    return np.asarray((trace.ticks.rows[:, GAP_STD] > 0) & (np.diff(depth, prepend=depth[:1]) < -_LEAST_REFILL))


def discharges_of(model: GaugeModel, log: Log, trace: Trace) -> list[Discharge]:
    """Return the discharges of a log in their order. Charging or a change of pack separates one from the next."""
    sensed = _Sensed(log.current_a, log_deficits_v(log))
    log, trace = _with_estimated_current(model, log, trace)
    stretches = runs_of(~(trace.answers["charging"] | trace.answers["swapped"] | _follows_unlogged_charge(trace)))
    discharges = (_discharge_within(model, log, trace, sensed, start, stop) for start, stop in stretches.tolist())
    return [discharge for discharge in discharges if discharge]
