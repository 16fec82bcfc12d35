"""Dates in the names of files, and the counters that look like them."""

from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellgauge.data.name_dates import date_in_name, dates_in_names


def unix_s(*fields):
    return datetime(*fields, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("name", "fields"),
    [
        ("pack028_20241122-1214_R.parquet", (2024, 11, 22, 12, 14)),
        ("20211202-132614.tlog", (2021, 12, 2, 13, 26, 14)),
        ("inav_blackbox_log_2026-02-21_145057.TXT", (2026, 2, 21, 14, 50, 57)),
        ("2024-11-22 02-14-05.bin", (2024, 11, 22, 2, 14, 5)),
        ("Wing-2024-11-22-121405.csv", (2024, 11, 22, 12, 14, 5)),
        ("DJIFlightRecord_2024-11-22_[12-14-05].csv", (2024, 11, 22, 12, 14, 5)),
        ("log_12_2024-3-2-09-14-05.ulg", (2024, 3, 2, 9, 14, 5)),
        ("rosbag2_2024_11_22-12_14_05.csv", (2024, 11, 22, 12, 14, 5)),
        ("log20241122T1214Z.csv", (2024, 11, 22, 12, 14)),
        ("20241122121405.csv", (2024, 11, 22, 12, 14, 5)),
        ("2024-11-22 at 01.14.05 PM.csv", (2024, 11, 22, 13, 14, 5)),
        ("22.11.2024 12h14.csv", (2024, 11, 22, 12, 14)),
        ("flight_20241122.csv", (2024, 11, 22)),
        ("11-22-2024.csv", (2024, 11, 22)),
        ("bought_20230501_flown_20241122-1214.csv", (2024, 11, 22, 12, 14)),
        # What follows these dates is a counter or a rating.
        ("20241122_0003.csv", (2024, 11, 22)),
        ("20241122_000127.csv", (2024, 11, 22)),
        ("2024-11-22_12.csv", (2024, 11, 22)),
        ("2024-11-22_12145.csv", (2024, 11, 22)),
        ("20241122_2200mAh.csv", (2024, 11, 22)),
        ("20241122_1500rpm.csv", (2024, 11, 22)),
    ],
)
def test_a_date_is_read(name, fields):
    assert date_in_name(name) == unix_s(*fields)


@pytest.mark.parametrize(
    "name",
    [
        *("00000090.BIN", "LOG00037.BFL", "log171.bin", "241122-1214.csv", "1732277640.csv", "flight_2024_3_2.csv"),
        *("SN20230115_flight3.csv", "20230115A.csv", "120241122.csv", "202411221.csv", "202411221214.csv"),
        *("20241322.csv", "20240230-1214.csv", "20000101-1214.csv", "20951122-1214.csv", "2024-11_22.csv"),
        *(
            "03-04-2024.csv",
            "20241101-20241122.csv",
            "pack_2024-11-221.csv",
            "٢٠٢٤١١٢٢.csv",
            "motor-2212-10-12.csv",
            "",
        ),
    ],
)
def test_no_date_is_made_up(name):
    assert date_in_name(name) is None


@given(st.integers(0, 20_000_000), st.sampled_from(["{}", "{:08}", "{:012}", "{:014}"]), st.sampled_from(["", "log_"]))
def test_a_counter_is_never_a_date(counter, spelling, prefix):
    assert date_in_name(f"{prefix}{spelling.format(counter)}.bin") is None


@given(
    st.datetimes(datetime(2009, 1, 1), datetime(2025, 1, 1)), st.sampled_from(["%Y-%m-%d %H-%M-%S", "%Y%m%d_%H.%M.%S"])
)
def test_a_written_date_comes_back(moment, spelling):
    assert date_in_name(f"pack7_{moment:{spelling}}_R.csv") == moment.replace(microsecond=0, tzinfo=UTC).timestamp()


@given(st.integers(0, 9900))
def test_a_counter_after_the_date_never_puts_logs_out_of_order(first):
    days = [datetime(2024, 11, 22) + timedelta(days=number // 25) for number in range(75)]
    dates_s = dates_in_names([f"{day:%Y%m%d}_{first + number:04}.csv" for number, day in enumerate(days)])
    assert dates_s == sorted(dates_s)
