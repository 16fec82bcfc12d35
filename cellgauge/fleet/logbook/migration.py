"""Starts a logbook in a folder that has memory files, but neither a logbook nor flight lists.

Such a folder was written before there were logbooks, or has lost its own. Its flights are recovered from the best
source that is left:

- A hidden *history* lists the logs that a memory has learned, and a hidden *record* holds each log's results. One
  history covers all packs of one name. Each has a *slot* in it, which is the suffix that sets its name apart.
- Without a history, the rows of `summary.csv` name the flights of the last run.

Each flight becomes an entry without samples. The real entry replaces it when its log is next scored.
"""

import csv
import json
import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

from cellgauge import outputs
from cellgauge.errors import CellgaugeError
from cellgauge.files import as_spreadsheet_text
from cellgauge.findings.base import Finding
from cellgauge.findings.logbook import LogbookRebuiltFromMemories
from cellgauge.fleet.flight_result import FlightResult
from cellgauge.fleet.logbook.entry import MEMORY, SORTS_LAST, Entry, sort_name, storable
from cellgauge.fleet.logbook.legacy_wording import was_capacity_guessed
from cellgauge.fleet.logbook.memory_files import add_known_memory
from cellgauge.fleet.logbook.pack_marks import KINDS, add_mark
from cellgauge.fleet.logbook.recordings import summary_mark
from cellgauge.fleet.logbook.replay import are_alike, memory_to_json
from cellgauge.fleet.logbook.sightings import file_mark
from cellgauge.fleet.logbook.store import LOGBOOK, Logbook, digest
from cellgauge.gauge.endurance.memory import LEAST_FLIGHT
from cellgauge.model.memory import PackMemory
from cellgauge.model.memory_store import load_memory
from cellgauge.serving.batches.batch import SUMMARY
from cellgauge.serving.batches.packs import PACKS_FOLDER, file_name

_SIZE_SUFFIX = r"_\d+S(?:_\d+mAh)?"
_NAME_AND_SLOT = re.compile(rf"(?s)(.+?)((?:_system\d+)?(?:_battery\d+)?(?:{_SIZE_SUFFIX})?)")
_UNREADABLE = (OSError, ValueError, KeyError, TypeError, AttributeError, csv.Error)
_NUMERIC_COLUMNS = (
    *("cells", "capacity_ah", "duration_s", "start_soc", "end_soc", "lowest_cell_v", "ran_out", "delivered_ah"),
    *("usable_ah", "usable_std_ah", "resistance_ohm"),
)
_RESULT_FIELDS = (
    *("cells", "capacity_ah", "delivered_ah", "sound_ah"),
    *("usable_ah", "usable_std_ah", "resistance_ohm", "is_mixed"),
)


class _OldFlight(NamedTuple):
    """All that is still known of one flight."""

    path: str
    mark: str  # the mark by which its log will be recognised
    result: FlightResult | None
    is_learned: bool = True  # The memory's count of flights includes it.
    date_s: float | None = None
    duration_s: float = 0.0


class _Record(NamedTuple):
    """The results that an earlier release stored for one file."""

    name: str
    rows: list[dict[str, Any]]  # one for each of the file's logs that had a slot
    memories: dict[str, dict[str, Any]] | None  # by slot, the fields of the memory after the file


class _History(NamedTuple):
    """The logs that one memory has learned, as an earlier release stored them."""

    path: Path
    slot: str
    logs: list[tuple[str, str, dict[str, Any]]]  # each file's path and checksum, and the memories before it by slot
    after: dict[str, Any]  # the memories after the last file, by slot


def _split_slot(name: str) -> tuple[str, str]:
    """Split a pack's name into its base and its slot, such as "spare" and "_battery2_4S"."""
    match = _NAME_AND_SLOT.fullmatch(name)
    return (match[1], match[2]) if match else (name, "")


def _read_summary(path: Path) -> list[dict[str, str]]:
    """Return the rows of a `summary.csv`, or no rows if it cannot be read."""
    try:
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            # A leading apostrophe only keeps a spreadsheet from taking the name for a formula.
            return [row | {"pack": row["pack"].removeprefix("'")} for row in csv.DictReader(file)]
    except _UNREADABLE:
        return []


def _read_records(out: Path) -> dict[str, _Record]:
    """Return the readable records of an output folder, by the checksum of their log's file."""
    records = {}
    for path in sorted((out / outputs.RECORDS).glob("*.json")):
        try:
            stored = json.loads(path.read_bytes())
            rows = [row for row in stored["rows"] if "slot" in row]
            records[stored["checksum"]] = _Record(path.stem, rows, stored.get("memories"))
        except _UNREADABLE:
            continue
    return records


