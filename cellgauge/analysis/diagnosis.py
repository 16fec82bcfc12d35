"""Finds the likeliest reason why the readings of a whole log cannot all be true, and mends them if it can."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cellgauge._arrays import runs_of
from cellgauge.analysis.capacity import CapacityFit
from cellgauge.analysis.count_checks import first_miscount, offset_at_rest
from cellgauge.analysis.discharges import Discharge, discharges_of
from cellgauge.analysis.explanations import Cause, Comparison, Explanation
from cellgauge.analysis.health import is_in_service
from cellgauge.analysis.identify import Evidence, Source
from cellgauge.analysis.onsets import Step, at_ceiling, resistance_rise, worst_step
from cellgauge.analysis.outline import Outline, outline_of
from cellgauge.analysis.sizing import LIKE_CAPACITY, Sizing, capacity_std
from cellgauge.data.chemistry import AUTO
from cellgauge.data.log import Log
from cellgauge.features.row import VOLTAGE
from cellgauge.findings import diagnosis as findings
from cellgauge.findings.base import Finding
from cellgauge.gauge.answers import Trace
from cellgauge.gauge.faults.codes import Fault
from cellgauge.gauge.faults.isolation import LEAST_DISCREPANCY
from cellgauge.gauge.replay import LogFeatures
from cellgauge.model.builtin import fault_thresholds
from cellgauge.model.gauge import GaugeModel

# A capacity is reported as wrong only if its logarithm is off by `_CAPACITY_TOLERANCE`, and also by `_CAPACITY_STDS`
# standard deviations.
_CAPACITY_TOLERANCE = 0.1
_CAPACITY_STDS = 2.5
_VAGUE_STD = 0.3  # An estimate with a larger relative deviation is too vague to report.
_VAGUE_STD_PER_LOG_RATIO = 0.1  # That limit grows at this rate with the logarithm of the capacity's error.
_MILLI_RATIOS = (300, 3000)  # A stated capacity that is between these multiples of the fitted one was meant as mAh.
_OFFSET_STD_C = 0.005  # A sound current sensor may be off by this much, which adds up over a slow discharge.
_WORN_OUT_SOH = 0.5  # A smaller share of the rating is taken for wear only if the gauge has learned it too.
_IMPOSSIBLE_DRAWN = 2.0  # No cautious rating explains a count that spans this many capacities.
_SLOW_S = 3 * 3600.0  # Only a slow logger may sleep between its readings. In a flight, the rating is simply wrong.

# Comparing explanations takes time, so it is done only for a log that exceeds one of these limits.
_ODD_MISFIT = 3.0
_ODD_LOG_CAPACITY = 0.15
_ODD_EXCESS_V = 0.06  # above a cell's charge limit
_ODD_STEP_COST = 3.5
_ODD_RISE_GAIN = 3.0
_FIRST_TICKS = 3  # The starting voltage is the median of this many ticks, so that one spike does not count.

_SPENT_TICKS = 3  # A cell is being held at its cut-off once it has been there for this many ticks.
_SOUND_MISFIT = 1.5  # A sound pack fits its readings better than this.
_ALTERNATIVE_LOG_ODDS = math.log(5)  # A cause that comes this near the likeliest one is named beside it.
_SURE_LOG_ODDS = math.log(10)  # A cause that passes its threshold by this much is stated as sure.
_FULLER_SOC = 0.05  # Advice that would raise the final SoC by this much comes with a caution.

_STEP_CAUSES = (Cause.RESISTANCE_STEP, Cause.PARALLEL_PACK_LOST, Cause.CURRENT_GAIN)  # of a sudden fall of the voltage
_FAULT_BY_CAUSE = {
    Cause.CHEMISTRY: Fault.CURVE,
    Cause.CURVE: Fault.CURVE,
    Cause.VOLTAGE_SCALE: Fault.VOLTAGE,
    Cause.DEAD_CELL: Fault.CELLS,
    Cause.RESISTANCE_STEP: Fault.RESISTANCE,
    Cause.RESISTANCE_RISE: Fault.RESISTANCE,
    Cause.PARALLEL_PACK_LOST: Fault.RESISTANCE,
    Cause.CURRENT_GAIN: Fault.CURRENT,
    Cause.CURRENT_CEILING: Fault.CURRENT,
    Cause.CURRENT_FAILED: Fault.CURRENT,
}


class Diagnosis(NamedTuple):
    """What is wrong with a log's readings, if anything."""

    fault: Fault = Fault.NONE
    finding: Finding | None = None
    mended: Log | None = None  # the log with the likeliest cause undone, for a cause that may hide an emptier pack
    suspect: Fault = Fault.NONE  # what the finding blames, even if that is too slight to count as the fault

    @property
    def spoils_health(self) -> bool:
        """Whether the fault hides the pack's health. A capacity fault does not, since that is what health measures."""
        return self.fault not in (Fault.NONE, Fault.CAPACITY, Fault.NO_READING)


