"""Fit the built-in model of each chemistry, and save it in the package.

The cell models, their voltage errors and the filter noise are fitted to the cell types of `fitting.cell_types`.

    python -m fitting.build
"""

from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

from threadpoolctl import threadpool_limits

from cellgauge.data.chemistry import CHEMISTRIES
from cellgauge.jobs.tracking import Record
from cellgauge.model.builtin import FOLDER
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.store import MANIFEST, manifest_of
from cellgauge.training.soc.tuning import replay_figures
from fitting.cell_types import FAMILIES, ODD, REAL, SIMULATED, UNLABELLED, load_cell_type
from fitting.noise import held_out_noise, held_out_replays
from fitting.pooling import pooled_model, with_held_out_errors
from fitting.shipping import ship
from fitting.trials import airborne_trials


def family_models(family: str, without: Collection[str] = ()) -> list[GaugeModel]:
    """Return a model for each chemistry of a family, fitted to every cell type that is not named in `without`."""
    cell_types = [load_cell_type(name) for name in (*REAL, *SIMULATED) if name not in without]
    held_out = [cell for cell in cell_types if cell.family == family and cell.name != UNLABELLED]
    models = [pooled_model(CHEMISTRIES[name], cell_types) for name in FAMILIES if FAMILIES[name] == family]

    # The errors and the noise are fitted once, and the whole family shares them.
    first = with_held_out_errors(models[0], [cell for cell in held_out if cell.name != ODD], cell_types)
    replays = held_out_replays(first, held_out, cell_types)
    airborne = held_out_replays(first, held_out, cell_types, airborne_trials) if family == "pouch" else []
    with threadpool_limits(1), ThreadPoolExecutor() as pool:
        noise = held_out_noise(replays, airborne, pool)

    figures = replay_figures([replay for replay in replays if replay.scenario != "odd"], noise)
    metrics = {f"cv_{name}": round(value, 2) for name, value in figures.items()}
    return [replace(model, voltage_errors=first.voltage_errors, noise=noise, metrics=metrics) for model in models]


def main() -> None:
    """Fit and save every model, print its cross-validated figures, and log all of it as an MLflow run."""
    models = []
    for family in dict.fromkeys(FAMILIES.values()):
        for model in family_models(family):
            print(model.chemistry, model.metrics, flush=True)
            models.append(model)
    record = Record(
        name="built-in cell models",
        parameters={f"{it.chemistry}.{name}": value for it in models for name, value in it.noise._asdict().items()},
        metrics={f"{it.chemistry}.{name}": value for it in models for name, value in it.metrics.items()},
    )
    ship({FOLDER / model.chemistry / MANIFEST: manifest_of(model)[0] for model in models}, record, REAL)


if __name__ == "__main__":
    main()
