"""Logbooks that were written earlier open whole, and can be drawn."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

from tests.flights import listed, memories, packs
from tests.support import FIXTURES

LOGBOOK = Path("out/packs/logbook.sqlite")


def rows_of(path, table):
    with closing(sqlite3.connect(f"{path.absolute().as_uri()}?immutable=1", uri=True)) as connection:
        return sorted(connection.execute(f"SELECT * FROM {table}"), key=repr)


def listing(cli, pack):
    return json.loads(cli("logbook", "out", pack, "--json")[1])


@pytest.mark.parametrize("fixture", ["logbook_v1", "logbook_v1_merged_charge", "logbook_v2"])
def test_nothing_is_lost_and_every_flight_is_drawn(cli, fixture):
    shutil.copytree(FIXTURES / fixture, "out/packs")
    written = pd.read_csv("out/packs/summary.csv")
    flights_learned = {name: memory.flights for name, memory in memories().items()}
    status, printed, told = cli("report", "out", "--jobs", 1)
    assert (status, told) == (0, "") and printed.startswith(f"{written.flights.sum()} flights of {len(written)} packs")
    for table in ("entries", "samples", "settings", "duplicates"):
        assert rows_of(LOGBOOK, table) == rows_of(FIXTURES / fixture / LOGBOOK.name, table)
    assert {name: row[1:] for name, row in packs().items()} == {
        row.pack: (row.flights, row.cutoffs) for row in written.itertuples()
    }
    assert {name: memory.flights for name, memory in memories().items()} == flights_learned


def test_an_earlier_releases_flights_gain_their_dates_and_lose_their_charges(cli):
    """That release took q's charge for a part of its flight, and read no date in the names of p's logs."""
    shutil.copytree(FIXTURES / "logbook_v1_merged_charge", "out/packs")
    assert [row["date"] for row in listing(cli, "p")["flights"]] == ["2024-11-01 09:15:00", "2024-11-22 12:14:00"]
    found = listing(cli, "q")
    assert [row["logs"] for row in found["flights"] + found["charges"]] == [["1_flight.csv"], ["2_charge.csv"]]
    assert cli("logbook", "out", "--move", "3_forgotten.csv", "--to", "q")[0] == 0
    assert listed(cli, "q") == [["1_flight.csv"], ["3_forgotten.csv"]]


def test_an_earlier_releases_verdict_is_judged_again(cli):
    """The pack p has run out at 1.6 of its 2.2 Ah. Suppose that the rules of that release had called it sound."""
    shutil.copytree(FIXTURES / "logbook_v1_merged_charge", "out/packs")
    with closing(sqlite3.connect(LOGBOOK)) as connection, connection:
        assert connection.execute("UPDATE packs SET summary = replace(summary, 'watch', 'sound')").rowcount
    assert cli("logbook", "out")[0] == 0
    assert packs()["p"][0] in ("watch", "retire")


@pytest.mark.parametrize("has_logbook", [True, False], ids=["logbook", "lists"])
def test_the_second_format_holds_marks_and_charges(cli, has_logbook):
    shutil.copytree(FIXTURES / "logbook_v2", "out/packs")
    if not has_logbook:
        LOGBOOK.unlink()
        shutil.copytree(FIXTURES / "flight_lists_v2", "out/packs/.cellgauge")
    found = listing(cli, "q")
    assert [(row["kind"], row["date"], row["note"]) for row in found["marks"]] == [
        ("inspected", "2024-11-15", "new balance lead"),
        ("retired", "2024-12-10", "swollen"),
    ]
    assert [row["logs"] for row in found["flights"] + found["charges"]] == [["1_flight.csv"], ["2_charge.csv"]]