def _capacity_finding(model: GaugeModel, comparison: Comparison) -> Finding | None:
    """Return a finding if the fit with a free capacity is surely far from the stated capacity."""
    free = comparison.free
    counted_ah = model.capacity_ah * model.soh
    # The offset is taken as a share of the smaller capacity, so that it cannot excuse one that was given in mAh.
    offset_ah = _OFFSET_STD_C * min(counted_ah, free.capacity_ah) * comparison.duration_s / 3600
    std = math.hypot(capacity_std(free), offset_ah / (comparison.drawn * model.capacity_ah + 1e-12))
    log_ratio = abs(math.log(free.capacity_ah / counted_ah))
    is_vague = std > _VAGUE_STD + _VAGUE_STD_PER_LOG_RATIO * log_ratio
    if is_vague or log_ratio <= max(_CAPACITY_TOLERANCE, _CAPACITY_STDS * std):
        return None
    if _MILLI_RATIOS[0] < counted_ah / free.capacity_ah < _MILLI_RATIOS[1]:
        return findings.CapacityInMilliampHours(free.capacity_ah, counted_ah, model.capacity_ah)
    return findings.CapacityDisagrees(free.capacity_ah, counted_ah)


def _looks_odd(model: GaugeModel, evidence: Evidence, trace: Trace, fit: CapacityFit, step: Step | None) -> bool:
    """Return whether any quick test suggests a fault in a log that has a current."""
    return bool(
        np.isin(trace.answers["fault"], (Fault.NONE, Fault.OTHER_PACK), invert=True).any()
        or fit.misfit > _ODD_MISFIT
        or abs(math.log(fit.capacity_ah / model.capacity_ah / model.soh)) > _ODD_LOG_CAPACITY
        or (step and step.voltage_cost > _ODD_STEP_COST)
        or resistance_rise(evidence.rows)[1] > _ODD_RISE_GAIN
        or at_ceiling(evidence.log.current_a).any()
    )


def _is_collapse(explanation: Explanation, discharge: Discharge) -> bool:
    """Return whether an explanation only describes how a pack was flown on after it had run out in this discharge.

    A spent cell plunges and gains resistance, much as if a connector had failed. A connector, however, fails before the
    cut-off that it causes or at the same tick, and it begins to heat up before the knee.
    """
    if explanation.cause is Cause.RESISTANCE_RISE:
        return explanation.tick >= discharge.knee_tick
    return explanation.cause in _STEP_CAUSES and explanation.tick > discharge.ticks.stop


