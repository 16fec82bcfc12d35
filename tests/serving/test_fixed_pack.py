"""Every way of scoring passes `fixed_pack` on. The log's unseen charge is otherwise taken for a swap of packs."""

from pathlib import Path

import mlflow
import pandas as pd
import pytest
from mlflow.exceptions import MlflowException

import cellgauge
from cellgauge.analysis.assess import ScoreOptions
from cellgauge.serving.live.follower import Follower
from tests import native_logs
from tests.flights import RATED
from tests.service import LIPO, refilled
from tests.serving.streaming import ask, in_pieces
from tests.support import frame, write_log

either_way = pytest.mark.parametrize("is_fixed", [False, True])


def knows_the_pack(rows):
    """Return whether the second flight's end is foreseen three minutes ahead. A gauge that forgot adds about half."""
    rows = pd.DataFrame(rows)
    left_s = rows.time_s.iloc[-1] - rows.time_s
    return (rows.empty_s / left_s)[left_s.between(150, 210)].mean() == pytest.approx(1, abs=0.2)


@either_way
def test_in_python(is_fixed):
    assert knows_the_pack(cellgauge.score(LIPO, refilled(), fixed_pack=is_fixed).columns()) == is_fixed


@pytest.mark.parametrize(
    ("flags", "names"),
    [([], ["bank", "bank_pack2"]), (["--fixed-pack"], ["bank"]), (["--config", "pack.toml"], ["bank"])],
)
def test_as_a_flag_and_in_a_settings_file(cli, flags, names):
    Path("pack.toml").write_text("fixed_pack = true\n")
    log = write_log(refilled(), "bank.csv")
    assert cli("score", RATED[0], log, *RATED[1:], *flags, "--no-report", "--out", "out")[0] == 0
    assert sorted(pd.read_csv("out/summary.csv").log) == names


def test_a_batch_scores_a_log_again_when_the_flag_is_added(cli):
    words = ("score", RATED[0], write_log(refilled(), "bank.csv"), *RATED[1:], "--no-report", "--out", "out")
    cli(*words)
    assert not knows_the_pack(pd.read_csv("out/bank.csv"))
    cli(*words, "--fixed-pack")
    assert knows_the_pack(pd.read_csv("out/bank.csv"))


@either_way
def test_on_a_live_link(is_fixed):
    follower = Follower(LIPO, ScoreOptions(fixed_pack=is_fixed))
    packets = native_logs.mavlink_packets(refilled())
    lines = [line for time_s, sent in packets for line in follower.feed(b"".join(sent), time_s)]
    assert knows_the_pack([line for line in lines if line["status"] == "ok"]) == is_fixed


@either_way
def test_in_a_whole_request(is_fixed):
    assert ("pack_swapped" in ask(LIPO, frame(refilled()), fixed_pack=is_fixed).codes[0]) != is_fixed


@either_way
@pytest.mark.parametrize("first_samples", [1, 100])
def test_a_streams_state_remembers_it(is_fixed, first_samples):
    table = frame(refilled())
    state = ask(LIPO, table[:first_samples], fixed_pack=is_fixed).state.iloc[-1]
    rows = in_pieces(LIPO, table[first_samples:], [50], state=state)
    assert knows_the_pack(rows) == is_fixed


@either_way
def test_a_later_piece_cannot_change_it(is_fixed):
    table = frame(refilled())
    state = ask(LIPO, table[:4], fixed_pack=is_fixed).state.iloc[-1]
    with pytest.raises(MlflowException, match=f"the state has fixed_pack {str(is_fixed).lower()}"):
        ask(LIPO, table[4:8], state=state, fixed_pack=not is_fixed)


def test_text_is_refused_in_its_place():
    with pytest.raises(MlflowException, match="fixed_pack is true or false"):
        ask(LIPO, frame(refilled())[:4], fixed_pack="false")


def test_mlflow_passes_it_and_lets_a_later_piece_leave_it_out():
    cellgauge.save_mlflow_model(LIPO, "served")
    served = mlflow.pyfunc.load_model("served")
    table = frame(refilled())
    state = served.predict(table[:4], params={"fixed_pack": True}).state.iloc[-1]
    assert knows_the_pack(served.predict(table[4:], params={"state": state}))
    assert not knows_the_pack(served.predict(table))
