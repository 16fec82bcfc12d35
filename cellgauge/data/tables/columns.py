"""Find the columns of a table that a log can use, load them, and convert them to the units of a `Log`."""

import re
from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np

from cellgauge._arrays import Floats
from cellgauge.data.options import ReadOptions
from cellgauge.data.response import has_readings, usual
from cellgauge.data.tables.dialects import dialect_of
from cellgauge.data.tables.headers import LOOSE_RANK, REQUIRED, Meaning, recognise, squeezed, stems_and_units, unit_in
from cellgauge.data.tables.hints import hints_in
from cellgauge.data.tables.numbers import decimal_mark, is_text, to_numbers, units_in, without_units
from cellgauge.data.tables.table import NAMES_SHOWN, Table
from cellgauge.data.tables.units import UNITS, without_offset
from cellgauge.errors import CellgaugeError
from cellgauge.findings.tables import ColumnHoldsText, NoCurrentColumn, SummaryRowsSkipped, UnknownUnit

_STATED_RANK = -1  # A column that the user named outranks every other.
_MOST_LOOSE_COLUMNS = 8  # This limits the work for each quantity, in a table with hundreds of columns.
_MOST_HINT_COLUMNS = 4  # This limits the memory for each kind of hint.
_TEXT_QUANTITIES = ("date", "direction", "serial")
_RADIO_ANALOG_INPUT = re.compile(r"A[1-4](\(V\))?")  # It measures a voltage, although its name suggests amperes.

# At the end of a name, these are often something other than a unit, as in "phase_a". They count only in brackets.
_AMBIGUOUS_UNITS = {"s", "d", "h", "c", "f", "k", "a", "v", "w", "min", "ca", "da", "cv", "dv"}
_UNAMBIGUOUS_UNITS = {unit for units in UNITS.values() for unit in units} - _AMBIGUOUS_UNITS | {"wh", "mwh"}

# These dialects have a column of capacity, but it is not a cycler's count of the net charge.
_WITHOUT_NET_CHARGE = ("ros", "novonix", "neware")
# Only these dialects can have an unsigned current, with its direction in a column such as "State".
_WITH_DIRECTION = ("maccor", "neware", "plain", "table", "xlsx", "parquet", "dataframe", "json")
_DIRECTION_HINTS = ("charging_flag", "stored_charge", "stored_share")

_MISSING_VALUE_WORDS = ("nan", "null", "none", "n/a", "-")
_UNREAD_CELLS_SEARCHED = 1000
_LONGEST_EXAMPLE = 40  # This limit is in characters.

# Each value is (unit, limit, unit_above_limit). A column that states no unit is read in `unit`, unless its usual size
# is above `limit`.
_UNITS_BY_SIZE = {
    "voltage": ("v", 1500.0, "mv"),
    "cell": ("v", 100.0, "mv"),
    "temperature": ("c", 200.0, "k"),
    "percent": ("fraction", 1.0, "%"),
    "rating": ("ah", 400.0, "mah"),
}
# The size of these quantities says too little about their unit.
_DEFAULT_UNITS = {
    "time": "s",
    "current": "a",
    "charging": "a",
    "discharging": "a",
    "discharged": "ah",
    "net_charged": "ah",
}
_STICK_BELOW = -200  # A throttle that ever reads below this is a radio's stick, which runs from -1,024 to 1,024.
_PULSE_ABOVE_US = 800  # A throttle that always reads above this is a servo pulse, which runs from 1,000 to 2,000 us.
_THROTTLE_OVERSHOOT = 1.25  # A throttle can read this much of its full scale.


class Column(NamedTuple):
    """A column of the table, with what its name says about it. See `Meaning` for `rank` and `battery`."""

    position: int
    name: str
    quantity: str
    rank: int
    unit: str | None
    battery: int | None

    @property
    def is_loose(self) -> bool:
        """Whether the column's name is unknown, and only suggests its quantity."""
        return self.rank == LOOSE_RANK


