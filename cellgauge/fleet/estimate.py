"""Follows the one estimate of what a pack can deliver. Its verdict, the figures beside that and its plans rest on it.

The gauge's own memory is slow to believe an odd flight, because it must raise the next flight's alarm at the right
time. An operator needs the plain facts instead, so the estimate follows three rules.

1. A run-out measures the pack. The estimate is then what that flight delivered, under its load and temperature.
2. That run-out *stands* until a later flight goes deeper. A shallower flight can only lower the estimate, which it does
   if the memory saw the voltage give way sooner.
3. While no run-out stands, the estimate is the memory's. It is no more than the voltage curves of the last flights
   allow, which show an even wear before any knee does, and no less than the newest flight delivered.

A flight's *reach* is the share of its capacity that a sound pack can deliver under that flight's load and temperature
(see `analysis.reach`). Flights under different loads are compared by their *equivalent capacity*, which is the charge
drawn divided by the reach. A new pack's equivalent capacity is its rating, whatever the load.
"""

import math
from collections import deque
from statistics import median_high
from typing import NamedTuple

import numpy as np

from cellgauge.analysis.endings import ORDINARY_REACH
from cellgauge.findings.endings import EarlyCause
from cellgauge.fleet.flight_result import FlightResult
from cellgauge.gauge.endurance.depth import COUNT_STD
from cellgauge.gauge.endurance.memory import AGEING, LEAST_FLIGHT

# These are shares of the charge that a pack should deliver.
RETIRE_SHARE = 0.8  # This is the industry's usual end of life.
WATCH_SHARE = 0.85  # This leaves a margin before it.

_DEEPER_FACTOR = 1.05  # Two aircraft's sensors may differ by less, so only this much more charge is surely deeper.
_GENTLE_SHARE = 0.5  # A flight under a smaller share of a run-out's load does not test the pack again.
_SAFE_STDS = 1.645  # One flight in 20 falls this many standard deviations short of the median.
_REPEATED_SHARE = 0.95  # However well a pack is known, one flight in 20 gets less than this share of its median.
# A charge that a pack has just delivered is there again, but for the errors of two counts and one flight's ageing.
_PROVEN_SHARE = 1 - _SAFE_STDS * math.hypot(COUNT_STD, COUNT_STD, AGEING)
_RECENT_FLIGHTS = 3  # This many of the last run-outs, or of the last voltage curves, bound the estimate.
_UNKNOWN_SCALE = 0.1  # Without a memory, the next flight's charge is uncertain by this share of the capacity.


class Estimate(NamedTuple):
    """What a full pack can deliver before its cut-off, under one load and temperature. An unknown number is NaN."""

    usable_ah: float = math.nan  # the median
    std_ah: float = math.nan
    safe_ah: float = math.nan  # what it delivers 19 times in 20
    sound_ah: float = math.nan  # what it should deliver; without a rating, what it did at its best
    tested_ah: float = math.nan  # the most that a flight has delivered, less the ageing that may have come since
    load_a: float = math.nan
    temperature_c: float = math.nan  # NaN if no sensor told it
    reach: float = math.nan  # of a sound pack under that load and temperature
    capacity_ah: float = math.nan  # the rating, or else the size that the gauge guessed

    @property
    def share(self) -> float:
        """The usable charge over what the pack should deliver."""
        return self.usable_ah / self.sound_ah


def _reach_with_cold(flight: FlightResult) -> float:
    """Return the share of its capacity that a sound pack would have given, allowing for inferred cold too."""
    return flight.reach * flight.cold_share


def _due_ah(rated_ah: float, reach: float) -> float:
    """Return what a pack should deliver. That is its rating, less what cold or a heavy load costs any pack."""
    return rated_ah * min(reach / ORDINARY_REACH, 1.0)


def _drawn_ah(flight: FlightResult) -> float:
    """Return the charge that a flight surely gave. What was missing at its start is only inferred."""
    return flight.delivered_ah if math.isnan(flight.drawn_ah) else flight.drawn_ah


def _is_measured(flight: FlightResult) -> bool:
    """Return whether a flight's readings can be trusted, and it drew enough charge to tell anything."""
    is_hop = not flight.cutoffs and _drawn_ah(flight) < LEAST_FLIGHT * flight.capacity_ah
    return _reach_with_cold(flight) > 0 and not is_hop and (flight.delivered_ah > 0 or flight.usable_ah > 0)


def _is_short(run_out: FlightResult) -> bool:
    """Return whether a run-out was well short of the rating, or of what was due. Without a rating, any may be."""
    if not (run_out.rated_ah and _is_measured(run_out)):
        return True
    due_ah = _due_ah(run_out.rated_ah, _reach_with_cold(run_out))
    return run_out.delivered_ah < max(RETIRE_SHARE * run_out.rated_ah, WATCH_SHARE * due_ah)


def _is_much_gentler(flight: FlightResult, run_out: FlightResult) -> bool:
    """Return whether a flight spared the pack a load that it failed under, and that a sound pack would have borne."""
    return flight.load_a < _GENTLE_SHARE * run_out.load_a and not run_out.causes.startswith(EarlyCause.LOAD)


