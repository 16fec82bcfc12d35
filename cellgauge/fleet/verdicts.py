"""Judges a pack from the results of its flights: how much it still holds, and whether to retire it."""

import math
from collections.abc import Iterable, Sequence
from statistics import median_high, median_low
from typing import NamedTuple, TypedDict

from cellgauge.analysis.figures import Figures
from cellgauge.findings.base import Finding
from cellgauge.findings.batches import StoredFinding, stored_form
from cellgauge.findings.logbook import CapacityFaded, FlightsMixed, NoFlightToJudge, RanOutEarly, ResistanceRisen
from cellgauge.model.memory import PackMemory
from cellgauge.serving.batches.packs import natural_key

# Every stored verdict has these.
VERDICT_COLUMNS = (
    *("pack", "verdict", "flights", "cutoffs", "cells", "capacity_ah", "usable_ah", "usable_std_ah"),
    *("resistance_ohm", "resistance_rise", "reasons"),
)
PACK_COLUMNS = (*VERDICT_COLUMNS, "soh", "soh_std")  # of `packs/summary.csv`
_VERDICTS = ("retire", "mixed", "watch", "unknown", "sound")  # The worst comes first.

# These are shares of the charge that a sound pack delivers.
RETIRE_SHARE = 0.8  # This is the industry's usual end of life.
WATCH_SHARE = 0.85  # This leaves a margin before it.

# These are multiples of the resistance on the pack's first flights.
_RETIRE_RISE = 2.0
_WATCH_RISE = 1.5  # The weather alone can cause a smaller rise.
_COMPARED_FLIGHTS = 3  # The resistance is compared between this many of the first flights and of the last.

_MOST_CUTOFFS_NAMED = 5  # A reason that listed more early cut-offs would be hard to read.


class PackHealth(TypedDict, total=False):
    """The present capacity over the rated one, as the gauge has learned it. An unknown number is NaN."""

    soh: float
    soh_std: float


def remembered_health(memory: PackMemory | None, is_rated: bool) -> PackHealth:
    """Return the health from which a gauge starts that is given this memory. It is unknown without a rating."""
    if not (memory and is_rated):
        return {"soh": math.nan, "soh_std": math.nan}
    return {"soh": memory.held_ah / memory.capacity_ah, "soh_std": memory.held_std_ah / memory.capacity_ah}


class PackRow(PackHealth):
    """A pack's verdict, as the logbook stores it and `cellgauge logbook --json` prints it. An unknown number is NaN.

    The health is not stored with it, but is read from the pack's memory.
    """

    pack: str
    verdict: str
    flights: int
    cutoffs: int  # how many of the flights ran out
    cells: int
    capacity_ah: float
    usable_ah: float
    usable_std_ah: float
    resistance_ohm: float
    resistance_rise: float  # the recent resistance, divided by that of the first flights
    reasons: str
    findings: list[dict[str, str | None]]  # the same reasons with their codes, as `stored_form` gives them


class FlightResult(NamedTuple):
    """What one flight showed about its pack. The logbook stores these values in this order."""

    flights: int  # This exceeds 1 if a memory stands for several flights that have no logs.
    cutoffs: int
    cells: int
    capacity_ah: float
    delivered_ah: float  # from full, to the cut-off or the landing
    sound_ah: float  # what a sound pack would deliver under the same load, or NaN without a rating
    # `usable_ah`, `usable_std_ah`, `resistance_ohm` and `is_mixed` come from the pack's memory after the flight.
    usable_ah: float = math.nan
    usable_std_ah: float = math.nan
    resistance_ohm: float = math.nan
    is_mixed: bool = False
    is_misdated: bool = False

    def with_memory(self, memory: PackMemory | None) -> "FlightResult":
        """Return this result with the figures of the memory after the flight, if there is one."""
        if memory is None:
            return self
        return self._replace(
            usable_ah=memory.usable_ah,
            usable_std_ah=memory.usable_std_ah,
            resistance_ohm=memory.resistance_ohm,
            is_mixed=memory.is_mixed,
        )


