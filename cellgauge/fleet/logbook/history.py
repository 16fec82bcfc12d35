"""Computes one pack's memory and verdict from its entries. Only the flights after a change are replayed.

The generators here do no scoring themselves. They yield jobs, and `run_chains` sends each job's result back to them.
"""

import json
import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias, TypedDict

from cellgauge.data.dates import date_text
from cellgauge.findings.endings import causes_text
from cellgauge.fleet.flight_result import FlightResult
from cellgauge.fleet.logbook.dead_cells import is_disproved, is_inspected
from cellgauge.fleet.logbook.entry import REPLACED, WITH_FIRST_PART, Entry
from cellgauge.fleet.logbook.flights import Flight, flights_of
from cellgauge.fleet.logbook.pack_marks import marks_of
from cellgauge.fleet.logbook.replay import (
    Outcome,
    Replay,
    have_same_capacities,
    memory_from_json,
    memory_to_json,
    outcome_of_stand_in,
)
from cellgauge.fleet.logbook.store import Logbook, digest
from cellgauge.fleet.verdicts import PackHealth, PackJudge, PackRow, health_beside, remembered_health
from cellgauge.model.builtin import release_stamp
from cellgauge.model.memory import PackMemory
from cellgauge.serving.batches.jobs import CallJob
from cellgauge.serving.batches.scheduling import Failure

ID_LENGTH = 8  # Users see only this many characters of an entry's id.
# A shortcut scores an entry from a memory more cheaply than a replay does. It returns None if it cannot.
Shortcut: TypeAlias = Callable[[Entry, PackMemory | None], Generator[Any, Any, Outcome | None]]


class FlightValues(TypedDict):
    """What a flight showed, and how its pack stood after it. An unknown value is None."""

    flights: int  # This exceeds 1 if a memory stands for several flights.
    cutoffs: int
    delivered_ah: float | None  # from full
    usable_ah: float | None  # the pack's estimate
    resistance_ohm: float | None
    usable_std_ah: float | None
    soh: float | None
    soh_std: float | None
    verdict: str  # by the pack's own flights, without its fleet
    drawn_ah: float | None  # in this flight
    cause: str | None  # the value of the largest `EarlyCause` of an early run-out
    cause_text: str | None  # all its causes, as a phrase


class FlightRow(FlightValues):
    """A flight as the report and `cellgauge logbook` show it. An unknown value is None."""

    id: str
    date: str | None
    is_misdated: bool
    duration_s: float | None
    logs: list[str]  # the names of the files that recorded the flight


class Step(NamedTuple):
    """A flight in its pack's history, with the memory before and after it. Both stay JSON until they are needed."""

    flight: Flight
    before: str | None
    after: str | None
    results: list[FlightResult]
    verdict: PackRow | None = None  # the pack's, after this step; None until it has flown or shown a dead cell


class UnscoredFlight(NamedTuple):
    """A flight that could not be scored, and so keeps its pack's history from being brought up to date."""

    entry: Entry
    error: str


def _outcome(
    book: Logbook, flight: Flight, before: PackMemory | None, shortcut: Shortcut | None
) -> Generator[Any, Any, Outcome | Failure]:
    """Score one flight from the memory `before`, in the cheapest way that is open."""
    first = flight.parts[0]
    if any(map(book.is_stand_in, flight.parts)):
        return (yield from _outcome_of_stand_ins(book, flight, before))
    source, options = book.settings(first.settings)
    if flight.is_charge and before and not first.capacity_ah:
        # A charger states no rating, and a guess from its log must not replace the size that the pack's memory has.
        options = replace(options, pack=replace(options.pack, capacity_ah=before.capacity_ah))
    elif shortcut and len(flight.parts) == 1:
        outcome = yield from shortcut(first, before)
        if outcome:
            return outcome
    samples = [book.samples(part.id) for part in flight.parts]
    replay = Replay(source, options, samples, flight.pauses_s, before)
    replayed: Outcome | Failure = yield CallJob(replay.run)
    return replayed


