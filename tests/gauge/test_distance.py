"""A trained model's band, outside the temperatures and loads of its training logs."""

import numpy as np
import pytest

import cellgauge
from tests.gauge.filter_checks import MODELS

MODEL = MODELS["trained"].for_pack(soh=1.0)
COLDEST_C = MODEL.cell.coldest_c


def scored(celsius, hover_c=3.0):
    """Return the scores and the true SoC of a simulated flight that is joined after its first minute."""
    pack = cellgauge.Pack(temperature_c=celsius)
    log, soc = cellgauge.simulate_flight(pack, rate_hz=5, hover_c=hover_c, final_soc=0.45, seed=3)
    scores = cellgauge.score(MODEL, log.select(log.time_s > 60))
    return scores, np.interp(scores.time_s, log.time_s, soc)


def test_the_band_widens_with_each_step_into_the_cold():
    stds = [scored(COLDEST_C - below_k)[0].soc_std.mean() for below_k in (0, 10, 20)]
    assert stds[2] > 1.2 * stds[1] > 1.2**2 * stds[0]


@pytest.mark.parametrize("below_k", [10, 20])
def test_a_pack_colder_than_any_training_log_is_flagged_and_stays_inside_the_band(below_k):
    scores, soc = scored(COLDEST_C - below_k)
    assert scores.out_of_range.mean() > 0.9
    assert np.mean(np.abs(scores.soc - soc) < 1.96 * scores.soc_std) > 0.9
