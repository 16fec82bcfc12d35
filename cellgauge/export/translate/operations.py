"""Defines the operations of the small register machine that runs a program inside an autopilot's Lua.

As Lua source, the gauge would need more heap than an autopilot has, and it could not pause in one call of the script to
go on in the next. So the gauge is data for an interpreter instead. Every number is a float, and every variable and
field has a fixed position in one array of registers, `R`.
"""

from dataclasses import dataclass, field
from enum import IntEnum
from typing import TypeAlias


class Code(IntEnum):
    """The code of an operation, whose three operands are called a, b and c. interpreter.lua has the same numbers."""

    MOVE = 0  # R[a] = R[b]
    MULTIPLY = 1  # R[a] = R[b] * R[c]
    ADD = 2  # R[a] = R[b] + R[c]
    SUBTRACT = 3  # R[a] = R[b] - R[c]
    DIVIDE = 4  # R[a] = R[b] / R[c]
    LOAD = 5  # R[a] = R[b + R[c]]
    STORE = 6  # R[a + R[c]] = R[b]
    FETCH = 7  # R[a] = tables[b + R[c]], where `tables` holds all the constant tables end to end.
    MIN = 8  # R[a] = min(R[b], R[c])
    MAX = 9  # R[a] = max(R[b], R[c])
    IF_LESS = 10  # Go to a if R[b] < R[c].
    UNLESS_LESS = 11  # Go to a unless R[b] < R[c].
    IF_AT_MOST = 12  # Go to a if R[b] <= R[c].
    UNLESS_AT_MOST = 13  # Go to a unless R[b] <= R[c].
    IF_EQUAL = 14  # Go to a if R[b] == R[c].
    UNLESS_EQUAL = 15  # Go to a unless R[b] == R[c].
    JUMP = 16  # Go to a.
    NEXT = 17  # Add 1 to R[b], and go to a if R[b] is still below R[c].
    CALL = 18  # Store the return address in R[b], and go to a.
    RETURN = 19  # Go to the address in R[b].
    COPY = 20  # Copy c registers, from those that start at b to those that start at a.
    APPLY = 21  # R[a] = FUNCTIONS[c](R[b]), where c counts from 1.
    ARCTAN2 = 22  # R[a] = arctan2(R[b], R[c])
    FLOOR_DIVIDE = 23  # R[a] = R[b] // R[c]
    LOOP = 24  # Run the `LuaLoop` that has the number b. It costs as much time as c operations.
    HALT = 25  # Stop, because the entry has returned.
    FETCH_SHORT = 26  # This is FETCH from a table of whole numbers, which takes half the heap as 16-bit integers.


# `APPLY` can call these. interpreter.lua lists them in the same order.
FUNCTIONS = ("abs", "exp", "log", "sqrt", "truncate", "isfinite")


@dataclass(eq=False)
class Frame:
    """A run of registers that holds one record, or one routine's variables. The linker gives it its address."""

    size: int = 0


@dataclass(frozen=True)
class Slot:
    """One register of a frame. Adding a number to a slot gives a later slot of the same frame."""

    frame: Frame
    index: int

    def __add__(self, count: int) -> "Slot":
        return Slot(self.frame, self.index + count)


@dataclass(frozen=True)
class Known:
    """A number that is known at export. The linker gives it a register among the constants."""

    value: float


@dataclass(frozen=True)
class InTable:
    """A position in a constant table, whose numbers are flattened into one row."""

    values: tuple[float, ...]
    index: int = 0

    def __add__(self, count: int) -> "InTable":
        return InTable(self.values, self.index + count)

    @property
    def is_short(self) -> bool:
        """Whether the table is stored as 16-bit integers, because those can hold all its numbers."""
        return all(value == int(value) and abs(value) < 2**15 for value in self.values)


class Label:
    """The target of a jump. In a list of steps, a label marks the operation that follows it."""


@dataclass(frozen=True, eq=False)
class LuaLoop:
    """A loop that is busy enough to be written as Lua source, which runs faster than the interpreter.

    The counter, and all later slots of its frame, are used only within the loop. They become local variables of Lua.
    """

    counter: Slot
    start: "Scalar"
    stop: "Scalar"
    iterations: int  # The body runs at most this many times.
    body: "list[Step]"


Scalar: TypeAlias = Slot | Known
Operand: TypeAlias = Scalar | InTable | Label | LuaLoop | int


@dataclass(frozen=True)
class Operation:
    """One instruction of the register machine. `Code` says what its operands mean."""

    code: Code
    a: Operand = 0
    b: Operand = 0
    c: Operand = 0


Step: TypeAlias = Operation | Label


@dataclass(eq=False)
class Routine:
    """The operations of one function, for one choice of the records and tables that it is given.

    The first slot of its frame holds the return address. A caller writes the arguments into `parameters`, and reads the
    answer from `result`.
    """

    start: Label = field(default_factory=Label)
    frame: Frame = field(default_factory=lambda: Frame(1))
    steps: list[Step] = field(default_factory=list)
    parameters: list[Slot] = field(default_factory=list)
    result: Slot | None = None
    callees: "list[Routine]" = field(default_factory=list)


# Nothing writes to this frame, so a copy from it clears other registers. A longer run takes several copies.
ZEROS = Frame(48)
