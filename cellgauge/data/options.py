"""What a user can say about a file that the file does not say itself."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from cellgauge.errors import CellgaugeError

QUANTITIES = ("time", "voltage", "current", "temperature", "speed", "discharged", "percent", "throttle", "serial")
_CHOICES = {
    "positive": ("discharge", "charge"),
    "decimal": (".", ","),
    "date_order": ("dmy", "mdy"),
    "monitors": ("add", "apart"),
}


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """`columns`, `units` and `scales` are keyed by quantity, for example `{"current": "mA"}`."""

    columns: Mapping[str, str] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    scales: Mapping[str, float] = field(default_factory=dict)  # factors, for a miscalibrated sensor
    positive: str | None = None  # "discharge" or "charge": what a positive current means
    decimal: str | None = None  # "." or ","
    date_order: str | None = None  # "dmy" or "mdy"
    encoding: str | None = None
    rate_hz: float | None = None  # rows are this evenly spaced, whatever a table's time column says
    monitors: str | None = None  # "add" or "apart": whether currents that share a voltage are of one pack
    capacity_ah: float | None = None  # of the pack; units that a table does not state are checked against it

    def __post_init__(self) -> None:
        for quantity in (*self.columns, *self.units):
            if quantity not in QUANTITIES:
                raise CellgaugeError(f"unknown quantity {quantity!r}. Choose among {', '.join(QUANTITIES)}.")
        for quantity, factor in self.scales.items():
            if quantity not in ("voltage", "current") or not 0 < factor < float("inf"):
                raise CellgaugeError(f"cannot scale {quantity} by {factor}: give voltage or current a positive factor.")
        if self.rate_hz is not None and not 0 < self.rate_hz < float("inf"):
            raise CellgaugeError(f"the rate must be positive, not {self.rate_hz}.")
        if self.capacity_ah is not None and not 0 < self.capacity_ah < float("inf"):
            raise CellgaugeError(f"the capacity must be positive, not {self.capacity_ah}.")
        for name, allowed in _CHOICES.items():
            if getattr(self, name) not in (None, *allowed):
                raise CellgaugeError(f"{name} must be {' or '.join(map(repr, allowed))}.")
