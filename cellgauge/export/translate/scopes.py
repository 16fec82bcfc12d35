"""Declares each number and tuple in the smallest block that holds all its uses. Python's scope is the function."""

from dataclasses import replace

from cellgauge.export.translate import tree
from cellgauge.export.translate.tree import Block, Local, Node, Statement


def _mentions(local: Local, *nodes: Node) -> bool:
    return any(node is local for node in tree.walk(*nodes))


def _declared_within(statement: Statement, local: Local) -> Statement | None:
    """None if the statement needs the variable outside its blocks."""
    if isinstance(statement, tree.If) and not _mentions(local, statement.test):
        return replace(statement, body=declared(statement.body, local), otherwise=declared(statement.otherwise, local))
    if isinstance(statement, tree.For | tree.While):
        header = (node for node in tree.children(statement) if isinstance(node, tree.Expression))
        return None if _mentions(local, *header) else replace(statement, body=declared(statement.body, local))
    return None


def declared(block: Block, local: Local) -> Block:
    """The variable is assigned before each use, so no value passes from one turn of a loop into a narrower scope."""
    users = [k for k, statement in enumerate(block) if _mentions(local, statement)]
    if not users:
        return block
    before, first, after = block[: users[0]], block[users[0]], block[users[0] + 1 :]
    if len(users) == 1 and (inner := _declared_within(first, local)):
        return (*before, inner, *after)
    if isinstance(first, tree.Assign) and first.target is local:
        is_final = not any(isinstance(node, tree.Assign) and node.target is local for node in tree.walk(*after))
        return (*before, tree.Declare(local, first.value, is_final), *after)
    return (*before, tree.Declare(local, None, False), first, *after)
