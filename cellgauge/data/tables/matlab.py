"""A MATLAB file as a table: the struct, or the top level, whose vectors are named most like a log."""

import struct
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from cellgauge.data.tables.table import Columns, HeaderScore, Table, check_rows
from cellgauge.errors import CellgaugeError

MAX_UNPACKED_BYTES = 512 << 20  # it is loaded whole
_HEADER_BYTES, _COMPRESSED = 128, 15


def _check_size(path: Path) -> None:
    """A compressed variable starts by stating its size."""
    total = 0
    with path.open("rb") as file:
        tag = struct.Struct(">II" if file.read(_HEADER_BYTES).endswith(b"MI") else "<II")
        while len(start := file.read(tag.size + 1000)) > tag.size:
            kind, size = tag.unpack_from(start)
            inner = zlib.decompressobj().decompress(start[tag.size :], tag.size) if kind == _COMPRESSED else start
            total += tag.unpack_from(inner.ljust(tag.size, b"\0"))[1]
            file.seek(tag.size + size - len(start), 1)
    if total > MAX_UNPACKED_BYTES:
        raise CellgaugeError(
            f"it unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 20} MiB. Save it as Parquet."
        )


def _column(values: Any, as_text: bool) -> Any:
    check_rows(len(values))
    if values.dtype.kind in "iufb" and not as_text:
        return values.astype(np.float64)
    return np.array([str(value).strip() for value in values.tolist()], object)


def read(path: Path, score: HeaderScore) -> Table:
    if scipy.io.matlab.matfile_version(path, appendmat=False)[0] > 1:
        raise CellgaugeError("MATLAB 7.3 files are not supported. Save it with -v7.")
    _check_size(path)
    structs = [scipy.io.loadmat(path, simplify_cells=True, appendmat=False)]
    for parent in structs:
        structs += [value for value in parent.values() if isinstance(value, dict)]
    vectors = [
        {name: it for name, it in parent.items() if isinstance(it, np.ndarray) and it.ndim == 1} for parent in structs
    ]
    best = max(vectors, key=lambda parent: score(list(parent)))
    columns = list(best.values())

    def load(wanted: Sequence[int], text: Sequence[int]) -> Columns:
        if len({len(columns[k]) for k in wanted}) > 1:
            raise CellgaugeError("the MATLAB vectors differ in length.")
        return {k: _column(columns[k], k in text) for k in wanted}

    return Table("matlab", list(best), load)
