"""Finding input files, and opening them whether or not they are gzipped."""

import glob
import gzip
import os
import tempfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from cellgauge.errors import CellgaugeError

MAX_FILE_BYTES = 2 << 30
MAX_SAMPLES = 50_000_000
MAX_RATE_HZ = 20_000.0
HEAD_BYTES = 1 << 18

_LOG_SUFFIXES = {
    *(".csv", ".tsv", ".txt", ".dat", ".parquet", ".pq", ".xlsx", ".mat", ".gz", ".bdf"),
    *(".ulg", ".bin", ".log", ".tlog", ".bbl", ".bfl", ".mpt", ".dta", ".z", ""),
}
_NOT_LOGS = ("readme", "license", "licence", "notes")
RESULTS_MARK = ".cellgauge"  # a folder that holds this is output, not input


def find_files(patterns: Iterable[str | os.PathLike[str]]) -> list[Path]:
    """Files, the logs below folders, and the matches of globs; each once, in the order given."""
    found: dict[Path, Path] = {}
    words = [os.fspath(pattern) for pattern in patterns]
    for pattern in words:
        is_glob = not os.path.exists(pattern) and any(character in pattern for character in "*?[")
        for match in map(Path, sorted(glob.glob(pattern, recursive=True)) if is_glob else [pattern]):
            for file in _logs_below(match) if match.is_dir() else [match]:
                found.setdefault(file.resolve(), file)
    if not found:
        raise CellgaugeError(f"no log files in {', '.join(words) or 'an empty list'}.")
    return list(found.values())


def _logs_below(folder: Path) -> Iterator[Path]:
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(
            name
            for name in folders
            if name[0] != "." and name != "mlruns" and not Path(parent, name, RESULTS_MARK).exists()
        )
        for path in (Path(parent, name) for name in sorted(names) if not name.startswith((".", "~$"))):
            if path.suffix.lower() in _LOG_SUFFIXES and path.stem.lower() not in _NOT_LOGS:
                yield path


def stem_of(path: Path) -> str:
    """The file's name without its type or `.gz`."""
    return Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem


@contextmanager
def named_errors(path: Path) -> Iterator[None]:
    """Whatever stops a reader becomes one error that names the file."""
    try:
        yield
    except CellgaugeError as error:
        raise CellgaugeError(f"{path}: {error}") from None
    except OSError as error:
        raise CellgaugeError(f"{path}: {error.strerror or error}.") from error
    except Exception as error:  # the format libraries raise all kinds on damaged input
        raise CellgaugeError(f"{path}: the file is damaged ({type(error).__name__}: {error}).") from error


@contextmanager
def unpacked(path: Path) -> Iterator[tuple[Path, bytes, tuple[str, ...]]]:
    """A plain file with the content of `path`, its first bytes, and any warning."""
    _check_size(path.stat().st_size)
    head = _head(path)
    if not head.startswith(b"\x1f\x8b"):
        yield path, head, ()
        return
    with tempfile.TemporaryDirectory() as folder:
        plain, warnings = Path(folder, "content"), []
        with gzip.open(path) as packed, plain.open("wb") as file:
            try:
                while chunk := packed.read1(1 << 20):
                    file.write(chunk)
                    _check_size(file.tell())
            except (EOFError, zlib.error):
                warnings.append("the gzip stream is cut off; read as far as it goes")
        yield plain, _head(plain), tuple(warnings)


def _check_size(size_bytes: int) -> None:
    if size_bytes > MAX_FILE_BYTES:
        raise CellgaugeError(f"the file is larger than the limit of {MAX_FILE_BYTES >> 30} GiB. Split it.")


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        head = file.read(HEAD_BYTES)
    if not head:
        raise CellgaugeError("the file is empty.")
    if not head.strip(b"\0") or not head.strip(b"\xff"):
        raise CellgaugeError("the file holds only blank bytes (all zeros): the logger wrote nothing.")
    return head
