"""Why a flight ran out early."""

from collections.abc import Iterable
from enum import StrEnum


class EarlyCause(StrEnum):
    """A cause of an early run-out. The values are stored in files and matched by programs, so they never change."""

    PART_CHARGE = "part_charge"
    CAPACITY = "capacity"
    WEAK_CELL = "weak_cell"
    CAPACITY_OR_CELL = "capacity_or_cell"  # Only the cells' own voltages tell these two apart.
    RESISTANCE = "resistance"
    COLD = "cold"
    COLD_OR_RESISTANCE = "cold_or_resistance"  # Only a thermometer tells these two apart.
    LOAD = "load"
    READINGS = "readings"


_PHRASES = {
    EarlyCause.PART_CHARGE: "a part charge at take-off",
    EarlyCause.CAPACITY: "lost capacity",
    EarlyCause.WEAK_CELL: "one weak cell",
    EarlyCause.CAPACITY_OR_CELL: "lost capacity in one cell or in all",
    EarlyCause.RESISTANCE: "high resistance",
    EarlyCause.COLD: "the cold",
    EarlyCause.COLD_OR_RESISTANCE: "cold or high resistance",
    EarlyCause.LOAD: "a heavy load",
    EarlyCause.READINGS: "a cause that the faulty readings hide",
}


def causes_text(causes: Iterable[str]) -> str:
    """Put causes into a phrase, which can follow "because of"."""
    return ", and ".join(_PHRASES[EarlyCause(cause)] for cause in causes)
