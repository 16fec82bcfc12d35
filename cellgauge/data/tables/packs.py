"""Choose the columns of a table that are each pack's voltage and current.

A table often has several voltages and currents, such as those of a receiver, a servo and the pack. The names give the
candidates and their order. The values then decide, because only the pack's voltage sags under the pack's current.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from cellgauge._arrays import Floats
from cellgauge.data.response import has_readings, powered, response, usual
from cellgauge.data.streams import held_on
from cellgauge.data.tables.columns import Column, Columns
from cellgauge.data.tables.direction import signed_by_step_names
from cellgauge.data.tables.headers import LOOSE_RANK, squeezed, words_of
from cellgauge.findings.tables import ColumnChosen, UnpairedColumns, VoltageFromCells

_LOWEST_CELL_V = 1.0
_HIGHEST_CELL_V = 4.6
_SUM_TOLERANCE = 0.04  # A voltage is the pack's if it is within this fraction of the sum of the cells.

# A response is the correlation between the steps of a voltage and those of a current, from 0 to 1.
_CLEAR_RESPONSE = 0.4
_LEAST_SHARE_OF_BEST_RESPONSE = 0.6  # A pair with a weaker response than this loses, whatever its names.

_RAIL_VARIATION = 0.025  # A regulated supply rail varies by less than this fraction of its voltage.
_HIGHEST_RAIL_V = 6.0
_RXBT_PREFERENCE = 1.5  # A radio's RxBt is taken as the pack, unless another voltage is this many times higher.
_LEAST_TOTAL_RATIO = 1.3  # A current that is named like a total is preferred if it is this many times larger.
_PACK_WORDS = {"battery", "batt", "bat", "pack"}
_TOTAL_WORDS = {"total", "setup", "sum"}


class Reading(NamedTuple):
    """A candidate for a pack's voltage or current."""

    values: Floats
    column: Column
    is_signed: bool = False  # If set, the current is positive on discharge, whatever the dialect says.
    cells: int | None = None  # If set, the voltage is the sum of this many cells.


class Monitor(NamedTuple):
    """The voltage and current that one battery monitor measured."""

    number: int
    voltage: Reading | None  # It is None for a current sensor that shares another monitor's voltage.
    current: Reading | None
    cells_v: Floats | None = None


def monitors_in(columns: Columns) -> list[Monitor]:
    """Return the battery monitors in a table. There are several only if the columns are numbered."""
    voltages = _filled_readings(columns, columns.of("voltage"))
    currents = _currents(columns)
    cells_v = None
    if columns.of("cell"):
        cells_v = np.column_stack([columns.values(column) for column in columns.of("cell")])
    batteries = sorted(_known_batteries(voltages) & _known_batteries(currents))
    if len(batteries) > 1:
        first, *others = _numbered_monitors(columns, batteries, voltages, currents)
        return [first._replace(cells_v=cells_v), *others]

    if cells_v is None:
        voltages, cells_v = _separate_cells(voltages)
    voltages = _pack_voltages(voltages, cells_v) or [Reading(np.zeros(columns.rows), columns.of("cell")[0])]
    # Numbered currents beside a single voltage are sensors on parallel branches. Each becomes a monitor.
    branches = [current for current in currents if current.column.rank == currents[0].column.rank]
    branch_numbers = {branch.column.battery for branch in branches} - {None}
    if len(branches) > 1 and len(branch_numbers) == len(branches):
        currents = branches[:1]
        others = [Monitor(number, None, branch) for number, branch in enumerate(branches[1:], 2)]
    else:
        others = []
    return [_choose_monitor(columns, 1, voltages, currents)._replace(cells_v=cells_v), *others]


def _battery_of(reading: Reading) -> int:
    return 1 if reading.column.battery is None else reading.column.battery


def _known_batteries(readings: list[Reading]) -> set[int]:
    """Return the numbers of the batteries that have a column with a known name."""
    return {_battery_of(reading) for reading in readings if not reading.column.is_loose}


def _numbered_monitors(
    columns: Columns, batteries: list[int], voltages: list[Reading], currents: list[Reading]
) -> list[Monitor]:
    """Return a monitor for each of `batteries`, and warn of the columns that belong to none of them."""
    monitors = []
    for battery in batteries:
        own_voltages = [voltage for voltage in voltages if _battery_of(voltage) == battery]
        own_currents = [current for current in currents if _battery_of(current) == battery]
        monitors.append(_choose_monitor(columns, battery, own_voltages, own_currents))
    unpaired = tuple(reading.column.name for reading in voltages + currents if _battery_of(reading) not in batteries)
    if unpaired:
        columns.warnings.append(UnpairedColumns(unpaired))
    return monitors


