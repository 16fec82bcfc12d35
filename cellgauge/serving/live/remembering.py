"""Decides which battery a pack's memory belongs to, and when that memory is saved."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Protocol

from cellgauge.analysis.assess import ScoreOptions
from cellgauge.analysis.identify import Source
from cellgauge.data.autopilots.mavlink import BatterySample
from cellgauge.errors import CellgaugeError
from cellgauge.findings.base import Finding
from cellgauge.findings.live import MemoryNotSaved, MemoryOfOtherCellCount
from cellgauge.model.gauge import GaugeModel
from cellgauge.model.memory import PackMemory
from cellgauge.serving.live.gauges import Gauges

_SAVE_EVERY_S = 10.0  # A companion computer ends by losing power, so it gets no chance to save at the end.


class MemoryStore(Protocol):
    """A place that keeps a pack's memory, and that may also record its flight. The command supplies one."""

    path: Path
    initial: PackMemory | None  # The memory as it was before this run, if there was one.
    warnings: list[Finding]  # These have not been reported yet. Whoever reports one removes it.

    @property
    def is_recording(self) -> bool:
        """Whether a flight is being recorded."""

    def begin_flight(self, source: Source, options: ScoreOptions, cells: int) -> None:
        """Start to record a flight, if this store records flights."""

    def repeat_flight(self) -> None:
        """Make the next flight replace the present one, because its samples are about to be replayed."""

    def add_sample(self, time_s: float, sample: BatterySample) -> None:
        """Add a sample to the flight, if one is being recorded."""

    def save(self, memory: PackMemory, is_last: bool) -> None:
        """Store the memory and the flight so far. Raise `CellgaugeError` if that fails."""


class RememberedPack:
    """Gives the stored memory to the first battery that has its cell count, and saves what that battery learns.

    That battery's gauges are called the owner. Without a store, nothing is recalled or saved.
    """

    def __init__(self, source: Source, store: MemoryStore | None) -> None:
        self._source = source
        self._store = store
        self._memory = store.initial if store else None
        self._owner: Gauges | None = None
        self._saved_s = -math.inf

    def new_gauges(self, models: list[GaugeModel], options: ScoreOptions) -> Gauges:
        """Start a battery's gauges. They become the owner if there is none yet and the memory suits them."""
        cells = models[0].cells
        if self._owner or (self._memory and self._memory.cells != cells):
            return Gauges(self._source, models, options, None)
        self._owner = Gauges(self._source, models, options, self._memory)
        if self._store:
            self._store.begin_flight(self._source, options, cells)
        return self._owner

    def mismatch(self, cells: int) -> Finding | None:
        """Return a finding if the memory is still unused after a battery of this many cells has been started."""
        if self._store and self._memory and not self._owner:
            return MemoryOfOtherCellCount(self._store.path, cells)
        return None

    def release_if_empty(self, gauges: Gauges) -> None:
        """Let other gauges become the owner, if these are the owner and their memory holds no flight."""
        if gauges is self._owner and not gauges.gauge.memory().flights:
            self._owner = None

    def release_for_replay(self, gauges: Gauges) -> None:
        """Let other gauges become the owner, if these are the owner. Their samples are about to be replayed."""
        if gauges is self._owner:
            self._owner = None
            if self._store:
                self._store.repeat_flight()

    def record(self, gauges: Gauges, time_s: float, sample: BatterySample) -> None:
        """Add a sample to the recorded flight, if these gauges are the owner."""
        if self._store and gauges is self._owner:
            self._store.add_sample(time_s, sample)

    def restart_flight(self, gauges: Gauges, options: ScoreOptions) -> None:
        """Record a new flight from here on, if these gauges are the owner. Their cell count has changed."""
        if self._store and self._store.is_recording and gauges is self._owner:
            self._store.begin_flight(self._source, options, gauges.model.cells)

    def save(self, is_last: bool) -> None:
        """Save the owner's memory. `is_last` says that the run is ending."""
        if self._store and self._owner:
            self._store.save(self._owner.gauge.memory(), is_last)

    def save_if_due(self, wall_s: float) -> Iterator[Finding]:
        """Save every few seconds, and yield the store's warnings. A failure, such as a full disk, is only a warning."""
        while self._store and self._store.warnings:
            yield self._store.warnings.pop()
        if wall_s - self._saved_s >= _SAVE_EVERY_S:
            self._saved_s = wall_s
            try:
                self.save(is_last=False)
            except CellgaugeError as error:
                yield MemoryNotSaved(str(error))
