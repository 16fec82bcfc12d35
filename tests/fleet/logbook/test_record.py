"""A pack's record: the dates of its flights, its charges, its use, and the marks that the user gives it."""

import json
import os
import shutil
import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import date
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import trapezoid
from scipy.stats import norm

from tests.flights import RATED, flown, listed, memories, packs, remember
from tests.service import WORN_SOH, cycled
from tests.support import write_dated, write_log

LOGBOOK = Path("out/packs/logbook.sqlite")


def listing(cli, pack="p"):
    status, printed, _ = cli("logbook", "out", pack, "--json")
    assert status == 0
    return json.loads(printed.splitlines()[-1])


def drawn_ah(log):
    return trapezoid(log.current_a, log.time_s) / 3600


@cache
def charge(seed=0):
    """Return the log of a charger that fills a worn pack, from a few seconds before its current starts."""
    log = cycled(1, seed).log
    charging = np.flatnonzero(log.current_a < -0.1)
    part = log.select(slice(charging[0] - 3, charging[-1] + 3))
    return replace(part, time_s=part.time_s - part.time_s[0])


def write_card_log(log, path):
    """Write a log as an iCharger does."""
    lines = ["@Model:308DUO; Fireware:V2.09; Hardware:V2.00; SN:0000000000"]
    for time_s, volts, amperes, ah in zip(log.time_s, log.voltage_v, log.current_a, log.counted_ah(), strict=True):
        readings = f"{-100 * amperes:.0f};24100;{1000 * volts:.0f};{-1000 * ah:.0f};350;250"
        lines.append(f"$1;2;{1000 * time_s:.0f};1;0;{readings};{f'{250 * volts:.0f};' * 4}0;0;17")
    Path(path).write_text("\n".join(lines) + "\n")


# Dates.


def test_the_dates_in_names_order_flights_whose_names_would_not(cli):
    names = ["zulu_20241101-0915.csv", "alpha_20241122-1214.csv", "mike_2024-12-03.csv"]
    for seed, name in enumerate(names):
        remember(write_log(flown(None, seed), f"p/{name}"))
    dates = ["2024-11-01 09:15:00", "2024-11-22 12:14:00", "2024-12-03 00:00:00"]
    assert [(*row["logs"], row["date"]) for row in listing(cli)["flights"]] == list(zip(names, dates, strict=True))
    assert "2024-12-03  " in cli("logbook", "out", "p")[1]


@pytest.mark.parametrize(
    ("own_date", "expected"), [("2025-05-01 10:00", "2025-05-01 10:00:00"), ("2000-01-01", "2024-11-22 12:14:00")]
)
def test_a_logs_own_date_beats_its_name_unless_its_clock_was_reset(cli, own_date, expected):
    remember(write_dated(flown(None, 0), "p/20241122-1214.csv", own_date))
    [flight] = listing(cli)["flights"]
    assert (flight["date"], flight["is_misdated"]) == (expected, False)
    assert pd.read_csv("out/summary.csv").date[0] == expected


def test_a_copy_under_a_dated_name_still_counts_once():
    remember(write_log(flown(None, 0), "p/flight.csv"))
    remember(write_log(flown(None, 0), "p/20241122-1214.csv"))
    assert packs()["p"][1] == 1


def test_flights_that_are_named_after_one_day_stay_apart(cli):
    remember(*(write_log(flown(None, seed), f"p/20241122_{seed}.csv") for seed in range(2)))
    assert listed(cli, "p") == [["20241122_0.csv"], ["20241122_1.csv"]]


@pytest.mark.parametrize(("second", "flights"), [("20241122-1215", 1), ("20241125-1215", 2)])
def test_names_that_are_days_apart_end_a_discharge(second, flights):
    log = flown(None, 0)
    remember(write_log(log.select(slice(300)), "p/20241122-1214.csv"))
    remember(write_log(log.select(slice(300, None)), f"p/{second}.csv"))
    assert packs()["p"][1] == flights


