"""The estimate of what a pack can deliver, and the verdict that follows from it."""

import json
import math
import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest

from cellgauge import Pack, simulate_flight
from cellgauge.fleet.flight_result import FlightResult
from cellgauge.fleet.verdicts import judge_fleet, verdicts_after_each
from tests.flights import flown, packs, remember
from tests.support import FIXTURES, delivered_ah, write_log

RATED_AH = 4.0
REACH = 0.95
SOUND_AH = REACH * RATED_AH


def landed(drawn_ah, remembered_ah=3.7, **changes):
    """Return a flight from full. The gauge's memory holds `remembered_ah` after it."""
    flight = FlightResult(1, 0, 4, RATED_AH, drawn_ah, SOUND_AH, remembered_ah, 0.1, 0.03, scatter_ah=0.15)
    return flight._replace(rated_ah=RATED_AH, drawn_ah=drawn_ah, load_a=16.0, reach=REACH)._replace(**changes)


def ran_out(drawn_ah, remembered_ah=3.7, **changes):
    return landed(drawn_ah, remembered_ah, cutoffs=1, **changes)


def unrated(*flights):
    return [flight._replace(rated_ah=None, sound_ah=math.nan) for flight in flights]


def judged(*flights, name="p"):
    return verdicts_after_each(name, flights)[-1]


def verdicts(*flights):
    return [row["verdict"] for row in verdicts_after_each("p", flights)]


@pytest.mark.parametrize("remembered_ah", [1.2, 3.7])
def test_a_run_out_is_the_estimate_whatever_the_memory_believes(remembered_ah):
    row = judged(landed(3.2), ran_out(1.85, remembered_ah))
    assert row["usable_ah"] == 1.85 and row["usable_share"] == pytest.approx(1.85 / RATED_AH)
    assert "ran out after 1.85 of its 4 Ah" in row["reasons"] and "holds 1.85 Ah, 46% of the 4 Ah" in row["reasons"]


def test_only_a_deeper_flight_clears_a_run_out():
    history = verdicts(landed(3.4), ran_out(2.8), landed(1.0), landed(2.7), landed(2.85), landed(3.4))
    assert history == ["sound", "retire", "retire", "retire", "retire", "sound"]


@pytest.mark.parametrize(
    "later",
    [
        landed(3.5, load_a=4.0),
        landed(3.5, is_misdated=True),
        landed(3.5)._replace(drawn_ah=1.5),
        landed(3.5, reach=math.nan, sound_ah=math.nan),
    ],
    ids=["gentle", "misdated", "from a part charge", "faulty readings"],
)
def test_a_flight_that_proves_nothing_does_not_clear_a_run_out(later):
    assert judged(ran_out(2.5), later)["verdict"] == "retire"


@pytest.mark.parametrize(
    "excuse", [{"reach": 0.6, "causes": "cold"}, {"cold_share": 0.65, "causes": "cold_or_resistance"}]
)
def test_cold_keeps_a_short_run_out_from_retiring_a_pack_but_not_from_being_watched(excuse):
    assert verdicts(landed(3.4), ran_out(2.4, **excuse), landed(3.2)) == ["sound", "watch", "sound"]


def test_one_run_out_just_after_a_deep_flight_is_watched_and_a_second_retires_the_pack():
    assert verdicts(landed(3.6), ran_out(2.7), ran_out(2.7)) == ["sound", "watch", "retire"]
    row = judged(landed(3.6), ran_out(2.7))
    assert row["usable_ah"] == 2.7 and "A second such run-out will retire it" in row["reasons"]


def test_a_run_out_from_a_part_charge_is_told_but_is_no_fault_of_the_pack():
    row = judged(ran_out(3.7, causes="part_charge")._replace(drawn_ah=2.0))
    assert row["verdict"] == "sound" and "ran out in 1 of 1 flight, because of a part charge" in row["reasons"]


def test_a_run_out_that_was_not_measured_is_watched_and_promises_nothing():
    blind = ran_out(math.nan, reach=math.nan, sound_ah=math.nan)
    row = judged(landed(3.4), blind)
    assert row["verdict"] == "watch" and row["safe_ah"] == 0 and "--capacity-ah" not in row["reasons"]
    assert verdicts(blind, landed(2.0), landed(3.4)) == ["watch", "watch", "sound"]


def test_the_reasons_count_every_run_out():
    row = judged(ran_out(3.7), *(ran_out(2.6 - 0.1 * number) for number in range(6)))
    assert row["cutoffs"] == 7 and "(7 run-outs in all)" in row["reasons"]


def test_a_sound_verdict_says_how_deep_the_pack_was_tested():
    assert "tested it only to 1.5 Ah" in judged(landed(1.5))["reasons"]
    assert "tested" not in judged(landed(3.4))["reasons"]


def random_history(rng):
    return [
        (ran_out if rng.random() < 0.3 else landed)(rng.uniform(0.8, 3.9), rng.uniform(2.0, 3.9))
        for _ in range(rng.integers(1, 9))
    ]


