"""Defines the typed tree, which the front end builds and each back end reads.

Conversions, scopes and the order of effects are explicit in the tree, so a back end needs no knowledge of Python.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, TypeAlias


class Scalar(IntEnum):
    """The type of a number. Each type can be widened to those that follow it."""

    BOOL = 1
    INT = 2
    FLOAT = 3


BOOL, INT, FLOAT = Scalar


@dataclass(frozen=True)
class Array:
    """The type of an array of fixed length. The element of a matrix is itself an array."""

    element: "Type"
    length: int
    is_symmetric: bool = False  # C stores only the lower triangle of such a matrix.


@dataclass(frozen=True)
class Member:
    """A field of a struct, with the comment that it has in the source."""

    name: str
    type: "Type"
    comment: str


@dataclass(frozen=True)
class Struct:
    """The type of a record, which is shared by reference, or of a named tuple, which is a value."""

    name: str
    members: tuple[Member, ...]
    is_record: bool
    comment: str
    is_fixed: bool = False  # The fields of a fixed record are the program's constants, so it is never passed.


Type: TypeAlias = Scalar | Array | Struct
# A place is a variable's name, followed by field names and indices. None stands for an index that is not constant.
Place: TypeAlias = tuple[str | int | None, ...]
CONSTANTS = ""  # The place of every constant starts with this, which is no variable's name.


def is_reference(kind: Type | None) -> bool:
    """Return whether a type is that of an array or a record."""
    return isinstance(kind, Array) or (isinstance(kind, Struct) and kind.is_record)


@dataclass(frozen=True, eq=False)
class Expression:
    """The base class of every node that gives a result."""

    type: Any  # This is a `Type`, or None for a call that returns nothing.


@dataclass(frozen=True, eq=False)
class Number(Expression):
    """A literal number."""

    value: float


@dataclass(frozen=True, eq=False)
class Constant(Expression):
    """A module's named number or table, or a field of a fixed record."""

    name: str
    value: Any  # This is None for a field of a fixed record, whose value only the back end is given.
    comment: str
    module: str


@dataclass(frozen=True, eq=False)
class Local(Expression):
    """A parameter or a local variable. All uses of one variable share one node."""

    name: str
    place: Place  # This is the variable's own name, or for an alias the place that it stands for.


@dataclass(frozen=True, eq=False)
class Field(Expression):
    """A field of a record or of a named tuple: `base.name`."""

    base: Expression
    name: str


@dataclass(frozen=True, eq=False)
class Item(Expression):
    """An element of an array: `base[index]`."""

    base: Expression
    index: Expression


@dataclass(frozen=True, eq=False)
class Operation(Expression):
    """An operator or a built-in function, applied to its operands.

    The operands of an arithmetic operator or a comparison have one type. The operator `select` stands for `a if test
    else b`, and takes the test first.
    """

    operator: str
    operands: tuple[Expression, ...]


@dataclass(frozen=True, eq=False)
class Call(Expression):
    """A call of a portable function."""

    function: "Function"
    arguments: tuple[Expression, ...]


@dataclass(frozen=True, eq=False)
class NewTuple(Expression):
    """The construction of a named tuple, with its values in the order of its fields."""

    values: tuple[Expression, ...]
    is_named: bool  # The source passes the fields by name.


@dataclass(frozen=True, eq=False)
class Statement:
    """The base class of every node that is run for its effects."""


Block: TypeAlias = tuple[Statement, ...]


@dataclass(frozen=True, eq=False)
class Comment(Statement):
    """A comment from the source."""

    text: str  # An empty text stands for a blank line.


@dataclass(frozen=True, eq=False)
class Assign(Statement):
    """An assignment. If it has an operator such as "+", it stands for `target += value`."""

    target: Expression
    value: Expression
    operator: str = ""


@dataclass(frozen=True, eq=False)
class Declare(Statement):
    """The declaration of a variable that holds a value, with its first value if it gets one at once."""

    local: Local
    value: Expression | None
    is_final: bool  # The variable is never assigned again.


@dataclass(frozen=True, eq=False)
class Alias(Statement):
    """The binding of a name to a record or an array that exists already."""

    local: Local
    target: Expression


@dataclass(frozen=True, eq=False)
class Scratch(Statement):
    """The declaration of a local array, which starts as zeros and lasts until its block ends."""

    local: Local


@dataclass(frozen=True, eq=False)
class Zero(Statement):
    """A statement that sets every field of a record to zero."""

    target: Expression


@dataclass(frozen=True, eq=False)
class Evaluate(Statement):
    """A call whose result, if it has one, is not used."""

    call: Call


@dataclass(frozen=True, eq=False)
class Return(Statement):
    """A `return` statement."""

    value: Expression | None


@dataclass(frozen=True, eq=False)
class LeaveLoop(Statement):
    """A `break` or a `continue` statement."""

    keyword: str  # This is "break" or "continue".


@dataclass(frozen=True, eq=False)
class If(Statement):
    """An `if` statement. `otherwise` is its `else` block, which may be empty."""

    test: Expression
    body: Block
    otherwise: Block


@dataclass(frozen=True, eq=False)
class While(Statement):
    """A `while` loop."""

    test: Expression
    body: Block


@dataclass(frozen=True, eq=False)
class For(Statement):
    """A loop that counts up by one from `start`, while it is below `stop`.

    The body changes neither the counter nor `stop`.
    """

    counter: Local
    start: Expression
    stop: Expression
    body: Block


@dataclass(frozen=True)
class Effects:
    """The places that a piece of code may read and may write. The operator `|` joins two of these."""

    reads: frozenset[Place] = frozenset()
    writes: frozenset[Place] = frozenset()

    def __or__(self, other: "Effects") -> "Effects":
        return Effects(self.reads | other.reads, self.writes | other.writes)


@dataclass(eq=False)
class Function:
    """A translated function. A Python function gives one for each set of argument types that it is called with."""

    name: str
    module: str
    doc: str
    parameters: tuple[Local, ...]
    returns: Type | None
    body: Block = field(repr=False)
    effects: Effects


@dataclass(frozen=True)
class Program:
    """Some entries, and all that they need. In each tuple, an item comes after the items that it depends on."""

    constants: tuple[Constant, ...]
    structs: tuple[Struct, ...]
    functions: tuple[Function, ...]
    module_docs: dict[str, str]


Node: TypeAlias = Expression | Statement


def children(node: Node) -> list[Node]:
    """Return the expressions and statements that a node holds directly."""
    found = []
    for attribute in vars(node).values():
        parts = attribute if isinstance(attribute, tuple) else (attribute,)
        found += [part for part in parts if isinstance(part, Node)]
    return found


def walk(*nodes: Node) -> Iterator[Node]:
    """Yield these nodes and all that they hold, in the order of the source. A node comes before its children."""
    waiting = list(reversed(nodes))
    while waiting:
        node = waiting.pop()
        yield node
        waiting += reversed(children(node))
