"""The columns and parameters that a served model takes and returns."""

from typing import Any

from mlflow.models import ModelSignature
from mlflow.types import ColSpec, ParamSchema, ParamSpec, Schema

from cellgauge.gauge.answers import SCORE_COLUMNS
from cellgauge.gauge.sweeps import CONDITION_COLUMNS
from cellgauge.model.store import Model
from cellgauge.model.sweep import SweepModel
from cellgauge.serving.mlflow_model.parameters import FIXED_PACK, NUMBERS, STATE
from cellgauge.serving.pieces.stream import CHANNELS

_REQUIRED_CHANNELS = ("time_s", "voltage_v")
# Responses had their columns of text before these scores existed. These follow the text, so that no column has moved.
LATER_COLUMNS = SCORE_COLUMNS[SCORE_COLUMNS.index("learned_soc") + 1 :]
SPECTRUM_COLUMNS = ("frequency_hz", "z_real_ohm", "z_imag_ohm")


def signature_of(model: Model) -> ModelSignature:
    """Return the signature against which MLflow checks each request to this model."""
    return _sweep_signature(model) if isinstance(model, SweepModel) else _gauge_signature()


def _doubles(*names: str) -> list[Any]:
    return [ColSpec("double", name) for name in names]


def _gauge_signature() -> ModelSignature:
    inputs: list[Any] = [ColSpec("double", name, required=name in _REQUIRED_CHANNELS) for name in CHANNELS]
    outputs = [
        *_doubles("time_s", "soc", "soc_std", "remaining_s", "remaining_m"),
        ColSpec("boolean", "out_of_range"),
        *_doubles("usable_soc", "empty_s", "safe_s"),
        ColSpec("long", "fault"),
        *_doubles("cell_temperature_c", "cell_temperature_std_k", "learned_soc"),
        *(ColSpec("string", name) for name in ("warnings", "codes", STATE)),
        *_doubles(*LATER_COLUMNS),
    ]
    # Only the state has a default here, because MLflow passes one as if the caller had stated it. Even `cells` is a
    # double, since MLflow takes an integer for a double but not the reverse.
    parameters = [
        *(ParamSpec(name, "double", None) for name in NUMBERS),
        ParamSpec(STATE, "string", ""),
        ParamSpec(FIXED_PACK, "boolean", None),
    ]
    return ModelSignature(Schema(inputs), Schema(outputs), ParamSchema(parameters))


def _sweep_signature(model: SweepModel) -> ModelSignature:
    name = ColSpec("string", "sweep")
    outputs = [name, *_doubles("soc", "soc_std"), ColSpec("boolean", "out_of_range")]
    if model.tones:
        outputs += _doubles(*CONDITION_COLUMNS)
    return ModelSignature(Schema([name, *_doubles(*SPECTRUM_COLUMNS)]), Schema(outputs))
