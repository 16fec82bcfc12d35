"""Collects the values that an export compiles in as constants.

They come from the records that Python runs on, so a device and Python cannot drift apart.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from cellgauge._state import State
from cellgauge.features.constants import BLOCK_LENGTH, PAIRS_LENGTH, feature_constants
from cellgauge.model.gauge import GaugeModel

_LEAST_WEIGHT = 1e-20  # This keeps the scale of a row of zeros positive.


def field_values(record: State) -> dict[str, Any]:
    """Return the value of each of a record's fields, by its name."""
    return {name: getattr(record, name) for name in record.dtype.names or ()}


def merged_values(*groups: Mapping[str, Any]) -> dict[str, Any]:
    """Return the values of several records as one mapping. A device has one namespace, so equal names must agree."""
    merged: dict[str, Any] = {}
    for group in groups:
        for name, value in group.items():
            if name in merged and not np.array_equal(merged[name], value):
                raise AssertionError(f"{name} has two meanings, and a device has one namespace")
            merged[name] = value
    return merged


def _uses_phasors(model: GaugeModel) -> bool:
    """Return whether the learned model reads any phasor feature."""
    return model.regressor is not None and any(name.startswith("phasor") for name in model.regressor.inputs)


def _weights_in_16_bits(model: GaugeModel) -> dict[str, Any]:
    """Return the blocks' weights as 16-bit numbers, which halves their size, and the scales that undo that."""
    features = feature_constants(model.features)
    windows = np.split(features.pair_weights[: features.block_pairs + features.phasor_pairs], [features.block_pairs])
    largest = np.array([np.abs(window).max(axis=0) for window in windows])
    scales = np.maximum(largest, _LEAST_WEIGHT) / np.iinfo(np.int16).max
    weights = np.vstack([np.round(window / scale) for window, scale in zip(windows, scales, strict=True)])
    return {"pair_weights": weights.astype(np.int16), "pair_scales": scales}


def feature_values(model: GaugeModel) -> dict[str, Any]:
    """Return the values of `FeatureConstants` on a device, which leaves out what its model does not need."""
    omissions = {"has_phasors": _uses_phasors(model), "has_voltage_only": not model.is_trained}
    return field_values(feature_constants(model.features)) | omissions | _weights_in_16_bits(model)


def feature_lengths(model: GaugeModel) -> dict[str, int]:
    """Return the lengths on a device of the features' arrays."""
    features = feature_constants(model.features)
    pairs = features.block_pairs + (features.phasor_pairs if _uses_phasors(model) else 0)
    return {BLOCK_LENGTH.name: int(features.block_samples), PAIRS_LENGTH.name: int(pairs)}
