"""Brings public files into the user's cache, from their origin, from a mirror or from a local folder.

pooch checks each file against its SHA-256 before it moves the file into place. An interrupted download therefore loses
only the file that was under way, and the next one goes on from there.
"""

import logging
import os
import re
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO
from urllib.parse import urlsplit
from urllib.request import url2pathname

import platformdirs
import pooch
import requests

from cellgauge.datasets.sources import SourceFile
from cellgauge.errors import CellgaugeError

HOME_VARIABLE = "CELLGAUGE_DATA_HOME"
MIRROR_VARIABLE = "CELLGAUGE_DATA_MIRROR"

_RETRIES = 2  # Among hundreds of requests, one often fails for a moment.
_TIMEOUT_S = 30  # A server that stays silent for this long is given up.
_CHUNK_BYTES = 64 << 10
_PASSWORD_IN_URL = re.compile(r"(?<=://)[^/]*@")


class FetchError(CellgaugeError):
    """A file could not be brought into the cache. The message says only why."""


def cache_folder(data_home: str | os.PathLike[str] | None) -> Path:
    """Return the folder that holds the files: the one given, or the environment's, or one in the user's cache."""
    chosen = data_home or os.environ.get(HOME_VARIABLE)
    folder = Path(chosen).expanduser() if chosen else platformdirs.user_cache_path("cellgauge") / "datasets"
    return folder.absolute()


def chosen_mirror(mirror: str | os.PathLike[str] | None) -> str | Path | None:
    """Return the mirror that is given or that the environment names: a server's address, a folder, or None."""
    chosen = os.fspath(mirror or os.environ.get(MIRROR_VARIABLE, ""))
    if not chosen:
        return None
    address = urlsplit(chosen)
    if address.scheme in ("http", "https"):
        return chosen
    return Path(url2pathname(address.path) if address.scheme == "file" else chosen).expanduser().absolute()


def without_password(address: str | Path) -> str:
    """Return an address for a message, without the user name and the password that it may hold."""
    return _PASSWORD_IN_URL.sub("", str(address))


def is_cached(file: SourceFile, folder: Path) -> bool:
    """Return whether the cache holds this file, undamaged."""
    path = folder / file.place
    return path.is_file() and path.stat().st_size == file.size_bytes and pooch.file_hash(str(path)) == file.sha256


class _MeteredFile:
    """A file that reports the bytes written to it, and refuses more of them than the public file has."""

    def __init__(self, file: BinaryIO, size_bytes: int, on_progress: Callable[[int], None]) -> None:
        self._file = file
        self._size_bytes = size_bytes
        self._on_progress = on_progress
        self.flush = file.flush

    def write(self, chunk: bytes) -> None:
        """Append a chunk."""
        if self._file.tell() + len(chunk) > self._size_bytes:
            raise ValueError("the file is too long")  # pooch treats this error as it treats a wrong checksum.
        self._file.write(chunk)
        self._on_progress(self._file.tell())


@contextmanager
def _quiet_pooch() -> Iterator[None]:
    """Keep pooch from announcing every file, which would tear the progress bar."""
    logger = pooch.get_logger()
    level = logger.level
    logger.setLevel(logging.WARNING)
    try:
        yield
    finally:
        logger.setLevel(level)


def _cause(error: Exception, address: str) -> str:
    """Return why the file at an address could not be had, in a user's words."""
    if isinstance(error, requests.HTTPError) and error.response is not None:
        return f"the server answered {error.response.status_code} {error.response.reason}"
    if isinstance(error, requests.exceptions.SSLError):
        return "the server's certificate was not accepted"
    if isinstance(error, requests.TooManyRedirects):
        return "the server redirects without end"
    if isinstance(error, requests.RequestException):
        return "the server could not be reached, or the connection broke"
    if isinstance(error, OSError):
        return f"{error.strerror}: {error.filename}" if error.filename not in (None, address) else str(error.strerror)
    return "it has the wrong checksum, so it is damaged or is something else, such as a login page"


def fetch(file: SourceFile, folder: Path, mirror: str | Path | None, on_progress: Callable[[int], None]) -> None:
    """Bring one file into the cache, or raise `FetchError`. `on_progress` gets the number of bytes received so far."""
    is_local = isinstance(mirror, Path)
    address = str(mirror / file.place) if isinstance(mirror, Path) else file.url(mirror)

    def transfer(_address: str, draft: str, cache: pooch.Pooch) -> None:
        os.unlink(draft)  # Only its owner may read pooch's draft, and a cache may serve others as a mirror.
        with open(draft, "xb") as output:
            metered = _MeteredFile(output, file.size_bytes, on_progress)
            if is_local:
                with open(address, "rb") as source:
                    shutil.copyfileobj(source, metered)
            else:
                pooch.HTTPDownloader(chunk_size=_CHUNK_BYTES, timeout=_TIMEOUT_S)(address, metered, cache)

    cache = pooch.Pooch(
        folder, "", {file.place: file.sha256}, urls={file.place: address}, retry_if_failed=0 if is_local else _RETRIES
    )
    try:
        (folder / file.place).parent.mkdir(parents=True, exist_ok=True)  # pooch's own call fails if two runs race.
    except OSError as error:
        raise CellgaugeError(
            f"{folder}: the cache cannot be written ({error.strerror}). Set {HOME_VARIABLE} to another folder."
        ) from error
    try:
        with _quiet_pooch():
            cache.fetch(file.place, downloader=transfer)
    except (OSError, ValueError) as error:
        # The error is not chained, because its own text may hold the mirror's password.
        raise FetchError(f"cannot fetch {without_password(address)} ({_cause(error, address)}).") from None


def total_megabytes(files: Sequence[SourceFile]) -> float:
    """Return the size of these files together, in millions of bytes."""
    return sum(file.size_bytes for file in files) / 1e6
