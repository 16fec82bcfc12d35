"""Writes the memory files, `packs/NAME.json`, and imports any change that something else has made to them."""

import json
import os
from collections.abc import Callable
from pathlib import Path

from cellgauge.errors import CellgaugeError
from cellgauge.files import set_aside, write_bytes
from cellgauge.findings.base import Finding
from cellgauge.findings.logbook import DeviceMemoryLeftOut, MemoryFileDamaged, MemoryFileDeleted, MemoryFlightsAdded
from cellgauge.fleet.logbook.entry import COUNTED, MEMORY, RESET, Basis, Entry, storable
from cellgauge.fleet.logbook.flight_lists import write_lists
from cellgauge.fleet.logbook.flights import flights_of
from cellgauge.fleet.logbook.history import Step
from cellgauge.fleet.logbook.pack_record import RECORD_KEY, record_to_store
from cellgauge.fleet.logbook.placement import pack_for, place_last
from cellgauge.fleet.logbook.replay import are_alike, memory_from_json, memory_to_json
from cellgauge.fleet.logbook.store import Logbook, Pack, digest
from cellgauge.model.memory import PackMemory
from cellgauge.model.memory_store import is_damaged_memory, is_memory, json_bytes, load_memory

_MOST_BYTES = 1 << 16  # A memory is far smaller, so the rest of a larger file need not be read.


def _read_text(path: Path) -> str | None:
    """Return the text of a memory file, or None if there is no such file."""
    try:
        with path.open("rb") as file:
            return file.read(_MOST_BYTES).decode(errors="replace")
    except FileNotFoundError:
        return None


def add_known_memory(book: Logbook, pack: str, memory: PackMemory) -> None:
    """Note a memory whose flights the logbook has counted.

    If that memory comes back, it adds nothing. A memory that has learned more since then adds only its later flights.
    """
    book.sql("INSERT OR IGNORE INTO known_memories VALUES (?, ?, ?)", pack, memory.flights, memory_to_json(memory))


def _is_known(book: Logbook, pack: str, memory: PackMemory) -> bool:
    rows = book.sql("SELECT memory FROM known_memories WHERE pack = ? AND flights = ?", pack, memory.flights)
    return any(are_alike(memory, memory_from_json(text)) for (text,) in rows.fetchall())


def _ancestor(book: Logbook, pack: str, memory: PackMemory) -> PackMemory | None:
    """Return the newest known memory from which this one can have started. A memory does not record its origin."""
    statement = "SELECT memory FROM known_memories WHERE pack = ? AND flights < ? ORDER BY flights DESC, rowid DESC"
    known = (memory_from_json(text) for (text,) in book.sql(statement, pack, memory.flights).fetchall())
    return next((earlier for earlier in known if earlier and earlier.cutoffs <= memory.cutoffs), None)


def add_memory(book: Logbook, name: str, memory: PackMemory, file: str) -> bool:
    """Add the flights that a memory has learned elsewhere to the pack `name`, after all of that pack's flights.

    `file` is the name of the memory's file. Return False if the memory has no new flights.
    """
    entry = Entry("", MEMORY, memory.cells, memory.capacity_ah, basis=Basis.USER, file=storable(file))
    entry.pack = pack_for(book, name, entry)
    entry.id = digest(entry.pack, memory.flights, memory.cutoffs, f"{memory.usable_ah:.4g}")
    if not memory.flights or _is_known(book, entry.pack, memory):
        return False
    entry.memory = memory_to_json(memory)
    entry.ancestor = memory_to_json(_ancestor(book, entry.pack, memory))
    flights = flights_of(book.entries_of(entry.pack), book.duplicates_in(entry.pack))
    entry.date_s = next((flight.end_s for flight in reversed(flights) if not flight.is_misdated), None)
    book.put(place_last(book, entry))
    add_known_memory(book, entry.pack, memory)
    return True


def _start_afresh(book: Logbook, pack: Pack) -> None:
    """Take all flights out of a pack's history. They come back if the deleted memory file does."""
    book.sql("UPDATE entries SET status = ? WHERE pack = ? AND status = ?", RESET, pack.name, COUNTED)
    book.sql("UPDATE packs SET is_stale = 1, deleted = written, written = NULL WHERE name = ?", pack.name)
    book.sql("DELETE FROM known_memories WHERE pack = ?", pack.name)


