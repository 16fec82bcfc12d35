"""Numbers from text, with either decimal mark, any thousands separator, and a unit behind them."""

import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache
from typing import Any

import numpy as np

from cellgauge._arrays import Floats
from cellgauge.errors import CellgaugeError

_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", **dict.fromkeys(" \xa0\u202f\u2009'\u2019\"=%")})
_DIGITS = re.compile(r"[-+]?[.,]?[0-9][0-9.,]*+(?:[eE][-+]?[0-9]++)?")
_WITH_UNIT = re.compile(
    r"([-+]?[.,]?[0-9][0-9.,]*+(?:[eE][-+]?[0-9]++)?)([a-zA-Z\xb0\xb5\u03bc\u2103\u2109][a-zA-Z/]{0,7})"
)
_GROUPED = {mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}([{mark}][0-9]{{3}})+") for mark in ".,"}
_BELOW_A_THOUSAND = re.compile(r"[-+]?[1-9][0-9]{0,2}")
_OTHER = {".": ",", ",": "."}
_SAMPLED = 3000


def is_text(column: Any) -> bool:
    return bool(column.dtype == object)


def is_number(word: str) -> bool:
    return bool(_DIGITS.fullmatch(word))


@lru_cache(maxsize=256)  # a column of dates repeats one word
def _split_unit(word: str) -> tuple[str, str]:
    plain = word.translate(_PLAIN)
    found = None if _DIGITS.fullmatch(plain) else _WITH_UNIT.fullmatch(plain)
    return (found[1], found[2]) if found else (plain, "")


def units_in(column: Any) -> Any:
    """What follows the number in each cell, as in `156 mA`."""
    return np.array([_split_unit(word)[1] for word in column], object)


def without_units(column: Any) -> Any:
    return np.array([_split_unit(word)[0] for word in column], object)


def mark_shown_by(word: str) -> str | None:
    """The decimal mark, unless the word reads either way, as 1,234 does."""
    last = max(word.rfind("."), word.rfind(","))
    if last < 0 or not _DIGITS.fullmatch(word):
        return None
    if word.count(word[last]) > 1:
        return _OTHER[word[last]] if _GROUPED[word[last]].fullmatch(word) else None
    return None if _GROUPED[word[last]].fullmatch(word) else word[last]


def _mark_among_whole_numbers(words: list[str]) -> str | None:
    """A column such as 156, 999, 1.000, 1.240 groups its thousands: decimals of a fixed length would stand in all."""
    for mark, grouped in _GROUPED.items():
        found = [word for word in words if grouped.fullmatch(word)]
        if found and any(map(_BELOW_A_THOUSAND.fullmatch, words)):
            if any(word.endswith("0") for word in found):
                return _OTHER[mark]
            raise _doubt(found[0], mark)
    return None


def _doubt(word: str, mark: str) -> CellgaugeError:
    return CellgaugeError(
        f"in {word!r} the {'comma' if mark == ',' else 'dot'} may be a decimal mark or group thousands. "
        f"Give --decimal {mark} for the first, or --decimal {_OTHER[mark]} for the second."
    )


def decimal_mark(columns: Iterable[Any], stated: str | None) -> str:
    """The table's decimal mark, from the values that show it."""
    if stated:
        return stated
    sampled = ([word for word in it[:: 1 + len(it) // _SAMPLED] if ":" not in word] for it in columns if is_text(it))
    texts = [list(without_units(words)) for words in sampled]  # a clock's time is no number
    if shown := [mark for words in texts for mark in map(mark_shown_by, words) if mark]:
        return max(".,", key=shown.count)
    if mark := next(filter(None, map(_mark_among_whole_numbers, texts)), None):
        return mark
    if doubtful := next((word for words in texts for word in words if _GROUPED[","].fullmatch(word)), None):
        raise _doubt(doubtful, ",")
    return "."


def to_numbers(column: Any, mark: str) -> Floats:
    """NaN where a value is not a number."""
    if not is_text(column):
        return np.asarray(column, np.float64)
    if mark == ".":
        try:
            return np.asarray(column.astype(np.float64))
        except ValueError:
            pass
    return np.array([_number(word, mark) if word else np.nan for word in column], np.float64)


def _number(word: str, mark: str) -> float:
    word = unicodedata.normalize("NFKC", word.translate(_PLAIN))
    if word[:1] == "(" and word[-1:] == ")":  # a spreadsheet's accounting style
        word = "-" + word[1:-1]
    elif word[-1:] == "-":
        word = "-" + word[:-1]
    if _OTHER[mark] in word:
        mark = mark_shown_by(word) or mark
    try:
        return float(word.replace(_OTHER[mark], "").replace(mark, "."))
    except ValueError:
        return np.nan
