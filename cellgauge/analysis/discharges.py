"""In hindsight: a log's discharges, whether each ran out, and when an alarm would have come."""

from dataclasses import dataclass, replace

import numpy as np

from cellgauge._arrays import Floats, Mask, Record, new_record, rough_quantile, runs_of
from cellgauge._jit import kernel
from cellgauge.data.log import Log
from cellgauge.features.row import CURRENT, OVER_64S, STEP, USED, as_records
from cellgauge.gauge.answers import Trace
from cellgauge.gauge.constants import constants_of, pack_record
from cellgauge.gauge.endurance.depth import DEPTH, deliverable_charge
from cellgauge.gauge.endurance.time_to_cutoff import REVIVED_CHARGE
from cellgauge.gauge.faults.codes import Fault
from cellgauge.gauge.replay import log_deficits_v
from cellgauge.gauge.soc.cell import conditions_of
from cellgauge.model.gauge import GaugeModel

DEFAULT_LANDING_S = 60.0
FAILSAFE_MARGIN_V = 0.2  # above the cut-off: the usual 3.5 V for a LiPo
_HEAVY_QUANTILE, _LOADED_SHARE = 0.75, 0.3  # a tick is under load from this share of the heavier currents on
_CYCLER_SLACK_V = 0.005  # a cycler's last row may lie just above the limit that stopped it
_PUNCH_S = 1.0  # the dip of a racing drone's punch-out is briefer
_PUNCH_C, _PUNCH_LOADS = 12.0, 2.0  # and its current passes a drive cycle's bursts, and this many of its heavier ones
_FLOWN_ON_S = 3.0  # a cycler, or a protection circuit, has cut the load by then
_LEAST_DRAWN = 0.02  # of the rated capacity: less is a test of the motors


@dataclass(frozen=True, eq=False)
class Discharge:
    """From the first load to the cut-off, or to the last load."""

    ticks: slice
    ran_out: bool
    end_s: float  # on the log's clock
    left_s: Floats  # at each tick, until that end
    left: Floats  # likewise, as a share of the rated capacity

    def lead_s(self, alarmed: Mask) -> float | None:
        """How long before the end the first alarm came. `alarmed` has a value for each tick of the log."""
        return float(self.left_s[alarmed[self.ticks]].max()) if alarmed[self.ticks].any() else None


def _punch_outs(low: Mask, step_s: Floats, current_c: Floats, heavy_c: float) -> Mask:
    """The brief dips under a burst, of a vehicle that has flown on through one."""
    dips, punched = runs_of(low), np.zeros(len(low), bool)
    is_flying = ~low & (current_c > _LOADED_SHARE * heavy_c)
    if (step_s * is_flying)[dips[0, 0] :].sum() >= _FLOWN_ON_S:
        is_brief = np.add.reduceat(step_s * low, dips[:, 0]) < _PUNCH_S
        is_burst = np.maximum.reduceat(current_c * low, dips[:, 0]) > max(_PUNCH_C, _PUNCH_LOADS * heavy_c)
        punched[low] = np.repeat(is_brief & is_burst, dips[:, 1] - dips[:, 0])
    return punched


def _cutoff_sample(model: GaugeModel, log: Log, samples: slice, least_c: float, heavy_c: float) -> int | None:
    """The first at the cut-off under load, unless the pack recovered and went on: that was only a dip."""
    cell_v, limit_v = log.voltage_v[samples] / model.cells, model.spent_v + _CYCLER_SLACK_V
    if (deficits_v := log_deficits_v(log)) is not None:
        cell_v = cell_v - np.nan_to_num(deficits_v[samples])
    if not (low := cell_v <= limit_v).any():
        return None
    current_c = log.current_a[samples] / model.capacity_ah
    step_s = np.diff(log.time_s[samples], prepend=log.time_s[samples.start])
    low &= ~_punch_outs(low, step_s, current_c, heavy_c)
    used = np.where(low, 0, current_c * step_s / 3600)
    spent = low & (current_c >= least_c) & (np.cumsum(used[::-1])[::-1] < REVIVED_CHARGE)
    return samples.start + int(np.argmax(spent)) if spent.any() else None


def _discharge(model: GaugeModel, log: Log, trace: Trace, start: int, stop: int) -> Discharge | None:
    current_c, closers = trace.ticks.rows[start:stop, CURRENT], trace.ticks.sample
    if not len(working_c := current_c[trace.answers["working_c"][start:stop] > 0]):
        return None
    heavy_c = rough_quantile(working_c, _HEAVY_QUANTILE)
    loaded = start + np.flatnonzero(current_c > _LOADED_SHARE * heavy_c)
    samples = slice(closers[loaded[0]], closers[stop] if stop < len(closers) else len(log))
    cutoff = _cutoff_sample(model, log, samples, _LOADED_SHARE * working_c.min(), heavy_c)
    end = closers[loaded[-1]] if cutoff is None else cutoff
    ticks = slice(int(loaded[0]), int(np.searchsorted(closers, end, "right")))
    drawn = np.cumsum(trace.ticks.rows[ticks, USED])
    if drawn[-1] < _LEAST_DRAWN and cutoff is None:
        return None
    left_s = log.time_s[end] - log.time_s[closers[ticks]]
    left = drawn[-1] - drawn + trace.ticks.rows[ticks.stop - 1, CURRENT] * left_s[-1] / 3600
    return Discharge(ticks, cutoff is not None, float(log.time_s[end]), left_s, np.maximum(left, 0))


def _with_estimated_current(model: GaugeModel, log: Log, trace: Trace) -> tuple[Log, Trace]:
    """Where the sensor's current was wrong or missing, the gauge's own takes its place."""
    if not (is_wrong := np.isin(trace.answers["fault"], (Fault.CURRENT, Fault.NO_CURRENT))).any():
        return log, trace
    rows, working_c = trace.ticks.rows.copy(), trace.answers["working_c"]
    rows[is_wrong, CURRENT], rows[is_wrong, USED] = working_c[is_wrong], (working_c * rows[:, STEP])[is_wrong] / 3600
    ticks = np.minimum(np.searchsorted(trace.ticks.sample, np.arange(len(log))), len(rows) - 1)
    current_a = np.where(is_wrong[ticks], working_c[ticks] * model.capacity_ah, log.current_a)
    return replace(log, current_a=current_a), trace._replace(ticks=trace.ticks._replace(rows=rows))


def discharges_of(model: GaugeModel, log: Log, trace: Trace) -> list[Discharge]:
    """A charge or a change of pack ends one."""
    log, trace = _with_estimated_current(model, log, trace)
    stretches = runs_of(~(trace.answers["charging"] | trace.answers["swapped"]))
    return [found for start, stop in stretches.tolist() if (found := _discharge(model, log, trace, start, stop))]


@kernel
def _deliverable(depth: Record, model: Record, pack: Record, row: Record) -> float:
    return deliverable_charge(depth, model, pack, conditions_of(model, row), row.currents[OVER_64S]) / float(pack.soh)


def sound_share(model: GaugeModel, trace: Trace, discharge: Discharge) -> float:
    """The share of its rating that a pack with the model's own resistance gives, under this discharge's last load."""
    row = as_records(trace.ticks.rows[discharge.ticks][-1:])[0]
    return _deliverable(new_record(DEPTH), constants_of(model), pack_record(model), row)
