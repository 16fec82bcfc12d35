"""A Parquet file as a table. A small one can unpack to any size, so its text is measured before it is loaded."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute
import pyarrow.parquet

from cellgauge.data.tables.table import Columns, HeaderScore, Table, check_rows
from cellgauge.errors import CellgaugeError

MAX_TEXT_BYTES = 256 << 20  # of one column
_LONGEST_CELL_BYTES = 1000
_ROWS, _ROWS_IF_PREFIXED = 1 << 16, 256  # at a time; values stored by their prefixes have no dictionary to measure


def _too_large(name: str) -> CellgaugeError:
    return CellgaugeError(
        f"column {name!r} unpacks to more than the limit of {MAX_TEXT_BYTES >> 20} MiB of text, or of "
        f"{_LONGEST_CELL_BYTES:,} bytes a cell. Store it as numbers or times, or split the file."
    )


def _text_batches(path: Path, file: Any, name: str) -> Iterator[Any]:
    groups = (file.metadata.row_group(n) for n in range(file.num_row_groups))
    chunks = [
        it for group in groups for k in range(group.num_columns) if (it := group.column(k)).path_in_schema == name
    ]
    if sum(it.total_uncompressed_size for it in chunks) > min(
        MAX_TEXT_BYTES, _LONGEST_CELL_BYTES * (file.metadata.num_rows + 100)
    ):
        raise _too_large(name)
    is_prefixed = any(encoding.startswith("DELTA") for it in chunks for encoding in it.encodings)
    with pyarrow.parquet.ParquetFile(path, read_dictionary=None if is_prefixed else [name]) as reader:
        for batch in reader.iter_batches(
            _ROWS_IF_PREFIXED if is_prefixed else _ROWS, columns=[name], use_threads=False
        ):
            yield batch.column(0)


def _check_text(path: Path, file: Any, name: str) -> None:
    total = 0
    for values in _text_batches(path, file, name):
        is_coded = pa.types.is_dictionary(values.type)
        lengths = pyarrow.compute.binary_length(values.dictionary if is_coded else values)
        total += pyarrow.compute.sum(lengths.take(values.indices) if is_coded else lengths).as_py() or 0
        if total > MAX_TEXT_BYTES or (pyarrow.compute.max(lengths).as_py() or 0) > _LONGEST_CELL_BYTES:
            raise _too_large(name)


def _column(path: Path, file: Any, index: int, as_text: bool) -> Any:
    name, kind = file.schema_arrow.names[index], file.schema_arrow.types[index]
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    if pa.types.is_nested(kind) or isinstance(kind, pa.BaseExtensionType) or str(kind).startswith("fixed_size"):
        return np.full(file.metadata.num_rows, "", object)
    if any(word in str(kind) for word in ("string", "binary")):
        _check_text(path, file, name)
    values = file.read([name], use_threads=False).column(0)
    if pa.types.is_duration(values.type):
        return values.to_numpy() / np.timedelta64(1, "s")
    if (pa.types.is_floating(values.type) or pa.types.is_integer(values.type)) and not as_text:
        return np.array(values.to_numpy(), np.float64)
    return np.array(values.cast(pa.string()).fill_null("").to_pylist(), object)


def read(path: Path, score: HeaderScore) -> Table:
    file = pyarrow.parquet.ParquetFile(path)
    check_rows(
        max(file.metadata.num_rows, sum(file.metadata.row_group(n).num_rows for n in range(file.num_row_groups)))
    )

    def load(wanted: Sequence[int], text: Sequence[int]) -> Columns:
        with file:
            return {index: _column(path, file, index, index in text) for index in wanted}

    return Table("parquet", file.schema_arrow.names, load)
