"""Decides which files are cellgauge's own output. No other file is replaced or deleted, unless the user says so.

Before a command writes, it passes `claim` each of its output paths together with an ownership test. The test says
whether a file that is already at that path is an earlier output of the same kind. `table`, `marked`, `figure` and
`generated` make such tests.
"""

import hashlib
import os
import re
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

from cellgauge.errors import CellgaugeError

IsOwn: TypeAlias = Callable[[Path], bool]  # An ownership test.

RECORDS = ".cellgauge"  # This hidden folder lies beside outputs, and records what their content cannot tell.
FIGURE_MAKER = "cellgauge"  # Every figure has this as the "Software" in its PNG metadata.
_HEAD_BYTES = 4096  # A table's header and every other mark lie within this many bytes of the file's start.
# No released table has lost or reordered a column, and this many equal names are no coincidence.
_IDENTIFYING_COLUMNS = 6
_PARQUET_MAGIC = b"PAR1"
_WINDOWS_DEVICE = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d) *(\.|$)")
# The header of each table of results starts with one of these.
_RESULT_HEADERS = (
    "time_s,soc,soc_std,remaining_s,",
    "log,status,file,pack,",
    "pack,verdict,flights,",
    "log,capacity_ah,soh,",
    "log,scenario,coverage,",
    "log,warned,given_up,",
    "log,pack,error,baseline_error,",
    "log,time_s,unloaded_voltage,",
    "sweep,soc,soc_std,",
    "figure,value,",
    "log,split,pack,ran_out_s,",
)


def _head(path: Path) -> bytes:
    """Return a file's first bytes, or none if it cannot be read."""
    try:
        with path.open("rb") as file:
            return file.read(_HEAD_BYTES)
    except OSError:
        return b""


def _column_names(path: Path) -> list[str]:
    """Return the column names of a CSV or Parquet file."""
    head = _head(path)
    if not head.startswith(_PARQUET_MAGIC):
        header = head.decode("utf-8-sig", errors="replace").partition("\n")[0]
        return re.split("[,;]", header.strip())
    import pyarrow.parquet

    try:
        return list(pyarrow.parquet.read_schema(path).names)
    except (OSError, ValueError):
        return []


def is_result(path: Path) -> bool:
    """Return whether a file is one of cellgauge's tables of results. A search for logs skips those."""
    is_table = path.suffix == ".csv" or (path.suffix == ".parquet" and (path.parent / RECORDS).is_dir())
    return is_table and path.is_file() and f"{','.join(_column_names(path))},".startswith(_RESULT_HEADERS)


def table(names: Sequence[str]) -> IsOwn:
    """Return an ownership test for a table with the columns `names`.

    A table from an earlier release may lack the last columns, and still passes. A table to which the user has added a
    column is the user's, and fails.
    """

    def is_own(path: Path) -> bool:
        found = _column_names(path)
        return found == list(names[: len(found)]) and len(found) >= min(len(names), _IDENTIFYING_COLUMNS)

    return is_own


def marked(pattern: bytes) -> IsOwn:
    """Return an ownership test for a file whose first bytes contain a match of this regular expression."""
    return lambda path: bool(re.search(pattern, _head(path)))


def figure(beside_own: bool) -> IsOwn:
    """Return an ownership test for a PNG figure.

    The first releases left Matplotlib's name in their figures. Such a figure passes only if `beside_own` is true, which
    says that another output of the same command lies beside it.
    """
    makers = [FIGURE_MAKER, "Matplotlib"] if beside_own else [FIGURE_MAKER]
    return marked(b"Software\0(%s)" % "|".join(makers).encode())


def digest_note(path: Path) -> Path:
    """Return the path of the note that holds a generated file's digest."""
    return path.parent / RECORDS / f"{path.name}.sha256"


def digest_of(content: bytes) -> bytes:
    """Return the content of a digest note: the SHA-256 of `content` in hexadecimal."""
    return hashlib.sha256(content).hexdigest().encode()


def generated(content: bytes) -> IsOwn:
    """Return an ownership test for a file that looks like a user's own, as a simulated log does.

    The file passes if it matches its digest note, or if it already holds `content`, which is about to be written.
    """

    def is_own(path: Path) -> bool:
        with path.open("rb") as file:
            found = hashlib.file_digest(file, "sha256").hexdigest().encode()
        return found in (_head(digest_note(path)), digest_of(content))

    return is_own


def allowed_name(stem: str) -> str:
    """Return a file name that this system can create.

    Windows forbids some characters. It also takes names such as "aux" for devices, and a colon for a hidden stream of
    another file.
    """
    if sys.platform != "win32":
        return stem
    prefix = "_" if _WINDOWS_DEVICE.match(stem) else ""
    return prefix + re.sub(r'[<>:"|?*\x00-\x1f]', "_", stem)


def holds(path: Path, is_own: IsOwn) -> bool:
    """Return whether there is a file at `path` that passes the ownership test."""
    return path.is_file() and is_own(path)


def claim(outputs: Mapping[Path, IsOwn], overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Raise `CellgaugeError` if an output would replace a file that is not cellgauge's. Call this before writing.

    `overwrite` allows such a file to be replaced. A folder, or one of the command's `inputs`, is never replaced.
    """
    present = {path: is_own for path, is_own in outputs.items() if os.path.lexists(path)}
    if not present:
        return
    input_identities = set(map(_identity, inputs)) - {None}
    for path in present:
        if _identity(path) in input_identities:
            raise CellgaugeError(f"{path}: this is an input, and would be overwritten. Choose another --out.")
        if path.is_dir():
            raise CellgaugeError(f"{path}: this is a folder, where a file is to be written. Choose another --out.")
    if overwrite:
        return
    foreign = [path for path, is_own in present.items() if not holds(path, is_own)]
    if foreign:
        others = f", like {len(foreign) - 1} more beside it" if len(foreign) > 1 else ""
        raise CellgaugeError(
            f"{foreign[0]}: this is not an output of this command{others}. Choose another --out, or give --overwrite."
        )


def _identity(path: Path) -> tuple[int, int] | str | None:
    """Return a key that is the same for a file under any link and in any letter case, or None if there is no file."""
    try:
        status = path.stat()
    except OSError:
        return None
    if status.st_ino:
        return status.st_dev, status.st_ino
    # Some network and cloud drives give every file the inode 0.
    return os.path.normcase(os.path.realpath(path))
