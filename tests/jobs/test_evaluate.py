"""`evaluate` and `compare` in Python, and `evaluate --against`."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cellgauge
from cellgauge.jobs.provenance import mark_of
from tests.jobs.small import small_flights
from tests.service import refilled
from tests.support import FIXTURES, collapse, frame, write_log

FOLDER = FIXTURES / "v1/anfis"


def test_python_gives_the_commands_figures_from_any_form_of_input_and_writes_nothing(cli, model):
    paths = [write_log(log, f"logs/{name}.csv") for name, log in (("a", small_flights()[0]), ("b", collapse()))]
    figures = cellgauge.evaluate(FOLDER, "logs")
    assert [path.name for path in Path().iterdir()] == ["logs"]
    printed = [line.split() for line in cli("evaluate", FOLDER, "logs", "--no-tracking")[1].splitlines()]
    gauge = figures.loc["gauge"]
    soc_row, warning_row = (words[1:] for words in printed if words[0] == "gauge")
    assert soc_row + warning_row == [f"{value:.2f}" for value in gauge["full":"usable"]]
    assert (gauge.discharges, gauge.cutoffs, figures.failsafe_v["voltage failsafe"]) == (2, 1, pytest.approx(3.5))

    table = pd.concat(pd.read_csv(path).assign(log=path.stem) for path in paths)
    per_log = cellgauge.evaluate(model, table, per_log=True).xs("gauge", level="method")
    assert list(per_log.index) == ["a", "b"] and per_log.cold.mean() == pytest.approx(gauge.cold)
    assert list(per_log.warned.isna()) == [True, False]


@pytest.mark.parametrize("remember", [False, True])
def test_a_built_in_pack_has_a_better_usable_soc_once_it_has_run_out(remember):
    """Without the setting, the second discharge is taken for that of another pack, which is assumed to be sound."""
    log = write_log(refilled(), "bank/day.csv")
    settings = {"capacity_ah": 2.2, "initial_soc": 1, "remember": remember}
    with pytest.warns(UserWarning):  # The log has a gap.
        loose, fixed = (cellgauge.evaluate("lipo", log, fixed_pack=it, **settings).loc["gauge"] for it in (False, True))
    assert (loose.cutoffs, fixed.cutoffs) == (2, 2)
    assert fixed.usable < loose.usable


def test_a_log_that_the_model_was_trained_on_is_known_again_under_any_name(model):
    seen, unseen = small_flights()
    trained = replace(model, training_logs=(mark_of(seen),))
    with pytest.warns(UserWarning, match=r"1 of 2 logs \(renamed\) served as training data"):
        cellgauge.evaluate(trained, [write_log(seen, "renamed.csv"), frame(unseen)])


@pytest.mark.parametrize(
    ("model", "settings", "message"),
    [([], {}, "not a list"), ("lipo", {"initial_soc": 80}, "initial_soc"), ("lipo", {"seed": -1}, "seed")],
)
def test_wrong_arguments_are_named(model, settings, message):
    with pytest.raises(cellgauge.CellgaugeError, match=message):
        cellgauge.evaluate(model, small_flights(), **settings)


def test_a_model_does_not_differ_from_itself_and_one_log_gives_no_interval(model):
    comparison = cellgauge.compare(model, FOLDER, collapse())
    assert (comparison.summary.difference == 0).all() and "warned" in comparison.summary.index
    assert comparison.summary.low.isna().all() and "1 log gives no interval" in str(comparison)


@pytest.mark.parametrize(("packs", "pairs"), [("aabc", 3), ("aaa", 3)])
def test_the_interval_is_paired_by_pack_if_there_are_several(model, packs, pairs):
    logs = [replace(log, serial=pack) for log, pack in zip(small_flights(4), packs, strict=False)]
    comparison = cellgauge.compare(model, "lipo", logs)
    errors = comparison.per_log[["error", "baseline_error"]]
    if len(set(packs)) > 1:
        errors = errors.groupby(list(packs)).mean()
    expected = stats.ttest_rel(errors.error, errors.baseline_error).confidence_interval()
    row = comparison.summary.loc["error"]
    assert (row.low, row.high, row.pairs) == pytest.approx((*expected, pairs)) and row.difference < 0
    assert ("3 packs" if len(set(packs)) > 1 else "3 logs of the pack a alone") in str(comparison)


def test_a_model_cannot_escape_a_cutoff_by_assuming_a_lower_one(model):
    careless = model.for_pack(cutoff_v=2.0)
    assert cellgauge.evaluate(careless, collapse(0.6)).cutoffs["gauge"] == 0
    with pytest.warns(UserWarning, match="differ in the cut-off"):
        warned = cellgauge.compare(careless, model, collapse(0.6)).summary.loc["warned"]
    assert (warned.model, warned.baseline) == (0, 100)


def test_both_models_are_judged_against_the_baselines_labels(model):
    """Alone, a model that assumes a larger pack agrees with its own wrong count."""
    log = replace(small_flights()[0], capacity_ah=None)
    larger = model.for_pack(capacity_ah=2.7)
    with pytest.warns(UserWarning, match="differ in the capacity"):
        comparison = cellgauge.compare(larger, model, log, initial_soc=1)
    assert comparison.summary.baseline["full"] == cellgauge.evaluate(model, log, initial_soc=1).full["gauge"]
    assert comparison.summary.model["full"] > 1 + comparison.summary.baseline["full"]


def test_the_command_compares_log_by_log_and_tells_logs_of_one_name_apart(cli):
    for pack, log in zip(("=red", "blue"), small_flights(), strict=True):
        write_log(log, f"logs/{pack}/flight.csv")
    status, out, _ = cli("evaluate", FOLDER, "logs", "--against", "lipo", "--out", "out", "--no-tracking")
    table = pd.read_csv("out/comparison.csv")
    assert status == 0 and list(table.log) == ["'=red/flight", "blue/flight"]
    assert f"differs by {np.mean(table.error - table.baseline_error):+.2f} points" in out and "over 2 packs" in out


def test_a_duplicate_log_does_not_narrow_the_interval(model):
    paths = [write_log(log, f"{name}.csv") for name, log in zip("ab", small_flights(), strict=True)]
    pd.read_csv("a.csv").to_parquet("copy.parquet")
    with pytest.warns(UserWarning, match=r"2 duplicate logs.*copy.parquet repeats a.csv"):
        repeated = cellgauge.compare(model, "lipo", [*paths, "copy.parquet", pd.read_csv("b.csv")])
    pd.testing.assert_frame_equal(repeated.summary, cellgauge.compare(model, "lipo", paths).summary)


def test_a_capacity_in_milliamp_hours_is_named(model):
    with pytest.warns(UserWarning, match=r"If that was mAh, give --capacity-ah 2\.2"):
        cellgauge.evaluate(model, small_flights()[0], capacity_ah=2200)


def test_drift_is_named_by_its_features_and_once_for_many_logs(model, recwarn):
    cellgauge.evaluate(model, small_flights()[0])
    assert not recwarn.list
    hot = [replace(log, temperature_c=log.temperature_c + 50) for log in small_flights(9)]
    cellgauge.evaluate(model, hot)
    (drift,) = (str(it.message) for it in recwarn if "outside the model's training range" in str(it.message))
    assert "temperature reached" in drift and "9 logs are alike" in drift
