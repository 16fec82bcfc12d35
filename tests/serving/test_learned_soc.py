"""The scores show what the regressor said, and a warning shows where its inputs were unlike the training data."""

import pickle
from dataclasses import replace

import numpy as np
import onnxruntime
import pandas as pd
import pytest

import cellgauge
from cellgauge.analysis.assess import ScoreOptions, assess
from cellgauge.analysis.drift import regressor_findings
from cellgauge.features.row import COLUMNS
from cellgauge.findings.analysis import DriftedFeature, OutsideTrainingRange, RegressorUnusable
from cellgauge.gauge.replay import LogFeatures, model_features
from tests.support import FIXTURES, write_log


def test_the_column_is_the_graphs_output_at_the_newest_tick(model, flight):
    log = flight[0]
    ticks = model_features(model, log)
    inputs = ticks.rows[:, [COLUMNS.index(name) for name in model.regressor.inputs]].astype(np.float32)
    expected = onnxruntime.InferenceSession(model.regressor.onnx).run(None, {"features": inputs})[0][:, 0]
    table = pd.DataFrame(cellgauge.score(model, log).columns())
    newest = np.searchsorted(log.time_s[ticks.sample], table.time_s, "right") - 1
    assert table.columns[12] == "learned_soc"
    np.testing.assert_allclose(table.learned_soc, expected[newest], atol=1e-6)


def test_it_is_missing_until_the_first_current(model, flight):
    log = flight[0].select(slice(1000))
    scores = cellgauge.score(model, replace(log, current_missing=np.arange(1000) < 500))
    assert np.isnan(scores.learned_soc).tolist() == (scores.time_s < log.time_s[500]).tolist()


def test_a_chemistry_leaves_its_cells_empty(cli, flight):
    assert cli("score", "lipo", write_log(flight[0], "log.csv"), "--capacity-ah", 2.2, "--out", "out")[0] == 0
    assert pd.read_csv("out/log.csv").learned_soc.isna().all()


def test_scores_without_the_column_are_replaced_and_then_reused(cli, flight):
    command = ("score", FIXTURES / "v1/anfis", write_log(flight[0], "log.csv"), "--out", "out")
    cli(*command)
    pd.read_csv("out/log.csv").loc[:, :"cell_temperature_std_k"].to_csv("out/log.csv", index=False)
    assert cli(*command)[0] == 0 and pd.read_csv("out/log.csv").learned_soc.notna().all()
    assert "1 file was up to date" in cli(*command)[1]


def test_scores_that_were_pickled_without_the_column_still_make_a_table(model, flight):
    scores = cellgauge.score(model, flight[0].select(slice(100)))
    del vars(scores)["learned_soc"]
    table = pd.DataFrame(pickle.loads(pickle.dumps(scores)).columns())
    assert table.learned_soc.isna().all() and table.soc.tolist() == scores.soc.tolist()


def test_the_drift_warning_names_the_feature_that_was_moved(model, flight):
    hot = replace(flight[0], temperature_c=np.full(len(flight[0]), 95.0))
    (drift,) = (it for it in assess(model, hot, ScoreOptions()).findings if it.code == "outside_training_range")
    worst = drift.features[0]
    assert (worst.name, worst.value) == ("temperature", pytest.approx(95))
    assert worst.low < 18 < worst.high < 60
    assert f"temperature reached 95 {worst.unit} (trained on {worst.low:.3g} to {worst.high:.3g}" in str(drift)


def test_a_long_list_is_cut_and_close_numbers_are_told_apart():
    features = (DriftedFeature("voltage", "V", 4.2012, 3.5, 4.2),) * 6
    text = str(OutsideTrainingRange(0.5, features))
    assert text.count("voltage reached 4.201 V (trained on 3.5 to 4.2 V)") == 4 and text.endswith("and 2 more")


def test_an_unusable_output_is_not_called_drift(model, flight):
    features = LogFeatures(flight[0])
    learned = np.full(len(features.of(model).rows), np.nan)
    trace = assess(model, features, ScoreOptions()).trace._replace(learned=learned)
    trace.answers["out_of_range"] = True
    assert regressor_findings(model, trace) == [RegressorUnusable(1.0)]
