"""Groups a pack's entries into flights in time order. Duplicates count once, and so do the parts of one discharge."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime

from cellgauge.data.charges import CHARGER_FORMATS
from cellgauge.data.dates import unix_date_s, written_dates_s
from cellgauge.data.log import GAP_S
from cellgauge.data.name_dates import DAY_S, MOST_AHEAD_S, dates_in_names
from cellgauge.fleet.estimate import WATCH_SHARE
from cellgauge.fleet.logbook.entry import Entry
from cellgauge.serving.batches.packs import in_time_order

# A clock that has lost its time restarts at the first moment of some year. A date within `_RESET_UPTIME_S` of the start
# of a year is therefore not believed, unless that year is after `_LAST_RESET_YEAR`.
_LAST_RESET_YEAR = 2019
_RESET_UPTIME_S = 3 * 3600.0
_WHOLE_SHARE = 0.95  # A duplicate that recorded this share of the charge has recorded the whole flight.

# These decide whether a log continues the discharge of the log before it. Voltages are those of one cell.
_MOST_OVERLAP_S = 5.0  # Dates are rounded, and a logger may repeat its last rows.
_LONGEST_REBOOT_S = 900.0  # If a clock without a date has advanced by more, it was probably reset in between.
_FULL_SOC = 0.93  # A log that starts above this starts with a charged pack.
_MOST_SOC_RISE = 0.2  # A start under load may read this much too high.
_MOST_FALL_V = 0.04  # At the same load, the voltage may fall by this much between the logs.
_MOST_RECOVERY_V = 0.12  # At the same load, the voltage may recover by this much between the logs.
_SAG_V_PER_C = 0.1  # A change of load may move the voltage further by this much for each C.
_MOST_SAG_V = 0.6  # A change of load may move the voltage by no more than this in all.
_LOADED_C = 0.3  # A lighter load counts as idling.
_CHARGING_C = -0.05  # An idle sensor's offset is smaller than this.
_USUAL_PAUSE_S = 60.0  # This is assumed if no clock tells the pause.
_LONGEST_PAUSE_S = 600.0  # A longer rest changes nothing in the cell.


@dataclass(slots=True)
class Flight:
    """One discharge of a pack, with all entries that recorded it. A charge takes the same form, with a single part."""

    parts: list[Entry]  # the recordings that are scored, in time order
    entries: list[Entry]  # the parts and their duplicates
    date_s: float | None = None  # by the logger's clock, which may be wrong
    is_misdated: bool = False  # The flight has a date, but an impossible one.
    pauses_s: list[float] = field(default_factory=list)  # between each part and the next
    end_s: float | None = None  # the date of the flight's end, by the logger's clock
    named_s: float | None = None  # the date in the name of the last part's file, if that part has no other

    @property
    def is_charge(self) -> bool:
        """Whether this is a charge. It teaches the pack's memory, but does not count as a flight."""
        return self.parts[0].is_charge

    @property
    def has_dead_cell(self) -> bool:
        """Whether this is a log that was refused for a dead cell. It grounds the pack, but is no flight."""
        return self.parts[0].has_dead_cell

    @property
    def is_flown(self) -> bool:
        """Whether this counts as a flight."""
        return not (self.is_charge or self.has_dead_cell)

    @property
    def is_weak(self) -> bool:
        """Whether it had a dead cell or ran out early, as far as can be told without the pack's memory."""
        if self.has_dead_cell:
            return True
        first, *later = self.parts
        delivered_ah = first.delivered_ah + sum(part.drawn_ah for part in later)
        return any(part.ran_out and not 0 < WATCH_SHARE * part.sound_ah <= delivered_ah for part in self.parts)


def is_possible_date(date_s: float | None) -> bool:
    """Return whether a flight can have had this date. It cannot if the date is in the future, or a reset clock's."""
    if date_s is None or not unix_date_s(date_s) or date_s > time.time() + MOST_AHEAD_S:
        return False
    if date_s % DAY_S >= _RESET_UPTIME_S:
        return True
    moment = datetime.fromtimestamp(date_s, UTC)
    return moment.year > _LAST_RESET_YEAR or (moment.month, moment.day) != (1, 1)