def result_of(figures: Figures) -> FlightResult:
    """Return what one scored log contributes to its pack's verdict."""
    return FlightResult(
        flights=1,
        cutoffs=figures.ran_out,
        cells=figures.cells,
        capacity_ah=figures.capacity_ah,
        delivered_ah=figures.delivered_ah,
        sound_ah=figures.sound_ah,
        usable_ah=figures.usable_ah,
        usable_std_ah=figures.usable_std_ah,
        resistance_ohm=figures.resistance_ohm,
        is_mixed=figures.is_mixed,
    )


def _capacity_findings(flights: Sequence[FlightResult]) -> dict[Finding, str]:
    """Return the reasons to doubt a pack's capacity, each with the verdict that it calls for.

    An early cut-off counts against the pack until a flight that is certainly later has done well.
    """
    early: list[FlightResult] = []
    has_done_well = False
    for flight in flights:
        if flight.delivered_ah >= RETIRE_SHARE * flight.sound_ah:
            has_done_well = True
            if not flight.is_misdated:
                early.clear()
        elif flight.cutoffs and flight.delivered_ah < RETIRE_SHARE * flight.sound_ah:
            early.append(flight)
    last = next((flight for flight in reversed(flights) if not math.isnan(flight.sound_ah)), flights[-1])
    findings: dict[Finding, str] = {}
    if early:
        amounts_ah = tuple(flight.delivered_ah for flight in early[-_MOST_CUTOFFS_NAMED:])
        is_confirmed = sum(flight.cutoffs for flight in early) > 1 or not has_done_well
        findings[RanOutEarly(amounts_ah, last.capacity_ah)] = "retire" if is_confirmed else "watch"
    best_case_share = (last.usable_ah + last.usable_std_ah) / last.sound_ah
    if best_case_share < WATCH_SHARE:
        findings[CapacityFaded(last.usable_ah / last.capacity_ah)] = (
            "retire" if best_case_share < RETIRE_SHARE else "watch"
        )
    return findings


def _resistance_rise(flights: Sequence[FlightResult]) -> float:
    """Return the recent resistance divided by that of the first flights, or NaN with fewer than four flights.

    Each median errs towards a small rise, so that a single odd flight cannot cause one.
    """
    ohms = [flight.resistance_ohm for flight in flights if not math.isnan(flight.resistance_ohm)]
    count = min(_COMPARED_FLIGHTS, len(ohms) // 2)
    if count <= 1:
        return math.nan
    return median_low(ohms[-count:]) / median_high(ohms[:count])


def judge_pack(name: str, flights: Sequence[FlightResult]) -> PackRow:
    """Return a pack's verdict. There must be at least one flight, and the flights must be in time order."""
    findings = _capacity_findings(flights)
    rise = _resistance_rise(flights)
    if rise > _WATCH_RISE:
        findings[ResistanceRisen(rise)] = "retire" if rise > _RETIRE_RISE else "watch"
    if not findings and all(math.isnan(flight.sound_ah) for flight in flights):
        findings[NoFlightToJudge()] = "unknown"
    verdict = min(findings.values(), key=_VERDICTS.index, default="sound")
    if flights[-1].is_mixed:
        verdict = "mixed"
        findings = {FlightsMixed(): "mixed", **findings}
    last = next((flight for flight in reversed(flights) if not math.isnan(flight.usable_ah)), flights[-1])
    return {
        "pack": name,
        "verdict": verdict,
        "flights": sum(flight.flights for flight in flights),
        "cutoffs": sum(flight.cutoffs for flight in flights),
        "cells": last.cells,
        "capacity_ah": last.capacity_ah,
        "usable_ah": last.usable_ah,
        "usable_std_ah": last.usable_std_ah,
        "resistance_ohm": last.resistance_ohm,
        "resistance_rise": rise,
        "reasons": "; ".join(map(str, findings)),
        "findings": list(map(stored_form, findings)),
    }


def reasons_of(pack: PackRow) -> tuple[Finding, ...]:
    """Return the reasons for a pack's verdict."""
    return tuple(map(StoredFinding.from_stored, pack["findings"]))


def worst_first(packs: Iterable[PackRow]) -> list[PackRow]:
    """Sort packs from the worst verdict to the best, and by name within a verdict."""
    return sorted(packs, key=lambda pack: (_VERDICTS.index(pack["verdict"]), natural_key(pack["pack"])))