def _clears(flight: FlightResult, run_out: FlightResult) -> bool:
    """Return whether a flight went deeper than an earlier run-out, and so shows that the pack can do better."""
    if flight.is_misdated or flight.is_mixed or _is_much_gentler(flight, run_out):
        return False
    if math.isnan(run_out.delivered_ah):
        return _drawn_ah(flight) >= RETIRE_SHARE * flight.capacity_ah
    return _drawn_ah(flight) > _DEEPER_FACTOR * run_out.delivered_ah


class PackEvidence:
    """Takes a pack's flights in time order, and gives the estimate after each.

    Attributes
    ----------
    short_run_outs : list of FlightResult
        The run-outs that were well short and that no deeper flight has cleared, the oldest first.
    unmeasured_run_outs : list of FlightResult
        The same for run-outs without a current, or with readings that cannot be trusted.
    rated_ah : float or None
        The newest rating that any flight was given.
    tested_before_ah : float
        The deepest flight before the first of `short_run_outs`, less the ageing that may have come since.
    """

    def __init__(self) -> None:
        self.short_run_outs: list[FlightResult] = []
        self.unmeasured_run_outs: list[FlightResult] = []
        self.rated_ah: float | None = None
        self.tested_before_ah = math.nan
        self._newest: FlightResult | None = None  # the newest flight that was measured
        self._standing: FlightResult | None = None  # the run-out that the estimate rests on, short or not
        self._bounds: list[tuple[FlightResult, Estimate]] = []  # the other run-outs that no deeper flight has cleared
        self._most_equivalent_ah: deque[float] = deque(maxlen=_RECENT_FLIGHTS)  # by each flight's voltage curve
        self._tested_ah = math.nan
        self._tested_equivalent_ah = math.nan
        self._proven_equivalent_ah = 0.0  # the most that a recent flight has shown since the last run-out
        self._best_equivalent_ah = 0.0  # the most that any flight has shown

    def add(self, flight: FlightResult) -> None:
        """Take the pack's next flight."""
        flight = flight.completed()
        self.rated_ah = flight.rated_ah or self.rated_ah
        flight = flight._replace(rated_ah=self.rated_ah)
        if not _is_measured(flight):
            if flight.cutoffs:
                self.unmeasured_run_outs.append(flight)
            return

        self.tested_before_ah = (1 - AGEING) * (self.tested_before_ah if self.short_run_outs else self._tested_ah)
        self._tested_ah = float(np.fmax(flight.delivered_ah, (1 - AGEING) * self._tested_ah))
        self._tested_equivalent_ah = float(
            np.fmax(flight.delivered_ah / flight.reach, (1 - AGEING) * self._tested_equivalent_ah)
        )
        self._bounds = [(run_out, bound) for run_out, bound in self._bounds if not _clears(flight, run_out)]
        if self._standing and self.short_run_outs and _is_much_gentler(flight, self._standing):
            is_worse = flight.cutoffs and flight.delivered_ah < self._standing.delivered_ah
            if not is_worse:
                if flight.cutoffs:
                    self._keep_bound(flight, flight)
                return
        if flight.cutoffs and self._standing and self._newest and not _clears(flight, self._standing):
            self._keep_bound(self._standing, self._newest)
        self._newest = flight
        if flight.soh_std > 0:
            self._most_equivalent_ah.append((flight.soh + flight.soh_std) * flight.capacity_ah)
        equivalent_ah = _drawn_ah(flight) / _reach_with_cold(flight) if _drawn_ah(flight) > 0 else 0.0
        self._best_equivalent_ah = max(self._best_equivalent_ah, equivalent_ah)
        self._proven_equivalent_ah = max(
            0.0 if flight.cutoffs else (1 - AGEING) * self._proven_equivalent_ah, equivalent_ah
        )
        if flight.cutoffs:
            self._take_run_out(flight)
        else:
            self._clear_by(flight)

    def _keep_bound(self, run_out: FlightResult, newest: FlightResult) -> None:
        """Keep what a run-out and the flights since then say of the pack under that run-out's own conditions."""
        if not run_out.delivered_ah > 0:
            return
        usable_ah = run_out.delivered_ah
        if run_out is not newest:
            usable_ah = self._usable_after_run_out_ah(run_out, newest)
        run_outs_ah = [run_out.delivered_ah] if _is_short(run_out) else []
        bound = Estimate(
            usable_ah=usable_ah,
            safe_ah=self._safe_ah(usable_ah, run_out.reach, newest, run_outs_ah),
            load_a=run_out.load_a,
            temperature_c=run_out.temperature_c,
            reach=run_out.reach,
        )
        self._bounds = [*(it for it in self._bounds if it[0] is not run_out), (run_out, bound)][-_RECENT_FLIGHTS:]

    def bounds(self) -> tuple[Estimate, ...]:
        """Return an estimate from each recent run-out that still counts, but on which `estimate` does not rest.

        Each holds under its own load and temperature, and so limits what a plan may gain under other conditions.
        """
        return tuple(bound for _, bound in self._bounds)

    def _clear_by(self, flight: FlightResult) -> None:
        self.short_run_outs = [it for it in self.short_run_outs if not _clears(flight, it)]
        self.unmeasured_run_outs = [it for it in self.unmeasured_run_outs if not _clears(flight, it)]
        if self._standing and _clears(flight, self._standing):
            self._standing = None

    def _take_run_out(self, flight: FlightResult) -> None:
        standing = self._standing if self.short_run_outs else None
        if _is_short(flight):
            self.short_run_outs.append(flight)
        else:
            self._clear_by(flight)
        # The charge that was missing at take-off is only inferred, so it cannot clear an earlier run-out.
        if standing and flight.delivered_ah > _DEEPER_FACTOR * standing.delivered_ah and not _clears(flight, standing):
            return
        self._standing = flight

    def _usable_after_run_out_ah(self, run_out: FlightResult, newest: FlightResult) -> float:
        """Return a run-out's charge, less any fall of the memory since then that exceeds the memory's own doubt."""
        usable_ah = run_out.delivered_ah
        kept = (
            (newest.usable_ah + newest.usable_std_ah)
            / _reach_with_cold(newest)
            / (run_out.usable_ah / _reach_with_cold(run_out))
        )
        if kept < 1:
            usable_ah *= kept
        return max(
            usable_ah,
            min(self._proven_equivalent_ah * _reach_with_cold(run_out), _DEEPER_FACTOR * run_out.delivered_ah),
        )

    def _usable_after_landing_ah(self, newest: FlightResult) -> float:
        """Return the memory's usable charge within the flights' own bounds.

        If cold was only inferred from the resistance, the charge that it cost is added back.
        """
        most_ah = median_high(self._most_equivalent_ah or [math.inf]) * _reach_with_cold(newest)
        return float(np.fmax(min(newest.usable_ah, most_ah), newest.delivered_ah)) / newest.cold_share

    def _run_outs_ah(self, reach: float) -> list[float]:
        """Return what the short and the unmeasured run-outs would have delivered at this reach."""
        # No allowance is made here for cold that was only guessed, since the pack may be worn instead.
        short_ah = [it.delivered_ah * reach / it.reach for it in self.short_run_outs[-_RECENT_FLIGHTS:]]
        return short_ah + [it.delivered_ah if it.delivered_ah > 0 else 0.0 for it in self.unmeasured_run_outs]

    def _safe_ah(self, usable_ah: float, reach: float, newest: FlightResult, run_outs_ah: list[float]) -> float:
        """Return the charge that the pack delivers 19 times in 20, by the gauge's own spread from flight to flight."""
        scale_ah = math.hypot(newest.usable_std_ah, newest.scatter_ah)
        if math.isnan(scale_ah):
            scale_ah = _UNKNOWN_SCALE * newest.capacity_ah
        safe_ah = min([usable_ah, *run_outs_ah]) - _SAFE_STDS * scale_ah
        if not run_outs_ah:
            safe_ah = max(safe_ah, min(_PROVEN_SHARE * self._proven_equivalent_ah * reach, _REPEATED_SHARE * usable_ah))
        if newest.odd_ah > 0:
            safe_ah = min(safe_ah, _REPEATED_SHARE * newest.odd_ah)
        if not self.rated_ah:
            # The pack's size is only a guess, so no charge is safe that a flight has not shown.
            shown_ah = min(self._tested_ah, self._tested_equivalent_ah * reach)
            safe_ah = min(safe_ah, shown_ah if shown_ah > 0 else 0.0)
        return max(safe_ah, 0.0)

    def estimate(self) -> Estimate | None:
        """Return what the pack can deliver now, or None if no flight has measured anything."""
        newest = self._newest
        if newest is None:
            return None
        if basis := self._standing:
            usable_ah = self._usable_after_run_out_ah(basis, newest)
            reach = _reach_with_cold(basis)
        else:
            basis = newest
            usable_ah = self._usable_after_landing_ah(newest)
            reach = newest.reach
        sound_ah = _due_ah(self.rated_ah or math.nan, reach)
        if not self.rated_ah and self._standing and self._best_equivalent_ah * reach > _DEEPER_FACTOR * usable_ah:
            sound_ah = self._best_equivalent_ah * reach
        return Estimate(
            usable_ah=usable_ah,
            std_ah=newest.usable_std_ah if newest.usable_std_ah > 0 else _UNKNOWN_SCALE * usable_ah,
            safe_ah=self._safe_ah(usable_ah, basis.reach, newest, self._run_outs_ah(basis.reach)),
            sound_ah=sound_ah,
            tested_ah=self._tested_ah,
            load_a=basis.load_a,
            temperature_c=basis.temperature_c,
            reach=basis.reach,
            capacity_ah=self.rated_ah or basis.capacity_ah,
        )
