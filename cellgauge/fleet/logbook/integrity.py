"""Finds damage in the logbook's file before anything is read from it.

SQLite checks its own structure, but not the values that it holds. So each run leaves a checksum of the whole file
in `packs/.cellgauge`. If that checksum is missing, or belongs to another version of the file, every row is read and
checked instead.
"""

import json
import sqlite3
import zlib
from pathlib import Path
from typing import Any, NamedTuple

from cellgauge import outputs
from cellgauge.files import write_bytes
from cellgauge.fleet.flight_result import FlightResult
from cellgauge.fleet.logbook.entry import COUNTED, FORGOTTEN, REPLACED, RESET, Entry
from cellgauge.fleet.logbook.flights import flights_of
from cellgauge.fleet.logbook.pack_marks import check_marks
from cellgauge.fleet.logbook.pack_record import RECORD_KEY, ChargeRow, StoredRecord
from cellgauge.fleet.logbook.replay import memory_from_json
from cellgauge.fleet.logbook.store import (
    LOGBOOK,
    SAMPLES_MARK,
    DamagedLogbookError,
    Logbook,
    digest,
    open_logbook,
    primary_result_code,
    samples_mark,
)
from cellgauge.fleet.verdicts import VERDICT_COLUMNS
from cellgauge.serving.batches.samples import unpacked

CHECKSUM = Path(outputs.RECORDS, "logbook.crc")
_COMMIT_COUNTER = slice(24, 28)  # in SQLite's header
_BLOCK_BYTES = 1 << 20
_UNDECODABLE = (ValueError, TypeError, KeyError, AttributeError, IndexError, OverflowError, OSError)
# These errors are caused by the disk or by another process. Any other error comes from the file's content.
_NOT_DAMAGE = (
    *(sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_NOMEM, sqlite3.SQLITE_READONLY),
    *(sqlite3.SQLITE_IOERR, sqlite3.SQLITE_FULL, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_PERM),
)


class Checksum(NamedTuple):
    """The checksum of one version of the logbook's file."""

    commits: int  # SQLite's count of commits, which identifies that version
    crc: int

    def text(self) -> bytes:
        """Return the checksum as it is saved. A digest protects it, so that its damage is not blamed on the logbook."""
        return f"{self.commits} {self.crc} {digest(*self)}\n".encode()


def _commits(folder: Path) -> int | None:
    """Return the logbook's count of commits, or None if it is missing, empty or in the middle of a commit."""
    path = folder / LOGBOOK
    if not path.is_file() or path.with_name(f"{LOGBOOK}-journal").exists():
        return None
    with path.open("rb") as file:
        counter = file.read(_COMMIT_COUNTER.stop)[_COMMIT_COUNTER]
    return int.from_bytes(counter, "big") if counter else None


def _checksum(folder: Path) -> Checksum | None:
    """Compute the logbook's checksum. Return None if there is no logbook, or if `live` wrote to it meanwhile.

    This process must not have the logbook open, because closing any handle on a file releases its POSIX locks.
    """
    if (commits := _commits(folder)) is None:
        return None
    crc = 0
    with (folder / LOGBOOK).open("rb") as file:
        while block := file.read(_BLOCK_BYTES):
            crc = zlib.crc32(block, crc)
    return Checksum(commits, crc) if _commits(folder) == commits else None


def _saved_checksum(folder: Path) -> Checksum | None:
    """Return the checksum that the last run saved, or None if it is missing or damaged."""
    try:
        text = (folder / CHECKSUM).read_bytes()
        saved = Checksum(*map(int, text.split()[:2]))
    except (OSError, ValueError, TypeError):
        return None
    return saved if saved.text() == text else None


def save_checksum(folder: Path) -> None:
    """Save the logbook's checksum for the next run. The logbook must be closed."""
    if checksum := _checksum(folder):
        write_bytes(folder / CHECKSUM, checksum.text())


def _check_entry(book: Logbook, entry: Entry, packs: set[str]) -> None:
    """Raise an error if an entry holds a value that no run could have written."""
    if entry.status not in (COUNTED, FORGOTTEN, RESET, REPLACED) or entry.pack not in packs:
        raise ValueError("an entry has an unknown status or pack")
    memory_from_json(entry.memory)
    memory_from_json(entry.ancestor)
    if entry.result:
        json.loads(entry.result)
    elif entry.has_samples and entry.status != REPLACED and not book.has_inputs(entry):
        raise ValueError("an entry has lost its samples or its settings")


