"""Finds the entries that recorded the same flight as a new one, and links them to it.

Comparing samples is slow. So a few candidates are first chosen by their marks, dates and loggers.
"""

from collections.abc import Sequence
from dataclasses import replace

from cellgauge.data.name_dates import DAY_S
from cellgauge.fleet.logbook.duplicates import is_same_flight
from cellgauge.fleet.logbook.entry import COUNTED, FORGOTTEN, LIVE, MEMORY, Entry
from cellgauge.fleet.logbook.flights import possible_dates_s
from cellgauge.fleet.logbook.store import Logbook
from cellgauge.serving.batches.samples import unpacked

_CLOCK_SLACK_S = 120.0  # Two loggers' clocks may differ by this much.
_TIME_ZONES_S = 15 * 3600.0  # They may differ by this much if one of them writes local time.
_SAME_RATE_RATIO = 1.2  # The sample rate of one logger varies by less than this factor.
_MOST_CANDIDATES = 12  # This limits each kind of candidate, so that a flight costs the same in any logbook.
_MOST_DATED_CANDIDATES = 4 * _MOST_CANDIDATES  # Most of these are ruled out by their dates alone, which is cheap.
_LEAST_SHARED_MARKS = 2  # Two flights may share their length, or their first samples on the ground, but hardly both.


def _is_one_logger(first: Entry, second: Entry) -> bool:
    """Return whether two entries seem to come from the same logger, by their format and their sample rate."""
    return first.format == second.format and 1 / _SAME_RATE_RATIO < first.rate_hz / second.rate_hz < _SAME_RATE_RATIO


def _date_differences_s(entry: Entry, other: Entry) -> list[float]:
    """Return how much later `other` starts, for each way to read the two dates. It is empty if either has no date."""
    other_dates_s = possible_dates_s(other).values()
    return [other_s - own_s for own_s in possible_dates_s(entry).values() for other_s in other_dates_s]


def _stated_lag_s(entry: Entry, other: Entry) -> float | None:
    """Return how much later `other` starts, if the dates say that the two entries overlap. Otherwise return None."""
    earliest_s = -other.duration_s - _CLOCK_SLACK_S
    latest_s = entry.duration_s + _CLOCK_SLACK_S
    return next((lag_s for lag_s in _date_differences_s(entry, other) if earliest_s < lag_s < latest_s), None)


def _start_together(entry: Entry, other: Entry) -> bool:
    """Return whether the dates of two entries differ by less than half of the shorter one's duration."""
    lag_s = _stated_lag_s(entry, other)
    return lag_s is not None and abs(lag_s) < min(entry.duration_s, other.duration_s) / 2


def _from_other_loggers(book: Logbook, entry: Entry) -> list[Entry]:
    """Return the pack's entries from other loggers that drew the most similar charge.

    If the entry has a date, only those without one are returned, since the others are found by their dates.
    """
    found: dict[str, Entry] = {}
    undated = "AND date_s IS NULL" if possible_dates_s(entry) else ""
    # Each of these conditions is one range of the index `entries_by_logger`.
    for other_logger, *values in (
        ("format < ?", entry.format),
        ("format > ?", entry.format),
        ("format = ? AND rate_hz <= ?", entry.format, entry.rate_hz / _SAME_RATE_RATIO),
        ("format = ? AND rate_hz >= ?", entry.format, entry.rate_hz * _SAME_RATE_RATIO),
    ):
        condition = f"pack = ? AND {other_logger} {undated} ORDER BY abs(drawn_ah - ?) LIMIT ?"
        for other in book.entries(condition, entry.pack, *values, entry.drawn_ah, _MOST_CANDIDATES):
            found[other.id] = other
    return sorted(found.values(), key=lambda other: abs(other.drawn_ah - entry.drawn_ah))[:_MOST_CANDIDATES]


