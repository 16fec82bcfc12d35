"""What known programs mean by their tables, beyond what the headers say."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from cellgauge.data.log import CHANGES
from cellgauge.data.serials import serial_of
from cellgauge.data.tables.headers import UNITS, readings, squeezed
from cellgauge.data.tables.table import Table


@dataclass(frozen=True)
class Dialect:
    name: str
    marks: frozenset[str]  # squeezed column names that identify it
    positive: str | None = "discharge"
    units: dict[str, str] = field(default_factory=dict)  # for columns that state none
    misleading: frozenset[str] = frozenset()  # squeezed names of columns that are not what they seem


def _dialect(name: str, marks: str, positive: str | None = "discharge", misleading: str = "", **units: str) -> Dialect:
    return Dialect(name, frozenset(marks.split()), positive, units, frozenset(misleading.split()))


_BLACKBOX = {"time": "us", "voltage": "cv", "current": "ca", "speed": "cms"}
_DIALECTS = (
    _dialect("plain", "times voltagev currenta"),
    _dialect("px4-csv", "timestamp voltagev currenta dischargedmah", time="us", percent="fraction"),
    # Rotorflight's fourth channel is the collective pitch.
    _dialect("blackbox-csv", "loopiteration rccommand4", misleading="rccommand3", throttle="permille", **_BLACKBOX),
    _dialect("blackbox-csv", "loopiteration", **_BLACKBOX),
    # A speed controller's own temperature, its motor's revolutions, and a pulse in milliseconds.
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
    _dialect("ros", "voltage current powersupplystatus", "charge", percent="fraction"),
    _dialect("vesc", "mstoday inputvoltage", voltage="v", current="a", percent="fraction"),
    _dialect("ardupilot-csv", "timeus volt curr", discharged="mah"),
)
_CELL_KEYS = ("battery cells number", "cells")
_SERIAL_KEYS = ("battery serial number", "battery serial", "battery sn")
_CAPACITY_KEYS_AH = {"full charge volume (mah)": 1e-3, "nominal capacity": 1.0}
_SAMPLING = re.compile(
    r"(?:sampl(?:e|ing)|log(?:ging)?|record(?:ing)?)[ _-]?(?P<what>time|interval|period|rate|frequency)"
    r" ?(?:[(\[](?P<named>\w{1,12})[)\]])?[\s:=,;\"]{1,9}(?P<value>\d{1,9}(?:[.,]\d{1,9})?)"
    r"(?![:\d/-]|[.,]\d) ?(?P<unit>[a-z]*)",
    re.IGNORECASE | re.ASCII,
)
_HERTZ = {"hz": 1.0, "khz": 1e3, "sps": 1.0}


def dialect_of(table: Table) -> Dialect:
    names = {squeezed(name) for name in table.names} | {stem for name in table.names for stem, _ in readings(name)}
    if table.logs_changes:
        return Dialect(CHANGES, frozenset(), None)
    general = Dialect("table" if table.kind == "text" else table.kind, frozenset(), None)
    return next((dialect for dialect in _DIALECTS if dialect.marks <= names), general)


def stated_step_s(lines: Iterable[str]) -> float | None:
    """The time between rows, as the last comment or title that tells it does."""
    step_s = None
    for found in filter(None, (_SAMPLING.search(line[:200]) for line in lines)):
        value, is_rate = float(found["value"].replace(",", ".")), found["what"].lower() in ("rate", "frequency")
        unit = (found["unit"] or found["named"] or ("hz" if is_rate else "s")).lower()
        if value and unit in _HERTZ:
            step_s = 1 / (value * _HERTZ[unit])
        elif value and unit in UNITS["time"]:
            step_s = value * UNITS["time"][unit]
    return step_s


def serial_in_preamble(table: Table) -> str | None:
    return next(filter(None, (serial_of(table.preamble.get(key, "")) for key in _SERIAL_KEYS)), None)


def pack_in_preamble(table: Table) -> tuple[int | None, float | None]:
    """The cell count and capacity that the lines above the header state."""

    def number(key: str) -> float:
        word = table.preamble.get(key, "").replace(",", ".", 1)
        return float(word) if word.isascii() and word.replace(".", "", 1).isdigit() and len(word) < 12 else 0.0

    cells = int(max(map(number, _CELL_KEYS)))
    return cells or None, max(number(key) * scale for key, scale in _CAPACITY_KEYS_AH.items()) or None
