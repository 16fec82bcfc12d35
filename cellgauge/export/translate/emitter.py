"""Appends operations to a routine, and allocates its variables like a stack.

An operation whose operands are all known at export is computed here, and is not emitted. This is constant folding.
"""

import math
import operator
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cellgauge.export.translate import tree
from cellgauge.export.translate.operations import (
    FUNCTIONS,
    ZEROS,
    Code,
    InTable,
    Known,
    Label,
    Operand,
    Operation,
    Routine,
    Scalar,
    Slot,
)

# Each operator has the code that computes it on the device, and the function that computes it at export.
_BINARY: dict[str, tuple[Code, Callable[[float, float], float]]] = {
    "+": (Code.ADD, operator.add),
    "-": (Code.SUBTRACT, operator.sub),
    "*": (Code.MULTIPLY, operator.mul),
    "/": (Code.DIVIDE, operator.truediv),
    "//": (Code.FLOOR_DIVIDE, operator.floordiv),
    "min": (Code.MIN, min),
    "max": (Code.MAX, max),
    "arctan2": (Code.ARCTAN2, math.atan2),
}
_UNARY: dict[str, Any] = dict(
    zip(FUNCTIONS, (abs, math.exp, math.log, math.sqrt, math.trunc, math.isfinite), strict=True)
)
# With these as its right operand, an operator gives back its left operand.
_NEUTRAL = {"+": Known(0), "-": Known(0), "*": Known(1), "/": Known(1)}
# Each comparison has one code that jumps if it is true, and one that jumps if it is false. Both are needed, because
# `not a < b` differs from `b <= a` if either side is NaN.
_TESTS: dict[str, tuple[Code, Code, Callable[[float, float], bool]]] = {
    "<": (Code.IF_LESS, Code.UNLESS_LESS, operator.lt),
    "<=": (Code.IF_AT_MOST, Code.UNLESS_AT_MOST, operator.le),
    "==": (Code.IF_EQUAL, Code.UNLESS_EQUAL, operator.eq),
    "!=": (Code.UNLESS_EQUAL, Code.IF_EQUAL, operator.ne),
}
COMPARISONS = (*_TESTS, ">", ">=")
_LARGEST_FLOAT32 = float(np.finfo(np.float32).max)


@dataclass(frozen=True)
class Location:
    """The position of a number, a named tuple, a record or an array, in the registers or in a table."""

    base: Slot | InTable
    offset: Slot | None = None  # This slot holds a further distance from `base`, which is known only at run time.

    def __add__(self, count: int) -> "Location":
        return replace(self, base=self.base + count)


def size_of(kind: Any) -> int:
    """Return the number of registers that a type takes."""
    if isinstance(kind, tree.Array):
        return kind.length * size_of(kind.element)
    if isinstance(kind, tree.Struct):
        return sum(size_of(member.type) for member in kind.members)
    return 1


def offset_of(struct: tree.Struct, name: str) -> int:
    """Return the number of registers that come before a field of a struct."""
    position = [member.name for member in struct.members].index(name)
    return sum(size_of(member.type) for member in struct.members[:position])


def _folded(function: Callable[..., Any], *operands: Scalar) -> Known | None:
    """Return the function's result if all its operands are known at export, or else None.

    A result that is undefined, or too large for a float32, also gives None, so that the device computes it.
    """
    values = [operand.value for operand in operands if isinstance(operand, Known)]
    if len(values) < len(operands):
        return None
    try:
        result = function(*values)
    except (ArithmeticError, ValueError):
        return None
    return Known(float(result)) if abs(result) <= _LARGEST_FLOAT32 else None


