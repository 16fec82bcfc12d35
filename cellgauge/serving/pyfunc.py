"""A saved model as an MLflow pyfunc: a raw log or a table of sweeps in, the scores out."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from mlflow.exceptions import MlflowException
from mlflow.models import ModelSignature
from mlflow.types import ColSpec, ParamSchema, ParamSpec, Schema

from cellgauge.analysis.assess import ScoreOptions, assess
from cellgauge.data.clean import clean
from cellgauge.data.log import Log
from cellgauge.data.options import ReadOptions
from cellgauge.data.sweeps import sweeps_in
from cellgauge.data.tables.table import Table
from cellgauge.errors import CellgaugeError
from cellgauge.gauge.running import DEFAULT_RESERVE
from cellgauge.gauge.sweeps import CONDITION_COLUMNS, score_sweep
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.store import Model, read_model
from cellgauge.model.sweep import SweepModel

_REQUIRED, _OPTIONAL = ("time_s", "voltage_v"), ("current_a", "temperature_c", "speed_mps", "throttle")
_TO_RESERVE = ("time_s", "soc", "soc_std", "remaining_s", "remaining_m")
_TO_CUTOFF = ("usable_soc", "empty_s", "safe_s")
_TEMPERATURE = ("cell_temperature_c", "cell_temperature_std_k")
_SWEEP_NUMBERS = ("frequency_hz", "z_real_ohm", "z_imag_ohm")


def _doubles(*names: str, required: bool = True) -> list[Any]:
    return [ColSpec("double", name, required=required) for name in names]


def signature_of(model: Model) -> ModelSignature:
    flag = ColSpec("boolean", "out_of_range")
    if isinstance(model, SweepModel):
        name = ColSpec("string", "sweep")
        answers = [name, *_doubles("soc", "soc_std"), flag, *_doubles(*CONDITION_COLUMNS if model.tones else ())]
        return ModelSignature(Schema([name, *_doubles(*_SWEEP_NUMBERS)]), Schema(answers))
    return ModelSignature(
        Schema(_doubles(*_REQUIRED) + _doubles(*_OPTIONAL, required=False)),
        Schema(
            [*_doubles(*_TO_RESERVE), flag, *_doubles(*_TO_CUTOFF), ColSpec("long", "fault"), *_doubles(*_TEMPERATURE)]
        ),
        ParamSchema([ParamSpec("reserve", "double", DEFAULT_RESERVE), ParamSpec("cutoff_v", "double", model.spent_v)]),
    )


def _score_log(model: GaugeModel, table: pd.DataFrame, reserve: float) -> pd.DataFrame:
    channels = {name: table[name].to_numpy(float) for name in (*_REQUIRED, *_OPTIONAL) if name in table}
    channels.setdefault("current_a", np.full(len(table), np.nan))
    logs = clean(Log(**channels, format="plain"), ReadOptions())
    scores = [assess(model, log, ScoreOptions(reserve=reserve)).scores for log in logs]
    frame = pd.concat([pd.DataFrame(part.columns()) for part in scores], ignore_index=True)
    # JSON has no NaN.
    return frame if np.isfinite(frame.remaining_m).all() else frame.assign(remaining_m=None)


def _score_sweeps(model: SweepModel, table: pd.DataFrame) -> pd.DataFrame:
    columns = [table["sweep"].astype(str).to_numpy(object), *(table[name].to_numpy(float) for name in _SWEEP_NUMBERS)]
    sweeps = sweeps_in(
        Table("posted", ["sweep", *_SWEEP_NUMBERS], lambda wanted, text: dict(enumerate(columns))), "posted"
    )
    estimates = [(sweep.name, score_sweep(model, sweep)) for sweep in sweeps]
    frame = pd.DataFrame({"sweep": name} | it.as_dict() for name, it in estimates)
    frame = frame if model.tones else frame.drop(columns=list(CONDITION_COLUMNS))
    return frame.assign(**{name: None for name in frame if frame[name].isna().all()})  # JSON has no NaN


class _Served:
    def __init__(self, model: Model) -> None:
        self._model = model

    def predict(self, model_input: pd.DataFrame, params: dict[str, Any] | None = None) -> pd.DataFrame:
        try:
            if isinstance(self._model, SweepModel):
                return _score_sweeps(self._model, model_input)
            given = params or {}
            model = self._model.for_pack(cutoff_v=given.get("cutoff_v"))
            return _score_log(model, model_input, given.get("reserve", DEFAULT_RESERVE))
        except CellgaugeError as error:
            raise MlflowException.invalid_parameter_value(str(error)) from None


def _load_pyfunc(path: str) -> _Served:
    """MLflow calls this by name."""
    return _Served(read_model(Path(path)))
