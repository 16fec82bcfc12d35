"""Read delimited text as a table: find its header and separator, below whatever preamble it has."""

import re
from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from cellgauge.data.tables.body import Body, Layout
from cellgauge.data.tables.dialects import stated_step_s
from cellgauge.data.tables.headerless import bare_rows
from cellgauge.data.tables.lines import SEPARATORS, SPACES, blocks, row_of, rows_of
from cellgauge.data.tables.numbers import is_number
from cellgauge.data.tables.table import HEADER_SEARCH_ROWS, HeaderScore, LoadedColumns, Table, with_units
from cellgauge.errors import CellgaugeError
from cellgauge.findings.base import Finding
from cellgauge.findings.tables import RowsWiderThanHeader

_PREVIEW_LINES = 12  # This many lines below a header are searched for a row of units and for the first data.
_LINE_SAMPLE_CHARACTERS = 200
# The search for a header ends when a row that scores `_COMPLETE_HEADER_SCORE` is followed by more than
# `_NUMERIC_LINES_TO_END_SEARCH` lines of numbers.
_COMPLETE_HEADER_SCORE = 3
_NUMERIC_LINES_TO_END_SEARCH = 3
_LEAST_SCORE_WITH_SPACES = 2  # A title also splits at spaces, and may well hold one known word.


class _Header(NamedTuple):
    names: list[str]
    separator: str
    lines_above_rows: int  # The count includes the header's own line.
    score: int


def read_delimited(path: Path, lines: list[str], encoding: str, score: HeaderScore, decimal: str | None) -> Table:
    """Return the table in a delimited text file, whose first lines are `lines`."""
    header = _best_header(lines, score)
    # A row of data can score too, if one of its cells is the number by which the user has named a column.
    if header.score <= 0 or any(map(is_number, header.names)):
        header = _numbered_columns(lines, header, score) or header
    if not header.names:
        raise CellgaugeError("not a known log format, and no table with a header was found in it.")
    start = header.lines_above_rows
    preamble = lines[: max(start - 1, 0)]
    layout = Layout(header.separator, header.names, start, score, decimal, stated_step_s(preamble))
    table = _table(layout, lines[start:], _without_first_lines(blocks(path, encoding), start))
    table.preamble = {row[0].lower(): row[1] for row in rows_of(preamble, header.separator) if len(row) > 1}
    return table


def _is_numeric(line: str) -> bool:
    """Return whether more than a third of a line's characters are digits."""
    sample = line[:_LINE_SAMPLE_CHARACTERS]
    return 3 * sum(map(str.isdigit, sample)) > len(sample)


def _possible_splits(line: str) -> list[tuple[str, list[str]]]:
    """Return each separator that a header's line could have, with the names that it gives."""
    if "Z'(a)" in line and len(row_of(line, "\t")) == 1:
        # Autolab writes its whole header as one quoted cell, above rows that are separated by commas.
        return [(",", re.split(r"\s{2,}", line.strip('" ')))]
    return [(separator, row_of(line, separator)) for separator in SEPARATORS if separator in line]


def _is_better(candidate: _Header, best: _Header, line: str) -> bool:
    """Return whether a candidate beats the best header so far. Of two with the same score, the wider one wins."""
    if candidate.separator == SPACES:
        has_other_separator = any(separator in line for separator in ",;|")
        return candidate.score > best.score and candidate.score >= _LEAST_SCORE_WITH_SPACES and not has_other_separator
    if candidate.score == best.score:
        return len(candidate.names) > len(best.names) and not any(map(is_number, candidate.names))
    return candidate.score > best.score


def _best_header(lines: list[str], score: HeaderScore) -> _Header:
    """Return the line and separator that give the best names. The header has no names if no line can be split."""
    best = _Header(names=[], separator=",", lines_above_rows=1, score=-1)
    numeric_lines = 0
    for line_number, line in enumerate(lines[:HEADER_SEARCH_ROWS], 1):
        if _is_numeric(line):
            numeric_lines += 1
            if best.score >= _COMPLETE_HEADER_SCORE and numeric_lines > _NUMERIC_LINES_TO_END_SEARCH:
                break
            continue
        numeric_lines = 0
        for separator, names in _possible_splits(line):
            candidate = _Header(names, separator, line_number, score(names))
            if _is_better(candidate, best, line):
                best = candidate
    return best


def _numbered_columns(lines: list[str], best: _Header, score: HeaderScore) -> _Header | None:
    """Return the names "1", "2" and so on if the table has no header, and otherwise None."""
    rows = bare_rows(lines)
    if not rows or score([name for name in best.names if not is_number(name)]) > 0:
        return None
    return _Header([str(number + 1) for number in range(rows.width)], rows.separator, rows.lines_above, score=0)


def _without_first_lines(source: Iterator[bytes], count: int) -> Iterator[bytes]:
    for block in source:
        parts = block.split(b"\n", count) if count else [block]
        count -= len(parts) - 1
        if parts[-1]:
            yield parts[-1]


def _table(layout: Layout, lines: list[str], source: Iterator[bytes]) -> Table:
    """Return the table under a header. Both the preview in `lines` and the blocks of `source` start below it."""
    preview = enumerate(rows_of(lines[:_PREVIEW_LINES], layout.separator), 1)
    numbered_rows = [(line_number, row) for line_number, row in preview if any(row)]
    names = layout.header
    skipped_lines = 0
    if numbered_rows and (names_with_units := with_units(layout.header, numbered_rows[0][1])):
        names = names_with_units
        skipped_lines, _ = numbered_rows.pop(0)
    # Castle Link adds a row that says which columns its viewer shows.
    if numbered_rows and {cell.lower() for cell in numbered_rows[0][1]} <= {"true", "false", ""}:
        skipped_lines, _ = numbered_rows.pop(0)
    rows = [row for _, row in numbered_rows] or [[]]
    first_row = next((row for row in rows if any(map(is_number, row))), rows[0])
    warnings: list[Finding] = [RowsWiderThanHeader()] if any(first_row[len(layout.header) :]) else []
    # `load` must not refer to its own table. That cycle would keep the file open until the next garbage collection.
    following: list[Table] = []

    def load(wanted: Sequence[int], text: Sequence[int]) -> LoadedColumns:
        body = Body(layout._replace(lines_above_rows=layout.lines_above_rows + skipped_lines), first_row, wanted, text)
        for block in _without_first_lines(source, skipped_lines):
            if other := body.add(block):
                next_layout = layout._replace(header=other.names, lines_above_rows=other.line, step_s=other.step_s)
                next_lines = other.rest_of_block.decode().split("\n", _PREVIEW_LINES)
                following.append(_table(next_layout, next_lines, chain([other.rest_of_block], source)))
                break
        return body.columns(warnings)

    return Table("text", names, load, warnings=warnings, following=following, step_s=layout.step_s)
