"""Numba compilation with a disk cache where one can be written."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numba.core.event

Function = TypeVar("Function", bound=Callable[..., Any])


def _compile(function: Function, **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy"}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # neither the installation nor the home folder is writable
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile with strict IEEE arithmetic."""
    return _compile(function)


def vector_kernel(function: Function) -> Function:
    """Compile with freedom to reorder sums, so that loops use SIMD. NaN keeps its meaning."""
    return _compile(function, fastmath={"reassoc", "contract", "arcp", "nsz"})


def inlined(function: Function) -> Function:
    """Compile into each caller: passing arrays costs more than a small helper's work."""
    return _compile(function, inline="always")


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
