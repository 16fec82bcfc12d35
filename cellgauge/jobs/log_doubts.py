"""Finds what `score` would warn of in the logs of an evaluation: readings that cannot be true, and drift."""

from collections.abc import Sequence

from cellgauge.analysis.capacity import fit_capacity
from cellgauge.analysis.diagnosis import diagnose
from cellgauge.analysis.drift import regressor_findings
from cellgauge.analysis.identify import Source
from cellgauge.analysis.sizing import Sizing
from cellgauge.data.log import Log
from cellgauge.findings.analysis import OutsideTrainingRange
from cellgauge.findings.base import Finding
from cellgauge.findings.jobs import FoundInMeasuring
from cellgauge.gauge.replay import LogFeatures, trace_features
from cellgauge.gauge.running import Gauge
from cellgauge.jobs.digest import Digest
from cellgauge.model.gauge import GaugeModel


def log_doubts(
    log: Log, models: Sequence[GaugeModel], names: Sequence[str], reference: int, source: Source, fixed_pack: bool
) -> list[FoundInMeasuring]:
    """Return the fault of a log's readings, if any, and then where each model's regressor could not be trusted.

    The true SoC is counted from those readings, so the model at `reference` judges them. It was sized from `source`.
    """
    features = LogFeatures(log)
    traces = [
        trace_features(model, Gauge(model, is_vtol=log.is_vtol, fixed_pack=fixed_pack), features) for model in models
    ]
    fit = fit_capacity(models[reference], traces[reference].ticks.rows)
    diagnosis = diagnose(source, Sizing(models[reference]), features, traces[reference], fit)
    doubts = [FoundInMeasuring(diagnosis.finding)] if diagnosis.finding else []
    for model, name, trace in zip(models, names, traces, strict=True):
        doubts += [FoundInMeasuring(it, name if len(models) > 1 else None) for it in regressor_findings(model, trace)]
    return doubts


def _drifted_share(doubt: FoundInMeasuring) -> float:
    return doubt.finding.share if isinstance(doubt.finding, OutsideTrainingRange) else 0.0


def condensed(doubts: Sequence[tuple[str, FoundInMeasuring]]) -> list[Finding]:
    """Return the doubts, each under its log's name. Of many, one stands for each kind, and the worst for drift."""
    digest = Digest()
    for name, doubt in sorted(doubts, key=lambda it: -_drifted_share(it[1])):
        digest.add(name, [doubt])
    return list(digest.lines("`cellgauge score MODEL LOG`"))
