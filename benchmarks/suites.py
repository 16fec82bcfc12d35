"""Load the logs of a suite, and train its model.

A *suite* is a set of `cellgauge.datasets` that is divided into logs for training and logs for testing. Every log
starts from a full pack.
"""

import hashlib
import sys
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

import pandas as pd

import cellgauge
from benchmarks.output import without_log_warnings
from benchmarks.paths import ROOT
from cellgauge._arrays import Floats
from cellgauge.data.given import as_log
from cellgauge.model.gauge import GaugeModel
from cellgauge.simulation.flight import simulate_fleet

REAL_SUITES = ("lg", "panasonic", "lfp", "drone")
FAST_SUITE = "simulated-2500hz"

# A change to any of these files of the package can change a trained model.
_TRAINING_SOURCES = (
    "data/**/*.py",
    "datasets/**/*.py",
    "datasets/registry/*.csv",
    "model/**/*.json",
    "features/**/*.py",
    "model/**/*.py",
    "training/**/*.py",
    "gauge/**/*.py",
    "export/onnx.py",
)


load_dataset = cache(cellgauge.datasets.load)


def as_plain_log(log: cellgauge.Log) -> cellgauge.Log:
    """Return a log as the commands would read it from a plain file: cleaned, and with nothing said of its pack."""
    return replace(as_log(pd.DataFrame(log.channels())), name=log.name)


def suite_logs(suite: str, part: str) -> list[cellgauge.Log]:
    """Return the logs of a suite's "train" or "test" part. They do not name their packs, so folds are made by log."""
    if suite == FAST_SUITE:
        count, seed = {"train": (6, 5), "test": (4, 4)}[part]
        return [flight.log for flight in simulate_fleet(count, rate_hz=2500, seed=seed)]
    return [as_plain_log(log) for log in load_dataset(suite).split(part)]


def reference_soc(log: cellgauge.Log, capacity_ah: float) -> Floats:
    """Return the true SoC of a suite's log at each sample, from the charge that the data set says was drawn."""
    assert log.discharged_ah is not None
    return 1 - log.discharged_ah / capacity_ah


def load_gauge_model(folder: Path) -> GaugeModel:
    """Load a saved model that is known to be for logs, and not for impedance sweeps."""
    model = cellgauge.load_model(folder)
    assert isinstance(model, GaugeModel)
    return model


def suite_settings(suite: str, **changes: Any) -> cellgauge.TrainSettings:
    """Return the default training settings for a suite's pack, with `changes` applied."""
    pack: dict[str, Any] = {"capacity_ah": 2.2, "cells": 4, "chemistry": "lipo"}
    if suite != FAST_SUITE:
        pack = {name: getattr(load_dataset(suite), name) for name in pack}
    return cellgauge.TrainSettings(**pack, initial_soc=1.0, **changes)


def trained_model(name: str, logs: list[cellgauge.Log], settings: cellgauge.TrainSettings) -> GaugeModel:
    """Return the model trained on the logs that `name` stands for.

    The model is kept in `out/models` until its settings or the source code change.
    """
    package = ROOT / "cellgauge"
    source = b"".join(path.read_bytes() for pattern in _TRAINING_SOURCES for path in sorted(package.glob(pattern)))
    digest = hashlib.sha256(source + repr(settings).encode()).hexdigest()[:12]
    folder = ROOT / "out" / "models" / f"{name}-{digest}"
    if not folder.exists():
        print(f"Training on {name}, which takes a minute or two ...", file=sys.stderr, flush=True)
        with without_log_warnings():
            cellgauge.save_model(cellgauge.train(logs, settings), folder)
    return load_gauge_model(folder)


def suite_model(suite: str, **changes: Any) -> GaugeModel:
    """Return the model trained on a suite, with `changes` to the default settings."""
    return trained_model(suite, suite_logs(suite, "train"), suite_settings(suite, **changes))


def untrained_like(model: GaugeModel) -> GaugeModel:
    """Return the built-in model for the same chemistry, cell count and capacity."""
    return cellgauge.chemistry_model(model.chemistry, cells=model.cells, capacity_ah=model.capacity_ah)
