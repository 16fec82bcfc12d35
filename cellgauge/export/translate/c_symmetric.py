"""Checks that a function keeps a symmetric matrix symmetric, so that C may store only its lower triangle.

That halves the RAM of a filter's covariance, and the work of each update. Python and Lua store the whole matrix.
"""

from dataclasses import fields
from typing import Any

from cellgauge.export.translate import tree
from cellgauge.export.translate.source import TranslationError


def is_symmetric(kind: Any) -> bool:
    """Return whether a type is that of a symmetric matrix."""
    return isinstance(kind, tree.Array) and kind.is_symmetric


def triangle_size(length: int) -> int:
    """Return how many numbers are stored of a symmetric matrix with this many rows."""
    return length * (length + 1) // 2


def element_parts(value: tree.Expression) -> tuple[tree.Expression, tree.Expression, tree.Expression] | None:
    """Return the matrix, the row and the column if this is an element of a symmetric matrix, or else None."""
    if isinstance(value, tree.Item) and isinstance(value.base, tree.Item) and is_symmetric(value.base.base.type):
        return value.base.base, value.base.index, value.index
    return None


def _is_same(first: Any, second: Any) -> bool:
    """Return whether two expressions, or two tuples of them, are written alike."""
    if type(first) is not type(second):
        return False
    if isinstance(first, tuple):
        return len(first) == len(second) and all(map(_is_same, first, second))
    if isinstance(first, tree.Expression):
        return all(_is_same(getattr(first, field.name), getattr(second, field.name)) for field in fields(first))
    return first is second or bool(first == second)


def _is_mirror(store: tree.Assign, following: tree.Statement | None) -> bool:
    """Return whether the statement that follows a store puts the same value on the diagonal's other side."""
    parts = element_parts(store.target)
    if not (parts and isinstance(following, tree.Assign)) or store.operator or following.operator:
        return False
    matrix, row, column = parts
    is_settled = isinstance(store.value, tree.Number | tree.Constant | tree.Local)
    return is_settled and _is_same(
        (element_parts(following.target), following.value), ((matrix, column, row), store.value)
    )


def without_mirrors(block: tree.Block, function: tree.Function) -> list[tree.Statement]:
    """Return a block without the second store of each `p[j, k] = p[k, j] = value`. Refuse a store that has none."""
    kept = []
    statements = iter(block)
    for statement in statements:
        kept.append(statement)
        if isinstance(statement, tree.Assign) and (parts := element_parts(statement.target)):
            is_diagonal = _is_same(parts[1], parts[2])
            if not (is_diagonal or _is_mirror(statement, next(statements, None))):
                raise TranslationError(
                    f"{function.module}'s {function.name} must write a symmetric matrix as p[j, k] = p[k, j] = value."
                )
    return kept
