"""What users do to their logs, and the logbook that must outlast it."""

import shutil
from contextlib import chdir
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cellgauge
from cellgauge import Log, Pack, simulate_flight
from tests import native_logs
from tests.flights import RATED, flown, listed, memories, packs, remember
from tests.support import FIXTURES, delivered_ah, write_dated, write_log

SHARES = (None, None, 0.7, 0.66)
RETIRED = {"p": ("retire", 4, 2)}


@pytest.fixture(scope="module")
def scored_once(tmp_path_factory):
    """Score the flights of `logs`. Return the folder where that was done, a copy of it, and the pack's memory."""
    folder = tmp_path_factory.mktemp("scored")
    with chdir(folder):
        paths = [write_log(flown(share, n), f"logs/p/log{n}.csv") for n, share in enumerate(SHARES)]
        model, memory = cellgauge.chemistry_model("lipo", cells=4, capacity_ah=2.2), None
        for path in paths:
            memory = cellgauge.score(model, cellgauge.read_log(path), memory=memory).memory
        remember("logs")
        assert packs() == RETIRED and memories() == {"p": memory}
    return folder, shutil.copytree(folder, tmp_path_factory.mktemp("backup"), dirs_exist_ok=True), memory


@pytest.fixture
def logs(scored_once, monkeypatch):
    """Work in a folder with a pack that has failed on its last two flights. Return its memory by the Python API.

    The copy is put back at the first path, so that the logs do not seem to have moved.
    """
    folder, backup, memory = scored_once
    shutil.rmtree(folder)
    monkeypatch.chdir(shutil.copytree(backup, folder))
    return {"p": memory}


@pytest.mark.parametrize("folder", ["elsewhere/p", "logs/renamed"])
def test_a_moved_folder_and_a_look_at_an_old_log(logs, folder):
    Path("elsewhere").mkdir()
    Path("logs/p").rename(folder)
    remember(f"{folder}/log0.csv")
    assert packs() == RETIRED and memories() == logs
    write_log(flown(0.64, 9), f"{folder}/log9.csv")
    remember(folder)
    remember(write_log(flown(0.63, 10), f"{folder}/log10.csv"))
    assert packs() == {"p": ("retire", 6, 4)}


@pytest.mark.parametrize("flags", [RATED, ("auto",), ("lipo", "--capacity-ah", 22), (*RATED, "--cutoff-v", 2.5)])
@pytest.mark.parametrize("numbers", [(0,), (3,), (0, 2)])
def test_a_look_at_old_logs_changes_nothing_whatever_its_flags(logs, flags, numbers):
    assert remember(*(f"logs/p/log{n}.csv" for n in numbers), flags=flags) == 0
    assert packs() == RETIRED and memories() == logs


def test_an_old_log_together_with_tonights(logs):
    remember("logs/p/log0.csv", write_log(flown(0.64, 9), "logs/p/log9.csv"))
    remember("logs", out="once")
    assert packs() == {"p": ("retire", 5, 3)} and memories() == memories("once")


def test_a_mistyped_capacity_is_mended_by_running_again(logs):
    remember("logs", out="typed", flags=("lipo", "--capacity-ah", 22))
    remember("logs", out="typed")
    assert packs("typed") == RETIRED and memories("typed") == logs


def test_a_corrected_sensor_is_the_same_flight(logs):
    remember("logs", flags=(*RATED, "--scale", "current=1.1"))
    assert packs()["p"][1] == 4 and memories()["p"].usable_ah == pytest.approx(1.1 * logs["p"].usable_ah, rel=0.03)


def test_an_erased_card_whose_names_return(logs, cli):
    shutil.rmtree("logs")
    remember(write_log(flown(0.62, 9), "logs/p/log0.csv"))
    remember(write_log(flown(0.6, 10), "logs/p/log1.csv"))
    assert listed(cli, "p") == [[f"log{n}.csv"] for n in (0, 1, 2, 3, 0, 1)]
    assert memories()["p"].usable_ah == pytest.approx(delivered_ah(flown(0.6, 10)), rel=0.04)


def test_a_flight_that_turns_up_after_the_later_logs_and_their_model_are_gone(logs):
    shutil.copytree(FIXTURES / "v1" / "anfis", "model")
    remember("logs", out="once", flags=("model",))
    first = Path("logs/p/log0.csv").rename("log0.csv")
    remember("logs", out="late", flags=("model",))
    shutil.rmtree("model"), shutil.rmtree("logs/p"), Path("logs/p").mkdir()
    remember(first.rename("logs/p/log0.csv"), out="late", flags=(FIXTURES / "v1" / "anfis",))
    assert memories("late") == memories("once")


