"""Marks the functions that also run on a device, and gives them what plain Python lacks.

`cellgauge.export.translate` turns such a function into the device's language. It refuses, by file and line, all but:

    Values       float, int (32 bits), bool, and named tuples of them; annotate each such parameter, and the result
    References   records and their arrays; a parameter takes its argument's type
    Constants    numbers and tables of numbers, named in capitals
    Statements   assignment of any kind, if, while, for over a range in steps of one, break, continue, return
    Operators    + - * /; // and % of ints; ** 2, 4 or 8; comparisons; in (A, B); and, or, not of bools; a if t else b
    Calls        portable functions, without recursion; min, max, abs, len, float, int, bool; NumPy's exp, log, sqrt,
                 arctan2 and isfinite; the functions below

A variable keeps one type, and must be assigned on every path to its use. A loop's counter, a local array, and a name
for part of a record are bound once, and end with their block. A local array can be neither returned nor stored. A call
may not write through one argument what it reaches through another, nor an expression depend on C's order of evaluation.

Two things are the author's to keep. An index that is not constant must be in range, and never negative. And no value
may be NaN or infinite, since -ffast-math assumes so; `gauge/numerics.py` has stand-ins.
"""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable
from numba.np.arrayobj import make_array, populate_array

from cellgauge._arrays import Floats, Record
from cellgauge._jit import Function, helper, kernel

_FLOAT_BYTES = 8


def mark_portable(function: Function) -> Function:
    """Without compiling it."""
    function.is_portable = True  # type: ignore[attr-defined]
    return function


def portable(function: Function) -> Function:
    """In Python, only kernels can call it."""
    return helper(mark_portable(function))


def portable_kernel(function: Function) -> Function:
    """In Python it is a kernel, which is compiled and cached on its own."""
    return kernel(mark_portable(function))


def local_array(length: int) -> Floats:
    """Zeros on the stack, which last until the function returns. `length` is a named constant."""
    return np.zeros(length)


def local_array_like(field: Floats) -> Floats:
    """As `local_array`, with the length of a record's field."""
    return np.zeros(len(field))


def column_of(record: Record, index: int) -> float:
    """Of a record of floats and rows of them, as if it were one row. C has no such function."""
    return float(np.frombuffer(record.tobytes())[index])


def set_zero(record: Record) -> None:
    """All its fields."""
    for name in record.dtype.names:
        record[name] = np.zeros((), record.dtype[name].base)


def rounded(value: float) -> float:
    """The value itself. A device's compiler may not regroup a sum across it."""
    return value


@type_callable(local_array)
def _type_local_array(context: Any) -> Any:
    return lambda length: types.float64[::1] if isinstance(length, types.IntegerLiteral) else None


@type_callable(local_array_like)
def _type_local_array_like(context: Any) -> Any:
    return lambda field: types.float64[::1] if isinstance(field, types.NestedArray) else None


@lower_builtin(local_array, types.IntegerLiteral)  # type: ignore[untyped-decorator]
@lower_builtin(local_array_like, types.NestedArray)  # type: ignore[untyped-decorator]
def _lower_local_array(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (given,) = signature.args
    length = given.literal_value if isinstance(given, types.IntegerLiteral) else given.shape[0]
    data = cgutils.alloca_once(builder, context.get_data_type(types.float64), size=length)
    cgutils.memset(builder, data, cgutils.intp_t(length * _FLOAT_BYTES), 0)
    array, stride = make_array(signature.return_type)(context, builder), cgutils.intp_t(_FLOAT_BYTES)
    populate_array(array, data, [cgutils.intp_t(length)], [stride], stride, meminfo=None)
    return array._getvalue()


@type_callable(set_zero)
def _type_set_zero(context: Any) -> Any:
    return lambda record: types.none if isinstance(record, types.Record) else None


@lower_builtin(set_zero, types.Record)  # type: ignore[untyped-decorator]
def _lower_set_zero(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    cgutils.memset(builder, arguments[0], cgutils.intp_t(signature.args[0].size), 0)
    return context.get_dummy_value()


@type_callable(rounded)
def _type_rounded(context: Any) -> Any:
    return lambda value: value if isinstance(value, types.Float) else None


@lower_builtin(rounded, types.Float)  # type: ignore[untyped-decorator]
def _lower_rounded(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return arguments[0]
