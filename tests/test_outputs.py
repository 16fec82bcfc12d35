"""No command replaces or deletes a file that is not its own output."""

import shutil
import threading
from pathlib import Path

import pandas as pd
import pytest

from cellgauge.files import sole_writer
from tests import native_logs
from tests.support import FIXTURES, ROOT, circuit_sweeps, sweep_frame, write_log

MODEL, LOG = FIXTURES / "v1" / "anfis", ROOT / "data" / "flight01.csv"
THEIRS = (ROOT / "data" / "flight02.csv").read_bytes()[:-100]
SCORE = ("score", MODEL, LOG, "--remember", "--out", "out")
TRAIN = ("eis", "train", "sweeps.csv", "--model", "poly", "--no-tracking", "--out", "out")
IMPEDANCE = ("impedance", LOG, "--chemistry", "lipo", "--capacity-ah", 2.2, "--out", "out/z.csv")


def contents(folder="out"):
    return {it: it.read_bytes() for it in Path(folder).rglob("*") if it.is_file() and ".cellgauge" not in it.parts}


@pytest.mark.parametrize(
    "command",
    [
        SCORE,
        ("score", MODEL, LOG, "--format", "parquet", "--no-report", "--out", "out"),
        ("simulate", "--flights", 2, "--rate-hz", 1, "--out", "out"),
        ("export", MODEL, "--out", "out"),
        ("export", FIXTURES / "v1" / "sweep_poly", "--format", "onnx", "--out", "out"),
        ("health", MODEL, LOG, "--out", "out/health.csv"),
        ("evaluate", MODEL, LOG, "--no-tracking", "--out", "out"),
        ("eis", "score", FIXTURES / "v1" / "sweep_poly", "sweeps.csv", "--out", "out/soc.csv"),
        ("excite", "prbs", "--out", "out/wave.csv"),
        ("excite", "prbs", "--out", "out/wave.h"),
        IMPEDANCE,
        TRAIN,
    ],
    ids=lambda command: str(command[0]),
)
def test_each_command_replaces_its_own_output_and_nothing_else(cli, command):
    sweep_frame(circuit_sweeps(3)).to_csv("sweeps.csv", index=False)
    assert cli(*command)[0] == 0
    own = contents()
    for path in own:
        path.write_bytes(THEIRS)
        status, _, told = cli(*command)
        assert status == 2 and "--overwrite" in told and contents() == own | {path: THEIRS}, path
        path.write_bytes(own[path])
    assert cli(*command)[0] == 0
    for path in own:
        path.write_bytes(THEIRS)
    assert cli(*command, "--overwrite")[0] == 0 and THEIRS not in contents().values()


@pytest.mark.parametrize("name", ["logs/train/flight03.csv", "models/anfis/model.json", "export/anfis.h", "demo.png"])
def test_the_demo_is_refused_before_it_starts(cli, name):
    (path := Path("out", name)).parent.mkdir(parents=True)
    path.write_bytes(THEIRS)
    assert cli("demo", "--out", "out")[0] == 2 and contents() == {path: THEIRS}


def test_simulated_logs_are_known_by_their_note_or_by_being_the_same(cli):
    command = ("simulate", "--flights", 1, "--rate-hz", 1, "--out", "out", "--seed")
    assert [cli(*command, seed)[0] for seed in (1, 2)] == [0, 0]
    shutil.rmtree("out/.cellgauge")
    assert [cli(*command, seed)[0] for seed in (1, 2)] == [2, 0]


def test_the_first_releases_outputs_are_still_its_own(cli):
    shutil.copytree(FIXTURES / "outputs_v1", "out")
    for command, out in (("score", "scores"), ("health", "health.csv")):
        assert cli(command, MODEL, "out", "--out", f"out/{out}")[0] == 0
    assert cli("export", MODEL, "--out", "out/export")[0] == 0
    assert "safe_s" in pd.read_csv("out/scores/flight.csv") and len(pd.read_csv("out/scores/summary.csv")) == 1


def test_an_input_and_a_models_graph_are_never_outputs(cli):
    Path("log.csv").write_bytes(THEIRS)
    Path("link.csv").hardlink_to("log.csv")
    assert "this is an input" in cli("health", MODEL, "log.csv", "--out", "link.csv", "--overwrite")[2]
    shutil.copytree(FIXTURES / "v1" / "sweep_anfis", "model")
    assert cli("export", "model", "--format", "onnx", "--name", "model", "--out", "model")[0] == 2


def test_a_table_with_a_column_of_the_users_own_is_theirs(cli):
    cli(*SCORE)
    pd.read_csv("out/summary.csv").assign(pilot="A").to_csv("out/summary.csv", index=False)
    assert cli(*SCORE)[0] == 2


def test_a_further_recording_does_not_replace_a_file_either(cli, flight):
    Path("two.tlog").write_bytes(native_logs.tlog(flight[0].select(slice(401)), second_battery=True))
    Path("two_battery2.csv").write_bytes(THEIRS)
    assert cli("score", "lipo", "two.tlog", "--capacity-ah", 2.2, "--out", ".")[0] == 1
    assert Path("two_battery2.csv").read_bytes() == THEIRS and Path("two.csv").exists()


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_a_folder_that_was_once_an_output_still_gives_its_logs(cli, flight, kind):
    write_log(flight[0], "logs/today/new.csv")
    write_log(flight[0], "logs/old/old.csv")
    assert cli("score", MODEL, "logs/today", "--remember", "--format", kind, "--out", "logs/old")[0] == 0
    for logs in ("logs", f"logs/**/*.{kind}" if kind == "csv" else "logs"):
        assert cli("score", MODEL, logs, "--out", "out")[0] == 0
        assert pd.read_csv("out/summary.csv").log.tolist() == ["old", "new"]


@pytest.mark.parametrize("mistake", [("pack", "--cells", 44), ("pakc",)])
def test_a_mistyped_rerun_costs_nothing(cli, flight, mistake):
    write_log(flight[0], "pack/f1.csv")
    cli("score", MODEL, "pack", "--remember", "--out", "out")
    write_log(flight[0].select(slice(3000)), "pack/f2.csv")
    cli("score", MODEL, "pack", "--remember", "--out", "out")
    before = contents()
    status, _, told = cli("score", MODEL, *mistake, "--remember", "--out", "out")
    assert status == 2 and "were kept" in told and contents() == before
    assert cli("score", MODEL, "pack", "--remember", "--out", "out")[0] == 0 and contents() == before


def test_scores_that_outlive_a_failure_or_replace_another_logs_are_told(cli, flight):
    for name, log in (("a/f", flight[0]), ("b/f", flight[0].select(slice(3000))), ("b/g", flight[0])):
        write_log(log, f"{name}.csv")
    cli("score", MODEL, "a", "--out", "out")
    assert "f: its scores took the place of those of" in cli("score", MODEL, "b", "--out", "out")[2]
    Path("b/g.csv").rename("elsewhere.csv")
    status, _, told = cli("score", MODEL, "b/f.csv", "b/g.csv", "--out", "out")
    assert status == 1 and "g.csv is of an earlier run" in told and Path("out/g.csv").exists()


def test_two_runs_into_one_folder_take_turns():
    order, is_waiting = [], threading.Event()

    def second():
        with sole_writer(Path("out"), is_waiting.set):
            order.append("second")

    with sole_writer(Path("out"), lambda: order.append("waited")):
        (thread := threading.Thread(target=second)).start()
        assert is_waiting.wait(60)
        order.append("first")
    thread.join()
    assert order == ["first", "second"]
