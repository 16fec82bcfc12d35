"""What a piece of a program reads and writes. Nothing here rests on a hint in the source."""

from collections.abc import Iterable
from functools import reduce
from operator import or_

from cellgauge.export.translate import tree
from cellgauge.export.translate.tree import Effects, Expression, Node, Place


def known_index(index: Expression) -> int | None:
    return int(index.value) if isinstance(index, tree.Number | tree.Constant) and index.value is not None else None


def place_of(expression: Expression) -> Place | None:
    """None for a value that is stored nowhere."""
    match expression:
        case tree.Local():
            return expression.place
        case tree.Constant():
            return (tree.CONSTANTS, expression.name)
        case tree.Field() if base := place_of(expression.base):
            return (*base, expression.name)
        case tree.Item() if base := place_of(expression.base):
            return (*base, known_index(expression.index))
    return None


def overlap(some: Iterable[Place], others: Iterable[Place]) -> bool:
    others = list(others)
    return any(all(a == b or None in (a, b) for a, b in zip(x, y, strict=False)) for x in some for y in others)


def conflict(first: Effects, second: Effects) -> bool:
    """Whether their order matters."""
    return overlap(first.writes, second.reads | second.writes) or overlap(second.writes, first.reads)


def finding(expression: Expression) -> Effects:
    """Of working out where a place is, without touching it."""
    if isinstance(expression, tree.Item):
        return finding(expression.base) | effects_of(expression.index)
    if isinstance(expression, tree.Field):
        return finding(expression.base)
    return Effects() if place_of(expression) else effects_of(expression)


def storing(target: Expression) -> Effects:
    return finding(target) | Effects(writes=frozenset(filter(None, [place_of(target)])))


def effects_through(call: tree.Call) -> list[Effects]:
    """For each argument, what the function does to it, in the caller's places."""
    found = []
    for parameter, argument in zip(call.function.parameters, call.arguments, strict=True):
        base = place_of(argument) if tree.is_reference(parameter.type) else None
        reads, writes = (
            frozenset((*base, *place[1:]) for place in places if base and place[0] == parameter.name)
            for places in (call.function.effects.reads, call.function.effects.writes)
        )
        found.append(Effects(reads, writes))
    return found


def passing(argument: Expression) -> Effects:
    return finding(argument) if tree.is_reference(argument.type) else effects_of(argument)


def effects_of(*nodes: Node) -> Effects:
    return reduce(or_, map(_effects_of, nodes), Effects())


def _effects_of(node: Node) -> Effects:
    match node:
        case tree.Call():
            return reduce(or_, [*map(passing, node.arguments), *effects_through(node)], Effects())
        case tree.Assign():
            return storing(node.target) | effects_of(node.value, *([node.target] if node.operator else []))
        case tree.Zero():
            return storing(node.target)
        case tree.Alias():
            return finding(node.target)
        case tree.Scratch():
            return Effects()
        case Expression() if place := place_of(node):
            return finding(node) | Effects(reads=frozenset([place]))
    return effects_of(*tree.children(node))
