"""Turns a function's statements into simple ones, each with a single target."""

import ast
from collections.abc import Generator, Iterator, Sequence
from itertools import combinations, count

from cellgauge._portable import local_array, local_array_like, set_zero
from cellgauge.export.translate import tree
from cellgauge.export.translate.effects import conflict, effects_of, finding, known_index, place_of, storing
from cellgauge.export.translate.expressions import ARITHMETIC, Expressions, describe
from cellgauge.export.translate.scopes import declared
from cellgauge.export.translate.tree import BOOL, FLOAT, INT, Block, Expression, Local, Statement, Struct, Type

MOST_SCRATCH = 256  # floats in one local array: a small device's whole stack is a few times that


def _ends(block: Block) -> bool:
    """Whether nothing after it is reached."""
    last = block[-1] if block else None
    if isinstance(last, tree.If):
        return _ends(last.body) and _ends(last.otherwise)
    return isinstance(last, tree.Return | tree.LeaveLoop)


class Statements:
    """Of one function.

    A number or a tuple is a variable of the whole function. A loop's counter, a local array, and another name for a
    record or an array are bound once, and last until their block ends.
    """

    def __init__(self, expressions: Expressions, parameters: Sequence[Local], returns: Type | None) -> None:
        self._expressions, self._returns, self._refuse = expressions, returns, expressions.refuse
        self._variables = {it.name: it for it in parameters if not tree.is_reference(it.type)}
        self._bound = {it.name for it in parameters if tree.is_reference(it.type)}
        self._undeclared: list[Local] = []
        expressions.visible = {it.name: it for it in parameters}

    def body(self, function: ast.FunctionDef) -> Block:
        block = self._block(function.body[ast.get_docstring(function) is not None :])
        if self._returns and not _ends(block):
            self._refuse(function, f"{function.name} may end without returning a value.")
        for local in self._undeclared:
            block = declared(block, local)
        return block

    def _block(self, nodes: Sequence[ast.stmt]) -> Block:
        source, block = self._expressions.source, list[Statement]()
        for node in nodes:
            if _ends(tuple(block)):
                self._refuse(node, "this is never reached.")
            if block and source.follows_blank(node.lineno):
                block.append(tree.Comment(""))
            header = node.iter if isinstance(node, ast.For) else getattr(node, "test", node)
            if text := source.comment(node.lineno, header.end_lineno or node.lineno):
                block.append(tree.Comment(text))
            block += self._statement(node)
        return tuple(block)

    def _inner(self, nodes: Sequence[ast.stmt], *bound: Local) -> tuple[Block, dict[str, Local]]:
        """Also gives the variables that are sure to be assigned after it."""
        outer = self._expressions.visible
        self._expressions.visible = outer | {it.name: it for it in bound}
        block, after, self._expressions.visible = self._block(nodes), self._expressions.visible, outer
        return block, {name: it for name, it in after.items() if name in self._variables}

    def _statement(self, node: ast.stmt) -> Iterator[Statement]:
        expressions = self._expressions
        match node:
            case ast.Assign(targets=[ast.Tuple(elts=targets)], value=ast.Tuple(elts=values)):
                if len(targets) != len(values):
                    self._refuse(node, "the two sides differ in length.")
                yield from self._parallel(targets, values)
            case ast.Assign(targets=[ast.Tuple(elts=targets)]):
                yield from self._unpacking(node, targets)
            case ast.Assign(targets=[target]):
                yield from self._parallel([target], [node.value])
            case ast.Assign():
                if not isinstance(value := expressions.of(node.value), tree.Number | tree.Constant):
                    value = yield from self._kept(node, value, "shared")
                yield from (self._assignment(target, value) for target in node.targets)
            case ast.AugAssign() if type(node.op) in ARITHMETIC:
                yield self._update(node)
            case ast.Expr(value=ast.Call(args=[record]) as call) if expressions.global_object(call.func) is set_zero:
                if not (isinstance((zeroed := self._writable(record)).type, Struct) and zeroed.type.is_record):
                    self._refuse(node, f"this needs a record, not {describe(zeroed.type)}.")
                yield tree.Zero(zeroed)
            case ast.Expr(value=ast.Call()) if isinstance(called := expressions.of(node.value), tree.Call):
                yield tree.Evaluate(called)
            case ast.Return():
                if bool(node.value) != bool(self._returns):
                    self._refuse(node, f"the function returns {describe(self._returns)}.")
                yield tree.Return(
                    expressions.typed(node.value, self._returns) if node.value and self._returns else None
                )
            case ast.If():
                yield self._branch(node)
            case ast.While(orelse=[]):
                yield tree.While(expressions.typed(node.test, BOOL), self._inner(node.body)[0])
            case ast.For(target=ast.Name(id=name), iter=ast.Call(args=[_] | [_, _], keywords=[]) as call, orelse=[]):
                if expressions.global_object(call.func) is not range:
                    expressions.unsupported(node)
                yield from self._loop(node, name, call.args)
            case ast.Break() | ast.Continue():
                yield tree.LeaveLoop(ast.unparse(node))
            case _:
                expressions.unsupported(node)

    def _branch(self, node: ast.If) -> Statement:
        test, branches = self._expressions.typed(node.test, BOOL), (self._inner(node.body), self._inner(node.orelse))
        if going_on := [after for block, after in branches if not _ends(block)]:
            self._expressions.visible |= {name: it for name, it in going_on[0].items() if name in going_on[-1]}
        return tree.If(test, branches[0][0], branches[1][0])

    def _loop(self, node: ast.For, name: str, limits: Sequence[ast.expr]) -> Iterator[Statement]:
        start, stop = [tree.Number(INT, 0), *(self._expressions.typed(it, INT) for it in limits)][-2:]
        if effects_of(start, stop).writes:
            self._refuse(node, "a range may change nothing.")
        counter = self._bind(node, Local(INT, name, (name,)))
        body = self._inner(node.body, counter)[0]
        if conflict(effects_of(stop), effects_of(*body)) or any(isinstance(it, tree.Call) for it in tree.walk(stop)):
            stop = yield from self._kept(node, stop, "stop")
        yield tree.For(counter, start, stop, body)

    def _bind(self, node: ast.AST, local: Local) -> Local:
        if local.name in self._expressions.visible or local.name in self._variables:
            self._refuse(node, f"{local.name} already means something else.")
        self._bound.add(local.name)
        return local

    def _kept(self, node: ast.AST, value: Expression, stem: str) -> Generator[Statement, None, Expression]:
        """In a variable of its own."""
        if value.type is None or tree.is_reference(value.type):
            self._refuse(node, f"this needs a number or a named tuple, not {describe(value.type)}.")
        taken = self._expressions.local_names | {it.name for it in self._undeclared}
        names = (f"{stem}_{n}" if n > 1 else stem for n in count(1))
        name = next(it for it in names if it not in taken)
        self._undeclared.append(local := Local(value.type, name, (name,)))
        yield tree.Assign(local, value)
        return local

    def _parallel(self, targets: Sequence[ast.expr], nodes: Sequence[ast.expr]) -> Iterator[Statement]:
        """Python works out every value before it stores any."""
        pairs = []
        for target, node in zip(targets, nodes, strict=True):
            pairs.append((target, self._scratch(target, node) or self._expressions.of(node)))
        values = [value for _, value in pairs]
        stores = [self._assignment(target, value) for target, value in pairs]
        needs = [finding(it) if tree.is_reference(it.type) else effects_of(it) for it in values]
        done = [storing(it.target) if isinstance(it, tree.Assign) else tree.Effects() for it in stores]
        copies = [it for it in stores if isinstance(it, tree.Assign) and tree.is_reference(it.target.type)]
        if copies and len(stores) > 1:
            self._refuse(nodes[0], "copy a record in a statement of its own.")
        if not any(conflict(done[first], needs[later]) for first, later in combinations(range(len(stores)), 2)):
            yield from stores
            return
        waiting = []
        for store in stores:
            if isinstance(store, tree.Assign):
                waiting.append(tree.Assign(store.target, (yield from self._kept(nodes[0], store.value, "value"))))
            else:
                yield store
        yield from waiting

    def _unpacking(self, node: ast.Assign, targets: Sequence[ast.expr]) -> Iterator[Statement]:
        kind = (value := self._expressions.of(node.value)).type
        if not isinstance(kind, Struct) or kind.is_record or len(kind.members) != len(targets):
            self._refuse(node, f"this needs a named tuple of {len(targets)} fields.")
        if not isinstance(value, Local):
            value = yield from self._kept(node, value, kind.name)
        for target, member in zip(targets, kind.members, strict=True):
            yield self._assignment(target, tree.Field(member.type, value, member.name))

    def _scratch(self, target: ast.expr, node: ast.expr) -> Local | None:
        maker = self._expressions.global_object(node.func) if isinstance(node, ast.Call) else None
        if not (isinstance(node, ast.Call) and maker in (local_array, local_array_like)):
            return None
        if not isinstance(target, ast.Name) or len(node.args) != 1 or node.keywords:
            self._expressions.unsupported(node)
        given, length = self._expressions.of(node.args[0]), None
        if maker is local_array and given.type == INT:
            length = known_index(given)
        elif maker is local_array_like and isinstance(given.type, tree.Array) and not finding(given).writes:
            length = given.type.length
        if not length or not 0 < length <= MOST_SCRATCH:
            self._refuse(node, f"a local array has a constant length, from 1 to {MOST_SCRATCH}.")
        return Local(tree.Array(FLOAT, length), "", (target.id,))

    def _assignment(self, target: ast.expr, value: Expression) -> Statement:
        expressions = self._expressions
        if not isinstance(target, ast.Name):
            place = self._writable(target)
            if isinstance(place.type, tree.Array):
                self._refuse(target, "copy an array item by item.")
            expressions.check_order(target, [finding(place), effects_of(value)])
            return tree.Assign(place, expressions.converted(target, value, place.type))
        name = target.id
        if tree.is_reference(value.type):
            if getattr(value.type, "is_fixed", False):
                self._refuse(target, "the fixed record takes no other name.")
            local = expressions.visible[name] = self._bind(target, Local(value.type, name, place_of(value) or ()))
            return tree.Scratch(local) if isinstance(value, Local) and not value.name else tree.Alias(local, value)
        if name in self._bound:
            self._refuse(target, f"{name} already means something else.")
        if name not in self._variables:
            self._variables[name] = Local(value.type, name, (name,))
            self._undeclared.append(self._variables[name])
        local = expressions.visible[name] = self._variables[name]
        if value.type is None or value.type != local.type:
            self._refuse(target, f"{name} is {describe(local.type)}, and cannot become {describe(value.type)}.")
        return tree.Assign(local, value)

    def _writable(self, node: ast.expr) -> Expression:
        if not isinstance(node, ast.Name | ast.Attribute | ast.Subscript):
            self._expressions.unsupported(node)
        place = place_of(target := self._expressions.of(node))
        is_in_tuple = isinstance(target, tree.Field) and not target.base.type.is_record
        if not place or place[0] == tree.CONSTANTS or is_in_tuple or getattr(target.type, "is_fixed", False):
            self._refuse(node, f"`{ast.unparse(node)}` cannot be changed.")
        return target

    def _update(self, node: ast.AugAssign) -> Statement:
        target, operator = self._writable(node.target), ARITHMETIC[type(node.op)]
        if isinstance(target, Local) and target.name in self._bound:
            self._refuse(node, f"{target.name} cannot be changed.")
        result = self._expressions.arithmetic(node, operator, target, self._expressions.of(node.value))
        if result.type != target.type:
            self._refuse(node, f"this is {describe(target.type)}, and cannot become {describe(result.type)}.")
        if finding(target).writes:
            self._refuse(node, "an index that is used twice may change nothing.")
        return (
            tree.Assign(target, result)
            if operator in ("//", "%")
            else tree.Assign(target, result.operands[1], operator)
        )
