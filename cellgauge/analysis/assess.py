"""Scores one whole log and judges it: the estimates, the pack's health, the warnings and the risks of the flight."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from cellgauge._arrays import Floats, Mask, runs_of
from cellgauge.analysis.capacity import fit_capacity
from cellgauge.analysis.clock import clock_findings
from cellgauge.analysis.cold import cold_findings
from cellgauge.analysis.diagnosis import Diagnosis, diagnose
from cellgauge.analysis.discharges import Discharge, discharges_of
from cellgauge.analysis.drift import regressor_findings
from cellgauge.analysis.endings import Ending, ending_of
from cellgauge.analysis.figures import Figures
from cellgauge.analysis.health import Health, health_of
from cellgauge.analysis.identify import PackOptions, Source, working_load_a
from cellgauge.analysis.posterior import Candidate
from cellgauge.analysis.risks import CUTOFF_RISK, Risk, autopilot_end_soc, lowest_cell_v, near_misses, total_risk
from cellgauge.analysis.sizing import size_for_log
from cellgauge.analysis.units import check_units, long_step_findings
from cellgauge.data.charges import is_charge
from cellgauge.data.log import Log
from cellgauge.data.reading_rate import reading_rate_hz
from cellgauge.errors import CellgaugeError
from cellgauge.findings.analysis import (
    BelowReserve,
    DeepSag,
    HealthHiddenByFault,
    LowCell,
    PacksMixed,
    PackSwapped,
    RanOut,
    ReadingsTooSlow,
    TemperatureInferred,
)
from cellgauge.findings.base import Finding, WarningText
from cellgauge.gauge.answers import Scores, Trace
from cellgauge.gauge.candidates import gauges_for
from cellgauge.gauge.faults.codes import Fault
from cellgauge.gauge.pack import DEFAULT_LANDING_S
from cellgauge.gauge.replay import (
    AnsweredPiece,
    LogFeatures,
    answered_pieces,
    has_long_scores,
    joined_scores,
    keep_emptiest,
    scores_in_pieces,
    scores_of,
    trace_features,
)
from cellgauge.gauge.running import DEFAULT_RESERVE, Gauge
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.memory import PackMemory

SHORTEST_S = 10.0  # A shorter log is not scored.
_SAMPLES_PER_PERIOD = 2.2  # A feature's frequency needs a little more than the Nyquist rate.
_RATE_TOLERANCE = 0.99  # A logger's clock may run slightly slow.
_SLOWEST_UNTRAINED_HZ = 0.5  # Slower readings can miss a brief sag.
_MOST_SWAPS_NAMED = 3
_SETTLED_ROW = 5  # The filter needs a few seconds to find the starting SoC.


@dataclass(frozen=True, kw_only=True)
class ScoreOptions:
    """What the user says about the pack and the mission. All fields but `pack` are arguments of `Gauge`."""

    pack: PackOptions = field(default_factory=PackOptions)
    reserve: float = DEFAULT_RESERVE
    speed_mps: float | None = None
    landing_s: float = DEFAULT_LANDING_S
    landing_a: float | None = None
    fixed_pack: bool = False

    def gauge_settings(self) -> dict[str, Any]:
        """Return the keyword arguments for a `Gauge`."""
        return {name: value for name, value in vars(self).items() if name != "pack"}

    def without_mission(self) -> "ScoreOptions":
        """Return only what the options say about the pack. Nothing else bears on what a logbook learns of it."""
        return ScoreOptions(pack=self.pack, fixed_pack=self.fixed_pack)


def low_cell_finding(number: int, cells_v: Sequence[float] | Floats) -> LowCell:
    """Return the finding that the cell with this number, counted from 1, rests far below the others."""
    return LowCell(number, float(cells_v[number - 1]), float(np.median(np.delete(cells_v, number - 1))))


class Delivery(NamedTuple):
    """How much charge a pack gave in a log. An amount is NaN if the log cannot tell it."""

    ran_out: bool
    delivered_ah: float  # from full to the cut-off, or to the end of the last load
    sound_ah: float  # what a sound pack would give under the same load


def _telling_discharge(discharges: list[Discharge]) -> Discharge:
    """Return the last discharge that ran out, or else the last discharge."""
    return ([discharge for discharge in discharges if discharge.ran_out] or discharges)[-1]


def delivery_of(model: GaugeModel, log: Log, trace: Trace, discharges: list[Discharge]) -> Delivery:
    """Return what the pack gave in the last discharge that ran out, or else in the last discharge of the log."""
    ending = ending_of(model, log, trace, _telling_discharge(discharges)) if discharges else Ending()
    return Delivery(ending.ran_out, ending.delivered_ah, ending.sound_ah(model.capacity_ah))


def _is_mixed(trace: Trace, options: ScoreOptions) -> bool:
    """Return whether the memory seems to have learned from several packs, which that of a built-in pack cannot have."""
    return trace.memory.is_mixed and not options.fixed_pack


def empty_health_columns(rows: int) -> dict[str, Any]:
    """Return the columns of health for a pack whose capacity is a guess. A share of a guess would mislead."""
    return {name: np.full(rows, math.nan) for name in ("soh", "soh_std")}


def _key_rows(scores: Scores) -> Scores:
    """Return the rows that a log's figures and risks are read from: the first few, the emptiest and the last."""
    last = len(scores.soc) - 1
    rows = np.unique([*range(min(_SETTLED_ROW, last) + 1), np.argmin(scores.soc + scores.soc_std), last])
    columns: dict[str, Any] = {name: values[rows] for name, values in scores.columns().items()}
    return Scores(**columns, memory=scores.memory)


