"""With a whole log in hand: the likeliest reasons why its readings cannot all be true, and what mends them."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from cellgauge.analysis.capacity import CapacityFit
from cellgauge.analysis.explanations import Comparison, Explanation
from cellgauge.analysis.identify import Evidence, Source
from cellgauge.analysis.onsets import at_ceiling, resistance_rise, worst_step
from cellgauge.analysis.posterior import Candidate
from cellgauge.analysis.sizing import Sizing, capacity_std
from cellgauge.data.chemistry import AUTO, OWN_CURVE_ADVICE
from cellgauge.data.dates import elapsed_text
from cellgauge.data.log import Log
from cellgauge.features.row import VOLTAGE
from cellgauge.gauge.answers import Trace
from cellgauge.gauge.faults.codes import Fault
from cellgauge.gauge.faults.isolation import LEAST_DISCREPANCY
from cellgauge.gauge.replay import LogFeatures
from cellgauge.model.builtin import fault_thresholds
from cellgauge.model.gauge import GaugeModel

_CAPACITY_TOLERANCE, _CAPACITY_STDS, _VAGUE_STD = 0.1, 2.5, 0.3
_MILLI = (300, 3000)  # a stated capacity this many times the implied one was meant as mAh
# A log that passes none of these is not worth the comparison.
_ODD_MISFIT, _ODD_LOG_CAPACITY, _ODD_EXCESS_V, _ODD_STEP_COST, _ODD_RISE_GAIN = 3.0, 0.15, 0.06, 3.5, 3.0
_SOUND_MISFIT = 1.5
_NAMED_ODDS, _SURE_ODDS, _FULLER_SOC = math.log(5), math.log(10), 0.05  # over the next cause; over the threshold
_SENSOR = "Check the current sensor, or see --column and --scale"
_COMPENSATED = ". Or the telemetry hides the sag: see bit 6 of BATT_OPTIONS"
# Each cause's code, what is seen, and what mends it.
_CAUSES = {
    "chemistry": (Fault.CURVE, "the cells are {other}, not {chemistry}", "If so, score it as {other}"),
    "curve": (Fault.CURVE, "the cells follow no known curve: they are very cold or worn, or of another kind",
              OWN_CURVE_ADVICE),
    "voltage": (Fault.VOLTAGE, "the voltage sensor reads {size:.2f} times the truth",
                "Check it with a meter; then calibrate its divider, or give --scale voltage={inverse:.3f}"),
    "dead cell": (Fault.CELLS, "a cell is dead, or the pack has fewer than {cells}", "Measure each cell"),
    "resistance": (Fault.RESISTANCE, "at {at} the resistance rose by {milliohms:.2g} milliohms",
                   "Check the connectors and the wiring before it flies"),
    "rising resistance": (Fault.RESISTANCE, "from {at} on the resistance grew by {milliohms:.2g} milliohms",
                          "Check the connectors and the wiring before it flies"),
    "parallel": (Fault.RESISTANCE, "at {at} a parallel pack dropped out", "Check each pack's connector"),
    "current gain": (Fault.CURRENT, "from {at} on the current reads {inverse:.0%} of the load", _SENSOR),
    "ceiling": (Fault.CURRENT, "the current is clipped at {most_a:.3g} A, so it misses part of the load",
                "Fit a current sensor of a wider range"),
    "current": (Fault.CURRENT, "the current is missing or cannot be true from about {at} on", _SENSOR),
}  # fmt: skip
# Where no explanation fits, the gauge's own finding stands.
_TOLD = {
    Fault.CURRENT: "the current is missing or cannot be true from about {at} on, so the SoC leans on the "
    f"voltage and its band is wide. {_SENSOR}",
    Fault.CAPACITY: "by {at} the voltage and the counted charge disagree, so the band is wide. The capacity or "
    "the current sensor's scale is wrong; see --capacity-ah, --soh and --scale",
    Fault.CURVE: "by {at} the voltage has left the {chemistry} curve, so the band is wide. Check the cells and "
    "the voltage sensor, or give the cell's own curve",
    Fault.CELLS: "at {at} the voltage is too high for {cells} cells. Check --cells and the voltage sensor",
    Fault.NO_READING: "from {at} on, samples are impossible for {cells} cells of {capacity_ah:g} Ah, and the "
    "last load was taken to go on. Check --cells and --capacity-ah",
    Fault.NO_CURRENT: "without a current, the SoC and the times rest on the voltage and its sag alone. The band is "
    "wide, and no health is known",
}


class Diagnosis(NamedTuple):
    fault: Fault = Fault.NONE
    warnings: tuple[str, ...] = ()
    mended: Log | None = None  # as the likeliest cause says that the pack was loaded, where that leaves it emptier
    suspect: Fault = Fault.NONE  # what the warnings blame, also where it is too slight to be the fault

    @property
    def spoils_health(self) -> bool:
        """A capacity that differs from the rating is what health is about; any other fault hides it."""
        return self.fault not in (Fault.NONE, Fault.CAPACITY, Fault.NO_READING)


def _capacity_warnings(model: GaugeModel, free: Candidate) -> tuple[str, ...]:
    counted_ah, std = model.capacity_ah * model.soh, capacity_std(free)
    if std > _VAGUE_STD + 0.1 * (away := abs(math.log(free.capacity_ah / counted_ah))) or away <= max(
        _CAPACITY_TOLERANCE, _CAPACITY_STDS * std
    ):
        return ()
    told = (
        f"the voltage and the counted charge disagree: the log implies a capacity of {free.capacity_ah:.3g} Ah, not "
        f"{counted_ah:.4g} Ah. "
    )
    if _MILLI[0] < counted_ah / free.capacity_ah < _MILLI[1]:
        return (told + f"If that was mAh, give --capacity-ah {model.capacity_ah / 1000:g}",)
    caution = ". Either would make the pack look fuller, so be sure first" if free.capacity_ah > counted_ah else ""
    return (
        f"{told}Either the capacity is wrong (--capacity-ah, --soh), or the current sensor reads "
        f"{free.capacity_ah / counted_ah:.2f} times the true current (--scale){caution}",
    )


def explanations_of(
    source: Source, sizing: Sizing, features: LogFeatures, trace: Trace, fit: CapacityFit
) -> tuple[Comparison | None, list[Explanation]]:
    """None for a log in which nothing is odd."""
    model, log, faults = sizing.model, features.log, trace.answers["fault"]
    evidence = Evidence(features, model, None)
    is_too_high = np.median(evidence.rows[:3, VOLTAGE]) > model.known.charge_limit_v + _ODD_EXCESS_V
    if not log.has_current:
        comparison = Comparison(model, evidence, False) if is_too_high else None
        return comparison, list(comparison.of_the_pack(source != AUTO)) if comparison else []
    step = worst_step(evidence.rows)
    if not (
        is_too_high
        or np.isin(faults, (Fault.NONE, Fault.OTHER_PACK), invert=True).any()
        or fit.misfit > _ODD_MISFIT
        or abs(math.log(fit.capacity_ah / model.capacity_ah / model.soh)) > _ODD_LOG_CAPACITY
        or (step and step.voltage_cost > _ODD_STEP_COST)
        or resistance_rise(evidence.rows)[1] > _ODD_RISE_GAIN
        or at_ceiling(log.current_a).any()
    ):
        return None, []
    comparison = Comparison(model, evidence, not sizing.capacity_is_guess)
    found = [*comparison.of_the_pack(source != AUTO), *comparison.of_a_step(step), *comparison.of_the_current(trace)]
    return comparison, [it._replace(tick=it.tick + evidence.span.start) for it in found]


def margins(explanations: list[Explanation], thresholds: dict[str, float]) -> list[tuple[float, Explanation]]:
    """Each fault's odds against a sound pack of any capacity, over its threshold. The likeliest comes first."""
    sound = max([0.0, *(it.log_odds - thresholds["capacity"] for it in explanations if it.cause == "capacity")])
    found = [(it.log_odds - sound - thresholds[it.cause], it) for it in explanations if it.cause != "capacity"]
    return sorted(found, key=lambda it: -it[0])


