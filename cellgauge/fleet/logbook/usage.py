"""Adds up how much a pack has been used: its equivalent full cycles, and the time that its flights' logs cover."""

from collections.abc import Iterable, Iterator
from typing import TypedDict

from cellgauge.data.charges import discharged_ah
from cellgauge.fleet.logbook.entry import Entry
from cellgauge.fleet.logbook.flights import Flight
from cellgauge.fleet.logbook.store import Logbook
from cellgauge.serving.batches.samples import unpacked


class Usage(TypedDict):
    """A pack's use so far. Flights that only a memory tells of add nothing."""

    cycles: float  # the charge drawn, in units of the rated capacity
    flown_s: float


def _discharged_ah(book: Logbook, entry: Entry) -> float:
    """Return all the charge that an entry drew. It is counted from the samples once, and then stored."""
    stored_ah: float | None = book.value("SELECT ah FROM discharged WHERE entry = ?", entry.id)
    if stored_ah is not None:
        return stored_ah
    if book.is_stand_in(entry):
        return max(entry.drawn_ah, 0.0)
    counted_ah = discharged_ah(unpacked(book.samples(entry.id)))
    book.sql("INSERT INTO discharged VALUES (?, ?)", entry.id, counted_ah)
    return counted_ah


def _cycles(book: Logbook, entry: Entry) -> float:
    """Return the share of a full cycle that an entry drew. Without a current or a rating, the fall of SoC tells it."""
    if entry.has_current and entry.capacity_ah:
        return _discharged_ah(book, entry) / entry.capacity_ah
    return max(entry.start_soc - entry.end_soc, 0.0)


def usage_after_each(book: Logbook, flights: Iterable[Flight]) -> Iterator[Usage]:
    """Yield a pack's use up to the end of each of its flights, which must be in time order."""
    cycles = 0.0
    flown_s = 0.0
    for flight in flights:
        cycles += sum(_cycles(book, part) for part in flight.parts)
        flown_s += sum(part.duration_s for part in flight.parts)
        yield {"cycles": cycles, "flown_s": flown_s}
