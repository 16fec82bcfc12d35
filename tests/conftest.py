import gc
import os
import shutil
import sys

# Before NumPy loads. The workers already fill the cores.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

from contextlib import chdir
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, settings

import cellgauge
from cellgauge.cli import main as program
from cellgauge.datasets import loading, sources
from cellgauge.export import verify
from cellgauge.simulation.flight import simulate_fleet
from tests.builds import building_once
from tests.compiling import compile_for_workers
from tests.datasets import publishing
from tests.support import FIXTURES, REAL_FILES

os.environ["CELLGAUGE_TRACEBACK"] = ""
os.environ.pop("MLFLOW_TRACKING_URI", None)
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # Otherwise, each process that a test starts parses the package again.
settings.register_profile(
    "quick", max_examples=40, deadline=None, derandomize=True, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("quick")
gc.set_threshold(200_000)  # as the command does


def pytest_sessionstart(session):
    if session.config.getoption("numprocesses", None) and not hasattr(session.config, "workerinput"):
        compile_for_workers()


def pytest_collection_modifyitems(items):
    for item in items:
        for mark in list(item.iter_markers("tools")):
            item.add_marker(mark.kwargs["skip"])


def pytest_collection_finish():
    gc.freeze()  # The imported modules stay to the end, so the search for garbage can skip them.


@pytest.fixture(autouse=True, scope="session")
def _with_one_parser():
    """Parsing leaves the parser unchanged, and building it takes as long as scoring a short log."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(program, "build_parser", cache(program.build_parser))
        yield


@pytest.fixture(autouse=True)
def _without_waiting_for_the_disk(request, monkeypatch):
    """Only a power cut could tell the difference. The tests of writing files, and all other programs, still wait."""
    if request.path.name != "test_files.py":
        monkeypatch.setattr(os, "fsync", os.fstat)


@pytest.fixture(autouse=True, scope="session")
def _each_program_is_built_once(tmp_path_factory):
    root = tmp_path_factory.getbasetemp()
    programs = (root.parent if "PYTEST_XDIST_WORKER" in os.environ else root) / "programs"
    programs.mkdir(exist_ok=True)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(verify, "run_tool", building_once(verify.run_tool, programs))
        yield


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _without_downloads(tmp_path, monkeypatch):
    """No test may reach the internet or the user's cache. Each gets an empty cache, and an empty mirror."""
    monkeypatch.setenv("CELLGAUGE_DATA_HOME", str(tmp_path / "cache"))
    monkeypatch.setenv("CELLGAUGE_DATA_MIRROR", str(tmp_path / "mirror"))
    monkeypatch.setenv("no_proxy", "127.0.0.1,localhost")


@pytest.fixture
def own_registry(tmp_path, monkeypatch):
    """Let a test register its own files as a data set, in a copy of the registry."""
    monkeypatch.setattr(sources, "REGISTRY", shutil.copytree(sources.REGISTRY, tmp_path / "registry"))


@pytest.fixture
def simulated_lg(own_registry, tmp_path):
    """Put simulated discharges into the mirror as the sets "lg" and "lg_frost", for the examples in the docs."""
    publishing.lay_out(publishing.register_simulated_lg(), tmp_path / "mirror")


@pytest.fixture
def converted_datasets(monkeypatch):
    """Make `datasets.load` take a set's converted logs from the folder of real files, and download nothing."""

    def convert(name, source):
        table = pd.read_parquet(REAL_FILES / "bench/data/packs" / name / f"{source.name}.parquet")
        return cellgauge.Log(**table.drop(columns="soc", errors="ignore"))

    def load(name):
        return loading.assemble(name, [convert(name, source) for source in sources.log_sources(name)])

    monkeypatch.setattr(cellgauge.datasets, "load", load)


@pytest.fixture(autouse=True)
def _with_its_own_import_path(monkeypatch):
    """MLflow puts a loaded model's copy of the package first, where a later test's spawned workers would find it."""
    monkeypatch.setattr(sys, "path", list(sys.path))


@pytest.fixture
def cli(capfd):
    """Runs a command, and gives its exit status, its output and its messages."""

    def run(*words):
        try:
            status = program.main([str(word) for word in words])
        except SystemExit as stop:
            status = stop.code
        printed = capfd.readouterr()
        return status, printed.out, printed.err

    return run


@pytest.fixture(scope="session")
def _empty_tracking_database(tmp_path_factory):
    import mlflow

    database = tmp_path_factory.mktemp("tracking") / "mlflow.db"
    with chdir(database.parent):
        mlflow.MlflowClient(f"sqlite:///{database.as_posix()}").search_experiments()
    return database


@pytest.fixture
def tracking_database(_empty_tracking_database, tmp_path):
    """Put an empty MLflow database in the test's folder. MLflow takes seconds to create one."""
    shutil.copy(_empty_tracking_database, tmp_path)


@pytest.fixture(scope="session")
def trained():
    """Small models, trained now on simulated flights of the default pack."""
    logs, models = [flight.log for flight in simulate_fleet(6, seed=3)], {}

    def get(kind):
        if kind not in models:
            small = cellgauge.TrainSettings(
                capacity_ah=2.2, cells=4, chemistry="lipo", model=kind, rules=10, epochs=3, rows=8000, tuning_rounds=4
            )
            models[kind] = cellgauge.train(logs, small)
        return models[kind]

    return get


@pytest.fixture(scope="session")
def model():
    return cellgauge.load_model(FIXTURES / "v1" / "anfis")


@pytest.fixture(scope="session")
def tones_model():
    return cellgauge.load_model(FIXTURES / "v4" / "sweep_tones")


@pytest.fixture(scope="session")
def flight():
    """An unseen flight from 80 %, without the simulator's hints about its pack."""
    log, soc = cellgauge.simulate_flight(cellgauge.Pack(temperature_c=18), initial_soc=0.8, hover_c=4.4, seed=77)
    return replace(log, cells=None, capacity_ah=None, discharged_ah=None, name="flight"), np.asarray(soc)


@pytest.fixture(scope="session", params=["trained", "lipo"])
def any_model(request, model):
    """A trained model of format 1, and a chemistry."""
    return model if request.param == "trained" else cellgauge.chemistry_model("lipo", cells=4, capacity_ah=2.2)
