"""Assembles a model's self-contained C header.

A header has two sections. The API section declares and documents every public name. The implementation follows, with
the model's constants, the code that is generated from Python, and the hand-written files of runtime/.
"""

import hashlib
import re
from collections.abc import Iterable
from importlib.resources import files
from typing import NamedTuple

from cellgauge import __version__
from cellgauge._checks import check_loaded
from cellgauge.errors import CellgaugeError
from cellgauge.export.c_api import api_part, gauge_api, regressor_api, sweep_api, tones_api
from cellgauge.export.c_builds import for_build
from cellgauge.export.c_constants import gauge_constants, sweep_constants
from cellgauge.export.c_gauge import gauge_code, regression_code, standardisation_code
from cellgauge.export.c_syntax import comment_text
from cellgauge.export.c_tones import tone_constants
from cellgauge.features.tones import is_playable
from cellgauge.gauge.preflight import playable_tones
from cellgauge.gauge.running import DEFAULT_RESERVE, check_reserve
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.regressor import Regressor
from cellgauge.model.store import Model, fingerprint
from cellgauge.model.sweep import SweepModel

# The generated functions call on these files of the runtime, which therefore come before them.
_INTRINSICS = ("compiler", "exponentials", "numbers")
# These files call the generated functions, and define the gauge's public ones.
_FULL_GLUE = (
    *("state", "ticks", "full/tick", "step", "full/answers", "status", "settings", "full/flight"),
    *("checksum", "full/remembering", "summary", "full/resuming", "saving", "queue", "excitation"),
)
_SMALL_GLUE = (
    *("state", "ticks", "small/tick", "step", "small/answers", "status", "settings"),
    *("checksum", "summary", "small/resuming", "saving", "queue"),
)
# The hand-written files use constants that these Python modules define.
_CONSTANT_MODULES = (
    "data.chemistry",
    "model.gauge",
    "model.memory_store",
    "model.noise",
    "gauge.faults.clock",
    "gauge.faults.codes",
    "gauge.faults.isolation",
    "gauge.pack",
    "gauge.soc.inference",
    "gauge.temperature",
    "features.pipeline",
)
_OPENING = """\
#ifndef GAUGE_CELLGAUGE_H
#define GAUGE_CELLGAUGE_H

#include <math.h>
#include <stddef.h>
#include <stdint.h>

/* ==== API. Every public name is declared and documented in this section. ==== */

"""
_IMPLEMENTATION_TITLE = """\
/* ==== Implementation. You need not read on. ====
 *
 * Names that start with gauge_impl_ or GAUGE_IMPL_ are internal, and can change with any release. */

"""
# An exported header with one of these names would hide the standard header of that name.
_STANDARD_HEADERS = ("math", "stddef", "stdint", "stdio", "stdlib", "string", "features", "float", "time")


class _Sections(NamedTuple):
    """The C text that one model contributes to each section of a header."""

    api: str
    implementation: str


def check_name(name: str) -> None:
    """Raise `CellgaugeError` unless the name can serve both as a file's stem and as a prefix in C."""
    if not re.fullmatch(r"[A-Za-z][A-Za-z0-9_]{0,39}", name) or name.lower() in _STANDARD_HEADERS:
        raise CellgaugeError(
            f"{name!r} cannot name an export. Use up to 40 letters, digits and underscores, starting with a letter, "
            "and not a standard header's name."
        )


def check_self_contained(model: GaugeModel, export: str) -> None:
    """Raise `CellgaugeError` if the model needs the user's own code, which the `export` that is named cannot hold."""
    if model.regressor and model.regressor.is_graph_only:
        raise CellgaugeError(
            f"this model learned its SoC with {model.regressor.kind}, which cannot be written into {export}. Use "
            "--format c and supply the regressor as a C function, use --format onnx, or train with --model auto."
        )


def with_prefix(code: str, name: str) -> str:
    """Return C code in which `name` replaces the prefix `gauge_`, and `name` in capitals replaces `GAUGE_`."""
    return re.sub(r"\b(gauge|GAUGE)_", lambda prefix: f"{name if prefix[1].islower() else name.upper()}_", code)


def identity_of(header: str) -> list[str]:
    """Return the identities that a header defines. Two exports of one model have the same, whatever their packs."""
    return re.findall(r"_IDENTITY UINT32_C\((\w+)\)", header)


