"""Lowers a function's typed tree to operations of the register machine.

A function is inlined if it is short, or if it is called from only one place. Any other function becomes a routine.
"""

from collections import Counter
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.lib.recfunctions import structured_to_unstructured

from cellgauge.export.translate import tree
from cellgauge.export.translate.emitter import COMPARISONS, Emitter, Location, offset_of, size_of
from cellgauge.export.translate.operations import (
    Code,
    InTable,
    Known,
    Label,
    LuaLoop,
    Operation,
    Routine,
    Scalar,
    Slot,
    Step,
)
from cellgauge.export.translate.tree import FLOAT, Expression, Function, Local, Program
from cellgauge.export.translate.types import on_device

_SHORT_NODES = 14  # A function with no more nodes than this takes less room than a call of it.
# Lua source takes more heap than operations do. So a loop is written in Lua only if it runs at least this many
# operations, counting its repeats in the loops around it.
_LEAST_LUA_LOOP_OPERATIONS = 100
_MOST_LUA_LOOP_OPERATIONS = 900  # A loop in Lua cannot pause, so one run of it must fit into one call of the script.
_INTERPRETER_ONLY = (Code.CALL, Code.NEXT, Code.COPY, Code.LOOP, Code.RETURN)  # A loop in Lua cannot hold these.

# An expression is lowered to a number, or to the location of its result.
Lowered = Scalar | Location


@dataclass
class _Scope:
    """What the names, `return`, `break` and `continue` mean in the routine's own function, or in an inlined one."""

    bound: dict[Local, Lowered]
    result: Location | None  # A `return` stores its value here,
    end: Label  # and then jumps here.
    loops: list[dict[str, Label]] = field(default_factory=list)  # Each open loop has a label for each keyword.


def _passed_arguments(call: tree.Call) -> list[tuple[Local, Expression]]:
    """Return each parameter of a call with its argument. Fixed records are left out, since they are not passed."""
    pairs = zip(call.function.parameters, call.arguments, strict=True)
    return [(parameter, argument) for parameter, argument in pairs if not getattr(parameter.type, "is_fixed", False)]


def _suits_lua(body: list[Step], iterations: int, repeats: int) -> bool:
    """Return whether a loop can be written in Lua, and is worth it. The loops around it run it `repeats` times."""
    operations = [step for step in body if isinstance(step, Operation)]
    for operation in operations:
        jumps_out = isinstance(operation.a, Label) and operation.a not in body
        if jumps_out or operation.code in _INTERPRETER_ONLY:
            return False
    return _LEAST_LUA_LOOP_OPERATIONS / repeats <= iterations * len(operations) <= _MOST_LUA_LOOP_OPERATIONS


class Routines:
    """The routines of one program, each of which is lowered when it is first needed.

    `fixed` has the value of each field of the fixed records. No loop is written in Lua within a call of one of the
    functions that `seldom` names.
    """

    def __init__(self, program: Program, fixed: Mapping[str, Any], seldom: Collection[str] = ()) -> None:
        self._fixed = fixed
        self.seldom = seldom
        self.open_seldom_calls = 0
        self._lowered: dict[Any, Routine] = {}
        nodes = (node for function in program.functions for node in tree.walk(*function.body))
        self._call_counts = Counter(node.function for node in nodes if isinstance(node, tree.Call))

    def is_inlined(self, function: Function) -> bool:
        """Return whether the function's body takes the place of each call of it."""
        nodes = [node for node in tree.walk(*function.body) if not isinstance(node, tree.Comment)]
        return self._call_counts[function] == 1 or len(nodes) <= _SHORT_NODES

    def constant(self, constant: tree.Constant) -> Location:
        """Return the location of a constant, as the start of a table that holds its numbers."""
        is_fixed_field = not constant.module
        content = np.asarray(on_device(self._fixed[constant.name], constant.type) if is_fixed_field else constant.value)
        values = structured_to_unstructured(content[None], float) if content.dtype.names else content.astype(float)
        return Location(InTable(tuple(values.ravel().tolist())))

    def routine_for(self, function: Function, references: Mapping[Local, Location]) -> Routine:
        """Return the routine that runs a function on the records and arrays at these locations.

        The machine has no pointers, so the base of each location is built into the routine. If a location has an
        offset, that offset becomes a parameter.
        """
        key = function, *((location.base, bool(location.offset)) for location in references.values())
        if key not in self._lowered:
            self._lowered[key] = Routine()
            _Lowering(self, self._lowered[key]).function(function, references)
        return self._lowered[key]


