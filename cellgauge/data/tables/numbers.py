"""Numbers from text, with either decimal mark and any thousands separator."""

import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np

from cellgauge._arrays import Floats
from cellgauge.errors import CellgaugeError

_PLAIN = str.maketrans({"\u2212": "-", "\u2013": "-", **dict.fromkeys(" \xa0\u202f\u2009'\u2019\"=%")})
_DIGITS = re.compile(r"[-+]?[0-9.,]*[0-9][0-9.,]*([eE][-+]?[0-9]+)?")
_GROUPED = {mark: re.compile(rf"[-+]?[1-9][0-9]{{0,2}}([{mark}][0-9]{{3}})+") for mark in ".,"}
_OTHER = {".": ",", ",": "."}
_SAMPLED = 3000


def is_text(column: Any) -> bool:
    return bool(column.dtype == object)


def _mark_shown_by(word: str) -> str | None:
    """The decimal mark, unless the word reads either way, as 1,234 does."""
    last = max(word.rfind("."), word.rfind(","))
    if last < 0 or not _DIGITS.fullmatch(word):
        return None
    if word.count(word[last]) > 1:
        return _OTHER[word[last]] if _GROUPED[word[last]].fullmatch(word) else None
    return None if _GROUPED[word[last]].fullmatch(word) else word[last]


def decimal_mark(columns: Iterable[Any], stated: str | None) -> str:
    """The table's decimal mark, from the values that show it."""
    texts = [column for column in columns if is_text(column)]
    words = [word.translate(_PLAIN) for column in texts for word in column[:: 1 + len(column) // _SAMPLED]]
    shown = [mark for mark in map(_mark_shown_by, words) if mark]
    if stated or shown:
        return stated or max(".,", key=shown.count)
    if doubtful := next((word for word in words if _GROUPED[","].fullmatch(word)), None):
        raise CellgaugeError(
            f"in {doubtful!r} the comma may be a decimal mark or group thousands. Say which with --decimal."
        )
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
    return np.array([_number(word, mark) for word in column], np.float64)


def _number(word: str, mark: str) -> float:
    word = unicodedata.normalize("NFKC", word.translate(_PLAIN))
    if word[:1] == "(" and word[-1:] == ")":  # a spreadsheet's accounting style
        word = "-" + word[1:-1]
    elif word[-1:] == "-":
        word = "-" + word[:-1]
    if _OTHER[mark] in word:
        mark = _mark_shown_by(word) or mark
    try:
        return float(word.replace(_OTHER[mark], "").replace(mark, "."))
    except ValueError:
        return np.nan