def _read_history(out: Path, stem: str) -> _History | None:
    """Return the history of the memory file with this stem, or None if no readable history has a slot for it."""
    for name, slot in ((stem, ""), _split_slot(stem)):
        path = out / outputs.RECORDS / PACKS_FOLDER / f"{name}.json"
        try:
            stored = json.loads(path.read_bytes())
            if slot in stored["after"] and all(len(log) == 3 for log in stored["entries"]):
                return _History(path, slot, stored["entries"], stored["after"])
        except _UNREADABLE:
            continue
    return None


def _flight_of_row(row: dict[str, Any], path: str, mark: str) -> _OldFlight:
    is_learned = bool(row["ran_out"]) or row["start_soc"] - row["end_soc"] >= LEAST_FLIGHT
    result = FlightResult(1, int(row["ran_out"]), **{name: row[name] for name in _RESULT_FIELDS})
    return _OldFlight(path, mark, result, is_learned, row.get("recorded_s"), row["duration_s"])


def _memory_before(later: Sequence[_OldFlight], memory: PackMemory | None) -> PackMemory | None:
    """Estimate a memory as it was before its `later` flights. Only its counts can be wound back."""
    if memory is None:
        return None
    flights = memory.flights - sum(flight.is_learned for flight in later)
    if flights <= 0:
        return None
    cutoffs = memory.cutoffs - sum(flight.result.cutoffs for flight in later if flight.result)
    return replace(memory, flights=flights, cutoffs=min(max(cutoffs, 0), flights))


class _PackImporter:
    """Adds one pack's flights to the logbook, in the order in which its memory learned them."""

    def __init__(self, book: Logbook, name: str, file: str) -> None:
        family = re.sub(rf"(?<=.){_SIZE_SUFFIX}$", "", name)
        self._book = book
        self._pack = book.add_pack(name, family, file)
        self._last_entry: Entry | None = None
        self._memory: PackMemory | None = None  # after the flights that were added so far

    def _placed_entry(self, flight: _OldFlight | None, cells: int, capacity_ah: float | None) -> Entry:
        """Return an entry that ranks after the last one. Without a flight, it is named after the memory file."""
        entry = Entry("", MEMORY, cells, capacity_ah, pack=self._pack.name, home=self._pack.family)
        last = self._last_entry
        if flight:
            path = PureWindowsPath(flight.path) if "\\" in flight.path else Path(flight.path)
            entry.folder = storable(str(path.parent))
            entry.file = storable(path.name)
            entry.sort_name = f"{sort_name(entry.file)} 000"
            entry.date_s = flight.date_s
            entry.duration_s = flight.duration_s
        else:
            entry.file = f"{self._pack.file}.json"
            if last:
                entry.sort_name = last.sort_name + SORTS_LAST
                entry.date_s = last.date_s
        if last and entry.sort_name > last.sort_name:
            entry.series = last.series
        else:
            entry.series = self._book.new_run()
        entry.id = digest(entry.pack, entry.series, entry.sort_name)
        return entry

    def _add(self, flight: _OldFlight | None, memory_after: PackMemory | None) -> None:
        """Add an entry for a flight, or for unknown flights if `flight` is None. A copy of a log counts once."""
        result = flight.result if flight else None
        size_source = result or memory_after
        if size_source and not (flight and self._book.marked(flight.mark, 1)):
            is_rated = not (result and math.isnan(result.sound_ah))
            entry = self._placed_entry(flight, size_source.cells, size_source.capacity_ah if is_rated else None)
            entry.result = json.dumps(result) if result else None
            entry.memory = memory_to_json(memory_after)
            entry.ancestor = memory_to_json(self._memory)
            self._book.put(entry, [flight.mark] if flight else [])
            self._last_entry = entry
        if memory_after:
            add_known_memory(self._book, self._pack.name, memory_after)
        self._memory = memory_after

    def catch_up_with(self, memory: PackMemory | None) -> None:
        """Add one entry for any flights that `memory` has learned but that left no record, such as those of `live`."""
        if memory and not are_alike(memory, self._memory):
            self._add(None, memory)

    def add_flights(self, flights: Sequence[_OldFlight], memory_after: PackMemory | None) -> None:
        """Add an entry for each of these flights. `memory_after` is the memory after the last of them."""
        for count, flight in enumerate(flights, 1):
            self._add(flight, _memory_before(flights[count:], memory_after))


