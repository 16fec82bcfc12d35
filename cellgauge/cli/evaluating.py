"""The commands that measure models: `evaluate` and `promote`."""

import sys
from argparse import Namespace
from dataclasses import fields

from cellgauge.cli.shared import read_options, tracking_options
from cellgauge.cli.terminal import Terminal
from cellgauge.errors import printable
from cellgauge.jobs.compare import Comparison, compare_models
from cellgauge.jobs.evaluate import evaluate_model
from cellgauge.jobs.measurement import EvaluateOptions, Measurement, entrant_of
from cellgauge.jobs.promote import promote_model
from cellgauge.training.evaluation import ERROR, alarm_summary, all_cases, summarise
from cellgauge.training.warning.alarms import AlarmSummary

SOC_UNITS = "RMSE and band in points of SoC, coverage in per cent"
_NOT_PROMOTED_STATUS = 3
_WITHOUT_FLAG = ("read", "cold_start_socs", "methods")  # No flag has the name of these options.


def _evaluate_options(options: Namespace) -> EvaluateOptions:
    names = (field.name for field in fields(EvaluateOptions) if field.name not in _WITHOUT_FLAG)
    given = {name: getattr(options, name) for name in names}
    return EvaluateOptions(read=read_options(options), **given)


def show_warning_figures(terminal: Terminal, warnings: AlarmSummary | None, landing_s: float) -> None:
    """Print how well the gauge's low-battery warning served, beside a voltage failsafe, if it could be judged."""
    if warnings:
        ran_out = f"{warnings.cutoffs} of {warnings.discharges} discharges ran out."
        terminal.tell(f"{ran_out} With {landing_s:g} s to land, in per cent:")
        terminal.table(warnings.table())


def _show_figures(terminal: Terminal, measurement: Measurement, landing_s: float) -> None:
    """Print the figures of the first model that was measured, beside those of the simpler methods."""
    results = measurement.results[0]
    terminal.tell(f"{SOC_UNITS}:")
    terminal.table(summarise(all_cases(results)))
    show_warning_figures(terminal, alarm_summary(results), landing_s)


def _show_comparison(terminal: Terminal, comparison: Comparison, model: str, baseline: str) -> None:
    """Print both models' errors on each log, and the mean differences with their intervals."""
    errors = comparison.per_log[[ERROR, f"baseline_{ERROR}"]].dropna().set_axis(["model", "baseline"], axis="columns")
    terminal.tell(f"The model {model} against the baseline {baseline}. Each log's mean RMSE, in points:")
    terminal.table(errors.assign(difference=errors.model - errors.baseline).to_dict("index"))
    terminal.tell("The means, with the 95 % interval of each difference from low to high:")
    terminal.table(comparison.summary.drop(columns="pairs").to_dict("index"))
    terminal.tell(str(comparison))


def evaluate(options: Namespace) -> int:
    """Run `cellgauge evaluate`."""
    terminal = Terminal(options)
    settings = _evaluate_options(options)
    tracking = tracking_options(options)
    model = entrant_of(options.source, settings)
    if options.against is None:
        measurement = evaluate_model(model, options.logs, settings, tracking, terminal)
        _show_figures(terminal, measurement, settings.landing_s)
    else:
        baseline = entrant_of(options.against, settings)
        comparison, measurement = compare_models([model, baseline], options.logs, settings, tracking, terminal)
        _show_figures(terminal, measurement, settings.landing_s)
        _show_comparison(terminal, comparison, model.name, baseline.name)
    return int(measurement.failed_count > 0)


def promote(options: Namespace) -> int:
    """Run `cellgauge promote`."""
    terminal = Terminal(options)
    settings = _evaluate_options(options)
    tracking = tracking_options(options)
    promotion, measurement = promote_model(options.source, options.logs, options.alias, settings, tracking, terminal)
    if promotion.comparison and promotion.holder_uri:
        _show_comparison(terminal, promotion.comparison, promotion.model_uri, promotion.holder_uri)
    else:
        _show_figures(terminal, measurement, settings.landing_s)
    terminal.tell(str(promotion))
    if promotion:
        return int(measurement.failed_count > 0)
    if options.quiet:  # A refusal is told with its reasons, as an error would be.
        print(printable(str(promotion)), file=sys.stderr)
    return _NOT_PROMOTED_STATUS
