"""Time left under loads that change. The truth is the time that the simulated pack really takes."""

import numpy as np
import pytest

import cellgauge
from cellgauge import Pack, chemistry_model, score
from tests.support import REAL_FILES, needs_real_files


def steps(*pairs, **given):
    """Each step of the load is a power in watts and a time in seconds."""
    watts, seconds = zip(*pairs, strict=True)
    return Pack().run(2, power_w=np.repeat(np.array(watts, float), 2 * np.array(seconds)), **given)


def true_remaining_s(flown, time_s):
    log, soc = flown
    return log.time_s[(soc <= 0.2) & (log.time_s > time_s)][0] - time_s


@pytest.mark.parametrize(("before_w", "after_w"), [(200, 35), (60, 170), (130, 95), (110, 140)])
def test_it_settles_within_a_minute_of_a_lasting_change(any_model, before_w, after_w):
    flown = steps((1, 10), (before_w, 150), (after_w, int(105_000 / after_w)))
    scores = score(any_model, flown.log)
    assert scores.remaining_s[220] == pytest.approx(true_remaining_s(flown, 220), rel=0.08)


def test_hover_cruise_and_hover_again(any_model):
    flown = steps((1, 10), (200, 90), (40, 600), (200, 330))
    assert score(any_model, flown.log).remaining_s[760] == pytest.approx(true_remaining_s(flown, 760), rel=0.15)


def test_a_short_climb_shortens_the_safe_time_and_hardly_the_expected(any_model):
    scores = score(any_model, steps((1, 10), (120, 200), (240, 15), (120, 100)).log)
    assert scores.safe_s[224] < 0.7 * scores.safe_s[209] and scores.empty_s[224] > 0.85 * scores.empty_s[209]


def test_charging_does_not_enter_it(any_model):
    flown = Pack().run(1, current_a=np.repeat([0, 9.0, 0, -2.2, 0, 9], [20, 600, 200, 2400, 300, 760]))
    scores = score(any_model, flown.log)
    assert scores.remaining_s.max() < 1000
    assert scores.remaining_s[3540] == pytest.approx(true_remaining_s(flown, 3540), rel=0.15)


def test_a_restless_load_is_planned_at_its_mean():
    rng, pack = np.random.default_rng(0), Pack(chemistry="nmc", cells=1, capacity_ah=2.6)
    log, soc = pack.run(0.2, current_a=np.repeat(rng.uniform(0.05, 1.5, 85), 24))
    scores = score(chemistry_model("nmc", cells=1, capacity_ah=2.6), log)
    middle = (scores.time_s > 2000) & (scores.time_s < 7000)
    ratios = (scores.remaining_s / (log.time_s[np.argmax(soc <= 0.2)] - scores.time_s + 1e-9))[middle]
    assert ratios.min() > 0.65 and ratios.max() < 1.35  # The present step alone would be off tenfold.


@needs_real_files
def test_a_vtol_after_its_transition():
    log = cellgauge.read_log(REAL_FILES / "cases/gauge/vtol.csv")
    scores = score(chemistry_model("lipo", cells=6, capacity_ah=10), log)
    assert np.interp([170, 410], scores.time_s, scores.remaining_s) == pytest.approx([2259, 2019], rel=0.12)
