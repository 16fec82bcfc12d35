"""Writes the flight lists, `packs/.cellgauge/NAME.flights`, and rebuilds a logbook from them.

A list is a second copy of all that the logbook knows of one pack, except for its samples and models.
A pack's memory does not say which flights it has learned. Without these lists, a logbook that is lost, or is replaced
by a backup, would count each flight again when its log is next scored.

A list is two lines of JSON: a header with a checksum, and the body.
"""

import hashlib
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple, NotRequired, TypedDict

from cellgauge import outputs
from cellgauge.errors import CellgaugeError
from cellgauge.files import set_aside, write_bytes
from cellgauge.findings.base import Finding
from cellgauge.findings.logbook import FlightListDamaged, FlightListOutdated, LogbookRebuiltFromLists
from cellgauge.fleet.flight_result import FlightResult
from cellgauge.fleet.logbook.entry import COUNTED, WITH_FIRST_PART, Entry
from cellgauge.fleet.logbook.history import Step
from cellgauge.fleet.logbook.pack_marks import PackMark, marks_of, put_marks
from cellgauge.fleet.logbook.salvage import salvage
from cellgauge.fleet.logbook.store import ENTRY_FIELDS, LOGBOOK, Logbook, Pack, digest
from cellgauge.fleet.logbook.usage import stored_discharges_ah

LIST_VERSION = 2
_FORMAT = "cellgauge-flights"
_SUFFIX = ".flights"


class FlightList(NamedTuple):
    """A list that has been read, and that matches its checksum."""

    run: int  # the counter of runs when the list was written, which shows whether it is newer than the logbook
    state: str  # a digest of the pack's memory and summary
    body: bytes  # This is decoded only for a rebuild.


class _ListedPack(TypedDict):
    """The columns of the table `packs` that cannot be computed again."""

    name: str
    family: str
    file: str
    written: str | None
    deleted: str | None


class _Body(TypedDict):
    """The second line of a list. JSON turns each tuple into a list."""

    pack: _ListedPack
    fields: list[str]  # the names of the values in each of the `entries`
    entries: list[tuple[Any, ...]]
    marks: list[tuple[str, str]]  # an entry's id, and a mark
    duplicates: list[tuple[str, str]]
    known_memories: list[tuple[int, str]]  # a count of flights, and a memory
    flights: list[tuple[list[str], str | None, list[FlightResult]]]  # the parts' ids, the memory after, the results
    # Version 1 lacks these.
    pack_marks: NotRequired[list[PackMark]]
    discharged: NotRequired[list[tuple[str, float]]]  # an entry's id, and all the charge that it drew in Ah


class _StoredOutcome(NamedTuple):
    """The fields of an entry that stand in for its lost samples."""

    memory: str | None
    ancestor: str | None
    result: str


def _path_of(book: Logbook, pack: Pack) -> Path:
    return book.folder / outputs.RECORDS / f"{pack.file}{_SUFFIX}"


def _state_of(pack: Pack) -> str:
    """Return a digest that shows whether a list was written for the pack's present memory and summary."""
    return digest(pack.written, pack.summary)


def _marks_by_pack(book: Logbook, packs: Sequence[Pack]) -> dict[str, list[tuple[str, str]]]:
    """Return each pack's marks, each with the id of its entry.

    The table has no index by pack, so it is read once for all of them. A join in SQL takes three times as long.
    """
    marks: dict[str, list[tuple[str, str]]] = {pack.name: [] for pack in packs}
    if packs:
        pack_of = dict(book.sql("SELECT id, pack FROM entries"))
        for entry_id, mark in book.sql("SELECT entry, mark FROM marks ORDER BY mark, entry"):
            if (name := pack_of.get(entry_id)) in marks:
                marks[name].append((entry_id, mark))
    return marks


def _body(book: Logbook, pack: Pack, steps: Sequence[Step], marks: list[tuple[str, str]]) -> bytes:
    """Return the second line of a pack's list."""
    entries = f"SELECT {', '.join(ENTRY_FIELDS)} FROM entries WHERE pack = ?"
    links = "SELECT entry, other FROM entries JOIN duplicates ON id = entry WHERE pack = ?"
    known = "SELECT flights, memory FROM known_memories WHERE pack = ? ORDER BY rowid"
    content: _Body = {
        "pack": _ListedPack(
            name=pack.name, family=pack.family, file=pack.file, written=pack.written, deleted=pack.deleted
        ),
        "fields": ENTRY_FIELDS,
        "entries": book.sql(entries, pack.name).fetchall(),
        "marks": marks,
        "duplicates": book.sql(links, pack.name).fetchall(),
        "known_memories": book.sql(known, pack.name).fetchall(),
        "flights": [([part.id for part in step.flight.parts], step.after, step.results) for step in steps],
        "pack_marks": marks_of(book, pack.name),
        "discharged": list(stored_discharges_ah(book, pack.name).items()),
    }
    return json.dumps(content, separators=(",", ":")).encode()


def write_lists(book: Logbook, packs: Sequence[Pack], steps: Mapping[str, Sequence[Step]]) -> None:
    """Write the list of each of these packs, unless it is the same as before."""
    marks = _marks_by_pack(book, packs)
    run = None
    for pack in packs:
        path = _path_of(book, pack)
        body = _body(book, pack, steps[pack.name], marks[pack.name])
        state = _state_of(pack)
        present = _read_list(path) if path.is_file() else None
        if present and (present.state, present.body) == (state, body):
            continue
        if run is None:
            # The counter is committed first. Otherwise a power cut could leave a list newer than its logbook.
            run = book.new_run()
            book.commit()
        header = {"format": _FORMAT, "version": LIST_VERSION, "run": run, "state": state}
        header["sha256"] = _checksum(header, body)
        write_bytes(path, json.dumps(header).encode() + b"\n" + body, sync=True)


