"""Spares Numba from finishing functions that only kernels call.

Numba optimises and assembles each function together with all that it calls, and again for each caller above it. For the
gauge's hundred small steps that is a third of the compile time. This uses Numba's internals, so it is confined to the
versions that it was tried with; any other compiles in the usual way, to the same result.
"""

from typing import Any

import numba
from numba.core import codegen, compiler

_TRIED = (0, 61) <= numba.version_info.short <= (0, 68)


class _Unloaded:
    """The code generator, for code that is never loaded on its own."""

    def __init__(self, generator: Any) -> None:
        self._generator = generator

    def __getattr__(self, name: str) -> Any:
        return getattr(self._generator, name)

    def set_env(self, name: str, environment: Any) -> None:
        """Only code that touches Python objects needs one."""


class _Library(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """Left to the kernel that takes it in."""

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0


class _Compiler(compiler.Compiler):
    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Library(_Unloaded(self.state.targetctx.codegen()), function.__qualname__)
        return super().compile_extra(function)


OPTIONS: dict[str, Any] = {"pipeline_class": _Compiler} if _TRIED else {}
