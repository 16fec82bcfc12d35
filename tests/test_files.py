"""Writing a file: its drafts, its numbers and its way to the disk."""

import fcntl
import os
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from cellgauge import drafts, files
from tests.support import ROOT, collapse, write_log

KILLED = """
import os, pathlib, sys
from cellgauge import files
with getattr(files, sys.argv[1])(pathlib.Path(sys.argv[2])):
    os._exit(9)
"""


def killed_while_writing(kind, path):
    done = subprocess.run([sys.executable, "-c", KILLED, kind, path], env=os.environ | {"PYTHONPATH": str(ROOT)})
    assert done.returncode == 9


def drafts_in(folder):
    return list(Path(folder).rglob(".*.part*"))


@pytest.mark.parametrize("kind", ["new_file", "new_folder"])
def test_the_next_writer_removes_a_killed_runs_draft(kind):
    killed_while_writing(kind, "out/model")
    assert len(drafts_in("out")) == 1
    files.write_bytes(Path("out/other.csv"), b"1")
    assert os.listdir("out") == ["other.csv"]


def test_a_batch_with_nothing_to_do_removes_the_drafts_in_all_its_folders(cli):
    command = ("score", "lipo", ROOT / "data/flight01.csv", "--capacity-ah", 2.2, "--remember", "--out", "out")
    cli(*command)
    for path in ("out/a.csv", "out/.cellgauge/a.json", "out/packs/a.json"):
        killed_while_writing("new_file", path)
    assert len(drafts_in("out")) == 3 and cli(*command)[0] == 0 and not drafts_in("out")


def test_a_draft_in_use_and_a_users_file_are_left_alone():
    Path("mine.part").write_text("mine")
    with files.new_file(Path("a.csv")) as draft:
        draft.write_text("1")
        drafts.remove_abandoned_drafts(Path())
    assert sorted(os.listdir()) == ["a.csv", "mine.part"] and Path("a.csv").read_text() == "1"


def test_without_locks_only_an_old_draft_is_removed(monkeypatch):
    monkeypatch.setattr(drafts, "sys", SimpleNamespace(platform="win32"))
    for name, age_s in ((".aaaaaaaaaaaa.part.csv", 10), (".bbbbbbbbbbbb.part.csv", 86_400)):
        Path(name).touch()
        os.utime(name, (time.time() - age_s,) * 2)
    files.write_bytes(Path("a.csv"), b"1")
    assert sorted(os.listdir()) == [".aaaaaaaaaaaa.part.csv", "a.csv"]


def test_on_macos_a_synced_file_and_its_folder_are_flushed_from_the_drives_cache(monkeypatch):
    calls = []
    monkeypatch.setattr(files, "sys", SimpleNamespace(platform="darwin"))
    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", lambda _, command: calls.append(command))
    files.write_bytes(Path("a.json"), b"1", sync=True)
    assert calls == [51, 51]


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.123456789, "0.123457"), (2000.0, "2000"), (1_766_000_512.25, "1766000512.25"), (-86_400.0004, "-86400")],
)
def test_a_number_in_a_table_keeps_six_digits_and_its_thousandths(value, text):
    files.write_records(Path("a.csv"), ["x"], [{"x": value}])
    assert Path("a.csv").read_text() == f"x\n{text}\n"


def test_the_alarm_of_a_log_in_unix_time_is_written_to_the_second(cli):
    table = pd.read_csv(write_log(collapse(), "logs/a.csv"))
    table.assign(time_s=table.time_s + 1_766_000_000).to_csv("logs/b.csv", index=False)
    assert cli("score", "lipo", "logs", "--capacity-ah", 2.2, "--out", "out")[0] == 0
    own_s, unix_s = pd.read_csv("out/summary.csv").alarm_s
    assert unix_s - 1_766_000_000 == pytest.approx(own_s, abs=0.01)