def _checksum(header: Mapping[str, Any], body: bytes) -> str:
    checksum = hashlib.sha256(body)
    checksum.update(f"{header['version']} {header['run']} {header['state']}".encode())
    return checksum.hexdigest()


def _read_list(path: Path) -> FlightList | None:
    """Read a list. Return None if it is damaged, and raise an error if a newer release wrote it."""
    first_line, _, body = path.read_bytes().partition(b"\n")
    try:
        header = json.loads(first_line)
        if header["format"] != _FORMAT or header["sha256"] != _checksum(header, body):
            return None
    except (ValueError, KeyError, TypeError, RecursionError):
        return None
    if header["version"] > LIST_VERSION:
        raise CellgaugeError(
            f"{path}: format version {header['version']} is newer than this cellgauge reads. Upgrade cellgauge."
        )
    return FlightList(header["run"], header["state"], body)


def _listed_outcomes(content: _Body) -> dict[str, _StoredOutcome]:
    """Return, by the id of each entry that was scored, the fields that can stand in for its samples."""
    outcomes: dict[str, _StoredOutcome] = {}
    before = None
    for (first, *later), after, listed in content["flights"]:
        results = [FlightResult(*values) for values in listed]
        flights = sum(result.flights for result in results)
        cutoffs = sum(result.cutoffs for result in results)
        whole = results[-1]._replace(flights=flights, cutoffs=cutoffs)
        outcomes[first] = _StoredOutcome(memory=after, ancestor=before, result=json.dumps(whole))
        for part in later:
            outcomes[part] = _StoredOutcome(memory=None, ancestor=None, result=WITH_FIRST_PART)
        before = after
    return outcomes


def _unscored_result(entry: Entry) -> str:
    """Return a rough result for a duplicate or a forgotten flight, which is used if the flight counts again later."""
    nan = float("nan")
    result = FlightResult(
        flights=1,
        cutoffs=int(entry.ran_out),
        cells=entry.cells,
        capacity_ah=entry.capacity_ah or nan,
        delivered_ah=entry.delivered_ah or nan,
        sound_ah=entry.sound_ah or nan,
    )
    return json.dumps(result)


def _restore(book: Logbook, content: _Body) -> list[Entry]:
    """Put a list's content in the logbook, and return the entries that were new to it."""
    listed = content["pack"]
    name = book.add_pack(listed["name"], listed["family"], listed["file"]).name
    statement = "UPDATE packs SET is_stale = 1, written = ?, deleted = ? WHERE name = ?"
    book.sql(statement, listed["written"], listed["deleted"], name)
    book.sql("DELETE FROM known_memories WHERE pack = ?", name)
    for flights, memory in content["known_memories"]:
        book.sql("INSERT INTO known_memories VALUES (?, ?, ?)", name, flights, memory)
    for entry_id, mark in content["marks"]:
        book.put_marks(entry_id, [mark])
    for link in content["duplicates"]:
        book.sql("INSERT OR IGNORE INTO duplicates VALUES (?, ?)", *link)
    put_marks(book, name, map(PackMark._make, content.get("pack_marks", ())))
    for row in content.get("discharged", ()):
        book.sql("REPLACE INTO discharged VALUES (?, ?)", *row)
    entries = [Entry(**dict(zip(content["fields"], row, strict=True))) for row in content["entries"]]
    new = [entry for entry in entries if not book.entry(entry.id)]
    salvage(book, [entry for entry in entries if entry.has_samples and not book.has_inputs(entry)])
    outcomes = _listed_outcomes(content)
    for entry in entries:
        if entry.has_samples and not book.has_inputs(entry):
            if outcome := outcomes.get(entry.id):
                entry = replace(entry, memory=outcome.memory, ancestor=outcome.ancestor, result=outcome.result)
            else:
                entry = replace(entry, result=entry.result or _unscored_result(entry))
        book.put(entry)
    return new


def _rebuilt_finding(book: Logbook, restored: Sequence[Entry]) -> Finding:
    recordings = [entry for entry in restored if entry.status == COUNTED and entry.has_samples]
    without_samples = sum(not book.has_inputs(entry) for entry in recordings)
    return LogbookRebuiltFromLists(book.folder / LOGBOOK, len(recordings), without_samples)


def reconcile_flight_lists(book: Logbook, warn: Callable[[Finding], None], expects_lists: bool) -> None:
    """Restore each list that is newer than the logbook, and check the other lists against the logbook.

    A pack whose list is damaged, missing or outdated becomes stale, so that this run writes its list again.
    Earlier releases wrote no lists. For their folders `expects_lists` is false, and a missing list gets no warning.
    """
    lists: dict[Path, FlightList | None] = {}
    for path in sorted(filter(Path.is_file, (book.folder / outputs.RECORDS).glob(f"[!.]*{_SUFFIX}"))):
        lists[path] = _read_list(path)
        if not lists[path]:
            warn(FlightListDamaged(path, set_aside(path).name))
    last_run = book.value("SELECT max(run) FROM runs") or 0
    newer = sorted((listed for listed in lists.values() if listed and listed.run > last_run), key=attrgetter("run"))
    if newer:
        restored = [entry for listed in newer for entry in _restore(book, json.loads(listed.body))]
        book.sql("INSERT INTO runs (run) VALUES (?)", newer[-1].run)
        warn(_rebuilt_finding(book, restored))
    for pack in book.packs("NOT is_stale"):
        path = _path_of(book, pack)
        found = lists.get(path)
        if not found or found.state != _state_of(pack):
            book.sql("UPDATE packs SET is_stale = 1 WHERE name = ?", pack.name)
            if found or (expects_lists and path not in lists):
                warn(FlightListOutdated(path))
    book.commit()
