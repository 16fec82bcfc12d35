"""MLflow: runs, logged models and the registry. A tracking failure is a warning, never a lost result."""

import hashlib
import io
import logging
import math
import os
import re
import shutil
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, redirect_stderr
from dataclasses import dataclass, field, replace
from importlib import metadata
from pathlib import Path
from typing import Any
from urllib.parse import quote

import cellgauge
from cellgauge.data.archives import archive_of
from cellgauge.errors import CellgaugeError
from cellgauge.jobs.console import Console
from cellgauge.model.store import MANIFEST, Model, read_model, save_model

DEFAULT_DATABASE = "mlflow.db"
DEFAULT_EXPERIMENT = "cellgauge"
_ENVIRONMENT = {
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    # MLflow's own defaults wait for minutes on a server that is down.
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "20",
}
_SERVING_NEEDS = ("mlflow", "numpy", "numba", "onnxruntime", "pandas", "pyarrow", "scipy")


@dataclass(frozen=True, kw_only=True)
class Tracking:
    enabled: bool = True
    experiment: str | None = None
    register: str | None = None
    folder: Path = Path()  # of the local store, used unless a tracking URI is set

    def __post_init__(self) -> None:
        if self.register and not self.enabled:
            raise CellgaugeError("--register needs tracking. Leave out --no-tracking.")


@dataclass(kw_only=True)
class Record:
    """What a run holds. Figures are Matplotlib's."""

    name: str
    parameters: Mapping[str, Any] = field(default_factory=dict)
    metrics: dict[str, float] = field(default_factory=dict)
    curves: Mapping[str, Sequence[float]] = field(default_factory=dict)
    figures: dict[str, Any] = field(default_factory=dict)
    files: Sequence[Path] = ()
    digests: Mapping[str, str] = field(default_factory=dict)
    model: Model | None = None


def file_digests(paths: Sequence[Path]) -> dict[str, str]:
    digests = {}
    for path in filter(Path.is_file, dict.fromkeys(archive_of(path) or path for path in paths)):
        with path.open("rb") as file:
            digests[str(path)] = hashlib.file_digest(file, "sha256").hexdigest()
    return digests


def _sqlite_uri(database: Path) -> str:
    """SQLAlchemy decodes `%` in a path from version 2.1, and before that cannot take a `?`."""
    from sqlalchemy.engine import make_url

    for path in (database.as_posix(), quote(database.as_posix(), safe="/:")):
        if make_url(uri := f"sqlite:///{path}").database == database.as_posix():
            return uri
    raise CellgaugeError(f"SQLite cannot be opened in {database.parent}. Set MLFLOW_TRACKING_URI")


@contextmanager
def _mlflow(folder: Path) -> Iterator[tuple[Any, Path | None]]:
    """MLflow, and the local database if no tracking URI is set. The caller's own setting is left as it was."""
    for name, value in _ENVIRONMENT.items():
        os.environ.setdefault(name, value)
    import mlflow

    for name in ("mlflow", "alembic"):
        logging.getLogger(name).setLevel(logging.ERROR)
    database = None if mlflow.is_tracking_uri_set() else (folder / DEFAULT_DATABASE).absolute()
    if database:
        mlflow.set_tracking_uri(_sqlite_uri(database))
    try:
        with warnings.catch_warnings(action="ignore"):
            yield mlflow, database
    finally:
        if database:
            mlflow.set_tracking_uri(None)  # type: ignore[arg-type]


def _experiment_id(mlflow: Any, database: Path | None, name: str | None) -> str:
    if not name and "MLFLOW_EXPERIMENT_ID" in os.environ:
        return os.environ["MLFLOW_EXPERIMENT_ID"]
    name = name or os.environ.get("MLFLOW_EXPERIMENT_NAME") or DEFAULT_EXPERIMENT
    if known := mlflow.get_experiment_by_name(name):
        return str(known.experiment_id)
    return str(mlflow.create_experiment(name, (database.parent / "mlruns").as_uri() if database else None))


