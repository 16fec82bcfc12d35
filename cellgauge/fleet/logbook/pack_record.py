"""A pack's record, which stands beside its verdict: its use, its charges, and the marks that the user gave it."""

from collections.abc import Sequence
from typing import Any, NotRequired, TypedDict, TypeVar

from cellgauge.data.dates import date_text
from cellgauge.findings.batches import stored_form
from cellgauge.findings.record import FlightsSinceRetirement
from cellgauge.fleet.logbook.flights import Flight
from cellgauge.fleet.logbook.history import ID_LENGTH, FlightRow, Step, flight_row, flown
from cellgauge.fleet.logbook.pack_marks import RETIRED, mark_in_force, marks_of, retirement_of
from cellgauge.fleet.logbook.store import Logbook
from cellgauge.fleet.logbook.usage import Usage, usage_after_each
from cellgauge.fleet.verdicts import PACK_COLUMNS, PackRow, reasons_of
from cellgauge.model.builtin import release_stamp

LOGBOOK_COLUMNS = (*PACK_COLUMNS, "cycles", "flown_s", "charges", "mark", "mark_date", "note")  # of packs/summary.csv
RECORD_KEY = "record"  # A pack's stored summary holds its `StoredRecord` under this key.


class ChargeRow(TypedDict):
    """A charge as the report and `cellgauge logbook` show it."""

    id: str
    date: str | None
    duration_s: float
    charged_ah: float  # It is negative where a charger has discharged the pack for storage.
    logs: list[str]  # the names of the files that recorded it
    flights: int  # how many rows of flights come before it


class MarkRow(TypedDict):
    """A mark as the report and `cellgauge logbook` show it."""

    kind: str
    date: str
    note: str
    flights: int | None  # how many rows of flights come before it; None while the pack cannot be brought up to date


class StoredRecord(Usage):
    """The part of a record that follows from the pack's history, and so is stored with its verdict."""

    release: str  # the `release_stamp` of the release that judged the pack
    charge_log: list[ChargeRow]
    flights_before_mark: dict[str, int]  # by the mark's run
    flights_since_retirement: NotRequired[int]  # Only a pack that has flown since its retirement has this.


class PackRecord(TypedDict):
    """A pack's record as the user sees it. The use is None while the pack cannot be brought up to date."""

    cycles: float | None
    flown_s: float | None
    charges: int
    mark: str  # the kind of the mark in force; it is empty if there is none, like the next two
    mark_date: str
    note: str
    marks: list[MarkRow]
    charge_log: list[ChargeRow]


class LoggedPack(PackRow, PackRecord):
    """A pack's verdict, followed by its record."""


class LoggedFlight(FlightRow, Usage):
    """A flight, with its pack's use up to its end."""


_Row = TypeVar("_Row", bound=FlightRow)


def _charge_row(charge: Flight, flights_before: int) -> ChargeRow:
    [entry] = charge.parts
    return {
        "id": entry.id[:ID_LENGTH],
        "date": None if charge.date_s is None else date_text(charge.date_s),
        "duration_s": entry.duration_s,
        "charged_ah": -entry.drawn_ah,
        "logs": [duplicate.file for duplicate in charge.entries],
        "flights": flights_before,
    }


def record_to_store(book: Logbook, pack: str, steps: Sequence[Step]) -> StoredRecord:
    """Return what a pack's history adds to its record."""
    flights: list[Flight] = []
    charges = []
    for step in steps:
        if step.flight.is_charge:
            charges.append(_charge_row(step.flight, len(flights)))
        elif step.flight.is_flown:
            flights.append(step.flight)
    usages = [Usage(cycles=0.0, flown_s=0.0), *usage_after_each(book, flights)]
    flights_before_mark = {
        str(mark.run): next((number for number, flight in enumerate(flights) if mark.precedes(flight)), len(flights))
        for mark in marks_of(book, pack)
    }
    record: StoredRecord = {
        "cycles": usages[-1]["cycles"],
        "flown_s": usages[-1]["flown_s"],
        "release": release_stamp(),
        "charge_log": charges,
        "flights_before_mark": flights_before_mark,
    }
    retirement = retirement_of(book, pack)
    if retirement and (count := sum(map(retirement.precedes, flights))):
        record["flights_since_retirement"] = count
    return record


def is_of_this_release(summary: dict[str, Any]) -> bool:
    """Return whether this release has written a pack's stored summary."""
    return bool(summary.get(RECORD_KEY, {}).get("release") == release_stamp())


def record_of(book: Logbook, pack: str, stored: StoredRecord | None) -> PackRecord:
    """Return a pack's record. `stored` is None if an earlier release was the last to judge the pack."""
    marks = marks_of(book, pack)
    in_force = mark_in_force(marks)
    charges = stored["charge_log"] if stored else []
    flights_before = stored["flights_before_mark"] if stored else {}
    return {
        "cycles": stored["cycles"] if stored else None,
        "flown_s": stored["flown_s"] if stored else None,
        "charges": len(charges),
        "mark": in_force.kind if in_force else "",
        "mark_date": in_force.date if in_force else "",
        "note": in_force.note if in_force else "",
        "marks": [
            MarkRow(kind=mark.kind, date=mark.date, note=mark.note, flights=flights_before.get(str(mark.run)))
            for mark in marks
        ],
        "charge_log": charges,
    }


def logged_pack(book: Logbook, verdict: PackRow, stored: StoredRecord | None) -> LoggedPack:
    """Return a pack's verdict with its record. Any flights since its retirement come first among its reasons."""
    pack: LoggedPack = {**verdict, **record_of(book, verdict["pack"], stored)}
    if stored and pack["mark"] == RETIRED and (count := stored.get("flights_since_retirement")):
        pack["findings"] = [stored_form(FlightsSinceRetirement(count, pack["mark_date"])), *pack["findings"]]
        pack["reasons"] = "; ".join(map(str, reasons_of(pack)))
    return pack


def with_present_verdict(flights: Sequence[_Row], pack: PackRow) -> list[_Row]:
    """Return a pack's flights, of which the last has the pack's present verdict. Its fleet may have changed that."""
    rows = list(flights)
    if rows:
        rows[-1] = rows[-1].copy()
        rows[-1]["verdict"] = pack["verdict"]
    return rows


def logged_flights(book: Logbook, steps: list[Step]) -> list[LoggedFlight]:
    """Return a row for each flight in a pack's history."""
    steps = flown(steps)
    usages = usage_after_each(book, [step.flight for step in steps])
    return [{**flight_row(step), **usage} for step, usage in zip(steps, usages, strict=True)]
