"""Writes files and tables atomically: a reader sees the old result or the new one, and never half of one."""

import csv
import io
import itertools
import math
import os
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from cellgauge import outputs
from cellgauge.drafts import draft_beside, remove_abandoned_drafts
from cellgauge.errors import CellgaugeError

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")  # A spreadsheet runs a cell that starts with one of these.
_RETRY_PAUSES_S = (0.02, 0.1, 0.5)  # These outlast a virus scanner's look at a fresh file.


@contextmanager
def _named_write_errors(path: Path) -> Iterator[None]:
    """Turn an `OSError` in the block into a `CellgaugeError` that names the path."""
    try:
        yield
    except OSError as error:
        advice = ""
        if _may_be_open(error) and path.is_file():
            advice = " Close it, if a spreadsheet or another program has it open."
        raise CellgaugeError(f"{path}: cannot be written ({error.strerror or error}).{advice}") from error


def _may_be_open(error: OSError) -> bool:
    """Return whether the error may mean that a program has the file open. Windows then lets nobody replace it."""
    return sys.platform == "win32" and isinstance(error, PermissionError)


def _replace(draft: Path, path: Path) -> None:
    """Move a draft into place, retrying while a virus scanner or a sync client may be holding the fresh file."""
    for pause_s in (*_RETRY_PAUSES_S, None):
        try:
            return os.replace(draft, path)
        except OSError as error:
            if pause_s is None or not _may_be_open(error):
                raise
            time.sleep(pause_s)


@contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """Yield a draft file beside `path`. The draft replaces `path` if the block succeeds."""
    with _named_write_errors(path), draft_beside(path) as draft:
        yield draft
        _replace(draft, path)


@contextmanager
def new_folder(path: Path) -> Iterator[Path]:
    """Yield a draft folder, whose files move to `path` if the block succeeds.

    Files that are already in `path`, and that the draft lacks, are kept.
    """
    with _named_write_errors(path), draft_beside(target := path.resolve(), is_folder=True) as draft:
        yield draft
        if target.exists():
            for file in sorted(draft.iterdir(), reverse=True):
                _replace(file, target / file.name)
        else:
            _replace(draft, target)


@contextmanager
def sole_writer(folder: Path, on_wait: Callable[[], None]) -> Iterator[None]:
    """Lock an output folder during the block, so that runs which write to the same folder take turns.

    If another run holds the lock, `on_wait` is called first. It may raise an exception to avoid the wait. The system
    releases the lock when its process ends, even if the process is killed.
    """
    from filelock import FileLock, Timeout

    lock = FileLock(folder / outputs.RECORDS / "lock")
    with _named_write_errors(folder):
        (folder / outputs.RECORDS).mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            on_wait()
            lock.acquire()
    try:
        remove_abandoned_drafts(folder)
        remove_abandoned_drafts(folder / outputs.RECORDS)
        yield
    finally:
        lock.release()


def _flush_to_disk(descriptor: int) -> None:
    os.fsync(descriptor)
    if sys.platform == "darwin":  # On macOS, fsync leaves the data in the drive's own cache.
        import fcntl

        with suppress(OSError):  # A network drive has no such call.
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)


def write_bytes(path: Path, content: bytes, sync: bool = False) -> None:
    """Write a file atomically.

    With `sync`, the file also survives a power cut. A cut during the call leaves the old content or the new, and a cut
    after it leaves the new.
    """
    with new_file(path) as draft, draft.open("wb") as file:
        file.write(content)
        if sync:
            file.flush()
            _flush_to_disk(file.fileno())
    if sync:
        with suppress(OSError):  # Windows and some network drives cannot sync a folder.
            folder = os.open(path.parent, os.O_RDONLY)
            try:
                _flush_to_disk(folder)
            finally:
                os.close(folder)


def set_aside(path: Path) -> Path:
    """Rename a damaged file to NAME.damaged, with a number if that name is taken. Return the new path."""
    names = (path.with_name(f"{path.name}.damaged{number or ''}") for number in itertools.count())
    with _named_write_errors(path):
        return path.rename(next(name for name in names if not os.path.lexists(name)))


def as_spreadsheet_text(text: str) -> str:
    """Return a user's text for a CSV table. An apostrophe in front makes a spreadsheet show it, rather than run it."""
    return "'" + text if text.startswith(_FORMULA_STARTS) else text


def _cell(value: Any) -> Any:
    """Return a value as it is written in a CSV table."""
    if isinstance(value, str):
        return as_spreadsheet_text(value)
    if isinstance(value, float):
        return _number_text(value)
    return value


