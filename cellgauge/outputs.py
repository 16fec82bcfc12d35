"""Which files are cellgauge's own output. No other file is replaced or deleted, unless the user says so."""

import hashlib
import os
import re
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import TypeAlias

from cellgauge.errors import CellgaugeError

IsOwn: TypeAlias = Callable[[Path], bool]

RECORDS = ".cellgauge"  # a hidden folder beside outputs, for what their content cannot tell
FIGURE_MAKER = "cellgauge"
_HEAD_BYTES = 4096
_TELLING_COLUMNS = 6  # no released table has lost or reordered a column, and this many are no coincidence
_DEVICE = re.compile(r"(?i)(con|prn|aux|nul|com\d|lpt\d) *(\.|$)")
_RESULTS = (
    *("time_s,soc,soc_std,remaining_s,", "log,status,file,pack,", "pack,verdict,flights,", "log,capacity_ah,soh,"),
    *("log,scenario,coverage,", "log,warned,given_up,", "sweep,soc,soc_std,", "figure,value,"),
)


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(_HEAD_BYTES)
    except OSError:
        return b""


def _column_names(path: Path) -> list[str]:
    if not (head := _head(path)).startswith(b"PAR1"):
        return re.split("[,;]", head.decode("utf-8-sig", errors="replace").partition("\n")[0].strip())
    import pyarrow.parquet

    try:
        return list(pyarrow.parquet.read_schema(path).names)
    except (OSError, ValueError):
        return []


def is_result(path: Path) -> bool:
    """A table of results, which a search for logs passes over."""
    is_table = path.suffix == ".csv" or (path.suffix == ".parquet" and (path.parent / RECORDS).is_dir())
    return is_table and path.is_file() and f"{','.join(_column_names(path))},".startswith(_RESULTS)


def table(names: Sequence[str]) -> IsOwn:
    """With these columns, or the fewer of an earlier release. A column that a user added makes it theirs."""

    def is_own(path: Path) -> bool:
        found = _column_names(path)
        return found == list(names[: len(found)]) and len(found) >= min(len(names), _TELLING_COLUMNS)

    return is_own


def marked(pattern: bytes) -> IsOwn:
    """Its first bytes hold this regular expression."""
    return lambda path: bool(re.search(pattern, _head(path)))


def figure(beside_own: bool) -> IsOwn:
    """The first releases did not sign their figures, so those count only beside another output of that run."""
    return marked(b"Software\0(%s%s)" % (FIGURE_MAKER.encode(), b"|Matplotlib" * beside_own))


def digest_note(path: Path) -> Path:
    return path.parent / RECORDS / f"{path.name}.sha256"


def digest_of(content: bytes) -> bytes:
    return hashlib.sha256(content).hexdigest().encode()


def generated(content: bytes) -> IsOwn:
    """A simulated log looks like a real one. It is ours if a note says so, or if `content` would not change it."""

    def is_own(path: Path) -> bool:
        with path.open("rb") as file:
            found = hashlib.file_digest(file, "sha256").hexdigest().encode()
        return found in (_head(digest_note(path)), digest_of(content))

    return is_own


def allowed_name(stem: str) -> str:
    """Windows takes some names for devices, and a colon for a hidden stream of another file."""
    if sys.platform != "win32":
        return stem
    return "_" * bool(_DEVICE.match(stem)) + re.sub(r'[<>:"|?*\x00-\x1f]', "_", stem)


def holds(path: Path, is_own: IsOwn) -> bool:
    return path.is_file() and is_own(path)


def claim(outputs: Mapping[Path, IsOwn], overwrite: bool, inputs: Iterable[Path] = ()) -> None:
    """Refuse, before anything is written, if an output would take the place of a file that is not ours."""
    present = {path: is_own for path, is_own in outputs.items() if os.path.lexists(path)}
    read = set(map(_identity, inputs)) - {None} if present else set()
    for path in present:
        if _identity(path) in read:
            raise CellgaugeError(f"{path}: this is an input, and would be overwritten. Choose another --out.")
        if path.is_dir():
            raise CellgaugeError(f"{path}: this is a folder, where a file is to be written. Choose another --out.")
    foreign = [] if overwrite else [path for path, is_own in present.items() if not holds(path, is_own)]
    if foreign:
        others = f", like {len(foreign) - 1} more beside it" * (len(foreign) > 1)
        raise CellgaugeError(
            f"{foreign[0]}: this is not an output of this command{others}. Choose another --out, or give --overwrite."
        )


def _identity(path: Path) -> tuple[int, int] | str | None:
    """The same under any link, and in any letter case. Some network and cloud drives give every file the inode 0."""
    try:
        status = path.stat()
    except OSError:
        return None
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(os.path.realpath(path))
