"""Measure the built-in models on cell types that they have never seen.

Most real sets shaped the built-in models, so their errors on those sets are too good. For each such set, the models are
fitted again without it, and `cellgauge.evaluate` measures both versions on the set's test logs. The sets that shaped
nothing are measured once. The last column compares the filter with a polynomial and an ANFIS that were trained on the
same cell types and run without the filter.

    python -m fitting.held_out [SET ...]
"""

import sys

import numpy as np
import pandas as pd

import cellgauge
from benchmarks.accuracy.soc import COLD_START_SOCS
from benchmarks.output import print_header, print_row, without_log_warnings
from benchmarks.suites import as_plain_log, load_dataset
from cellgauge.datasets import Dataset
from cellgauge.gauge.soc.inference import input_columns
from cellgauge.model.gauge import GaugeModel
from fitting.build import family_models
from fitting.cell_types import ODD, REAL, UNLABELLED, load_cell_type
from fitting.learning import INPUTS, fitted_estimator
from fitting.noise import held_out_replays

SETS = ("turnigy", "melasta", "drone", "samsung_30t", "dmegc", "lg_m50", "lg", "panasonic", "leaf", "lfp")
_DRAWS = 3  # Each range of SoC gets this many cold starts in each log.
_WARM_UP_TICKS = 30  # The regressors are not judged on the first ticks.


def soc_figures(model: GaugeModel, data: Dataset) -> str:
    """Return a model's figures on a set's test logs, as a cell of the table. The model is told only the rating."""
    model = model.for_pack(cells=data.cells, capacity_ah=data.capacity_ah)
    rows = []
    for seed, log in enumerate(data.test):
        # With both SoCs stated, `evaluate` counts against the cell's true capacity, and not against its rating.
        socs = {"initial_soc": 1.0, "final_soc": max(float(data.true_soc(log)[-1]), 0.0)}
        with without_log_warnings():
            table = cellgauge.evaluate(
                model, as_plain_log(log), cold_start_socs=_DRAWS * COLD_START_SOCS, seed=seed, **socs
            )
        rows.append(table.loc["gauge"])
    means = pd.DataFrame(rows).mean()
    return f"{means['full']:.1f} / {means['cold']:.1f} / {means['coverage']:.0f} / {means['band']:.1f}"


def learned_figures(name: str, model: GaugeModel) -> str:
    """Return the mean RMSE, in points, of the filter and of each regressor on one cell type.

    The trials are the real and simulated ones that start in mid-discharge.
    """
    unseen = load_cell_type(name)
    cell_types = [load_cell_type(other) for other in REAL]
    others = [cell for cell in cell_types if cell.family == unseen.family and cell.name not in (name, ODD, UNLABELLED)]
    replays = [replay for replay in held_out_replays(model, [unseen], cell_types) if replay.scenario == "cold"]
    errors = {"filter": [replay.run(model.noise)[0] for replay in replays]}
    for kind in ("poly", "anfis"):
        estimator = fitted_estimator(kind, replays[0].model, others)
        errors[kind] = []
        for replay in replays:
            soc = estimator.predict(replay.rows[:, input_columns(INPUTS)]).clip(0, 1)
            errors[kind].append((soc - replay.soc)[_WARM_UP_TICKS:])
    rmse = {kind: np.mean([np.sqrt(np.mean(error**2)) for error in errors[kind]]) for kind in errors}
    return "  ".join(f"{kind} {100 * value:.1f}" for kind, value in rmse.items())


def main() -> None:
    """Print a row for each set on the command line, or else for each real set whose SoC is known."""
    print("Each cell reads: full / cold / coverage / band.\n")
    print_header("Set", "The built-in model", "Fitted without this set", "Cold starts, filter and regressors alone")
    for name in sys.argv[1:] or SETS:
        data = load_dataset(name)
        shipped = soc_figures(cellgauge.chemistry_model(data.chemistry, cells=1, capacity_ah=1), data)
        if name not in REAL:
            print_row(name, shipped, "The same", "")
            continue
        models = family_models(load_cell_type(name).family, without=[name])
        rebuilt = next(model for model in models if model.chemistry == data.chemistry)
        print_row(name, shipped, soc_figures(rebuilt, data), "" if name == ODD else learned_figures(name, models[0]))


if __name__ == "__main__":
    main()
