from datetime import UTC, datetime
from pathlib import Path

import pytest

from cellgauge import ReadOptions, read_log
from cellgauge.data.dates import gps_date_s
from tests import native_logs

NOON_S = datetime(2024, 3, 14, 12, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("header", "stamp", "options", "expected_s"),
    [
        ("time", "2024-03-14T12:00:{n:02}", {}, NOON_S),
        ("time", "14.03.2024 12:00:{n:02}", {}, NOON_S),
        ("time", "03/14/2024 12:00:{n:02} PM", {}, NOON_S),
        ("date,time", "2024-03-14,12:00:{n:02}", {}, NOON_S),
        ("time", "17104176{n:02}000", {}, NOON_S),
        ("time", "03/04/2024 12:00:{n:02}", {"date_order": "dmy"}, NOON_S + 20 * 86400),
        ("time", "03/04/2024 12:00:{n:02}", {}, None),  # either
        ("time", "2000-01-01 00:00:{n:02}", {}, None),  # a clock that was never set
        ("time", "{n}", {}, None),
        ("time", "03.04.2024 12:00:{n:02}", {}, NOON_S + 20 * 86400),
        ("date,time", "3.4.24,12:00:{n:02}", {}, NOON_S + 20 * 86400),
        ("time", "14/03/24 12:00:{n:02}", {}, NOON_S),
        ("time", "14 Mar 2024 12:00:{n:02}", {}, NOON_S),
        ("time", "14-MAR-24 12:00:{n:02}", {}, NOON_S),
        ("time", '"March 14, 2024 12:00:{n:02} PM"', {}, NOON_S),
        ("time", "Thu Mar 14 12:00:{n:02} 2024", {}, NOON_S),
        ("time", "14. März 2024 12:00:{n:02}", {}, NOON_S),
        ("date,time", "14 mars 2024,12:00:{n:02}", {}, NOON_S),
        ("date,time", "20240314,12:00:{n:02}", {}, NOON_S),
        ("time_s,date", "{n},14 Mar 2024 12:00:{n:02}", {}, NOON_S),
    ],
)
def test_a_tables_date(header, stamp, options, expected_s):
    rows = "".join(f"{stamp.format(n=n)},{16 - n / 100},5\n" for n in range(20))
    Path("log.csv").write_text(f"{header},voltage,current\n{rows}", "utf-8")
    assert read_log("log.csv", ReadOptions(**options)).recorded_s == expected_s


def test_a_ground_stations_date(flight):
    Path("log.tlog").write_bytes(native_logs.tlog(flight[0].select(slice(200))))
    assert read_log("log.tlog").recorded_s == pytest.approx(native_logs.START_US / 1e6, abs=1)


def test_gps_weeks():
    assert gps_date_s(2048, 0) == datetime(2019, 4, 7, tzinfo=UTC).timestamp()  # the second rollover
    assert gps_date_s(0, 5000) is None