def _import_changed_file(book: Logbook, pack: Pack, text: str, warn: Callable[[Finding], None]) -> None:
    """Import a memory file whose `text` is not what the logbook wrote, or set the file aside if it is damaged."""
    path = book.memory_path(pack)
    if is_damaged_memory(path):
        # The commit comes before the file is moved, so that an interruption cannot make the file look deleted.
        book.sql("UPDATE packs SET is_stale = 1, written = NULL WHERE name = ?", pack.name)
        book.commit()
        warn(MemoryFileDamaged(path, set_aside(path).name, has_flights=bool(book.entries_of(pack.name))))
    elif is_memory(path):
        memory = load_memory(path)
        if text == pack.deleted:  # The user has restored the deleted file.
            book.sql("UPDATE entries SET status = ? WHERE pack = ? AND status = ?", COUNTED, pack.name, RESET)
            add_known_memory(book, pack.name, memory)
        if add_memory(book, pack.name, memory, path.name):
            warn(MemoryFlightsAdded(path))
        book.sql("UPDATE packs SET is_stale = 1, written = ? WHERE name = ?", text, pack.name)


def _import_device_memory(book: Logbook, path: Path, warn: Callable[[Finding], None]) -> None:
    """Import the flights of a device's `.bin` memory into the pack whose memory file has the same stem."""
    for pack in book.packs("file = ?", storable(path.stem)):
        try:
            memory = load_memory(path)
        except CellgaugeError as error:
            warn(DeviceMemoryLeftOut(str(error)))
            continue
        # The mark keeps the file from being imported again, even after the pack has started afresh.
        mark = f"device {digest(pack.name, memory)}"
        if not book.marked(mark, 1):
            add_memory(book, pack.name, memory, path.name)
            for entry in book.entries("pack = ? AND memory = ?", pack.name, memory_to_json(memory)):
                book.put(entry, [mark])


def import_memory_files(book: Logbook, warn: Callable[[Finding], None]) -> None:
    """Act on each memory file that was deleted, damaged, changed or added since the last run, including a `.bin`."""
    paths = [book.folder / name for name in sorted(os.listdir(book.folder)) if not name.startswith(".")]
    known_stems = {pack.file.lower() for pack in book.packs()}
    for path in paths:
        if path.suffix in (".json", ".bin") and path.stem.lower() not in known_stems and is_memory(path):
            stem = storable(path.stem)
            book.add_pack(stem, stem, stem)
    for pack in book.packs():
        path = book.memory_path(pack)
        text = _read_text(path)
        if text is None and pack.written:
            _start_afresh(book, pack)
            warn(MemoryFileDeleted(path, pack.name))
        elif text is not None and text != pack.written:
            _import_changed_file(book, pack, text, warn)
    for path in paths:
        if path.suffix == ".bin" and is_memory(path):
            _import_device_memory(book, path, warn)
    book.commit()


def write_pack_files(book: Logbook, histories: dict[str, list[Step]]) -> None:
    """Write the flight list and the memory file of each pack in `histories`, and store its summary.

    A power cut at any point leaves the pack stale, and never looking as if the user had deleted its memory.
    """
    changes: list[tuple[Pack, Pack]] = []  # each pack as it is, and as it will be
    for pack in filter(None, map(book.pack, histories)):
        steps = histories[pack.name]
        memory = memory_from_json(steps[-1].after) if steps else None
        if memory:
            add_known_memory(book, pack.name, memory)
        else:
            book.sql("UPDATE packs SET written = NULL WHERE name = ?", pack.name)
        written = json_bytes(memory).decode() if memory else None
        verdict = steps[-1].verdict if steps else None
        summary = json.dumps({**verdict, RECORD_KEY: record_to_store(book, pack.name, steps)}) if verdict else None
        changes.append((pack, pack._replace(written=written, summary=summary)))
    book.commit()
    write_lists(book, [updated for _, updated in changes], histories)
    for pack, updated in changes:
        path = book.memory_path(pack)
        present = _read_text(path)
        if present not in (pack.written, updated.written):
            continue  # Something has changed the file during this run. The next run will import that change.
        if updated.written is None:
            path.unlink(missing_ok=True)
        elif updated.written != present:
            write_bytes(path, updated.written.encode(), sync=True)
        statement = "UPDATE packs SET is_stale = 0, written = ?, summary = ? WHERE name = ?"
        book.sql(statement, updated.written, updated.summary, pack.name)
    book.commit()
