"""Runs the parts of the accuracy benchmarks on small simulated sets, and checks the methods that they compare."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cellgauge
from benchmarks import suites
from benchmarks.accuracy import readme, soc, warning
from benchmarks.accuracy.learned_filters import LocalLinearRegressor, kalman_filter
from benchmarks.accuracy.px4_fusion import Constants, fit_px4_fusion, px4_soc
from benchmarks.accuracy.restarts import in_seconds, restarted
from cellgauge import Log
from cellgauge.datasets import Dataset
from tests.support import collapse, cutoff_s

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def linear_cell(current_a, seed):
    """Return a discharge of a 1 Ah cell whose voltage is 3.3 + 0.9 SoC, less 0.05 V for each ampere."""
    time_s = np.arange(0, 0.9 * 3600 / current_a, 2)
    log = Log(time_s, time_s, current_a * np.random.default_rng(seed).uniform(0.5, 1.5, len(time_s)))
    drawn_ah = log.counted_ah()
    return replace(log, voltage_v=4.2 - 0.9 * drawn_ah - 0.05 * log.current_a, discharged_ah=drawn_ah)


def test_without_process_noise_the_filter_is_the_running_mean_of_its_readings():
    readings = np.random.default_rng(0).uniform(0.3, 0.7, 50)
    drawn = np.linspace(0, 0.2, 50)
    expected = np.cumsum(readings + drawn) / np.arange(1, 51) - drawn
    np.testing.assert_allclose(kalman_filter(readings, drawn, 0.0), expected)


def test_the_local_models_follow_a_kink_that_no_line_can():
    inputs = np.linspace(-3, 3, 3000)[:, None]
    fitted = LocalLinearRegressor(centres=8).fit(inputs, np.abs(inputs[:, 0]))
    assert fitted.predict(np.array([[-2.0], [2.0]])) == pytest.approx([2, 2], abs=0.05)


def test_px4s_fusion_never_answers_above_the_count_from_full():
    log = linear_cell(2, 0)
    too_hopeful = Constants(empty_v=2.0, span_v=1.0, sag_v_per_c=0.0, log10_pull_per_s=0.0)
    np.testing.assert_allclose(px4_soc(in_seconds(log), too_hopeful, 1, 1.0), 1 - log.discharged_ah, atol=1e-12)


def test_px4s_fusion_is_right_for_the_cell_that_it_assumes():
    estimate = fit_px4_fusion(restarted([linear_cell(4, 0), linear_cell(6, 1)], 1, 1.0), 1, 1.0)
    late = linear_cell(5, 2).select(slice(100, None))
    assert np.abs(estimate(late) - (1 - late.discharged_ah)).max() < 0.015


def test_the_soc_table_has_every_method_and_each_beats_counting_in_mid_discharge(capsys):
    *training_logs, test_log = (linear_cell(amperes, seed) for seed, amperes in enumerate([4, 5, 6, 5]))
    figures = soc.measure(cellgauge.chemistry_model("nmc", cells=1, capacity_ah=1.0), training_logs, [test_log])
    assert (figures.loc[["px4", "boosting", "local linear"], "cold"] < 3).all()
    assert 10 < figures.loc["counting from 100 %", "cold"] < 50
    soc.print_comparison({"lg": figures})
    assert len(capsys.readouterr().out.splitlines()) == 2 + len(soc.ROWS)


@pytest.fixture
def fleet():
    """Two folds, each with a pack that collapses and a sound one."""
    sound = (replace(cellgauge.simulate_flight(rate_hz=2, seed=n).log, cell_voltages_v=None) for n in range(2))
    logs = [collapse(0.7, seed=0), next(sound), collapse(0.75, seed=1), next(sound)]
    logs = [replace(log, name=f"log{number}", serial=f"pack{number}") for number, log in enumerate(logs)]
    facts = {
        "split": 2 * ["fold1"] + 2 * ["fold2"],
        "ran_out_s": [cutoff_s(logs[0]), np.nan, cutoff_s(logs[2]), np.nan],
    }
    table = pd.DataFrame(facts, [log.name for log in logs])
    pack = {"chemistry": "lipo", "cells": 4, "capacity_ah": 2.2, "cutoff_v": 3.3}
    unknown = dict.fromkeys(["description", "credit", "licence", "initial_soc", "measured_capacity_ah"])
    return Dataset(name="simulated", logs=tuple(logs), table=table, **pack, **unknown)


def test_the_failsafe_is_judged_at_each_threshold(fleet):
    gauge, failsafe = warning.measure_untrained(fleet, [3.31, 4.3])
    assert (gauge["discharges"], gauge["cutoffs"]) == (4, 2)
    assert failsafe["warned"].tolist() == [0, 100]
    # At 4.3 V it trips on take-off. That costs all of a sound flight, and all but the landing of the others.
    flights_s = np.array([cutoff_s(log) - log.time_s[np.argmax(log.current_a > 4)] for log in fleet[::2]])
    assert failsafe.loc[4.3, "given_up"] == pytest.approx(np.mean([100, 100, *(100 - 6000 / flights_s)]), abs=1.5)
    assert len(warning.draw({"untrained": gauge, "trained": gauge}, failsafe).axes[0].lines) == 3


def test_a_cut_off_that_the_data_set_does_not_label_is_not_counted(fleet):
    fleet.table.loc["log0", "ran_out_s"] = np.nan
    gauge, _ = warning.measure_untrained(fleet, [3.5])
    assert (gauge["discharges"], gauge["cutoffs"]) == (4, 1)


def test_a_trained_gauge_is_tested_only_on_the_other_fold(fleet, monkeypatch):
    trained_on, tested_on = [], []
    evaluate = cellgauge.evaluate

    def train(_name, logs, _settings):
        trained_on.append({log.serial for log in logs})
        return cellgauge.chemistry_model("lipo", cells=4, capacity_ah=2.2)

    def spy(model, logs, **options):
        tested_on.append({log.serial for log in logs})
        return evaluate(model, logs, **options)

    monkeypatch.setattr(warning, "trained_model", train)
    monkeypatch.setattr(cellgauge, "evaluate", spy)
    assert warning.measure_trained(fleet)["discharges"] == 4
    assert trained_on == tested_on[::-1] == [{"pack0", "pack1"}, {"pack2", "pack3"}]


@pytest.mark.parametrize(("warned", "expected_v"), [(90, [3.5, 3.55, 3.6]), (95, [3.5, 3.55])])
def test_the_table_shows_the_thresholds_that_match_the_gauges_cost_and_its_warnings(warned, expected_v):
    failsafe = pd.DataFrame({"warned": [50, 70, 90, 90], "given_up": [2, 7, 20, 30]}, [3.5, 3.55, 3.6, 3.7])
    assert warning.matching_thresholds_v(pd.Series({"warned": warned, "given_up": 5}), failsafe) == expected_v


def test_a_row_that_the_readme_lacks_is_found():
    assert readme.rows_not_in("| a | 1.0 |\n| b | 2.0 |", "Title\n| a | 1.0 |\n| b | 2.1 |") == ["| b | 2.1 |"]


def test_a_plain_log_says_nothing_of_its_pack():
    log = suites.as_plain_log(replace(linear_cell(2, 0), name="a", serial="pack7", cells=1, capacity_ah=1.0))
    assert (log.name, log.serial, log.capacity_ah) == ("a", None, None)
