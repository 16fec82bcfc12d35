"""Appends operations to a routine, and keeps its variables like a stack. What is known at export is worked out here."""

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

_OF_TWO: dict[str, tuple[Code, Callable[[float, float], float]]] = {
    "+": (Code.ADD, operator.add),
    "-": (Code.SUBTRACT, operator.sub),
    "*": (Code.MULTIPLY, operator.mul),
    "/": (Code.DIVIDE, operator.truediv),
    "//": (Code.FLOOR_DIVIDE, operator.floordiv),
    "min": (Code.MIN, min),
    "max": (Code.MAX, max),
    "arctan2": (Code.ARCTAN2, math.atan2),
}
_OF_ONE: dict[str, Any] = dict(
    zip(FUNCTIONS, (abs, math.exp, math.log, math.sqrt, math.trunc, math.isfinite), strict=True)
)
_NEUTRAL = {"+": Known(0), "-": Known(0), "*": Known(1), "/": Known(1)}
# The jump if it holds, and that if it does not. NaN makes neither the other's opposite with its sides exchanged.
_TESTS: dict[str, tuple[Code, Code, Callable[[float, float], bool]]] = {
    "<": (Code.IF_LESS, Code.UNLESS_LESS, operator.lt),
    "<=": (Code.IF_AT_MOST, Code.UNLESS_AT_MOST, operator.le),
    "==": (Code.IF_EQUAL, Code.UNLESS_EQUAL, operator.eq),
    "!=": (Code.UNLESS_EQUAL, Code.IF_EQUAL, operator.ne),
}
COMPARISONS = (*_TESTS, ">", ">=")
_LARGEST = float(np.finfo(np.float32).max)


@dataclass(frozen=True)
class Place:
    """Of a number, a tuple, a record or an array."""

    base: Slot | InTable
    offset: Slot | None = None  # which only the run knows

    def __add__(self, count: int) -> "Place":
        return replace(self, base=self.base + count)


def size_of(kind: Any) -> int:
    if isinstance(kind, tree.Array):
        return kind.length * size_of(kind.element)
    return sum(size_of(it.type) for it in kind.members) if isinstance(kind, tree.Struct) else 1


def offset_of(struct: tree.Struct, name: str) -> int:
    return sum(size_of(it.type) for it in struct.members[: [it.name for it in struct.members].index(name)])


def _folded(function: Callable[..., Any], *operands: Scalar) -> Known | None:
    """A result that a device cannot hold is left to the device."""
    values = [it.value for it in operands if isinstance(it, Known)]
    try:
        result = function(*values) if len(values) == len(operands) else math.nan
    except (ArithmeticError, ValueError):
        return None
    return Known(float(result)) if abs(result) <= _LARGEST else None


class Emitter:
    def __init__(self, routine: Routine) -> None:
        self.routine, self.live = routine, routine.frame.size
        self._fresh: Slot | None = None  # the last operation's result, while nothing else needs it

    def variable(self, size: int = 1) -> Slot:
        self.live += size
        self.routine.frame.size = max(self.routine.frame.size, self.live)
        return Slot(self.routine.frame, self.live - size)

    @contextmanager
    def scope(self) -> Iterator[None]:
        live = self.live
        yield
        self.live, self._fresh = live, None

    def emit(self, code: Code, a: Operand = 0, b: Operand = 0, c: Operand = 0) -> None:
        self.routine.steps.append(Operation(code, a, b, c))
        self._fresh = None

    def mark(self, label: Label) -> None:
        self.routine.steps.append(label)
        self._fresh = None

    def result(self, code: Code, b: Operand, c: Operand = 0) -> Slot:
        self.emit(code, slot := self.variable(), b, c)
        self._fresh = slot
        return slot

    def shared(self, value: Scalar) -> Scalar:
        """It will be used more than once."""
        self._fresh = None
        return value

    def of_two(self, name: str, left: Scalar, right: Scalar) -> Scalar:
        if name == "%":
            return self.of_two("-", left, self.of_two("*", self.of_two("//", left, right), right))
        code, function = _OF_TWO[name]
        if folded := _folded(function, left, right):
            return folded
        if right == _NEUTRAL.get(name):
            return left
        return right if name in "+*" and left == _NEUTRAL.get(name) else self.result(code, left, right)

    def of_one(self, name: str, value: Scalar) -> Scalar:
        return _folded(_OF_ONE[name], value) or self.result(Code.APPLY, value, FUNCTIONS.index(name) + 1)

    def compare(self, name: str, left: Scalar, right: Scalar, wanted: bool, label: Label) -> bool | None:
        """Jumps if the comparison is as wanted. If its truth is known, that is returned instead."""
        if name not in _TESTS:
            name, left, right = name.replace(">", "<"), right, left
        if_true, if_false, function = _TESTS[name]
        if folded := _folded(function, left, right):
            return bool(folded.value)
        self.emit(if_true if wanted else if_false, label, left, right)
        return None

    def item(self, array: Place, index: Scalar, size: int) -> Place:
        if isinstance(index, Known):
            return array + int(index.value) * size
        offset = self.shared(self.of_two("+", array.offset or Known(0), self.of_two("*", index, Known(size))))
        assert isinstance(offset, Slot)
        return replace(array, offset=offset)

    def read(self, place: Place) -> Scalar:
        if place.offset:
            return self.result(Code.LOAD if isinstance(place.base, Slot) else Code.FETCH, place.base, place.offset)
        return place.base if isinstance(place.base, Slot) else Known(place.base.values[place.base.index])

    def write(self, place: Place, value: Scalar) -> None:
        if place.offset:
            self.emit(Code.STORE, place.base, value, place.offset)
        elif value == self._fresh and isinstance(last := self.routine.steps[-1], Operation):
            self.routine.steps[-1], self._fresh = replace(last, a=place.base), None
        elif value != place.base:
            self.emit(Code.MOVE, place.base, value)

    def copy(self, target: Place, source: Place, size: int) -> None:
        if target.offset or source.offset or isinstance(source.base, InTable):
            for k in range(size):
                with self.scope():
                    self.write(target + k, self.read(source + k))
        elif target != source:
            self.emit(Code.COPY, target.base, source.base, size)

    def zero(self, target: Place, size: int) -> None:
        for start in range(0, size, ZEROS.size):
            self.copy(target + start, Place(Slot(ZEROS, 0)), min(size - start, ZEROS.size))
