"""The object that MLflow calls, which turns tables into requests and the replies into tables."""

from collections.abc import Mapping
from typing import Any

import numba
import numpy as np
import pandas as pd
from mlflow.exceptions import MlflowException

from cellgauge.data.clean import clean
from cellgauge.data.log import Log
from cellgauge.data.options import ReadOptions
from cellgauge.data.sweeps import sweeps_in
from cellgauge.data.tables.table import Table
from cellgauge.errors import CellgaugeError
from cellgauge.gauge.sweeps import CONDITION_COLUMNS, score_sweep
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.store import Model
from cellgauge.model.sweep import SweepModel
from cellgauge.serving.batches.compiling import steady_log
from cellgauge.serving.mlflow_model.parameters import STATE, read_parameters
from cellgauge.serving.mlflow_model.replies import assessments_of, columns_of, reply_to
from cellgauge.serving.mlflow_model.signature import LATER_COLUMNS, SPECTRUM_COLUMNS
from cellgauge.serving.pieces.stream import CHANNELS


class ServedModel:
    """A gauge model or a sweep model, with the `predict` method that MLflow calls. It keeps nothing between calls."""

    def __init__(self, model: Model) -> None:
        self._model = model

    def warm_up(self) -> None:
        """Load or compile the kernels. That can take a minute, for which a server would not let a request wait."""
        if isinstance(self._model, GaugeModel) and not numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
            reply_to(self._model, steady_log(self._model), read_parameters(self._model, {}))

    def predict(self, model_input: pd.DataFrame, params: dict[str, Any] | None = None) -> pd.DataFrame:
        """Return the scores of a raw log, of a piece of one, or of a table of sweeps.

        Input that cannot be used raises the exception that MLflow's server reports as a bad request.
        """
        try:
            if isinstance(self._model, SweepModel):
                return _score_sweeps(self._model, model_input)
            return _score_log(self._model, _raw_log(model_input), params or {})
        except CellgaugeError as error:
            raise MlflowException.invalid_parameter_value(str(error)) from None


def _raw_log(table: pd.DataFrame) -> Log:
    channels: dict[str, Any] = {name: table[name].to_numpy(float) for name in CHANNELS if name in table}
    channels.setdefault("current_a", np.full(len(table), np.nan))
    return Log(**channels, format="plain")


def _as_frame(columns: Mapping[str, Any]) -> pd.DataFrame:
    """Return columns as a table. Each number that is not finite becomes None, because JSON has no NaN."""
    values = dict(columns)
    for name, column in columns.items():
        if column.dtype == float and not np.isfinite(column).all():
            values[name] = np.where(np.isfinite(column), column, None)
    return pd.DataFrame(values, copy=False)


def _score_log(model: GaugeModel, raw: Log, params: dict[str, Any]) -> pd.DataFrame:
    parameters = read_parameters(model, params)
    # MLflow passes every parameter of the model's signature and no other. An earlier release's has no state, so its
    # caller could never pass one back. Such a model takes whole logs, and returns numbers alone, as it always did.
    if params and STATE not in params:
        return _as_frame(columns_of(assessments_of(model, clean(raw, ReadOptions()), parameters)))
    reply = reply_to(model, raw, parameters)
    rows = len(reply.columns["time_s"])
    texts = {
        "warnings": ["; ".join(map(str, reply.findings))] * rows,
        "codes": [" ".join(dict.fromkeys(finding.code for finding in reply.findings))] * rows,
        STATE: [""] * (rows - 1) + [reply.state],
    }
    columns = reply.columns | {name: np.array(cells, object) for name, cells in texts.items()}
    for name in LATER_COLUMNS:
        columns[name] = columns.pop(name)  # This moves the column to the end.
    return _as_frame(columns)


def _score_sweeps(model: SweepModel, table: pd.DataFrame) -> pd.DataFrame:
    """Score each sweep of a table that has a row for each frequency, as the `eis score` command does."""
    columns = [table["sweep"].astype(str).to_numpy(object)]
    columns += [table[name].to_numpy(float) for name in SPECTRUM_COLUMNS]
    posted = Table("posted", ["sweep", *SPECTRUM_COLUMNS], lambda wanted, text: dict(enumerate(columns)))
    rows = [{"sweep": sweep.name} | score_sweep(model, sweep).as_dict() for sweep in sweeps_in(posted, "posted")]
    frame = pd.DataFrame(rows)
    if not model.tones:
        frame = frame.drop(columns=list(CONDITION_COLUMNS))
    return _as_frame({str(name): frame[name].to_numpy() for name in frame})
