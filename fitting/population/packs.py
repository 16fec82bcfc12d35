"""A pack of one real make's cells, with its own wear, wiring and weakest cell, stepped through a load.

    v = OCV(s - lag) - knee_v exp(-s / knee_soc) - sum_j R_j(s, T) u_j

`lag` is how far the particles' surface runs ahead of their bulk. Past empty a cell's voltage plunges. An electrode that
sags much drains unevenly, which draws its knee out; one that sags little keeps its plateau and then falls at once.
"""

from typing import NamedTuple

import numpy as np

from cellgauge._jit import kernel
from cellgauge.features.ticks import COOLING_S, WARMING_K_PER_V
from cellgauge.model.cell import RC_PAIRS, RC_TIMES_S, ROOM_C, SOC_KNOTS, TRANSFER_C
from fitting.cells import PER_KELVIN, RISE_SOC, RISES, SIZES, Law
from fitting.population.missions import Rng, log_uniform

_WORN_SHARE = 0.15
_WEAK_SHARE, _RETIRING_C = 1 / 3, 7.0  # under a heavier load a weak cell soon shows, and its pack is retired
_SCALES = (0.15, 8.0)  # of a make's resistance, within which other makes are taken to lie
_BENDS, _FALLEN_V = 7, 0.5
_AIRED_C, _BULKY_CELLS = 8.0, 6  # a pack under a heavier load lies in the airflow, and a smaller one cools sooner
_KNEE_SPAN = 0.08  # of the charge


class Pack(NamedTuple):
    """Arrays of two are of the weakest cell, and of the others."""

    cells: int
    curve_v: np.ndarray
    sizes: np.ndarray  # of the resistances, in volts at 1 C
    rises: np.ndarray
    per_kelvin: np.ndarray
    capacities: np.ndarray  # as shares of the rating
    resistances: np.ndarray  # as factors
    knees_v: np.ndarray
    knee_soc: float
    plunge_v: float
    steepness: float  # of the knee, against the make's own
    diffusion_s: float
    warming_k_per_v: float
    cooling_s: float
    sluggish: float  # the share by which its resistance is higher at take-off, as on the Matrice 100
    waking: float  # the charge over which that passes
    tiring: float  # the share by which it grows over a discharge


def random_pack(rng: Rng, law: Law, cells: int, load_c: float, sag_v: float, is_flat: bool) -> Pack:
    values = np.exp(law.logs + 0.45 * rng.normal(size=len(law.logs)))
    sizes = values[SIZES]
    sizes[0] *= 1 + rng.exponential(0.4)  # wiring
    at_load_v = load_c * (sizes[0] + sizes[1] / (1 + load_c / TRANSFER_C) + sizes[2:-1].sum() + sizes[-1] / 2)
    bends_v = (0.003 if is_flat else 0.012) * rng.normal(size=_BENDS)
    health = rng.triangular(0.65, 1, 1) if rng.uniform() < _WORN_SHARE else rng.normal(1, 0.03)
    is_weak = cells > 1 and rng.uniform() < _WEAK_SHARE / (1 + (load_c / _RETIRING_C) ** 4)
    share = rng.triangular(0.45, 1, 1) if is_weak else 1 - abs(rng.normal(0, 0.015)) * (cells > 1)
    knee_v = rng.uniform(0, 0.25) * (rng.uniform() < 0.5)
    tiring = rng.uniform(0, 1) * (rng.uniform() < 0.5)
    return Pack(
        cells=cells,
        curve_v=law.curve_v + np.interp(SOC_KNOTS, np.linspace(0, 1, _BENDS), bends_v),
        sizes=sizes * np.clip(sag_v / at_load_v / (1 + 0.7 * tiring), *_SCALES),
        rises=values[RISES],
        per_kelvin=np.exp(law.logs[PER_KELVIN]),
        capacities=health * np.array([share, 1]),
        resistances=np.array([share ** -rng.uniform(0, 2), 1]),
        knees_v=np.array([knee_v + is_weak * rng.uniform(0, 0.4), knee_v]),
        knee_soc=log_uniform(rng, 0.025, 0.12),
        plunge_v=log_uniform(rng, 5, 40),
        steepness=np.exp(rng.normal(np.interp(sag_v, (0.25, 0.55), (0.7, -0.9)), 0.5)),
        diffusion_s=min(log_uniform(rng, 3, 40), 3600 * 0.1 / load_c),
        warming_k_per_v=WARMING_K_PER_V * rng.uniform(0.2, 1.2),
        cooling_s=COOLING_S
        * log_uniform(rng, 0.3, 1.5)
        * min(_AIRED_C / load_c, 1)
        * min(cells / _BULKY_CELLS, 1) ** 0.5,
        sluggish=rng.uniform(0, 0.8) * (rng.uniform() < 0.5),
        tiring=tiring,
        waking=log_uniform(rng, 0.02, 0.15),
    )