def _filled_readings(columns: Columns, candidates: list[Column]) -> list[Reading]:
    """Return the candidates that have readings. If all are blank, return the first."""
    readings = [Reading(columns.values(column), column) for column in candidates]
    return [reading for reading in readings if has_readings(reading.values)] or readings[:1]


def _order_by_name(reading: Reading) -> tuple[float, float]:
    """Return a sort key that puts the best rank first, and within a rank the names that mention a battery."""
    return reading.column.rank, _PACK_WORDS.isdisjoint(words_of(reading.column.name))


def _currents(columns: Columns) -> list[Reading]:
    """Return the candidates for the current, with the likeliest first."""
    currents = [_with_direction(columns, current) for current in _filled_readings(columns, columns.of("current"))]
    has_known_current = currents and not currents[0].column.is_loose
    if not has_known_current and columns.of("discharging"):
        return [_net_current(columns)]
    return sorted(currents, key=_order_by_name)


def _net_current(columns: Columns) -> Reading:
    """Combine a column of discharging current with one of charging current, if there is one."""
    discharging = _filled_readings(columns, columns.of("discharging"))[0]
    charging = _filled_readings(columns, columns.of("charging"))
    charging_a = np.abs(np.nan_to_num(charging[0].values)) if charging else 0.0
    # A logger may leave the discharging current empty while it charges.
    discharging_a = np.where(np.isnan(discharging.values) & (charging_a != 0), 0, np.abs(discharging.values))
    return Reading(discharging_a - charging_a, discharging.column, is_signed=True)


def _with_direction(columns: Columns, current: Reading) -> Reading:
    """Give a current its sign, if a cycler logs only its size and names its direction in another column."""
    signed_a = signed_by_step_names(columns, current.values)
    return current if signed_a is None else Reading(signed_a, current.column, is_signed=True)


def _are_cell_voltages(voltages_v: Floats) -> bool:
    return bool(voltages_v.min() > _LOWEST_CELL_V and voltages_v.max() < _HIGHEST_CELL_V)


def _separate_cells(voltages: list[Reading]) -> tuple[list[Reading], Floats | None]:
    """Return the voltages that are not single cells, and an array of the cells' voltages or None.

    Columns such as V1 and V2 are cells if each reads like one. They are the taps of a balance lead if each is one
    cell's voltage above the last.
    """
    numbered = sorted((voltage for voltage in voltages if voltage.column.battery is not None), key=_battery_of)
    if len(numbered) < 2:
        return voltages, None
    unnumbered = [voltage for voltage in voltages if voltage.column.battery is None]
    usual_v = np.array([usual(voltage.values) for voltage in numbered])
    if _are_cell_voltages(usual_v):
        return unnumbered, np.column_stack([voltage.values for voltage in numbered])
    if _are_cell_voltages(np.diff(usual_v, prepend=0)):
        return unnumbered, np.diff(np.column_stack([voltage.values for voltage in numbered]), prepend=0)
    return voltages, None


def _pack_voltages(voltages: list[Reading], cells_v: Floats | None) -> list[Reading]:
    """Narrow down the candidates for the pack's voltage with the help of the cells' voltages.

    A column that matches the sum of the cells is best. Next come columns with a known name and more than one cell's
    voltage. If there are none, the sum itself is the pack's voltage.
    """
    if cells_v is None:
        return voltages
    connected_v = [cell_v for cell_v in cells_v.T if usual(cell_v) > _LOWEST_CELL_V]
    if not connected_v:
        return voltages
    total_v = np.sum([held_on(cell_v) for cell_v in connected_v], axis=0)
    total_v[np.isnan(connected_v[-1])] = np.nan  # If each cell has its own rows, the last one completes a sample.
    usual_total_v = usual(total_v) or np.inf
    for voltage in voltages:
        if abs(usual(voltage.values) / usual_total_v - 1) < _SUM_TOLERANCE:
            return [voltage]
    named = [voltage for voltage in voltages if not voltage.column.is_loose and usual(voltage.values) > _HIGHEST_CELL_V]
    sum_column = Column(position=-1, name="", quantity="voltage", rank=0, unit="v", battery=None)
    return named or [Reading(total_v, sum_column, cells=len(connected_v))]


