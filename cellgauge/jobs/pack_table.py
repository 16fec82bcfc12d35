"""`--packs`: the user's table of which log is of which pack."""

import unicodedata
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from cellgauge.data.source import named_errors, stem_of
from cellgauge.data.tables.headers import squeezed
from cellgauge.data.tables.words import read_words
from cellgauge.errors import CellgaugeError, counted
from cellgauge.jobs.console import Console

_NAMES = (("log", "file", "logfile", "filename", "path", "flight"), ("pack", "battery", "packname", "serial"))


def folded(name: str) -> str:
    """As a name compares, however it was typed. A spreadsheet also drops the zeros in front of a number."""
    plain = " ".join(unicodedata.normalize("NFKC", name).casefold().split())
    return plain.lstrip("0") if plain.isdigit() else plain


def _columns(names: Sequence[str]) -> list[int]:
    plain = [squeezed(name) for name in names]
    found = (next((name for name in wanted if name in plain), None) for wanted in _NAMES)
    return [plain.index(name) for name in found if name]


def _rows(path: Path, encoding: str | None) -> list[tuple[str, str]]:
    header, *rows = read_words(path, lambda names: len(_columns(names)), encoding) or [[]]
    if len(columns := _columns(header)) < 2:
        raise CellgaugeError("a table of packs needs the columns log and pack.")
    pairs = ([" ".join(row[k].split()).removeprefix("'") for k in columns] for row in rows if len(row) > max(columns))
    return [(log, pack) for log, pack in pairs if log and pack]


def _key(name: str) -> tuple[str, ...]:
    return tuple(folded(part) for part in name.replace("\\", "/").split("/") if part not in ("", ".", ".."))


def _keys(path: Path) -> list[tuple[str, ...]]:
    """The ways to name a log, the most exact first: with its folders or without, and with its type or without."""
    parts = _key(path.absolute().as_posix())
    names = (parts[-1], folded(stem_of(path)))
    return [(*parts[start:-1], name) for start in range(len(parts)) for name in names]


def listed_packs(table: Path, logs: Sequence[Path], console: Console, encoding: str | None = None) -> dict[Path, str]:
    """The pack of each of `logs` that the table names. It may name others too, which this run passes over."""
    packs: dict[tuple[str, ...], str] = {}
    spellings: dict[str, str] = {}
    with named_errors(table):
        for log, pack in _rows(table, encoding):
            pack = spellings.setdefault(folded(pack), pack)
            if packs.setdefault(_key(log), pack) != pack:
                raise CellgaugeError(f"log {log!r} is given two packs, {packs[_key(log)]!r} and {pack!r}.")
        rows = {path: key for path in logs if (key := next(filter(packs.__contains__, _keys(path)), None))}
        folders = defaultdict(set)
        for path, key in rows.items():
            folders[key].add(str(path.absolute().parent))
    for key in (key for key, found in folders.items() if len(found) > 1):
        console.warn(f"{table}: {'/'.join(key)!r} names logs in {len(folders[key])} folders. Put a folder before it")
    if unlisted := [path for path in logs if path not in rows]:
        console.warn(f"{table} names no pack for {counted(len(unlisted), 'log')}, such as {unlisted[0]}")
    return {path: packs[key] for path, key in rows.items()}
