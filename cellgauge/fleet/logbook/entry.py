"""One record of the logbook: a recording of a flight, or a memory that stands for flights that have no recording."""

import re
from dataclasses import dataclass
from enum import IntEnum

from cellgauge.data.charges import is_charge

# An entry has one of these statuses.
COUNTED = "counted"  # It is part of its pack's history.
FORGOTTEN = "forgotten"  # The user took it out with `--forget`.
RESET = "reset"  # The user deleted its pack's memory file, to start the pack afresh.
REPLACED = "replaced"  # Other entries have taken its place.

# These are the formats of entries that come from no log file.
LIVE = "live"
MEMORY = "memory"
# This is the format of a log that cannot be scored because one of its cells is dead. Its `result` tells which.
DEAD_CELL = "dead cell"

# A later part of a flight has this as its `result`, because the first part's result covers the whole flight.
WITH_FIRST_PART = "null"

# Appending this to a sort name gives a name that sorts after it, and after any that continues it with plain text.
SORTS_LAST = "\x7f"


class Basis(IntEnum):
    """The source of the name of an entry's pack. A higher one overrules a lower one."""

    FOLDER = 0
    PATTERN = 1  # --pack-pattern
    SERIAL = 2  # the battery's serial number
    TABLE = 3  # --packs
    USER = 4  # --move, or a memory file that belongs to the pack


@dataclass(slots=True)
class Entry:
    """One row of the table `entries`. The fields are stored by name and by position, so neither may change."""

    id: str  # a digest of the samples, the date and the serial number
    format: str
    cells: int
    capacity_ah: float | None  # the rated capacity, or None if it was a guess
    date_s: float | None = None  # the Unix time of the start
    written_date: str | None = None  # the date as the file spells it
    serial: str | None = None

    # These describe the samples.
    rate_hz: float = 0.0
    has_current: bool = True
    start_s: float = 0.0  # on the logger's own clock
    duration_s: float = 0.0
    drawn_ah: float = 0.0
    first_v: float = 0.0  # the voltage per cell at the start
    first_c: float = 0.0  # the load at the start, as a C-rate
    last_v: float = 0.0
    last_c: float = 0.0

    # A gauge without any memory gave these.
    start_soc: float = 0.0
    end_soc: float = 0.0
    ran_out: bool = False
    delivered_ah: float = 0.0
    sound_ah: float = 0.0  # what a sound pack would deliver under the same load, or 0 if that is unknown
    settings: str = ""  # the id of the model and flags that the entry is scored with

    # These place the entry in the logbook.
    status: str = COUNTED
    pack: str = ""
    basis: int = Basis.FOLDER
    pattern: str = ""  # the --pack-pattern that named the pack
    home: str = ""  # the pack that the log's path named when it was first entered
    folder: str = ""
    file: str = ""
    series: int = 0  # This rises with each new folder, and each time that a logger's card is erased.
    sort_name: str = ""  # This orders the logs of one series.
    run: int = 0  # the run that added the entry

    # A stand-in has these in place of samples. Each is JSON.
    memory: str | None = None  # the pack's memory after the entry's flights
    ancestor: str | None = None  # the memory from which those flights started
    result: str | None = None  # a `FlightResult`

    @property
    def has_samples(self) -> bool:
        """Whether the entry was added with samples. `Logbook.is_stand_in` also tells if they were lost later."""
        return self.format not in (MEMORY, DEAD_CELL)

    @property
    def has_dead_cell(self) -> bool:
        """Whether the entry is a log that was refused for a dead cell, and so is no flight."""
        return self.format == DEAD_CELL

    @property
    def is_charge(self) -> bool:
        """Whether the entry is a log of a charge, and so of no flight."""
        has_discharge = bool(self.ran_out or self.delivered_ah)
        return is_charge(self.format, self.drawn_ah, self.capacity_ah, has_discharge, bool(self.ran_out))

    @property
    def place(self) -> tuple[int, str, str]:
        """The key that orders entries which have no date."""
        return self.series, self.sort_name, self.id


def sort_name(name: str) -> str:
    """Return a text that sorts a name by the value of its numbers, so that flight 2 comes before flight 10."""

    def with_length_first(match: re.Match[str]) -> str:
        digits = match[0].lstrip("0")
        return f"\x01{len(digits):03}{digits}"

    return re.sub(r"[0-9]+", with_length_first, name.lower())


def storable(text: str) -> str:
    """Return a text that SQLite can store. A file's name may hold bytes that are not UTF-8, and these are escaped."""
    return text.encode(errors="backslashreplace").decode()
