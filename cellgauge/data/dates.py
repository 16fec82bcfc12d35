"""When a log was recorded, as Unix time. Any time zone is ignored."""

import re
import unicodedata
from datetime import UTC, datetime, timedelta

_EARLIEST_S, _LATEST_S = 1.2e9, 4e9  # a clock that was never set reads 1970 or 2000
_GPS_EPOCH_S, _WEEK_S = 315_964_800, 604_800
# English, German, French, Spanish, Italian, Portuguese and Dutch, by their first letters.
_MONTHS = (
    *("jan|ene|gen", "feb|fev", "mar|mrz|maa|mrt|mae", "apr|avr|abr", "may|mai|mag|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott|out", "nov", "dec|dez|dic"),
)
_MONTH = r"(?P<month>[^\W\d_]{3,10})\.?"
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?", r"(?P<year>\d{4}|\d\d(?![:\d]))"
_BETWEEN, _WEEKDAY = r"(?:[-/., ]|de ){0,5}", r"(?:[^\W\d_]{2,10}[., ]{1,3})??"
_NAMED = [
    re.compile(_WEEKDAY + pattern, re.I)
    for pattern in (
        _BETWEEN.join((r"(?P<year>\d{4})", _MONTH, _DAY)),
        _BETWEEN.join((_DAY, _MONTH, _YEAR)),
        _BETWEEN.join((_MONTH, _DAY + r"\b", _YEAR)),
        rf"{_MONTH} +{_DAY}(?P<clock> [\d:.]+)(?: [A-Z]{{2,5}})? {_YEAR}",  # as C's ctime
    )
]
_CLOCK = r"(?:\.?[-T_, ]+(?:at )?(\d\d?)[:.h-]?(\d\d)(?:[:.-]?(\d\d))?([.,]\d{1,9})?\d* ?(?:([ap])\.?m)?)?"
_NUMERIC = re.compile(
    _WEEKDAY + r"(\d{4}(?=\d{4}\b|\d{4}[T_])|\d{1,4}(?=[-/.]))([-/.]?) ?(\d\d?)\2 ?(\d{1,4})" + _CLOCK, re.I
)


def unix_date_s(seconds: float) -> float | None:
    return float(seconds) if _EARLIEST_S < seconds < _LATEST_S else None


def gps_date_s(week: float, milliseconds: float) -> float | None:
    return unix_date_s(_GPS_EPOCH_S + week * _WEEK_S + milliseconds / 1000)


def date_text(unix_s: float) -> str:
    """As ISO 8601, also of a time that cannot be a log's."""
    moment = datetime(1970, 1, 1) + timedelta(seconds=round(min(max(unix_s, 0), 50 * _LATEST_S)))
    return moment.isoformat(" ")


def elapsed_text(elapsed_s: float) -> str:
    """A moment from a log's start, as the charts count it. The log's own clock may read 1,700,000,000 s."""
    minutes, seconds = divmod(round(float(elapsed_s)), 60)
    if minutes >= 60:
        return f"{minutes // 60} h {minutes % 60} min"
    return f"{minutes} min {seconds} s" if minutes else f"{seconds} s"


def without_month_name(text: str) -> str:
    """`3. Mai 2026 10:00` as `2026-05-03 10:00`. Any other text is unchanged."""
    for found in filter(None, (pattern.match(text) for pattern in _NAMED)):
        name = unicodedata.normalize("NFKD", found["month"]).encode("ascii", "ignore").decode().lower()
        for number, starts in enumerate(_MONTHS, 1):
            if re.match(starts, name):
                rest = (found.groupdict().get("clock") or "") + text[found.end() :]
                return f"{found['year'].rjust(3, '0').rjust(4, '2')}-{number:02}-{found['day'].zfill(2)}{rest}"
    return text


def written_dates_s(text: str) -> dict[str, float]:
    """Each way to read a date that the calendar allows, by its order: `ymd`, `dmy` or `mdy`."""
    if not (found := _NUMERIC.match(without_month_name(text.strip()[:80]))):
        return {}
    first, second, third, hour, minute, seconds = (int(found[k] or 0) for k in (1, 3, 4, 5, 6, 7))
    if found[9]:
        hour = hour % 12 + 12 * (found[9].lower() == "p")
    year = third + 2000 * (len(found[4]) <= 2)
    days = {"ymd": (first, second, third)}
    if len(found[1]) < 4:
        days = {"dmy": (year, second, first), "mdy": (year, first, second)}
    dates, fraction_s = {}, float("0." + (found[8] or ".0")[1:])
    for order, day in days.items():
        try:
            dates[order] = datetime(*day, hour, minute, seconds, tzinfo=UTC).timestamp() + fraction_s
        except ValueError:
            continue
    return dates


def is_day_first(text: str) -> bool:
    """Where dates are written with dots, the day comes first."""
    return bool(re.match(r"\s*\d\d?\. ?\d\d?\.", text))


def written_date_s(text: str, order: str | None = None) -> float | None:
    """None if it is impossible, or if it may be day or month first and there is no `order`."""
    dates, order = written_dates_s(text), order or ("dmy" if is_day_first(text) else "")
    readings = {dates[order]} if order in dates else set(dates.values())
    return unix_date_s(readings.pop()) if len(readings) == 1 else None
