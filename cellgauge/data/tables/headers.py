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
        **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
        **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
        **dict.fromkeys(("ns", "nsec", "nanoseconds"), 1e-9),
        **dict.fromkeys(("d", "day", "days"), 86400.0),
    },
    "voltage": {"v": 1.0, "volt": 1.0, "volts": 1.0, "dv": 0.1, "cv": 0.01, "uv": 1e-6}
    | dict.fromkeys(("mv", "mvolts", "millivolts"), 1e-3),
    "current": {
        **dict.fromkeys(("a", "amp", "amps", "ampere", "amperes"), 1.0),
        "da": 0.1,
        "ca": 0.01,
        **dict.fromkeys(("ma", "mamps", "milliamps"), 1e-3),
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
    "power": {"w": 1.0, "watt": 1.0, "watts": 1.0, "kw": 1e3, "mw": 1e-3},
}
UNITS["cell"] = UNITS["voltage"]
_NAMED_BY_UNIT = {"mstoday": "ms", "mamps": "ma", "milliamps": "ma", "mvolts": "mv", "millivolts": "mv"}

_PACK = r"(?:aircraft|main|flight)?(?:battery|batt|bat|pack|total|terminal)?(?P<pack>[0-9])?"
_END = r"(?:measured|latest|battery|batt|bat|pack)?(?P<last>[0-9]{1,2})?"
# For each quantity the earlier pattern wins: a radio's VFAS is the pack, and RxBt may be its own supply.
_PATTERNS = {
    "time": (
        r"time|test|testtime|totaltime|cumulativetime|progtime|elapsed(?:time)?|(?:flight|fly|run|rel|relative|boot)time|timeboot|zeit|temps|tiempo",
        r"t|seconds|minutes|hours|millis|micros|ms|mstoday|offsettime|timestamp|unixtime|epoch|uptime|headerstamp",
        r"datetime|dateandtime|dpttime|utc|last(?:changed|updated)",
    ),
    "date": (r"date|datum",),
    "voltage": (
        _PACK
        + r"(?:voltage|volts?|m(?:illi)?volts|vfas|v(?:batt?|pack|tot|total|sum)|spannung|tension|potential)"
        + _END,
        _PACK + r"(?:v|u|ewe|ecell|cellvoltage|voltagefiltered)" + _END,
        r"rxbt",
    ),
    "current": (
        _PACK + r"(?:current|curr|amperage|(?:m|milli)?amps|ibatt?|ipack|strom|courant)" + _END,
        _PACK + r"(?:i|a|cur|cellcurrent|currentfiltered)" + _END,
    ),
    "temperature": (
        _PACK + r"(?:cell|surface|aux|bms)?(?:temperature|temperatur|temp)(?:measured|t?1)?",
        r"t1|tbatt?",
    ),
    "speed": (r"(?:aircraft|ground|gps|horizontal)?speed|gspd|speedmeterspersec",),
    "velocity": (r"(?:velocity|vel)[xy]",),
    "discharged": (_PACK + r"(?:discharged|consumed|used|capa|currtot|energycumulative)",),
    "rating": (_PACK + r"(?:full(?:charge)?|design(?:ed)?|rated|nominal)capacity",),
    "net_charged": (r"ah|ahaccu|netcapacity|capacity",),
    "percent": (
        r"(?:aircraft)?(?:battery|batt|bat)(?:percent|percentage|power|(?:charge)?level|remaining)?|autopilotsoc|rempct|remaining|fuel|percentage",
    ),
    "cell": (
        r"(?:aircraft)?(?:battery)?(?:voltagecellv?|vcell|cellvoltages?|cellv|cells?|zelle)[0-9]{1,2}(?:voltage|v)?",
    ),
    "throttle": (r"(?:rc)?(?:throttle|thr|tho|throut|gas)(?:percent|position)?|rccommand[34]",),
    "power": (r"power|watts?|leistung",),
    "instance": (r"inst|instance|batteryid|batteryinstance",),
    "serial": (
        r"(?:[a-z]{0,8})(?:battery|batt|bat|pack)(?:serial(?:number|num|no|nr)?|sn)(?P<last>[0-9])?|packid",
        r"serial(?:number|num|no|nr)?|seriennummer",
    ),
    "direction": (r"state|md|mode|status|step(?:type|name)",),
    "charging": (r"(?:charge|charging|chg)current",),
    "discharging": (r"(?:discharge|discharging|dchg|dsg)current",),
}
UNITS_OF = UNITS | {"velocity": UNITS["speed"], "serial": {}}
UNITS_OF |= dict.fromkeys(("net_charged", "rating"), UNITS["discharged"])
UNITS_OF |= dict.fromkeys(("charging", "discharging"), UNITS["current"])
REQUIRED = ("time", "voltage", "current")
LOOSE_RANK = 9
_KIN = {"cell": "voltage", "discharging": "current"}
_WORDS = {
    "voltage": r"voltage|volts?|vbatt?|vin|vbus|\w*spannung|tensione?|tensao|voltaje|spanning",
    "current": r"current|curr|amps|\w*strom|courant|corriente|corrente|stroom",
    "temperature": r"temp|\w*temperatur[ea]?",
    "time": r"time|timestamp|stamp|\w*zeit|tempo|tijd",
}
_OF_THE_PACK = re.compile(
    "battery|batt?|akku|batteri[ea]|bateria|pack|cell|lipo|bms|main|total|in|input|bus|dc|load|ina|sensor|value|data|"
    "measured|raw|status|state|aux|surface|setup"
)
_NOT_THE_PACKS = re.compile(
    "[tr]x(?:batt?)?|receiver|empf|sender|remote|rc|bec|servo|srv|motor|phase|axis|shunt|adc|vcc|rail|mcu|cpu|board|"
    "logic|usb|gimbal|camera|gps|gnss|imu|charger|solar|pv|(?:min|max)(?:imum)?|lowest|highest|peak|set|setpoint|"
    "target|limit|ref|nominal|design|cutoff|threshold|warning|ocv|resting|delta|diff|deviation|drop|step|cycle|"
    "remaining|left|loop|interval|exposure|is"
)
_COMPILED = [(quantity, rank, re.compile(p)) for quantity, ps in _PATTERNS.items() for rank, p in enumerate(ps)]
_BRACKETED = re.compile(r"(.*?)\s*(?:[(\[]([^()\[\]]*[^()\[\]0-9][^()\[\]]*)[)\]]|/\s*(\S+))")