def _import_history(pack: _PackImporter, history: _History, records: dict[str, _Record]) -> None:
    """Add the flights that a history lists, each with its results if its record is left."""
    slot = history.slot
    states = [*(before for _, _, before in history.logs), history.after]
    memories = [PackMemory(**state[slot]) if slot in state else None for state in states]
    for (path, checksum, _), before, after in zip(history.logs, memories, memories[1:], strict=False):
        pack.catch_up_with(before)
        record = records.get(checksum, _Record("", [], None))
        flights = [
            _flight_of_row(row, path, file_mark(checksum, row["log"].removeprefix(record.name)))
            for row in record.rows
            if row["slot"] == slot and not row["is_stranger"]
        ]
        if not record.rows and after != before:
            flights = [_OldFlight(path, file_mark(checksum, ""), None)]

        # `after` is the memory before the next file, so it may include flights that came between the two files.
        recorded = (record.memories or {}).get(slot)
        count_before = before.flights if before else 0
        count_after = after.flights if after else 0
        if recorded and count_before <= recorded["flights"] < count_after:
            after = PackMemory(**recorded)
        elif after and not recorded and count_after > count_before + len(flights) > 0:
            after = replace(after, flights=count_before + len(flights))
        pack.add_flights(flights, after)
    pack.catch_up_with(memories[-1])


def _flights_in_summary(rows: Sequence[dict[str, str]], memory: PackMemory) -> Iterator[_OldFlight]:
    """Yield the flights among a pack's rows of `summary.csv` that its memory can have learned, in order of name."""
    for row in sorted(rows, key=lambda row: sort_name(row["file"])):
        try:
            values: dict[str, Any] = {name: float(row[name] or math.nan) for name in _NUMERIC_COLUMNS}
        except _UNREADABLE:
            continue
        # A log whose name ends in "_pack2", for example, is of a pack that was swapped in, and was not remembered.
        is_flight = row["status"] == "ok" and row.get("kind") != "charge"
        if is_flight and values["cells"] == memory.cells and not re.search(r"_pack\d+_*$", row["log"]):
            sound_ah = math.nan if was_capacity_guessed(row) else memory.reach * values["capacity_ah"]
            values |= {"cells": memory.cells, "sound_ah": sound_ah, "is_mixed": False}
            yield _flight_of_row(values, row["file"], summary_mark(values["duration_s"], values["lowest_cell_v"]))


def _pack_names_by_stem(rows: Sequence[dict[str, str]]) -> dict[str, str]:
    """Return the pack names in these rows, by each stem that their memory files may have."""
    names = {}
    for name in (row["pack"] for row in rows if row["pack"]):
        base, slot = _split_slot(name)
        names[file_name(base) + slot] = name
        names[file_name(name)] = name
    return names


def _import_marks(book: Logbook, pack_rows: Sequence[dict[str, str]]) -> None:
    """Give each pack the mark that its row of `packs/summary.csv` shows, so that a retired pack stays retired."""
    for row in pack_rows:
        if row.get("mark") in KINDS and book.pack(row["pack"]):
            with suppress(*_UNREADABLE):
                text = row["note"].removeprefix("'")
                note = text if as_spreadsheet_text(text) == row["note"] else row["note"]
                add_mark(book, row["pack"], row["mark"], date.fromisoformat(row["mark_date"]), note)


def migrate_folder(book: Logbook, warn: Callable[[Finding], None]) -> None:
    """Fill an empty logbook with the flights of the memory files beside it. Do nothing if the logbook has a pack.

    If a memory file has learned more than these flights, `import_memory_files` adds the rest afterwards.
    """
    if book.packs("rowid = 1"):
        return
    memory_paths = sorted(book.folder.glob("[!.]*.json"))
    if not memory_paths:
        return
    out = book.folder.parent
    log_rows = _read_summary(out / f"{SUMMARY}.csv")
    records = _read_records(out)
    pack_rows = _read_summary(book.folder / f"{SUMMARY}.csv")
    names = _pack_names_by_stem(log_rows + pack_rows)
    imported_histories = set()
    for path in memory_paths:
        name = storable(names.get(path.stem, path.stem))
        if history := _read_history(out, path.stem):
            _import_history(_PackImporter(book, name, storable(path.stem)), history, records)
            imported_histories.add(history.path)
            continue
        try:
            memory = load_memory(path)
        except CellgaugeError:
            continue
        pack = _PackImporter(book, name, storable(path.stem))
        family = re.sub(rf"{_SIZE_SUFFIX}$", "", name)
        flights = list(_flights_in_summary([row for row in log_rows if row["pack"] in (name, family)], memory))
        pack.catch_up_with(_memory_before(flights, memory))
        pack.add_flights(flights, memory)
    _import_marks(book, pack_rows)
    book.commit()
    if book.packs("rowid = 1"):
        warn(LogbookRebuiltFromMemories(book.folder / LOGBOOK))
    # If the histories stayed, a logbook that is ever started again would begin from their outdated flights.
    for path in imported_histories:
        path.unlink()
