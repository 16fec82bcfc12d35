"""The file of `live --memory`, and the logbook that may lie beside it.

Nothing that is wrong with either of them may keep the gauge from running, so their errors become warnings.
"""

from pathlib import Path

from cellgauge.analysis.assess import ScoreOptions
from cellgauge.analysis.identify import Source
from cellgauge.data.autopilots.mavlink import BatterySample
from cellgauge.errors import CellgaugeError
from cellgauge.files import sole_writer
from cellgauge.findings.base import Finding, as_finding
from cellgauge.findings.live import LogbookNotRefreshed, StartedWithoutMemory
from cellgauge.fleet.logbook.live_flights import LiveFlight
from cellgauge.fleet.logbook.store import LOGBOOK
from cellgauge.fleet.logbook.updating import refresh
from cellgauge.model.memory import PackMemory
from cellgauge.model.memory_store import is_damaged_memory, load_memory, save_memory

# While a batch is writing to the logbook, this many saves in a row may be skipped. The memory is then saved alone.
_MAX_POSTPONED_SAVES = 3


class _BusyError(Exception):
    """A batch is writing to the folder. That batch, or the next one, will bring the logbook up to date."""


def _give_way() -> None:
    raise _BusyError


def refresh_logbook(memory_path: Path) -> list[Finding]:
    """Bring the logbook beside a memory file up to date, if there is one. Return the warnings."""
    warnings: list[Finding] = []
    folder = memory_path.absolute().parent
    try:
        if (folder / LOGBOOK).is_file():
            with sole_writer(folder.parent, _give_way):
                refresh(folder, lambda warning: warnings.append(as_finding(warning)))
    except _BusyError:
        pass
    except (CellgaugeError, OSError) as error:
        warnings.append(LogbookNotRefreshed(str(error)))
    return warnings


class LiveMemory:
    """Keeps a pack's memory in a file, and records the flight in the logbook beside that file, if there is one.

    This is the `MemoryStore` that the command hands to the follower.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self.initial: PackMemory | None = None
        self.warnings: list[Finding] = []
        self._may_write = True  # This is false if the file holds something other than a memory.
        self._flight: LiveFlight | None = None
        self._repeats_flight = False
        self._postponed_saves = 0
        try:
            if path.exists():
                self.initial = load_memory(path)
        except (CellgaugeError, OSError) as error:
            self._may_write = is_damaged_memory(path)
            self.warnings.append(StartedWithoutMemory(str(error), will_be_replaced=self._may_write))

    @property
    def is_recording(self) -> bool:
        """Whether a flight is being recorded for the logbook."""
        return self._flight is not None

    def begin_flight(self, source: Source, options: ScoreOptions, cells: int) -> None:
        """Start to record a flight, if there is a logbook beside the file."""
        if self._may_write and self.path.with_name(LOGBOOK).is_file():
            replaced = self._flight if self._repeats_flight else None
            self._flight = LiveFlight(self.path, source, options, cells, replaced)
        self._repeats_flight = False

    def repeat_flight(self) -> None:
        """Make the next flight replace the present one, because its samples are about to be replayed."""
        self._repeats_flight = True

    def add_sample(self, time_s: float, sample: BatterySample) -> None:
        """Add a sample to the flight, if one is being recorded."""
        if self._flight:
            self._flight.add(time_s, sample)

    def save(self, memory: PackMemory, is_last: bool) -> None:
        """Write the flight so far to the logbook, and then the memory to its file.

        The logbook comes first. Otherwise it would count this flight twice: by its samples, and by the memory.
        """
        failure = None
        try:
            if self._flight:
                self._flight.save(memory, is_last)
            self._postponed_saves = 0
        except CellgaugeError as error:
            failure = error
            self._postponed_saves += 1
            if self._postponed_saves <= _MAX_POSTPONED_SAVES and not is_last:
                return
        if self._may_write and memory.flights:
            save_memory(memory, self.path)
        if failure:
            raise failure
