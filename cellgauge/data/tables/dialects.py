"""What known programs mean by their tables, beyond what the names of the columns say.

A dialect is one program's conventions, such as the sign of its current. This module also reads what programs write in
the preamble, which is the lines above the header.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from cellgauge.data.log import CHANGES
from cellgauge.data.serials import serial_of
from cellgauge.data.tables.headers import squeezed, stems_and_units
from cellgauge.data.tables.table import Table
from cellgauge.data.tables.units import UNITS


@dataclass(frozen=True)
class Dialect:
    """The conventions of one program's tables.

    Attributes
    ----------
    name : str
        The name that becomes the log's `format`.
    signature : frozenset of str
        A table is in this dialect if it has all of these columns. The names are squeezed.
    positive : str or None
        What a positive current means: "discharge", "charge", or None if that is not known.
    units : dict of str to str
        The unit of each quantity, for columns that do not state one.
    misleading : frozenset of str
        The squeezed names of columns that are ignored, because they are not what they seem.
    """

    name: str
    signature: frozenset[str]
    positive: str | None = "discharge"
    units: dict[str, str] = field(default_factory=dict)
    misleading: frozenset[str] = frozenset()


def _dialect(name: str, signature: str, positive: str = "discharge", misleading: str = "", **units: str) -> Dialect:
    """Make a dialect from lists of names that are separated by spaces."""
    return Dialect(name, frozenset(signature.split()), positive, units, frozenset(misleading.split()))


_BLACKBOX_UNITS = {"time": "us", "voltage": "cv", "current": "ca", "speed": "cms"}
# The first dialect that fits a table is taken.
_DIALECTS = (
    _dialect("plain", "times voltagev currenta"),
    _dialect("px4-csv", "timestamp voltagev currenta dischargedmah", time="us", percent="fraction"),
    # Rotorflight's fourth channel is the collective pitch, and its fifth is the throttle.
    _dialect(
        "blackbox-csv", "loopiteration rccommand4", misleading="rccommand3", throttle="permille", **_BLACKBOX_UNITS
    ),
    _dialect("blackbox-csv", "loopiteration", **_BLACKBOX_UNITS),
    # Castle logs the speed controller's own temperature, the motor's revolutions, and a pulse in milliseconds.
    _dialect("castle", "throttle powerout ripple", misleading="temperature speed throttle"),
    _dialect("airdata", "timemillisecond datetimeutc"),
    _dialect("dronedeploy", "elapsedtimesec aircraftbatterycurrentma", "charge", cell="mv"),
    _dialect("edgetx", "date time txbat", throttle="stick"),
    _dialect("edgetx", "date time rssi", throttle="stick"),
    _dialect("digatron", "progtime procedure", "charge"),
    _dialect("arbin", "datapoint testtime", "charge"),
    _dialect("arbin", "stepindex cycleindex testtime", "charge"),
    _dialect("battery-data-format", "testtimesecond voltagevolt currentampere", "charge"),
    _dialect("battery-data-format", "testtimes voltagev currenta", "charge"),
    _dialect("neware", "datapoint totaltime", "charge"),
    _dialect("novonix", "dateandtime runtime potential", "charge"),
    _dialect("maccor", "rec dpttime", "charge"),
    _dialect("maccor", "rec cyc testtime", "charge"),
    _dialect("biologic", "ewe time", "charge"),
    _dialect("icharger", "chargerstate chargercycle", "charge"),
    _dialect("ros", "voltage current powersupplystatus", "charge", percent="fraction"),
    _dialect("vesc", "mstoday inputvoltage", voltage="v", current="a", percent="fraction"),
    _dialect("ardupilot-csv", "timeus volt curr", discharged="mah"),
)

_CELL_COUNT_KEYS = ("battery cells number", "cells")
_SERIAL_KEYS = ("battery serial number", "battery serial", "battery sn")
_CAPACITY_KEYS = {"full charge volume (mah)": 1e-3, "nominal capacity": 1.0}  # The values are factors to ampere-hours.
_LONGEST_NUMBER = 11  # This limit is in characters.
_LONGEST_COMMENT = 200  # This limit is in characters.
# This matches comments such as "Sample Time: 0.5", "sampling rate = 2 Hz" and "Sample interval (ms),500".
_SAMPLING_COMMENT = re.compile(
    r"(?:sampl(?:e|ing)|log(?:ging)?|record(?:ing)?)[ _-]?(?P<what>time|interval|period|rate|frequency)"
    r" ?(?:[(\[](?P<named>\w{1,12})[)\]])?[\s:=,;\"]{1,9}(?P<value>\d{1,9}(?:[.,]\d{1,9})?)"
    r"(?![:\d/-]|[.,]\d) ?(?P<unit>[a-z]*)",
    re.IGNORECASE | re.ASCII,
)
_RATE_UNITS_HZ = {"hz": 1.0, "khz": 1e3, "sps": 1.0}


def dialect_of(table: Table) -> Dialect:
    """Return the dialect that a table's columns show. An unknown program gets one that assumes nothing."""
    if table.logs_changes:
        return Dialect(CHANGES, frozenset(), positive=None)
    names = {squeezed(name) for name in table.names}
    names |= {stem for name in table.names for stem, _ in stems_and_units(name)}
    for dialect in _DIALECTS:
        if dialect.signature <= names:
            return dialect
    return Dialect("table" if table.kind == "text" else table.kind, frozenset(), positive=None)


def stated_step_s(lines: Iterable[str]) -> float | None:
    """Return the time between rows, from the last of `lines` that states it or the rate. Return None if none does."""
    step_s = None
    for line in lines:
        found = _SAMPLING_COMMENT.search(line[:_LONGEST_COMMENT])
        if not found:
            continue
        value = float(found["value"].replace(",", "."))
        default_unit = "hz" if found["what"].lower() in ("rate", "frequency") else "s"
        unit = (found["unit"] or found["named"] or default_unit).lower()
        if value and unit in _RATE_UNITS_HZ:
            step_s = 1 / (value * _RATE_UNITS_HZ[unit])
        elif value and unit in UNITS["time"]:
            step_s = value * UNITS["time"][unit]
    return step_s


def serial_in_preamble(table: Table) -> str | None:
    """Return the pack's serial number, if the lines above the header state it."""
    serials = (serial_of(table.preamble.get(key, "")) for key in _SERIAL_KEYS)
    return next(filter(None, serials), None)


def cells_in_preamble(table: Table) -> int | None:
    """Return the pack's number of cells, if the lines above the header state it."""
    return int(max(_number_in_preamble(table, key) for key in _CELL_COUNT_KEYS)) or None


def capacity_in_preamble_ah(table: Table) -> float | None:
    """Return the pack's capacity, if the lines above the header state it."""
    return max(_number_in_preamble(table, key) * factor for key, factor in _CAPACITY_KEYS.items()) or None


def _number_in_preamble(table: Table, key: str) -> float:
    """Return the value of a key, or 0 if it is missing or is not a plain number."""
    text = table.preamble.get(key, "").replace(",", ".", 1)
    is_plain_number = text.isascii() and text.replace(".", "", 1).isdigit() and len(text) <= _LONGEST_NUMBER
    return float(text) if is_plain_number else 0.0
