"""Expressions as Lua 5.3, each with a bound on its instructions. What is known at export is worked out here."""

import math
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from cellgauge.export.c_syntax import literal
from cellgauge.export.translate.tree import BOOL, FLOAT, INT, Scalar

OR, AND, COMPARISON, SUM, PRODUCT, UNARY, POWER, NUMBER, ATOM = range(9)  # how tightly each binds
_INFIX: dict[str, tuple[str, int, Callable[[Any, Any], Any]]] = {
    "+": ("+", SUM, operator.add),
    "-": ("-", SUM, operator.sub),
    "*": ("*", PRODUCT, operator.mul),
    "/": ("/", PRODUCT, operator.truediv),
    "//": ("//", PRODUCT, operator.floordiv),
    "%": ("%", PRODUCT, operator.mod),
    "<": ("<", COMPARISON, operator.lt),
    "<=": ("<=", COMPARISON, operator.le),
    ">": (">", COMPARISON, operator.gt),
    ">=": (">=", COMPARISON, operator.ge),
    "==": ("==", COMPARISON, operator.eq),
    "!=": ("~=", COMPARISON, operator.ne),
}
# Functions of runtime.lua, with the instructions within each.
_CALLED: dict[str, tuple[str, int, Callable[..., Any]]] = {
    "abs": ("abs", 0, abs),
    "exp": ("exp", 0, math.exp),
    "log": ("log", 0, math.log),
    "sqrt": ("sqrt", 0, math.sqrt),
    "arctan2": ("atan", 0, math.atan2),
    "min": ("min", 0, min),
    "max": ("max", 0, max),
    "isfinite": ("is_finite", 6, math.isfinite),
    "truncate": ("truncated", 12, int),
}


@dataclass(frozen=True, eq=False)
class Value:
    text: str
    cost: float = 0
    binding: int = ATOM
    known: Any = None  # its value, if that is the same in every run
    is_variable: bool = False
    is_natural: bool = False  # a loop's counter that starts at 0 or above

    @property
    def is_simple(self) -> bool:
        """It may be used twice, or not at all."""
        return self.is_variable or self.known is not None

    @property
    def moved(self) -> float:
        """The instructions that put it into a given register."""
        return max(self.cost, 1)

    def within(self, binding: int) -> str:
        return self.text if self.binding >= binding else f"({self.text})"


def number(value: Any, kind: Scalar) -> Value:
    if kind == BOOL:
        return Value("true" if value else "false", 1, NUMBER, bool(value))
    known = int(value) if kind == INT else float(value)
    text = str(known) if kind == INT else literal(known)[:-1]
    return Value(text, 1, UNARY if text[0] == "-" else NUMBER, known)


def _folded(function: Callable[..., Any], kind: Scalar, operands: Sequence[Value]) -> Value | None:
    """A result that a device cannot hold is left to the device."""
    if any(it.known is None for it in operands):
        return None
    try:
        result = function(*(it.known for it in operands))
    except (ArithmeticError, ValueError):
        return None
    return number(result, kind) if abs(result) < (2**31 if kind == INT else float(np.finfo(np.float32).max)) else None


def call(name: str, arguments: Sequence[Value], inner_cost: float = 0) -> Value:
    return Value(
        f"{name}({', '.join(it.text for it in arguments)})", 3 + inner_cost + sum(it.moved for it in arguments)
    )


def table_of(values: Sequence[Value], first: int = 1) -> Value:
    """Lua would spread a call in the last place, but each of these gives one value."""
    opening = "[0] = " * (first == 0)
    return Value(f"{{{opening}{', '.join(it.text for it in values)}}}", 4 + sum(it.moved for it in values), NUMBER)


def item(base: Value, key: Value | str) -> Value:
    if isinstance(key, str):
        return Value(f"{base.within(ATOM)}.{key}", base.cost + 1)
    return Value(f"{base.within(ATOM)}[{key.text}]", base.cost + 1 + key.cost * (key.known is None))


def infix(name: str, kind: Scalar, left: Value, right: Value) -> Value:
    symbol, binding, function = _INFIX[name]
    if folded := _folded(function, kind, (left, right)):
        return folded
    if right.known == {"+": 0, "-": 0, "*": 1, "/": 1}.get(name, math.nan):
        return left
    if left.known == {"+": 0, "*": 1}.get(name, math.nan):
        return right
    text = f"{left.within(binding + (binding == COMPARISON))} {symbol} {right.within(binding + 1)}"
    return Value(text, left.cost + right.cost + (3 if binding == COMPARISON else 1), binding)


def logical(name: str, left: Value, right: Value) -> Value:
    binding = AND if name == "and" else OR
    return Value(f"{left.within(binding)} {name} {right.within(binding)}", left.cost + right.moved + 2, binding)


def select(test: Value, first: Value, second: Value) -> Value:
    """Not of bools: Lua takes any number or table for true."""
    text = f"{test.within(AND)} and {first.within(AND + 1)} or {second.within(OR)}"
    return Value(text, test.cost + 4 + max(first.moved, second.moved), OR)


def cast(value: Value, source: Scalar, kind: Scalar) -> Value:
    if source == FLOAT:
        return operation("truncate", INT, [value])
    if value.known is not None:
        return number(value.known, kind)
    if source == BOOL:
        return select(value, number(1, kind), number(0, kind))
    return Value(f"{value.within(SUM)} + 0.0", value.cost + 2, SUM)


def operation(name: str, kind: Scalar, operands: Sequence[Value]) -> Value:
    """Any but those that may leave an operand unevaluated."""
    first = operands[0]
    if name in _INFIX:
        return infix(name, kind, *operands)
    if name in _CALLED:
        called, inner_cost, function = _CALLED[name]
        return _folded(function, kind, operands) or call(called, operands, inner_cost)
    if name == "rounded":  # Lua regroups nothing
        return first
    if name == "square":
        return (
            infix("*", FLOAT, first, first)
            if first.is_simple
            else Value(f"{first.within(NUMBER)} ^ 2", first.cost + 2, POWER)
        )
    symbol, function = {"not": ("not ", operator.not_), "negate": ("-", operator.neg)}[name]
    return _folded(function, kind, operands) or Value(symbol + first.within(UNARY + 1), first.cost + 1, UNARY)
