"""Over a simulated season, the reports, the summaries and `logbook` all tell what the simulator flew."""

import json
import re
import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import cellgauge
from cellgauge.cli.main import main
from tests.flights import RATED, flown
from tests.service import cycled
from tests.support import report_blocks, write_log

# For each week, the share that the weakest cell of each pack holds. None is a sound flight, which lands in time.
SEASON = {
    "sound": (None, None, None),
    "failing": (None, 0.75, 0.6),
    "weak": (0.7, 0.65),
    "unrated": (0.65, 0.62, 0.6),
    "shelved": (None,),
}
IN_TWO_LOGS = {("failing", 2), ("sound", 0)}
COPIED = {("weak", 1)}
CHARGED_AFTER = {("sound", 1), ("failing", 2)}
PACK_FIGURES = ("flights", "cutoffs", "rated_ah", "usable_ah", "usable_std_ah", "soh", "cycles", "flown_s", "charges")
PACK_WORDS = ("verdict", "reasons", "mark", "note")


class Flown(NamedTuple):
    """What the simulator did in one flight."""

    logs: list[str]
    ran_out: bool
    drawn_ah: float


def seed_of(pack, week):
    return 3 * list(SEASON).index(pack) + week


def write_flight(pack, week, share):
    log = flown(share, seed_of(pack, week))
    stem = f"logs/week{week}/{pack}/{pack}_202411{7 * week + 1:02}"
    parts = {"1000": slice(200), "1002": slice(200, None)} if (pack, week) in IN_TWO_LOGS else {"1000": slice(None)}
    paths = [write_log(log.select(part), f"{stem}-{time}.csv") for time, part in parts.items()]
    if (pack, week) in COPIED:  # A copy that lacks the last rows is not the same file.
        paths.append(write_log(log.select(slice(-2)), f"{stem}-1000_copy.csv"))
    if (pack, week) in CHARGED_AFTER:
        life = cycled(1, week).log
        charging = np.flatnonzero(life.current_a < -0.1)
        write_log(life.select(slice(charging[0] - 3, charging[-1])), f"{stem}-1800_charge.csv")
    return Flown([path.name for path in paths], bool(share), np.trapezoid(log.current_a, log.time_s) / 3600)


def run(*words):
    assert main([*map(str, words), "--quiet"]) == 0


@pytest.fixture(scope="module")
def season(tmp_path_factory):
    """Score each week's logs, and draw the logbook after they are deleted. Give the folder, and each pack's flights."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder := tmp_path_factory.mktemp("season"))
        truth = {pack: [write_flight(pack, *flight) for flight in enumerate(shares)] for pack, shares in SEASON.items()}
        summaries = []
        for week in sorted(Path("logs").iterdir()):
            rated = [pack for pack in sorted(week.iterdir()) if pack.name != "unrated"]
            for words in (("lipo", week / "unrated"), (RATED[0], *rated, *RATED[1:])):
                run("score", *words, "--remember", "--jobs", 1, "--out", "out")
                summaries.append(pd.read_csv("out/summary.csv"))
            if week.name == "week1":
                run("logbook", "out", "weak", "--mark", "retired", "--note", "swollen <b>")
        pd.concat(summaries).to_csv("all_summaries.csv")
        shutil.rmtree("logs")
        run("report", "out", "--jobs", 1)
    return folder, truth


@pytest.fixture
def truth(season):
    """The season's folder is the present one."""
    shutil.copytree(season[0], ".", dirs_exist_ok=True)
    return season[1]


def blocks(report, kind):
    return report_blocks(Path("out", report), kind)


def listing(cli, *pack):
    return json.loads(cli("logbook", "out", *pack, "--json")[1])


def tables(cli, *pack):
    """Return the tables that `logbook` prints, each as its rows by the titles of its columns."""
    found = []
    for text in cli("logbook", "out", *pack)[1].split("\n\n"):
        header, *lines = text.splitlines()
        titles = list(re.finditer(r"\S+(?: \S+)*", header))
        ends = [*(title.start() for title in titles[1:]), None]
        spans = {title[0]: slice(title.start(), end) for title, end in zip(titles, ends, strict=True)}
        found.append([{title: line[span].strip() for title, span in spans.items()} for line in lines])
    return found


def same(value, rel=1e-5):
    """Return what equals a value of the JSON in a table, which rounds it and has NaN for null."""
    return pytest.approx(np.nan if value is None else value, rel=rel, nan_ok=True)


def test_the_logbook_holds_what_was_flown(cli, truth):
    for pack, flights in truth.items():
        found = listing(cli, pack)
        assert [(sorted(row["logs"]), bool(row["cutoffs"])) for row in found["flights"]] == [
            (sorted(flight.logs), flight.ran_out) for flight in flights
        ]
        drawn_ah = [flight.drawn_ah for flight in flights]
        assert [row["drawn_ah"] for row in found["flights"]] == pytest.approx(drawn_ah, rel=0.05)
        [row] = found["packs"]
        assert (row["flights"], row["cutoffs"]) == (len(flights), sum(flight.ran_out for flight in flights))
        assert row["charges"] == sum(name == pack for name, _ in CHARGED_AFTER)


