"""The operations of the small register machine that runs a program inside an autopilot's Lua.

As Lua source, the gauge needs more heap than an autopilot has, and could not pause between two calls. So it is data
for an interpreter. Every value is a float, and every variable and field has a fixed place in one array `R`.
"""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import TypeAlias


class Code(IntEnum):
    """interpreter.lua has the same numbers. Each operation has three operands: a, b and c."""

    MOVE = 0  # R[a] = R[b]
    MULTIPLY = 1  # R[a] = R[b] * R[c], and likewise
    ADD = 2
    SUBTRACT = 3
    DIVIDE = 4
    LOAD = 5  # R[a] = R[b + R[c]]
    STORE = 6  # R[a + R[c]] = R[b]
    FETCH = 7  # R[a] = the float numbered b + R[c] among the tables
    MIN = 8
    MAX = 9
    IF_LESS = 10  # go to a if R[b] < R[c], and likewise
    UNLESS_LESS = 11
    IF_AT_MOST = 12
    UNLESS_AT_MOST = 13
    IF_EQUAL = 14
    UNLESS_EQUAL = 15
    JUMP = 16
    NEXT = 17  # add 1 to R[b], and go to a if it is below R[c]
    CALL = 18  # keep the way back in R[b], and go to a
    RETURN = 19  # by R[b]
    COPY = 20  # c values, from b to a
    APPLY = 21  # R[a] = FUNCTIONS[c](R[b])
    ARCTAN2 = 22
    FLOOR_DIVIDE = 23
    LOOP = 24  # run the loop numbered b, which is Lua, and costs as much as c operations
    HALT = 25


FUNCTIONS = ("abs", "exp", "log", "sqrt", "truncate", "isfinite")


@dataclass(eq=False)
class Frame:
    """A stretch of `R`: the state, or one function's variables."""

    size: int = 0


@dataclass(frozen=True)
class Slot:
    frame: Frame
    index: int

    def __add__(self, count: int) -> "Slot":
        return Slot(self.frame, self.index + count)


@dataclass(frozen=True)
class Known:
    value: float


@dataclass(frozen=True)
class InTable:
    """A place in a constant table, which is its floats as one row."""

    values: tuple[float, ...]
    index: int = 0

    def __add__(self, count: int) -> "InTable":
        return InTable(self.values, self.index + count)


class Label:
    """Among the operations, it marks the next one."""


@dataclass(frozen=True, eq=False)
class QuickLoop:
    """A loop that is worth running as Lua. The variables of its frame from the counter on are its own."""

    counter: Slot
    start: "Scalar"
    stop: "Scalar"
    turns: int  # at most
    body: "list[Step]"


Scalar: TypeAlias = Slot | Known
Operand: TypeAlias = Scalar | InTable | Label | QuickLoop | int


@dataclass(frozen=True)
class Operation:
    code: Code
    a: Operand = 0
    b: Operand = 0
    c: Operand = 0


Step: TypeAlias = Operation | Label


@dataclass(eq=False)
class Routine:
    """A function, for one choice of the records and tables that it is given. Its frame starts with the way back."""

    start: Label = field(default_factory=Label)
    frame: Frame = field(default_factory=lambda: Frame(1))
    steps: list[Step] = field(default_factory=list)
    parameters: list[Slot] = field(default_factory=list)
    result: Slot | None = None
    callees: "list[Routine]" = field(default_factory=list)


ZEROS = Frame(48)  # never written
