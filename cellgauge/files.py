"""Atomic output: a reader sees the old result or the new one, never half of one."""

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
from typing import Any

import numpy as np

from cellgauge import outputs
from cellgauge.drafts import draft_beside, remove_abandoned_drafts
from cellgauge.errors import CellgaugeError

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_PAUSES_S = (0.02, 0.1, 0.5)


@contextmanager
def _named_write_errors(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        advice = " Close it, if a spreadsheet or another program has it open." * (
            _may_be_open(error) and path.is_file()
        )
        raise CellgaugeError(f"{path}: cannot be written ({error.strerror or error}).{advice}") from error


def _may_be_open(error: OSError) -> bool:
    """Windows lets nobody replace a file that is open."""
    return sys.platform == "win32" and isinstance(error, PermissionError)


def _replace(draft: Path, path: Path) -> None:
    """A virus scanner or a sync client holds a fresh file for a moment."""
    for pause_s in (*_PAUSES_S, None):
        try:
            return os.replace(draft, path)
        except OSError as error:
            if pause_s is None or not _may_be_open(error):
                raise
            time.sleep(pause_s)


@contextmanager
def new_file(path: Path) -> Iterator[Path]:
    """A draft beside `path`, which takes its place if the block succeeds."""
    with _named_write_errors(path), draft_beside(path) as draft:
        yield draft
        _replace(draft, path)


@contextmanager
def new_folder(path: Path) -> Iterator[Path]:
    """A draft folder that takes the place of `path`. Files there that the draft lacks are kept."""
    with _named_write_errors(path), draft_beside(target := path.resolve(), is_folder=True) as draft:
        yield draft
        if target.exists():
            for file in sorted(draft.iterdir(), reverse=True):
                _replace(file, target / file.name)
        else:
            _replace(draft, target)


@contextmanager
def sole_writer(folder: Path, on_wait: Callable[[], None]) -> Iterator[None]:
    """Runs into one folder take turns. The lock ends with its process, however that ends."""
    from filelock import FileLock, Timeout

    lock = FileLock(folder / outputs.RECORDS / "lock")
    with _named_write_errors(folder):
        (folder / outputs.RECORDS).mkdir(parents=True, exist_ok=True)
        try:
            lock.acquire(blocking=False)
        except Timeout:
            on_wait()  # which may raise, so as not to wait
            lock.acquire()
    try:
        for written in (folder, folder / outputs.RECORDS):
            remove_abandoned_drafts(written)
        yield
    finally:
        lock.release()


def _flush_to_disk(descriptor: int) -> None:
    os.fsync(descriptor)
    if sys.platform == "darwin":  # there, fsync leaves the data in the drive's own cache
        import fcntl

        with suppress(OSError):  # a network drive has no such call
            fcntl.fcntl(descriptor, fcntl.F_FULLFSYNC)


def write_bytes(path: Path, content: bytes, sync: bool = False) -> None:
    """With `sync`, a power cut leaves the old content or the new, and once this returns, the new."""
    with new_file(path) as draft, draft.open("wb") as file:
        file.write(content)
        if sync:
            file.flush()
            _flush_to_disk(file.fileno())
    if sync:
        with suppress(OSError):  # Windows and some network drives cannot sync a folder
            folder = os.open(path.parent, os.O_RDONLY)
            try:
                _flush_to_disk(folder)
            finally:
                os.close(folder)


def set_aside(path: Path) -> Path:
    """Gives a damaged file a free name beside its own, and returns that."""
    names = (path.with_name(f"{path.name}.damaged{number or ''}") for number in itertools.count())
    with _named_write_errors(path):
        return path.rename(next(name for name in names if not os.path.lexists(name)))


def _cell(value: Any) -> Any:
    if isinstance(value, str):  # a spreadsheet must show a user's text, not run it
        return "'" + value if value.startswith(_FORMULA_STARTS) else value
    if isinstance(value, float):
        return _number_text(value)
    return value


def _number_text(value: float) -> str:
    """Six significant digits, and more where a large number, such as a Unix time, needs them for its thousandths."""
    if math.isnan(value):
        return ""
    if abs(value) < 1000:
        return f"{value:.6g}"
    return f"{value:.3f}".rstrip("0").rstrip(".")


def _line(cells: Iterable[Any]) -> str:
    """The writer quotes a carriage return only if its own lines end in one."""
    line = io.StringIO()
    csv.writer(line, lineterminator="\r\n").writerow(cells)
    return line.getvalue()[:-2] + "\n"


def write_records(path: Path, names: Sequence[str], records: Iterable[Mapping[str, Any]]) -> None:
    """A CSV table that may hold text."""
    with new_file(path) as draft, draft.open("w", newline="", encoding="utf-8", errors="replace") as file:
        file.write(_line(names))
        file.writelines(_line(_cell(record.get(name)) for name in names) for record in records)


def table_bytes(
    columns: Mapping[str, Any], suffix: str, metadata: dict[bytes, bytes] | None = None, compression: str = "snappy"
) -> bytes:
    """Numeric columns as Parquet if the suffix says so, else as CSV with NaN left empty."""
    import pyarrow as pa

    table = pa.Table.from_arrays([_arrow(np.asarray(values)) for values in columns.values()], names=list(columns))
    content = io.BytesIO()
    if suffix.lower() == ".parquet":
        import pyarrow.parquet

        pyarrow.parquet.write_table(table.replace_schema_metadata(metadata), content, compression=compression)
    else:
        import pyarrow.csv

        content.write(",".join(columns).encode() + b"\n")
        pyarrow.csv.write_csv(table, content, pyarrow.csv.WriteOptions(include_header=False))
    return content.getvalue()


def write_columns(path: Path, columns: Mapping[str, Any]) -> None:
    write_bytes(path, table_bytes(columns, path.suffix))


def write_generated(contents: Mapping[Path, bytes], overwrite: bool) -> None:
    """Tables that a user could have written too, each with the note by which a later run knows it."""
    outputs.claim({path: outputs.generated(content) for path, content in contents.items()}, overwrite)
    for path, content in contents.items():
        write_bytes(path, content)
        write_bytes(outputs.digest_note(path), outputs.digest_of(content))


def _arrow(values: Any) -> Any:
    """As `pyarrow.array`, which would spend a third of a second importing pandas."""
    import pyarrow as pa

    values = np.ascontiguousarray(values, np.int8 if values.dtype == bool else None)
    missing = np.isnan(values)
    present = pa.py_buffer(np.packbits(~missing, bitorder="little")) if missing.any() else None
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [present, pa.py_buffer(values)])
