"""Opens the logbook of an output folder, lists its flights, and makes the user's corrections."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import NamedTuple

from cellgauge import outputs
from cellgauge.data.source import stem_of
from cellgauge.errors import CellgaugeError, counted
from cellgauge.files import sole_writer
from cellgauge.findings.batches import WaitingForOtherRun
from cellgauge.findings.logbook import MemoryAddsNothing, NotRepairedReadOnly
from cellgauge.fleet.logbook.entry import COUNTED, FORGOTTEN, RESET, Basis, Entry, storable
from cellgauge.fleet.logbook.flights import flights_of
from cellgauge.fleet.logbook.history import ID_LENGTH, Step
from cellgauge.fleet.logbook.memory_files import add_memory
from cellgauge.fleet.logbook.pack_marks import ACTIVE, RETIRED, add_mark, marks_of, retirement_of
from cellgauge.fleet.logbook.pack_record import (
    LOGBOOK_COLUMNS,
    ChargeRow,
    LoggedFlight,
    MarkRow,
    logged_flights,
    record_of,
    record_to_store,
    with_present_verdict,
)
from cellgauge.fleet.logbook.placement import fits, size_of
from cellgauge.fleet.logbook.store import LOGBOOK, Logbook, is_logbook
from cellgauge.fleet.logbook.updating import current_logbook, summaries, update_packs
from cellgauge.jobs.console import Console
from cellgauge.model.memory_store import load_memory
from cellgauge.serving.batches.batch import SUMMARY
from cellgauge.serving.batches.packs import PACKS_FOLDER, is_one_size
from cellgauge.serving.batches.workers import Inline

_SHORTEST_ID = 4  # Fewer characters could match a flight by accident.
_MOST_NAMED = 10  # An error names at most this many examples.


class Listing(NamedTuple):
    """One pack's history, with each list in time order."""

    flights: list[LoggedFlight]
    charges: list[ChargeRow]
    marks: list[MarkRow]


def _is_pack_summary(path: Path) -> bool:
    """Return whether a file is the packs' summary, even if a power cut has emptied it or cut its header short."""
    header = ",".join(LOGBOOK_COLUMNS).encode()
    is_cut_off = path.stat().st_size <= len(header) and header.startswith(path.read_bytes())
    return is_cut_off or outputs.table(LOGBOOK_COLUMNS)(path)


def logbook_outputs(folder: Path) -> dict[Path, outputs.IsOwn]:
    """Return the logbook's own files in a `packs` folder, each with its test for being cellgauge's own."""
    return {folder / f"{SUMMARY}.csv": _is_pack_summary, folder / LOGBOOK: is_logbook}


def _is_writable(folder: Path) -> bool:
    """Return whether a run could write to this `packs` folder, to its logbook and to its lock."""
    records = folder.parent / outputs.RECORDS
    needed = (folder, folder / LOGBOOK, records if records.exists() else folder.parent, records / "lock")
    return all(os.access(path, os.W_OK) for path in needed if path.exists())


@contextmanager
def _opened_copy(folder: Path, console: Console) -> Iterator[Logbook]:
    """Open a temporary copy of a read-only logbook. A copy is needed because listing brings a logbook up to date."""
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch, PACKS_FOLDER)
        (copy / outputs.RECORDS).mkdir(parents=True)
        for path in filter(Path.is_file, (*folder.iterdir(), *folder.glob(f"{outputs.RECORDS}/*"))):
            shutil.copyfile(path, copy / path.relative_to(folder))  # This leaves the permissions behind.
        with current_logbook(copy, lambda repair: console.warn(NotRepairedReadOnly(repair, copy, folder))) as book:
            yield book


def output_folder(out: Path) -> Path:
    """Return the folder of `score --remember`, given either that folder or its `packs`."""
    return Path(os.path.abspath(out)).parent if (out / LOGBOOK).exists() else out


@contextmanager
def opened(out: Path, console: Console, will_change: bool = True) -> Iterator[Logbook]:
    """Open the logbook of `out`, which is a folder of `score --remember`, or its `packs`."""
    folder = out.absolute() if (out / LOGBOOK).exists() else out / PACKS_FOLDER
    if not any((folder / name).is_file() for name in (LOGBOOK, f"{SUMMARY}.csv")):
        raise CellgaugeError(f"{out}: there is no logbook here. `cellgauge score --remember --out {out}` starts one.")
    outputs.claim(logbook_outputs(folder), overwrite=False)
    if _is_writable(folder):
        waiting = WaitingForOtherRun(out)
        with sole_writer(folder.parent, lambda: console.warn(waiting)), current_logbook(folder, console.warn) as book:
            yield book
    elif will_change:
        raise CellgaugeError(f"{folder}: this folder is read-only, so its logbook can be listed but not changed.")
    else:
        with _opened_copy(folder, console) as book:
            yield book


def _with_its_flight(book: Logbook, entry: Entry) -> list[Entry]:
    """Return all entries of an entry's flight: itself, its duplicates, and the other parts of its discharge."""
    entries = book.entries("pack = ? AND status = ?", entry.pack, entry.status)
    flights = flights_of(entries, book.duplicates_in(entry.pack, entry.status))
    return next(flight.entries for flight in flights if entry in flight.entries)