class Columns:
    """The columns of a table that a log can use. They are loaded at once, and converted on demand.

    Parameters
    ----------
    table : Table
        The table, which must not have been loaded yet.
    options : ReadOptions
        What the user has said about the table.

    Attributes
    ----------
    dialect : Dialect
        The conventions of the program that wrote the table.
    warnings : list of Finding
        The table's warnings. Later stages add to them.
    step_s : float or None
        The time between rows, if a comment states it.
    rows : int
        The length of every column.
    """

    def __init__(self, table: Table, options: ReadOptions) -> None:
        self.options = options
        self.dialect = dialect_of(table)
        self.warnings = table.warnings
        self.step_s = table.step_s
        self._names = table.names
        self._by_quantity = self._find_candidates()
        self._drop_unusable(table.kind)
        self._check_required()
        self._add_hints()

        used = [column for group in self._by_quantity.values() for column in group]
        text_positions = [column.position for column in used if column.quantity in _TEXT_QUANTITIES]
        first_named = next((position for position, name in enumerate(table.names) if name), len(table.names))
        indent_positions = range(first_named)
        wanted = sorted({*indent_positions, *(column.position for column in used)})
        self._cells = table.load(wanted, [*indent_positions, *text_positions])
        self._drop_outer_rows([self._cells.pop(position) for position in indent_positions])
        self.rows = len(self._cells[used[0].position])
        if not self.rows:
            raise CellgaugeError("the table has a header and no rows.")

        numeric = (cells for position, cells in self._cells.items() if position not in text_positions)
        self._mark = decimal_mark(numeric, options.decimal)
        self._converted: dict[Column, Floats] = {}
        self._with_guessed_unit: set[Column] = set()

    def of(self, quantity: str) -> list[Column]:
        """Return the columns that may hold a quantity, with the likeliest first."""
        return self._by_quantity[quantity]

    def raw(self, column: Column) -> Any:
        """Return a column as it was loaded, as floats or as strings."""
        return self._cells[column.position]

    def stated_unit(self, column: Column) -> str | None:
        """Return the unit that the user, the column's name or the dialect states, in that order of priority."""
        if users_unit := self.options.units.get(column.quantity):
            return squeezed(users_unit)
        return column.unit or self.dialect.units.get(column.quantity)

    def is_unit_guessed(self, column: Column) -> bool:
        """Return whether `values` had to guess a column's unit. The answer is False before `values` is called."""
        return column in self._with_guessed_unit

    def factor(self, column: Column, unit: str) -> float:
        """Return the factor from `unit` to the unit of a `Log`.

        An unknown unit is an error if the log needs the column, or if the user gave the unit. Otherwise it is a
        warning, and the factor is NaN.
        """
        factors = UNITS[column.quantity]
        if unit in factors:
            return factors[unit]
        if (column.quantity in REQUIRED and not column.is_loose) or column.quantity in self.options.units:
            raise CellgaugeError(
                f"unknown unit {unit!r} of column {column.name!r}. "
                f"Give one of {', '.join(factors)} with --unit {column.quantity}=UNIT."
            )
        self.warnings.append(UnknownUnit(column.name, unit))
        return np.nan

    def numbers(self, column: Column) -> Floats:
        """Return the numbers in a column as they are written, without converting their unit."""
        return self._numbers_and_units(column)[0]

    def values(self, column: Column) -> Floats:
        """Return a column in the unit of a `Log`, with NaN for each cell that cannot be read."""
        if column not in self._converted:
            numbers, cell_units = self._numbers_and_units(column)
            if cell_units is None:
                unit = self.stated_unit(column) or self._guess_unit(column, numbers)
                self._converted[column] = self._convert(column, numbers, unit)
            else:
                self._converted[column] = self._convert_by_cell(column, numbers, cell_units)
        return self._converted[column]

    def hint(self, column: Column) -> Floats:
        """Return the numbers in a column of hints as they are written. Text becomes NaN, without a warning."""
        return to_numbers(self.raw(column), self._mark)

    def first_filled(self, quantity: str, battery: int | None = None) -> Floats | None:
        """Return the likeliest column of a quantity that has readings, for one `battery` or for any.

        If every such column is blank, return the last. If there is none, return None.
        """
        values = None
        for column in self.of(quantity):
            if battery is None or battery == (column.battery or 1):
                values = self.values(column)
                if has_readings(values):
                    break
        return values

    def warn_of_missing_current(self) -> None:
        """Add a warning that no column is named like a current."""
        shown = tuple(name for name in self._names[:NAMES_SHOWN] if name)
        self.warnings.append(NoCurrentColumn(shown, has_more_columns=len(self._names) > NAMES_SHOWN))

    def _find_candidates(self) -> dict[str, list[Column]]:
        """Return the columns of each quantity, with the likeliest first. A column that the user named stands alone."""
        stated = {
            quantity: _stated_column(self._names, quantity, name, self.options)
            for quantity, name in self.options.columns.items()
        }
        stated_positions = {column.position for column in stated.values()}
        candidates: dict[str, list[Column]] = defaultdict(list)
        for position, name in enumerate(self._names):
            meaning = self._meaning_of(name)
            if meaning and position not in stated_positions:
                candidates[meaning.quantity].append(Column(position, name, *meaning))
        for quantity, columns in candidates.items():
            columns.sort(key=lambda column: (column.rank, column.unit is None))
            known = [column for column in columns if not column.is_loose]
            loose = [column for column in columns if column.is_loose]
            # A voltage or current with a known name may still be a supply rail's, so loose matches compete with it.
            loose_compete = quantity in ("voltage", "current") and self.dialect.name != "plain"
            columns[:] = known if known and not loose_compete else known + loose[:_MOST_LOOSE_COLUMNS]
        candidates.update({quantity: [column] for quantity, column in stated.items()})
        return candidates

    def _meaning_of(self, name: str) -> Meaning | None:
        """Recognise a name, with the exceptions that the dialect makes."""
        if squeezed(name) in self.dialect.misleading:
            return None
        if self.dialect.name == "edgetx" and _RADIO_ANALOG_INPUT.fullmatch(name):
            return Meaning("voltage", LOOSE_RANK, "v")
        return recognise(name)

    def _drop_unusable(self, table_kind: str) -> None:
        """Forget the candidates that this table does not need, or whose names mean something else in it."""
        candidates = self._by_quantity
        is_cycler = self.dialect.positive == "charge" or table_kind == "matlab"
        if not is_cycler or self.dialect.name in _WITHOUT_NET_CHARGE:
            candidates["net_charged"] = []
        if self.options.rate_hz:
            candidates["time"] = []
        elif candidates["time"] and candidates["time"][0].unit:
            # Less likely time columns would serve only to reveal the unit of the likeliest one.
            best_rank = candidates["time"][0].rank
            candidates["time"] = [column for column in candidates["time"] if column.rank == best_rank]
        if not candidates["current"] and not candidates["discharging"]:
            candidates["current"] = [column for column in candidates["power"] if column.unit in UNITS["power"]][:1]
        candidates["power"] = []
        if self.dialect.name not in _WITH_DIRECTION:
            candidates["direction"] = []

    def _add_hints(self) -> None:
        """Add the columns that may say how the current is to be read. `hints.py` lists their kinds."""
        if not self.of("current"):
            return
        for position, name in enumerate(self._names):
            for kind in hints_in(name):
                is_needed = self.dialect.name in _WITH_DIRECTION or kind not in _DIRECTION_HINTS
                if is_needed and len(self.of(kind)) < _MOST_HINT_COLUMNS:
                    self.of(kind).append(Column(position, name, kind, rank=0, unit=None, battery=None))

    def _check_required(self) -> None:
        """Raise an error if nothing gives the time or the voltage. A log can do without a current."""
        if not (self.of("time") or self.of("date") or self.options.rate_hz or self.step_s):
            raise CellgaugeError(
                f"no time column among {_listed(self._names)}. Name it with --column time=NAME, "
                "or give --log-rate-hz if the rows are evenly spaced."
            )
        if not (self.of("voltage") or self.of("cell")):
            raise CellgaugeError(f"no voltage column among {_listed(self._names)}. Name it with --column voltage=NAME.")

    def _drop_outer_rows(self, indent_columns: list[Any]) -> None:
        """Drop the rows that have a value in the unnamed columns at the left.

        A nested export, such as Neware's, indents its samples. It sums up each cycle and each step in a row that starts
        further left.
        """
        if not indent_columns:
            return
        is_outer = np.any([cells != "" if is_text(cells) else np.isfinite(cells) for cells in indent_columns], axis=0)
        if 0 < is_outer.sum() < len(is_outer) / 2:
            self._cells = {position: cells[~is_outer] for position, cells in self._cells.items()}
            self.warnings.append(SummaryRowsSkipped(int(is_outer.sum())))

    def _numbers_and_units(self, column: Column) -> tuple[Floats, Any]:
        """Return the number in each cell, and the unit in each cell. The units are None if no cell has one."""
        cells = self.raw(column)
        numbers = to_numbers(cells, self._mark)
        if not is_text(cells):
            return numbers, None
        cell_units = None
        is_unread = np.isnan(numbers) & (cells != "")
        if is_unread.any() and (found_units := units_in(cells[is_unread])).any():
            cell_units = np.full(len(cells), "", object)
            cell_units[is_unread] = found_units
            numbers[is_unread] = to_numbers(without_units(cells[is_unread]), self._mark)
            is_unread &= np.isnan(numbers)
        if 2 * is_unread.sum() > (cells != "").sum():
            self._report_text(column, cells[is_unread])
        return numbers, cell_units

    def _report_text(self, column: Column, unread_cells: Any) -> None:
        """Report a column that is mostly text. That is an error if the log needs it and has no alternative."""
        words = [cell for cell in unread_cells[:_UNREAD_CELLS_SEARCHED] if cell.lower() not in _MISSING_VALUE_WORDS]
        if not words:
            return
        example = words[0][:_LONGEST_EXAMPLE]
        if column.quantity in REQUIRED and len(self.of(column.quantity)) == 1 and not column.is_loose:
            raise CellgaugeError(f"column {column.name!r} holds text such as {example!r}.")
        self.warnings.append(ColumnHoldsText(column.name, example))

    def _convert_by_cell(self, column: Column, numbers: Floats, cell_units: Any) -> Floats:
        """Convert each cell from its own unit, because a meter may change its range from row to row.

        A cell is left missing if a stray word follows its number, or if it lacks the unit that most cells have.
        """
        spellings, counts = np.unique(cell_units[np.isfinite(numbers)].astype(str), return_counts=True)
        converted = np.full(len(numbers), np.nan)
        for spelling, count in zip(spellings, counts, strict=True):
            rows = cell_units == spelling
            is_majority = 2 * count > counts.sum()
            unit = squeezed(spelling) or self.stated_unit(column)
            if not unit and not spelling and is_majority:
                unit = self._guess_unit(column, numbers[rows])
            if not unit:
                converted[rows & (numbers == 0)] = 0  # Zero is the same in every range of a meter.
            elif unit in UNITS[column.quantity] or is_majority:
                converted[rows] = self._convert(column, numbers[rows], unit)
        return converted

    def _convert(self, column: Column, numbers: Floats, unit: str) -> Floats:
        factor = self.factor(column, unit)
        numbers = without_offset(numbers, column.quantity, unit)
        return numbers if factor == 1 else numbers * factor

    def _guess_unit(self, column: Column, numbers: Floats) -> str:
        """Return the likeliest unit for the size of a column's numbers, and remember that it is a guess."""
        self._with_guessed_unit.add(column)
        if column.quantity == "throttle":
            return _throttle_unit(numbers[np.isfinite(numbers)])
        if column.quantity in _UNITS_BY_SIZE:
            unit, limit, unit_above_limit = _UNITS_BY_SIZE[column.quantity]
            return unit_above_limit if usual(numbers) > limit else unit
        return _DEFAULT_UNITS.get(column.quantity, "mps")  # Only the speeds are left.


