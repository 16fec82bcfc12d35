"""The logbook of a built-in pack: its setting, its format, and its health."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

import cellgauge
from cellgauge.analysis.assess import ScoreOptions
from cellgauge.fleet.live_memory import LiveMemory
from cellgauge.fleet.logbook.store import open_logbook
from cellgauge.serving.live.follower import Follower
from tests import native_logs
from tests.flights import RATED, flown, listed, memories, packs, remember
from tests.service import LIPO, WORN_SOH, cycled, refilled
from tests.support import FIXTURES, write_log

FIXED = (*RATED, "--fixed-pack")
LOGBOOK = Path("out/packs/logbook.sqlite")


def format_version():
    with closing(sqlite3.connect(LOGBOOK)) as connection:
        return connection.execute("PRAGMA user_version").fetchone()[0]


def are_fixed(pack):
    """Return the setting with which each of a pack's flights is replayed."""
    with open_logbook(LOGBOOK.parent) as book:
        return [book.settings(entry.settings)[1].fixed_pack for entry in book.entries_of(pack)]


def as_json(cli, *pack):
    return json.loads(cli("logbook", "out", *pack, "--json")[1].splitlines()[-1])


def replay_all(cli, pack, first_log):
    for words in (["--forget", first_log], ["--move", first_log, "--to", pack]):
        assert cli("logbook", "out", *words)[0] == 0


def test_the_scores_the_summaries_and_the_memory_give_one_health(cli):
    remember(write_log(cycled().log, "bank/day.csv"), flags=FIXED)
    scored = pd.read_csv("out/day.csv").iloc[-1]
    assert scored.soh == pytest.approx(WORN_SOH, abs=0.03)

    summary = pd.read_csv("out/packs/summary.csv")
    printed = as_json(cli, "bank")
    for row in (summary.iloc[0].to_dict(), printed["packs"][0], printed["flights"][0]):
        assert (row["soh"], row["soh_std"]) == pytest.approx((scored.soh, scored.soh_std), abs=1e-4)
    assert pd.read_csv("out/summary.csv").soh[0] == pytest.approx(scored.soh, abs=1e-4)
    next_day = cellgauge.score(LIPO, cycled().log.select(slice(10)), memory=memories()["bank"])
    assert next_day.soh[0] == pytest.approx(scored.soh, abs=1e-3)


def test_a_pack_without_a_rating_has_no_health(cli):
    remember(write_log(flown(None, 0), "p/flight.csv"), flags=("lipo",))
    printed = as_json(cli, "p")
    assert [row["soh"] for row in printed["packs"] + printed["flights"]] == [None, None]
    assert pd.read_csv("out/packs/summary.csv")[["soh", "soh_std"]].isna().all(axis=None)


def test_a_replay_keeps_the_setting(cli):
    """Without the setting, the logbook takes the log's second flight for another pack's, and leaves it out."""
    remember(log := write_log(refilled(), "bank/day.csv"), out="loose")
    remember(log, flags=FIXED)
    assert (memories("loose")["bank"].flights, memories()["bank"].flights) == (1, 2)
    scored = memories()
    log.unlink()
    replay_all(cli, "bank", "day.csv")
    assert memories() == scored


def test_a_built_in_pack_is_never_said_to_be_several():
    for number, share in enumerate((1, 0.6, 1, 0.6, 1, 0.6)):
        write_log(flown(share, number), f"p/{number}.csv")
    remember("p", out="loose")
    remember("p", flags=FIXED)
    assert packs("loose")["p"][0] == "mixed" and packs()["p"][0] in ("watch", "retire")


def test_a_logbook_of_the_first_format_takes_a_built_in_pack(cli):
    shutil.copytree(FIXTURES / "logbook_v1", "out/packs")
    before = packs()
    remember(write_log(flown(None, 0), "loose/flight.csv"))
    remember(write_log(flown(None, 1), "bank/day.csv"), flags=FIXED)
    assert format_version() == 2
    assert packs().items() > before.items() and listed(cli, "old") == [["old1.csv"], ["old2.csv"], ["old3.csv"]]
    assert (are_fixed("old"), are_fixed("loose"), are_fixed("bank")) == ([False] * 3, [False], [True])


def test_a_new_logbook_has_the_second_format():
    remember(write_log(flown(None, 0), "p/flight.csv"))
    assert format_version() == 2


def test_a_live_flight_is_entered_with_the_setting(cli):
    remember(write_log(flown(None, 0), "bank/flight.csv"))
    follower = Follower(LIPO, ScoreOptions(fixed_pack=True), LiveMemory(Path("out/packs/bank.json")))
    for time_s, sent in native_logs.mavlink_packets(flown(None, 1)):
        list(follower.feed(b"".join(sent), time_s))
    follower.save_memory(is_last=True)
    assert len(listed(cli, "bank")) == 2
    assert format_version() == 2 and sorted(are_fixed("bank")) == [False, True]


def test_a_rebuilt_logbook_keeps_the_setting_and_the_format(cli):
    remember(write_log(refilled(), "bank/day.csv"), flags=FIXED)
    with closing(sqlite3.connect(LOGBOOK)) as connection, connection:
        connection.execute("UPDATE flights SET results = 'damaged'")
    assert cli("logbook", "out")[0] == 0
    assert Path(f"{LOGBOOK}.damaged").exists() and format_version() == 2 and are_fixed("bank") == [True]


def test_the_first_format_gains_a_health_when_it_is_listed(cli):
    shutil.copytree(FIXTURES / "logbook_v1", "out/packs")
    rows = as_json(cli)["packs"]
    old, new = rows
    assert new["soh"] == pytest.approx(memories()["new"].held_ah / 2.2)
    assert old["soh"] == old["usable_share"] < 0.8  # The memory's own health misses this pack's one weak cell.
    assert list(pd.read_csv("out/packs/summary.csv"))[10:13] == ["reasons", "soh", "soh_std"]


def test_the_second_format_opens(cli):
    """It holds two simulated days of a built-in pack with 75 % of its rating."""
    shutil.copytree(FIXTURES / "logbook_v2", "out/packs")
    assert format_version() == 2 and listed(cli, "bank") == [["day1.csv"], ["day2.csv"]]
    replay_all(cli, "bank", "day1.csv")
    assert are_fixed("bank") == [True, True]
    assert as_json(cli)["packs"][0]["soh"] == pytest.approx(WORN_SOH, abs=0.03)
