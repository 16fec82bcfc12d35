"""The choice of reader for a table, by its first bytes."""

from pathlib import Path

from cellgauge.data.options import ReadOptions
from cellgauge.data.tables import binary
from cellgauge.data.tables.table import HeaderScore, Table

_BINARY_READERS = {b"PAR1": binary.parquet, b"PK\x03\x04": binary.workbook, b"MATLAB": binary.matlab}


def open_table(path: Path, head: bytes, score: HeaderScore, options: ReadOptions) -> Table:
    for magic, reader in _BINARY_READERS.items():
        if head.startswith(magic):
            return reader(path, score)
    from cellgauge.data.tables.text import delimited  # loads pyarrow, which takes a noticeable time

    return delimited(path, head, score, options)
