"""Packages a model as the files to copy to an autopilot's card.

These are the main script, the Lua modules that it loads, and gauge.bin, which holds the gauge's image (see
`cellgauge.export.translate`).
"""

import zlib
from dataclasses import fields
from importlib.resources import files
from typing import Any

import numpy as np

from cellgauge import __version__
from cellgauge.data.chemistry import LOWEST_CUTOFF_V, highest_cutoff_v
from cellgauge.errors import CellgaugeError
from cellgauge.export.ardupilot import entries
from cellgauge.export.c_header import check_self_contained
from cellgauge.export.c_syntax import comment_text
from cellgauge.export.fixed_values import feature_lengths, feature_values, field_values, merged_values
from cellgauge.export.regression import regressor_lengths, regressor_values
from cellgauge.export.seal import sealed
from cellgauge.export.translate.emitter import offset_of
from cellgauge.export.translate.linking import Image, link
from cellgauge.export.translate.program import translate
from cellgauge.export.translate.tree import BOOL
from cellgauge.export.translate.types import state_struct
from cellgauge.gauge.constants import constants_of, noise_record
from cellgauge.gauge.endurance.stored_memory import StoredMemory
from cellgauge.gauge.faults.codes import FAULT_TEXTS
from cellgauge.gauge.numerics import NO_SENSOR
from cellgauge.gauge.pack import AS_TAKE_OFF, DEFAULT_LANDING_S
from cellgauge.gauge.soc.inference import input_columns
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.memory import PackMemory
from cellgauge.model.memory_store import FNV_PRIME, MEMORY_VERSION

MAIN = "APM/scripts/cellgauge.lua"
MODULES = "APM/scripts/modules/cellgauge"
SAMPLE_RATE_HZ = 10.0  # ArduPilot reads its battery monitors this often, and so does the script.
MOST_BLOCK_SAMPLES = 128  # An autopilot's heap has no room for a longer block.
# The script sends these named values to the ground station.
VALUE_NAMES = ("CG_SOC", "CG_BAND", "CG_USABLE", "CG_SAFE_S", "CG_EMPTY", "CG_FAULT", "CG_TEMP_C", "CG_NEED_S")
_ENTRIES = (entries.gauge_begin, entries.gauge_take, entries.gauge_answer, entries.gauge_remember)
# These run at most every twenty seconds, so the interpreter is quick enough for their loops.
_SELDOM = ("close_window", "anchor_at_full", "anchor_at_empty", "cross_gap", "restart_life", "start_full")
# The main script loads these modules in this order, after those that run the image. Compiling a module takes extra heap
# for a moment, so the small ones come last.
_HAND_WRITTEN_MODULES = ("loop", "vehicle", "monitor", "memory", "way_home", "advice", "parameters")
_STORED_IN_PORT = ("flights", "cutoffs", "usable_ah")  # The script reads these fields of the pack's memory by name.
IMAGE_MARK = b"cellgauge image\n"  # gauge.bin starts with this, so that a later export can tell that it may replace it.
_LOOPS_OPENING = """-- The gauge's busiest loops, which would take the interpreter too long.

local R, tables, unpack, min, max = R, tables, string.unpack, math.min, math.max
"""
_LEAST_FLYABLE_SOC = 0.1  # When the script counts cells, it assumes that nobody would fly a pack emptier than this.


def _fixed_values(model: GaugeModel, fixed_pack: bool) -> dict[str, Any]:
    """Return the value of each field of `entries.FIXED_RECORDS` that this model's script uses."""
    script: dict[str, Any] = {
        "soh": float(model.soh),
        "uses_temperature": model.uses_temperature,
        "is_fixed": fixed_pack,
    }
    if model.regressor:
        script |= {"input_columns": input_columns(model.regressor.inputs), **regressor_values(model.regressor)}
    gauge = constants_of(model.for_pack(cells=1, capacity_ah=1))
    return merged_values(script, feature_values(model), field_values(gauge), field_values(noise_record(model.noise)))


def lua_literal(value: Any) -> str:
    """Return Lua source for None, a boolean, a number, a plain string, or a dict or a tuple of such values."""
    if isinstance(value, dict):
        items = []
        for key, item in value.items():
            lua_key = key if isinstance(key, str) else f"[{int(key)}]"
            items.append(f"{lua_key} = {lua_literal(item)}")
        return "{ " + ", ".join(items) + " }"
    if isinstance(value, tuple):
        return "{ " + ", ".join(map(lua_literal, value)) + " }"
    if value is None:
        return "nil"
    if isinstance(value, str):
        return f'"{value}"'
    if isinstance(value, int):
        return str(value).lower()  # A bool is an int too, and Lua spells it in lower case.
    return f"{value:.7g}"


