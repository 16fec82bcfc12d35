"""Read text in which each value comes with its name: JSON, JSON Lines, and lines such as `V=16.7 I=0.2`.

The named values of one moment are called a record. Each record becomes a row, and each name a column.
"""

import json
import re
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from cellgauge.data.tables.lines import lines_in
from cellgauge.data.tables.table import HEADER_SEARCH_ROWS, HeaderScore, LoadedColumns, Table, check_rows
from cellgauge.errors import CellgaugeError
from cellgauge.findings.base import Finding
from cellgauge.findings.tables import RowsSkipped

MAX_JSON_BYTES = 32 << 20  # A JSON document is parsed whole.

Record: TypeAlias = dict[str, Any]  # An empty record stands for a line that could not be read.

# These limits bound the work that a damaged or unusual file can cause.
_MOST_NAMES = 2000
_DEEPEST_NESTING = 4
_LONGEST_LINE = 2000  # This limit is in characters.
_LARGEST_NUMBER = 1e300  # JSON allows integers that no float can hold.
_SAMPLE_ITEMS = 10  # The first items of a list show whether it is a column.
_SAMPLE_LINES = 20  # This many lines show whether a file consists of pairs.

# A serial monitor can start each line with a time, as in "12:30:45.123 -> ".
_TIME_STAMP = re.compile(r"\[?((?:\d{4}-\d\d-\d\d[T ])?\d\d?:\d\d:\d\d(?:[.,]\d+)?)Z?\]?(?: ?->|:)?")
# A pair is a name, "=" or ":", and a number that may have a unit. In "t=5 V=16", the V is a name and not a unit.
_PAIR = re.compile(
    r"(?<!\w)(?P<name>[^\W\d]\w{0,30}+(?: \w{1,30}+){0,2}(?: ?[(\[][^()\[\]]{1,8}[)\]])?) *+[=:]\s*+"
    r"(?P<value>[-+]?\d++(?:[.,]\d++)?(?:[eE][-+]?\d++)?"
    r"(?: ?(?:[mu\xb5k]?(?:Ah|[VAWs])|\xb0?[CF]|%)(?![\w(\[]| *[=:]))?+)"
)
_JSON_START = re.compile(r'\[\s*\{|\{\s*"')


def read_named_values(path: Path, lines: list[str], encoding: str, score: HeaderScore) -> Table | None:
    """Return the table in a file of named values, or None if its first `lines` show another kind of text."""
    head = "".join(lines)
    if not any(sign in head for sign in "{=:"):
        return None
    first_lines = list(filter(None, map(str.strip, lines[:HEADER_SEARCH_ROWS])))
    if _are_json_lines(first_lines):
        return table_of_records(
            "json", _json_line_records(first_lines), lambda: _json_line_records(lines_in(path, encoding))
        )
    if _is_json_document(first_lines):
        records = _document_records(path, encoding)
        return table_of_records("json", records[:HEADER_SEARCH_ROWS], lambda: records)
    if _are_pair_lines(first_lines):
        table = table_of_records("text", _pair_records(first_lines), lambda: _pair_records(lines_in(path, encoding)))
        return table if score(table.names) else None
    return None


def _are_json_lines(lines: list[str]) -> bool:
    """Return whether there are several lines, and most of them hold a whole JSON object."""
    objects = sum(line.startswith("{") and "}" in line[-3:] for line in lines)
    return 2 * objects > len(lines) > 1


def _is_json_document(lines: list[str]) -> bool:
    """Return whether the text starts like JSON. One whole object above other lines is only a table's preamble."""
    if not _JSON_START.match("".join(line[:20] for line in lines[:3])):
        return False
    return len(lines) == 1 or not lines[0].endswith("}")


