"""Each pack over its flights: what it still holds, and whether to retire it."""

import math
from collections import defaultdict
from statistics import median_high, median_low
from typing import Any, NamedTuple

from cellgauge.serving.batch import Row
from cellgauge.serving.history import in_time_order, natural_key

PACK_COLUMNS = (
    *("pack", "verdict", "flights", "cutoffs", "cells", "capacity_ah", "usable_ah", "usable_std_ah"),
    *("resistance_ohm", "resistance_rise", "reasons"),
)
_VERDICTS = ("retire", "mixed", "watch", "unknown", "sound")
_WORN, _TIRED = 0.8, 0.85  # of what a sound pack gives: the trade's end of life, and a margin before it
_DOUBLED, _RISEN = 2.0, 1.5  # of the resistance on its first flights; the weather alone can give less
_FEW = 3  # flights, over which the resistance is compared


class _Flight(NamedTuple):
    number: int  # among all rows
    file: str
    recorded_s: float | None
    cells: int
    capacity_ah: float
    delivered_ah: float  # from full, to the cut-off or the landing
    sound_ah: float  # what a sound pack would give under its load; NaN without a rating
    ran_out: bool
    usable_ah: float
    usable_std_ah: float
    resistance_ohm: float
    is_mixed: bool


def _capacity_findings(flights: list[_Flight]) -> dict[str, str]:
    """Reasons, each with its verdict. An early cut-off counts until a later flight has done well."""
    early: list[_Flight] = []
    for flight in flights:
        if flight.delivered_ah >= _WORN * flight.sound_ah:
            early = []
        elif flight.ran_out and flight.delivered_ah < _WORN * flight.sound_ah:
            early.append(flight)
    last, findings = flights[-1], {}
    if early:
        amounts = ", ".join(f"{flight.delivered_ah:.3g}" for flight in early[-5:])
        was_first = not any(flight.delivered_ah >= _WORN * flight.sound_ah for flight in flights)
        reason = f"ran out after {amounts} of its {last.capacity_ah:.3g} Ah"
        findings[reason] = "retire" if len(early) > 1 or was_first else "watch"
    at_best = (last.usable_ah + last.usable_std_ah) / last.sound_ah
    if at_best < _TIRED:
        reason = f"holds {last.usable_ah / last.capacity_ah:.0%} of its rating"
        findings[reason] = "retire" if at_best < _WORN else "watch"
    return findings


def _resistance_rise(flights: list[_Flight]) -> float:
    """No single odd flight makes one."""
    ohms = [flight.resistance_ohm for flight in flights if not math.isnan(flight.resistance_ohm)]
    few = min(_FEW, len(ohms) // 2)
    return median_low(ohms[-few:]) / median_high(ohms[:few]) if few > 1 else math.nan


def _judged(name: str, flights: list[_Flight]) -> Row:
    findings, rise = _capacity_findings(flights), _resistance_rise(flights)
    if rise > _RISEN:
        findings[f"its resistance has risen {rise:.1f} times"] = "retire" if rise > _DOUBLED else "watch"
    if not findings and all(math.isnan(flight.sound_ah) for flight in flights):
        findings["no flight has both a rated capacity (--capacity-ah) and readings that can be trusted"] = "unknown"
    verdict = min(findings.values(), key=_VERDICTS.index, default="sound")
    if flights[-1].is_mixed or len({flight.cells for flight in flights}) > 1:
        verdict = "mixed"
        findings = {"its flights look like those of several packs; sort them, or see --pack-pattern": "", **findings}
    last = next((flight for flight in reversed(flights) if not math.isnan(flight.usable_ah)), flights[-1])
    return {
        "pack": name,
        "verdict": verdict,
        "flights": len(flights),
        "cutoffs": sum(flight.ran_out for flight in flights),
        **{key: getattr(last, key) for key in ("cells", "capacity_ah", "usable_ah", "usable_std_ah", "resistance_ohm")},
        "resistance_rise": rise,
        "reasons": "; ".join(findings),
        "order": [flight.number for flight in flights],
    }


class Fleet:
    """Keeps a few numbers of each row that passes."""

    def __init__(self) -> None:
        self._packs: dict[str, list[_Flight]] = defaultdict(list)
        self._rows = 0

    def add(self, row: Row) -> None:
        if row["status"] == "ok" and row["pack"] and not row["is_stranger"]:
            values: dict[str, Any] = row | {"number": self._rows}
            self._packs[row["pack"] + row["slot"]].append(_Flight(*(values[name] for name in _Flight._fields)))
        self._rows += 1

    def packs(self) -> list[Row]:
        """The worst first. `order` holds the indices of each one's rows, in time order."""
        judged = [
            _judged(name, in_time_order(flights, lambda it: it.file, lambda it: it.recorded_s))
            for name, flights in self._packs.items()
        ]
        return sorted(judged, key=lambda pack: (_VERDICTS.index(pack["verdict"]), natural_key(pack["pack"])))
