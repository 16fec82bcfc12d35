"""The stage of training that learns how the packs give out, and measures its warnings on logs that it did not see."""

from collections.abc import Sequence
from dataclasses import replace

from cellgauge._arrays import Records
from cellgauge.analysis.discharges import discharges_of
from cellgauge.data.log import Log
from cellgauge.gauge.answers import Trace
from cellgauge.gauge.replay import model_features, trace_ticks
from cellgauge.gauge.running import Gauge
from cellgauge.model.ending import Ending
from cellgauge.model.gauge import GaugeModel
from cellgauge.training.alarms import Judged, Warnings, judge
from cellgauge.training.ending_fit import fit_ending, moments_of
from cellgauge.training.folds import Crew
from cellgauge.training.replays import HeldOut
from cellgauge.training.settings import TrainSettings


def with_ending(
    model: GaugeModel, logs: Sequence[Log], held_out: HeldOut, settings: TrainSettings, crew: Crew
) -> GaugeModel:
    """`logs` are the labelled ones in their folds' order, then any others: this stage needs no SoC labels."""
    folds = held_out.folds

    def traced(number: int, ending: Ending) -> Trace:
        unseen, ticks = replace(held_out.model_for(model, number), ending=ending), model_features(model, logs[number])
        return trace_ticks(Gauge(unseen), logs[number], ticks, held_out.learned_for(ticks.rows, number))

    def moments(number: int) -> list[Records]:
        trace = traced(number, model.ending)
        return [moments_of(trace, discharge) for discharge in discharges_of(model, logs[number], trace)]

    by_log = crew.each("finding the cut-offs", moments, len(logs))

    def without(fold: int) -> Ending:
        """The last is no fold, and leaves nothing out."""
        return fit_ending(
            [it for log, found in enumerate(by_log) if folds.of(log) != fold for it in found], model.ending
        )

    *by_fold, ending = crew.each("learning how packs give out", without, folds.count + 1)

    def judged(number: int) -> list[Judged]:
        trace = traced(number, by_fold[folds.of(number)])
        return judge(model, logs[number], trace, settings.landing_s, settings.failsafe_v)

    warnings = Warnings.of(
        [it for results in crew.each("validating the warnings", judged, len(logs)) for it in results]
    )
    return replace(model, ending=ending, metrics=model.metrics | (warnings.metrics("cv_") if warnings else {}))