class _Lowering:
    """The lowering of one routine, together with the functions that are inlined into it."""

    def __init__(self, routines: Routines, routine: Routine) -> None:
        self._routines = routines
        self._routine = routine
        self._out = Emitter(routine)
        self._scope = _Scope({}, None, Label())
        self._repeats = 1  # The open loops run the present statement this many times, as far as that is known.
        self._non_negative_counters: set[Slot] = set()  # These belong to the open loops.

    def function(self, function: Function, references: Mapping[Local, Location]) -> None:
        """Allocate the routine's parameters and its result, and emit its body."""
        routine = self._routine
        out = self._out
        for parameter in function.parameters:
            if not tree.is_reference(parameter.type):
                slot = out.allocate(size_of(parameter.type))
                routine.parameters.append(slot)
                self._scope.bound[parameter] = Location(slot)
            elif location := references.get(parameter):
                if location.offset:
                    offset = out.allocate()
                    routine.parameters.append(offset)
                    location = replace(location, offset=offset)
                self._scope.bound[parameter] = location
        if function.returns:
            routine.result = out.allocate(size_of(function.returns))
            self._scope.result = Location(routine.result)
        out.mark(routine.start)
        self._block(function.body)
        out.mark(self._scope.end)
        out.emit(Code.RETURN, b=Slot(routine.frame, 0))

    def _block(self, block: tree.Block) -> None:
        """Emit a block, and then free its variables."""
        with self._out.scope():
            self._statements(block)

    def _statements(self, block: tree.Block) -> None:
        """Emit some statements. The variables that they declare stay allocated."""
        for statement in block:
            if isinstance(statement, tree.Declare | tree.Alias | tree.Scratch):
                self._scope.bound[statement.local] = self._declared(statement)
            else:
                with self._out.scope():
                    self._statement(statement)

    def _declared(self, statement: tree.Declare | tree.Alias | tree.Scratch) -> Lowered:
        """Emit a declaration, and return what its name stands for. A known, final number needs no slot."""
        if isinstance(statement, tree.Alias):
            return self._pinned(self._location(statement.target))
        size = size_of(statement.local.type)
        location = Location(self._out.allocate(size))
        with self._out.scope():
            if isinstance(statement, tree.Scratch):
                self._out.zero(location, size)
            elif statement.value:
                value = self._expression(statement.value)
                if isinstance(value, Known) and statement.is_final:
                    return value
                self._put(location, value, size)
        return location

    def _pinned(self, location: Location) -> Location:
        """Return the location with its own copy of its offset, so that it stays put if the index variable changes."""
        # A loop's counter needs no copy, because the loop's body cannot change it.
        if not location.offset or location.offset in self._non_negative_counters:
            return location
        offset = self._out.allocate()
        self._out.write(Location(offset), location.offset)
        return replace(location, offset=offset)

    def _put(self, target: Location, value: Lowered, size: int) -> None:
        """Store a number at the target, or copy `size` numbers to it from another location."""
        if isinstance(value, Location):
            self._out.copy(target, value, size)
        else:
            self._out.write(target, value)

    def _statement(self, statement: tree.Statement) -> None:
        """Emit any statement that is not a declaration. A comment emits nothing."""
        out = self._out
        match statement:
            case tree.Assign():
                target = self._location(statement.target)
                value = self._expression(statement.value)
                if statement.operator and not isinstance(value, Location):
                    value = out.binary(statement.operator, out.read(target), value)
                self._put(target, value, size_of(statement.target.type))
            case tree.Zero():
                out.zero(self._location(statement.target), size_of(statement.target.type))
            case tree.Evaluate():
                self._call(statement.call)
            case tree.Return():
                if statement.value and self._scope.result:
                    self._put(self._scope.result, self._expression(statement.value), size_of(statement.value.type))
                out.emit(Code.JUMP, self._scope.end)
            case tree.LeaveLoop():
                out.emit(Code.JUMP, self._scope.loops[-1][statement.keyword])
            case tree.If():
                self._if(statement)
            case tree.For() | tree.While():
                labels = {"break": Label(), "continue": Label()}
                self._scope.loops.append(labels)
                if isinstance(statement, tree.For):
                    self._for(statement, labels)
                else:
                    self._while(statement, labels)
                self._scope.loops.pop()
                out.mark(labels["break"])

    def _if(self, branch: tree.If) -> None:
        """Emit an `if`. If its test is known at export, emit only the block that runs."""
        otherwise = Label()
        end = Label()
        truth = self._test(branch.test, False, otherwise)
        if truth is not None:
            self._block(branch.body if truth else branch.otherwise)
            return
        self._block(branch.body)
        self._out.emit(Code.JUMP, end)
        self._out.mark(otherwise)
        self._block(branch.otherwise)
        self._out.mark(end)

    def _while(self, loop: tree.While, labels: dict[str, Label]) -> None:
        """Emit a `while` loop, unless its test is known to be false."""
        self._out.mark(labels["continue"])
        if self._test(loop.test, False, labels["break"]) is not False:
            self._block(loop.body)
            self._out.emit(Code.JUMP, labels["continue"])

    def _for(self, loop: tree.For, labels: dict[str, Label]) -> None:
        """Emit a `for` loop. If it is worth running as Lua, replace its operations with a single `LOOP`."""
        out = self._out
        steps = self._routine.steps
        start = self._scalar(loop.start)
        stop = out.shared(self._scalar(loop.stop))
        least_start = self._lower_bound(start)
        iterations = 0  # This is an upper bound, or 0 if none is known.
        if isinstance(stop, Known) and least_start is not None:
            iterations = int(stop.value - least_start)
        if out.compare("<", start, stop, False, labels["break"]) is False:
            return

        loop_begins = len(steps)
        counter = out.allocate()
        top = Label()
        out.emit(Code.MOVE, counter, start)
        out.mark(top)
        body_begins = len(steps)

        outer_repeats = self._repeats
        self._repeats *= max(iterations, 1)
        self._scope.bound[loop.counter] = Location(counter)
        if least_start is not None and least_start >= 0:
            self._non_negative_counters.add(counter)
        self._block(loop.body)
        out.mark(labels["continue"])
        self._repeats = outer_repeats
        self._non_negative_counters.discard(counter)

        body = steps[body_begins:]
        if not self._routines.open_seldom_calls and _suits_lua(body, iterations, outer_repeats):
            del steps[loop_begins:]
            out.emit(Code.LOOP, b=LuaLoop(counter, start, stop, iterations, body))
        else:
            out.emit(Code.NEXT, top, counter, stop)

    def _lower_bound(self, value: Scalar) -> float | None:
        """Return a number that the value is never below, or None if none is known."""
        if isinstance(value, Known):
            return value.value
        return 0 if value in self._non_negative_counters else None

    def _test(self, test: Expression, jump_if: bool, label: Label) -> bool | None:
        """Emit a jump to `label` that is taken if the test's truth equals `jump_if`, and return None.

        If the truth is known at export, emit no jump and return that truth.
        """
        match test:
            case tree.Operation(operator="not", operands=(operand,)):
                truth = self._test(operand, not jump_if, label)
                return None if truth is None else not truth
            case tree.Operation(operator="and" | "or"):
                return self._short_circuit(test.operands, test.operator == "or", jump_if, label)
            case tree.Operation(operator=name, operands=(left, right)) if name in COMPARISONS:
                return self._out.compare(name, self._scalar(left), self._scalar(right), jump_if, label)
        return self._out.compare("!=", self._scalar(test), Known(0), jump_if, label)

    def _short_circuit(self, parts: tuple[Expression, ...], decisive: bool, jump_if: bool, label: Label) -> bool | None:
        """Do what `_test` does, for parts that are joined by `or` (`decisive` is True) or by `and` (it is False).

        The first part whose truth equals `decisive` decides the whole test, and the later parts are skipped.
        """
        after_test = Label()
        has_jumped = False
        truth = None
        for number, part in enumerate(parts, 1):
            if number == len(parts) or jump_if == decisive:
                truth = self._test(part, jump_if, label)
            else:
                truth = self._test(part, decisive, after_test)
            has_jumped |= truth is None
            if truth == decisive:
                break
        if not has_jumped:
            return truth
        if truth == jump_if:  # The last part that was tested is known, so it has emitted no jump of its own.
            self._out.emit(Code.JUMP, label)
        self._out.mark(after_test)
        return None

    def _scalar(self, expression: Expression) -> Scalar:
        """Emit an expression whose result is a number, and return that number."""
        value = self._expression(expression)
        assert not isinstance(value, Location)
        return value

    def _location(self, expression: Expression) -> Location:
        """Return the location of an expression's result. A known number is treated as a table of one."""
        found: Lowered
        match expression:
            case tree.Constant():
                return self._routines.constant(expression)
            case tree.Field():
                return self._location(expression.base) + offset_of(expression.base.type, expression.name)
            case tree.Item():
                return self._out.item(
                    self._location(expression.base), self._scalar(expression.index), size_of(expression.type)
                )
        found = self._scope.bound[expression] if isinstance(expression, Local) else self._expression(expression)
        if isinstance(found, Location):
            return found
        return Location(found if isinstance(found, Slot) else InTable((found.value,)))

    def _expression(self, expression: Expression) -> Lowered:
        """Emit an expression. Return its result if that is a number, or else the location of its result."""
        match expression:
            case tree.Number():
                return Known(float(expression.value))
            case tree.NewTuple():
                location = Location(self._out.allocate(size_of(expression.type)))
                for member, value in zip(expression.type.members, expression.values, strict=True):
                    with self._out.scope():
                        self._put(
                            location + offset_of(expression.type, member.name),
                            self._expression(value),
                            size_of(member.type),
                        )
                return location
            case tree.Call():
                return self._call(expression)
            case tree.Operation():
                return self._operation(expression)
        location = self._location(expression)
        return self._out.read(location) if isinstance(expression.type, tree.Scalar) else location

    def _operation(self, operation: tree.Operation) -> Lowered:
        """Emit an operator or a built-in function, and return its result."""
        out = self._out
        name = operation.operator
        operands = operation.operands
        if name == "select":
            return self._choice(*operands)
        if name in ("not", "and", "or", *COMPARISONS):  # The machine's tests can only jump, so a jump picks 1 or 0.
            return self._choice(operation, tree.Number(operation.type, 1), tree.Number(operation.type, 0))
        if name == "column":
            return out.read(out.item(self._location(operands[0]), self._scalar(operands[1]), 1))
        first, *others = map(self._scalar, operands)
        if name == "cast" and operands[0].type == FLOAT:
            return out.unary("truncate", first)
        if name in ("cast", "rounded"):  # Every register is a float already, and the interpreter regroups no sums.
            return first
        if name == "negate":
            return out.binary("*", first, Known(-1))
        if name == "square":
            return out.binary("*", first, first)
        return out.binary(name, first, *others) if others else out.unary(name, first)

    def _choice(self, test: Expression, first: Expression, second: Expression) -> Lowered:
        """Emit `first if test else second`, and return its result."""
        out = self._out
        otherwise = Label()
        end = Label()
        size = size_of(first.type)
        result = out.allocate(size)
        with out.scope():
            truth = self._test(test, False, otherwise)
        if truth is not None:
            return self._expression(first if truth else second)
        for value, following in ((first, otherwise), (second, end)):
            with out.scope():
                self._put(Location(result), self._expression(value), size)
            out.emit(Code.JUMP, end)
            out.mark(following)
        return result if isinstance(first.type, tree.Scalar) else Location(result)

    def _call(self, call: tree.Call) -> Lowered:
        """Emit a call, or the callee's body in its place, and return the result."""
        routines = self._routines
        is_seldom = call.function.name in routines.seldom
        routines.open_seldom_calls += is_seldom
        result = self._inlined(call) if routines.is_inlined(call.function) else self._routine_call(call)
        routines.open_seldom_calls -= is_seldom
        return result

    def _routine_call(self, call: tree.Call) -> Lowered:
        """Emit a call of the callee's routine, and return the result."""
        out = self._out
        # Routines that do not call each other share registers, so a call within one argument could overwrite another
        # that had been passed already. Every argument is therefore computed before any is passed.
        values = {parameter: self._expression(argument) for parameter, argument in _passed_arguments(call)}
        references = {}
        passed: list[tuple[Lowered, int]] = []  # Each thing to pass comes with its size.
        for parameter, value in values.items():
            if isinstance(value, Location) and tree.is_reference(parameter.type):
                references[parameter] = value
                if value.offset:
                    passed.append((value.offset, 1))
            else:
                passed.append((value, size_of(parameter.type)))
        callee = self._routines.routine_for(call.function, references)
        # The last argument goes first, so that the operation which computed it can write straight to its parameter.
        for slot, (value, size) in reversed(list(zip(callee.parameters, passed, strict=True))):
            self._put(Location(slot), value, size)
        out.emit(Code.CALL, callee.start, Slot(callee.frame, 0))
        self._routine.callees.append(callee)

        # The result is copied out of the callee's frame, which the next call may overwrite.
        if not callee.result:
            return Known(0)
        if isinstance(call.type, tree.Scalar):
            return out.result(Code.MOVE, callee.result)
        result = Location(out.allocate(size_of(call.type)))
        out.copy(result, Location(callee.result), size_of(call.type))
        return result

    def _inlined_argument(self, function: Function, parameter: Local, argument: Expression) -> Lowered:
        """Return what a parameter of an inlined function stands for.

        A value is copied only if the function may change the parameter, or the field from which the value comes.
        """
        value = self._expression(argument)
        if isinstance(value, Location) and tree.is_reference(parameter.type):
            return self._pinned(value)
        written = {place[0] for place in function.effects.writes}
        changes_fields = any(tree.is_reference(other.type) and other.name in written for other in function.parameters)
        may_be_field = isinstance(value, Slot) and not isinstance(argument, Local)
        if parameter.name in written or (changes_fields and may_be_field):
            size = size_of(parameter.type)
            copied = Location(self._out.allocate(size))
            self._put(copied, value, size)
            return copied
        return value if isinstance(value, Location) else self._out.shared(value)

    def _inlined(self, call: tree.Call) -> Lowered:
        """Emit the callee's body in place of a call, and return its result.

        The callee's variables stay allocated until the caller's statement ends, since the result may be one of them.
        """
        function = call.function
        bound = {
            parameter: self._inlined_argument(function, parameter, argument)
            for parameter, argument in _passed_arguments(call)
        }
        outer = self._scope
        self._scope = _Scope(bound, None, Label())
        *body, last = function.body or (tree.Comment(""),)
        returns_early = any(isinstance(node, tree.Return) for node in tree.walk(*body))
        if isinstance(last, tree.Return) and last.value and not returns_early:
            # A single `return` at the end needs neither a slot for the result nor a jump.
            self._statements(tuple(body))
            value = self._expression(last.value)
        else:
            result = Location(self._out.allocate(size_of(function.returns)))
            self._scope.result = result
            self._block(function.body)
            self._out.mark(self._scope.end)
            value = self._out.read(result) if isinstance(function.returns, tree.Scalar) else result
        self._scope = outer
        return value