class Emitter:
    """The writer of one routine's operations, which also keeps count of the slots that are in use."""

    def __init__(self, routine: Routine) -> None:
        self.routine = routine
        self.slots_in_use = routine.frame.size
        # This is the slot that the last operation wrote, for as long as only one reader needs it. See `write`.
        self._last_result: Slot | None = None

    def allocate(self, size: int = 1) -> Slot:
        """Reserve `size` slots until the present `scope` ends, and return the first of them."""
        self.slots_in_use += size
        self.routine.frame.size = max(self.routine.frame.size, self.slots_in_use)
        return Slot(self.routine.frame, self.slots_in_use - size)

    @contextmanager
    def scope(self) -> Iterator[None]:
        """Free, at the end of the `with` block, all the slots that were allocated within it."""
        slots_before = self.slots_in_use
        yield
        self.slots_in_use = slots_before
        self._last_result = None

    def emit(self, code: Code, a: Operand = 0, b: Operand = 0, c: Operand = 0) -> None:
        """Append one operation."""
        self.routine.steps.append(Operation(code, a, b, c))
        self._last_result = None

    def mark(self, label: Label) -> None:
        """Put a label before the next operation."""
        self.routine.steps.append(label)
        self._last_result = None

    def result(self, code: Code, b: Operand, c: Operand = 0) -> Slot:
        """Append an operation that writes to a new slot, and return that slot."""
        slot = self.allocate()
        self.emit(code, slot, b, c)
        self._last_result = slot
        return slot

    def shared(self, value: Scalar) -> Scalar:
        """Return the value, and note that it will be read more than once, so that it stays in its slot."""
        self._last_result = None
        return value

    def binary(self, name: str, left: Scalar, right: Scalar) -> Scalar:
        """Return the result of an operator with two operands. Nothing is emitted for `x + 0`, `1 * x` or the like."""
        if name == "%":
            quotient = self.binary("//", left, right)
            return self.binary("-", left, self.binary("*", quotient, right))
        code, function = _BINARY[name]
        if folded := _folded(function, left, right):
            return folded
        if right == _NEUTRAL.get(name):
            return left
        if name in ("+", "*") and left == _NEUTRAL[name]:
            return right
        return self.result(code, left, right)

    def unary(self, name: str, value: Scalar) -> Scalar:
        """Return the result of one of the `FUNCTIONS`."""
        return _folded(_UNARY[name], value) or self.result(Code.APPLY, value, FUNCTIONS.index(name) + 1)

    def compare(self, name: str, left: Scalar, right: Scalar, jump_if: bool, label: Label) -> bool | None:
        """Emit a jump to `label` that is taken if the comparison's truth equals `jump_if`, and return None.

        If the truth is known at export, emit nothing and return that truth.
        """
        if name not in _TESTS:  # `a > b` is `b < a`.
            name = name.replace(">", "<")
            left, right = right, left
        if_true, if_false, function = _TESTS[name]
        if folded := _folded(function, left, right):
            return bool(folded.value)
        self.emit(if_true if jump_if else if_false, label, left, right)
        return None

    def item(self, array: Location, index: Scalar, size: int) -> Location:
        """Return the location of an array's element. Each element takes `size` registers."""
        if isinstance(index, Known):
            return array + int(index.value) * size
        distance = self.binary("*", index, Known(size))
        offset = self.shared(self.binary("+", array.offset or Known(0), distance))
        assert isinstance(offset, Slot)
        return replace(array, offset=offset)

    def read(self, location: Location) -> Scalar:
        """Return the number at a location. This takes an operation only if the location has an offset."""
        if location.offset:
            code = Code.LOAD
            if isinstance(location.base, InTable):
                code = Code.FETCH_SHORT if location.base.is_short else Code.FETCH
            return self.result(code, location.base, location.offset)
        return location.base if isinstance(location.base, Slot) else Known(location.base.values[location.base.index])

    def write(self, location: Location, value: Scalar) -> None:
        """Store a number at a location."""
        if location.offset:
            self.emit(Code.STORE, location.base, value, location.offset)
        elif value == self._last_result and isinstance(last := self.routine.steps[-1], Operation):
            # The operation that computed the value can write straight to the target, which saves a move.
            self.routine.steps[-1] = replace(last, a=location.base)
            self._last_result = None
        elif value != location.base:
            self.emit(Code.MOVE, location.base, value)

    def copy(self, target: Location, source: Location, size: int) -> None:
        """Copy `size` numbers. One operation does so between fixed registers; otherwise they go one at a time."""
        if target.offset or source.offset or isinstance(source.base, InTable):
            for k in range(size):
                with self.scope():
                    self.write(target + k, self.read(source + k))
        elif target != source:
            self.emit(Code.COPY, target.base, source.base, size)

    def zero(self, target: Location, size: int) -> None:
        """Set `size` registers to zero."""
        for start in range(0, size, ZEROS.size):
            self.copy(target + start, Location(Slot(ZEROS, 0)), min(size - start, ZEROS.size))