def test_a_pack_stands_as_its_last_flight_left_it(cli, truth):
    for pack in truth:
        found = listing(cli, pack)
        names = ("usable_ah", "usable_std_ah", "cycles", "flown_s", "verdict")
        assert [found["flights"][-1][name] for name in names] == [found["packs"][0][name] for name in names], pack


def test_the_packs_summary_agrees(cli, truth):
    summary = pd.read_csv("out/packs/summary.csv").fillna(dict.fromkeys(PACK_WORDS, ""))
    packs = listing(cli)["packs"]
    assert summary.pack.tolist() == [pack["pack"] for pack in packs] and len(packs) == len(truth)
    for row, pack in zip(summary.to_dict("records"), packs, strict=True):
        assert [row[name] for name in PACK_FIGURES] == [same(pack[name]) for name in PACK_FIGURES]
        assert [row[name] for name in PACK_WORDS] == [pack[name] for name in PACK_WORDS]


def test_each_weeks_summary_agrees(cli, truth):
    summary = pd.read_csv("all_summaries.csv", dtype={"flight": str})
    assert (summary.kind == "charge").sum() == len(CHARGED_AFTER)
    logs = summary[summary.kind == "flight"]
    assert logs.flight.nunique() == sum(map(len, truth.values()))
    for pack in truth:
        for flight in listing(cli, pack)["flights"]:
            rows = logs[logs.flight == flight["id"]]
            assert sorted(Path(file).name for file in rows.file) == sorted(flight["logs"])
            assert (rows.ran_out.max(), rows.date.min()) == (flight["cutoffs"], flight["date"])
            for row in rows.itertuples():
                assert (row.pack, row.flight_ran_out) == (pack, flight["cutoffs"])
                assert (row.flight_delivered_ah, row.usable_ah) == (
                    same(flight["delivered_ah"]),
                    same(flight["usable_ah"]),
                )
            if len(rows) == 1:
                assert rows.delivered_ah.item() == same(flight["delivered_ah"])


def test_the_printed_tables_agree(cli, truth):
    for pack in truth:
        found = listing(cli, pack)
        [row], flights, *_ = tables(cli, pack)
        [expected] = found["packs"]
        assert (row["verdict"], row["why"]) == (expected["verdict"], expected["reasons"])
        assert (int(row["flights"]), int(row["ran out"])) == (expected["flights"], expected["cutoffs"])
        assert float(row["usable Ah"]) == same(expected["usable_ah"], rel=5e-3)
        for row, expected in zip(flights, found["flights"], strict=True):
            assert (row["verdict"], bool(row["ran out"])) == (expected["verdict"], bool(expected["cutoffs"]))
            assert float(row["gave Ah"]) == same(expected["delivered_ah"], rel=5e-3)


@pytest.mark.parametrize("report", ["report.html", "logbook.html"])
def test_a_report_agrees(cli, truth, report):
    pages = blocks(report, "pack")
    logs = blocks(report, "flight")
    assert [{name: page[name] for name in page if name != "logbook"} for page in pages] == listing(cli)["packs"]
    for page in pages:
        flights = listing(cli, page["pack"])["flights"]
        for name in flights[0]:
            assert page["logbook"][name] == [flight[name] for flight in flights], name
        for flight, numbers in zip(flights, page["logbook"]["rows"], strict=True):
            charted = [logs[number] for number in numbers]
            if len(charted) > 1 and len(flight["logs"]) > 1:
                charted = [log for log in charted if log["is_whole_flight"]] or charted[:1]
            for log in charted:
                assert (log["full_name"], log["ran_out"]) == (page["pack"], flight["cutoffs"])
                assert (log["delivered_ah"], log["usable_ah"]) == (
                    same(flight["delivered_ah"]),
                    same(flight["usable_ah"]),
                )


def test_the_whole_logbook_charts_every_flight_once_without_its_logs(truth):
    [about] = blocks("logbook.html", "about")
    assert about["whole_logbook"] and about["version"] == cellgauge.__version__
    rows = [numbers for page in blocks("logbook.html", "pack") for numbers in page["logbook"]["rows"]]
    assert sorted(rows) == [[number] for number in range(sum(map(len, truth.values())))]
    assert all(blocks("logbook.html", "series"))


def test_a_runs_report_charts_a_discharge_in_two_logs_as_one(truth):
    logs = [log for log in blocks("report.html", "flight") if log["full_name"] == "failing"]
    assert [log["is_whole_flight"] for log in logs] == [False, False, True]
    assert logs[-1]["duration_s"] == pytest.approx(flown(0.6, seed_of("failing", 2)).duration_s, abs=1)
