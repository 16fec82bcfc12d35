"""When a log was recorded, as Unix time. It only orders a pack's flights, so a doubtful date is no date."""

import re
from datetime import UTC, datetime

_EARLIEST_S, _LATEST_S = 1.2e9, 4e9  # a clock that was never set reads 1970 or 2000
_GPS_EPOCH_S, _WEEK_S = 315_964_800, 604_800
_DATE = re.compile(r"(\d{1,4})[-/.](\d\d?)[-/.](\d{1,4})(?:[T ]+(\d\d?):(\d\d)(?::(\d\d))?[.,\d]* ?([ap])?)?", re.I)


def unix_date_s(seconds: float) -> float | None:
    return float(seconds) if _EARLIEST_S < seconds < _LATEST_S else None


def gps_date_s(week: float, milliseconds: float) -> float | None:
    return unix_date_s(_GPS_EPOCH_S + week * _WEEK_S + milliseconds / 1000)


def written_date_s(text: str, order: str | None = None) -> float | None:
    """Any time zone is ignored. Without `order`, a date that may be day or month first is None."""
    if not (found := _DATE.match(text.strip())):
        return None
    first, second, third, hour, minute, seconds = (int(part or 0) for part in found.groups()[:6])
    if found[7]:
        hour = hour % 12 + 12 * (found[7].lower() == "p")
    readings = {"dmy": (third, second, first), "mdy": (third, first, second)}
    dates = set()
    for day in [(first, second, third)] if len(found[1]) == 4 else [readings[order]] if order else readings.values():
        try:
            dates.add(datetime(*day, hour, minute, seconds, tzinfo=UTC).timestamp())
        except ValueError:
            continue
    return unix_date_s(dates.pop()) if len(dates) == 1 else None
