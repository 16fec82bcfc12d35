"""The typed tree that a back end prints. Conversions, scopes and the order of effects are already explicit in it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any, TypeAlias


class Scalar(IntEnum):
    """Each widens to those after it."""

    BOOL = 1
    INT = 2
    FLOAT = 3


BOOL, INT, FLOAT = Scalar


@dataclass(frozen=True)
class Array:
    element: "Type"
    length: int


@dataclass(frozen=True)
class Member:
    name: str
    type: "Type"
    comment: str


@dataclass(frozen=True)
class Struct:
    """A record, which is shared by reference, or a named tuple, which is a value."""

    name: str
    members: tuple[Member, ...]
    is_record: bool
    comment: str
    is_fixed: bool = False  # its fields are the program's constants, so it is never passed


Type: TypeAlias = Scalar | Array | Struct
# A variable's name, then fields and indices. None is any index.
Place: TypeAlias = tuple[str | int | None, ...]
CONSTANTS = ""  # the root of every constant's place


def is_reference(kind: Type | None) -> bool:
    return isinstance(kind, Array) or (isinstance(kind, Struct) and kind.is_record)


@dataclass(frozen=True, eq=False)
class Expression:
    type: Any  # a `Type`, or None for a call that returns nothing


@dataclass(frozen=True, eq=False)
class Number(Expression):
    value: float


@dataclass(frozen=True, eq=False)
class Constant(Expression):
    name: str
    value: Any  # None for a field of the fixed record
    comment: str
    module: str


@dataclass(frozen=True, eq=False)
class Local(Expression):
    name: str
    place: Place  # its own name, unless it is another name for a part of something


@dataclass(frozen=True, eq=False)
class Field(Expression):
    base: Expression
    name: str


@dataclass(frozen=True, eq=False)
class Item(Expression):
    base: Expression
    index: Expression


@dataclass(frozen=True, eq=False)
class Operation(Expression):
    """All operands have one type, but for the test of `select`."""

    operator: str
    operands: tuple[Expression, ...]


@dataclass(frozen=True, eq=False)
class Call(Expression):
    function: "Function"
    arguments: tuple[Expression, ...]


@dataclass(frozen=True, eq=False)
class NewTuple(Expression):
    values: tuple[Expression, ...]
    is_named: bool  # in the source


@dataclass(frozen=True, eq=False)
class Statement:
    pass


Block: TypeAlias = tuple[Statement, ...]


@dataclass(frozen=True, eq=False)
class Comment(Statement):
    text: str  # none for a blank line


@dataclass(frozen=True, eq=False)
class Assign(Statement):
    target: Expression
    value: Expression
    operator: str = ""


@dataclass(frozen=True, eq=False)
class Declare(Statement):
    local: Local
    value: Expression | None
    is_final: bool


@dataclass(frozen=True, eq=False)
class Alias(Statement):
    local: Local
    target: Expression


@dataclass(frozen=True, eq=False)
class Scratch(Statement):
    """An array of zeros that lasts until its block ends."""

    local: Local


@dataclass(frozen=True, eq=False)
class Zero(Statement):
    target: Expression


@dataclass(frozen=True, eq=False)
class Evaluate(Statement):
    call: Call


@dataclass(frozen=True, eq=False)
class Return(Statement):
    value: Expression | None


@dataclass(frozen=True, eq=False)
class LeaveLoop(Statement):
    keyword: str  # break or continue


@dataclass(frozen=True, eq=False)
class If(Statement):
    test: Expression
    body: Block
    otherwise: Block


@dataclass(frozen=True, eq=False)
class While(Statement):
    test: Expression
    body: Block


@dataclass(frozen=True, eq=False)
class For(Statement):
    """The body changes neither the counter nor `stop`."""

    counter: Local
    start: Expression
    stop: Expression
    body: Block


@dataclass(frozen=True)
class Effects:
    reads: frozenset[Place] = frozenset()
    writes: frozenset[Place] = frozenset()

    def __or__(self, other: "Effects") -> "Effects":
        return Effects(self.reads | other.reads, self.writes | other.writes)


@dataclass(eq=False)
class Function:
    """There is one for each set of argument types with which it is called."""

    name: str
    module: str
    doc: str
    parameters: tuple[Local, ...]
    returns: Type | None
    body: Block = field(repr=False)
    effects: Effects


@dataclass(frozen=True)
class Program:
    """In each list, a thing follows those that it needs."""

    constants: tuple[Constant, ...]
    structs: tuple[Struct, ...]
    functions: tuple[Function, ...]
    module_docs: dict[str, str]


Node: TypeAlias = Expression | Statement


def children(node: Node) -> list[Node]:
    parts = (part for it in vars(node).values() for part in (it if isinstance(it, tuple) else (it,)))
    return [part for part in parts if isinstance(part, Node)]


def walk(*nodes: Node) -> Iterator[Node]:
    """Each node before its children, in the order of the source."""
    waiting = list(reversed(nodes))
    while waiting:
        yield (node := waiting.pop())
        waiting += reversed(children(node))
