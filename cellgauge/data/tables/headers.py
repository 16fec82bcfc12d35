"""Work out what a column's name says: its quantity, its unit and its battery.

A name is first matched against patterns of known names. If none fits, a single word or the unit may still suggest a
quantity. That is called a loose match, and the column's values then have to confirm it.
"""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from cellgauge.data.tables.units import UNITS

REQUIRED = ("time", "voltage", "current")
LOOSE_RANK = 9  # This is the rank of a loose match. Every known name has a lower, and so better, rank.

_LONGEST_NAME = 120  # This limit is in characters.
_LONGEST_ABBREVIATION = 3  # A stem as short as "t" or "cur" is believed only with a unit that suits it, or with none.
_UNIT_IN_STEM = {"mstoday": "ms", "mamps": "ma", "milliamps": "ma", "mvolts": "mv", "millivolts": "mv"}
_STANDS_IN_FOR = {"cell": "voltage", "discharging": "current"}

# A battery's number can come before the quantity, as in "bat2_voltage", or after it, as in "voltage_2".
_PREFIX = r"(?:aircraft|main|flight)?(?:battery|batt|bat|pack|total|terminal)?(?P<pack>[0-9])?"
_SUFFIX = r"(?:measured|latest|now|battery|batt|bat|pack)?(?P<last>[0-9]{1,2})?"
# A pattern's position within its quantity is its rank, and the lowest rank wins. For example, a radio's VFAS is always
# the pack's voltage, but its RxBt may be the receiver's own supply.
_NAME_PATTERNS = {
    "time": (
        r"time|test|testtime|totaltime|cumulativetime|progtime|elapsed(?:time)?|(?:flight|fly|run|rel|relative|boot)time|timeboot|zeit|temps|tiempo",
        r"t|seconds|minutes|hours|millis|micros|ms|mstoday|offsettime|timestamp|unixtime|epoch|uptime|headerstamp",
        r"datetime|dateandtime|dpttime|utc|last(?:changed|updated)",
    ),
    "date": (r"date|datum",),
    "voltage": (
        _PREFIX
        + r"(?:voltage|volts?|m(?:illi)?volts|vfas|v(?:batt?|pack|tot|total|sum)|spannung|tension|potential)"
        + _SUFFIX,
        _PREFIX + r"(?:v|u|ewe|ecell|cellvoltage|voltagefiltered)" + _SUFFIX,
        r"rxbt",
    ),
    "current": (
        _PREFIX + r"(?:current|curr|amperage|(?:m|milli)?amps|ibatt?|ipack|strom|courant)" + _SUFFIX,
        _PREFIX + r"(?:i|a|cur|cellcurrent|currentfiltered)" + _SUFFIX,
    ),
    "temperature": (
        _PREFIX + r"(?:cell|surface|aux|bms)?(?:temperature|temperatur|temp)(?:measured|t?1)?",
        r"t1|tbatt?",
    ),
    "speed": (r"(?:aircraft|ground|gps|horizontal)?speed|gspd|speedmeterspersec",),
    # These are the two horizontal components of the speed.
    "velocity": (r"(?:velocity|vel)[xy]",),
    "discharged": (_PREFIX + r"(?:discharged|consumed|used|capa|currtot|energycumulative)",),
    # This is the capacity that a smart battery states.
    "rating": (_PREFIX + r"(?:full(?:charge)?|design(?:ed)?|rated|nominal)capacity",),
    # A cycler's counter of charge rises while the cell is charged.
    "net_charged": (r"ah|ahaccu|netcapacity|capacity",),
    # This is the autopilot's own estimate of the SoC.
    "percent": (
        r"(?:aircraft)?(?:battery|batt|bat)(?:percent|percentage|power|(?:charge)?level|remaining)?|autopilotsoc|rempct|remaining|fuel|percentage",
    ),
    # This is the voltage of one cell.
    "cell": (
        r"(?:aircraft)?(?:battery)?(?:voltagecellv?|vcell|cellvoltages?|cellv|cells?|zelle)[0-9]{1,2}(?:voltage|v)?",
    ),
    "throttle": (r"(?:rc)?(?:throttle|thr|tho|throut|gas)(?:percent|position)?|rccommand[34]",),
    "power": (r"power|watts?|leistung",),
    # This numbers the battery that a row belongs to.
    "instance": (r"inst|instance|batteryid|batteryinstance",),
    "serial": (
        r"(?:[a-z]{0,8})(?:battery|batt|bat|pack)(?:serial(?:number|num|no|nr)?|sn)(?P<last>[0-9])?|packid",
        r"serial(?:number|num|no|nr)?|seriennummer",
    ),
    # This is a cycler's word for whether it is charging or discharging.
    "direction": (r"(?:powersupply|battery|batt|bat|charge)?(?:state|status)|md|mode|step(?:type|name)",),
    "charging": (r"(?:charge|charging|chg)current",),
    "discharging": (r"(?:discharge|discharging|dchg|dsg)current",),
}
_RANKED_PATTERNS = [
    (quantity, rank, re.compile(pattern))
    for quantity, patterns in _NAME_PATTERNS.items()
    for rank, pattern in enumerate(patterns)
]

