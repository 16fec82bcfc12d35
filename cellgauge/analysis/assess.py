"""One log, scored and judged: its estimates, its pack's health, its warnings and how risky the flight was."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from cellgauge._arrays import Floats, runs_of
from cellgauge.analysis.capacity import fit_capacity
from cellgauge.analysis.clock import clock_warnings
from cellgauge.analysis.cold import cold_warnings
from cellgauge.analysis.diagnosis import Diagnosis, diagnose
from cellgauge.analysis.discharges import Discharge, discharges_of, sound_share
from cellgauge.analysis.health import Health, health_from
from cellgauge.analysis.identify import PackOptions, Source
from cellgauge.analysis.posterior import Candidate
from cellgauge.analysis.risks import CUTOFF_RISK, Risk, autopilot_end_soc, lowest_cell_v, near_misses, total_risk
from cellgauge.analysis.sizing import size_for_log
from cellgauge.data.dates import elapsed_text
from cellgauge.data.log import Log
from cellgauge.data.reading_rate import reading_rate_hz
from cellgauge.errors import CellgaugeError
from cellgauge.gauge.answers import Scores, Trace
from cellgauge.gauge.candidates import gauges_for
from cellgauge.gauge.pack import DEFAULT_LANDING_S
from cellgauge.gauge.replay import LogFeatures, emptiest_trace, scores_of, trace_features
from cellgauge.gauge.running import DEFAULT_RESERVE, Gauge
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.memory import PackMemory

SHORTEST_S = 10.0
_OUTSIDE_SHARE = 0.05
_MIXED = "its folder seems to mix unlike packs, so the safe time allows for the weaker. Sort them, or see --packs"


@dataclass(frozen=True, kw_only=True)
class ScoreOptions:
    pack: PackOptions = field(default_factory=PackOptions)
    reserve: float = DEFAULT_RESERVE
    speed_mps: float | None = None
    landing_s: float = DEFAULT_LANDING_S
    landing_a: float | None = None

    def gauge_settings(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "pack"}


def low_cell_text(number: int, cells_v: Sequence[float] | Floats) -> str:
    others_v = np.median(np.delete(cells_v, number - 1))
    return (
        f"cell {number} rests at {cells_v[number - 1]:.2f} V, far below the others' {others_v:.2f} V, so the times are "
        "its own. Balance the pack before it flies, and check its balance lead"
    )


def _delivered_ah(model: GaugeModel, trace: Trace, discharge: Discharge) -> float:
    """From full."""
    return float(trace.answers["depth"][discharge.ticks][-1] + discharge.left[-1]) * model.capacity_ah


def outcome_of(model: GaugeModel, log: Log, trace: Trace, discharges: list[Discharge]) -> tuple[bool, float, float]:
    """Whether the pack ran out, the ampere-hours that it gave from full, and those that a sound pack would give."""
    cutoffs = [discharge for discharge in discharges if discharge.ran_out]
    if not (discharges and log.has_current):
        return bool(cutoffs), math.nan, math.nan
    share = sound_share(model, trace, last := (cutoffs or discharges)[-1])
    return bool(cutoffs), _delivered_ah(model, trace, last), float(share * model.capacity_ah) if share > 0 else math.nan


@dataclass(frozen=True, eq=False)
class Assessment:
    log: Log
    model: GaugeModel  # as sized for this pack
    trace: Trace
    scores: Scores
    health: Health
    warnings: tuple[str, ...]
    options: ScoreOptions
    discharges: list[Discharge]
    has_rating: bool
    rated_ah: float | None  # as the user, the log or the model states it
    diagnosis: Diagnosis

    def lead_s(self, discharge: Discharge) -> float | None:
        """How long before its end the safe time first fell below the time to land."""
        return discharge.lead_s(self.trace.answers["safe_s"] < self.options.landing_s)

    def alarms_s(self) -> list[float]:
        """The first of each discharge, on the log's clock."""
        return [it.end_s - lead_s for it in self.discharges if (lead_s := self.lead_s(it)) is not None]

    @property
    def memory(self) -> PackMemory | None:
        """Of the pack after this log; None while no flight has taught it anything."""
        return self.trace.memory if self.trace.memory.flights else None

    def _pack_summary(self) -> dict[str, Any]:
        ran_out, delivered_ah, sound_ah = outcome_of(self.model, self.log, self.trace, self.discharges)
        return {
            "end_usable_soc": float(self.scores.usable_soc[-1]),
            "ran_out": int(ran_out),
            "alarm_s": next(iter(self.alarms_s()), math.nan),
            "delivered_ah": delivered_ah,
            **{name: getattr(self.memory, name, math.nan) for name in ("usable_ah", "usable_std_ah", "resistance_ohm")},
            "sound_ah": sound_ah if self.has_rating else math.nan,
            "rated_ah": self.rated_ah,
            "is_mixed": self.trace.memory.is_mixed,
            "serial": self.log.serial,
            "recorded_s": self.log.recorded_s,
        }

    def risks(self) -> dict[str, Risk]:
        """By kind."""
        risks = near_misses(self.model, self.log, self.scores, self.health, self.diagnosis.fault, self.options.reserve)
        if not (self.discharges and (last := self.discharges[-1]).ran_out):
            return risks
        alarm = "with no alarm" if (lead_s := self.lead_s(last)) is None else f"{lead_s:.0f} s after the alarm"
        after = f" after {_delivered_ah(self.model, self.trace, last):.3g} Ah" if self.log.has_current else ""
        return {"cutoff": Risk(CUTOFF_RISK, f"the pack ran out{after}, {alarm}"), **risks}

    def summary(self) -> dict[str, Any]:
        log, scores, risks = self.log, self.scores, self.risks()
        return {
            "format": log.format,
            "cells": self.model.cells,
            "capacity_ah": self.model.capacity_ah if self.has_rating or log.has_current else math.nan,
            "duration_s": log.duration_s,
            "start_soc": float(scores.soc[min(5, len(scores.soc) - 1)]),
            "end_soc": float(scores.soc[-1]),
            "end_soc_std": float(scores.soc_std[-1]),
            "autopilot_end_soc": autopilot_end_soc(log),
            "lowest_cell_v": lowest_cell_v(log, self.model.cells),
            "soh": self.health.soh,
            "soh_std": self.health.soh * self.health.capacity_std_ah / self.health.capacity_ah,
            "resistance_factor": self.health.resistance_factor,
            "risk": total_risk(risks, scores),
            "risks": "; ".join(it.reason for it in risks.values()),
            "warnings": list(self.warnings),
            **self._pack_summary(),
            "fault": int(self.diagnosis.fault),
            "chemistry": self.model.chemistry,
        }


