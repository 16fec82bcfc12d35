"""Arithmetic on whole rows of floats. A device runs these loops as they stand.

Numba unrolls so short a loop and then leaves it scalar. So it is given the same operations four elements at a time,
which rounds alike.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from cellgauge._arrays import Floats
from cellgauge._jit import Function
from cellgauge._portable import mark_portable

_LANES, _FLOAT_BYTES = 4, 8


def _in_lanes(addend: Callable[..., Any]) -> Callable[[Function], Function]:
    """For a function of a target, a number and further rows. `addend` builds what each element of the target gains."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        number = context.cast(builder, arguments[1], signature.args[1], types.float64)
        given = [it for it in zip(signature.args, arguments, strict=True) if isinstance(it[0], types.Array)]
        rows = [context.make_array(kind)(context, builder, value) for kind, value in given]
        length = rows[0].nitems
        whole = builder.sub(length, builder.urem(length, length.type(_LANES)))
        for start, stop, lanes in ((length.type(0), whole, _LANES), (whole, length, 1)):
            vector = ir.VectorType(ir.DoubleType(), lanes)
            spread = vector(ir.Undefined)
            for lane in range(lanes):
                spread = builder.insert_element(spread, number, cgutils.int32_t(lane))
            with cgutils.for_range_slice(builder, start, stop, length.type(lanes)) as (index, _):
                places = [builder.bitcast(builder.gep(it.data, [index]), vector.as_pointer()) for it in rows]
                before, *others = (builder.load(it, align=_FLOAT_BYTES) for it in places)
                builder.store(builder.fadd(before, addend(builder, spread, *others)), places[0], align=_FLOAT_BYTES)
        return context.get_dummy_value()

    def register(function: Function) -> Function:
        def typer(context: Any) -> Any:
            def typed(target: Any, number: Any, row: Any, other: Any = None) -> Any:
                rows = (target, row, other or row)
                return types.none if all(it.dtype == types.float64 and it.layout == "C" for it in rows) else None

            return typed

        type_callable(function)(typer)
        lower_builtin(function, types.VarArg(types.Any))(lower)
        return mark_portable(function)

    return register


def _squared_distance(builder: Any, value: Any, centres: Any, sharpness: Any) -> Any:
    distance = builder.fmul(builder.fsub(value, centres), sharpness)
    return builder.fmul(distance, distance)


@_in_lanes(lambda builder, weight, row: builder.fmul(weight, row))
def add_scaled(target: Floats, weight: float, row: Floats) -> None:
    for k in range(len(target)):
        target[k] += weight * row[k]


@_in_lanes(_squared_distance)
def add_squared_distances(target: Floats, value: float, centres: Floats, sharpness: Floats) -> None:
    for k in range(len(target)):
        target[k] += ((value - centres[k]) * sharpness[k]) ** 2
