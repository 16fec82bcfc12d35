"""The health, the time to full and the available power reach every output, as its last columns."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cellgauge
from cellgauge.analysis.assess import ScoreOptions
from cellgauge.cli.status_line import StatusLine
from cellgauge.features import table
from cellgauge.serving.live.follower import Follower
from tests import native_logs
from tests.flights import RATED, flown
from tests.service import LIPO, SERVICE_COLUMNS, WORN_SOH, cycled
from tests.serving.streaming import ask, assert_holds_the_whole, in_pieces
from tests.support import frame, write_log


def live_estimates(source, log):
    follower = Follower(source, ScoreOptions())
    packets = native_logs.mavlink_packets(log)
    lines = [line for time_s, sent in packets for line in follower.feed(b"".join(sent), time_s)]
    return [line for line in lines if line["status"] == "ok"]


def assert_follows_the_life(rows, life):
    """The rows must end in the four columns, which must agree with the simulator."""
    assert list(rows)[-4:] == SERVICE_COLUMNS
    rows = rows[["time_s", *SERVICE_COLUMNS]].astype(float)
    assert rows.soh.iloc[-1] == pytest.approx(WORN_SOH, abs=0.03) and 0 < rows.soh_std.iloc[-1] < 0.03

    log = life.log
    left_s = log.time_s[life.is_full][-1] - (rows.time_s - rows.time_s.iloc[0])
    in_last_charge = left_s.between(1800, 3000)
    assert in_last_charge.any()
    np.testing.assert_allclose(rows.full_s[in_last_charge], left_s[in_last_charge], rtol=0.25)
    is_first_discharge = left_s.between(left_s.iloc[0] - 2400, left_s.iloc[0] - 600)
    assert rows.full_s[is_first_discharge].isna().all()
    # The pack gives this power for much longer than 10 s there.
    assert (rows.available_w[is_first_discharge] > (log.voltage_v * log.current_a).max()).all()


def test_in_the_table_of_scores(cli):
    cli("score", RATED[0], write_log(cycled().log, "bank.csv"), *RATED[1:], "--no-report", "--out", "out")
    assert_follows_the_life(pd.read_csv("out/bank.csv"), cycled())


def test_in_a_response_where_they_follow_the_state():
    rows = ask(LIPO, frame(cycled().log))
    assert_follows_the_life(rows, cycled())
    assert list(rows)[-8:-4] == ["learned_soc", "warnings", "codes", "state"]


def test_in_pieces_that_are_cut_during_charges_and_rests():
    samples = frame(cycled().log)
    assert_holds_the_whole(in_pieces(LIPO, samples, [1, *range(150, len(samples), 150)]), ask(LIPO, samples))


def test_in_live_lines():
    life = cycled(step_s=2)
    assert_follows_the_life(pd.DataFrame(live_estimates(LIPO, life.log)), life)


def test_the_status_line_tells_the_time_to_full_only_during_a_charge(capsys):
    line = live_estimates(LIPO, flown(None, 0).select(slice(20)))[-1]
    StatusLine(60).show(line)
    assert "full" not in capsys.readouterr().out
    StatusLine(60).show(line | {"full_s": 1500.0})
    assert "full in 25 min" in capsys.readouterr().out


def assert_lacks_only_the_health(rows):
    assert rows[["soh", "soh_std"]].isna().all(axis=None) and rows.available_w.iloc[-1] > 0


@pytest.mark.parametrize("is_long", [False, True])
def test_a_guessed_capacity_gives_a_table_no_health(cli, monkeypatch, is_long):
    if is_long:
        monkeypatch.setattr(table, "MOST_WHOLE_TICKS", 100)
        monkeypatch.setattr(table, "PIECE_TICKS", 37)
    cli("score", "lipo", write_log(flown(None, 0), "flight.csv"), "--jobs", 1, "--no-report", "--out", "out")
    assert "capacity_guessed" in pd.read_csv("out/summary.csv").codes[0]
    assert_lacks_only_the_health(pd.read_csv("out/flight.csv"))


def six_cells():
    """Return a flight of a pack that a model of four cells knows nothing about."""
    return replace(cellgauge.simulate_flight(cellgauge.Pack(cells=6), rate_hz=2, final_soc=0.3).log, capacity_ah=None)


def test_a_guessed_capacity_gives_no_piece_of_a_stream_a_health(model):
    rows = in_pieces(model, frame(six_cells()), [600, 700])
    assert "capacity_guessed" in rows.codes.iloc[-1]
    assert_lacks_only_the_health(rows)


def test_a_guessed_capacity_gives_a_live_line_no_health(model):
    assert_lacks_only_the_health(pd.DataFrame(live_estimates(model, six_cells().select(slice(100)))))
