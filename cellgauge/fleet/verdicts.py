"""Judges a pack by the estimate of what it can deliver, and a pack without a rating by its fleet as well."""

import math
from collections.abc import Iterable, Sequence
from statistics import median, median_high, median_low
from typing import TypedDict, TypeVar, cast

from cellgauge.findings.base import Finding
from cellgauge.findings.batches import StoredFinding, stored_form
from cellgauge.findings.endings import EarlyCause
from cellgauge.findings.verdicts import (
    CapacityFaded,
    CapacityHeld,
    ComparedWithFleet,
    DeadCell,
    DepthUntested,
    FlightsMixed,
    NoFlightMeasured,
    NoFlightToJudge,
    RanOutEarly,
    RanOutUnmeasured,
    ResistanceRisen,
    RunOutsExcused,
    RunOutUnconfirmed,
)
from cellgauge.fleet.estimate import RETIRE_SHARE, WATCH_SHARE, Estimate, PackEvidence
from cellgauge.fleet.flight_result import FlightResult
from cellgauge.model.memory import PackMemory
from cellgauge.serving.batches.packs import natural_key

# Every stored verdict has these.
VERDICT_COLUMNS = (
    *("pack", "verdict", "flights", "cutoffs", "cells", "capacity_ah", "usable_ah", "usable_std_ah"),
    *("resistance_ohm", "resistance_rise", "reasons"),
)
_ESTIMATE_COLUMNS = ("rated_ah", "sound_ah", "usable_share", "safe_ah", "tested_ah", "load_a")
PACK_COLUMNS = (*VERDICT_COLUMNS, "soh", "soh_std", *_ESTIMATE_COLUMNS)  # of `packs/summary.csv`
_VERDICTS = ("retire", "mixed", "watch", "unknown", "sound")  # The worst comes first.

# These are multiples of the resistance on the pack's first flights.
_RETIRE_RISE = 2.0
_WATCH_RISE = 1.5  # The weather alone can cause a smaller rise.
_COMPARED_FLIGHTS = 3  # The resistance is compared between this many of the first flights and of the last.