def _moment(log: Log, trace: Trace, tick: int) -> str:
    return elapsed_text(log.time_s[trace.ticks.sample[tick]] - log.time_s[0])


def _finding(model: GaugeModel, log: Log, trace: Trace, it: Explanation) -> tuple[str, str]:
    values = {
        "at": _moment(log, trace, it.tick),
        "other": it.fit.chemistry,
        "size": it.size,
        "inverse": 1 / it.size,
        "milliohms": float(f"{1000 * it.size * model.cells / model.capacity_ah:.2g}"),
        "most_a": log.current_a.max(),
    } | {name: getattr(model, name) for name in ("cells", "chemistry")}
    seen, advice = (text.format(**values) for text in _CAUSES[it.cause][1:])
    is_fuller = it.cause in ("chemistry", "voltage") and it.fit.end_soc > trace.answers["soc"][-1] + _FULLER_SOC
    return seen, advice + "; but the pack would then look fuller" * bool(is_fuller)


def _mended(log: Log, trace: Trace, it: Explanation, first_tick: int) -> Log | None:
    if it.cause == "voltage" and it.size > 1:
        return replace(log, voltage_v=log.voltage_v / it.size)
    if it.current_gains is None:
        return None
    ticks = np.searchsorted(trace.ticks.sample, np.arange(len(log))) - first_tick
    return replace(log, current_a=log.current_a * it.current_gains[ticks.clip(0, len(it.current_gains) - 1)])


