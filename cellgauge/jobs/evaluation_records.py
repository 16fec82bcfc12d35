"""Turns the results of an evaluation into tables and plots on disk, and into an MLflow run."""

import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from cellgauge import outputs
from cellgauge.files import write_records
from cellgauge.jobs import plots, provenance
from cellgauge.jobs.measurement import CASE_COLUMNS, Entrant, EvaluateOptions, Measurement
from cellgauge.jobs.tracking import Record
from cellgauge.model.gauge import GaugeModel
from cellgauge.training.evaluation import GAUGE, LogResult, alarm_summary, all_cases, summarise
from cellgauge.training.warning.alarms import FIGURES

_WARNING_COLUMNS = ("log", *FIGURES, "failsafe_warned", "failsafe_given_up")
_UNRECORDED_OPTIONS = ("read", "out", "overwrite", "methods")


def table_outputs(out: Path) -> dict[Path, outputs.IsOwn]:
    """Return the paths of the two tables, each with its ownership test."""
    return {
        out / "evaluation.csv": outputs.marked(b"\\A%s," % ",".join(CASE_COLUMNS).encode()),
        out / "warnings.csv": outputs.table(_WARNING_COLUMNS),
    }


def _write_results(out: Path, results: Sequence[LogResult], figures: Mapping[str, Any], overwrite: bool) -> list[Path]:
    """Write the tables and the figures, and return the tables' paths."""
    tables = table_outputs(out)
    errors_path, warnings_path = tables
    is_rerun = outputs.holds(errors_path, tables[errors_path])
    outputs.claim(tables | plots.figure_outputs(figures, out, is_rerun), overwrite)
    error_rows = [
        {name: getattr(case, name) for name in CASE_COLUMNS} | {"log": result.name} | case.rmse
        for result in results
        for case in result.cases
    ]
    write_records(errors_path, list(error_rows[0]), error_rows)
    warning_rows = [
        {"log": result.name, **gauge, **{f"failsafe_{name}": value for name, value in failsafe.items()}}
        for result in results
        for gauge, failsafe, _ in result.discharges
    ]
    write_records(warnings_path, _WARNING_COLUMNS, warning_rows)
    plots.save_figures(figures, out)
    return [errors_path, warnings_path]


def _run_metrics(results: Sequence[LogResult]) -> dict[str, float]:
    """Return the figures as MLflow metrics. The gauge's keep their plain names, and a simpler method's get a prefix."""
    metrics: dict[str, float] = {}
    for method, row in summarise(all_cases(results)).items():
        prefix = "" if method == GAUGE else re.sub(r"\W+", "_", method).strip("_") + "."
        metrics |= {prefix + name: value for name, value in row.items()}
    if alarms := alarm_summary(results):
        metrics |= alarms.metrics()
    return metrics


def evaluation_record(entrant: Entrant, measurement: Measurement, options: EvaluateOptions) -> Record:
    """Return the run of the measurement's first entrant. If `options.out` is set, write its tables and plots there."""
    results = measurement.results[0]
    cases = all_cases(results)
    figures = plots.evaluation_figures(cases, summarise(cases))
    model = entrant.source if isinstance(entrant.source, GaugeModel) else None
    return Record(
        name=f"evaluate {entrant.name}",
        parameters={
            "model": entrant.name,
            "model_run": model and model.run_id,
            **{name: value for name, value in vars(options).items() if name not in _UNRECORDED_OPTIONS},
        },
        metrics=_run_metrics(results),
        tags={f"cellgauge.caution.{number}": str(it) for number, it in enumerate(measurement.cautions, 1)},
        figures=figures,
        files=_write_results(options.out, results, figures, options.overwrite) if options.out else [],
        datasets=provenance.log_datasets(measurement.inputs.logs, "evaluation"),
        measured=model,
    )
