"""The models that need no training. `make models` fits them to real cells."""

import hashlib
import json
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from cellgauge import __version__
from cellgauge.data.chemistry import CHEMISTRIES, Chemistry, get_chemistry
from cellgauge.model.cell import OCV, SOC_KNOTS
from cellgauge.model.gauge import GaugeModel, nominal_model
from cellgauge.model.store import read_model, warning_from
from cellgauge.model.warning import WarningModel

FOLDER = Path(__file__).parent / "chemistries"
WARNING_FILE = Path(__file__).parent / "warning.json"
THRESHOLDS_FILE = Path(__file__).parent / "thresholds.json"


def _with_own_curve(chemistry: Chemistry) -> GaugeModel:
    """The resistances and the noise are borrowed."""
    like = builtin_model(CHEMISTRIES["nmc"])
    table = like.cell.table.copy()
    table[:, :, OCV] = np.outer(chemistry.ocv_v(SOC_KNOTS), [1, 0, 0])
    return replace(nominal_model(chemistry, replace(like.cell, table=table)), noise=like.noise)


@lru_cache(maxsize=16)
def builtin_model(chemistry: Chemistry) -> GaugeModel:
    """Of one cell of 1 Ah."""
    model = read_model(FOLDER / chemistry.name) if chemistry.name in CHEMISTRIES else _with_own_curve(chemistry)
    assert isinstance(model, GaugeModel)
    return model


@lru_cache(maxsize=1)
def builtin_warning() -> WarningModel:
    """One for every chemistry, and for any model that has none of its own."""
    return warning_from(WARNING_FILE.read_text("utf-8"))


@lru_cache(maxsize=1)
def fault_thresholds() -> dict[str, float]:
    """For each cause, the log odds at which it is named. `make models` learns them on simulated sound logs."""
    return dict(json.loads(THRESHOLDS_FILE.read_text("utf-8")))


@lru_cache(maxsize=1)
def release_stamp() -> str:
    """Return a digest of the version and of all built-in models. A cached result holds only while this is the same."""
    digest = hashlib.sha256(__version__.encode())
    for path in (*sorted(FOLDER.glob("*/model.*")), WARNING_FILE, THRESHOLDS_FILE):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def chemistry_model(
    chemistry: str | Chemistry, *, cells: int, capacity_ah: float, cutoff_v: float | None = None
) -> GaugeModel:
    """A gauge without training: the typical cell of a chemistry, and how far real ones stray from it.

    `chemistry` is a name, or what `read_curve` returns.
    """
    return builtin_model(get_chemistry(chemistry)).for_pack(cells=cells, capacity_ah=capacity_ah, cutoff_v=cutoff_v)
