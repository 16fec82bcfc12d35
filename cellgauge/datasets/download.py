"""Downloads the files of a data set that the cache lacks, and tells the user what is happening."""

import sys
from collections.abc import Sequence
from pathlib import Path

from tqdm import tqdm

from cellgauge.datasets import cache
from cellgauge.datasets.catalogue import entry_of, licence_sentence
from cellgauge.datasets.sources import ORIGIN, SourceFile, source_files
from cellgauge.errors import CellgaugeError, counted, printable


def missing_files(name: str, folder: Path) -> list[SourceFile]:
    """Return the files of a data set that are absent from the cache, or damaged there."""
    return [file for file in source_files(name) if not cache.is_cached(file, folder)]


def advice(name: str, missing: Sequence[SourceFile], folder: Path) -> str:
    """Return a message that says which file the user can put where by hand."""
    first = missing[0]
    path = folder / first.place
    lines = [
        "You can fetch the file by hand. Save",
        f"  {first.url()}",
        "in place of this file, which has the wrong checksum:" if path.exists() else "as",
        f"  {path}",
        f"Its SHA-256 is {first.sha256}.",
    ]
    if len(missing) > 1:
        lines.append(f"The set lacks {len(missing)} files, and `cellgauge datasets {name} --files` lists them all.")
    lines.append(f"Or set {cache.MIRROR_VARIABLE} to a server or a folder with the same layout as the cache.")
    return "\n".join(lines)


def _notice(name: str, missing: Sequence[SourceFile], folder: Path, mirror: str | Path | None) -> str:
    """Return what the user is told before a download begins."""
    entry = entry_of(name)
    return (
        f"Fetching the data set {name}: {counted(len(missing), 'file')} of {cache.total_megabytes(missing):.1f} MB "
        f"in all, from {cache.without_password(mirror or ORIGIN)} into {folder}.\n"
        f"Credit: {entry.credit}.\n"
        f"{licence_sentence(entry.licence)}"
    )


def download(name: str, missing: Sequence[SourceFile], folder: Path, mirror: str | Path | None, progress: bool) -> None:
    """Say the size and the licence on standard error, and then fetch the missing files in turn."""
    if isinstance(mirror, Path) and not mirror.is_dir():
        raise CellgaugeError(
            f"{name}: the mirror {mirror} is not a folder. A server's address starts with http:// or https://.\n"
            f"{advice(name, missing, folder)}"
        )
    tqdm.write(printable(_notice(name, missing, folder, mirror)), file=sys.stderr)
    total_bytes = sum(file.size_bytes for file in missing)
    # With `disable=None`, tqdm draws the bar only on a terminal.
    with tqdm(desc=name, total=total_bytes, unit="B", unit_scale=True, disable=None if progress else True) as bar:
        done_bytes = 0

        def show(received_bytes: int) -> None:
            bar.update(done_bytes + received_bytes - bar.n)

        for number, file in enumerate(missing):
            try:
                cache.fetch(file, folder, mirror, show)
            except cache.FetchError as error:
                raise CellgaugeError(
                    f"{name}: {error} The files fetched so far are kept, and a new attempt goes on from here.\n"
                    f"{advice(name, missing[number:], folder)}"
                ) from error
            done_bytes += file.size_bytes
