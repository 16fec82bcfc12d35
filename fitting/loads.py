"""Simulated work for a fitted cell, since the laboratories gave theirs no drone's load."""

import numpy as np
from scipy.signal import lfilter

from cellgauge.data.log import Log
from cellgauge.features.ticks import COOLING_S, WARMING_K_PER_V
from cellgauge.model.cell import RC_TIMES_S, TRANSFER_C, CellModel
from cellgauge.simulation.flight import drone_load
from cellgauge.training.labels import Labelled

_FLIGHT_HZ, _SLOW_HZ, _FLYING_C = 5.0, 1.0, 2.0
_POWER_RISE = 0.12  # of the current, from full to empty, under a steady power


def load_for(mean_c: float, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """The current in C, and its rate: a gusty flight, or at a light load, also a drive with stops."""
    rate_hz = _FLIGHT_HZ if mean_c > _FLYING_C else _SLOW_HZ
    share = drone_load(3600 * rng.uniform(0.75, 0.93) / mean_c, rate_hz, rng)[0]
    gustiness = rng.uniform(0.3, 1.2)  # a survey flight is far steadier than the simulator's
    share = np.where(share > 0.7, 1 + gustiness * (share - 1), share)
    if mean_c < _FLYING_C and rng.uniform() < 0.5:
        share = share * np.resize(np.repeat(rng.exponential(size=400) * (rng.uniform(size=400) > 0.3), 15), len(share))
    return mean_c * share / share.mean() * (1 + _POWER_RISE * np.linspace(-0.5, 0.5, len(share))), rate_hz


def flown(
    cell: CellModel, current_c: np.ndarray, rate_hz: float, air_c: float, rng: np.random.Generator, soc: float = 1.0
) -> Labelled:
    socs = soc - np.cumsum(current_c) / rate_hz / 3600
    current_c, socs = current_c[socs > 0.03], socs[socs > 0.03]
    kept = np.exp(-1 / (rate_hz * np.array(RC_TIMES_S)))
    pairs = [lfilter([1 - it], [1, -it], current_c) for it in kept]
    inputs = np.column_stack([current_c, current_c / (1 + np.abs(current_c) / TRANSFER_C), *pairs])
    sag_v = inputs @ cell.parts(np.array([0.5]), np.array([air_c + 5]))[0, 1:]
    heat_k = WARMING_K_PER_V * rng.uniform(0.6, 1.3) * sag_v * current_c / rate_hz / 3600
    temperatures_c = air_c + lfilter([1], [1, -np.exp(-1 / (rate_hz * COOLING_S * np.exp(0.6 * rng.normal())))], heat_k)
    parts = cell.parts(socs, temperatures_c)
    voltage_v = parts[:, 0] - (parts[:, 1:] * inputs).sum(axis=1) + 0.002 * rng.normal(size=len(socs))
    measured_c = current_c * (1 + 0.02 * rng.normal(size=len(socs)))
    return Labelled(Log(np.arange(len(socs)) / rate_hz, voltage_v, measured_c, temperatures_c), socs, 1.0)
