"""What the logbook tells the user: where it put a flight, and what it had to repair."""

from dataclasses import dataclass
from pathlib import Path

from cellgauge.errors import counted
from cellgauge.findings.base import Finding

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


# About a pack or the logbook's files. Each text stands alone, and follows no log's name.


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