def _number_text(value: float) -> str:
    """Format a number with six significant digits, and NaN as an empty cell.

    A large number, such as a Unix time, gets more digits, so that it keeps its thousandths.
    """
    if math.isnan(value):
        return ""
    if abs(value) < 1000:
        return f"{value:.6g}"
    return f"{value:.3f}".rstrip("0").rstrip(".")


def _line(cells: Iterable[Any]) -> str:
    """Return one line of CSV that ends in a bare newline."""
    line = io.StringIO()
    # The writer quotes a cell with a carriage return only if its own lines end in one.
    csv.writer(line, lineterminator="\r\n").writerow(cells)
    return line.getvalue().removesuffix("\r\n") + "\n"


def write_records(path: Path, names: Sequence[str], records: Iterable[Mapping[str, Any]]) -> None:
    """Write a CSV table with the columns `names` and a row for each record. Cells may hold text, or be missing."""
    with new_file(path) as draft, draft.open("w", newline="", encoding="utf-8", errors="replace") as file:
        file.write(_line(names))
        file.writelines(_line(_cell(record.get(name)) for name in names) for record in records)


def _write_table(
    file: IO[bytes],
    pieces: Iterable[Mapping[str, Any]],
    suffix: str,
    metadata: dict[bytes, bytes] | None = None,
    compression: str = "snappy",
) -> None:
    """Write one or more pieces of a table, each with the same numeric columns, and hold only one at a time."""
    tables = map(_arrow_table, pieces)
    first = next(tables)
    if suffix.lower() == ".parquet":
        import pyarrow.parquet

        schema = first.replace_schema_metadata(metadata).schema
        writer = pyarrow.parquet.ParquetWriter(file, schema, compression=compression)
    else:
        import pyarrow.csv

        file.write(",".join(first.column_names).encode() + b"\n")
        options = pyarrow.csv.WriteOptions(include_header=False)
        writer = pyarrow.csv.CSVWriter(file, first.schema, write_options=options)
    with writer:
        for table in itertools.chain([first], tables):
            writer.write_table(table)


def table_bytes(
    columns: Mapping[str, Any], suffix: str, metadata: dict[bytes, bytes] | None = None, compression: str = "snappy"
) -> bytes:
    """Return numeric columns as the content of a file: Parquet if `suffix` is ".parquet", and otherwise CSV.

    NaN is written as a missing value. `metadata` and `compression` apply only to Parquet.
    """
    content = io.BytesIO()
    _write_table(content, [columns], suffix, metadata, compression)
    return content.getvalue()


@contextmanager
def new_table(path: Path, pieces: Iterable[Mapping[str, Any]]) -> Iterator[None]:
    """Write a table's pieces to a draft, which replaces `path` if the block succeeds.

    The table is Parquet or CSV according to the path's suffix.
    """
    with new_file(path) as draft:
        with draft.open("wb") as file:
            _write_table(file, pieces, path.suffix)
        yield


def write_columns(path: Path, columns: Mapping[str, Any]) -> None:
    """Write numeric columns atomically, as Parquet or CSV according to the path's suffix."""
    with new_file(path) as draft, draft.open("wb") as file:
        _write_table(file, [columns], path.suffix)


def write_generated(contents: Mapping[Path, bytes], overwrite: bool) -> None:
    """Write files that cannot be told from a user's own by their content, such as simulated logs.

    A note with each file's digest is stored beside it, so that a later run knows that it may replace the file.
    """
    outputs.claim({path: outputs.generated(content) for path, content in contents.items()}, overwrite)
    for path, content in contents.items():
        write_bytes(path, content)
        write_bytes(outputs.digest_note(path), outputs.digest_of(content))


def _arrow_table(columns: Mapping[str, Any]) -> Any:
    import pyarrow as pa

    return pa.Table.from_arrays([_arrow_array(np.asarray(values)) for values in columns.values()], names=list(columns))


def _arrow_array(values: Any) -> Any:
    """Convert a NumPy array to Arrow, with NaN as a missing value and booleans as 0 and 1.

    `pyarrow.array` could do this too, but it would spend a third of a second importing pandas.
    """
    import pyarrow as pa

    values = np.ascontiguousarray(values, np.int8 if values.dtype == bool else None)
    missing = np.isnan(values)
    validity_bitmap = pa.py_buffer(np.packbits(~missing, bitorder="little")) if missing.any() else None
    return pa.Array.from_buffers(
        pa.from_numpy_dtype(values.dtype), len(values), [validity_bitmap, pa.py_buffer(values)]
    )
