"""Parquet files, Excel workbooks and MATLAB files as tables."""

import warnings
import zipfile
from collections.abc import Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from cellgauge.data.source import MAX_FILE_BYTES, MAX_SAMPLES
from cellgauge.data.tables.table import HEADER_SEARCH_ROWS, Columns, HeaderScore, Table, with_units
from cellgauge.errors import CellgaugeError


def parquet(path: Path, score: HeaderScore) -> Table:
    import pyarrow as pa
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(path)
    if file.metadata.num_rows > MAX_SAMPLES:
        raise CellgaugeError(f"more than the limit of {MAX_SAMPLES:,} rows. Split the file.")
    names = file.schema_arrow.names

    def column(index: int, as_text: bool) -> Any:
        values = file.read([names[index]], use_threads=False).column(0)
        if pa.types.is_duration(values.type):
            return values.to_numpy() / np.timedelta64(1, "s")
        if (pa.types.is_floating(values.type) or pa.types.is_integer(values.type)) and not as_text:
            return np.array(values.to_numpy(), np.float64)
        return np.array(values.cast(pa.string()).fill_null("").to_pylist(), object)

    return Table("parquet", names, lambda wanted, text: {index: column(index, index in text) for index in wanted})


def workbook(path: Path, score: HeaderScore) -> Table:
    """The sheet with the best header, and further sheets that continue it."""
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        if "xl/workbook.xml" not in archive.namelist():
            raise CellgaugeError("this is a zip archive, not a log. Unpack it.")
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise CellgaugeError(f"the workbook unpacks to more than the limit of {MAX_FILE_BYTES >> 30} GiB.")
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        sheets = [list(sheet.values) for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True)]
    headers = [
        (score(words), -number, -row, words)
        for number, rows in enumerate(sheets)
        for row, words in enumerate(map(_words, islice(rows, HEADER_SEARCH_ROWS)))
    ]
    if not headers:
        raise CellgaugeError("the workbook is empty.")
    names = max(headers)[3]
    starts = {-number: 1 - row for _, number, row, words in reversed(headers) if words == names}
    rows = [row for number, start in sorted(starts.items()) for row in sheets[number][start:] if any(_words(row))]
    if rows and (named := with_units(names, _words(rows[0]))):
        names, rows = named, rows[1:]

    def load(wanted: Sequence[int], text: Sequence[int]) -> Columns:
        return {k: _cells([row[k] if k < len(row) else None for row in rows], k in text) for k in wanted}

    return Table("xlsx", names, load, warnings=[f"{len(starts)} sheets were joined"] * (len(starts) > 1))


def _words(row: Sequence[Any]) -> list[str]:
    return ["" if cell is None else str(cell).strip() for cell in row]


def _cells(cells: list[Any], as_text: bool) -> Any:
    if not as_text and all(cell is None or isinstance(cell, int | float) for cell in cells):
        return np.array(cells, np.float64)
    return np.array(_words(cells), object)


def matlab(path: Path, score: HeaderScore) -> Table:
    """The struct, or the top level, whose vectors are named most like a log."""
    import scipy.io

    try:
        content = scipy.io.loadmat(path, simplify_cells=True, appendmat=False)
    except NotImplementedError:
        raise CellgaugeError("MATLAB 7.3 files are not supported. Save it with -v7.") from None
    structs = [content]
    for struct in structs:
        structs += [value for value in struct.values() if isinstance(value, dict)]
    vectors = [
        {name: value for name, value in struct.items() if isinstance(value, np.ndarray) and value.ndim == 1}
        for struct in structs
    ]
    best = max(vectors, key=lambda struct: score(list(struct)))
    columns = list(best.values())

    def load(wanted: Sequence[int], text: Sequence[int]) -> Columns:
        if len({len(columns[k]) for k in wanted}) > 1:
            raise CellgaugeError("the MATLAB vectors differ in length.")
        return {k: _cells(columns[k].tolist(), k in text) for k in wanted}

    return Table("matlab", list(best), load)
