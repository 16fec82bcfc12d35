"""Read a text file as lines and cells, whatever its encoding and line endings.

A large file is read in blocks. A block is a run of whole lines, as UTF-8 bytes with line feeds.
"""

import codecs
import csv
import re
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

from cellgauge.data.encodings import WESTERN
from cellgauge.data.tables.table import HEADER_SEARCH_ROWS
from cellgauge.errors import CellgaugeError

MAX_LINE_BYTES = 1 << 20
BLOCK_BYTES = 1 << 20
SPACES = " "  # As a separator, this stands for any run of spaces and tabs.
SEPARATORS = (",", ";", "\t", "|", SPACES)

_HEAD_LINES = HEADER_SEARCH_ROWS + 20  # Even the last possible header needs some rows below it.
# A file is binary if its start holds more control characters than a little noise on a serial line would explain.
_CONTROL_CHARACTER = re.compile(r"[\x00-\x08\x0e-\x19]")
_BINARY_SAMPLE_CHARACTERS = 4000
_LARGEST_CONTROL_SHARE = 0.03
_EXTRA_CONTROLS_ALLOWED = 4


def head_lines(head: bytes, encoding: str, is_whole_file: bool) -> list[str]:
    """Return the lines among which the header is sought. A last line that `head` may have cut off is left out."""
    text = head.decode(encoding, errors="replace")
    sample = text[:_BINARY_SAMPLE_CHARACTERS]
    controls = len(_CONTROL_CHARACTER.findall(sample.rstrip("\0")))
    if controls > _LARGEST_CONTROL_SHARE * len(sample) + _EXTRA_CONTROLS_ALLOWED:
        raise CellgaugeError("not a known log format, and not a text table.")
    text = text.replace("\0", "")
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    lines = text.split("\n", _HEAD_LINES)
    ends_with_whole_line = is_whole_file and lines[-1] and len(lines) <= _HEAD_LINES
    return lines if ends_with_whole_line or len(lines) == 1 else lines[:-1]


def _utf8_chunks(path: Path, encoding: str) -> Iterator[bytes]:
    """Yield a file's content as UTF-8, without the zeros that a logger leaves in space that it has not written."""
    decoder = codecs.getincrementaldecoder(encoding)(errors="replace")
    extends_ascii = encoding in ("utf-8", WESTERN)
    with path.open("rb") as file:
        while chunk := file.read(BLOCK_BYTES):
            # Nearly every chunk of a log is plain ASCII, which needs no conversion.
            is_inside_character = bool(decoder.getstate()[0])
            if is_inside_character or not (extends_ascii and chunk.isascii()):
                chunk = decoder.decode(chunk).encode(errors="replace")
            yield chunk.replace(b"\0", b"")


def blocks(path: Path, encoding: str) -> Iterator[bytes]:
    """Yield a text file as blocks of whole lines in UTF-8. Every line, even the last, ends in a line feed."""
    unfinished_line = b""
    for chunk in chain(_utf8_chunks(path, encoding), [None]):
        if chunk is None:  # The file has ended.
            chunk = b"\n" if unfinished_line else b""
        text = unfinished_line + chunk
        # A final carriage return must wait, because its line feed may start the next chunk.
        final_return = b"\r" if text.endswith(b"\r") else b""
        if b"\r" in text:
            text = text.removesuffix(final_return).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        end = text.rfind(b"\n") + 1
        if max(len(text) - end, text.find(b"\n")) > MAX_LINE_BYTES:
            raise CellgaugeError(f"a line is longer than the limit of {MAX_LINE_BYTES >> 20} MiB.")
        unfinished_line = text[end:] + final_return
        if end:
            yield text[:end]


def lines_in(path: Path, encoding: str) -> Iterator[str]:
    """Yield the lines of a text file, without their line feeds."""
    return (line for block in blocks(path, encoding) for line in block.decode().split("\n")[:-1])


def row_of(line: str, separator: str) -> list[str]:
    """Split a line into cells, without their quotes and surrounding spaces."""
    if separator == SPACES:
        line = line.strip().replace("\t", " ")
    if '"' not in line or line.count('"') % 2:
        cells = line.replace('"', "").split(None if separator == SPACES else separator)
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            cells = []
    return [cell.strip() for cell in cells]


def rows_of(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    """Split each line into cells on its own, so that an unclosed quote in a damaged line cannot swallow the rest."""
    return (row_of(line, separator) for line in lines)