_MOST_CUTOFFS_NAMED = 5  # A reason that listed more early cut-offs would be hard to read.
_LIKE_HEALTH = 0.04  # A load strands some charge, so the health may lie this far above the estimate's share.
_LEAST_PEERS = 2  # A pack is compared with its fleet only if this many others are like it.
_LIKE_LOAD_FACTOR = 1.5  # Packs whose loads differ by less are taken to fly on one type of aircraft.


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

    `Estimate` describes the charges and the load. The health is not stored, but is read from the pack's memory.
    """

    pack: str
    verdict: str
    flights: int
    cutoffs: int  # how many of the flights ran out
    cells: int
    capacity_ah: float  # the rating, or without one, the size that the gauge guessed
    usable_ah: float
    usable_std_ah: float
    resistance_ohm: float
    resistance_rise: float  # the recent resistance, divided by that of the first flights
    reasons: str
    findings: list[dict[str, str | None]]  # the same reasons with their codes, as `stored_form` gives them
    rated_ah: float
    sound_ah: float
    usable_share: float  # `usable_ah` over `sound_ah`, from which the verdict follows
    safe_ah: float
    tested_ah: float
    load_a: float


_Row = TypeVar("_Row", bound=PackRow)


def _resistance_rise(ohms: Sequence[float]) -> float:
    """Return the recent resistance divided by that of the first flights, or NaN with fewer than four flights.

    Each median errs towards a small rise, so that a single odd flight cannot cause one.
    """
    count = min(_COMPARED_FLIGHTS, len(ohms) // 2)
    if count <= 1:
        return math.nan
    return median_low(ohms[-count:]) / median_high(ohms[:count])


def _causes_of(flight: FlightResult) -> tuple[str, ...]:
    return tuple(cause for cause in flight.causes.split() if cause != EarlyCause.READINGS)


class PackJudge:
    """Takes a pack's flights in time order, and gives the verdict after each."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.evidence = PackEvidence()
        self._flights = 0
        self._cutoffs = 0
        self._ohms: list[float] = []
        self._last: FlightResult | None = None
        self._last_run_out: FlightResult | None = None
        self._has_run_out_short = False

    def add(self, flights: Iterable[FlightResult]) -> None:
        """Take the pack's next flights."""
        for flight in flights:
            self.evidence.add(flight)
            self._flights += flight.flights
            self._cutoffs += flight.cutoffs
            self._last = flight
            if flight.cutoffs:
                self._last_run_out = flight
                self._has_run_out_short |= bool(self.evidence.short_run_outs or self.evidence.unmeasured_run_outs)
            if not math.isnan(flight.resistance_ohm):
                self._ohms.append(flight.resistance_ohm)

    def _run_out_findings(self) -> dict[Finding, str]:
        """Return what the pack's run-outs say, each finding with the verdict that it calls for."""
        findings: dict[Finding, str] = {}
        if short := self.evidence.short_run_outs[-_MOST_CUTOFFS_NAMED:]:
            amounts_ah = tuple(flight.delivered_ah for flight in short)
            rated_ah = self.evidence.rated_ah
            findings[RanOutEarly(amounts_ah, rated_ah, self._cutoffs, _causes_of(short[-1]))] = "watch"
        if unmeasured := self.evidence.unmeasured_run_outs:
            count = sum(flight.cutoffs for flight in unmeasured)
            findings[RanOutUnmeasured(count, _causes_of(unmeasured[-1]))] = "watch"
        if self._last_run_out and not findings:
            causes = _causes_of(self._last_run_out)
            findings[RunOutsExcused(self._cutoffs, self._flights, self._has_run_out_short, causes)] = "sound"
        return findings

    def _capacity_findings(self, estimate: Estimate | None) -> dict[Finding, str]:
        """Return what the estimate says, each finding with the verdict that it calls for."""
        if estimate is None:
            return {NoFlightMeasured(): "unknown"}
        findings: dict[Finding, str] = {}
        is_rated = bool(self.evidence.rated_ah)
        if estimate.share < WATCH_SHARE:
            # No pack wears that much in one flight, so a cause that the log does not show is as likely as a failure.
            before_ah = self.evidence.tested_before_ah
            is_sudden = (
                self._cutoffs == len(self.evidence.short_run_outs) == 1 and before_ah >= WATCH_SHARE * estimate.sound_ah
            )
            is_spent = estimate.share < RETIRE_SHARE
            is_spared = is_spent and is_sudden and is_rated
            faded = CapacityFaded(estimate.usable_ah, estimate.sound_ah, is_rated)
            findings[faded] = "retire" if is_spent and not is_spared else "watch"
            if is_spared:
                findings[RunOutUnconfirmed(before_ah)] = "watch"
        elif not math.isnan(estimate.share):
            findings[CapacityHeld(estimate.usable_ah, estimate.sound_ah, is_rated)] = "sound"
        if estimate.tested_ah < RETIRE_SHARE * estimate.usable_ah:
            findings[DepthUntested(estimate.tested_ah)] = "sound"
        if not is_rated:
            findings[NoFlightToJudge()] = "unknown"
        return findings

    def row(self) -> PackRow | None:
        """Return the verdict after the flights so far, or None if there has been none."""
        return self._row(self._last) if self._last else None

    def grounded_row(self, refused: FlightResult, files: Sequence[str]) -> PackRow:
        """Return the verdict on a pack whose logs in `files` show a dead cell. `refused` is the last one's result."""
        row = self._row(self._last or refused)
        # What speaks for the pack no longer holds.
        others = row["findings"] if self._last and row["verdict"] not in ("sound", "unknown") else []
        row["verdict"] = "retire"
        row["findings"] = [stored_form(DeadCell(refused.dead_cell, tuple(files))), *others]
        row["reasons"] = "; ".join(map(str, reasons_of(row)))
        row["rated_ah"] = self.evidence.rated_ah or (math.nan if self._last else refused.capacity_ah)
        return row

    def _row(self, last: FlightResult) -> PackRow:
        estimate = self.evidence.estimate()
        findings = self._run_out_findings() | self._capacity_findings(estimate)
        rise = _resistance_rise(self._ohms)
        if rise > _WATCH_RISE:
            findings[ResistanceRisen(rise)] = "retire" if rise > _RETIRE_RISE else "watch"
        verdict = min(findings.values(), key=_VERDICTS.index)
        if last.is_mixed:
            verdict = "mixed"
            findings = {FlightsMixed(): "mixed", **findings}
        estimate = estimate or Estimate()
        return {
            "pack": self.name,
            "verdict": verdict,
            "flights": self._flights,
            "cutoffs": self._cutoffs,
            "cells": last.cells,
            "capacity_ah": self.evidence.rated_ah or last.capacity_ah,
            "usable_ah": estimate.usable_ah,
            "usable_std_ah": estimate.std_ah,
            "resistance_ohm": self._ohms[-1] if self._ohms else math.nan,
            "resistance_rise": rise,
            "reasons": "; ".join(map(str, findings)),
            "findings": list(map(stored_form, findings)),
            "rated_ah": self.evidence.rated_ah or math.nan,
            "sound_ah": estimate.sound_ah,
            "usable_share": estimate.share,
            "safe_ah": estimate.safe_ah,
            "tested_ah": estimate.tested_ah,
            "load_a": estimate.load_a,
        }


