"""Brings one pack's memory and verdict up to date with its entries. Only flights after a change are scored again."""

import json
from collections.abc import Callable, Generator
from typing import Any, NamedTuple, TypeAlias

from cellgauge import __version__
from cellgauge.model.memory import PackMemory
from cellgauge.serving.logbook.entry import Entry
from cellgauge.serving.logbook.flights import Flight, flights_of
from cellgauge.serving.logbook.replay import Outcome, Replay, memory_in, memory_text, outcome_of_memory
from cellgauge.serving.logbook.store import Logbook, digest
from cellgauge.serving.scheduling import Failure
from cellgauge.serving.verdicts import FlightResult, judged

# Scores an entry's log from a memory, if this run has to do that anyway; yields jobs, as a chain does.
Shortcut: TypeAlias = Callable[[Entry, PackMemory | None], Generator[Any, Any, Outcome | None]]


class Step(NamedTuple):
    """A flight in its pack's history. Memories stay text until they are needed."""

    flight: Flight
    before: str | None
    after: str | None
    results: list[FlightResult]


def _outcome(
    book: Logbook, flight: Flight, before: PackMemory | None, shortcut: Shortcut | None
) -> Generator[Any, Any, Outcome | Failure]:
    first = flight.parts[0]
    if not first.has_samples:
        return outcome_of_memory(first, before)
    if shortcut and len(flight.parts) == 1 and (outcome := (yield from shortcut(first, before))):
        return outcome
    samples = [book.samples(part.id) for part in flight.parts]
    replayed: Outcome | Failure = yield Replay(*book.settings(first.settings), samples, flight.pauses_s, before)
    return replayed


def history_of(book: Logbook, pack: str, shortcut: Shortcut | None = None) -> Generator[Any, Any, list[Step] | Failure]:
    """Yields the jobs that are due, and is sent their results."""
    stored = book.sql("SELECT inputs, results, memory FROM flights WHERE pack = ? ORDER BY number", pack).fetchall()
    steps: list[Step] = []
    before = None
    for number, flight in enumerate(flights_of(book.entries_of(pack), book.duplicates_in(pack))):
        inputs = digest(__version__, before, flight.pauses_s, [(it.id, it.settings, it.memory) for it in flight.parts])
        if number < len(stored) and stored[number][0] == inputs:
            _, results, after = stored[number]
        else:
            outcome = yield from _outcome(book, flight, memory_in(before), shortcut)
            if isinstance(outcome, Failure):
                return Failure(f"its flight {flight.parts[0].id[:8]} ({flight.parts[0].file}): {outcome.reason}")
            results, after = json.dumps(outcome.results), memory_text(outcome.memory)
            book.sql("REPLACE INTO flights VALUES (?, ?, ?, ?, ?)", pack, number, inputs, results, after)
            book.commit_soon()
        found = [FlightResult(*values) for values in json.loads(results)]
        steps.append(
            Step(
                flight, before, after, [it._replace(is_misdated=True) for it in found] if flight.is_misdated else found
            )
        )
        before = after
    if len(stored) > len(steps):
        book.sql("DELETE FROM flights WHERE pack = ? AND number >= ?", pack, len(steps))
    return steps


def summary_of(pack: str, steps: list[Step]) -> dict[str, Any] | None:
    results = [result for step in steps for result in step.results]
    return judged(pack, results) if results else None