def explanations_of(
    source: Source, sizing: Sizing, features: LogFeatures, trace: Trace, fit: CapacityFit
) -> tuple[Comparison | None, list[Explanation]]:
    """Return the comparison with a sound log, and every explanation that it tried.

    The explanations' ticks count from the start of the log. If nothing in the log is odd, return None and no
    explanations.
    """
    model = sizing.model
    evidence = Evidence(features, model, stated_ah=None)
    may_be_other_chemistry = source != AUTO
    is_too_high = np.median(evidence.rows[:_FIRST_TICKS, VOLTAGE]) > model.known.charge_limit_v + _ODD_EXCESS_V
    if not features.log.has_current:
        if not is_too_high:
            return None, []
        comparison = Comparison(model, evidence, has_rating=False)
        return comparison, list(comparison.pack_explanations(may_be_other_chemistry))

    step = worst_step(evidence.rows)
    if not (is_too_high or _looks_odd(model, evidence, trace, fit, step)):
        return None, []
    comparison = Comparison(model, evidence, has_rating=not sizing.capacity_is_guess)
    explanations = [
        *comparison.pack_explanations(may_be_other_chemistry),
        *comparison.onset_explanations(step),
        *comparison.current_explanations(trace),
    ]
    span = comparison.span
    explanations = [it._replace(tick=span.start + it.tick * span.step) for it in explanations]
    for discharge in discharges_of(model, features.log, trace):
        if discharge.ran_out and span.start < discharge.ticks.stop <= span.stop:
            explanations = [it for it in explanations if not _is_collapse(it, discharge)]
    return comparison, explanations


def margins(explanations: list[Explanation], thresholds: dict[str, float]) -> list[tuple[float, Explanation]]:
    """Return each explanation of a fault with its margin, starting with the largest margin.

    The margin is the log-odds against a sound pack of any capacity, less the threshold of the cause.
    """
    sound_log_odds = 0.0
    faults = []
    for explanation in explanations:
        if explanation.cause is Cause.CAPACITY:
            sound_log_odds = max(sound_log_odds, explanation.log_odds - thresholds[Cause.CAPACITY])
        else:
            faults.append(explanation)
    pairs = [(fault.log_odds - sound_log_odds - thresholds[fault.cause], fault) for fault in faults]
    return sorted(pairs, key=lambda pair: -pair[0])


def _elapsed_s(log: Log, trace: Trace, tick: int) -> float:
    return float(log.time_s[trace.ticks.sample[tick]] - log.time_s[0])


def _cause_finding(model: GaugeModel, log: Log, trace: Trace, explanation: Explanation, span: slice) -> findings.Cause:
    """Return the finding that states one explanation."""
    at_s = _elapsed_s(log, trace, explanation.tick)
    size = float(explanation.size)
    milliohms = float(f"{1000 * size * model.cells / model.capacity_ah:.2g}")
    looks_fuller = bool(explanation.fit.end_soc > trace.answers["soc"][span.stop - 1] + _FULLER_SOC)
    causes = {
        Cause.CHEMISTRY: findings.OtherChemistry(explanation.fit.chemistry, model.chemistry, looks_fuller=looks_fuller),
        Cause.CURVE: findings.UnknownCurve(),
        Cause.VOLTAGE_SCALE: findings.VoltageScaleWrong(size, looks_fuller=looks_fuller),
        Cause.DEAD_CELL: findings.CellMissing(model.cells),
        Cause.RESISTANCE_STEP: findings.ResistanceStepped(at_s, milliohms),
        Cause.RESISTANCE_RISE: findings.ResistanceGrew(at_s, milliohms),
        Cause.PARALLEL_PACK_LOST: findings.ParallelPackLost(at_s),
        Cause.CURRENT_GAIN: findings.CurrentGainChanged(at_s, 1 / size),
        Cause.CURRENT_CEILING: findings.CurrentClipped(float(log.current_a.max())),
        Cause.CURRENT_FAILED: findings.CurrentFailed(at_s),
    }
    return causes[explanation.cause]


