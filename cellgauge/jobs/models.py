"""A model from a folder or an MLflow URI, or a chemistry in its place."""

import os
from pathlib import Path

from cellgauge.data.chemistry import CHEMISTRIES, check_cutoff
from cellgauge.errors import CellgaugeError
from cellgauge.gauge.sizing import PackOptions
from cellgauge.model.gauge import GaugeModel, chemistry_model
from cellgauge.model.store import MANIFEST, Model, read_model
from cellgauge.model.sweep import SweepModel


def load_model(source: str | os.PathLike[str]) -> Model:
    """From a model folder, or from a `runs:/` or `models:/` URI."""
    if isinstance(source, str) and source.startswith(("runs:/", "models:/")):
        from cellgauge.jobs.tracking import download_model

        return download_model(source)
    return read_model(Path(source))


def model_or_chemistry(source: str) -> Model | str:
    """A model folder that is named like a chemistry wins over it."""
    if source.lower() in CHEMISTRIES and not Path(source, MANIFEST).exists():
        return source.lower()
    return load_model(source)


def gauge_or_chemistry(source: str, cutoff_v: float | None = None) -> GaugeModel | str:
    """A cut-off that cannot suit it is refused here, before any log is read."""
    model = model_or_chemistry(source)
    if isinstance(model, SweepModel):
        raise CellgaugeError(f"{source}: this is a model of impedance sweeps. Use `cellgauge eis score`.")
    check_cutoff(cutoff_v, model if isinstance(model, str) else model.chemistry)
    return model


def sized(model: GaugeModel | str, pack: PackOptions) -> GaugeModel:
    """For a pack that no log describes."""
    if isinstance(model, str):
        if not (pack.cells and pack.capacity_ah):
            raise CellgaugeError(f"{model} says nothing of the pack's size. Give --cells and --capacity-ah.")
        model = chemistry_model(model, cells=pack.cells, capacity_ah=pack.capacity_ah)
    return model.for_pack(cells=pack.cells, capacity_ah=pack.capacity_ah, soh=pack.soh, cutoff_v=pack.cutoff_v)
