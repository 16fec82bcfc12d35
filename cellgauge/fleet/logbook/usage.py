"""Adds up how much a pack has been used: its equivalent full cycles, and the time that its flights' logs cover."""

from collections.abc import Iterator, Mapping, Sequence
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


def stored_discharges_ah(book: Logbook, pack: str) -> dict[str, float]:
    """Return all the charge that each of a pack's entries drew, by its id, as far as that has been counted."""
    statement = "SELECT entry, ah FROM entries JOIN discharged ON id = entry WHERE pack = ? ORDER BY entry"
    return dict(book.sql(statement, pack))


def _count_discharged_ah(book: Logbook, entry: Entry) -> float:
    """Count all the charge that an entry's samples drew, and store it. Without samples, the net charge must do."""
    if book.is_stand_in(entry):
        return max(entry.drawn_ah, 0.0)
    counted_ah = discharged_ah(unpacked(book.samples(entry.id)))
    book.sql("REPLACE INTO discharged VALUES (?, ?)", entry.id, counted_ah)
    return counted_ah


def _cycles(book: Logbook, entry: Entry, stored_ah: Mapping[str, float]) -> float:
    """Return the share of a full cycle that an entry drew. Without a current or a rating, the fall of SoC tells it."""
    if entry.has_current and entry.capacity_ah:
        drawn_ah = stored_ah[entry.id] if entry.id in stored_ah else _count_discharged_ah(book, entry)
        return drawn_ah / entry.capacity_ah
    return max(entry.start_soc - entry.end_soc, 0.0)


def usage_after_each(book: Logbook, flights: Sequence[Flight]) -> Iterator[Usage]:
    """Yield a pack's use up to the end of each of its flights, which must be in time order."""
    stored_ah = stored_discharges_ah(book, flights[0].parts[0].pack) if flights else {}
    cycles = 0.0
    flown_s = 0.0
    for flight in flights:
        for part in flight.parts:
            cycles += _cycles(book, part, stored_ah)
            flown_s += part.duration_s
        yield {"cycles": cycles, "flown_s": flown_s}
