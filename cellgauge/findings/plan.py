"""Why a pack cannot fly a mission, or what to bear in mind if it does."""

from dataclasses import dataclass

from cellgauge.findings.base import Finding


@dataclass(frozen=True)
class MarkedRetired(Finding):
    """The user has marked the pack as retired."""

    code = "marked_retired"
    date: str

    def __str__(self) -> str:
        return f"marked as retired on {self.date}"


@dataclass(frozen=True)
class OtherCellCount(Finding):
    """The pack does not have the cells that the mission's aircraft needs."""

    code = "other_cell_count"
    cells: int
    needed_cells: int

    def __str__(self) -> str:
        return f"it is {self.cells}S, and the mission needs {self.needed_cells}S"


@dataclass(frozen=True)
class NothingToPlanFrom(Finding):
    """The logbook holds no estimate of what the pack can deliver."""

    code = "nothing_to_plan_from"

    def __str__(self) -> str:
        return "no flight tells what it can deliver; see `cellgauge logbook`"


@dataclass(frozen=True)
class MayRunOut(Finding):
    """The pack's safe time is shorter than the mission."""

    code = "may_run_out"
    is_expected: bool  # Its expected time is shorter too.

    def __str__(self) -> str:
        return "expected to run out" if self.is_expected else "may run out"


@dataclass(frozen=True)
class DueForRetirement(Finding):
    """The pack has the charge for the mission, but its verdict is to retire it."""

    code = "due_for_retirement"

    def __str__(self) -> str:
        return "it has the charge, but its verdict is to retire it"


@dataclass(frozen=True)
class DeeperThanTested(Finding):
    """The mission draws more than any of the pack's recent flights has."""

    code = "deeper_than_tested"
    tested_ah: float

    def __str__(self) -> str:
        return f"the mission goes deeper than the {self.tested_ah:.3g} Ah to which it has been tested"


@dataclass(frozen=True)
class SizeGuessed(Finding):
    """The pack has no rating, so its safe time rests only on the charge that its flights have shown."""

    code = "size_guessed"
    action = "--capacity-ah"

    def __str__(self) -> str:
        return "its size is a guess, so only the charge that it has shown counts as safe; score it with --capacity-ah"


@dataclass(frozen=True)
class MissionRanOut(Finding):
    """The pack ran out in the log that describes the mission, so the log may hold only a part of that mission."""

    code = "mission_ran_out"

    def __str__(self) -> str:
        return (
            "the pack ran out in this flight, so the whole mission may be longer than the log. Plan from a flight "
            "that landed, or give a current and a duration"
        )
