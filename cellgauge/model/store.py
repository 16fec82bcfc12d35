"""A model as a folder of plain, versioned data: `model.json`, and `model.onnx` if it was trained."""

import dataclasses
import hashlib
import json
import math
import os
import re
import types
import typing
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from cellgauge import outputs
from cellgauge.errors import CellgaugeError
from cellgauge.files import new_folder
from cellgauge.model.gauge import TRAINED, TYPICAL, GaugeModel
from cellgauge.model.sweep import SweepModel, ToneModel
from cellgauge.model.warning import WarningModel

Model: TypeAlias = GaugeModel | SweepModel

FORMAT_VERSION = 4
MANIFEST, GRAPH = "model.json", "model.onnx"
_KINDS: dict[str, type] = {"gauge": GaugeModel, "sweep": SweepModel}
_MOST_BYTES = 64 << 20
_GRAPH_NAME = re.compile(rb"\x12(\x09|\x0fsweep_|\x11warning_)cellgauge")  # field 2, its length, its text


def _plain(value: Any) -> Any:
    if dataclasses.is_dataclass(value):
        return {field.name: _plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if isinstance(value, tuple):
        return value._asdict() if hasattr(value, "_asdict") else [_plain(item) for item in value]
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, bytes):
        return hashlib.sha256(value).hexdigest()
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _typed(value: Any, kind: Any, graph: bytes) -> Any:
    graph = b"" if kind is ToneModel else graph  # its regressors have none
    origin, arguments = typing.get_origin(kind), typing.get_args(kind)
    if origin in (types.UnionType, typing.Union):
        return None if value is None else _typed(value, arguments[0], graph)
    if origin is tuple:
        return tuple(_typed(item, arguments[0], graph) for item in value)
    if origin is dict:
        return {str(key): _typed(item, arguments[1], graph) for key, item in value.items()}
    if kind is bytes:
        if hashlib.sha256(graph).hexdigest() != value:
            raise ValueError(f"{GRAPH} is missing or does not belong to it")
        return graph
    if kind in (int, str, bool, float):
        if not isinstance(value, (int, float) if kind is float else kind) or (
            kind is float and not math.isfinite(value)
        ):
            raise ValueError(f"{value!r} is not a valid {kind.__name__}")
        return kind(value)
    if isinstance(value, dict):
        hints = typing.get_type_hints(kind)
        return kind(**{name: _typed(item, hints[name], graph) for name, item in value.items()})
    array = np.array(value, np.float64)
    if not np.isfinite(array).all():
        raise ValueError("a table holds a value that is not finite")
    return array


def _migrated(manifest: dict[str, Any]) -> Any:
    """The model's content, as the present version would have stored it."""
    content = manifest["model"]
    if manifest["version"] == 1 and manifest["kind"] == "gauge":
        # Version 1 has no kind; only a chemistry's model had an error for the tracked resistance.
        return content | {"kind": TYPICAL if content["noise"]["tracked_white"] else TRAINED}
    return content


def warning_text(warning: WarningModel) -> str:
    return json.dumps(_plain(warning), allow_nan=False) + "\n"


def warning_from(text: str) -> WarningModel:
    warning: WarningModel = _typed(json.loads(text), WarningModel, b"")
    return warning


def _checksum(content: Any) -> str:
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()


def fingerprint(model: Model) -> str:
    """Changes whenever anything in the model does."""
    return _checksum(_plain(model))


is_manifest = outputs.marked(rb'"format"\s*:\s*"cellgauge"')


def check_destination(path: Path, overwrite: bool = False) -> None:
    if path.exists() and not path.is_dir():
        raise CellgaugeError(f"{path}: this exists and is not a model folder. Choose another --out.")
    if path.exists() and any(path.iterdir()) and not (overwrite or outputs.holds(path / MANIFEST, is_manifest)):
        raise CellgaugeError(
            f"{path}: this exists and is not a model folder of cellgauge. Choose another --out, or give --overwrite."
        )
    outputs.claim({path / GRAPH: is_graph}, overwrite)


def is_graph(path: Path) -> bool:
    """Each of ours, saved or exported, has the project's name in its own, which follows its nodes."""
    return path.stat().st_size <= _MOST_BYTES and bool(_GRAPH_NAME.search(path.read_bytes()))


def manifest_of(model: Model) -> tuple[str, bytes]:
    """The contents of its two files. The second is empty unless it was trained."""
    content, kind = _plain(model), next(name for name, known in _KINDS.items() if isinstance(model, known))
    manifest = {"format": "cellgauge", "version": FORMAT_VERSION, "kind": kind, "sha256": _checksum(content)}
    graph = model.regressor.onnx if model.regressor else b""
    return json.dumps(manifest | {"model": content}, allow_nan=False) + "\n", graph


def save_model(model: Model, path: str | os.PathLike[str], *, overwrite: bool = False) -> None:
    """Write a model folder, replacing the model that it holds, if any. Other files need `overwrite`."""
    path, (manifest, graph) = Path(path), manifest_of(model)
    check_destination(path, overwrite)
    with new_folder(path) as draft:
        (draft / MANIFEST).write_text(manifest, "utf-8")
        if model.regressor:
            (draft / GRAPH).write_bytes(graph)


def _damaged(file: Path, cause: object) -> CellgaugeError:
    return CellgaugeError(f"{file}: the model is damaged: {str(cause).rstrip('.')}.")


def model_from(text: bytes, graph: bytes, file: Path) -> Model:
    """From what `manifest_of` gave. Errors name `file`."""
    try:
        manifest = json.loads(text)
        if manifest["format"] != "cellgauge" or manifest["version"] < 1:
            raise ValueError("it is not a cellgauge model")
        if manifest["version"] <= FORMAT_VERSION:
            if _checksum(manifest["model"]) != manifest["sha256"]:
                raise ValueError("its checksum does not match")
            model: Model = _typed(_migrated(manifest), _KINDS[manifest["kind"]], graph)
            return model
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError) as error:
        raise _damaged(file, f"it lacks or misnames {error}" if isinstance(error, KeyError) else error) from error
    raise CellgaugeError(
        f"{file}: format version {manifest['version']} is newer than this cellgauge reads ({FORMAT_VERSION}). "
        "Upgrade cellgauge."
    )


def read_model(path: Path) -> Model:
    folder = path.parent if path.name == MANIFEST else path
    file, graph = folder / MANIFEST, folder / GRAPH
    if not file.is_file():
        raise CellgaugeError(f"{path}: not a model folder (no {MANIFEST}), a chemistry or an MLflow URI.")
    try:
        if any(part.exists() and part.stat().st_size > _MOST_BYTES for part in (file, graph)):
            raise _damaged(file, f"it is larger than {_MOST_BYTES >> 20} MiB")
        return model_from(file.read_bytes(), graph.read_bytes() if graph.exists() else b"", file)
    except OSError as error:
        raise _damaged(file, error) from error