# Charges.


@pytest.mark.parametrize("write", [write_log, write_card_log])
def test_a_charge_joins_its_pack_and_is_no_flight(cli, write):
    remember(write_log(flown(WORN_SOH, 0), "p/1.csv"))
    [before] = listing(cli)["flights"]
    write(charge(), "p/2.csv")
    remember("p")
    after = listing(cli)
    assert after["flights"] == [before] and (after["packs"][0]["flights"], after["packs"][0]["charges"]) == (1, 1)
    [entered] = after["charges"]
    assert (entered["logs"], entered["flights"]) == (["2.csv"], 1)
    assert entered["charged_ah"] == pytest.approx(-drawn_ah(charge()), rel=0.01)
    summary = pd.read_csv("out/summary.csv")
    assert summary.kind.tolist() == ["flight", "charge"] and "reserve" not in str(summary.risks[1])


def test_charges_teach_the_health_and_count_once_each(cli):
    write_log(flown(None, 0), "p/0.csv")
    remember("p")
    held_ah = memories()["p"].held_ah
    for seed in (1, 2):
        write_log(charge(seed), f"p/{seed}.csv")
    shutil.copy("p/2.csv", "p/2 copy.csv")
    remember("p")
    assert len(listing(cli)["charges"]) == 2 and memories()["p"].flights == 1
    assert abs(memories()["p"].held_ah - 2.2 * WORN_SOH) < abs(held_ah - 2.2 * WORN_SOH) / 2


def test_a_charge_that_is_entered_without_the_rating_leaves_the_pack_its_rating(cli):
    remember(write_log(flown(None, 0), "p/0.csv"))
    remember(write_log(charge(), "p/1.csv"), flags=("lipo",))
    [pack] = listing(cli)["packs"]
    assert (pack["rated_ah"], memories()["p"].capacity_ah) == (2.2, 2.2)
    assert pack["soh"] == pytest.approx(memories()["p"].held_ah / 2.2)


def test_a_flight_that_is_entered_without_the_rating_does_not_flatter_the_health(cli):
    remember(write_log(flown(None, 0), "p/0.csv"))
    remember(write_log(cycled(1).log, "p/1.csv"), flags=("lipo",))
    assert listing(cli)["packs"][0]["soh"] <= memories()["p"].held_ah / 2.2 + 1e-9


def test_a_charge_does_not_clear_a_run_out():
    remember(write_log(flown(0.6, 0), "p/1.csv"))
    before = packs()
    remember(write_log(replace(charge(), current_a=charge().current_a / WORN_SOH), "p/2.csv"))
    assert packs() == before == {"p": ("retire", 1, 1)}


def test_a_chargers_discharge_for_storage_is_no_part_of_the_flight(cli):
    log = flown(None, 0)
    write_log(log.select(slice(300)), "p/1.csv")
    write_card_log(log.select(slice(300, 450)), "p/2.txt")
    remember("p")
    found = listing(cli)
    assert [row["logs"] for row in found["flights"]] == [["1.csv"]]
    assert found["charges"][0]["charged_ah"] == pytest.approx(-drawn_ah(log.select(slice(300, 450))), rel=0.02)


def test_a_charge_in_a_folder_of_its_own_is_named_and_can_be_moved(cli):
    write_log(flown(None, 0), "logs/p/1.csv")
    write_log(charge(), "logs/charger/2.csv")
    assert "charger, which has no flight" in cli("score", *RATED, "logs", "--remember", "--jobs", 1, "--out", "out")[2]
    assert "charger has 1 charge and no flight" in cli("logbook", "out")[1]
    assert cli("logbook", "out", "--move", "2.csv", "--to", "p")[0] == 0
    assert listing(cli)["packs"][0]["charges"] == 1


# Use.


