"""The memory of one pack, as plain data."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

from cellgauge.errors import CellgaugeError

MIXED_OUTLIERS = 1.4  # more than one outlying flight can give
_POSITIVE = ("cells", "capacity_ah", "usable_ah", "scatter_ah", "reach", "series_ohm", "polar_ohm", "held_ah")


@dataclass(frozen=True, kw_only=True)
class PackMemory:
    """What a pack's flights have taught. Resistances are the whole pack's, at half charge and room temperature.

    The header saves the fields in this order.
    """

    cells: int
    capacity_ah: float  # rated
    flights: int
    cutoffs: int  # flights that ran out
    usable_ah: float  # from full to the cut-off, under the newest flight's load and temperature
    usable_std_ah: float
    scatter_ah: float  # from one flight to the next
    odd_ah: float  # of a recent flight that did not fit, or 0
    surprises: float  # a fading count of such flights
    proven_ah: float  # the most that it has given of late
    reach: float  # the share of the curve that the cell model put within reach under that load
    series_ohm: float
    series_std_ohm: float
    polar_ohm: float
    polar_std_ohm: float
    offset_v: float
    offset_std_v: float
    held_ah: float  # from full to empty, as the SoC counts it
    held_std_ah: float

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            is_number = isinstance(value, int | float) and math.isfinite(value)
            if not is_number or not (name == "offset_v" or value > 0 or (value == 0 and name not in _POSITIVE)):
                raise CellgaugeError(f"a pack memory cannot have {name} = {value!r}.")

    @property
    def resistance_ohm(self) -> float:
        """Under a lasting load."""
        return self.series_ohm + self.polar_ohm

    @property
    def is_mixed(self) -> bool:
        """Whether its flights look like those of more than one pack."""
        return self.surprises > MIXED_OUTLIERS


def memory_of(values: Iterable[float]) -> PackMemory:
    """From numbers in the order of its fields."""
    pairs = zip(fields(PackMemory), values, strict=True)
    named: dict[str, Any] = {field.name: round(value) if field.type is int else value for field, value in pairs}
    return PackMemory(**named)