def _is_borne_out(sound: Candidate, trace: Trace) -> bool:
    """A sound pack fits the readings as they are, and ends where the doubting gauge did."""
    return sound.misfit < _SOUND_MISFIT and bool(abs(sound.end_soc - trace.answers["soc"][-1]) < LEAST_DISCREPANCY)


def diagnose(source: Source, sizing: Sizing, features: LogFeatures, trace: Trace, fit: CapacityFit) -> Diagnosis:
    """The gauge names a fault as it goes. The whole log may show a better explanation, or one that it missed."""
    model, log, faults = sizing.model, features.log, trace.answers["fault"]
    lasting = faults * (faults != Fault.OTHER_PACK)
    fault = Fault(int(lasting[np.flatnonzero(lasting)[-1]])) if lasting.any() else Fault.NONE
    is_known = log.has_current and log.current_missing is not None
    comparison, explanations = (None, []) if is_known else explanations_of(source, sizing, features, trace, fit)
    if comparison and (ranked := [it for it in margins(explanations, fault_thresholds()) if it[0] > 0]):
        (margin, best), named = ranked[0], [it for odds, it in ranked if odds > ranked[0][0] - _NAMED_ODDS]
        seen, advice = zip(*(_finding(model, log, trace, it) for it in named), strict=True)
        doubt = "either " if len(named) > 1 else "it seems that " if margin < _SURE_ODDS else ""
        told = f"{doubt}{', or '.join(seen)}. {'. '.join(dict.fromkeys(advice))}"
        is_slight = best.cause == "ceiling" and comparison.sound.end_soc - best.fit.end_soc < LEAST_DISCREPANCY
        mended = _mended(log, trace, best, comparison.first_tick)
        suspect = _CAUSES[best.cause][0]
        return Diagnosis(suspect if fault or not is_slight else fault, (told,), mended, suspect)
    if comparison and not sizing.capacity_is_guess and (told_of := _capacity_warnings(model, comparison.free)):
        return Diagnosis(Fault.CAPACITY if fault else fault, told_of, suspect=Fault.CAPACITY)
    if not fault:
        return Diagnosis()
    pack = {name: getattr(model, name) for name in ("cells", "capacity_ah", "chemistry")}
    at = _moment(log, trace, int(np.argmax(lasting == fault)))
    if comparison and fault == Fault.CURRENT and _is_borne_out(comparison.sound, trace):
        return Diagnosis(warnings=(f"from {at} on the gauge doubted the current, but the whole log bears it out",))
    may_be_compensated = fault == Fault.CURRENT and log.format == "mavlink-tlog"
    return Diagnosis(fault, (_TOLD[fault].format(at=at, **pack) + _COMPENSATED * may_be_compensated,), suspect=fault)
