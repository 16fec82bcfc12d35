"""The learned SoC, through onnxruntime."""

from functools import lru_cache
from typing import Any

import numpy as np

from cellgauge._arrays import Floats, Integers
from cellgauge._jit import kernel
from cellgauge.features.row import COLUMNS
from cellgauge.model.regressor import Regressor

OUTSIDE_STDS = 0.5  # an input this far beyond its training range is flagged
_BATCH_ROWS = 1024  # keeps the graph's intermediate values in the processor's cache


@lru_cache(maxsize=8)
def _session(onnx: bytes) -> Any:
    import onnxruntime

    onnxruntime.disable_telemetry_events()
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1  # batches spread logs over the cores
    options.log_severity_level = 3
    return onnxruntime.InferenceSession(onnx, options, providers=["CPUExecutionProvider"])


def predict(regressor: Regressor, inputs: Floats) -> Floats:
    """`inputs` has shape (rows, inputs)."""
    session, single = _session(regressor.onnx), np.ascontiguousarray(inputs, np.float32)
    outputs = np.empty(len(single))
    for start in range(0, len(single), _BATCH_ROWS):
        batch = slice(start, start + _BATCH_ROWS)
        outputs[batch] = session.run(["soc"], {"features": single[batch]})[0][:, 0]
    return outputs


@kernel
def _gather(rows: Floats, columns: Integers, low: Floats, high: Floats, per_std: Floats) -> tuple[Floats, Floats]:
    inputs, excess = np.empty((len(rows), len(columns)), np.float32), np.empty(len(rows))
    for n in range(len(rows)):
        furthest = 0.0
        for k in range(len(columns)):
            value = inputs[n, k] = rows[n, columns[k]]
            furthest = max(furthest, max(low[k] - value, value - high[k]) * per_std[k])
        excess[n] = furthest
    return inputs, excess


def input_columns(names: tuple[str, ...]) -> Integers:
    return np.array([COLUMNS.index(name) for name in names])


@lru_cache(maxsize=8)
def _gathering(regressor: Regressor) -> tuple[Any, ...]:
    return input_columns(regressor.inputs), *regressor.bounds()


def inputs_of(regressor: Regressor, rows: Floats) -> tuple[Floats, Floats]:
    """The regressor's inputs, and how many standard deviations the furthest lies outside the training range."""
    return _gather(rows, *_gathering(regressor))


def read_learned(regressor: Regressor | None, rows: Floats) -> tuple[Floats, Floats]:
    """The learned SoC of each row, and its inputs' excess as `inputs_of` gives it; zeros without a regressor."""
    if regressor is None or not len(rows):
        return np.zeros(len(rows)), np.zeros(len(rows))
    inputs, excess = inputs_of(regressor, rows)
    return predict(regressor, inputs), excess