def _flight_named(book: Logbook, name: str, pack: str | None) -> list[Entry]:
    """Return the entries of the one flight that has this log's name, or whose id starts with `name`."""
    entries = book.entries("status IN (?, ?, ?) AND pack = coalesce(?, pack)", COUNTED, FORGOTTEN, RESET, pack)
    file = storable(Path(name).name)
    matches = [entry for entry in entries if file in (entry.file, stem_of(Path(entry.file)))]
    if not matches and len(name) >= _SHORTEST_ID:
        matches = [entry for entry in entries if entry.id.startswith(name.lower())]
    matches = [entry for entry in matches if entry.status == COUNTED] or matches
    if not matches:
        raise CellgaugeError(f"{book.folder / LOGBOOK}: no flight has the id or the log {name!r}.")
    flight = _with_its_flight(book, matches[0])
    if others := [entry for entry in matches[1:] if entry not in flight]:
        named = ", ".join(f"{entry.id[:ID_LENGTH]} in {entry.pack}" for entry in (matches[0], *others)[:_MOST_NAMED])
        raise CellgaugeError(f"{name!r} may be any of several flights: {named}. Name it by its id.")
    return flight


def known_pack(book: Logbook, name: str) -> str:
    """Return a pack's name as the logbook stores it. Raise an error if the logbook has no such pack."""
    if not book.pack(storable(name)):
        names = ", ".join(pack.name for pack in book.packs("summary IS NOT NULL")[:_MOST_NAMED])
        raise CellgaugeError(f"no pack is named {name!r} in this logbook. Among its packs are {names}.")
    return storable(name)


def _size_text(cells: int, capacity_ah: float | None) -> str:
    return counted(cells, "cell") + (f" and {capacity_ah:.3g} Ah" if capacity_ah else "")


def _check_size(book: Logbook, pack: str, what: str, cells: int, capacity_ah: float | None) -> None:
    """Raise an error if `what`, a flight or a memory, has another size than the pack."""
    size = size_of(book, pack)
    if size and not is_one_size(size, (cells, capacity_ah)):
        raise CellgaugeError(f"{what} is of {_size_text(cells, capacity_ah)}, and pack {pack} of {_size_text(*size)}.")


def forget(book: Logbook, names: Sequence[str], pack: str | None) -> None:
    """Take flights out of their packs' histories.

    Their entries stay in the logbook, so that scoring their logs does not bring them back, but `move` can.
    """
    for entry in [entry for name in names for entry in _flight_named(book, name, pack)]:
        book.put(replace(entry, status=FORGOTTEN))


def move(book: Logbook, names: Sequence[str], pack: str | None, to: str) -> None:
    """Move flights to the pack named `to`, which is added if it is new. `pack` narrows the search for the flights."""
    target = book.add_pack(storable(to), storable(to)).name
    for entry in [entry for name in names for entry in _flight_named(book, name, pack)]:
        if not fits(book, target, entry):
            _check_size(book, target, f"flight {entry.id[:ID_LENGTH]}", entry.cells, entry.capacity_ah)
        book.put(replace(entry, pack=target, basis=Basis.USER, status=COUNTED))


def take_memory(book: Logbook, path: Path, pack: str, console: Console) -> None:
    """Add to a pack the flights that the memory at `path` has learned elsewhere."""
    memory = load_memory(path)
    _check_size(book, storable(pack), str(path), memory.cells, memory.capacity_ah)
    if not add_memory(book, storable(pack), memory, path.name):
        console.warn(MemoryAddsNothing(path))


def mark(book: Logbook, pack: str, kind: str, day: date | None, note: str) -> None:
    """Mark a pack as retired, inspected or active. The mark is of today, unless `day` is given."""
    today = date.today()
    day = day or today
    if day > today:
        raise CellgaugeError(f"--date {day} is in the future.")
    if kind == ACTIVE:
        retirement = retirement_of(book, pack)
        if not retirement:
            raise CellgaugeError(f"pack {pack} is not marked as retired, so there is nothing to take back.")
        if day.isoformat() < retirement.date:
            raise CellgaugeError(f"pack {pack} was retired on {retirement.date}, so it cannot be active since {day}.")
    made_active = max((each.date for each in marks_of(book, pack) if each.kind == ACTIVE), default="")
    if kind == RETIRED and day.isoformat() < made_active:  # The later mark would silently take this one back.
        raise CellgaugeError(f"pack {pack} was made active on {made_active}. Give that --date or a later one.")
    add_mark(book, pack, kind, day, note)


def packs_of_charges_alone(book: Logbook) -> dict[str, int]:
    """Return the number of charges of each pack that has no flight, and therefore no verdict."""
    counts = {
        pack.name: sum(entry.is_charge for entry in book.entries_of(pack.name))
        for pack in book.packs("summary IS NULL")
    }
    return {name: count for name, count in counts.items() if count}


def update(book: Logbook, pack: str | None, console: Console) -> tuple[Listing, bool]:
    """Write the memories and the summary. Return the history of `pack`, and whether all went well."""
    steps: list[Step] = []

    def note_steps(name: str, history: list[Step]) -> None:
        if name == pack:
            steps.extend(history)

    failures = update_packs(book, Inline(), [pack] if pack else [], on_history=note_steps)
    for failure in failures:
        console.warn(failure)
    if not pack:
        return Listing([], [], []), not failures
    record = record_of(book, pack, record_to_store(book, pack, steps))
    flights = logged_flights(book, steps)
    if judged := next((summary for summary in summaries(book) if summary["pack"] == pack), None):
        flights = with_present_verdict(flights, judged)
    return Listing(flights, record["charge_log"], record["marks"]), not failures