def _candidates(book: Logbook, entry: Entry, marks: Sequence[str]) -> list[Entry]:
    """Return the entries that share a mark with this one, come from another logger, or are dated within a day of it."""
    found = [other for mark in marks for other in book.marked(mark, _MOST_CANDIDATES)]
    found += _from_other_loggers(book, entry)
    for date_s in possible_dates_s(entry).values():
        for column, name in (("home", entry.home), ("pack", entry.pack)):
            condition = f"{column} = ? AND date_s BETWEEN ? AND ? ORDER BY abs(date_s - ?) LIMIT ?"
            found += book.entries(condition, name, date_s - DAY_S, date_s + DAY_S, date_s, _MOST_DATED_CANDIDATES)
    return list({other.id: other for other in found}.values())


def _may_be_same_flight(entry: Entry, other: Entry) -> bool:
    """Return whether two entries can be duplicates, judging by everything except their samples."""
    is_related = other.pack == entry.pack or other.home == entry.home
    serials_differ = entry.serial and other.serial and entry.serial != other.serial
    if other.id == entry.id or other.status not in (COUNTED, FORGOTTEN) or not is_related or serials_differ:
        return False
    # Another logger's record of the flight must not take the place of a log that shows a dead cell.
    if entry.is_charge != other.is_charge or entry.has_dead_cell or other.has_dead_cell:
        return False
    if other.format == MEMORY:  # If it has a result, it is an earlier release's record of a log, which has only a date.
        return bool(other.result) and _start_together(entry, other)
    if entry.format == other.format == LIVE:
        return False
    differences_s = _date_differences_s(entry, other)
    if not differences_s or _stated_lag_s(entry, other) is not None:
        return True
    may_be_other_time_zone = any(abs(difference_s) < _TIME_ZONES_S for difference_s in differences_s)
    return may_be_other_time_zone and not _is_one_logger(entry, other)


def _match_without_samples(book: Logbook, entry: Entry, other: Entry, marks: Sequence[str]) -> bool:
    """Compare two recordings by their dates or by their marks, because one of them has lost its samples."""
    has_mark = "SELECT 1 FROM marks WHERE mark = ? AND entry = ?"
    shared_marks = sum(bool(book.value(has_mark, mark, other.id)) for mark in marks)
    return _start_together(entry, other) or shared_marks >= _LEAST_SHARED_MARKS


def duplicates_of(book: Logbook, entry: Entry, marks: Sequence[str]) -> list[Entry]:
    """Return the other entries that recorded the same flight as this one, whose marks are `marks`."""
    candidates = [other for other in _candidates(book, entry, marks) if _may_be_same_flight(entry, other)]
    if not candidates:
        return []
    log = None if book.is_stand_in(entry) else unpacked(book.samples(entry.id))

    def is_duplicate(other: Entry) -> bool:
        if not other.has_samples:  # Its date has matched, and nothing else is known of it.
            return True
        if log is None or book.is_stand_in(other):
            return _match_without_samples(book, entry, other, marks)
        other_log = unpacked(book.samples(other.id))
        return is_same_flight(log, other_log, _stated_lag_s(entry, other), _is_one_logger(entry, other))

    return list(filter(is_duplicate, candidates))


def link_duplicates(book: Logbook, entry: Entry, marks: Sequence[str]) -> None:
    """Link an entry to its duplicates.

    All of them move to the pack of the one with the highest `Basis`. If any was forgotten, all are forgotten.
    """
    others = duplicates_of(book, entry, marks)
    if not others:
        return
    surest = max([*others, entry], key=lambda member: member.basis)
    is_forgotten = any(other.status == FORGOTTEN for other in others)
    for other in others:
        book.sql("INSERT OR IGNORE INTO duplicates VALUES (?, ?), (?, ?)", entry.id, other.id, other.id, entry.id)
    for member in (*others, entry):
        status = FORGOTTEN if is_forgotten else member.status
        book.put(replace(member, pack=surest.pack, basis=surest.basis, status=status))