def _outcome_of_stand_ins(
    book: Logbook, flight: Flight, memory: PackMemory | None
) -> Generator[Any, Any, Outcome | Failure]:
    """Use the stored results of a flight that lacks samples. A part without results is replayed on its own."""
    results: list[FlightResult] = []
    for part in flight.parts:
        if part.result == WITH_FIRST_PART:
            continue
        if part.result or not part.has_samples:
            outcome = outcome_of_stand_in(part, memory)
        else:
            outcome = yield CallJob(Replay(*book.settings(part.settings), [book.samples(part.id)], [], memory).run)
        if isinstance(outcome, Failure):
            return outcome
        memory = outcome.memory
        results += outcome.results
    if not results:  # Only later parts are left, and their flight is counted elsewhere.
        first = flight.parts[0]
        results = [FlightResult(0, 0, first.cells, first.capacity_ah or math.nan, math.nan, math.nan)]
    return Outcome(memory, results)


def _results_from_json(text: str, flight: Flight) -> list[FlightResult]:
    """Decode a flight's stored results, and flag them if the flight's date is impossible."""
    results = [FlightResult(*values) for values in json.loads(text)]
    if flight.is_misdated:
        return [result._replace(is_misdated=True) for result in results]
    return results


def _steps(
    book: Logbook, key: str, flights: list[Flight], shortcut: Shortcut | None
) -> Generator[Any, Any, list[Step] | UnscoredFlight]:
    """Score flights in order. Their results are stored under `key`, and reused while their inputs are the same."""
    stored = book.sql("SELECT inputs, results, memory FROM flights WHERE pack = ? ORDER BY number", key).fetchall()
    steps: list[Step] = []
    before = None
    for number, flight in enumerate(flights):
        parts = [(part.id, part.settings, part.memory, book.is_stand_in(part)) for part in flight.parts]
        inputs = digest(release_stamp(), FlightResult._fields, before, flight.pauses_s, parts)
        if number < len(stored) and stored[number][0] == inputs:
            _, results, after = stored[number]
        else:
            outcome = yield from _outcome(book, flight, memory_from_json(before), shortcut)
            if isinstance(outcome, Failure):
                return UnscoredFlight(flight.parts[0], outcome.reason)
            results = json.dumps(outcome.results)
            after = memory_to_json(outcome.memory)
            book.sql("REPLACE INTO flights VALUES (?, ?, ?, ?, ?)", key, number, inputs, results, after)
            book.commit_soon()
        steps.append(Step(flight, before, after, _results_from_json(results, flight)))
        before = after
    if len(stored) > len(steps):
        book.sql("DELETE FROM flights WHERE pack = ? AND number >= ?", key, len(steps))
    return steps


def _without_reproduced_memories(book: Logbook, pack: str, entries: list[Entry]) -> Generator[Any, Any, list[Entry]]:
    """Mark a memory as replaced once the logs of all its flights have been entered. Return the other entries.

    A memory does not name its flights. But if the logs alone lead to that very memory, they are its flights.
    """
    recordings = [entry for entry in entries if entry.has_samples]
    memories: dict[str, PackMemory] = {}  # by entry, for those that are nothing but a memory
    for entry in entries:
        if not (entry.has_samples or entry.result) and (memory := memory_from_json(entry.memory)):
            memories[entry.id] = memory
    if all(memory.flights > len(recordings) for memory in memories.values()):
        return entries
    flights = flights_of(recordings, book.duplicates_in(pack))
    steps = yield from _steps(book, f"{pack}\nfrom its logs alone", flights, None)
    if isinstance(steps, UnscoredFlight):
        return entries
    reached = [memory for step in steps if (memory := memory_from_json(step.after))]
    remaining = []
    for entry in entries:
        memory = memories.get(entry.id)
        if memory and any(own.flights >= memory.flights and have_same_capacities(own, memory) for own in reached):
            book.put(replace(entry, status=REPLACED))
        else:
            remaining.append(entry)
    return remaining