def test_an_output_copied_without_its_hidden_folder(logs):
    shutil.copytree("out", "copy", ignore=shutil.ignore_patterns(".*"))
    remember("logs", out="copy")
    assert packs("copy") == RETIRED and memories("copy") == logs


def test_deleting_a_memory_starts_the_pack_afresh_and_restoring_it_undoes_that(logs, capfd):
    kept = Path("out/packs/p.json").rename("p.json")
    remember(write_log(flown(None, 5), "logs/q/log5.csv"))
    assert list(packs()) == ["q"] and "starts afresh" in capfd.readouterr().err
    kept.rename("out/packs/p.json")
    remember("logs/q")
    assert packs()["p"] == RETIRED["p"] and memories()["p"] == logs["p"]
    Path("out/packs/p.json").unlink()
    remember("logs/p/log1.csv", "logs/p/log0.csv")
    assert packs()["p"] == ("sound", 2, 0) and memories()["p"].flights == 2


def other_logger(log, skip=7, every=3):
    """It starts later, samples more slowly and coarsely, and has a divider of its own."""
    slow, rng = log.select(slice(skip, None, every)), np.random.default_rng(0)
    voltage_v = np.round(0.995 * slow.voltage_v + rng.normal(0, 0.01, len(slow)), 2)
    return Log(slow.time_s - slow.time_s[0], voltage_v, np.round(1.03 * slow.current_a, 1))


