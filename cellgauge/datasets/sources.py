"""Reads the registry, which names the public file behind each log.

The folder `registry` holds a table for each data set, with a row for each log. Every file is pinned to one commit of a
GitHub repository, and has a known size and SHA-256. A cache and a mirror both store it as OWNER/REPOSITORY/COMMIT/PATH.
"""

import csv
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

REGISTRY = Path(__file__).parent / "registry"
ORIGIN = "https://raw.githubusercontent.com"


class SourceFile(NamedTuple):
    """A public file, as its repository holds it."""

    place: str  # OWNER/REPOSITORY/COMMIT/PATH
    size_bytes: int
    sha256: str

    def url(self, server: str | None = None) -> str:
        """Return the file's address on a mirror, or by default at its origin."""
        return f"{(server or ORIGIN).rstrip('/')}/{quote(self.place)}"


class LogSource(NamedTuple):
    """One log of a data set, and where it comes from."""

    name: str
    split: str
    pack: str
    file: SourceFile
    part: str  # This tells the converter where the log lies in a file of several tests.


def log_sources(dataset: str) -> list[LogSource]:
    """Return a data set's logs in their order."""
    with (REGISTRY / f"{dataset}.csv").open(newline="", encoding="utf-8") as table:
        return [
            LogSource(row["log"], row["split"], row["pack"], _file_of(row), row["part"])
            for row in csv.DictReader(table)
        ]


def _file_of(row: dict[str, str]) -> SourceFile:
    return SourceFile(f"{row['repository']}/{row['commit']}/{row['path']}", int(row["size_bytes"]), row["sha256"])


def source_files(dataset: str) -> list[SourceFile]:
    """Return the files that a data set needs, each once."""
    return list(dict.fromkeys(source.file for source in log_sources(dataset)))