def _log_model(mlflow: Any, model: Model, folder: Path) -> str:
    from cellgauge.serving import pyfunc

    save_model(model, folder / "gauge")
    # The package travels with the model, so that serving it needs only public libraries.
    package = shutil.copytree(
        Path(cellgauge.__file__).parent, folder / "cellgauge", ignore=shutil.ignore_patterns("__pycache__")
    )
    logged = mlflow.pyfunc.log_model(
        name="model",
        loader_module=pyfunc.__name__,
        data_path=str(folder / "gauge"),
        code_paths=[str(package)],
        signature=pyfunc.signature_of(model),
        pip_requirements=[f"{name}=={metadata.version(name)}" for name in _SERVING_NEEDS],
    )
    return str(logged.model_uri)


def _log(mlflow: Any, experiment_id: str, record: Record, tracking: Tracking, console: Console) -> str:
    started = mlflow.start_run(experiment_id=experiment_id, run_name=record.name, nested=True)
    with started as run, tempfile.TemporaryDirectory() as folder:
        run_id = str(run.info.run_id)
        mlflow.log_params({name: str(value)[:500] for name, value in record.parameters.items()})
        mlflow.log_metrics({name: value for name, value in record.metrics.items() if math.isfinite(value)})
        points = [
            mlflow.entities.Metric(name, value, run.info.start_time, step)
            for name, curve in record.curves.items()
            for step, value in enumerate(curve)
        ]
        mlflow.MlflowClient().log_batch(run_id, metrics=points)
        mlflow.set_tag("cellgauge.version", cellgauge.__version__)
        if record.digests:
            mlflow.log_dict(dict(record.digests), "data_digests.json")
            mlflow.set_tag("data_digest", hashlib.sha256("".join(sorted(record.digests.values())).encode()).hexdigest())
        for name, figure in record.figures.items():
            mlflow.log_figure(figure, f"plots/{name}.png")
        for file in record.files:
            mlflow.log_artifact(str(file))
        uri = _log_model(mlflow, replace(record.model, run_id=run_id), Path(folder)) if record.model else None
    console.tell(f"MLflow run {run_id}" + (f"; model runs:/{run_id}/model" if uri else ""))
    if uri and tracking.register:
        with redirect_stderr(io.StringIO()):
            version = mlflow.register_model(uri, tracking.register)
        console.tell(f"registered as models:/{tracking.register}/{version.version}")
    return run_id


def _cause(error: Exception) -> str:
    return str(error).partition("\n")[0][:300].rstrip(".")


def log_run(record: Record, tracking: Tracking, console: Console) -> str | None:
    """The run's id, or None if tracking is off or failed."""
    if not tracking.enabled:
        return None
    try:
        with _mlflow(tracking.folder) as (mlflow, database):
            return _log(mlflow, _experiment_id(mlflow, database, tracking.experiment), record, tracking, console)
    except Exception as error:  # each kind of store raises its own
        console.warn(f"MLflow tracking failed ({_cause(error)}). The results on disk are whole.")
        return None


def download_model(uri: str) -> Model:
    whole_uri = f"{uri.rstrip('/')}/model" if uri.startswith("runs:/") and uri.rstrip("/").count("/") == 1 else uri
    with tempfile.TemporaryDirectory() as folder:
        try:
            with _mlflow(Path()) as (mlflow, database):
                if database and not database.exists():
                    raise CellgaugeError(f"there is no {database.name} here, and MLFLOW_TRACKING_URI is not set")
                mlflow.artifacts.download_artifacts(whole_uri, dst_path=folder)
        except Exception as error:
            hint = f" Name a version, as in {uri}/latest." * bool(re.fullmatch(r"models:/(?!m-)[^/@]+", uri))
            raise CellgaugeError(f"{uri}: cannot be fetched from MLflow ({_cause(error)}).{hint}") from error
        # Its copy of the package holds the built-in models too.
        if not (manifest := next(Path(folder).rglob(f"data/gauge/{MANIFEST}"), None)):
            raise CellgaugeError(f"{uri}: this MLflow model is not a cellgauge model.")
        return read_model(manifest)
