"""Turn the tables in a file into raw logs, which are in the right units but have not been cleaned."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from cellgauge._arrays import Floats, Mask
from cellgauge.data.log import CHANGES, Log
from cellgauge.data.monitors import join_monitors
from cellgauge.data.options import ReadOptions
from cellgauge.data.response import has_readings, usual, with_sign_restored
from cellgauge.data.serials import rows_by_serial
from cellgauge.data.streams import held_on
from cellgauge.data.tables.changes import with_values_held
from cellgauge.data.tables.clock import Clock, read_clock, start_date
from cellgauge.data.tables.columns import Columns
from cellgauge.data.tables.dialects import capacity_in_preamble_ah, cells_in_preamble, serial_in_preamble
from cellgauge.data.tables.direction import signed_by_hints
from cellgauge.data.tables.headers import log_header_score, squeezed
from cellgauge.data.tables.long import widened
from cellgauge.data.tables.opening import open_table
from cellgauge.data.tables.packs import Monitor, Reading, monitors_in
from cellgauge.data.tables.sparse import with_full_rows
from cellgauge.data.tables.steps import with_step_edges
from cellgauge.data.tables.table import MOST_TABLES, Table
from cellgauge.data.tables.unit_checks import AlternativeUnit, with_checked_units
from cellgauge.errors import CellgaugeError
from cellgauge.findings.base import WarningText
from cellgauge.findings.tables import ColumnSignRestored, CurrentFromPower, ReadAsMillivolts, TableLeftOut

_MOST_BATTERIES = 16  # A column of instances with more values than this numbers something else.
_LARGEST_CURRENT_WITHOUT_UNIT_A = 500  # A larger usual current is probably in milliamperes.
_UNKNOWN_VOLTAGE_V = 65.535  # MAVLink sends this for an unknown voltage, and MAVROS passes it on.
_UNKNOWN_VOLTAGE_TOLERANCE_V = 1e-4
_LOWEST_PACK_V = 0.5


def read(path: Path, head: bytes, options: ReadOptions) -> list[Log]:
    """Return a raw log for each battery in each table of a plain file that starts with `head`.

    A table that cannot be read is left out with a warning, as long as another table gives a log.
    """
    stated_names = {squeezed(name) for name in options.columns.values()}

    def header_score(names: Sequence[str]) -> int:
        return log_header_score(names) + len(stated_names.intersection(map(squeezed, names)))

    first_table = open_table(path, head, header_score, options)
    table = first_table
    logs = []
    left_out = []
    for number in range(1, MOST_TABLES + 1):
        try:
            logs += _named_after_table(_logs_in(widened(table), options, first_table), number)
        except CellgaugeError as error:
            if number == 1 and not table.following:
                raise
            left_out.append(TableLeftOut(number, str(error)))
        if not table.following:
            break
        table = table.following[0]
    else:
        raise CellgaugeError(f"the header changes more often than the limit of {MOST_TABLES} times.")
    if not logs:
        raise CellgaugeError(str(left_out[0]))
    return [log.warned(*left_out) for log in logs]


def logs_of_table(table: Table, options: ReadOptions) -> list[Log]:
    """Return a raw log for each battery in a single table."""
    return _logs_in(widened(table), options, table)


def _named_after_table(logs: list[Log], table_number: int) -> list[Log]:
    """Name the logs of a later table like "table2", or like "table2_battery1" if it has several."""
    if table_number == 1:
        return logs
    name = f"table{table_number}"
    return [replace(log, name=f"{name}_{log.name}" if len(logs) > 1 else name) for log in logs]


def _logs_in(table: Table, options: ReadOptions, first_table: Table) -> list[Log]:
    """Return the logs in one table. The preamble of the file's first table describes the pack for all of them."""
    columns = Columns(table, options)
    clock = read_clock(columns)
    monitors = monitors_in(columns)
    monitor_logs = [_monitor_log(columns, clock, monitor, has_others=len(monitors) > 1) for monitor in monitors]
    stretches = _split_by_pack(columns, monitor_logs, serial_in_preamble(first_table))
    if len(stretches) == len(stretches[0]) == 1 and len(stretches[0][0]) == columns.rows:
        stretches = [[with_step_edges(columns, stretches[0][0])]]
    alternative_units = _alternative_units(columns, clock, monitors[0])
    counters = columns.of("discharged")
    trusts_counter = bool(counters and columns.stated_unit(counters[0]))
    # A column can be read several times, and gives the same warning each time.
    warnings = tuple(map(WarningText, dict.fromkeys((*columns.warnings, *clock.warnings))))

    def completed(log: Log) -> Log:
        if log.format == CHANGES:
            log = with_values_held(log)
        return replace(
            with_full_rows(log),
            cells=log.cells or cells_in_preamble(first_table),
            capacity_ah=log.capacity_ah or capacity_in_preamble_ah(first_table),
            warnings=warnings,
        )

    packs = []
    for stretch in stretches:
        packs += join_monitors([completed(log) for log in stretch], options.monitors)
    return [
        with_checked_units(log, alternative_units, options.capacity_ah or log.capacity_ah, trusts_counter)
        for log in packs
    ]


