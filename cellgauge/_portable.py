"""Marks the functions that also run on a device, and gives them what plain Python lacks.

A *portable* function is written once, in a small subset of Python. It runs as plain Python, Numba compiles it into the
kernels that call it, and `cellgauge.export.translate` turns it into C and Lua. The translator accepts only the
following, and names the file and line of anything else.

- Values: `float`, `int` (32 bits), `bool`, and named tuples of them. Such a parameter or result must be annotated.
- References: records (see `cellgauge._state`) and their arrays. Such a parameter takes the type of its argument.
- Arrays whose length depends on the model: see `ModelLength`.
- Constants: numbers and tables of numbers, named in capitals.
- Statements: any assignment, `if`, `while`, `for` over a range in steps of one, `break`, `continue` and `return`.
- Operators: `+ - * /`, `//` and `%` of integers, `**` 2, 4 or 8, comparisons, `in (A, B)`, `and`, `or` and `not` of
  booleans, and `a if test else b`.
- Calls: portable functions without recursion; `min`, `max`, `abs`, `len`, `float`, `int` and `bool`; NumPy's `exp`,
  `log`, `sqrt`, `arctan2` and `isfinite`; and the functions of this module.

A variable keeps one type, and must be assigned on every path to its use. A loop's counter, a local array, and a name
for part of a record are bound once, and end with their block. A local array can be neither returned nor stored. A call
may not write through one argument what it can reach through another, and no expression may depend on the order in which
C evaluates it. A `SymmetricFloats` matrix has no rows to pass, and is written only on its diagonal or as
`p[j, k] = p[k, j] = value`.

The translator cannot check two further rules. An index that is not constant must be in range, and never negative. And
no value may be NaN or infinite, because `-ffast-math` assumes that none is. `gauge/numerics.py` has stand-ins for both.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload

from cellgauge._arrays import Floats
from cellgauge._jit import Function, helper, kernel
from cellgauge._state import State, WorkFloats


def mark_portable(function: Function) -> Function:
    """Mark a function for the translator alone. No kernel can call it."""
    function.is_portable = True  # type: ignore[attr-defined]
    return function


def portable(function: Function) -> Function:
    """Mark a function for the translator, and let kernels call it. Called from Python, it runs as plain Python."""
    return helper(mark_portable(function))


def portable_kernel(function: Function) -> Function:
    """Mark a function for the translator, and make it a kernel, which is compiled and cached on its own."""
    return kernel(mark_portable(function))


@helper
def local_array(length: int) -> Floats:
    """Return zeros that last until the end of the enclosing block. `length` must be a named constant.

    A device keeps them on its stack. Numba allocates them, so a step that runs at every tick uses `work_array`.
    """
    return np.zeros(length)


@helper
def local_array_like(field: Floats) -> Floats:
    """Return a `local_array` that is as long as a record's field."""
    return np.zeros(len(field))


@helper
def work_array(room: WorkFloats, field: Floats) -> Floats:
    """Return a `local_array_like(field)` that costs Numba no allocation, and a device no lasting RAM.

    `room` is a record's field of the type `WorkFloats`, and is as long as `field`. Python clears it and returns it. A
    device has no such field, and keeps the array on its stack.
    """
    for k in range(len(field)):
        room[k] = 0.0
    return room


def column_of(record: State, index: int) -> float:
    """Return one number of a record that holds only floats, as if the record were a flat row."""
    return float(np.frombuffer(record.to_bytes())[index])


def set_zero(record: State) -> None:
    """Set every field of a record to zero."""
    fields = cast(np.void, record)
    for name in record.dtype.names or ():
        fields[name] = np.zeros((), record.dtype[name].base)


@dataclass(frozen=True)
class ModelLength:
    """The length of a record's array, where that length depends on the model.

    In Python the array has room for the largest model, so that Numba compiles once for all models. An export tells the
    translator the length that goes with `name`, and the device's array is only that long. Portable code must therefore
    take its loops' bounds from the model's constants, unless it never runs in Python.
    """

    name: str
    most: int = 0  # A record that Python never holds needs no room.

    def __index__(self) -> int:
        return self.most


# This rounds a value as a device does. The translator drops the call, since all of a device's floats are float32.
to_float32 = cast(Callable[[float], float], np.float32)


@helper
def rounded(value: float) -> float:
    """Return the value unchanged, and stop a device's compiler from regrouping arithmetic across it.

    Under -ffast-math, the compiler would otherwise cancel the very rounding error that a compensated sum measures.
    """
    return value


@intrinsic
def _clear_memory(typing_context: Any, record: Any) -> Any:
    """Compile to one `memset` of the record. Code that cleared each field would take seconds longer to compile."""

    def emit(context: Any, builder: ir.IRBuilder, signature: Any, arguments: Any) -> None:
        byte, size, is_volatile = ir.IntType(8), ir.IntType(64), ir.IntType(1)(0)
        memset = builder.module.declare_intrinsic("llvm.memset", [byte.as_pointer(), size])
        start = builder.bitcast(arguments[0], byte.as_pointer())
        builder.call(memset, [start, byte(0), size(record.size), is_volatile])

    return types.none(record), emit


@overload(set_zero, jit_options={"forceinline": True}, strict=False)
def _compile_set_zero(record: Any) -> Any:
    return lambda record: _clear_memory(record)  # type: ignore[call-arg]
