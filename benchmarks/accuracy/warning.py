"""Measure the low-battery warning on the real flights of AMOVFLY, beside a voltage failsafe.

`cellgauge.evaluate` replays each pack's logs in the order in which they were recorded, so the gauge remembers only the
pack's past. A trained gauge is tested on the other fold's packs. Thirty flights have no recorded pack, so their packs
may be in both folds. In this script, a *collapse* is a flight that reached the cut-off.

The first table is the README's. The script also draws `docs/failsafe.png`, which shows the
failsafe over a range of thresholds. The other tables have all of the figures.

    python -m benchmarks.accuracy.warning
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import cellgauge
from benchmarks.output import print_header, print_row, without_log_warnings
from benchmarks.paths import DOCS
from benchmarks.suites import as_plain_log, load_dataset, trained_model
from cellgauge import Log
from cellgauge.datasets import Dataset
from cellgauge.jobs import plots
from cellgauge.model.gauge import GaugeModel
from cellgauge.training.evaluation import FAILSAFE, GAUGE
from cellgauge.training.warning.alarms import FIGURES

LANDING_S = 60.0
FAILSAFE_THRESHOLDS_V = np.arange(3.44, 3.661, 0.01).round(2).tolist()  # for one cell
USUAL_FAILSAFE_V = 3.5

_FOLDS = (("fold1", "fold2"), ("fold2", "fold1"))  # Each pair is the split to train on, and the split to test.
_COUNTS = ["discharges", "cutoffs"]


def _logs(data: Dataset, split: str) -> list[Log]:
    """Return the logs of a split as the commands would read them from one folder per pack."""
    return [replace(as_plain_log(log), serial=log.serial) for log in data.split(split)]


def _pack(data: Dataset) -> dict[str, Any]:
    return {"cells": data.cells, "capacity_ah": data.capacity_ah, "cutoff_v": data.cutoff_v}


def _per_log(model: GaugeModel, logs: list[Log], **options: Any) -> pd.DataFrame:
    with without_log_warnings():
        return cellgauge.evaluate(model, logs, remember=True, landing_s=LANDING_S, per_log=True, **options)


def _means(data: Dataset, per_log: pd.DataFrame) -> pd.DataFrame:
    """Return each method's mean figures over the logs, with the numbers of discharges and of cut-offs.

    A cut-off counts only if the data set's own label has it too, because that label is independent of the gauge.
    This leaves out one flight, which `evaluate` counts because its voltage reaches the cut-off as its log ends.
    """
    has_landed = data.table["ran_out_s"].isna()[per_log.index.get_level_values("log")].to_numpy()
    per_log.loc[has_landed, ["warned", "at_empty", "usable", "cutoffs"]] = np.nan
    by_method = per_log.groupby(level="method")
    return by_method[list(FIGURES)].mean().join(by_method[_COUNTS].sum())


def measure_trained(data: Dataset, **changes: Any) -> pd.Series:
    """Return the figures of gauges that were trained on other packs of the set, with `changes` to the settings."""
    settings = cellgauge.TrainSettings(chemistry=data.chemistry, **_pack(data), **changes)
    results = []
    for known, unseen in _FOLDS:
        model = trained_model(f"{data.name}-{known}", _logs(data, known), settings)
        results.append(_per_log(model, _logs(data, unseen)))
    return _means(data, pd.concat(results)).loc[GAUGE]


def measure_untrained(data: Dataset, thresholds_v: list[float]) -> tuple[pd.Series, pd.DataFrame]:
    """Return the figures of the built-in model, and a table of the failsafe's figures with a row for each threshold."""
    model = cellgauge.chemistry_model(data.chemistry, **_pack(data))
    logs = [log for _, unseen in _FOLDS for log in _logs(data, unseen)]
    results = {it: _means(data, _per_log(model, logs, failsafe_v=it)) for it in thresholds_v}
    failsafe = pd.DataFrame({threshold_v: means.loc[FAILSAFE] for threshold_v, means in results.items()}).T
    return results[thresholds_v[0]].loc[GAUGE], failsafe


def measure_flights() -> tuple[dict[str, pd.Series], pd.DataFrame]:
    """Return the figures of the untrained and the trained gauge on AMOVFLY, and the failsafe's at each threshold."""
    data = load_dataset("amovfly")
    untrained, failsafe = measure_untrained(data, FAILSAFE_THRESHOLDS_V)
    return {"untrained": untrained, "trained": measure_trained(data)}, failsafe


def matching_thresholds_v(gauge: pd.Series, failsafe: pd.DataFrame) -> list[float]:
    """Return the usual threshold, the lowest that costs as much as the gauge, and the lowest that warns as often."""
    matches = (failsafe.index[failsafe[name] >= gauge[name] - 1e-9] for name in ("given_up", "warned"))
    return sorted({USUAL_FAILSAFE_V, *(float(match[0]) for match in matches if len(match))})


def print_comparison(gauges: Mapping[str, pd.Series], failsafe: pd.DataFrame) -> None:
    """Print how many cut-offs each alarm warned of in time, and what obeying it cost."""
    rows = {
        f"A voltage failsafe at {it:.2f} V a cell": failsafe.loc[it]
        for it in matching_thresholds_v(gauges["untrained"], failsafe)
    }
    rows |= {f"**cellgauge**, {name}": figures for name, figures in gauges.items()}
    print_header("Alarm", "Collapses warned of in time", "Flying time given up")
    for title, figures in rows.items():
        warned = f"{figures['warned'] * figures['cutoffs'] / 100:.0f} of {figures['cutoffs']:.0f}"
        print_row(title, warned, f"{figures['given_up']:.1f} %")


def draw(gauges: Mapping[str, pd.Series], failsafe: pd.DataFrame) -> Figure:
    """Draw the cut-offs warned of against the flying time given up, for each gauge and each threshold."""
    counts = next(iter(gauges.values()))
    title = f"{counts['discharges']:.0f} real flights, in {counts['cutoffs']:.0f} of which the pack collapsed"
    figure, (panel,) = plots.panels(1, 1, title)
    figure.set_size_inches(7, 4.4)
    panel.plot(failsafe["given_up"], failsafe["warned"], ".-", color="C7", label="voltage failsafe, at these V a cell")
    for threshold_v, row in failsafe.iloc[2::4].iterrows():
        point = row["given_up"], row["warned"]
        panel.annotate(f"{threshold_v:.2f}", point, xytext=(4, -10), textcoords="offset points", fontsize=8)
    for (name, figures), marker in zip(gauges.items(), "os", strict=True):
        panel.plot(figures["given_up"], figures["warned"], marker, markersize=8, label=f"cellgauge, {name}")
    panel.set(xlabel="Flying time given up, % (less is better)", ylabel="Collapses warned of in time, %", ylim=(0, 105))
    panel.legend(loc="lower right")
    return figure


def main() -> None:
    """Print the tables, and save the picture."""
    gauges, failsafe = measure_flights()
    print_comparison(gauges, failsafe)
    plots.save_figures({"failsafe": draw(gauges, failsafe)}, DOCS)

    print()
    print_header("Gauge", *(f"`{name}`" for name in FIGURES))
    for title, figures in gauges.items():
        print_row(title, *(f"{figures[it]:.1f}" for it in FIGURES))
    print()
    print_header("Failsafe, V a cell", "`warned`", "`given_up`")
    for threshold_v, figures in failsafe.iterrows():
        print_row(f"{threshold_v:.2f}", f"{figures['warned']:.1f}", f"{figures['given_up']:.1f}")


if __name__ == "__main__":
    main()
