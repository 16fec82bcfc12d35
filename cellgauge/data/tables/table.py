"""A table whose columns are loaded on demand."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

HEADER_SEARCH_ROWS = 2000
# How many of the caller's columns a row of names holds; the best row is the header.
HeaderScore: TypeAlias = Callable[[Sequence[str]], int]
# Float arrays, or arrays of text for columns that are not plain numbers.
Columns: TypeAlias = dict[int, Any]


@dataclass
class Table:
    kind: str
    names: list[str]
    load: Callable[[Sequence[int], Sequence[int]], Columns]  # (indices wanted, those of them to keep as text)
    preamble: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def with_units(names: Sequence[str], below: Sequence[str]) -> list[str] | None:
    """The names with the row below joined on, if that row holds units rather than data."""
    words = [word.strip().strip("[]()") for word in below]
    if not {"v", "mv", "a", "ma", "hz", "ohm", "s"} & {word.lower() for word in words} or any(
        word.lstrip("+-")[:1].isdigit() for word in words
    ):
        return None
    words += [""] * len(names)
    return [_with_unit(name, unit) for name, unit in zip(names, words, strict=False)]


def _with_unit(name: str, unit: str) -> str:
    is_stated = re.search(rf"[_(\[/ ]{re.escape(unit)}[)\]]?$", name, re.IGNORECASE)
    return name if is_stated or not unit.strip("-") else f"{name} [{unit}]"