def test_cycles_and_hours_add_up_flight_by_flight(cli):
    logs = [flown(None, 0), flown(0.7, 1), flown(None, 2)]
    remember(*(write_log(log, f"p/{number}.csv") for number, log in enumerate(logs)))
    found = listing(cli)
    cycles = np.cumsum([drawn_ah(log) for log in logs]) / 2.2
    flown_s = np.cumsum([np.ptp(log.time_s) for log in logs])
    assert [row["cycles"] for row in found["flights"]] == pytest.approx(cycles, rel=0.01)
    assert [row["flown_s"] for row in found["flights"]] == pytest.approx(flown_s, abs=0.1)
    assert (found["packs"][0]["cycles"], found["packs"][0]["flown_s"]) == pytest.approx((cycles[-1], flown_s[-1]), 0.01)


def test_charging_within_a_log_takes_nothing_from_its_cycles_even_after_a_rebuild(cli):
    log = cycled().log
    remember(write_log(log, "p/day.csv"), flags=(*RATED, "--fixed-pack"))
    cycles = trapezoid(log.current_a.clip(min=0), log.time_s) / 3600 / 2.2
    assert listing(cli)["packs"][0]["cycles"] == pytest.approx(cycles, rel=0.02)
    LOGBOOK.unlink()
    assert listing(cli)["packs"][0]["cycles"] == pytest.approx(cycles, rel=0.02)


# Marks.

NOTE = '=SUM(A1), "puffy" </script>; \'); DROP TABLE packs; -- ü'


@pytest.fixture
def flown_twice(capfd):
    """The logbook has two flights of the sound pack "p", in November and December 2024."""
    for seed, day in enumerate(("20241101", "20241201")):
        write_log(flown(None, seed), f"p/{day}.csv")
    remember("p")
    capfd.readouterr()


def mark(cli, kind, *words):
    status, _, told = cli("logbook", "out", "p", "--mark", kind, *words)
    assert status == 0, told


def test_a_mark_is_shown_with_its_note_and_leaves_the_verdict(cli, flown_twice):
    mark(cli, "retired", "--note", NOTE)
    today = date.today().isoformat()
    [pack] = listing(cli)["packs"]
    assert (pack["verdict"], pack["mark"], pack["mark_date"], pack["note"]) == ("sound", "retired", today, NOTE)
    row = pd.read_csv("out/packs/summary.csv").iloc[0]
    assert (row.mark, row.mark_date, row.note) == ("retired", today, f"'{NOTE}")
    assert f"retired {today}" in cli("logbook", "out")[1] and NOTE in cli("logbook", "out", "p")[1]


def test_only_the_mark_active_takes_a_retirement_back(cli, flown_twice):
    in_force = []
    for kind in ("inspected", "retired", "inspected", "active", "inspected"):
        mark(cli, kind)
        in_force.append(listing(cli)["packs"][0]["mark"])
    assert in_force == ["inspected", "retired", "retired", "", "inspected"]


def test_a_mark_takes_its_place_among_the_flights(cli, flown_twice):
    mark(cli, "inspected")
    mark(cli, "inspected", "--date", "2024-11-15")
    assert [(row["date"], row["flights"]) for row in listing(cli)["marks"]] == [
        ("2024-11-15", 1),
        (date.today().isoformat(), 2),
    ]


def test_a_flight_after_the_retirement_is_named_but_an_old_log_that_turns_up_is_not(cli, flown_twice):
    mark(cli, "retired", "--date", "2024-12-10")
    for seed, name in enumerate(("20241120", "20241220", "undated"), 2):
        write_log(flown(None, seed), f"p/{name}.csv")
    remember("p")
    summary = pd.read_csv("out/summary.csv", dtype=str).fillna("")
    assert summary.log[summary.codes.str.contains("flown_after_retirement")].tolist() == ["20241220", "undated"]


