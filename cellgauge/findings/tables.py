"""Findings from reading a table: rows that were skipped, columns that were chosen, and units that were guessed."""

import re
from dataclasses import dataclass

from cellgauge.errors import counted
from cellgauge.findings.base import Finding

_MOST_ALTERNATIVES_SHOWN = 4
_FLAG = re.compile(r"--[a-z][\w-]+")


@dataclass(frozen=True)
class PackedStreamDamaged(Finding):
    """A gzip or zip stream broke off, so only the start of its file was read."""

    code = "packed_stream_damaged"

    def __str__(self) -> str:
        return "the packed stream is cut off or damaged; read as far as it goes"


@dataclass(frozen=True)
class EncodingAssumed(Finding):
    """The text is in no Unicode encoding, so it was read as Windows-1252."""

    code = "encoding_assumed"
    action = "--encoding"

    def __str__(self) -> str:
        return "the text is not valid UTF-8; read as Windows-1252 (--encoding names another)"


@dataclass(frozen=True)
class RowsSkipped(Finding):
    """Some rows were too short or too damaged to hold a sample."""

    code = "rows_skipped"
    count: int

    def __str__(self) -> str:
        return f"skipped {counted(self.count, 'row')}: cut off, or not data"


@dataclass(frozen=True)
class SummaryRowsSkipped(Finding):
    """Some rows held statistics of the others, such as an average or a total."""

    code = "summary_rows_skipped"
    count: int

    def __str__(self) -> str:
        return f"skipped {counted(self.count, 'summary row')}"


@dataclass(frozen=True)
class RowsWiderThanHeader(Finding):
    """The rows hold values beyond the header's last name."""

    code = "rows_wider_than_header"

    def __str__(self) -> str:
        return "rows hold more values than the header has names"


@dataclass(frozen=True)
class SheetsJoined(Finding):
    """Several sheets of a workbook have the same header, and were read as one table."""

    code = "sheets_joined"
    count: int

    def __str__(self) -> str:
        return f"{self.count} sheets were joined"


@dataclass(frozen=True)
class SheetsNotRead(Finding):
    """Further sheets of a workbook look like logs, but have a different header."""

    code = "sheets_not_read"
    count: int

    def __str__(self) -> str:
        return f"{self.count} more of its sheets could be logs, and were not read; save each on its own"


@dataclass(frozen=True)
class TableLeftOut(Finding):
    """One of several tables in a file could not be read."""

    code = "table_left_out"
    number: int  # The first table of the file is number 1.
    error: str  # The message of the `CellgaugeError` that reading the table raised.

    @property
    def action(self) -> str | None:
        """The first flag that the error names, if it names one."""
        flag = _FLAG.search(self.error)
        return flag[0] if flag else None

    def __str__(self) -> str:
        return f"table {self.number}, under a header of its own, was left out: {self.error}"


@dataclass(frozen=True)
class TimeColumnGuessed(Finding):
    """The time was taken from a column whose name only hints at a time."""

    code = "time_column_guessed"
    action = "--column"
    column: str

    def __str__(self) -> str:
        return f"read {self.column!r} as the time (--column names another)"


@dataclass(frozen=True)
class ColumnChosen(Finding):
    """The pack's voltage or current was taken from a column with an unknown name, or from one of several."""

    code = "column_chosen"
    action = "--column"
    column: str
    quantity: str
    alternatives: tuple[str, ...]

    def __str__(self) -> str:
        choice = f"read {self.column!r} as the pack's {self.quantity}"
        if self.alternatives:
            choice += ", not " + ", ".join(map(repr, self.alternatives[:_MOST_ALTERNATIVES_SHOWN]))
        return f"{choice} (--column names another)"


@dataclass(frozen=True)
class NoCurrentColumn(Finding):
    """No column of the table is named like a current."""

    code = "no_current_column"
    action = "--column"
    columns: tuple[str, ...]  # The first names of the header.
    has_more_columns: bool

    def __str__(self) -> str:
        names = ", ".join(self.columns) + (", ..." if self.has_more_columns else "")
        return f"no current column among {names}. Name it with --column current=NAME, if there is one"


@dataclass(frozen=True)
class UnpairedColumns(Finding):
    """In a table of several batteries, some voltages have no current, or some currents have no voltage."""

    code = "unpaired_columns"
    columns: tuple[str, ...]

    def __str__(self) -> str:
        return f"not read, for want of a voltage or current to go with it: {', '.join(map(repr, self.columns))}"


@dataclass(frozen=True)
class VoltageFromCells(Finding):
    """The table has no pack voltage, so the voltages of the cells were added up."""

    code = "voltage_from_cells"
    cells: int

    def __str__(self) -> str:
        return f"the voltage is the sum of {self.cells} cells"


@dataclass(frozen=True)
class CurrentFromPower(Finding):
    """The table has no current, so its power was divided by its voltage."""

    code = "current_from_power"

    def __str__(self) -> str:
        return "the current was derived from the power"


