"""Reads the date in a file's name, for a log that states none itself.

Names also hold counters and serial numbers, so only these forms count:

- The year comes first, as in 20241122, 2024-11-22 or 2024_11_22.
- The year comes last, as in 22.11.2024 or 11-22-2024, where the day cannot be taken for the month.

A time of day may follow, as in 20241122-1214, 20241122T121405 or 2024-11-22 12-14-05. A date without one is given as
its midnight.
"""

import re
import time
from collections.abc import Sequence
from typing import NamedTuple

from cellgauge.data.dates import written_date_s

DAY_S = 86_400.0
MOST_AHEAD_S = 2 * DAY_S  # No time zone puts a date this far into the future.
# After a date, digits such as 0003 or 000127 far more often count the logs than tell an hour of the night.
_EARLIEST_PLAIN_HOUR = 5

_DATE = re.compile(
    r"(?<![0-9])(?:(?P<plain>20[0-9]{6})"
    r"|20[0-9]{2}(?P<mark>[-_.])[0-9]{2}(?P=mark)[0-9]{2}"
    r"|20[0-9]{2}-[0-9]{1,2}-[0-9]{1,2}(?=(?:-[0-9]{2}){3})"  # QGroundControl writes no leading zeros.
    r"|[0-9]{2}(?P<last_mark>[-.])[0-9]{2}(?P=last_mark)20[0-9]{2})"
)
_TIME_OF_DAY = re.compile(
    r"(?P<gap>[-_T. \[]{0,3}|[ _]at[ _])(?P<hour>[01][0-9]|2[0-3])(?P<mark>[-_.:h]?)(?P<minute>[0-5][0-9])"
    r"(?:(?:(?P=mark)|m)(?P<second>[0-5][0-9]))?(?![0-9])"
)
_UNIT = re.compile(r"(?i)(?!z(?![a-z]))[a-z]")  # A letter, other than the Z of UTC, shows a rating such as 2200mAh.
_HALF_OF_DAY = re.compile(r"(?i)[-_ ]?([ap])m(?![a-z])")


class _Found(NamedTuple):
    """One date in a name."""

    midnight_s: float
    time_of_day_s: float  # 0 if the name gives none


def _time_of_day_s(text: str) -> float | None:
    """Return the time of day with which a text starts, or None if it starts with none, or with a counter."""
    found = _TIME_OF_DAY.match(text)
    if not found or not (found["gap"] or found["second"]):  # Twelve digits in a row are as likely a serial number.
        return None
    hour = int(found["hour"])
    if half := _HALF_OF_DAY.match(text, found.end()):
        hour = hour % 12 + (12 if half[1].lower() == "p" else 0)
    elif not found["mark"] and (hour < _EARLIEST_PLAIN_HOUR or _UNIT.match(text, found.end())):
        return None
    return 3600.0 * hour + 60 * int(found["minute"]) + int(found["second"] or 0)


def _date_at(found: re.Match[str]) -> _Found | None:
    """Return the date that `_DATE` has found, or None if its digits are part of something else."""
    name = found.string
    midnight_s = written_date_s(found[0].replace("_", "-"))
    if midnight_s is None or midnight_s > time.time() + MOST_AHEAD_S:
        return None
    time_of_day_s = _time_of_day_s(name[found.end() :])
    if time_of_day_s is None:
        following = name[found.end() : found.end() + 1]
        is_in_word = name[: found.start()][-1:].isalpha() or following.isalpha()  # as in the serial SN20230115
        if following.isdigit() or (found["plain"] and is_in_word):
            return None
    return _Found(midnight_s, time_of_day_s or 0.0)


def date_in_name(name: str) -> float | None:
    """Return the date in a file's name as a Unix time, or None if it has no certain one.

    Of several dates, the one with a time of day counts. Another may be the day on which the pack was bought.
    """
    dates = set(filter(None, map(_date_at, _DATE.finditer(name))))
    dates = {date for date in dates if date.time_of_day_s} or dates
    return sum(dates.pop()) if len(dates) == 1 else None


def dates_in_names(names: Sequence[str]) -> list[float | None]:
    """Return the date in each of the names of one pack's files.

    If one name of a day has no time of day, the others lose theirs. So the counters 0759 and 0760 stay in order,
    although the first looks like a time.
    """
    dates_s = list(map(date_in_name, names))
    whole_days_s = {date_s for date_s in dates_s if date_s and not date_s % DAY_S}

    def as_precise_as_its_day(date_s: float) -> float:
        midnight_s = date_s - date_s % DAY_S
        return midnight_s if midnight_s in whole_days_s else date_s

    return [date_s and as_precise_as_its_day(date_s) for date_s in dates_s]
