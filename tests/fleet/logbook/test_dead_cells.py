"""A dead cell grounds its pack in every output, until a later flight or the user clears it."""

import json
from pathlib import Path

import pytest

import cellgauge
from tests.flights import RATED, flown, listed, memories, packs, remember, write_dead
from tests.support import report_blocks, write_log

LOGBOOK = Path("out/packs/logbook.sqlite")


def is_grounded(cli):
    """Return whether the pack "p" is grounded for a dead cell, after checking that all outputs agree on that."""
    (pack,) = json.loads(cli("logbook", "out", "--json")[1].splitlines()[-1])["packs"]
    (plan,) = cellgauge.plan("out", current_a=2, duration_s=30)
    is_dead = "cell 2 of 4 is dead" in pack["reasons"]
    assert packs()["p"][0] == pack["verdict"] == plan.verdict
    assert ("dead_cell" in [finding.code for finding in plan.findings]) == is_dead
    assert (pack["verdict"] == "retire" and not plan.can_fly) if is_dead else plan.can_fly
    return is_dead


def embedded(report, kind):
    return report_blocks(Path("out", report), kind)


@pytest.fixture
def grounded(cli):
    remember(write_log(flown(None, 0), "p/1.csv"))
    assert not is_grounded(cli)
    remember(write_dead("p/2.csv"))
    assert is_grounded(cli)


def test_a_dead_cell_is_no_flight_and_teaches_the_memory_nothing(cli, grounded):
    remember("p")
    assert packs() == {"p": ("retire", 1, 0)} and listed(cli, "p") == [["1.csv"]] and memories()["p"].flights == 1


def test_both_reports_ground_the_pack(cli, grounded):
    cli("score", *RATED[:1], "p/2.csv", *RATED[1:], "--remember", "--jobs", 1, "--out", "out")
    assert cli("report", "out", "--jobs", 1)[0] == 0
    for report in ("report.html", "logbook.html"):
        (pack,) = embedded(report, "pack")
        assert (pack["verdict"], pack["findings"][0]["code"]) == ("retire", "dead_cell")


@pytest.mark.parametrize("damage", [Path.unlink, lambda path: path.write_bytes(path.read_bytes()[:9000])])
def test_it_outlasts_the_logbook_and_can_still_be_cleared(cli, grounded, damage):
    damage(LOGBOOK)
    assert is_grounded(cli)
    remember(write_log(flown(None, 1), "p/3.csv"))
    assert not is_grounded(cli)


@pytest.mark.parametrize("words", [("p", "--mark", "inspected"), ("--forget", "2.csv")])
def test_the_user_clears_it_for_good_but_not_the_next_one(cli, grounded, words):
    assert cli("logbook", "out", *words)[0] == 0
    LOGBOOK.unlink()
    cli("score", *RATED[:1], "p", *RATED[1:], "--remember", "--jobs", 1, "--out", "out")
    assert not is_grounded(cli)
    assert not embedded("report.html", "flight")[1]["findings"]
    remember(write_dead("p/3.csv", seed=8))
    assert is_grounded(cli)


def test_neither_an_earlier_flight_nor_a_part_charged_one_nor_a_run_out_clears_it(cli, grounded):
    remember(write_log(flown(None, 1), "p/0.csv"))
    remember(write_log(flown(None, 2).select(slice(350, 600)), "p/3.csv"))
    remember(write_log(flown(0.95, 3), "p/4.csv"))
    assert is_grounded(cli)


def test_the_alphabet_does_not_clear_it(cli):
    remember(write_log(flown(None, 0), "p/sound.csv"))
    remember(write_dead("p/dead.csv"))
    assert is_grounded(cli)


@pytest.mark.parametrize(("day", "expected"), [("20241101", True), ("20241201", False)])
def test_dates_decide_whether_a_flight_or_an_inspection_came_later(cli, day, expected):
    remember(write_log(flown(None, 0), "p/first_20241001.csv"), write_dead("p/dead_20241115.csv"))
    cli("logbook", "out", "p", "--mark", "inspected", "--date", "2024-11-10")
    remember(write_log(flown(None, 1), f"p/other_{day}.csv"))
    assert is_grounded(cli) == expected


@pytest.mark.parametrize("flags", [RATED, ("auto",)])
def test_a_pack_whose_only_log_has_a_dead_cell_is_listed(cli, flags):
    remember(write_dead("p/1.csv"), flags=flags)
    assert is_grounded(cli) and packs() == {"p": ("retire", 0, 0)}
    assert cli("logbook", "out", "p")[0] == 0 and cli("report", "out", "--jobs", 1)[0] == 0


def test_it_moves_with_its_log(cli, grounded):
    cli("logbook", "out", "--move", "2.csv", "--to", "q")
    assert packs() == {"q": ("retire", 0, 0), "p": ("sound", 1, 0)}
