"""The format of the bytes that `Gauge.save` returns.

They hold a magic number, a version, and compressed JSON. The JSON has two parts: the *identity* of the model and the
pack, and the *state*, in which each record is a dictionary of its fields. Because fields are stored by name, a field
that is renamed or added needs a new version, and an entry in `_MIGRATIONS`.
"""

import hashlib
import json
import math
import struct
import zlib
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from cellgauge._state_fields import to_plain
from cellgauge.errors import CellgaugeError
from cellgauge.gauge.endurance.duty_cycle import DutyCycleState
from cellgauge.gauge.endurance.memory_state import FIRST_GAIN_STD
from cellgauge.gauge.life.states import LifeState
from cellgauge.model.gauge import GaugeModel

STATE_VERSION = 3
_MAGIC = b"CGGS"
_HEADER = struct.Struct("<4sI")  # the magic number and the version
_MOST_BYTES = 16 << 20  # of the unpacked JSON; this is far more than the highest sample rate needs
_DIGEST_LENGTH = 16  # hexadecimal digits, which is enough to tell a user's models apart


class _Migration(NamedTuple):
    """The changes from one version of the state to the next.

    A path is the keys that lead to a value, joined by dots. The renames are applied first and in their order, so a
    path uses the new name of anything that was renamed above it.
    """

    renamed: dict[str, str]  # the path of a value, and the new name of its last key
    added: dict[str, Any]  # the path of a new value, and the value with which it starts


def _zeros(length: int) -> list[list[float]]:
    """Return an array of zeros as the state holds it. The outer list is there because its record is an array of one."""
    return [[0.0] * length]


# Each version is listed with the migration that leads from it to the next.
_MIGRATIONS = {
    1: _Migration(
        renamed={
            "kept.core.ekf.idle": "idle_weight",
            "kept.core.ekf.muted_s": "learned_muted_s",
            "kept.core.ekf.rc_unknown": "rc_unknown_share",
            "kept.core.voltage_only.full": "full_chance",
            "kept.core.thermal.known": "known_share",
            "kept.core.monitor.passed_on": "corrected_charge",
            "kept.core.monitor.trusted_to": "trusted_charge",
            "kept.core.memories.present.proven": "proven_ratio",
            "kept.core.memories.first.proven": "proven_ratio",
            "kept.core.endurance.lag": "deficit_charge",
            "kept.core.endurance.low_s": "at_cutoff_s",
            "kept.core.endurance.held": "last_left",
            "kept.core.endurance.knee.settled_at": "settled_charge",
            "kept.core.endurance.deepest.spent_at": "spent_charge",
            "kept.core.endurance.load.demand": "present",
            "kept.core.endurance.load.flown_s": "present_s",
            "kept.core.endurance.load.gusts": "gust_variance",
            "kept.core.endurance.load.idled": "idle_charge",
            "kept.core.endurance.load.swing": "usual_variance",
            "kept.row.young": "warm_up_weights",
        },
        added={
            "kept.core.ekf.h": _zeros(12),
            "kept.core.ekf.ph": _zeros(12),
            "kept.core.monitor.observer.ph": _zeros(6),
            "kept.core.endurance.knee.h": _zeros(4),
            "kept.core.endurance.knee.ph": _zeros(4),
            "kept.core.endurance.rule_distances": _zeros(12),
        },
    ),
    # The life filter starts at the next tick, from the SoC filter and the pack's memory.
    2: _Migration(
        renamed={},
        added={
            "kept.core.life": to_plain(LifeState.array(1)),
            "kept.core.pack.is_fixed": [False],
            "kept.core.endurance.seen_s": [0.0],
            "kept.core.endurance.is_refilling": [False],
            "kept.core.endurance.depth.gain_std": [FIRST_GAIN_STD],
            "kept.core.endurance.load.duty_cycle": to_plain(DutyCycleState.array(1)),
            **{
                f"newest.{name}": [math.nan]
                for name in ("soh", "soh_std", "full_s", "available_w", "full_ah", "cycles")
            },
            "newest.service_weight": [0.0],
            "newest.is_charging": [False],
        },
    ),
}


