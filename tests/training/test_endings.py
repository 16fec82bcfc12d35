"""Test how training learns when packs run out, and how it judges the warnings."""

import importlib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cellgauge
from cellgauge import Pack, TrainSettings, simulate_flight
from cellgauge.gauge.replay import trace_log
from cellgauge.model.ending import Ending
from cellgauge.training.warning.alarms import judge
from tests.support import FIXTURES, REAL_FILES, collapse, cutoff_s, delivered_ah, needs_real_files, write_log

QUICK = TrainSettings(capacity_ah=2.2, cells=4, chemistry="lipo", without=("learned",), rows=1500, tuning_rounds=0)


def test_logs_that_run_out_teach_the_packs_strength_without_any_soc_flag():
    model = cellgauge.train([collapse(0.7 + 0.01 * (n % 3), seed=n) for n in range(6)], QUICK)
    unseen = collapse(0.71, seed=9)
    assert cellgauge.score(model, unseen).empty_s[100] == pytest.approx(cutoff_s(unseen) - 100, rel=0.08)
    assert (model.metrics["cutoffs"], model.metrics["cv_warned"], model.metrics["failsafe.warned"]) == (6, 100, 0)


def test_sound_landings_only_say_at_least_this_long():
    model = cellgauge.train([simulate_flight(rate_hz=2, final_soc=0.5, seed=n).log for n in range(6)], QUICK)
    assert model.metrics["cutoffs"] == 0 and "cv_warned" not in model.metrics
    assert model.ending.strength == pytest.approx(Ending().strength, abs=0.02)
    assert model.ending.weak_scale > 0.8 * Ending().weak_scale and model.ending.knee == Ending().knee


def test_a_log_without_an_anchor_still_counts():
    logs = [simulate_flight(rate_hz=2, seed=n).log for n in range(2)] + [collapse().select(slice(60, None))]
    with pytest.warns(UserWarning, match="still counts for the warnings"):
        assert cellgauge.train(logs, QUICK).metrics["cutoffs"] == 1


def test_a_load_that_holds_its_current_and_keeps_changing_is_learned():
    rng, pack = np.random.default_rng(0), Pack()
    logs = [pack.run(0.5, current_a=np.r_[np.zeros(5), np.repeat(rng.uniform(0.5, 4.5, 22), 60)]).log for _ in range(4)]
    duty = cellgauge.train(logs, QUICK).duty
    assert (
        duty.holds_current and duty.mean_c == pytest.approx(2.5 / 2.2, rel=0.12) and 1 / 300 < duty.change_hz < 1 / 120
    )
    flown = cellgauge.train([simulate_flight(rate_hz=2, seed=n).log for n in range(2)], QUICK).duty
    assert not flown.holds_current and flown.change_hz == 0


@needs_real_files
def test_the_figures_are_those_of_the_field_benchmark(monkeypatch):
    monkeypatch.syspath_prepend(REAL_FILES / "bench")
    monkeypatch.setattr("sys.dont_write_bytecode", True)
    field, folder = importlib.import_module("field"), REAL_FILES / "bench/data/packs/amovfly"
    model = cellgauge.chemistry_model("lipo", cells=4, capacity_ah=3.5)
    for row in pd.read_csv(folder / "index.csv")[:9].itertuples():
        log = cellgauge.read_log(folder / f"{row.log}.parquet")
        scores = pd.DataFrame(cellgauge.score(model, log).columns())
        expected = field.judge_discharge(pd.read_parquet(folder / f"{row.log}.parquet"), row.empty_at_s, scores, 60)
        assert judge(model, log, trace_log(model, log), 60, None)[-1].gauge == pytest.approx(expected, abs=1.5)


def test_evaluate_sets_the_warnings_beside_a_voltage_failsafe(cli):
    logs = [collapse(0.7, seed=n) for n in range(2)] + [replace(simulate_flight(final_soc=0.4).log, discharged_ah=None)]
    for number, log in enumerate(logs):
        write_log(log, f"logs/{'good' if number == 2 else 'weak'}/{number}.csv")
    words = (
        "evaluate",
        FIXTURES / "v1/anfis",
        "logs",
        "--remember",
        "--failsafe-v",
        3.55,
        "--no-tracking",
        "--out",
        "out",
    )
    status, out, _ = cli(*words)
    figures = pd.read_csv("out/warnings.csv", index_col="log")
    assert status == 0 and "2 of 3 discharges ran out" in out and "failsafe at 3.55 V" in out
    assert figures.usable[1] < 3 < 8 < figures.usable[0] and np.isnan(figures.warned[2]) and figures.given_up[2] == 0
    assert cutoff_s(logs[0]) - cutoff_s(logs[0], 3.55) < 30 and figures.failsafe_warned[0] == 0
    assert delivered_ah(logs[0]) < 1.6


def test_health_is_at_least_as_good_as_ridge_inside_the_training_data():
    rng, healths = np.random.default_rng(0), np.linspace(1, 0.72, 15)
    logs = [
        Pack(soh=soh, resistance_scale=rng.uniform(0.9, 1.1))
        .run(0.2, current_a=np.r_[0, 0, np.full(round(700 * soh), 2.2)], noise_v=2e-3)
        .log
        for soh in healths
    ]
    model = cellgauge.train(logs, replace(QUICK, initial_soc=1.0, final_soc=0.03))
    assert model.metrics["cv_health"] <= max(model.metrics["ridge.health"], 0.5)
    cellgauge.save_model(model, "model")
    unseen = Pack(soh=0.81).run(0.2, current_a=np.r_[0, 0, np.full(330, 2.2)], noise_v=2e-3).log
    assert cellgauge.estimate_health(cellgauge.load_model("model"), unseen).soh == pytest.approx(0.81, abs=0.015)