@dataclass(frozen=True, eq=False)
class Assessment:
    """Everything that is known about one log once it has been scored."""

    log: Log
    model: GaugeModel  # as sized for this pack
    trace: Trace
    health: Health
    findings: tuple[Finding, ...]  # the warnings of the reader and of the analysis
    options: ScoreOptions
    discharges: list[Discharge]
    has_rating: bool  # The capacity was stated, and no fault keeps the pack from being compared with it.
    rated_ah: float | None  # as the user, the log or the model states it
    diagnosis: Diagnosis
    earlier_memory: PackMemory | None = None  # from which the log was scored

    def _with_health_if_rated(self, scores: Scores) -> Scores:
        return scores if self.rated_ah else replace(scores, **empty_health_columns(len(scores.time_s)))

    @cached_property
    def scores(self) -> Scores:
        """The estimates, with a row for each second."""
        return self._with_health_if_rated(scores_of(self.model, self.log, self.trace))

    def score_pieces(self) -> Iterator[Scores]:
        """Return the `scores` in consecutive pieces. Those of a long log are never all in memory."""
        if not has_long_scores(self.log):
            return iter([self.scores])
        return map(self._with_health_if_rated, scores_in_pieces(self.model, self.log, self.trace))

    @cached_property
    def _key_scores(self) -> Scores:
        return joined_scores(map(_key_rows, self.score_pieces())) if has_long_scores(self.log) else self.scores

    @property
    def warnings(self) -> tuple[str, ...]:
        """The `findings` in words."""
        return tuple(map(WarningText, self.findings))

    @property
    def memory(self) -> PackMemory | None:
        """The pack's memory after this log, or None while no flight has taught it anything."""
        return self.trace.memory if self.trace.memory.flights else None

    @cached_property
    def is_charge(self) -> bool:
        """Whether the log is of a charge, and so of no flight."""
        drawn_ah = float(self.log.counted_ah()[-1])
        ran_out = any(discharge.ran_out for discharge in self.discharges)
        return is_charge(self.log.format, drawn_ah, self.rated_ah, bool(self.discharges), ran_out)

    @cached_property
    def ending(self) -> Ending:
        """How the last discharge that ran out ended, or else how the last discharge did."""
        if not self.discharges:
            return Ending()
        fault = self.diagnosis.fault if self.diagnosis.spoils_health else Fault.NONE
        discharge = _telling_discharge(self.discharges)
        return ending_of(self.model, self.log, self.trace, discharge, fault, self.earlier_memory)

    def _is_alarmed(self) -> Mask:
        return self.trace.answers["safe_s"] < self.options.landing_s

    def lead_s(self, discharge: Discharge) -> float | None:
        """Return how long before the discharge's end the safe time first fell below the time to land, if it did."""
        return discharge.lead_s(self._is_alarmed())

    def alarms_s(self) -> list[float]:
        """Return the time of the first alarm in each discharge that had one, on the log's clock."""
        is_alarmed = self._is_alarmed()
        leads_s = ((discharge, discharge.lead_s(is_alarmed)) for discharge in self.discharges)
        return [discharge.end_s - lead_s for discharge, lead_s in leads_s if lead_s is not None]

    def risks(self) -> list[Risk]:
        """Return the risks that the flight ran. Running out comes first."""
        scores = self._key_scores
        risks = near_misses(self.model, self.log, scores, self.health, self.diagnosis.fault, self.options.reserve)
        if self.is_charge:  # That it began low is the flight's doing.
            return [risk for risk in risks if not isinstance(risk.finding, BelowReserve | DeepSag)]
        if not (self.discharges and self.discharges[-1].ran_out):
            return risks
        last = self.discharges[-1]
        delivered_ah = self.ending.delivered_ah if self.log.has_current else None
        ran_out = RanOut(delivered_ah, float(last.left_s[0]), self.lead_s(last), self.ending.causes)
        return [Risk(CUTOFF_RISK, ran_out), *risks]

    def figures(self) -> Figures:
        """Return the numbers that sum the log up."""
        log = self.log
        scores = self._key_scores
        memory = self.memory
        ending = self.ending
        return Figures(
            format=log.format,
            cells=self.model.cells,
            capacity_ah=self.model.capacity_ah if self.has_rating or log.has_current else math.nan,
            duration_s=log.duration_s,
            start_soc=float(scores.soc[min(_SETTLED_ROW, len(scores.soc) - 1)]),
            end_soc=float(scores.soc[-1]),
            end_soc_std=float(scores.soc_std[-1]),
            autopilot_end_soc=autopilot_end_soc(log),
            lowest_cell_v=lowest_cell_v(log, self.model.cells),
            soh=self.health.soh,
            soh_std=self.health.soh * self.health.capacity_std_ah / self.health.capacity_ah,
            resistance_factor=self.health.resistance_factor,
            risk=total_risk(self.risks(), scores),
            end_usable_soc=float(scores.usable_soc[-1]),
            ran_out=int(ending.ran_out),
            alarm_s=next(iter(self.alarms_s()), math.nan),
            delivered_ah=ending.delivered_ah,
            usable_ah=memory.usable_ah if memory else math.nan,
            usable_std_ah=memory.usable_std_ah if memory else math.nan,
            resistance_ohm=memory.resistance_ohm if memory else math.nan,
            sound_ah=ending.sound_ah(self.model.capacity_ah) if self.has_rating else math.nan,
            rated_ah=self.rated_ah,
            is_mixed=_is_mixed(self.trace, self.options),
            serial=log.serial,
            recorded_s=log.recorded_s,
            fault=int(self.diagnosis.fault),
            chemistry=self.model.chemistry,
            causes=" ".join(ending.causes),
            drawn_ah=ending.drawn_ah,
            load_a=ending.load_a,
            temperature_c=ending.temperature_c,
            reach=math.nan if self.diagnosis.spoils_health else ending.reach,
            cold_share=ending.cold_share,
            scatter_ah=memory.scatter_ah if memory else math.nan,
            odd_ah=memory.odd_ah if memory else math.nan,
            is_charge=self.is_charge,
        )

    def summary(self) -> dict[str, Any]:
        """Return the figures by name, with the risks and the warnings in words, as a row for a table."""
        risks = "; ".join(str(risk.finding) for risk in self.risks())
        return self.figures()._asdict() | {"risks": risks, "warnings": list(self.warnings)}