def _model_warnings(model: GaugeModel, log: Log, trace: Trace, scores: Scores) -> list[str]:
    told, features = [], model.features
    needed_hz = 2.2 * max(*features.bins_hz, features.phasor_hz)
    if log.has_current and (rate_hz := reading_rate_hz(log)) < (0.99 * needed_hz if model.is_trained else 0.5):
        loss = (
            f"the impedance features need {needed_hz:.3g} Hz, and suffer"
            if model.is_trained
            else "a brief sag can pass unseen"
        )
        told.append(f"the readings change at {rate_hz:.3g} Hz; {loss}")
    if features.kelvin_per_log_resistance and log.temperature_c is None:
        told.append("the model was trained with a temperature, which this log lacks; inferred from the impedance")
    if (share := scores.out_of_range.mean()) > _OUTSIDE_SHARE:
        told.append(f"{share:.0%} of the log lies outside the model's training range; there it leans on counting")
    for sample in trace.ticks.sample[trace.answers["swapped"]][:3]:
        told.append(
            f"by {elapsed_text(log.time_s[sample] - log.time_s[0])} the voltage is another pack's; started again"
        )
    return told


def _low_cell_warnings(log: Log, trace: Trace) -> list[str]:
    """From the last reading before the first flight that began with one."""
    spells = runs_of(trace.answers["has_low_cell"] & (trace.answers["working_c"] == 0))
    if log.cell_voltages_v is None or not len(spells):
        return []
    before_v = log.cell_voltages_v[: trace.ticks.sample[spells[0, 1] - 1] + 1]
    cells_v = before_v[np.isfinite(before_v).all(axis=1)][-1]
    return [low_cell_text(int(cells_v.argmin()) + 1, cells_v)]


def _traced(
    models: Sequence[GaugeModel], features: LogFeatures, options: ScoreOptions, memory: PackMemory | None
) -> Trace:
    gauges = gauges_for(models, memory, is_vtol=features.log.is_vtol, **options.gauge_settings())
    return emptiest_trace([trace_features(*pair, features) for pair in zip(models, gauges, strict=True)])


def assess(
    source: Source, log: Log, options: ScoreOptions, memory: PackMemory | None = None, found: Sequence[Candidate] = ()
) -> Assessment:
    """A memory of another cell count is passed over. `found` are the log's candidates, if they are known."""
    if log.duration_s < SHORTEST_S:
        raise CellgaugeError(f"{log.duration_s:.1f} s is too short to score; the least is {SHORTEST_S:g} s.")
    sizing = size_for_log(source, features := LogFeatures(log), options.pack, found)
    trace = _traced([model := sizing.model, *sizing.rivals], features, options, memory)
    diagnosis = diagnose(source, sizing, features, trace, fit := fit_capacity(model, trace.ticks.rows))
    if diagnosis.mended:
        trace = emptiest_trace([trace, _traced([model], LogFeatures(diagnosis.mended), options, memory)])
    scores, health = scores_of(model, log, trace), health_from(model, log, trace.ticks, fit)
    told = (
        [_MIXED] * trace.memory.is_mixed + _low_cell_warnings(log, trace) + _model_warnings(model, log, trace, scores)
    )
    told += clock_warnings(model, log)
    told += [] if diagnosis.spoils_health and log.temperature_c is None else cold_warnings(model, trace)
    has_rating = not (sizing.capacity_is_guess or diagnosis.spoils_health)
    return Assessment(
        log=log,
        model=model,
        trace=trace,
        scores=scores,
        health=health if has_rating else health.without_rating(),
        warnings=(*log.warnings, *sizing.notes, *diagnosis.warnings, *told),
        options=options,
        discharges=discharges_of(model, log, trace),
        has_rating=has_rating,
        rated_ah=None if sizing.capacity_is_guess else model.capacity_ah,
        diagnosis=diagnosis,
    )


def assess_health(
    source: Source, log: Log, options: PackOptions, resistance_weight: float, found: Sequence[Candidate] = ()
) -> tuple[GaugeModel, Health, tuple[str, ...]]:
    """The model as sized, the health, and warnings. With readings that cannot be trusted, there is no figure."""
    sizing = size_for_log(source, features := LogFeatures(log), options, found)
    trace = trace_features(model := sizing.model, Gauge(model), features)
    diagnosis = diagnose(source, sizing, features, trace, fit := fit_capacity(model, trace.ticks.rows))
    health, told = health_from(model, log, trace.ticks, fit, resistance_weight), (*log.warnings, *sizing.notes)
    if diagnosis.spoils_health:
        health, told = Health.unknown("the readings cannot be trusted"), (*told, *diagnosis.warnings)
    return model, health.without_rating() if sizing.capacity_is_guess else health, told
