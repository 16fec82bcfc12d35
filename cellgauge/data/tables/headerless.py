"""Recognise a delimited table that has no header, so that its columns can be named by their numbers."""

import re
from collections import Counter
from typing import NamedTuple

from cellgauge.data.tables.lines import SPACES, row_of
from cellgauge.data.tables.numbers import is_number

# Without a header to go by, the comma comes after the separators that are used together with a decimal comma.
_SEPARATORS = (";", "\t", ",", "|", SPACES)
_SAMPLE_LINES = 60  # The rows must be most of these first lines, so a preamble can be almost half as long.
_VALUE = re.compile(r"[-+]?[.,]?\d")  # A number, a number with its unit, and most dates start like this.


class BareRows(NamedTuple):
    """The layout of a table without a header."""

    separator: str
    width: int
    lines_above: int


def bare_rows(lines: list[str]) -> BareRows | None:
    """Return the layout of the rows in a file's first lines, or None if they have a header or are not a table.

    A row may have text in it, such as a date in words. It differs from a header by having values in the same columns
    as the rows below it. Lines of another width above the first row are a preamble.
    """
    filled = [(index, line) for index, line in enumerate(lines[:_SAMPLE_LINES]) if line.strip()]
    for separator in _SEPARATORS:
        rows = {index: row_of(line, separator) for index, line in filled}
        first_row = next(iter(rows.values()), [])
        if len(first_row) > 1 and all(map(is_number, first_row)):
            return BareRows(separator, len(first_row), lines_above=0)
        widths = Counter(len(row) for row in rows.values() if len(row) > 1 and _value_positions(row))
        width, count = max(widths.items(), key=lambda item: item[1], default=(0, 0))
        if count < 2 or 2 * count <= len(rows):
            continue
        full = [index for index, row in rows.items() if len(row) == width and not lines[index].startswith("#")]
        if not full:
            return None
        first, last = rows[full[0]], rows[full[-1]]
        has_names = any(first[position] and not _is_value(first[position]) for position in _value_positions(last))
        return None if has_names else BareRows(separator, width, lines_above=full[0])
    return None


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(_VALUE.match(cell))


def _value_positions(row: list[str]) -> list[int]:
    return [position for position, cell in enumerate(row) if _is_value(cell)]