DUPLICATES = {
    "a copy": lambda log: write_log(log, "logs/p/log2 - Copy.csv"),
    "a backup": lambda log: write_log(log, "logs/backup/log2.csv"),
    "rounded": lambda log: write_log(Log(log.time_s, log.voltage_v.round(2), log.current_a.round(2)), "logs/p/x.csv"),
    "cut short": lambda log: write_log(log.select(slice(len(log) * 2 // 3)), "logs/p/x.csv"),
    "dataflash": lambda log: Path("logs/p/x.bin").write_bytes(native_logs.dataflash_binary(log)),
    "telemetry": lambda log: Path("logs/p/x.tlog").write_bytes(native_logs.tlog(other_logger(log))),
}


@pytest.mark.parametrize("kind", DUPLICATES)
def test_a_duplicate_counts_once(kind, capfd):
    for n, share in enumerate(SHARES[:3]):
        write_log(flown(share, n), f"logs/p/log{n}.csv")
    remember("logs")
    DUPLICATES[kind](flown(0.7, 2))
    remember("logs")
    assert packs() == {"p": ("watch", 3, 1)} and memories()["p"].flights == 3
    assert "counts once" in capfd.readouterr().err


@pytest.mark.parametrize("hours", [0, 2, -9.5])
def test_a_radio_in_local_time_is_the_same_flight(hours):
    start = pd.Timestamp(native_logs.START_US, unit="us") + pd.Timedelta(hours=hours)
    write_dated(other_logger(flown(0.7, 2)), "p/radio.csv", start)
    Path("p/ground.tlog").write_bytes(native_logs.tlog(flown(0.7, 2)))
    remember("p")
    assert packs()["p"][1:] == (1, 1)


def test_like_flights_are_no_duplicates():
    for day in (1, 2):  # the same samples
        write_dated(flown(0.7, 2), f"days/{day}.csv", f"2026-05-0{day}")
    for seed in (1, 2):  # a clock that is stuck
        write_dated(flown(0.7, seed), f"stuck/{seed}.csv", "2026-06-01")
    for share in (0.7, 0.72):  # the same load
        write_log(flown(share, 2), f"load/{share}.csv")
    write_log(flown(None, 1), "formats/a.csv")
    Path("formats/b.ulg").write_bytes(native_logs.ulog(flown(None, 2)))
    remember("days", "stuck", "load", "formats")
    assert {name: it[1] for name, it in packs().items()} == dict.fromkeys(("days", "stuck", "load", "formats"), 2)


WRITE_PART = {
    "dated": lambda log, path: write_dated(log, path),
    "a clock that runs on": write_log,
    "a clock that restarts": lambda log, path: write_log(replace(log, time_s=log.time_s - log.time_s[0]), path),
    "a clock that was reset": lambda log, path: write_dated(log, path, "2000-01-01"),
}


@pytest.mark.parametrize("kind", WRITE_PART)
def test_one_discharge_in_three_files(kind):
    log = flown(0.66, 3)
    for n, rows in reversed(list(enumerate(np.array_split(np.arange(len(log)), 3)))):
        remember(WRITE_PART[kind](log.select(rows), f"p/log{n}.csv"))
    assert packs() == {"p": ("retire", 1, 1)} and memories()["p"].flights == 1
    assert memories()["p"].usable_ah == pytest.approx(delivered_ah(log), rel=0.03)


def test_two_hops_on_one_charge_are_one_flight_and_a_charge_ends_it(cli):
    hops = [(1.0, 0.65), (0.65, 0.3), (0.85, 0.4), (1.0, 0.5)]
    for n, (first, last) in enumerate(hops):
        log = simulate_flight(Pack(), rate_hz=2, initial_soc=first, final_soc=last, seed=n).log
        write_dated(log, f"p/{n}.csv", f"2026-05-01 1{n}:00")
    remember("p")
    assert listed(cli, "p") == [["0.csv", "1.csv"], ["2.csv"], ["3.csv"]] and memories()["p"].flights == 3


@pytest.mark.parametrize("wrong", ["2000-01-01 00:10", "1970-01-01", "2015-01-01 00:01", "2091-03-04"])
@pytest.mark.parametrize("misdated", [(2, 3), (0, 1)])
def test_an_impossible_date_is_said_and_placed_cautiously(wrong, misdated, capfd):
    for n, share in enumerate(SHARES):
        start = pd.Timestamp(wrong) + pd.Timedelta(minutes=20 * n) if n in misdated else f"2026-05-0{n + 1}"
        write_dated(flown(share, n), f"p/{9 - n}.csv", start)
    remember("p")
    assert packs() == RETIRED and "cannot be right" in capfd.readouterr().err
    assert memories()["p"].usable_ah < 1.03 * delivered_ah(flown(0.7, 2))


@pytest.mark.parametrize("spelling", ["%d.%m.%Y", "%d/%m/%Y", "%m/%d/%Y", "%d-%b-%y", "%B %d %Y"])
@pytest.mark.parametrize("days", [("03-28", "04-02", "04-11", "05-01"), ("04-10", "04-11", "05-01", "05-02")])
def test_dates_however_written_outrank_the_names(spelling, days, cli):
    for n, (share, day) in enumerate(zip(SHARES, days, strict=True)):
        write_dated(flown(share, n), f"p/{9 - n}.csv", f"2025-{day} 10:00", f"{spelling} %H:%M:%S.%f")
    told = cli("score", RATED[0], "p", *RATED[1:], "--remember", "--out", "out")[2]
    assert listed(cli, "p") == [[f"{9 - n}.csv"] for n in range(4)] and ("--date-order" in told) == ("/" in spelling)


def test_serial_numbers_name_the_packs_in_any_folder():
    for n, (serial, share) in enumerate([("007", None), ("B2", 0.66), ("C3", None), ("007", None)]):
        write_dated(flown(share, n), f"day{n // 2}/{n}.csv", f"2026-05-01 1{n}:00", battery_serial=serial)
    remember("day0", "day1")
    assert packs() == {"B2": ("retire", 1, 1), "007": ("sound", 2, 0), "C3": ("sound", 1, 0)}
    assert pd.read_csv("out/summary.csv", dtype=str).pack.tolist() == ["007", "B2", "C3", "007"]


def test_a_duplicate_without_the_serial_number_follows_the_one_with_it():
    remember(write_dated(other_logger(flown(0.7, 2)), "card/radio.csv"))
    remember(write_dated(flown(0.7, 2), "card/own.csv", battery_serial="A1"))
    assert packs() == {"A1": ("retire", 1, 1)} and list(memories()) == ["A1"]


def test_a_table_names_the_packs_also_of_flights_entered_before(logs, cli):
    Path("logs/packs.csv").write_bytes("Log;Pack\r\nLOG0;Rot\r\nlog1.csv;rot \r\np\\log2.csv;Grün\r\n".encode("cp1252"))
    status, _, told = cli(
        "score", RATED[0], "logs", *RATED[1:], "--packs", "logs/packs.csv", "--remember", "--out", "out"
    )
    assert status == 0 and "names no pack for 1 log" in told
    assert packs() == {"Grün": ("retire", 1, 1), "p": ("retire", 1, 1), "Rot": ("sound", 2, 0)}
    Path("two.csv").write_text("log,pack\nlog0,a\nlog0,b\n")
    status, _, told = cli("score", "lipo", "logs/p", "--packs", "two.csv", "--out", "other")
    assert status == 2 and "two.csv: log 'log0' is given two packs" in told


def test_a_workbook_of_packs_with_names_like_units(logs):
    table = pd.DataFrame({"File": [f"log{n}.csv" for n in range(4)], "Battery": ["A", "Max", 7, 7]})
    table.to_excel("packs.xlsx", index=False, startrow=2)
    remember("logs", flags=(*RATED, "--packs", "packs.xlsx"))
    assert packs() == {"7": ("retire", 2, 2), "A": ("sound", 1, 0), "Max": ("sound", 1, 0)}


def test_packs_of_other_sizes_are_never_pooled_and_keep_their_names():
    remember(write_log(flown(None, 1), "p/5.csv"))
    remember(write_log(simulate_flight(Pack(cells=6), rate_hz=2).log, "p/1.csv"))
    remember(write_log(simulate_flight(Pack(capacity_ah=2.6), rate_hz=2).log, "p/2.csv"), flags=(*RATED[:2], 2.6))
    sizes = {name: (it.cells, it.capacity_ah, it.flights) for name, it in memories().items()}
    assert sizes == {"p": (4, 2.2, 1), "p_6S_2200mAh": (6, 2.2, 1), "p_4S_2600mAh": (4, 2.6, 1)}


def test_sorting_a_mixed_folder_sorts_its_flights():
    paths = [write_log(flown(share, n), f"box/{n}.csv") for n, share in enumerate((0.98, 0.55, 0.98, 0.55))]
    remember("box")
    assert packs()["box"][0] == "mixed"
    for path, folder in zip(paths, "abab", strict=True):
        Path(folder).mkdir(exist_ok=True), path.rename(f"{folder}/{path.name}")
    remember("a", "b")
    assert packs() == {"b": ("retire", 2, 2), "a": ("sound", 2, 2)}


def test_a_run_on_the_ground_does_not_clear_a_verdict():
    for n in range(3):
        write_log(flown(0.74, n), f"p/{n}.csv")
    remember("p")
    reasons = pd.read_csv("out/packs/summary.csv").reasons[0]
    remember(write_log(Log(np.arange(40.0), np.full(40, 16.7), np.full(40, 0.01)), "p/9.csv"))
    assert pd.read_csv("out/packs/summary.csv").reasons[0] == reasons and "holds" in reasons


def test_moving_and_forgetting_outlast_another_run(logs, cli):
    shutil.copy("logs/p/log3.csv", "logs/p/copy.csv")
    assert cli("logbook", "out", "--move", "log2", "--to", "other")[0] == 0
    status, shown, _ = cli("logbook", "out", "p")
    assert status == 0 and cli("logbook", "out", "--forget", shown.splitlines()[-1].split()[0])[0] == 0
    remember("logs")
    remember("logs/p/log0.csv", "logs/p/log1.csv", out="once")
    assert packs() == {"other": ("retire", 1, 1), "p": ("sound", 2, 0)} and memories()["p"] == memories("once")["p"]
    assert cli("logbook", "out", "--move", "log2.csv", "log3.csv", "--to", "p")[0] == 0
    assert packs() == RETIRED and memories() == logs


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["logs"], "no logbook here"),
        (["out", "q"], "no pack is named 'q'"),
        (["out", "--forget", "log0", "log7"], "no flight has the id or the log 'log7'"),
        (["out", "--forget", "log1"], "any of several flights"),
        (["out", "--move", "log0"], "--move and --to go together"),
        (["out", "--move", "log0", "--to", "six"], "is of 4 cells and 2.2 Ah, and pack six of 6 cells"),
    ],
)
def test_a_wrong_correction_changes_nothing(logs, cli, words, message):
    remember(write_log(simulate_flight(Pack(cells=6), rate_hz=1).log, "six/log1.csv"))
    status, _, told = cli("logbook", *words)
    assert status == 2 and message in told and cli("logbook", "out")[0] == 0 and packs()["p"] == RETIRED["p"]


def test_a_folder_whose_name_is_no_text():
    remember(write_log(flown(0.7, 2), "p\udcff/a\udcfe.csv"))
    assert list(packs().values()) == [("retire", 1, 1)]