# One of these words makes a loose match.
_QUANTITY_WORDS = {
    "voltage": r"voltage|volts?|vbatt?|vin|vbus|\w*spannung|tensione?|tensao|voltaje|spanning",
    "current": r"current|curr|amps|\w*strom|courant|corriente|corrente|stroom",
    "temperature": r"temp|\w*temperatur[ea]?",
    "time": r"time|timestamp|stamp|\w*zeit|tempo|tijd",
}
# These words may stand beside it in the name of the pack's current or temperature.
_PACK_WORD = re.compile(
    "battery|batt?|akku|batteri[ea]|bateria|pack|cell|lipo|bms|main|total|in|input|bus|dc|load|ina|sensor|value|data|"
    "measured|raw|status|state|aux|surface|setup"
)
# These words show that a column belongs to another device, or holds a limit or a statistic.
_EXCLUDING_WORD = re.compile(
    "[tr]x(?:batt?)?|receiver|empf|sender|remote|rc|bec|servo|srv|motor|phase|axis|shunt|adc|vcc|rail|mcu|cpu|board|"
    "logic|usb|gimbal|camera|gps|gnss|imu|charger|solar|pv|(?:min|max)(?:imum)?|lowest|highest|peak|set|setpoint|"
    "target|limit|ref|nominal|design|cutoff|threshold|warning|ocv|resting|delta|diff|deviation|drop|step|cycle|"
    "remaining|left|loop|interval|exposure|is"
)
# This matches "name (unit)", "name [unit]" and "name / unit". A bare number in brackets is an index, and not a unit.
_NAME_AND_UNIT = re.compile(r"(.*?)\s*(?:[(\[]([^()\[\]]*[^()\[\]0-9][^()\[\]]*)[)\]]|/\s*(\S+))")


class Meaning(NamedTuple):
    """What a column's name says about its values."""

    quantity: str
    rank: int  # Among the columns of one quantity, the lowest rank is the likeliest to be the pack's.
    unit: str | None
    battery: int | None = None  # This is the number in the name, if it has one.


@lru_cache(maxsize=4096)
def squeezed(name: str) -> str:
    """Reduce a name to lower-case ASCII letters, digits and per cent signs, so that its spellings compare equal.

    Accents are dropped, the micro sign becomes "u", and the omega becomes "ohm".
    """
    plain = unicodedata.normalize("NFKD", name).lower().replace("\u03bc", "u").replace("\u03c9", "ohm")
    return re.sub(r"[^a-z0-9%]", "", plain)


@lru_cache(maxsize=4096)
def stems_and_units(name: str) -> Sequence[tuple[str, str | None]]:
    """Return each way to split a column's name into a stem and a unit, both squeezed.

    A unit in brackets or after a slash leaves only one way: "Voltage (mV)" is ("voltage", "mv"). Otherwise the last one
    or two words may be a unit: "voltage_mv" is either ("voltage", "mv") or ("voltagemv", None).
    """
    name = unicodedata.normalize("NFKC", name[:_LONGEST_NAME]).strip().lstrip("#~%")
    name = name.removeprefix("field.")  # ROS starts every name with this.
    name = re.sub(r"([(\[][^()\[\]]*[)\]])_([0-9]+)$", r"\2\1", name)  # Arbin numbers a sensor after its unit.
    whole = squeezed(name)
    found = _NAME_AND_UNIT.fullmatch(name)
    if found and whole != "datetime":  # The slash in "Date/Time" does not start a unit.
        return [(squeezed(found[1]).rstrip("%"), squeezed(found[2] or found[3]) or None)]
    words = re.split(r"[\s_.-]+|(?<=[a-z]{2})(?=[A-Z]+[a-z]?$)", name)
    splits: list[tuple[str, str | None]] = [
        (squeezed("".join(words[:-unit_words])), squeezed("".join(words[-unit_words:])))
        for unit_words in (1, 2)
        if len(words) > unit_words
    ]
    splits.append((whole, None))
    if whole in ("timeus", "timems"):
        splits.append(("time", whole.removeprefix("time")))
    return splits


