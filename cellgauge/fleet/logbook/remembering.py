"""Carries out `score --remember`: enters a batch's logs, and finds the memory from which each is to be scored."""

import json
from collections import Counter, defaultdict
from collections.abc import Callable, Generator, Sequence
from dataclasses import astuple
from typing import Any, NamedTuple

from cellgauge.data.dates import date_text
from cellgauge.findings.base import Finding
from cellgauge.findings.logbook import (
    DateAmbiguous,
    DateImpossible,
    FlightForgotten,
    KnownInOtherPack,
    NotEntered,
    PackNotUpdated,
    PartOfDischarge,
    RememberedApart,
    SameFlight,
)
from cellgauge.findings.record import ChargeWithoutFlights, FlownAfterRetirement
from cellgauge.fleet.flight_result import result_of
from cellgauge.fleet.logbook.drawing import Drawing, can_be_drawn, draw, rows_of
from cellgauge.fleet.logbook.entry import FORGOTTEN, Basis, Entry
from cellgauge.fleet.logbook.flights import Flight, possible_dates_s
from cellgauge.fleet.logbook.history import FlightRow, Step, flight_row, flown, stored_history
from cellgauge.fleet.logbook.pack_marks import PackMark, retirement_of
from cellgauge.fleet.logbook.pack_record import LoggedFlight, logged_flights
from cellgauge.fleet.logbook.recordings import Recording, recordings_in
from cellgauge.fleet.logbook.replay import Outcome, Replay, memory_from_json
from cellgauge.fleet.logbook.sightings import Sighting, enter, sighting_of
from cellgauge.fleet.logbook.store import Logbook, digest, settings_id
from cellgauge.fleet.logbook.updating import update_packs
from cellgauge.model.builtin import release_stamp
from cellgauge.model.memory import PackMemory
from cellgauge.serving.batches.batch import Batch, Task, Unreadable
from cellgauge.serving.batches.jobs import CallJob, Job, examine_file, score_task
from cellgauge.serving.batches.packs import battery_suffix
from cellgauge.serving.batches.results import Results, collected_results
from cellgauge.serving.batches.rows import LogRow
from cellgauge.serving.batches.scheduling import Chain, Failure, Workers, run_chains
from cellgauge.serving.batches.spilling import Spilled, spill

_DATE_LENGTH = len("2025-01-31")


class Placed(NamedTuple):
    """The place of a log in its pack's history. The names are empty for a log that no pack counts."""

    pack: str
    family: str  # the pack's name without a size or a battery's number
    number: int  # the number of its flight
    notes: list[Finding]
    is_charge: bool = False  # The log has joined its pack as a charge, and so belongs to no flight.


def _date_notes(entry: Entry, flight: Flight) -> list[Finding]:
    """Return a finding if the entry's date leaves its place among the flights in doubt."""
    written = entry.written_date or date_text(entry.date_s or 0)
    if flight.is_misdated:
        return [DateImpossible(written, is_taken_as_newest=flight.is_weak)]
    if len(set(possible_dates_s(entry).values())) > 1:
        return [DateAmbiguous(written, date_text(flight.date_s or 0)[:_DATE_LENGTH])]
    return []


def _flight_notes(entry: Entry, flight: Flight) -> list[Finding]:
    """Return a finding if the entry shares its flight with other logs."""
    if all(part.id != entry.id for part in flight.parts):
        return [SameFlight(flight.parts[0].file)]
    other_files = tuple(part.file for part in flight.parts if part.id != entry.id)
    return [PartOfDischarge(other_files)] if other_files else []


def _pack_notes(entry: Entry, sighting: Sighting, pack: str, family: str) -> list[Finding]:
    """Return a finding if the entry's pack is not the one that the log's folder names."""
    if family != pack:
        return [RememberedApart(pack)]
    if entry.basis == Basis.FOLDER and not sighting.notes and not pack.startswith(sighting.task.pack):
        return [KnownInOtherPack(pack)]
    return []


def _record_notes(flight: Flight, pack: str, has_flown: bool, retirement: PackMark | None) -> list[Finding]:
    """Return a finding if a charge has no flight beside it, or if a flight came after its pack's retirement."""
    if flight.is_charge:
        return [] if has_flown else [ChargeWithoutFlights(pack)]
    return [FlownAfterRetirement(pack, retirement.date)] if retirement and retirement.precedes(flight) else []


