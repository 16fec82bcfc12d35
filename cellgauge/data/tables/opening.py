"""The choice of reader for a table, by its first bytes."""

from importlib import import_module
from pathlib import Path

from cellgauge.data.encodings import encoding_of
from cellgauge.data.options import ReadOptions
from cellgauge.data.source import HEAD_BYTES
from cellgauge.data.tables.lines import encoding_warnings, head_lines
from cellgauge.data.tables.records import named_values
from cellgauge.data.tables.table import HeaderScore, Table

# Each is imported on demand, as its library takes a noticeable time to load.
_BINARY_READERS = {b"PAR1": "parquet", b"PK\x03\x04": "workbook", b"PK\x05\x06": "workbook", b"MATLAB": "matlab"}


def open_table(path: Path, head: bytes, score: HeaderScore, options: ReadOptions) -> Table:
    for magic, reader in _BINARY_READERS.items():
        if head.startswith(magic):
            table: Table = import_module(f"cellgauge.data.tables.{reader}").read(path, score)
            return table
    from cellgauge.data.tables.text import delimited

    encoding = encoding_of(head, options.encoding)
    lines = head_lines(head, encoding, is_whole=len(head) < HEAD_BYTES)
    table = named_values(path, lines, encoding, score) or delimited(path, lines, encoding, score, options.decimal)
    table.warnings += encoding_warnings(encoding, options.encoding)
    return table
