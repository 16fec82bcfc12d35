"""The bytes of `Gauge.save`: a magic number, a version, and compressed JSON in which every value has its name."""

import hashlib
import json
import struct
import zlib
from typing import Any

import numpy as np

from cellgauge.errors import CellgaugeError
from cellgauge.model.gauge import GaugeModel

STATE_VERSION = 1
_MARK = b"CGGS"
_HEADER = struct.Struct("<4sI")
_MOST_BYTES = 16 << 20  # unpacked; far more than the highest sample rate needs


def _numbers_digest(model: GaugeModel) -> str:
    """Tell models apart by what they learned. A built-in one has no digest, since a later release may refit it."""
    numbers = b""
    if model.is_trained:
        numbers = np.asarray(model.cell.table, "<f8").tobytes() + (model.regressor.onnx if model.regressor else b"")
    elif model.own_chemistry:
        numbers = np.asarray(model.own_chemistry.curve_v, "<f8").tobytes()
    return hashlib.sha256(numbers).hexdigest()[:16] if numbers else "built in"


def _identity(model: GaugeModel) -> dict[str, Any]:
    return {
        "chemistry": model.chemistry,
        "model": _numbers_digest(model),
        "cells": int(model.cells),
        "capacity_ah": float(model.capacity_ah),
        "soh": float(model.soh),
        "cutoff_v": float(model.spent_v),
    }


def encode_state(model: GaugeModel, state: dict[str, Any]) -> bytes:
    """Return the bytes for the state of a gauge of this model."""
    content = json.dumps({"identity": _identity(model), "state": state}, separators=(",", ":"))
    return _HEADER.pack(_MARK, STATE_VERSION) + zlib.compress(content.encode())


def decode_state(model: GaugeModel, saved: bytes) -> dict[str, Any]:
    """Return the state in these bytes. Raise `CellgaugeError` if they are damaged, newer, or another model's."""
    if not isinstance(saved, bytes | bytearray | memoryview) or len(saved) < _HEADER.size or saved[:4] != _MARK:
        raise CellgaugeError("this is not a gauge's state. Give the bytes that Gauge.save returned.")
    if (version := _HEADER.unpack_from(saved)[1]) > STATE_VERSION:
        raise CellgaugeError(
            f"the gauge's state has format version {version}, and this cellgauge reads {STATE_VERSION}. "
            "Upgrade cellgauge, unless the state is damaged."
        )
    unpacker = zlib.decompressobj()
    try:
        if version < 1:
            raise ValueError("it has no version")
        text = unpacker.decompress(saved[_HEADER.size :], _MOST_BYTES)
        if not unpacker.eof:  # only then has the checksum been compared
            raise ValueError("it is cut off, or too large")
        content = json.loads(text)
        differences = [
            f"its {name} was {content['identity'][name]}, not {value}"
            for name, value in _identity(model).items()
            if content["identity"][name] != value
        ]
        state = dict(content["state"])
    except (zlib.error, ValueError, KeyError, TypeError, RecursionError) as error:
        raise damaged_state(error) from error
    if differences:
        raise CellgaugeError(f"the state was saved by a gauge of another model or pack: {'; '.join(differences)}.")
    return state


def damaged_state(cause: Exception) -> CellgaugeError:
    return CellgaugeError(f"the gauge's state is damaged ({cause}).")
