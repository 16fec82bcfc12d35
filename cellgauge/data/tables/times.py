"""Seconds from a table's time column: numbers, clock readings, or dates with times."""

import re
import warnings
from typing import Any

import numpy as np

from cellgauge._arrays import Floats
from cellgauge.data.dates import unix_date_s
from cellgauge.errors import CellgaugeError

DAY_S = 86400.0
_CLOCK = re.compile(
    r"(?:(?P<d>\d+) ?d(?:ays?)?,? +)?(?:(?P<h>\d+):)?(?P<m>\d+):(?P<s>\d+(?:[.,]\d*)?)\s*(?P<half>[ap])?\.?(?:m\.?)?",
    re.IGNORECASE | re.ASCII,
)
_SLOWEST_UNNAMED_STEP = 10


def looks_like_times(column: Any) -> bool:
    return bool(column.dtype == object) and any(":" in word for word in column[:20])


def clock_seconds(column: Any) -> Floats | None:
    """Durations or times of day, carried over midnight; None if the column holds something else."""
    if not any(_CLOCK.fullmatch(word.strip()) for word in column[:20]):
        return None
    seconds = np.array([_clock(word) for word in column])
    known = np.flatnonzero(np.isfinite(seconds))
    midnights = (np.diff(seconds[known]) < 3600 - DAY_S) & (seconds[known[:-1]] <= DAY_S)
    seconds[known[1:]] += DAY_S * np.cumsum(midnights)
    return seconds


def _clock(word: str) -> float:
    if not (found := _CLOCK.fullmatch(word.strip())):
        return np.nan
    hours = float(found["h"] or 0)
    if found["half"]:
        hours = hours % 12 + 12 * (found["half"].lower() == "p")
    return float(found["d"] or 0) * DAY_S + 3600 * hours + 60 * float(found["m"]) + float(found["s"].replace(",", "."))


def date_seconds(column: Any, name: str, order: str | None) -> Floats:
    """Seconds since the first date. Day and month order matters only if the log spans midnight."""
    import pandas as pd

    words = pd.Series(column, dtype=object).str.strip().str.replace(r"(:\d\d),(\d)", r"\1.\2", regex=True)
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


def unnamed_unit_s(values: Floats, name: str, told: list[str]) -> float:
    """The unit of a time column that states none: seconds, unless the values say otherwise."""
    known = values[np.isfinite(values)][:10_000]
    steps = np.diff(known)
    if not (steps > 0).any():
        return 1.0
    for unit_s in (1.0, 1e-3, 1e-6, 1e-9):
        if unix_date_s(known[0] * unit_s):
            return unit_s
    step = float(np.median(steps[steps > 0]))
    if step > _SLOWEST_UNNAMED_STEP or (30_000 < known[0] < 60_000 and step < 1.2e-4):
        raise CellgaugeError(
            f"column {name!r} advances by {step:g} a row and names no unit. Give it, as in --unit time=ms."
        )
    if step >= 2:
        told.append(f"column {name!r} names no unit; read as seconds")
    return 1.0