def _find_parent(state: dict[str, Any], path: str) -> tuple[dict[str, Any], str]:
    """Return the dictionary that holds the value at `path`, and that value's key."""
    *parents, key = path.split(".")
    for parent in parents:
        state = state[parent]
    return state, key


def _migrate(state: dict[str, Any], version: int) -> None:
    """Bring a state of an earlier version up to date, in place."""
    for earlier in range(version, STATE_VERSION):
        migration = _MIGRATIONS[earlier]
        for path, new_key in migration.renamed.items():
            parent, key = _find_parent(state, path)
            parent[new_key] = parent[key]
            del parent[key]
        for path, value in migration.added.items():
            parent, key = _find_parent(state, path)
            if parent is not None:  # A gauge that has had no tick has no newest answer.
                parent[key] = value


@lru_cache(maxsize=8)  # A server restores and saves a gauge for every request, and a graph may be megabytes long.
def _model_digest(model: GaugeModel) -> str:
    """Return a digest of what the model learned. A built-in model has none, because a later release may refit it."""
    numbers = b""
    if model.is_trained:
        numbers = np.asarray(model.cell.table, "<f8").tobytes() + (model.regressor.onnx if model.regressor else b"")
    elif model.own_chemistry:
        numbers = np.asarray(model.own_chemistry.curve_v, "<f8").tobytes()
    return hashlib.sha256(numbers).hexdigest()[:_DIGEST_LENGTH] if numbers else "built in"


def _identity(model: GaugeModel) -> dict[str, Any]:
    """Return the facts about a model and its pack that must be the same when a state is restored."""
    return {
        "chemistry": model.chemistry,
        "model": _model_digest(model),
        "cells": int(model.cells),
        "capacity_ah": float(model.capacity_ah),
        "soh": float(model.soh),
        "cutoff_v": float(model.spent_v),
    }


def encode_state(model: GaugeModel, state: dict[str, Any]) -> bytes:
    """Return the bytes for the state of a gauge of this model."""
    content = json.dumps({"identity": _identity(model), "state": state}, separators=(",", ":"))
    return _HEADER.pack(_MAGIC, STATE_VERSION) + zlib.compress(content.encode())


def _read_version(saved: bytes) -> int:
    """Return the version in the header. Raise `CellgaugeError` if there is no header, or if the version is newer."""
    if not isinstance(saved, bytes | bytearray | memoryview) or len(saved) < _HEADER.size or saved[:4] != _MAGIC:
        raise CellgaugeError("this is not a gauge's state. Give the bytes that Gauge.save returned.")
    version: int = _HEADER.unpack_from(saved)[1]
    if version > STATE_VERSION:
        raise CellgaugeError(
            f"the gauge's state has format version {version}, and this cellgauge reads {STATE_VERSION}. "
            "Upgrade cellgauge, unless the state is damaged."
        )
    return version


def decode_state(model: GaugeModel, saved: bytes) -> dict[str, Any]:
    """Return the state in these bytes. Raise `CellgaugeError` if they are damaged, newer, or another model's."""
    version = _read_version(saved)
    unpacker = zlib.decompressobj()
    try:
        if version < 1:
            raise ValueError("it has no version")
        text = unpacker.decompress(saved[_HEADER.size :], _MOST_BYTES)
        if not unpacker.eof:  # zlib compares the checksum only at the end.
            raise ValueError("it is cut off, or too large")
        content = json.loads(text)
        differences = [
            f"its {name} was {content['identity'][name]}, not {value}"
            for name, value in _identity(model).items()
            if content["identity"][name] != value
        ]
        state = dict(content["state"])
        _migrate(state, version)
    except (zlib.error, ValueError, KeyError, TypeError, RecursionError) as error:
        raise damaged_state(error) from error
    if differences:
        raise CellgaugeError(f"the state was saved by a gauge of another model or pack: {'; '.join(differences)}.")
    return state


def damaged_state(cause: Exception) -> CellgaugeError:
    """Return the error to raise for a state that cannot be read."""
    return CellgaugeError(f"the gauge's state is damaged ({cause}).")