def test_the_flights_after_a_backdated_retirement_are_flagged_until_the_pack_is_active_again(cli, flown_twice):
    told = "it has made 1 flight since it was marked as retired on 2024-11-15"
    mark(cli, "retired", "--date", "2024-11-15")
    assert told in cli("logbook", "out")[1]
    [pack] = listing(cli)["packs"]
    assert pack["findings"][0]["code"] == "flights_since_retirement" and pack["reasons"].startswith(told)
    mark(cli, "active")
    assert told not in cli("logbook", "out")[1]
    mark(cli, "retired")
    assert "since it was marked" not in cli("logbook", "out")[1]


def test_the_listing_gives_a_health_with_its_95_percent_range(cli, flown_twice):
    [pack] = listing(cli)["packs"]
    low, high = 100 * np.array(norm.interval(0.95, pack["soh"], pack["soh_std"]))
    assert f"{100 * pack['soh']:.0f} % ({low:.0f}-{high:.0f})" in cli("logbook", "out")[1]


def test_a_retired_pack_is_not_called_for_again(cli):
    words = ("score", *RATED, write_log(flown(0.6, 0), "p/1.csv"), "--remember", "--no-report", "--out", "out")
    assert "retire pack p" in cli(*words)[2]
    mark(cli, "retired")
    assert "retire pack p" not in cli(*words)[2]


def damage_a_mark():
    with closing(sqlite3.connect(LOGBOOK)) as connection, connection:
        connection.execute("UPDATE pack_marks SET kind = 'retirec'")


LOSSES = {
    "deleted": LOGBOOK.unlink,
    "restored": lambda: shutil.copy("backup.sqlite", LOGBOOK),
    "cut in half": lambda: os.truncate(LOGBOOK, LOGBOOK.stat().st_size // 8192 * 4096),
    "garbled": damage_a_mark,
    "without its lists": lambda: shutil.rmtree("out/packs/.cellgauge"),
}


@pytest.mark.parametrize("loss", LOSSES)
def test_the_record_outlasts_the_logbook(cli, flown_twice, loss):
    shutil.copy(LOGBOOK, "backup.sqlite")
    remember(write_log(charge(), "p/20241202.csv"))
    mark(cli, "inspected", "--date", "2024-11-15", "--note", "balance lead replaced")
    mark(cli, "retired", "--note", NOTE)
    before = listing(cli), memories()
    LOSSES[loss]()
    assert (listing(cli), memories()) == before


def test_a_pack_stays_retired_when_the_logbook_and_its_lists_are_both_lost(cli, flown_twice):
    mark(cli, "retired", "--date", "2024-12-10", "--note", NOTE)
    LOGBOOK.unlink()
    shutil.rmtree("out/packs/.cellgauge")
    assert [(row["kind"], row["date"], row["note"]) for row in listing(cli)["marks"]] == [
        ("retired", "2024-12-10", NOTE)
    ]


def test_a_mark_that_makes_no_sense_is_refused(cli, flown_twice):
    def refusal(*words):
        status, _, told = cli("logbook", "out", *words)
        assert status == 2
        return told

    assert "needs a PACK" in refusal("--mark", "retired")
    assert "no pack is named 'q'" in refusal("q", "--mark", "retired")
    assert "Add --mark" in refusal("p", "--note", "puffy")
    assert "not a date" in refusal("p", "--mark", "retired", "--date", "22/11/2024")
    assert "in the future" in refusal("p", "--mark", "retired", "--date", "2999-01-01")
    assert "not marked as retired" in refusal("p", "--mark", "active")
    mark(cli, "retired", "--date", "2024-12-10")
    assert "was retired on 2024-12-10" in refusal("p", "--mark", "active", "--date", "2024-12-09")
    mark(cli, "active", "--date", "2024-12-12")
    assert "made active on 2024-12-12" in refusal("p", "--mark", "retired", "--date", "2024-12-11")
    assert len(listing(cli)["marks"]) == 2
