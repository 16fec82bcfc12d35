"""Checks which pack a simulated log is taken to be of, both alone and beside the other logs of its folder."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cellgauge import CellgaugeError, Log, Pack, simulate_flight
from cellgauge.analysis.assess import ScoreOptions, assess
from cellgauge.analysis.identify import PackOptions, candidates_of
from cellgauge.analysis.posterior import weights_of
from cellgauge.analysis.sizing import count_cells
from cellgauge.data.chemistry import CHEMISTRIES
from cellgauge.gauge.replay import LogFeatures
from tests.support import write_log


def fly(pack, **options):
    log, soc = simulate_flight(pack, **{"rate_hz": 2} | options)
    return replace(log, cells=None, capacity_ah=None, discharged_ah=None), soc


def summary(cli, *words):
    cli("score", "auto", *words, "--out", "out")
    return pd.read_csv("out/summary.csv", index_col="log")


def test_any_flight_gets_its_own_count_or_a_question_and_never_ends_far_too_full():
    rng, asked = np.random.default_rng(0), 0
    for seed in range(40):
        chemistry, cells = rng.choice(["lipo", "lipo", "lihv", "nmc"]), int(rng.choice([2, 3, 4, 5, 6, 8, 12, 14]))
        pack = Pack(chemistry=chemistry, cells=cells, capacity_ah=rng.uniform(1, 20))
        start, hover_c = min(rng.uniform(0.6, 1.4), 1), rng.uniform(1, 2) * (1 if chemistry == "nmc" else 4)
        log, soc = fly(pack, initial_soc=start, final_soc=rng.uniform(0.15, start - 0.2), hover_c=hover_c, seed=seed)
        try:
            found = assess("auto", log, ScoreOptions())
        except CellgaugeError as error:
            asked += "--cells" in str(error)
            continue
        assert found.model.cells == cells and found.model.chemistry != "lfp"
        assert found.scores.soc[-1] < soc[-1] + 0.15
    assert asked <= 3


def test_the_posterior_does_not_depend_on_the_size_of_the_pack():
    log = fly(Pack(cells=6), final_soc=0.5)[0]
    small, large = (
        candidates_of("auto", LogFeatures(replace(log, current_a=k * log.current_a)), PackOptions()) for k in (1, 8)
    )
    np.testing.assert_allclose(weights_of(small), weights_of(large), atol=1e-3)
    assert [8 * it.capacity_ah for it in small] == pytest.approx([it.capacity_ah for it in large], rel=0.01)


@pytest.mark.parametrize("load_c", [0.05, 0.1, 0.5])
@pytest.mark.parametrize("step_s", [60, 120])
def test_a_logger_that_slows_down_does_not_shrink_an_unrated_capacity(load_c, step_s):
    """A cycler logs often when the load begins, and seldom afterwards. Its long steps are no fault of its clock."""
    time_s = np.r_[0, 1, 9, np.arange(step_s, 0.9 * 3600 / load_c, step_s)]
    voltage_v = CHEMISTRIES["nmc"].ocv_v(1 - load_c * time_s / 3600) - 0.08 * load_c
    log = Log(time_s, voltage_v, np.full(len(time_s), 5 * load_c))
    (candidate,) = candidates_of("nmc", LogFeatures(log), PackOptions(cells=1))
    assert candidate.capacity_ah == pytest.approx(5, rel=0.08)


@pytest.mark.parametrize("jump_s", [100, 3600, 86400])
def test_a_jump_of_the_clock_does_not_swell_an_unrated_capacity(jump_s):
    log = fly(Pack(), final_soc=0.15)[0]
    jumped = replace(log, time_s=log.time_s + jump_s * (log.time_s > 0.6 * log.duration_s))
    assert assess("lipo", jumped, ScoreOptions(pack=PackOptions(cells=4))).model.capacity_ah == pytest.approx(
        2.2, rel=0.2
    )


def test_the_autopilots_percentage_tells_the_capacity_of_a_short_flight():
    log, soc = fly(Pack(capacity_ah=5), initial_soc=0.55, final_soc=0.47)
    alone, told = (assess("auto", it, ScoreOptions()) for it in (log, replace(log, autopilot_soc=soc + 0.45)))
    assert told.model.capacity_ah == pytest.approx(5, rel=0.2)
    assert told.model.noise.current_gain < alone.model.noise.current_gain


def test_a_dead_current_sensor_does_not_cost_the_count():
    log = fly(Pack(), final_soc=0.3)[0]
    assert count_cells(replace(log, current_a=np.zeros(len(log)), capacity_ah=2.2), "lipo") == 4


def test_while_two_chemistries_are_likely_the_headline_is_the_emptier():
    log, options = fly(Pack(), initial_soc=0.6, final_soc=0.55, hover_c=1.2)[0], ScoreOptions(pack=PackOptions(cells=4))
    found = assess("auto", log, options)
    names = next(it for it in found.warnings if "the emptier" in it).split(";")[0].removeprefix("the log could be ")
    ends = [assess(name, log, options).scores.soc[-1] for name in names.split(" or ")]
    assert found.scores.soc[-1] == pytest.approx(min(ends), abs=0.01)
    assert max(ends) < found.scores.soc[-1] + 1.96 * found.scores.soc_std[-1]


@pytest.mark.parametrize("flags", [(), ("--remember",), ("--jobs", 1)])
def test_the_flights_of_a_folder_settle_a_count_that_one_log_leaves_open(cli, flags):
    brief = fly(Pack(cells=14), initial_soc=0.1, final_soc=0.095, hover_c=0.3)[0]
    write_log(brief, "alone/brief.csv")
    write_log(brief, "fleet/brief2.csv")
    for seed in range(4):
        write_log(fly(Pack(cells=14), final_soc=0.5, hover_c=0.3, rate_hz=1, seed=seed)[0], f"fleet/{seed}.csv")
    rows = summary(cli, "alone", "fleet", *flags)
    assert rows.cells["brief"] != 14 and (rows.cells.drop("brief") == 14).all()


def test_a_mixed_folder_keeps_each_flights_own_pack(cli):
    counts = [4, 4, 4, 4, 4, 4, 3, 6, 5]
    for seed, cells in enumerate(counts):
        write_log(fly(Pack(cells=cells), final_soc=0.4, seed=seed)[0], f"logs/{seed}.csv")
    assert summary(cli, "logs").cells.tolist() == counts


def test_a_rerun_reuses_the_first_pass_and_survives_its_loss(cli):
    for seed in range(3):
        write_log(fly(Pack(), final_soc=0.6, seed=seed)[0], f"logs/{seed}.csv")
    Path("logs/empty.csv").write_text("time_s,voltage_v\n")
    first, kept = summary(cli, "logs"), Path("out/.cellgauge/surveys")
    assert len(json.loads(kept.read_text())) == 4
    for content in (kept.read_text(), "[1", '{"a": 3}'):
        kept.write_text(content)
        assert "3 files were up to date" in cli("score", "auto", "logs", "--out", "out")[1]
        pd.testing.assert_frame_equal(pd.read_csv("out/summary.csv", index_col="log"), first)
