"""What the logbook tells the user about a pack's record: its charges, its marks and its charts."""

from dataclasses import dataclass

from cellgauge.errors import counted
from cellgauge.findings.base import Finding


@dataclass(frozen=True)
class ChargeWithoutFlights(Finding):
    """The log is a charge, and its pack has no flight. Most likely the charger's folder has named the pack."""

    code = "charge_without_flights"
    action = "--packs"
    pack: str

    def __str__(self) -> str:
        return (
            f"it is a charge of {self.pack}, which has no flight yet. If it is another pack's, name that pack with "
            "--packs or --pack-pattern"
        )


@dataclass(frozen=True)
class FlownAfterRetirement(Finding):
    """The log's flight came after the user had marked its pack as retired."""

    code = "flown_after_retirement"
    action = "--mark active"
    pack: str
    retired_on: str  # in ISO 8601

    def __str__(self) -> str:
        return (
            f"{self.pack} was marked as retired on {self.retired_on}, and has flown since. If it is back in use, give "
            "`cellgauge logbook` its name and --mark active"
        )


@dataclass(frozen=True)
class FlightsSinceRetirement(Finding):
    """The logbook holds flights that came after the day on which the user retired their pack."""

    code = "flights_since_retirement"
    action = "--mark active"
    flights: int
    retired_on: str  # in ISO 8601

    def __str__(self) -> str:
        return f"it has made {counted(self.flights, 'flight')} since it was marked as retired on {self.retired_on}"


@dataclass(frozen=True)
class FlightsWithoutCharts(Finding):
    """The logbook lacks the samples of some flights, so the report can only list them."""

    code = "flights_without_charts"
    flights: int

    def __str__(self) -> str:
        return (
            f"the logbook has no samples of {counted(self.flights, 'flight')}, so the report lists them without "
            "charts. If you have their logs, score them again with --remember"
        )