def _listed(names: list[str]) -> str:
    """Return the first names of a header, for an error message."""
    shown = ", ".join(name for name in names[:NAMES_SHOWN] if name)
    return f"{shown}, ..." if len(names) > NAMES_SHOWN else shown


def _position_of(wanted: str, names: list[str]) -> int:
    """Find a column by its exact name, or else by its squeezed name, or else by its number, which starts at 1.

    The name may lack the unit that a row of units has added to it.
    """
    if wanted in names:
        return names.index(wanted)
    for position, name in enumerate(names):
        if squeezed(wanted) in (squeezed(name), squeezed(name.split(" [")[0])):
            return position
    numbers = [str(position + 1) for position in range(len(names))]
    if wanted in numbers:
        return numbers.index(wanted)
    raise CellgaugeError(f"no column {wanted!r} among {_listed(names)}.")


def _stated_column(names: list[str], quantity: str, wanted: str, options: ReadOptions) -> Column:
    """Return the column that the user named for a quantity. A power may be named as the current."""
    position = _position_of(wanted, names)
    name = names[position]
    column = Column(position, name, quantity, _STATED_RANK, unit_in(name, quantity), battery=None)
    users_unit = squeezed(options.units.get(quantity, ""))
    if quantity == "current":
        power_unit = users_unit or unit_in(name, "power")
        if power_unit in UNITS["power"]:
            return column._replace(quantity="power", unit=power_unit)
    meaning = recognise(name)
    if meaning and meaning.quantity == quantity:
        return column._replace(unit=meaning.unit)
    # Reading a column such as "Capa(mAh)" as amperes would give wrong results and no sign of it.
    splits = stems_and_units(name)
    names_some_unit = any(unit and (len(splits) == 1 or unit in _UNAMBIGUOUS_UNITS) for _, unit in splits)
    is_something_else = names_some_unit or (meaning and meaning.quantity == "power")
    if is_something_else and quantity in ("voltage", "current") and not (column.unit or users_unit):
        raise CellgaugeError(
            f"column {name!r} does not look like a {quantity}. If it is one, or a power, give its unit with "
            f"--unit {quantity}=UNIT."
        )
    return column


def _throttle_unit(numbers: Floats) -> str:
    """Tell from a throttle's range whether it is a radio's stick, a servo pulse, or a share of full throttle."""
    lowest = numbers.min(initial=np.inf)
    highest = numbers.max(initial=0)
    if lowest < _STICK_BELOW:
        return "stick"
    if lowest > _PULSE_ABOVE_US:
        return "us"
    if highest <= _THROTTLE_OVERSHOOT:
        return "fraction"
    return "%" if highest <= 100 * _THROTTLE_OVERSHOOT else "permille"
