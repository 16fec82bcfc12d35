"""Delimited text as a table, whatever its encoding, separator or preamble."""

import codecs
import csv
import io
import re
from array import array
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from cellgauge.data.options import ReadOptions
from cellgauge.data.source import HEAD_BYTES, MAX_SAMPLES
from cellgauge.data.tables.table import HEADER_SEARCH_ROWS, Columns, HeaderScore, Table, with_units
from cellgauge.errors import CellgaugeError, counted

_SPACES = " "
_SEPARATORS = (",", ";", "\t", "|", _SPACES)
_MARKS = (
    *((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig")),
    *((codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16")),
)
_NUMBER = re.compile(r"\s*[-+]?[0-9]*\.?[0-9]+([eE][-+]?[0-9]+)?\s*")
_TOO_LONG = f"more than the limit of {MAX_SAMPLES:,} rows. Split the file."


@dataclass(frozen=True)
class _Layout:
    path: Path
    encoding: str
    separator: str
    skipped_lines: int
    header: list[str]
    first_row: list[str]


def _encoding_of(head: bytes) -> str:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    for offset, encoding in ((1, "utf-16-le"), (0, "utf-16-be")):
        if head[offset:400:2].count(0) > 0.8 * len(head[offset:400:2]):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def _rows(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    lines = (line.replace("\0", "") for line in lines)
    if separator == _SPACES:
        lines = (line.strip().replace("\t", " ") for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _split(line: str, separator: str) -> list[str]:
    try:
        return [word.strip() for word in next(_rows([line], separator), [])]
    except csv.Error:
        return []


def _best_header(lines: list[str], score: HeaderScore) -> tuple[int, int, str, list[str]]:
    """Score, line, separator and names. The search ends where the numbers have clearly begun."""
    best: tuple[int, int, str, list[str]] = (-1, 0, ",", [])
    numeric_lines = 0
    for number, line in enumerate(lines):
        if 3 * sum(map(str.isdigit, line[:200])) > len(line[:200]):
            numeric_lines += 1
            if best[0] >= 3 and numeric_lines > 3:
                break
            continue
        numeric_lines = 0
        splits = [(separator, _split(line, separator)) for separator in _SEPARATORS if separator in line]
        if "Z'(a)" in line and len(_split(line, "\t")) == 1:  # Autolab quotes its whole header
            splits = [(",", re.split(r"\s{2,}", line.strip('" \n')))]
        for separator, names in splits:
            found = score(names)
            if separator == _SPACES and (found < 2 or found <= best[0] or any(mark in line for mark in ",;|")):
                continue
            if found > best[0] or (found == best[0] and len(names) > len(best[3])):
                best = (found, number, separator, names)
    return best


def delimited(path: Path, head: bytes, score: HeaderScore, options: ReadOptions) -> Table:
    try:
        encoding = codecs.lookup(options.encoding).name if options.encoding else _encoding_of(head)
    except LookupError:
        raise CellgaugeError(f"unknown encoding {options.encoding!r}.") from None
    text = head.decode(encoding, errors="replace")
    if len(re.findall(r"[\x00-\x08\x0e-\x19]", text[:4000].rstrip("\0"))) > 0.03 * len(text[:4000]) + 4:
        raise CellgaugeError("not a known log format, and not a text table.")
    lines = list(islice(io.StringIO(text, newline=None), HEADER_SEARCH_ROWS))
    lines = lines[:-1] if len(head) == HEAD_BYTES and len(lines) > 1 else lines
    found, at, separator, header = _best_header(lines, score)
    names = header
    if found <= 0 and (bare := _headerless(lines)):
        at, (separator, width) = -1, bare
        names = header = [str(number + 1) for number in range(width)]
    if not header:
        raise CellgaugeError("not a known log format, and no table with a header was found in it.")
    below = [(n, row) for n in range(at + 1, min(at + 12, len(lines))) if any(row := _split(lines[n], separator))]
    skipped = at + 1
    if below and (named := with_units(header, below[0][1])):
        names, skipped, below = named, below[0][0] + 1, below[1:]
    first_row = next((row for _, row in below if any(map(_NUMBER.fullmatch, row))), below[0][1] if below else [])
    layout = _Layout(path, encoding, separator, skipped, header, first_row)
    warnings = ["rows hold more values than the header has names"] * any(first_row[len(header) :])
    pairs = (_split(line, separator) for line in lines[: max(at, 0)])
    if not options.encoding and encoding == "cp1252":
        warnings.append("the text is not valid UTF-8; read as Windows-1252 (--encoding names another)")

    def load(wanted: Sequence[int], text: Sequence[int]) -> Columns:
        quick = None if options.decimal == "," else _load_regular(layout, wanted, text, warnings)
        return quick or _load_irregular(layout, wanted, warnings)

    return Table("text", names, load, {pair[0].lower(): pair[1] for pair in pairs if len(pair) > 1}, warnings)


def _headerless(lines: list[str]) -> tuple[str, int] | None:
    first = next((line for line in lines if line.strip()), "")
    for separator in (";", "\t", ",", "|", _SPACES):
        words = _split(first, separator)
        if len(words) > 1 and all(_NUMBER.fullmatch(word.replace(",", ".")) for word in words):
            return separator, len(words)
    return None


def _tell_short_rows(count: int, warnings: list[str]) -> None:
    if count:
        warnings.append(f"skipped {counted(count, 'row')}: cut off, or not data")


def _load_regular(layout: _Layout, wanted: Sequence[int], text: Sequence[int], warnings: list[str]) -> Columns | None:
    """Arrow's reader, a block at a time; None if the file needs the tolerant one."""
    if layout.separator == _SPACES or not layout.encoding.startswith("utf-8") or len(layout.first_row) <= max(wanted):
        return None
    is_number = {k: k not in text and bool(_NUMBER.fullmatch(layout.first_row[k] or "0")) for k in wanted}
    if any("," in layout.first_row[k] for k in wanted) or any(layout.first_row[len(layout.header) :]):
        return None
    short_rows = []

    def on_odd_row(row: Any) -> str:
        short_rows.append(row.number)
        return "skip" if row.actual_columns <= max(wanted) and len(short_rows) < 5 else "error"

    columns: Columns = {k: array("d") if is_number[k] else [] for k in wanted}  # these grow without a second copy
    try:
        with pa.OSFile(str(layout.path)) as file:
            rows = 0
            for batch in pyarrow.csv.open_csv(
                file,
                pyarrow.csv.ReadOptions(
                    use_threads=False,
                    skip_rows=layout.skipped_lines,
                    column_names=[str(k) for k in range(len(layout.first_row))],
                ),
                pyarrow.csv.ParseOptions(delimiter=layout.separator, invalid_row_handler=on_odd_row),
                pyarrow.csv.ConvertOptions(
                    include_columns=[str(k) for k in wanted],
                    column_types={str(k): pa.float64() if is_number[k] else pa.string() for k in wanted},
                ),
            ):
                if (rows := rows + len(batch)) > MAX_SAMPLES:
                    raise CellgaugeError(_TOO_LONG)
                for k, column in zip(wanted, batch.columns, strict=True):
                    if is_number[k]:
                        columns[k].frombytes(_floats(column).view(np.uint8))
                    else:
                        columns[k] += column.to_pylist()
    except (pa.ArrowInvalid, UnicodeError):
        return None
    if not rows:
        return None
    _tell_short_rows(len(short_rows), warnings)
    return {k: np.frombuffer(values) if is_number[k] else np.array(values, object) for k, values in columns.items()}


def _floats(column: Any) -> Any:
    """As `to_numpy`, which would spend a third of a second importing pandas."""
    if not len(column):
        return np.empty(0)
    present, values = column.buffers()
    floats = np.frombuffer(values, np.float64, len(column))
    if column.null_count:
        return np.where(
            np.unpackbits(np.frombuffer(present, np.uint8), count=len(column), bitorder="little"), floats, np.nan
        )
    return floats


def _load_irregular(layout: _Layout, wanted: Sequence[int], warnings: list[str]) -> Columns:
    columns: dict[int, list[str]] = {k: [] for k in wanted}
    short_rows, width, last = 0, len(layout.header), max(wanted)
    with layout.path.open(encoding=layout.encoding, errors="replace") as file:
        lines = (line for line in islice(file, layout.skipped_lines, None) if line[:1] != "#")
        # An open quote in a damaged row must not swallow the rows after it.
        whole_lines = (line if line.count('"') % 2 == 0 else line.replace('"', "") for line in lines)
        for number, row in enumerate(_rows(whole_lines, layout.separator), layout.skipped_lines + 1):
            if number > MAX_SAMPLES:
                raise CellgaugeError(_TOO_LONG)
            if not "".join(row).strip(" \x1a\xa0") or [word.strip() for word in row[:width]] == layout.header:
                continue
            if layout.separator == "," and len(row) > width and _split_at_decimal_commas(row, layout):
                raise CellgaugeError(
                    f"line {number} has {len(row)} values under {width} names. If commas are also its decimal "
                    "marks, save it with semicolons."
                )
            if len(row) <= last and 2 * len(row) < width:
                short_rows += 1
                continue
            for k in wanted:
                columns[k].append(row[k].strip() if k < len(row) else "")
    _tell_short_rows(short_rows, warnings)
    return {k: np.array(values, object) for k, values in columns.items()}


def _split_at_decimal_commas(row: list[str], layout: _Layout) -> bool:
    return row[len(layout.header)].strip().isdigit() and not any("." in word for word in row)
