"""Decides whether a dead cell still grounds its pack.

A log with a dead cell cannot be scored, so its entry has no samples and is no flight. It holds the pack's verdict at
"retire" until the user has inspected the pack, or a later flight has shown that all cells are alive.
"""

import re
from collections.abc import Sequence

from cellgauge.fleet.flight_result import FlightResult
from cellgauge.fleet.logbook.flights import Flight
from cellgauge.fleet.logbook.pack_marks import INSPECTED, PackMark

# A pack of many cells passes for a part-charged one while a cell is dead. It cannot pass for one that is this full.
_CHARGED_SOC = 0.85


def is_inspected(dead: Flight, marks: Sequence[PackMark]) -> bool:
    """Return whether the user has inspected a pack since its log showed a dead cell."""
    return any(mark.kind == INSPECTED and not mark.precedes(dead) for mark in marks)


def _is_surely_later(flight: Flight, dead: Flight) -> bool:
    """Return whether more than the alphabet puts a flight after a dead cell: a date, a counter or a later run."""
    if flight.date_s is not None and dead.date_s is not None and flight.date_s > dead.date_s:
        return True
    later = flight.parts[0]
    earlier = dead.parts[0]
    count_together = later.series == earlier.series and re.split(r"\d+", later.file) == re.split(r"\d+", earlier.file)
    return count_together or later.run > earlier.run


def is_disproved(dead: Flight, flight: Flight, results: Sequence[FlightResult]) -> bool:
    """Return whether a flight that follows a dead cell in the history started charged, and landed."""
    has_landed = not any(result.cutoffs for result in results)
    return has_landed and flight.parts[0].start_soc > _CHARGED_SOC and _is_surely_later(flight, dead)
