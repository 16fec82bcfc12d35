"""Recovers the samples and settings that are still intact from logbooks that were set aside as damaged."""

import sqlite3
from collections.abc import Sequence
from contextlib import closing, suppress
from typing import Any

from cellgauge.errors import CellgaugeError
from cellgauge.fleet.logbook.entry import Entry
from cellgauge.fleet.logbook.store import LOGBOOK, Logbook, digest, samples_mark
from cellgauge.model.store import model_from

_UNREADABLE = (sqlite3.DatabaseError, CellgaugeError, ValueError, TypeError, AttributeError)


def _fetch_row(damaged: sqlite3.Connection, statement: str, key: str) -> Any:
    return damaged.execute(statement, (key,)).fetchone()


def _recover_samples(book: Logbook, damaged: sqlite3.Connection, entry_id: str) -> None:
    """Copy an entry's samples, if they match the checksum that its flight list has restored as a mark."""
    (parquet,) = _fetch_row(damaged, "SELECT parquet FROM samples WHERE id = ?", entry_id)
    if book.value("SELECT 1 FROM marks WHERE mark = ? AND entry = ?", samples_mark(parquet), entry_id):
        book.put_samples(entry_id, parquet)


def _recover_settings(book: Logbook, damaged: sqlite3.Connection, settings_id: str) -> None:
    """Copy a row of settings with its model, if both are intact. The row's id is a digest of its content."""
    row = _fetch_row(damaged, "SELECT options, chemistry, model FROM settings WHERE id = ?", settings_id)
    if digest(*row) != settings_id:
        return
    if model_id := row[-1]:
        manifest, graph = _fetch_row(damaged, "SELECT manifest, graph FROM models WHERE id = ?", model_id)
        model_from(manifest.encode(), graph, book.folder / LOGBOOK)  # This raises if either of them is damaged.
        book.sql("INSERT OR IGNORE INTO models VALUES (?, ?, ?)", model_id, manifest, graph)
    book.put_settings_row(settings_id, *row)


def salvage(book: Logbook, entries: Sequence[Entry]) -> None:
    """Copy these entries' samples and settings into the logbook, wherever they still match their checksums."""
    if not entries:
        return
    for path in sorted(book.folder.glob(f"{LOGBOOK}.damaged*")):
        with closing(sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True)) as damaged:
            with suppress(*_UNREADABLE):
                damaged.execute("PRAGMA writable_schema = ON")  # This lets SQLite read a file that is cut short.
            for entry in entries:
                with suppress(*_UNREADABLE):
                    _recover_samples(book, damaged, entry.id)
            for settings_id in {entry.settings for entry in entries}:
                with suppress(*_UNREADABLE):
                    _recover_settings(book, damaged, settings_id)