def verdicts_after_each(name: str, flights: Iterable[FlightResult]) -> list[PackRow]:
    """Return a pack's verdict after each of its flights, which must be in time order."""
    judge = PackJudge(name)
    rows = []
    for flight in flights:
        judge.add([flight])
        rows.append(judge.row())
    return [row for row in rows if row]


def _codes_of(pack: PackRow) -> set[str | None]:
    return {finding["code"] for finding in pack["findings"]}


def health_beside(pack: PackRow, health: PackHealth) -> PackHealth:
    """Return the health to show beside a verdict. Where it would flatter a faded pack, it is the estimate's share.

    The memory's own health follows the mean cell, and so misses the one weak cell that ends a flight.
    """
    share = pack["usable_share"]
    most_soh = min(share + _LIKE_HEALTH, RETIRE_SHARE if share < RETIRE_SHARE else WATCH_SHARE)
    if CapacityFaded.code in _codes_of(pack) and health["soh"] > most_soh:
        return {"soh": share, "soh_std": pack["usable_std_ah"] / pack["sound_ah"]}
    return health


def _compared_with_fleet(pack: _Row, fleet: Sequence[PackRow]) -> _Row:
    """Judge the run-outs of a pack without a rating by the packs that have its cell count and about its load.

    The pack may simply be a smaller one, so the fleet retires it only if it has run out more than once. A single
    run-out as deep as the fleet's flights go counts for nothing.
    """
    codes = _codes_of(pack)
    if not {RanOutEarly.code, NoFlightToJudge.code} <= codes:
        return pack
    peers = [
        other
        for other in fleet
        if other is not pack
        and other["cells"] == pack["cells"]
        and other["usable_ah"] > 0
        and pack["load_a"] / _LIKE_LOAD_FACTOR < other["load_a"] < pack["load_a"] * _LIKE_LOAD_FACTOR
    ]
    if len(peers) < _LEAST_PEERS:
        return pack
    # Packs that have run out themselves would make each other look normal.
    landed_ah = [other["usable_ah"] for other in peers if RanOutEarly.code not in _codes_of(other)]
    fleet_ah = median(landed_ah) if len(landed_ah) >= _LEAST_PEERS else max(other["usable_ah"] for other in peers)
    compared = ComparedWithFleet(pack["usable_ah"], fleet_ah, len(peers))
    share = compared.usable_ah / compared.fleet_ah
    judged = pack.copy()
    if pack["verdict"] == "watch" and share < RETIRE_SHARE and pack["cutoffs"] > 1:
        judged["verdict"] = "retire"
    elif codes == {RanOutEarly.code, NoFlightToJudge.code} and share >= WATCH_SHARE and pack["cutoffs"] == 1:
        judged["verdict"] = "unknown"
    judged["findings"] = [pack["findings"][0], stored_form(compared), *pack["findings"][1:]]
    judged["reasons"] = "; ".join(map(str, reasons_of(judged)))
    return judged


def judge_fleet(packs: Iterable[_Row]) -> list[_Row]:
    """Finish the verdicts of all packs, and sort them from the worst to the best, and by name within a verdict."""
    # A pack whose flights cannot be replayed keeps an earlier release's verdict, which lacks the estimate's columns.
    fleet = [cast(_Row, {**pack, **{name: pack.get(name, math.nan) for name in _ESTIMATE_COLUMNS}}) for pack in packs]
    for pack in fleet:
        if "soh" in pack:
            health = health_beside(pack, {"soh": pack["soh"], "soh_std": pack["soh_std"]})
            pack["soh"], pack["soh_std"] = health["soh"], health["soh_std"]
    judged = [_compared_with_fleet(pack, fleet) for pack in fleet]
    return sorted(judged, key=lambda pack: (_VERDICTS.index(pack["verdict"]), natural_key(pack["pack"])))


def reasons_of(pack: PackRow) -> tuple[Finding, ...]:
    """Return the reasons for a pack's verdict."""
    return tuple(map(StoredFinding.from_stored, pack["findings"]))
