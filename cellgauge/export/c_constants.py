"""Writes a model's numbers as C constants. They are those that Python runs on, so the two cannot drift apart."""

import re
from collections.abc import Iterable
from importlib import import_module
from typing import Any

import numpy as np

from cellgauge.data.chemistry import highest_cutoff_v
from cellgauge.export.c_gauge import gauge_code
from cellgauge.export.c_syntax import INTERNAL_PREFIX, instance, used_constants
from cellgauge.export.fixed_values import feature_values, field_values, merged_values
from cellgauge.export.translate.c import c_fixed_values
from cellgauge.gauge.constants import constants_of, noise_record
from cellgauge.gauge.soc.inference import input_columns
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.sweep import SweepModel


def _module_constants(modules: Iterable[str]) -> dict[str, Any]:
    """Return the numbers and tables that these modules define under public names in capitals, by lower-case name."""
    constants: dict[str, Any] = {}
    for module in modules:
        for name, value in vars(import_module(f"cellgauge.{module}")).items():
            is_constant = name.isupper() and name[0] != "_" and np.asarray(value).dtype.kind in "fi"
            if is_constant and not np.array_equal(constants.setdefault(name.lower(), value), value):
                raise AssertionError(f"{name} has two meanings, and C has one namespace")
    return constants


def _defined_names(code: str) -> set[str]:
    """Return the internal constants that some C code defines, in lower case and without their prefix."""
    definition = rf"^(?:#define|static const \w+) {INTERNAL_PREFIX}(\w+)"
    return {name.lower() for name in re.findall(definition, code, re.IGNORECASE | re.MULTILINE)}


def gauge_constants(model: GaugeModel, modules: Iterable[str], runtime: str, is_small: bool) -> str:
    """Return the types and constants that the generated code needs, and those that the hand-written `runtime` names.

    The runtime's constants come from the model and from these modules. None of them depends on the pack.
    """
    model = model.for_pack(cells=1, capacity_ah=1.0)
    code = gauge_code(model, is_small)
    fixed = merged_values(field_values(constants_of(model)), feature_values(model))
    del fixed["has_voltage_only"]  # The firmware can choose this, so runtime/options.h defines it.
    if is_small:
        fixed |= {"has_learned": False, "reads_resistance": False}  # The compiler can then drop their code.
    generated = code.definitions + "/* ---- The model. ---- */\n\n"
    generated += c_fixed_values(code.program, fixed | {"has_voltage_only": None})
    numbers: dict[str, Any] = {
        **_module_constants(modules),
        **fixed,
        "highest_cutoff_v": highest_cutoff_v(model.known),
        "uses_temperature": model.uses_temperature,
        "new_resistance": float(model.new_resistance),
    }
    if model.regressor:
        numbers["input_columns"] = input_columns(model.regressor.inputs)
    defined = _defined_names(generated)
    return "".join(
        [
            generated,
            used_constants({name: value for name, value in numbers.items() if name not in defined}, runtime),
            instance("noise_constants", "filter_noise", noise_record(model.noise)),
        ]
    )


def sweep_constants(model: SweepModel, code: str) -> str:
    """Return the definitions of those constants of a sweep model that the C code names."""
    tables = ("centre", "projection", "feature_low", "feature_high", "error_std")
    numbers = {
        **_module_constants(("features.spectrum", "gauge.numerics", "gauge.sweeps")),
        **{name: np.asarray(getattr(model, name), float) for name in tables if len(getattr(model, name))},
        "by_points": model.method == "points",
        "reference": model.reference,
        "scale_ohm": model.scale_ohm,
        "error_points": len(model.error_std),
        "has_spectrum": bool(model.regressor),
    }
    if model.tones:
        numbers["tone_points"] = model.tones.points
    return used_constants(numbers, code)