class Remembering:
    """Takes one batch through the logbook. Call `enter`, then `update`, and then ask about each task.

    The files that are scored on the way are added to `results`. The caller scores the others.
    """

    def __init__(self, book: Logbook, batch: Batch, workers: Workers, results: Results) -> None:
        self._book = book
        self._batch = batch
        self._workers = workers
        self._results = results
        self._sightings_by_task: dict[str, list[Sighting]] = defaultdict(list)
        self._sightings_by_entry: dict[str, list[Sighting]] = defaultdict(list)
        self._settings_ids: dict[object, str] = {}  # by the options
        self._memories: dict[str, dict[int, PackMemory]] = defaultdict(dict)  # by task, and by the number of its log
        self._placed: dict[tuple[str, int], Placed] = {}  # by task, and by the number of its log
        self._features: dict[str, Spilled | None] = {}  # by entry, for the flights that will be replayed
        self._read_errors: dict[str, str] = {}  # by task
        self._flown: dict[str, list[Step]] = {}  # the flights of the packs that this run has gone through
        self._joined: list[Drawing] = []  # this run's flights that have several parts

    def _settings_for(self, task: Task) -> str:
        options = self._batch.options_for(task)
        if options not in self._settings_ids:
            self._settings_ids[options] = settings_id(self._batch.source, options)
        return self._settings_ids[options]

    def _store_reading(self, reading_id: str, task: Task, recordings: Sequence[Recording]) -> None:
        """Keep a file's samples, and what the file gave, so that a later run need not read it for the logbook."""
        book = self._book
        if not book.value("SELECT 1 FROM settings WHERE id = ?", self._settings_for(task)):
            book.put_settings(self._batch.source, self._batch.options_for(task))
        for recording in recordings:
            if recording.entry.has_samples:
                book.put_samples(recording.entry.id, recording.samples)
            folder = self._batch.spill_folder
            self._features[recording.entry.id] = (
                spill(recording.features, folder) if recording.features and folder else None
            )
        listed = [(astuple(entry), number, part, marks) for entry, number, part, marks, *_ in recordings]
        book.sql("REPLACE INTO readings VALUES (?, ?)", reading_id, json.dumps(listed))
        book.commit_soon()

    def _find_recordings(self, task: Task) -> Generator[Job, Any, Task]:
        """Find the recordings of one file. Return its task, which carries the file's logs if they had to be read."""
        task = task.with_checksum()
        settings = self._settings_for(task)
        candidates = [task.candidates] if task.candidates else []
        reading_id = digest(release_stamp(), task.checksum, self._batch.read, settings, *candidates)
        stored = task.checksum and self._book.value("SELECT recordings FROM readings WHERE id = ?", reading_id)
        if stored:
            recordings = [Recording(Entry(*fields), *rest) for fields, *rest in json.loads(stored)]
        else:
            task, examined = yield from examine_file(self._batch, task, recordings_in)
            if isinstance(examined, Failure | Unreadable):
                self._read_errors[task.name] = examined.reason
                return task
            recordings = examined
            if recordings:
                self._store_reading(reading_id, task, recordings)
        for recording in recordings:
            bare = recording._replace(samples=b"", features=None)
            self._sightings_by_task[task.name].append(sighting_of(task, bare, settings, self._batch.pack_pattern))
        return task

    def enter(self, tasks: Sequence[Task], progress: Callable[[int], None]) -> list[Task]:
        """Enter the tasks' logs in the logbook. Return the tasks, with their checksums and the logs that were read."""
        tasks_by_name = {task.name: task for task in tasks}

        def chain(task: Task) -> Chain:
            tasks_by_name[task.name] = yield from self._find_recordings(task)

        try:
            for done, _ in enumerate(run_chains(self._workers, map(chain, tasks), len(tasks)), 1):
                progress(done)
        finally:
            self._book.commit()
        sightings = [sighting for task in tasks for sighting in self._sightings_by_task[task.name]]
        enter(self._book, sightings)
        for sighting in sightings:
            self._sightings_by_entry[sighting.entry.id].append(sighting)
        return list(tasks_by_name.values())

    def _score_in_turn(self, entry: Entry, memory: PackMemory | None) -> Generator[Job, Any, Outcome | None]:
        """Score the file of an entry from `memory`, and return the flight's outcome. Return None if that cannot be.

        A file with one log has to be scored from this very memory anyway, so its flight need not be replayed as well.
        """
        sightings = self._sightings_by_entry.get(entry.id)
        if not sightings:
            return None
        task = sightings[0].task
        number = sightings[0].recording.number
        if len(self._sightings_by_task[task.name]) > 1 or self._settings_for(task) != entry.settings:
            return None
        result = yield from score_task(self._batch, task._replace(memories={number: memory} if memory else {}))
        self._results.add(task.name, result)
        for log in result.scored:
            if log.entry_id == entry.id:
                return Outcome(result.memories.get(number, memory), [result_of(log.figures)])
        return None

    def _replay_with_features(self, entry: Entry, memory: PackMemory | None) -> Generator[Job, Any, Outcome | None]:
        """Replay a flight with the features that entering it has computed. Return None if that cannot be."""
        spilled = self._features.pop(entry.id, None)
        folder = self._batch.spill_folder
        if not (spilled and folder):
            return None
        source, options = self._book.settings(entry.settings)
        replay = Replay(source, options, [self._book.samples(entry.id)], [], memory, spilled.load(folder))
        spilled.discard(folder)
        outcome: Outcome | Failure = yield CallJob(replay.run)
        return None if isinstance(outcome, Failure) else outcome

    def _note_history(self, pack: str, steps: list[Step]) -> None:
        """Note where each of the run's logs stands in a pack's history, and the memory from which it is scored."""
        family = self._book.packs("name = ?", pack)[0].family
        self._flown[pack] = flown(steps)
        retirement = retirement_of(self._book, pack)
        self._joined += [
            Drawing(pack, family, number, step)
            for number, step in enumerate(self._flown[pack])
            if len(step.flight.parts) > 1 and any(entry.id in self._sightings_by_entry for entry in step.flight.entries)
        ]
        number = 0  # of the flights so far
        for step in steps:
            for entry in step.flight.entries:
                for sighting in self._sightings_by_entry.get(entry.id, ()):
                    name = sighting.task.name
                    recording = sighting.recording
                    notes = [
                        *sighting.notes,
                        *_date_notes(entry, step.flight),
                        *_flight_notes(entry, step.flight),
                        *_pack_notes(entry, sighting, pack, family),
                        *_record_notes(step.flight, pack, bool(self._flown[pack]), retirement),
                    ]
                    bare_family = family.removesuffix(battery_suffix(recording.part))
                    self._placed[name, recording.number] = Placed(
                        pack, bare_family, number, notes, step.flight.is_charge
                    )
                    if name not in self._results and (memory := memory_from_json(step.before)):
                        self._memories[name][recording.number] = memory
            number += step.flight.is_flown

    def update(self, progress: Callable[[], None]) -> list[PackNotUpdated]:
        """Bring every pack's memory and verdict up to date. Return a finding for each pack where that failed."""

        def shortcut(entry: Entry, memory: PackMemory | None) -> Generator[Job, Any, Outcome | None]:
            outcome = yield from self._score_in_turn(entry, memory)
            if not outcome:
                return (yield from self._replay_with_features(entry, memory))
            progress()
            return outcome

        # A pack's flights are scored one after another, so the pack with the most flights starts first.
        sizes = Counter(sightings[0].entry.pack for sightings in self._sightings_by_entry.values())
        longest_first = [pack for pack, _ in sizes.most_common() if pack]
        return update_packs(self._book, self._workers, longest_first, shortcut, self._note_history)

    def joined_rows(self) -> list[LogRow]:
        """Return a row for the report that charts as one each of the run's flights that lies in several logs."""
        drawings = sorted(self._joined, key=lambda drawing: (drawing.pack, drawing.rank))
        drawings = [drawing for drawing in drawings if can_be_drawn(self._book, drawing.step.flight)]
        with collected_results(self._book.folder) as drawn:
            chains = (draw(self._book, drawing, self._batch.score, drawn) for drawing in drawings)
            for _ in run_chains(self._workers, chains, len(drawings)):
                pass
            return [row for drawing in drawings for row in rows_of(drawing, drawn) if row.is_whole_flight]

    def flight(self, pack: str, number: int) -> FlightRow:
        """Return a flight in which `placed` has put a log."""
        return flight_row(self._flown[pack][number])

    def flights_by_pack(self) -> dict[str, list[LoggedFlight]]:
        """Return the flights of every pack in the logbook, except for a pack that could not be brought up to date."""
        others = (pack.name for pack in self._book.packs("NOT is_stale") if pack.name not in self._flown)
        histories = self._flown | {name: stored_history(self._book, name) for name in others}
        return {name: logged_flights(self._book, steps) for name, steps in histories.items()}

    def with_memories(self, task: Task) -> Task:
        """Return a task with the memory from which each of its logs is to be scored."""
        return task._replace(memories=self._memories.get(task.name, {}))

    def has_judged_dead_cell(self, task: Task, part: str) -> bool:
        """Return whether the verdicts allow for the dead cell of the log whose name adds `part` to its file's."""
        return any(
            sighting.entry.status == FORGOTTEN or (task.name, sighting.recording.number) in self._placed
            for sighting in self._sightings_by_task[task.name]
            if sighting.recording.part == part and sighting.entry.has_dead_cell
        )

    def placed(self, task: Task, number: int) -> Placed:
        """Return where the logbook has put the scored log that has this number in its file."""
        if placed := self._placed.get((task.name, number)):
            return placed
        notes: list[Finding] = []
        if task.name in self._read_errors:
            notes.append(NotEntered(self._read_errors[task.name]))
        for sighting in self._sightings_by_task[task.name]:
            if sighting.recording.number == number and sighting.entry.status == FORGOTTEN:
                notes.append(FlightForgotten())
        return Placed("", "", 0, notes)
