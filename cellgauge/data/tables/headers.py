"""What a column's name says: its quantity, its unit and its battery."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

# Factors to SI, or to ampere-hours. Temperature scales have offsets, and are converted apart.
UNITS: dict[str, dict[str, float]] = {
    "time": {
        **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
        **dict.fromkeys(("ms", "msec", "millis", "millisecond", "milliseconds"), 1e-3),
        **dict.fromkeys(("us", "usec", "micros", "microsecond", "microseconds"), 1e-6),
        **dict.fromkeys(("min", "minute", "minutes"), 60.0),
        **dict.fromkeys(("h", "hr", "hour", "hours"), 3600.0),
        "ns": 1e-9,
        "day": 86400.0,
        "days": 86400.0,
    },
    "voltage": {"v": 1.0, "volt": 1.0, "volts": 1.0, "dv": 0.1, "cv": 0.01, "mv": 1e-3, "millivolts": 1e-3, "uv": 1e-6},
    "current": {
        **dict.fromkeys(("a", "amp", "amps", "ampere", "amperes"), 1.0),
        "da": 0.1,
        "ca": 0.01,
        "ma": 1e-3,
        "milliamps": 1e-3,
        "ua": 1e-6,
    },
    "temperature": dict.fromkeys(("c", "degc", "celsius", "f", "degf", "fahrenheit", "k", "kelvin"), 1.0),
    "speed": {
        "mps": 1.0,
        "ms": 1.0,
        "cms": 0.01,
        "fts": 0.3048,
        "mph": 0.44704,
        **dict.fromkeys(("kmh", "kph"), 1 / 3.6),
        **dict.fromkeys(("kt", "kts", "knots"), 1852 / 3600),
    },
    "discharged": {"ah": 1.0, "mah": 1e-3, "amperehour": 1.0},
    "percent": {"%": 0.01, "pct": 0.01, "fraction": 1.0},
    "throttle": {"%": 0.01, "pct": 0.01, "fraction": 1.0, "us": 1e-3, "stick": 1 / 2048, "permille": 1e-3},
    "power": {"w": 1.0, "watt": 1.0, "watts": 1.0, "kw": 1e3},
}
UNITS["cell"] = UNITS["voltage"]

_PACK = r"(?:aircraft|main|flight)?(?:battery|batt|bat|pack|total|terminal)?(?P<pack>[0-9])?"
_END = r"(?:measured|latest|battery|batt|bat|pack)?(?P<last>[0-9])?"
# For each quantity the earlier pattern wins: a radio's VFAS is the pack, and RxBt may be its own supply.
_PATTERNS = {
    "time": (
        r"time|testtime|totaltime|progtime|elapsed(?:time)?|(?:flight|fly|run|rel|relative|boot)time|timeboot|zeit|temps|tiempo",
        r"t|seconds|millis|offsettime|timestamp|unixtime|epoch",
        r"datetime|dpttime|utc",
    ),
    "date": (r"date|datum",),
    "voltage": (
        _PACK + r"(?:voltage|volts?|vfas|vbatt?|vpack|spannung|tension)" + _END,
        _PACK + r"(?:v|u|ewe|ecell|cellvoltage|voltagefiltered)" + _END,
        r"rxbt",
    ),
    "current": (
        _PACK + r"(?:current|curr|amperage|amps|ibatt?|ipack|strom|courant)" + _END,
        _PACK + r"(?:i|a|cur|cellcurrent|currentfiltered)" + _END,
    ),
    "temperature": (
        _PACK + r"(?:cell|surface|aux)?(?:temperature|temperatur|temp)(?:measured|t?1)?",
        r"t1|tbatt?",
    ),
    "speed": (r"(?:aircraft|ground|gps|horizontal)?speed|gspd",),
    "velocity": (r"(?:velocity|vel)[xy]",),
    "discharged": (_PACK + r"(?:discharged|consumed|used|capa|currtot|energycumulative)",),
    "net_charged": (r"ah|ahaccu|netcapacity|capacity",),
    "percent": (
        r"(?:aircraft)?(?:battery|batt|bat)(?:percent|percentage|power|level|remaining)?|autopilotsoc|rempct|remaining|fuel",
    ),
    "cell": (r"(?:aircraft)?(?:battery)?(?:voltagecellv?|vcell|cellvoltage|cell)[0-9]{1,2}(?:voltage)?",),
    "throttle": (r"(?:rc)?(?:throttle|thr|tho|throut|gas)(?:percent|position)?|rccommand3",),
    "power": (r"power|watts?|leistung",),
    "instance": (r"inst|instance|batteryid|batteryinstance",),
}
_UNITS_OF = UNITS | {"velocity": UNITS["speed"], "net_charged": UNITS["discharged"]}
_COMPILED = [(quantity, rank, re.compile(p)) for quantity, ps in _PATTERNS.items() for rank, p in enumerate(ps)]
_BRACKETED = re.compile(r"(.*?)\s*(?:[(\[]([^()\[\]]*[^()\[\]0-9][^()\[\]]*)[)\]]|/\s*(\S+))")


class Column(NamedTuple):
    quantity: str
    rank: int
    unit: str | None
    battery: int


def squeezed(name: str) -> str:
    """Lower-case letters, digits and the per cent sign."""
    plain = unicodedata.normalize("NFKD", name).lower().replace("\u03bc", "u").replace("\u03c9", "ohm")
    return re.sub(r"[^a-z0-9%]", "", plain)


def readings(name: str) -> list[tuple[str, str | None]]:
    """The ways to take a column's name as a name and a unit."""
    name = unicodedata.normalize("NFKC", name[:120]).strip().lstrip("#~")
    if (found := _BRACKETED.fullmatch(name)) and squeezed(name) != "datetime":
        return [(squeezed(found[1]).rstrip("%"), squeezed(found[2] or found[3]) or None)]
    words = re.split(r"[\s_.-]+|(?<=[a-z]{2})(?=[A-Z]+[a-z]?$)", name)
    splits = [(squeezed("".join(words[:-n])), squeezed("".join(words[-n:]))) for n in (1, 2) if len(words) > n]
    whole = squeezed(name)
    return [*splits, (whole, None), *((whole[:-2], unit) for unit in ("us", "ms") if whole == f"time{unit}")]


@lru_cache(maxsize=4096)
def recognise(name: str) -> Column | None:
    ways = readings(name)
    for stem, unit in ways:
        for quantity, rank, pattern in _COMPILED:
            # A bracketed unit that we do not know must raise an error later, not hide the column.
            fits = unit is None or unit in _UNITS_OF.get(quantity, ()) or (len(ways) == 1 and len(stem) > 3)
            if fits and (found := pattern.fullmatch(stem)):
                number = found.groupdict().get("pack") or found.groupdict().get("last")
                return Column(quantity, rank, unit, int(number or 1))
    return None


def unit_in(name: str, quantity: str) -> str | None:
    """The unit of `quantity` that a user-chosen column's name states."""
    return next((unit for _, unit in readings(name) if unit in _UNITS_OF[quantity]), None)


def log_header_score(names: Sequence[str]) -> int:
    return len({column.quantity for name in names if (column := recognise(name))} & {"time", "voltage", "current"})
