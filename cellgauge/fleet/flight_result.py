"""What one flight showed about its pack, as the logbook stores it."""

import math
from typing import NamedTuple

from cellgauge.analysis.figures import Figures
from cellgauge.model.memory import PackMemory


class FlightResult(NamedTuple):
    """What one flight showed about its pack. An unknown number is NaN.

    The logbook stores these values in this order. Earlier releases stored those up to `is_misdated`.
    """

    flights: int  # This exceeds 1 if a memory stands for several flights that have no logs.
    cutoffs: int
    cells: int
    capacity_ah: float  # as stated, or else as guessed
    delivered_ah: float  # from full, to the cut-off or the landing
    sound_ah: float  # what a sound pack would deliver instead; NaN without a rating or trusted readings
    # These four, `scatter_ah` and `odd_ah` come from the pack's memory after the flight.
    usable_ah: float = math.nan
    usable_std_ah: float = math.nan
    resistance_ohm: float = math.nan
    is_mixed: bool = False
    is_misdated: bool = False
    scatter_ah: float = math.nan
    odd_ah: float = math.nan
    # `Figures` describes the rest.
    rated_ah: float | None = None
    chemistry: str = ""
    causes: str = ""
    drawn_ah: float = math.nan
    load_a: float = math.nan
    temperature_c: float = math.nan
    reach: float = math.nan
    cold_share: float = 1.0
    soh: float = math.nan
    soh_std: float = math.nan
    dead_cell: str = ""  # the error with which a log was refused for a dead cell

    def with_memory(self, memory: PackMemory | None) -> "FlightResult":
        """Return this result with the figures of the memory after the flight, if there is one."""
        if memory is None:
            return self
        return self._replace(
            usable_ah=memory.usable_ah,
            usable_std_ah=memory.usable_std_ah,
            resistance_ohm=memory.resistance_ohm,
            is_mixed=memory.is_mixed,
            scatter_ah=memory.scatter_ah,
            odd_ah=memory.odd_ah,
        )

    def completed(self) -> "FlightResult":
        """Return this result with the rating and the reach, which an earlier release's and a memory's only imply."""
        if math.isnan(self.sound_ah) or not math.isnan(self.reach):
            return self
        return self._replace(rated_ah=self.capacity_ah, reach=self.sound_ah / self.capacity_ah)


def result_of(figures: Figures) -> FlightResult:
    """Return what one scored log contributes to its pack's verdict."""
    shared = {name: getattr(figures, name) for name in FlightResult._fields if name in Figures._fields}
    return FlightResult(flights=1, cutoffs=figures.ran_out, **shared)
