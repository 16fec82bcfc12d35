"""A battery gauge that learns state of charge from impedance, and exports to firmware.

The names in `__all__` and the subpackage `datasets` are the whole public API. Read a log with `read_log`, and get a
model from `chemistry_model`, `train` or `load_model`. Then `score` gives the estimates for a whole log, and a `Gauge`
gives them sample by sample.
"""

import os
from importlib import import_module
from typing import TYPE_CHECKING, Any

__version__ = "0.5.0"

# onnxruntime and MLflow store a device id and report their use, unless these are set before they are imported.
# Every module of the package, in every worker process, passes through here first. A user's own setting stands.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
os.environ.setdefault("MLFLOW_DISABLE_TELEMETRY", "true")

if TYPE_CHECKING:
    from cellgauge import datasets as datasets
    from cellgauge.data.curves import read_curve as read_curve
    from cellgauge.data.log import Log as Log
    from cellgauge.data.options import ReadOptions as ReadOptions
    from cellgauge.data.read import read_log as read_log
    from cellgauge.data.read import read_logs as read_logs
    from cellgauge.data.sweeps import Sweep as Sweep
    from cellgauge.data.sweeps import read_sweeps as read_sweeps
    from cellgauge.errors import CellgaugeError as CellgaugeError
    from cellgauge.export.c_header import to_c_header as to_c_header
    from cellgauge.features.definitions import feature_definitions as feature_definitions
    from cellgauge.features.extractor import FeatureExtractor as FeatureExtractor
    from cellgauge.gauge.faults.codes import Fault as Fault
    from cellgauge.gauge.running import Gauge as Gauge
    from cellgauge.gauge.sweeps import score_sweep as score_sweep
    from cellgauge.impedance.taylor_fourier import taylor_fourier_phasors as taylor_fourier_phasors
    from cellgauge.impedance.tracking import track_impedance as track_impedance
    from cellgauge.jobs.compare import compare as compare
    from cellgauge.jobs.evaluate import evaluate as evaluate
    from cellgauge.jobs.explain import explain as explain
    from cellgauge.jobs.feature_table import feature_table as feature_table
    from cellgauge.jobs.label_soc import label_soc as label_soc
    from cellgauge.jobs.models import load_model as load_model
    from cellgauge.jobs.one_log import estimate_health as estimate_health
    from cellgauge.jobs.one_log import preflight as preflight
    from cellgauge.jobs.one_log import score as score
    from cellgauge.jobs.plan import plan as plan
    from cellgauge.jobs.promote import promote as promote
    from cellgauge.jobs.tracking import Tracking as Tracking
    from cellgauge.jobs.train import train as train
    from cellgauge.jobs.train import train_sweeps as train_sweeps
    from cellgauge.jobs.warning_table import warning_table as warning_table
    from cellgauge.model.builtin import chemistry_model as chemistry_model
    from cellgauge.model.memory import PackMemory as PackMemory
    from cellgauge.model.memory_store import load_memory as load_memory
    from cellgauge.model.memory_store import save_memory as save_memory
    from cellgauge.model.store import save_model as save_model
    from cellgauge.serving.mlflow_model.saving import save_mlflow_model as save_mlflow_model
    from cellgauge.simulation.circuit import Pack as Pack
    from cellgauge.simulation.flight import simulate_flight as simulate_flight
    from cellgauge.training.anfis import AnfisRegressor as AnfisRegressor
    from cellgauge.training.polynomial import PolynomialRegressor as PolynomialRegressor
    from cellgauge.training.settings import TrainSettings as TrainSettings

# Each public name is imported on first use, so that scoring never loads the training libraries.
_MODULES = {
    "AnfisRegressor": "training.anfis",
    "CellgaugeError": "errors",
    "Fault": "gauge.faults.codes",
    "FeatureExtractor": "features.extractor",
    "Gauge": "gauge.running",
    "Log": "data.log",
    "Pack": "simulation.circuit",
    "PackMemory": "model.memory",
    "PolynomialRegressor": "training.polynomial",
    "ReadOptions": "data.options",
    "Sweep": "data.sweeps",
    "Tracking": "jobs.tracking",
    "TrainSettings": "training.settings",
    "chemistry_model": "model.builtin",
    "compare": "jobs.compare",
    "estimate_health": "jobs.one_log",
    "evaluate": "jobs.evaluate",
    "explain": "jobs.explain",
    "feature_definitions": "features.definitions",
    "feature_table": "jobs.feature_table",
    "label_soc": "jobs.label_soc",
    "load_memory": "model.memory_store",
    "load_model": "jobs.models",
    "plan": "jobs.plan",
    "preflight": "jobs.one_log",
    "promote": "jobs.promote",
    "read_curve": "data.curves",
    "read_log": "data.read",
    "read_logs": "data.read",
    "read_sweeps": "data.sweeps",
    "save_memory": "model.memory_store",
    "save_mlflow_model": "serving.mlflow_model.saving",
    "save_model": "model.store",
    "score": "jobs.one_log",
    "score_sweep": "gauge.sweeps",
    "simulate_flight": "simulation.flight",
    "taylor_fourier_phasors": "impedance.taylor_fourier",
    "to_c_header": "export.c_header",
    "track_impedance": "impedance.tracking",
    "train": "jobs.train",
    "train_sweeps": "jobs.train",
    "warning_table": "jobs.warning_table",
}
__all__ = list(_MODULES)


def __getattr__(name: str) -> Any:
    if name == "datasets":
        return import_module("cellgauge.datasets")
    if name not in _MODULES:
        raise AttributeError(f"module 'cellgauge' has no attribute {name!r}")
    globals()[name] = getattr(import_module(f"cellgauge.{_MODULES[name]}"), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "datasets", "__version__"]
