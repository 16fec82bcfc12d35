"""The reasons for a pack's verdict, and the warnings that announce it."""

import math
from dataclasses import dataclass

from cellgauge.errors import counted
from cellgauge.findings.base import Finding
from cellgauge.findings.endings import causes_text


def _percent(part_ah: float, whole_ah: float) -> int:
    """Return a share in whole per cent. It is rounded down, because rounding up could cross a verdict's limit."""
    return math.floor(100 * part_ah / whole_ah + 1e-9)


def _because(causes: tuple[str, ...], count: int) -> str:
    if not causes:
        return ""
    return f", {'the last time ' if count > 1 else ''}because of {causes_text(causes)}"


@dataclass(frozen=True)
class RanOutEarly(Finding):
    """The pack ran out well short of its rating, or without one, and no deeper flight has cleared that."""

    code = "ran_out_early"
    delivered_ah: tuple[float, ...]  # in the last such flights, the oldest first
    rated_ah: float | None
    cutoffs: int  # all of the pack's run-outs, early or not
    causes: tuple[str, ...]  # of the last such flight, as values of `EarlyCause`

    def __str__(self) -> str:
        amounts = ", then ".join(f"{amount_ah:.3g}" for amount_ah in self.delivered_ah)
        rating = f" of its {self.rated_ah:.3g}" if self.rated_ah else ""
        return (
            f"ran out after {amounts}{rating} Ah{_because(self.causes, len(self.delivered_ah))} "
            f"({counted(self.cutoffs, 'run-out')} in all)"
        )


@dataclass(frozen=True)
class RanOutUnmeasured(Finding):
    """The pack ran out in flights whose readings cannot tell whether that was early."""

    code = "ran_out_unmeasured"
    count: int
    causes: tuple[str, ...]  # of the last such flight, as values of `EarlyCause`

    def __str__(self) -> str:
        return (
            f"ran out in {counted(self.count, 'flight')} without a current or with faulty readings"
            f"{_because(self.causes, self.count)}"
        )


@dataclass(frozen=True)
class RunOutsExcused(Finding):
    """The pack has run out, but that does not count against it."""

    code = "run_outs_excused"
    cutoffs: int
    flights: int
    is_cleared: bool  # At least one was early, and a deeper flight followed.
    causes: tuple[str, ...]  # of the last run-out, as values of `EarlyCause`

    def __str__(self) -> str:
        excuse = "has gone deeper since" if self.is_cleared else "not for want of capacity"
        count = f"{self.cutoffs} of {counted(self.flights, 'flight')}"
        return f"ran out in {count}{_because(self.causes, self.cutoffs)}, but {excuse}"


@dataclass(frozen=True)
class CapacityHeld(Finding):
    """What the pack can deliver, beside what it should."""

    code = "capacity_held"
    usable_ah: float
    sound_ah: float
    is_rated: bool  # Otherwise `sound_ah` is what the pack itself gave at its best.

    def __str__(self) -> str:
        reference = "it should give under the same conditions" if self.is_rated else "it once gave"
        share = _percent(self.usable_ah, self.sound_ah)
        return f"holds {self.usable_ah:.3g} Ah, {share}% of the {self.sound_ah:.3g} Ah that {reference}"


@dataclass(frozen=True)
class CapacityFaded(CapacityHeld):
    """The pack can deliver much less than it should."""

    code = "capacity_faded"


@dataclass(frozen=True)
class RunOutUnconfirmed(Finding):
    """The pack's one short run-out came soon after a flight that showed it to be sound."""

    code = "run_out_unconfirmed"
    tested_ah: float

    def __str__(self) -> str:
        return (
            f"it gave about {self.tested_ah:.2g} Ah shortly before, so one odd flight does not retire it. Test its "
            "capacity on a charger. A second such run-out will retire it"
        )


@dataclass(frozen=True)
class DepthUntested(Finding):
    """No flight has come near the charge that the pack is thought to hold."""

    code = "depth_untested"
    tested_ah: float

    def __str__(self) -> str:
        return f"recent flights have tested it only to {self.tested_ah:.3g} Ah"


@dataclass(frozen=True)
class ComparedWithFleet(Finding):
    """What a pack without a rating delivers, beside the packs that fly under the same load."""

    code = "compared_with_fleet"
    usable_ah: float
    fleet_ah: float  # what the good ones among them deliver
    packs: int

    def __str__(self) -> str:
        share = _percent(self.usable_ah, self.fleet_ah)
        return f"gives {share}% of the {self.fleet_ah:.3g} Ah of a good pack, among {self.packs} under a like load"


@dataclass(frozen=True)
class ResistanceRisen(Finding):
    """The pack's resistance is much higher than on its first flights."""

    code = "resistance_risen"
    factor: float

    def __str__(self) -> str:
        return f"its resistance has risen {self.factor:.1f} times"


@dataclass(frozen=True)
class NoFlightToJudge(Finding):
    """The pack has no rating, so it cannot be compared with a sound one."""

    code = "no_flight_to_judge"
    action = "--capacity-ah"

    def __str__(self) -> str:
        return "no flight has a rated capacity (--capacity-ah), so it cannot be compared with a sound pack"


@dataclass(frozen=True)
class NoFlightMeasured(Finding):
    """None of the pack's flights tells what it can deliver."""

    code = "no_flight_measured"

    def __str__(self) -> str:
        return "no flight has drawn a tenth of its charge with a current and readings that can be trusted"


@dataclass(frozen=True)
class FlightsMixed(Finding):
    """The flights under one name seem to be those of several packs."""

    code = "flights_mixed"
    action = "--packs"

    def __str__(self) -> str:
        return "its flights look like those of several packs; sort them, or see --packs"


@dataclass(frozen=True)
class DeadCell(Finding):
    """Logs of the pack were refused for a dead cell, and neither a flight nor an inspection has cleared it since."""

    code = "dead_cell"
    action = "--mark inspected"
    error: str  # with which the last of them was refused
    files: tuple[str, ...]

    def __str__(self) -> str:
        earlier = len(self.files) - 1
        others = f" and {counted(earlier, 'earlier log')}" if earlier else ""
        return (
            f"{self.error} This was seen in {self.files[-1]}{others}. If the pack proves sound, give "
            "`cellgauge logbook` its name and --mark inspected"
        )


@dataclass(frozen=True)
class RetirePack(Finding):
    """A pack's verdict is to retire it."""

    code = "retire_pack"
    pack: str
    reasons: tuple[Finding, ...]

    def __str__(self) -> str:
        return f"retire pack {self.pack}: {'; '.join(map(str, self.reasons))}"


@dataclass(frozen=True)
class WatchPack(Finding):
    """A pack's verdict is to watch it."""

    code = "watch_pack"
    pack: str
    reasons: tuple[Finding, ...]

    def __str__(self) -> str:
        return f"watch pack {self.pack}: {'; '.join(map(str, self.reasons))}"