class Column(NamedTuple):
    quantity: str
    rank: int
    unit: str | None
    battery: int | None = None  # the number in its name


@lru_cache(maxsize=4096)
def squeezed(name: str) -> str:
    """Lower-case letters, digits and the per cent sign."""
    plain = unicodedata.normalize("NFKD", name).lower().replace("\u03bc", "u").replace("\u03c9", "ohm")
    return re.sub(r"[^a-z0-9%]", "", plain)


@lru_cache(maxsize=4096)
def readings(name: str) -> Sequence[tuple[str, str | None]]:
    """The ways to take a column's name as a name and a unit."""
    name = unicodedata.normalize("NFKC", name[:120]).strip().lstrip("#~%").removeprefix("field.")
    name = re.sub(r"([(\[][^()\[\]]*[)\]])_([0-9]+)$", r"\2\1", name)  # Arbin numbers a sensor after its unit
    if (found := _BRACKETED.fullmatch(name)) and squeezed(name) != "datetime":
        return [(squeezed(found[1]).rstrip("%"), squeezed(found[2] or found[3]) or None)]
    words = re.split(r"[\s_.-]+|(?<=[a-z]{2})(?=[A-Z]+[a-z]?$)", name)
    splits = [(squeezed("".join(words[:-n])), squeezed("".join(words[-n:]))) for n in (1, 2) if len(words) > n]
    whole = squeezed(name)
    return [*splits, (whole, None), *((whole[:-2], unit) for unit in ("us", "ms") if whole == f"time{unit}")]


def _by_pattern(name: str) -> Column | None:
    ways = readings(name)
    for stem, unit in ways:
        for quantity, rank, pattern in _COMPILED:
            # A bracketed unit that we do not know must raise an error later, not hide the column.
            fits = unit is None or unit in UNITS_OF.get(quantity, ()) or (len(ways) == 1 and len(stem) > 3)
            if fits and (found := pattern.fullmatch(stem)) and (stem != "test" or unit in UNITS["time"]):
                number = found.groupdict().get("pack") or found.groupdict().get("last")
                unit = unit or (stem if quantity == "time" and stem in UNITS["time"] else _NAMED_BY_UNIT.get(stem))
                return Column(quantity, rank, unit, int(number) if number else None)
    return None


def words_of(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[Rr]x|[Tt]x)(?=[A-Z])", " ", unicodedata.normalize("NFKD", name[:120]))
    return re.findall(r"[a-z]+", re.sub("[\u0300-\u036f]", "", spaced).lower())


def _by_words(name: str) -> Column | None:
    """A name that no pattern knows, such as `ESC Spannung(V)`, by one of its words or by its unit."""
    words, ways = words_of(name), readings(name)
    if words == ["n", "a"] or any(map(_NOT_THE_PACKS.fullmatch, words)):
        return None
    for quantity, pattern in _WORDS.items():
        unit, others = unit_in(name, quantity), [word for word in words if not re.fullmatch(pattern, word)]
        is_named = len(others) < len(words)
        has_other_unit = len(ways) == 1 and ways[0][1] and not unit
        # "Current" is also an adjective, and most temperatures are not a pack's.
        is_clear = quantity in ("time", "voltage") or all(map(_OF_THE_PACK.fullmatch, set(others) - {unit or "in"}))
        is_stated = unit and quantity != "temperature" and (is_named or len(ways) == 1 or unit in ("mv", "ma"))
        if is_stated or (is_named and is_clear and not has_other_unit):
            return Column(quantity, LOOSE_RANK, unit)
    return None


@lru_cache(maxsize=4096)
def recognise(name: str) -> Column | None:
    return _by_pattern(name) or _by_words(name)


def unit_in(name: str, quantity: str) -> str | None:
    """The unit of `quantity` that a column's name states."""
    return next((unit for _, unit in readings(name) if unit in UNITS_OF[quantity]), None)


def log_header_score(names: Sequence[str]) -> int:
    """Names that are known count for more than those that only look right, as a title's words may."""
    found = {(_KIN.get(it.quantity, it.quantity), it.rank < LOOSE_RANK) for it in map(recognise, names) if it}
    known, seen = ({name for name, is_known in found if is_known or loose} & set(REQUIRED) for loose in (False, True))
    return len(seen) if len(seen) > 1 else len(known)