def _model_facts(model: GaugeModel, image: Image, has_cells: bool, has_capacity: bool) -> str:
    """Return Lua that defines `EXPORT`, the table of what the hand-written modules must know about the model."""
    facts = {
        "cells": model.cells if has_cells else None,
        "capacity_mah": 1000 * model.capacity_ah if has_capacity else None,
        "full_v": model.known.charge_limit_v,
        "low_v": float(model.cell.ocv_v(np.array([_LEAST_FLYABLE_SOC]))[0]),
        "cutoff_v": model.spent_v,
        "lowest_cutoff_v": LOWEST_CUTOFF_V,
        "highest_cutoff_v": highest_cutoff_v(model.known),
        "landing_s": DEFAULT_LANDING_S,
        "as_take_off": AS_TAKE_OFF,
        "no_sensor": NO_SENSOR,
        "memory_version": MEMORY_VERSION,
        "stored_at": image.records["stored"],
        "stored_count": len(fields(PackMemory)),
        "value_names": VALUE_NAMES,
        "faults": FAULT_TEXTS,
    }
    return "EXPORT = {\n" + "".join(f"  {name} = {lua_literal(value)},\n" for name, value in facts.items()) + "}\n"


def _addresses(image: Image) -> str:
    """Return Lua that gives the addresses of the entries, the port's fields, and some fields of the stored memory.

    The address of a boolean is negated, which tells vehicle.lua to read that field as true or false.
    """
    port = state_struct(entries.Port, {})
    stored = state_struct(StoredMemory, {})
    addresses = {}
    for field in port.members:
        address = image.records["port"] + offset_of(port, field.name)
        addresses[field.name] = -address if field.type == BOOL else address
    addresses |= {name: image.records["stored"] + offset_of(stored, name) for name in _STORED_IN_PORT}
    return f"PORT = {lua_literal(addresses)}\nENTRIES = {lua_literal(image.entries)}\n"


def _checksum(content: bytes) -> int:
    """Return the checksum that image.lua computes: FNV-1a's steps over 32-bit words, starting from 0."""
    state = 0
    for word in np.frombuffer(content, "<u4").tolist():
        state = (state ^ word) * FNV_PRIME % 2**32
    return state - (state >> 31 << 32)  # The autopilot's Lua has signed integers of 32 bits.


def image_parts(image: Image) -> tuple[bytes, dict[str, str]]:
    """Return the content of gauge.bin, and the source of each module that reads or runs it, by its name."""
    content = IMAGE_MARK + image.code + image.tables + image.constants
    content += bytes(-len(content) % 4)  # The checksum needs whole words.
    sizes = {"code": len(image.code), "tables": len(image.tables), "constants": len(image.constants) // 4}
    facts = sizes | {"start": len(IMAGE_MARK), "size": image.size, "checksum": _checksum(content)}
    loops = "".join(f"{loop},\n" for loop in image.loops)
    return content, {
        "image": f"IMAGE = {lua_literal(facts)}\n\n{_script_source('image')}",
        "loops": f"{_LOOPS_OPENING}LOOPS = {{\n{loops}}}\n",
        "interpreter": _script_source("interpreter"),
    }


def _script_source(name: str) -> str:
    return files(__package__).joinpath("scripts", f"{name}.lua").read_text("utf-8")


def card_files(image: bytes, parts: dict[str, str], name: str) -> dict[str, bytes]:
    """Return each file's content by its path on the card: the image, the modules in `parts`, and the main script.

    The main script loads the modules in the order of `parts`. Each module ends with a number that identifies this
    export, so that the script can refuse a mixture of two exports. `name` is the model's name.
    """
    identity = f"0x{zlib.crc32(repr(parts).encode()):08x}"
    fills = {"VERSION": __version__, "MODEL": comment_text(name), "IDENTITY": identity}
    main = _script_source("main").replace("@PARTS@", ", ".join(map(lua_literal, parts)))
    for mark, text in fills.items():
        main = main.replace(f"@{mark}@", text)
    modules = {
        f"{MODULES}/{part}.lua": f"-- @SEAL@\n{text}\npart_identity = {identity}\n" for part, text in parts.items()
    }
    texts = {MAIN: main} | modules
    return {path: sealed(text).encode() for path, text in texts.items()} | {f"{MODULES}/gauge.bin": image}


def script_files(
    model: GaugeModel, has_cells: bool = True, has_capacity: bool = True, fixed_pack: bool = False
) -> dict[str, bytes]:
    """Return the content of each file of a model's script, by its path on the card.

    `has_cells` and `has_capacity` say whether those values of the model are real. One that is only a placeholder is
    left out of the script. Raise `CellgaugeError` if the model needs more samples than a script can read or hold,
    or if its regressor is neither the polynomial nor the ANFIS.
    """
    check_self_contained(model, "an ArduPilot script")
    if model.features.rate_hz > SAMPLE_RATE_HZ or model.features.block_samples > MOST_BLOCK_SAMPLES:
        raise CellgaugeError(
            f"{model.name} is too fast a model for a script, which reads {SAMPLE_RATE_HZ:g} times a second and holds "
            f"{MOST_BLOCK_SAMPLES} samples. Train with --rate-hz 10, and no --block-s."
        )
    program = translate(_ENTRIES, entries.FIXED_RECORDS, feature_lengths(model) | regressor_lengths(model.regressor))
    image = link(program, _fixed_values(model, fixed_pack), [entry.__name__ for entry in _ENTRIES], _SELDOM)
    content, parts = image_parts(image)
    parts["export"] = _model_facts(model, image, has_cells, has_capacity) + _addresses(image)
    parts |= {name: _script_source(name) for name in _HAND_WRITTEN_MODULES}
    return card_files(content, parts, model.name)
