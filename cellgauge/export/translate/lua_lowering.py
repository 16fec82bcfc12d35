"""One function's tree as the steps of `lua_layout`, with short callees inlined.

Lua keeps the name of every variable on the heap, so a function's variables share a few short names, like a stack.
"""

import math
import string
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

from cellgauge.export.translate import tree
from cellgauge.export.translate.effects import effects_of
from cellgauge.export.translate.lua_layout import PIECE, Branch, Group, Line, Loop, Step
from cellgauge.export.translate.lua_tables import Fixed, Tables, column_places, leaves
from cellgauge.export.translate.lua_values import (
    Value,
    call,
    cast,
    infix,
    item,
    logical,
    number,
    operation,
    select,
    table_of,
)
from cellgauge.export.translate.tree import BOOL, INT, Expression, Function, Local, Scalar, Struct

_LEAF_COST = 18  # of `zero` and `copy` in runtime.lua
_ZERO_COST, _COLUMN_COST = 2, 12  # of `zeros` for each item, and of `column`


class Callee(NamedTuple):
    name: str
    cost: float  # infinite if it may pause


class Surroundings(Protocol):
    tables: Tables

    def constant(self, it: tree.Constant) -> Value | Fixed: ...
    def key(self, struct: Struct, name: str) -> Value | str: ...
    def callee(self, function: Function) -> Callee | None:
        """None if it is to be inlined."""


@dataclass
class _Scope:
    """Of the function, or of one that is being inlined."""

    bound: dict[Local, Value | Fixed]
    result: Value | None = None  # the variable that takes an early return
    end: str = ""  # and the label to which it jumps
    loops: list[dict[str, str]] = field(default_factory=list)  # the labels of each one's break and continue


def is_passed(value: Expression) -> bool:
    return not getattr(value.type, "is_fixed", False)


