"""What known programs mean by their tables, beyond what the headers say."""

from dataclasses import dataclass, field

from cellgauge.data.serials import serial_of
from cellgauge.data.tables.headers import readings, squeezed
from cellgauge.data.tables.table import Table


@dataclass(frozen=True)
class Dialect:
    name: str
    marks: frozenset[str]  # squeezed column names that identify it
    positive: str | None = "discharge"
    units: dict[str, str] = field(default_factory=dict)  # for columns that state none


def _dialect(name: str, marks: str, positive: str | None = "discharge", **units: str) -> Dialect:
    return Dialect(name, frozenset(marks.split()), positive, units)


_DIALECTS = (
    _dialect("plain", "times voltagev currenta"),
    _dialect("px4-csv", "timestamp voltagev currenta dischargedmah", time="us", percent="fraction"),
    _dialect("blackbox-csv", "loopiteration", time="us", voltage="cv", current="ca", speed="cms"),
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
    _dialect("biologic", "ewe time", "charge"),
    _dialect("ros", "voltage current powersupplystatus", "charge", percent="fraction"),
    _dialect("vesc", "mstoday inputvoltage", voltage="v", current="a", percent="fraction"),
    _dialect("ardupilot-csv", "timeus volt curr", discharged="mah"),
)
_CELL_KEYS = ("battery cells number", "cells")
_SERIAL_KEYS = ("battery serial number", "battery serial", "battery sn")
_CAPACITY_KEYS_AH = {"full charge volume (mah)": 1e-3, "nominal capacity": 1.0}


def dialect_of(table: Table) -> Dialect:
    names = {squeezed(name) for name in table.names} | {stem for name in table.names for stem, _ in readings(name)}
    general = Dialect("table" if table.kind == "text" else table.kind, frozenset(), None)
    return next((dialect for dialect in _DIALECTS if dialect.marks <= names), general)


def serial_in_preamble(table: Table) -> str | None:
    return next(filter(None, (serial_of(table.preamble.get(key, "")) for key in _SERIAL_KEYS)), None)


def pack_in_preamble(table: Table) -> tuple[int | None, float | None]:
    """The cell count and capacity that the lines above the header state."""

    def number(key: str) -> float:
        word = table.preamble.get(key, "").replace(",", ".", 1)
        return float(word) if word.isascii() and word.replace(".", "", 1).isdigit() and len(word) < 12 else 0.0

    cells = int(max(map(number, _CELL_KEYS)))
    return cells or None, max(number(key) * scale for key, scale in _CAPACITY_KEYS_AH.items()) or None
