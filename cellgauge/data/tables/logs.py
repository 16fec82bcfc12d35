"""A table's columns as raw logs, in SI units."""

import re
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import numpy as np

from cellgauge._arrays import Floats
from cellgauge.data.dates import unix_date_s, written_date_s
from cellgauge.data.log import Log
from cellgauge.data.options import ReadOptions
from cellgauge.data.tables import times
from cellgauge.data.tables.dialects import dialect_of, pack_in_preamble
from cellgauge.data.tables.headers import UNITS, Column, log_header_score, recognise, squeezed, unit_in
from cellgauge.data.tables.numbers import decimal_mark, is_text, to_numbers
from cellgauge.data.tables.opening import open_table
from cellgauge.data.tables.table import Table
from cellgauge.errors import CellgaugeError

_REQUIRED = ("time", "voltage", "current")
_UNITS_LIKE = {"velocity": "speed", "net_charged": "discharged"}
_HIGHEST_PACK_V = 1500.0
_MOST_BATTERIES = 16
_ANALOG_INPUT = re.compile(r"A[1-4](\(V\))?")  # a radio's, which measures a voltage
_IDLE_THROTTLE = {"us": 1000, "stick": -1024}


def read(path: Path, head: bytes, options: ReadOptions) -> list[Log]:
    chosen = {squeezed(name) for name in options.columns.values()}
    table = open_table(
        path, head, lambda names: log_header_score(names) + len(chosen & set(map(squeezed, names))), options
    )
    return _Reader(table, options).logs()


def _choose_columns(table: Table, options: ReadOptions) -> dict[str, list[tuple[int, Column]]]:
    """For each quantity, its columns with the likeliest first."""
    listed = ", ".join(name for name in table.names[:12] if name) + ", ..." * (len(table.names) > 12)
    found: dict[str, list[tuple[int, Column]]] = defaultdict(list)
    is_radio = dialect_of(table).name == "edgetx"
    for index, name in enumerate(table.names):
        if (column := recognise(name)) and not (is_radio and _ANALOG_INPUT.fullmatch(name)):
            found[column.quantity].append((index, column))
    for quantity, wanted in options.columns.items():
        matches = [k for k, name in enumerate(table.names) if name == wanted] or [
            k
            for k, name in enumerate(table.names)
            if squeezed(wanted) in (squeezed(name), squeezed(name.split(" [")[0]))
        ]
        if not matches:
            raise CellgaugeError(f"no column {wanted!r} among {listed}.")
        found[quantity] = [(matches[0], Column(quantity, 0, unit_in(table.names[matches[0]], quantity), 1))]
    found["time"] = found["time"] or [
        (index, column._replace(quantity="time")) for index, column in found.pop("date", [])
    ]
    for quantity in _REQUIRED:
        if not found[quantity] and not (quantity == "time" and options.rate_hz):
            absence = f"no {quantity} column among {listed}. Name it with --column {quantity}=NAME"
            if quantity != "current":
                raise CellgaugeError(f"{absence}.")
            found["current"] = [it for it in found["power"] if it[1].unit in UNITS["power"]]
            table.warnings.append(
                "the current was derived from the power" if found["current"] else f"{absence}, if there is one"
            )
    found.pop("power", None)
    return {name: sorted(columns, key=lambda it: (it[1].rank, it[1].unit is None)) for name, columns in found.items()}


def _throttle_unit(values: Floats) -> str:
    """By its range: a radio's stick, a servo pulse, or a share."""
    least, most = values.min(initial=np.inf), values.max(initial=0)
    if least < -200 or least > 800:
        return "stick" if least < 0 else "us"
    return "fraction" if most <= 1.25 else "%" if most <= 125 else "permille"


