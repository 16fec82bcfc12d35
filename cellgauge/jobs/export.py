"""A model to a file for firmware or for an ONNX runtime."""

from pathlib import Path

from cellgauge.errors import CellgaugeError
from cellgauge.export.c_header import check_name, to_c_header
from cellgauge.files import write_bytes
from cellgauge.model.store import Model
from cellgauge.model.sweep import SweepModel


def _graph(model: Model) -> bytes:
    if not model.regressor:
        raise CellgaugeError(f"{model.name} has no learned part for ONNX to hold. Use --format c.")
    if isinstance(model, SweepModel) and model.method == "spectrum":
        from cellgauge.export.sweep_graph import sweep_graph

        return sweep_graph(model)
    return model.regressor.onnx


def export_model(model: Model, kind: str, name: str, out: Path, reserve: float) -> Path:
    check_name(name)
    path = out / f"{name}.{'h' if kind == 'c' else 'onnx'}"
    write_bytes(path, to_c_header(model, name, reserve=reserve).encode() if kind == "c" else _graph(model))
    return path