def possible_dates_s(entry: Entry) -> dict[str, float]:
    """Return the dates that an entry can have, keyed by the order of day and month, such as "dmy".

    There are two if the file does not say whether the day or the month comes first. A certain date has the key "".
    """
    if entry.date_s is not None:
        return {"": entry.date_s} if is_possible_date(entry.date_s) else {}
    if not entry.written_date:
        return {}
    return {order: date_s for order, date_s in written_dates_s(entry.written_date).items() if is_possible_date(date_s)}


def date_order_of(entries: Sequence[Entry]) -> str:
    """Return "dmy" or "mdy", as the order in which to read these entries' ambiguous dates.

    The order that most of the unambiguous dates have wins. In a tie, the order wins that brings the dates closest.
    """
    uncertain = [possible_dates_s(entry) for entry in entries if entry.date_s is None and entry.written_date]
    ambiguous = [dates for dates in uncertain if len(dates) > 1]
    if not ambiguous:
        return "dmy"
    written = (written_dates_s(entry.written_date) for entry in entries if entry.written_date)
    votes = Counter(order for dates in written if len(dates) == 1 for order in dates)
    certain_s = [entry.date_s for entry in entries if entry.date_s is not None and is_possible_date(entry.date_s)]

    def misfit(order: str) -> tuple[int, float]:
        dates_s = certain_s + [dates[order] for dates in ambiguous]
        return -votes[order], max(dates_s) - min(dates_s)

    return min(("dmy", "mdy"), key=misfit)


def _connected_groups(entries: Sequence[Entry], links: Iterable[tuple[str, str]]) -> list[list[Entry]]:
    """Return the groups of entries that are linked to each other, directly or through others."""
    neighbours = defaultdict(list)
    for first, second in links:
        neighbours[first].append(second)
    ungrouped = {entry.id: entry for entry in entries}
    groups = []
    while ungrouped:
        _, seed = ungrouped.popitem()
        group = [seed]
        for entry in group:  # The loop also visits the entries that it appends.
            group += [ungrouped.pop(other) for other in neighbours.get(entry.id, ()) if other in ungrouped]
        groups.append(group)
    return groups


def _most_complete(duplicates: list[Entry]) -> Entry:
    """Return the duplicate to score. One that saw the cut-off beats a faster logger that stopped before it."""
    if len(duplicates) == 1:
        return duplicates[0]
    most_ah = max(entry.drawn_ah for entry in duplicates)

    def merit(entry: Entry) -> tuple[object, ...]:
        is_whole = entry.drawn_ah >= _WHOLE_SHARE * most_ah
        rate_hz = round(entry.rate_hz, 1)
        return entry.has_samples, entry.has_current, entry.ran_out, is_whole, rate_hz, entry.duration_s, entry.id

    return max(duplicates, key=merit)


def _flight_of_duplicates(duplicates: list[Entry], date_order: str) -> Flight:
    """Return a flight of one part. Any of the duplicates may supply its date."""
    best = _most_complete(duplicates)
    flight = Flight([best], sorted(duplicates, key=lambda entry: entry.place))
    for entry in (best, *flight.entries):
        if dates := possible_dates_s(entry):
            flight.date_s = dates.get(date_order) or next(iter(dates.values()))
            break
    else:
        flight.is_misdated = best.date_s is not None or bool(best.written_date)
        flight.date_s = best.date_s or next(iter(written_dates_s(best.written_date or "").values()), None)
    if flight.date_s is not None:
        flight.end_s = flight.date_s + best.duration_s
    return flight


def _date_by_names(flights: Sequence[Flight]) -> None:
    """Give each flight that has no possible date the one in its file's name.

    Such a date orders the flights. It is too rough to time a pause, and may be in another time zone than a logger's.
    """
    undated = [flight for flight in flights if flight.date_s is None or flight.is_misdated]
    # A memory's file has no folder in the logbook. The date in its name is that of a backup, and not of a flight.
    logs = [(flight, entry) for flight in undated for entry in (*flight.parts, *flight.entries) if entry.folder]
    for (flight, _), named_s in zip(logs, dates_in_names([entry.file for _, entry in logs]), strict=True):
        if flight.named_s is None and is_possible_date(named_s):
            flight.date_s = named_s
            flight.named_s = named_s
            flight.end_s = None
            flight.is_misdated = False


def _are_days_apart(before: Flight, after: Flight) -> bool:
    """Return whether over a day lies between two flights, by any date that they have."""
    end_s = before.end_s if before.named_s is None else before.named_s + before.parts[-1].duration_s
    return end_s is not None and after.date_s is not None and after.date_s - end_s > DAY_S