def gauge_finding(model: GaugeModel, fault: Fault, at_s: float, is_telemetry: bool = False) -> Finding:
    """Return the finding that states a fault which the gauge named at `at_s`."""
    by_fault = {
        Fault.CURRENT: findings.CurrentFault(at_s, may_be_compensated=is_telemetry),
        Fault.CAPACITY: findings.CapacityFault(at_s),
        Fault.CURVE: findings.CurveFault(at_s, model.chemistry),
        Fault.CELLS: findings.CellCountFault(at_s, model.cells),
        Fault.NO_READING: findings.NoReadingFault(at_s, model.cells, model.capacity_ah),
        Fault.NO_CURRENT: findings.NoCurrentFault(),
    }
    return by_fault[fault]


def _mended_log(log: Log, trace: Trace, explanation: Explanation, span: slice) -> Log | None:
    """Return the log with a voltage that reads too high or a current that reads too low put right, or else None."""
    if explanation.cause is Cause.VOLTAGE_SCALE and explanation.size > 1:
        return replace(log, voltage_v=log.voltage_v / explanation.size)
    gains = explanation.current_gains
    if gains is None:
        return None
    row_of_sample = (np.searchsorted(trace.ticks.sample, np.arange(len(log))) - span.start) // span.step
    return replace(log, current_a=log.current_a * gains[row_of_sample.clip(0, len(gains) - 1)])


def _is_borne_out(comparison: Comparison, trace: Trace) -> bool:
    """Return whether a sound pack fits the readings, and ends at the SoC of the gauge that doubted the current."""
    sound = comparison.sound
    gauge_soc = trace.answers["soc"][comparison.span.stop - 1]
    return sound.misfit < _SOUND_MISFIT and bool(abs(sound.end_soc - gauge_soc) < LEAST_DISCREPANCY)


def _likeliest_diagnosis(
    model: GaugeModel, log: Log, trace: Trace, fault: Fault, comparison: Comparison, explanations: list[Explanation]
) -> Diagnosis | None:
    """Return the diagnosis of the likeliest explanation, or None if none passes its threshold.

    `fault` is the one that the gauge named as it went.
    """
    ranked = [(margin, explanation) for margin, explanation in margins(explanations, fault_thresholds()) if margin > 0]
    if not ranked:
        return None
    best_margin, best = ranked[0]
    close = [explanation for margin, explanation in ranked[1:] if margin > best_margin - _ALTERNATIVE_LOG_ODDS]
    finding = replace(
        _cause_finding(model, log, trace, best, comparison.span),
        alternatives=tuple(_cause_finding(model, log, trace, other, comparison.span) for other in close),
        is_sure=bool(best_margin >= _SURE_LOG_ODDS),
    )
    suspect = _FAULT_BY_CAUSE[best.cause]
    # A saturated sensor that hid little charge is reported, but it is no fault unless the gauge found one too.
    is_slight = best.cause is Cause.CURRENT_CEILING and comparison.sound.end_soc - best.fit.end_soc < LEAST_DISCREPANCY
    mended = _mended_log(log, trace, best, comparison.span)
    return Diagnosis(Fault.NONE if is_slight and not fault else suspect, finding, mended, suspect)


def _miscount_diagnosis(model: GaugeModel, outline: Outline | None) -> Diagnosis | None:
    """Return the diagnosis of the first event in a long log that its current does not account for, if there is one."""
    finding = first_miscount(model, outline) if outline and outline.has_current else None
    if finding is None:
        return None
    fault = Fault.RESISTANCE if isinstance(finding, findings.ParallelPackJoined) else Fault.CURRENT
    return Diagnosis(fault, finding, suspect=fault)


def _is_capacity_borne_out(model: GaugeModel, trace: Trace, comparison: Comparison) -> bool:
    """Return whether a pack in service holds its rating or is merely worn, which the gauge learns as its SoH."""
    if not is_in_service(trace):
        return False
    if _capacity_finding(model, comparison) is None:
        return min(comparison.sound.misfit, comparison.free.misfit) < _ODD_MISFIT
    health = comparison.free.capacity_ah / model.capacity_ah
    return bool(min(_WORN_OUT_SOH, trace.answers["soh"][-1] / LIKE_CAPACITY) < health < model.soh)