def slow_reading_findings(model: GaugeModel, rate_hz: float) -> list[Finding]:
    """Return a finding if readings that change at this rate are too slow for the model."""
    if not model.is_trained:
        return [ReadingsTooSlow(rate_hz, None)] if rate_hz < _SLOWEST_UNTRAINED_HZ else []
    needed_hz = _SAMPLES_PER_PERIOD * max(*model.features.bins_hz, model.features.phasor_hz)
    return [ReadingsTooSlow(rate_hz, needed_hz)] if rate_hz < _RATE_TOLERANCE * needed_hz else []


def _model_findings(model: GaugeModel, log: Log, trace: Trace) -> list[Finding]:
    """Return the ways in which the log differs from what the model expects."""
    findings = slow_reading_findings(model, reading_rate_hz(log)) if log.has_current else []
    findings += long_step_findings(model, 1 / log.rate_hz, working_load_a(log))
    if model.features.kelvin_per_log_resistance and log.temperature_c is None:
        findings.append(TemperatureInferred())
    findings += regressor_findings(model, trace)
    for sample in trace.ticks.sample[trace.answers["swapped"]][:_MOST_SWAPS_NAMED]:
        findings.append(PackSwapped(float(log.time_s[sample] - log.time_s[0])))
    return findings


def _low_cell_findings(log: Log, trace: Trace) -> list[Finding]:
    """Return a finding for the first flight that began with a low cell, from the last reading before that flight."""
    spells = runs_of(trace.answers["has_low_cell"] & (trace.answers["working_c"] == 0))
    if log.cell_voltages_v is None or not len(spells):
        return []
    before_v = log.cell_voltages_v[: trace.ticks.sample[spells[0, 1] - 1] + 1]
    cells_v = before_v[np.isfinite(before_v).all(axis=1)][-1]
    return [low_cell_finding(int(cells_v.argmin()) + 1, cells_v)]