def _clock_pause_s(before: Flight, after: Flight) -> float | None:
    """Return the time between two flights by their dates, or else by the logger's clock. Return None if unknown."""
    if before.end_s is not None and after.date_s is not None and after.named_s is None:
        return after.date_s - before.end_s
    last = before.parts[-1]
    pause_s = after.parts[0].start_s - last.start_s - last.duration_s
    return pause_s if 0 <= pause_s <= _LONGEST_REBOOT_S else None


def _voltage_continues(earlier: Entry, later: Entry) -> bool:
    """Return whether a log starts near the voltage at which the one before it ended, given the change of load."""
    relief_v = _SAG_V_PER_C * (earlier.last_c - later.first_c)
    relief_v = max(min(relief_v, _MOST_SAG_V), -_MOST_SAG_V)
    rise_v = later.first_v - earlier.last_v
    return min(relief_v, 0) - _MOST_FALL_V < rise_v < max(relief_v, 0) + _MOST_RECOVERY_V


def _pause_within_discharge_s(before: Flight, after: Flight) -> float | None:
    """Return the pause to replay between two parts of one discharge, or None if the pack may have been recharged."""
    earlier = before.parts[-1]
    later = after.parts[0]
    is_put_on_charger = later.format in CHARGER_FORMATS or later.first_c < _CHARGING_C <= earlier.last_c
    if before.is_charge or after.is_charge or is_put_on_charger or _are_days_apart(before, after):
        return None
    pause_s = _clock_pause_s(before, after)
    looks_charged = later.start_soc > min(earlier.end_soc + _MOST_SOC_RISE, _FULL_SOC)
    if looks_charged and (pause_s is None or pause_s > GAP_S):
        return None
    if not (earlier.has_samples and later.has_samples and earlier.has_current == later.has_current):
        return None
    if not _voltage_continues(earlier, later):
        return None
    is_cut_under_load = max(earlier.last_c, later.first_c) > _LOADED_C
    if pause_s is None:
        return 1 / later.rate_hz if is_cut_under_load else _USUAL_PAUSE_S
    if not -_MOST_OVERLAP_S <= pause_s <= DAY_S:
        return None
    # The gauge assumes that a load lasts through the pause, so a pause under load is kept short.
    longest_s = _USUAL_PAUSE_S if is_cut_under_load else _LONGEST_PAUSE_S
    return min(max(pause_s, 1 / later.rate_hz), longest_s)


def pause_if_continued_s(earlier: Entry, later: Entry) -> float | None:
    """Return the pause to replay between two recordings if the later continues the discharge, and otherwise None."""
    date_order = date_order_of([earlier, later])
    return _pause_within_discharge_s(*(_flight_of_duplicates([entry], date_order) for entry in (earlier, later)))


def _ordered_and_joined(flights: Sequence[Flight]) -> list[Flight]:
    """Put flights in time order, and join each one to the flight before it if it continues that discharge."""
    joined: list[Flight] = []
    for flight in in_time_order(flights, lambda flight: flight.entries[0].place, lambda flight: flight.date_s):
        pause_s = _pause_within_discharge_s(joined[-1], flight) if joined else None
        if pause_s:
            previous = joined[-1]
            previous.parts += flight.parts
            previous.entries += flight.entries
            previous.pauses_s.append(pause_s)
            previous.end_s = flight.end_s
            previous.named_s = flight.named_s
        else:
            joined.append(flight)
    return joined


def flights_of(entries: Sequence[Entry], duplicates: Iterable[tuple[str, str]]) -> list[Flight]:
    """Return the flights that a pack's entries recorded, in time order, and the charges among them.

    `duplicates` holds pairs of the entries' ids.

    A flight with an impossible date is taken as the newest if it ran out early, and otherwise as the oldest. A wrong
    clock therefore cannot hide a weak pack.
    """
    date_order = date_order_of(entries)
    flights = [_flight_of_duplicates(group, date_order) for group in _connected_groups(entries, duplicates)]
    _date_by_names(flights)
    ordinary = _ordered_and_joined([flight for flight in flights if not flight.is_misdated])
    misdated = _ordered_and_joined([flight for flight in flights if flight.is_misdated])
    oldest = [flight for flight in misdated if not flight.is_weak]
    newest = [flight for flight in misdated if flight.is_weak]
    newest.sort(key=lambda flight: -sum(part.drawn_ah for part in flight.parts))  # The weakest comes last.
    return oldest + ordinary + newest