@dataclass(frozen=True)
class DirectionFromColumn(Finding):
    """The current's sign was taken from a flag, or from the charge that the pack says it holds."""

    code = "direction_from_column"
    action = "--positive"
    column: str

    def __str__(self) -> str:
        return f"column {self.column!r} shows when the pack is charged, and gave the current its sign (see --positive)"


@dataclass(frozen=True)
class StepEdgesRestored(Finding):
    """A cycler's current changed between distant rows, at moments that other columns show."""

    code = "step_edges_restored"
    added_samples: tuple[int, ...]  # These are their positions in the raw log, two for each change.

    def __str__(self) -> str:
        changes = counted(len(self.added_samples) // 2, "change")
        return f"the rows are thinned; {changes} of the current between them got a time from the steps or counters"


@dataclass(frozen=True)
class UnknownUnit(Finding):
    """An optional column was ignored, because its unit is not known."""

    code = "unknown_unit"
    column: str
    unit: str

    def __str__(self) -> str:
        return f"unknown unit {self.unit!r} of column {self.column!r}; ignored"


@dataclass(frozen=True)
class ColumnReading(Finding):
    """The base class of findings that say how the values of one column were read.

    If the column is later found to be in another unit, a `UnitInferred` replaces these findings.
    """

    column: str


@dataclass(frozen=True)
class ColumnHoldsText(ColumnReading):
    """An optional column was ignored, because most of its cells are not numbers."""

    code = "column_holds_text"
    example: str

    def __str__(self) -> str:
        return f"column {self.column!r} holds text such as {self.example!r}; ignored"


@dataclass(frozen=True)
class ReadAsSeconds(ColumnReading):
    """A time column without a unit was read as seconds, although its steps are long."""

    code = "read_as_seconds"

    def __str__(self) -> str:
        return f"column {self.column!r} names no unit; read as seconds"


@dataclass(frozen=True)
class ReadAsSpreadsheetDates(ColumnReading):
    """A time column without a unit was read as days since 1900, which is how spreadsheets store dates."""

    code = "read_as_spreadsheet_dates"

    def __str__(self) -> str:
        return f"column {self.column!r} names no unit; read as a spreadsheet's dates"


@dataclass(frozen=True)
class ReadAsMinutesAndSeconds(ColumnReading):
    """Times such as 09:30 were read as minutes and seconds, although they could be hours and minutes."""

    code = "read_as_minutes_and_seconds"
    action = "--unit"

    def __str__(self) -> str:
        return f"column {self.column!r} was read as minutes and seconds; for hours and minutes give --unit time=min"


@dataclass(frozen=True)
class ReadAsMillivolts(ColumnReading):
    """A voltage column without a unit was read as millivolts, because no pack has that many volts."""

    code = "read_as_millivolts"

    def __str__(self) -> str:
        return f"column {self.column!r} names no unit; read as millivolts"


@dataclass(frozen=True)
class ColumnSignRestored(ColumnReading):
    """The logger printed a signed 16-bit current as unsigned, so that -1 appeared as 65,535."""

    code = "column_sign_restored"

    def __str__(self) -> str:
        return f"column {self.column!r} prints a 16-bit count without its sign; the sign was restored"


@dataclass(frozen=True)
class CounterAgrees:
    """Evidence for a unit: the log's own charge counter matches the integrated current in that unit."""

    def __str__(self) -> str:
        return "the charge counter says so"


@dataclass(frozen=True)
class ImpossibleCharge:
    """Evidence against a unit: the pack would deliver far less or far more charge than it holds."""

    share: float  # The charge drawn, as a fraction of the capacity.
    capacity_ah: float

    def __str__(self) -> str:
        if self.share > 1:
            return f"as it stands the pack gives {self.share:.0f} times its {self.capacity_ah:g} Ah"
        return f"as it stands the pack runs down on {self.share:.1%} of its {self.capacity_ah:g} Ah"


@dataclass(frozen=True)
class TooQuickDischarge:
    """Evidence against a unit: the pack would run down within seconds."""

    duration_s: float

    def __str__(self) -> str:
        return f"as it stands the pack runs down in {self.duration_s:.3g} s"


@dataclass(frozen=True)
class TooLongDischarge:
    """Evidence against a unit: a pack that was large enough to last so long would sag far less."""

    duration_s: float

    def __str__(self) -> str:
        return f"as it stands the log lasts {self.duration_s / 3600:.3g} hours, which no pack does that sags so much"


UnitEvidence = CounterAgrees | ImpossibleCharge | TooQuickDischarge | TooLongDischarge


@dataclass(frozen=True)
class UnitInferred(ColumnReading):
    """A time or current column was read in the one unit that makes the log physically possible."""

    code = "unit_inferred"
    action = "--unit"
    quantity: str
    unit: str
    evidence: UnitEvidence

    def __str__(self) -> str:
        return (
            f"column {self.column!r} was read in {self.unit}, since {self.evidence} "
            f"(--unit {self.quantity}= says otherwise)"
        )
