"""The built-in models on packs that they never met. All but the last test are of simulated packs."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from cellgauge import Pack, chemistry_model, estimate_health, score, simulate_flight
from cellgauge.analysis.identify import PackOptions, candidates_of
from cellgauge.analysis.sizing import VAGUE_CAPACITY, capacity_std
from cellgauge.gauge.replay import LogFeatures
from cellgauge.model.builtin import FOLDER
from tests.support import REAL_FILES, errors, needs_real_files, rms

LIPO = chemistry_model("lipo", cells=4, capacity_ah=2.2)


def covered(scores, log, soc):
    return np.mean(np.abs(errors(scores, log, soc, 0)) <= 196 * scores.soc_std)


@pytest.mark.parametrize("sensor", [0.985, 1.0, 1.02])
def test_a_full_pack_tells_the_voltage_sensors_error(sensor):
    """By the curve alone, a voltage that is 1.5 % off costs 7 points of SoC at the top, and 15 on the plateau."""
    log, soc = simulate_flight(rate_hz=2)
    scores = score(LIPO, replace(log, voltage_v=sensor * log.voltage_v))
    assert rms(errors(scores, log, soc)) < 3.5 and covered(scores, log, soc) > 0.95 and not scores.fault.any()


@pytest.mark.parametrize("start", [0.5, 0.75, 0.85, 0.92])
def test_a_part_used_pack_is_not_taken_for_a_full_one(start):
    log, soc = simulate_flight(rate_hz=2, initial_soc=start)
    assert covered(score(LIPO, log), log, soc) > 0.95


@pytest.mark.parametrize("soh", [1.11, 0.85, 0.6])
def test_a_pack_that_is_not_its_label_ends_within_the_band(soh):
    log, soc = simulate_flight(Pack(soh=soh), rate_hz=2, final_soc=0.05)
    scores = score(LIPO, log)
    assert abs(scores.soc[-1] - soc[-1]) < 2.5 * scores.soc_std[-1] + 0.01


def test_each_remembered_flight_narrows_the_next_ones_band():
    memory, bands = None, []
    for seed in range(4):
        log, soc = simulate_flight(Pack(resistance_scale=1.3), rate_hz=2, seed=seed)
        scores = score(LIPO, replace(log, voltage_v=0.988 * log.voltage_v), memory=memory)
        memory, bands = scores.memory, [*bands, np.median(scores.soc_std)]
        assert covered(scores, log, soc) > 0.95
    assert (np.diff(bands) < 0).all() and bands[-1] < 0.8 * bands[0]


@pytest.mark.parametrize(("chemistry", "hover_c"), [("lipo", 5), ("nmc", 1.5), ("lfp", 1.5)])
def test_a_capacity_is_within_its_stated_std_or_untold(chemistry, hover_c):
    rng, model, held = np.random.default_rng(0), chemistry_model(chemistry, cells=4, capacity_ah=2.2), []
    for seed in range(15):
        pack = Pack(chemistry=chemistry, soh=rng.uniform(0.75, 1.1), resistance_scale=rng.uniform(0.7, 1.5))
        start = min(rng.uniform(0.6, 1.4), 1)
        ends = {"initial_soc": start, "final_soc": rng.uniform(0.05, start - 0.1)}
        log = simulate_flight(pack, rate_hz=1, hover_c=hover_c, seed=seed, **ends).log
        health, true_ah = estimate_health(model, log), 2.2 * pack.soh
        (guess,) = candidates_of(chemistry, LogFeatures(log), PackOptions(cells=4))
        held.append(bool(health.note) or abs(health.capacity_ah - true_ah) < 1.96 * health.capacity_std_ah)
        std = capacity_std(guess)
        held.append(std > VAGUE_CAPACITY or abs(np.log(guess.capacity_ah / true_ah)) < 1.96 * std)
    assert np.mean(held) >= 0.9


def test_a_health_that_no_pack_has_is_not_reported():
    log = simulate_flight(Pack(capacity_ah=4.4), rate_hz=1, hover_c=2).log
    health = estimate_health(LIPO, log)
    assert np.isnan(health.soh) and "no pack holds" in health.note


def test_the_built_in_models_are_small_plain_data():
    assert {path.name for path in FOLDER.glob("*/*")} == {"model.json"}
    assert sum(path.stat().st_size for path in FOLDER.glob("*/*")) < 50_000


@needs_real_files
def test_a_real_cell_with_another_curve_stays_within_its_targets():
    command = [sys.executable, REAL_FILES / "bench/field.py", "odd_cell", "--command", f"{sys.executable} -m cellgauge"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