def _split_by_pack(columns: Columns, logs: list[Log], preamble_serial: str | None) -> list[list[Log]]:
    """Split the monitors' logs by the columns that say which battery a row belongs to, and add serial numbers.

    Each inner list holds the monitors that ran at the same time. A column of instances gives one list, with a log for
    each instance. A serial number that changes marks a swap of packs, and gives a list for each pack.
    """
    serial_cells = {column.battery or 1: columns.raw(column) for column in reversed(columns.of("serial"))}

    def first_serial(battery: int, rows: slice | Mask = slice(None)) -> str | None:
        if battery not in serial_cells:
            return None
        serial, _ = rows_by_serial(serial_cells[battery][rows])[0]
        return serial

    if instance_rows := _rows_by_instance(columns):
        batteries = [
            replace(logs[0].part(rows), name=f"battery{battery}", serial=first_serial(1, rows))
            for battery, rows in enumerate(instance_rows, 1)
        ]
        return [batteries]
    if len(logs) == 1 and serial_cells:
        packs = rows_by_serial(serial_cells[min(serial_cells)])
        return [[replace(logs[0].part(rows), serial=serial or preamble_serial)] for serial, rows in packs]
    serials = [first_serial(battery) for battery in range(1, len(logs) + 1)]
    serials[0] = serials[0] or preamble_serial
    return [[replace(log, serial=serial or None) for log, serial in zip(logs, serials, strict=True)]]


def _rows_by_instance(columns: Columns) -> list[Mask]:
    """Return the rows of each battery, if several take turns in the table. Otherwise return an empty list."""
    if not columns.of("instance"):
        return []
    instance = columns.numbers(columns.of("instance")[0])
    numbers = np.unique(instance[np.isfinite(instance)])
    return [instance == number for number in numbers] if 1 < len(numbers) <= _MOST_BATTERIES else []


def _alternative_units(columns: Columns, clock: Clock, monitor: Monitor) -> list[AlternativeUnit]:
    """Return the other units that the time and the current could be in."""
    alternatives = [AlternativeUnit("time", clock.name, unit, read_as="s") for unit in clock.other_units]
    current = monitor.current
    if current and current.column.quantity == "current" and "current" not in columns.options.units:
        if columns.is_unit_guessed(current.column):
            alternatives.append(AlternativeUnit("current", current.column.name, "mA", read_as="A"))
        elif current.column.unit == "ma" and usual(current.values) < 1:
            # Its dots may group thousands, so that "12.500" means 12.5 A.
            alternatives.append(AlternativeUnit("current", current.column.name, "A", read_as="mA"))
    return alternatives


def _voltage_v(columns: Columns, voltage: Reading | None) -> Floats:
    """Return a monitor's voltage, with NaN where it is unknown."""
    if not voltage:
        return np.full(columns.rows, np.nan)
    is_named_millivolts = voltage.column.unit == "mv" and "voltage" not in columns.options.units
    if is_named_millivolts and 0 < usual(voltage.values) < _LOWEST_PACK_V:
        raise CellgaugeError(
            f"column {voltage.column.name!r} is about {1000 * usual(voltage.values):g} mV. If its dots group "
            "thousands, give --decimal ,. If it is in volts, give --unit voltage=V."
        )
    if columns.dialect.name == "ros":
        is_unknown = np.abs(voltage.values - _UNKNOWN_VOLTAGE_V) < _UNKNOWN_VOLTAGE_TOLERANCE_V
        return np.where(is_unknown, np.nan, voltage.values)
    return voltage.values


