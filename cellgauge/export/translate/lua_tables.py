"""Records and constant tables in Lua. A name would cost the heap more than its value, so fields are numbered from 1."""

from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cellgauge.export.translate.lua_values import Value, infix, item, number, table_of
from cellgauge.export.translate.tree import INT, Array, Scalar, Struct, Type


@dataclass(frozen=True, eq=False)
class Fixed:
    """A constant array or record, or a part of one."""

    name: str
    kind: Any
    content: Any  # of the whole
    offset: Value | None = None  # into the whole as one row, once an index has not been constant


def leaves(kind: Type) -> int:
    if isinstance(kind, Array):
        return 1 + kind.length * leaves(kind.element)
    return 1 + sum(leaves(it.type) for it in kind.members) if isinstance(kind, Struct) else 1


def constructor(kind: Type, content: Any = None, named: Collection[str] = ()) -> Value:
    """Of zeros, if there is no content. Arrays count from 0."""
    if isinstance(kind, Scalar):
        return number(0 if content is None else content, kind)
    if isinstance(kind, Array):
        return table_of(
            [constructor(kind.element, None if content is None else content[k]) for k in range(kind.length)], 0
        )
    values = [constructor(it.type, None if content is None else content[it.name]) for it in kind.members]
    if kind.name in named:
        values = [
            replace(value, text=f"{it.name} = {value.text}") for it, value in zip(kind.members, values, strict=True)
        ]
    return table_of(values)


def column_places(record: Struct) -> Fixed:
    """Of each of its numbers, as `column` in runtime.lua takes them."""
    places = [
        256 * field + index
        for field, it in enumerate(record.members, 1)
        for index in (range(1, it.type.length + 1) if isinstance(it.type, Array) else [0])
    ]
    return Fixed(f"the columns of {record.name}", Array(INT, len(places)), np.array(places))


def _packed(content: Any) -> str:
    """A list in the source would need several times its own room while it is compiled."""
    values = np.asarray(content).ravel()
    code = "<f4" if values.dtype.kind == "f" else "<i4"
    escaped = "".join(f"\\x{byte:02x}" for byte in values.astype(code).tobytes())
    rows = "\\z\n  ".join(escaped[start : start + 112] for start in range(0, len(escaped), 112))
    return f'unpacked("{"f" if code == "<f4" else "i4"}", "\\z\n  {rows}")'


class Tables:
    """The constant tables that a program turns out to need."""

    def __init__(self) -> None:
        self.definitions: dict[str, str] = {}
        self._names: dict[tuple[str, bool], str] = {}

    def _global(self, fixed: Fixed, is_flat: bool) -> Value:
        if (key := (fixed.name, is_flat)) not in self._names:
            name = self._names[key] = f"T{len(self._names) + 1}"
            text = _packed(fixed.content) if is_flat else constructor(fixed.kind, fixed.content).text
            self.definitions[name] = f"-- {fixed.name}\n{name} = {text}"
        return Value(self._names[key], 1)

    def whole(self, fixed: Fixed) -> Value:
        """As a reference, which a function can take."""
        if fixed.offset:
            raise ValueError(f"a row of {fixed.name} is passed, whose index is not constant")
        return self._global(fixed, False)

    def member(self, fixed: Fixed, name: str, kind: Any) -> Value | Fixed:
        content = fixed.content[name]
        return number(content, kind) if isinstance(kind, Scalar) else Fixed(f"{fixed.name}.{name}", kind, content)

    def element(self, fixed: Fixed, index: Value) -> Value | Fixed:
        kind = fixed.kind.element
        if index.known is not None and not fixed.offset:
            content = fixed.content[index.known]
            return (
                number(content, kind)
                if isinstance(kind, Scalar)
                else Fixed(f"{fixed.name}[{index.known}]", kind, content)
            )
        before = infix("*", INT, fixed.offset or number(0, INT), number(fixed.kind.length, INT))
        if not isinstance(kind, Scalar):
            return replace(fixed, kind=kind, offset=infix("+", INT, before, index))
        return item(self._global(fixed, True), infix("+", INT, before, infix("+", INT, index, number(1, INT))))