class _Reader:
    def __init__(self, table: Table, options: ReadOptions) -> None:
        self._table, self._options, self._dialect = table, options, dialect_of(table)
        self._columns = defaultdict(list, _choose_columns(table, options))
        self._columns["time"] = self._columns["time"][:1]
        if self._dialect.positive != "charge" and table.kind != "matlab":
            self._columns["net_charged"] = []
        wanted = sorted({index for columns in self._columns.values() for index, _ in columns})
        self._values = table.load(wanted, [index for index, _ in self._columns["date"]])
        if not len(self._values[wanted[0]]):
            raise CellgaugeError("the table has a header and no rows.")
        self._mark = decimal_mark(self._values.values(), options.decimal)
        self._told = table.warnings
        self._has_thousandths = False

    def logs(self) -> list[Log]:
        time_s = self._time_s()
        cells, capacity_ah = pack_in_preamble(self._table)
        with_voltage, with_current = ({it.battery for _, it in self._columns[name]} for name in ("voltage", "current"))
        batteries: list[int | None] = [*sorted(with_voltage & with_current)]
        logs: list[Log] = []
        for battery in batteries or [None]:
            log = self._battery(time_s, battery, is_first=not logs)
            logs.append(replace(log, cells=cells, capacity_ah=capacity_ah, warnings=tuple(dict.fromkeys(self._told))))
        if self._columns["instance"]:
            instance = to_numbers(self._values[self._columns["instance"][0][0]], self._mark)
            if 1 < len(numbers := np.unique(instance[np.isfinite(instance)])) <= _MOST_BATTERIES:
                return [replace(logs[0].select(instance == n), name=f"battery{k}") for k, n in enumerate(numbers, 1)]
        return logs

    def _battery(self, time_s: Floats, battery: int | None, is_first: bool) -> Log:
        voltage_v, current_a = self._channel("voltage", battery), self._channel("current", battery)
        assert voltage_v is not None
        if current_a is None:
            current_a = np.full(len(time_s), np.nan)
        elif self._columns["current"][0][1].quantity == "power":
            current_a = current_a / np.where(voltage_v > 0, voltage_v, np.nan)
        blank = np.isnan(time_s) & np.isnan(voltage_v) & np.isnan(current_a)
        discharged_ah, net_charged_ah = self._channel("discharged", battery), self._channel("net_charged", battery)
        cells_v = [self._convert(*entry) for entry in self._columns["cell"]] if is_first else []
        log = Log(
            time_s=time_s,
            voltage_v=voltage_v,
            current_a=-current_a if (self._options.positive or self._dialect.positive) == "charge" else current_a,
            temperature_c=self._channel("temperature", battery),
            speed_mps=self._speed_mps(),
            discharged_ah=-net_charged_ah if discharged_ah is None and net_charged_ah is not None else discharged_ah,
            autopilot_soc=self._channel("percent", battery),
            cell_voltages_v=np.column_stack(cells_v) if cells_v else None,
            name=f"battery{battery or 1}",
            format=self._dialect.name,
            recorded_s=self._recorded_s(time_s),
            throttle=None if (np.abs(current_a) > 0).any() else self._channel("throttle", None),
        )
        log = log if self._columns["current"] else log.without_current()
        return log.select(~blank) if blank.any() else log

    def _time_s(self) -> Floats:
        if self._options.rate_hz:
            return np.arange(len(next(iter(self._values.values())))) / self._options.rate_hz
        index, column = self._columns["time"][0]
        values, name = self._values[index], self._table.names[index]
        if times.looks_like_times(values):
            seconds = times.clock_seconds(values)
            if seconds is None:
                return times.date_seconds(values, name, self._options.date_order)
            return self._with_dates(seconds)
        numbers = self._numbers(index, "time")
        unit = self._unit(column)
        return numbers * (
            self._factor(index, "time", unit) if unit else times.unnamed_unit_s(numbers, name, self._told)
        )

    def _recorded_s(self, time_s: Floats) -> float | None:
        first = int(np.argmax(np.isfinite(time_s)))
        stamps = (self._values[index][first] for name in ("date", "time") for index, _ in self._columns[name][:1])
        written = " ".join(stamp for stamp in stamps if isinstance(stamp, str))
        return unix_date_s(time_s[first]) or written_date_s(written, self._options.date_order)

    def _with_dates(self, seconds: Floats) -> Floats:
        """Times of day, moved on by the days that a separate date column counts."""
        for index, _ in self._columns["date"][:1]:
            dates = self._values[index]
            # One midnight is already carried over, whichever way the date is spelled.
            if len(set(dates) - {""}) > 1 + (np.nanmax(seconds) >= times.DAY_S):
                days_s = times.date_seconds(dates, self._table.names[index], self._options.date_order)
                return seconds % times.DAY_S + days_s
        return seconds

    def _speed_mps(self) -> Floats | None:
        parts = [self._convert(*entry) for entry in self._columns["velocity"][:2]]
        speed_mps = self._channel("speed", None)
        return np.hypot(*parts) if speed_mps is None and len(parts) == 2 else speed_mps

    def _channel(self, quantity: str, battery: int | None) -> Floats | None:
        """The likeliest column that holds anything."""
        entries = [entry for entry in self._columns[quantity] if battery in (None, entry[1].battery)]
        converted = None
        for index, column in entries:
            converted = self._convert(index, column)
            if (np.abs(converted) > 0).any():
                twins = [k for k, other in entries if other == column and k != index]
                if twins and quantity in _REQUIRED:
                    self._told.append(f"several columns could be the {quantity}; read {self._table.names[index]!r}")
                break
        return converted

    def _unit(self, column: Column) -> str | None:
        stated = self._options.units.get(column.quantity)
        return squeezed(stated) if stated else column.unit or self._dialect.units.get(column.quantity)

    def _factor(self, index: int, quantity: str, unit: str) -> float:
        known = UNITS[_UNITS_LIKE.get(quantity, quantity)]
        if unit not in known:
            problem = f"unknown unit {unit!r} of column {self._table.names[index]!r}"
            if quantity in _REQUIRED or quantity in self._options.units:
                raise CellgaugeError(f"{problem}. Give one of {', '.join(known)} with --unit {quantity}=UNIT.")
            self._told.append(f"{problem}; ignored")
        return known.get(unit, np.nan)

    def _numbers(self, index: int, quantity: str) -> Floats:
        values = self._values[index]
        numbers = to_numbers(values, self._mark)
        if quantity in _REQUIRED and is_text(values):
            unread = np.flatnonzero(np.isnan(numbers) & (values != ""))
            if len(unread) > len(values) / 2:
                raise CellgaugeError(f"column {self._table.names[index]!r} holds text such as {values[unread[0]]!r}.")
        return numbers

    def _convert(self, index: int, column: Column) -> Floats:
        quantity, numbers = column.quantity, self._numbers(index, column.quantity)
        unit = self._unit(column) or self._likely_unit(index, quantity, numbers)
        factor = self._factor(index, quantity, unit)
        if quantity == "temperature" and unit in ("f", "degf", "fahrenheit"):
            return (numbers - 32) / 1.8
        if quantity == "temperature" and unit in ("k", "kelvin"):
            return numbers - 273.15
        if quantity == "throttle":
            return (numbers - _IDLE_THROTTLE.get(unit, 0)) * factor
        return numbers if factor == 1 else numbers * factor

    def _likely_unit(self, index: int, quantity: str, numbers: Floats) -> str:
        sizes = np.abs(numbers[np.isfinite(numbers) & (numbers != 0)])
        usual, name = float(np.median(sizes)) if len(sizes) else 0.0, self._table.names[index]
        if quantity == "voltage" and usual > _HIGHEST_PACK_V:
            self._told.append(f"column {name!r} names no unit; read as millivolts")
            self._has_thousandths = True
        if quantity == "current" and (self._has_thousandths or usual > 500):
            raise CellgaugeError(
                f"column {name!r} names no unit, and is about {usual:g}. Give it, as in --unit current=mA."
            )
        if quantity == "throttle":
            return _throttle_unit(numbers[np.isfinite(numbers)])
        return {
            "voltage": "mv" if usual > _HIGHEST_PACK_V else "v",
            "cell": "mv" if usual > 100 else "v",
            "current": "a",
            "temperature": "k" if usual > 200 else "c",
            "percent": "%" if usual > 1 else "fraction",
            "discharged": "ah",
            "net_charged": "ah",
        }.get(quantity, "mps")
