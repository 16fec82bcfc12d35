"""A model's errors on the user's own logs, with plots and an MLflow run."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cellgauge.data.chemistry import get_chemistry
from cellgauge.data.options import ReadOptions
from cellgauge.data.read import read_logs
from cellgauge.errors import CellgaugeError
from cellgauge.files import refuse_to_overwrite, results_folder, write_records
from cellgauge.gauge.sizing import PackOptions, size_for_log
from cellgauge.jobs import plots
from cellgauge.jobs.console import Console
from cellgauge.jobs.tracking import Record, Tracking, file_digests, log_run
from cellgauge.jobs.train import label_all, read_all
from cellgauge.model.gauge import GaugeModel
from cellgauge.training.evaluation import GAUGE, Case, evaluate, summarise
from cellgauge.training.labels import Labeller


@dataclass(frozen=True, kw_only=True)
class EvaluateOptions:
    pack: PackOptions
    read: ReadOptions
    initial_soc: float | None = None
    final_soc: float | None = None
    seed: int = 0
    out: Path | None = None


def evaluate_files(
    source: GaugeModel | str, paths: Sequence[Path], options: EvaluateOptions, tracking: Tracking, console: Console
) -> tuple[dict[str, dict[str, float]], int]:
    """The table of `summarise`, and how many logs were left out."""
    logs, failed = read_all(paths, lambda path: read_logs(path, options.read), console)
    rng = np.random.default_rng(options.seed)
    results: list[Case] = []
    for done, log in enumerate(logs, 1):
        try:
            sizing = size_for_log(source, log, options.pack)
            model = sizing.model
            if sizing.capacity_is_guess:
                raise CellgaugeError("the truth needs a capacity. Give --capacity-ah.")
            capacity_ah = model.capacity_ah * (options.pack.soh or 1)
            labeller = Labeller(
                get_chemistry(model.chemistry), model.cells, capacity_ah, options.initial_soc, options.final_soc
            )
            examples = label_all([log], labeller, console)
        except CellgaugeError as error:
            examples = []
            console.warn(f"left out {log.name}: {error}")
        results += [case for example in examples for case in evaluate(model, example, rng)]
        failed += not examples
        console.progress("evaluating", done, len(logs))
    if not results:
        raise CellgaugeError("no log could be labelled.")
    table, files = summarise(results), []
    figures = plots.evaluation_figures(results, table) if options.out or tracking.enabled else {}
    if options.out:
        files = [results_folder(options.out) / "evaluation.csv"]
        refuse_to_overwrite(files[0], paths)
        rows = [
            {"log": it.log, "scenario": it.scenario, "coverage": it.coverage, "band": it.band, **it.rmse}
            for it in results
        ]
        write_records(files[0], list(rows[0]), rows)
        plots.save_figures(figures, options.out)
    metrics = {
        name if method == GAUGE else f"{re.sub('[^a-z0-9]+', '_', method).strip('_')}.{name}": value
        for method, row in table.items()
        for name, value in row.items()
    }
    name, run_id = (source, None) if isinstance(source, str) else (source.name, source.run_id)
    parameters = {"model": name, "model_run": run_id, "initial_soc": options.initial_soc, "seed": options.seed}
    record = Record(
        name=f"evaluate {name}",
        parameters=parameters,
        metrics=metrics,
        figures=figures,
        files=files,
        digests=file_digests(paths),
    )
    log_run(record, tracking, console)
    return table, failed
