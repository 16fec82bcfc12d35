"""Numba compilation, with a disk cache where one can be written."""

import re
import zlib
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numba.core.event
import numpy as np

from cellgauge import _unfinished
from cellgauge._cache import CheckedCacheFile

Function = TypeVar("Function", bound=Callable[..., Any])

_ROOT = Path(__file__).parent.parent
_IMPORT = re.compile(rb"^from (cellgauge[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_REORDERING = {"reassoc", "contract", "arcp", "nsz"}  # NaN keeps its meaning


@cache
def _source(module: str) -> tuple[int, frozenset[str]]:
    """A checksum of the module's text, and the names that it imports, any of which may be a module."""
    try:
        text = _ROOT.joinpath(*module.split(".")).with_suffix(".py").read_bytes()
    except OSError:
        return 0, frozenset()
    imported = set()
    for origin, names in _IMPORT.findall(text):
        imported.add(origin.decode())
        if _ROOT.joinpath(*origin.decode().split(".")).is_dir():
            imported.update(f"{origin.decode()}.{name}" for name in re.findall(r"\w+", names.decode()))
    return zlib.crc32(text), frozenset(imported)


@cache
def _stamp(module: str) -> tuple[int, ...]:
    """Changes with the module, and with any that it may take a constant or a helper from."""
    seen, waiting = set(), {module}
    while waiting:
        seen.add(name := waiting.pop())
        waiting |= _source(name)[1] - seen
    return tuple(_source(name)[0] for name in sorted(seen))


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        compiled: Any = numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the installation nor the home folder is writable
        return cast(Function, numba.njit(**options)(function))
    # Numba's own stamp covers only the kernel's file, and it offers no public way to widen it.
    if index := getattr(getattr(compiled, "_cache", None), "_cache_file", None):
        index._source_stamp, index.__class__ = _stamp(function.__module__), CheckedCacheFile
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile with strict IEEE arithmetic."""
    return _compile(function)


def vector_kernel(function: Function) -> Function:
    """Compile with freedom to reorder sums, so that loops use SIMD.

    Not for one that another kernel calls: each copy would round in its own way, and any of them may be the one loaded.
    """
    return _compile(function, fastmath=_REORDERING)


def helper(function: Function) -> Function:
    """Compile into each caller, with strict arithmetic. Only kernels call it."""
    unwrapped: dict[str, Any] = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}  # quicker to compile
    options = unwrapped | _unfinished.OPTIONS
    return cast(Function, numba.njit(error_model="numpy", forceinline=True, **options)(function))


def twin(function: Function) -> Function:
    """A helper that is a step of the gauge, and has a C function of the same name. Lua is translated from it."""
    function.is_portable = True  # type: ignore[attr-defined]
    return helper(function)


def awaits_cache(compiled: Any) -> bool:
    """Whether this kernel has a cache on disk, and is not yet in it."""
    index = getattr(getattr(compiled, "_cache", None), "_cache_file", None)
    return hasattr(index, "_load_index") and not compiled.signatures and not index._load_index()  # type: ignore[union-attr]


def on_first_compilation(tell: Callable[[], None]) -> None:
    """Compiling takes some seconds, and a silent wait looks like a hang."""
    waiting = [tell]

    class Listener(numba.core.event.Listener):
        def on_start(self, event: Any) -> None:
            if waiting:
                waiting.pop()()

        def on_end(self, event: Any) -> None:
            """Nothing to tell."""

    numba.core.event.register("numba:compile", Listener())


def indices(count: int) -> Sequence[int]:
    """Constants to name. For each plain integer that a function is given, Numba would compile it anew."""
    return cast(Sequence[int], np.arange(count))