def is_small_build(header: str) -> bool:
    """Return whether a header is the small build of a gauge."""
    return bool(re.search(r"^#define \w+_IS_SMALL 1\b", header, re.MULTILINE))


def _identity(implementation: str) -> str:
    """Return a hash of the implementation, by which a header recognises the states that it saved itself.

    Comments and spacing are left out, so that a change to them does not invalidate a saved state.
    """
    words = re.sub(r"/\*.*?\*/", "", implementation, flags=re.DOTALL).split()
    return hashlib.sha256(" ".join(words).encode()).hexdigest()[:8]


def _runtime_code(parts: Iterable[str], is_small: bool = False) -> str:
    """Return the text of these hand-written files of runtime/."""
    runtime = files(__package__) / "runtime"
    return for_build("\n".join(runtime.joinpath(f"{part}.h").read_text("utf-8") for part in parts), is_small)


def _regressor_code(regressor: Regressor | None) -> str:
    """Return the learned model, with all its numbers, or nothing if there is none."""
    return f"{regression_code(regressor)}\n{_runtime_code(['regressor'])}" if regressor else ""


def _small_sections(model: GaugeModel, fixed_pack: bool) -> _Sections:
    """Return the code of a gauge's small build."""
    before = _runtime_code((*_INTRINSICS, "options"), is_small=True)
    after = _runtime_code(_SMALL_GLUE, is_small=True)
    constants = gauge_constants(model, _CONSTANT_MODULES, before + after, is_small=True)
    code = (constants, before, gauge_code(model, is_small=True).functions, after)
    return _Sections(gauge_api(model, DEFAULT_RESERVE, fixed_pack, is_small=True), "\n".join(code))


def _gauge_sections(model: GaugeModel, reserve: float, fixed_pack: bool) -> _Sections:
    """Return the code of a gauge. The pack and the reserve appear only in the API, so the identity ignores them."""
    before = _runtime_code((*_INTRINSICS, "options"))
    api = gauge_api(model, reserve, fixed_pack, is_small=False)
    if model.regressor and model.regressor.is_graph_only:
        api += regressor_api(model.regressor)
        learned = standardisation_code(model.regressor)
        after = _runtime_code(("supplied_inference", *_FULL_GLUE))
    else:
        learned = _regressor_code(model.regressor)
        after = _runtime_code(("inference", *_FULL_GLUE))
    constants = gauge_constants(model, _CONSTANT_MODULES, before + after, is_small=False)
    code = (constants, before, gauge_code(model).functions, learned, after)
    return _Sections(api + api_part("excitation"), "\n".join(code))


def _sweep_sections(model: SweepModel) -> _Sections:
    """Return the code of a sweep model. It includes the pre-flight check if the model's tones can be played."""
    api = sweep_api(model)
    tone_code = ""
    if model.tones:
        tone_hz = model.frequency_hz[list(model.tones.points)]
        runtime = _runtime_code(("tones", "preflight") if is_playable(tone_hz) else ("tones",))
        api += tones_api(tone_hz)
        tone_code = f"{tone_constants(model.tones, tone_hz, runtime)}\n{runtime}"
    before = _runtime_code(_INTRINSICS)
    after = _runtime_code(("sweep", "excitation"))
    constants = f"/* ---- The model. ---- */\n\n{sweep_constants(model, before + tone_code + after)}"
    code = (constants, before, _regressor_code(model.regressor), tone_code, after)
    return _Sections(api + api_part("excitation"), "\n".join(code))


def _preflight_sections(model: SweepModel) -> _Sections:
    """Return the code that adds a sweep model's pre-flight check to a gauge."""
    tones, tone_hz = playable_tones(model)
    runtime = _runtime_code(("tones", "preflight", "preflight_start"))
    title = f"/* ---- The pre-flight check's model: {comment_text(model.name)}. ---- */"
    implementation = f"\n{title}\n\n{tone_constants(tones, tone_hz, runtime)}\n{runtime}"
    return _Sections(tones_api(tone_hz) + api_part("preflight_start"), implementation)


