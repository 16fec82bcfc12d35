"""Flights that reach the logbook without a log: from `live`, a device, or an earlier release; and damaged files."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest

import cellgauge
from cellgauge import load_memory, save_memory
from cellgauge.analysis.assess import ScoreOptions
from cellgauge.analysis.identify import PackOptions
from cellgauge.fleet.live_memory import LiveMemory
from cellgauge.serving.live.follower import Follower
from tests import native_logs
from tests.flights import flown, listed, memories, packs, remember
from tests.support import FIXTURES, delivered_ah, free_port, write_dated, write_log

MEMORY, LOGBOOK = Path("out/packs/p.json"), Path("out/packs/logbook.sqlite")
DAMAGE = {
    "empty": lambda content: b"",
    "blank": lambda content: bytes(len(content)),
    "cut early": lambda content: content[:9],
    "cut late": lambda content: content[:-40],
    "garbled": lambda content: bytes(range(200)),
}


@pytest.fixture
def sound():
    for n in range(2):
        write_dated(flown(None, n), f"p/{n}.csv", f"2026-05-0{n + 1}")
    remember("p")
    return memories()


def fly_live(log, path=MEMORY, ends=True):
    follower = Follower("lipo", ScoreOptions(pack=PackOptions(capacity_ah=2.2)), LiveMemory(path))
    lines = []
    for time_s, sent in native_logs.mavlink_packets(log):
        lines += [*follower.feed(b"".join(sent), time_s), *follower.keep_memory(time_s / 6)]
    follower.save_memory(is_last=ends)
    return lines


def fly_on_a_device(memory, *flights):
    model = cellgauge.chemistry_model("lipo", cells=4, capacity_ah=2.2)
    for log in flights:
        memory = cellgauge.score(model, log, memory=memory).memory
    return memory


@pytest.mark.parametrize("ends", [True, False], ids=["stopped", "power cut"])
def test_live_flights_join_and_their_logs_count_once(sound, cli, ends):
    for seed in (5, 6):
        fly_live(flown(0.68, seed), ends=ends)
    heard = load_memory(MEMORY)
    for _ in range(2):
        remember("p")
        assert packs() == {"p": ("retire", 4, 2)} and load_memory(MEMORY).flights == 4
    assert load_memory(MEMORY).usable_ah == pytest.approx(heard.usable_ah, rel=0.01)
    Path("p/own.bin").write_bytes(native_logs.dataflash_binary(flown(0.68, 6)))
    remember("p")
    assert packs() == {"p": ("retire", 4, 2)} and sorted(listed(cli, "p")[-1]) == ["live", "own.bin"]


def test_a_batch_in_the_middle_of_a_live_flight(sound):
    follower = Follower("lipo", ScoreOptions(pack=PackOptions(capacity_ah=2.2)), LiveMemory(MEMORY))
    for n, (time_s, sent) in enumerate(native_logs.mavlink_packets(flown(0.68, 5))):
        list(follower.feed(b"".join(sent), time_s))
        if n in (200, 400):
            follower.save_memory()
            remember("p")
    follower.save_memory(is_last=True)
    remember("p")
    assert packs() == {"p": ("watch", 3, 1)}


def test_a_memory_that_flew_elsewhere_joins_and_later_logs_go_on_from_it(sound):
    flights = [flown(None, 3).select(slice(500)), flown(0.7, 4), flown(0.68, 5)]
    save_memory(brought := fly_on_a_device(sound["p"], *flights), MEMORY)
    for _ in range(2):
        remember("p")
        assert packs() == {"p": ("retire", 5, 2)} and load_memory(MEMORY) == brought
    remember(tonight := write_dated(flown(0.66, 6), "p/6.csv", "2026-05-09"))
    assert load_memory(MEMORY) == fly_on_a_device(brought, cellgauge.read_log(tonight))


@pytest.mark.parametrize("by_command", [True, False])
def test_a_devices_memory_joins_flights_that_it_has_not_seen(sound, cli, by_command):
    device = fly_on_a_device(sound["p"], flown(0.7, 4), flown(0.68, 5))
    save_memory(device, path := "pack.bin" if by_command else "p.bin")
    for n in (2, 3, 7):
        remember(write_dated(flown(None, n), f"p/{n}.csv", f"2026-05-0{n + 1}"))
    for _ in range(2):
        if by_command:
            assert cli("logbook", "out", "p", "--add-memory", path)[0] == 0
        else:
            shutil.copy(path, "out/packs"), remember("p")
        assert packs()["p"][0] == "retire" and packs()["p"][2] == 2 and load_memory(MEMORY).flights >= 6
        assert load_memory(MEMORY).usable_ah == pytest.approx(delivered_ah(flown(0.68, 5)), rel=0.04)


def test_an_outdated_memory_put_back_loses_nothing(sound):
    remember(write_dated(flown(0.68, 5), "p/5.csv", "2026-05-09"))
    newest = memories()
    save_memory(sound["p"], MEMORY)
    remember("p/0.csv")
    assert memories() == newest and packs() == {"p": ("watch", 3, 1)}


@pytest.mark.parametrize("kind", DAMAGE)
def test_a_damaged_memory_is_rebuilt_with_a_warning(sound, capfd, kind):
    MEMORY.write_bytes(damaged := DAMAGE[kind](MEMORY.read_bytes()))
    assert remember("p/0.csv") == 0 and memories() == sound
    assert "p.json is damaged" in capfd.readouterr().err and Path(f"{MEMORY}.damaged").read_bytes() == damaged


@pytest.mark.parametrize("kind", DAMAGE)
def test_live_starts_without_a_damaged_memory_and_says_so(sound, kind):
    (path := Path("alone.json")).write_bytes(DAMAGE[kind](MEMORY.read_bytes()))
    (warning,) = (line["message"] for line in fly_live(flown(0.7, 2), path) if line["status"] == "warning")
    assert "Starting without the pack's memory" in warning and load_memory(path).flights == 1


@pytest.mark.parametrize("content", ["mine", '{"format": "cellgauge-pack", "version": 99}'])
def test_live_starts_beside_a_file_that_it_must_not_replace(content):
    (path := Path("alone.json")).write_text(content)
    lines = fly_live(flown(0.7, 2), path)
    assert "left as it is" in lines[1]["message"] and lines[-1]["status"] == "ok" and path.read_text() == content


def test_live_rebuilds_a_damaged_memory_beside_its_logbook(sound, cli):
    MEMORY.write_bytes(b"")
    words = ("live", "lipo", f"udpin:127.0.0.1:{free_port()}", "--capacity-ah", 2.2, "--duration-s", 0.1)
    status, out, _ = cli(*words, "--memory", MEMORY)
    assert status == 0 and "rebuilt" in json.loads(out.splitlines()[1])["message"] and memories() == sound


@pytest.mark.parametrize("kind", ["empty", "blank", "cut early", "cut late"])
def test_a_damaged_logbook_goes_on_from_the_memories(sound, kind):
    content = LOGBOOK.read_bytes()
    LOGBOOK.write_bytes(content[: len(content) // 2] if kind == "cut late" else DAMAGE[kind](content))
    assert remember("p") == 0 and memories() == sound and packs() == {"p": ("sound", 2, 0)}


def test_a_newer_logbook_and_a_strange_file_are_refused_and_kept(sound, capfd):
    with closing(sqlite3.connect(LOGBOOK)) as connection:
        connection.execute("PRAGMA user_version = 99")
    assert remember("p") == 2 and "version 99 is newer" in capfd.readouterr().err
    LOGBOOK.write_text("mine")
    assert remember("p") == 2 and LOGBOOK.read_text() == "mine"


def earlier_release(hidden=True):
    shutil.copytree(FIXTURES / "remember_v1/scores", "out", ignore=None if hidden else shutil.ignore_patterns(".*"))
    shutil.copytree(FIXTURES / "remember_v1/logs", "logs")
    return memories(), packs()


@pytest.mark.parametrize("hidden", [True, False])
def test_a_folder_of_the_release_before_the_logbook_carries_on(cli, hidden):
    known, verdicts = earlier_release(hidden)
    assert verdicts == {"old": ("retire", 3, 3), "new": ("sound", 2, 1)}
    assert listed(cli, "old") == [["old1.csv"], ["old2.csv"], ["old3.csv"]]
    assert (memories(), packs()) == (known, verdicts)
    for logs in ("logs/old/old1.csv", "logs/old/old3.csv", "logs"):
        remember(logs)
        assert packs() == verdicts and memories()["old"].flights == 3
        assert memories()["old"].usable_ah == pytest.approx(known["old"].usable_ah, rel=0.03)
    remember(write_log(flown(0.64, 4), "logs/old/old4.csv"))
    remember("logs", out="once")
    assert memories() == memories("once") and packs()["old"] == ("retire", 4, 4)


def test_an_earlier_folder_keeps_the_flights_that_only_its_memory_knew():
    known, _ = earlier_release()
    save_memory(brought := fly_on_a_device(known["new"], flown(0.7, 4), flown(0.68, 5)), "out/packs/new.json")
    remember("logs")
    assert packs()["new"] == ("retire", 4, 3) and memories()["new"].usable_ah == brought.usable_ah


def test_the_first_logbook_format_opens(cli):
    shutil.copytree(FIXTURES / "logbook_v1", "out/packs")
    known, summary = memories(), pd.read_csv("out/packs/summary.csv")
    assert listed(cli, "old") == [["old1.csv"], ["old2.csv"], ["old3.csv"]]
    for words in (["--forget", "old1.csv"], ["--move", "old1.csv", "--to", "old"]):  # so that all are scored again
        assert cli("logbook", "out", *words)[0] == 0
    assert packs() == {row.pack: (row.verdict, row.flights, row.cutoffs) for row in summary.itertuples()}
    assert memories()["old"].usable_ah == pytest.approx(known["old"].usable_ah, rel=0.03)