def test_the_rules_hold_for_random_histories():
    rng = np.random.default_rng(0)
    rows = []
    for _ in range(300):
        flights = random_history(rng)
        for number, row in enumerate(verdicts_after_each("p", flights)):
            rows.append(row)
            assert 0 <= row["safe_ah"] < row["usable_ah"]
            for earlier, flight in enumerate(flights[: number + 1]):
                deepest_since_ah = max(it.drawn_ah for it in flights[earlier : number + 1])
                if flight.cutoffs and deepest_since_ah == flight.drawn_ah < 0.8 * RATED_AH:
                    assert row["verdict"] != "sound" and row["safe_ah"] < flight.drawn_ah
            if flights[number].cutoffs:
                assert row["usable_ah"] == pytest.approx(flights[number].drawn_ah)
    retired_ah = [row["usable_ah"] for row in rows if row["verdict"] == "retire"]
    kept_ah = [row["usable_ah"] for row in rows if row["verdict"] != "retire" and "odd flight" not in row["reasons"]]
    assert max(retired_ah) < 0.8 * RATED_AH <= min(kept_ah)


def test_without_a_rating_a_pack_is_compared_with_its_own_past():
    row = judged(*unrated(landed(3.4), ran_out(2.2)))
    assert row["verdict"] == "retire" and "64% of the 3.4 Ah that it once gave" in row["reasons"]
    assert math.isnan(row["rated_ah"]) and "of its" not in row["reasons"]


def test_without_a_rating_a_pack_that_keeps_running_out_is_named():
    row = judged(*unrated(*[ran_out(2.2)] * 5))
    assert row["verdict"] == "watch" and "(5 run-outs in all)" in row["reasons"]


@pytest.mark.parametrize(
    ("flights", "verdict"),
    [
        ([ran_out(2.2)] * 2, "retire"),
        ([ran_out(2.2)], "watch"),
        ([ran_out(3.6)], "unknown"),
        ([landed(1.5, 2.2)], "unknown"),
        ([ran_out(2.2, load_a=8.0)] * 2, "watch"),
        ([ran_out(2.2, cells=3)] * 2, "watch"),
    ],
    ids=["short twice", "short once", "like the fleet", "a smaller pack", "another aircraft", "other cells"],
)
def test_without_a_rating_a_pack_is_compared_with_its_fleet(flights, verdict):
    fleet = [judged(*unrated(landed(3.0)), name=name) for name in "abc"] + [judged(*unrated(*flights))]
    assert {row["pack"]: row["verdict"] for row in judge_fleet(fleet)}["p"] == verdict


@pytest.mark.parametrize("sound_count", [1, 2])
def test_a_majority_of_bad_packs_does_not_make_them_look_normal(sound_count):
    sound = [judged(*unrated(landed(3.0)), name=f"sound{k}") for k in range(sound_count)]
    bad = [judged(*unrated(ran_out(2.5), ran_out(2.5)), name=f"bad{k}") for k in range(4)]
    assert [row["verdict"] for row in judge_fleet(sound + bad)] == ["retire"] * 4 + ["unknown"] * sound_count


def test_a_run_names_an_unrated_pack_that_keeps_running_out(cli):
    for seed in range(3):
        write_log(flown(0.7, seed), f"p/{seed}.csv")
    told = cli("score", "lipo", "p", "--remember", "--no-report", "--out", "out")[2]
    assert "watch pack p: ran out after" in told and "3 run-outs in all" in told


def test_a_pack_that_has_worn_evenly_is_found_before_it_runs_out(cli):
    for seed in range(3):
        write_log(simulate_flight(Pack(soh=0.7), rate_hz=1, final_soc=0.2, seed=seed).log, f"worn/{seed}.csv")
    remember("worn")
    (row,) = json.loads(cli("logbook", "out", "--json")[1].splitlines()[-1])["packs"]
    assert row["cutoffs"] == 0 and row["verdict"] != "sound" and row["usable_ah"] < 0.82 * 2.2


def test_the_logbook_shows_the_estimate_and_the_cause_after_each_flight(cli):
    logs = [flown(None, 0), flown(0.6, 1)]
    remember(*(write_log(log, f"p/{number}.csv") for number, log in enumerate(logs)))
    listing = json.loads(cli("logbook", "out", "p", "--json")[1].splitlines()[-1])
    (pack,), (first, second) = listing["packs"], listing["flights"]
    assert (first["verdict"], first["cause"], second["verdict"]) == ("sound", None, "watch")
    assert second["cause"] == "capacity_or_cell"
    assert pack["usable_ah"] == second["usable_ah"] == pytest.approx(delivered_ah(logs[1]), rel=0.03)
    assert pack["soh"] == second["soh"] == pack["usable_share"]


def test_a_verdict_that_an_earlier_release_stored_is_judged_again(cli):
    shutil.copytree(FIXTURES / "logbook_v1", "out/packs")
    with closing(sqlite3.connect("out/packs/logbook.sqlite")) as connection, connection:
        connection.execute("""UPDATE packs SET summary = replace(summary, '"retire"', '"sound"')""")
    old = json.loads(cli("logbook", "out", "--json")[1])["packs"][0]
    assert packs()["old"] == ("retire", 3, 3) and "because of" in old["reasons"]
