"""Measure what the impedance features are worth when there is no thermometer, and what they are worth to the warning.

The first Markdown table is for the drive cycles of `lg` and `panasonic`, with a thermometer always, only in training,
or never. The second is for the real flights of AMOVFLY.

    python -m benchmarks.accuracy.ablation_blind
"""

import numpy as np

import cellgauge
from benchmarks.accuracy.ablation import format_errors, soc_figures
from benchmarks.accuracy.temperature import is_settled, temperature_errors_k, without_thermometer
from benchmarks.accuracy.warning import measure_trained
from benchmarks.output import print_header, print_row
from benchmarks.suites import load_dataset, suite_logs, suite_model, suite_settings
from cellgauge import Log
from cellgauge.gauge.replay import trace_log
from cellgauge.model.gauge import GaugeModel
from cellgauge.training.evaluation import GAUGE
from cellgauge.training.warning.alarms import AlarmSummary, judge

SUITES = ("lg", "panasonic")
CUTOFF_V = 3.3  # The drive cycles pass this voltage well before they end.
LANDING_S = 240.0
WARNING_FIGURES = ("warned", "given_up", "kept", "promised")


def temperature_rmse_k(model: GaugeModel, true_logs: list[Log], scored_logs: list[Log]) -> float:
    """Score `scored_logs`, and return the mean RMSE of their temperature against that of `true_logs`."""
    rmses_k = []
    for true_log, scored_log in zip(true_logs, scored_logs, strict=True):
        scores = cellgauge.score(model, scored_log)
        errors_k = temperature_errors_k(scores, true_log)[is_settled(scores)]
        rmses_k.append(np.sqrt(np.mean(errors_k**2)))
    return float(np.mean(rmses_k))


def warning_figures(model: GaugeModel, logs: list[Log]) -> str:
    """Return the warning's figures on these logs, as a cell of the table."""
    model = model.for_pack(cutoff_v=CUTOFF_V)
    discharges = []
    for log in logs:
        discharges += judge(model, log, trace_log(model, log, landing_s=LANDING_S), LANDING_S, None)
    summary = AlarmSummary.of(discharges)
    assert summary is not None
    figures = summary.gauge
    return " / ".join(f"{figures.get(name, np.nan):.1f}" for name in WARNING_FIGURES)


def fleet_figures(**changes: tuple[str, ...]) -> str:
    """Return the trained warning's figures on AMOVFLY, with `changes` to the settings, as a cell of the table."""
    figures = measure_trained(load_dataset("amovfly"), **changes)
    return " / ".join(f"{figures[name]:.1f}" for name in WARNING_FIGURES)


def print_suite(suite: str) -> None:
    """Print a suite's rows: with and without impedance, for each use of the thermometer."""
    logs = suite_logs(suite, "test")
    blind_logs = [without_thermometer(log) for log in logs]
    blind_training_logs = [without_thermometer(log) for log in suite_logs(suite, "train")]
    for without in ((), ("impedance",)):
        trained = suite_model(suite, model="anfis", without=without)
        trained_blind = cellgauge.train(blind_training_logs, suite_settings(suite, model="anfis", without=without))
        cases = (("Always", trained, logs), ("In training", trained, blind_logs), ("Never", trained_blind, blind_logs))
        for thermometer, model, scored_logs in cases:
            figures = soc_figures(model, scored_logs)[GAUGE]
            print_row(
                suite,
                thermometer,
                "No" if without else "Yes",
                format_errors(figures),
                f"{figures['coverage']:.0f}",
                f"{temperature_rmse_k(model, logs, scored_logs):.1f}",
                warning_figures(model, scored_logs),
            )


def main() -> None:
    """Print both tables."""
    print_header("Suite", "Thermometer", "Impedance", "SoC", "Coverage, %", "Temperature, K", "Warning")
    for suite in SUITES:
        print_suite(suite)
    print()
    print_header("amovfly", "Warning")
    print_row("With impedance", fleet_figures())
    print_row("Without", fleet_figures(without=("impedance", "phasors")))


if __name__ == "__main__":
    main()
