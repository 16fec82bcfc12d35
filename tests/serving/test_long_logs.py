"""A long log is scored in pieces. With tiny pieces, a short log must give exactly what it gives as a whole."""

import pickle
import tracemalloc
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cellgauge
from cellgauge.analysis.assess import ScoreOptions, assess
from cellgauge.features import table
from cellgauge.features.row import COLUMNS, CURRENT, RESISTANCE
from cellgauge.gauge.answers import AnswerRecord
from cellgauge.gauge.replay import AnsweredPiece, LogFeatures, keep_emptiest, model_features, trace_log
from cellgauge.serving.batches.samples import joined
from cellgauge.serving.batches.series import flight_series
from tests.support import FIXTURES, write_log

LIPO = cellgauge.chemistry_model("lipo", cells=4, capacity_ah=2.2)


@pytest.fixture
def cut_into_pieces(monkeypatch):
    def cut(piece_ticks=37):
        monkeypatch.setattr(table, "MOST_WHOLE_TICKS", 100)
        monkeypatch.setattr(table, "PIECE_TICKS", piece_ticks)

    return cut


def flight(pack=None, **settings):
    return cellgauge.simulate_flight(pack or cellgauge.Pack(), **{"rate_hz": 5, **settings}).log


def changed(log, channel, where, change):
    values = np.array(getattr(log, channel))
    values[where] = change(values[where])
    return replace(log, **{channel: values})


def without_current(log, where):
    missing = np.zeros(len(log), bool)
    missing[where] = True
    return replace(log, current_a=np.where(missing, 0, log.current_a), current_missing=missing)


LOGS = {
    "to the cut-off": lambda: flight(final_soc=-0.1, cutoff_v=3.2),
    "unknown pack": lambda: replace(flight(cellgauge.Pack(chemistry="nmc"), final_soc=0.7), capacity_ah=None),
    "gap": lambda: changed(flight(), "time_s", slice(900, None), lambda time_s: time_s + 300),
    "stalled clock": lambda: changed(flight(), "time_s", slice(900, 1300), lambda time_s: time_s[0]),
    "slow logger": lambda: flight(rate_hz=0.3),
    "impossible start": lambda: changed(flight(), "voltage_v", slice(500), lambda voltage_v: 0.01),
    "failing sensor": lambda: changed(flight(), "current_a", slice(1200, None), lambda current_a: 0.4 * current_a),
    "late current": lambda: without_current(flight(), slice(700)),
    "weak cell": lambda: flight(cellgauge.Pack(cell_shares=(1, 1, 0.8, 1)), final_soc=0.3),
}


def all_about(source, log):
    assessed = assess(source, log, ScoreOptions())
    return assessed.scores.columns(), assessed.summary(), vars(assessed.health), flight_series(assessed)


@pytest.mark.parametrize("source", ["auto", "trained"])
@pytest.mark.parametrize("kind", LOGS)
def test_pieces_give_the_same_assessment(cut_into_pieces, kind, source):
    source = cellgauge.load_model(FIXTURES / "v1" / "anfis") if source == "trained" else source
    log = LOGS[kind]()
    whole = all_about(source, log)
    cut_into_pieces()
    assert isinstance(LogFeatures(log).of(LIPO).rows, table.FeatureTable)
    np.testing.assert_equal(all_about(source, log), whole)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_pieces_give_the_same_files_for_a_log_of_two_packs(cli, cut_into_pieces, suffix):
    write_log(joined([flight(final_soc=0.4), flight(final_soc=0.5, seed=1)], [60]), "two.csv")

    def tables(folder):
        assert cli("score", "auto", "two.csv", "--cells", 4, "--remember", "--format", suffix, "--out", folder)[0] == 0
        paths = [*Path(folder).glob("*.csv"), *Path(folder).glob("*.parquet")]
        return {path.name: (pd.read_csv if path.suffix == ".csv" else pd.read_parquet)(path) for path in paths}

    whole = tables("whole")
    cut_into_pieces()
    pieced = tables("pieced")
    assert pieced.keys() == whole.keys() == {f"two.{suffix}", f"two_pack2.{suffix}", "summary.csv"}
    for name, expected in whole.items():
        pd.testing.assert_frame_equal(pieced[name], expected, check_exact=True)


def test_a_table_is_indexed_like_the_array_that_it_stands_for(cut_into_pieces):
    log = flight()
    rows = model_features(LIPO, log).rows
    cut_into_pieces()
    stand_in = LogFeatures(log).of(LIPO).rows
    rng = np.random.default_rng(0)
    mask = rng.random(len(rows)) < 0.1
    for ticks in (5, -1, slice(30, 200), slice(None, None, -7), slice(9, 9), mask, rng.integers(len(rows), size=50)):
        for key in (ticks, (ticks, CURRENT), (ticks, RESISTANCE), (ticks, -1), (ticks, slice(2, 9))):
            np.testing.assert_array_equal(stand_in[key], rows[key], strict=True)

    changed_rows, changed_stand_in = rows.copy(), stand_in.copy()
    for each in (changed_rows, changed_stand_in):
        each[mask, CURRENT] *= 2
        each[:, RESISTANCE] = 1
    np.testing.assert_array_equal(changed_stand_in, changed_rows)
    np.testing.assert_array_equal(stand_in, rows)


@pytest.mark.parametrize("seed", range(5))
def test_a_rival_counts_with_its_newest_answer_however_its_pieces_fall(cut_into_pieces, seed):
    trace = trace_log(LIPO, flight())
    rng = np.random.default_rng(seed)
    samples = np.sort(rng.integers(200, trace.ticks.sample[-1], 300))
    answers = AnswerRecord.array(len(samples))
    answers["safe_s"] = -np.arange(len(samples))
    parts = np.split(np.arange(len(samples)), np.unique(rng.integers(1, len(samples), 40)))
    cut_into_pieces()
    keep_emptiest(trace, [[AnsweredPiece(samples[part], np.zeros(len(part)), answers[part]) for part in parts]])
    expected = [-max(np.count_nonzero(samples <= sample) - 1, 0) for sample in trace.ticks.sample]
    assert trace.answers["safe_s"].tolist() == expected


def test_a_long_log_waits_for_the_next_pass_without_its_features(cut_into_pieces):
    cut_into_pieces()
    features = LogFeatures(flight())
    bare_bytes = len(pickle.dumps(features))
    rows = features.of(LIPO).rows
    assert len(pickle.dumps(features)) == bare_bytes
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(features)).of(LIPO).rows, rows)


def test_a_long_logs_rows_of_features_are_never_all_in_memory(cut_into_pieces):
    log = cellgauge.Pack().run(1.0, current_a=np.full(40_000, 0.1)).log
    LogFeatures(log.select(slice(50))).of(LIPO)  # This loads the kernels.
    cut_into_pieces(2000)
    tracemalloc.start()
    ticks = LogFeatures(log).of(LIPO)
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < len(ticks.rows) * len(COLUMNS) * 8 / 2