def words_of(name: str) -> list[str]:
    """Split a name into lower-case words without accents. A capital in the middle of a name starts a word."""
    decomposed = unicodedata.normalize("NFKD", name[:_LONGEST_NAME])
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[Rr]x|[Tt]x)(?=[A-Z])", " ", decomposed)
    return re.findall(r"[a-z]+", re.sub("[\u0300-\u036f]", "", spaced).lower())


def unit_in(name: str, quantity: str) -> str | None:
    """Return the unit of `quantity` that a column's name states, or None if it states none."""
    return next((unit for _, unit in stems_and_units(name) if unit in UNITS[quantity]), None)


@lru_cache(maxsize=4096)
def recognise(name: str) -> Meaning | None:
    """Return what a column's name says, or None if a log has no use for the column."""
    return _match_known_name(name) or _match_loosely(name)


def _match_known_name(name: str) -> Meaning | None:
    splits = stems_and_units(name)
    for stem, unit in splits:
        if stem == "test" and unit not in UNITS["time"]:
            continue  # Maccor's "Test (Sec)" is a time, but a column that is just called "test" is not.
        # An unknown unit in brackets must lead to an error later, and must not hide the column.
        accepts_any_unit = len(splits) == 1 and len(stem) > _LONGEST_ABBREVIATION
        for quantity, rank, pattern in _RANKED_PATTERNS:
            unit_fits = unit is None or accepts_any_unit or unit in UNITS.get(quantity, ())
            if unit_fits and (found := pattern.fullmatch(stem)):
                battery = found.groupdict().get("pack") or found.groupdict().get("last")
                return Meaning(quantity, rank, unit or _unit_in_stem(stem, quantity), int(battery) if battery else None)
    return None


def _unit_in_stem(stem: str, quantity: str) -> str | None:
    """Return the unit of a column that is named after its unit, such as "millis" or "mAmps"."""
    if quantity == "time" and stem in UNITS["time"]:
        return stem
    return _UNIT_IN_STEM.get(stem)


def _match_loosely(name: str) -> Meaning | None:
    """Recognise a name that no pattern knows, such as "ESC Spannung(V)", by one of its words or by its unit."""
    words = words_of(name)
    if words == ["n", "a"] or any(map(_EXCLUDING_WORD.fullmatch, words)):  # "N/A" is not in amperes.
        return None
    splits = stems_and_units(name)
    is_unit_set_apart = len(splits) == 1
    for quantity, pattern in _QUANTITY_WORDS.items():
        unit = unit_in(name, quantity)
        other_words = [word for word in words if not re.fullmatch(pattern, word)]
        names_quantity = len(other_words) < len(words)
        # "Current" is also an adjective, and most temperatures are not a pack's. So their other words must fit too.
        other_words_fit = quantity in ("time", "voltage") or all(
            _PACK_WORD.fullmatch(word) for word in other_words if word != unit
        )
        has_foreign_unit = is_unit_set_apart and splits[0][1] and not unit
        matches_by_word = names_quantity and other_words_fit and not has_foreign_unit
        is_unit_clear = names_quantity or is_unit_set_apart or unit in ("mv", "ma")
        matches_by_unit = unit and is_unit_clear and quantity != "temperature"
        if matches_by_word or matches_by_unit:
            return Meaning(quantity, LOOSE_RANK, unit)
    return None


def log_header_score(names: Sequence[str]) -> int:
    """Count how many of time, voltage and current a row names.

    One loose match alone does not count, because a word of a title can make one.
    """
    matched = set()
    known = set()
    for meaning in filter(None, map(recognise, names)):
        quantity = _STANDS_IN_FOR.get(meaning.quantity, meaning.quantity)
        if quantity in REQUIRED:
            matched.add(quantity)
            if meaning.rank < LOOSE_RANK:
                known.add(quantity)
    return len(matched) if len(matched) > 1 else len(known)