@kernel
def on_makes_curve(soc: float, steepness: float) -> float:
    if soc <= 0:
        return soc * steepness
    return soc + (1 - 1 / steepness) * _KNEE_SPAN * (1 - np.exp(-soc * steepness / _KNEE_SPAN)) * (1 - soc) ** 2


@kernel
def run_pack(
    pack: Pack, socs: np.ndarray, load_c: np.ndarray, exponent: float, step_s: float, air_c: float, cutoff_v: float
) -> np.ndarray:
    """Rows of the two voltages, the current and the temperature, until the mean cell is far below the cut-off.

    The current goes with the voltage to the power `exponent`: -1 holds the power, and 1 the throttle.
    """
    course, pairs_c, lag_c = np.empty((len(load_c), 4)), np.zeros(RC_PAIRS), 0.0
    socs, warming_k, nominal_v = socs.copy(), 0.0, pack.curve_v[len(SOC_KNOTS) // 2]
    kept, mean_v, sluggish = np.exp(-step_s / np.array(RC_TIMES_S)), nominal_v, pack.sluggish
    for n in range(len(load_c)):
        current_c, sag_v = load_c[n] * max(mean_v / nominal_v, 0.7) ** exponent, 0.0
        lag_c += step_s / (step_s + 2 * pack.diffusion_s) * (current_c - lag_c)
        polar_v = pack.sizes[1] * current_c / (1 + abs(current_c) / TRANSFER_C)
        for k in range(RC_PAIRS):
            pairs_c[k] = current_c + kept[k] * (pairs_c[k] - current_c)
            polar_v += pack.sizes[2 + k] * pairs_c[k]
        series_v = pack.sizes[0] * current_c * np.exp(pack.per_kelvin[0] * (ROOM_C - air_c - warming_k))
        polar_v *= np.exp(pack.per_kelvin[1] * (ROOM_C - air_c - warming_k))
        sluggish *= np.exp(-abs(current_c) * step_s / 3600 / pack.waking)
        factor = 1 + sluggish + pack.tiring * (1 - socs[1])
        series_v, polar_v = series_v * factor, polar_v * factor
        for k in range(2):
            socs[k] = min(socs[k] - current_c * step_s / 3600 / pack.capacities[k], 1.0)
            surface = on_makes_curve(socs[k] - lag_c * pack.diffusion_s / 3600, pack.steepness)
            rise = np.exp(-max(on_makes_curve(socs[k], pack.steepness), 0.0) / RISE_SOC)
            sag_v = pack.resistances[k] * (series_v * (1 + pack.rises[0] * rise) + polar_v * (1 + pack.rises[1] * rise))
            knee_v = pack.knees_v[k] * np.exp(-max(surface, 0.0) / pack.knee_soc) - pack.plunge_v * min(surface, 0.0)
            course[n, k] = max(np.interp(surface, SOC_KNOTS, pack.curve_v) - knee_v - sag_v, -0.3)
        cells_v = (course[n, 0] + (pack.cells - 1) * course[n, 1]) / pack.cells
        mean_v += step_s / (step_s + 1) * (cells_v - mean_v)
        warming_k += step_s * (pack.warming_k_per_v * sag_v * current_c / 3600 - warming_k / pack.cooling_s)
        warming_k = min(warming_k, 40.0)
        course[n, 2], course[n, 3] = current_c, air_c + warming_k
        if mean_v < cutoff_v - _FALLEN_V and socs[0] < 0.1:
            return course[: n + 1]
    return course
