"""Converters from a word of the command line to a checked value, for argparse's `type=`."""

import argparse
import math
import re
from collections.abc import Callable
from datetime import date


def _checked_number(description: str, is_valid: Callable[[float], bool], kind: type = float) -> Callable[[str], float]:
    """Return a converter to finite numbers that pass `is_valid`. Its error says that a word is not `description`."""

    def convert(word: str) -> float:
        try:
            value: float = kind(word)
            if math.isfinite(value) and is_valid(value):
                return value
        except (ValueError, OverflowError):
            pass
        raise argparse.ArgumentTypeError(f"{word!r} is not {description}")

    return convert


def _checked_fraction(least: float, most: float) -> Callable[[str], float]:
    """Return a converter to fractions in a range. If a word looks like a percentage, the error gives its fraction."""
    convert = _checked_number(f"a fraction from {least:g} to {most:g}", lambda value: least <= value <= most)

    def convert_with_hint(word: str) -> float:
        try:
            return convert(word)
        except argparse.ArgumentTypeError as error:
            percent = re.fullmatch(r"([0-9]{1,3}(?:\.[0-9]+)?) ?%?", word)
            if not percent:
                raise
            meant = float(percent[1]) / 100
            if not least <= meant <= most:
                raise
            raise argparse.ArgumentTypeError(f"{error}. For {percent[1]} per cent, give {meant:g}") from None

    return convert_with_hint


positive = _checked_number("a positive number", lambda value: value > 0)
number = _checked_number("a number", lambda value: True)
fraction = _checked_fraction(0, 1)
health = _checked_fraction(0.1, 2)
count = _checked_number("a whole number from 1", lambda value: value >= 1, int)
whole = _checked_number("a whole number from 0", lambda value: value >= 0, int)
# In MAVLink, component 0 addresses everyone, and component 1 is the autopilot.
component = _checked_number("a MAVLink component from 2 to 255", lambda value: 2 <= value <= 255, int)


def capacity_ah(word: str) -> float:
    """Convert a capacity to Ah. It may carry a unit, as on a pack's label: 5.2, 5.2Ah or 5200mAh."""
    with_unit = re.fullmatch(r"(.+?) ?(m?)ah", word, re.IGNORECASE)
    if not with_unit:
        return positive(word)
    amount, milli = with_unit.groups()
    return positive(amount) / (1000 if milli else 1)


def cells(word: str) -> float:
    """Convert a count of cells in series. It may be written as on a pack's label, such as 4S."""
    return count(word[:-1] if re.fullmatch(r"[0-9]+[sS]", word) else word)


def day(word: str) -> date:
    """Convert a date in ISO 8601, such as 2024-11-22."""
    try:
        return date.fromisoformat(word)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{word!r} is not a date such as 2024-11-22") from None


def positives(word: str) -> tuple[float, ...]:
    """Convert positive numbers that are separated by commas."""
    return tuple(map(positive, word.split(",")))


frequencies = positives


def estimator(word: str) -> str:
    """Put the name of one of cellgauge's own choices in lower case. A class's name or JSON is left as it is."""
    return word.lower() if word.lower() in ("auto", "poly", "anfis") else word


def names(word: str) -> tuple[str, ...]:
    """Split names that are separated by commas, and drop empty ones."""
    return tuple(filter(None, word.split(",")))


def pair(word: str) -> tuple[str, str]:
    """Split QUANTITY=VALUE, and put the quantity in lower case."""
    quantity, equals, value = word.partition("=")
    if not (equals and value):
        raise argparse.ArgumentTypeError(f"{word!r} is not QUANTITY=VALUE")
    return quantity.lower(), value


def factor_pair(word: str) -> tuple[str, float]:
    """Split QUANTITY=FACTOR, where the factor is a positive number."""
    quantity, value = pair(word)
    return quantity, positive(value)
