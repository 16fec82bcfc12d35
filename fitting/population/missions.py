"""Each kind of vehicle, and its load as a share of its mean."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter

Rng = np.random.Generator


def log_uniform(rng: Rng, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _wander(rng: Rng, time_s: np.ndarray, period_s: float) -> np.ndarray:
    """Unit noise that forgets within about `period_s`."""
    kept = np.exp(-(time_s[1] - time_s[0]) / period_s)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=len(time_s)), zi=[rng.normal() * kept])[0]


def _spells(rng: Rng, time_s: np.ndarray, mean_s: float, shape: float = 2.0) -> np.ndarray:
    """The number of the spell in which each moment lies. A larger `shape` makes their lengths more alike."""
    ends_s = np.cumsum(rng.gamma(shape, mean_s / shape, int(2 * time_s[-1] / mean_s) + 20))
    return np.searchsorted(ends_s, time_s)


def _levels(rng: Rng, time_s: np.ndarray, mean_s: float) -> np.ndarray:
    spells = _spells(rng, time_s, mean_s)
    return rng.normal(size=spells[-1] + 1)[spells]


def _bursts(rng: Rng, time_s: np.ndarray, every_s: float, lasting_s: float) -> np.ndarray:
    spells = _spells(rng, time_s, every_s)
    since_s = time_s - time_s[np.searchsorted(spells, spells)]
    sizes, lengths_s = rng.uniform(0.3, 1, spells[-1] + 1), rng.gamma(3, lasting_s / 3, spells[-1] + 1)
    return (spells > 0) * (since_s < lengths_s[spells]) * sizes[spells]


def _gusts(rng: Rng, time_s: np.ndarray, size: float) -> np.ndarray:
    return np.exp(size * sum(rng.uniform(0.3, 1) * _wander(rng, time_s, it) for it in (0.5, 3, 20)))


def _gentle_start(rng: Rng, time_s: np.ndarray) -> np.ndarray:
    return np.where(time_s < rng.uniform(-40, 50), rng.uniform(0.2, 0.7), 1)


def hover(rng: Rng, time_s: np.ndarray) -> np.ndarray:
    legs = np.exp(log_uniform(rng, 0.01, 0.12) * _levels(rng, time_s, rng.uniform(20, 200)))
    turns = 1 + rng.uniform(0, 0.6) * _bursts(rng, time_s, rng.uniform(10, 90), rng.uniform(1, 6))
    climb = 1 + rng.uniform(0, 0.5) * (time_s < rng.uniform(2, 20))
    is_aloft = np.ones(len(time_s))
    if rng.uniform() < 0.15:
        is_aloft = np.maximum(_bursts(rng, time_s, rng.uniform(100, 400), rng.uniform(10, 50)) == 0, 0.02)
    return legs * turns * climb * is_aloft * _gusts(rng, time_s, log_uniform(rng, 0.008, 0.2))


def freestyle(rng: Rng, time_s: np.ndarray) -> np.ndarray:
    """Or a race, whose laps are all alike."""
    punches = log_uniform(rng, 0.5, 5) * _bursts(rng, time_s, log_uniform(rng, 2, 20), log_uniform(rng, 0.4, 2.5))
    sticks = np.exp(rng.uniform(0.1, 0.6) * _wander(rng, time_s, 0.5))
    load = np.minimum(sticks * _gusts(rng, time_s, log_uniform(rng, 0.03, 0.7)) + punches, rng.uniform(3, 9))
    is_cut = _bursts(rng, time_s, rng.uniform(3, 15), rng.uniform(0.5, 2)) > 0  # flips and dives
    return load * np.where(is_cut, rng.uniform(0.1, 0.5), 1) * _gentle_start(rng, time_s)


def aerobatic(rng: Rng, time_s: np.ndarray) -> np.ndarray:
    """A helicopter that spools up, or a sport plane."""
    figures = np.exp(rng.uniform(0.05, 0.5) * _levels(rng, time_s, rng.uniform(4, 40)))
    spooled = np.minimum(0.2 + time_s / rng.uniform(2, 25), _gentle_start(rng, time_s))
    return spooled * figures * _gusts(rng, time_s, rng.uniform(0.05, 0.35))


def glider(rng: Rng, time_s: np.ndarray) -> np.ndarray:
    spells, share = _spells(rng, time_s, rng.uniform(40, 300), rng.uniform(4, 40)), rng.uniform(0.12, 0.6)
    phase = (np.arange(len(time_s)) - np.searchsorted(spells, spells)) / np.bincount(spells)[spells]
    return np.where(phase < share, _gusts(rng, time_s, 0.04), log_uniform(rng, 0.005, 0.15))


def vtol(rng: Rng, time_s: np.ndarray) -> np.ndarray:
    """Or a plane, whose take-off is its climb."""
    legs = np.exp(rng.uniform(0.02, 0.3) * _levels(rng, time_s, rng.uniform(40, 400)))
    return np.where(time_s < rng.uniform(15, 90), rng.uniform(1.5, 6), legs) * _gusts(
        rng, time_s, rng.uniform(0.02, 0.15)
    )


def drive(rng: Rng, time_s: np.ndarray) -> np.ndarray:
    """Stops, accelerations and braking. Half repeat one cycle, as a test bench does."""
    speed = np.maximum(_wander(rng, time_s, rng.uniform(20, 120)) + rng.uniform(0.3, 1.5), 0)
    load = speed * (1 + rng.uniform(0.5, 1.8) * _wander(rng, time_s, rng.uniform(2, 8)))
    load = np.clip(load, -rng.uniform(0, 2) * (rng.uniform() < 0.7), np.quantile(load, 0.99))
    return np.resize(load[time_s < rng.uniform(500, 1500)], len(load)) if rng.uniform() < 0.5 else load


def steps(rng: Rng, time_s: np.ndarray) -> np.ndarray:
    """A steady load, or one that changes every few minutes."""
    if rng.uniform() < 0.5:
        return np.ones(len(time_s))
    spells = _spells(rng, time_s, log_uniform(rng, 30, 400), rng.uniform(3, 100))
    return rng.uniform(rng.uniform(0, 0.6), 1, spells[-1] + 1)[spells]


def standby(rng: Rng, time_s: np.ndarray) -> np.ndarray:
    return 1 + rng.uniform(0, 3) ** 2 * _bursts(rng, time_s, log_uniform(rng, 600, 7200), rng.uniform(60, 200))


class Kind(NamedTuple):
    load: Callable[[Rng, np.ndarray], np.ndarray]
    share: float  # of the population
    cells: tuple[int, ...]
    load_c: tuple[float, float]  # the mean
    sag_v: tuple[float, float]  # of a cell at that load
    chemistries: tuple[str, ...]
    late_price: float  # of a late alarm, in whole flights: a light aircraft can land in far less than the minute
    risk: float  # how often the low quantile may fail, so that with the late alarms it is under one time in twenty
    step_s: float = 0.2
    no_current: float = 0.35  # the share without that sensor

    @property
    def flies(self) -> bool:
        return self.step_s < 1

    @property
    def landing_s(self) -> float:
        return 60.0 if self.flies else 240.0 * self.step_s


_POUCH, _ANY = ("lipo", "lipo", "lipo", "lihv"), ("lipo", "nmc", "nmc", "nmc", "lfp")
KINDS = {
    "hover": Kind(
        hover, 0.29, (3, 4, 4, 4, 6, 6, 8, 12, 14), (1.2, 12), (0.04, 0.5), (*_POUCH, "lihv", "nmc"), 8, 0.035
    ),
    "micro": Kind(hover, 0.12, (1, 1, 1, 2), (5, 14), (0.3, 0.8), _POUCH, 0.2, 0.025, no_current=0.7),
    "freestyle": Kind(freestyle, 0.14, (2, 3, 4, 4, 6, 6), (5, 25), (0.1, 0.45), _POUCH, 0.3, 0.025),
    "aerobatic": Kind(aerobatic, 0.12, (2, 3, 4, 6, 6, 10, 12, 14), (3, 14), (0.05, 0.3), _POUCH, 0.6, 0.04),
    "glider": Kind(glider, 0.05, (2, 3, 4, 6), (1, 6), (0.02, 0.1), _POUCH, 0.3, 0.03),
    "vtol": Kind(
        vtol, 0.07, (3, 4, 6, 6, 12, 14), (0.5, 4), (0.03, 0.2), (*_POUCH, "nmc", "nmc"), 6, 0.03, no_current=0.1
    ),
    "drive": Kind(drive, 0.09, (1, 1, 4, 10, 13, 14), (0.2, 2), (0.02, 0.3), _ANY, 0.6, 0.03, 1.0, 0.03),
    "steps": Kind(steps, 0.11, (1, 1, 1, 2, 4, 7), (0.2, 4), (0.02, 0.45), _ANY, 0.6, 0.03, 1.0, 0.03),
    "standby": Kind(standby, 0.01, (1, 3, 4, 8), (0.01, 0.15), (0.002, 0.03), (*_ANY, "lfp"), 0.6, 0.03, 10.0, 0.0),
}