def _are_pair_lines(lines: list[str]) -> bool:
    """Return whether at least half of the later lines hold pairs. The first lines may be a table's preamble."""
    sample = lines[len(lines) // 2 :][-_SAMPLE_LINES:]
    with_pairs = sum(bool(_PAIR.search(line[:_LONGEST_LINE])) for line in sample if "=" in line or ":" in line)
    return with_pairs > 0 and 2 * with_pairs >= len(sample)


def _flattened(value: Any, name: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Yield the name and value of each leaf of a JSON value. `{"pack": {"cells": [4.1]}}` gives `pack_cells_1`."""
    if not isinstance(value, dict | list):
        yield name, value
    elif depth < _DEEPEST_NESTING:
        items = value.items() if isinstance(value, dict) else enumerate(value, 1)
        for key, item in items:
            yield from _flattened(item, f"{name}_{key}" if name else str(key), depth + 1)


def _as_record(value: Any) -> Record:
    return dict(_flattened(value)) if isinstance(value, dict) else {}


def _json_line_records(lines: Iterable[str]) -> Iterator[Record]:
    """Yield a record for each line. The lines may also be the items of one JSON list, between its brackets."""
    for line in lines:
        if not line.strip(" \t[],\x1a"):
            continue
        try:
            value = json.loads(line.strip().rstrip(","))
        except (ValueError, RecursionError):
            value = None
        yield _as_record(value)


def _pair_records(lines: Iterable[str]) -> Iterator[Record]:
    """Yield the records in lines of pairs. A record ends when a name comes again, so it can span several lines."""
    record: Record = {}
    for line in lines:
        stamp = _TIME_STAMP.match(line)
        matches = _PAIR.finditer(line[:_LONGEST_LINE], stamp.end() if stamp else 0)
        pairs = {match["name"]: match["value"] for match in matches}
        if not pairs.keys().isdisjoint(record):
            yield record
            record = {}
        if stamp and pairs and not record:
            pairs["datetime"] = stamp[1]
        record |= pairs
    if record:
        yield record


def _is_plain_list(value: Any) -> bool:
    return isinstance(value, list) and not any(isinstance(item, dict | list) for item in value[:_SAMPLE_ITEMS])


def _document_records(path: Path, encoding: str) -> list[Record]:
    """Return the records of a JSON document.

    The document is a list of records, an object that has such a list under some key, or an object with a list for each
    column.
    """
    if path.stat().st_size > MAX_JSON_BYTES:
        raise CellgaugeError(f"a JSON document is limited to {MAX_JSON_BYTES >> 20} MiB. Save it as JSON Lines.")
    try:
        document = json.loads(path.read_bytes().decode(encoding, errors="replace"))
    except (ValueError, RecursionError) as error:
        raise CellgaugeError(f"not valid JSON ({str(error)[:80]}).") from None
    values = document.values() if isinstance(document, dict) else [document]
    longest = max((value for value in values if isinstance(value, list)), key=len, default=[])
    if isinstance(document, dict) and _is_plain_list(longest):
        columns = {
            name: value for name, value in document.items() if _is_plain_list(value) and len(value) == len(longest)
        }
        return [_as_record(dict(zip(columns, row, strict=True))) for row in zip(*columns.values(), strict=True)]
    return [_as_record(item) for item in longest]


class _GrowingColumn:
    """A column that holds floats until it is given a string, and holds strings from then on."""

    def __init__(self, as_text: bool) -> None:
        self._cells: Any = [] if as_text else array("d")

    def append(self, value: Any) -> None:
        """Add one record's value, which is None if the record lacks it."""
        if isinstance(self._cells, array):
            if not isinstance(value, str):
                self._cells.append(np.nan if value is None or abs(value) > _LARGEST_NUMBER else value)
                return
            # With an exponent, a number cannot be mistaken for one with grouped thousands.
            self._cells = ["" if np.isnan(number) else f"{number:.17e}" for number in self._cells]
        self._cells.append("" if value is None else str(value))

    def to_array(self) -> Any:
        """Return the column as an array of floats or of strings."""
        return np.array(self._cells, np.float64 if isinstance(self._cells, array) else object)


def table_of_records(kind: str, first_records: Iterable[Record], all_records: Callable[[], Iterable[Record]]) -> Table:
    """Return a table with a column for each name in `first_records`. Loading it calls `all_records`."""
    names = list(dict.fromkeys(name for record in first_records for name in record))[:_MOST_NAMES]
    warnings: list[Finding] = []

    def load(wanted: Sequence[int], text: Sequence[int]) -> LoadedColumns:
        columns = {position: _GrowingColumn(as_text=position in text) for position in wanted}
        unread_lines = 0
        for count, record in enumerate(all_records(), 1):
            check_rows(count)
            if not record:
                unread_lines += 1
                continue
            for position, column in columns.items():
                column.append(record.get(names[position]))
        if unread_lines:
            warnings.append(RowsSkipped(unread_lines))
        return {position: column.to_array() for position, column in columns.items()}

    return Table(kind, names, load, warnings=warnings)
