"""Choose the reader for a table by the file's first bytes."""

from importlib import import_module
from pathlib import Path

from cellgauge.data.encodings import WESTERN, encoding_of
from cellgauge.data.options import ReadOptions
from cellgauge.data.source import HEAD_BYTES
from cellgauge.data.tables.icharger import read_card_log
from cellgauge.data.tables.lines import head_lines
from cellgauge.data.tables.records import read_named_values
from cellgauge.data.tables.table import HeaderScore, Table
from cellgauge.findings.tables import EncodingAssumed

# Each of these modules is imported on demand, because its library takes a noticeable time to load.
_BINARY_READERS = {b"PAR1": "parquet", b"PK\x03\x04": "workbook", b"PK\x05\x06": "workbook", b"MATLAB": "matlab"}


def open_table(path: Path, head: bytes, score: HeaderScore, options: ReadOptions) -> Table:
    """Find the table in a plain file that starts with `head`. Its header is the row that `score` rates highest."""
    for magic, reader in _BINARY_READERS.items():
        if head.startswith(magic):
            table: Table = import_module(f"cellgauge.data.tables.{reader}").read(path, score)
            return table
    from cellgauge.data.tables.text import read_delimited  # It loads Arrow, which also takes a noticeable time.

    encoding = encoding_of(head, options.encoding)
    lines = head_lines(head, encoding, is_whole_file=len(head) < HEAD_BYTES)
    table = (
        read_card_log(path, lines, encoding)
        or read_named_values(path, lines, encoding, score)
        or read_delimited(path, lines, encoding, score, options.decimal)
    )
    if encoding == WESTERN and not options.encoding:
        table.warnings.append(EncodingAssumed())
    return table