def variable_name(index: int) -> str:
    return string.ascii_lowercase[index % 26] + (str(index // 26) if index >= 26 else "")


class Lowering:
    def __init__(self, function: Function, around: Surroundings) -> None:
        self._around, self._labels = around, 0
        self._live = self.variables = 0
        self._scope = _Scope({it: self._variable() for it in function.parameters if is_passed(it)})
        self.parameters = self._live
        self.steps: list[Step] = []
        self._statements(function.body)

    def _variable(self) -> Value:
        self._live += 1
        self.variables = max(self.variables, self._live)
        return Value(variable_name(self._live - 1), is_variable=True)

    def _label(self) -> str:
        self._labels += 1
        return f"L{self._labels}"

    def _store(self, target: Value, value: Value) -> None:
        if target.text != value.text:
            self.steps.append(Line(f"{target.text} = {value.text}", target.cost + value.moved + 1))

    def _kept(self, value: Value) -> Value:
        if value.is_simple:
            return value
        self._store(kept := self._variable(), value)
        return kept

    @contextmanager
    def _nested(self) -> Iterator[list[Step]]:
        outer, self.steps = self.steps, []
        yield self.steps
        self.steps = outer

    def _statements(self, block: tree.Block) -> bool:
        """Returns whether nothing after them is reached."""
        return any(self._statement(it) for it in block)

    def _block(self, block: tree.Block) -> tuple[list[Step], bool]:
        live = self._live
        with self._nested() as steps:
            has_ended = self._statements(block)
        self._live = live
        return steps, has_ended

    def _statement(self, statement: tree.Statement) -> bool:
        if isinstance(statement, tree.Declare | tree.Alias | tree.Scratch):
            self._declare(statement)
            return False
        live, has_ended = self._live, isinstance(statement, tree.Return | tree.LeaveLoop)
        match statement:
            case tree.Assign():
                self._assign(statement)
            case tree.Zero(target=target):
                self._zero(self._value(target), target.type)
            case tree.Evaluate():
                if not (value := self._value(statement.call)).is_simple:
                    self._store(self._variable(), value) if statement.call.type else self.steps.append(
                        Line(value.text, value.cost)
                    )
            case tree.Return():
                self._return(statement)
            case tree.LeaveLoop(keyword=keyword):
                labels = self._scope.loops[-1]
                labels[keyword] = labels[keyword] or self._label()
                self.steps.append(Line(f"goto {labels[keyword]}", 1))
            case tree.If():
                has_ended = self._if(statement)
            case tree.For() | tree.While():
                self._loop(statement)
        self._live = live
        return has_ended

    def _declare(self, statement: tree.Declare | tree.Alias | tree.Scratch) -> None:
        target = self._variable()
        live, value = self._live, target
        if isinstance(statement, tree.Scratch):
            length = statement.local.type.length
            value = call("zeros", [number(length, INT)], 8 + _ZERO_COST * length)
        elif given := statement.target if isinstance(statement, tree.Alias) else statement.value:
            found, is_final = self._of(given), getattr(statement, "is_final", True)
            if isinstance(found, Fixed) or (is_final and found.known is not None):
                self._scope.bound[statement.local] = self._steady(found)
                return
            value = found
        self._store(target, value)
        self._scope.bound[statement.local], self._live = target, live

    def _steady(self, found: Value | Fixed) -> Value | Fixed:
        """A row of a constant table keeps the index that it has now."""
        if isinstance(found, Fixed) and found.offset:
            self._store(offset := self._variable(), found.offset)
            return replace(found, offset=offset)
        return found

    def _assign(self, statement: tree.Assign) -> None:
        value, target, kind = self._value(statement.value), self._value(statement.target), statement.target.type
        if tree.is_reference(kind):
            copying = call("copy", [target, value], _LEAF_COST * leaves(kind))
            self.steps.append(Line(copying.text, copying.cost))
        else:
            self._store(target, infix(statement.operator, kind, target, value) if statement.operator else value)

    def _zero(self, target: Value, kind: tree.Type) -> None:
        if isinstance(kind, Scalar):
            self._store(target, number(0, kind))
        elif isinstance(kind, Struct) and _LEAF_COST * leaves(kind) > 2 * PIECE:
            target = self._kept(target)
            for it in kind.members:
                self._zero(item(target, self._around.key(kind, it.name)), it.type)
        else:
            zeroing = call("zero", [target], _LEAF_COST * leaves(kind))
            self.steps.append(Line(zeroing.text, zeroing.cost))

    def _return(self, statement: tree.Return) -> None:
        value, scope = self._value(statement.value) if statement.value else None, self._scope
        if not scope.end:
            self.steps.append(
                Line(f"do return {value.text} end", value.moved + 2) if value else Line("do return end", 1)
            )
            return
        if value and scope.result:
            self._store(scope.result, value)
        self.steps.append(Line(f"goto {scope.end}", 1))

    def _if(self, statement: tree.If) -> bool:
        if (test := self._value(statement.test)).known is not None:
            steps, has_ended = self._block(statement.body if test.known else statement.otherwise)
            self.steps += steps
            return has_ended
        (body, body_ends), (otherwise, other_ends) = self._block(statement.body), self._block(statement.otherwise)
        self.steps.append(Branch(test, body, otherwise))
        return body_ends and other_ends

    def _loop(self, statement: tree.For | tree.While) -> None:
        self._scope.loops.append(labels := {"break": "", "continue": ""})
        counter, first, last, turns, body = "", Value(""), Value(""), math.inf, statement.body
        if isinstance(statement, tree.For):
            first, stop = self._value(statement.start), self._value(statement.stop)
            last, least = self._kept(infix("-", INT, stop, number(1, INT))), 0 if first.is_natural else first.known
            turns = math.inf if stop.known is None or least is None else max(stop.known - least, 0)
            variable = replace(self._variable(), is_natural=least is not None and least >= 0)
            counter, self._scope.bound[statement.counter] = variable.text, variable
        else:
            body = (tree.If(tree.Operation(BOOL, "not", (statement.test,)), (tree.LeaveLoop("break"),), ()), *body)
        steps = self._block(body)[0] + [Line(f"::{labels['continue']}::", 0)] * bool(labels["continue"])
        self.steps += [Loop(counter, first, last, turns, steps, labels["break"])] * (turns > 0)
        self._scope.loops.pop()

    def _value(self, expression: Expression) -> Value:
        found = self._of(expression)
        return self._around.tables.whole(found) if isinstance(found, Fixed) else found

    def _of(self, it: Expression) -> Value | Fixed:
        match it:
            case tree.Number():
                return number(it.value, it.type)
            case tree.Constant():
                return self._around.constant(it)
            case Local():
                return self._scope.bound[it]
            case tree.Field():
                if isinstance(base := self._of(it.base), Fixed):
                    return self._around.tables.member(base, it.name, it.type)
                return item(base, self._around.key(it.base.type, it.name))
            case tree.Item():
                base, index = self._of(it.base), self._value(it.index)
                return self._around.tables.element(base, index) if isinstance(base, Fixed) else item(base, index)
            case tree.NewTuple():
                return table_of([self._value(part) for part in it.values])
            case tree.Call():
                return self._call(it)
            case tree.Operation(operator="and" | "or"):
                return self._logical(it.operator, self._value(it.operands[0]), it.operands[1:])
            case tree.Operation(operator="select", operands=(test, first, second)):
                return self._choice(self._value(test), lambda: self._value(first), lambda: self._value(second), it.type)
            case tree.Operation(operator="column", operands=(record, index)):
                place = self._around.tables.element(column_places(record.type), self._value(index))
                assert isinstance(place, Value)
                return call("column", [self._value(record), place], _COLUMN_COST)
            case tree.Operation(operator="cast", operands=(operand,)):
                return cast(self._value(operand), operand.type, it.type)
            case tree.Operation():
                return operation(it.operator, it.type, [self._value(part) for part in it.operands])
        raise TypeError(it)

    def _logical(self, name: str, left: Value, others: tuple[Expression, ...]) -> Value:
        decides = name == "or"
        for number_, other in enumerate(others):
            if left.known is not None:
                left = left if left.known == decides else self._value(other)
                continue
            with self._nested() as steps:
                right = self._value(other)
            if steps:
                self._store(result := self._variable(), left)
                steps.append(Line(f"{result.text} = {right.text}", right.moved + 1))
                self.steps.append(Branch(operation("not", BOOL, [result]) if decides else result, steps, []))
                left = result
            elif right.known == decides and not effects_of(*others[:number_]).writes and "(" not in left.text:
                left = right
            elif right.known != (not decides):
                left = logical(name, left, right)
        return left

    def _choice(self, test: Value, first: Callable[[], Value], second: Callable[[], Value], kind: tree.Type) -> Value:
        if test.known is not None:
            return first() if test.known else second()
        with self._nested() as body:
            if_true = first()
        with self._nested() as otherwise:
            if_false = second()
        if not (body or otherwise or kind == BOOL):
            return select(test, if_true, if_false)
        result = self._variable()
        for steps, value in ((body, if_true), (otherwise, if_false)):
            steps.append(Line(f"{result.text} = {value.text}", value.moved + 1))
        self.steps.append(Branch(test, body, otherwise))
        return result

    def _call(self, it: tree.Call) -> Value:
        pairs = [pair for pair in zip(it.function.parameters, it.arguments, strict=True) if is_passed(pair[0])]
        if not (callee := self._around.callee(it.function)):
            return self._inlined(it.function, {to: self._argument(it.function, to, given) for to, given in pairs})
        arguments = [self._value(given) for _, given in pairs]
        if callee.cost < math.inf:
            return call(callee.name, arguments, callee.cost)
        called, result = call(callee.name, [self._kept(it) for it in arguments]), self._variable()
        self.steps.append(Line(f"{result.text} = {called.text}", called.cost + 8, may_pause=True))
        return result

    def _argument(self, function: Function, parameter: Local, given: Expression) -> Value | Fixed:
        found = self._of(given)
        if isinstance(found, Fixed) or (found.is_simple and (parameter.name,) not in function.effects.writes):
            return self._steady(found)
        self._store(copied := self._variable(), found)
        return copied

    def _inlined(self, function: Function, bound: dict[Local, Value | Fixed]) -> Value:
        """Its variables last until the end of the caller's statement, whose expression may still name them."""
        *body, last = function.body or (tree.Comment(""),)
        outer, self._scope = self._scope, _Scope(bound, end=self._label())
        if returns_early := any(isinstance(it, tree.Return) for it in tree.walk(*body, *tree.children(last))):
            self._scope.result = self._variable()
        value, jump = self._scope.result or number(0, INT), Line(f"goto {self._scope.end}", 1)
        with self._nested() as steps:
            self.steps.append(Line(f"-- {function.name}", 0))
            if returns_early or not isinstance(last, tree.Return):
                self._statements(function.body)
            elif not self._statements(tuple(body)) and last.value:
                value = self._value(last.value)
        self._scope = outer
        steps = steps[: -1 if steps[-1] == jump else None] + [Line(f"::{jump.text[5:]}::", 0)] * returns_early
        self.steps += [Group(steps)] * (len(steps) > 1)
        return value