def _hindsight_findings(
    model: GaugeModel, log: Log, trace: Trace, diagnosis: Diagnosis, options: ScoreOptions
) -> list[Finding]:
    """Return everything that scoring the log has shown, in the order in which the user reads it."""
    findings = [diagnosis.finding] if diagnosis.finding else []
    if _is_mixed(trace, options):
        findings.append(PacksMixed())
    findings += _low_cell_findings(log, trace)
    findings += _model_findings(model, log, trace)
    findings += clock_findings(model, log)
    # Without a sensor the temperature comes from the impedance, which a fault of the readings distorts.
    if log.temperature_c is not None or not diagnosis.spoils_health:
        findings += cold_findings(model, trace)
    return findings


def _gauge_for(model: GaugeModel, log: Log, options: ScoreOptions, memory: PackMemory | None) -> Gauge:
    return gauges_for([model], memory, is_vtol=log.is_vtol, **options.gauge_settings())[0]


def _answers(
    model: GaugeModel, features: LogFeatures, options: ScoreOptions, memory: PackMemory | None
) -> Iterator[AnsweredPiece]:
    return answered_pieces(model, _gauge_for(model, features.log, options, memory), features)


def assess(
    source: Source,
    log: Log | LogFeatures,
    options: ScoreOptions,
    memory: PackMemory | None = None,
    candidates: Sequence[Candidate] = (),
    *,
    is_accepted: bool = False,
) -> Assessment:
    """Size the model for a log's pack, score the log, and judge the result.

    Parameters
    ----------
    source
        A trained model, a chemistry, or "auto".
    log
        The log. Pass it as `LogFeatures` to reuse the features that an earlier step has computed.
    options
        What the user says about the pack and the mission.
    memory
        What earlier flights have shown about the pack. A memory of another cell count is ignored.
    candidates
        The packs that the log could be of, if they have been worked out already.
    is_accepted
        Whether the log has been accepted before, perhaps by an earlier release. It is then not refused for its units.
    """
    features = log if isinstance(log, LogFeatures) else LogFeatures(log)
    log = features.log
    if log.duration_s < SHORTEST_S:
        raise CellgaugeError(f"{log.duration_s:.1f} s is too short to score; the least is {SHORTEST_S:g} s.")
    sizing = size_for_log(source, features, options.pack, candidates)
    model = sizing.model
    if not is_accepted:
        check_units(model, log)
    trace = trace_features(model, _gauge_for(model, log, options, memory), features)
    keep_emptiest(trace, [_answers(rival, features, options, memory) for rival in sizing.rivals])
    fit = fit_capacity(model, trace.ticks.rows)
    diagnosis = diagnose(source, sizing, features, trace, fit)
    if diagnosis.mended:
        keep_emptiest(trace, [_answers(model, LogFeatures(diagnosis.mended), options, memory)])
    health = health_of(model, log, trace, fit)
    has_rating = not (sizing.capacity_is_guess or diagnosis.spoils_health)
    return Assessment(
        log=log,
        model=model,
        trace=trace,
        health=health if has_rating else health.without_rating(),
        findings=(*log.findings, *sizing.notes, *_hindsight_findings(model, log, trace, diagnosis, options)),
        options=options,
        discharges=discharges_of(model, log, trace),
        has_rating=has_rating,
        rated_ah=None if sizing.capacity_is_guess else model.capacity_ah,
        diagnosis=diagnosis,
        earlier_memory=memory,
    )


class HealthAssessment(NamedTuple):
    """What one log shows about its pack's health."""

    model: GaugeModel  # as sized for this pack
    health: Health
    findings: tuple[Finding, ...]


def assess_health(
    source: Source,
    features: LogFeatures,
    options: ScoreOptions,
    resistance_weight: float,
    candidates: Sequence[Candidate] = (),
) -> HealthAssessment:
    """Size the model for a log's pack, and estimate the pack's health. Untrustworthy readings give no figure."""
    log = features.log
    sizing = size_for_log(source, features, options.pack, candidates)
    model = sizing.model
    check_units(model, log)
    trace = trace_features(model, _gauge_for(model, log, options, None), features)
    fit = fit_capacity(model, trace.ticks.rows)
    diagnosis = diagnose(source, sizing, features, trace, fit)
    findings = (*log.findings, *sizing.notes)
    if diagnosis.spoils_health and diagnosis.finding:
        health = Health.unknown(HealthHiddenByFault())
        findings += (diagnosis.finding,)
    else:
        health = health_of(model, log, trace, fit, resistance_weight)
    return HealthAssessment(model, health.without_rating() if sizing.capacity_is_guess else health, findings)