def _check_summary(summary: dict[str, Any]) -> None:
    """Raise an error if a pack's stored verdict, or the record beside it, lacks a value."""
    needs = [(summary, set(VERDICT_COLUMNS))]
    if record := summary.get(RECORD_KEY):
        needs.append((record, set(StoredRecord.__required_keys__)))
        needs += [(charge, set(ChargeRow.__required_keys__)) for charge in record["charge_log"]]
    if not all(values.keys() >= names for values, names in needs):
        raise ValueError("a pack's summary lacks a column")


def _check_or_mark_samples(book: Logbook) -> None:
    """Compare samples with their checksums. Those of an earlier release lack one, and get it if they decode."""
    marks = set(book.sql("SELECT mark, entry FROM marks WHERE mark GLOB ?", f"{SAMPLES_MARK}*"))
    marked = {entry_id for _, entry_id in marks}
    unmarked = []
    for entry_id, parquet in book.sql("SELECT id, parquet FROM samples"):
        if entry_id not in marked:
            unpacked(parquet)
            unmarked.append((entry_id, samples_mark(parquet)))
        elif (samples_mark(parquet), entry_id) not in marks:
            raise ValueError("a flight's samples do not match their checksum")
    for entry_id, mark in unmarked:
        book.put_marks(entry_id, [mark])
    for (parquet,) in book.sql("SELECT parquet FROM live_samples"):
        unpacked(parquet)


def _check_rows(book: Logbook) -> None:
    """Decode every value as a run would, so that whatever is wrong raises its error here."""
    if (report := book.value("PRAGMA integrity_check(1)")) != "ok":
        raise ValueError(report.splitlines()[-1])
    if (book.folder / LOGBOOK).stat().st_size % book.value("PRAGMA page_size"):
        raise ValueError("its end is cut off")
    packs = book.packs()
    names = {pack.name for pack in packs}
    for entry in book.entries("1"):
        _check_entry(book, entry, names)
    for pack in packs:
        flights_of(book.entries_of(pack.name), book.duplicates_in(pack.name))
        if pack.summary:
            _check_summary(json.loads(pack.summary))
    for (settings_id,) in book.sql("SELECT id FROM settings").fetchall():
        book.settings(settings_id)
    for (memory,) in book.sql("SELECT memory FROM known_memories"):
        memory_from_json(memory)
    for results, memory in book.sql("SELECT results, memory FROM flights"):
        memory_from_json(memory)
        for values in json.loads(results):
            FlightResult(*values)
    for (recordings,) in book.sql("SELECT recordings FROM readings"):
        for fields, *_ in json.loads(recordings):
            Entry(*fields)
    for table in ("marks", "duplicates"):
        book.sql(f"SELECT * FROM {table}").fetchall()  # This raises if a text is not valid UTF-8.
    if book.is_upgraded():
        check_marks(book)
        if book.value("SELECT 1 FROM discharged WHERE typeof(ah) != 'real' OR ah < 0"):
            raise ValueError("a flight has drawn an impossible charge")
    _check_or_mark_samples(book)


def check_logbook(folder: Path) -> None:
    """Raise `DamagedLogbookError` if the folder's logbook is damaged.

    The saved checksum is deleted, since this run will change the file. If the run is killed, the next checks every row.
    """
    path = folder / LOGBOOK
    saved = _saved_checksum(folder)
    computed = None
    if saved and saved.commits == _commits(folder):
        computed = _checksum(folder)
    (folder / CHECKSUM).unlink(missing_ok=True)
    if computed and computed != saved:
        raise DamagedLogbookError(f"{path}: the logbook is damaged (it does not match its checksum).")
    if computed:
        return
    with open_logbook(folder) as book:
        try:
            _check_rows(book)
        except (sqlite3.DatabaseError, *_UNDECODABLE) as error:
            if primary_result_code(error) in _NOT_DAMAGE:
                raise
            cause = str(error).partition("\n")[0].rstrip(".")
            raise DamagedLogbookError(f"{path}: the logbook is damaged ({cause}).") from error
