"""A program: some portable functions, and all that they call."""

import ast
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from graphlib import TopologicalSorter
from typing import Any, get_type_hints

import numpy as np

from cellgauge.export.translate import tree
from cellgauge.export.translate.effects import effects_of
from cellgauge.export.translate.expressions import Expressions
from cellgauge.export.translate.source import Source, TranslationError, source_of
from cellgauge.export.translate.statements import Statements
from cellgauge.export.translate.tree import Constant, Function, Local, Program, Struct, Type
from cellgauge.export.translate.types import fixed_struct, record_struct, value_type


def _definition(function: Any) -> tuple[Source, ast.FunctionDef]:
    source = source_of(sys.modules[function.__module__])
    if not isinstance(node := source.own_definition(function.__qualname__), ast.FunctionDef):
        raise TranslationError(f"{source.module.__file__}: {function.__qualname__} must be at the top level.")
    if not getattr(function, "is_portable", False):
        source.refuse(node, f"{node.name} is not marked portable.")
    given = node.args
    if given.posonlyargs or given.kwonlyargs or given.vararg or given.kwarg or given.defaults:
        source.refuse(node, "a portable function takes plain parameters, without defaults.")
    return source, node


class _Functions:
    def __init__(self) -> None:
        self.done: dict[tuple[Any, ...], Function] = {}
        self._open: set[Any] = set()

    def instantiate(self, function: Any, arguments: Sequence[Type | None]) -> Function:
        (source, node), hints, parameters = _definition(function), get_type_hints(function), []
        for it, argument in zip(node.args.args, arguments, strict=True):
            kind = value_type(hints.get(it.arg)) or (argument if tree.is_reference(argument) else None)
            if kind is None or (isinstance(kind, tree.Array) and not isinstance(kind.element, tree.Scalar)):
                source.refuse(it, f"{it.arg} must be given a record or a row of numbers, or be annotated as a value.")
            parameters.append(Local(kind, it.arg, (it.arg,)))
        if (key := (function, *(it.type for it in parameters))) not in self.done:
            if function in self._open:
                raise RecursionError
            returns = value_type(hints.get("return"))
            if not returns and hints.get("return") is not type(None):
                source.refuse(node, f"{node.name} must be annotated to return a number, a named tuple or None.")
            self._open.add(function)
            stored = (it.id for it in ast.walk(node) if isinstance(it, ast.Name) and isinstance(it.ctx, ast.Store))
            expressions = Expressions(source, {*stored, *(it.name for it in parameters)}, self.instantiate)
            body, doc = Statements(expressions, parameters, returns).body(node), ast.get_docstring(node) or ""
            self._open.remove(function)
            effects = effects_of(*body)
            self.done[key] = Function(node.name, function.__module__, doc, tuple(parameters), returns, body, effects)
        return self.done[key]


def _structs_in(kind: Type | None) -> Iterator[Struct]:
    if isinstance(kind, tree.Array):
        yield from _structs_in(kind.element)
    elif isinstance(kind, Struct) and not kind.is_fixed:
        for member in kind.members:
            yield from _structs_in(member.type)
        yield kind


def _by_module(functions: Sequence[Function]) -> list[Function]:
    needs: dict[str, dict[str, None]] = {it.module: {} for it in functions}
    for it in functions:
        called = (node.function.module for node in tree.walk(*it.body) if isinstance(node, tree.Call))
        needs[it.module] |= dict.fromkeys(module for module in called if module != it.module)
    order = list(TopologicalSorter(needs).static_order())
    return sorted(functions, key=lambda it: order.index(it.module))


def _constants(nodes: Iterable[tree.Node]) -> tuple[Constant, ...]:
    """Module by module, in the order of the source."""
    found = {(it.module, it.name): it for it in nodes if isinstance(it, Constant)}

    def position(constant: Constant) -> tuple[str, int]:
        names = [name.lstrip("_") for name in vars(sys.modules[constant.module])] if constant.module else []
        return constant.module, names.index(constant.name) if names else 0

    return tuple(sorted(found.values(), key=position))


def translate(entries: Iterable[Any], records: Mapping[str, np.dtype[Any]], fixed: str = "") -> Program:
    """`records` has the type of each record that an entry takes, by the parameter's name.

    The record named `fixed` never changes: its fields become constants, whose values the caller supplies.
    """
    entries, functions = [getattr(it, "py_func", it) for it in entries], _Functions()
    package = entries[0].__module__.partition(".")[0]
    structs = {name: record_struct(it, package) for name, it in records.items() if name != fixed}
    structs |= {fixed: fixed_struct(records[fixed], package)} if fixed else {}
    for entry in entries:
        functions.instantiate(entry, [structs.get(it.arg) for it in _definition(entry)[1].args.args])
    ordered = _by_module(list(functions.done.values()))
    nodes = [node for it in ordered for node in tree.walk(*it.parameters, *it.body)]
    kinds = dict.fromkeys(node.type for node in nodes if isinstance(node, tree.Expression))
    docs = {it.module: sys.modules[it.module].__doc__ or "" for it in ordered}
    used = dict.fromkeys(struct for kind in kinds for struct in _structs_in(kind))
    return Program(_constants(nodes), tuple(used), tuple(ordered), docs)
