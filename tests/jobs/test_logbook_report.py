"""`cellgauge report`: where it writes, what its flags change, and what it does without samples."""

import base64
import json
import os
import shutil
import zlib
from pathlib import Path

import pytest

from tests.flights import RATED, flown, packs, remember
from tests.support import FIXTURES, report_blocks, write_log


@pytest.fixture(autouse=True)
def _flown_twice(_in_a_scratch_folder, capfd):
    remember(write_log(flown(None, 0), "p/1.csv"), write_log(flown(0.7, 1), "p/2.csv"))
    capfd.readouterr()


def charts_of(path):
    return [json.loads(zlib.decompress(base64.b64decode(series))) for series in report_blocks(path, "series")]


def test_a_flight_is_charted_as_its_own_run_charted_it(cli):
    assert cli("score", *RATED, "p", "--remember", "--jobs", 1, "--out", "out")[0] == 0
    shutil.rmtree("p")
    assert cli("report", "out", "--jobs", 1)[:2] == (0, f"2 flights of 1 pack. See {Path('out/logbook.html')}\n")
    assert charts_of("out/logbook.html") == charts_of("out/report.html")


def test_workers_draw_the_same_report(cli):
    for jobs in (1, 2):
        assert cli("report", "out", "--jobs", jobs, "--out", f"drawn/{jobs}.html")[0] == 0
    assert Path("drawn/1.html").read_bytes() == Path("drawn/2.html").read_bytes()


def test_a_longer_landing_moves_the_alarm_and_no_verdict(cli):
    for landing_s in (30, 120):
        assert cli("report", "out", "--jobs", 1, "--landing-s", landing_s, "--out", f"{landing_s}.html")[0] == 0
    assert charts_of("120.html")[1]["alarms_s"][0] < charts_of("30.html")[1]["alarms_s"][0] - 30
    assert report_blocks("120.html", "pack") == report_blocks("30.html", "pack")


def test_given_the_folder_of_the_packs_it_writes_beside_it(cli):
    assert cli("report", "out/packs", "--jobs", 1)[0] == 0 and Path("out/logbook.html").is_file()


def test_it_replaces_its_own_report_and_no_other_file(cli):
    assert [cli("report", "out", "--jobs", 1)[0] for _ in range(2)] == [0, 0]
    Path("out/logbook.html").write_text("my notes")
    assert cli("report", "out", "--jobs", 1)[0] == 2 and Path("out/logbook.html").read_text() == "my notes"
    assert cli("report", "out", "--jobs", 1, "--overwrite")[0] == 0


def test_it_never_writes_over_the_logbook(cli):
    for name in ("logbook.sqlite", "p.json", "new.json"):
        status, _, told = cli("report", "out", "--out", f"out/packs/{name}", "--overwrite")
        assert status == 2 and "the logbook's own folder" in told


def test_a_flight_without_samples_is_listed_without_charts(cli):
    Path("out/packs/logbook.sqlite").unlink()
    remember("p/2.csv")
    status, _, told = cli("report", "out", "--jobs", 1)
    assert status == 0 and "no samples of 1 flight" in told
    assert report_blocks("out/logbook.html", "pack")[0]["logbook"]["rows"] == [[], [0]]


def test_a_folder_without_flights_is_refused(cli):
    assert "there is no logbook here" in cli("report", "p")[2]
    assert cli("logbook", "out", "--forget", "1.csv", "2.csv")[0] == 0 and not packs()
    status, _, told = cli("report", "out", "--jobs", 1)
    assert status == 2 and "no flight to draw" in told


def test_a_read_only_logbook_is_drawn_elsewhere_and_left_as_it_is(cli, monkeypatch):
    """The tests may run as root, whom no permission stops, so only the answer to the question is changed."""
    shutil.copytree(FIXTURES / "logbook_v1", "archive/packs")
    files = {path: path.read_bytes() for path in Path("archive").rglob("*") if path.is_file()}
    monkeypatch.setattr(os, "access", lambda path, mode, **_: "archive" not in Path(path).parts)
    assert cli("report", "archive", "--jobs", 1, "--out", "season.html")[0] == 0
    assert len(charts_of("season.html")) == 5
    assert {path: path.read_bytes() for path in Path("archive").rglob("*") if path.is_file()} == files