def _capacity_diagnosis(model: GaugeModel, trace: Trace, fault: Fault, comparison: Comparison) -> Diagnosis | None:
    """Return the diagnosis of a count that does not suit the stated capacity, or None if it does."""
    finding = _capacity_finding(model, comparison)
    if finding is None or _is_capacity_borne_out(model, trace, comparison):
        return None
    if comparison.drawn > _IMPOSSIBLE_DRAWN and comparison.duration_s > _SLOW_S:
        finding = findings.CountImpossible(comparison.drawn * model.capacity_ah, model.capacity_ah)
        return Diagnosis(Fault.CURRENT, finding, suspect=Fault.CURRENT)
    return Diagnosis(Fault.CAPACITY if fault else Fault.NONE, finding, suspect=Fault.CAPACITY)


def _offset_diagnosis(model: GaugeModel, outline: Outline | None) -> Diagnosis:
    """Return the diagnosis of a log without a fault. It names an offset of the current, which the gauge allows for."""
    finding = offset_at_rest(model, outline) if outline and outline.has_current else None
    return Diagnosis(finding=finding, suspect=Fault.CURRENT if finding else Fault.NONE)


def _named_fault(model: GaugeModel, trace: Trace) -> tuple[Fault, int]:
    """Return the last fault that the gauge named as it went, and the tick at which it first named it.

    A cell that has been held at its cut-off follows no model, so a doubt of the current or of the curve that begins
    there is ignored.
    """
    faults = trace.answers["fault"].copy()
    faults[faults == Fault.OTHER_PACK] = Fault.NONE
    is_spent = trace.ticks.rows[:, VOLTAGE] <= model.spent_v
    for start, stop in runs_of(np.isin(faults, (Fault.CURRENT, Fault.CURVE))).tolist():
        if start >= _SPENT_TICKS and is_spent[start - _SPENT_TICKS : start + 1].all():
            faults[start:stop] = Fault.NONE
    named_ticks = np.flatnonzero(faults)
    fault = Fault(int(faults[named_ticks[-1]])) if len(named_ticks) else Fault.NONE
    return fault, int(np.argmax(faults == fault))


def diagnose(source: Source, sizing: Sizing, features: LogFeatures, trace: Trace, fit: CapacityFit) -> Diagnosis:
    """Return what is wrong with a log's readings.

    The gauge names a fault as it goes. The whole log may show a better explanation, or a fault that the gauge missed.
    """
    model = sizing.model
    log = features.log
    fault, fault_tick = _named_fault(model, trace)
    # If the reader saw the current drop out, the cause is known and needs no search.
    is_known = log.has_current and log.current_missing is not None
    comparison, explanations = (None, []) if is_known else explanations_of(source, sizing, features, trace, fit)
    likeliest = _likeliest_diagnosis(model, log, trace, fault, comparison, explanations) if comparison else None
    # An unknown curve explains almost anything, so an event that the count has missed is the better answer.
    if likeliest and not isinstance(likeliest.finding, findings.UnknownCurve):
        return likeliest
    outline = outline_of(trace.ticks.rows)
    diagnosis = _miscount_diagnosis(model, outline) or likeliest
    if not diagnosis and comparison and not sizing.capacity_is_guess:
        diagnosis = _capacity_diagnosis(model, trace, fault, comparison)
    if diagnosis:
        return diagnosis
    if not fault:
        return _offset_diagnosis(model, outline)
    at_s = _elapsed_s(log, trace, fault_tick)
    if comparison and fault == Fault.CURRENT and _is_borne_out(comparison, trace):
        return Diagnosis(finding=findings.CurrentBorneOut(at_s))
    if comparison and fault == Fault.CAPACITY and _is_capacity_borne_out(model, trace, comparison):
        return Diagnosis(finding=findings.CapacityBorneOut(at_s))
    finding = gauge_finding(model, fault, at_s, is_telemetry=log.format == "mavlink-tlog")
    return Diagnosis(fault, finding, suspect=fault)
