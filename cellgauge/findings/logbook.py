"""What the logbook tells the user: where it put a flight, why a pack has its verdict, and what it had to repair."""

import math
from dataclasses import dataclass
from pathlib import Path

from cellgauge.errors import counted
from cellgauge.findings.base import Finding
from cellgauge.findings.endings import causes_text

_LONGEST_DATE = 40  # characters; a damaged file may hold anything in a date's place
_MOST_PARTS_NAMED = 3
_UNNAMED_FLIGHTS = (
    "A memory does not name its flights, so if you score only some of their logs, those count twice until you have "
    "scored them all"
)

# About one log of a run.


@dataclass(frozen=True)
class DateImpossible(Finding):
    """The log's date cannot place it among the pack's flights."""

    code = "date_impossible"
    action = "Set the logger"
    written_date: str
    is_taken_as_newest: bool

    def __str__(self) -> str:
        place = "newest, since it ran out early" if self.is_taken_as_newest else "oldest"
        return (
            f"its date, {self.written_date[:_LONGEST_DATE]}, cannot be right or cannot be read, so the order of the "
            f"flights is unknown. It is taken as the pack's {place}. Set the logger's clock"
        )


@dataclass(frozen=True)
class DateAmbiguous(Finding):
    """The log's date can be read with the day or with the month first."""

    code = "date_ambiguous"
    action = "--date-order"
    written_date: str
    taken_date: str  # in ISO 8601

    def __str__(self) -> str:
        return (
            f"its date, {self.written_date[:_LONGEST_DATE]}, may be day or month first; taken as {self.taken_date}. "
            "Give --date-order"
        )


@dataclass(frozen=True)
class CopyOfLog(Finding):
    """Another file of this run holds the very same samples."""

    code = "copy_of_log"
    original: Path

    def __str__(self) -> str:
        return f"it is a copy of {self.original}, so the flight counts once"


@dataclass(frozen=True)
class SameFlight(Finding):
    """Another logger recorded the same flight, and its recording is the one that counts."""

    code = "same_flight"
    other_file: str

    def __str__(self) -> str:
        return f"it is the same flight as {self.other_file}, which counts once"


@dataclass(frozen=True)
class PartOfDischarge(Finding):
    """The log and others follow each other on one charge."""

    code = "part_of_discharge"
    other_files: tuple[str, ...]

    def __str__(self) -> str:
        more = ", ..." if len(self.other_files) > _MOST_PARTS_NAMED else ""
        return f"it is one discharge with {', '.join(self.other_files[:_MOST_PARTS_NAMED])}{more}"


@dataclass(frozen=True)
class RememberedApart(Finding):
    """The log's pack has another size than the first pack of its folder."""

    code = "remembered_apart"
    action = "--packs"
    pack: str

    def __str__(self) -> str:
        return f"its folder mixes unlike packs, so it is remembered apart, as {self.pack}. See --packs"


@dataclass(frozen=True)
class KnownInOtherPack(Finding):
    """The logbook has the flight in a pack that the log's folder does not name."""

    code = "known_in_other_pack"
    action = "--packs"
    pack: str

    def __str__(self) -> str:
        return f"the logbook has this flight in pack {self.pack}. See `cellgauge logbook`, or --packs"


@dataclass(frozen=True)
class FolderRenamed(Finding):
    """The log's folder has taken the place of a known pack's folder."""

    code = "folder_renamed"
    pack: str

    def __str__(self) -> str:
        return f"its folder was that of pack {self.pack}, which it joins. See `cellgauge logbook`"


@dataclass(frozen=True)
class KeptAsFirstScored(Finding):
    """A known flight was scored with other settings, which does not change the logbook."""

    code = "kept_as_first_scored"

    def __str__(self) -> str:
        return "the logbook keeps this flight as it was first scored, with other flags or another model"


@dataclass(frozen=True)
class NotEntered(Finding):
    """The log was scored, but an error kept it out of the logbook."""

    code = "not_entered"
    error: str

    def __str__(self) -> str:
        return f"it could not be entered in the logbook: {self.error}"


@dataclass(frozen=True)
class FlightForgotten(Finding):
    """The user has taken this flight out of its pack's history."""

    code = "flight_forgotten"

    def __str__(self) -> str:
        return "the logbook was told to forget this flight"


# The reasons for a pack's verdict.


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
        share = math.floor(100 * self.usable_ah / self.sound_ah + 1e-9)  # Rounding up could cross a verdict's limit.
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
        share = math.floor(100 * self.usable_ah / self.fleet_ah + 1e-9)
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


