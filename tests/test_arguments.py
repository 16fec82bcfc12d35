"""Public functions refuse numbers that make no sense, and name the argument."""

import math

import numpy as np
import pytest

import cellgauge
from cellgauge import AnfisRegressor, CellgaugeError, Pack, PolynomialRegressor, TrainSettings, simulate_flight

LIPO = cellgauge.chemistry_model("lipo", cells=4, capacity_ah=2.2)
X = np.random.default_rng(0).uniform(size=(50, 2))
PACK = {"capacity_ah": 2.2, "cells": 4, "chemistry": "lipo"}
RESTING = cellgauge.Log(np.arange(20.0), np.full(20, 16.0), np.zeros(20))

# Each call, with the arguments that cannot be negative, and with those that must be whole.
CALLS = {
    "score": (lambda **it: cellgauge.score(LIPO, RESTING, **it), "reserve speed_mps landing_s landing_a", ""),
    "Gauge": (lambda **it: cellgauge.Gauge(LIPO, **it), "reserve speed_mps landing_s landing_a", ""),
    "for_pack": (LIPO.for_pack, "capacity_ah soh", "cells"),
    "anfis": (
        lambda **it: AnfisRegressor(**it).fit(X, X[:, 0]),
        "alpha learning_rate",
        "n_rules n_premises epochs premise_steps",
    ),
    "poly": (lambda **it: PolynomialRegressor(**it).fit(X, X[:, 0]), "alpha", "degree n_premises"),
    "settings": (
        lambda **it: TrainSettings(**PACK | it),
        "capacity_ah initial_soc final_soc coherence_gate rate_hz landing_s",
        "cells rules degree epochs folds rows tuning_rounds seed",
    ),
    "Pack": (Pack, "capacity_ah soh resistance_scale diffusion_s heating_k_per_w", "cells"),
    "simulate_flight": (simulate_flight, "rate_hz initial_soc final_soc hover_c cutoff_v", ""),
}
CASES = [
    (call, name, value)
    for call, (_, reals, counts) in CALLS.items()
    for names, values in ((reals, (-5, math.nan, math.inf)), (counts, (-1, 2.5, math.nan)))
    for name in names.split()
    for value in values
]


@pytest.mark.parametrize(("call", "name", "value"), CASES)
def test_an_impossible_number_is_refused_by_name(call, name, value):
    spoken_as = {"capacity_ah": "capacity_ah|Ah", "soh": "soh|health"}.get(name, name)
    with pytest.raises(CellgaugeError, match=spoken_as):
        CALLS[call][0](**{name: value})
