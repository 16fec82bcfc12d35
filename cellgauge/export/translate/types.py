"""Finds the translator's type for an annotation, a record's class, or a constant."""

import ast
import re
import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, get_args, get_origin, get_type_hints

import numpy as np

from cellgauge._arrays import Floats
from cellgauge._portable import ModelLength
from cellgauge._state import State, SymmetricFloats, WorkFloats, is_state_class
from cellgauge.export.translate.source import Source, TranslationError, source_of
from cellgauge.export.translate.tree import BOOL, FLOAT, INT, Array, Member, Scalar, Struct, Type

Lengths = Mapping[str, int]  # This maps the name of each `ModelLength` to its length on the device.

_SCALARS: dict[Any, Scalar] = {bool: BOOL, int: INT, float: FLOAT}
_DTYPE_KINDS = {"b": BOOL, "i": INT, "u": INT, "f": FLOAT}


def is_named_tuple(value: Any) -> bool:
    """Return whether a value is the class of a named tuple."""
    return isinstance(value, type) and issubclass(value, tuple) and hasattr(value, "_fields")


def value_type(annotation: Any) -> Type | None:
    """Return the type of a number or a named tuple, or None for any other annotation."""
    if not is_named_tuple(annotation):
        return _SCALARS.get(annotation)
    source, node = _class_definition(annotation)
    members = []
    for name, hint in get_type_hints(annotation).items():
        kind = value_type(hint)
        if not kind:
            source.refuse(node, f"{name} must be a number or a named tuple.")
        members.append(Member(name, kind, _field_comment(source, node, name)))
    return Struct(_snake_case(node.name), tuple(members), False, ast.get_docstring(node) or "")


def reference_type(annotation: Any, lengths: Lengths) -> Type | None:
    """Return the type of a record, or of floats with a stated shape. Return None for any other annotation."""
    if is_state_class(annotation) and annotation is not State:
        return state_struct(annotation, lengths)
    if get_origin(annotation) is Annotated and get_args(annotation)[0] == Floats:
        return _array_of(FLOAT, _shape_of(annotation, lengths))
    return None


def state_struct(record: type[State], lengths: Lengths) -> Struct:
    """Return the struct for a record's class, with the comments of its fields."""
    source, node = _class_definition(record)
    hints = get_type_hints(record, include_extras=True)
    members = []
    for name in record.dtype.names or ():
        if get_args(hints[name])[:1] == (WorkFloats,):
            continue
        dtype = record.dtype[name].base
        element = state_struct(dtype.type, lengths) if dtype.names else _DTYPE_KINDS.get(dtype.kind)
        if not element:
            source.refuse(node, f"{name} must be a number, a record, or an array of either.")
        kind = _array_of(element, _shape_of(hints[name], lengths))
        if isinstance(kind, Array) and get_args(hints[name])[0] == SymmetricFloats:
            kind = replace(kind, is_symmetric=True)
        members.append(Member(name, kind, _field_comment(source, node, name)))
    return Struct(_snake_case(node.name), tuple(members), True, ast.get_docstring(node) or "")


def table_type(value: Any) -> Type | None:
    """Return the type of a constant, or None unless it is a finite number or a table of such numbers."""
    if not isinstance(value, int | float | tuple | np.number | np.ndarray):
        return None
    try:
        table = np.asarray(value)
    except ValueError:
        return None
    if table.dtype.kind not in _DTYPE_KINDS or not table.size or not np.isfinite(table).all():
        return None
    return _array_of(_DTYPE_KINDS[table.dtype.kind], table.shape)


def on_device(value: Any, kind: Type) -> Any:
    """Return the part of a field's value that its type holds. In Python, an array may have room for a larger model."""
    parts = []
    while isinstance(kind, Array):
        parts.append(slice(kind.length))
        kind = kind.element
    return np.asarray(value)[tuple(parts)] if parts else value


def _class_definition(cls: type) -> tuple[Source, ast.ClassDef]:
    """Return the source of a class's module, and the class's node in it."""
    source = source_of(sys.modules[cls.__module__])
    node = source.own_definition(cls.__name__)
    if not isinstance(node, ast.ClassDef):
        raise TranslationError(f"{source.module.__file__}: {cls.__name__} must be a class at the top level.")
    return source, node


def _field_comment(source: Source, node: ast.ClassDef, name: str) -> str:
    for field in node.body:
        if isinstance(field, ast.AnnAssign) and isinstance(field.target, ast.Name) and field.target.id == name:
            return source.comment(field.lineno, field.lineno)
    return ""


def _snake_case(class_name: str) -> str:
    return re.sub(r"(?<=.)([A-Z])", r"_\1", class_name.lstrip("_")).lower()


def _shape_of(annotation: Any, lengths: Lengths) -> tuple[int, ...]:
    """Return the shape on the device of an annotated array. Anything else has the shape ()."""
    shape = []
    for length in get_args(annotation)[1:] if get_origin(annotation) is Annotated else ():
        if isinstance(length, ModelLength) and length.name not in lengths:
            raise TranslationError(f"an array's length, {length.name}, depends on the model and was not given.")
        shape.append(lengths[length.name] if isinstance(length, ModelLength) else length)
    return tuple(shape)


def _array_of(kind: Type, shape: tuple[int, ...]) -> Type:
    """Return the type of nested arrays with this shape and element. The shape () gives the element's own type."""
    return Array(_array_of(kind, shape[1:]), shape[0]) if shape else kind