# About a pack or the logbook's files. Each text stands alone, and follows no log's name.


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


@dataclass(frozen=True)
class PackNotUpdated(Finding):
    """One of a pack's flights could not be scored, so its history stops there."""

    code = "pack_not_updated"
    pack: str
    flight_id: str
    file: str
    error: str

    def __str__(self) -> str:
        return (
            f"pack {self.pack} keeps its earlier memory and verdict, for want of its flight {self.flight_id} "
            f"({self.file}): {self.error}"
        )


@dataclass(frozen=True)
class LogbookSetAside(Finding):
    """The logbook's file is damaged, and was renamed."""

    code = "logbook_set_aside"
    error: str
    kept_as: str

    def __str__(self) -> str:
        return f"{self.error} It is kept as {self.kept_as}"


@dataclass(frozen=True)
class LogbookRebuiltFromLists(Finding):
    """The logbook was rebuilt from the lists of flights that back it up."""

    code = "logbook_rebuilt_from_lists"
    path: Path
    logs: int
    logs_without_samples: int

    def __str__(self) -> str:
        text = (
            f"{self.path} was missing, damaged or out of date, so it is rebuilt from the lists of flights "
            f"beside it. That brought back {counted(self.logs, 'log')}"
        )
        if self.logs_without_samples:
            text += (
                f", {self.logs_without_samples} of them without their samples. Those keep their last results until "
                "they are scored again"
            )
        return text


@dataclass(frozen=True)
class LogbookRebuiltFromMemories(Finding):
    """The logbook was started from the packs' memories, since nothing better was left."""

    code = "logbook_rebuilt_from_memories"
    path: Path

    def __str__(self) -> str:
        return f"{self.path} was missing or damaged, so it is rebuilt from the packs' memories. {_UNNAMED_FLIGHTS}"


@dataclass(frozen=True)
class FlightListDamaged(Finding):
    """A pack's list of flights is damaged, and was renamed."""

    code = "flight_list_damaged"
    path: Path
    kept_as: str

    def __str__(self) -> str:
        return f"{self.path} is damaged, so it is rebuilt from the logbook. The file is kept as {self.kept_as}"


@dataclass(frozen=True)
class FlightListOutdated(Finding):
    """A pack's list of flights is missing, or older than the logbook."""

    code = "flight_list_outdated"
    path: Path

    def __str__(self) -> str:
        return f"{self.path} was missing or out of date, so it is rebuilt from the logbook"


@dataclass(frozen=True)
class MemoryFileDamaged(Finding):
    """A pack's memory file is damaged, and was renamed."""

    code = "memory_file_damaged"
    path: Path
    kept_as: str
    has_flights: bool  # The logbook knows flights from which to rebuild the memory.

    def __str__(self) -> str:
        fate = "it is rebuilt from the logbook" if self.has_flights else "the pack starts from its logs"
        return f"{self.path} is damaged, so {fate}. The file is kept as {self.kept_as}"


@dataclass(frozen=True)
class MemoryFileDeleted(Finding):
    """The user deleted a pack's memory file, which resets the pack."""

    code = "memory_file_deleted"
    path: Path
    pack: str

    def __str__(self) -> str:
        return f"{self.path} was deleted, so pack {self.pack} starts afresh"


@dataclass(frozen=True)
class MemoryFlightsAdded(Finding):
    """A memory file has learned flights elsewhere, and the logbook took them in."""

    code = "memory_flights_added"
    path: Path

    def __str__(self) -> str:
        return f"{self.path} has learned flights that the logbook lacks, so they are added. {_UNNAMED_FLIGHTS}"


@dataclass(frozen=True)
class MemoryAddsNothing(Finding):
    """The logbook already knows every flight of a memory that the user gave it."""

    code = "memory_adds_nothing"
    path: Path

    def __str__(self) -> str:
        return f"{self.path} holds no flight that the logbook lacks"


@dataclass(frozen=True)
class DeviceMemoryLeftOut(Finding):
    """A memory that was copied from a device cannot be read."""

    code = "device_memory_left_out"
    error: str

    def __str__(self) -> str:
        return f"{self.error} It is left out."


@dataclass(frozen=True)
class NotRepairedReadOnly(Finding):
    """A repair was made only in a temporary copy of the logbook, because its folder is read-only."""

    code = "not_repaired_read_only"
    repair: Finding
    copy: Path
    folder: Path

    def __str__(self) -> str:
        repair = str(self.repair).replace(str(self.copy), str(self.folder))  # The user has never seen the copy.
        return f"{repair}. The folder is read-only, so it stays as it is"
