"""Translates some portable functions, and all that they call, into a typed tree. This drives the front end."""

import ast
import sys
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cache
from graphlib import TopologicalSorter
from typing import Any, get_type_hints

from cellgauge._state import State
from cellgauge.export.translate import tree
from cellgauge.export.translate.effects import effects_of
from cellgauge.export.translate.expressions import Expressions
from cellgauge.export.translate.source import Source, TranslationError, assigned_names, source_of
from cellgauge.export.translate.statements import Statements
from cellgauge.export.translate.tree import Constant, Function, Local, Program, Struct, Type
from cellgauge.export.translate.types import Lengths, reference_type, value_type


def _definition(function: Any) -> tuple[Source, ast.FunctionDef]:
    """Return a function's source and its node there, after checking that its signature is portable."""
    source = source_of(sys.modules[function.__module__])
    if not isinstance(node := source.own_definition(function.__qualname__), ast.FunctionDef):
        raise TranslationError(f"{source.module.__file__}: {function.__qualname__} must be at the top level.")
    if not getattr(function, "is_portable", False):
        source.refuse(node, f"{node.name} is not marked portable.")
    signature = node.args
    if signature.posonlyargs or signature.kwonlyargs or signature.vararg or signature.kwarg or signature.defaults:
        source.refuse(node, "a portable function takes plain parameters, without defaults.")
    return source, node


class _Functions:
    """The functions that have been translated so far, each under its Python function and its parameters' types."""

    def __init__(self) -> None:
        self.translated: dict[tuple[Any, ...], Function] = {}
        self._in_progress: set[Any] = set()

    def instantiate(self, function: Any, arguments: Sequence[Type | None]) -> Function:
        """Return the translation of a function for arguments of these types.

        Raise `RecursionError` if the function is reached from its own body. The caller knows the line of the call, and
        turns that error into a refusal.
        """
        source, node = _definition(function)
        hints = get_type_hints(function)
        parameters = _parameters(source, node, hints, arguments)
        key = (function, *(parameter.type for parameter in parameters))
        if key in self.translated:
            return self.translated[key]
        if function in self._in_progress:
            raise RecursionError
        returns = value_type(hints.get("return"))
        if not returns and hints.get("return") is not type(None):
            source.refuse(node, f"{node.name} must be annotated to return a number, a named tuple or None.")

        self._in_progress.add(function)
        local_names = {*assigned_names(node), *(parameter.name for parameter in parameters)}
        expressions = Expressions(source, local_names, self.instantiate)
        body = Statements(expressions, parameters, returns).body(node)
        self._in_progress.remove(function)

        doc = ast.get_docstring(node) or ""
        translated = Function(node.name, function.__module__, doc, parameters, returns, body, effects_of(*body))
        self.translated[key] = translated
        return translated


def _parameters(
    source: Source, node: ast.FunctionDef, hints: dict[str, Any], arguments: Sequence[Type | None]
) -> tuple[Local, ...]:
    """Return a function's parameters. A value has the type of its annotation, and a reference that of its argument."""
    parameters = []
    for parameter, argument in zip(node.args.args, arguments, strict=True):
        name = parameter.arg
        kind = value_type(hints.get(name)) or (argument if tree.is_reference(argument) else None)
        is_table = isinstance(kind, tree.Array) and not (isinstance(kind.element, tree.Scalar) or kind.is_symmetric)
        if kind is None or is_table:
            source.refuse(parameter, f"{name} must be given a record or a row of numbers, or be annotated as a value.")
        parameters.append(Local(kind, name, (name,)))
    return tuple(parameters)


def _structs_in(kind: Type | None) -> Iterator[Struct]:
    """Yield the structs that a type needs, each after the structs that it contains. Fixed records are left out."""
    if isinstance(kind, tree.Array):
        yield from _structs_in(kind.element)
    elif isinstance(kind, Struct) and not kind.is_fixed:
        for member in kind.members:
            yield from _structs_in(member.type)
        yield kind


def _by_module(functions: Sequence[Function]) -> list[Function]:
    """Return the functions grouped by module, with each module after the modules that it calls."""
    needs: dict[str, dict[str, None]] = {function.module: {} for function in functions}
    for function in functions:
        called = (node.function.module for node in tree.walk(*function.body) if isinstance(node, tree.Call))
        needs[function.module] |= dict.fromkeys(module for module in called if module != function.module)
    order = list(TopologicalSorter(needs).static_order())
    return sorted(functions, key=lambda function: order.index(function.module))


def _constants(nodes: Iterable[tree.Node]) -> tuple[Constant, ...]:
    """Return the constants that these nodes use, grouped by module and in the order of the source."""
    found = {(node.module, node.name): node for node in nodes if isinstance(node, Constant)}

    def position(constant: Constant) -> tuple[str, int]:
        names = [name.lstrip("_") for name in vars(sys.modules[constant.module])] if constant.module else []
        return constant.module, names.index(constant.name) if names else 0

    return tuple(sorted(found.values(), key=position))


def translate(entries: Iterable[Any], fixed: Collection[type[State]] = (), lengths: Lengths | None = None) -> Program:
    """Return the program that consists of these portable functions, and all that they call.

    An entry's annotations give the types of the records and arrays that it takes. A record of one of the `fixed`
    classes never changes, so it is not passed. Its fields become constants, whose values a back end is given by their
    names. `lengths` gives the length of each array that depends on the model, by the name of its `ModelLength`.
    """
    functions = _Functions()

    @cache
    def argument_type(annotation: Any) -> Type | None:
        kind = reference_type(annotation, lengths or {})
        return replace(kind, is_fixed=True) if isinstance(kind, Struct) and annotation in fixed else kind

    for entry in entries:
        function = getattr(entry, "py_func", entry)
        hints = get_type_hints(function, include_extras=True)
        parameters = _definition(function)[1].args.args
        functions.instantiate(function, [argument_type(hints.get(parameter.arg)) for parameter in parameters])
    ordered = _by_module(list(functions.translated.values()))
    nodes = [node for translated in ordered for node in tree.walk(*translated.parameters, *translated.body)]
    kinds = dict.fromkeys(node.type for node in nodes if isinstance(node, tree.Expression))
    docs = {translated.module: sys.modules[translated.module].__doc__ or "" for translated in ordered}
    structs = dict.fromkeys(struct for kind in kinds for struct in _structs_in(kind))
    return Program(_constants(nodes), tuple(structs), tuple(ordered), docs)