def _likeliest_first(voltages: list[Reading], is_radio: bool) -> list[Reading]:
    """Sort voltages by their names, and those with unknown names by their size.

    In a radio's log, each sensor's maker chooses its name. So all but VFAS count as unknown names there.
    """

    def order(voltage: Reading) -> tuple[float, float]:
        name = squeezed(voltage.column.name)
        if voltage.column.is_loose or (is_radio and not name.startswith("vfas")):
            preference = _RXBT_PREFERENCE if name.startswith("rxbt") else 1
            return LOOSE_RANK, -usual(voltage.values) * preference
        return _order_by_name(voltage)

    return sorted(voltages, key=order)


def _pair_by_response(voltages: list[Reading], currents: list[Reading]) -> tuple[Reading, Reading] | None:
    """Return the likeliest pair whose voltage clearly sags under its current.

    Return None if no pair does, or if there is only one pair and so nothing to choose.
    """
    pairs = list(product(voltages, currents))
    if len(pairs) < 2:
        return None
    responses = [response(held_on(voltage.values), held_on(current.values)) for voltage, current in pairs]
    if not max(responses) > _CLEAR_RESPONSE:
        return None
    least_response = _LEAST_SHARE_OF_BEST_RESPONSE * max(responses)
    responsive = [pair for pair, strength in zip(pairs, responses, strict=True) if strength > least_response]
    voltage, current = responsive[0]
    # With two speed controllers, the voltage responds as well to one's current as to the total of both.
    for other_voltage, other_current in responsive:
        is_total = other_voltage is voltage and not _TOTAL_WORDS.isdisjoint(words_of(other_current.column.name))
        if is_total and usual(other_current.values) > _LEAST_TOTAL_RATIO * usual(current.values):
            return voltage, other_current
    return voltage, current


def _varies_like_a_battery(voltage_v: Floats) -> bool:
    """Return whether a voltage is at least one cell's, and varies more than a regulated supply would."""
    powered_v = powered(voltage_v, np.zeros(len(voltage_v)))[0]
    if not len(powered_v):
        return False
    spread_v = np.ptp(np.quantile(powered_v, (0.05, 0.95)))
    return bool(spread_v > _RAIL_VARIATION * usual(powered_v)) and usual(voltage_v) > _LOWEST_CELL_V


def _voltage_without_response(voltages: list[Reading]) -> Reading:
    """Choose among voltages when no current can help. A steady voltage is passed over, unless its name is clear."""
    first, *others = voltages
    if not others:
        return first
    is_only_known_name = not first.column.is_loose and all(other.column.is_loose for other in others)
    if is_only_known_name and usual(first.values) > _HIGHEST_RAIL_V:
        return first
    return next((voltage for voltage in voltages if _varies_like_a_battery(voltage.values)), first)


def _choose_monitor(columns: Columns, number: int, voltages: list[Reading], currents: list[Reading]) -> Monitor:
    """Choose one voltage and one current among the candidates, and warn if the choice was not obvious."""
    ordered_voltages = _likeliest_first(voltages, is_radio=columns.dialect.name == "edgetx")
    current: Reading | None
    if pair := _pair_by_response(ordered_voltages, currents):
        voltage, current = pair
    else:
        voltage = _voltage_without_response(ordered_voltages)
        current = currents[0] if currents else None
    _warn_of_choice(columns, voltage, voltages, "voltage")
    if current:
        _warn_of_choice(columns, current, currents, "current")
    return Monitor(number, voltage, current)


def _warn_of_choice(columns: Columns, chosen: Reading, candidates: list[Reading], quantity: str) -> None:
    """Warn if the chosen column has an unknown name, or if another had at least as good a name."""
    alternatives = tuple(
        other.column.name for other in candidates if other is not chosen and other.column.rank <= chosen.column.rank
    )
    # VESC Tool's names match only loosely, but its dialect confirms them.
    has_unknown_name = chosen.column.is_loose and columns.dialect.name != "vesc"
    if chosen.cells:
        columns.warnings.append(VoltageFromCells(chosen.cells))
    elif alternatives or has_unknown_name:
        columns.warnings.append(ColumnChosen(chosen.column.name, quantity, alternatives))