def _provenance(model: Model, is_small: bool) -> str:
    """Return the header's opening comment, which says where it came from.

    A later export recognises a header that it may replace by the first words.
    """
    if isinstance(model, SweepModel):
        subject = f"{model.method} model of {len(model.frequency_hz)} frequencies"
        kind = " and ".join(model.kinds())
    else:
        subject = f"{model.cells} {model.chemistry} cells of {model.capacity_ah:g} Ah, at {model.features.rate_hz:g} Hz"
        kind = "no learned part"
    if model.regressor:
        kind = comment_text(model.regressor.kind)
    if model.regressor and model.regressor.is_graph_only:
        kind += ", which your program supplies: see the API"
    if is_small:
        kind = "the small build"
    return (
        f"/* Generated by cellgauge {__version__}. Export again rather than edit.\n"
        f" * Model: {comment_text(model.name)} ({subject}; {kind})\n"
        f" * Fingerprint: {fingerprint(model)[:16]}\n"
        f" * MLflow run: {comment_text(model.run_id or 'none')}\n */\n\n"
    )


def to_c_header(
    model: Model,
    name: str = "gauge",
    *,
    reserve: float = DEFAULT_RESERVE,
    preflight: SweepModel | None = None,
    fixed_pack: bool = False,
    small: bool = False,
) -> str:
    """Return a model as the text of one self-contained C header.

    The header is C99 in float32, also compiles as C++, and needs only libm. It opens with a usage example and the
    documented declarations of its API. If the model's regressor is neither the polynomial nor the ANFIS, the header
    declares the function ``gauge_regressor``, which the program must define.

    Parameters
    ----------
    model : GaugeModel or SweepModel
        The model to export. A gauge's pack becomes the header's default, which the firmware can change at run time.
    name : str, default "gauge"
        The prefix of every name in the header, so that several models can link into one program. Macros have it in
        capitals. Internal names continue with ``impl_``.
    reserve : float, default 0.2
        The state of charge, from 0 to below 1, to which ``gauge_remaining_s`` counts down.
    preflight : SweepModel, optional
        A model that was trained on tones. Its pre-flight check is added to the gauge.
    fixed_pack : bool, default False
        Whether the battery is built in, and so is never taken for another one. The firmware can change this too.
    small : bool, default False
        Whether to write the small build, which is meant for a battery-management system. It gives the SoC, the health
        and what a smart battery reports. It has no warning, no isolation of faults and no learned regressor.

    Returns
    -------
    str
        The header's text, in ASCII. The same arguments always give the same text.

    Raises
    ------
    CellgaugeError
        If `name` cannot be a prefix in C, if `reserve` is out of range, if `preflight` has no tones that can be
        played, if `preflight` is given with `small`, or if any of the last three is given with a model of sweeps.

    Examples
    --------
    >>> import cellgauge
    >>> model = cellgauge.chemistry_model("lipo", cells=4, capacity_ah=2.2)
    >>> header = cellgauge.to_c_header(model, "fuel")
    >>> "float fuel_soc(const fuel_state *state);" in header
    True
    >>> "#define FUEL_CELLS 4" in header
    True
    """
    check_loaded(model)
    check_name(name)
    check_reserve(reserve)
    if isinstance(model, SweepModel):
        if preflight:
            raise CellgaugeError(f"{model.name} is a model of sweeps. A pre-flight check starts a gauge.")
        if fixed_pack or small:
            raise CellgaugeError(f"{model.name} is a model of sweeps. A fixed pack and the small build need a gauge.")
        usage = api_part("sweep_usage")
        main = _sweep_sections(model)
    elif small:
        if preflight:
            raise CellgaugeError("the small build has no pre-flight check. Drop --small or --preflight.")
        usage = api_part("gauge_usage", is_small=True)
        main = _small_sections(model, fixed_pack)
    else:
        usage = api_part("gauge_usage")
        main = _gauge_sections(model, reserve, fixed_pack)
    check = _preflight_sections(preflight) if preflight else _Sections("", "")
    # The check has no part in a saved state, so it is left out of the identity.
    identity = f"#define GAUGE_IMPL_IDENTITY UINT32_C(0x{_identity(main.implementation)})\n\n"
    api = usage + _OPENING + main.api + check.api
    implementation = _IMPLEMENTATION_TITLE + identity + main.implementation + check.implementation
    return _provenance(model, small) + with_prefix(f"{api}{implementation}\n#endif\n", name)