def _is_guessed_as_millivolts(columns: Columns, voltage: Reading) -> bool:
    """Return whether a voltage has no stated unit, and was scaled down from the numbers in its cells."""
    if not columns.is_unit_guessed(voltage.column):
        return False
    return usual(columns.numbers(voltage.column)) > 100 * usual(voltage.values)


def _current_a(columns: Columns, current: Reading | None, voltage_v: Floats, has_raw_millivolts: bool) -> Floats:
    """Return a monitor's current, positive on discharge. It is all NaN if the table has none.

    A logger that writes millivolts without saying so may well write milliamperes too. So with `has_raw_millivolts`, the
    current's unit must be stated.
    """
    if not current:
        columns.warn_of_missing_current()
        return np.full(columns.rows, np.nan)
    current_a = current.values
    column = current.column
    if column.quantity == "current" and (signed_a := with_sign_restored(voltage_v, current_a)) is not None:
        columns.warnings.append(ColumnSignRestored(column.name))
        current_a = signed_a
    if columns.is_unit_guessed(column):
        size = usual(current_a)
        if size and (has_raw_millivolts or size > _LARGEST_CURRENT_WITHOUT_UNIT_A):
            raise CellgaugeError(
                f"column {column.name!r} names no unit, and is about {size:g}. Give it, as in --unit current=mA."
            )
    if column.quantity == "power":
        columns.warnings.append(CurrentFromPower())
        power_w = current_a
        current_a = power_w / held_on(np.where(voltage_v > 0, voltage_v, np.nan))
    positive = columns.options.positive or columns.dialect.positive
    return -current_a if positive == "charge" and not current.is_signed else current_a


def _speed_mps(columns: Columns) -> Floats | None:
    """Return the speed from its own column, or else from the two horizontal components of the velocity."""
    components_mps = [columns.values(column) for column in columns.of("velocity")[:2]]
    speed_mps = columns.first_filled("speed")
    if speed_mps is None and len(components_mps) == 2:
        return np.asarray(np.hypot(*components_mps))
    return speed_mps


def _discharged_ah(columns: Columns, battery: int | None) -> Floats | None:
    """Return the logger's own count of the charge drawn. A cycler counts the charge that it puts in instead."""
    discharged_ah = columns.first_filled("discharged", battery)
    net_charged_ah = columns.first_filled("net_charged", battery)
    if discharged_ah is None and net_charged_ah is not None:
        return -net_charged_ah
    return discharged_ah


def _monitor_log(columns: Columns, clock: Clock, monitor: Monitor, has_others: bool) -> Log:
    """Return one monitor's log, with a sample for every row of the table.

    If the table `has_others`, the monitor gets only those further columns that carry its battery's number.
    """
    battery = monitor.number if has_others else None
    voltage_v = _voltage_v(columns, monitor.voltage)
    has_raw_millivolts = False
    if monitor.voltage and _is_guessed_as_millivolts(columns, monitor.voltage):
        has_raw_millivolts = True
        columns.warnings.append(ReadAsMillivolts(monitor.voltage.column.name))
    current_a = _current_a(columns, monitor.current, voltage_v, has_raw_millivolts)
    if monitor.current and not (monitor.current.is_signed or has_others or columns.options.positive):
        current_a = signed_by_hints(columns, clock.time_s, voltage_v, current_a)
    discharged_ah = _discharged_ah(columns, battery)
    rated_ah = columns.first_filled("rating", battery)
    date = start_date(columns, clock.time_s)
    # The cleaning trusts the sign of the current in the format "cycler", and doubts it in a general table.
    is_unknown_cycler = monitor.current and monitor.current.is_signed and columns.dialect.positive is None
    return Log(
        time_s=clock.time_s,
        voltage_v=voltage_v,
        current_a=current_a,
        temperature_c=columns.first_filled("temperature", battery),
        speed_mps=_speed_mps(columns),
        discharged_ah=discharged_ah,
        autopilot_soc=columns.first_filled("percent", battery),
        cell_voltages_v=monitor.cells_v,
        name=f"battery{monitor.number}",
        format="cycler" if is_unknown_cycler else columns.dialect.name,
        cells=monitor.voltage.cells if monitor.voltage else None,
        capacity_ah=None if rated_ah is None else usual(rated_ah) or None,
        recorded_s=date.recorded_s,
        written_date=date.written,
        throttle=None if has_readings(current_a) else columns.first_filled("throttle"),
        current_missing=None if monitor.current else np.ones(columns.rows),
    )
