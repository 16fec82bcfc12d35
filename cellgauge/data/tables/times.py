"""Seconds from a table's time column, where it holds clock readings or dates."""

import re
import warnings
from typing import Any

import numpy as np

from cellgauge._arrays import Floats
from cellgauge.data.dates import is_day_first, without_month_name
from cellgauge.errors import CellgaugeError

DAY_S = 86400.0
_CLOCK = re.compile(
    r"(?:(?P<d>\d++) ?d(?:ays?)?,? +)?(?:(?P<h>\d++):)?(?P<m>\d++):(?P<s>\d++(?:[.,]\d*+)?)"
    r"\s*(?P<half>[ap])?\.?(?:m\.?)?",
    re.IGNORECASE | re.ASCII,
)


def looks_like_times(column: Any) -> bool:
    return bool(column.dtype == object) and any(":" in word for word in column[:20])


def is_clock(column: Any) -> bool:
    return any(_CLOCK.fullmatch(word.strip()) for word in column[:20])


def has_two_fields(column: Any) -> bool:
    """As `09:00` has, which may be hours and minutes, or minutes and seconds."""
    return all(re.fullmatch(r"\d+:\d\d( ?[ap]m)?|", word.strip().lower()) for word in column[:20])


def clock_seconds(column: Any, last_field_s: float = 1.0) -> Floats:
    """Durations or times of day, carried over midnight. Minutes and seconds are carried over the hour."""
    seconds = np.array([_clock(word, last_field_s) for word in column])
    known = np.flatnonzero(np.isfinite(seconds))
    has_hours = last_field_s > 1 or any(word.count(":") > 1 for word in column[:20])
    turn_s = DAY_S if has_hours else 3600.0
    turns = (np.diff(seconds[known]) < turn_s / 24 - turn_s) & (seconds[known[:-1]] <= turn_s)
    seconds[known[1:]] += turn_s * np.cumsum(turns)
    return seconds


def _clock(word: str, last_field_s: float) -> float:
    if not (found := _CLOCK.fullmatch(word.strip())):
        return np.nan
    days, first, second, third, half = found.groups()
    hours, minutes, seconds = float(first or 0), float(second), float(third.replace(",", "."))
    if last_field_s > 1 and not first:
        hours, minutes, seconds = minutes, seconds, 0.0
    if half:
        hours = hours % 12 + 12 * (half.lower() == "p")
    return float(days or 0) * DAY_S + 3600 * hours + 60 * minutes + seconds


def date_seconds(column: Any, name: str, order: str | None) -> Floats:
    """Seconds since the first date. Day and month order matters only if the log spans midnight."""
    import pandas as pd

    words = pd.Series(column, dtype=object).str.strip().str.replace(r"(:\d\d),(\d)", r"\1.\2", regex=True)
    first = next(filter(None, words), "")
    if without_month_name(first) != first:
        words = words.map(without_month_name)
    order = order or ("dmy" if is_day_first(first) else None)
    year_first = bool(words.str.match(r"\d{4}").any())
    readings = []
    for day_first in [False] if year_first else [order == "dmy"] if order else [False, True]:
        with warnings.catch_warnings(action="ignore"):
            dates = pd.to_datetime(words, dayfirst=day_first, errors="coerce", utc=True)
            if dates.isna().sum() > (words == "").sum():  # spreadsheets drop a fraction that is zero
                dates = pd.to_datetime(words, dayfirst=day_first, errors="coerce", utc=True, format="mixed")
        if dates.notna().any():
            readings.append((dates - dates.dropna().iloc[0]).dt.total_seconds().to_numpy(float, na_value=np.nan))
    if not readings:
        raise CellgaugeError(f"column {name!r} holds neither numbers nor dates, for example {column[0]!r}.")
    if not np.allclose(readings[0], readings[-1], equal_nan=True):
        changed = column[np.argmax(np.abs(np.nan_to_num(readings[0] - readings[-1])) > 1)]
        raise CellgaugeError(f"date {changed!r} may be day or month first. Say which with --date-order dmy or mdy.")
    return np.array(readings[0])
