"""A model from a folder or an MLflow URI, or a chemistry in its place."""

import os
from pathlib import Path

from cellgauge.analysis.identify import PackOptions, Source, name_of
from cellgauge.data.chemistry import AUTO, CHEMISTRIES, check_cutoff, get_chemistry
from cellgauge.errors import MODEL_FIRST, CellgaugeError
from cellgauge.model.builtin import chemistry_model
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.store import GRAPH, MANIFEST, Model, read_model
from cellgauge.model.sweep import SweepModel


def _is_uri(source: str) -> bool:
    return source.startswith(("runs:/", "models:/"))


def load_model(source: str | os.PathLike[str]) -> Model:
    """From a model folder, or from a `runs:/` or `models:/` URI."""
    if isinstance(source, str) and _is_uri(source):
        from cellgauge.jobs.tracking import download_model

        return download_model(source)
    return read_model(Path(source))


def model_or_chemistry(source: str, cells: int | None = None) -> Source | SweepModel:
    """A model folder that is named like a chemistry wins over it. A file is a curve of the user's own."""
    if source.lower() in (*CHEMISTRIES, AUTO) and not Path(source, MANIFEST).exists():
        return source.lower()
    if Path(source).is_file() and Path(source).name not in (MANIFEST, GRAPH):
        from cellgauge.data.curves import read_curve

        return read_curve(source, cells=cells)
    if not (_is_uri(source) or Path(source).is_file() or Path(source, MANIFEST).is_file()):
        raise CellgaugeError(
            f"{source}: not a model folder (no {MANIFEST}), an MLflow URI, or one of {', '.join(CHEMISTRIES)}. "
            f"{MODEL_FIRST}."
        )
    return load_model(source)


def gauge_or_chemistry(source: str, pack: PackOptions) -> Source:
    """A cut-off that cannot suit it is refused here, before any log is read."""
    model = model_or_chemistry(source, pack.cells)
    if isinstance(model, SweepModel):
        raise CellgaugeError(f"{source}: this is a model of impedance sweeps. Use `cellgauge eis score`.")
    if isinstance(model, GaugeModel):
        check_cutoff(pack.cutoff_v, model.known)
    else:
        check_cutoff(pack.cutoff_v, get_chemistry("lihv" if model == AUTO else model))  # which allows the most
    return model


def sweep_model(source: str) -> SweepModel:
    if not isinstance(model := load_model(source), SweepModel):
        raise CellgaugeError(f"{source}: this is a model of logs, not of sweeps. Use `cellgauge score`.")
    return model


def sized(model: Source, pack: PackOptions) -> GaugeModel:
    """For a pack that no log describes."""
    if model == AUTO:
        raise CellgaugeError(f"{AUTO} needs a log. Name the chemistry that `score {AUTO}` gives in its summary.")
    if not isinstance(model, GaugeModel):
        if not (pack.cells and pack.capacity_ah):
            raise CellgaugeError(f"{name_of(model)} says nothing of the pack's size. Give --cells and --capacity-ah.")
        model = chemistry_model(model, cells=pack.cells, capacity_ah=pack.capacity_ah)
    return model.for_pack(cells=pack.cells, capacity_ah=pack.capacity_ah, soh=pack.soh, cutoff_v=pack.cutoff_v)
