"""Logs in a zip file. A member's path runs through the archive, as in `flights.zip/pack7/flight01.csv`."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from cellgauge.errors import CellgaugeError

MAX_MEMBERS = 5000
_ZIP_MARKS = (b"PK\x03\x04", b"PK\x05\x06")
_DOCUMENT_PARTS = ("xl/workbook.xml", "[Content_Types].xml", "mimetype", "data.ndc")  # zips that are one file


def _members(archive: zipfile.ZipFile) -> dict[tuple[str, ...], zipfile.ZipInfo]:
    """By the parts of their names. None is ever written under its name."""
    if len(archive.infolist()) > MAX_MEMBERS:
        raise CellgaugeError(f"the archive holds more than the limit of {MAX_MEMBERS:,} files. Unpack it.")
    members: dict[tuple[str, ...], zipfile.ZipInfo] = {}
    for member in archive.infolist():
        parts = tuple(part for part in member.filename.replace("\\", "/").split("/") if part.strip("."))
        while parts in members:
            parts = (*parts[:-1], f"_{parts[-1]}")
        if parts and not member.is_dir():
            members[parts] = member
    return members


def member_paths(path: Path) -> list[Path] | None:
    """None unless this is an archive of files."""
    try:
        with path.open("rb") as file:
            if file.read(4) not in _ZIP_MARKS:
                return None
            with zipfile.ZipFile(file) as archive:
                if set(_DOCUMENT_PARTS) & set(archive.namelist()):
                    return None
                return [path.joinpath(*parts) for parts in sorted(_members(archive))]
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):  # reading it will tell what is wrong
        return None


def archive_of(path: Path) -> Path | None:
    return None if path.exists() else next(filter(Path.is_file, path.parents), None)


@contextmanager
def open_member(archive_path: Path, path: Path) -> Iterator[tuple[IO[bytes], zipfile.ZipInfo]]:
    with zipfile.ZipFile(archive_path) as archive:
        if not (member := _members(archive).get(path.relative_to(archive_path).parts)):
            raise CellgaugeError("the archive holds no such file.")
        if member.flag_bits & 1:
            raise CellgaugeError("the archive needs a password. Unpack it.")
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):  # the others unpack without bound
            raise CellgaugeError("the archive is packed by an unusual method. Unpack it.")
        with archive.open(member) as file:
            yield file, member


def check_whole(path: Path) -> None:
    """Names the fault of a zip file that could not be listed."""
    try:
        with zipfile.ZipFile(path) as archive:
            _members(archive)
    except (zipfile.BadZipFile, UnicodeError, NotImplementedError):
        raise CellgaugeError("this zip file or workbook is cut off or damaged.") from None
