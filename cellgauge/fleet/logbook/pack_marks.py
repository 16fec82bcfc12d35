"""Keeps what the user has said of a pack: that it was retired, inspected, or made active again.

A pack's marks are only ever added to. Its verdict follows from its logs, except that an inspection clears a dead cell.
"""

from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime, time
from typing import NamedTuple

from cellgauge.data.name_dates import DAY_S
from cellgauge.fleet.logbook.entry import storable
from cellgauge.fleet.logbook.flights import Flight
from cellgauge.fleet.logbook.store import Logbook

RETIRED = "retired"
INSPECTED = "inspected"
ACTIVE = "active"  # This takes a retirement back.
KINDS = (RETIRED, INSPECTED, ACTIVE)


class PackMark(NamedTuple):
    """One row of the table `pack_marks`, without its pack. A flight list stores the values in this order."""

    kind: str
    date: str  # the day, in ISO 8601
    note: str
    run: int  # the counter of runs when the mark was made

    def precedes(self, flight: Flight) -> bool:
        """Return whether a flight came after this mark.

        A logger's time zone is unknown. So within a day, as without a date, what was entered first counts as earlier.
        """
        entered_run = flight.parts[0].run  # It is 0 for a flight that no log has brought.
        if flight.date_s is not None and not flight.is_misdated:
            noon_s = datetime.combine(date.fromisoformat(self.date), time(12), UTC).timestamp()
            if abs(flight.date_s - noon_s) > DAY_S or not entered_run:
                return flight.date_s > noon_s
        return entered_run > self.run


def marks_of(book: Logbook, pack: str) -> list[PackMark]:
    """Return a pack's marks, the oldest first."""
    statement = "SELECT kind, date, note, run FROM pack_marks WHERE pack = ? ORDER BY date, run"
    return [PackMark(*row) for row in book.sql(statement, pack)]


def put_marks(book: Logbook, pack: str, marks: Iterable[PackMark]) -> None:
    """Store marks of a pack, which becomes stale. A mark that the logbook has already is not stored again."""
    for mark in marks:
        book.sql("REPLACE INTO pack_marks VALUES (?, ?, ?, ?, ?)", pack, *mark)
    book.sql("UPDATE packs SET is_stale = 1 WHERE name = ?", pack)


def add_mark(book: Logbook, pack: str, kind: str, day: date, note: str) -> None:
    """Give a pack a new mark."""
    put_marks(book, pack, [PackMark(kind, day.isoformat(), storable(note), book.new_run())])


def mark_in_force(marks: Sequence[PackMark]) -> PackMark | None:
    """Return the mark that tells a pack's present state, or None. An inspection does not take a retirement back."""
    in_force = None
    for mark in marks:
        if mark.kind == ACTIVE:
            in_force = None
        elif mark.kind == RETIRED or not (in_force and in_force.kind == RETIRED):
            in_force = mark
    return in_force


def retirement_of(book: Logbook, pack: str) -> PackMark | None:
    """Return the mark by which a pack is retired, or None if it is not."""
    mark = mark_in_force(marks_of(book, pack))
    return mark if mark and mark.kind == RETIRED else None


def check_marks(book: Logbook) -> None:
    """Raise a ValueError if a stored mark holds a value that no run could have written."""
    for kind, day, note in book.sql("SELECT kind, date, note FROM pack_marks"):
        date.fromisoformat(day)
        if kind not in KINDS or not isinstance(note, str):
            raise ValueError("a pack has an unknown mark")
