"""A small table of names. No row of it is taken for units or a summary, as `A` or `Max` would be in a log."""

from pathlib import Path

from cellgauge.data.encodings import encoding_of
from cellgauge.data.source import unpacked
from cellgauge.data.tables.lines import SEPARATORS, blocks, rows_of
from cellgauge.data.tables.table import HEADER_SEARCH_ROWS, HeaderScore
from cellgauge.errors import CellgaugeError

_MOST_BYTES = 16 << 20


def read_words(path: Path, score: HeaderScore, encoding: str | None = None) -> list[list[str]]:
    """The rows of a text file or a workbook, from the best header on."""
    with unpacked(path) as (plain, head, _):
        if plain.stat().st_size > _MOST_BYTES:
            raise CellgaugeError(f"the table is larger than the limit of {_MOST_BYTES >> 20} MiB.")
        if head.startswith(b"PK"):
            from cellgauge.data.tables.workbook import sheets_of_words

            readings = sheets_of_words(plain)
        else:
            lines = b"".join(blocks(plain, encoding_of(head, encoding))).decode().split("\n")
            readings = [list(rows_of(lines, separator)) for separator in SEPARATORS]
    headers = ((rows, at) for rows in readings for at in range(min(len(rows), HEADER_SEARCH_ROWS)))
    rows, at = max(headers, key=lambda it: score(it[0][it[1]]), default=([], 0))
    return rows[at:]
