"""Measure the trained gauge's SoC on four real data sets, beside other ways to estimate it.

Each set is a *suite*, with logs for training and logs for testing. Every method is fitted to the training logs, and
`cellgauge.evaluate` measures all methods on the same cases of the test logs. The first table is the README's. The
second has all of the gauge's figures.

    python -m benchmarks.accuracy.soc [SET ...] [--seed N]
"""

import argparse
from collections.abc import Mapping

import pandas as pd
from threadpoolctl import threadpool_limits

import cellgauge
from benchmarks.accuracy.learned_filters import BOOSTING, LOCAL_LINEAR, fit_learned_filter
from benchmarks.accuracy.px4_fusion import fit_px4_fusion
from benchmarks.accuracy.restarts import restarted
from benchmarks.output import print_header, print_row, without_log_warnings
from benchmarks.suites import REAL_SUITES, suite_logs, suite_model
from cellgauge import Log
from cellgauge.model.gauge import GaugeModel
from cellgauge.training.evaluation import SOC_FIGURES

COLD_START_SOCS = ((0.7, 0.9), (0.5, 0.7))  # The gauge is switched on once in each of these ranges of each test log.
TITLES = {"lg": "LG cell", "panasonic": "Panasonic cell", "lfp": "LFP cell", "drone": "Drone"}
# Each row of the first table has the method's name in `evaluate`'s figures, and its title.
ROWS = {
    "counting from 100 %": "Counting from 100 %, as ArduPilot does",
    "px4": "PX4's fusion, with fitted constants",
    "boosting": "Gradient boosting and a Kalman filter",
    "local linear": "Local linear models and a Kalman filter",
    "gauge": "**cellgauge**",
}


def measure(model: GaugeModel, training_logs: list[Log], test_logs: list[Log], seed: int = 0) -> pd.DataFrame:
    """Fit the other methods to the training logs, and return the figures of all methods on the test logs."""
    restarts = restarted(training_logs, model.cells, model.capacity_ah)
    methods = {
        "px4": fit_px4_fusion(restarts, model.cells, model.capacity_ah),
        "boosting": fit_learned_filter(BOOSTING, restarts, model.capacity_ah),
        "local linear": fit_learned_filter(LOCAL_LINEAR, restarts, model.capacity_ah),
    }
    return cellgauge.evaluate(
        model, test_logs, initial_soc=1, cold_start_socs=COLD_START_SOCS, methods=methods, seed=seed
    )


def measure_suite(suite: str, seed: int = 0) -> pd.DataFrame:
    """Return the figures of all methods on one suite."""
    model = suite_model(suite)
    # With one thread, the other methods give the same figures whatever the number of cores.
    with without_log_warnings(), threadpool_limits(1):
        return measure(model, suite_logs(suite, "train"), suite_logs(suite, "test"), seed)


def print_comparison(figures: Mapping[str, pd.DataFrame], scenarios: tuple[str, ...] = ("full", "cold")) -> None:
    """Print each method's error on each suite, in these scenarios."""
    print_header("Method", *(TITLES.get(suite, suite) for suite in figures))
    for method, title in ROWS.items():
        cells = (" / ".join(f"{table.loc[method, name]:.1f}" for name in scenarios) for table in figures.values())
        print_row(title, *cells)


def print_gauge_figures(figures: Mapping[str, pd.DataFrame]) -> None:
    """Print all of the gauge's figures, with a row for each suite."""
    print_header("Set", *(f"`{name}`" for name in SOC_FIGURES))
    for suite, table in figures.items():
        gauge = table.loc["gauge"]
        print_row(suite, *(f"{gauge[name]:.{1 if name == 'coverage' else 2}f}" for name in SOC_FIGURES))


def main() -> None:
    """Print the tables for the suites that the command line names, or else for all four."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("suites", nargs="*", metavar="SET", default=REAL_SUITES)
    parser.add_argument("--seed", type=int, default=0, help="draws the cold starts and the sensor errors")
    options = parser.parse_args()
    if not set(options.suites) <= set(REAL_SUITES):
        parser.error(f"the sets are {', '.join(REAL_SUITES)}")
    figures = {suite: measure_suite(suite, options.seed) for suite in options.suites}
    print("SoC error in points: from a full pack / switched on in mid-discharge / the same with cheap sensors.\n")
    print_comparison(figures, ("full", "cold", "sensor"))
    print()
    print_gauge_figures(figures)


if __name__ == "__main__":
    main()