def history_of(
    book: Logbook, pack: str, shortcut: Shortcut | None = None
) -> Generator[Any, Any, list[Step] | UnscoredFlight]:
    """Return a step for each of a pack's flights in time order, or else the first flight that cannot be scored."""
    entries = yield from _without_reproduced_memories(book, pack, book.entries_of(pack))
    steps = yield from _steps(book, pack, flights_of(entries, book.duplicates_in(pack)), shortcut)
    return steps if isinstance(steps, UnscoredFlight) else _judged(book, pack, steps)


def flown(steps: list[Step]) -> list[Step]:
    """Return a history without its charges and its logs with a dead cell, which are not flights."""
    return [step for step in steps if step.flight.is_flown]


def _judged(book: Logbook, pack: str, steps: list[Step]) -> list[Step]:
    """Return a history with the pack's verdict after each step."""
    judge = PackJudge(pack)
    marks = marks_of(book, pack)
    grounding: list[Step] = []  # the logs with a dead cell that nothing has cleared so far
    judged = []
    for step in steps:
        if step.flight.is_flown:
            judge.add(step.results)
            grounding = [dead for dead in grounding if not is_disproved(dead.flight, step.flight, step.results)]
        elif step.flight.has_dead_cell and not is_inspected(step.flight, marks):
            grounding.append(step)
        verdict = judge.row()
        if grounding:
            verdict = judge.grounded_row(grounding[-1].results[-1], [dead.flight.parts[0].file for dead in grounding])
        judged.append(step._replace(verdict=verdict))
    return judged


def flight_values(results: Sequence[FlightResult], pack: PackRow, health: PackHealth) -> FlightValues:
    """Return what a flight's results showed. `pack` and `health` are the pack's verdict and health after it."""
    telling = next((result for result in reversed(results) if result.cutoffs), results[-1])
    causes = telling.causes.split()
    health = health_beside(pack, health)
    return {
        "flights": sum(result.flights for result in results),
        "cutoffs": sum(result.cutoffs for result in results),
        "delivered_ah": _none_if_nan(telling.delivered_ah),
        "usable_ah": _none_if_nan(pack["usable_ah"]),
        "resistance_ohm": _none_if_nan(results[-1].resistance_ohm),
        "usable_std_ah": _none_if_nan(pack["usable_std_ah"]),
        "soh": _none_if_nan(health["soh"]),
        "soh_std": _none_if_nan(health["soh_std"]),
        "verdict": pack["verdict"],
        "drawn_ah": _none_if_nan(telling.drawn_ah),
        "cause": causes[0] if causes else None,
        "cause_text": causes_text(causes) or None,
    }


def flight_row(step: Step) -> FlightRow:
    """Return the row that describes one flight of a history."""
    flight = step.flight
    assert step.verdict  # A pack that has flown has a verdict.
    health = remembered_health(memory_from_json(step.after), is_rated=any(part.capacity_ah for part in flight.parts))
    return {
        "id": flight.parts[0].id[:ID_LENGTH],
        "date": None if flight.date_s is None else date_text(flight.date_s),
        "is_misdated": flight.is_misdated,
        "duration_s": sum(part.duration_s for part in flight.parts) or None,
        "logs": [entry.file for entry in flight.entries],
        **flight_values(step.results, step.verdict, health),
    }


def _none_if_nan(value: float) -> float | None:
    return None if math.isnan(value) else value


def stored_history(book: Logbook, pack: str) -> list[Step]:
    """Return the history of a pack that is up to date, from its stored results. Nothing is replayed."""
    stored = book.sql("SELECT results, memory FROM flights WHERE pack = ? ORDER BY number", pack).fetchall()
    flights = flights_of(book.entries_of(pack), book.duplicates_in(pack))
    steps = []
    before = None
    for flight, (results, after) in zip(flights, stored, strict=False):
        steps.append(Step(flight, before, after, _results_from_json(results, flight)))
        before = after
    return _judged(book, pack, steps)
