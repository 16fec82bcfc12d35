"""Checks `evaluate` with the user's own methods, and with cold starts at stated SoCs."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cellgauge
from cellgauge import CellgaugeError, Log

MODEL = cellgauge.chemistry_model("lipo", cells=1, capacity_ah=2.0)
TIME_S = np.arange(3241.0)
# A steady 1 C takes the cell from full to 10 %, so its true SoC is 1 - t / 3600.
STEADY = Log(TIME_S + 5000, 4.1 - TIME_S / 6000, np.full(len(TIME_S), 2.0), discharged_ah=TIME_S / 1800, name="steady")


def evaluate(log=STEADY, **options):
    return cellgauge.evaluate(MODEL, log, initial_soc=1, **options)


def count_from(start_soc):
    return lambda log: start_soc - log.counted_ah() / 2.0


pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def test_a_method_is_measured_on_the_gauges_cases():
    figures = evaluate(cold_start_socs=[(0.6, 0.6)], methods={"from 60 %": count_from(0.6)})
    assert figures.loc["from 60 %", ["full", "cold"]].tolist() == pytest.approx([40, 0], abs=0.03)
    assert figures.loc["counting from 100 %", "cold"] == pytest.approx(40, abs=0.05)
    assert figures.loc["from 60 %", "sensor"] > 0.3  # It is given the faulty current too.


def test_a_method_changes_no_other_figure_even_if_it_spoils_its_log():
    def vandal(log):
        log.voltage_v[:] = log.current_a[:] = 0
        return np.zeros(len(log))

    pd.testing.assert_frame_equal(evaluate(methods={"vandal": vandal}).drop("vandal"), evaluate())


def test_a_method_cannot_read_the_answer_from_its_log():
    seen = []
    log = replace(STEADY, autopilot_soc=1 - TIME_S / 3600)
    evaluate(log, methods={"spy": lambda log: seen.append(log) or np.ones(len(log))})
    assert len(seen) == 5
    assert {(log.time_s[0], *log.channels()) for log in seen} == {(0, "time_s", "voltage_v", "current_a")}


@pytest.mark.parametrize("seed", range(3))
def test_each_range_gets_one_cold_start_inside_it(seed):
    lengths_s = []
    methods = {"spy": lambda log: lengths_s.append(log.duration_s) or np.ones(len(log))}
    evaluate(cold_start_socs=[(0.7, 0.9), (0.2, 0.3), (0.5, 0.55)], methods=methods, seed=seed)
    first, second, third = 0.1 + np.array(lengths_s[1::2]) / 3600
    assert 0.699 < first <= 0.9 and 0.199 < second <= 0.3 and 0.499 < third <= 0.55


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"methods": {"gauge": count_from(1)}}, "uses the name 'gauge' itself"),
        ({"methods": {"log": count_from(1)}}, "uses the name 'log' itself"),
        ({"methods": [count_from(1)]}, "maps each name to a function"),
        ({"methods": {"mine": 0.5}}, "maps each name to a function"),
        ({"methods": {"mine": lambda log: 0.5}}, "'mine' must return one SoC for each of the 3241 samples"),
        ({"methods": {"mine": lambda log: np.full(len(log), np.nan)}}, "not a finite number for steady"),
        ({"methods": {"mine": count_from(100)}}, "about 100. It must be from 0 to 1"),
        ({"cold_start_socs": [(0.05, 0.5)]}, "steady: its SoC runs from 100% down to 10%"),
        *(({"cold_start_socs": it}, "rising ranges") for it in ([], (0.5, 0.9), [(0.9, 0.5)], [(50, 90)], 0.5)),
    ],
)
def test_a_mistake_is_a_clear_error(options, message):
    with pytest.raises(CellgaugeError, match=message):
        evaluate(**options)


def test_a_methods_errors_are_written_and_tracked(tracking_database):
    import mlflow

    evaluate(methods={"PX4's way": count_from(0.9)}, out="out", tracking=cellgauge.Tracking())
    assert pd.read_csv("out/evaluation.csv")["PX4's way"][0] == pytest.approx(10, abs=0.01)
    client = mlflow.MlflowClient(f"sqlite:///{Path('mlflow.db').absolute()}")
    (run,) = client.search_runs([client.get_experiment_by_name("cellgauge").experiment_id])
    assert run.data.metrics["PX4_s_way.full"] == pytest.approx(10, abs=0.01)
